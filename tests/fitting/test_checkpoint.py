import errno
import fcntl
import os
import random
import shutil
import socket
from pathlib import Path

import h5py
import pytest
from support import ROOT, snapshot, table_bytes

import hpcfit
from hpcfit.formats.checkpoint import read_checkpoint
from hpcfit.formats.folder_lock import exclusive
from hpcfit.methods import hull


@pytest.fixture
def output(case):
    hpcfit.fit(case, output=case / "output")
    return case / "output"


def resumed(case, output, **options):
    result = hpcfit.fit(case, output=output, resume=True, **options)
    hpcfit.fit(case, output=case / "fresh", **options)
    assert table_bytes(output) == table_bytes(case / "fresh")
    return result.tasks_fitted, result.tasks_reused


def test_an_edit_redoes_only_the_fits_that_it_affects(case, output):
    assert resumed(case, output) == (0, 15)
    with case.hydro(2) as hydro:
        hydro["name"] = "Renamed"
    assert resumed(case, output) == (0, 15)
    with case.hydro(0) as hydro:
        hydro["efficiency"]["value"] = 0.8
    assert resumed(case, output) == (2, 13)
    with case.selection(6) as selection:  # the backwater of the plant upstream, in one stage
        selection["seasons"][0]["reference_volume"]["percentile"] = 0.42
    assert resumed(case, output) == (1, 15)


def test_other_settings_or_another_revision_reuse_nothing(case, output, monkeypatch, caplog):
    assert resumed(case, output, grid=(4, 4))[1] == 0
    assert "none of it serves" in caplog.text
    monkeypatch.setattr(hull, "REVISION", hull.REVISION + 1)
    assert resumed(case, output, grid=(4, 4))[1] == 0


def test_a_damaged_checkpoint_is_never_believed(case, output, caplog):
    intact, rng = (output / "checkpoint.h5").read_bytes(), random.Random(0)
    rejected = 0
    for _ in range(40):
        damaged = bytearray(intact)
        damaged[rng.randrange(len(intact))] ^= 1 << rng.randrange(8)
        (output / "checkpoint.h5").write_bytes(damaged)
        caplog.clear()
        if resumed(case, output)[1] == 0:  # else the bit was in padding
            rejected += 1
            assert "is not trusted" in caplog.text
            assert (output / "checkpoint.h5.rejected").read_bytes() == damaged
    assert rejected > 10


@pytest.mark.parametrize(
    ("attributes", "message"),
    [({"format": "mesh"}, "not a checkpoint of hpcfit"), ({"format_version": 7}, "version is 7")],
)
def test_a_foreign_checkpoint_is_reported(case, output, cli, attributes, message):
    with h5py.File(output / "checkpoint.h5", "r+") as file:
        file.attrs.update(attributes)
    finished = cli(case, "--resume")
    assert finished.status == 0 and message in finished.err and "taken from" not in finished.out


def test_a_version_1_checkpoint_opens_in_full():
    (fits,) = read_checkpoint(ROOT / "tests/stored/v1/checkpoint.h5").values()
    assert len(fits.digests) == 15 and len(fits.planes) == fits.outcomes["planes"].sum() > 100


def test_version_1_planes_and_profile_open_in_full(example):
    planes = hpcfit.read_planes(ROOT / "tests/stored/v1/fpha_hyperplanes.parquet", example)
    assert sum(len(planes[key].upper) for key in planes) == 812
    assert hpcfit.fit(example, config=ROOT / "tests/stored/v1/profile.toml").quality["planes"].to_numpy().max() == 3


def test_checkpoints_can_be_switched_off(case, cli):
    assert cli(case, "--checkpoint-every", 0).status == 0
    assert not (case / "output/checkpoint.h5").exists()


@pytest.mark.parametrize(
    "lock_errno", [None, errno.ENOSYS, errno.ENOLCK, 524], ids=["with locks", "Lustre", "NFS", "Cray DVS"]
)
def test_two_runs_cannot_share_a_folder(case, output, cli, monkeypatch, lock_errno):
    def refuse(*_):
        raise OSError(lock_errno, "this file system has no locks")

    holder = f"process {os.getpid()} on {socket.gethostname()}"
    if lock_errno is not None:
        monkeypatch.setattr(fcntl, "flock", refuse)
    before = table_bytes(output)
    with exclusive(output):
        monkeypatch.setattr("os.getpid", lambda: 1)
        finished = cli(case, "--grid", 3, 3)
    assert finished.status == 1 and f"another run ({holder})" in finished.err
    assert table_bytes(output) == before
    assert cli(case).status == 0


def test_the_drafts_of_a_killed_run_are_cleared(case, output):
    draft = output / "hydro_models/.fit_quality.parquet.hpcfit-0123abcd.new"
    for path in (draft, output / ".mine.new"):
        shutil.copy(output / "run.json", path)
    hpcfit.fit(case, output=output)
    assert [path.name for path in output.rglob(".*")] == [".mine.new"]


@pytest.mark.parametrize("number", [errno.EIO, errno.EACCES, errno.ESTALE])
@pytest.mark.parametrize("command", ["fit", "dispatch"])
def test_a_checkpoint_that_cannot_be_read_is_not_called_damaged(short, cli, monkeypatch, command, number):
    words = [command, short] if command == "fit" else [command, short, "--scenarios", "history", "--stages", 1]
    assert cli(*words).status == 0
    before = snapshot(short / "output")
    read_bytes = Path.read_bytes

    def fail(path):
        if path.suffix in (".h5", ".zip"):
            raise OSError(number, os.strerror(number))
        return read_bytes(path)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "read_bytes", fail)
        finished = cli(*words, "--resume")
    assert finished.status == 1 and os.strerror(number) in finished.err and "damaged" not in finished.err
    assert snapshot(short / "output") == before
