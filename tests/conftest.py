import shutil
from typing import NamedTuple

import pytest
from support import SLOW_OPTIONS, Case, launch, table_bytes

from hpcfit.cli.main import main
from hpcfit.formats.example import write_example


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
