"""Preemptive goal programming: each goal in turn, on what the goals before it have left free.

Statement. There is one LP, which starts as the physics of the river. Goals are taken in order of priority:

- A hard goal adds its rows, and solves nothing.
- An objective is maximised or minimised.
- A soft goal adds its rows with room to fall short (`soft_rows`), and the shortage is made least (`maximin` or
  `summation`).

After each solve the goal is frozen (`freezing`), so that no later goal can take anything from it. The result is the
lexicographic optimum of all the goals.

Source: Eschenbach, Magee, Zagona, Goranflo and Shane (2001), and RiverWare's optimization manual.
"""

import numpy as np

from hpcfit.lp.indices import Grid
from hpcfit.lp.program import Solution
from hpcfit.model.arrays import Floats, Ints
from hpcfit.river.goal import Goal
from hpcfit.river.goals.constraints import GoalConstraint, normalise
from hpcfit.river.goals.maximin import Maximin
from hpcfit.river.goals.outcome import GoalOutcome, NoSolutionError, UnkeptRow
from hpcfit.river.goals.soft_rows import SoftRows, open_soft_rows
from hpcfit.river.goals.solver import GoalSolver
from hpcfit.river.goals.summation import solve_summation, total_reward
from hpcfit.river.network import Lookup
from hpcfit.river.slots import scheduled_slot

_NO_COLUMNS = np.empty(0, dtype=np.int64)
_WASTED_FLOWS = ("spill", "unregulated_spill")


class GoalProgram:
    """Takes goals one by one, and then gives a schedule that keeps them all."""

    def __init__(self, solver: GoalSolver) -> None:
        self.solver = solver
        self.outcomes: list[GoalOutcome] = []
        self._summations: list[tuple[GoalOutcome, SoftRows]] = []

    def add(self, goal: Goal) -> None:
        """Solve and freeze the next goal.

        Raises
        ------
        NoSolutionError, UnmeasurableError
            If the goal cannot be solved. Its outcome is then the last one.
        """
        goal = goal.with_values(self._values_reached())
        outcome = GoalOutcome(goal, priority=len(self.outcomes))
        self.outcomes.append(outcome)
        self.solver.priority = outcome.priority
        if not goal.statements:  # its series were blank, or its conditions false, in every step
            outcome.score = 0.0 if goal.satisfy == "summation" or goal.kind != "soft" else 1.0
        elif goal.kind == "hard":
            self._add_hard_rows(outcome)
        elif goal.kind == "soft":
            self._satisfy(outcome)
        else:
            self._optimize(outcome)

    def _values_reached(self) -> dict[str, float]:
        """Return the value of each goal so far, by its name."""
        return {outcome.goal.name: outcome.score for outcome in self.outcomes if outcome.score is not None}

    def _add_hard_rows(self, outcome: GoalOutcome) -> None:
        self.solver.is_known_feasible = False
        outcome.rows = self.solver.expand(outcome.goal)
        rows = normalise(outcome.rows.matrix, outcome.rows.bounds)
        lp_rows = self.solver.constraints.add_rows(rows.matrix, rows.bounds)
        for index, source in enumerate(outcome.goal.row_sources):
            constraint = GoalConstraint(
                lp_row=int(lp_rows[index]),
                level=rows.bounds[index],
                priority=outcome.priority,
                source=source,
                unit=1 / rows.divisors[index],
            )
            self.solver.constraints.record(rows.keys[index], constraint)

    def _optimize(self, outcome: GoalOutcome) -> None:
        goal, freezer = outcome.goal, self.solver.freezer
        rows = outcome.rows = self.solver.expand(goal, may_substitute=False)
        all_gains = rows.matrix.sum(axis=0)
        columns = np.flatnonzero(all_gains)
        gains = all_gains[columns]
        solution = self.solver.maximize(columns, gains)
        optimum = float(gains @ solution[columns])

        reached = optimum - rows.bounds.sum()
        outcome.score = (reached if goal.kind == "maximize" else -reached) + 0.0  # adding 0.0 turns −0.0 into 0.0
        outcome.solves = 1
        outcome.obstacles = freezer.obstacles(solution)
        if goal.freezes:
            outcome.frozen = freezer.freeze(solution, outcome.priority, iteration=1)
            freezer.keep_objective(goal.name, columns, gains, optimum)
        else:
            outcome.own_solution = solution
            outcome.would_freeze = freezer.would_freeze(solution)

    def _satisfy(self, outcome: GoalOutcome) -> None:
        goal = outcome.goal
        rows = open_soft_rows(self.solver, outcome)
        if not goal.freezes:
            for lp_row, source, unit in zip(rows.lp_rows.tolist(), rows.sources, rows.units.tolist(), strict=True):
                outcome.unkept_rows[lp_row] = UnkeptRow(source, unit)
        if goal.satisfy == "summation":
            if len(rows):
                solve_summation(rows, outcome)
                if goal.freezes:
                    self._summations.append((outcome, rows))
            outcome.score = total_reward(goal, outcome.satisfaction)
        else:
            if len(rows):
                Maximin(rows, outcome).solve()
            solved = outcome.satisfaction[~outcome.omitted]
            outcome.score = float(solved.min()) if len(solved) else 0.0

    def finish(self, reference: Lookup | None) -> Solution:
        """Return a solution that keeps every goal, with storages near the reference's if there is one.

        Among the solutions with those storages, it wastes least.
        """
        solver, program = self.solver, self.solver.program
        solver.priority = len(self.outcomes)
        solver.is_same_in_every_round = False
        distances = self._add_distances(reference) if reference else _NO_COLUMNS
        solution = solver.maximize(distances, -np.ones(len(distances)))
        storage_columns = [columns for (_, slot), columns in solver.lp.columns.items() if slot == "storage"]
        storages = np.concatenate([_NO_COLUMNS, *storage_columns])
        lower = program.columns.lower[storages]
        upper = program.columns.upper[storages]
        program.set_bounds(program.columns, storages, solution[storages], solution[storages])

        columns, gains = self._tidying_objective()
        try:
            solution = solver.maximize(columns, gains, is_trial=True)
        except NoSolutionError:  # only rounding can do this, and other storages are as good for every goal
            program.set_bounds(program.columns, storages, lower, upper)
            solution = solver.maximize(columns, gains)
        for outcome, rows in self._summations:  # later goals may have traded their rows against one another
            outcome.satisfaction[rows.positions] = rows.satisfaction_in(solution)
        return solution

    def _add_distances(self, reference: Lookup) -> Ints:
        """Add columns for the amounts by which each storage lies above and below the reference's."""
        lp, program = self.solver.lp, self.solver.program
        distances = [_NO_COLUMNS]
        for (name, slot), columns in lp.columns.items():
            if slot != "storage":
                continue
            grid = Grid([name], lp.step_names)
            reference_hm3 = reference((name, slot))[1:]
            (rows,) = program.rows.add("storage against the last replay", grid, reference_hm3, reference_hm3)
            program.add_terms(rows, columns[1:])
            for quantity, sign in (("storage_above", -1.0), ("storage_below", 1.0)):
                (distance,) = program.columns.add(quantity, grid, scale=program.columns.scale[columns[1]])
                program.add_terms(rows, distance, sign)
                distances.append(distance)
        return np.concatenate(distances)

    def _tidying_objective(self) -> tuple[Ints, Floats]:
        """Spill little, and push each curve's column against its curve, which no goal may have given it cause to do."""
        lp = self.solver.lp
        columns, signs = [_NO_COLUMNS], [np.empty(0)]
        for (_, side), curve_columns in lp.curve_columns.items():
            columns.append(curve_columns[1:])
            signs.append(np.full(len(columns[-1]), 1.0 if side == "under" else -1.0))
        for (_, slot), flow_columns in lp.columns.items():
            if scheduled_slot(slot) in _WASTED_FLOWS:
                columns.append(flow_columns[1:])
                signs.append(np.full(len(columns[-1]), -1.0))
        all_columns = np.concatenate(columns)
        return all_columns, np.concatenate(signs) / lp.program.columns.scale[all_columns]
