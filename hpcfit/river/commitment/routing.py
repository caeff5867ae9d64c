"""The flows of generating units in the replay.

Each unit keeps its planned flow. The edges of a band move with the head, which an LP knows only nearly, so a flow that
lies just outside a band is put on its edge. One that lies further out stays there, and earns a warning.
"""

import numpy as np

from hpcfit.model.arrays import Floats
from hpcfit.river.commitment.unit_plant import UnitPlant
from hpcfit.river.objects.node import ReplayState

_NEARLY_IN_BAND = 1e-3  # of a unit's capacity


def route_units(state: ReplayState, name: str, plant: UnitPlant) -> Floats:
    """Set the flows of a reservoir's units and its `turbine_release`, and return what they add to its outflow."""
    net_head_m = state.value_before((name, "net_head"))[1:]
    total_m3s = np.zeros(state.network.size - 1)
    added_m3s = np.zeros(state.network.size - 1)
    for unit in plant.units:
        is_on = state.planned[unit.name, "on"][1:] > 0.5
        for slot, share in unit.share_by_flow.items():
            planned_m3s = state.planned[unit.name, slot][1:]
            allowed_m3s = np.where(is_on, unit.nearest_allowed_m3s(planned_m3s, net_head_m), 0.0)
            is_near = np.abs(allowed_m3s - planned_m3s) <= _NEARLY_IN_BAND * unit.max_flow_m3s
            flow_m3s = np.where(is_near, allowed_m3s, planned_m3s)
            state.decisions[unit.name, slot][1:] = flow_m3s
            total_m3s += share * flow_m3s
            added_m3s += share * (flow_m3s - planned_m3s)
    state.decisions[name, "turbine_release"][1:] = total_m3s
    return np.append(0.0, added_m3s)
