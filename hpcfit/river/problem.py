"""The scheduling of a river by goals, from its description to its replayed schedule."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from hpcfit.lp.schedule import Schedule, ScheduleOptions
from hpcfit.model.faults import Fault
from hpcfit.model.planes import PlaneSets
from hpcfit.model.study import Study
from hpcfit.river.approximations import FirstApproximations
from hpcfit.river.assembly import build_network
from hpcfit.river.bounds import bound_warnings, bounds_goal
from hpcfit.river.commitment.clock import SearchClock
from hpcfit.river.commitment.commitment import reservoirs_with_units
from hpcfit.river.commitment.warnings import unit_warnings
from hpcfit.river.goal import Policy
from hpcfit.river.goals.analysis import Analysis
from hpcfit.river.ranking import Round
from hpcfit.river.rounds import DEFAULT_REFITS, Rounds
from hpcfit.river.series import largest_gaps, series_table
from hpcfit.river.unfrozen import schedule_with_trials


@dataclass(frozen=True)
class GoalProblem:
    """A study, and the river and goals that it was read with. It holds no solver, so it can be pickled."""

    study: Study
    policy: Policy

    def schedule(self, planes: PlaneSets, options: ScheduleOptions) -> Schedule:
        """Solve the goals, starting with these planes, until the schedule agrees with its exact replay."""
        clock = SearchClock(self.policy.river.integer.time_limit_s)

        def schedule_policy(policy: Policy) -> Schedule:
            # A trial ends at an unfrozen goal. Each later one gets a trial too, and then comes the final schedule.
            last = len(policy.goals)
            is_trial = last > 0 and policy.goals[-1].freezes and not self.policy.goals[last - 1].freezes
            later_trial_count = sum(not goal.freezes for goal in self.policy.goals[last:])
            clock.share_among(2 + later_trial_count if is_trial else 1)
            return replace(self, policy=policy)._schedule(planes, options, clock)

        return schedule_with_trials(self.policy, schedule_policy, has_rounds=options.refits != 0)

    def _schedule(self, planes: PlaneSets, options: ScheduleOptions, clock: SearchClock) -> Schedule:
        progress, units = options.executor.progress, self.study.units
        network = build_network(self.policy.river.with_plants(self.study.plants))
        goals = (bounds_goal(network, units), *self.policy.goals)
        rounds = Rounds(
            goals=goals,
            units=units,
            model_file=self.study.plant_file,
            progress=progress,
            save_lp=options.save_lp,
            may_economize=options.refits is None,
        )
        refits = DEFAULT_REFITS if options.refits is None else options.refits
        unit_schedule = None
        if reservoirs_with_units(network.river):
            from hpcfit.river.commitment.scheduling import schedule_units

            unit_schedule = schedule_units(network.river, planes, rounds, refits, clock)
            rounds, kept = unit_schedule.best.rounds, unit_schedule.best.kept
        else:
            kept = rounds.best_round(FirstApproximations(network, planes), refits)
            rounds.require_hard_goals(kept)

        verification, program = kept.verification, kept.goal_program.solver.program
        optimized, simulated = verification.optimized, verification.simulated
        options.save_lp(program)
        with progress.phase("analysis"):
            if unit_schedule:
                goal_summaries, tables = unit_schedule.goal_summaries_and_tables(goals)
            else:
                goal_summaries, tables = Analysis(kept.goal_program).summary_and_tables(goals, verification.verdicts)
            series = series_table(network, units, optimized=optimized, simulated=simulated)
        summary: dict[str, Any] = {
            "goals": goal_summaries,
            "settled": verification.agrees,
            "best_round": kept.number,
            "rounds": [asdict(entry) for entry in rounds.summaries],
            "largest_gaps": largest_gaps(network, units, optimized, simulated),
            "lp": {"rows": program.rows.count, "columns": program.columns.count},
            "notes": self._notes(kept, rounds, refits),
        }
        if unit_schedule:
            summary["integer"] = unit_schedule.summary
            summary["notes"].append(unit_schedule.note)
        warnings = [
            *_miss_warnings(kept),
            *bound_warnings(network, units, {key: verification.exact(key) for key in network.slots}),
            *unit_warnings(network, verification.exact),
        ]
        by_units = frozenset(reservoir.plant.label for reservoir in reservoirs_with_units(network.river))
        return Schedule(summary, {"series": series} | tables, planes, warnings, plants_without_planes=by_units)

    def _notes(self, kept: Round, rounds: Rounds, refits: int) -> list[str]:
        round_count = len(rounds.summaries)
        notes = list(self.policy.notes)
        if not self.policy.goals:
            notes.append("The model has no goals, so this is merely a schedule that keeps within its bounds.")
        if not kept.verification.agrees:
            why = "The LP was solved only once" if refits == 0 else f"The LP did not settle in {round_count} rounds"
            where = kept.verification.disagreement.subject
            notes.append(f"{why}, and differs from its replay, most of all in {where}. Goals are judged by the replay.")
        elif round_count > 1:
            notes.append(f"The LP agrees with its exact replay, after {round_count} rounds.")
        if rounds.stays_near_first:
            notes.append(
                "The LP is large, so its later rounds kept the pools close to those of the first. "
                f"With --refit {DEFAULT_REFITS} they search further, which takes much longer."
            )
        return notes


def _miss_warnings(kept: Round) -> list[Fault]:
    """Warn of each goal that the LP rated higher than the replay does."""
    warnings = []
    for outcome, verdict in zip(kept.goal_program.outcomes[1:], kept.verification.verdicts[1:], strict=True):
        if verdict.miss:
            cause = (
                f'in the replay, the goal "{outcome.goal.name}" gets less than the LP promised: {verdict.miss.row} '
                f"is missed by {verdict.miss.shortfall:.4g}, since the LP's lines are not true there"
            )
            warnings.append(Fault("", cause, severity="warning"))
    return warnings
