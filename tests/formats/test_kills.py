"""A run that is killed or signalled while it writes leaves one whole result."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys

import pytest
from riverware_models import basin
from support import PLANES, environment, run_process, table_bytes

import hpcfit
from hpcfit.formats import folder_lock
from hpcfit.formats.drafts import JOURNAL
from hpcfit.formats.folder_lock import LOCK, exclusive
from hpcfit.formats.output import publish

# Runs a command once for each of its renames and removals, each time on a copy of the folder, and sends it a signal
# just before that one. Prints the status of each run. The last has no signal.
SWEEP = """
import itertools, os, shutil, sys
import hpcfit.cli.main as cli, hpcfit.api.fitting, hpcfit.api.dispatching, hpcfit.hydrothermal.problem, h5py
import hpcfit.api.importing, hpcfit.formats.river.model_file, hpcfit.formats.cobre.case, pyarrow.parquet, pint
number, folder, *words = sys.argv[1:]
for victim in itertools.count():
    copy = f"{folder}-{victim}"
    shutil.copytree(folder, copy)
    reading_end, writing_end = os.pipe()
    if os.fork() == 0:
        os.dup2(os.open(f"{copy}.log", os.O_WRONLY | os.O_CREAT), 2)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        os.chdir(copy)
        steps = itertools.count()
        def strike(event, arguments):
            is_step = event == "os.rename" or event == "os.remove" and str(arguments[0]).endswith(".journal")
            if is_step and next(steps) == victim:
                os.write(writing_end, b"!")
                os.kill(os.getpid(), int(number))
        sys.addaudithook(strike)
        os._exit(cli.main(words))
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
    os.close(writing_end)
    if not os.read(reading_end, 1):
        break
"""

POOL = """
time = { start = 2031-01-01, step = "1 day", steps = 3 }
units = { flow = "m3/s", volume = "hm3", length = "m" }
reservoir.Lake = { initial_storage = 10, inflow = 20, outflow = [10, 20, 40] }
"""


def sweep(number, folder, *words):
    """The folder and the status of each run that got the signal, and the folder of the one that did not."""
    finished = run_process(sys.executable, "-c", SWEEP, int(number), folder, *words)
    assert finished.returncode == 0, finished.stderr
    *statuses, last_status = map(int, finished.stdout.split())
    *folders, last_folder = (folder.with_name(f"{folder.name}-{k}") for k in range(len(statuses) + 1))
    assert last_status == 0
    return list(zip(folders, statuses, strict=True)), last_folder


def result_in(folder):
    """Every file that a user sees. Of the record, only the settings are the same in two like runs."""
    files = {}
    for path in folder.rglob("*"):
        name = path.relative_to(folder)
        if path.is_file() and name.name != "report.html" and not any(part.startswith(".") for part in name.parts):
            is_record = path.name == "run.json"
            files[name] = json.loads(path.read_bytes())["settings"] if is_record else path.read_bytes()
    return files


@pytest.fixture
def old(short, tmp_path):
    folder = tmp_path / "output"
    hpcfit.fit(short, output=folder, grid=(3, 3))
    hpcfit.dispatch(short, output=folder, grid=(3, 3))
    shutil.copy(folder / "dispatch/lines.parquet", folder / "dispatch/contracts.parquet")  # which the next one lacks
    return folder


@pytest.mark.parametrize("command", ["fit", "dispatch"])
def test_after_a_kill_before_any_rename_the_next_command_finds_one_whole_result(short, old, cli, tmp_path, command):
    before = result_in(old)
    killed, finished = sweep(signal.SIGKILL, old, command, short, "-o", ".", "--method", "optimal")
    after = result_in(finished)
    assert len(killed) >= 14 and before != after
    for k, (folder, status) in enumerate(killed):
        assert status == -signal.SIGKILL
        left = result_in(folder).items()
        assert left <= before.items() or left <= after.items()  # so even another program sees no mixture
        sheet = tmp_path / f"{k}.csv"
        next_command = ["report", short] if k % 4 == 0 else ["export", short, sheet]
        assert cli(*next_command, "-o", folder).status == 0
        assert result_in(folder) == before
        assert cli(command, short, "-o", folder, "--method", "optimal").status == 0
        assert result_in(folder) == after and not list(folder.rglob(".*"))


def test_a_kill_while_the_old_result_is_put_back_loses_nothing(short, old, cli, tmp_path):
    before = result_in(old)
    killed, _ = sweep(signal.SIGKILL, old, "fit", short, "-o", ".", "--method", "optimal")
    all_but_done, _ = killed[-2]
    killed_again, _ = sweep(signal.SIGKILL, all_but_done, "export", short, "../planes.csv", "-o", ".")
    assert len(killed_again) >= 12
    for folder, _ in killed_again:
        assert len(hpcfit.read_planes(folder / PLANES, short)) > 0
        assert result_in(folder) == before


@pytest.mark.parametrize("command", ["dispatch", "report", "compare", "export", "init", "import", "simulate"])
def test_every_command_that_writes_heeds_sigterm(short, old, tmp_path, command):
    empty = tmp_path / "empty"
    empty.mkdir()
    model = tmp_path / "pool.toml"
    model.write_text(POOL)
    folder, *words = {
        "dispatch": (old, short, "-o", ".", "--stages", 2),
        "report": (old, short, "-o", "."),
        "compare": (old, short, "-o", "."),
        "export": (empty, short, "."),
        "init": (empty, ".", "--river"),
        "import": (empty, basin().save(tmp_path / "Basin.mdl"), "."),
        "simulate": (empty, model, "-o", "."),
    }[command]
    stopped, finished = sweep(signal.SIGTERM, folder, command, *words)
    assert stopped
    for copy, status in stopped:
        assert status == 1 and copy.with_name(f"{copy.name}.log").read_text().endswith("error: stopped by SIGTERM\n")
        assert result_in(copy) in (result_in(folder), result_in(finished))
        assert not list(copy.rglob(".*"))


@pytest.mark.parametrize("words", [("init", ".", "--river"), ("export", "CASE", ".")], ids=["init", "export"])
def test_a_folder_that_was_being_filled_is_not_read_in_part_and_can_be_filled_again(short, cli, tmp_path, words):
    (tmp_path / "empty").mkdir()
    words = [short if word == "CASE" else word for word in words]
    killed, finished = sweep(signal.SIGKILL, tmp_path / "empty", *words)
    for k, (folder, _) in enumerate(killed):
        if k % 2:
            assert cli("check", folder / "river.toml" if words[0] == "init" else folder).status == 2
            assert result_in(folder) == {}
        assert cli(*(folder if word == "." else word for word in words)).status == 0
        assert result_in(folder) == result_in(finished) and not list(folder.rglob(".*"))


def test_a_signal_ends_a_run_that_is_deep_in_a_library(case):
    program = (
        "import hashlib, sys, hpcfit.cli.main as cli, hpcfit.lp.program as lp\n"
        "def solve(_):\n"
        "    print('solving', file=sys.stderr)\n"
        "    hashlib.pbkdf2_hmac('sha256', b'', b'', 2**31 - 1)\n"
        "lp.Program._run = solve\n"
        "cli.run()"
    )
    command = [sys.executable, "-c", program, "dispatch", case]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment()) as run:
        try:
            assert "solving\n" in run.stderr
            with pytest.raises(subprocess.TimeoutExpired):
                run.wait(0.3)
            run.terminate()
            assert run.wait(60) == 1 and run.stderr.read() == "error: stopped by SIGTERM\n"
        finally:
            run.kill()


@pytest.mark.parametrize("name", ["../outside", "/outside"])
def test_a_journal_that_points_outside_its_folder_is_refused(old, short, cli, name):
    changes = [{"name": name, "has_old": False, "has_new": True}]
    (old / JOURNAL).write_text(json.dumps({"format_version": 1, "tag": "hpcfit-00000000", "changes": changes}))
    finished = cli("report", short, "-o", old)
    assert finished.status == 1 and "names a file outside the folder" in finished.err


@pytest.fixture
def quick_lease(monkeypatch):
    monkeypatch.setattr(folder_lock, "HEARTBEAT_S", 0.05)
    monkeypatch.setattr(folder_lock, "DEAD_AFTER_S", 1.5)


def test_locks_that_hold_within_one_node_only_still_keep_two_runs_apart(old, short, cli, monkeypatch, quick_lease):
    monkeypatch.setattr("fcntl.flock", lambda *_: None)
    before = table_bytes(old)
    with monkeypatch.context() as other_node:
        other_node.setattr(socket, "gethostname", lambda: "node7")
        held = exclusive(old)
        held.__enter__()
    try:
        finished = cli(short, "-o", old)
    finally:
        held.__exit__(None, None, None)
    assert finished.status == 1 and f"another run (process {os.getpid()} on node7)" in finished.err
    assert table_bytes(old) == before


def test_the_lock_of_a_run_that_died_on_another_node_is_taken_over(old, short, cli, quick_lease):
    (old / LOCK).write_text(" process 5 on node7\n....")
    finished = cli(short, "-o", old)
    assert finished.status == 0 and "to be sure that process 5 on node7 has left" in finished.err
    assert not (old / LOCK).exists()


def test_a_run_that_was_taken_for_dead_writes_nothing(tmp_path):
    with exclusive(tmp_path):
        (tmp_path / LOCK).unlink()
        (tmp_path / LOCK).write_text(" process 5 on node7\n")
        with pytest.raises(hpcfit.RunError, match="another run has taken over"):
            publish(tmp_path, {"a": lambda path: path.write_text("a")})
    assert [path.name for path in tmp_path.iterdir()] == [LOCK]
