"""`optimal` on an invented river, with one thread on each rank.

Strong scaling fits the same river on more ranks. Weak scaling lengthens the river with the ranks.
"""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from benchmarks.cases import chain
from benchmarks.harness import Bench, Timing, print_header, print_row
from hpcfit.fitting.batches import partition

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OPTIONS = ("--method", "optimal", "--max-planes", 8, "--threads", 1)
_ESTIMATED_CORES = (64, 1024)
_LONG_FIT_S = 3600.0  # as of the same river on a far finer grid


def run(bench: Bench) -> None:
    """Print the times on each count of ranks and an estimate for many more, and plot the speed-ups."""
    rank_counts = sorted({1, *bench.options.ranks})
    plant_count = bench.options.plants
    strong = {}
    for ranks in rank_counts:
        strong[ranks] = bench.time_fit(chain(bench.scratch, plant_count), *_OPTIONS, ranks=ranks)
    weak = {1: strong[1]}
    for ranks in rank_counts[1:]:
        weak[ranks] = bench.time_fit(chain(bench.scratch, plant_count * ranks), *_OPTIONS, ranks=ranks)

    _print_table(strong, weak)
    _print_estimates(strong[1], strong[rank_counts[-1]])
    _plot(bench.options.plot or Path("scaling.png"), strong, weak)


def _fit_s(timing: Timing) -> float:
    return float(timing.record["phase_seconds"]["fit"])


def _print_table(strong: dict[int, Timing], weak: dict[int, Timing]) -> None:
    print_header(
        "Ranks", "Fit s", "Speed-up", "Whole s", "Speed-up", "Rank 0 alone s", "MB", "Weak: fit s", "Weak: whole s"
    )
    for ranks, timing in strong.items():
        print_row(
            ranks,
            f"{_fit_s(timing):.1f}",
            f"{_fit_s(strong[1]) / _fit_s(timing):.2f}×",
            f"{timing.seconds:.1f}",
            f"{strong[1].seconds / timing.seconds:.2f}×",
            f"{timing.record['serial_seconds']:.2f}",
            f"{timing.peak_mb:.0f}",
            f"{_fit_s(weak[ranks]):.1f}",
            f"{weak[ranks].seconds:.1f}",
        )


def _print_estimates(one_rank: Timing, most_ranks: Timing) -> None:
    """Apply Amdahl's law: fitting divides evenly among the cores, rank 0 deals every batch, and all else stays."""
    serial_s = one_rank.record["serial_seconds"]
    dealing_each_s = most_ranks.record["dealing_seconds"] / sum(most_ranks.record["batches"])
    print(f"\nRank 0's serial share: {100 * serial_s / one_rank.seconds:.1f} % of the run on one rank")
    print(f"Rank 0's dealing: {1e6 * dealing_each_s:.0f} µs for each batch\n")

    print_header("Fitting on one core", "Cores", "Batches", "Dealing s", "Whole s", "Speed-up")
    fixed_s = one_rank.seconds - _fit_s(one_rank)
    task_count = one_rank.record["tasks_fitted"]
    for fit_s in (_fit_s(one_rank), _LONG_FIT_S):
        for cores in _ESTIMATED_CORES:
            batches, rank_count = partition(np.full(task_count, fit_s / task_count), [1] * cores)
            dealing_s = len(batches) * dealing_each_s
            longest_batch_s = max(rows.stop - rows.start for rows in batches) * fit_s / task_count
            whole_s = fixed_s + dealing_s + math.ceil(len(batches) / rank_count) * longest_batch_s
            speed_up = (fixed_s + fit_s) / whole_s
            print_row(f"{fit_s:.0f} s", cores, len(batches), f"{dealing_s:.2f}", f"{whole_s:.1f}", f"{speed_up:.0f}×")


def _plot(path: Path, strong: dict[int, Timing], weak: dict[int, Timing]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    _plot_panel(left, "Strong: the same river", "Speed-up", strong, ideal=list(strong))
    _plot_panel(right, "Weak: a river as long as the ranks", "Efficiency", weak, ideal=[1 for _ in weak])
    figure.savefig(path, dpi=110)


def _plot_panel(axes: "Axes", title: str, label: str, timings: dict[int, Timing], ideal: list[int]) -> None:
    rank_counts = list(timings)
    fit_ratios = [_fit_s(timings[1]) / _fit_s(timing) for timing in timings.values()]
    whole_ratios = [timings[1].seconds / timing.seconds for timing in timings.values()]
    axes.plot(rank_counts, ideal, ":", color="grey", label="ideal")
    axes.plot(rank_counts, fit_ratios, "o-", color="#0072b2", label="fitting phase")
    axes.plot(rank_counts, whole_ratios, "s-", color="#e69f00", label="whole process")
    axes.set(title=title, xlabel="Ranks", ylabel=label, xticks=rank_counts, ylim=(0, 1.15 * max(ideal)))
    axes.legend(loc="lower right")
