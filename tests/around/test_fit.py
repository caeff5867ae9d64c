"""Planes around operating points: truer there, sound elsewhere, and the same bits however they are made."""

import json
import random
import sys

import numpy as np
import pytest
from operation import as_simulation, measured_rows, save_table
from support import COBRE_PYTHON, ROOT, launch, needs_cobre, random_plant, run_process, study_of, table_bytes

import hpcfit
from hpcfit.fitting.point_summary import PointSummary
from hpcfit.model.operating_points import OperatingPoints
from hpcfit.physics.states import exact_state


@pytest.fixture(scope="module")
def history(example, tmp_path_factory):
    """The folder of a dispatch of the example's history, and its rows."""
    folder = tmp_path_factory.mktemp("history")
    result = hpcfit.dispatch(example, scenarios="history", method="optimal", output=folder)
    return folder, result.tables["hydros"].to_pylist()


def test_a_dispatch_with_them_is_truer(example, history):
    folder, _ = history
    errors_pct = []
    for around in (None, folder):
        planes = hpcfit.fit(example, method="optimal", max_planes=3, around=around).planes
        errors_pct.append(hpcfit.dispatch(example, scenarios="history", planes=planes).summary["generation_error_pct"])
    assert errors_pct[1] < 0.75 * errors_pct[0]


@pytest.mark.parametrize("seed", range(25))
def test_any_plant_gets_sound_planes_that_are_truer_at_its_points(seed, tmp_path):
    plant, rng = random_plant(seed), np.random.default_rng(seed)
    study = study_of(plant)
    storages_hm3 = plant.min_storage_hm3 + plant.useful_storage_hm3 * (0.8 * rng.random() + 0.2 * rng.random(60))
    flows_m3s = plant.max_turbined_m3s * (0.7 * rng.random() + 0.3 * rng.random(60))
    spills_m3s = plant.max_turbined_m3s * np.maximum(rng.normal(-0.2, 0.2, 60), 0)
    rows = [
        {"hydro_id": plant.id, "stage_id": 0, "storage_hm3": storage, "turbined_m3s": flow, "spill_m3s": spill}
        for storage, flow, spill in zip(storages_hm3, flows_m3s, spills_m3s, strict=True)
    ]
    table = save_table(rows, tmp_path / "points.csv")
    exact_mw = exact_state(plant, storages_hm3, flows_m3s, spills_m3s, 0.0).power_mw

    def mean_error_mw(planes):
        promised_mw = np.minimum(planes.envelope_mw(storages_hm3, flows_m3s, spills_m3s), plant.capacity_mw)
        return np.abs(promised_mw - exact_mw).mean()

    plain = hpcfit.fit(study, method="optimal", max_planes=3).planes[plant.id, 0]
    around = hpcfit.fit(study, around=table, max_planes=3).planes[plant.id, 0]
    assert mean_error_mw(around) <= mean_error_mw(plain) + 2e-4 * plant.capacity_mw
    assert len(around.upper) <= 3
    _, per_hm3, per_m3s, per_spill = around.upper.T[:4]
    assert min(per_hm3.min(), per_m3s.min(), -per_spill.max()) >= 0
    assert around.envelope_mw(plant.max_storage_hm3, 0.0) == 0
    assert around.envelope_mw(plant.min_storage_hm3, 0.0, study.flood_spill_m3s(plant)) >= -1e-9 * plant.capacity_mw


def test_no_order_and_no_count_of_ranks_changes_the_bytes(example, history, tmp_path):
    folder, rows = history
    shuffled = random.Random(1).sample(rows, len(rows))

    def sources(name, rows):
        simulated = as_simulation(rows, tmp_path / name)
        return [simulated, save_table(measured_rows(rows), simulated / "measured.csv"), folder]

    hpcfit.fit(example, around=sources("in order", rows), threads=1, output=tmp_path / "alone")
    backwards = sources("shuffled", shuffled)[::-1]
    options = [word for source in (*backwards, folder / "dispatch") for word in ("--around", source)]
    for ranks in (2, 5):
        finished = launch("fit", example, *options, "-o", tmp_path / f"on{ranks}", ranks=ranks)
        assert finished.returncode == 0, finished.stderr
        assert table_bytes(tmp_path / f"on{ranks}") == table_bytes(tmp_path / "alone")


def test_a_checkpoint_serves_for_the_sets_whose_points_are_the_same(example, history, tmp_path):
    rows = measured_rows(history[1])
    hpcfit.fit(example, around=save_table(rows, tmp_path / "points.csv"), output=tmp_path)
    rows[0]["turbined_m3s"] = 33.0
    resumed = hpcfit.fit(example, around=save_table(rows, tmp_path / "points.csv"), output=tmp_path, resume=True)
    assert resumed.tasks_fitted == 1
    assert resumed.quality.equals(hpcfit.fit(example, around=tmp_path / "points.csv").quality)


def test_a_set_with_no_points_is_fitted_as_by_optimal(example, history, tmp_path):
    rows = [row for row in measured_rows(history[1]) if row["hydro_id"] == 0 and row["stage_id"] < 6]
    around = hpcfit.fit(example, around=save_table(rows, tmp_path / "points.csv"))
    plain = hpcfit.fit(example, method="optimal").planes
    changed = [key for key in plain if not np.array_equal(plain[key].upper, around.planes[key].upper)]
    assert changed == [(0, stage) for stage in range(6)]
    assert set(around.quality["method"].to_pylist()) == {"optimal"}
    assert np.count_nonzero(around.quality["point_cells"]) == 6


def test_points_that_serve_no_set_are_warned_of(example, history, tmp_path):
    rows = [row for row in measured_rows(history[1]) if row["hydro_id"] == 4]  # it has a constant productivity
    warnings = hpcfit.fit(example, around=save_table(rows, tmp_path / "points.csv")).warnings
    assert "no set was fitted around the points" in warnings[0].cause


def test_a_set_with_few_points_borrows_from_its_season_alone(case):
    with case.json("stages.json") as document:
        document["stages"][1]["season_id"] = 0
    summary = PointSummary(hpcfit.fit(case).study)
    for stage, count, flow_m3s in ((0, 3, 100.0), (1, 50, 300.0), (2, 50, 200.0)):
        each = np.ones(count)
        summary.add(OperatingPoints(np.full(count, stage), 2000 * each, flow_m3s * each, 0 * each, each / count, None))
    assert summary.points_to_fit(0, 0) == pytest.approx(np.array([[0.55, 2000, 100, 0], [0.45, 2000, 300, 0]]))
    assert summary.points_to_fit(0, 1) == pytest.approx(np.array([[1, 2000, 300, 0]]))
    assert len(summary.points_to_fit(0, 3)) == 0


def test_a_tolerance_holds_at_the_points_with_fewer_planes(example, history):
    loose, tight = (hpcfit.fit(example, around=history[0], tolerance_pct=each) for each in (2.0, 0.3))
    assert loose.quality["planes"].to_numpy().mean() < tight.quality["planes"].to_numpy().mean()
    missed_ids = {row["hydro_id"] for row in loose.quality.to_pylist() if row["loss_pct"] > 2.0}
    warned = {warning.plant for warning in loose.warnings if "cannot reach the tolerance" in warning.cause}
    assert warned == {loose.study.plants_by_id[plant_id].label for plant_id in missed_ids}
    assert np.mean(loose.quality["loss_pct"].to_numpy() <= 2.0) > 0.9


def test_a_profile_names_sources_from_its_own_folder(example, history, tmp_path):
    table = save_table(measured_rows(history[1]), tmp_path / "points.csv")
    (tmp_path / "profile.toml").write_text('around = ["points.csv"]\n')
    assert hpcfit.fit(example, config=tmp_path / "profile.toml").quality.equals(
        hpcfit.fit(example, around=table).quality
    )


def test_export_fits_around_them_whatever_the_last_fit_was(case, history, tmp_path, cli):
    hpcfit.fit(case, output=case / "output")
    assert cli("export", case, tmp_path / "ready", "--around", history[0]).status == 0
    exported = hpcfit.read_planes(tmp_path / "ready/system/fpha_hyperplanes.parquet", case)
    assert exported[3, 5].upper == pytest.approx(hpcfit.fit(case, around=history[0]).planes[3, 5].upper)


def test_options_that_cannot_use_the_points_are_refused(example, history, tmp_path):
    with pytest.raises(hpcfit.InputError, match="needs the method optimal"):
        hpcfit.fit(example, around=history[0], method="hull")
    with pytest.raises(hpcfit.InputError, match="no effect"):
        hpcfit.export(example, tmp_path / "planes.csv", planes=hpcfit.fit(example).planes, around=history[0])
    with pytest.raises(hpcfit.InputError, match="wrong type"):
        hpcfit.fit(example, around=[3])


@needs_cobre
def test_the_driver_goes_round_the_loop_and_repeats_no_round(short, tmp_path):
    with short.json("config.json") as document:
        document["simulation"] = {"enabled": True, "selection": {"method": "sampled", "num_scenarios": 1}}
    command = [sys.executable, ROOT / "jobs/train_loop.py", short, tmp_path / "loop", "--rounds", 1]
    first = run_process(*command, "--solver-python", COBRE_PYTHON)
    assert first.returncode == 0, first.stderr
    before, after = (float(line.split("error ")[1].split()[0]) for line in first.stdout.splitlines() if "Round" in line)
    assert after < before
    assert json.loads((tmp_path / "loop/run-1/simulation/metadata.json").read_text())["status"] == "complete"
    assert run_process(*command, "--solver", "false").returncode == 0
