"""How few planes give how small an error."""

import hpcfit
from benchmarks.harness import Bench, print_header, print_row
from hpcfit.fitting.evaluation import system_figures


def run(bench: Bench) -> None:
    """Measure Cobre's planes and those of `optimal` at several budgets."""
    study = hpcfit.load(bench.shared("cases/brazil"))
    cobre_planes = hpcfit.read_planes(bench.shared("expected/brazil/fpha_hyperplanes.parquet"), study)
    planes_by_name = {"Cobre 0.18": cobre_planes}
    for budget in (2, 3, 4, 8):
        planes_by_name[f"optimal, at most {budget}"] = hpcfit.fit(study, method="optimal", max_planes=budget).planes

    print_header("Planes", "In a set", "rms %", "Largest %", "rms with spill %", "Negative sets %")
    for name, planes in planes_by_name.items():
        figures = system_figures(hpcfit.measure(study, planes))
        print_row(
            name,
            f"{figures['planes']:.1f}",
            f"{figures['rms_pct']:.2f}",
            f"{figures['worst_pct']:.2f}",
            f"{figures['rms_spill_pct']:.2f}",
            f"{figures['negative_pct']:.0f}",
        )
