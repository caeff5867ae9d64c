"""Preemptive goal programming with whole units.

Statement. RiverWare solves every goal but the last with its integers relaxed. That is quick, and right whenever a whole
schedule keeps all that the relaxed goals froze, since no whole schedule can do better for them. But there may be none.
So a relaxed goal that is not fully met gives up half the gap, and these are tried in turn until one gives a schedule:

1. The goals before the first objective are relaxed.
2. The goals before the first that its relaxation does not meet are relaxed.
3. No goal is relaxed. Each solve then starts from the whole solution of the one before, so only a hard goal can fail.

Source: RiverWare's optimization manual, "Mixed Integer Programming". Steps 2 and 3 are hpcfit's own.
"""

from collections.abc import Callable, Sequence

import numpy as np

from hpcfit.lp.program import Solution
from hpcfit.river.commitment.integer_solver import IntegerSolver, NoWholeSolutionError
from hpcfit.river.commitment.ordered_maximin import OrderedMaximin
from hpcfit.river.goal import Goal
from hpcfit.river.goals.outcome import GoalOutcome, NoSolutionError
from hpcfit.river.goals.priorities import GoalProgram
from hpcfit.river.goals.soft_rows import open_soft_rows

_OBJECTIVES = ("maximize", "minimize")
# In scaled units, so that no start is made for nothing, and none is shunned at the cost of spill
_START_AS_SPILL = 0.01


class IntegerGoalProgram(GoalProgram):
    """Takes goals one by one, and gives a schedule with whole units that keeps them all."""

    solver: IntegerSolver

    def solve(self, goals: Sequence[Goal], relaxed_count: int) -> Solution:
        """Solve the first goals relaxed, and the rest with whole units.

        Raises
        ------
        NoSolutionError, NoWholeSolutionError, UnmeasurableError
            If a goal cannot be solved. Its outcome is then the last one.
        """
        solver = self.solver
        for priority, goal in enumerate(goals):
            solver.is_relaxed = priority < relaxed_count
            solver.subject = f"priority {priority}, {goal.name}"
            solver.time_share = 1 / max(sum(later.kind != "hard" for later in goals[priority:]), 1)
            solver.gives_up_soon = relaxed_count > 0
            self.add(goal)
            if goal.kind == "hard" and not solver.is_relaxed and (goal.statements or priority == 0):
                solver.maximize(np.empty(0, dtype=np.int64), np.empty(0))
        solver.is_relaxed = False
        if solver.best is None or not any(goal.kind in _OBJECTIVES for goal in goals) or solver.is_small:
            self._tidy()
        assert solver.best is not None
        return solver.best

    def solve_relaxed(self, goals: Sequence[Goal]) -> Solution:
        """Solve all the goals with no unit whole."""
        for goal in goals:
            self.add(goal)
        if not any(outcome.solves for outcome in self.outcomes):
            self._tidy()
        return self.solver.freezer.relaxed

    def _satisfy(self, outcome: GoalOutcome) -> None:
        if outcome.goal.satisfy == "summation":
            super()._satisfy(outcome)
            return
        rows = open_soft_rows(self.solver, outcome)
        if len(rows):
            OrderedMaximin(self.solver, rows, outcome).solve()
        solved = outcome.satisfaction[~outcome.omitted]
        outcome.score = float(solved.min()) if len(solved) else 0.0

    def _tidy(self) -> None:
        """Among the schedules that keep every goal, take one with little spill and few starts."""
        solver, lp = self.solver, self.solver.lp
        columns, costs = [], []
        for (_, slot), slot_columns in lp.columns.items():
            if slot in ("spill", "startup", "on"):
                weight = {"spill": 1.0, "startup": _START_AS_SPILL, "on": _START_AS_SPILL / 10}[slot]
                columns.append(slot_columns[1:])
                costs.append(weight / lp.program.columns.scale[slot_columns[1:]])
        solver.priority = len(self.outcomes)
        solver.subject = "the choice among equal schedules"
        solver.is_content_soon = True
        solver.maximize(np.concatenate(columns), -np.concatenate(costs))


def solve_with_whole_units(make_program: Callable[[], IntegerGoalProgram], goals: Sequence[Goal]) -> IntegerGoalProgram:
    """Solve the goals with as many of the first relaxed as can be, and return the program that succeeded.

    Raises
    ------
    NoSolutionError, NoWholeSolutionError, UnmeasurableError
        If a goal cannot be solved although none is relaxed. It is the last outcome of the last program made.
    """
    relaxed_count = next((priority for priority, goal in enumerate(goals) if goal.kind in _OBJECTIVES), len(goals))
    while True:
        program = make_program()
        try:
            program.solve(goals, relaxed_count)
        except (NoSolutionError, NoWholeSolutionError):
            if relaxed_count == 0 or program.solver.clock.left_s <= 0:
                raise
            unmet = (outcome.priority for outcome in program.outcomes if np.any(outcome.satisfaction < 1))
            first_unmet = next(unmet, relaxed_count)
            relaxed_count = first_unmet if first_unmet < relaxed_count else 0
        else:
            return program
