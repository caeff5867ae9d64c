"""Ranks that stop answering, and those that only seem to, under a real mpirun."""

import contextlib
import json
import re
import signal
import socket
import subprocess
import sys
import time

import psutil
import pytest
from support import ALL_RANKS, BIN, SLOW_OPTIONS, environment, launch, table_bytes

from hpcfit.parallel.silence import LIMIT_VARIABLE

LIMIT_S = 3
PATIENCE_S = 120  # a job that hangs fails the test; this is no measure of speed
# MPICH's launcher ORs the statuses of all ranks, and may count the SIGKILL that it sends to the stopped one.
FAILED = (1, 1 | signal.SIGKILL)
HOST = socket.gethostname()
PREAMBLE = """
import os, signal, sys, time
import numpy as np
import hpcfit
import hpcfit.cli.main as cli
import hpcfit.parallel.communicator as communicator
import hpcfit.parallel.mpi_library as mpi_library
import hpcfit.parallel.team as team

RANK = int(os.environ["PMI_RANK"])

def freeze(*_):
    os.kill(os.getpid(), signal.SIGSTOP)

def echo(array):
    return (array,)
"""


class Job:
    """A running mpirun. Its processes are known by a mark in their environment, even once it has gone."""

    def __init__(self, ranks, words, mark, env):
        self.mark = mark
        variables = environment({LIMIT_VARIABLE: str(LIMIT_S), "TEST_JOB_MARK": mark} | env)
        command = list(map(str, [BIN / "mpirun", "-n", ranks, *words]))
        self.launcher = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=variables
        )

    def processes(self):
        everyone = psutil.process_iter(["environ"])
        return [one for one in everyone if (one.info["environ"] or {}).get("TEST_JOB_MARK") == self.mark]

    def rank(self, number):
        return next(one for one in self.processes() if one.info["environ"].get("PMI_RANK") == str(number))

    def wait_for(self, is_ready):
        deadline_s = time.monotonic() + PATIENCE_S
        while not is_ready():
            assert self.launcher.poll() is None and time.monotonic() < deadline_s
            time.sleep(0.01)

    def finish(self):
        """The status and the error output, once no process is left."""
        _, said = self.launcher.communicate(timeout=PATIENCE_S)
        deadline_s = time.monotonic() + 10
        while self.processes():
            assert time.monotonic() < deadline_s, self.processes()
            time.sleep(0.05)
        return self.launcher.returncode, said


@pytest.fixture
def start(tmp_path):
    jobs = []

    def start_job(ranks, *words, program=None, env=None):
        executable = [BIN / "hpcfit"] if program is None else [sys.executable, "-c", PREAMBLE + program]
        jobs.append(Job(ranks, [*executable, *words], str(tmp_path), env or {}))
        return jobs[-1]

    yield start_job
    for job in jobs:
        for process in job.processes():
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()


def test_a_wait_that_runs_out_as_it_begins_still_ends():
    """SimpleQueue hangs if the time runs out in the first microseconds of a wait on a fresh queue."""
    program = (
        "import hpcfit.parallel.job_runner as module\n"
        "for k in range(20_000):\n"
        "    module._LONGEST_WAIT_S = (1 + k % 200) * 1e-7\n"
        "    assert module.JobRunner(None).poll() is None\n"
    )
    subprocess.run([sys.executable, "-c", program], check=True, timeout=60)


def test_a_stopped_worker_is_named_and_the_job_resumes_to_the_same_bytes(case, start, slow_tables):
    # No checkpoint falls due, so the one that is found was written because of the silence.
    program = """
import hpcfit.methods.optimal as optimal
fit, sizes = optimal.fit, []
def fit_and_tell(tasks, numbers):
    sizes.append(len(tasks))
    if RANK == 2 and np.count_nonzero(sizes) == 2:
        open(sys.argv[1] + "/at work", "w").close()
    return fit(tasks, numbers)
optimal.fit = fit_and_tell
cli.run()
"""
    job = start(3, case, *SLOW_OPTIONS, "--checkpoint-every", 1000, program=program)
    job.wait_for((case / "at work").exists)
    job.rank(2).suspend()
    status, said = job.finish()
    assert status in FAILED
    cause = f"the silence of rank 2 on {HOST}, which has not answered for {LIMIT_S} s"
    (saved,) = re.findall(rf"error: stopped by {re.escape(cause)}; (\d+) new fits are saved", said)
    assert not list((case / "output").rglob("*.parquet"))

    finished = launch(case, *SLOW_OPTIONS, "--resume", ranks=2)
    assert finished.returncode == 0, finished.stderr
    assert table_bytes(case / "output") == slow_tables
    record = json.loads((case / "output/run.json").read_text())
    assert record["tasks_reused"] == int(saved) > 0 and record["tasks_fitted"] > 0


@pytest.mark.parametrize("first_to_wake", [0, 1])
def test_a_suspended_job_finishes(case, start, slow_tables, first_to_wake):
    job = start(2, case, *SLOW_OPTIONS, "--checkpoint-every", 0.001)
    job.wait_for((case / "output/checkpoint.h5").exists)
    early = job.rank(first_to_wake)
    everyone = job.processes()
    for process in everyone:
        process.suspend()
    time.sleep(2 * LIMIT_S)
    assert not (case / "output/run.json").exists()
    early.resume()
    time.sleep(LIMIT_S / 4)
    for process in everyone:
        process.resume()
    status, said = job.finish()
    assert status == 0, said
    assert table_bytes(case / "output") == slow_tables


def test_long_work_on_any_rank_is_not_silence(start):
    # The long batch outlasts the heartbeats of one roll call, and so does rank 0's work by itself.
    program = """
def compute(seconds):
    end_s = time.monotonic() + seconds[0]
    while time.monotonic() < end_s:
        pass
    return (seconds,)

def main(team):
    assert len(list(team.map("__main__:compute", 2, lambda k: (np.array([7.0 * k]),), 1))) == 2
    time.sleep(7)
    assert len(list(team.map("__main__:compute", 2, lambda k: (np.array([0.0]),), 1))) == 2

hpcfit.on_ranks(main)
"""
    status, said = start(2, program=program, env={LIMIT_VARIABLE: "1.5"}).finish()
    assert status == 0, said


FREEZE_AFTER_SENDING = """
send = communicator.Communicator.send
def send_and_freeze(self, rank, header, arrays=()):
    send(self, rank, header, arrays)
    if header["kind"] == {kind!r}:
        freeze()
if RANK == 1:
    communicator.Communicator.send = send_and_freeze
"""


@pytest.mark.parametrize(
    ("fault", "host"),
    [
        pytest.param("if RANK == 1: team.serve = freeze", "an unknown host", id="before hello"),
        pytest.param(FREEZE_AFTER_SENDING.format(kind="hello"), HOST, id="before receiving"),
        pytest.param("if RANK == 1: communicator._Arrival._ask_for_arrays = freeze", HOST, id="while receiving"),
        pytest.param(FREEZE_AFTER_SENDING.format(kind="result"), HOST, id="while sending"),
    ],
)
def test_only_the_stopped_rank_is_named_wherever_it_stops(start, fault, host):
    # Without single-copy transfer a large message needs both ranks, as on a network. Many batches at a time
    # use up rank 0's send buffers.
    program = """
hpcfit.on_ranks(lambda team: list(team.map("__main__:echo", 300, lambda k: (np.zeros(100_000),), 80)))
"""
    status, said = start(3, program=fault + program, env={"MPIR_CVAR_CH4_CMA_ENABLE": "0"}).finish()
    assert status in FAILED
    assert f"SilentRankError: the silence of rank 1 on {host}, which has" in said


def test_workers_that_stop_before_their_dismissal_are_named(start):
    program = FREEZE_AFTER_SENDING.format(kind="hello").replace("RANK == 1", "RANK > 1")
    status, said = start(4, program=program + "hpcfit.on_ranks(lambda team: None)").finish()
    assert status in FAILED
    assert f"the silence of rank 2 on {HOST}, rank 3 on {HOST}, which have" in said


@pytest.mark.parametrize("stopped", [0, 1])
@pytest.mark.parametrize(
    ("function", "activity"), [("communicator.start_mpi", "MPI to start"), ("mpi_library.end_mpi", "MPI to end")]
)
def test_a_rank_that_stops_where_mpi_blocks_ends_the_job(case, start, stopped, function, activity):
    program = f"if RANK == {stopped}: {function} = freeze\ncli.run()"
    status, said = start(2, case, program=program, env={LIMIT_VARIABLE: "1.5"}).finish()
    assert status in FAILED
    assert re.search(rf"error: rank {1 - stopped} has waited [\d.]+ s for {activity}", said)


def test_a_rank_that_gives_up_dies_by_a_signal_since_a_launcher_may_overlook_an_exit():
    program = "from hpcfit.exiting import abandon; abandon()"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 1
    as_rank = "from mpi4py import MPI; " + program
    assert subprocess.run([sys.executable, "-c", as_rank], check=False).returncode == -signal.SIGKILL


def test_a_worker_that_leaves_a_thread_at_work_does_not_hide_a_failure(tmp_path, start):
    program = """
import threading
if RANK == 1:
    threading.Thread(target=time.sleep, args=(600,)).start()
try:
    cli.run()
finally:
    time.sleep(2)  # so that the worker is the first to go
"""
    status, said = start(2, tmp_path / "absent", program=program).finish()
    assert status == 2 and "BAD TERMINATION" not in said


def test_a_stopped_rank_0_ends_the_job(start):
    status, said = start(3, program="hpcfit.on_ranks(freeze)", env={LIMIT_VARIABLE: "1"}).finish()
    assert status in FAILED and said.count("rank 0 has not been heard for 4 s") == 1


def test_a_signal_ends_a_job_whose_worker_waits_for_the_kernels(case, start, tmp_path):
    program = f"""
if RANK == 1:
    os.environ["HPCFIT_CACHE_DIR"] = {str(tmp_path / "cache")!r}
    from hpcfit.kernels import cache, loading
    held = cache.trying_lock(cache.cache_folder())
    held.__enter__()
    loading._log.info = lambda *_: open(sys.argv[1] + "/waiting", "w").close()
cli.run()
"""
    job = start(2, case, program=program, env=ALL_RANKS)
    job.wait_for((case / "waiting").exists)
    job.rank(1).terminate()
    status, said = job.finish()
    assert status == 1 and "error: stopped by SIGTERM" in said


@pytest.mark.parametrize(("text", "status"), [("soon", 2), ("-5", 2), ("nan", 2), ("0", 0)])
def test_the_limit_is_checked(case, text, status):
    finished = launch(case, ranks=2, env={LIMIT_VARIABLE: text})
    assert finished.returncode == status
    assert finished.stderr.count(f"error: {LIMIT_VARIABLE} is '{text}'") == (1 if status else 0)
