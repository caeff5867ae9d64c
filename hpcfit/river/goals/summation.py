"""Summation: the soft rows of a goal get the largest total satisfaction, or the largest total reward.

Statement. Each row has a satisfaction of its own. A concave reward table cuts it into pieces of falling slope, each
with a column, and the LP fills the steepest first. The sum over all pieces of slope × column is maximised.

Source: RiverWare's optimization manual, on Summation and on reward tables.
"""

import numpy as np

from hpcfit.model.arrays import Floats
from hpcfit.model.curves import Curve
from hpcfit.river.goal import Goal
from hpcfit.river.goals.outcome import GoalOutcome
from hpcfit.river.goals.soft_rows import SoftRows

_PLAIN_REWARD = Curve.through([(0, 0), (1, 1)])


def solve_summation(rows: SoftRows, outcome: GoalOutcome) -> None:
    """Maximise the total reward of the rows, and write what they reach into the outcome."""
    solver, goal = rows.solver, outcome.goal
    program = solver.program
    rewards = [source.statement.reward or _PLAIN_REWARD for source in rows.sources]
    row_of_piece = np.repeat(np.arange(len(rows)), [len(reward.x) - 1 for reward in rewards])
    widths = np.concatenate([np.diff(reward.x) for reward in rewards])
    gains = np.concatenate([reward.slopes for reward in rewards])
    is_first_piece = np.append(True, np.diff(row_of_piece) > 0)
    least = np.where(is_first_piece, rows.least_satisfaction[row_of_piece], 0.0)
    pieces = solver.constraints.add_satisfaction_columns(
        goal.name, least, widths, rows.satisfaction_scales[row_of_piece]
    )
    program.add_terms(rows.lp_rows[row_of_piece], pieces, -rows.span[row_of_piece])

    solution = solver.maximize(pieces, gains)
    outcome.solves = 1
    outcome.satisfaction[rows.positions] = rows.satisfaction_in(solution)
    outcome.obstacles |= solver.freezer.obstacles(solution, rows.lp_rows)
    if not goal.freezes:
        outcome.own_solution = solution
        outcome.would_freeze = solver.freezer.would_freeze(solution)
        program.set_bounds(program.columns, pieces, 0.0, 0.0)
        rows.raise_bounds(np.arange(len(rows)), rows.least_satisfaction)
        return
    outcome.frozen = solver.freezer.freeze(solution, outcome.priority, iteration=1)

    # A row whose pieces are all frozen has its satisfaction for good. The others may still trade with one another.
    is_tradable = np.bincount(row_of_piece, ~program.columns.is_fixed(pieces)) > 0
    guaranteed = np.bincount(row_of_piece, program.columns.lower[pieces]).astype(np.float64)
    settled = np.flatnonzero(~is_tradable)
    rows.raise_bounds(settled, guaranteed[settled])
    is_kept = is_tradable[row_of_piece]
    program.set_bounds(program.columns, pieces[~is_kept], 0.0, 0.0)
    rows.record(np.arange(len(rows)), guaranteed, is_tradable)
    kept_reward = float(gains[is_kept] @ solution[pieces[is_kept]])
    solver.freezer.keep_objective(goal.name, pieces[is_kept], gains[is_kept], kept_reward)


def total_reward(goal: Goal, satisfaction: Floats) -> float:
    """Return the sum of the rewards of all the goal's rows."""
    total = 0.0
    first = 0
    for statement in goal.statements:
        last = first + len(statement.bounds)
        total += (statement.reward or _PLAIN_REWARD).at(satisfaction[first:last]).sum()
        first = last
    return float(total)
