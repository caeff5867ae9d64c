"""`hpcfit dispatch`."""

import argparse
from collections.abc import Mapping, Sequence
from typing import Any

from hpcfit.api.dispatching import dispatch
from hpcfit.cli import console
from hpcfit.cli.options import api_keywords
from hpcfit.cli.progress import progress_display
from hpcfit.cli.status import DONE
from hpcfit.parallel.team import Team
from hpcfit.reporting.goal_wording import NOTABLE_GAP, describe_result, describe_rounds, list_obstacles
from hpcfit.reporting.wording import counted

_SLOTS_WITH_GAPS_SHOWN = ("outflow", "pool_elevation", "power", "pump_power", "spill", "storage", "turbine_release")


def run(arguments: argparse.Namespace, team: Team) -> int:
    """Dispatch a study, and print the summary that suits its format."""
    with progress_display(logs_ends=False) as progress:
        result = dispatch(arguments.study, team=team, progress=progress, **api_keywords(arguments))
    console.show_faults(result.warnings, arguments.lists_all)
    show_summary = _SUMMARIES[result.study.format_name]
    show_summary(result.summary)
    for note in result.summary["notes"]:
        print(note)
    console.show_files(result.files)
    return DONE


def _show_cost_summary(summary: Mapping[str, Any]) -> None:
    if "scenarios" in summary:
        _show_scenarios(summary["scenarios"])
    if len(summary["rounds"]) > 1:
        _show_rounds(summary["rounds"], None if "scenarios" in summary else summary["best_round"])
    print(f"Total cost {summary['total_cost']:,.2f}, from an LP of {summary['lp']['rows']:,} rows")
    if summary["true_cost"] is not None:
        print(f"True cost {summary['true_cost']:,.2f}: with hydro giving only its exact generation")
    error_pct = summary["generation_error_pct"]
    print(f"Generation error {error_pct:.2f} %: the LP's hydro generation against the exact physics")
    if summary["violations"]:
        print("Soft limits that were violated")
        rows = []
        for violation in summary["violations"]:
            count = violation["count"]  # a mean, if there are scenarios
            times = counted(count, "time") if isinstance(count, int) else f"{count:,.1f} times"
            rows.append([violation["limit"], times, f"cost {violation['cost']:,.2f}"])
        console.show_table(rows)


def _show_scenarios(scenarios: Sequence[Mapping[str, Any]]) -> None:
    by_cost = sorted(scenarios, key=lambda scenario: scenario["total_cost"])
    shown = {"Cheapest": by_cost[0], "Median": by_cost[len(by_cost) // 2], "Dearest": by_cost[-1]}
    rows = [[counted(len(scenarios), "scenario"), "Id", "Cost", "Generation error %"]]
    for rank, entry in shown.items():
        rows.append(
            [rank, str(entry["scenario_id"]), f"{entry['total_cost']:,.2f}", f"{entry['generation_error_pct']:.3f}"]
        )
    console.show_table(rows)
    print("The figures below are their means.")


def _show_rounds(rounds: Sequence[Mapping[str, Any]], best_round: int | None) -> None:
    rows = [["Round", "Cost", "True cost", "Generation error %", ""]]
    for entry in rounds:
        true_cost = "unknown" if entry["true_cost"] is None else f"{entry['true_cost']:,.2f}"
        figures = [f"{entry['total_cost']:,.2f}", true_cost, f"{entry['generation_error_pct']:.3f}"]
        rows.append([str(entry["round"]), *figures, "kept" if entry["round"] == best_round else ""])
    console.show_table(rows)


def _show_goal_summary(summary: Mapping[str, Any]) -> None:
    rows = [["", "Goal", "Reached", "In its way"]]
    for goal in summary["goals"]:
        obstacles = "; ".join(list_obstacles(goal))
        rows.append([str(goal["priority"]), goal["name"], describe_result(goal), obstacles])
    console.show_table(rows, left_columns=4)
    _show_largest_gaps(summary["largest_gaps"])
    is_last_round_kept = summary["best_round"] == summary["rounds"][-1]["round"]
    if not (summary["notes"] and is_last_round_kept):  # otherwise a note says as much
        print(f"LP and replay: {describe_rounds(summary)}")


def _show_largest_gaps(gaps: Sequence[Mapping[str, Any]]) -> None:
    """For each kind of slot, print the object whose replay is furthest from the LP."""
    rows = []
    for slot in _SLOTS_WITH_GAPS_SHOWN:
        notable = [gap for gap in gaps if gap["slot"] == slot and gap["gap"] > NOTABLE_GAP]
        if notable:
            worst = max(notable, key=lambda gap: gap["gap"])
            rows.append([f"{worst['object']}.{slot}", f"step {worst['step']}", f"{worst['gap']:.3g} {worst['unit']}"])
    if rows:
        print("Largest gaps between the LP and its replay")
        console.show_table(rows, left_columns=3)


# By `Study.format_name`
_SUMMARIES = {"cobre": _show_cost_summary, "river": _show_goal_summary}
