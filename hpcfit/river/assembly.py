"""Joins the objects of a river into one network of slots."""

from collections import defaultdict

from hpcfit.river.description import River
from hpcfit.river.network import Combination, Network, WeightedSlot, by_step
from hpcfit.river.optional_slots import add_optional_slots


def build_network(river: River) -> Network:
    """Have each object define its slots, in an order in which each finds those that it needs."""
    network = Network(river)
    arrivals: dict[str | None, list[WeightedSlot]] = defaultdict(list)
    for node in river.nodes.values():
        arrivals[node.downstream].append(WeightedSlot((node.name, "outflow")))
        if node.can_divert:
            node.add_diversion(network)
            arrivals[node.diversion_to].append(WeightedSlot((node.name, "diversion")))
    for node in river.nodes.values():
        network.slots[node.name, "inflow"] = Combination(arrivals[node.name], by_step(node.inflow_m3s))
        node.add_water_slots(network)
    for node in river.nodes.values():
        node.add_head_slots(network)
    add_optional_slots(network)
    for thermal in river.thermals:
        thermal.add_slots(network)
    for variable in river.variables:
        variable.add_slots(network)
    return network
