"""What compiling costs, once."""

import os
import sys

from benchmarks.harness import Bench, fastest, print_header, print_row, time_process


def run(bench: Bench) -> None:
    """Time each method with an empty cache of kernels, and then with the cache that this leaves."""
    print_header("Method", "First run s", "Later runs s")
    case = bench.shared("cases/brazil")
    for method in ("hull", "optimal"):
        environment = os.environ | {"HPCFIT_CACHE_DIR": str(bench.scratch / f"cache-{method}")}
        command = [sys.executable, "-m", "hpcfit", case, "-o", bench.output, "--method", method]
        first = time_process(command, environment)
        later = fastest(time_process(command, environment) for _ in range(bench.options.repeats))
        print_row(method, f"{first.seconds:.1f}", f"{later.seconds:.2f}")
