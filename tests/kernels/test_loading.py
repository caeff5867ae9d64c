"""Compiling once, the cache, and the fallback on plain numba."""

import importlib
import pkgutil
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest
from support import BIN, environment, launch, run_process, table_bytes

import hpcfit
from hpcfit.kernels import cache, declaration, loading
from hpcfit.methods import hull
from hpcfit.methods.records import OUTCOME, TASK

PREPARE = """
import logging, sys
logging.basicConfig(level="INFO")
from hpcfit.kernels import cache, loading
if len(sys.argv) > 1:
    sys.executable = sys.argv[1]
"""


@pytest.fixture
def compiler(tmp_path):
    """Makes a shell script that stands in for the Python that compiles. By default it copies finished code."""
    loading.prepare()

    copy = f'cp "{cache.cache_folder()}/$4.code" "$5.part" && mv "$5.part" "$5"'

    def write(command=copy):
        path = tmp_path / "compiler"
        path.write_text(f"#!/bin/sh\n{command}\n")
        path.chmod(0o755)
        return path

    return write


def prepare(tmp_path, *words, before=""):
    program = f"{PREPARE}{before}\nloading.prepare()\nprint(loading.numba_version())"
    finished = run_process(sys.executable, "-c", program, *words, env={"HPCFIT_CACHE_DIR": str(tmp_path / "cache")})
    assert finished.returncode == 0, finished.stderr
    return finished


def test_every_kernel_is_in_the_machine_code():
    for package in ("physics", "methods"):
        for module in pkgutil.iter_modules(importlib.import_module(f"hpcfit.{package}").__path__):
            importlib.import_module(f"hpcfit.{package}.{module.name}")
    assert len(declaration.KERNELS) == 8
    for declared in declaration.KERNELS:
        assert loading.load(declared).__module__ == "hpcfit.kernels.machine_code"


def test_a_later_run_loads_neither_numba_nor_a_solver(case):
    loading.prepare()
    program = (
        "import sys, hpcfit.cli.main as cli\n"
        "cli.main(sys.argv[1:])\n"
        "print('loaded:', sorted({'numba', 'scipy', 'highspy', 'pyarrow.compute', 'mpi4py'} & set(sys.modules)))"
    )
    finished = run_process(sys.executable, "-c", program, case, "--method", "optimal")
    assert "loaded: []" in finished.stdout and "Compiling" not in finished.stderr


def test_ranks_compile_once_into_a_place_that_can_be_written(tmp_path, compiler):
    (tmp_path / "file").touch()
    homes = ("HPCFIT_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME")
    variables = dict.fromkeys(homes, f"{tmp_path}/file/x") | {"TMPDIR": str(tmp_path)}
    slow = compiler(f'sleep 1; cp "{cache.cache_folder()}/$4.code" "$5"')
    command = (sys.executable, "-c", PREPARE + "loading.prepare(); assert loading.numba_version()", slow)
    finished = run_process(BIN / "mpirun", "-n", 3, *command, env=variables)
    assert finished.returncode == 0 and finished.stderr.count("Compiling") == 1, finished.stderr
    assert len(list(tmp_path.glob("hpcfit-*/*/*.code"))) == 2


def test_damaged_code_is_never_run(tmp_path, compiler):
    prepare(tmp_path, compiler())
    (path,) = tmp_path.rglob("hull.code")
    good = path.read_bytes()
    for damaged in (good[:99], good[:5000] + bytes([good[5000] ^ 1]) + good[5001:], b""):
        path.write_bytes(damaged)
        assert "Compiling" in prepare(tmp_path, compiler()).stderr
        assert path.read_bytes() == good


def test_finished_code_is_loaded_without_the_lock(tmp_path, compiler):
    prepare(tmp_path, compiler())
    held = "held = cache.trying_lock(cache.cache_folder()); assert held.__enter__()"
    assert prepare(tmp_path, before=held).stderr == ""


def test_the_wait_for_the_lock_is_bounded(tmp_path, compiler):
    held = "loading.LONGEST_WAIT_S = 2; held = cache.trying_lock(cache.cache_folder()); assert held.__enter__()"
    finished = prepare(tmp_path, compiler(), before=held)
    assert "another process has held its lock for 2 s" in finished.stderr and finished.stdout != "None\n"
    assert not list(tmp_path.rglob("*.code"))


def test_with_no_locks_anywhere_the_code_is_still_kept(tmp_path, compiler):
    no_locks = "import fcntl\ndef refuse(*_): raise OSError(524, 'Unknown error 524')\nfcntl.flock = refuse"
    before = f"{no_locks}\ncache._candidate_homes = lambda: [cache.Path({str(tmp_path)!r})]"
    assert "Compiling" in prepare(tmp_path, compiler(), before=before).stderr
    assert prepare(tmp_path, before=before).stderr == ""


def test_a_compiler_that_was_killed_is_tried_again(tmp_path, compiler):
    assert prepare(tmp_path, compiler("kill -KILL $$")).stdout == "None\n"
    assert prepare(tmp_path, compiler()).stdout != "None\n"


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.parametrize("is_waiting", [False, True], ids=["compiling", "waiting"])
def test_a_signal_ends_a_cold_start(case, tmp_path, number, is_waiting):
    held = "held = cache.trying_lock(cache.cache_folder()); held.__enter__()\n" * is_waiting
    program = f"from hpcfit.kernels import cache\n{held}import hpcfit.cli.main as cli; cli.run()"
    variables = environment({"HPCFIT_CACHE_DIR": str(tmp_path / "cache")})
    with subprocess.Popen(
        [sys.executable, "-c", program, case], stderr=subprocess.PIPE, text=True, env=variables
    ) as run:
        assert run.stderr.readline().startswith("Waiting" if is_waiting else "Compiling")
        while not is_waiting and len(psutil.Process(run.pid).children()) < 2:
            assert run.poll() is None
        compilers = psutil.Process(run.pid).children()
        run.send_signal(number)
        assert run.wait(60) == 1 and run.stderr.read() == f"error: stopped by {number.name}\n"
    assert not psutil.wait_procs(compilers, timeout=60)[1]
    assert not list(tmp_path.rglob("*.code")) and not list(tmp_path.rglob("failure.txt"))


def test_where_no_machine_code_can_be_made_numba_gives_the_same_bytes(case, tmp_path, compiler):
    failed = prepare(tmp_path, compiler("echo numba has changed; exit 1"))
    (failure,) = tmp_path.rglob("failure.txt")
    assert str(failure) in failed.stderr and "numba has changed" in failure.read_text()
    for method in ("hull", "optimal"):
        hpcfit.fit(case, output=tmp_path / "fast", method=method, max_planes=7)
        options = ("--method", method, "--max-planes", 7, "-o", tmp_path / "plain")
        finished = launch(case, *options, env={"HPCFIT_CACHE_DIR": str(tmp_path / "cache")})
        assert finished.returncode == 0, finished.stderr
        assert table_bytes(tmp_path / "plain") == table_bytes(tmp_path / "fast")
    assert list(tmp_path.rglob("*optimal_method*.nbc")) and not list(tmp_path.rglob("*.code"))


def test_kernels_free_what_they_allocate(example):
    study = hpcfit.load(example)
    process = psutil.Process()

    def fit_both():
        hpcfit.fit(study, method="hull", grid=(200, 200), threads=1)
        hpcfit.fit(study, method="optimal", grid=(40, 40), threads=1)
        return process.memory_info().rss

    before = fit_both()
    assert min(fit_both() for _ in range(2)) - before < 50e6  # each pass allocates well over a gigabyte


def test_an_array_that_cannot_be_had_is_a_memory_error():
    tasks = np.zeros(1, TASK)
    tasks["max_storage_hm3"] = 1
    tasks["storage_points"] = 2**55
    with pytest.raises(MemoryError, match="hull_method"):
        hull.hull_method(tasks, np.zeros(9), np.zeros(1, OUTCOME), np.zeros((1, 5)))


@pytest.mark.parametrize("numbers", [np.zeros(4, np.float32), np.zeros(8)[::2], np.zeros((2, 2))])
def test_an_array_of_another_layout_is_refused(numbers):
    with pytest.raises(TypeError, match="argument 1"):
        hull.hull_method(np.zeros(0, TASK), numbers, np.zeros(0, OUTCOME), np.zeros((1, 5)))
