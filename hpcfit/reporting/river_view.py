"""The report's view of a river's dispatch: what each priority reached, and pools and flows against their goals."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from hpcfit.model.arrays import Floats
from hpcfit.model.study import Study
from hpcfit.model.units import Units
from hpcfit.reporting.charts import Chart, ChartGroup, ChartSeries, DispatchView
from hpcfit.reporting.goal_wording import (
    NOTABLE_GAP,
    describe_goal_gap,
    describe_result,
    describe_rounds,
    describe_search,
    has_rows,
    is_met,
    list_obstacles,
)
from hpcfit.reporting.unit_charts import state_chart, unit_plants, zone_series
from hpcfit.river.commitment.unit_plant import UnitPlant

# Any other slot is drawn only if a goal limits it.
_MAIN_SLOTS = (
    "pool_elevation",
    "storage",
    "outflow",
    "power",
    "pumped_flow",
    "net_power",
    "avoided_cost",
    "value",
    "flow",
    "head",
    "backwater_elevation",
    "up_reserve",
    "down_reserve",
    "regulation_up",
    "regulation_down",
    "allocated_power",
    "net_avoided_cost",
    "regulation_value",
)
_FROZEN_LISTED = 4
_STEP = re.compile(r" in step \d+|\[\d+\]")

# By object and slot, then by the name of the line: a limit for each step, or NaN
_GoalLimits = dict[tuple[str, str], dict[str, Floats]]
# By object and slot: a row of the series, with the lists of its values in all steps
_Slots = dict[tuple[str, str], Mapping[str, Any]]


def river_view(study: Study, summary: Mapping[str, Any], tables: Mapping[str, pa.Table]) -> DispatchView:
    """Return the charts of each object, and the tables of priorities and of gaps in the replay."""
    by_slot = tables["series"].group_by(["object", "slot", "unit"], use_threads=False)
    slots = by_slot.aggregate([("optimized", "list"), ("simulated", "list")]).to_pylist()
    step_count = max(len(slot["optimized_list"]) for slot in slots)
    by_name = {(slot["object"], slot["slot"]): slot for slot in slots if len(slot["optimized_list"]) == step_count}
    limits = _goal_limits(tables["goal_rows"], step_count)

    axis: list[Any]
    if step_count == len(study.stages):
        axis_title = "End of step"
        axis = [f"{stage.end:%Y-%m-%d %H:%M}" for stage in study.stages]
    else:  # the model has changed since the dispatch, so its dates do not apply
        axis_title = "Step"
        axis = list(range(1, step_count + 1))
    plants = _plants_with_units(study, by_name) if step_count == len(study.stages) else {}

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
        groups=_groups(by_name, limits, plants, study.units),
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
    if "integer" in summary:
        figures["commitment of units"] = describe_search(summary["integer"])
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


def _plants_with_units(study: Study, slots: _Slots) -> dict[str, UnitPlant]:
    """Return the model's plants with units, except any whose units are not those that were dispatched."""
    if not any(slot == "units_on" for _, slot in slots):
        return {}
    return {
        name: plant
        for name, plant in unit_plants(study).items()
        if (name, "net_head") in slots and all((unit.name, "on") in slots for unit in plant.units)
    }


def _groups(slots: _Slots, limits: _GoalLimits, plants: Mapping[str, UnitPlant], units: Units) -> list[ChartGroup]:
    """Return the charts of each plant's units, and then those of each object, from the one with the most to show."""
    unit_names = {unit.name for plant in plants.values() for unit in plant.units}
    charts_by_object: dict[str, list[Chart]] = {}
    for (name, slot_name), slot in slots.items():
        slot_limits = limits.get((name, slot_name), {})
        if slot_name in _MAIN_SLOTS or slot_limits:
            chart = _slot_chart(slot, slot_limits)._replace(is_stepped=name in unit_names)
            charts_by_object.setdefault(name, []).append(chart)
    groups = [ChartGroup(name, charts) for name, charts in charts_by_object.items()]
    groups.sort(key=lambda group: (group.name in unit_names, -group.series_count))
    return [_unit_group(name, plant, slots, limits, units) for name, plant in plants.items()] + groups


def _unit_group(name: str, plant: UnitPlant, slots: _Slots, limits: _GoalLimits, units: Units) -> ChartGroup:
    """Return the states of a plant's units, the flow of each among its zones, and their shares of the plant's power."""

    def simulated(owner: str, slot: str) -> Floats:
        return np.array(slots[owner, slot]["simulated_list"], dtype=np.float64)

    charts = [state_chart(plant, {unit.name: simulated(unit.name, "on") for unit in plant.units})]
    for unit in plant.units:
        key = unit.name, "turbine_release"
        flow = _slot_chart(slots[key], limits.get(key, {}))
        zones = zone_series(unit, simulated(name, "net_head"), units)
        charts.append(Chart(f"Flow of {unit.name}", flow.axis_title, [*flow.series, *zones], is_stepped=True))
    for slot in ("power", "regulation_up", "regulation_down"):
        givers = [unit.name for unit in plant.units if (unit.name, slot) in slots]
        if givers:
            title, axis_title = _titles(slots[givers[0], slot])
            shares = [ChartSeries(giver, simulated(giver, slot), "stacked") for giver in givers]
            charts.append(Chart(f"{title} by unit", axis_title, shares))
    charts.append(_slot_chart(slots[name, "net_head"], {})._replace(is_stepped=True))
    return ChartGroup(f"Units of {name}", charts)


def _slot_chart(slot: Mapping[str, Any], limits: Mapping[str, Floats]) -> Chart:
    series = [
        ChartSeries("simulated", slot["simulated_list"], "line"),
        ChartSeries("optimized", slot["optimized_list"], "dashed"),
    ]
    series += [ChartSeries(name, values, "limit") for name, values in limits.items()]
    title, axis_title = _titles(slot)
    return Chart(title, axis_title, series)


def _titles(slot: Mapping[str, Any]) -> tuple[str, str]:
    """Return the title of a slot's chart, and that of its axis."""
    title = slot["slot"].replace("_", " ").capitalize()
    return title, f"{title} ({slot['unit']})" if slot["unit"] else title


def _priority_rows(goals: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    rows = [["Priority", "Goal", "Reached", "In its way", "Frozen, with the gain from one more unit of room"]]
    for goal in goals:
        priority = str(goal["priority"])
        obstacles = "\n".join(list_obstacles(goal))
        reached = f"{describe_result(goal)}\n{describe_goal_gap(goal)}".strip()
        rows.append([priority, goal["name"], reached, obstacles, _describe_frozen(goal)])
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
