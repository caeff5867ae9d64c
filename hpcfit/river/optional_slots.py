"""The slots that a reservoir has only if a goal or a bound names one: its reserves, and its best turbine release."""

from collections.abc import Iterable
from dataclasses import replace

from hpcfit.river.description import River
from hpcfit.river.goal import Goal
from hpcfit.river.network import Network
from hpcfit.river.objects.powerhouse import add_best_release_slot
from hpcfit.river.objects.reservoir import Reservoir
from hpcfit.river.reserves.deployment import why_no_reserve
from hpcfit.river.reserves.shadow import add_reserve_slots
from hpcfit.river.slots import BEST_RELEASE_SLOT, OPTIONAL_SLOTS, RESERVE_DIRECTIONS, SPILLWAYS, SlotKey, scheduled_slot


def add_optional_slots(network: Network) -> None:
    """Add those that are named, where the reservoir can have them. All other slots of the nodes exist already."""
    river = network.river
    for node in river.nodes.values():
        if isinstance(node, Reservoir) and node.plant.power_table and river.names_slot(node, BEST_RELEASE_SLOT):
            add_best_release_slot(node.builder(network), node.plant, node.best_turbine_flow)
    for deployment in river.deployments:
        add_reserve_slots(network, deployment)


def with_slots_in_text(river: River, text: str) -> River:
    """Offer, on every node, each optional slot whose name stands in a text, so that goals in that text can be read."""
    slots = [slot for slot in OPTIONAL_SLOTS if slot in text]
    return replace(river, slots_in_goals=frozenset((name, slot) for name in river.nodes for slot in slots))


def with_slots_of_goals(river: River, goals: Iterable[Goal]) -> River:
    """Keep only the optional slots on which these goals have terms, besides those that have bounds."""
    used = {terms.slot for goal in goals for statement in goal.statements for terms in statement.terms}
    return replace(river, slots_in_goals=river.slots_in_goals & used)


def why_slot_is_missing(river: River, key: SlotKey) -> str | None:
    """Say why an object cannot have an optional slot. Return None if it can, or if this is no such slot."""
    name, slot = key
    node = river.nodes.get(name)
    if slot == BEST_RELEASE_SLOT and isinstance(node, Reservoir) and not node.plant.power_table:
        return f"{name} has no turbines, so it has no {slot}"
    if slot not in RESERVE_DIRECTIONS:
        return None
    if not isinstance(node, Reservoir):
        return f"{name} is not a reservoir, and only a reservoir's turbines hold a plant reserve"
    way = scheduled_slot(slot)
    cause = why_no_reserve(node)
    if cause is None and way in SPILLWAYS and way not in node.outlets:
        return f"{name} has no table {way}, so it has no {slot}"
    return cause
