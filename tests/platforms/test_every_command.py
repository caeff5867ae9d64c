"""Every command on both examples: with the lowest versions of the libraries, and on an imitation of Windows."""

import json
import os
import shlex
import sys
from pathlib import Path

import openpyxl
import pyarrow.parquet as pq
import pytest
from riverware_models import basin
from support import PLANES, ROOT, run_process, table_bytes

from hpcfit.cli.main import main

LOWEST_PYTHON = os.environ.get("LOWEST_PYTHON")
# No Western code page has the last word.
FOLDER = "Usinas São João 水力"
COMMANDS = """
init example
check example
example
example --resume
example --method optimal -o optimal
export example ready
export example planes.xlsx
dispatch example --refit 1 --write-lp case.lp
dispatch example --scenarios history --stages 2 -o history
export example truer --around example/output
report example
compare example
init river --river
check river/river.toml
river/river.toml
export river/river.toml planes.csv
dispatch river/river.toml --write-lp river.mps
report river/river.toml
compare river/river.toml
dispatch river/units.toml -o units
import Basin.mdl basin
simulate basin/river.toml
"""


def run_every_command(parent, run):
    """Calls `run` with the words of each command and a new folder, which is then returned."""
    folder = parent / FOLDER
    folder.mkdir()
    basin().save(folder / "Basin.mdl")
    for line in COMMANDS.strip().splitlines():
        run(shlex.split(line), folder)
    return folder


def in_process_of(python, variables):
    def run(words, folder):
        finished = run_process(python, "-m", "hpcfit", *words, env=variables, cwd=folder, errors="replace")
        assert finished.returncode == 0, f"{words}: {finished.stderr}"
        assert "Traceback" not in finished.stderr and "Warning" not in finished.stderr, finished.stderr

    return run


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    def run(words, folder):
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(folder)
            assert main(words) == 0

    return run_every_command(tmp_path_factory.mktemp("expected"), run)


@pytest.fixture(scope="module")
def windows(tmp_path_factory):
    """The variables of the imitation, with an empty cache of kernels."""
    unset = dict.fromkeys(("HPCFIT_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), "")
    imitation = Path(__file__).parent / "windows"
    return unset | {"PYTHONPATH": str(imitation), "LOCALAPPDATA": str(tmp_path_factory.mktemp("local"))}


def names_in(folder):
    return sorted(path.relative_to(folder) for path in folder.rglob("*"))


def cells(path):
    return [list(sheet.values) for sheet in openpyxl.load_workbook(path)]


def test_every_command_is_among_them(cli):
    overview = cli("--help").out
    listed = {line.split()[0] for line in overview.splitlines() if line.startswith("    ") and line[4] != " "}
    assert len(listed) == 9 and listed - {"fit"} <= set(COMMANDS.split())


def test_an_imitation_of_windows_gives_the_same_bytes(expected, windows, tmp_path):
    folder = run_every_command(tmp_path, in_process_of(sys.executable, windows))
    assert names_in(folder) == names_in(expected)
    assert table_bytes(folder) == table_bytes(expected)
    for name in ("planes.csv", "basin/river.toml", "ready/system/hydro_production_models.json", "case.lp"):
        assert (folder / name).read_bytes() == (expected / name).read_bytes()
    assert len(list(Path(windows["LOCALAPPDATA"]).glob("hpcfit/*/*.code"))) == 2


def test_a_name_that_the_console_cannot_show_is_escaped(case, windows):
    with case.hydro(0) as hydro:
        hydro["name"] = "水力"
        hydro["reservoir"]["max_storage_hm3"] = -1.0
    finished = run_process(sys.executable, "-m", "hpcfit", "check", case, env=windows, errors="replace")
    assert finished.returncode == 2 and "\\u6c34\\u529b" in finished.stdout + finished.stderr


def test_a_file_that_is_open_on_windows_is_named_and_the_old_result_stays(case, cli, windows):
    assert cli(case).status == 0
    before = table_bytes(case / "output")
    program = "import sys, hpcfit.cli.main as cli; held = open(sys.argv.pop(), 'rb'); cli.run()"
    held = case / "output" / PLANES
    finished = run_process(sys.executable, "-c", program, case, "--method", "optimal", held, env=windows)
    assert finished.returncode == 1
    assert f"cannot write {held}" in finished.stderr and "close it in any program" in finished.stderr
    assert table_bytes(case / "output") == before and not list((case / "output").rglob(".*"))


@pytest.mark.skipif(not LOWEST_PYTHON, reason="LOWEST_PYTHON names no Python with the lowest declared versions")
def test_the_lowest_declared_versions_give_the_same_results(expected, tmp_path):
    folder = run_every_command(tmp_path, in_process_of(LOWEST_PYTHON, {"PYTHONPATH": str(ROOT)}))
    assert names_in(folder) == names_in(expected)
    plane_files = [path.relative_to(expected) for path in expected.glob("**/hydro_models/*planes.parquet")]
    assert len(plane_files) >= 3
    for name in plane_files:
        assert pq.read_table(folder / name) == pq.read_table(expected / name)
    assert cells(folder / "planes.xlsx") == cells(expected / "planes.xlsx")
    series = "basin/output/simulation/series.parquet"
    simulated = pq.read_table(expected / series)["simulated"].to_pylist()
    assert pq.read_table(folder / series)["simulated"].to_pylist() == pytest.approx(simulated)

    # Another HiGHS may choose another of several equal optima.
    summary = "history/dispatch/summary.json"
    cost = json.loads((expected / summary).read_bytes())["total_cost"]
    assert json.loads((folder / summary).read_bytes())["total_cost"] == pytest.approx(cost, rel=1e-6)
