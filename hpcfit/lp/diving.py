"""Rounds an LP's fractional integers a few at a time, and solves it again after each rounding.

Statement. Take the integers that are nearest to whole, and bound each at that whole value. The LP, solved again from
its basis, moves the rest to suit. If it has no solution, or has lost much more than the roundings before it did, they
are undone and fewer are taken. A single integer is tried both ways. One that can go neither way is left fractional.

Source: fractional diving; see Berthold (2006). The batches are hpcfit's own.
"""

import math
import time
from collections.abc import Callable, Sequence

import highspy
import numpy as np

from hpcfit.lp.program import Program, Solution
from hpcfit.model.arrays import Floats, Ints

WHOLE = 1e-6  # a value that is no further from a whole number counts as whole
_FIRST_SHARE = 0.1  # of the fractional integers, in one batch
_MOST_STUCK = 20


class _Dive:
    def __init__(self, program: Program, relaxed: Solution) -> None:
        self.highs = program.solver_copy(with_basis=True)
        self.values = relaxed.column_values
        self.objective = relaxed.objective
        self._program = program
        self._lower = program.columns.lower.copy()
        self._upper = program.columns.upper.copy()

    def nearest_to_whole(self, columns: Ints) -> Ints:
        """Return those of these columns that are fractional, with the nearest to a whole value first."""
        distances = np.abs(self.values[columns] - np.round(self.values[columns]))
        order = np.argsort(distances, kind="stable")
        return columns[order[distances[order] > WHOLE]]

    def try_rounding(self, columns: Ints, targets: Floats, allowed_loss: float) -> bool:
        """Bound the columns at their targets, and keep that if the LP then loses no more than is allowed."""
        goes_up = targets > self.values[columns]
        lower = np.where(goes_up, targets, self._lower[columns])
        upper = np.where(goes_up, self._upper[columns], targets)
        self._set_bounds(columns, lower, upper)
        scale = self._program.objective_scale
        self.highs.setOptionValue("objective_bound", (self.objective + allowed_loss) / scale)
        self.highs.run()
        if self.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self._set_bounds(columns, self._lower[columns], self._upper[columns])
            return False
        self._lower[columns], self._upper[columns] = lower, upper
        self.values = np.array(self.highs.getSolution().col_value) * self._program.columns.scale
        self.objective = self.highs.getObjectiveValue() * scale
        return True

    def _set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self.highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)


def dive(
    program: Program, relaxed: Solution, tiers: Sequence[Ints], allowed_loss: float, should_stop: Callable[[], bool]
) -> Floats:
    """Return the values of all columns in a solution of the LP in which few integers are fractional, or none.

    Parameters
    ----------
    program, relaxed
        The LP, and the solution that its basis gives.
    tiers
        The integers, whose scale must be 1. None is rounded while one of an earlier tier is fractional.
    allowed_loss
        What one batch may cost in the objective before fewer are tried.
    should_stop
        Asked before each batch.
    """
    start_s = time.perf_counter()
    state = _Dive(program, relaxed)
    stuck = np.empty(0, dtype=np.int64)
    share = _FIRST_SHARE
    while len(stuck) < _MOST_STUCK and not should_stop():
        fractional_by_tier = (state.nearest_to_whole(np.setdiff1d(tier, stuck)) for tier in tiers)
        fractional = next((columns for columns in fractional_by_tier if len(columns)), None)
        if fractional is None:
            break
        batch = np.sort(fractional[: math.ceil(share * len(fractional))])
        values = state.values[batch]
        targets = np.round(values)
        if state.try_rounding(batch, targets, allowed_loss):
            share = min(2 * share, _FIRST_SHARE)
        elif len(batch) > 1:
            share /= 4
        else:
            other_way = np.where(targets > values, targets - 1, targets + 1)
            attempts = ((other_way, allowed_loss), (targets, math.inf), (other_way, math.inf))
            if not any(state.try_rounding(batch, *attempt) for attempt in attempts):
                stuck = np.append(stuck, batch)
    program.solver_s += time.perf_counter() - start_s
    return state.values
