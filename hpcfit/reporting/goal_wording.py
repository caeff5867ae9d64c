"""A goal's result in a few words, alike on the console and in the report.

A `goal` is one entry of `goals` in a river dispatch's summary. Those that release 1 stored were not judged on the
replay, and lack `met`, `missed_in_replay` and `simulated_objective`.
"""

import math
from collections.abc import Mapping
from typing import Any

from hpcfit.reporting.wording import counted

NOTABLE_GAP = 1e-6  # between the LP and its replay, in the slot's own unit
_NOTABLE_OBJECTIVE_SHARE = 1e-6
_MOST_UNMET_PCT = 99.9  # so that a near miss is not rounded to 100 %
_BOUNDS_LISTED = 3
_SEARCH_ENDINGS = {
    "optimal": "optimal",
    "within gap": "near enough",
    "time limit": "stopped at the time limit",
    "interrupted": "interrupted",
    "rolling": "by rolling windows",
}


def has_rows(goal: Mapping[str, Any]) -> bool:
    """Tell whether the goal's conditions and series left it anything to solve."""
    return bool(goal.get("has_rows", True))


def is_met(goal: Mapping[str, Any]) -> bool:
    """Tell whether every row of a hard or a soft goal holds."""
    if "met" in goal:
        return bool(goal["met"])
    return all(satisfaction == 1 for satisfaction in goal.get("satisfaction", []))


def describe_result(goal: Mapping[str, Any]) -> str:
    """Say what the goal reached. A tilde marks a score that leaves out omitted rows."""
    if not has_rows(goal):
        return "not solved: it has no rows"
    if "objective" in goal:
        return _describe_objective(goal)
    if is_met(goal):
        return "met"
    if "satisfaction" in goal:
        return _describe_satisfaction(goal)
    return "missed"


def describe_rounds(summary: Mapping[str, Any]) -> str:
    """Say whether the rounds settled, and which was kept if not the last. The first solve is round 0."""
    rounds = summary["rounds"]
    state = "settled in" if summary["settled"] else "not settled after"
    text = f"{state} {counted(len(rounds), 'round')}"
    if summary["best_round"] != rounds[-1]["round"]:
        text += f"; round {summary['best_round']} is kept"
    return text


def describe_search(integer: Mapping[str, Any]) -> str:
    """Say how the search for the commitment of units ended. `integer` is that entry of the summary."""
    ending = _SEARCH_ENDINGS.get(integer["status"], integer["status"])
    if integer["status"] == "optimal":
        return ending
    return f"{ending}; {_describe_gap(integer['gap'])}"


def describe_goal_gap(goal: Mapping[str, Any]) -> str:
    """Say how much more a better commitment of units might give the goal. It is empty if none can give more."""
    gap = goal.get("gap", 0.0)
    if gap is not None and gap <= _NOTABLE_OBJECTIVE_SHARE:
        return ""
    bound = goal.get("bound")
    if bound is None or not math.isfinite(bound):
        return _describe_gap(gap)
    return f"{_describe_gap(gap)}, to a bound of {bound:,.8g}"


def _describe_gap(gap: float | None) -> str:
    if gap is None or not math.isfinite(gap):
        return "gap unknown"
    return f"gap {100 * gap:.3g} %"


def _describe_objective(goal: Mapping[str, Any]) -> str:
    promised = goal["objective"]
    replayed = goal.get("simulated_objective", promised)
    if math.isclose(replayed, promised, rel_tol=_NOTABLE_OBJECTIVE_SHARE, abs_tol=NOTABLE_GAP):
        return f"{promised:,.8g}"
    return f"{replayed:,.8g} (LP: {promised:,.8g})"


def _describe_satisfaction(goal: Mapping[str, Any]) -> str:
    satisfactions = goal["satisfaction"]
    row_count = len(satisfactions)
    rows_met = f"{satisfactions.count(1)} of {counted(row_count, 'row')} met"
    if goal["kind"] == "summation":
        mean_pct = min(100 * sum(satisfactions) / row_count, _MOST_UNMET_PCT)
        return f"{mean_pct:.1f} % on average; {rows_met}"
    if len(goal["omitted"]) == row_count:
        return "omitted: frozen already"
    mark = "~" if goal["omitted"] else ""
    least_pct = 100 if goal["score"] == 1 else min(100 * goal["score"], _MOST_UNMET_PCT)
    return f"{mark}{least_pct:.1f} % at least; {rows_met}"


def list_obstacles(goal: Mapping[str, Any]) -> list[str]:
    """Name what the replay took from the goal, and the higher goals and the bounds that stood in its way."""
    obstacles = []
    miss = goal.get("missed_in_replay")
    if miss:
        obstacles.append(f"the replay misses {miss['row']} by {miss['shortfall']:.4g}")
    obstacles += goal["blocked_by"]

    # An entry is the name of a slot, or a whole bound with its steps.
    listed = goal["at_bounds"][:_BOUNDS_LISTED]
    stated = [entry for entry in listed if " >= " in entry or " <= " in entry]
    slots = [entry for entry in listed if entry not in stated]
    if slots:
        obstacles.append(f"bounds on {', '.join(slots)}")
    obstacles += stated
    unlisted_count = len(goal["at_bounds"]) - len(listed)
    if unlisted_count:
        obstacles.append(f"and {counted(unlisted_count, 'more bound')}")
    return obstacles
