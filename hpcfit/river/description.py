"""A river as RiverWare describes one: linked objects, with series that have one value for each step."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from hpcfit.model.plant import Plant
from hpcfit.river.builder import Bounds
from hpcfit.river.commitment.settings import IntegerSettings
from hpcfit.river.objects.node import Node
from hpcfit.river.objects.reservoir import Reservoir
from hpcfit.river.objects.thermal import Thermal
from hpcfit.river.objects.variable import Variable
from hpcfit.river.reserves.deployment import Deployment, why_no_reserve
from hpcfit.river.slots import DIRECTIONS, RESERVE_DIRECTIONS, SlotKey
from hpcfit.river.timeline import Timeline


@dataclass(frozen=True)
class River:
    """All the objects of a river model.

    Attributes
    ----------
    timeline
        The steps.
    nodes
        The objects that water flows through, by name, with each after all that flow into it.
    thermals
        The objects that total power and give it a value.
    variables
        The user's own variables.
    integer
        How the commitment of generating units is searched for.
    slots_in_goals
        The optional slots that its goals name.
    """

    timeline: Timeline
    nodes: Mapping[str, Node]
    thermals: tuple[Thermal, ...]
    variables: tuple[Variable, ...]
    integer: IntegerSettings = field(default_factory=IntegerSettings)
    slots_in_goals: frozenset[SlotKey] = frozenset()

    def names_slot(self, node: Node, slot: str) -> bool:
        """Tell whether a goal or a bound names this optional slot."""
        return slot in node.bounds or (node.name, slot) in self.slots_in_goals

    @cached_property
    def deployments(self) -> tuple[Deployment, ...]:
        """The reserves of which a goal or a bound names a slot, where the reservoir can hold one."""
        deployments = []
        for node in self.nodes.values():
            named = {direction for slot, direction in RESERVE_DIRECTIONS.items() if self.names_slot(node, slot)}
            if named and isinstance(node, Reservoir) and why_no_reserve(node) is None:
                deployments += [Deployment(node, direction) for direction in DIRECTIONS if direction in named]
        return tuple(deployments)

    def bounds_by_object(self) -> dict[str, Bounds]:
        """Return the user's bounds on the slots of every object."""
        bounds: dict[str, Bounds] = {}
        for node in self.nodes.values():
            bounds |= node.bounds_by_object()
        for deployment in self.deployments:
            name = deployment.reservoir.name
            bounds[name] = {**bounds[name], **deployment.bounds}
        return bounds | {thermal.name: thermal.bounds for thermal in self.thermals}

    def with_plants(self, plants: Iterable[Plant]) -> "River":
        """Return the river with a study's own plants, which a program may have changed since they were read."""
        nodes = dict(self.nodes)
        for plant in plants:
            reservoir = nodes[plant.name]
            assert isinstance(reservoir, Reservoir)
            bounds = dict(reservoir.bounds)
            if plant.capacity_mw < reservoir.plant.capacity_mw:  # the tables know nothing of a lowered capacity
                least_mw, _ = bounds.get("power", (-math.inf, math.inf))
                bounds["power"] = least_mw, plant.capacity_mw
            nodes[plant.name] = replace(reservoir, plant=plant, bounds=bounds)
        return replace(self, nodes=nodes)
