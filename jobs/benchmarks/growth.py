"""Time and memory should grow no faster than the study."""

from benchmarks.cases import chain
from benchmarks.harness import Bench, print_row


def run(bench: Bench) -> None:
    print_row("Study", "Time s", "Ratio", "Memory MB", "Ratio", is_header=True)
    pairs = {
        "12 and 120 stages, 17×17": [bench.brazil(stages, 17) for stages in (12, 120)],
        "150 and 1,500 plants in a chain": [chain(bench.scratch, plants) for plants in (150, 1500)],
    }
    for name, cases in pairs.items():
        small, large = map(bench.fit, cases)
        times = f"{small.seconds:.1f}, {large.seconds:.1f}", f"{large.seconds / small.seconds:.1f}×"
        print_row(name, *times, f"{small.peak_mb:.0f}, {large.peak_mb:.0f}", f"{large.peak_mb / small.peak_mb:.1f}×")
