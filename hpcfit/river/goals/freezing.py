"""Freezing: how a solved goal is kept from getting worse, while later goals use the freedom that is left.

Statement. At the optimum of an LP, a limit whose dual is not zero is one that holds the objective back. By
complementary slackness, the solutions that are just as good are exactly those that keep every such limit tight. So
each of those rows and bounds is made an equality, and no row for the objective is needed. A limit that is tight but
has a dual of zero stays free.

A dual can be too small to tell from rounding. So every frozen objective is also remembered, and checked after each
later solve. If it has slipped, it gets a row of its own, objective ≥ its optimum. That row alone is enough to freeze a
goal, which serves a search for whole units, and lets the tests check the freezing by duals.

Source: RiverWare's optimization manual, on the Freeze statement. The check and the row are hpcfit's own.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse

from hpcfit.lp.indices import RowsOrColumns
from hpcfit.lp.program import Limit, Solution
from hpcfit.model.arrays import Bools, Floats, Ints
from hpcfit.model.faults import RunError
from hpcfit.river.goals.constraints import BY_THE_MODEL, GoalConstraints

# In scaled units, where a limit that matters has a dual far above this and rounding stays far below it
_LEAST_FREEZING_DUAL = 1e-8
# Relative to an objective's size. A slip past the first earns it a row, and one past the second is an error.
ALLOWED_DRIFT = 1e-9
FATAL_DRIFT = 1e-6


class FrozenLimit(NamedTuple):
    """A limit that one solve of a goal froze. `dual` is the gain from one more unit of room, in hpcfit's units."""

    limit: Limit
    iteration: int
    dual: float


class _Limiting(NamedTuple):
    """The rows, or the columns, whose duals are not zero. A dual below zero belongs to the upper side."""

    members: RowsOrColumns
    positions: Ints
    duals: Floats


@dataclass
class _KeptObjective:
    goal_name: str
    columns: Ints
    gains: Floats
    optimum: float
    least_size: float
    has_row: bool = False


def _limiting_sides(members: RowsOrColumns, positions: Ints, duals: Floats) -> Floats:
    return np.where(duals >= 0, members.lower[positions], members.upper[positions])


def _can_freeze(members: RowsOrColumns, positions: Ints, duals: Floats) -> Bools:
    return ~members.is_fixed(positions) & np.isfinite(_limiting_sides(members, positions, duals))


class Freezer:
    """Freezes the goals of one LP.

    Parameters
    ----------
    constraints
        The record of the LP's rows, in which each freezing is noted.
    uses_duals
        If false, no dual is read, and each goal is kept by its row alone.

    Attributes
    ----------
    limiting_columns
        By priority, the columns that held each solve back and their duals, with those that were fixed already.
    """

    def __init__(self, constraints: GoalConstraints, uses_duals: bool) -> None:
        self.uses_duals = uses_duals
        self.limiting_columns: dict[int, list[tuple[Ints, Floats]]] = {}
        self._constraints = constraints
        self._program = constraints.program
        self._objectives: list[_KeptObjective] = []

    def _limiting(self, solution: Solution) -> Iterator[_Limiting]:
        if not self.uses_duals:
            return
        program = self._program
        for members, duals in ((program.rows, solution.row_duals), (program.columns, solution.reduced_costs)):
            scales = members.scale[: len(duals)]  # columns may have been added since the solve
            positions = np.flatnonzero(np.abs(duals) * scales > _LEAST_FREEZING_DUAL * program.objective_scale)
            yield _Limiting(members, positions, duals[positions])

    def obstacles(self, solution: Solution, own_rows: Ints | None = None) -> set[int]:
        """Return the priorities that set the limits which hold the objective back.

        A goal's own rows are left out, since it may have taken them over from an earlier goal that asks the same way.
        """
        priorities = set()
        for members, positions, duals in self._limiting(solution):
            if members is self._program.rows and own_rows is not None:
                is_other = ~np.isin(positions, own_rows)
                positions, duals = positions[is_other], duals[is_other]
            priorities.update(self._constraints.setters(members).get(positions, is_lower=duals >= 0).tolist())
        return priorities - {BY_THE_MODEL}

    def freeze(
        self, solution: Solution, priority: int, iteration: int, spared_columns: Ints | None = None
    ) -> list[FrozenLimit]:
        """Make an equality of every limit that has a dual, and return those that were not equalities before."""
        frozen = []
        for members, positions, duals in self._limiting(solution):
            if members is self._program.columns:
                self.limiting_columns.setdefault(priority, []).append((positions, duals))
            if members is self._program.columns and spared_columns is not None:
                is_spared = np.isin(positions, spared_columns)
                positions, duals = positions[~is_spared], duals[~is_spared]
            frozen += self.freeze_limits(members, positions, duals, priority, iteration)
        return frozen

    def would_freeze(self, solution: Solution) -> list[FrozenLimit]:
        """Return what `freeze` would, and change nothing."""
        limits = []
        for members, positions, duals in self._limiting(solution):
            is_new = _can_freeze(members, positions, duals)
            limits += self._listed(members, positions[is_new], duals[is_new], iteration=1)
        return limits

    def freeze_limits(
        self, members: RowsOrColumns, positions: Ints, duals: Floats, priority: int, iteration: int
    ) -> list[FrozenLimit]:
        """Fix each of these rows or columns at the side that its dual belongs to."""
        constraints = self._constraints
        is_new = _can_freeze(members, positions, duals)
        positions, duals = positions[is_new], duals[is_new]
        values = _limiting_sides(members, positions, duals)
        self._program.set_bounds(members, positions, values, values)
        # To freeze a member at its lower side is to set its upper one, and the other way round.
        constraints.setters(members).set(positions[duals >= 0], is_lower=False, priority=priority)
        constraints.setters(members).set(positions[duals < 0], is_lower=True, priority=priority)

        if members is self._program.rows:
            for position in positions.tolist():
                if position in constraints.by_lp_row:
                    constraints.by_lp_row[position].is_frozen = True
        return self._listed(members, positions, duals, iteration)

    def _listed(self, members: RowsOrColumns, positions: Ints, duals: Floats, iteration: int) -> list[FrozenLimit]:
        """Return these limits for the analysis, without those that only measure satisfaction."""
        is_row = members is self._program.rows
        frozen = []
        for position, dual in zip(positions.tolist(), duals.tolist(), strict=True):
            if is_row or position not in self._constraints.satisfaction_columns:
                frozen.append(FrozenLimit(Limit(is_row, position, is_lower=dual >= 0), iteration, abs(dual)))
        return frozen

    def keep_objective(
        self, goal_name: str, columns: Ints, gains: Floats, optimum: float, least_size: float = 0.0
    ) -> None:
        """Remember that gains × columns must stay at its optimum. `least_size` serves where its terms may all be 0."""
        objective = _KeptObjective(goal_name, columns, gains, optimum, least_size)
        self._objectives.append(objective)
        if not self.uses_duals:
            self._add_row(objective, abs(optimum) + self._unit_size(objective))

    def restore_objectives(self, solution: Solution) -> bool:
        """Give a row to each kept objective that has slipped, and tell whether there was any.

        Raises
        ------
        RunError
            If one has slipped although it has its row.
        """
        has_new_row = False
        for objective in self._objectives:
            terms = objective.gains * solution[objective.columns]
            size = np.abs(terms).sum() + self._unit_size(objective)
            slip = objective.optimum - terms.sum()
            if objective.has_row and slip > FATAL_DRIFT * size:
                goal = objective.goal_name
                raise RunError(f'rounding has lowered the goal "{goal}"; look for extreme numbers in the model')
            if not objective.has_row and slip > ALLOWED_DRIFT * size:
                self._add_row(objective, size)
                has_new_row = True
        return has_new_row

    def _unit_size(self, objective: _KeptObjective) -> float:
        """Return the most that the objective changes when a column moves by one scaled unit."""
        scaled_gains = objective.gains * self._program.columns.scale[objective.columns]
        return float(np.abs(scaled_gains).max(initial=objective.least_size))

    def _add_row(self, objective: _KeptObjective, size: float) -> None:
        entries = objective.gains, objective.columns, [0, len(objective.columns)]
        matrix = scipy.sparse.csr_array(entries, shape=(1, self._program.columns.count))
        self._constraints.add_rows(matrix, np.array([objective.optimum - ALLOWED_DRIFT * size / 2]))
        objective.has_row = True
