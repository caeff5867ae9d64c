"""A round of solving all the goals, and which of two rounds is the better by its replay."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcfit.river.goals.priorities import GoalProgram
from hpcfit.river.verification import Verification

_NOTABLE_GAIN = 1e-4  # of a goal's size
_NOTABLE_OVERFLOW = 1e-4


@dataclass(frozen=True, kw_only=True)
class Round:
    """One solve of all the goals, with its replay. `is_softened` tells that its hard rows were solved as soft ones."""

    number: int
    goal_program: GoalProgram
    verification: Verification
    is_softened: bool


def meets(current: Round, priorities: Sequence[int]) -> bool:
    """Tell whether the replay meets every row of these goals."""
    return all(np.all(current.verification.verdicts[priority].satisfaction == 1) for priority in priorities)


def can_stand_for(current: Round, best: Round) -> bool:
    """Tell whether a round that went back to a disagreeing one may replace it.

    Its LP holds that schedule, so it can score less only because the other leant on the tolerances, or measured
    satisfaction from another base.
    """
    if best.verification.agrees or not current.verification.agrees:
        return False
    verdicts = best.verification.verdicts
    met_priorities = [priority for priority, verdict in enumerate(verdicts) if np.all(verdict.satisfaction == 1)]
    return meets(current, met_priorities)


def round_to_keep(best: Round | None, current: Round) -> Round:
    """Return the better by the replay. Of two equal ones, it is the one that agrees better with its replay."""
    if best is None or is_better(current, best):
        return current
    if is_better(best, current):
        return best
    if current.verification.agrees:
        return current
    return min(best, current, key=lambda kept: kept.verification.disagreement.ratio)


def is_better(first: Round, second: Round) -> bool:
    """Compare two replays: by their bounds, and then goal by goal in order of priority."""
    overflows = first.verification.overflow, second.verification.overflow
    if max(overflows) > _NOTABLE_OVERFLOW and abs(overflows[0] - overflows[1]) > _NOTABLE_OVERFLOW:
        return overflows[0] < overflows[1]
    outcomes = first.goal_program.outcomes
    for outcome, ours, theirs in zip(outcomes, first.verification.verdicts, second.verification.verdicts, strict=True):
        if outcome.goal.freezes and abs(ours.merit - theirs.merit) > _NOTABLE_GAIN * ours.merit_size:
            return ours.merit > theirs.merit
    return False
