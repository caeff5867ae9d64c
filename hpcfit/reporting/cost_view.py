"""The report's view of a cost dispatch. Power and prices are means over each stage's hours."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from hpcfit.model.arrays import Floats
from hpcfit.model.study import Study
from hpcfit.reporting.charts import Chart, ChartGroup, ChartSeries, DispatchView
from hpcfit.reporting.cost_figures import StageMeans, cost_figures, violation_tables
from hpcfit.reporting.scenario_view import scenario_view

_POWER = "Power (MW)"
_SOURCES = {
    "hydro_mw": "hydro",
    "thermal_mw": "thermal",
    "deficit_mw": "deficit",
    "non_controllable_mw": "non-controllable",
    "contract_mw": "contracts",
    "pumping_mw": "pumping",
}


def cost_view(study: Study, summary: Mapping[str, Any], tables: Mapping[str, pa.Table]) -> DispatchView:
    """Return the charts of the whole system and of each plant, and the violated limits."""
    if "scenarios" in summary:
        return scenario_view(summary, tables)
    stage_ids = np.unique(tables["buses"]["stage_id"])
    hydros = StageMeans(tables["hydros"], "hydro_id", stage_ids)
    buses = StageMeans(tables["buses"], "bus_id", stage_ids)
    storage_hm3 = hydros.of("storage_final_hm3")
    promised_mw = hydros.of("generation_mw")
    delivered_mw = hydros.of("exact_generation_mw")
    water_value = hydros.of("water_value_per_hm3")

    system_charts = _bus_charts(buses)
    system_charts += _hydro_charts(storage_hm3.sum(axis=0), promised_mw.sum(axis=0), delivered_mw.sum(axis=0))
    plant_groups = []
    for plant, name in enumerate(hydros.names):
        charts = _hydro_charts(storage_hm3[plant], promised_mw[plant], delivered_mw[plant])
        value_series = ChartSeries("value", water_value[plant], "line")
        charts.append(Chart("Water value, discounted", "Value ($/hm³)", [value_series]))
        plant_groups.append(ChartGroup(name, charts))
    plant_groups.sort(key=lambda group: group.name)

    return DispatchView(
        figures=cost_figures(summary),
        notes=summary["notes"],
        axis_title="Stage",
        axis=stage_ids.tolist(),
        groups=[ChartGroup("Whole system", system_charts), *plant_groups],
        tables=violation_tables(summary),
    )


def _bus_charts(buses: StageMeans) -> list[Chart]:
    generation = []
    for column, name in _SOURCES.items():
        if buses.has(column):
            generation.append(ChartSeries(name, buses.of(column).sum(axis=0), "stacked"))
    generation.append(ChartSeries("load", buses.of("load_mw").sum(axis=0), "line"))

    prices = []
    for name, price_per_mwh in zip(buses.names, buses.of("marginal_price_per_mwh"), strict=True):
        prices.append(ChartSeries(name, price_per_mwh, "line"))
    return [
        Chart("Generation by source", _POWER, generation),
        Chart("Marginal prices, discounted", "Price ($/MWh)", prices),
    ]


def _hydro_charts(storage_hm3: Floats, promised_mw: Floats, delivered_mw: Floats) -> list[Chart]:
    """Return the charts that a plant and the whole system both have."""
    power = [ChartSeries("delivered", delivered_mw, "line"), ChartSeries("promised", promised_mw, "dashed")]
    return [
        Chart("Storage at the end of the stage", "Storage (hm³)", [ChartSeries("storage", storage_hm3, "line")]),
        Chart("Promised and delivered hydro power", _POWER, power),
        Chart("Promised less delivered", _POWER, [ChartSeries("gap", promised_mw - delivered_mw, "stacked")]),
    ]
