"""The level below a dam, from step to step, by each of RiverWare's five tailwater methods.

With B the base value, O the outflow, and "mean" the mean over the two ends of a step:

    linked_or_input          B
    base_value_only          mean B
    base_value_plus_lookup   mean B + rise(O)
    stage_flow               table(O, mean B)
    coefficients             a linear combination of O and B, and of O, B and the tailwater in the step before
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from hpcfit.model.arrays import Floats
from hpcfit.model.curves import Curve
from hpcfit.model.plant import Plant
from hpcfit.physics.states import exact_state
from hpcfit.river.builder import FAR_PAST_ANY_FLOOD_M3S, NEGLIGIBLE_WEIGHT, SlotBuilder
from hpcfit.river.network import Combination, Function, Multivariate, Slot, WeightedSlot
from hpcfit.river.points import Points


class TailwaterCoefficients(NamedTuple):
    """The weights of the method `coefficients`, for levels in m and flows in m³/s."""

    constant: float = 0.0
    outflow: float = 0.0
    base_value: float = 0.0
    previous_outflow: float = 0.0
    previous_base_value: float = 0.0
    previous_tailwater: float = 0.0


class TailwaterStart(NamedTuple):
    """The base value and the outflow at the start of the run."""

    base_level_m: float
    outflow_m3s: float


class OwnTailwater(NamedTuple):
    """The part of the tailwater that follows the step's own outflow.

    Attributes
    ----------
    level_m
        That part, from the outflow and the mean base value.
    outflows_m3s
        The outflows between which it is straight.
    other_terms
        The rest of the tailwater, negated, as it enters the head.
    """

    level_m: Callable[[Floats, Floats], Floats]
    outflows_m3s: Floats
    other_terms: list[WeightedSlot]


@dataclass(frozen=True)
class Tailwater:
    """The base value is the pool of `base_reservoir`, or its backwater if it slopes, or else `base_level_m`.

    `rise` is in m by m³/s.
    """

    method: Literal["linked_or_input", "base_value_only", "base_value_plus_lookup", "stage_flow", "coefficients"]
    base_reservoir: str | None
    base_level_m: Floats
    rise: Curve | None = None
    coefficients: TailwaterCoefficients = field(default_factory=TailwaterCoefficients)

    def add_slots(self, slots: SlotBuilder, plant: Plant, points: Points, start: TailwaterStart) -> None:
        """Add a reservoir's `tailwater_base_value` and `tailwater_elevation`."""
        if self.base_reservoir:
            backwater = self.base_reservoir, "backwater_elevation"
            felt = backwater if backwater in slots.network.slots else (self.base_reservoir, "pool_elevation")
            base_value = Combination([WeightedSlot(felt)])
        else:
            base_value = Combination(constant=np.append(start.base_level_m, self.base_level_m))
        slots.define("tailwater_base_value", base_value)

        slots.define("_mean_base_value", Combination(slots.mean("tailwater_base_value")))

        level: Slot
        if self.rise:
            slots.define("_tailwater_rise", Function(slots.key("outflow"), [self.rise], "convex", points))
            level = Combination([*slots.mean("tailwater_base_value"), slots.term("_tailwater_rise")])
        elif self.method == "stage_flow":
            level = _stage_flow(slots, plant, points, start)
        elif self.method == "coefficients":
            level = _by_coefficients(slots, plant, self.coefficients, start)
        elif self.method == "base_value_only":
            level = Combination(slots.mean("tailwater_base_value"))
        else:
            level = Combination([slots.term("tailwater_base_value")])
        slots.define("tailwater_elevation", level)

    def own_part(self, slots: SlotBuilder, plant: Plant) -> OwnTailwater:
        """Split the level into the part that follows the step's own outflow, and the rest."""
        if self.rise:
            rise = self.rise
            return OwnTailwater(
                lambda outflow_m3s, _: rise.at(outflow_m3s), rise.x, [slots.term("_mean_base_value", -1.0)]
            )
        if self.method == "stage_flow":
            return OwnTailwater(functools.partial(_steady_level_m, plant), _table_outflows_m3s(plant), [])
        m_per_m3s = self.coefficients.outflow  # 0 for the methods that feel no outflow
        other_terms = [slots.term("tailwater_elevation", -1.0), slots.term("outflow", m_per_m3s)]
        ends_m3s = np.array([0.0, FAR_PAST_ANY_FLOOD_M3S])
        return OwnTailwater(lambda outflow_m3s, _: m_per_m3s * outflow_m3s, ends_m3s, other_terms)


def _table_outflows_m3s(plant: Plant) -> Floats:
    return np.unique(np.concatenate([member.breaks for member in plant.tailrace.curves.members]))


def _steady_level_m(plant: Plant, outflow_m3s: Floats | float, base_level_m: Floats | float) -> Floats:
    return exact_state(plant, 0.0, 0.0, outflow_m3s, base_level_m).tailrace_m


def _stage_flow(slots: SlotBuilder, plant: Plant, points: Points, start: TailwaterStart) -> Function:
    """Define the level by its table. The first LP sees a cut through that table, at one base value."""
    flows_m3s = _table_outflows_m3s(plant)
    surface = Multivariate((slots.key("_mean_base_value"),), functools.partial(_steady_level_m, plant), flows_m3s)
    base_level_m = start.base_level_m if points.at is None else points.at
    cut = Curve(flows_m3s, _steady_level_m(plant, flows_m3s, base_level_m))
    return Function(slots.key("outflow"), [cut], "concave", points, surface=surface)


def _by_coefficients(
    slots: SlotBuilder, plant: Plant, coefficients: TailwaterCoefficients, start: TailwaterStart
) -> Combination:
    """Define the level with the previous tailwater written out, back to a steady start or until it is negligible."""
    steps = np.arange(slots.network.size)
    start_m = float(_steady_level_m(plant, np.nan_to_num(start.outflow_m3s), start.base_level_m))
    constant_m = start_m * coefficients.previous_tailwater**steps
    terms = []
    for lag in range(slots.network.size - 1):
        fading = coefficients.previous_tailwater**lag
        if abs(fading) < NEGLIGIBLE_WEIGHT:
            break
        weight = fading * np.where(steps > lag, 1.0, 0.0)
        constant_m = constant_m + weight * coefficients.constant
        terms += [
            slots.term("outflow", weight * coefficients.outflow, lag),
            slots.term("outflow", weight * coefficients.previous_outflow, lag + 1),
            slots.term("tailwater_base_value", weight * coefficients.base_value, lag),
            slots.term("tailwater_base_value", weight * coefficients.previous_base_value, lag + 1),
        ]
    return Combination(terms, constant_m)
