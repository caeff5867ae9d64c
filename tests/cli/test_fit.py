import json
import os
import pty
import subprocess
import sys

import pyarrow.parquet as pq
import pytest
from support import BIN, HYDROS, PLANES, ROOT, launch, run_process, snapshot

import hpcfit


def test_init_then_fit(cli, tmp_path):
    assert cli("init", tmp_path / "new").status == 0
    finished = cli(tmp_path / "new")
    assert finished.status == 0
    assert "84 sets for 7 plants" in finished.out and "Serra da Garça" in finished.out
    assert "\x1b" not in finished.err and "warning" not in finished.err
    planes = pq.ParquetFile(tmp_path / "new/output" / PLANES)
    assert len(planes.schema) == 11
    assert planes.metadata.row_group(0).column(3).compression == "ZSTD"
    record = json.loads((tmp_path / "new/output/run.json").read_text())
    assert HYDROS in record["input_sha256"] and record["ranks"] == 1
    assert {"read", "fit", "write"} <= record["phase_seconds"].keys()


def test_init_overwrites_nothing(cli, case):
    with case.hydro(0) as hydro:
        hydro["name"] = "Mine"
    before = snapshot(case.path)
    assert cli("init", case).status == 2
    assert snapshot(case.path) == before


def test_help_and_import_load_nothing_heavy():
    program = (
        "import sys, hpcfit, hpcfit.cli.main\n"
        "try: hpcfit.cli.main.main(['--help'])\n"
        "finally: print('loaded:', sorted({'numpy', 'numba', 'pyarrow', 'mpi4py', 'rich'} & set(sys.modules)))"
    )
    assert run_process(sys.executable, "-c", program).stdout.endswith("loaded: []\n")


def test_every_public_name_resolves():
    assert all(getattr(hpcfit, name).__name__ == name for name in hpcfit.__all__)


def test_options_beat_the_profile_which_beats_the_study(case, tmp_path):
    with case.entry(0) as entry:
        entry["fpha_config"]["max_planes_per_hydro"] = 5
    (tmp_path / "profile.toml").write_text("max_planes = 3")
    layers = [{}, {"config": tmp_path / "profile.toml"}, {"config": tmp_path / "profile.toml", "max_planes": 4}]
    assert [len(hpcfit.fit(case, **layer).planes[0, 0].upper) for layer in layers] == [5, 3, 4]


@pytest.mark.parametrize("profile", sorted((ROOT / "configs").glob("*.toml")), ids=lambda path: path.stem)
def test_each_profile_changes_the_planes(example, profile):
    plain, changed = (hpcfit.fit(example, config=config).quality["planes"] for config in (None, profile))
    assert plain != changed


def test_a_misspelt_profile_key_is_refused(cli, case, tmp_path):
    (tmp_path / "profile.toml").write_text("max_plains = 3")
    finished = cli(case, "--config", tmp_path / "profile.toml")
    assert finished.status == 2 and '"max_planes"' in finished.err


@pytest.mark.parametrize("ranks", [None, 3])
def test_bad_input_gives_one_message_and_leaves_the_last_result(case, ranks):
    hpcfit.fit(case, output=case / "output")
    before = snapshot(case / "output")
    with case.hydro(3) as hydro:
        hydro["efficiency"]["value"] = 93
    finished = launch(case, ranks=ranks)
    assert finished.returncode == 2
    assert finished.stderr == (
        'error: system/hydros.json, hydros[3].efficiency.value, plant 3 "Três Lontras": '
        "out of range; found 93; expected at most 1\n"
    )
    assert snapshot(case / "output") == before


def test_a_failed_write_puts_back_what_was_there(cli, case):
    cli(case)
    (case / "output/notes.txt").write_text("mine")
    (case / "output/run.json").unlink()
    (case / "output/run.json").mkdir()
    before = snapshot(case / "output")
    finished = cli(case, "--grid", 3, 3)
    assert finished.status == 1 and "cannot write" in finished.err
    assert snapshot(case / "output") == before


def test_one_process_needs_no_mpi_library(case):
    assert launch(case, env={"MPI4PY_LIBMPI": str(case / "absent.so")}).returncode == 0


def test_a_terminal_gets_a_bar(case):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    subprocess.run([BIN / "hpcfit", case], stdout=subprocess.DEVNULL, stderr=theirs, env=environment, check=True)
    shown = os.read(ours, 2**16).decode()
    os.close(ours)
    os.close(theirs)
    assert "━" in shown and " done" not in shown
