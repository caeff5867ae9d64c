"""Solves a `Program` with some of its columns whole, by the branch and cut of HiGHS.

The search runs on a copy, so the program keeps the basis of its own last solve.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import highspy
import numpy as np

from hpcfit.lp.program import Program, Solution
from hpcfit.model.arrays import Floats, Ints

ROUNDING = 1e-7  # of an objective, in the units in which HiGHS sees it
_FEASIBILITY_TOLERANCE = 1e-7
_NO_COLUMNS = np.empty(0, dtype=np.int64)


class Standing(NamedTuple):
    """The minimised objective of the best solution so far, which is infinite if there is none, and a bound under it."""

    objective: float
    bound: float


@dataclass(frozen=True, kw_only=True)
class Branching:
    """One search.

    Attributes
    ----------
    whole_columns
        The columns that must be whole. Their scale must be 1.
    fixed_columns, fixed_values
        Columns that are held at given values in this search alone.
    start
        The values of all columns in a solution to start from.
    gap, time_limit_s, node_limit
        It ends once it is within this share of its bound, or at either limit.
    should_stop
        Asked now and then, with the standing. The search ends if it says so.
    """

    whole_columns: Ints
    fixed_columns: Ints = field(default_factory=lambda: _NO_COLUMNS)
    fixed_values: Floats = field(default_factory=lambda: np.empty(0))
    start: Floats | None = None
    gap: float = 0.0
    time_limit_s: float = math.inf
    node_limit: int | None = None
    should_stop: Callable[[Standing], bool] | None = None


class BranchingResult(NamedTuple):
    """The best solution, which has no duals, and a bound under any other. "stopped" says that a limit ended it."""

    ending: Literal["finished", "infeasible", "stopped"]
    solution: Solution | None
    bound: float


def branch(program: Program, branching: Branching) -> BranchingResult:
    """Minimise the program's objective with whole columns."""
    highs = program.solver_copy()
    whole = branching.whole_columns.astype(np.int32)
    highs.changeColsIntegrality(len(whole), whole, np.full(len(whole), highspy.HighsVarType.kInteger.value, np.uint8))
    order = np.argsort(branching.fixed_columns)
    fixed, values = branching.fixed_columns[order].astype(np.int32), branching.fixed_values[order]
    highs.changeColsBounds(len(fixed), fixed, values, values)
    _set_limits(highs, branching)
    if branching.start is not None:
        start = highspy.HighsSolution()
        start.col_value = branching.start / program.columns.scale
        highs.setSolution(start)
    if branching.should_stop:
        highs.cbMipInterrupt.subscribe(_asker(branching.should_stop, program.objective_scale))

    start_s = time.perf_counter()
    highs.run()
    if highs.getModelStatus() == highspy.HighsModelStatus.kSolveError:
        # The solution of the presolved problem can miss the tolerance once it is carried back.
        highs.clearSolver()
        highs.setOptionValue("presolve", "off")
        highs.run()
    program.solver_s += time.perf_counter() - start_s
    return _result(program, highs, has_whole_columns=len(whole) > 0)


def _set_limits(highs: Any, branching: Branching) -> None:
    highs.setOptionValue("mip_rel_gap", branching.gap)
    highs.setOptionValue("mip_abs_gap", ROUNDING)
    highs.setOptionValue("mip_feasibility_tolerance", _FEASIBILITY_TOLERANCE)
    highs.setOptionValue("time_limit", max(branching.time_limit_s, 1e-3))
    if branching.node_limit is not None:
        highs.setOptionValue("mip_max_nodes", branching.node_limit)


def _asker(should_stop: Callable[[Standing], bool], objective_scale: float) -> Callable[[Any], None]:
    def ask(event: Any) -> None:
        state = event.data_out
        if should_stop(Standing(state.mip_primal_bound * objective_scale, state.mip_dual_bound * objective_scale)):
            event.interrupt()

    return ask


def _result(program: Program, highs: Any, has_whole_columns: bool) -> BranchingResult:
    statuses = highspy.HighsModelStatus
    status, info = highs.getModelStatus(), highs.getInfo()
    if status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible):
        return BranchingResult("infeasible", None, math.inf)
    solution = None
    if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible.value:
        scaled = highs.getSolution()
        solution = Solution(
            status="optimal",
            objective=info.objective_function_value * program.objective_scale,
            column_values=np.array(scaled.col_value) * program.columns.scale,
            reduced_costs=np.empty(0),
            row_values=np.array(scaled.row_value) * program.rows.scale,
            row_duals=np.empty(0),
        )
    is_finished = status == statuses.kOptimal and solution is not None
    bound = -math.inf
    if has_whole_columns:
        bound = info.mip_dual_bound * program.objective_scale
    elif is_finished:
        bound = info.objective_function_value * program.objective_scale
    return BranchingResult("finished" if is_finished else "stopped", solution, bound)
