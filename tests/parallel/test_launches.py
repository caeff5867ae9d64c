"""Processes that have a launcher's variables, and are not the ranks of one job."""

import json
import shutil
import sys

import pytest
from support import BIN, HYDROS, launch, run_process

from hpcfit.parallel import ancestry
from hpcfit.parallel.launcher import detect_launch

BATCH_SCRIPT = {"SLURM_JOB_ID": "8", "SLURM_NTASKS": "64", "SLURM_PROCID": "0", "SLURM_ARRAY_TASK_ID": "3"}
STEP = BATCH_SCRIPT | {"SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "2"}
PTY = {"SLURM_PTY_PORT": "1"}
PMI = {"PMI_RANK": "0", "PMI_SIZE": "2"}


@pytest.mark.parametrize(
    ("variables", "has_terminal", "size"),
    [
        ({}, False, 1),
        (BATCH_SCRIPT, False, 1),
        (STEP, False, 2),
        (STEP, True, 2),
        (STEP | {"PMI_RANK": "5", "PMI_SIZE": "64"}, False, 64),
        (STEP | {"SLURM_STEP_ID": "4294967290"}, True, 1),
        (STEP | {"HPCFIT_NO_MPI": "1"}, False, 1),
        ({"PMIX_RANK": "3"}, False, None),
        ({"PMI_PORT": "node:5", "PMI_ID": "3"}, False, None),
        # The shell of srun --pty, and mpirun within it
        (STEP | PTY, True, 1),
        (STEP | PTY | PMI, True, 1),
        (STEP | PTY | {"PMIX_RANK": "0"}, True, 1),
        (STEP | PTY | {"PMI_RANK": "0", "PMI_SIZE": "3", "MPI_LOCALNRANKS": "3"}, True, 3),
        # The script of a job that was submitted from that shell, and then its ranks
        (STEP | PTY, False, 1),
        (STEP | PTY | PMI | {"PMI_FD": "999"}, False, 1),
        (STEP | PTY | {"PMIX_RANK": "0", "PMIX_NAMESPACE": "slurm.pmix.7.0"}, False, 1),
        (STEP | PTY | {"PMIX_RANK": "0", "PMIX_NAMESPACE": "slurm.pmix.8.0"}, False, 2),
        (STEP | PTY | {"PMIX_RANK": "1", "SLURM_PROCID": "1"}, False, 2),
        (STEP | PTY | PMI, False, 2),
    ],
)
def test_what_the_launcher_promises(monkeypatch, variables, has_terminal, size):
    monkeypatch.setattr(ancestry, "was_started_from_terminal", lambda: has_terminal)
    assert detect_launch(variables).size == size


def farm(*calls):
    words = [word for call in calls for word in (":", "-n", 1, *call)]
    return run_process(BIN / "mpirun", *words[1:])


@pytest.mark.parametrize("difference", ["study", "option", "bad option", "bad option on rank 0", "folder"])
def test_ranks_with_different_arguments_stop_with_one_message(case, tmp_path, difference):
    other = shutil.copytree(case, tmp_path / "other")
    fit = (BIN / "hpcfit", case)
    first, last = {
        "study": (fit, (BIN / "hpcfit", other)),
        "option": (fit, (*fit, "--method", "optimal")),
        "bad option": (fit, (*fit, "--no-such-option")),
        "bad option on rank 0": ((*fit, "--no-such-option"), fit),
        "folder": (("-wdir", case, BIN / "hpcfit", "."), ("-wdir", other, BIN / "hpcfit", ".")),
    }[difference]
    finished = farm(first, first, last)
    assert finished.returncode == 2 and finished.stderr.count("error") == 1
    assert "rank 2" in finished.stderr and "HPCFIT_NO_MPI=1" in finished.stderr and "job array" in finished.stderr
    assert not list(tmp_path.rglob("output"))


def test_a_worker_need_not_see_the_study(case):
    finished = farm(("-wdir", case.path.parent, BIN / "hpcfit", "case"), ("-wdir", "/", BIN / "hpcfit", "case"))
    assert finished.returncode == 0, finished.stderr


def test_the_remedy_for_a_farm_works(case, tmp_path):
    other = shutil.copytree(case, tmp_path / "other")
    finished = farm(*(("env", "HPCFIT_NO_MPI=1", BIN / "hpcfit", study) for study in (case, other)))
    assert finished.returncode == 0 and len(list(tmp_path.rglob("run.json"))) == 2


def test_commands_that_need_no_ranks_start_no_mpi_and_print_once(case, tmp_path):
    no_library = {"MPI4PY_LIBMPI": str(tmp_path / "absent.so")}
    checked = launch("check", case, "--json", ranks=3, env=no_library)
    assert checked.returncode == 0 and json.loads(checked.stdout)["valid"]
    written = launch("init", tmp_path / "new", ranks=3, env=no_library)
    assert written.returncode == 0 and written.stdout.count("Wrote") == 1
    assert launch("check", tmp_path / "new").returncode == 0


def test_a_farm_of_checks_drops_none(case, example):
    (case / HYDROS).write_text("{")
    finished = farm((BIN / "hpcfit", "check", example), (BIN / "hpcfit", "check", case))
    assert finished.returncode == 2 and "not valid JSON" in finished.stderr


def test_a_subprocess_of_another_programs_rank_runs_alone(case):
    program = (
        "import subprocess, sys\n"
        "from mpi4py import MPI\n"
        "folder = f'{sys.argv[2]}/out{MPI.COMM_WORLD.rank}'\n"
        "checked = subprocess.run([sys.argv[1], 'check', sys.argv[2]], capture_output=True, text=True, check=True)\n"
        "assert '0 errors' in checked.stdout\n"
        "subprocess.run(f'{sys.argv[1]} {sys.argv[2]} -o {folder} && true', shell=True, check=True)"
    )
    finished = run_process(BIN / "mpirun", "-n", 2, sys.executable, "-c", program, BIN / "hpcfit", case)
    assert finished.returncode == 0 and finished.stderr.count("HPCFIT_NO_MPI") == 2, finished.stderr
    assert [json.loads((case / f"out{rank}/run.json").read_text())["ranks"] for rank in range(2)] == [1, 1]


def test_a_subprocess_that_has_lost_the_launchers_socket_gets_the_hint(case):
    program = "import subprocess, sys; sys.exit(subprocess.run(sys.argv[1:]).returncode)"
    finished = run_process(BIN / "mpirun", "-n", 2, sys.executable, "-c", program, BIN / "hpcfit", case)
    assert finished.returncode == 2 and finished.stderr.count("HPCFIT_NO_MPI=1") == 1


@pytest.mark.parametrize("words", [("-pmi-port", "-n", 2), ("-n", 2, "sh", "-c", '"$@" && true', "sh")])
def test_ranks_join_by_a_port_and_through_a_wrapper_script(case, words):
    finished = run_process(BIN / "mpirun", "-iface", "lo", *words, BIN / "hpcfit", case)
    assert finished.returncode == 0, finished.stderr
    assert json.loads((case / "output/run.json").read_text())["ranks"] == 2
