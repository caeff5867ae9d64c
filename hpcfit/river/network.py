"""A river as slots that are defined by one another. The LP and the replay both work from these definitions.

A slot is one quantity of one object through time, such as a reservoir's storage. It is defined as a `Decision`,
a linear `Combination` of other slots, or a `Function` of one.

A slot's values are an array with one entry for each step and, at index 0, one for the start of the run, which is
NaN where it is not known. A slot whose name starts with _ is a step in a calculation, and users never see it.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from hpcfit.model.arrays import Floats
from hpcfit.model.curves import Curve
from hpcfit.model.plant import Plant
from hpcfit.model.units import HM3_PER_M3S_HOUR
from hpcfit.river.points import Points
from hpcfit.river.slots import SlotKey, quantity_of

if TYPE_CHECKING:
    from hpcfit.river.description import River

Lookup = Callable[[SlotKey], Floats]


def by_step(values: Floats) -> Floats:
    """Turn one value for each step into a slot's array, whose value at the start is unknown."""
    return np.append(math.nan, values)


class WeightedSlot(NamedTuple):
    """One term of a combination: `weight` × the slot's value `lag` steps before. The weight may vary by step."""

    slot: SlotKey
    weight: Floats | float = 1.0
    lag: int = 0


class Extent(NamedTuple):
    """A range that a slot cannot leave in any step."""

    lower: float
    upper: float


@dataclass(frozen=True)
class Decision:
    """A slot that the LP chooses.

    Attributes
    ----------
    lower, upper
        Its bounds.
    initial
        Its value at the start of the run.
    follows
        A slot that it always equals. Such a decision exists only to carry bounds.
    is_per_step
        False for a variable with one value for the whole run.
    is_integer
        Whether a search for whole units must give it whole values.
    step_bounds
        Narrower bounds for each step, which hold in one LP. Satisfaction is still measured from the others.
    scale
        Its usual size, where its quantity and its bounds do not tell that.
    """

    lower: float
    upper: float
    initial: float = math.nan
    follows: SlotKey | None = None
    is_per_step: bool = True
    is_integer: bool = False
    step_bounds: tuple[Floats, Floats] | None = None
    scale: float | None = None


@dataclass(frozen=True)
class Combination:
    """A constant plus weighted slots.

    If `is_rigid`, every use sees the curves within it as the same straight lines. Evaporation is so, since water
    must balance by one account. `reach` is a range that it cannot leave, where that is known to be narrower than the
    ranges of its terms suggest.
    """

    terms: Sequence[WeightedSlot] = ()
    constant: Floats | float = 0.0
    is_rigid: bool = False
    reach: Extent | None = None


@dataclass(frozen=True)
class Multivariate:
    """An exact function of a slot and of further slots, such as power by flow and head.

    Attributes
    ----------
    others
        The further slots.
    evaluate
        Takes the values of the first slot and then those of the others, as arrays that broadcast.
    bends
        The values of the first slot at which its table has rows.
    """

    others: tuple[SlotKey, ...]
    evaluate: Callable[..., Floats]
    bends: Floats


@dataclass(frozen=True)
class Function:
    """A curve of another slot.

    Attributes
    ----------
    argument
        That slot.
    curves
        One curve, or one for each step.
    curvature
        The shape that such a curve is expected to have.
    points
        Where the LP approximates it.
    straight
        Which single line stands for it in the first round, where pieces cannot:

        - "tangent": its tangent at one point, unless the user gives points for a line alone.
        - "line": the line through two of its points, unless the user gives a point for a tangent alone.
        - "only line": the line through two of its points, whatever points the user gives.
        - "never": none. It is a limit that always takes its pieces, and is never turned into one on its argument.
    extends
        Whether the curve goes on past its ends, in place of levelling off.
    has_threshold
        Whether it is a capacity that may stay at 0 up to a threshold, such as the crest of a spillway.
    surface
        The exact function, where the curve is only a cut through a table of three columns.
    plant
        The plant whose planes stand for this slot in the LP.
    stand_in
        What stands for this slot in the LP in place of any lines, such as a sum over the cells of a table.
    """

    argument: SlotKey
    curves: Sequence[Curve]
    curvature: Literal["concave", "convex"]
    points: Points = field(default_factory=Points)
    straight: Literal["tangent", "line", "only line", "never"] = "line"
    extends: bool = False
    has_threshold: bool = False
    surface: Multivariate | None = None
    plant: Plant | None = None
    stand_in: Combination | None = None

    def values(self, lookup: Lookup) -> Floats:
        """Return the exact value in each step."""
        x = lookup(self.argument)
        if self.surface:
            return self.surface.evaluate(x, *map(lookup, self.surface.others))
        if len(self.curves) > 1:
            return by_step(np.array([curve.continued(at) for curve, at in zip(self.curves, x[1:], strict=True)]))
        if self.extends:
            return self.curves[0].continued(x)
        return self.curves[0].at(x)


Slot = Decision | Combination | Function


@dataclass(frozen=True)
class Requirement:
    """A rule of the physics: in every step the combination is 0 or, unless `is_equality`, more."""

    name: str
    owner: str
    combination: Combination
    is_equality: bool = False


@dataclass
class Network:
    """The slots of all the objects of a river, and the requirements on them."""

    river: "River"
    slots: dict[SlotKey, Slot] = field(default_factory=dict)
    requirements: list[Requirement] = field(default_factory=list)
    _extents: dict[SlotKey, Extent] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """The length of a slot's array, which is one more than the number of steps."""
        return self.river.timeline.count + 1

    @cached_property
    def hours(self) -> Floats:
        """The length of each step, as a slot's array."""
        return by_step(self.river.timeline.hours)

    @cached_property
    def hm3_per_m3s(self) -> Floats:
        """The volume that one m³/s gives in each step."""
        return HM3_PER_M3S_HOUR * self.hours

    @property
    def decisions(self) -> dict[SlotKey, Decision]:
        """The slots that the LP chooses."""
        return {key: slot for key, slot in self.slots.items() if isinstance(slot, Decision)}

    def decision(self, key: SlotKey) -> Decision:
        """Return the definition of a slot that the LP chooses."""
        decision = self.slots[key]
        assert isinstance(decision, Decision)
        return decision

    def is_held_flow(self, key: SlotKey) -> bool:
        """Tell whether a slot is the flow of a generating unit that a commitment holds in its bands."""
        slot = self.slots[key]
        return isinstance(slot, Decision) and slot.step_bounds is not None and quantity_of(key) == "flow"

    def function(self, key: SlotKey) -> Function:
        """Return the definition of a slot that follows a curve."""
        function = self.slots[key]
        assert isinstance(function, Function)
        return function

    @cached_property
    def initial(self) -> Lookup:
        """Each slot's values before anything is decided. Only those at index 0 are sure to be known."""
        unknown = np.full(self.size - 1, math.nan)
        return self.exact({key: np.append(decision.initial, unknown) for key, decision in self.decisions.items()})

    def in_each_step(self, value: Floats | float) -> Floats:
        """Spread a weight or a constant over a slot's array."""
        return np.broadcast_to(value, self.size)

    def exact(self, decisions: Mapping[SlotKey, Floats]) -> Lookup:
        """Return a lookup of values by the exact tables, given those of the decisions.

        A decision is read anew each time. Any other slot is worked out once, on first use.
        """
        known: dict[SlotKey, Floats] = {}

        def lookup(key: SlotKey) -> Floats:
            slot = self.slots[key]
            if isinstance(slot, Decision):
                return decisions[key]
            if key not in known:
                known[key] = self.combine(slot, lookup) if isinstance(slot, Combination) else slot.values(lookup)
            return known[key]

        return lookup

    def combine(self, combination: Combination, lookup: Lookup) -> Floats:
        """Return the values of a combination. An unknown value counts as 0 where its weight is 0."""
        total = np.zeros(self.size) + combination.constant
        for term in combination.terms:
            before_the_start = np.full(term.lag, math.nan)
            lagged = np.append(before_the_start, lookup(term.slot))[: self.size]
            total += np.where(np.equal(term.weight, 0), 0.0, term.weight * lagged)
        return total

    def extent(self, key: SlotKey) -> Extent:
        """Return a range that the slot cannot leave, from the bounds of the decisions that it depends on."""
        if key not in self._extents:
            self._extents[key] = self._find_extent(self.slots[key])
        return self._extents[key]

    def _find_extent(self, slot: Slot) -> Extent:
        if isinstance(slot, Decision):
            return Extent(slot.lower, slot.upper)
        if isinstance(slot, Function) and slot.plant:
            return Extent(0.0, slot.plant.capacity_mw)
        if isinstance(slot, Function):
            reach = self.extent(slot.argument)
            values = np.concatenate([curve.at(np.clip(curve.x, reach.lower, reach.upper)) for curve in slot.curves])
            return Extent(values.min(), values.max())
        if slot.reach:
            return slot.reach

        lowest = np.zeros(self.size) + slot.constant
        highest = lowest.copy()
        for term in slot.terms:
            weights = self.in_each_step(term.weight)
            is_used = weights != 0
            reach = self.extent(term.slot)
            at_lower = weights[is_used] * reach.lower
            at_upper = weights[is_used] * reach.upper
            lowest[is_used] += np.minimum(at_lower, at_upper)
            highest[is_used] += np.maximum(at_lower, at_upper)
        return Extent(lowest[1:].min(), highest[1:].max())
