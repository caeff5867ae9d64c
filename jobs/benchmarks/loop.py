"""The error of generation inside Cobre's own SDDP, by each kind of planes. Outside scripts judge it."""

import json
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow.parquet as pq

import hpcfit
from benchmarks.harness import Bench, print_header, print_row, time_process

_MAX_PLANES = 3
_RUN_COBRE = "import cobre, sys; cobre.run.run(sys.argv[1], output_dir=sys.argv[2], threads=1)"


class _Trial(NamedTuple):
    label: str
    planes: Path
    run: Path


def run(bench: Bench) -> None:
    """Train and simulate five times, two at a time, each on one thread."""
    case = bench.made("--stages", 24, "--history", 65, "--stochastic", "--load", 0.64)
    with ThreadPoolExecutor(2) as pool:
        with_solver, without = pool.submit(_with_solver, bench, case), pool.submit(_without_solver, bench, case)
        own, *rounds = with_solver.result()
        trials = [own, *without.result(), *rounds]

    print_header("Planes", "In a set", "Error %", "Bias %", "Training s", "Box rms %", "Negative in a flood %")
    scores = []
    for trial in trials:
        in_run = _score(bench, "score_simulation.py", case, trial.run)
        in_box = _score(bench, "score_planes.py", case, trial.planes)
        keys = pq.read_table(trial.planes, columns=["hydro_id", "stage_id"])
        in_a_set = len(keys) / len(keys.group_by(keys.column_names).aggregate([]))
        training_s = json.loads((trial.run / "training/metadata.json").read_bytes())["duration_seconds"]
        errors = f"{in_run['error_pct']:.2f}", f"{in_run['bias_pct']:+.2f}"
        print_row(
            trial.label,
            f"{in_a_set:.1f}",
            *errors,
            f"{training_s:.0f}",
            f"{in_box['rms']:.2f}",
            in_box["negative_flood"],
        )
        scores.append((in_run["error_pct"], training_s))
    plot(bench.options.plot or Path("loop.png"), [trial.label for trial in trials], scores)


def _with_solver(bench: Bench, case: Path) -> list[_Trial]:
    folder = bench.scratch / "loop"
    driver = Path(__file__).parent.parent / "train_loop.py"
    time_process(
        [
            sys.executable,
            driver,
            case,
            folder,
            "--max-planes",
            _MAX_PLANES,
            "--solver-python",
            bench.options.cobre_python,
        ]
    )
    # `hull` gives Cobre's own envelopes, which its run does not save.
    own_planes = hpcfit.fit(case, output=folder / "hull", method="hull").files[0]
    return [
        _Trial("Cobre's own", own_planes, folder / "run-0"),
        _Trial("Around Cobre's run", folder / "case-1/system/fpha_hyperplanes.parquet", folder / "run-1"),
        _Trial("Around both runs", folder / "case-2/system/fpha_hyperplanes.parquet", folder / "run-2"),
    ]


def _without_solver(bench: Bench, case: Path) -> list[_Trial]:
    command = [sys.executable, "-m", "hpcfit"]
    options = ["--method", "optimal", "--max-planes", _MAX_PLANES, "--threads", 1]
    history = bench.scratch / "history"
    time_process([*command, "dispatch", case, "--scenarios", "history", "-o", history, *options])
    trials: list[_Trial] = []
    for label, around in (("Optimal, over the box", []), ("Around a dispatch of the history", ["--around", history])):
        exported, output = bench.scratch / f"case-{len(trials)}", bench.scratch / f"run-{len(trials)}"
        time_process([*command, "export", case, exported, *options, *around])
        time_process([bench.options.cobre_python, "-c", _RUN_COBRE, exported, output])
        trials.append(_Trial(label, exported / "system/fpha_hyperplanes.parquet", output))
    return trials


def _score(bench: Bench, script: str, case: Path, judged: Path) -> Any:
    command = [sys.executable, str(bench.shared(script)), str(case), str(judged)]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def plot(path: Path, labels: Sequence[str], scores: Sequence[tuple[float, float]]) -> None:
    """Draw each trial's error and its time of training, as bars."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 2.8), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    colours = ["#0072b2" if label.startswith("Around") else "#9aa5b1" for label in labels]
    titles = ("Error of generation, %", "Training, seconds")
    for panel, title, values, form in zip(panels, titles, zip(*scores, strict=True), ("%.2f", "%.0f"), strict=True):
        panel.bar_label(panel.barh(labels, values, color=colours), fmt=form, padding=3)
        panel.set_title(title, loc="left", fontsize=11)
        panel.margins(x=0.12)
        panel.spines[["top", "right"]].set_visible(False)
    panels[0].invert_yaxis()
    figure.savefig(path, dpi=110)
