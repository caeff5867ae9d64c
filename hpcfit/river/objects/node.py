"""What every object that water flows through has and does."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from hpcfit.model.arrays import Floats
from hpcfit.river.builder import Bounds, SlotBuilder
from hpcfit.river.network import Lookup, Network
from hpcfit.river.points import Points
from hpcfit.river.slots import SlotKey


@dataclass(frozen=True)
class ReplayState:
    """A replay under way.

    Attributes
    ----------
    network
        The river's slots.
    planned
        The decisions of the schedule.
    decisions
        Each object sets its own in turn. Until then they are those of the sweep before.
    value
        The exact values of any slot. It remembers them, so ask only once the decisions behind a slot are final.
    value_before
        The values of the sweep before, for what depends on objects that are not yet routed.
    """

    network: Network
    planned: Mapping[SlotKey, Floats]
    decisions: dict[SlotKey, Floats]
    value: Lookup
    value_before: Lookup


@dataclass(frozen=True, kw_only=True)
class Node(ABC):
    """An object that water flows through. It gets the slot `inflow`, and must define `outflow`.

    Attributes
    ----------
    can_divert
        Whether this kind of node gets the slot `diversion`. If so, it must take that flow out of its own water.
    name, downstream
        Its name, and that of the node which takes its outflow.
    inflow_m3s
        What flows in besides that which the nodes upstream send.
    bounds, points
        The user's bounds on its slots, and points for its curves, by slot.
    diversion_m3s, diversion_to
        The flow taken from it, or None if the LP chooses that; and the node which takes that flow.
    """

    can_divert: ClassVar[bool] = False

    name: str
    downstream: str | None
    inflow_m3s: Floats
    bounds: Bounds
    points: Mapping[str, Points]
    diversion_m3s: Floats | None = None
    diversion_to: str | None = None

    def builder(self, network: Network) -> SlotBuilder:
        """Return the means to add this node's slots."""
        return SlotBuilder(network, self.name, self.bounds)

    def bounds_by_object(self) -> dict[str, Bounds]:
        """Return the user's bounds on its slots, and on those of each object that belongs to it."""
        return {self.name: self.bounds}

    def points_for(self, slot: str) -> Points:
        """Return the points that are given for a slot's curve, which may be none."""
        return self.points.get(slot, Points())

    def add_diversion(self, network: Network) -> None:
        """Add the slot `diversion`."""
        if self.diversion_m3s is None:
            self.builder(network).define_flow("diversion")
        else:
            self.builder(network).define_series("diversion", self.diversion_m3s)

    @abstractmethod
    def add_water_slots(self, network: Network) -> None:
        """Add the slots and requirements of its water. Those of the nodes upstream exist already."""

    def add_head_slots(self, network: Network) -> None:  # noqa: B027 (most nodes have none)
        """Add the slots that depend on a pool downstream. The water slots of all nodes exist already."""

    def plan_given_flows(self, network: Network, plan: dict[SlotKey, Floats]) -> None:  # noqa: B027 (most have none)
        """Put the flows that the model gives into a plan, for a simulation."""

    @abstractmethod
    def route(self, state: ReplayState) -> None:
        """Set its outflow, and any storage, from the plan and the exact tables. The nodes upstream are routed."""

    def share_outflow(self, state: ReplayState) -> None:  # noqa: B027 (most nodes have one way out)
        """Share its outflow among its turbines and spillways. All nodes are routed already."""
