"""A call on one plant's reserve in one direction, and the bounds that hold during it."""

import math
from dataclasses import dataclass

from hpcfit.river.builder import Bounds
from hpcfit.river.objects.reservoir import Reservoir
from hpcfit.river.slots import SHADOWED_SLOTS, SPILLWAYS, Direction, SlotKey, shadow_slot


@dataclass(frozen=True)
class Deployment:
    """A reservoir with its reserve fully called on. Each of its shadow slots shows one step so, and no other."""

    reservoir: Reservoir
    direction: Direction

    @property
    def sign(self) -> float:
        """That of the change of its turbine release."""
        return 1.0 if self.direction == "up" else -1.0

    @property
    def reserve_slot(self) -> str:
        """The slot of the power that is added or shed."""
        return f"{self.direction}_reserve"

    @property
    def flow_slot(self) -> str:
        """The slot of the turbine release that is added or shed."""
        return f"{self.direction}_reserve_flow"

    @property
    def shadowed_slots(self) -> list[str]:
        """The scheduled slots whose shadows users see."""
        return [slot for slot in SHADOWED_SLOTS if slot not in SPILLWAYS or slot in self.reservoir.outlets]

    @property
    def gates(self) -> list[str]:
        """The scheduled slots of the spill that can be changed at will."""
        if not self.reservoir.spillways:
            return ["spill"]
        return [way for way in self.reservoir.spillways if way != "unregulated_spill"]

    @property
    def bounds(self) -> Bounds:
        """The bounds on its own slots. A shadow has those of its scheduled slot, unless the user gives it others."""
        given = self.reservoir.bounds
        bounds = {}
        for slot in self.shadowed_slots:
            ends = given.get(self.shadow(slot), given.get(slot))
            if ends is not None:
                bounds[self.shadow(slot)] = ends
        if self.flow_slot in given:
            bounds[self.flow_slot] = given[self.flow_slot]
        if self.reserve_slot in given:
            least_mw, most_mw = given[self.reserve_slot]
            # Any schedule has a reserve of 0. As a row of cautious lines, that limit would only hold the schedule back.
            bounds[self.reserve_slot] = (least_mw if least_mw > 0 else -math.inf), most_mw
        return bounds

    def shadow(self, slot: str) -> str:
        """Return the name of a scheduled slot's shadow."""
        return shadow_slot(slot, self.direction)

    def shadow_key(self, slot: str) -> SlotKey:
        """Return the name of a scheduled slot's shadow within the whole network."""
        return self.reservoir.name, self.shadow(slot)

    def storage_share(self) -> float:
        """Return the share of any further outflow that the pool loses. Its banks give the rest."""
        return 1 / (1 + self.reservoir.bank_storage_coefficient)


def why_no_reserve(reservoir: Reservoir) -> str | None:
    """Say why a reservoir cannot hold a plant reserve, or return None if it can."""
    if reservoir.unit_plant:
        return (
            f"{reservoir.name} has generating units, which hold no plant reserve; "
            "give the units `regulation`, and use regulation_up or regulation_down"
        )
    if not reservoir.plant.power_table:
        return f"{reservoir.name} has no turbines, so it holds no reserve"
    if reservoir.slope:
        return f"{reservoir.name} is a slope reservoir, and only a level pool can hold a reserve"
    return None
