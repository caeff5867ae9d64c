"""A whole cost dispatch: its rounds, the best of them, and what is said about it."""

import logging
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hpcfit.fitting.tasks import Tasks
from hpcfit.hydrothermal.boxes import box_warnings, boxes_in_use, outside_boxes
from hpcfit.hydrothermal.cost_lp import CostLp
from hpcfit.hydrothermal.horizon import Horizon, NoOptimumError, SavableLp
from hpcfit.hydrothermal.replay import with_replay_columns
from hpcfit.hydrothermal.rounds import CostRound, all_rounds, with_free_duals
from hpcfit.hydrothermal.system import System
from hpcfit.hydrothermal.tables import violation_table
from hpcfit.hydrothermal.uncertainty import Scenario
from hpcfit.lp.program import Basis, Solution
from hpcfit.lp.schedule import Schedule, ScheduleOptions
from hpcfit.model.arrays import Bools
from hpcfit.model.faults import Fault, InputError, stage_list
from hpcfit.model.planes import PlaneSets
from hpcfit.model.study import Study

_log = logging.getLogger(__name__)


class CostDispatch:
    """The LP of a system, built once, and its dispatch at the means or under any scenario."""

    def __init__(self, study: Study, system: System, planes: PlaneSets, options: ScheduleOptions) -> None:
        self._options = options
        with options.executor.progress.phase("assemble_lp"):
            self._lp = CostLp(study, system, planes, options.stage_count)
            self._horizon = Horizon(self._lp, options)

    @cached_property
    def _boxes(self) -> Tasks:
        return boxes_in_use(self._lp, self._options.settings)

    def basis_at_means(self) -> Basis | None:
        """Return a basis for scenarios to start from, if there is one. Call it before any scenario."""
        if self._horizon.is_rolling:  # each window starts from the one before, which is as good
            return None
        program = self._lp.program
        try:
            return program.by_family(self._horizon.solve(program.as_matrix()).statuses)
        except NoOptimumError:
            return None

    def announce_if_large(self) -> None:
        """Say how large an LP is that will take long, and what makes it smaller."""
        self._horizon.announce_if_large()

    def schedule(self, scenario: Scenario | None = None, start: Basis | None = None) -> Schedule:
        """Dispatch, refit as often as the options ask, and return the best round.

        Raises
        ------
        InputError
            If the first round has no optimum. If a later one has none, refitting stops there with a warning.
        """
        options = self._options
        if scenario is not None:
            self._lp.take_scenario(scenario)

        best = None
        figures: list[dict[str, Any]] = []
        warnings = []
        try:
            for latest in all_rounds(self._horizon, start, options):
                figures.append(_figures(latest))
                if options.refits and scenario is None:
                    _log_round(latest)
                if best is None or latest.is_no_worse_than(best):
                    best = latest
        except NoOptimumError as error:
            if best is None:
                raise InputError(Fault(str(self._lp.study.path), str(error))) from None
            warnings.append(Fault("", f"refitting stopped at round {len(figures)}: {error}", severity="warning"))
        assert best is not None
        if best.number > 0:
            options.save_lp(SavableLp(best.horizon, best.solved_lp))

        outside = {}  # refitted planes are made at the schedule itself
        if best.number == 0:
            outside = outside_boxes(best.hydros, best.replayed, self._boxes)
        tables = _result_tables(best, with_free_duals(best, options), outside)
        summary = {
            "total_cost": best.solution.objective,
            "true_cost": best.true_cost,
            "generation_error_pct": best.replayed.error_pct,
            "best_round": best.number,
            "rounds": figures,
            "lp": best.horizon.size,
            "violations": _violation_totals(tables["violations"]),
            "notes": list(_notes(best)),
        }
        warnings += [*_horizon_warnings(best), *box_warnings(best.hydros, outside)]
        return Schedule(summary=summary, tables=tables, planes=best.lp.planes, warnings=warnings)


def _figures(finished: CostRound) -> dict[str, Any]:
    return {
        "round": finished.number,
        "total_cost": finished.solution.objective,
        "true_cost": finished.true_cost,
        "generation_error_pct": finished.replayed.error_pct,
    }


def _log_round(finished: CostRound) -> None:
    cost = f"{finished.solution.objective:,.2f}"
    true_cost = "unknown" if finished.true_cost is None else f"{finished.true_cost:,.2f}"
    error_pct = finished.replayed.error_pct
    _log.info("round %d: cost %s, true cost %s, generation error %.3f %%", finished.number, cost, true_cost, error_pct)


def _result_tables(best: CostRound, solution: Solution, outside: dict[str, Bools]) -> dict[str, pa.Table]:
    lp = best.lp
    tables: dict[str, pa.Table] = {}
    for part in lp.parts:
        tables |= part.result_tables(solution)
    is_outside_box = np.logical_or.reduce([np.zeros(best.replayed.exact_mw.shape, dtype=bool), *outside.values()])
    tables["hydros"] = with_replay_columns(tables["hydros"], best.replayed, is_outside_box)
    tables["violations"] = violation_table(lp, solution)
    if lp.stage_count == len(lp.calendar.stages):
        return tables
    is_solved = pc.field("stage_id").isin(lp.calendar.stage_ids[: lp.stage_count].tolist())
    return {name: table.filter(is_solved).combine_chunks() for name, table in tables.items()}


def _violation_totals(violations: pa.Table) -> list[dict[str, Any]]:
    """Count and cost the violations of each kind of limit. One thread keeps their order and their sums the same."""
    totals = violations.group_by("limit", use_threads=False).aggregate([("cost", "count"), ("cost", "sum")])
    return [{"limit": row["limit"], "count": row["cost_count"], "cost": row["cost_sum"]} for row in totals.to_pylist()]


def _horizon_warnings(best: CostRound) -> list[Fault]:
    if not best.unvalued_stage_ids:
        return []
    cause = (
        f"the water left after {stage_list(best.unvalued_stage_ids)} had no value, since the later stages have no "
        "solution when they are joined into periods; a longer --lookahead may help"
    )
    return [Fault("", cause, severity="warning")]


def _notes(best: CostRound) -> Iterator[str]:
    lp = best.lp
    if lp.system.uncertainty.note and lp.scenario is None:
        yield lp.system.uncertainty.note
    if lp.stage_count < len(lp.calendar.stages):
        count = f"{lp.stage_count} of {len(lp.calendar.stages)}"
        yield f"The first {count} stages were dispatched, and the water left after them has no value."
    if best.horizon.is_rolling:
        yield f"The horizon was solved {best.horizon.window_length} stage(s) at a time, so one LP may cost less."
    unknown_count = len([plant for plant in lp.study.plants if not plant.has_known_head])
    if unknown_count:
        yield f"{unknown_count} plant(s) have no geometry or no tailrace, so the exact function cannot replay them."
    if best.true_cost is None:
        yield "There is no true cost: a hard constraint needs more generation than the dispatched flows really give."
    if best.number > 0:
        yield "The refitted planes hold only near this schedule."
