"""The report's view of a cost dispatch. Power and prices are means over each stage's hours."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from hpcfit.model.arrays import Floats
from hpcfit.reporting.charts import DispatchView, chart


def cost_view(summary: Mapping[str, Any], tables: Mapping[str, pa.Table]) -> DispatchView:
    hydros, buses = tables["hydros"], tables["buses"]
    stage_ids = np.unique(buses["stage_id"])

    def by_stage(table: pa.Table, name: str) -> Floats:
        """One row for each entity."""
        rows = np.unique(table.column(0), return_inverse=True)[1]
        place = rows, np.searchsorted(stage_ids, table["stage_id"])
        totals, hours = np.zeros((2, rows.max(initial=-1) + 1, len(stage_ids)))
        np.add.at(totals, place, table[name].to_numpy() * table["hours"].to_numpy())
        np.add.at(hours, place, table["hours"].to_numpy())
        return np.asarray(totals / hours)

    def names(table: pa.Table) -> list[str]:
        return list(dict(zip(table.column(0).to_pylist(), table["name"].to_pylist(), strict=True)).values())

    storage, promised, exact, value = (
        by_stage(hydros, name)
        for name in ("storage_final_hm3", "generation_mw", "exact_generation_mw", "water_value_per_hm3")
    )

    def shared_charts(rows: slice) -> list[dict[str, Any]]:
        lp_mw, exact_mw = promised[rows].sum(axis=0), exact[rows].sum(axis=0)
        return [
            chart("Storage at the end of the stage", "Storage (hm³)", ("storage", storage[rows].sum(axis=0), "line")),
            chart(
                "Promised and delivered hydro power",
                "Power (MW)",
                ("delivered", exact_mw, "line"),
                ("promised", lp_mw, "dashed"),
            ),
            chart("Promised less delivered", "Power (MW)", ("gap", lp_mw - exact_mw, "stacked")),
        ]

    sources = [(name, by_stage(buses, f"{name}_mw").sum(axis=0)) for name in ("hydro", "thermal", "deficit", "load")]
    prices = zip(names(buses), by_stage(buses, "marginal_price_per_mwh"), strict=True)
    system = [
        chart(
            "Generation by source",
            "Power (MW)",
            *((name, y, "line" if name == "load" else "stacked") for name, y in sources),
        ),
        chart("Marginal prices, discounted", "Price ($/MWh)", *((name, y, "line") for name, y in prices)),
        *shared_charts(slice(None)),
    ]
    plants = [
        (
            name,
            [
                *shared_charts(slice(k, k + 1)),
                chart("Water value, discounted", "Value ($/hm³)", ("value", value[k], "line")),
            ],
        )
        for k, name in enumerate(names(hydros))
    ]
    violations = [[v["limit"], f"{v['count']:,}", f"{v['cost']:,.0f}"] for v in summary["violations"]]
    return DispatchView(
        figures={
            "total cost": f"{summary['total_cost']:,.0f}",
            "generation error": f"{summary['generation_error_pct']:.2f} %",
        },
        notes=summary["notes"],
        axis_title="Stage",
        axis=stage_ids.tolist(),
        views=[("Whole system", system), *sorted(plants, key=lambda view: view[0])],
        tables={"Soft limits that were violated": [["Limit", "Times", "Cost"], *violations]} if violations else {},
    )
