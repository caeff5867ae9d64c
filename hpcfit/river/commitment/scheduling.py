"""The schedule of a river with generating units, and what its summary says of the search.

A goal that does not freeze asks what could be reached, which may take other units than the schedule runs. So each such
goal gets a search of its own, under the goals above it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from hpcfit.model.planes import PlaneSets
from hpcfit.river.commitment.clock import SearchClock
from hpcfit.river.commitment.search import CommitmentSearch, Pass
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
    """The best pass, and by priority that of each goal which does not freeze."""

    best: Pass
    unfrozen: dict[int, Pass]
    pass_count: int
    settings: IntegerSettings
    was_interrupted: bool

    def _pass_of(self, priority: int) -> Pass:
        return self.unfrozen.get(priority, self.best)

    @property
    def gap(self) -> float:
        """The largest gap of any goal."""
        return max(self._pass_of(priority).gap(priority) for priority in range(len(self.best.rounds.goals)))

    @property
    def status(self) -> str:
        """How the search ended."""
        if self.was_interrupted:
            return "interrupted"
        if self.gap <= min(self.settings.gap, IntegerSettings().gap):
            return "optimal"
        if self.gap <= self.settings.gap:
            return "within gap"
        ran_out_of_time = any(each.program.solver.ran_out_of_time for each in (self.best, *self.unfrozen.values()))
        if ran_out_of_time:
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
            return "The search proved its commitment of units optimal."
        return f"{_ENDINGS[self.status]}: every goal is within {100 * self.gap:.2g} % of its bound."

    def goal_summaries_and_tables(self, goals: Sequence[Goal]) -> tuple[list[dict[str, Any]], dict[str, pa.Table]]:
        """Return the analysis of each goal, with its gap, and the tables `frozen` and `goal_rows`."""
        summaries, tables = _analyse(self.best, goals)
        for priority, own_pass in self.unfrozen.items():
            own_summaries, own_tables = _analyse(own_pass, goals[: priority + 1])
            summary = summaries[priority - 1] = own_summaries[-1]
            summary["would_freeze_count"], summary["would_freeze"] = summary["frozen_count"], summary["frozen"]
            summary["frozen_count"], summary["frozen"] = 0, []
            own_rows = own_tables["goal_rows"].filter(pc.field("priority") == priority)
            tables["goal_rows"] = pa.concat_tables([tables["goal_rows"], own_rows]).sort_by("priority")
        return summaries, tables


def schedule_units(river: River, planes: PlaneSets, rounds: Rounds, refits: int) -> UnitSchedule:
    """Schedule a river that has generating units. `rounds` holds the goals, and has solved nothing."""
    clock = SearchClock(river.integer.time_limit_s)
    goals = list(rounds.goals)
    unfrozen = {}
    for priority in range(len(goals)):
        goal = goals[priority]
        if goal.freezes or not goal.statements:
            continue
        own_rounds = replace(rounds, goals=[*goals[:priority], replace(goal, freezes=True)])
        search = CommitmentSearch(river=river, planes=planes, rounds=own_rounds, refits=refits, clock=clock)
        unfrozen[priority] = search.solve()
        score = unfrozen[priority].kept.goal_program.outcomes[priority].score
        assert score is not None
        goals[priority] = replace(goal, statements=())
        goals = [each.with_values({goal.name: score}) for each in goals]

    search = CommitmentSearch(
        river=river, planes=planes, rounds=replace(rounds, goals=goals), refits=refits, clock=clock
    )
    best = search.solve()
    return UnitSchedule(
        best=best,
        unfrozen=unfrozen,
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
        summary["gap"] = analysed.gap(searched.priority)
        if searched.goal.kind in ("maximize", "minimize") and searched.priority in analysed.standings:
            (standing,) = analysed.standings[searched.priority]
            assert searched.score is not None and math.isfinite(standing.bound)
            distance = standing.objective - standing.bound
            sign = 1.0 if searched.goal.kind == "maximize" else -1.0
            summary["bound"] = float(searched.score + sign * distance)
    return summaries, tables
