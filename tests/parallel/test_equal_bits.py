"""Real mpirun jobs, compared byte for byte."""

import json
import sys

import pytest
from support import ALL_RANKS, BIN, MODELS, ROOT, launch, run_process, table_bytes

import hpcfit

METHODS = ["hull", "optimal"]


@pytest.fixture
def reduced(case):
    with case.json(MODELS) as models:
        models["fpha_plane_reduction"] = {"method": "distance", "tolerance_pct": 0.02, "n_samples": 5}
    return case


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("ranks", [1, 2, 3, 7])
def test_any_rank_count_and_input_order_give_the_same_bytes(reduced, tmp_path, ranks, method):
    hpcfit.fit(reduced, output=tmp_path / "alone", method=method, threads=1)
    reduced.shuffle(ranks)
    finished = launch(reduced, "-o", tmp_path / "ranks", "--method", method, ranks=ranks, env=ALL_RANKS)
    assert finished.returncode == 0, finished.stderr
    batch_counts = json.loads((tmp_path / "ranks/run.json").read_text())["batches"]
    assert len(batch_counts) == ranks and min(batch_counts) >= 2  # one of the fit, and one of its measure
    assert table_bytes(tmp_path / "ranks") == table_bytes(tmp_path / "alone")


@pytest.mark.parametrize("study", ["case", "river"])
def test_every_other_method_and_kind_of_study(case, river, tmp_path, study):
    path = {"case": case, "river": river.path}[study]
    program = (
        "import sys, hpcfit, hpcfit.methods as methods\n"
        "hpcfit.on_ranks(lambda team: [\n"
        "    hpcfit.fit(sys.argv[1], output=f'{sys.argv[2]}/{m}', method=m, team=team) for m in methods.METHODS])"
    )
    for ranks in (1, 3):
        command = (sys.executable, "-c", program, path, tmp_path / str(ranks))
        finished = run_process(BIN / "mpirun", "-n", ranks, *command, env=ALL_RANKS)
        assert finished.returncode == 0, finished.stderr
        case.shuffle(ranks)
    assert len(table_bytes(tmp_path / "1")) >= 28 and table_bytes(tmp_path / "1") == table_bytes(tmp_path / "3")


def test_more_ranks_than_tasks(reduced, tmp_path):
    for hydro_id in (0, 3, 5, 6, 7):
        with reduced.hydro(hydro_id) as hydro:
            hydro["generation"]["max_generation_mw"] = 0
    hpcfit.fit(reduced, output=tmp_path / "alone")
    reduced.shuffle(0)
    finished = launch(reduced, "-o", tmp_path / "ranks", ranks=4, env=ALL_RANKS)
    assert "fit: 2 of 2 done" in finished.stderr
    assert table_bytes(tmp_path / "ranks") == table_bytes(tmp_path / "alone")


def test_threads_and_processor_type_change_nothing(reduced, tmp_path):
    for method in METHODS:
        hpcfit.fit(reduced, output=tmp_path / "native", method=method, grid=(9, 12), threads=1)
        options = ("--method", method, "--grid", 9, 12, "--threads", 5)
        finished = launch(reduced, "-o", tmp_path / "generic", *options, env={"NUMBA_CPU_NAME": "generic"})
        assert finished.returncode == 0, finished.stderr
        assert table_bytes(tmp_path / "generic") == table_bytes(tmp_path / "native")


def test_the_driver_passes_options_on_and_reports_each_count(example):
    driver = (sys.executable, ROOT / "jobs/rank_invariance.py", example, "--ranks", 1, 2)
    assert run_process(*driver, "--grid", 4, 4).stdout.split("same bytes")[2] == ", with work on 2\n"
    assert run_process(*driver, "--grid", 1, 1).returncode == 2
