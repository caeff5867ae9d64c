"""Solves the LP of a system over its horizon: in one piece, or in a window of stages that rolls along it.

Statement. A rolling horizon solves the next N stages, with the rest of the horizon in long periods to give the water
that is left its value (`tail`). The next window solves the second half again, but at most three stages.
Each stage has the values and the duals of the window that decided it.
"""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfit.hydrothermal.cost_lp import CostLp
from hpcfit.hydrothermal.staircase import staircase_of
from hpcfit.hydrothermal.tail import Window, with_tail, without_tail
from hpcfit.lp.diagnosis import explain_limits
from hpcfit.lp.matrix_lp import MatrixLp
from hpcfit.lp.program import BASIC, NONBASIC, Program, Solution, Statuses
from hpcfit.lp.schedule import ScheduleOptions
from hpcfit.model.arrays import Floats, Ints
from hpcfit.model.faults import stage_list
from hpcfit.parallel.team import StopRequestedError

_log = logging.getLogger(__name__)

_MOST_OVERLAP = 3  # stages
_LARGE_ROW_COUNT = 50_000  # such an LP takes about a minute
_WATCHED_ROW_COUNT = 15_000  # a smaller one is solved within seconds, and is quicker if it is left alone
_LINE_INTERVAL_S = 10.0
# Devex pricing on the unscaled LP takes about half the time of HiGHS's defaults on real decks.
_HIGHS_OPTIONS = {"simplex_dual_edge_weight_strategy": 1, "simplex_scale_strategy": 0}


class NoOptimumError(Exception):
    """The LP is infeasible or unbounded. The message says which, and why."""


class Solved(NamedTuple):
    """A solution for the stages of the horizon, with 0 in any after it, and the basis that each stage ended with.

    `unvalued_stage_ids` are the last stages of any windows that had to do without a tail.
    """

    solution: Solution
    statuses: Statuses
    unvalued_stage_ids: list[int]


@dataclass(frozen=True, eq=False)
class _SolvedWindow:
    window: Window
    program: Program
    solution: Solution


class Horizon:
    """Solves one system's LP, with any bounds. No solve leaves anything behind for the next."""

    def __init__(self, lp: CostLp, options: ScheduleOptions) -> None:
        self.lp = lp
        self.stairs = staircase_of(lp, lp.program.as_matrix())
        self._options = options
        self.window_length = min(options.lookahead or lp.stage_count, lp.stage_count)

    @property
    def is_rolling(self) -> bool:
        """Whether the horizon takes more than one window."""
        return self.window_length < self.stairs.stage_count

    @property
    def size(self) -> dict[str, int]:
        """The rows and the columns of the stages that are solved."""
        end = self.stairs.stage_count
        return {"rows": len(self.stairs.rows_in(0, end)), "columns": len(self.stairs.columns_in(0, end))}

    def announce_if_large(self) -> None:
        """Say how large an LP is that will take long, and what makes it smaller."""
        row_count = len(self.stairs.rows_in(0, self.window_length))
        if row_count > _LARGE_ROW_COUNT:
            _log.info(
                "The LP of %d stages has %s rows, and its time grows much faster than that. "
                "--lookahead 4 solves a few stages at a time, and --stages N only the first N.",
                self.window_length,
                f"{row_count:,}",
            )

    def solve(self, whole: MatrixLp, start: Statuses | None = None) -> Solved:
        """Solve the LP with these bounds, from a basis if there is one.

        Raises
        ------
        NoOptimumError
            If a window has no optimum.
        """
        stairs = self.stairs
        column_count, row_count = len(whole.costs), len(whole.row_lower)
        values, reduced_costs, duals = np.zeros(column_count), np.zeros(column_count), np.zeros(row_count)
        statuses = Statuses(np.full(column_count, NONBASIC), np.full(row_count, BASIC))
        unvalued_stage_ids = []
        first = 0
        while first < stairs.stage_count:
            end = min(first + self.window_length, stairs.stage_count)
            hint = statuses if start is None and first > 0 else start  # else from where the last window ended
            solved = self._solve_window(whole, first, end, values, hint)
            kept_end = end if end == stairs.stage_count else end - min(self.window_length // 2, _MOST_OVERLAP)

            window, own = solved.window, solved.program.statuses()
            columns, rows = stairs.columns_in(first, kept_end), stairs.rows_in(first, kept_end)
            values[columns] = solved.solution[window.columns[columns]]
            reduced_costs[columns] = solved.solution.reduced_costs[window.columns[columns]]
            duals[rows] = solved.solution.duals(window.rows[rows])
            statuses.columns[window.columns >= 0] = own.columns[window.columns[window.columns >= 0]]
            statuses.rows[window.rows >= 0] = own.rows[window.rows[window.rows >= 0]]
            if end < stairs.stage_count and not window.has_tail:
                unvalued_stage_ids.append(int(self.lp.calendar.stage_ids[end - 1]))
            first = kept_end
            if self.is_rolling:
                self._options.executor.progress.advance(first, stairs.stage_count)
        cost = math.fsum((whole.costs * values).tolist())
        return Solved(
            Solution("optimal", cost, values, reduced_costs, whole.matrix @ values, duals), statuses, unvalued_stage_ids
        )

    def _solve_window(
        self, whole: MatrixLp, first: int, end: int, decided: Floats, start: Statuses | None
    ) -> _SolvedWindow:
        if end < self.stairs.stage_count:
            solved = self._run(with_tail(whole, self.stairs, first, end, decided), start)
            if solved.solution.status == "optimal":
                return solved
        solved = self._run(without_tail(whole, self.stairs, first, end, decided), start)
        if solved.solution.status != "optimal":
            raise NoOptimumError(self._explain(solved, first, end))
        return solved

    def _run(self, window: Window, start: Statuses | None) -> _SolvedWindow:
        program = Program.of(window.lp)
        program.set_options(**_HIGHS_OPTIONS)
        if start is not None:
            columns = _statuses_in_window(start.columns, window.columns, program.columns.count, NONBASIC)
            program.start_from(
                Statuses(columns, _statuses_in_window(start.rows, window.rows, program.rows.count, BASIC))
            )
        self._stop_if_asked()
        if program.rows.count > _WATCHED_ROW_COUNT:
            program.watch(self._watcher(program.rows.count))
        return _SolvedWindow(window, program, program.solve())

    def _stop_if_asked(self) -> None:
        if self._options.should_stop and self._options.should_stop():
            raise StopRequestedError("a request")

    def _watcher(self, row_count: int) -> Callable[[int], None]:
        start_s = last_line_s = time.monotonic()

        def watch(iteration_count: int) -> None:
            nonlocal last_line_s
            self._stop_if_asked()
            if time.monotonic() - last_line_s > _LINE_INTERVAL_S:
                last_line_s = time.monotonic()
                elapsed_s = last_line_s - start_s
                _log.info(
                    "HiGHS: %s iterations on %s rows, after %.0f s", f"{iteration_count:,}", f"{row_count:,}", elapsed_s
                )

        return watch

    def _explain(self, solved: _SolvedWindow, first: int, end: int) -> str:
        where = ""
        if self.is_rolling:
            where = f" in {stage_list(self.lp.calendar.stage_ids[first:end].tolist())}"
            if first:
                where += ", after what was decided before (a longer --lookahead may help)"
        if solved.solution.status != "infeasible":
            return f"the dispatch is {solved.solution.status}{where}"
        rows, columns = self.stairs.rows_in(first, end), self.stairs.columns_in(first, end)
        limits = [
            limit._replace(position=int((rows if limit.is_row else columns)[limit.position]))
            for limit in sorted(solved.program.conflict(), key=lambda limit: limit.is_row)  # bounds before planes
        ]
        return f"the dispatch is infeasible{where}; {explain_limits(self.lp.program, limits)}"


@dataclass(frozen=True, eq=False)
class SavableLp:
    """The LP of all the stages of a horizon, with the given bounds."""

    horizon: Horizon
    whole: MatrixLp

    def as_text(self, suffix: str) -> bytes:
        """Return it as `Program.as_text` does."""
        stairs, program = self.horizon.stairs, self.horizon.lp.program
        rows, columns = stairs.rows_in(0, stairs.stage_count), stairs.columns_in(0, stairs.stage_count)
        part = Program.of(self.whole.part(rows, columns, np.zeros(program.columns.count)))
        return part.as_text(suffix, labels=(map(program.columns.label, columns), map(program.rows.label, rows)))


def _statuses_in_window(statuses: Ints, positions: Ints, count: int, default: int) -> Ints:
    """Give each row or column of a window the status of the last of the whole LP's that it stands for."""
    own = np.full(count, default)
    own[positions[positions >= 0]] = statuses[positions >= 0]
    return own
