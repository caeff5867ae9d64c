"""The report's view of a river's dispatch: what each priority reached, and pools and flows against their goals."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from hpcfit.model.arrays import Floats
from hpcfit.model.study import Study
from hpcfit.reporting.charts import Chart, ChartGroup, ChartSeries, DispatchView
from hpcfit.reporting.goal_wording import (
    NOTABLE_GAP,
    describe_result,
    describe_rounds,
    has_rows,
    is_met,
    list_obstacles,
)

# Any other slot is drawn only if a goal limits it.
_MAIN_SLOTS = ("pool_elevation", "storage", "outflow", "power", "pumped_flow", "net_power", "avoided_cost", "value")
_FROZEN_LISTED = 4
_STEP = re.compile(r" in step \d+|\[\d+\]")

# By object and slot, then by the name of the line: a limit for each step, or NaN
_GoalLimits = dict[tuple[str, str], dict[str, Floats]]


def river_view(study: Study, summary: Mapping[str, Any], tables: Mapping[str, pa.Table]) -> DispatchView:
    """Return the charts of each object, and the tables of priorities and of gaps in the replay."""
    by_slot = tables["series"].group_by(["object", "slot", "unit"], use_threads=False)
    slots = by_slot.aggregate([("optimized", "list"), ("simulated", "list")]).to_pylist()
    step_count = max(len(slot["optimized_list"]) for slot in slots)

    axis: list[Any]
    if step_count == len(study.stages):
        axis_title = "End of step"
        axis = [f"{stage.end:%Y-%m-%d %H:%M}" for stage in study.stages]
    else:  # the model has changed since the dispatch, so its dates do not apply
        axis_title = "Step"
        axis = list(range(1, step_count + 1))

    goals = summary["goals"]
    notes = list(summary["notes"])
    if "settled" not in summary:
        notes.append("This dispatch judged its goals on the LP alone. Dispatch again to judge them on the replay.")
    tables_by_caption = {"Priorities": _priority_rows(goals)}
    gap_rows = _gap_rows(summary["largest_gaps"])
    if len(gap_rows) > 1:
        tables_by_caption["Largest gaps between the LP and its replay"] = gap_rows
    return DispatchView(
        figures=_figures(summary),
        notes=notes,
        axis_title=axis_title,
        axis=axis,
        groups=_object_groups(slots, _goal_limits(tables["goal_rows"], step_count), step_count),
        tables=tables_by_caption,
        is_borne_out=summary.get("settled", False),
    )


def _figures(summary: Mapping[str, Any]) -> dict[str, str]:
    goals = [goal for goal in summary["goals"] if has_rows(goal)]
    goals_by_kind = {
        "hard": [goal for goal in goals if goal["kind"] == "hard"],
        "soft": [goal for goal in goals if "satisfaction" in goal],
    }
    figures = {}
    for kind, of_kind in goals_by_kind.items():
        if of_kind:
            figures[f"{kind} goals met"] = f"{sum(map(is_met, of_kind))} of {len(of_kind)}"
    if "settled" in summary:
        figures["LP and replay"] = describe_rounds(summary)
    figures["solves"] = f"{sum(goal['solves'] for goal in goals):,}"
    return figures


def _goal_limits(goal_rows: pa.Table, step_count: int) -> _GoalLimits:
    """Gather the limits of the goal rows that bound a single slot."""
    limits: _GoalLimits = {}
    for row in goal_rows.filter(goal_rows["slot"].is_valid()).to_pylist():
        lines = limits.setdefault((row["object"], row["slot"]), {})
        sign = "≥" if row["operator"] == ">=" else "≤"
        name = f"{row['goal']} ({sign})"
        if name not in lines:
            lines[name] = np.full(step_count, np.nan)
        lines[name][row["step"] - 1] = row["limit"]
    return limits


def _object_groups(slots: Sequence[Mapping[str, Any]], limits: _GoalLimits, step_count: int) -> list[ChartGroup]:
    """Return the charts of each object. The object with the most to show comes first."""
    charts_by_object: dict[str, list[Chart]] = {}
    for slot in slots:
        slot_limits = limits.get((slot["object"], slot["slot"]), {})
        has_every_step = len(slot["optimized_list"]) == step_count
        if has_every_step and (slot["slot"] in _MAIN_SLOTS or slot_limits):
            charts_by_object.setdefault(slot["object"], []).append(_slot_chart(slot, slot_limits))
    groups = [ChartGroup(name, charts) for name, charts in charts_by_object.items()]
    return sorted(groups, key=lambda group: -group.series_count)


def _slot_chart(slot: Mapping[str, Any], limits: Mapping[str, Floats]) -> Chart:
    series = [
        ChartSeries("simulated", slot["simulated_list"], "line"),
        ChartSeries("optimized", slot["optimized_list"], "dashed"),
    ]
    series += [ChartSeries(name, values, "limit") for name, values in limits.items()]
    title = slot["slot"].replace("_", " ").capitalize()
    axis_title = f"{title} ({slot['unit']})" if slot["unit"] else title
    return Chart(title, axis_title, series)


def _priority_rows(goals: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    rows = [["Priority", "Goal", "Reached", "In its way", "Frozen, with the gain from one more unit of room"]]
    for goal in goals:
        priority = str(goal["priority"])
        obstacles = "\n".join(list_obstacles(goal))
        rows.append([priority, goal["name"], describe_result(goal), obstacles, _describe_frozen(goal)])
    return rows


def _describe_frozen(goal: Mapping[str, Any]) -> str:
    """List the first few frozen limits. Of one that is frozen in many steps, only the first is listed."""
    key = "would_freeze" if goal.get("would_freeze") else "frozen"
    first_by_statement: dict[str, Mapping[str, Any]] = {}
    for frozen in goal[key]:
        first_by_statement.setdefault(_STEP.sub("", frozen["limit"]), frozen)
    listed = list(first_by_statement.values())[:_FROZEN_LISTED]
    lines = [f"{frozen['limit']}: {frozen['dual']:.3g}" for frozen in listed]
    unlisted_count = goal[f"{key}_count"] - len(lines)
    if unlisted_count > 0:
        lines.append(f"and {unlisted_count:,} more")
    if key == "would_freeze":
        lines.insert(0, "Nothing. It would have frozen:")
    return "\n".join(lines)


def _gap_rows(gaps: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    rows = [["Slot", "Step", "Gap"]]
    for gap in gaps:
        if gap["gap"] > NOTABLE_GAP:
            rows.append([f"{gap['object']}.{gap['slot']}", str(gap["step"]), f"{gap['gap']:.4g} {gap['unit']}"])
    return rows
