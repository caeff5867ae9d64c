"""Optimal costs of cases for Novomodelo 0.23, where its LP differs from Cobre's."""

import pytest
from support import constrain, needs_novomodelo, run_novomodelo

import hpcfit

BOUNDS = "constraints/hydro_bounds"


def dry_spell(case, method=None, hydro_id=3):
    """A local inflow below zero, and water that is cheap to invent."""
    with case.rows("scenarios/inflow_seasonal_stats") as rows:
        for row in rows:
            if row["hydro_id"] == hydro_id and row["stage_id"] in (1, 2):
                row["mean_m3s"] = -20.0
    with case.json("penalties.json") as document:
        document["hydro"]["inflow_nonnegativity_cost"] = 60.0
    if method:
        with case.json("config.json") as document:
            document["modeling"] = {"inflow_non_negativity": {"method": method}}


def invented_inflow_is_capped_by_default(case):
    dry_spell(case)


def truncation_is_free(case):
    dry_spell(case, "truncation")


def penalty_has_no_cap(case):
    dry_spell(case, "penalty")


def truncation_at_an_absent_plant(case):
    dry_spell(case, "truncation", hydro_id=1)
    with case.hydro(1) as hydro:
        hydro["entry_stage_id"] = 2


def priced_truncation_at_an_absent_plant(case):
    dry_spell(case, hydro_id=1)
    with case.hydro(1) as hydro:
        hydro["entry_stage_id"] = 2


def truncation_below_an_absent_plant(case):
    dry_spell(case, "truncation")
    with case.hydro(1) as hydro:
        hydro["entry_stage_id"] = 2


def truncated_inflow_in_a_constraint(case):
    dry_spell(case, "truncation")
    constrain(case, "hydro_inflow(3)", {"bound_lower": 700.0})


def invented_inflow_in_a_constraint(case):
    dry_spell(case, "penalty")
    with case.json("penalties.json") as document:
        document["hydro"]["inflow_nonnegativity_cost"] = 9000.0
    with case.hydro(3) as hydro:
        hydro["penalties"] = {"inflow_nonnegativity_cost": 60.0}
    constrain(case, "hydro_inflow(3)", {"bound_lower": 700.0})


def capped_inflow_in_a_constraint(case):
    dry_spell(case)
    constrain(case, "hydro_inflow(3)", {"bound_lower": 700.0})


def truncation_passed_on_in_a_constraint(case):
    truncation_at_an_absent_plant(case)
    constrain(case, "hydro_inflow(3) + hydro_inflow(1)", {"bound_lower": 1400.0})


def penalty_at_an_absent_plant(case):
    dry_spell(case, "penalty", hydro_id=1)
    with case.json("penalties.json") as document:
        document["hydro"]["inflow_nonnegativity_cost"] = 5000.0
    with case.hydro(1) as hydro:
        hydro.update(entry_stage_id=2, penalties={"inflow_nonnegativity_cost": 20.0})


def soft_planes(case):
    with case.hydro(6) as hydro:
        hydro["penalties"] = {"fpha_violation_cost": 150.0}
    rows = [{"hydro_id": 0, "stage_id": 1, "fpha_violation_cost": 20.0}]
    case.write_table("constraints/penalty_overrides_hydro", rows)


def absent_plants_owe_nothing(case):
    with case.hydro(0) as hydro:
        hydro["entry_stage_id"] = 2
        hydro["unit_groups"][0]["min_generation_mw"] = 30.0


def filling_past_the_horizon(case):
    with case.hydro(2) as hydro:
        hydro.update(entry_stage_id=9, filling={"start_stage_id": 0, "filling_min_rate_m3s": 35.0})
        hydro["outflow"]["min_outflow_m3s"] = 25.0
        hydro["unit_groups"][0]["min_turbined_m3s"] = 10.0
    with case.json("boundary_conditions.json") as document:
        document["hydros"][2]["storage_hm3"] = 5.0


def the_larger_minimum_binds(case):
    with case.hydro(5) as hydro:
        hydro["unit_groups"][0]["min_turbined_m3s"] = 200.0
    with case.hydro(2) as hydro:
        hydro["generation"]["min_generation_mw"] = 90.0
        hydro["unit_groups"][0]["min_generation_mw"] = 120.0
    rows = [
        {"hydro_id": 5, "stage_id": 0, "min_turbined_m3s": 20.0},
        {"hydro_id": 5, "stage_id": 1, "min_turbined_m3s": 250.0},
        {"hydro_id": 2, "stage_id": 3, "min_generation_mw": 10.0},
    ]
    case.write_table(BOUNDS, rows)


def stopped_turbines(case):
    for hydro_id in (4, 6):
        with case.hydro(hydro_id) as hydro:
            hydro["unit_groups"][0]["min_turbined_m3s"] = 20.0
    with case.json("penalties.json") as document:
        document["hydro"]["spillage_cost"] = 5.0
    rows = [
        {"hydro_id": 6, "stage_id": 0, "max_generation_mw": 0.0},
        {"hydro_id": 6, "stage_id": 2, "max_turbined_m3s": 0.0},
        {"hydro_id": 4, "stage_id": 1, "max_generation_mw": 0.0},
    ]
    case.write_table(BOUNDS, rows)


def stopped_turbines_with_cheap_planes(case):
    soft_planes(case)
    case.write_table(BOUNDS, [{"hydro_id": 6, "stage_id": 2, "max_turbined_m3s": 0.0}])


def a_stopped_group(case):
    with case.hydro(6) as hydro:
        running = hydro["unit_groups"][0] | {"max_turbined_m3s": 150.0}
        hydro["unit_groups"] = [running, running | {"id": 1, "max_generation_mw": 0.0, "min_turbined_m3s": 100.0}]
        running["min_turbined_m3s"] = 120.0


def cheap_evaporation(case):
    with case.json("penalties.json") as document:
        document["hydro"]["evaporation_violation_cost"] = 1.0


def dear_rain(case):
    cheap_evaporation(case)
    with case.hydro(0) as hydro:
        hydro["evaporation"]["coefficients_mm"] = [-300.0] * 12
    constrain(case, "hydro_evaporation(0)", {"bound_lower": 5.0}, penalty=9000.0)


def steep_area(case, least_km2, most_km2):
    """The area's tangent at the middle of the reservoir falls to zero as storage does, or before."""
    cheap_evaporation(case)
    with case.rows("system/hydro_geometry") as rows:
        for row in rows:
            if row["hydro_id"] == 0:
                share = (row["volume_hm3"] - 900) / 3300
                row["area_km2"] = least_km2 + (most_km2 - least_km2) * share**2


def evaporation_crosses_zero_below_the_reservoir(case):
    steep_area(case, 110.0, 400.0)


def evaporation_crosses_zero_in_the_reservoir(case):
    steep_area(case, 1.0, 400.0)


def evaporation_of_a_filling_plant(case):
    evaporation_crosses_zero_below_the_reservoir(case)
    with case.hydro(0) as hydro:
        hydro.update(entry_stage_id=2, filling={"start_stage_id": 0, "filling_min_rate_m3s": 20.0})
    with case.json("boundary_conditions.json") as document:
        document["hydros"][0]["storage_hm3"] = 800.0


def unwanted_water(case):
    with case.json("penalties.json") as document:
        document["hydro"]["water_withdrawal_violation_cost"] = 1.0
    with case.hydro(7) as hydro:
        hydro["outflow"]["max_outflow_m3s"] = 100.0
    rows = [
        {"hydro_id": 7, "stage_id": 1, "water_withdrawal_m3s": -10.0},
        {"hydro_id": 7, "stage_id": 2, "water_withdrawal_m3s": 10.0},
    ]
    case.write_table(BOUNDS, rows)


def cheap_withdrawals(case):
    with case.json("penalties.json") as document:
        document["hydro"]["water_withdrawal_violation_cost"] = 1.0
    rows = [
        {"hydro_id": 0, "stage_id": 1, "water_withdrawal_m3s": -10.0},
        {"hydro_id": 5, "stage_id": 1, "water_withdrawal_m3s": 10.0},
    ]
    case.write_table(BOUNDS, rows)


def withdrawal_of_an_absent_plant(case):
    with case.json("penalties.json") as document:
        document["hydro"]["water_withdrawal_violation_cost"] = 1.0
    with case.hydro(1) as hydro:
        hydro["entry_stage_id"] = 2
    rows = [
        {"hydro_id": 1, "stage_id": 0, "water_withdrawal_m3s": 30.0},
        {"hydro_id": 1, "stage_id": 1, "water_withdrawal_m3s": 30.0},
        {"hydro_id": 3, "stage_id": 1, "water_withdrawal_m3s": -10.0},
    ]
    case.write_table(BOUNDS, rows)


# The lower bound that Novomodelo 0.23.2 converges to; the second test derives it again.
COSTS = {
    invented_inflow_is_capped_by_default: 121073972.9766,
    truncation_is_free: 119333832.8588,
    penalty_has_no_cap: 28674239.8462,
    truncation_at_an_absent_plant: 137139599.0518,
    priced_truncation_at_an_absent_plant: 138879739.1696,
    truncation_below_an_absent_plant: 163346364.1681,
    truncated_inflow_in_a_constraint: 407986424.0849,
    invented_inflow_in_a_constraint: 353797948.6662,
    capped_inflow_in_a_constraint: 409726564.2027,
    truncation_passed_on_in_a_constraint: 783589446.2364,
    penalty_at_an_absent_plant: 24429660.1713,
    soft_planes: 55172363.7970,
    absent_plants_owe_nothing: 200992794.4494,
    filling_past_the_horizon: 152974556.6122,
    the_larger_minimum_binds: 5963654095.1293,
    stopped_turbines: 200074113.6340,
    stopped_turbines_with_cheap_planes: 82254920.2421,
    a_stopped_group: 257470693.8771,
    cheap_evaporation: 82783889.1192,
    dear_rain: 213327451.9384,
    evaporation_crosses_zero_below_the_reservoir: 82793627.8052,
    evaporation_crosses_zero_in_the_reservoir: 80820747.7071,
    evaporation_of_a_filling_plant: 168970059.3020,
    unwanted_water: 6364488935.0454,
    cheap_withdrawals: 82375621.2855,
    withdrawal_of_an_absent_plant: 127915076.7871,
}


@pytest.mark.parametrize("edit", COSTS)
def test_features_cost_what_they_do_in_novomodelo(short, edit):
    edit(short.to_novomodelo())
    assert hpcfit.dispatch(short).summary["total_cost"] == pytest.approx(COSTS[edit], rel=1e-6)


@needs_novomodelo
@pytest.mark.parametrize("edit", COSTS)
def test_those_costs_are_novomodelos(short, tmp_path, edit):
    edit(short.to_novomodelo())
    assert run_novomodelo(short, tmp_path / "solver")["lower_bound"] == pytest.approx(COSTS[edit], rel=1e-8)
