"""The rows or the columns of an LP: their positions, bounds, scales and labels.

They are added in families. A family lies on a grid of owners by times, and is known by an array of positions of
that shape, which holds NONE wherever the family has no member.
"""

import bisect
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hpcfit.model.arrays import Bools, Floats, Ints

NONE = -1
_FIRST_CAPACITY = 1024
FamilyKey = tuple[str, tuple[str, ...], int]  # its quantity, its owners, and how many such came before it


class Grid(NamedTuple):
    """The names along the two axes of a family, such as plants and stages."""

    owners: Sequence[str]
    times: Sequence[str]


class Label(NamedTuple):
    """What one row or column stands for."""

    quantity: str
    owner: str
    time: str

    def __str__(self) -> str:
        text = self.quantity
        if self.owner:
            text += f" of {self.owner}"
        if self.time:
            text += f" in {self.time}"
        return text


class Family(NamedTuple):
    """Members that were added together."""

    quantity: str
    grid: Grid
    owners: Ints  # for each member, its place on the grid
    times: Ints


def power_of_two_below(size: ArrayLike) -> Floats:
    """Return the largest power of two that is no more than the size, or 1 for a size of 0."""
    _, exponent = np.frexp(np.where(np.equal(size, 0), 1.0, size))
    return np.asarray(np.ldexp(1.0, exponent - 1))


class RowsOrColumns:
    """All the rows of an LP, or all its columns.

    Attributes
    ----------
    count
        How many there are.
    families
        In the order of their members' positions.
    sent_count
        How many of them HiGHS has been given.
    slack
        The extra room that HiGHS is given on each side, in scaled units.
    """

    def __init__(self) -> None:
        self.count = 0
        self.sent_count = 0
        self.slack = 0.0
        self._lower = np.empty(_FIRST_CAPACITY)
        self._upper = np.empty(_FIRST_CAPACITY)
        self._scale = np.empty(_FIRST_CAPACITY)
        self._family_starts: list[int] = []
        self.families: list[Family] = []

    @property
    def lower(self) -> Floats:
        """The lower bounds. Once HiGHS has a member, change them only by `Program.set_bounds`."""
        return self._lower[: self.count]

    @property
    def upper(self) -> Floats:
        """The upper bounds, likewise."""
        return self._upper[: self.count]

    @property
    def scale(self) -> Floats:
        """The size of the unit in which HiGHS sees each member."""
        return self._scale[: self.count]

    def is_fixed(self, positions: Ints | int) -> Bools:
        """Tell which of these members have equal bounds."""
        return np.asarray(self.lower[positions] == self.upper[positions])

    def scaled_bounds(self, positions: Ints | slice) -> tuple[Floats, Floats]:
        """Return the lower and the upper bounds as HiGHS is given them."""
        scale = self.scale[positions]
        return self.lower[positions] / scale - self.slack, self.upper[positions] / scale + self.slack

    def add(
        self,
        quantity: str,
        grid: Grid,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        where: ArrayLike = True,
        scale: float = 1.0,
    ) -> Ints:
        """Add one member at each place of the grid where `where` is true, and return their positions."""
        shape = len(grid.owners), len(grid.times)
        owners, times = np.nonzero(np.broadcast_to(where, shape))
        lower_bounds = np.broadcast_to(lower, shape)[owners, times]
        upper_bounds = np.broadcast_to(upper, shape)[owners, times]
        positions = np.full(shape, NONE)
        positions[owners, times] = self.add_at(quantity, grid, owners, times, lower_bounds, upper_bounds, scale)
        return positions

    def add_at(
        self,
        quantity: str,
        grid: Grid,
        owners: Ints,
        times: Ints,
        lower: ArrayLike,
        upper: ArrayLike,
        scale: ArrayLike = 1.0,
    ) -> Ints:
        """Add members at the listed places of the grid, and return their positions. A place may have several."""
        first = self.count
        self.count += len(owners)
        if self.count > len(self._lower):
            more = np.empty(self.count)
            self._lower = np.append(self._lower, more)
            self._upper = np.append(self._upper, more)
            self._scale = np.append(self._scale, more)
        self.lower[first:] = lower
        self.upper[first:] = upper
        self.scale[first:] = power_of_two_below(scale)
        self._family_starts.append(first)
        self.families.append(Family(quantity, grid, owners, times))
        return np.arange(first, self.count)

    def of_quantity(self, quantity: str) -> Ints:
        """Return the positions of all the members with this name."""
        ranges = [members for (name, _, _), members in self._family_slices().items() if name == quantity]
        return np.concatenate([np.empty(0, dtype=np.int64), *(np.arange(each.start, each.stop) for each in ranges)])

    def label(self, position: int) -> Label:
        """Say what a member stands for. Labels are made only on request, since a large LP has millions."""
        number = bisect.bisect_right(self._family_starts, position) - 1
        family = self.families[number]
        member = position - self._family_starts[number]
        owner = family.grid.owners[family.owners[member]]
        time = family.grid.times[family.times[member]]
        return Label(family.quantity, owner, time)

    def statuses_by_family(self, statuses: Ints) -> dict[FamilyKey, Ints]:
        """Split one number for each member by family, so that another LP with like families can take them up."""
        return {key: statuses[members] for key, members in self._family_slices().items()}

    def statuses_from(self, by_family: Mapping[FamilyKey, Ints], default: int) -> Ints:
        """Undo `statuses_by_family`. A family that is new, or has changed its size, takes the default."""
        statuses = np.full(self.count, default)
        for key, members in self._family_slices().items():
            if key in by_family and len(by_family[key]) == members.stop - members.start:
                statuses[members] = by_family[key]
        return statuses

    def _family_slices(self) -> dict[FamilyKey, slice]:
        slices = {}
        seen: Counter[tuple[str, tuple[str, ...]]] = Counter()
        for start, family in zip(self._family_starts, self.families, strict=True):
            name = family.quantity, tuple(family.grid.owners)
            slices[*name, seen[name]] = slice(start, start + len(family.owners))
            seen[name] += 1
        return slices
