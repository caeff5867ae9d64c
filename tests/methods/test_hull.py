import numpy as np
import pytest
from scipy.spatial import ConvexHull
from support import PLANES, ROOT, SHARED, needs_shared, polynomial_tailrace, random_plant, score, simple_plant, study_of

import hpcfit
from hpcfit.kernels.jit import dispatcher_of
from hpcfit.methods import lattice_hull
from hpcfit.model.curves import Curve
from hpcfit.model.settings import FitConfig, Reduction
from hpcfit.physics.states import exact_state


def fit_one(plant, fit_config=None, **changes):
    result = hpcfit.fit(study_of(plant, fit_config, **changes))
    return result.planes[1, 0], result.quality.to_pylist()[0]


def qhull_envelope(x, y, z, at_x, at_y):
    """The upper hull by Qhull, with axes scaled to [0, 1] and one extra point below."""
    (x, at_x), (y, at_y) = ([(v - a.min()) / np.ptp(a) for v in (a, b)] for a, b in ((x, at_x), (y, at_y)))
    peak = z.max() or 1.0
    cloud = np.vstack([np.column_stack([x.ravel(), y.ravel(), z.ravel() / peak]), [0.5, 0.5, -1]])
    upper = [facet for facet in ConvexHull(cloud).equations if facet[2] > 1e-9]
    return peak * np.min([-(a * at_x + b * at_y + d) / c for a, b, c, d in upper], axis=0)


def origin_planes(planes):
    return planes.upper[(abs(planes.upper[:, 0]) <= 1e-9) & (abs(planes.upper[:, 1]) <= 1e-9)]


@pytest.mark.parametrize("seed", range(120))
def test_random_plants_have_qhulls_envelope_and_the_right_signs(seed):
    plant, rng = random_plant(seed), np.random.default_rng(seed)
    rows, columns = rng.integers(2, 24, 2).tolist()
    planes, quality = fit_one(plant, FitConfig(storage_points=rows, flow_points=columns))
    low, high = plant.min_storage_hm3, plant.max_storage_hm3
    storages = np.linspace(low, high, rows) if high > low else np.array([low - 1, low + 1])
    v, q = np.meshgrid(storages, np.linspace(0, plant.max_turbined_m3s, columns), indexing="ij")
    exact = exact_state(plant, v, q, 0, 0).power_mw
    slack_mw = 1e-10 * exact.max()

    raw = planes.envelope_mw(v, q) / quality["alpha"]
    assert np.all(raw >= exact - slack_mw)
    assert quality["alpha"] == pytest.approx(np.sum(raw * exact) / np.sum(raw**2), rel=1e-10)
    assert quality["rms_mw"] == pytest.approx(np.sqrt(np.mean((raw * quality["alpha"] - exact) ** 2)), abs=slack_mw)
    at_v, at_q = rng.uniform(storages[0], storages[-1], 300), rng.uniform(0, plant.max_turbined_m3s, 300)
    expected = qhull_envelope(v, q, exact, at_v, at_q)
    assert planes.envelope_mw(at_v, at_q) / quality["alpha"] == pytest.approx(expected, abs=slack_mw)
    assert np.all(planes.upper[:, 1:3] >= 0) and np.all(planes.upper[:, 3] <= 0)
    assert len(origin_planes(planes)) >= 1


@dispatcher_of
def lattice_planes(heights):
    points, unit, noise = lattice_hull.lattice_points(heights.ravel(), heights.shape[0], heights.shape[1])
    mesh = lattice_hull.upper_hull(points, heights.shape[1], noise)
    return lattice_hull.facets(points, mesh, noise)[0], unit


CLOUDS = {
    "noise": lambda rng, i, j: rng.uniform(0, 1, i.shape),
    "ties": lambda rng, i, j: rng.integers(0, 3, i.shape),
    "dome": lambda rng, i, j: 5000 - (i - 7) ** 2 - (j - 4) ** 2,
    "capped dome": lambda rng, i, j: np.minimum(5000 - (i - 7) ** 2 - (j - 4) ** 2, 4970),
    "slope": lambda rng, i, j: 0.1 * i + 0.7 * j,
    "saddle": lambda rng, i, j: i * j,
    "zero": lambda rng, i, j: 0 * i,
}


@pytest.mark.parametrize("cloud", CLOUDS)
def test_lattice_hull_matches_qhull_on_clouds_that_no_plant_gives(cloud):
    rng = np.random.default_rng(1)
    for shape in rng.integers(2, 36, (25, 2)):
        i, j = np.indices(shape)
        heights = CLOUDS[cloud](rng, i, j).astype(float)
        planes, unit = lattice_planes(heights)
        at_i, at_j = rng.uniform(0, shape[0] - 1, 200), rng.uniform(0, shape[1] - 1, 200)
        ours = unit * np.min([a + b * at_i + c * at_j for a, b, c in planes], axis=0)
        assert ours == pytest.approx(qhull_envelope(i, j, heights, at_i, at_j), abs=1e-10 * heights.max())


def test_constant_head_gives_one_exact_plane():
    plant = simple_plant(forebay=Curve.through([(100, 150)]), tailrace=polynomial_tailrace(100.0))
    planes, quality = fit_one(plant, FitConfig(flow_points=33))
    assert planes.upper == pytest.approx(np.array([[0, 0, 9.81e-3 * 50, 0, 0]]), abs=1e-14)
    assert quality["negative_under_spill"] is False


def test_spill_slope_is_that_of_the_uncapped_power_at_the_planes_best_point():
    planes, quality = fit_one(simple_plant(capacity_mw=100.0))
    assert planes.upper[0, 3] == pytest.approx(-9.81e-3 * 50 * 0.01)
    assert planes.upper[-1, 2:4] == pytest.approx([0, -9.81e-3 * 200 * 0.01])
    assert quality["negative_under_spill"] is True


def test_a_falling_tailrace_earns_nothing_from_spill():
    planes, _ = fit_one(simple_plant(tailrace=polynomial_tailrace(100.0, -0.001)))
    assert not planes.upper[:, 3].any()


def test_power_that_falls_with_flow_is_refused():
    with pytest.raises(hpcfit.InputError, match=r'stage 0, plant 1 "Test".*γ_Q < 0'):
        fit_one(simple_plant(tailrace=polynomial_tailrace(100.0, 0.3)))


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("reduction", [Reduction("angle", 90), Reduction("distance", 100, 20)])
def test_reduction_keeps_the_origin_plane(seed, reduction):
    all_planes, _ = fit_one(random_plant(seed))
    reduced, _ = fit_one(random_plant(seed), reduction=reduction)
    assert np.array_equal(origin_planes(reduced), origin_planes(all_planes))
    assert len(reduced.upper) == min(len(all_planes.upper), 2)


def test_angle_reduction_is_one_greedy_sweep():
    all_planes = fit_one(simple_plant(), FitConfig(flow_points=9))[0].upper
    expected = [all_planes[0], all_planes[1]]
    for plane in all_planes[2:]:
        a, b = (np.append(p[1:3], -1) for p in (expected[-1], plane))
        if np.degrees(np.arccos(a @ b / np.linalg.norm(a) / np.linalg.norm(b))) < 2:
            expected[-1] = (expected[-1] + plane) / 2
        else:
            expected.append(plane)
    assert 2 < len(expected) < len(all_planes)
    reduced, _ = fit_one(simple_plant(), FitConfig(flow_points=9), reduction=Reduction("angle", 2))
    assert reduced.upper == pytest.approx(np.array(expected))


@pytest.mark.parametrize("seed", range(20))
def test_a_plane_cap_drops_the_plane_that_matters_least(seed):
    plant = random_plant(seed)
    all_planes = fit_one(plant)[0].upper
    v, q = np.meshgrid(np.linspace(*plant.forebay.x[[0, -1]], 21), np.linspace(0, plant.max_turbined_m3s, 21))

    def loss(rows):
        fitted = np.minimum(hpcfit.PlaneSet.of_upper(rows).envelope_mw(v, q), plant.capacity_mw)
        return np.sum((fitted - exact_state(plant, v, q, 0, 0).power_mw) ** 2)

    assert np.array_equal(fit_one(plant, FitConfig(max_planes=1))[0].upper, all_planes[:1])
    if len(all_planes) > 1:
        kept = fit_one(plant, FitConfig(max_planes=len(all_planes) - 1))[0].upper
        assert len(kept) == len(all_planes) - 1
        assert loss(kept) == pytest.approx(min(loss(np.delete(all_planes, k, 0)) for k in range(1, len(all_planes))))


@needs_shared
@pytest.mark.parametrize("name", ["brazil", "brazil-0.9"])
def test_brazil_has_cobres_envelopes(name, tmp_path):
    hpcfit.fit(SHARED / "cases" / name, output=tmp_path)
    verdict = score(SHARED / "cases" / name, tmp_path / PLANES, SHARED / "expected" / name / "fpha_hyperplanes.parquet")
    assert verdict["gap_spill"] <= 1e-9
    assert verdict["missing_sets"] == 0


@needs_shared
@pytest.mark.parametrize(("profile", "planes", "rms"), [("angle", 4.99, 0.986), ("distance", 5.76, 0.959)])
def test_reductions_do_as_well_as_cobres(profile, planes, rms, tmp_path):
    hpcfit.fit(SHARED / "cases/brazil", output=tmp_path, config=ROOT / f"configs/{profile}.toml")
    verdict = score(SHARED / "cases/brazil", tmp_path / PLANES)
    assert verdict["planes"] <= 1.1 * planes
    assert verdict["rms"] <= 1.1 * rms
