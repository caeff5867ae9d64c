"""The schedule of a river with generating units, and what its summary says of the search."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from hpcfit.model.planes import PlaneSets
from hpcfit.river.commitment.clock import SearchClock
from hpcfit.river.commitment.obstacles import with_rules_of_units
from hpcfit.river.commitment.search import CommitmentSearch
from hpcfit.river.commitment.search_pass import Pass
from hpcfit.river.commitment.settings import IntegerSettings
from hpcfit.river.description import River
from hpcfit.river.goal import Goal
from hpcfit.river.goals.analysis import Analysis
from hpcfit.river.rounds import Rounds

_ENDINGS = {
    "within gap": "The search for whole units ended at its gap",
    "rolling": "The units were committed in a rolling window",
    "time limit": "The search for whole units ran out of time, and its best schedule is kept",
    "interrupted": "The search for whole units was interrupted, and its best schedule is kept",
}


@dataclass(frozen=True, kw_only=True)
class UnitSchedule:
    """The best pass, and how the search for it ended."""

    best: Pass
    pass_count: int
    settings: IntegerSettings
    was_interrupted: bool

    @property
    def gap(self) -> float:
        """The largest gap of any goal, as the search left it."""
        return max(self.best.gap(priority) for priority in range(len(self.best.rounds.goals)))

    @property
    def status(self) -> str:
        """How the search ended."""
        if self.was_interrupted:
            return "interrupted"
        if self.gap <= min(self.settings.gap, IntegerSettings().gap):
            return "optimal"
        if self.gap <= self.settings.gap:
            return "within gap"
        if self.best.program.solver.ran_out_of_time:
            return "time limit"
        return "rolling" if self.settings.window_steps else "within gap"

    @property
    def summary(self) -> dict[str, Any]:
        """The entry `integer` of the summary."""
        return {"status": self.status, "gap": self.gap, "passes": self.pass_count}

    @property
    def note(self) -> str:
        """How the search ended, in a sentence."""
        if self.status == "optimal":
            return "The commitment of units is optimal in the search's own cells."
        gap_pct = f"{100 * self.gap:.2g}" if self.gap < 0.1 else f"{100 * self.gap:.0f}"
        return f"{_ENDINGS[self.status]}: every goal is within {gap_pct} % of its bound."

    def goal_summaries_and_tables(self, goals: Sequence[Goal]) -> tuple[list[dict[str, Any]], dict[str, pa.Table]]:
        """Return the analysis of each goal, with its gap, and the tables `frozen` and `goal_rows`."""
        return _analyse(self.best, goals)


def schedule_units(river: River, planes: PlaneSets, rounds: Rounds, refits: int, clock: SearchClock) -> UnitSchedule:
    """Schedule a river that has generating units. `rounds` holds the goals, and has solved nothing."""
    search = CommitmentSearch(river=river, planes=planes, rounds=rounds, refits=refits, clock=clock)
    best = search.solve()
    return UnitSchedule(
        best=best,
        pass_count=search.pass_count,
        settings=river.integer,
        was_interrupted=bool(clock.signals),
    )


def _analyse(analysed: Pass, goals: Sequence[Goal]) -> tuple[list[dict[str, Any]], dict[str, pa.Table]]:
    """Word a pass. A goal above may stand in the way through the commitment, which only the search's LP shows."""
    kept = analysed.kept
    for held, searched in zip(kept.goal_program.outcomes, analysed.program.outcomes, strict=True):
        held.obstacles |= searched.obstacles
    summaries, tables = Analysis(kept.goal_program).summary_and_tables(goals, kept.verification.verdicts)
    for summary, searched in zip(summaries, analysed.program.outcomes[1:], strict=True):
        if not summary.get("met"):
            held = kept.goal_program.outcomes[searched.priority]
            summary["at_bounds"] = with_rules_of_units(summary["at_bounds"], held, kept, analysed.commitment)
        summary["gap"] = analysed.gap(searched.priority)
        if searched.goal.kind in ("maximize", "minimize") and searched.priority in analysed.standings:
            (standing,) = analysed.standings[searched.priority]
            assert searched.score is not None and math.isfinite(standing.bound)
            distance = standing.objective - standing.bound
            sign = 1.0 if searched.goal.kind == "maximize" else -1.0
            summary["bound"] = float(searched.score + sign * distance)
    return summaries, tables
