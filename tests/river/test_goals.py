"""Goals: examples worked by hand, the traps that docs/riverware.md lists, and an oracle that uses no duals."""

import functools
import shutil

import highspy
import numpy as np
import pytest
from rivers import ACRE_FOOT_HM3, RiverModel, Solved, lake, named, plain
from scipy.optimize import linprog
from support import ROOT, SHARED, needs_shared

import hpcfit
from hpcfit.river import rounds
from hpcfit.river.goals import freezing

CFS_DAY_AF = 86400 / 43560
SQUARED = [[k / 10, 1 - (1 - k / 10) ** 2] for k in range(11)]
AB = {"hard": ["a >= 4", "b >= 0", "0.5 * a + b <= 10", "3 * a + b <= 30"]}
FREE = [-np.inf, np.inf]


def test_a_second_objective_chooses_among_the_optima_of_the_first(tmp_path):
    solved = Solved(plain(tmp_path, [AB, {"maximize": "3 * a + b"}, {"maximize": "b"}], a=FREE, b=FREE))
    assert [*solved("a"), *solved("b")] == pytest.approx([8, 6])
    assert [goal["objective"] for goal in solved.goals[1:]] == pytest.approx([30, 6])
    assert solved.frozen(2) == pytest.approx({"3 * a + b <= 30": 1})


def test_a_single_optimum_leaves_a_second_objective_no_choice(tmp_path):
    solved = Solved(plain(tmp_path, [AB, {"maximize": "b"}, {"maximize": "3 * a + b"}], a=FREE, b=FREE))
    assert [*solved("a"), *solved("b")] == pytest.approx([4, 8])
    assert [goal["objective"] for goal in solved.goals[1:]] == pytest.approx([8, 20])
    assert solved.frozen(2) == pytest.approx({"a >= 4": 0.5, "0.5 * a + b <= 10": 1})


def test_a_soft_row_gets_what_higher_goals_leave(tmp_path):
    goals = [{"soft": "a + b <= 10"}, {"soft": "a >= 5"}, {"soft": "b >= 6"}, {"maximize": "a + b"}, {"maximize": "b"}]
    solved = Solved(plain(tmp_path, goals, a=[0, 12], b=[0, 12]))
    assert [*solved("a"), *solved("b"), *solved.satisfactions] == pytest.approx([5, 5, 1, 1, 5 / 6])
    assert solved.goals[2]["blocked_by"] == ["goal 1", "goal 2"]


@pytest.mark.parametrize(("inflow", "expected"), [(2000, [45000, 7000, 1, 0.7]), (7000, [47000, 10000, 1, 1])])
def test_storage_before_outflow_in_a_dry_and_a_wet_day(tmp_path, inflow, expected):
    goals = [{"soft": "Lake.storage >= 45000"}, {"soft": "Lake.outflow >= 10000"}, {"maximize": "Lake.storage"}]
    solved = Solved(lake(tmp_path, goals, inflow=inflow))
    assert [*solved("Lake.storage"), *solved("Lake.outflow"), *solved.satisfactions] == pytest.approx(expected)


@needs_shared
def test_the_reference_models_run_as_they_stand():
    assert Solved(SHARED / "river/priorities.toml").satisfactions == pytest.approx([1, 0.7])
    solved = Solved(SHARED / "river/surface.toml")
    assert solved.satisfactions == [1] and solved("Upper.storage")[-1] == pytest.approx(150)


@pytest.mark.parametrize(("first", "expected"), [(True, [1, 0.75]), (False, [0.8])])
def test_satisfaction_counts_from_an_earlier_goal_unless_it_is_off(tmp_path, first, expected):
    goals = [{"soft": "Lake.outflow >= 1000", "active": first}, {"soft": "Lake.outflow >= 5000"}]
    model = lake(tmp_path, goals, units=("cfs", "acre-ft"), initial_storage=4000 * CFS_DAY_AF)
    assert Solved(model).satisfactions == pytest.approx(expected)


@pytest.mark.parametrize(("volume", "af"), [("acre-ft", 1), ("m3", ACRE_FOOT_HM3 * 1e6)])
def test_a_shortage_is_shared_evenly_and_frozen_in_any_units(tmp_path, volume, af):
    goals = [
        {"soft": f"Lake.storage >= {10_000 * af}"},
        {"soft": "Lake.outflow >= 5000"},
        {"maximize": "Lake.storage[end]"},
    ]
    changes = {"initial_storage": (10_000 + 12_000 * CFS_DAY_AF) * af, "bounds": {"storage": [0, 1e5 * af]}}
    solved = Solved(lake(tmp_path, goals, steps=3, units=("cfs", volume), **changes))
    assert solved("Lake.outflow") == pytest.approx([4000] * 3)
    assert solved.goals[1]["satisfaction"] == pytest.approx([0.8] * 3) and solved.goals[1]["blocked_by"] == ["goal 1"]
    expected = {f"Lake.outflow >= 5000 in step {k}": 1 / 15_000 for k in (1, 2, 3)}
    assert solved.frozen(2) == pytest.approx(
        expected | {f"Lake.storage >= {10_000 * af} in step 3": 3.3611e-5 / af}, rel=1e-5
    )


@pytest.mark.parametrize("satisfy", ["repeated_maximin", "single_maximin", "summation"])
@pytest.mark.parametrize(("least", "expected", "omitted"), [(7500, [1, 1, 0.5], []), (8500, [1, 0.5, 0], [0])])
def test_rows_with_one_left_side_share_an_lp_row(tmp_path, least, expected, omitted, satisfy):
    goals = [{"hard": f"S >= {least}"}, *({"soft": f"S <= {most}", "satisfy": satisfy} for most in (9000, 8000, 7000))]
    solved = Solved(plain(tmp_path, goals, S=[0, 10_000]))
    assert solved.satisfactions == pytest.approx(expected)
    assert solved.goals[3]["omitted"] == omitted and solved.goals[3]["solves"] == (not omitted)
    assert solved.result.summary["lp"]["rows"] == 2


def test_the_value_of_storage_from_marginal_values(tmp_path):
    goals = [{"hard": "Lake.storage == 100"}, {"maximize": "Lake.storage_value"}, {"minimize": "Lake.storage_value"}]
    changes = {
        "initial_storage": 120,
        "bounds": {"storage": [0, 140]},
        "marginal_storage_value": [[20, 30], [60, 26], [100, 24]],
    }
    model = lake(tmp_path, goals, **changes, points={"storage_value": {"line": [0, 140]}})
    assert [goal["objective"] for goal in Solved(model).goals[1:]] == pytest.approx([2720, 2720])
    solved = Solved(model, refit=0)
    assert [goal["objective"] for goal in solved.goals[1:]] == pytest.approx([2720, 3680 * 100 / 140])
    assert solved("Lake.storage_value", "simulated") == pytest.approx([2720])


@pytest.mark.parametrize(
    ("how", "score", "shares", "values"),
    [
        ({"satisfy": "summation"}, 1.4, [0.2, 1, 0.2], [2, 10, 4]),
        ({"satisfy": "single_maximin"}, 0.2, [0.2] * 3, None),
        ({}, 0.2, [0.2, 7 / 15, 7 / 15], [2, 14 / 3, 28 / 3]),
        ({"satisfy": "summation", "reward": SQUARED[1:-1]}, 1.845, [0.2, 0.7, 0.35], [2, 7, 7]),
    ],
)
@pytest.mark.usefixtures("either_freezing")
def test_each_way_to_share_a_shortage(tmp_path, how, score, shares, values):
    goals = [{"hard": ["x1 <= 2", "x1 + x2 + x3 <= 16"]}, {"soft": ["x1 >= 10", "x2 >= 10", "x3 >= 20"]} | how]
    solved = Solved(plain(tmp_path, goals, x1=[0, 20], x2=[0, 20], x3=[0, 20]))
    assert [solved.goals[1]["score"], *solved.satisfactions] == pytest.approx([score, *shares])
    assert values is None or [solved(f"x{k}")[0] for k in (1, 2, 3)] == pytest.approx(values)


def test_a_lag_of_1_7_steps(tmp_path):
    model = lake(tmp_path, [], steps=4)
    model["reach"] = {"Run": {"inflow": [10, 20, 40, 80], "lag": "1.7 days", "initial_inflow": [1, 2]}}
    assert Solved(model)("Run.outflow") == pytest.approx([0.3 * 2 + 0.7 * 1, 0.3 * 10 + 0.7 * 2, 13, 26])


def test_power_pushed_down_takes_the_line(worked):
    worked.upper["power"] = {
        "method": "piecewise",
        "head": 60,
        "points": {"piecewise": [0, 100, 200], "line": [0, 200]},
    }
    tests = [{sense: "Upper.power[1]", "freeze": False} for sense in ("maximize", "minimize")]
    worked["goal"] = named([{"hard": "Upper.turbine_release == 100"}, *tests])
    assert [goal["objective"] for goal in Solved(worked, refit=0).goals[1:]] == pytest.approx([54, 51])


def test_tight_rows_stay_free_and_duals_of_either_sign_freeze(tmp_path):
    goals = [{"hard": ["a <= 5", "b <= 3", "c >= 2"]}, {"maximize": "b", "freeze": False}, {"minimize": "c - a - d"}]
    solved = Solved(plain(tmp_path, [*goals, {"minimize": "a + b - c + d"}], **dict.fromkeys("abcd", (0, 9))))
    assert [solved(name)[0] for name in "abcd"] == pytest.approx([5, 0, 2, 9])
    assert solved.frozen(3).keys() == {"a <= 5", "c >= 2", "d <= 9"}


def test_a_dual_that_escapes_freezing_is_caught_by_the_recheck(tmp_path, monkeypatch):
    monkeypatch.setattr(freezing, "_LEAST_FREEZING_DUAL", np.inf)
    goals = [{"hard": "a + b <= 10"}, {"maximize": "a + b"}, {"soft": ["a >= 9", "b >= 9"]}, {"minimize": "a + 2 * b"}]
    solved = Solved(plain(tmp_path, goals, a=[0, 20], b=[0, 20]))
    assert [*solved("a"), *solved("b")] == pytest.approx([5, 5], rel=1e-7)


@pytest.mark.parametrize("count", [3, 40])
def test_a_maximin_level_may_repeat_and_the_loop_ends(tmp_path, count):
    """Each row is held at the same level by a bound of its own, so one solve shows only one of them."""
    variables = {f"x{k}": [0, 4e6] for k in range(count)} | {"y": [0, 9e6], "z": [0, 2e7]}
    solved = Solved(plain(tmp_path, [{"soft": [f"{name} >= 1e7" for name in variables]}], **variables))
    assert solved.satisfactions == pytest.approx([0.4] * count + [0.9, 1])
    assert solved.goals[0]["solves"] <= 8


def test_a_warm_solve_with_no_verdict_is_repeated_cold(tmp_path, monkeypatch):
    run, calls = highspy.Highs.run, []

    def stall_once(solver):
        calls.append(solver.getBasis().valid)
        solver.setOptionValue("simplex_iteration_limit", 0 if len(calls) == 2 else 10**6)
        return run(solver)

    monkeypatch.setattr(highspy.Highs, "run", stall_once)
    goals = [AB, {"minimize": "3 * a + b", "freeze": False}, {"maximize": "3 * a + b"}, {"maximize": "b"}]
    assert Solved(plain(tmp_path, goals, a=FREE, b=FREE)).goals[3]["objective"] == pytest.approx(6)
    assert calls[:4] == [False, True, False, True]


def test_satisfaction_runs_from_the_level_really_secured(tmp_path):
    goals = [
        {"hard": ["x <= 5", "y <= 7"]},
        {"soft": ["x >= 10", "y >= 10"], "satisfy": "single_maximin"},
        {"soft": "y >= 12"},
    ]
    assert Solved(plain(tmp_path, goals, x=[0, 20], y=[0, 20])).satisfactions == pytest.approx(
        [0.5, 0.5, (7 - 5) / (12 - 5)]
    )


@pytest.mark.usefixtures("either_freezing")
def test_a_later_goal_may_choose_among_the_best_summations(tmp_path):
    goals = [{"hard": "x + y <= 12"}, {"soft": ["x >= 10", "y >= 10"], "satisfy": "summation"}]
    for name, expected in (("x", [0.9, 0.3, 1]), ("y", [0.3, 0.9, 1])):
        model = plain(tmp_path, [*goals, {"soft": f"{name} >= 9"}, {"minimize": name}], x=[0, 20], y=[0, 20])
        assert Solved(model).satisfactions == pytest.approx(expected)


def test_an_equality_is_two_rows(tmp_path):
    solved = Solved(plain(tmp_path, [{"hard": "x >= 6"}, {"soft": "x == 4"}], x=[0, 10]))
    assert solved.satisfactions == pytest.approx([1, 4 / 6]) and solved("x") == pytest.approx([6])


def oracle(storage_of, initial, most, needs):
    """Repeated Maximin on outflows, probing each row with an LP of its own; then the most final storage above."""
    count = len(needs)
    limits = np.vstack([storage_of, -storage_of]), np.concatenate([most - initial, initial])
    levels = np.full(count, np.nan)

    def best(gains, floors, shared):
        rows = np.block([[limits[0], np.zeros((len(limits[0]), 1))], [-np.eye(count), (needs * shared)[:, None]]])
        found = linprog(
            -gains, rows, np.concatenate([limits[1], -floors * needs + 1e-10]), bounds=[(0, 500)] * count + [(0, 1)]
        )
        return -found.fun

    while (free := np.isnan(levels)).any():
        level = best(np.eye(count + 1)[-1], np.nan_to_num(levels), free)
        floors = np.where(free, level, levels)
        for k in np.flatnonzero(free):
            if level > 1 - 1e-9 or best(np.eye(count + 1)[k], floors, 0) < (level + 1e-7) * needs[k]:
                levels[k] = level
    last = count // 2 - 1
    return levels, initial[last] + best(np.append(storage_of[last], 0), levels, 0)


@pytest.fixture(params=[True, False], ids=["by duals", "without duals"])
def either_freezing(request, monkeypatch):
    monkeypatch.setattr(rounds, "GoalSolver", functools.partial(rounds.GoalSolver, uses_duals=request.param))


@pytest.mark.usefixtures("either_freezing")
@pytest.mark.parametrize("seed", range(25))
def test_random_cascades_match_the_oracle_in_any_units(tmp_path, seed):
    rng, steps = np.random.default_rng(seed), 8
    inflows, needs = (
        rng.integers(0, 12, (2, steps)) * (rng.uniform(size=(2, steps)) < 0.6),
        rng.integers(4, 22, (2, steps)),
    )
    starts, sizes = rng.integers(0, 20, 2), rng.integers(20, 40, 2)
    sums = np.tril(np.ones((steps, steps)))
    storage_of = np.block([[-sums, 0 * sums], [sums, -sums]])
    levels, kept = oracle(
        storage_of, (starts[:, None] + inflows.cumsum(axis=1)).ravel(), np.repeat(sizes, steps), needs.ravel()
    )
    for volume, size in (("hm3", 1.0), ("m3", 1e6), ("acre-ft", 1 / ACRE_FOOT_HM3), ("hm3", 1e-5), ("hm3", 1e5)):
        goals = [{"soft": ["A.outflow >= need_A", "B.outflow >= need_B"]}, {"maximize": "A.storage[end]"}]
        model = lake(tmp_path, goals, steps, (f"{volume}/day", volume))
        model["series"] = {f"need_{name}": (needs[k] * size).tolist() for k, name in enumerate("AB")}
        model["reservoir"] = {
            name: {"initial_storage": float(starts[k] * size), "inflow": (inflows[k] * size).tolist()}
            | {"bounds": {"storage": [0, float(sizes[k] * size)], "outflow": [0, 500 * size]}}
            for k, name in enumerate("AB")
        }
        model["reservoir"]["A"]["downstream"] = "B"
        solved = Solved(model)
        assert solved.satisfactions == pytest.approx(levels, abs=1e-6)
        assert solved.goals[1]["objective"] / size == pytest.approx(kept, abs=1e-6)


def test_ranges_dates_lists_series_totals_and_the_step_before(tmp_path):
    goals = [
        {"soft": "r.outflow[2026-01-02] >= 300", "each": {"r": ["Lake", "Twin Lake"]}},
        {"soft": "Lake.outflow >= need", "steps": [3, "end"]},
        {"soft": "Lake.outflow[t-1] - Lake.outflow <= 100"},
        {"soft": "sum('Twin Lake'.outflow[t-1:t]) >= 500", "steps": [2, 3]},
        {"hard": ["peak >= Lake.outflow", "mean('Twin Lake'.outflow[4:end]) == 7"]},
        {"minimize": "sum(Lake.outflow + 'Twin Lake'.outflow) + peak"},
    ]
    model = lake(tmp_path, goals, steps=5, initial_outflow=250)
    model["reservoir"]["Twin Lake"] = model["reservoir"]["Lake"]
    model.update(series={"need": [float("nan")] * 2 + [50, 400, 0]}, variables={"peak": [0, 1e4]})
    solved = Solved(model)
    assert solved("Lake.outflow") == pytest.approx([150, 300, 200, 400, 300]) and solved("peak") == pytest.approx([400])
    assert solved("Twin Lake.outflow")[:3] == pytest.approx([0, 500, 0]) and solved("Twin Lake.outflow")[
        3:
    ].sum() == pytest.approx(14)
    assert [len(goal.get("satisfaction", [])) for goal in solved.goals] == [2, 3, 5, 2, 0, 0]


@pytest.mark.parametrize(
    ("goals", "changes", "message"),
    [
        ([{"soft": "Lake.storge >= 1"}], {}, 'Lake has no slot storge; expected "storage"'),
        ([{"soft": "Lke.storage >= 1"}], {}, 'unknown name; expected "Lake"'),
        ([{"soft": "Lake.pool_elevation >= 1"}], {}, "has no slot pool_elevation"),
        ([{"soft": "Lake.storage"}], {}, "expected <=, >= or =="),
        ([{"maximize": "Lake.storage"}], {}, "write sum(…) around it"),
        ([{"soft": "Lake.outflow[t-1] >= 1"}], {}, "give initial_outflow"),
        ([{"soft": "Lake.outflow[t+1] >= 1"}], {}, "there is no step 3"),
        ([{"soft": "Lake.outflow[2027-01-01] >= 1"}], {}, "lies outside the run"),
        ([{"soft": "Lake.outflow >= 1", "steps": [2, 9]}], {}, "not a range within the run"),
        ([{"soft": "Lake.outflow >= 1", "reward": SQUARED}], {}, 'needs satisfy = "summation"'),
        (
            [{"soft": "Lake.outflow >= 1", "reward": [[0.5, 0.1]], "satisfy": "summation"}],
            {},
            "row 1: the reward is not concave",
        ),
        ([{"soft": "Lake.outflow >= 1", "maximize": "x"}], {}, "exactly one of"),
        ([{"soft": "Lake.outflow <= 1"}], {"bounds": {"outflow": [0, np.inf]}}, "Lake.outflow has no upper bound"),
        ([{"maximize": "x + Lake.storage[end]"}], {}, 'goal "goal 1": the objective is unbounded: no bound stops x'),
        ([{"hard": "Lake.outflow >= 30000"}], {}, 'Lake.outflow >= 30000 in step 2, of the goal "goal 1"'),
        ([{"hard": "Lake.outflow >= 30000"}], {}, "water balance of Lake in step 1"),
        ([{"maximize": "Lake.storage[end]"}, {"hard": "Lake.outflow[1] >= 1"}], {}, 'as frozen by the goal "goal 1"'),
    ],
)
def test_what_goes_wrong_is_named(tmp_path, cli, goals, changes, message):
    model = lake(tmp_path, goals, steps=2, **changes) | {"variables": {"x": [0, np.inf]}}
    finished = cli("dispatch", RiverModel(tmp_path, model))
    assert finished.status == 2 and message in finished.err, finished.err


@pytest.mark.parametrize("slot", ["storage", "outflow"])
def test_a_variable_with_no_bounds_is_named(tmp_path, slot):
    model = lake(tmp_path, [])
    del model["reservoir"]["Lake"]["bounds"][slot]
    with pytest.raises(hpcfit.InputError, match=f"the variable Lake.{slot} has no bounds"):
        hpcfit.dispatch(model)


def test_a_version_1_dispatch_and_its_planes_open_whole(tmp_path):
    model, stored = ROOT / "tests/stored/v1/surface.toml", ROOT / "tests/stored/v1/dispatch"
    planes = hpcfit.read_planes(stored / "power_planes.parquet", model)
    assert [(len(found.upper), len(found.lower)) for found in planes.values()] == [(5, 2)] * 7
    shutil.copytree(stored, tmp_path / "dispatch")
    (page,) = hpcfit.report(model, output=tmp_path, planes=planes).files
    assert "Refill" in page.read_text(encoding="utf-8")


def test_a_limit_that_data_meet_to_within_rounding_is_met(tmp_path):
    goal = {"soft": "Lake.inflow + Lake.hydrologic_inflow == 3e8"}
    model = lake(tmp_path, [goal], inflow=1e8 + 0.1, hydrologic_inflow=2e8 - 0.1, diversion=3e8)
    assert Solved(model).satisfactions == [1, 1]


def test_power_pushed_down_stops_at_0_and_later_goals_still_solve(river):
    river["time"]["steps"] = 3
    river["reservoir"]["Millrace"]["power"] = {"method": "surface"}
    river["goal"] = named([{"minimize": "sum(Millrace.power)"}, {"soft": "Millrace.power >= 30"}])
    assert river.planes("Millrace").lower[0, 0] < 0
    solved = Solved(river)
    assert [*solved("Millrace.power"), *solved.satisfactions] == pytest.approx([0] * 6)


def test_a_goal_that_asks_the_same_way_is_not_in_the_way(tmp_path):
    goals = [{"hard": "x <= 60"}, {"soft": "x >= 40"}, {"soft": "x >= 20"}, {"soft": "x >= 80"}]
    solved = Solved(plain(tmp_path, goals, x=[0, 100]))
    assert solved.goals[3]["blocked_by"] == ["goal 1"]
