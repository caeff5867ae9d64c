"""The lines that stand for a slot's curve near one schedule, the reference.

Statement. In each step, the estimate under a curve is the concave broken line that meets it at the reference and
nowhere rises above it. It follows the table as far as that is concave, and where the table bends the other way it
goes straight on. The estimate over a curve is its mirror image. So a row that holds in the LP holds in the tables,
and the reference itself always satisfies the rows that it truly meets. This is the convex-concave procedure.

Three things are not so safe, and are exact only as the rounds converge:

- An equality, such as evaporation in a water balance, takes the tangent.
- A surface, such as power, is cut along its flow at the reference. Its other arguments enter by their slopes there.
- Below its crest, a spillway's safe estimate is 0, which hides that filling the pool would open it. So within a
  distance of the reference, called its blur, such a curve is replaced by its concave hull. The blur starts as the whole
  range, and is narrowed whenever a schedule relies on flow that is not there.

Source: Yuille and Rangarajan (2003) for the procedure. The blur is hpcfit's own.
"""

import math
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from hpcfit.model.arrays import Floats
from hpcfit.river.forms import Envelope, Form, Linearization, Piece, Side
from hpcfit.river.network import Combination, Decision, Function, Lookup, Network, WeightedSlot, by_step
from hpcfit.river.slots import SlotKey

_FEW_ROWS = 12  # a table with no more is used whole
# Of a longer one, the rows that lie this many places to either side of the reference
_ROW_OFFSETS = np.array([0, 1, 2, 4, 8, 16, 32, 64, 128, 256, 1024, 10**9])
_SAME_POINT = 1e-6  # of the range of the argument
_SAME_SLOPE = 1e-9
_FIRST_FLOW = 0.01  # of a unit's capacity
_CHORD_ERROR = 2e-4  # of a surface's largest value; a piece that is further off at its middle is halved
_MOST_HALVINGS = 2
_SLOPE_STEP = 1e-5  # of an argument's size, for a slope by differences


class LocalApproximations(Linearization):
    """The linear forms of all the curves of a network, around a reference.

    Parameters
    ----------
    network
        The river's slots.
    reference
        Their exact values in some schedule.
    blurs
        By the name of an object, the blur of its thresholds, as a share of their range. The default is all of it.
    looks_up
        On a bend of the wrong way, either slope is safe. This takes the one above the bend, and else the one below.
    holds_heads
        Whether a surface's other arguments stay at the reference. The LP is then far sparser, but true only very near.
    """

    is_local = True

    def __init__(
        self, network: Network, reference: Lookup, blurs: Mapping[str, float], looks_up: bool, holds_heads: bool = False
    ) -> None:
        super().__init__(network)
        self._holds_heads = holds_heads
        self._reference = reference
        self._blurs = blurs
        self._looks_up = looks_up
        self._forms: dict[tuple[SlotKey, Side], Form] = {}

    def _trusts_cut(self, key: SlotKey) -> bool:
        return False

    def form(self, key: SlotKey, side: Side) -> Form:
        """Return the estimate on this side, or the tangent for both."""
        if (key, side) not in self._forms:
            self._forms[key, side] = self._make_form(key, side)
        return self._forms[key, side]

    def _make_form(self, key: SlotKey, side: Side) -> Form:
        function = self.function(key)
        name, _ = key
        at = self._reference(function.argument)[1:]
        low, high = self._range(function, at)
        blur = 0.0
        if function.has_threshold and side == "under":
            blur = self._blurs.get(name, 1.0) * (high - low)
        x = self._knots(function, at, low, high, blur)
        x, y = self._sample(function, x)

        sign = -1.0 if side == "over" else 1.0
        lines_by_step = []
        for step_x, step_y, step_at in zip(x.tolist(), (sign * y).tolist(), at.tolist(), strict=True):
            curve = _BrokenLine(step_x, step_y, step_at, _SAME_POINT * (high - low))
            lines = [curve.tangent()] if side == "both" else curve.lines_under(blur, self._looks_up)
            lines_by_step.append(lines)

        other_terms, other_constant = self._other_slopes(function, at)
        counts = np.array([len(lines) for lines in lines_by_step])
        pieces = []
        for number in range(counts.max()):
            # A step with fewer lines repeats its last, so that the piece has a value everywhere.
            lines = [lines[min(number, len(lines) - 1)] for lines in lines_by_step]
            intercepts, slopes = sign * np.array(lines).T
            terms = [WeightedSlot(function.argument, by_step(slopes)), *other_terms]
            pieces.append(
                Piece(Combination(terms, by_step(intercepts + other_constant)), np.append(False, number < counts))
            )
        return pieces[0].line if len(pieces) == 1 else Envelope(pieces)

    def _range(self, function: Function, at: Floats) -> tuple[float, float]:
        """Return the range of the argument that matters: what it can reach, but not far past the table."""
        bends = _bends(function)
        width = np.ptp(bends) or 1.0
        reach = self.network.extent(function.argument)
        low = min(max(reach.lower, bends.min() - width), at.min())
        high = max(min(reach.upper, bends.max() + width), at.max())
        if high - low <= _SAME_POINT * width:
            return low - _SAME_POINT * width, high + _SAME_POINT * width
        return low, high

    def _knots(self, function: Function, at: Floats, low: float, high: float, blur: float) -> Floats:
        """Return, for each step, the rising values of the argument at which the curve is read."""
        if len(function.curves) > 1:
            longest = max(len(curve.x) for curve in function.curves)
            rows = np.array([np.pad(curve.x, (0, longest - len(curve.x)), mode="edge") for curve in function.curves])
        else:
            table_x = np.unique(np.clip(_bends(function), low, high))
            if len(table_x) <= _FEW_ROWS or (function.has_threshold and len(table_x) <= 10 * _FEW_ROWS):
                rows = np.tile(table_x, (len(at), 1))
            else:
                above = np.searchsorted(table_x, at)[:, np.newaxis]
                places = np.hstack([above - 1 - _ROW_OFFSETS, above + _ROW_OFFSETS])
                rows = table_x[np.clip(places, 0, len(table_x) - 1)]
        ends = np.tile([low, high], (len(at), 1))
        near = np.column_stack([at - blur, at, at + blur])
        knots = np.clip(np.hstack([rows, ends, near]), low, high)
        argument = self.network.slots[function.argument]
        if isinstance(argument, Decision) and argument.step_bounds:  # bends that it cannot reach must not hold it back
            lower, upper = argument.step_bounds
            upper = np.where(upper > 0, upper, _FIRST_FLOW * high)  # a slope shows which goals want an idle unit
            knots = np.clip(knots, np.minimum(lower, at)[:, np.newaxis], np.maximum(upper, at)[:, np.newaxis])
        return np.sort(knots, axis=1)

    def _sample(self, function: Function, x: Floats) -> tuple[Floats, Floats]:
        """Read the curve at the knots. A surface may bend between the rows of its table, and then gets more knots."""
        y = self._values(function, x)
        for _ in range(_MOST_HALVINGS if function.surface else 0):
            middle_x = (x[:, :-1] + x[:, 1:]) / 2
            chord_y = (y[:, :-1] + y[:, 1:]) / 2
            is_off = np.abs(self._values(function, middle_x) - chord_y) > _CHORD_ERROR * np.ptp(y)
            if not is_off.any():
                break
            x = np.sort(np.hstack([x, np.where(is_off, middle_x, x[:, :-1])]), axis=1)
            y = self._values(function, x)
        return x, y

    def _values(self, function: Function, x: Floats) -> Floats:
        """Return the slot at these arguments, a row for each step. Its other arguments are the reference's."""
        if function.surface:
            others = [self._reference(other)[1:, np.newaxis] for other in function.surface.others]
            return function.surface.evaluate(x, *others)
        if len(function.curves) > 1:
            return np.array([curve.continued(row) for curve, row in zip(function.curves, x, strict=True)])
        (curve,) = function.curves
        return curve.continued(x) if function.extends else curve.at(x)

    def _other_slopes(self, function: Function, at: Floats) -> tuple[list[WeightedSlot], Floats]:
        """Return the terms and constant by which a surface's other arguments enter. They cancel at the reference."""
        terms: list[WeightedSlot] = []
        constant = np.zeros(len(at))
        if function.surface is None or self._holds_heads:
            return terms, constant
        others = [self._reference(other)[1:] for other in function.surface.others]
        for position, key in enumerate(function.surface.others):
            step = _SLOPE_STEP * (np.abs(others[position]).max() + 1.0)
            above, below = list(others), list(others)
            above[position] = others[position] + step
            below[position] = others[position] - step
            rise = function.surface.evaluate(at, *above) - function.surface.evaluate(at, *below)
            slopes = np.where(np.abs(rise) > 1e-13 * np.abs(function.surface.evaluate(at, *others)).max(), rise, 0.0)
            slopes /= 2 * step
            terms.append(WeightedSlot(key, by_step(slopes)))
            constant -= slopes * others[position]
        return terms, constant


def _bends(function: Function) -> Floats:
    if function.surface:
        return function.surface.bends
    return np.concatenate([curve.x for curve in function.curves])


Line = tuple[float, float]  # an intercept and a slope


class _BrokenLine:
    """A curve in one step, as points with rising x, one of which is the reference."""

    def __init__(self, x: list[float], y: list[float], at: float, same_point: float) -> None:
        reference_y = y[x.index(at)]
        self._x: list[float] = []
        self._y: list[float] = []
        for point_x, point_y in zip(x, y, strict=True):
            if abs(point_x - at) <= same_point:
                point_x, point_y = at, reference_y
            if not self._x or point_x - self._x[-1] > same_point:
                self._x.append(point_x)
                self._y.append(point_y)
        self._reference = self._x.index(at)

    def _slope(self, first: int, second: int) -> float:
        return (self._y[second] - self._y[first]) / (self._x[second] - self._x[first])

    def _slopes_beside_reference(self) -> tuple[float, float]:
        """Return the slopes below and above the reference. At an end of the curve, the one slope serves for both."""
        last = len(self._x) - 1
        if last == 0:
            return 0.0, 0.0
        below = max(self._reference, 1)
        above = min(self._reference, last - 1)
        return self._slope(below - 1, below), self._slope(above, above + 1)

    def tangent(self) -> Line:
        """Return the line through the reference with the mean of the slopes beside it."""
        slope = sum(self._slopes_beside_reference()) / 2
        return self._y[self._reference] - slope * self._x[self._reference], slope

    def lines_under(self, blur: float, looks_up: bool) -> list[Line]:
        """Return lines whose least is the concave hull within the blur, and is under the curve outside it."""
        at = self._x[self._reference]
        within = [point for point, x in enumerate(self._x) if abs(x - at) <= blur * (1 + 1e-9)]
        corners = self._concave_hull(within)
        lines = [self._line(first, self._y[first], self._slope(first, second)) for first, second in pairwise(corners)]
        if not lines:
            below, above = self._slopes_beside_reference()
            slope = above if looks_up else below
            lines = [self._line(self._reference, self._y[self._reference], slope)]
        downwards = self._continue(corners[0], lines[0], direction=-1)
        upwards = self._continue(corners[-1], lines[-1], direction=1)
        return [*reversed(downwards), *lines, *upwards]

    def _line(self, point: int, y: float, slope: float) -> Line:
        return y - slope * self._x[point], slope

    def _concave_hull(self, points: list[int]) -> list[int]:
        corners: list[int] = []
        for point in points:
            while len(corners) > 1 and not _is_less(self._slope(corners[-1], point), self._slope(*corners[-2:])):
                corners.pop()
            corners.append(point)
        return corners

    def _continue(self, start: int, line: Line, direction: int) -> list[Line]:
        """Go on from a point, and turn only where the line in hand would otherwise rise above the curve."""
        lines = []
        intercept, slope = line
        end = len(self._x) - 1 if direction > 0 else 0
        for point in range(start, end, direction):
            following = point + direction
            y = intercept + slope * self._x[point]
            needed = (self._y[following] - y) / (self._x[following] - self._x[point])
            if _is_less(direction * needed, direction * slope):
                intercept, slope = self._line(point, y, needed)
                lines.append((intercept, slope))
        return lines


def _is_less(slope: float, other: float) -> bool:
    return slope < other and not math.isclose(slope, other, rel_tol=_SAME_SLOPE)
