"""Sixty-five years of inflows, dealt over the ranks."""

import sys

from benchmarks.harness import Bench, fastest, print_header, print_row, time_process


def run(bench: Bench) -> None:
    """Dispatch every year of the history with one thread on each rank, and then only a few years."""
    case = bench.made("--history", 65, "--stochastic")
    print_header("Scenarios", "Ranks", "Seconds", "Speed-up", "Peak MB")
    rows = [("history", ranks) for ranks in bench.options.ranks] + [("1931:1936", bench.options.ranks[0])]
    first_s = None
    for scenarios, ranks in rows:
        command = [*bench.options.launcher, "-n", ranks, sys.executable, "-m", "hpcfit", "dispatch", case]
        command += ["--scenarios", scenarios, "--threads", 1, "-o", bench.output]
        timing = fastest(time_process(command) for _ in range(bench.options.repeats))
        first_s = first_s or timing.seconds
        speed_up = f"{first_s / timing.seconds:.2f}" if scenarios == "history" else ""
        count = bench.run_record("dispatch")["scenarios_solved"]
        print_row(count, ranks, f"{timing.seconds:.1f}", speed_up, f"{timing.peak_mb:.0f}")
