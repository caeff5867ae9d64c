"""The rows that say when units may be on: starts and stops, minimum times, priority, and the order of equal units.

Statement. With `on` the count of a group's running units, on − on before = starts − stops. The starts in the last U
steps are at most `on`, and the stops in the last D steps at most the count that is off. These rows are the convex hull
of all the patterns that keep the minimum times U and D.

Source: Rajan and Takriti (2005); for priority, RiverWare's optimization manual.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, permutations

import numpy as np

from hpcfit.river.builder import SlotBuilder
from hpcfit.river.commitment.groups import UnitGroup
from hpcfit.river.network import Combination, Decision, Network, WeightedSlot, by_step


def add_switching_rows(network: Network, groups: Sequence[UnitGroup]) -> None:
    """Add the rows of one plant. The slots of each group's first unit stand for the whole group."""
    for group in groups:
        _count_in_first_unit(network, group)
        _add_starts_and_stops(network, group)
    for higher, lower in permutations(groups, 2):
        rank, lower_rank = higher[0].priority, lower[0].priority
        if rank is not None and lower_rank is not None and rank < lower_rank:
            _add_priority(network, higher, lower)


def _count_in_first_unit(network: Network, group: UnitGroup) -> None:
    first, count = group[0], len(group)
    for unit in group:
        factor = count if unit is first else 0
        for slot in ("on", "startup", "shutdown", *unit.power_slot_by_flow):
            decision = network.decision((unit.name, slot))
            network.slots[unit.name, slot] = replace(
                decision, upper=factor * decision.upper, initial=factor * decision.initial
            )
    on = network.decision((first.name, "on"))
    step_bounds = np.full(network.size - 1, on.lower), np.where(first.is_available, on.upper, 0.0)
    network.slots[first.name, "on"] = replace(on, is_integer=True, step_bounds=step_bounds)
    if (first.name, "_any_on") in network.slots:
        _any_on(network, group)


def _any_on(network: Network, group: UnitGroup) -> WeightedSlot:
    """Return a slot that is 1 whenever any unit of the group runs."""
    slots = SlotBuilder(network, group[0].name, {})
    if len(group) == 1:
        return slots.term("on")
    if not isinstance(network.slots.get(slots.key("_any_on")), Decision):
        slots.define("_any_on", Decision(0.0, 1.0, is_integer=True))
        slots.require_at_least_zero("any unit on", [slots.term("_any_on", len(group)), slots.term("on", -1.0)])
    return slots.term("_any_on")


def _add_starts_and_stops(network: Network, group: UnitGroup) -> None:
    unit = group[0]
    slots = SlotBuilder(network, unit.name, {})
    change = [slots.term("on"), slots.term("on", -1.0, lag=1)]
    slots.require_zero("on by its starts and stops", [*change, slots.term("startup", -1.0), slots.term("shutdown")])

    def recent(slot: str, step_count: int) -> list[WeightedSlot]:
        steps = np.arange(network.size)
        return [slots.term(slot, np.where(steps > lag, -1.0, 0.0), lag) for lag in steps[:step_count].tolist()]

    slots.require_at_least_zero("min_up", [slots.term("on"), *recent("startup", unit.min_up_steps)])
    slots.require_at_least_zero(
        "min_down", [slots.term("on", -1.0), *recent("shutdown", unit.min_down_steps)], len(group)
    )


def _add_priority(network: Network, higher: UnitGroup, lower: UnitGroup) -> None:
    """Let a unit of `lower` run only while all of `higher` do, or are out of service."""
    available_count = by_step(len(higher) * higher[0].is_available.astype(np.float64))
    terms = [WeightedSlot((higher[0].name, "on")), _any_on(network, lower)._replace(weight=-available_count)]
    SlotBuilder(network, lower[0].name, {}).require_at_least_zero(f"priority of {higher[0].name}", terms)


def order_equal_units(network: Network, group: UnitGroup) -> None:
    """Break the symmetry of equal units that each have their own slots: the earlier one runs first, and harder.

    Minimum times may force such units to take turns, so they are then ordered in the first step only.
    """
    may_take_turns = max(group[0].min_up_steps, group[0].min_down_steps) > 1
    weight = np.where(np.arange(network.size) == 1, 1.0, 0.0) if may_take_turns else np.ones(network.size)
    for earlier, later in pairwise(group):
        for slot in ("on", earlier.scheduled_slot):
            order = Combination([WeightedSlot((earlier.name, slot), weight), WeightedSlot((later.name, slot), -weight)])
            SlotBuilder(network, later.name, {}).require_at_least_zero("order of equal units", order.terms)
