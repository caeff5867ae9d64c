"""The linear forms that can stand for a slot's curve in the LP, and the contract of whatever supplies them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from hpcfit.model.arrays import Bools, Ints
from hpcfit.model.planes import PlaneSets
from hpcfit.river.network import Combination, Function, Network, WeightedSlot
from hpcfit.river.slots import SlotKey

# A row that wants a slot large is safe with an estimate "under" its curve, and one that wants it small with an
# estimate "over" it. An equality needs one line for "both".
Side = Literal["under", "over", "both"]


class Piece(NamedTuple):
    """One line of an envelope, and the steps in which the envelope has it, as a slot's array."""

    line: Combination
    is_present: Bools


class Envelope(NamedTuple):
    """The least of some lines, which is an estimate under a curve, or the greatest, which is one over it."""

    pieces: Sequence[Piece]


class PlaneArgument(NamedTuple):
    """A slope of a plane, as its column in an array of planes, and one of the terms that it multiplies."""

    slope: int
    term: WeightedSlot


class PowerPlanes(NamedTuple):
    """A plant's fitted planes. Lower planes, if it has any, let one column serve rows that push either way.

    Attributes
    ----------
    upper
        The upper planes as an envelope.
    planes, sets
        All the planes, and the position of the plant's set in each step.
    arguments
        What the slopes multiply.
    capacity_mw
        The upper bound on power.
    """

    upper: Envelope
    planes: PlaneSets
    sets: Ints
    arguments: Sequence[PlaneArgument]
    capacity_mw: float


Form = Combination | Envelope | PowerPlanes


class Linearization(ABC):
    """Supplies the linear form of each curve of a network."""

    is_local: bool  # whether the forms are exact at one schedule, and may be far too cautious away from it

    def __init__(self, network: Network) -> None:
        self.network = network

    def function(self, key: SlotKey) -> Function:
        """Return the definition of a slot that follows a curve."""
        return self.network.function(key)

    @abstractmethod
    def form(self, key: SlotKey, side: Side) -> Form:
        """Return what stands for the curve on this side."""

    def may_substitute(self, key: SlotKey) -> bool:
        """Tell whether a limit on the slot can become a limit on its argument, which takes one rising curve."""
        function = self.function(key)
        if len(function.curves) > 1 or function.straight == "never" or function.stand_in:
            return False
        if function.surface and not self._trusts_cut(key):
            return False
        y = function.curves[0].y
        return bool(y[-1] > y[0] and np.all(np.diff(y) >= 0))

    @abstractmethod
    def _trusts_cut(self, key: SlotKey) -> bool:
        """Tell whether the one curve that is cut through a slot's surface stands for the slot."""
