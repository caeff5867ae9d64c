"""Unit commitment: the worked examples, and small cases against enumeration."""

import re
import signal

import numpy as np
import pytest
from rivers import RiverModel, Solved, named
from support import SHARED
from unit_rivers import RandomCommitment, keeps_times, plant, relaxed_value_by_the_manual, unit

import hpcfit
from hpcfit.formats.example import write_example
from hpcfit.lp.branching import Standing
from hpcfit.river.commitment import integer_solver, search
from hpcfit.river.commitment.clock import relative_gap

MOST_POWER = {"maximize": "sum(Lake.power)"}
VALUE = {"maximize": "sum(Grid.avoided_cost) - sum(Lake.startup_cost)"}
U3_PRICES = (50, 10, 50, 10)
U3_GOALS = [{"hard": "sum(Lake.turbine_release) <= 160"}, VALUE]


@pytest.fixture(params=["free heads", "held heads"])
def either_model(request, monkeypatch):
    """Run a test as a small problem is solved, and again as a large one is."""
    if request.param == "held heads":
        monkeypatch.setattr(search, "_MOST_INTEGERS_WITH_FREE_HEADS", 0)


@pytest.fixture
def relaxations(monkeypatch):
    """The value of each relaxed LP that a whole solve starts from."""
    values = []
    whole_search = integer_solver.IntegerSolver._search

    def noting_search(solver, relaxed):
        values.append((solver.priority, -relaxed.objective))
        return whole_search(solver, relaxed)

    monkeypatch.setattr(integer_solver.IntegerSolver, "_search", noting_search)
    return values


def value_of(solved):
    return solved.goals[-1]["simulated_objective"]


@pytest.fixture
def sample(tmp_path):
    path = SHARED / "river/units.toml"
    if not path.exists():
        pytest.skip("the sample models are absent")
    return RiverModel.copy_of(path, tmp_path)


def test_the_sample_gives_its_schedule(sample):
    solved = Solved(sample)
    for column in ("optimized", "simulated"):
        assert solved("A.turbine_release", column) == pytest.approx([20, 60, 20, 60, 0, 0])
        assert solved("B.turbine_release", column) == pytest.approx([0, 80, 20, 60, 40, 0])
    assert solved("Lake.units_on").tolist() == [1, 2, 2, 2, 1, 0]
    assert solved("Lake.startup_cost").tolist() == [0, 100, 0, 0, 0, 0]
    assert solved("A.shutdown").tolist() == [0, 0, 0, 0, 1, 0]
    assert value_of(solved) == pytest.approx(7931.325)
    assert solved.goals[-1]["blocked_by"] == ["Water"]
    assert solved.result.summary["integer"]["status"] == "optimal"
    assert not solved.result.warnings


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("penstock_loss", 9018),
        ("priority", 8089.175),
        ("startup_cost", 8031.325),
        ("min_up", 8150.9375),
        ("min_down", 8028.0375),
        ("initial_on", 8028.0375),
        ("availability", 7878.75),
    ],
)
def test_each_key_of_the_sample_counts(sample, key, value):
    for keys in (sample["reservoir"]["Lake"], *sample["generating_unit"].values()):
        keys.pop(key, None)
    assert value_of(Solved(sample)) == pytest.approx(value)


def test_u1_cells_are_corrected_by_the_replay(tmp_path):
    model = plant(tmp_path, [{"hard": "A.turbine_release == 30"}, MOST_POWER], {"A": unit()}, head=50)
    once = Solved(model, refit=0)
    assert once("A.power") == pytest.approx([10.5])
    assert once("A.power", "simulated") == pytest.approx([11.5])
    assert Solved(model)("A.power") == pytest.approx([11.5])


def test_u2_a_unit_stays_under_its_zone(tmp_path, either_model, relaxations):
    solved = Solved(plant(tmp_path, [{"name": "Cap", "hard": "A.turbine_release <= 50"}, MOST_POWER], {"A": unit()}))
    assert solved("A.turbine_release", "simulated") == pytest.approx([40])
    assert value_of(solved) == pytest.approx(20)
    assert relaxations[0] == (3, pytest.approx(25.8333, abs=1e-4))
    assert "Cap" in solved.goals[-1]["blocked_by"]


@pytest.mark.parametrize(
    ("keys", "value"), [({}, 4000), ({"startup_cost": 400}, 3230), ({"min_down": 2}, 3630), ({"min_up": 2}, 3630)]
)
def test_u3_starts_and_minimum_times(tmp_path, either_model, keys, value):
    solved = Solved(plant(tmp_path, U3_GOALS, {"A": unit(**keys)}, prices=U3_PRICES))
    assert value_of(solved) == pytest.approx(value)
    assert solved.goals[-1]["bound"] == pytest.approx(value, rel=2e-6)


def test_u3_by_rolling_and_relaxed(tmp_path, relaxations):
    model = plant(tmp_path, U3_GOALS, {"A": unit(startup_cost=400)}, prices=U3_PRICES)
    model["integer"] = {"window": 1, "fix": 1}
    solved = Solved(model)
    assert solved("A.turbine_release").round(6).tolist() in ([80, 20, 60, 0], [60, 20, 80, 0])
    assert solved.result.summary["integer"]["status"] == "rolling"
    by_the_manual = relaxed_value_by_the_manual(U3_PRICES, 160, 400)
    _, relaxed = relaxations[0]
    assert 3230 < relaxed < by_the_manual <= 3425.89
    assert solved.goals[-1]["gap"] == pytest.approx(relaxed / 3230 - 1)


@pytest.mark.parametrize(
    ("ranks", "flows", "power"), [(({}, {}), (0, 80), 44), (({"priority": 1}, {"priority": 2}), (20, 60), 42.1)]
)
def test_u4_priority(tmp_path, either_model, ranks, flows, power):
    units = {"A": unit(**ranks[0]), "B": unit(1.1, **ranks[1])}
    solved = Solved(plant(tmp_path, [{"hard": "Lake.turbine_release <= 80"}, MOST_POWER], units))
    assert (solved("A.turbine_release")[0], solved("B.turbine_release")[0]) == pytest.approx(flows)
    assert value_of(solved) == pytest.approx(power)


def test_u5_a_shared_penstock(tmp_path, either_model):
    goals = [{"hard": "Lake.turbine_release == 120"}, MOST_POWER]
    solved = Solved(plant(tmp_path, goals, {"A": unit(), "B": unit()}, penstock_loss=[[0, 0], [80, 4], [160, 20]]))
    assert solved("Lake.net_head", "simulated") == pytest.approx([48])
    assert solved("A.turbine_release") == pytest.approx([60])
    assert value_of(solved) == pytest.approx(48.8)


def test_u6_cavitation(tmp_path, either_model):
    cavitating = unit(cavitation=[[40, 80, 103], [60, 80, 103]])
    tailwater = {"method": "linked_or_input", "elevation": [101.5, 100]}
    levels = [[141.5, 0], [161.5, 100]]
    solved = Solved(
        plant(tmp_path, [MOST_POWER], {"A": cavitating}, steps=2, tailwater=tailwater, elevation_volume=levels)
    )
    assert solved("A.turbine_release", "simulated") == pytest.approx([70, 60])
    assert solved("A.power", "simulated")[0] == pytest.approx(35.5)


def test_u7_regulation(tmp_path, either_model):
    goal = {"maximize": "10 * A.energy + 12 * A.regulation_up + 8 * A.regulation_down - A.regulation_cost"}
    solved = Solved(plant(tmp_path, [goal], {"A": unit(regulation_cost=1)}))
    assert value_of(solved) == pytest.approx(454)
    expected = {"scheduled_turbine_release": 60, "regulation_up": 9, "power": 35.5, "turbine_release": 70}
    assert {slot: solved(f"A.{slot}", "simulated")[0] for slot in expected} == pytest.approx(expected)
    assert solved("Lake.turbine_release", "simulated") == pytest.approx([70])


def test_u7_two_sided_regulation(tmp_path, either_model):
    goals = [{"hard": "A.scheduled_turbine_release >= 60"}, {"maximize": "Lake.regulation"}]
    solved = Solved(plant(tmp_path, goals, {"A": unit(regulation=True)}))
    assert value_of(solved) == pytest.approx(4.5)
    assert solved("A.scheduled_turbine_release", "simulated") == pytest.approx([70])


@pytest.mark.parametrize("first", [MOST_POWER, {"soft": "Lake.power >= 25"}, {"soft": "Lake.power >= 40"}])
def test_u8_a_goal_whose_relaxation_shuts_out_every_schedule(tmp_path, either_model, first):
    goals = [{"hard": "A.turbine_release <= 50"}, first, {"minimize": "Lake.spill"}]
    solved = Solved(plant(tmp_path, goals, {"A": unit()}))
    assert solved("A.power", "simulated") == pytest.approx([20])


@pytest.mark.parametrize("refit", [None, 0])
def test_a_hard_goal_inside_a_zone_is_named(tmp_path, refit):
    goals = [{"name": "Fifty", "hard": "A.turbine_release == 50"}, MOST_POWER]
    with pytest.raises(hpcfit.InputError, match=r'goal "Fifty".*no schedule of whole units.*avoidance zone'):
        Solved(plant(tmp_path, goals, {"A": unit()}), refit=refit)


def test_a_hard_goal_that_an_objective_above_shuts_out_is_an_error(tmp_path):
    goals = [
        {"soft": "Lake.turbine_release >= 20", "satisfy": "single_maximin"},
        MOST_POWER,
        {"name": "Cap", "hard": "sum(Lake.turbine_release) <= 100"},
    ]
    with pytest.raises(hpcfit.InputError, match="Cap"):
        Solved(plant(tmp_path, goals, {"A": unit()}, steps=3))


def test_a_hard_goal_that_only_the_cells_deny_is_met(tmp_path):
    goals = [{"hard": ["A.turbine_release <= 30", "A.power >= 11.4"]}]
    assert Solved(plant(tmp_path, goals, {"A": unit()}, head=50))("A.power", "simulated")[0] >= 11.4 * 0.999


@pytest.mark.parametrize(("prices", "flows"), [((10, 50, 20), [0, 40, 40]), ((50, 20, 10), [40, 40, 0])])
def test_a_later_goal_chooses_which_rows_of_a_maximin_fall_short(tmp_path, either_model, prices, flows):
    """The water runs the unit in two steps of three, and no relaxed share of it is a schedule."""
    goals = [{"hard": "sum(Lake.turbine_release) <= 80"}, {"soft": "Lake.power >= 20"}, VALUE]
    only_forty = unit(avoidance_zones=[[head, 0, 40] for head in (40, 60)])
    solved = Solved(plant(tmp_path, goals, {"A": only_forty}, prices=prices))
    assert solved("A.turbine_release", "simulated") == pytest.approx(flows)


def test_maximin_raises_the_rows_that_an_outage_does_not_hold_back(tmp_path, either_model):
    goals = [
        {"hard": "sum(Lake.turbine_release) <= 150"},
        {"soft": "Lake.power >= 40"},
        {"minimize": "sum(Lake.units_on)"},
    ]
    solved = Solved(plant(tmp_path, goals, {"A": unit(availability=[1, 0, 1, 1])}, steps=4))
    assert sorted(solved("A.turbine_release", "simulated")) == pytest.approx([0, 40, 40, 70])


def test_a_soft_goal_gains_nothing_from_units_that_are_nearly_whole(tmp_path, either_model):
    """The slack under the most power lets a relaxed unit be on by 0.9999994, which the last goal would keep."""
    keys = {"unit_power": [[50, 0, 0], [50, 20, 7], [50, 50, 20]], "avoidance_zones": [[50, 0, 20], [50, 20, 50]]}
    units = {name: unit(**keys, min_up=2, min_down=2, initial_on=True) for name in "AB"}
    goals = [
        {"soft": "Lake.power >= 25", "satisfy": "summation"},
        MOST_POWER,
        {"soft": "Lake.turbine_release <= 25", "satisfy": "summation"},
    ]
    solved = Solved(plant(tmp_path, goals, units, steps=3))
    assert solved("Lake.power", "simulated") == pytest.approx([40, 40, 40])
    assert solved.result.summary["integer"]["status"] == "optimal"


def test_a_goal_that_does_not_freeze_may_use_other_units(tmp_path):
    goals = [
        MOST_POWER | {"name": "Most", "freeze": False},
        {"soft": 'Lake.power >= 0.25 * reached("Most")'},
        {"minimize": "Lake.turbine_release"},
    ]
    solved = Solved(plant(tmp_path, goals, {"A": unit(), "B": unit()}))
    assert solved.goals[1]["simulated_objective"] == pytest.approx(80)
    assert solved("Lake.units_on").tolist() == [1]
    assert solved("Lake.power", "simulated") == pytest.approx([20])


def test_a_unit_needs_its_least_pool(tmp_path, either_model):
    units = {"A": unit(min_pool_elevation=159), "B": unit(0.5)}
    model = plant(tmp_path, [MOST_POWER], units, steps=2)
    model["reservoir"]["Lake"]["bounds"]["spill"] = [0, 4000]
    model["goal"][0]["hard"] = ["Lake.storage[1] == 100", "Lake.storage[2] == 92"]
    solved = Solved(model)
    assert (solved("A.on").tolist(), solved("B.on").tolist()) == ([1, 0], [1, 1])


def test_equal_units_take_turns_when_minimum_times_make_them(tmp_path, either_model):
    units = {name: unit(min_up=3) for name in "AB"}
    model = plant(tmp_path, [{"hard": "Lake.units_on == wanted"}, MOST_POWER], units, steps=6)
    model["series"] = {"wanted": [1, 1, 2, 1, 1, 0]}
    solved = Solved(model)
    assert sorted([solved("A.on").tolist(), solved("B.on").tolist()]) == [[0, 0, 1, 1, 1, 0], [1, 1, 1, 0, 0, 0]]


def test_a_zone_that_moves_with_the_head_is_kept_at_the_true_head(tmp_path, either_model):
    table = [[40, 0, 0], [40, 30, 9], [40, 50, 16], [40, 70, 22], [60, 0, 0], [60, 40, 19], [60, 70, 35], [60, 90, 44]]
    moving = {"reservoir": "Lake", "unit_power": table, "avoidance_zones": [[40, 30, 50], [60, 40, 70]]}
    levels = [[130, 0], [152, 60], [160, 100]]
    model = plant(tmp_path, [{"hard": "A.turbine_release <= 58"}, MOST_POWER], {"A": moving}, steps=3)
    model["reservoir"]["Lake"] |= {"elevation_volume": levels, "penstock_loss": [[0, 0], [30, 1], [90, 7]]}
    model["reservoir"]["Lake"]["bounds"] = {"storage": [40, 100], "spill": [0, 9000]}
    model["goal"][0]["hard"] = ["Lake.storage[1] == 80", "Lake.storage[2] == 65", "Lake.storage[3] == 45"]
    solved = Solved(model)
    flows, heads = solved("A.turbine_release", "simulated"), solved("Lake.net_head", "simulated")
    zone_low, zone_high = np.interp(heads, [40, 60], [30, 40]), np.interp(heads, [40, 60], [50, 70])
    assert flows[:2] == pytest.approx(zone_low[:2], abs=1e-8)
    assert flows[2] == pytest.approx(58)
    assert flows[2] > zone_high[2]
    assert not [warning for warning in solved.result.warnings if "replay" in warning.cause]


def test_a_rolling_search_backs_out_of_a_dead_end(tmp_path):
    """Running at the best price leaves 10 m³/s that must be turbined, and no unit takes so little."""
    goals = [{"hard": "sum(Lake.turbine_release) == 90"}, VALUE]
    model = plant(
        tmp_path, goals, {"A": unit(avoidance_zones=[[head, 0, 40] for head in (40, 60)])}, prices=(50, 9, 10)
    )
    exact = value_of(Solved(model))
    model["integer"] = {"window": 1}
    assert value_of(Solved(model)) == pytest.approx(exact)


@pytest.mark.parametrize("seed", range(12))
def test_small_commitments_match_enumeration(tmp_path, either_model, seed):
    case = RandomCommitment(seed)
    solved = Solved(case.model(tmp_path))
    assert value_of(solved) == pytest.approx(case.best_value(), rel=1e-5, abs=1e-6)

    flows = {name: solved(f"{name}.turbine_release", "simulated") for name in case.units}
    assert case.is_allowed({name: (flow > 0).tolist() for name, flow in flows.items()})
    for name, keys in case.units.items():
        assert keeps_times(solved(f"{name}.on", "simulated"), keys["initial_on"], keys["min_up"], keys["min_down"])
        for _, low, high in keys["avoidance_zones"]:
            assert not np.any((flows[name] > low) & (flows[name] < high))


def test_a_load_is_followed_exactly_and_later_goals_keep_their_due(tmp_path, either_model):
    goals = [{"soft": "Lake.power == load"}, {"soft": "Lake.storage >= 99"}, {"minimize": "sum(Lake.spill)"}]
    units = {"A": unit(), "B": unit(1.1)}
    model = plant(tmp_path, goals, units, steps=4, penstock_loss=[[0, 0], [80, 2], [160, 8]])
    del model["goal"][0]
    model["series"] = {"load": [12.5, 36, 47, 70]}
    solved = Solved(model)
    assert solved("Lake.power", "simulated") == pytest.approx(model["series"]["load"], rel=1e-3)
    assert solved.goals[1]["met"]
    assert solved.result.summary["settled"]


@pytest.fixture
def example(tmp_path):
    write_example(tmp_path, river=True)
    return RiverModel.copy_of(tmp_path / "units.toml", tmp_path)


def assert_is_whole(solved, model):
    for name, keys in model["generating_unit"].items():
        flows = solved(f"{name}.turbine_release", "simulated")
        assert not any(np.any((flows > low) & (flows < high)) for _, low, high in keys["avoidance_zones"])
        hours = [int(keys.get(key, "1").split()[0]) for key in ("min_up", "min_down")]
        assert keeps_times((flows > 0).tolist(), keys.get("initial_on", False), *hours)


def test_the_example_ends_within_its_gap(example):
    solved = Solved(example)
    assert_is_whole(solved, example)
    value = solved.goals[-1]
    assert value["gap"] <= 0.005
    assert value["simulated_objective"] == pytest.approx(value["bound"], rel=0.01)
    assert not solved.result.warnings

    example["goal"][2]["active"] = True
    inspected = Solved(example)
    assert_is_whole(inspected, example)
    assert not inspected("West.on")[38:44].any()
    assert value_of(inspected) < value_of(solved)


@pytest.mark.parametrize("status", ["interrupted", "time limit"])
def test_a_search_that_is_ended_keeps_its_best_schedule(example, monkeypatch, status):
    """The search is ended as the dive has given its first schedule, which is not the best."""
    example["integer"] = {"gap": 0}
    round_off = integer_solver.IntegerSolver._round_off

    def round_off_and_end(solver, *arguments):
        result = round_off(solver, *arguments)
        if status == "interrupted":
            signal.raise_signal(signal.SIGINT)
        else:
            solver.clock.time_limit_s = 0
        return result

    monkeypatch.setattr(integer_solver.IntegerSolver, "_round_off", round_off_and_end)
    solved = Solved(example)
    assert_is_whole(solved, example)
    assert solved.result.summary["integer"]["status"] == status
    assert 0 < solved.result.summary["integer"]["gap"] < 0.05


@pytest.mark.parametrize("objective", [0.0, -1e-12])
def test_the_gap_of_a_goal_that_reached_nothing_is_a_share_of_its_bound(objective):
    assert relative_gap(Standing(objective, -5.0)) == pytest.approx(1)


def test_a_time_limit_that_leaves_no_schedule_is_named(example):
    example["integer"] = {"time_limit": 1e-6}
    with pytest.raises(hpcfit.RunError, match=r"no schedule with whole units was found.*time_limit"):
        Solved(example)


def test_an_unfrozen_goal_leaves_time_for_the_schedule(example, monkeypatch):
    """Every full search is made to take all the time that it is given."""
    whole_search = integer_solver.IntegerSolver._search

    def slow_search(solver, relaxed):
        result = whole_search(solver, relaxed)
        solver.clock._start_s -= max(solver._time_left_s(has_solution=True), 0)
        return result

    monkeypatch.setattr(integer_solver.IntegerSolver, "_search", slow_search)
    example["goal"].append({"name": "Most", "maximize": example["goal"][-1]["maximize"]})
    example["goal"][-2]["freeze"] = False
    assert_is_whole(Solved(example), example)


@pytest.mark.parametrize("count", [1, 2])
def test_only_a_second_signal_ends_the_rounds(tmp_path, monkeypatch, count):
    best_round = search.Rounds.best_round

    def interrupted(rounds, *arguments):
        for _ in range(count):
            signal.raise_signal(signal.SIGINT)
        return best_round(rounds, *arguments)

    monkeypatch.setattr(search.Rounds, "best_round", interrupted)
    model = plant(tmp_path, [MOST_POWER], {"A": unit()})
    if count == 1:
        assert value_of(Solved(model)) == pytest.approx(40)
    else:
        with pytest.raises(KeyboardInterrupt):
            Solved(model)


def test_a_plant_that_is_off_makes_no_power_in_the_search(tmp_path, either_model):
    goals = [{"soft": "Lake.power <= 70"}, VALUE]
    units = {name: unit(availability=[1, 0]) for name in "AB"}
    solved = Solved(plant(tmp_path, goals, units, prices=(10, 50), penstock_loss=[[0, 0], [80, 2], [160, 8]]))
    assert value_of(solved) == pytest.approx(10 * 68.8)  # both units at 80 m³/s and 52 m
    assert solved.goals[-1]["bound"] <= 10 * 70 + 1e-3


def test_the_example_follows_a_load_for_two_days(example):
    load = [0 if hour % 24 < 5 else round(45 + 25 * np.sin(hour / 4), 1) for hour in range(48)]
    example["series"] = {"load": load}
    example["goal"] = named([{"soft": "Osprey.power == load"}, {"maximize": "Osprey.storage[end]"}])
    solved = Solved(example)
    assert_is_whole(solved, example)
    assert solved("Osprey.power", "simulated") == pytest.approx(load, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "goals", "rule"),
    [
        ({}, [{"hard": "A.turbine_release <= 50"}, MOST_POWER], "A.turbine_release <= the foot of an avoidance zone"),
        ({"availability": [1, 0, 1]}, [{"soft": "Lake.power >= 10"}], "A.on <= 0 for an outage in step 2"),
        ({"min_pool_elevation": 161}, [MOST_POWER], "A.on <= 0 for its min_pool_elevation in steps 1 to 3"),
        (
            {"initial_on": True, "min_down": 2},
            [{"hard": "A.on[1] == 0"}, MOST_POWER],
            "A.on <= 0 for its min_down in step 2",
        ),
        (
            {"min_up": 2},
            [{"hard": "A.on[1] == 1"}, {"minimize": "sum(Lake.turbine_release)"}],
            "A.on >= 1 for its min_up in step 2",
        ),
    ],
)
def test_the_rule_in_a_goals_way_is_named(tmp_path, either_model, keys, goals, rule):
    solved = Solved(plant(tmp_path, goals, {"A": unit(**keys)}, steps=3))
    (first, *_) = (entry for entry in solved.goals[-1]["at_bounds"] if entry.startswith("A."))
    assert first in (rule, f"{rule} in steps 1 to 3")


def test_one_solve_shows_no_names_of_cells(tmp_path):
    goals = [{"hard": "A.turbine_release <= 50"}, MOST_POWER]
    solved = Solved(plant(tmp_path, goals, {"A": unit()}, penstock_loss=[[0, 0], [30, 1], [80, 4]]), refit=0)
    assert "A.unit_power" in solved.goals[-1]["at_bounds"]
    assert not re.search("cell_|weight|piece", str([solved.goals, solved.result.tables["frozen"].to_pylist()]))


@pytest.mark.parametrize("refit", [None, 0])
def test_a_hard_goal_in_an_outage_names_it(tmp_path, refit):
    model = plant(tmp_path, [{"hard": "Lake.power >= 10"}], {"A": unit(availability=[1, 0])}, steps=2)
    with pytest.raises(hpcfit.InputError, match=r"A\.availability, which is 0 in step 2") as caught:
        Solved(model, refit=refit)
    assert not re.search("cell|weight", str(caught.value))
