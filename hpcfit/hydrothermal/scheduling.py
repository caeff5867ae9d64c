"""A whole cost dispatch: its rounds, the best of them, and what is said about it.

Round 0 builds the LP with the given planes, solves it and replays the solution. Each later round does the same with
planes that are refitted around the round before. The round with the least error in generation is the result.
"""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from hpcfit.fitting.tasks import Tasks
from hpcfit.hydrothermal.boxes import box_warnings, boxes_in_use, outside_boxes
from hpcfit.hydrothermal.components.hydros.part import HydroLp
from hpcfit.hydrothermal.cost_lp import CostLp
from hpcfit.hydrothermal.refit import refit
from hpcfit.hydrothermal.replay import HydroReplay, replay, with_replay_columns
from hpcfit.hydrothermal.system import System
from hpcfit.hydrothermal.tables import violation_table
from hpcfit.hydrothermal.uncertainty import Scenario
from hpcfit.lp.diagnosis import explain_conflict
from hpcfit.lp.program import Basis, Solution
from hpcfit.lp.schedule import Schedule, ScheduleOptions
from hpcfit.model.arrays import Bools
from hpcfit.model.faults import Fault, InputError
from hpcfit.model.planes import PlaneSets
from hpcfit.model.study import Study

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True, eq=False)
class _CostRound:
    """One LP, solved and replayed."""

    number: int
    lp: CostLp
    solution: Solution
    replayed: HydroReplay
    boxes: Tasks  # what each set of planes in use was fitted on

    @property
    def hydros(self) -> HydroLp:
        return self.lp.part(HydroLp)


class _NoOptimumError(Exception):
    """The LP of a round is infeasible or unbounded. The message says which, and why."""


class CostDispatch:
    """The LP of a system, built once, and its dispatch at the means or under any scenario."""

    def __init__(self, study: Study, system: System, planes: PlaneSets, options: ScheduleOptions) -> None:
        self._options = options
        with options.executor.progress.phase("assemble_lp"):
            self._lp = CostLp(study, system, planes, options.stage_count)

    def basis_at_means(self) -> Basis | None:
        """Return a basis for scenarios to start from, or None if the means give none. Call it before any scenario."""
        if self._lp.program.solve().status != "optimal":
            return None
        return self._lp.program.basis()

    def schedule(self, scenario: Scenario | None = None, start: Basis | None = None) -> Schedule:
        """Dispatch, refit as often as the options ask, and return the best round.

        Raises
        ------
        InputError
            If the first round has no optimum. If a later one has none, refitting stops there with a warning.
        """
        if scenario is not None:
            self._lp.take_scenario(scenario)
        if start is not None:
            self._lp.program.start_from(start)
        return _schedule(self._lp, self._options)


def _schedule(lp: CostLp, options: ScheduleOptions) -> Schedule:
    study, system = lp.study, lp.system
    try:
        latest = _first_round(lp, options)
    except _NoOptimumError as error:
        raise InputError(Fault(str(study.path), str(error))) from None
    best = latest
    round_figures = [_report_round(latest, options)]
    warnings = []
    for number in range(1, (options.refits or 0) + 1):
        try:
            latest = _next_round(latest, system, options)
        except _NoOptimumError as error:
            warnings.append(Fault("", f"refitting stopped at round {number}: {error}", severity="warning"))
            break
        round_figures.append(_report_round(latest, options))
        if latest.replayed.error_pct < best.replayed.error_pct:
            best = latest
    if best.number > 0:
        options.save_lp(best.lp.program)

    outside = outside_boxes(best.hydros, best.replayed, best.boxes)
    tables = _result_tables(best, outside)
    summary = {
        "total_cost": best.solution.objective,
        "generation_error_pct": best.replayed.error_pct,
        "best_round": best.number,
        "rounds": round_figures,
        "lp": {"rows": best.lp.program.rows.count, "columns": best.lp.program.columns.count},
        "violations": _violation_totals(tables["violations"]),
        "notes": _notes(study, system, best),
    }
    warnings += box_warnings(best.hydros, outside)
    return Schedule(summary=summary, tables=tables, planes=best.lp.planes, warnings=warnings)


def _first_round(lp: CostLp, options: ScheduleOptions) -> _CostRound:
    progress = options.executor.progress
    options.save_lp(lp.program)  # before the solve, so that an LP with no optimum can be examined
    solution = _solve(lp, options)
    with progress.phase("replay"):
        replayed = replay(lp.part(HydroLp), solution)
        boxes = boxes_in_use(lp.part(HydroLp), lp.planes, options.settings)
    return _CostRound(number=0, lp=lp, solution=solution, replayed=replayed, boxes=boxes)


def _next_round(previous: _CostRound, system: System, options: ScheduleOptions) -> _CostRound:
    progress = options.executor.progress
    with progress.phase("tasks"):
        refitted = refit(
            previous.hydros,
            previous.replayed,
            previous.lp.planes,
            earlier_refits=previous.number,
            settings=options.settings,
            executor=options.executor,
        )
    with progress.phase("assemble_lp"):
        lp = CostLp(previous.lp.study, system, refitted.planes, options.stage_count)
        if previous.lp.scenario is not None:
            lp.take_scenario(previous.lp.scenario)
    solution = _solve(lp, options)
    with progress.phase("replay"):
        replayed = replay(lp.part(HydroLp), solution)
    return _CostRound(number=previous.number + 1, lp=lp, solution=solution, replayed=replayed, boxes=refitted.boxes)


def _solve(lp: CostLp, options: ScheduleOptions) -> Solution:
    with options.executor.progress.phase("solve"):
        solution = lp.program.solve()
    if solution.status == "infeasible":
        raise _NoOptimumError(f"the dispatch is infeasible; {explain_conflict(lp.program)}")
    if solution.status != "optimal":
        raise _NoOptimumError(f"the dispatch is {solution.status}")
    return solution


def _report_round(finished: _CostRound, options: ScheduleOptions) -> dict[str, float]:
    """Return a round's figures for the summary, and log them if it is one of several."""
    cost = finished.solution.objective
    error_pct = finished.replayed.error_pct
    if options.refits:
        _log.info("round %d: cost %s, generation error %.3f %%", finished.number, f"{cost:,.2f}", error_pct)
    return {"round": finished.number, "total_cost": cost, "generation_error_pct": error_pct}


def _result_tables(best: _CostRound, outside: dict[str, Bools]) -> dict[str, pa.Table]:
    tables: dict[str, pa.Table] = {}
    for part in best.lp.parts:
        tables |= part.result_tables(best.solution)
    is_outside_box = np.logical_or.reduce(list(outside.values()))
    tables["hydros"] = with_replay_columns(tables["hydros"], best.replayed, is_outside_box)
    tables["violations"] = violation_table(best.lp, best.solution)
    return tables


def _violation_totals(violations: pa.Table) -> list[dict[str, Any]]:
    """Count and cost the violations of each kind of limit. One thread keeps their order and their sums the same."""
    totals = violations.group_by("limit", use_threads=False).aggregate([("cost", "count"), ("cost", "sum")])
    return [{"limit": row["limit"], "count": row["cost_count"], "cost": row["cost_sum"]} for row in totals.to_pylist()]


def _notes(study: Study, system: System, best: _CostRound) -> list[str]:
    notes = []
    if system.uncertainty.note and best.lp.scenario is None:
        notes.append(system.uncertainty.note)
    count = len([plant for plant in study.plants if not plant.has_known_head])
    if count:
        notes.append(f"{count} plant(s) have no geometry or no tailrace, so the exact function cannot replay them.")
    if best.number > 0:
        notes.append("The refitted planes hold only near this schedule.")
    return notes
