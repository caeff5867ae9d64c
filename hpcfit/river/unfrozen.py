"""Unfrozen goals on a curved river: each is scheduled apart, as the last of the goals down to it.

Statement. The rounds take their lines around the final schedule, confine the storages near it, and hold its commitment
of units. A goal that does not freeze has its optimum elsewhere, so those rounds would find ever less for it, and pass
that on to the goals that use its value. So it first gets a trial: a schedule of its own, with its own rounds. The
value that it reaches goes into the later goals as a number, and the final schedule leaves the goal out.

Source: RiverWare's optimization manual, "Solutions without a Freeze Statement". The trials are hpcfit's own.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from hpcfit.lp.schedule import Schedule
from hpcfit.river.assembly import build_network
from hpcfit.river.commitment.commitment import reservoirs_with_units
from hpcfit.river.goal import Goal, Policy
from hpcfit.river.network import Function


def schedule_with_trials(policy: Policy, schedule: Callable[[Policy], Schedule], has_rounds: bool) -> Schedule:
    """Return the schedule of a policy, with what each unfrozen goal reached in its trial."""
    if not any(map(_needs_trial, policy.goals)) or _has_one_lp(policy, has_rounds):
        return schedule(policy)

    goals: list[Goal] = []
    values: dict[str, float] = {}
    trials = []
    for stated in policy.goals:
        goal = stated.with_values(values)
        if _needs_trial(goal):
            trial = schedule(replace(policy, goals=(*goals, replace(goal, freezes=True))))
            trials.append(trial)
            values[goal.name] = _value_reached(goal, trial.summary["goals"][-1])
            goal = replace(goal, statements=())
        goals.append(goal)

    final = schedule(replace(policy, goals=tuple(goals)))
    for trial in trials:
        final = _with_trial(final, trial)
    return final


def _needs_trial(goal: Goal) -> bool:
    return not goal.freezes and bool(goal.statements)


def _has_one_lp(policy: Policy, has_rounds: bool) -> bool:
    """Tell whether the LP is the same wherever the schedule runs, so that it serves an unfrozen goal as well."""
    if reservoirs_with_units(policy.river):
        return False
    return not has_rounds or not any(isinstance(slot, Function) for slot in build_network(policy.river).slots.values())


def _value_reached(goal: Goal, entry: dict[str, Any]) -> float:
    """Return the goal's value by its summary. Of the LP's and the replay's it is the worse, which both can keep."""
    if goal.kind == "soft":
        return float(entry["score"])
    worse = min if goal.kind == "maximize" else max
    return float(worse(entry["objective"], entry["simulated_objective"]))


def _with_trial(final: Schedule, trial: Schedule) -> Schedule:
    """Put the result of a trial's last goal in the place that the final schedule left for it."""
    entry: dict[str, Any] = trial.summary["goals"][-1]
    priority = entry["priority"]
    summary = dict(final.summary)
    summary["goals"] = list(summary["goals"])
    summary["goals"][priority - 1] = entry | {
        "frozen_count": 0,
        "frozen": [],
        "would_freeze_count": entry["frozen_count"],
        "would_freeze": entry["frozen"],
    }
    if not trial.summary["settled"]:
        note = f'The rounds of the unfrozen goal "{entry["name"]}" did not settle, so its value is uncertain.'
        summary["notes"] = [*summary["notes"], note]
    search = trial.summary.get("integer")
    if search and search["status"] != "optimal" and search["gap"] > summary["integer"]["gap"]:
        status = "interrupted" if summary["integer"]["status"] == "interrupted" else search["status"]
        summary["integer"] = summary["integer"] | {"status": status, "gap": search["gap"]}
        note = f'The unfrozen goal "{entry["name"]}" had its own search, with a gap of {100 * search["gap"]:.2g} %.'
        summary["notes"] = [*summary["notes"], note]

    own_rows = trial.tables["goal_rows"].filter(pc.field("priority") == priority)
    goal_rows = pa.concat_tables([final.tables["goal_rows"], own_rows]).sort_by("priority")
    return replace(final, summary=summary, tables={**final.tables, "goal_rows": goal_rows})
