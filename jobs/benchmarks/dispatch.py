"""Assembling the LP against solving it, and what better planes do for a dispatch."""

import hpcfit
from benchmarks.harness import Bench, print_row


def run(bench: Bench) -> None:
    print_row("Stages", "Planes", "LP rows", "Assemble s", "HiGHS s", "Generation error %", is_header=True)
    brazil = bench.options.shared / "cases/brazil"
    for stages, case, method, refit in (
        (12, brazil, "hull", 0),
        (12, brazil, "optimal", 0),
        (12, brazil, "optimal", 3),
        (120, bench.brazil(120), "optimal", 0),
    ):
        summary = hpcfit.dispatch(case, output=bench.output, method=method, refit=refit).summary
        phases = bench.record("dispatch")["phase_seconds"]
        times = (f"{phases[name] / (1 + refit):.2f}" for name in ("assemble_lp", "solve"))
        planes = f"{method}, refitted {refit} times" if refit else method
        print_row(stages, planes, f"{summary['lp']['rows']:,}", *times, f"{summary['generation_error_pct']:.2f}")
