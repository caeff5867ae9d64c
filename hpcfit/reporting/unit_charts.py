"""The charts of a plant's generating units: when each runs, and its flow among its avoidance zones."""

from collections.abc import Mapping

import numpy as np

from hpcfit.formats.river.model_file import read_river
from hpcfit.formats.study import DispatchInput
from hpcfit.model.arrays import Floats
from hpcfit.model.faults import InputError
from hpcfit.model.study import Study
from hpcfit.model.units import Units
from hpcfit.reporting.charts import Chart, ChartSeries
from hpcfit.river.commitment.generating_unit import GeneratingUnit
from hpcfit.river.commitment.unit_plant import UnitPlant
from hpcfit.river.goal import Policy
from hpcfit.river.objects.reservoir import Reservoir

# The values of a series of the style "state", as `page/dispatch.js` reads them
_UNAVAILABLE, _OFF, _ON = -1, 0, 1


def unit_plants(study: Study) -> dict[str, UnitPlant]:
    """Return the units of each reservoir that has some. For a study that was read for a fit, its file is read again."""
    held = study.dispatch_input
    if isinstance(held, DispatchInput) and isinstance(held.data, Policy):
        nodes = held.data.river.nodes
    else:
        try:
            river = read_river(study.path, allow_unknown=True).river
        except InputError:
            return {}
        nodes = river.nodes if river else {}
    return {name: node.unit_plant for name, node in nodes.items() if isinstance(node, Reservoir) and node.unit_plant}


def state_chart(plant: UnitPlant, on_by_unit: Mapping[str, Floats]) -> Chart:
    """Return one row for each unit, which shows in each step whether it is on, off or unavailable."""
    series = []
    for unit in plant.units:
        states = np.where(on_by_unit[unit.name] > 0.5, _ON, np.where(unit.is_available, _OFF, _UNAVAILABLE))
        series.append(ChartSeries(unit.name, states, "state"))
    return Chart("State of each unit", "", series)


def zone_series(unit: GeneratingUnit, net_heads: Floats, units: Units) -> list[ChartSeries]:
    """Return the avoidance zones and the capacity at each step's net head. Heads and flows are in the model's units."""
    net_heads_m = net_heads * units["length"].size
    flow_sizes = units["flow"].sizes_in(np.arange(1, len(net_heads) + 1))
    series = []
    allowed_up_to = np.zeros(len(net_heads))
    for band in unit.bands:
        allowed_from = band.low.at(net_heads_m) / flow_sizes
        if np.any(allowed_from > allowed_up_to):
            series.append(ChartSeries("avoidance zone", allowed_from, "zone", lower_values=allowed_up_to))
        allowed_up_to = band.high.at(net_heads_m) / flow_sizes
    series.append(ChartSeries("capacity", allowed_up_to, "ceiling"))
    return series
