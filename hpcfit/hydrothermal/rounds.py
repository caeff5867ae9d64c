"""The rounds of a cost dispatch: solve, replay, refit around the replay, and solve again close to it.

Statement. Round 0 has the given planes. Each later round takes planes that are exact at the cheapest schedule so far,
by its true cost (`refit`). Storages and flows may move from that schedule only within a trust region, as a share of
each plant's range. The region narrows in every round, and faster after one that gains nothing. The planes' error is of
the second order in the move, so it falls about fourfold in each round.

A round is kept in place of an earlier one only if it is no worse in both its true cost and its error. The rounds do not
depend on how many follow, so more of them never give a worse result.

Source: successive linear programming with a trust region; see Palacios-Gomez, Lasdon and Engquist (1982).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hpcfit.hydrothermal.components.hydros.part import HydroLp
from hpcfit.hydrothermal.cost_lp import CostLp
from hpcfit.hydrothermal.horizon import Horizon, NoOptimumError, SavableLp
from hpcfit.hydrothermal.refit import DEFAULT_PLANE_COUNT, refit, refitted_stages
from hpcfit.hydrothermal.replay import HydroReplay, replay
from hpcfit.hydrothermal.true_cost import true_cost
from hpcfit.lp.matrix_lp import MatrixLp
from hpcfit.lp.program import Basis, Solution
from hpcfit.lp.schedule import ScheduleOptions
from hpcfit.lp.trust_region import confined

_FIRST_REACH = 0.5
_NARROWING = 0.6
_NARROWING_AFTER_NO_GAIN = 0.3
_NARROWEST_REACH = 1e-4
_SAME_COST = 1e-7  # as a share; HiGHS knows a cost no better


@dataclass(frozen=True, kw_only=True, eq=False)
class CostRound:
    """One LP, solved and replayed. `reach` is the size of its trust region, and `true_cost` is None if it has none."""

    number: int
    horizon: Horizon
    solved_lp: MatrixLp  # with the bounds of the trust region
    solution: Solution
    basis: Basis
    replayed: HydroReplay
    true_cost: float | None
    unvalued_stage_ids: list[int]  # the ends of the windows that had no tail
    reach: float | None = None

    @property
    def lp(self) -> CostLp:
        """Its LP, without the trust region."""
        return self.horizon.lp

    @property
    def hydros(self) -> HydroLp:
        """The hydro plants' part of it."""
        return self.lp.part(HydroLp)

    def costs_no_more_than(self, other: "CostRound") -> bool:
        """Compare true costs. One that could not be found is the highest."""
        if other.true_cost is None:
            return True
        own = math.inf if self.true_cost is None else self.true_cost
        return own <= other.true_cost + _SAME_COST * abs(other.true_cost)

    def is_no_worse_than(self, other: "CostRound") -> bool:
        """Compare both the true cost and the error."""
        return self.costs_no_more_than(other) and self.replayed.error_pct <= other.replayed.error_pct


def all_rounds(horizon: Horizon, start: Basis | None, options: ScheduleOptions) -> Iterator[CostRound]:
    """Yield round 0, and then as many more as the options ask for.

    Raises
    ------
    NoOptimumError
        If a round has no optimum.
    """
    whole = horizon.lp.program.as_matrix()
    options.save_lp(SavableLp(horizon, whole))  # before the solve, so that an LP with no optimum can be examined
    centre = latest = _solve_round(0, horizon, whole, start, options)
    yield latest
    reach = _FIRST_REACH
    for _ in range(options.refits or 0):
        latest = _round_around(centre, latest, reach, options)
        yield latest
        has_gained = latest.costs_no_more_than(centre)
        if has_gained:
            centre = latest
        reach = max(reach * (_NARROWING if has_gained else _NARROWING_AFTER_NO_GAIN), _NARROWEST_REACH)


def _solve_round(
    number: int, horizon: Horizon, bounded: MatrixLp, start: Basis | None, options: ScheduleOptions
) -> CostRound:
    lp, progress = horizon.lp, options.executor.progress
    with progress.phase("solve"):
        solution, statuses, unvalued_stage_ids = horizon.solve(bounded, start and lp.program.by_position(start))
    with progress.phase("replay"):
        replayed = replay(lp.part(HydroLp), solution, lp.stage_count)
        cost = true_cost(horizon, bounded, solution, replayed)
    basis = lp.program.by_family(statuses)
    return CostRound(
        number=number,
        horizon=horizon,
        solved_lp=bounded,
        solution=solution,
        basis=basis,
        replayed=replayed,
        true_cost=cost,
        unvalued_stage_ids=unvalued_stage_ids,
    )


def _round_around(centre: CostRound, latest: CostRound, reach: float, options: ScheduleOptions) -> CostRound:
    """Solve the round after `latest`, with planes and a trust region around the schedule of `centre`.

    Raises
    ------
    NoOptimumError
        If it has no optimum, even with no trust region.
    """
    progress, before = options.executor.progress, centre.lp
    with progress.phase("refit"):
        plane_count = options.settings.max_planes or DEFAULT_PLANE_COUNT
        planes = refit(centre.hydros, centre.replayed, before.planes, plane_count=plane_count, reach=reach)
    with progress.phase("assemble_lp"):
        lp = CostLp(before.study, before.system, planes, before.stage_count)
        if before.scenario is not None:
            lp.take_scenario(before.scenario)
        horizon = Horizon(lp, options)
        bounded = _within_trust_region(lp, centre, reach)
    try:
        return replace(_solve_round(latest.number + 1, horizon, bounded, latest.basis, options), reach=reach)
    except NoOptimumError:  # a hard limit on generation may need other flows than the exact function gives here
        return _solve_round(latest.number + 1, horizon, lp.program.as_matrix(), latest.basis, options)


def _within_trust_region(lp: CostLp, centre: CostRound, reach: float) -> MatrixLp:
    whole = lp.program.as_matrix()
    hydros, before, plants = lp.part(HydroLp), centre.hydros, lp.study.plants
    by_block = lp.calendar.by_block(refitted_stages(hydros))
    range_hm3 = np.array([[plant.max_storage_hm3 - plant.min_storage_hm3] for plant in plants])
    range_m3s = np.array([[plant.max_turbined_m3s] for plant in plants])
    for columns, earlier_columns, sizes, where in (
        (hydros.water.end_storage, before.water.end_storage, range_hm3, by_block & (range_hm3 > 0)),
        (hydros.turbines.turbined, before.turbines.turbined, range_m3s, by_block),
        (hydros.water.spill, before.water.spill, range_m3s, by_block),
    ):
        chosen = columns[where]
        radii = reach * np.broadcast_to(sizes, where.shape)[where]
        bounds = confined(whole.lower[chosen], whole.upper[chosen], centre.solution[earlier_columns[where]], radii)
        whole.lower[chosen], whole.upper[chosen] = bounds
    return whole


def with_free_duals(kept: CostRound, options: ScheduleOptions) -> Solution:
    """Return a round's solution with the duals of its LP without the trust region, whose bounds would distort them."""
    if kept.reach is None:
        return kept.solution
    program = kept.lp.program
    with options.executor.progress.phase("solve"):
        free = kept.horizon.solve(program.as_matrix(), program.by_position(kept.basis)).solution
    return replace(kept.solution, row_duals=free.row_duals, reduced_costs=free.reduced_costs)
