"""Slope reservoirs: the worked example, the laws of their replay, their turbines, and faulty input."""

from pathlib import Path

import numpy as np
import pytest

import hpcfit
from hpcfit.methods import METHODS
from tests.rivers import RiverModel, Simulated, Solved, named

DAY_HM3 = 0.0864


@pytest.fixture
def model(tmp_path):
    return RiverModel.copy_of(Path(__file__).parent / "samples/slope.toml", tmp_path)


@pytest.fixture
def gorge(model):
    return model["reservoir"]["Gorge"]


def give_turbines(gorge):
    """Power is 0.008 × flow × head, and the turbines pass 10 m³/s for each m of head."""
    gorge["plant_power"] = [[head, flow, 0.008 * flow * head] for head in (10, 40) for flow in (0, 400)]
    gorge["max_turbine_q"] = [[10, 100], [40, 400]]
    gorge["tailwater"] = {"method": "linked_or_input", "elevation": 80}


@pytest.mark.parametrize("refit", [0, None])
@pytest.mark.parametrize("column", ["optimized", "simulated"])
def test_the_worked_example(model, refit, column):
    solved = Solved(model, refit=refit)
    slots = ("storage", "profile_flow", "pool_elevation", "backwater_elevation")
    assert [solved(f"Gorge.{slot}", column)[0] for slot in slots] == pytest.approx([59.64, 250, 105.714, 106.214])
    assert solved("Upper.tailwater_elevation", column) == pytest.approx([105.707])
    assert not solved.result.warnings


@pytest.mark.parametrize("refit", [0, None])
@pytest.mark.parametrize("limit", ["pool_elevation <= 105.714", "backwater_elevation <= 106.214"])
def test_a_limit_on_a_level_feels_the_flow(model, limit, refit):
    goals = [{"hard": "Upper.outflow == 300"}, {"soft": f"Gorge.{limit}"}, {"minimize": "sum(Gorge.outflow)"}]
    model["goal"] = named(goals)
    assert Solved(model, refit=refit)("Gorge.outflow") == pytest.approx([200])


def test_an_initial_level_is_that_of_the_initial_profile(model, gorge):
    del gorge["initial_storage"]
    gorge["initial_elevation"] = 105
    assert Solved(model)("Gorge.storage") == pytest.approx([59.64])


def test_earlier_flows_enter_the_profile_flow(model, gorge):
    model["time"]["steps"] = 3
    model.upper["outflow"] = 300
    gorge |= {"outflow": [200, 320, 280], "initial_inflow": [7, 10, 20, 40], "initial_outflow": 100}
    gorge["slope"] |= {"inflow_weights": [0, 0.25, 0.25], "outflow_weights": [0.5]}
    run = Simulated(model)
    assert run("Gorge.profile_flow") == pytest.approx([115, 245, 290])
    start_m = 100 + (51 - 0.575) / 10 + 0.002 * 57.5
    assert run("Upper.tailwater_elevation")[0] == pytest.approx((start_m + run("Gorge.backwater_elevation")[0]) / 2)


def test_turbines_pass_their_capacity_at_the_sloping_level(model, gorge):
    """With E = 100 + (51 + 0.0864 (300 − Q) − 0.01 (300 + Q) / 2) / 10, the capacity is Q = 10 ((105 + E) / 2 − 80)."""
    give_turbines(gorge)
    model["goal"] = named([{"hard": "Upper.outflow == 300"}, {"maximize": "sum(Gorge.energy)"}])
    solved = Solved(model)
    flow_m3s = 262.71 / 1.0457
    assert solved("Gorge.turbine_release", "simulated") == pytest.approx([flow_m3s], rel=1e-4)
    assert solved("Gorge.power", "simulated") == pytest.approx([0.0008 * flow_m3s**2], rel=1e-4)

    model.upper["outflow"] = 300
    gorge["outflow"] = 400
    gorge["bounds"]["spill"] = [0, 0]
    assert Simulated(model)("Gorge.outflow") == pytest.approx([flow_m3s])


@pytest.mark.parametrize("method", METHODS)
def test_every_method_fits_both_plants_and_the_rounds_settle(model, gorge, method):
    give_turbines(gorge)
    for reservoir in model["reservoir"].values():
        reservoir["power"] = {"method": method, "estimate": 0.3}
    model["goal"].append({"name": "Energy", "maximize": "sum(Upper.energy) + sum(Gorge.energy)"})
    solved = Solved(model)
    assert solved("Upper.power") == pytest.approx([0.008 * 300 * (155 - 105.707)], rel=1e-4)
    assert solved("Gorge.power") == pytest.approx([0.008 * 200 * (105.357 - 80)], rel=1e-4)


def test_the_plant_above_is_fitted_at_the_backwater(model):
    assert hpcfit.load(model).downstream_level_m(model.plant()) == pytest.approx([105.2])


def storage_hm3(level_m, flow_m3s):
    """A profile that bends in level and in flow."""
    return np.interp(level_m, [100, 104, 112], [0, 30, 130]) + np.interp(flow_m3s, [0, 200, 900], [0, 1, 12]) * (
        1 + (level_m - 100) / 12
    )


def bent_river(model, gorge, seed, steps):
    rng = np.random.default_rng(seed)
    model["time"]["steps"] = steps
    model.upper["inflow"] = rng.uniform(150, 350, steps).tolist()
    points = [(flow, level) for flow in (0, 200, 900) for level in (100, 104, 112)]
    gorge["slope"] = {
        "table": [[flow, level, storage_hm3(level, flow).item(), level + flow / 500] for flow, level in points],
        "inflow_weights": [0.2, 0.3],
        "outflow_weights": [0.4, 0.1],
    }
    gorge["bounds"] = {"storage": [15, 125]}
    gorge["unregulated_spill"] = [[100, 0], [105.5, 0], [112, 390]]
    gorge["bank_storage_coefficient"] = 0.05
    give_turbines(gorge)


@pytest.mark.parametrize("has_canal", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_replay_conserves_water_on_the_true_profile(model, gorge, seed, has_canal):
    bent_river(model, gorge, seed, 10)
    model.upper["outflow"] = model.upper["inflow"]
    gorge["outflow"] = np.random.default_rng(seed).uniform(0, 400, 10).tolist()
    if has_canal:
        side = {"initial_elevation": 106, "outflow": 0, "elevation_volume": [[95, 0], [115, 60]]}
        model["reservoir"]["Side"] = side
        model["canal"] = {"Cut": {"between": ["Side", "Gorge"], "head_flow": [[100, 0, 0], [100, 10, 100]]}}
    run = Simulated(model)

    net_m3s = run("Gorge.inflow") - run("Gorge.outflow") + (run("Cut.flow") if has_canal else 0)
    assert 1.05 * np.diff(run("Gorge.storage"), prepend=51) == pytest.approx(DAY_HM3 * net_m3s, abs=1e-8)
    assert storage_hm3(run("Gorge.pool_elevation"), run("Gorge.profile_flow")) == pytest.approx(run("Gorge.storage"))
    mean_level_m = run("Gorge.operating_head") + 80
    assert run("Gorge.unregulated_spill") == pytest.approx(60 * np.maximum(mean_level_m - 105.5, 0))
    most_m3s = run("Gorge.unregulated_spill") + 10 * run("Gorge.operating_head")
    assert run("Gorge.outflow") == pytest.approx(np.clip(gorge["outflow"], run("Gorge.unregulated_spill"), most_m3s))


@pytest.mark.parametrize("seed", range(2))
def test_a_goal_on_the_backwater_holds_in_the_replay(model, gorge, seed):
    bent_river(model, gorge, seed, 5)
    goals = [{"soft": "Gorge.backwater_elevation <= 106"}, {"maximize": "sum(Gorge.energy) + Gorge.storage[end]"}]
    model["goal"] = named(goals)
    solved = Solved(model)
    assert solved.result.summary["settled"] and set(solved.satisfactions) == {1}
    assert solved("Gorge.backwater_elevation", "simulated").max() == pytest.approx(106, abs=0.006)


def test_evaporation_keeps_the_area_of_the_level_pool(model, gorge):
    model["units"] |= {"area": "km2", "rate": "mm/day"}
    gorge |= {"elevation_area": [[100, 0], [110, 10]], "evaporation_rate": 0}
    assert Solved(model)("Gorge.surface_area", "simulated") == pytest.approx([5.964])


def test_a_flow_past_the_table_gets_a_warning(model, gorge):
    gorge["slope"]["table"][2:] = [[200, 100, 2, 100.4], [200, 110, 102, 110.4]]
    (warning,) = Solved(model).result.warnings
    assert "Gorge.profile_flow leaves slope.table in step 1" in str(warning)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("slope.inflow_weights", [0.4], "do not add up to 1"),
        ("initial_inflow", None, "initial_inflow: slope.inflow_weights needs the flows before the run"),
        ("initial_outflow", None, "initial_outflow: slope.outflow_weights needs the flows before the run"),
        ("initial_inflow", "100", 'Gorge.initial_inflow: wrong type of value; found "100"'),
        ("initial_inflow", [1, True], "Gorge.initial_inflow[1]: wrong type of value"),
        ("initial_outflow", -1, "Gorge.initial_outflow: "),
        ("initial_outflow", [], "Gorge.initial_outflow: "),
        ("initial_inflow", [], "a list of the 1 inflow(s)"),
        ("elevation_volume", [[100, 0], [110, 100]], "slope.table gives the levels too"),
        ("initial_storage", 120, "it lies outside slope.table"),
        ("bounds.storage", [0, 120], "the bounds reach past slope.table"),
        ("slope.table", [[0, 100, 0, 100], [0, 110, 100, 110], [9, 100, 4, 101]], "row 3: this flow stands at one"),
        ("slope.table", [[0, 100, 0, 100], [0, 110, 100, 0.5]], "row 2: the backwater lies below the level"),
        ("slope.table", [[0, 100, 100, 100], [0, 110, 100, 110]], "row 2: the volume is out of order"),
        ("slope.table", [[0, 110, 0, 110], [0, 100, 100, 110]], "row 2: the elevation is out of order"),
        ("slope.table", [[0, 100, 0, 112], [0, 110, 100, 111]], "row 2: the backwater elevation is out of order"),
    ],
)
def test_a_faulty_slope_gives_one_clear_error(model, gorge, path, value, message):
    *parents, key = path.split(".")
    holder = gorge[parents[0]] if parents else gorge
    holder[key] = value
    if value is None:
        del holder[key]
    (error,) = model.errors()
    assert message in error


@pytest.mark.parametrize(("key", "value"), [("initial_inflow", 5), ("initial_outflow", [5, 6])])
def test_a_level_pool_refuses_the_flows_of_a_slope(model, key, value):
    model.upper[key] = value
    (error,) = model.errors()
    assert f"{key}: only a reservoir with a slope" in error
