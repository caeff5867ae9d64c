"""The report's view of a dispatch of scenarios: bands of storage, price and error, by the scenarios' probabilities."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from hpcfit.model.arrays import Floats, Ints
from hpcfit.reporting.charts import Chart, ChartGroup, ChartSeries, DispatchView
from hpcfit.reporting.cost_figures import StageMeans, cost_figures, violation_tables

_KEYS = ("scenario_id", "stage_id", "name", "hours")
SCENARIO_COLUMNS = {
    "hydros": (*_KEYS, "hydro_id", "storage_final_hm3", "generation_mw", "exact_generation_mw", "water_value_per_hm3"),
    "buses": (*_KEYS, "bus_id", "marginal_price_per_mwh"),
}
_DEAREST_SHOWN = 10
_SAME_SHARE = 1e-9


class _ScenarioMeans:
    """The means over each stage of a table's columns, in every scenario."""

    def __init__(self, table: pa.Table, id_column: str, scenario_ids: Sequence[int], stage_ids: Ints) -> None:
        of_row = table["scenario_id"].to_numpy()  # in order
        starts, ends = (np.searchsorted(of_row, scenario_ids, side) for side in ("left", "right"))
        self._scenarios = [
            StageMeans(table.slice(start, end - start), id_column, stage_ids)
            for start, end in zip(starts, ends, strict=True)
        ]
        self.names = self._scenarios[0].names

    def of(self, column: str) -> Floats:
        """Return them by entity, scenario and stage."""
        return np.stack([scenario.of(column) for scenario in self._scenarios], axis=1)


def scenario_view(summary: Mapping[str, Any], tables: Mapping[str, pa.Table]) -> DispatchView:
    """Return the bands of the whole system and of each plant, the dearest scenarios and the violated limits."""
    scenario_ids = [scenario["scenario_id"] for scenario in summary["scenarios"]]
    weights = np.array([scenario["probability"] for scenario in summary["scenarios"]])
    stage_ids = np.unique(tables["buses"]["stage_id"])
    hydros = _ScenarioMeans(tables["hydros"], "hydro_id", scenario_ids, stage_ids)
    buses = _ScenarioMeans(tables["buses"], "bus_id", scenario_ids, stage_ids)
    storage_hm3 = hydros.of("storage_final_hm3")
    gap_mw = hydros.of("generation_mw") - hydros.of("exact_generation_mw")
    water_value = hydros.of("water_value_per_hm3")

    def hydro_charts(storage_hm3: Floats, gap_mw: Floats) -> list[Chart]:
        return [
            Chart("Storage at the end of the stage", "Storage (hm³)", bands(storage_hm3, weights)),
            Chart("Promised less delivered", "Power (MW)", bands(gap_mw, weights)),
        ]

    system_charts = hydro_charts(storage_hm3.sum(axis=0), gap_mw.sum(axis=0))
    for name, price_per_mwh in zip(buses.names, buses.of("marginal_price_per_mwh"), strict=True):
        title = f"Marginal price at {name}, discounted"
        system_charts.append(Chart(title, "Price ($/MWh)", bands(price_per_mwh, weights)))
    plant_groups = []
    for plant, name in enumerate(hydros.names):
        charts = hydro_charts(storage_hm3[plant], gap_mw[plant])
        charts.append(Chart("Water value, discounted", "Value ($/hm³)", bands(water_value[plant], weights)))
        plant_groups.append(ChartGroup(name, charts))
    plant_groups.sort(key=lambda group: group.name)

    means = {f"mean {caption}": figure for caption, figure in cost_figures(summary).items()}
    return DispatchView(
        figures={"scenarios": f"{len(scenario_ids):,}", **means},
        notes=summary["notes"],
        axis_title="Stage",
        axis=stage_ids.tolist(),
        groups=[ChartGroup("Whole system", system_charts), *plant_groups],
        tables=_scenario_tables(summary) | violation_tables(summary),
    )


def bands(values: Floats, weights: Floats) -> list[ChartSeries]:
    """Return the whole range, the middle 80 % and the median of values by scenario and stage."""
    order = np.argsort(values, axis=0, kind="stable")
    ascending = np.take_along_axis(values, order, axis=0)
    shares = np.cumsum(weights[order], axis=0) / weights.sum()

    def quantile(share: float) -> Floats:
        first_to_reach = np.argmax(shares >= share - _SAME_SHARE, axis=0)
        return np.asarray(ascending[first_to_reach, np.arange(values.shape[1])])

    return [
        ChartSeries("all", ascending[-1], "band", ascending[0]),
        ChartSeries("10 to 90 %", quantile(0.9), "band", quantile(0.1)),
        ChartSeries("median", quantile(0.5), "line"),
    ]


def _scenario_tables(summary: Mapping[str, Any]) -> dict[str, list[list[str]]]:
    rows = [["Scenario", "Cost", "Generation error %"]]
    for entry in sorted(summary["scenarios"], key=lambda entry: -entry["total_cost"])[:_DEAREST_SHOWN]:
        rows.append([str(entry["scenario_id"]), f"{entry['total_cost']:,.0f}", f"{entry['generation_error_pct']:.2f}"])
    tables = {"The dearest scenarios": rows}
    failed = [[str(entry["scenario_id"]), entry["cause"]] for entry in summary["failed_scenarios"]]
    if failed:
        tables["Scenarios with no schedule"] = [["Scenario", "Cause"], *failed]
    return tables
