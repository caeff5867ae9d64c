"""The flows of generating units in the replay."""

import numpy as np

from hpcfit.model.arrays import Floats
from hpcfit.river.commitment.unit_plant import UnitPlant
from hpcfit.river.objects.node import ReplayState


def route_units(state: ReplayState, name: str, plant: UnitPlant, given_spill_m3s: Floats | None) -> Floats:
    """Give the reservoir the flow of its units, and return what that adds to its planned outflow."""
    total_m3s = np.sum([state.decisions[unit.name, "turbine_release"] for unit in plant.units], axis=0)
    state.decisions[name, "turbine_release"][:] = total_m3s
    return np.zeros(state.network.size)
