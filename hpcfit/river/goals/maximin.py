"""Maximin: the soft rows of a goal share a shortage evenly.

Statement. All rows take one satisfaction, which is maximised. Single Maximin stops there. Repeated Maximin then
leaves the rows that limit it at that level, and raises the others together again, until each row is limited or fully
met. The result is the lexicographic max-min of the rows' satisfactions.

The limiting rows are those with a dual. Where duals are of no help, they are found by a probe: each row is allowed to
rise a little by itself, and those that cannot are the limiting ones.

Source: RiverWare's optimization manual, on derived objectives. The probe is hpcfit's own.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcfit.lp.program import Solution
from hpcfit.model.arrays import Ints
from hpcfit.river.goals.outcome import GoalOutcome, NoSolutionError
from hpcfit.river.goals.soft_rows import FULLY_MET, SoftRows

_SAME_SATISFACTION = 1e-9
_FEW_ROWS = 4  # for no more than these, plain repeats are as quick as a probe
_PROBE_REACH = 1e-4


class _Probe(NamedTuple):
    """The rows that cannot rise, and a solution whose duals show all of them at once."""

    stuck_rows: Ints
    solution: Solution


class Maximin:
    """Raises the rows of one goal, and writes what they reach into its outcome."""

    def __init__(self, rows: SoftRows, outcome: GoalOutcome) -> None:
        self._rows = rows
        self._outcome = outcome
        self._solver = rows.solver
        self._program = rows.solver.program
        self._least_level = float(rows.least_satisfaction.min())
        self._shared = self._add_shared_column(np.arange(len(rows)), self._least_level, 1.0)
        self._probe_columns: Ints | None = None

    def solve(self) -> None:
        """Raise the shared satisfaction, level by level, until no row is left open."""
        rows, outcome, goal = self._rows, self._outcome, self._outcome.goal
        open_rows = np.arange(len(rows))
        level = -math.inf
        while len(open_rows):
            solution = self._solver.maximize(self._shared, np.ones(1))
            outcome.solves += 1
            level_before = level
            level = min(max(self._least_level, float(solution[self._shared][0])), 1.0)

            if not goal.freezes:
                outcome.own_solution = solution
            if level >= FULLY_MET:
                level = 1.0
            has_risen = level - level_before >= _SAME_SATISFACTION
            finished = self._finished_rows(open_rows, solution, level, has_risen)

            outcome.satisfaction[rows.positions[finished]] = max(level, 0.0)
            if goal.freezes:
                rows.raise_bounds(finished, level)
                rows.record(finished, level)
            else:
                rows.raise_bounds(finished, rows.least_satisfaction[finished])
            open_rows = np.setdiff1d(open_rows, finished, assume_unique=True)
            if len(open_rows):
                self._program.remove_terms(rows.lp_rows[finished], int(self._shared[0]))
        self._program.set_bounds(self._program.columns, self._shared, 0.0, 0.0)

    def _finished_rows(self, open_rows: Ints, solution: Solution, level: float, has_risen: bool) -> Ints:
        """Return the open rows that stay at this level, and freeze what holds them there."""
        goal, freezer = self._outcome.goal, self._solver.freezer
        is_repeated = goal.satisfy == "repeated_maximin"
        if level == 1.0:
            return open_rows
        if not goal.freezes:
            self._outcome.would_freeze = freezer.would_freeze(solution)
            self._outcome.obstacles |= freezer.obstacles(solution, self._rows.lp_rows)
            return open_rows
        if freezer.uses_duals:
            limiting = self._freeze_by_duals(open_rows, solution, level, has_risen)
            return limiting if is_repeated else open_rows
        if not is_repeated:
            return open_rows
        probe = self._probe(open_rows, level)
        return probe.stuck_rows if probe else open_rows[:1]

    def _add_shared_column(self, chosen: Ints, lower: float, upper: float) -> Ints:
        """Add one satisfaction for all these rows, scaled midway between the steepest and the flattest."""
        rows = self._rows
        steepness = rows.span[chosen] / self._program.rows.scale[rows.lp_rows[chosen]]
        scale = 1 / math.sqrt(steepness.max()) / math.sqrt(steepness.min())
        goal_name = self._outcome.goal.name
        column = self._solver.constraints.add_satisfaction_columns(goal_name, lower, upper, np.array([scale]))
        self._program.add_terms(rows.lp_rows[chosen], column, -rows.span[chosen])
        return column

    def _freeze_by_duals(self, open_rows: Ints, solution: Solution, level: float, has_risen: bool) -> Ints:
        """Freeze what holds the satisfaction at this level, and return the open rows that are among it."""
        rows, outcome, freezer = self._rows, self._outcome, self._solver.freezer
        # Degeneracy can hide limiting rows behind zero duals, so that each solve shows just one more of them.
        if not has_risen and len(open_rows) > _FEW_ROWS:
            probe = self._probe(open_rows, level)
            if probe:
                solution = probe.solution

        outcome.obstacles |= freezer.obstacles(solution, rows.lp_rows)
        outcome.frozen += freezer.freeze(solution, outcome.priority, outcome.solves, spared_columns=self._shared)
        lp_rows = rows.lp_rows[open_rows]
        if not self._program.rows.is_fixed(lp_rows).any():
            # The duals times the spans add up to 1, so the row with the largest limits, however small its dual.
            duals = np.abs(solution.row_duals[lp_rows])
            largest = [np.argmax(duals * rows.span[open_rows])]
            outcome.frozen += freezer.freeze_limits(
                self._program.rows, lp_rows[largest], duals[largest], outcome.priority, outcome.solves
            )
        limiting = np.asarray(open_rows[self._program.rows.is_fixed(lp_rows)])

        # The frozen limits already imply this level. Were it also fixed, rounding could make the two contradict
        # each other. So a free column measures how far these rows move from the level. It must not fall below 0,
        # which is checked like any other earlier objective.
        drift = self._add_shared_column(limiting, -np.inf, np.inf)
        freezer.keep_objective(outcome.goal.name, drift, np.ones(1), 0.0, least_size=1.0)
        return limiting

    def _probe(self, open_rows: Ints, level: float) -> _Probe | None:
        """Find the rows that cannot pass this level: raise all a little, and drop those that rise, until none does."""
        program = self._program
        probes = self._probes()
        program.set_bounds(program.columns, self._shared, level, level)
        program.set_bounds(program.columns, probes[open_rows], 0.0, _PROBE_REACH)
        try:
            candidates = open_rows
            while len(candidates):
                solution = self._solver.maximize(probes[candidates], np.ones(len(candidates)), is_trial=True)
                self._outcome.solves += 1
                has_risen = solution[probes[candidates]] > _SAME_SATISFACTION
                if not has_risen.any():
                    return _Probe(candidates, solution)
                program.set_bounds(program.columns, probes[candidates[has_risen]], 0.0, 0.0)
                candidates = candidates[~has_risen]
            return None
        except NoSolutionError:  # only rounding can cause it, and the slow way still works
            return None
        finally:
            program.set_bounds(program.columns, probes[open_rows], 0.0, 0.0)
            program.set_bounds(program.columns, self._shared, self._least_level, 1.0)

    def _probes(self) -> Ints:
        """Return a satisfaction column for each row alone. Outside a probe they are fixed at 0."""
        if self._probe_columns is None:
            rows = self._rows
            self._probe_columns = self._solver.constraints.add_satisfaction_columns(
                self._outcome.goal.name, 0.0, 0.0, rows.satisfaction_scales
            )
            self._program.add_terms(rows.lp_rows, self._probe_columns, -rows.span)
        return self._probe_columns
