"""The report's view of a river's dispatch: what each priority reached, and pools and flows against their goals."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from hpcfit.model.arrays import Floats
from hpcfit.model.study import Study
from hpcfit.reporting.charts import DispatchView, Style, chart

_MAIN_SLOTS = ("pool_elevation", "storage", "outflow", "power", "pumped_flow", "net_power", "avoided_cost", "value")
_FROZEN_SHOWN = 4


def reached(goal: Mapping[str, Any]) -> str:
    """A goal's result in a few words. A tilde marks one that leaves out omitted rows."""
    if "objective" in goal:
        return f"{goal['objective']:,.8g}"
    shares = goal.get("satisfaction", [1.0])
    met = sum(share == 1 for share in shares)
    if met == len(shares):
        return "met"
    if goal["kind"] == "summation":
        return f"{100 * sum(shares) / len(shares):.1f} % on average; {met} of {len(shares)} rows met"
    if len(goal["omitted"]) == len(shares):
        return "omitted: frozen already"
    return f"{'~' * bool(goal['omitted'])}{100 * goal['score']:.1f} % at least; {met} of {len(shares)} rows met"


def obstacles(goal: Mapping[str, Any]) -> str:
    bounds = goal["at_bounds"][:3] + ["…"] * (len(goal["at_bounds"]) > 3)
    return "; ".join([*goal["blocked_by"], *([f"bounds on {', '.join(bounds)}"] if bounds else [])])


def river_view(study: Study, summary: Mapping[str, Any], tables: Mapping[str, pa.Table]) -> DispatchView:
    series = (
        tables["series"]
        .group_by(["object", "slot", "unit"], use_threads=False)
        .aggregate([("optimized", "list"), ("simulated", "list")])
    )
    count = max(map(len, series["optimized_list"].to_pylist()))
    limits: dict[tuple[str, str], dict[str, Floats]] = defaultdict(lambda: defaultdict(lambda: np.full(count, np.nan)))
    for row in tables["goal_rows"].filter(tables["goal_rows"]["slot"].is_valid()).to_pylist():
        limits[row["object"], row["slot"]][f"{row['goal']} ({'≥' if row['operator'] == '>=' else '≤'})"][
            row["step"] - 1
        ] = row["limit"]
    views = defaultdict(list)
    for row in series.to_pylist():
        key = row["object"], row["slot"]
        if (key[1] in _MAIN_SLOTS or key in limits) and len(row["optimized_list"]) == count:
            lines: list[tuple[str, Any, Style]] = [
                ("simulated", row["simulated_list"], "line"),
                ("optimized", row["optimized_list"], "dashed"),
            ]
            lines += [(name, values, "limit") for name, values in limits.get(key, {}).items()]
            title = key[1].replace("_", " ").capitalize()
            views[key[0]].append(chart(title, f"{title} ({row['unit']})" if row["unit"] else title, *lines))

    def frozen(goal: Mapping[str, Any]) -> str:
        lines = [f"{row['limit']}: {row['dual']:.3g}" for row in goal["frozen"][:_FROZEN_SHOWN]]
        return "\n".join(
            lines + [f"and {goal['frozen_count'] - len(lines):,} more"] * (goal["frozen_count"] > len(lines))
        )

    goals = summary["goals"]
    soft = [goal for goal in goals if "satisfaction" in goal]
    gaps = [gap for gap in summary["largest_gaps"] if gap["gap"] > 1e-6]
    is_same_run = count == len(study.stages)
    return DispatchView(
        figures={
            "soft goals met": f"{sum(reached(goal) == 'met' for goal in soft)} of {len(soft)}",
            "solves": f"{sum(goal['solves'] for goal in goals):,}",
        },
        notes=summary["notes"],
        axis_title="End of step" if is_same_run else "Step",
        axis=[f"{stage.end:%Y-%m-%d %H:%M}" for stage in study.stages] if is_same_run else list(range(1, count + 1)),
        views=sorted(views.items(), key=lambda view: -sum(len(drawn["series"]) for drawn in view[1])),
        tables={
            "Priorities": [
                ["Priority", "Goal", "Reached", "In its way", "Frozen, with the gain from one more unit of room"],
                *(
                    [str(goal["priority"]), goal["name"], reached(goal), obstacles(goal), frozen(goal)]
                    for goal in goals
                ),
            ],
            "Largest gaps between the LP and its replay": [
                ["Slot", "Step", "Gap"],
                *(
                    [f"{gap['object']}.{gap['slot']}", str(gap["step"]), f"{gap['gap']:.4g} {gap['unit']}"]
                    for gap in gaps
                ),
            ],
        },
    )
