"""Compares the checkout with release 1, which is taken from the repository and run by the same Python."""

import compileall
import io
import os
import shlex
import subprocess
import sys
import tarfile
import time
from pathlib import Path
from typing import NamedTuple

import hpcfit
from benchmarks.harness import CHECKOUT, Bench, Timing, fastest_in_turn, print_header, print_row, time_process
from hpcfit.fitting.evaluation import system_figures

_RELEASE_1 = "9a5b6f7"
_PLANES = "hydro_models/fpha_hyperplanes.parquet"
_MANY_RANKS = 64
# Those of the README that release 1 has too. The second runs on two ranks.
_README_COMMANDS = (
    "init example",
    "example",
    "example --method optimal",
    "dispatch example --refit 3",
    "report example",
    "check example",
    "compare example",
    "init river --river",
    "dispatch river/river.toml",
)


class _Version(NamedTuple):
    source: Path
    scratch: Path

    @property
    def output(self) -> Path:
        return self.scratch / "output"

    def run(self, *words: object, launcher: tuple[object, ...] = (), folder: Path | None = None) -> Timing:
        variables = {"PYTHONPATH": str(self.source), "HPCFIT_CACHE_DIR": str(self.scratch / "cache")}
        return time_process([*launcher, sys.executable, "-P", "-m", "hpcfit", *words], os.environ | variables, folder)


class _Compile(NamedTuple):
    wall_s: float
    processor_s: float


def run(bench: Bench) -> None:
    """Compare the time of compiling, of `optimal` on a long study, and of a small study on many ranks."""
    old = _Version(_unpack(bench.scratch / "release-1"), bench.scratch / "old")
    new = _Version(CHECKOUT, bench.scratch / "new")
    print_header("Measure", "Release 1", "Now", "Ratio")

    old_compile, new_compile = _time_compiling(bench, old), _time_compiling(bench, new)
    _print_ratio("Compiling for the README's commands, s", old_compile.wall_s, new_compile.wall_s)
    _print_ratio("The same in processor time, s", old_compile.processor_s, new_compile.processor_s)

    case = bench.brazil(stages=120)
    old_fit, new_fit = fastest_in_turn(
        bench.options.repeats,
        lambda: old.run(case, "--method", "optimal", "-o", old.output),
        lambda: new.run(case, "--method", "optimal", "-o", new.output),
    )
    _print_ratio("`optimal` on 17,760 sets, s", old_fit.seconds, new_fit.seconds)
    study = hpcfit.load(case)
    old_errors = system_figures(hpcfit.measure(study, hpcfit.read_planes(old.output / _PLANES, study)))
    new_errors = system_figures(hpcfit.measure(study, hpcfit.read_planes(new.output / _PLANES, study)))
    for label, key in (("Its rms error, %", "rms_pct"), ("Its largest error, %", "worst_pct")):
        print_row(label, f"{old_errors[key]:.4f}", f"{new_errors[key]:.4f}", "")

    case = bench.shared("cases/brazil")
    launcher = (*bench.options.launcher, "-n", _MANY_RANKS)
    old_job, new_job = fastest_in_turn(
        bench.options.repeats,
        lambda: old.run(case, "-o", old.output, launcher=launcher),
        lambda: new.run(case, "-o", new.output, launcher=launcher),
    )
    _print_ratio(f"12 stages on {_MANY_RANKS} ranks, s", old_job.seconds, new_job.seconds)


def _unpack(folder: Path) -> Path:
    archive = subprocess.run(["git", "-C", CHECKOUT, "archive", _RELEASE_1, "hpcfit"], capture_output=True, check=False)
    if archive.returncode != 0:
        raise SystemExit(f"this benchmark needs commit {_RELEASE_1}: {archive.stderr.decode()}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    compileall.compile_dir(folder, quiet=1)
    return folder


def _time_compiling(bench: Bench, version: _Version) -> _Compile:
    """Return how much longer the commands take with an empty cache than with the one that they leave."""
    passes = []
    for name in ("cold", "warm"):
        folder = version.scratch / name
        folder.mkdir(parents=True)
        began_s = time.perf_counter()
        processor_began_s = _processor_s()
        for command in _README_COMMANDS:
            launcher = (*bench.options.launcher, "-n", 2) if command == "example" else ()
            version.run(*shlex.split(command), launcher=launcher, folder=folder)
        passes.append(_Compile(time.perf_counter() - began_s, _processor_s() - processor_began_s))
    cold, warm = passes
    return _Compile(cold.wall_s - warm.wall_s, cold.processor_s - warm.processor_s)


def _processor_s() -> float:
    times = os.times()
    return times.children_user + times.children_system


def _print_ratio(label: str, old_s: float, new_s: float) -> None:
    print_row(label, f"{old_s:.1f}", f"{new_s:.1f}", f"{old_s / new_s:.2f}×")
