import numpy as np
import pytest
from scipy.optimize import nnls
from support import (
    PLANES,
    SHARED,
    needs_cobre,
    needs_shared,
    polynomial_tailrace,
    random_plant,
    run_cobre,
    score,
    simple_plant,
    study_of,
)

import hpcfit
from hpcfit.methods.nonnegative import solve_nonnegative
from hpcfit.model.curves import Curve
from hpcfit.physics.states import exact_state


def fit_one(plant, **options):
    result = hpcfit.fit(study_of(plant), method="optimal", **options)
    return result.planes[1, 0], result.quality.to_pylist()[0]


def samples(plant):
    storages = np.linspace(plant.min_storage_hm3, plant.max_storage_hm3, 13)
    return np.meshgrid(storages, np.linspace(0, plant.max_turbined_m3s, 17), np.linspace(0, plant.usual_spill_m3s, 5))


@pytest.mark.parametrize("seed", range(40))
def test_a_larger_budget_never_gives_a_larger_loss(seed):
    plant = random_plant(seed)
    box = samples(plant)
    exact = exact_state(plant, *box, 0).power_mw
    losses = []
    for budget in range(1, 8):
        planes, quality = fit_one(plant, max_planes=budget)
        squares = (np.minimum(planes.envelope_mw(*box), plant.capacity_mw) - exact) ** 2
        losses.append(100 * np.sqrt(squares.mean(axis=(0, 1)) @ [0.7, 0.075, 0.075, 0.075, 0.075]) / plant.capacity_mw)
        assert len(planes.upper) <= budget
        assert quality["loss_pct"] == pytest.approx(losses[-1], abs=1e-6)
    assert losses == sorted(losses, reverse=True)


@pytest.mark.parametrize("seed", range(60))
def test_planes_have_the_signs_are_never_negative_and_are_each_needed(seed):
    plant = random_plant(seed)
    planes, quality = fit_one(plant, max_planes=6)
    v, q, s = samples(plant)
    q = np.maximum(q, 1e-6 * plant.max_turbined_m3s)
    values = np.array([a + b * v + c * q + d * s for a, b, c, d, _ in planes.upper])
    assert np.all(planes.upper[:, 1:3] >= 0) and np.all(planes.upper[:, 3] <= 0)
    assert values.min() >= -1e-9 * plant.capacity_mw and not quality["negative_under_spill"]
    assert np.abs(planes.envelope_mw(v, 0, s)).max() <= 1e-9 * plant.capacity_mw
    for k in range(len(values)):
        assert np.any(values[k] < np.delete(values, k, axis=0).min(axis=0, initial=plant.capacity_mw))


@pytest.mark.parametrize("capacity_mw", [1000.0, 40.0, 3.0])
@pytest.mark.parametrize("forebay", [[(100, 150)], [(100, 150), (500, 150)]])
def test_constant_head_gets_one_exact_plane(forebay, capacity_mw):
    plant = simple_plant(forebay=Curve.through(forebay), tailrace=polynomial_tailrace(100.0), capacity_mw=capacity_mw)
    assert fit_one(plant, max_planes=8)[0].upper == pytest.approx(np.array([[0, 0, 9.81e-3 * 50, 0, 0]]), rel=1e-12)


def test_a_tolerance_takes_the_fewest_planes_and_names_who_misses_it(example):
    study = hpcfit.load(example)
    by_budget = [hpcfit.fit(study, method="optimal", max_planes=budget).planes for budget in range(1, 17)]
    rms = np.array([hpcfit.measure(study, planes)["rms_pct"] for planes in by_budget])
    result = hpcfit.fit(study, tolerance_pct=0.6)
    reached = (rms <= 0.6).any(axis=0)
    assert reached.any() and not reached.all()
    for k, key in enumerate(result.planes):
        budget = (rms[:, k] <= 0.6).argmax() if reached[k] else rms[:, k].argmin()
        assert np.array_equal(result.planes[key].upper, by_budget[budget][key].upper)
    names = sorted({name for name, ok in zip(result.quality["name"].to_pylist(), reached, strict=True) if not ok})
    assert sorted(warning.plant.split('"')[1] for warning in result.warnings) == names
    assert f"{rms.min(axis=0).max():.3g} %" in "".join(map(str, result.warnings))


def test_a_tolerance_is_refused_for_another_method(cli, case):
    assert cli(case, "--tolerance", 1, "--method", "hull").status == 2


def test_one_plants_budget_comes_from_the_case(case):
    with case.entry(0) as entry:
        entry["fpha_config"]["max_planes_per_hydro"] = 2
    planes = hpcfit.fit(case, method="optimal").planes
    assert [len(planes[0, stage].upper) for stage in (0, 3)] == [2, 4]


def nonnegative(normal, solution):
    solve_nonnegative(normal.T.flatten(), solution, np.empty(20))


def test_nonnegative_least_squares_matches_scipy():
    rng = np.random.default_rng(0)
    for _ in range(300):
        matrix, target = np.column_stack([np.ones(9), rng.uniform(0, 1, (9, 3))]), rng.normal(0.3, 1, 9)
        solution = np.maximum(rng.normal(0, 1, 4), 0)
        nonnegative(matrix.T @ np.column_stack([matrix, target]), solution)
        assert solution == pytest.approx(nnls(matrix, target)[0], abs=1e-5)


@needs_shared
def test_brazil_beats_cobre_with_four_planes(tmp_path):
    hpcfit.fit(SHARED / "cases/brazil", output=tmp_path, method="optimal")
    verdict = score(SHARED / "cases/brazil", tmp_path / PLANES)
    assert verdict["most_planes"] <= 4 and verdict["negative_flood"] == 0
    assert verdict["rms"] <= 0.57 and verdict["worst"] <= 1.55 and verdict["rms_spill"] <= 0.70


@needs_cobre
def test_cobre_finds_the_cost_of_our_own_dispatch_with_the_planes(short, tmp_path):
    with_hull = hpcfit.dispatch(short).summary["total_cost"]
    with_optimal = hpcfit.dispatch(short, method="optimal").summary["total_cost"]
    assert with_optimal != pytest.approx(with_hull, rel=1e-4)  # or Cobre could ignore the planes and still agree
    hpcfit.fit(short, output=tmp_path / "fit", method="optimal")
    short.use_as_precomputed(tmp_path / "fit" / PLANES)
    assert run_cobre(short, tmp_path / "cobre")["lower_bound"] == pytest.approx(with_optimal, rel=1e-7)
