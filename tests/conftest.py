import shutil
import signal
from typing import NamedTuple

import pytest
from rivers import RiverModel
from support import ROOT, SLOW_OPTIONS, Case, launch, table_bytes

from hpcfit.cli.main import main
from hpcfit.formats.example import write_example


def pytest_configure():
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell has its background jobs ignore it


class Finished(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """The example case, not to be edited."""
    folder = tmp_path_factory.mktemp("example")
    write_example(folder)
    return folder


@pytest.fixture
def case(example, tmp_path):
    """A copy of the example case that the test may edit."""
    return Case(shutil.copytree(example, tmp_path / "case"))


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs the command line in this process."""
    monkeypatch.delenv("HPCFIT_TRACEBACK", raising=False)

    def run(*words):
        try:
            status = main(list(map(str, words)))
        except SystemExit as stop:
            status = stop.code
        return Finished(status, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def slow_tables(example, tmp_path_factory):
    """What an undisturbed run of the slow job writes."""
    folder = tmp_path_factory.mktemp("slow")
    assert launch(example, *SLOW_OPTIONS, "--threads", 2, "-o", folder).returncode == 0
    return table_bytes(folder)


@pytest.fixture
def short(case):
    """The example's last four months, with no generic constraint."""
    with case.json("stages.json") as document:
        document["stages"] = [stage | {"id": new_id} for new_id, stage in enumerate(document["stages"][8:])]
    with case.json("scenarios/load_factors.json") as document:
        document["load_factors"] = [entry for entry in document["load_factors"] if entry["stage_id"] < 4]
    for stem in ("scenarios/inflow_seasonal_stats", "scenarios/load_seasonal_stats"):
        with case.rows(stem) as rows:
            rows[:] = [row | {"stage_id": row["stage_id"] - 8} for row in rows if row["stage_id"] >= 8]
    with case.json("initial_conditions.json") as document:
        for entry, value_hm3 in zip(document["storage"], (1500, 310, 200, 2900, 40, 900, 3800, 880), strict=True):
            entry["value_hm3"] = value_hm3
    for path in case.path.glob("constraints/generic_constraint*"):
        path.unlink()
    return case


@pytest.fixture
def river(tmp_path):
    """The example river, with its files beside it."""
    write_example(tmp_path / "river", river=True)
    return RiverModel.copy_of(tmp_path / "river/river.toml", tmp_path / "river")


@pytest.fixture
def worked(tmp_path):
    """Two small reservoirs, whose power surface has round numbers that can be checked by hand."""
    return RiverModel.copy_of(ROOT / "tests/stored/v1/surface.toml", tmp_path)
