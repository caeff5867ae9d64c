"""Official decks, whole, and the cost of a rolling horizon against one LP."""

import json
import sys
from pathlib import Path

from benchmarks.harness import Bench, print_header, print_row, time_process

_COMPARED_STAGES = 24


def run(bench: Bench) -> None:
    """Dispatch each deck once, with `optimal` planes. Then compare the horizons on a deck and on a dry system."""
    print_header("Case", "Stages", "Lookahead", "Seconds", "Peak MB", "Cost, millions", "Above one LP")
    newave = bench.shared("decks/newave-0.18")
    _dispatch(bench, bench.shared("decks/decomp-0.18"))
    _dispatch(bench, newave, lookahead=4)
    _dispatch(bench, bench.shared("decks/newave-0.23"), lookahead=4)
    for case in (newave, bench.made("--stages", _COMPARED_STAGES, "--history", 65, "--load", 0.72)):
        one_lp_cost = _dispatch(bench, case, stages=_COMPARED_STAGES)
        for lookahead in (2, 4):
            _dispatch(bench, case, stages=_COMPARED_STAGES, lookahead=lookahead, one_lp_cost=one_lp_cost)


def _dispatch(
    bench: Bench, case: Path, stages: int | None = None, lookahead: int | None = None, one_lp_cost: float | None = None
) -> float:
    """Print the row of one dispatch, and return its cost."""
    command = [sys.executable, "-m", "hpcfit", "dispatch", case, "--method", "optimal", "-o", bench.output]
    if stages:
        command += ["--stages", stages]
    if lookahead:
        command += ["--lookahead", lookahead]
    timing = time_process(command)
    cost = float(json.loads((bench.output / "dispatch/summary.json").read_bytes())["total_cost"])
    excess = "" if one_lp_cost is None else f"{100 * (cost / one_lp_cost - 1):.3f} %"
    figures = f"{timing.seconds:.0f}", f"{timing.peak_mb:.0f}", f"{cost / 1e6:,.1f}"
    print_row(case.name, stages or "all", lookahead or "", *figures, excess)
    return cost
