"""What a schedule would really cost.

All its water stays as it was dispatched. Each plant may then give no more than its exact generation, and the rest of
the system is dispatched again to make up the difference.
"""

from dataclasses import replace

import numpy as np

from hpcfit.hydrothermal.components.hydros.part import HydroLp
from hpcfit.hydrothermal.horizon import Horizon
from hpcfit.hydrothermal.replay import HydroReplay
from hpcfit.lp.matrix_lp import MatrixLp
from hpcfit.lp.program import Program, Solution

_ROWS_OF_POWER = ("power plane", "constant productivity")


def true_cost(horizon: Horizon, whole: MatrixLp, solution: Solution, replayed: HydroReplay) -> float | None:
    """Return that cost, or None if a hard constraint cannot hold without the generation that was promised."""
    stairs, program = horizon.stairs, horizon.lp.program
    is_free = stairs.columns.stage < stairs.stage_count
    is_free[whole.matrix[stairs.balances].indices] = False
    is_kept = (stairs.rows.stage < stairs.stage_count) & (abs(whole.matrix) @ is_free > 0)
    for quantity in _ROWS_OF_POWER:
        is_kept[program.rows.of_quantity(quantity)] = False

    generation = horizon.lp.part(HydroLp).turbines.generation
    upper = whole.upper.copy()
    upper[generation] = np.minimum(upper[generation], np.maximum(replayed.exact_mw, 0.0))
    rest = replace(whole, upper=upper).part(np.flatnonzero(is_kept), np.flatnonzero(is_free), solution.column_values)
    made_up = Program.of(rest).solve()
    if made_up.status != "optimal":
        return None
    return made_up.objective + float(np.sum(whole.costs * solution.column_values, where=~is_free))
