"""Canals: the worked example, the canal's own equation and the conservation of water, and faulty input."""

from pathlib import Path

import numpy as np
import pytest

from tests.rivers import RiverModel, Simulated, Solved, named

DAY_HM3 = 0.0864
UNITS = {"flow": "m3/s", "volume": "hm3", "length": "m", "area": "km2", "rate": "mm/day"}
HEADS_M = [0, 0.2, 1, 4, 30]


@pytest.fixture
def cut(tmp_path):
    return RiverModel.copy_of(Path(__file__).parent / "samples/canal.toml", tmp_path)


def warnings_of(run):
    return " ".join(map(str, run.result.warnings))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_worked_example(cut, sign):
    if sign < 0:
        cut["reservoir"]["West"]["initial_elevation"] = 100
        cut["reservoir"]["East"]["initial_elevation"] = 102
    first = Solved(cut, refit=0)
    assert first("Cut.flow") == pytest.approx([sign * 12.135922])
    assert first("Cut.flow", "simulated") == pytest.approx([sign * 10.964912])

    solved = Solved(cut)
    assert solved.result.summary["settled"] and not solved.result.warnings
    for column in ("optimized", "simulated"):
        assert solved("Cut.flow", column) == pytest.approx([sign * 10.964912])
        assert solved("Cut.head", column) == pytest.approx([sign * 1.289474])
        assert solved("West.canal_flow", column) == pytest.approx([-sign * 10.964912])
        assert solved("West.pool_elevation", column) == pytest.approx([101.052632 if sign > 0 else 100.947368])
        assert solved("East.pool_elevation", column) == pytest.approx([100.473684 if sign > 0 else 101.526316])


def test_the_default_line_runs_to_the_initial_head(cut):
    del cut["canal"]["Cut"]["points"]
    m3s_per_m = (10 + 10 / 3) / 2
    assert Solved(cut, refit=0)("Cut.flow") == pytest.approx([2 * m3s_per_m / (1 + m3s_per_m * DAY_HM3 * 1.5 / 2)])


def test_the_first_line_is_drawn_at_the_fixed_lower_elevation(cut):
    cut["canal"]["Cut"]["head_flow"][3:] = [[105, 0, 0], [105, 1, 20], [105, 4, 40]]
    cut["canal"]["Cut"]["fixed_lower_elevation"] = 95
    assert Solved(cut, refit=0)("Cut.flow") == pytest.approx([12.135922])


def test_a_release_is_chosen_to_drive_a_canal(cut):
    """A flow of 15 needs a mean head of 2.5 m, and so East must end 2.296 m lower than it starts."""
    cut["reservoir"]["East"]["bounds"]["outflow"] = [0, 100]
    cut["goal"] = named([{"soft": "Cut.flow >= 15"}, {"minimize": "sum(East.outflow)"}])
    solved = Solved(cut)
    assert solved.satisfactions == [1]
    assert solved("East.outflow", "simulated") == pytest.approx([15 + 2 * 2.296 / DAY_HM3], rel=1e-4)


def test_bounds_on_a_canal_hold(cut):
    cut["reservoir"]["West"]["bounds"]["outflow"] = [0, 100]
    cut["canal"]["Cut"]["bounds"] = {"flow": [0, 5]}
    assert Solved(cut)("Cut.flow", "simulated") == pytest.approx([5], rel=1e-4)


@pytest.mark.parametrize(("m3s_per_m", "overshoots"), [(15, False), (16, True)])
def test_levels_that_overshoot_get_a_warning(cut, m3s_per_m, overshoots):
    cut["canal"]["Cut"]["head_flow"] = [[100, 0, 0], [100, 4, 4 * m3s_per_m]]
    solved = Solved(cut)
    assert (solved("West.pool_elevation") < solved("East.pool_elevation")) == overshoots
    assert ("overshoot each other in step 1" in warnings_of(solved)) == overshoots


def test_leaving_the_table_gets_a_warning(cut):
    cut["canal"]["Cut"] = {"between": ["West", "East"], "head_flow": [[h, q, q] for h in (90, 95) for q in (0, 1)]}
    solved = Solved(cut)
    assert solved("Cut.flow", "simulated") == pytest.approx([1])
    assert "Cut.head passes head_flow" in warnings_of(solved)
    assert "the lower pool of Cut leaves head_flow" in warnings_of(solved)


def table_flow_m3s(size, first_m, second_m):
    """The flow of the canals in `random_pools`, which is straight in the lower level."""
    by_head = np.interp(np.abs(first_m - second_m), HEADS_M, np.sqrt(HEADS_M))
    return np.sign(first_m - second_m) * size * by_head * (1 + (np.minimum(first_m, second_m) - 80) / 40)


def random_pools(folder, seed, pairs, steps, largest_canal):
    """Pools that evaporate and spill freely. A flows into B, and B through a reach into C."""
    rng = np.random.default_rng(seed)
    reservoirs = {}
    for name in "ABCD":
        area = rng.uniform(1, 6)
        reservoirs[name] = {
            "initial_elevation": rng.uniform(98, 103),
            "inflow": rng.uniform(0, 20, steps).tolist(),
            "outflow": rng.uniform(0, 10, steps).tolist(),
            "bounds": {"storage": [0, 45 * area]},
            "elevation_volume": [[80, 0], [100, 20 * area], [120, 45 * area]],
            "elevation_area": [[80, area], [120, 1.3 * area]],
            "evaporation_rate": 8,
            "bank_storage_coefficient": rng.choice([0.0, 0.1]).item(),
            "max_release": [[80, 0], [120, 15]],
            "unregulated_spill": [[80, 0], [100.5, 0], [120, 300]],
        }
    reservoirs["A"]["downstream"] = "B"
    reservoirs["B"]["downstream"] = "Run"
    sizes = {pair: rng.uniform(0.2, 1) * largest_canal for pair in pairs}
    canals = {
        pair: {
            "between": list(pair),
            "head_flow": [[z, h, table_flow_m3s(size, z + h, z).item()] for z in (80, 120) for h in HEADS_M],
        }
        for pair, size in sizes.items()
    }
    document = {
        "time": {"start": "2031-01-01", "step": "1 day", "steps": steps},
        "units": UNITS,
        "reservoir": reservoirs,
        "reach": {"Run": {"downstream": "C", "lag": 0.5, "initial_inflow": 5, "flow_factor": 0.9}},
        "canal": canals,
    }
    return RiverModel(folder, document), sizes


def assert_laws_hold(model, sizes, run):
    mean_levels_m = {}
    for name, pool in model["reservoir"].items():
        levels_m = np.append(pool["initial_elevation"], run(f"{name}.pool_elevation", "simulated"))
        mean_levels_m[name] = (levels_m[:-1] + levels_m[1:]) / 2
    gains_m3s = dict.fromkeys(model["reservoir"], 0.0)
    for (first, second), size in sizes.items():
        flow_m3s = table_flow_m3s(size, mean_levels_m[first], mean_levels_m[second])
        assert run(f"{first}{second}.flow", "simulated") == pytest.approx(flow_m3s, abs=1e-7)
        gains_m3s[first] = gains_m3s[first] - flow_m3s
        gains_m3s[second] = gains_m3s[second] + flow_m3s
    for name, pool in model["reservoir"].items():
        start_hm3 = np.interp(pool["initial_elevation"], *np.transpose(pool["elevation_volume"]))
        stored_hm3 = np.diff(run(f"{name}.storage", "simulated"), prepend=start_hm3)
        net_m3s = run(f"{name}.inflow", "simulated") - run(f"{name}.outflow", "simulated") + gains_m3s[name]
        gained_hm3 = net_m3s * DAY_HM3 - run(f"{name}.evaporation", "simulated")
        assert (1 + pool["bank_storage_coefficient"]) * stored_hm3 == pytest.approx(gained_hm3, abs=1e-7)


LAYOUTS = [
    ["BA"],
    ["CB"],
    ["AD"],
    ["AB", "BC", "CD"],
    ["AB", "BC", "CA", "DB"],
    ["AB", "BA", "CD"],
    ["AC"],
    ["AC", "BD"],
]


@pytest.mark.parametrize("largest_canal", [5, 500])
@pytest.mark.parametrize(("seed", "pairs"), list(enumerate(LAYOUTS)))
def test_the_replay_conserves_water_and_obeys_each_canal(tmp_path, seed, pairs, largest_canal):
    model, sizes = random_pools(tmp_path, seed, pairs, 8, largest_canal)
    run = Simulated(model)
    assert_laws_hold(model, sizes, run)
    assert "do not balance" not in warnings_of(run)


@pytest.mark.parametrize("seed", [0, 4])
def test_the_rounds_settle_on_the_replay(tmp_path, seed):
    model, sizes = random_pools(tmp_path, seed, LAYOUTS[seed], 4, 5)
    for pool in model["reservoir"].values():
        del pool["outflow"]
    model["goal"] = named([{"soft": "D.outflow >= 4"}, {"maximize": "A.storage[end] + sum(B.release)"}])
    solved = Solved(model)
    assert solved.result.summary["settled"]
    assert_laws_hold(model, sizes, solved)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("between", ["West", "West"], "two different reservoirs"),
        ("between", ["West", "Est"], "no such reservoir"),
        ("between", ["West", "Tank"], "that reservoir has no elevation_volume"),
        ("between", ["West"], "canal.Cut.between"),
        ("head_flow", [[100, 1, 10], [100, 4, 20]], "row 1: this lower elevation does not start from rest"),
        ("head_flow", [[100, 0, 3], [100, 4, 20]], "row 1: this lower elevation does not start from rest"),
        ("head_flow", [[100, 0, 0], [100, 4, 20], [105, 0, 0]], "row 3: this lower elevation has one head only"),
        ("head_flow", [[100, 0, 0], [100, 4, 20], [100, 5, 10]], "row 3: the flow is out of order"),
        ("head_flow", [[100, 0, 0], [100, 4, 20], [100, 3, 30]], "row 3: the head is out of order"),
        ("head_flow", [[100, 0, 0], [100, 4, 0]], "carries no flow"),
        ("fixed_lower_elevation", 200, "it lies outside head_flow"),
        ("points", {"flow": {"piecewise": [0, 1, 4]}}, "one line through two heads"),
        ("points", {"flow": {"line": [0, 9]}}, "a point lies outside the table"),
        ("bounds", {"storage": [0, 1]}, "Cut has no such slot"),
        ("downstream", "East", "unknown key"),
    ],
)
def test_a_faulty_canal_gives_one_clear_error(cut, key, value, message):
    cut["reservoir"]["Tank"] = {"initial_storage": 1, "outflow": 0, "bounds": {"storage": [0, 2]}}
    cut["canal"]["Cut"][key] = value
    (error,) = cut.errors()
    assert message in error
