"""What compiling costs, once."""

import os
import sys

from benchmarks.harness import Bench, print_row, time_process


def run(bench: Bench) -> None:
    print_row("Method", "First run s", "Later runs s", is_header=True)
    case = bench.options.shared / "cases/brazil"
    for method in ("hull", "optimal"):
        environment = os.environ | {"HPCFIT_CACHE_DIR": str(bench.scratch / f"cache-{method}")}
        command = [sys.executable, "-m", "hpcfit", case, "-o", bench.output, "--method", method]
        first, *later = (time_process(command, environment).seconds for _ in range(1 + bench.options.repeats))
        print_row(method, f"{first:.0f}", f"{min(later):.1f}")
