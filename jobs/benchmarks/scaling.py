"""`optimal` on an invented river, with one thread on each rank."""

from pathlib import Path

from benchmarks.cases import chain
from benchmarks.harness import Bench, Timing, print_row

_OPTIONS = ("--method", "optimal", "--max-planes", 8, "--threads", 1)
_ESTIMATED_CORES = (64, 1024)


def run(bench: Bench) -> None:
    ranks, plants = sorted({1, *bench.options.ranks}), bench.options.plants
    strong = [bench.fit(chain(bench.scratch, plants), *_OPTIONS, ranks=n) for n in ranks]
    weak = strong[:1] + [bench.fit(chain(bench.scratch, plants * n), *_OPTIONS, ranks=n) for n in ranks[1:]]
    heading = (
        "Ranks",
        "Fit s",
        "Speed-up",
        "Whole s",
        "Speed-up",
        "Rank 0 alone s",
        "MB",
        "Weak: fit s",
        "Weak: whole s",
    )
    print_row(*heading, is_header=True)
    one = strong[0]
    for n, same, grown in zip(ranks, strong, weak, strict=True):
        fit = f"{same.phases['fit']:.1f}", f"{one.phases['fit'] / same.phases['fit']:.2f}×"
        whole = f"{same.seconds:.1f}", f"{one.seconds / same.seconds:.2f}×", f"{same.serial_s:.2f}"
        print_row(n, *fit, *whole, f"{same.peak_mb:.0f}", f"{grown.phases['fit']:.1f}", f"{grown.seconds:.1f}")
    print(f"\nRank 0's serial share: {100 * one.serial_s / one.seconds:.1f} % of the run on one rank")
    fixed_s = one.seconds - one.phases["fit"]
    for cores in _ESTIMATED_CORES:
        print(f"Estimate for {cores} cores: {one.seconds / (fixed_s + one.phases['fit'] / cores):.1f}×")
    _plot(bench.options.plot, ranks, strong, weak)


def _plot(path: Path, ranks: list[int], strong: list[Timing], weak: list[Timing]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.2), layout="constrained")
    panels = (
        ("Strong: the same river", "Speed-up", strong, ranks),
        ("Weak: a river as long as the ranks", "Efficiency", weak, [1] * len(ranks)),
    )
    for axes, (title, label, timings, ideal) in zip(figure.subplots(1, 2), panels, strict=True):
        axes.plot(ranks, ideal, ":", color="grey", label="ideal")
        fit_s, whole_s = [t.phases["fit"] for t in timings], [t.seconds for t in timings]
        axes.plot(ranks, [fit_s[0] / s for s in fit_s], "o-", color="#0072b2", label="fitting phase")
        axes.plot(ranks, [whole_s[0] / s for s in whole_s], "s-", color="#e69f00", label="whole process")
        axes.set(title=title, xlabel="Ranks", ylabel=label, xticks=ranks, ylim=(0, 1.15 * max(ideal)))
        axes.legend(loc="lower right")
    figure.savefig(path, dpi=110)
