"""Maximises one objective with whole units.

Statement. The LP with its integers relaxed gives a bound. These steps are then tried in turn, until the best solution
is within the gap of the best bound:

1. The integers of the last solution are kept, and the LP is solved for the rest.
2. The relaxation is rounded by a dive (`lp.diving`), and a few steps around what stays fractional are searched.
3. All steps are searched: at once, or in a rolling window (`rolling`).

Source: hpcfit's own order of well-known steps.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import scipy.ndimage

from hpcfit.lp.branching import ROUNDING, Branching, BranchingResult, Standing, branch
from hpcfit.lp.diving import WHOLE, dive
from hpcfit.lp.program import Solution
from hpcfit.model.arrays import Bools, Floats, Ints
from hpcfit.river.commitment.clock import SearchClock, relative_gap
from hpcfit.river.commitment.rolling import roll
from hpcfit.river.commitment.settings import IntegerSettings
from hpcfit.river.formulation import RiverLp
from hpcfit.river.goals.freezing import Freezer
from hpcfit.river.goals.outcome import NoSolutionError
from hpcfit.river.goals.solver import GoalSolver
from hpcfit.river.goals.warm_start import SolveHistory

INTEGER_SLACK = 2e-7  # of an objective's size; a search holds its rows less tightly than an LP does
_LOSS_OF_A_BATCH = 5e-4  # of the objective, in a dive
_EXACTLY_WHOLE = 1e-9
_NEAR_STEPS = 3
_MOST_LEFT_FRACTIONAL = 0.1  # of the integers; a dive that leaves more has failed
_NEIGHBOURHOOD_NODES = 200
_FEW_INTEGERS = 200  # with no more, the full search is as quick as a neighbourhood


class NoWholeSolutionError(Exception):
    """The relaxed LP has a solution, but none with whole units was found. `is_proven` tells that there is none."""

    def __init__(self, is_proven: bool) -> None:
        super().__init__()
        self.is_proven = is_proven


class _IntegerFreezer(Freezer):
    """Keeps each goal by a row with some slack, and reads what stands in its way from the duals of its relaxation."""

    relaxed: Solution
    priority = 0
    slack = 0.0

    def keep_objective(
        self, goal_name: str, columns: Ints, gains: Floats, optimum: float, least_size: float = 0.0
    ) -> None:
        super().keep_objective(goal_name, columns, gains, optimum - self.slack, least_size)
        rows = self._program.rows
        self._constraints.setters(rows).set(rows.count - 1, is_lower=True, priority=self.priority)

    def obstacles(self, solution: Solution, own_rows: Ints | None = None) -> set[int]:
        return Freezer(self._constraints, uses_duals=True).obstacles(self.relaxed, own_rows)


class IntegerSolver(GoalSolver):
    """A goal solver whose integers are whole, unless it is told to relax them.

    Attributes
    ----------
    is_relaxed
        Whether the solves to come are relaxed. Such a solve gives up half the gap, to leave room for whole units.
    best
        The last whole solution.
    standings
        By priority, how each of its solves ended.
    subject, time_share
        For the solves to come: what to call them, and the share of the time left that each may take.
    gives_up_soon
        Whether a solve of a large problem ends if its dive finds nothing.
    is_content_soon
        Whether a solve of a large problem ends as soon as it has any solution.
    ran_out_of_time
        Whether time has ended any solve.
    """

    freezer: _IntegerFreezer

    def __init__(
        self,
        lp: RiverLp,
        on_solve: Callable[[], None],
        history: SolveHistory,
        settings: IntegerSettings,
        clock: SearchClock,
    ) -> None:
        super().__init__(lp, on_solve, history, uses_duals=False)
        self.is_same_in_every_round = False
        self.freezer = _IntegerFreezer(self.constraints, uses_duals=False)
        self.is_relaxed = True
        self.best: Solution | None = None
        self.standings: dict[int, list[Standing]] = {}
        self.subject = ""
        self.time_share = 1.0
        self.gives_up_soon = False
        self.is_content_soon = False
        self.ran_out_of_time = False
        self.clock = clock
        self._settings = settings
        keys = [key for key, decision in lp.network.decisions.items() if decision.is_integer]
        self._integers = np.array([lp.columns[key][1:] for key in keys]).T  # by step, then decision
        self._owners = np.array([name for name, _ in keys])
        is_on = np.array([slot == "on" for _, slot in keys])
        self._tiers = [self._integers[:, is_on].ravel(), self._integers[:, ~is_on].ravel()]
        self._offset = 0.0
        self._deadline_s = math.inf

    @property
    def is_small(self) -> bool:
        """Whether there are so few integers that any search is quick."""
        return self._integers.size <= _FEW_INTEGERS

    def maximize(self, columns: Ints, gains: Floats, is_trial: bool = False, offset: float = 0.0) -> Solution:
        """Maximise gains × columns. The gap is a share of that plus the offset.

        Raises
        ------
        NoSolutionError, NoWholeSolutionError
            If the relaxed LP has no solution, or none with whole units is found.
        """
        self._offset = offset
        program = self.program
        program.clear_costs()
        program.add_costs(columns, -gains)
        self._deadline_s = self.clock.elapsed_s + self.time_share * self.clock.spare_s
        relaxed = self._solve(is_trial)
        if relaxed.status != "optimal":
            raise NoSolutionError(relaxed.status)

        self.freezer.relaxed, self.freezer.priority = relaxed, self.priority
        self.is_known_feasible = True
        self._on_solve()
        size = abs(offset - relaxed.objective)
        if self.is_relaxed:
            is_fully_met = np.all(relaxed[columns] >= program.columns.upper[columns] - WHOLE)
            self.freezer.slack = size * (INTEGER_SLACK if is_fully_met else max(self._settings.gap / 2, INTEGER_SLACK))
            given_up = 0.0 if is_fully_met else size * self._settings.gap / 2
            self._note(Standing(relaxed.objective + given_up, relaxed.objective))
            return relaxed

        result = self._search(relaxed)
        self.ran_out_of_time |= self._time_left_s(has_solution=True) <= 0
        if result.solution is None:
            raise NoWholeSolutionError(is_proven=result.ending == "infeasible")
        self.best = self._made_whole(result.solution)
        self.freezer.slack = INTEGER_SLACK * abs(offset - self.best.objective)
        self._note(Standing(self.best.objective, self.best.objective if self._is_rounding(result) else result.bound))
        return self.best

    def _with_offset(self, standing: Standing) -> Standing:
        return Standing(standing.objective - self._offset, standing.bound - self._offset)

    def _note(self, standing: Standing) -> None:
        self.standings.setdefault(self.priority, []).append(self._with_offset(standing))

    def _neighbourhoods(self, is_fractional: Bools) -> Iterator[Bools]:
        """Yield ever wider choices of integers to search, around those that the relaxation leaves fractional."""
        is_of_same_owner = self._owners[:, np.newaxis] == self._owners
        of_fractional_owner = is_fractional @ is_of_same_owner
        yield of_fractional_owner
        yield scipy.ndimage.maximum_filter1d(of_fractional_owner, 2 * _NEAR_STEPS + 1, axis=0)

    def _is_fractional(self, values: Floats, tolerance: float = WHOLE) -> Bools:
        return np.asarray(np.abs(values[self._integers] - np.round(values[self._integers])) > tolerance)

    def _made_whole(self, solution: Solution) -> Solution:
        """Take from a solution what it gained by integers that are only nearly whole. No later goal could keep that."""
        is_fractional = self._is_fractional(solution.column_values, _EXACTLY_WHOLE)
        if not is_fractional.any():
            return solution
        return self._solve_with(solution.column_values, np.zeros_like(is_fractional)) or solution

    def _round_off(self, relaxed: Solution, so_far: BranchingResult) -> BranchingResult:
        """Dive from the relaxation, and search around what stays fractional."""
        has_solution = so_far.solution is not None
        allowed_loss = (
            _LOSS_OF_A_BATCH * abs(self._offset - relaxed.objective) + ROUNDING * self.program.objective_scale
        )
        values = dive(self.program, relaxed, self._tiers, allowed_loss, lambda: self._time_left_s(has_solution) <= 0)
        is_fractional = self._is_fractional(values)
        if is_fractional.mean() > _MOST_LEFT_FRACTIONAL:
            return so_far
        for is_open in self._neighbourhoods(is_fractional):
            found = self._solve_with(values, is_open, so_far)
            if found is not None or self._is_done(so_far):
                return _with_better(so_far, found)
        return so_far

    def _search(self, relaxed: Solution) -> BranchingResult:
        is_fractional = self._is_fractional(relaxed.column_values, _EXACTLY_WHOLE)
        if not is_fractional.any():
            return BranchingResult("finished", relaxed, relaxed.objective)

        result = BranchingResult("stopped", None, relaxed.objective)
        if self.best is not None:
            result = _with_better(result, self._solve_with(self.best.column_values, np.zeros_like(is_fractional)))
        is_rolling = self._settings.window_steps is not None and self._settings.window_steps < len(self._integers)
        if not (self.is_small or is_rolling or self._is_done(result)):
            result = self._round_off(relaxed, result)
            if result.solution is None and self.gives_up_soon:
                return result
        if self._is_done(result):
            return result

        if is_rolling:
            found = self._roll(result)
            return _with_better(result._replace(ending=found.ending), found.solution)
        found = branch(self.program, self._branching(self._integers.ravel(), result))
        return _with_better(found._replace(bound=max(found.bound, result.bound)), result.solution)

    def _is_rounding(self, result: BranchingResult) -> bool:
        assert result.solution is not None
        return result.solution.objective - result.bound <= ROUNDING * self.program.objective_scale

    def _is_done(self, result: BranchingResult) -> bool:
        """Tell whether the gap is reached, or the time for this solve is up."""
        if self._time_left_s(result.solution is not None) <= 0:
            return True
        if result.solution is None:
            return False
        return self._is_near_enough(Standing(result.solution.objective, result.bound)) or self._is_rounding(result)

    def _is_near_enough(self, standing: Standing) -> bool:
        if self.is_content_soon and not self.is_small:
            return math.isfinite(standing.objective)
        return relative_gap(self._with_offset(standing)) <= self._settings.gap

    def _time_left_s(self, has_solution: bool) -> float:
        deadline_s = self._deadline_s if has_solution else math.inf
        return min(self.clock.left_s, deadline_s - self.clock.elapsed_s)

    def _branching(self, whole_columns: Ints, so_far: BranchingResult, is_partial: bool = False) -> Branching:
        """Describe a search. One that is partial leaves out some solutions, so its own bound proves nothing."""
        known_objective = math.inf if so_far.solution is None else so_far.solution.objective

        def should_stop(standing: Standing) -> bool:
            bound = so_far.bound if is_partial else max(standing.bound, so_far.bound)
            overall = Standing(min(standing.objective, known_objective), bound)
            self.clock.show(self.subject, self._with_offset(overall))
            is_out_of_time = self._time_left_s(has_solution=math.isfinite(overall.objective)) <= 0
            return is_out_of_time or self._is_near_enough(overall)

        return Branching(
            whole_columns=whole_columns,
            start=None if so_far.solution is None or is_partial else so_far.solution.column_values,
            gap=self._settings.gap / 4 if is_partial or self._offset else self._settings.gap,
            time_limit_s=self._time_left_s(so_far.solution is not None),
            should_stop=should_stop,
        )

    def _solve_with(self, values: Floats, is_open: Bools, so_far: BranchingResult | None = None) -> Solution | None:
        """Search the open integers, with all others as in `values`."""
        fixed = self._integers[~is_open].ravel()
        branching = Branching(whole_columns=self._integers[is_open].ravel())
        if so_far is not None:
            branching = self._branching(branching.whole_columns, so_far, is_partial=True)
            branching = replace(branching, node_limit=_NEIGHBOURHOOD_NODES)
        return branch(
            self.program, replace(branching, fixed_columns=fixed, fixed_values=np.round(values[fixed]))
        ).solution

    def _roll(self, so_far: BranchingResult) -> BranchingResult:
        def search_window(window: Branching, first_step: int) -> BranchingResult:
            subject = f"{self.subject}, step {first_step} of {len(self._integers)}"
            self.clock.show(subject, Standing(math.inf, so_far.bound))
            time_limit_s = self._time_left_s(has_solution=so_far.solution is not None)
            limited = replace(window, time_limit_s=time_limit_s, should_stop=lambda _: self.clock.left_s <= 0)
            return branch(self.program, limited)

        return roll(self._integers, self._settings, search_window)


def _with_better(result: BranchingResult, other: Solution | None) -> BranchingResult:
    if other is None or (result.solution is not None and result.solution.objective <= other.objective):
        return result
    return BranchingResult("stopped", other, result.bound if result.ending != "infeasible" else other.objective)
