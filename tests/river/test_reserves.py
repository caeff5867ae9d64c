"""Plant reserves: the worked example and its variants, reserve that planes would invent, and the refusals."""

from pathlib import Path

import numpy as np
import pytest

import hpcfit
from tests.rivers import RiverModel, Solved, lake, named

SAMPLE = Path(__file__).with_name("reserves.toml")
BOTH = ("optimized", "simulated")
BY_FLOW_AND_HEAD = [[40, 0, 0], [40, 100, 32], [60, 0, 0], [60, 100, 48]]  # P = 0.008·Q·H
CONCAVE = [[head, flow, power] for head in (40, 60) for flow, power in ((0, 0), (60, 36), (100, 48))]
GATES_STAY = {"hard": ["Pond.spill_with_up_reserve == Pond.spill", "Pond.spill_with_down_reserve == Pond.spill"]}
MOST_UP = {"maximize": "sum(Pond.up_reserve)"}
MOST_DOWN = {"maximize": "sum(Pond.down_reserve)"}
METHODS = ["surface", "hull", "optimal", "piecewise", "line", "tangent"]


def pond(folder, goals=None, bounds=None, steps=1, **changes):
    model = RiverModel.copy_of(SAMPLE, folder)
    model["time"]["steps"] = steps
    model["reservoir"]["Pond"] |= changes
    model["reservoir"]["Pond"]["bounds"] |= bounds or {}
    if goals is not None:
        model["goal"] = named(goals)
    return model


def schedule(release, spill=0):
    return {"hard": [f"Pond.turbine_release == {release}", f"Pond.spill == {spill}"]}


def slots_of(solved):
    return {row["slot"] for row in solved.rows}


def simulated(result, slot):
    return [row["simulated"] for row in result.table.to_pylist() if row["slot"] == slot]


@pytest.mark.parametrize("refit", [None, 0])
@pytest.mark.parametrize(
    ("left_out", "up", "down"),
    [(None, 15, 7.5), ("Keep water when called up", 30, 7.5), ("Gates stay as they are", 15, 20)],
)
def test_the_worked_example(tmp_path, left_out, up, down, refit):
    model = SAMPLE
    if left_out:
        model = pond(tmp_path)
        model["goal"] = [goal for goal in model["goal"] if goal["name"] != left_out]
    solved = Solved(model, refit=refit)
    for column in BOTH:
        assert solved("Pond.up_reserve", column) == pytest.approx(up)
        assert solved("Pond.down_reserve", column) == pytest.approx(down)
        assert solved("Pond.power_with_up_reserve", column) == pytest.approx(20 + up)
        assert solved("Pond.storage_with_up_reserve", column) == pytest.approx(0.356 - 0.0036 * 2 * up)
        assert solved("Pond.storage", column) == pytest.approx(0.356)
    assert solved.result.summary["settled"] and not solved.result.warnings


@pytest.mark.parametrize("refit", [None, 0])
@pytest.mark.parametrize("method", METHODS)
def test_no_change_of_flow_gives_no_reserve(tmp_path, method, refit):
    """At the centre of this plant's box, its planes allow anything from 16 to 24 MW."""
    same = [f"Pond.turbine_release_with_{direction}_reserve == Pond.turbine_release" for direction in ("up", "down")]
    model = pond(
        tmp_path,
        [schedule(50), GATES_STAY, {"hard": same}, MOST_UP, MOST_DOWN],
        plant_power=BY_FLOW_AND_HEAD,
        elevation_volume=[[140, 0], [160, 1]],
        inflow=50,
        power={"method": method},
    )
    solved = Solved(model, refit=refit)
    for column in BOTH:
        assert solved("Pond.up_reserve", column) == pytest.approx(0, abs=1e-7)
        assert solved("Pond.down_reserve", column) == pytest.approx(0, abs=1e-7)


def test_a_limit_on_power_is_not_dodged_through_the_planes(tmp_path):
    model = pond(
        tmp_path,
        [schedule(50), GATES_STAY, MOST_UP],
        {"power": [0, 25]},
        plant_power=BY_FLOW_AND_HEAD,
        elevation_volume=[[140, 0], [160, 1]],
        inflow=50,
        power={"method": "surface"},
    )
    assert Solved(model, refit=0)("Pond.up_reserve") == pytest.approx(5)
    assert Solved(model)("Pond.up_reserve", "simulated") == pytest.approx(5, abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_the_rounds_find_the_exact_reserve_of_a_bent_table(tmp_path, method):
    model = pond(
        tmp_path, [schedule(70), GATES_STAY, MOST_UP, MOST_DOWN], plant_power=CONCAVE, power={"method": method}
    )
    solved = Solved(model)
    for column in BOTH:
        assert solved("Pond.up_reserve", column) == pytest.approx(9)
        assert solved("Pond.down_reserve", column) == pytest.approx(39)


def test_a_single_solve_is_judged_by_the_exact_reserve(tmp_path):
    model = pond(tmp_path, [schedule(70), {"soft": ["Pond.up_reserve >= 12"]}], plant_power=CONCAVE)
    solved = Solved(model, refit=0)
    assert solved("Pond.up_reserve", "simulated") < 9 + 1e-9
    assert solved.goals[1]["score"] == pytest.approx(solved("Pond.up_reserve", "simulated")[0] / 12)
    assert any("gets less than the LP promised" in str(warning) for warning in solved.result.warnings)


def test_a_goal_on_reserve_moves_the_schedule(tmp_path):
    goals = [{"soft": ["Pond.up_reserve >= 18"]}, {"maximize": "sum(Pond.energy)"}]
    solved = Solved(pond(tmp_path, goals, plant_power=CONCAVE))
    assert solved("Pond.turbine_release") == pytest.approx(50)
    assert solved("Pond.up_reserve", "simulated") == pytest.approx(18)


@pytest.mark.parametrize("refit", [None, 0])
@pytest.mark.parametrize(("slot", "most"), [("up_reserve", 30), ("down_reserve", 20)])
def test_satisfaction_is_measured_from_no_reserve(tmp_path, slot, most, refit):
    solved = Solved(pond(tmp_path, [schedule(40), {"soft": [f"Pond.{slot} >= 40"]}]), refit=refit)
    assert solved.goals[1]["score"] == pytest.approx(most / 40)


def test_satisfaction_is_measured_from_no_reserve_in_later_rounds(tmp_path):
    solved = Solved(pond(tmp_path, [schedule(70), {"soft": ["Pond.up_reserve >= 36"]}], plant_power=CONCAVE))
    assert solved.result.summary["best_round"] > 0
    assert solved.goals[1]["score"] == pytest.approx(9 / 36)


@pytest.mark.parametrize(
    ("bounds", "up"),
    [
        ({"storage": [0.248, 1]}, 15),
        ({"storage": [0.3, 1], "storage_with_up_reserve": [0.248, 1]}, 15),
        ({"pool_elevation": [150.496, 152]}, 15),
        ({"outflow": [0, 60]}, 10),
        ({"outflow": [0, 60], "outflow_with_up_reserve": [0, 90]}, 25),
        ({"turbine_release": [0, 50], "turbine_release_with_up_reserve": [0, 500]}, 30),
        ({"power": [0, 32]}, 12),
        ({"power": [0, 32], "power_with_up_reserve": [0, 36]}, 16),
        ({"up_reserve": [0, 7]}, 7),
        ({"up_reserve_flow": [0, 8]}, 4),
    ],
)
def test_a_shadow_has_the_bounds_of_its_slot_unless_it_is_given_its_own(tmp_path, bounds, up):
    solved = Solved(pond(tmp_path, [schedule(40), MOST_UP], bounds))
    for column in BOTH:
        assert solved("Pond.up_reserve", column) == pytest.approx(up)
    run = hpcfit.simulate(pond(tmp_path, [], {"up_reserve": [0, 100]} | bounds, outflow=40))
    assert simulated(run, "up_reserve") == pytest.approx([up])
    assert not run.warnings and not solved.result.warnings


def test_a_cap_on_reserve_does_not_limit_the_schedule(tmp_path):
    bounds = {"up_reserve": [0, 2], "down_reserve": [0, 2]}
    for goal, release in (({"maximize": "sum(Pond.energy)"}, 100), ({"minimize": "sum(Pond.outflow)"}, 0)):
        solved = Solved(pond(tmp_path, [goal], bounds, plant_power=CONCAVE, power={"method": "piecewise"}))
        assert solved("Pond.turbine_release") == pytest.approx(release)


def test_a_deployment_reaches_no_later_step_and_nothing_downstream(tmp_path):
    model = pond(tmp_path, [schedule(40), MOST_UP], steps=3, downstream="Gauge", capacity_fraction=[1, 0.5, 1])
    model["confluence"] = {"Gauge": {}}
    solved = Solved(model)
    assert solved("Gauge.outflow", "simulated") == pytest.approx([40, 40, 40])
    # In step 3 the pool holds only 0.068 hm³ more.
    assert solved("Pond.up_reserve", "simulated") == pytest.approx([30, 5, 0.5 * 0.068 / 0.0036])


def test_a_limit_on_a_shadow_level_is_judged_by_its_height_above_the_foot(tmp_path):
    """The first LP's chord overrates the level by 0.05 m, which is under 0.1 % of its elevation."""
    row = "Pond.pool_elevation_with_up_reserve - 0.01 * Pond.up_reserve_flow >= 150.3"
    goals = [schedule(40), GATES_STAY, {"soft": [row]}, MOST_UP]
    model = pond(tmp_path, goals, elevation_volume=[[150, 0], [150.45, 0.25], [152, 1]])
    solved = Solved(model)
    level = solved("Pond.pool_elevation_with_up_reserve", "simulated")
    assert level - 0.01 * solved("Pond.up_reserve_flow", "simulated") == pytest.approx(150.3, abs=1e-3)
    assert Solved(model, refit=0).goals[2]["score"] < 1


def test_the_banks_give_their_share_of_a_deployment(tmp_path):
    """Of the 0.252 hm³ that the pool may lose, and the quarter more that its banks give, the schedule takes 0.144."""
    solved = Solved(pond(tmp_path, bank_storage_coefficient=0.25))
    for column in BOTH:
        assert solved("Pond.up_reserve", column) == pytest.approx(0.5 * (0.252 * 1.25 - 0.144) / 0.0036)


def test_only_what_is_named_is_built(tmp_path):
    def with_second_plant(goals):
        model = pond(tmp_path, goals)
        model["reservoir"]["Other"] = model["reservoir"]["Pond"]
        return Solved(model)

    plain = with_second_plant([schedule(40)])
    assert not any("reserve" in slot or "best" in slot for slot in slots_of(plain))
    unused = with_second_plant([schedule(40) | {"name": "no up_reserve here"}, MOST_DOWN | {"active": False}])
    assert unused.rows == plain.rows and unused.result.summary["lp"] == plain.result.summary["lp"]

    named_once = with_second_plant(
        [schedule(40), {"each": {"R": ["Pond"]}, "soft": ["R.outflow_with_up_reserve >= 0"]}]
    )
    added = {(row["object"], row["slot"]) for row in named_once.rows if "reserve" in row["slot"]}
    shadows = ["storage", "outflow", "turbine_release", "spill", "power"]
    shadows += ["pool_elevation", "tailwater_elevation", "operating_head"]
    expected = {"up_reserve", "up_reserve_flow", *(f"{slot}_with_up_reserve" for slot in shadows)}
    assert added == {("Pond", slot) for slot in expected}


def test_a_simulation_gives_the_full_reserve_of_a_bound_and_knows_no_goals(tmp_path):
    model = pond(tmp_path, bounds={"down_reserve": [0, np.inf], "outflow": [25, 200]}, outflow=40)
    for study in (model, hpcfit.load(model)):
        run = hpcfit.simulate(study)
        assert simulated(run, "down_reserve") == pytest.approx([7.5])
        assert simulated(run, "up_reserve") == []


def test_other_units(tmp_path):
    model = pond(tmp_path, [schedule(40), {"soft": ["Pond.up_reserve >= 40000"]}], {"power": [0, 45000]})
    model["units"]["power"] = "kW"
    model["reservoir"]["Pond"]["plant_power"] = [[40, 0, 0], [40, 100, 50000], [60, 0, 0], [60, 100, 50000]]
    assert Solved(model)("Pond.up_reserve", "simulated") == pytest.approx(25000)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Pond.bypass_with_up_reserve >= 1", "Pond has no table bypass"),
        ("Pond.up_reserv >= 1", '"up_reserve" (the nearest'),
        ("Pond.inflow_with_up_reserve >= 1", "Pond has no slot inflow_with_up_reserve"),
        ("Gauge.up_reserve >= 1", "Gauge is not a reservoir"),
    ],
)
def test_a_slot_that_cannot_be_is_refused(tmp_path, text, message):
    model = pond(tmp_path, [{"soft": [text]}], downstream="Gauge")
    model["confluence"] = {"Gauge": {}}
    (error,) = model.errors()
    assert message in error


def test_a_reservoir_with_no_turbines_holds_no_reserve(tmp_path):
    (error,) = lake(tmp_path, [{"soft": ["Lake.up_reserve >= 1"]}]).errors()
    assert "Lake has no turbines" in error
    model = lake(tmp_path, [], bounds={"down_reserve": [0, 5]}, outflow=1)
    (error,) = model.errors()
    assert "bounds.down_reserve" in error and "Lake has no turbines" in error
    with pytest.raises(hpcfit.InputError, match="Lake has no turbines"):
        hpcfit.simulate(model)


def with_units_nearby(folder, goals):
    model = pond(folder, goals)
    model["reservoir"]["Lake"] = {
        key: value for key, value in model["reservoir"]["Pond"].items() if key not in ("plant_power", "power")
    }
    model["generating_unit"] = {"A": {"reservoir": "Lake", "unit_power": CONCAVE}}
    return model


def test_generating_units_hold_regulation_and_no_reserve(tmp_path):
    (error,) = with_units_nearby(tmp_path, [{"soft": ["Lake.up_reserve >= 1"]}]).errors()
    assert "Lake has generating units" in error and "`regulation`" in error


def test_a_plant_holds_reserve_in_a_river_that_has_generating_units(tmp_path):
    goals = [schedule(40), {"maximize": "sum(Pond.up_reserve + Lake.power)"}]
    solved = Solved(with_units_nearby(tmp_path, goals))
    assert solved("Pond.up_reserve", "simulated") == pytest.approx(30)
    assert solved("Lake.power", "simulated") == pytest.approx(48)


def test_a_slope_reservoir_holds_no_reserve(tmp_path):
    table = [[0, 150, 0, 150], [0, 152, 1, 152], [200, 150, 0.1, 150.5], [200, 152, 1.1, 152.5]]
    slope = {"table": table, "inflow_weights": [0.5], "outflow_weights": [0.5]}
    model = pond(tmp_path, [MOST_UP], {"storage": [0.1, 1]}, slope=slope, initial_inflow=0, initial_outflow=0)
    del model["reservoir"]["Pond"]["elevation_volume"]
    (error,) = model.errors()
    assert "Pond is a slope reservoir" in error


def test_a_shadow_may_not_leave_the_table_of_levels(tmp_path):
    (error,) = pond(tmp_path, bounds={"storage_with_down_reserve": [0, 3]}).errors()
    assert "bounds.storage_with_down_reserve: the bounds reach past elevation_volume" in error
