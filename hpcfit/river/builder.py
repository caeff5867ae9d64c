"""The means by which an object defines its slots."""

import math
from collections.abc import Mapping, Sequence

from hpcfit.model.arrays import Floats
from hpcfit.river.network import Combination, Decision, Extent, Network, Requirement, Slot, WeightedSlot, by_step
from hpcfit.river.slots import SlotKey, require_listed

Bounds = Mapping[str, tuple[float, float]]  # the user's, by slot
NEGLIGIBLE_WEIGHT = 1e-13
FAR_PAST_ANY_FLOOD_M3S = 1e7


class SlotBuilder:
    """Adds the slots of one object to a network. Its methods take the bare names of that object's slots."""

    def __init__(self, network: Network, name: str, bounds: Bounds) -> None:
        self.network = network
        self.name = name
        self.bounds = bounds

    def key(self, slot: str) -> SlotKey:
        """Return the name of the slot within the whole network."""
        return self.name, slot

    def extent(self, slot: str) -> Extent:
        """Return a range that a slot, already defined, cannot leave."""
        return self.network.extent(self.key(slot))

    def term(self, slot: str, weight: Floats | float = 1.0, lag: int = 0) -> WeightedSlot:
        """Return the slot as a term of a combination."""
        return WeightedSlot(self.key(slot), weight, lag)

    def mean(self, slot: str, weight: Floats | float = 1.0) -> list[WeightedSlot]:
        """Return the terms of the slot's mean over the two ends of a step."""
        return [self.term(slot, weight / 2), self.term(slot, weight / 2, lag=1)]

    def define(self, slot: str, definition: Slot) -> None:
        """Add a slot. Unless it is hidden, it must be listed under its quantity in `slots`."""
        require_listed(self.key(slot))
        self.network.slots[self.key(slot)] = definition

    def define_series(self, slot: str, values: Floats) -> None:
        """Add a slot whose values are given."""
        self.define(slot, Combination(constant=by_step(values)))

    def define_flow(
        self, slot: str, most_m3s: float = math.inf, initial_m3s: float = math.nan, follows: str | None = None
    ) -> None:
        """Add a flow that the LP chooses. `most_m3s` is what the physics allows, which no upper bound can raise."""
        lower_m3s, upper_m3s = self.bounds.get(slot, (0.0, math.inf))
        upper_m3s = min(upper_m3s, max(most_m3s, lower_m3s))
        followed = None if follows is None else self.key(follows)
        self.define(slot, Decision(lower_m3s, upper_m3s, initial_m3s, followed))

    def define_energy(self, slot: str, power_slot: str) -> None:
        """Add the energy that a power gives in each step."""
        self.define(slot, Combination([self.term(power_slot, self.network.hours)]))

    def require_at_least_zero(self, name: str, terms: Sequence[WeightedSlot], constant: Floats | float = 0.0) -> None:
        """Require that the terms and the constant add up to 0 or more. `name` stands in messages."""
        self.network.requirements.append(Requirement(name, self.name, Combination(terms, constant)))

    def require_zero(self, name: str, terms: Sequence[WeightedSlot], constant: Floats | float = 0.0) -> None:
        """Require that the terms and the constant add up to 0."""
        self.network.requirements.append(Requirement(name, self.name, Combination(terms, constant), is_equality=True))

    def require_within(self, slot: str, capacity_slot: str) -> None:
        """Require that a flow does not pass its capacity."""
        self.require_at_least_zero(f"{slot} within its capacity", [self.term(capacity_slot), self.term(slot, -1.0)])

    def require_sum(self, total_slot: str, part_slots: Sequence[str]) -> None:
        """Require that a flow is the sum of its parts."""
        self.require_zero(f"{total_slot} by its parts", [*map(self.term, part_slots), self.term(total_slot, -1.0)])
