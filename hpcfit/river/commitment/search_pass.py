"""One pass of the search for whole units: how near it is to its bounds, and where its replay falls short."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.ndimage

from hpcfit.lp.branching import Standing
from hpcfit.model.arrays import Bools
from hpcfit.river.commitment.clock import relative_gap
from hpcfit.river.commitment.commitment import Commitment, reservoirs_with_units
from hpcfit.river.commitment.integer_goals import IntegerGoalProgram
from hpcfit.river.network import Lookup
from hpcfit.river.ranking import Round
from hpcfit.river.rounds import Rounds


@dataclass(frozen=True, kw_only=True)
class Pass:
    """One commitment and its schedule.

    Attributes
    ----------
    commitment, program
        What stage 1 chose, and its solved goals.
    first_replay
        The replay of its plan.
    standings
        By priority, how each whole solve ended, against a bound that holds for any commitment.
    rounds, kept
        Stage 2, and its best round.
    """

    commitment: Commitment
    program: IntegerGoalProgram
    first_replay: Lookup
    standings: dict[int, list[Standing]]
    rounds: Rounds
    kept: Round

    def gap(self, priority: int) -> float:
        """Return how far a goal may be from the best that whole units allow, as a share of what it reached."""
        return max(map(relative_gap, self.standings.get(priority, [])), default=0.0)

    def against_bounds_of(self, first: "Pass") -> "Pass":
        """Return this pass with the first's bounds. It searched some steps only, so its own hold for no other."""
        standings = dict(first.standings)
        for priority, outcome in enumerate(self.program.outcomes):
            if outcome.goal.kind in ("maximize", "minimize") and priority in self.standings:
                (own,), (earlier,) = self.standings[priority], first.standings[priority]
                standings[priority] = [Standing(own.objective, min(earlier.bound, own.objective))]
        return replace(self, standings=standings)

    def steps_near_misses(self) -> Bools:
        """Return the steps within a minimum time of the rows that stage 1 met, and the replay does not."""
        river = self.program.solver.lp.network.river
        is_missed = self._missed_steps(river.timeline.count)
        if is_missed[0]:
            return np.ones(river.timeline.count, dtype=bool)
        plants = [reservoir.unit_plant for reservoir in reservoirs_with_units(river)]
        radius = max(max(unit.min_up_steps, unit.min_down_steps) for plant in plants if plant for unit in plant.units)
        return np.asarray(scipy.ndimage.maximum_filter1d(is_missed[1:], 2 * radius + 1))

    def _missed_steps(self, step_count: int) -> Bools:
        """Mark the steps of those rows. Step 0 stands for a row of the whole run.

        Only the first goal with such rows counts, since the rounds may have given up the later ones for its sake.
        """
        is_missed = np.zeros(step_count + 1, dtype=bool)
        verdicts = self.kept.verification.verdicts
        for goal, outcome, verdict in zip(self.rounds.goals, self.program.outcomes, verdicts, strict=True):
            if goal.kind not in ("hard", "soft") or not goal.statements:
                continue
            was_met = outcome.satisfaction == 1 if goal.kind == "soft" else True
            if outcome.goal.satisfy == "summation":  # its rows may trade places, unless all are met
                was_met = bool(np.all(was_met))
            steps = np.concatenate([statement.steps for statement in goal.statements])
            is_missed[steps[was_met & (verdict.satisfaction < 1)]] = True
            if is_missed.any():
                break
        return is_missed
