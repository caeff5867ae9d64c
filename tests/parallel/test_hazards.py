"""What goes wrong on clusters, as far as one machine can show it."""

import importlib.metadata
import json
import shutil
import sys

import numpy as np
import pytest
from support import ALL_RANKS, BIN, launch, run_process, table_bytes

import hpcfit
from hpcfit.parallel.cores import Placement, own_placement, thread_shares

OPEN_MPI = [shutil.which("mpirun.openmpi"), "--allow-run-as-root", "--oversubscribe", "-n", 3]
OPEN_MPI += ["--mca", "btl", "self,vader", "--mca", "oob_tcp_if_include", "lo"]
needs_open_mpi = pytest.mark.skipif(not OPEN_MPI[0], reason="Open MPI is not installed")


def on_ranks(ranks, program, *words, env=None):
    finished = run_process(BIN / "mpirun", "-n", ranks, sys.executable, "-c", program, *words, env=env)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


@needs_open_mpi
def test_another_librarys_launcher_is_refused_once_with_the_remedy(case):
    finished = run_process(*OPEN_MPI, BIN / "hpcfit", case)
    assert finished.returncode == 2
    assert finished.stderr.count("error: started by Open MPI") == 1 and "--mpi=pmi2" in finished.stderr
    assert not (case / "output").exists()


@needs_open_mpi
def test_the_sites_own_mpi_gives_the_same_bytes(case):
    hpcfit.fit(case, output=case / "alone")
    finished = run_process(*OPEN_MPI, BIN / "hpcfit", case, env=ALL_RANKS | {"MPI4PY_LIBMPI": "libmpi.so.40"})
    assert finished.returncode == 0, finished.stderr
    assert "Open MPI" in json.loads((case / "output/run.json").read_text())["mpi_library"]
    assert table_bytes(case / "output") == table_bytes(case / "alone")


def test_a_launcher_with_no_library_is_refused(case):
    finished = launch(case, ranks=2, env={"MPI4PY_LIBMPI": str(case / "absent.so")})
    assert finished.returncode == 2 and finished.stderr.count("there is no MPI library") == 1


def test_mpich_is_only_an_extra():
    assert all("extra" in line for line in importlib.metadata.requires("hpcfit") if line.startswith("mpich"))


@pytest.mark.parametrize("words", [["--version"], ["fit", "--no-such-option", "x"]])
def test_usage_is_answered_once(words):
    alone, together = launch(*words), launch(*words, ranks=3)
    assert (together.returncode, together.stdout, together.stderr) == (alone.returncode, alone.stdout, alone.stderr)


@pytest.mark.parametrize(("variables", "loaded"), [({}, []), (ALL_RANKS, ["llvmlite"])], ids=["idle", "at work"])
def test_a_worker_loads_the_kernels_only_if_it_has_work_and_never_more(case, variables, loaded):
    program = (
        "import os, sys, hpcfit.cli.main as cli\n"
        "cli.main(sys.argv[1:])\n"
        "heavy = {'llvmlite', 'numba', 'pyarrow', 'pydantic', 'h5py', 'rich', 'scipy', 'hpcfit.formats'}\n"
        "if os.environ['PMI_RANK'] == '1': print('worker:', sorted(heavy & set(sys.modules)))"
    )
    assert f"worker: {loaded}" in on_ranks(2, program, case, env=variables)


def test_threads_default_to_the_ranks_share(case):
    cores = thread_shares([own_placement()])[0]
    for ranks in (None, 2):
        launch(case, ranks=ranks)
        threads = json.loads((case / "output/run.json").read_text())["threads"]
        assert threads == [max(1, cores // (ranks or 1))] * (ranks or 1)


def test_blas_starts_no_threads(tmp_path):
    program = (
        "import threadpoolctl, hpcfit.cli.main as cli\n"
        "try: cli.run()\n"
        "finally: print('pools:', {pool['num_threads'] for pool in threadpoolctl.threadpool_info()})"
    )
    assert "pools: {1}" in run_process(sys.executable, "-c", program, "init", tmp_path).stdout


def test_shares_of_pinned_shared_and_granted_cores():
    def place(host, cores, rank_limit=np.inf, host_limit=np.inf):
        return Placement(host, list(cores), rank_limit, host_limit)

    assert thread_shares([place("a", range(12))] * 3 + [place("b", range(12))]) == [4, 4, 4, 12]
    assert thread_shares([place("a", range(2)), place("a", range(2, 8))]) == [2, 6]
    assert thread_shares([place("a", range(64), rank_limit=8), place("b", range(64), host_limit=5)]) == [8, 5]
    assert thread_shares([place("a", range(2))] * 64) == [1] * 64


def test_a_worker_sleeps_while_the_sender_of_a_large_message_is_busy():
    # Without single-copy transfer a large message needs both ranks, as on a network. Spinning would fill the wait.
    program = (
        "import os, time, numpy as np, hpcfit\n"
        "def main(team):\n"
        "    team.describe(1)\n"
        "    team._communicator.send(1, {'kind': 'heartbeat'}, (np.zeros(4_000_000),))\n"
        "    time.sleep(4)\n"
        "from mpi4py import MPI\n"
        "wall_s, cpu_s = time.monotonic(), time.process_time()\n"
        "hpcfit.on_ranks(main)\n"
        "if os.environ['PMI_RANK'] == '1': print((time.process_time() - cpu_s) / (time.monotonic() - wall_s))"
    )
    assert float(on_ranks(2, program, env={"MPIR_CVAR_CH4_CMA_ENABLE": "0"})) < 0.25


def test_an_array_larger_than_a_message_goes_in_pieces():
    program = (
        "import numpy as np, hpcfit, hpcfit.parallel.communicator as communicator\n"
        "communicator.PIECE_BYTES = 1000\n"
        "def doubled(array): return (2 * array,)\n"
        "def main(team):\n"
        "    results = dict(team.map('__main__:doubled', 5, lambda k: (np.arange(9999.0) + k,), 1))\n"
        "    print([np.array_equal(results[k][0], 2 * (np.arange(9999.0) + k)) for k in range(5)])\n"
        "hpcfit.on_ranks(main)"
    )
    assert on_ranks(2, program) == f"{[True] * 5}\n"
