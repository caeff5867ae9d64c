"""The rounds of a refit, and the true cost."""

import highspy
import numpy as np
import pytest
from support import constrain

import hpcfit


def column(result, table, heading):
    return result.tables[table][heading].to_numpy()


@pytest.fixture(scope="module")
def refitted(example):
    return hpcfit.dispatch(example, method="optimal", max_planes=3, refit=8)


def test_the_rounds_converge_on_the_exact_physics(refitted):
    summary = refitted.summary
    assert summary["generation_error_pct"] < 0.02 < summary["rounds"][0]["generation_error_pct"] / 10
    assert summary["true_cost"] <= summary["rounds"][0]["true_cost"]
    assert summary["total_cost"] == pytest.approx(summary["true_cost"], rel=1e-3)
    assert refitted.planes.counts.max() == 3


def test_more_rounds_never_give_a_worse_result(example, refitted):
    summaries = [
        hpcfit.dispatch(example, method="optimal", max_planes=3, refit=count).summary for count in (0, 1, 3, 5)
    ]
    summaries.append(refitted.summary)
    costs = np.array([summary["true_cost"] for summary in summaries])
    assert np.all(np.diff(costs) <= 1e-6 * costs[0])
    assert np.all(np.diff([summary["generation_error_pct"] for summary in summaries]) <= 0)
    assert summaries[2]["rounds"] == refitted.summary["rounds"][:4]


def test_prices_and_water_values_are_those_of_the_planes_with_no_trust_region(example, refitted):
    free = hpcfit.dispatch(example, planes=refitted.planes)
    for table, heading in (("buses", "marginal_price_per_mwh"), ("hydros", "water_value_per_hm3")):
        assert column(refitted, table, heading) == pytest.approx(column(free, table, heading), rel=1e-4, abs=1e-2)


def test_the_saved_lp_of_a_refit_has_its_cost(short):
    result = hpcfit.dispatch(short, refit=3, write_lp=short / "model.mps")
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.readModel(str(short / "model.mps"))
    solver.run()
    assert result.summary["best_round"] > 0
    assert solver.getObjectiveValue() == pytest.approx(result.summary["total_cost"], rel=1e-8)


def test_the_true_cost_buys_the_missing_energy_from_the_dearest_plant(short):
    """One thermal plant with room to spare makes up all that hydro does not give."""
    with short.json("system/thermals.json") as document:
        model = document["thermals"][0]
        with short.json("system/buses.json") as buses:
            limits = {"cost_per_mwh": 100.0, "generation": {"min_mw": 0.0, "max_mw": 1e5}}
            document["thermals"] = [model | limits | {"id": bus["id"], "bus_id": bus["id"]} for bus in buses["buses"]]
    with short.rows("scenarios/load_seasonal_stats") as rows:
        rows[:] = [row | {"mean_mw": 2e4} for row in rows]
    result = hpcfit.dispatch(short)
    lacking_mw = column(result, "hydros", "generation_mw") - column(result, "hydros", "exact_generation_mw")
    discounted_hours = column(result, "hydros", "hours") * column(result, "hydros", "discount_factor")
    extra_cost = result.summary["true_cost"] - result.summary["total_cost"]
    assert abs(extra_cost) > 1e4
    assert extra_cost == pytest.approx(100.0 * lacking_mw @ discounted_hours, rel=1e-6)


def test_a_hard_limit_that_only_the_planes_meet_leaves_no_true_cost(short):
    doubled = hpcfit.PlaneSets.of(
        (key, hpcfit.PlaneSet.of_upper(2 * planes.upper)) for key, planes in hpcfit.fit(short).planes.items()
    )
    constrain(short, "hydro_generation(0) - 1.2 * hydro_turbined(0)", {"bound_lower": 1.0})
    with short.json("constraints/generic_constraints.json") as document:
        document["constraints"][0]["slack"] = {"enabled": False}
    summary = hpcfit.dispatch(short, planes=doubled).summary
    assert summary["true_cost"] is None
    assert any("no true cost" in note for note in summary["notes"])


def test_a_plant_with_a_fixed_storage_is_not_outside_its_box(short):
    with short.hydro(0) as hydro:
        hydro["reservoir"] = {"min_storage_hm3": 1500.0, "max_storage_hm3": 1500.0}
    with short.entry(0) as entry:
        entry["fpha_config"]["fitting_window"] = {"volume_min_hm3": 1400.0, "volume_max_hm3": 1400.0}
    result = hpcfit.dispatch(short)
    assert not [warning for warning in result.warnings if "storage in" in warning.cause and "plant 0" in warning.plant]
