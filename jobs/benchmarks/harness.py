"""Times whole processes, and makes the cases that they run on."""

import argparse
import contextlib
import json
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import psutil

CHECKOUT = Path(__file__).resolve().parent.parent.parent

_SAMPLE_S = 0.05
_MOST_SAMPLING_SHARE = 0.02  # of one core, so that looking at many processes does not slow them


@dataclass(frozen=True)
class Timing:
    """The time and memory of one process. Only a fit by hpcfit has a record."""

    seconds: float
    peak_mb: float  # resident memory, summed over the process and its descendants
    record: dict[str, Any] = field(default_factory=dict)  # its run.json


def time_process(
    command: Sequence[object], environment: dict[str, str] | None = None, folder: Path | None = None
) -> Timing:
    """Run a command and time it. If it fails, end the benchmark with its output."""
    words = [str(word) for word in command]
    memory_samples = [0]
    has_ended = threading.Event()
    with tempfile.TemporaryFile("w+") as log:
        start_s = time.perf_counter()
        process = subprocess.Popen(words, stdout=log, stderr=log, env=environment, cwd=folder)

        def sample_memory() -> None:
            while not has_ended.wait(_SAMPLE_S):
                if time.thread_time() > _MOST_SAMPLING_SHARE * (time.perf_counter() - start_s):
                    continue
                with contextlib.suppress(psutil.Error):  # a process may end while it is looked at
                    memory_samples.append(_resident_bytes(process.pid))

        threading.Thread(target=sample_memory).start()
        status = process.wait()
        seconds = time.perf_counter() - start_s
        has_ended.set()
        if status != 0:
            log.seek(0)
            raise SystemExit(f"{' '.join(words)} failed:\n{log.read()}")
    return Timing(seconds=seconds, peak_mb=max(memory_samples) / 1e6)


def _resident_bytes(pid: int) -> int:
    root = psutil.Process(pid)
    return sum(process.memory_info().rss for process in (root, *root.children(recursive=True)))


def fastest(timings: Iterable[Timing]) -> Timing:
    """Return the shortest timing, which is the one least disturbed by other work."""
    return min(timings, key=lambda timing: timing.seconds)


def fastest_in_turn(repeats: int, *runs: Callable[[], Timing]) -> list[Timing]:
    """Return the fastest timing of each run. They take turns, so that a slow spell of the machine meets them all."""
    rounds = [[run() for run in runs] for _ in range(repeats)]
    return [fastest(timings) for timings in zip(*rounds, strict=True)]


def print_header(*headings: str) -> None:
    """Start a Markdown table."""
    print_row(*headings)
    print_row(*["---" for _ in headings])


def print_row(*cells: object) -> None:
    """Print one row of a Markdown table."""
    print("| " + " | ".join(str(cell) for cell in cells) + " |", flush=True)


@dataclass(frozen=True)
class Bench:
    """What every benchmark is given: a scratch folder, and the options of the command line."""

    scratch: Path
    options: argparse.Namespace

    @property
    def output(self) -> Path:
        """The folder that each timed run writes to."""
        return self.scratch / "output"

    def shared(self, name: str) -> Path:
        """Return a file or folder within the one that --shared names. If it is missing, end the benchmark."""
        path = Path(self.options.shared) / name
        if not path.exists():
            raise SystemExit(f"{path} is missing; docs/performance.md says what the folder of --shared must hold")
        return path

    def brazil(self, stages: int, grid: int = 5) -> Path:
        """Make the Brazilian system, with a fitting window of its own for each plant and stage."""
        return self.made("--stages", stages, "--windows", 1, "--grid", grid, grid)

    def made(self, *options: object) -> Path:
        """Make the Brazilian system with these options of its script, unless that has been done."""
        folder = self.scratch / "-".join(["brazil", *(str(option).lstrip("-") for option in options)])
        if not folder.exists():
            time_process([self.options.cobre_python, self.shared("make_case.py"), folder, *options])
        return folder

    def run_record(self, subfolder: str = "") -> Any:
        """Return the `run.json` of the last run."""
        return json.loads((self.output / subfolder / "run.json").read_bytes())

    def time_once(self, command: Sequence[object]) -> Timing:
        """Time a command that fits into `output`."""
        timing = time_process([*command, "-o", self.output])
        return replace(timing, record=self.run_record())

    def time_fit(self, case: Path, *options: object, ranks: int | None = None) -> Timing:
        """Time the fastest of the repeats, which is never the one that compiles. With no ranks there is no launcher."""
        command = [sys.executable, "-m", "hpcfit", case, *options]
        if ranks is not None:
            command = [*self.options.launcher, "-n", ranks, *command]
        return fastest(self.time_once(command) for _ in range(self.options.repeats))
