"""Times whole processes, and makes the cases that they run on."""

import argparse
import contextlib
import json
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import psutil

_SAMPLE_S = 0.05


@dataclass(frozen=True)
class Timing:
    seconds: float
    peak_mb: float  # resident memory, summed over the process and its descendants
    phases: dict[str, float] = field(default_factory=dict)
    serial_s: float = 0.0


def time_process(command: Sequence[object], environment: dict[str, str] | None = None) -> Timing:
    with tempfile.TemporaryFile("w+") as log:
        start_s = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log, env=environment)
        samples, has_ended = [0], threading.Event()

        def sample() -> None:
            while not has_ended.wait(_SAMPLE_S):
                with contextlib.suppress(psutil.Error):
                    root = psutil.Process(process.pid)
                    samples.append(sum(member.memory_info().rss for member in (root, *root.children(recursive=True))))

        threading.Thread(target=sample).start()
        status = process.wait()
        seconds = time.perf_counter() - start_s
        has_ended.set()
        if status:
            log.seek(0)
            raise SystemExit(f"{' '.join(map(str, command))} failed:\n{log.read()}")
    return Timing(seconds, max(samples) / 1e6)


def print_row(*cells: object, is_header: bool = False) -> None:
    print("| " + " | ".join(map(str, cells)) + " |" + ("\n" + "| --- " * len(cells) + "|") * is_header, flush=True)


@dataclass(frozen=True)
class Bench:
    scratch: Path
    options: argparse.Namespace

    @property
    def output(self) -> Path:
        return self.scratch / "output"

    def brazil(self, stages: int, grid: int = 5) -> Path:
        """The Brazilian system, with a window of its own for each plant and stage."""
        folder = self.scratch / f"brazil-{stages}-{grid}"
        if not folder.exists():
            sizes = ("--stages", stages, "--windows", 1, "--grid", grid, grid)
            time_process([self.options.cobre_python, self.options.shared / "make_case.py", folder, *sizes])
        return folder

    def record(self, folder: str = "") -> Any:
        return json.loads((self.output / folder / "run.json").read_bytes())

    def fit(self, case: Path, *options: object, ranks: int = 0) -> Timing:
        """The fastest of the repeats. A run that compiles is never the fastest of two."""
        launcher = [*self.options.launcher, "-n", ranks] if ranks else []
        timings = []
        for _ in range(self.options.repeats):
            timing = time_process([*launcher, sys.executable, "-m", "hpcfit", case, "-o", self.output, *options])
            record = self.record()
            timings.append(replace(timing, phases=record["phase_seconds"], serial_s=record["serial_seconds"]))
        return min(timings, key=lambda timing: timing.seconds)
