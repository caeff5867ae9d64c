"""Assembling the LP against solving it, and what better planes do for a dispatch."""

from pathlib import Path
from typing import Any

import hpcfit
from benchmarks.harness import Bench, print_header, print_row


def run(bench: Bench) -> None:
    """Dispatch the Brazilian system with ever better planes, and then with scarce water."""
    print_header("Load", "Planes", "LP rows", "Assemble s", "HiGHS s", "Cost", "True cost", "Generation error %")
    cases = {"usual": bench.shared("cases/brazil"), "high": bench.made("--history", 65, "--load", 0.72)}
    for load, case in cases.items():
        _dispatch(bench, case, load, "hull", method="hull")
        _dispatch(bench, case, load, "3 optimal", method="optimal", max_planes=3)
        _dispatch(bench, case, load, "3, refitted 8 times", method="optimal", max_planes=3, refit=8)


def _dispatch(bench: Bench, case: Path, load: str, planes: str, **options: Any) -> None:
    """Print the row of one dispatch. Its times are means over the rounds, and its costs are in millions."""
    result = hpcfit.dispatch(case, output=bench.output, **options)
    phase_seconds = bench.run_record("dispatch")["phase_seconds"]
    round_count = len(result.summary["rounds"])
    print_row(
        load,
        planes,
        f"{result.summary['lp']['rows']:,}",
        f"{phase_seconds['assemble_lp'] / round_count:.2f}",
        f"{phase_seconds['solve'] / round_count:.2f}",
        f"{result.summary['total_cost'] / 1e6:,.1f}",
        f"{result.summary['true_cost'] / 1e6:,.1f}",
        f"{result.summary['generation_error_pct']:.4f}",
    )
