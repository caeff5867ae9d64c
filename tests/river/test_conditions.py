"""Goals that apply only where a test of data holds, and the messages that a model gives on such tests."""

from math import nan

import pytest
from rivers import Solved, lake

import hpcfit
from hpcfit.reporting.goal_wording import describe_result

LEAST_RELEASE = {"minimize": "sum(Lake.outflow)"}


def forecast_lake(folder, goals, units=("m3/s", "hm3"), **changes):
    model = lake(folder, goals, 4, units, bounds={"outflow": [0, 100]}, **changes)
    model["series"] = {"forecast": [80, 50, 10, nan], "regatta": [nan, 40, nan, nan]}
    return model


@pytest.mark.parametrize(
    ("when", "outflows"),
    [
        ("forecast <= 50", [0, 25, 25, 0]),
        ("forecast < 50", [0, 0, 25, 0]),
        ("forecast > 50", [25, 0, 0, 0]),
        ("forecast >= 50", [25, 25, 0, 0]),
        ("forecast == 50", [0, 25, 0, 0]),
        ("forecast != 50", [25, 0, 25, 0]),
        (["forecast <= 50", "forecast > 10"], [0, 25, 0, 0]),
        ("forecast[t-1] >= 50", [0, 25, 25, 0]),
        ("forecast * regatta >= 2000", [0, 25, 0, 0]),
        ("has_value(regatta)", [0, 25, 0, 0]),
        ("is_blank(regatta)", [25, 0, 25, 25]),
        ("mean(forecast[1:3]) < 50", [25] * 4),
        ("sum(forecast) >= 0", [0] * 4),
        (["Lake.storage[0] >= 50000", "forecast < 50"], [0, 0, 25, 0]),
        (["Lake.storage[0] > 50000", "forecast < 50"], [0] * 4),
        ("0.1 + 0.2 <= 0.3", [25] * 4),
    ],
)
def test_rows_are_made_where_the_conditions_hold(tmp_path, when, outflows):
    solved = Solved(forecast_lake(tmp_path, [{"soft": "Lake.outflow >= 25", "when": when}, LEAST_RELEASE]))
    assert solved("Lake.outflow", "simulated") == pytest.approx(outflows)


def test_each_object_is_tested_on_its_own_data_in_the_models_units(tmp_path):
    goal = {"hard": "pool.outflow >= 25", "when": "pool.inflow >= 7", "each": {"pool": ["Lake", "Pond"]}}
    least = {"minimize": "sum(Lake.outflow + Pond.outflow)"}
    model = forecast_lake(tmp_path, [goal, least], ("cfs", "acre-ft"), inflow=[7, 6, 8, 0])
    model["reservoir"]["Pond"] = model["reservoir"]["Lake"] | {"inflow": [0, 7, 0, 9]}
    solved = Solved(model)
    assert solved("Lake.outflow") == pytest.approx([25, 0, 25, 0])
    assert solved("Pond.outflow") == pytest.approx([0, 25, 0, 25])


@pytest.mark.parametrize(
    ("objective", "best"),
    [
        ("sum(Lake.outflow)", 200),
        ("mean(forecast * Lake.outflow)", 3000),
        ("sum(Lake.outflow) + sum(forecast)", 260),
        ("sum(Lake.outflow) + sum(Lake.outflow[1:4])", 600),
    ],
)
def test_a_total_over_the_goals_steps_leaves_out_the_others(tmp_path, objective, best):
    solved = Solved(forecast_lake(tmp_path, [{"maximize": objective, "when": "forecast <= 50"}]))
    assert solved.goals[0]["objective"] == pytest.approx(best)


def test_a_row_that_is_not_made_may_reach_before_the_run(tmp_path):
    ramp = {"hard": "Lake.outflow - Lake.outflow[t-1] >= 5", "when": "forecast <= 50"}
    assert Solved(forecast_lake(tmp_path, [ramp, LEAST_RELEASE]))("Lake.outflow") == pytest.approx([0, 5, 10, 0])


@pytest.mark.parametrize("when", ["forecast > 100", "forecast[1] > 100"])
@pytest.mark.parametrize(
    "goal",
    [
        {"hard": "Lake.outflow >= 25"},
        {"soft": "Lake.outflow[t-1] >= mean(Lake.outflow[t-1:t])", "steps": [2, 4]},
        {"soft": "sum(Lake.outflow) >= 25", "satisfy": "summation"},
        {"maximize": "mean(Lake.outflow)"},
    ],
)
def test_a_goal_with_no_rows_is_not_solved_and_says_so(tmp_path, goal, when):
    model = forecast_lake(tmp_path, [goal | {"when": when}, LEAST_RELEASE])
    assert not hpcfit.check(model)
    skipped, least = Solved(model).goals
    assert (skipped["has_rows"], skipped["solves"]) == (False, 0)
    assert describe_result(skipped) == "not solved: it has no rows"
    assert least["has_rows"] and least["objective"] == 0


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        ({"when": "Lake.storage >= 5"}, "Lake.storage depends on the schedule"),
        ({"when": "has_value(Lake.outflow)"}, "Lake.outflow depends on the schedule"),
        ({"when": "forcast >= 5"}, "unknown name"),
        ({"when": "forecast"}, "expected a comparison, has_value"),
        ({"when": "forecast[t+1] >= 5"}, "there is no step 5"),
        ({"when": "1 / (forecast - 50) >= 5"}, "division by zero"),
        ({"when": "reached(first) >= 5"}, "takes data only"),
        ({"when": []}, "when"),
        ({"when": "forecast > 100", "soft": "Lake.outflw >= 5"}, "no slot outflw"),
        ({"when": "forecast > 10", "soft": "Lake.storage[end] >= 5"}, "`when` differs from step to step"),
        ({"soft": "Lake.outflow > 5"}, 'unexpected ">"'),
        ({"stop": "Too dry"}, "needs exactly one of"),
    ],
)
def test_a_faulty_condition(tmp_path, goal, message):
    (error,) = forecast_lake(tmp_path, [{"soft": "Lake.outflow >= 25"} | goal]).errors()
    assert message in error


def test_a_stop_ends_the_run_only_where_it_holds(tmp_path):
    stop = {"name": "Data", "stop": "The forecast has a gap", "when": "is_blank(forecast)"}
    with pytest.raises(hpcfit.InputError, match=r'goal "Data": The forecast has a gap \(step 4\)'):
        hpcfit.dispatch(forecast_lake(tmp_path, [stop, LEAST_RELEASE]))
    (goal,) = Solved(forecast_lake(tmp_path, [stop | {"steps": [1, 3]}, LEAST_RELEASE])).goals
    assert goal["priority"] == 1


def test_a_warning_names_its_objects_and_steps(tmp_path):
    warning = {"warning": "High flow", "when": "flow >= 40", "each": {"flow": ["forecast", "regatta"]}}
    faults = hpcfit.check(forecast_lake(tmp_path, [warning, LEAST_RELEASE]))
    assert [(fault.severity, fault.cause) for fault in faults] == [
        ("warning", "High flow (flow = forecast; steps 1 to 2)"),
        ("warning", "High flow (flow = regatta; step 2)"),
    ]


def test_a_note_is_among_those_of_the_dispatch(tmp_path):
    note = {"name": "Boats", "note": "Regatta day", "when": "has_value(regatta)"}
    notes = Solved(forecast_lake(tmp_path, [note, LEAST_RELEASE])).result.summary["notes"]
    assert notes == ["Boats: Regatta day (step 2)"]
