"""The first stages only, and a rolling horizon."""

import logging
import signal

import numpy as np
import pytest
from support import constrain

import hpcfit
from hpcfit.hydrothermal import horizon


def by_stage(result, heading):
    """A column of the hydro plants' table, by plant and stage."""
    table = result.tables["hydros"]
    return table[heading].to_numpy()[table["block_id"].to_numpy() == 0].reshape(8, -1)


@pytest.fixture(scope="module")
def in_one_lp(example):
    return hpcfit.dispatch(example)


def test_the_first_stages_cost_what_a_case_of_those_alone_does(short):
    result = hpcfit.dispatch(short, stages=2)
    assert {stage for table in result.tables.values() for stage in table["stage_id"].to_pylist()} == {0, 1}
    with short.json("stages.json") as document:
        del document["stages"][2:]
    with short.json("scenarios/load_factors.json") as document:
        document["load_factors"] = [entry for entry in document["load_factors"] if entry["stage_id"] < 2]
    alone = hpcfit.dispatch(short).summary
    assert result.summary["total_cost"] == pytest.approx(alone["total_cost"], rel=1e-9)
    assert result.summary["lp"] == alone["lp"]


def test_a_lookahead_over_all_stages_is_one_lp(example, in_one_lp):
    assert hpcfit.dispatch(example, lookahead=12).summary == in_one_lp.summary


@pytest.mark.parametrize("lookahead", [1, 2, 5])
def test_a_rolling_horizon_keeps_its_water_and_costs_little_more(example, in_one_lp, lookahead):
    rolled = hpcfit.dispatch(example, lookahead=lookahead)
    least = in_one_lp.summary["total_cost"]
    assert least * (1 - 1e-9) <= rolled.summary["total_cost"] <= 1.02 * least
    assert by_stage(rolled, "storage_initial_hm3")[:, 1:] == pytest.approx(
        by_stage(rolled, "storage_final_hm3")[:, :-1]
    )
    halfway_hm3, best_hm3 = (by_stage(result, "storage_final_hm3")[:, 5].sum() for result in (rolled, in_one_lp))
    assert halfway_hm3 == pytest.approx(best_hm3, rel=0.05)
    buses = {name: rolled.tables["buses"][name].to_numpy() for name in rolled.tables["buses"].column_names}
    supply_mw = buses["hydro_mw"] + buses["thermal_mw"] + buses["import_mw"] + buses["deficit_mw"] - buses["excess_mw"]
    assert supply_mw == pytest.approx(buses["load_mw"])


def test_a_rolling_horizon_is_refitted_too(example):
    summary = hpcfit.dispatch(example, lookahead=4, refit=5).summary
    assert summary["generation_error_pct"] < summary["rounds"][0]["generation_error_pct"] / 10


def test_an_infeasible_window_names_its_stages_and_its_limits(short):
    constrain(short, "hydro_turbined(0)", {"bound_lower": 0.0})
    with short.rows("constraints/generic_constraint_bounds") as rows:
        rows[3]["bound_lower"] = 1e6
    with short.json("constraints/generic_constraints.json") as document:
        document["constraints"][0]["slack"] = {"enabled": False}
    with pytest.raises(hpcfit.InputError, match=r"(?s)infeasible in stage 3.*bound of constraint 0.*stage 3"):
        hpcfit.dispatch(short, lookahead=1)
    assert np.isfinite(hpcfit.dispatch(short, stages=3).summary["total_cost"])


def test_a_large_lp_is_announced_and_shows_its_progress(example, monkeypatch, caplog):
    for name in ("_LARGE_ROW_COUNT", "_WATCHED_ROW_COUNT", "_LINE_INTERVAL_S"):
        monkeypatch.setattr(horizon, name, 0)
    with caplog.at_level(logging.INFO, "hpcfit"):
        row_count = hpcfit.dispatch(example).summary["lp"]["rows"]
    announcement = next(message for message in caplog.messages if "--lookahead" in message)
    assert f"{row_count:,} rows" in announcement and "--stages" in announcement
    assert any("iterations" in message for message in caplog.messages)


def test_ctrl_c_ends_a_solve_at_once(example, monkeypatch):
    iterations = []

    def watcher(*_):
        def watch(iteration_count):
            iterations.append(iteration_count)
            if iteration_count >= 10:
                signal.raise_signal(signal.SIGINT)

        return watch

    monkeypatch.setattr(horizon, "_WATCHED_ROW_COUNT", 0)
    monkeypatch.setattr(horizon.Horizon, "_watcher", watcher)
    with pytest.raises(KeyboardInterrupt):
        hpcfit.dispatch(example)
    assert len([count for count in iterations if count >= 10]) == 1  # left alone, it takes over a thousand
