"""The LP of a river as a goal sees it: something to add rows to and to maximise over, without harm to earlier goals."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse

from hpcfit.lp.program import Solution
from hpcfit.lp.trust_region import confined
from hpcfit.model.arrays import Floats, Ints
from hpcfit.model.faults import RunError
from hpcfit.river.formulation import ExpandedRows, RiverLp
from hpcfit.river.goal import Goal
from hpcfit.river.goals.constraints import GoalConstraints
from hpcfit.river.goals.freezing import FATAL_DRIFT, Freezer
from hpcfit.river.goals.outcome import NoSolutionError
from hpcfit.river.goals.warm_start import SolveHistory
from hpcfit.river.network import Network
from hpcfit.river.slots import SlotKey


class TrustRange(NamedTuple):
    """How far one decision may stray, and from what."""

    centre: Floats
    radius: float


def confined_decisions(network: Network) -> list[SlotKey]:
    """Return the decisions that a trust region confines: storages, and the flows of units, which they leave open."""
    return [(name, slot) for name, slot in network.decisions if slot == "storage" or network.is_held_flow((name, slot))]


class GoalSolver:
    """A river's LP, with the record of its goals' rows and the means to freeze them.

    Parameters
    ----------
    lp
        The physics.
    on_solve
        Called after every solve.
    history
        The solves of earlier rounds. This round's are added to it.
    uses_duals
        Whether goals are frozen by their duals. Without them the goals reach the same, but nothing is known of
        what stood in their way.
    """

    def __init__(
        self, lp: RiverLp, on_solve: Callable[[], None], history: SolveHistory, uses_duals: bool = True
    ) -> None:
        self.lp = lp
        self.program = lp.program
        self.constraints = GoalConstraints(lp.program)
        self.freezer = Freezer(self.constraints, uses_duals)
        self.is_known_feasible = False  # true from any solve until hard rows are added
        self.is_same_in_every_round = True  # until the LP holds a curve, or anything else that depends on a replay
        self.trust_region: dict[SlotKey, TrustRange] = {}  # applied at the first solve that differs between rounds
        self.priority = 0
        self._on_solve = on_solve
        self._history = history
        self._solve_count = 0
        self._last_priority_solved = -1
        self.program.set_options(
            primal_feasibility_tolerance=1e-8, dual_feasibility_tolerance=1e-9, small_matrix_value=1e-12
        )

    def expand(self, goal: Goal, may_substitute: bool = True) -> ExpandedRows:
        """Write all the rows of a goal in terms of columns."""
        parts = [self.lp.expand(statement, may_substitute) for statement in goal.statements]
        for part in parts:  # a later statement may have added the columns of a curve
            part.matrix.resize((part.matrix.shape[0], self.program.columns.count))
        matrix = scipy.sparse.vstack([part.matrix for part in parts], format="csr")
        return ExpandedRows(
            matrix=matrix,
            bounds=np.concatenate([part.bounds for part in parts]),
            is_substituted=np.concatenate([part.is_substituted for part in parts]),
            least_room=np.concatenate([part.least_room for part in parts]),
        )

    def maximize(self, columns: Ints, gains: Floats, is_trial: bool = False) -> Solution:
        """Maximise gains × columns, and check that every earlier goal still holds.

        A trial is a solve that the caller can do without, so the LP is given no slack to make it succeed.

        Raises
        ------
        NoSolutionError
            If the LP is infeasible or unbounded.
        """
        self.program.clear_costs()
        self.program.add_costs(columns, -gains)
        while True:
            solution = self._solve(is_trial)
            self._on_solve()
            if solution.status != "optimal":
                raise NoSolutionError(solution.status)
            self.is_known_feasible = True
            if not self.freezer.restore_objectives(solution):
                break
        self._check_rows(solution)
        return solution

    def _solve(self, is_trial: bool) -> Solution:
        program, history = self.program, self._history
        if self.lp.has_curves:
            self.is_same_in_every_round = False
        if self.is_same_in_every_round:
            return self._recall_or_solve(is_trial)

        if self.trust_region:
            self._confine()
        is_first_of_priority = self.priority != self._last_priority_solved
        self._last_priority_solved = self.priority
        if is_first_of_priority and self.priority in history.bases:
            program.start_from(history.bases[self.priority])
        solution = program.solve(self.is_known_feasible and not is_trial)
        if solution.status == "optimal" and is_first_of_priority:
            history.bases[self.priority] = program.basis()
        return solution

    def _recall_or_solve(self, is_trial: bool) -> Solution:
        known = self._history.before_any_curve
        self._solve_count += 1
        if self._solve_count > len(known):
            known.append(self.program.solve(self.is_known_feasible and not is_trial))
        else:
            self.program.send_costs()
        return known[self._solve_count - 1]

    def _confine(self) -> None:
        columns = self.program.columns
        for key, region in self.trust_region.items():
            chosen = self.lp.columns[key][1:]
            bounds = confined(columns.lower[chosen], columns.upper[chosen], region.centre[1:], region.radius)
            self.program.set_bounds(columns, chosen, *bounds)
        self.trust_region = {}
        self.is_known_feasible = False

    def _check_rows(self, solution: Solution) -> None:
        rows = self.program.rows
        shortfall = (rows.lower - solution.row_values) / rows.scale
        size = np.maximum(1.0, np.abs(solution.row_values) / rows.scale)
        if np.any(shortfall > FATAL_DRIFT * size):
            raise RunError(
                "rounding has broken a limit that an earlier goal secured; look for extreme numbers in the model"
            )
