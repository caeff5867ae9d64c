"""Every template, through sbatch, on a private one-node SLURM."""

import json
import os
import shutil
import subprocess
import sys
import time

import pytest
from support import BIN, COBRE_PYTHON, ROOT, SLOW_OPTIONS, environment, needs_cobre, run_process, table_bytes

import hpcfit

pytestmark = pytest.mark.skipif(
    not shutil.which("slurmctld", path=f"{os.environ['PATH']}:/usr/sbin") or os.geteuid() != 0,
    reason="needs SLURM's daemons, and root to start them",
)
TWO_RANKS = ("--nodes=1", "--ntasks-per-node=2")


@pytest.fixture(scope="module")
def slurm():
    """The variables that reach the cluster. It lives until its standard input closes."""
    command = [ROOT / "jobs/with_slurm.sh", "bash", "-c", 'echo "$SLURM_CONF"; cat']
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment()
    ) as cluster:
        configuration = cluster.stdout.readline().strip()
        assert configuration
        yield {"SLURM_CONF": configuration, "HPCFIT_HOME": str(ROOT), "HPCFIT_VENV": str(BIN.parent)}


@pytest.fixture
def submit(slurm, case):
    def sbatch(options, template, *words, env=None):
        script = ROOT / f"slurm/{template}.sbatch"
        finished = run_process("sbatch", "--parsable", *options, script, *words, env=slurm | (env or {}), cwd=case.path)
        assert finished.returncode == 0, finished.stderr + logs(case)
        return finished.stdout.strip()

    return sbatch


def logs(case):
    return "".join(path.read_text() for path in case.path.glob("slurm-*.out"))


def wait_for(path, then=lambda: None):
    deadline_s = time.monotonic() + 180
    while not path.exists():
        assert time.monotonic() < deadline_s
        then()
        time.sleep(0.05)


@pytest.mark.parametrize("launcher", ["srun --mpi=pmi2", "mpirun", "a script, as Intel MPI's is"])
def test_a_fit_requeues_at_the_warning_and_resumes(case, slurm, submit, slow_tables, launcher, tmp_path):
    if launcher.startswith("a script"):
        launcher = str(tmp_path / "mpirun")
        (tmp_path / "mpirun").write_text('#!/bin/sh\n"$(dirname "$0")/mpiexec.hydra" "$@"\nexit $?\n')
        (tmp_path / "mpirun").chmod(0o755)
        for name in ("mpiexec.hydra", "hydra_pmi_proxy"):
            (tmp_path / name).symlink_to(BIN / name)
    options = (*SLOW_OPTIONS, "--checkpoint-every", 0.001)
    job = submit(TWO_RANKS, "fit", case, *options, env={"HPCFIT_LAUNCHER": launcher})
    wait_for(case / "output/checkpoint.h5")
    run_process("scancel", "--batch", "--signal=USR1", job, env=slurm)  # what --signal=B:USR1 sends
    wait_for(case / "output/run.json")
    assert "stopped by SIGUSR1" in logs(case) and "requeueing" in logs(case)
    record = json.loads((case / "output/run.json").read_text())
    assert record["ranks"] == 2 and record["tasks_reused"] > 0
    assert table_bytes(case / "output") == slow_tables


def test_scenarios(case, submit):
    submit(("--wait", *TWO_RANKS, "--mem-per-cpu=0"), "scenarios", case, "--stages", 3)
    assert json.loads((case / "output/dispatch/run.json").read_text())["ranks"] == 2
    hpcfit.dispatch(case, scenarios="history", stages=3, output=case / "expected")
    assert table_bytes(case / "output") == table_bytes(case / "expected")


@needs_cobre
def test_loop(short, submit):
    with short.json("config.json") as document:
        document["simulation"] = {"enabled": True, "selection": {"method": "sampled", "num_scenarios": 1}}
    folder = short.path.parent / "loop"
    submit(("--wait", "--cpus-per-task=1"), "loop", short, folder, "--rounds", 1, "--solver-python", COBRE_PYTHON)
    assert "Round 1" in logs(short)
    assert (folder / "run-1/report.html").exists()


def test_hybrid(case, submit):
    submit(("--wait", *TWO_RANKS, "--cpus-per-task=2"), "hybrid", case)
    assert json.loads((case / "output/run.json").read_text())["threads"] == [2, 2]


def test_array(case, submit):
    (case / "list").write_text(f'. -o plain\r\n. -o "by angle" --config {ROOT}/configs/angle.toml\n')
    submit(("--wait", "--array=1-2", "--cpus-per-task=1"), "array", "list")
    for folder, config in (("plain", None), ("by angle", ROOT / "configs/angle.toml")):
        hpcfit.fit(case, output=case / "expected", config=config)
        assert table_bytes(case / folder) == table_bytes(case / "expected")


def test_scaling(case, submit):
    job = submit(("--wait", *TWO_RANKS), "scaling", "--plants", 2, "--repeats", 1)
    assert "\n| 2 | " in logs(case)
    assert (case / f"scaling-{job}.png").read_bytes().startswith(b"\x89PNG")


def test_srun_with_no_mpi_support_is_refused(case, slurm):
    finished = run_process("srun", "-n", 2, "--mpi=none", BIN / "hpcfit", case, env=slurm)
    assert finished.returncode == 2 and finished.stderr.count("each copy would do all the work") == 1


@pytest.mark.parametrize(("tasks_per_node", "ranks"), [("4", 4), ("32(x2),16", 80), ("1,2(x10),3(x2)", 27)])
def test_the_templates_count_the_tasks_where_slurm_does_not(tasks_per_node, ranks):
    script = 'set -euo pipefail; unset SLURM_NTASKS; source "$HPCFIT_HOME/slurm/site.sh"; echo "$RANKS"'
    variables = {"HPCFIT_HOME": str(ROOT), "HPCFIT_VENV": str(BIN.parent), "SLURM_TASKS_PER_NODE": tasks_per_node}
    assert run_process("bash", "-c", script, env=variables).stdout == f"{ranks}\n"
    assert not any("SLURM_NTASKS" in path.read_text() for path in ROOT.glob("slurm/*") if path.name != "site.sh")


def on_terminal(slurm, case, *words):
    """Runs `srun --pty` with two tasks, of which the first has a terminal."""
    program = "import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))"
    command = (sys.executable, "-c", program, "srun", "-n", 2, "--mpi=pmi2", "--pty", *words)
    finished = run_process(*command, env=slurm, cwd=case.path, stdin=subprocess.DEVNULL)
    assert finished.returncode == 0, finished.stdout + logs(case)


def ranks_of(folder):
    return json.loads((folder / "run.json").read_text())["ranks"]


def test_what_is_started_or_submitted_in_the_shell_of_srun(case, slurm):
    script = """
        [ "$SLURM_PROCID" = 0 ] || exit 0
        set -e
        hpcfit check .
        hpcfit . -o alone < /dev/null > /dev/null
        mpirun -launcher fork -n 3 hpcfit . -o mpirun
        sbatch --wait --nodes=1 --ntasks-per-node=2 --wrap 'hpcfit . -o script && srun --mpi=pmi2 hpcfit . -o job'
        true
    """
    on_terminal(slurm, case, "bash", "-c", script)
    assert [ranks_of(case / name) for name in ("alone", "mpirun", "script", "job")] == [1, 3, 1, 2]


def test_ranks_of_which_the_first_has_a_terminal(case, slurm):
    on_terminal(slurm, case, BIN / "hpcfit", ".")
    assert ranks_of(case / "output") == 2
