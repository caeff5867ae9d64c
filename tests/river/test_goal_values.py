"""The value of an earlier goal in later ones, and what a goal that does not freeze would have frozen."""

import pytest
from rivers import Solved, lake, named, plain

import hpcfit

SHARE = {"name": "Share", "hard": "a + b <= 10"}
MOST_A = {"name": "Most a", "maximize": "a", "freeze": False}


def pair(folder, *goals):
    return plain(folder, [SHARE, *goals], a=[0, 8], b=[0, 10])


@pytest.mark.parametrize(
    ("goal", "a"),
    [
        ({"hard": "a >= 0.75 * reached('Most a')"}, 6),
        ({"soft": "reached('Most a') - a <= 1"}, 7),
        ({"hard": 'a == reached("Most a") / 4 + reached("Most a") / 8'}, 3),
    ],
)
def test_a_later_row_uses_the_value_of_an_unfrozen_goal(tmp_path, goal, a):
    solved = Solved(pair(tmp_path, MOST_A, goal, {"maximize": "b"}))
    assert (solved("a")[0], solved("b")[0]) == pytest.approx((a, 10 - a))
    assert solved.goals[2]["met"]


def test_values_of_a_minimum_and_of_a_frozen_goal_enter_an_objective(tmp_path):
    least = {"name": "Least", "minimize": "20 - a"}
    solved = Solved(pair(tmp_path, least, {"minimize": "2 * reached(Least) - b"}))
    assert solved.goals[2]["objective"] == solved.goals[2]["simulated_objective"] == pytest.approx(2 * 12 - 2)


def test_the_value_of_a_soft_goal_is_its_score(tmp_path):
    even = {"name": "Even", "soft": ["a >= 8", "b >= 8"], "satisfy": "single_maximin", "freeze": False}
    solved = Solved(pair(tmp_path, even, {"hard": "a >= 4 * reached(Even)"}, {"maximize": "b"}))
    assert solved("a") == pytest.approx([4 * 5 / 8])


def test_a_value_may_be_scaled_by_a_series_and_shows_in_the_limits(tmp_path):
    most = {"name": "Most", "maximize": "Lake.outflow[1]", "freeze": False}
    goals = [most, {"soft": "Lake.outflow >= share * reached(Most)"}, {"minimize": "sum(Lake.outflow)"}]
    model = lake(tmp_path, goals, 2, bounds={"outflow": [0, 100]})
    model["series"] = {"share": [0.2, 0.5]}
    solved = Solved(model)
    assert solved("Lake.outflow", "simulated") == pytest.approx([20, 50])
    assert solved.result.tables["goal_rows"]["limit"].to_pylist() == pytest.approx([20, 50])


@pytest.mark.parametrize(
    "goal",
    [
        {"maximize": "2 * a + b"},
        {"soft": ["a >= 8", "b >= 8"], "satisfy": "single_maximin"},
        {"soft": ["a >= 9", "b >= 10"], "satisfy": "summation"},
    ],
)
def test_an_unfrozen_goal_lists_what_it_would_have_frozen(tmp_path, goal):
    frozen = Solved(pair(tmp_path, goal)).goals[1]
    unfrozen = Solved(pair(tmp_path, goal | {"freeze": False})).goals[1]
    assert frozen["frozen"] and "would_freeze" not in frozen
    assert (unfrozen["would_freeze"], unfrozen["would_freeze_count"]) == (frozen["frozen"], frozen["frozen_count"])
    assert unfrozen["frozen"] == [] and unfrozen["at_bounds"] == frozen["at_bounds"]


@pytest.mark.parametrize(("kind", "share"), [("soft", 0.5), ("hard", 1.0)])
def test_the_value_of_an_unfrozen_goal_holds_through_the_rounds(worked, kind, share):
    most = {"name": "Most", "maximize": "sum(Upper.energy)"}
    worked["goal"] = named([most])
    (alone,) = Solved(worked).goals
    keep = {kind: f"sum(Upper.energy) >= {share} * reached(Most)"}
    worked["goal"] = named([most | {"freeze": False}, keep, {"maximize": "Upper.storage[end]"}])
    solved = Solved(worked)
    assert solved.goals[0]["simulated_objective"] == alone["simulated_objective"]
    assert (solved.goals[0]["would_freeze"], solved.goals[0]["frozen"]) == (alone["frozen"], [])
    assert solved.goals[1]["met"]
    assert solved("Upper.energy", "simulated").sum() == pytest.approx(share * alone["simulated_objective"], rel=1e-3)


def test_unfrozen_and_frozen_values_combine_on_a_curved_river(worked):
    ask = {"name": "Ask", "soft": "Upper.outflow >= 10", "satisfy": "summation", "freeze": False}
    one = {"name": "One", "soft": "Upper.outflow >= 1"}
    use = {"hard": "Upper.outflow >= 20 * reached(Ask) + reached(One)"}
    worked["goal"] = named([ask, one, use, {"minimize": "sum(Upper.outflow)"}])
    solved = Solved(worked)
    assert solved("Upper.outflow", "simulated").min() == pytest.approx(20 * 7 + 1)
    assert solved.result.tables["goal_rows"]["priority"].to_pylist() == [1] * 7 + [2] * 7 + [3] * 7


def test_a_goal_with_no_rows_has_no_value(tmp_path):
    model = pair(tmp_path, MOST_A | {"when": "1 > 2"}, {"hard": "a >= 1 + reached('Most a')"}, {"minimize": "a"})
    (warning,) = hpcfit.check(model)
    assert "the goal whose value it needs has no rows" in warning.cause
    assert Solved(model)("a") == pytest.approx([0])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a >= reached('Most b')", "no active goal above this one"),
        ("a >= reached(Own)", "no active goal above this one"),
        ("a >= reached(Off)", "no active goal above this one"),
        ("a >= reached(Share)", "a hard goal reaches no value"),
        ("a >= reached(2)", "expected the name of one goal"),
        ("a >= reached()", "expected the name of one goal"),
        ("reached('Most a') >= 1", "no slot or variable"),
        ("a * reached('Most a') >= 1", "not linear"),
    ],
)
def test_a_faulty_use_of_a_value(tmp_path, row, message):
    off = {"name": "Off", "maximize": "b", "active": False}
    (error,) = pair(tmp_path, MOST_A, off, {"name": "Own", "soft": row}).errors()
    assert message in error
