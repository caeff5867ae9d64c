"""A commitment: the band in which each unit runs in each step. With one held, what is left to choose is an LP."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hpcfit.model.arrays import Bools, Floats, Ints
from hpcfit.model.curves import Curve
from hpcfit.river.builder import SlotBuilder
from hpcfit.river.commitment.generating_unit import OFF, GeneratingUnit
from hpcfit.river.description import River
from hpcfit.river.network import Function, Network
from hpcfit.river.objects.reservoir import Reservoir
from hpcfit.river.slots import SlotKey

_IDLE = Curve.through([(0.0, 0.0), (1.0, 0.0)])


def reservoirs_with_units(river: River) -> list[Reservoir]:
    """Return the reservoirs whose turbines are described unit by unit."""
    return [node for node in river.nodes.values() if isinstance(node, Reservoir) and node.unit_plant]


def switches(unit: GeneratingUnit, is_on: Bools) -> dict[str, Floats]:
    """Return the slots `on`, `startup` and `shutdown` in each step."""
    on = is_on.astype(np.float64)
    change = np.diff(on, prepend=float(unit.is_initially_on))
    return {"on": on, "startup": np.maximum(change, 0.0), "shutdown": np.maximum(-change, 0.0)}


@dataclass(frozen=True)
class Commitment:
    """What a search chose.

    Attributes
    ----------
    bands
        By the name of a unit, the position of its band in each step, or OFF.
    plan
        The values of all the river's decisions with which the search found it.
    """

    bands: Mapping[str, Ints]
    plan: Mapping[SlotKey, Floats]

    def is_same_as(self, other: "Commitment") -> bool:
        """Tell whether both put every unit in the same bands."""
        return all(np.array_equal(bands, other.bands[name]) for name, bands in self.bands.items())

    def hold_in(self, network: Network) -> None:
        """Keep every unit of the network in its band."""
        for reservoir in reservoirs_with_units(network.river):
            assert reservoir.unit_plant is not None
            for unit in reservoir.unit_plant.units:
                _hold_unit(network, reservoir.name, unit, self.bands[unit.name])


def _hold_unit(network: Network, reservoir: str, unit: GeneratingUnit, bands: Ints) -> None:
    slots = SlotBuilder(network, unit.name, {})
    for slot, values in switches(unit, bands != OFF).items():
        slots.define(slot, replace(network.decision(slots.key(slot)), step_bounds=(values, values)))

    lows = [_IDLE if band == OFF else unit.bands[band].low for band in bands.tolist()]
    highs = [_IDLE if band == OFF else unit.bands[band].high for band in bands.tolist()]
    widest_m3s = np.array([low.y.min() for low in lows]), np.array([high.y.max() for high in highs])
    for slot in unit.power_slot_by_flow:
        decision = network.decision(slots.key(slot))
        step_bounds = np.maximum(widest_m3s[0], decision.lower), np.minimum(widest_m3s[1], decision.upper)
        slots.define(slot, replace(decision, step_bounds=step_bounds))

    # An edge that moves with the head is a curve of it. The bounds above hold the others.
    head = reservoir, "net_head"
    lowest_slot = "_lowered_release" if unit.regulates else "turbine_release"
    highest_slot = "_raised_release" if unit.regulates else "turbine_release"
    if any(np.ptp(band.low.y) for band in unit.bands):
        slots.define("_band_low", Function(head, _levelled_off(lows), "convex"))
        terms = [slots.term(lowest_slot), slots.term("_band_low", -1.0)]
        slots.require_at_least_zero("turbine_release above its avoidance zone", terms)
    if any(np.ptp(band.high.y) for band in unit.bands):
        slots.define("_band_high", Function(head, _levelled_off(highs), "concave"))
        terms = [slots.term("_band_high"), slots.term(highest_slot, -1.0)]
        slots.require_at_least_zero("turbine_release within its band", terms)


def _levelled_off(edges: list[Curve]) -> list[Curve]:
    """Give each edge a level piece at both ends, since the curves of a slot that has one for each step go on."""
    levelled = {}
    for edge in set(edges):
        heads_m = np.concatenate([[edge.x[0] - 1.0], edge.x, [edge.x[-1] + 1.0]])
        levelled[edge] = Curve(heads_m, edge.at(heads_m))
    return [levelled[edge] for edge in edges]
