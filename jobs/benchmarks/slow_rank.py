"""Four ranks, of which one is four times slower.

On a machine with fewer than four cores, a rank that is slowed leaves its core to the others. So every rank is paced:
it fits each batch, and then sleeps until a fixed time for each task has passed. The ideal time is then known exactly.
"""

import sys
from pathlib import Path

from benchmarks.cases import chain
from benchmarks.harness import Bench, Timing, fastest, print_header, print_row

_RANKS = 4
_SLOWDOWN = 4
_PACE_S = 0.002  # for each task; a few times what it takes


def run(bench: Bench) -> None:
    """Time the job with even ranks, and with each of two ranks slowed. End the benchmark if its tables change."""
    print_header("Slow rank", "Fit s", "Ideal s", "Ratio", "Whole s", "Batches of each rank")
    even_tables = None
    for slow_rank in (None, 0, _RANKS - 1):
        paces_s = [_SLOWDOWN * _PACE_S if rank == slow_rank else _PACE_S for rank in range(_RANKS)]
        timing = fastest(_time_job(bench, paces_s) for _ in range(bench.options.repeats))
        tables = {path: path.read_bytes() for path in bench.output.rglob("*.parquet")}
        if even_tables is None:
            even_tables = tables
        if tables != even_tables:
            raise SystemExit("the tables differ")

        fit_s = timing.record["phase_seconds"]["fit"]
        ideal_s = timing.record["tasks_fitted"] / sum(1 / pace_s for pace_s in paces_s)
        print_row(
            "none" if slow_rank is None else slow_rank,
            f"{fit_s:.2f}",
            f"{ideal_s:.2f}",
            f"{fit_s / ideal_s:.2f}×",
            f"{timing.seconds:.2f}",
            ", ".join(str(count) for count in timing.record["batches"]),
        )


def _time_job(bench: Bench, paces_s: list[float]) -> Timing:
    program = [sys.executable, "-P", Path(__file__).with_name("paced_rank.py"), ",".join(map(str, paces_s))]
    arguments = [chain(bench.scratch, bench.options.plants), "--method", "optimal", "--threads", 1]
    return bench.time_once([*bench.options.launcher, "-n", _RANKS, *program, *arguments])
