"""Jobs that are stopped, killed or fail, under a real mpirun."""

import json
import re
import resource
import signal
import subprocess
import sys
import time

import psutil
import pytest
from support import ALL_RANKS, BIN, SLOW_OPTIONS, environment, launch, run_process, snapshot, table_bytes

import hpcfit

PATIENCE_S = 120  # a job that hangs fails the test; this is no measure of speed


def start_slow_job(case, ranks):
    """Returns the launcher and its ranks, once some fits are saved and most are still to do."""
    launcher = [BIN / "mpirun", "-n", ranks] if ranks else []
    command = [*launcher, BIN / "hpcfit", case, *SLOW_OPTIONS, "--checkpoint-every", 0.001]
    job = subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=environment()
    )
    deadline_s = time.monotonic() + PATIENCE_S
    while not (case / "output/checkpoint.h5").exists():
        assert job.poll() is None and time.monotonic() < deadline_s
        time.sleep(0.01)
    family = psutil.Process(job.pid).children(recursive=True)
    return job, {int(p.environ()["PMI_RANK"]): p for p in family if "PMI_RANK" in p.environ()}


@pytest.mark.parametrize(
    ("ranks", "target", "number", "resumed_ranks"),
    [
        (0, "job", signal.SIGTERM, 2),
        (2, "job", signal.SIGTERM, 3),
        (2, "job", signal.SIGUSR1, None),
        (2, 1, signal.SIGUSR1, None),
        (0, "job", signal.SIGKILL, None),
        (2, 0, signal.SIGKILL, None),
        (2, 1, signal.SIGKILL, None),
    ],
)
def test_a_stopped_job_leaves_no_result_and_resumes_to_the_same_bytes(
    case, slow_tables, ranks, target, number, resumed_ranks
):
    job, processes = start_slow_job(case, ranks)
    (job if target == "job" else processes[target]).send_signal(number)
    _, said = job.communicate(timeout=PATIENCE_S)
    assert job.returncode != 0
    assert not list((case / "output").rglob("*.parquet")) and not (case / "output/run.json").exists()

    finished = launch(case, *SLOW_OPTIONS, "--resume", ranks=resumed_ranks)
    assert finished.returncode == 0, finished.stderr
    assert table_bytes(case / "output") == slow_tables
    record = json.loads((case / "output/run.json").read_text())
    assert record["tasks_reused"] > 0 and record["tasks_fitted"] > 0
    if number != signal.SIGKILL:
        assert re.findall(r"error: stopped by SIG\w+; (\d+) new fits", said) == [str(record["tasks_reused"])]


def test_an_exception_on_workers_ends_the_job_with_one_message(case):
    hpcfit.fit(case, output=case / "output")
    before = snapshot(case / "output")
    program = (
        "import os, hpcfit.methods.hull as hull, hpcfit.cli.main as cli\n"
        "if os.environ['PMI_RANK'] != '0':\n"
        "    hull.fit = lambda tasks, numbers: 1 / 0\n"
        "cli.run()"
    )
    finished = run_process(BIN / "mpirun", "-n", 3, sys.executable, "-c", program, case, "--grid", 3, 3, env=ALL_RANKS)
    assert finished.returncode == 1
    assert re.fullmatch(r"error: rank [12] failed: ZeroDivisionError: division by zero\n", finished.stderr)
    assert snapshot(case / "output") == before


def test_a_full_disk_ends_the_job_and_leaves_the_last_result(case):
    hpcfit.fit(case, output=case / "output")
    before = snapshot(case / "output")
    # The limit on file size comes once MPI has made its shared memory.
    program = (
        "import resource, hpcfit.cli.main as cli\n"
        "from mpi4py import MPI\n"
        f"resource.setrlimit({resource.RLIMIT_FSIZE}, (12000, 12000))\n"
        "cli.run()"
    )
    finished = run_process(BIN / "mpirun", "-n", 2, sys.executable, "-c", program, case, "--grid", 20, 20)
    assert finished.returncode == 1
    assert finished.stderr.count("error: ") == 1 and "cannot write" in finished.stderr
    assert snapshot(case / "output") == before
