"""Maximin with whole units.

Statement. The least satisfaction is maximised first, as in an LP. But no row need then be the one that limits it: there
may be water to run a unit in either of two steps, and a later goal should choose which. So Repeated Maximin never
fixes single rows. It takes these two steps in turn, and keeps the optimum of each:

1. As many rows as can are raised a little above the level in hand. Say that m stay at that level or under it.
2. The sum of the m + 1 least satisfactions is maximised. The greatest of them is the next level.

After some levels, or when time is up, the total satisfaction is maximised instead. The LP that follows the search
shares out what is left evenly.

Source: Ogryczak and Śliwiński (2006), on lexicographic max-min by ordered outcomes.
"""

import numpy as np
import scipy.sparse

from hpcfit.lp.program import Solution
from hpcfit.model.arrays import Floats, Ints
from hpcfit.river.commitment.integer_solver import IntegerSolver
from hpcfit.river.goals.outcome import GoalOutcome
from hpcfit.river.goals.soft_rows import SoftRows

_FULLY_MET = 1 - 1e-6
_A_LITTLE = 1e-3
_MOST_LEVELS = 8
_MOST_LEVELS_IF_LARGE = 2


class OrderedMaximin:
    """Raises the rows of one goal, and writes what they reach into its outcome."""

    def __init__(self, solver: IntegerSolver, rows: SoftRows, outcome: GoalOutcome) -> None:
        self._solver = solver
        self._rows = rows
        self._outcome = outcome
        self._everyone = np.arange(len(rows))
        self._least = 0.0

    def solve(self) -> None:
        """Raise the least satisfaction and, for Repeated Maximin, the others in order."""
        rows, program, goal = self._rows, self._solver.program, self._outcome.goal
        shared = self._add_columns(1, float(rows.least_satisfaction.min()), 1.0)
        program.add_terms(rows.lp_rows, shared, -rows.span)
        solution = self._solver.maximize(shared, np.ones(1))
        self._outcome.obstacles |= self._solver.freezer.obstacles(solution, rows.lp_rows)
        level = float(solution[shared][0])
        program.set_bounds(program.columns, shared, 0.0, 0.0)
        level = 1.0 if level >= _FULLY_MET else level - self._solver.freezer.slack
        self._outcome.solves += 1
        self._outcome.satisfaction[rows.positions] = max(level, 0.0)
        if not goal.freezes:
            rows.raise_bounds(self._everyone, rows.least_satisfaction)
            return
        rows.raise_bounds(self._everyone, level)
        is_repeated = goal.satisfy == "repeated_maximin" and level < 1 and len(rows) > 1
        rows.record(self._everyone, level, is_tradable=is_repeated)
        if is_repeated:
            self._outcome.satisfaction[rows.positions] = self._raise_in_order(level)

    def _raise_in_order(self, least: float) -> Floats:
        """Return the rows' satisfactions. Their columns, and `level`, count from the least satisfaction."""
        self._least = least
        rows, room = self._rows, 1.0 - least
        rises = self._add_columns(len(rows), 0.0, room)
        self._solver.program.add_terms(rows.lp_rows, rises, -rows.span)
        level = 0.0
        for _ in range(_MOST_LEVELS if self._solver.is_small else _MOST_LEVELS_IF_LARGE):
            target = min(level + _A_LITTLE, room)
            capped = self._add_columns(len(rows), 0.0, target)
            self._require([(rises, 1.0), (capped, -1.0)])
            solution = self._maximize_and_keep(capped, np.ones(len(rows)), len(rows))
            staying_count = int(np.sum(solution[capped] < (level + target) / 2))
            if staying_count == len(rows) or target == room or self._solver.clock.left_s <= 0:
                break
            level = self._next_level(rises, staying_count + 1, room)
            if least + level >= _FULLY_MET:
                break
        satisfaction = least + self._maximize_and_keep(rises, np.ones(len(rows)), len(rows))[rises]
        return np.where(satisfaction >= _FULLY_MET, 1.0, np.maximum(satisfaction, 0.0))

    def _next_level(self, rises: Ints, count: int, room: float) -> float:
        """Maximise the sum of the `count` least rises, which is count × level − Σ shortfalls under that level."""
        level = self._add_columns(1, 0.0, room)
        shortfalls = self._add_columns(len(rises), 0.0, room)
        self._require([(rises, 1.0), (shortfalls, 1.0), (np.repeat(level, len(rises)), -1.0)])
        solution = self._maximize_and_keep(np.append(level, shortfalls), np.append(count, -np.ones(len(rises))), count)
        return float(np.sort(solution[rises])[count - 1])

    def _add_columns(self, count: int, lower: float, upper: float) -> Ints:
        return self._solver.constraints.add_satisfaction_columns(self._outcome.goal.name, lower, upper, np.ones(count))

    def _require(self, terms: list[tuple[Ints, float]]) -> None:
        """For each row of the goal, require that its columns times the weights add up to 0 or more."""
        count = len(self._rows)
        weights = np.repeat([weight for _, weight in terms], count)
        places = np.tile(self._everyone, len(terms)), np.concatenate([columns for columns, _ in terms])
        matrix = scipy.sparse.csr_array((weights, places), shape=(count, self._solver.program.columns.count))
        self._solver.constraints.add_rows(matrix, np.zeros(count))

    def _maximize_and_keep(self, columns: Ints, gains: Floats, row_count: int) -> Solution:
        """Maximise a sum of the rises of so many rows. Its gap is a share of their whole satisfactions."""
        solution = self._solver.maximize(columns, gains, offset=row_count * self._least)
        self._outcome.solves += 1
        self._solver.freezer.keep_objective(self._outcome.goal.name, columns, gains, float(gains @ solution[columns]))
        return solution
