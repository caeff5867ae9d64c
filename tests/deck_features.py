"""Edits that give the short example what real decks have. Each takes a case for Cobre 0.18 or for Novomodelo 0.23."""

import json
from datetime import date
from itertools import pairwise

import pyarrow as pa
import pyarrow.parquet as pq
from support import constrain

SINCE = {"operational_start_date": "2000-01-01"}
STAGES = range(4)


def is_novomodelo(case):
    return (case / "boundary_conditions.json").exists()


def save(case, name, **document):
    (case / name).write_text(json.dumps(document))


def dated(start, end, **values):
    return {"start_date": start, "end_date": end, **values}


def draw_from(case, **sources):
    with case.json("config.json") as document:
        document["training"]["scenario_source"] = sources


def sources(case):
    wind = {"id": 0, "name": "Wind", **SINCE, "bus_id": 1, "max_generation_mw": 60.0, "allow_curtailment": False}
    sun = {"id": 1, "name": "Sun", **SINCE, "bus_id": 0, "max_generation_mw": 120.0, "curtailment_cost": 3.0}
    late = {"id": 2, "name": "Late", **SINCE, "bus_id": 1, "max_generation_mw": 40.0, "entry_stage_id": 2}
    save(case, "system/non_controllable_sources.json", non_controllable_sources=[wind, sun, late])
    means = [
        {"ncs_id": ncs, "stage_id": stage, "mean": 0.2 + 0.2 * stage, "std": 0.0} for ncs in (0, 1) for stage in STAGES
    ]
    case.write_table("scenarios/non_controllable_stats", means)
    by_block = [{"block_id": 0, "factor": 1.2}, {"block_id": 1, "factor": 0.3}]
    factors = [{"ncs_id": 1, "stage_id": stage, "block_factors": by_block} for stage in STAGES]
    save(case, "scenarios/non_controllable_factors.json", non_controllable_factors=factors)
    case.write_table("constraints/ncs_bounds", [{"ncs_id": 2, "stage_id": 3, "available_generation_mw": 25.0}])
    case.write_table("constraints/penalty_overrides_ncs", [{"ncs_id": 1, "stage_id": 3, "curtailment_cost": 8.0}])


def pumping(case):
    station = {"id": 0, "name": "Lift", **SINCE, "bus_id": 0, "source_hydro_id": 3, "destination_hydro_id": 2}
    station |= {"consumption_mw_per_m3s": 1.1, "flow": {"min_m3s": 3.0, "max_m3s": 30.0}}
    save(case, "system/pumping_stations.json", pumping_stations=[station])
    row = {"pumping_station_id": 0, "stage_id": 1, "block_id": 0, "min_m3s": 6.0, "max_m3s": 8.0}
    case.write_table("constraints/pumping_bounds", [row])


def pumping_in_a_constraint(case):
    pumping(case)
    constrain(case, "pumping_power(0) + 0.01 * hydro_turbined(2)", {"bound_upper": 9.0})


def contracts(case):
    bought = {"id": 0, "name": "Bought", **SINCE, "bus_id": 1, "type": "import", "price_per_mwh": 150.0}
    sold = {"id": 1, "name": "Sold", **SINCE, "bus_id": 0, "type": "export", "price_per_mwh": -400.0}
    bought["limits"] = {"min_mw": 10.0, "max_mw": 70.0}
    sold |= {"limits": {"min_mw": 0.0, "max_mw": 25.0}, "exit_stage_id": 3}
    save(case, "system/energy_contracts.json", contracts=[bought, sold])
    rows = [{"contract_id": 0, "stage_id": 1, "block_id": 0, "max_mw": 20.0}]
    rows += [{"contract_id": 1, "stage_id": 2, "price_per_mwh": -10.0}]
    case.write_table("constraints/contract_bounds", rows)


def anticipated(case, **lead):
    with case.json("system/thermals.json") as document:
        document["thermals"][2]["anticipated_config"] = lead or {"lead_stages": 2}
    past = [dated("2031-09-01", "2031-10-01", value_mw=30.0), dated("2031-10-01", "2031-11-01", value_mw=120.0)]
    if is_novomodelo(case):
        with case.json("boundary_conditions.json") as document:
            document["thermals"] = [{"thermal_id": 2, "commitments": past}]
    else:
        with case.json("initial_conditions.json") as document:
            document["past_anticipated_commitments"] = [{"thermal_id": 2, **each} for each in past]


def anticipated_in_a_constraint(case):
    anticipated(case)
    constrain(case, "anticipated_decision(2)", {"bound_lower": 70.0}, penalty=900.0)
    with case.rows("constraints/generic_constraint_bounds") as rows:
        del rows[2:]


def post_study(case):
    anticipated(case)
    bounds = [
        {"cost_per_mwh": 280.0, "min_mw": 15.0, "max_mw": 100.0},
        {"cost_per_mwh": 240.0, "min_mw": 35.0, "max_mw": 90.0},
    ]
    if is_novomodelo(case):
        with case.json("stages.json") as document:
            later = [dated("2032-01-01", "2032-02-01", id=4), dated("2032-02-01", "2032-03-01", id=5)]
            document["post_study_thermal_stages"] = later
        with case.json("boundary_conditions.json") as document:
            document["thermals"][0]["post_study_bounds"] = [
                {"stage_id": 4 + n, **each} for n, each in enumerate(bounds)
            ]
        return
    later = [
        {"start_date": "2032-01-01", "duration_hours": 744.0},
        {"start_date": "2032-02-01", "duration_hours": 696.0},
    ]
    rows = [{"thermal_id": 2, "post_study_stage_index": n, **each} for n, each in enumerate(bounds)]
    save(case, "post_study_stages.json", stages=later, thermal_bounds=rows)


def two_groups(case, second_bus_id=0):
    with case.hydro(3) as hydro:
        first = hydro["unit_groups"][0] | {"max_turbined_m3s": 520.0, "max_generation_mw": 300.0}
        second = first | {"id": 1, "bus_id": second_bus_id, "max_turbined_m3s": 300.0, "max_generation_mw": 170.0}
        hydro["unit_groups"] = [first, second]


def group_bounds(case, second_bus_id=0):
    two_groups(case, second_bus_id)
    rows = [
        {"hydro_unit_group_id": 0, "stage_id": 0, "max_turbined_m3s": 90.0},
        {"hydro_unit_group_id": 1, "stage_id": 1, "block_id": 0, "max_generation_mw": 20.0},
        {"hydro_unit_group_id": 1, "stage_id": 2, "min_turbined_m3s": 280.0},
        {"hydro_unit_group_id": 0, "stage_id": 3, "min_generation_mw": 290.0},
    ]
    case.write_table("constraints/hydro_unit_group_bounds", [{"hydro_id": 3} | row for row in rows])


def two_buses(case):
    group_bounds(case, second_bus_id=1)
    case.write_table("constraints/hydro_bounds", [{"hydro_id": 3, "stage_id": 1, "max_turbined_m3s": 350.0}])


def a_cell_in_a_constraint(case):
    two_groups(case, second_bus_id=1)
    constrain(case, "hydro_generation(3, bus=1) + 0.1 * hydro_turbined(3, bus=0)", {"bound_upper": 80.0})


def travel_time(case):
    """One lag is a part of a stage, and the other is longer than one."""
    past = {0: dated("2031-08-01", "2031-09-01", value_m3s=150.0), 5: dated("2031-07-01", "2031-09-01", value_m3s=60.0)}
    for hydro_id, hours in ((0, 100.0), (5, 900.0)):
        with case.hydro(hydro_id) as hydro:
            hydro["travel_time_hours"] = hours
    if not is_novomodelo(case):
        with case.json("initial_conditions.json") as document:
            document["past_defluences"] = [{"hydro_id": hydro_id, **each} for hydro_id, each in past.items()]
        return
    with case.json("boundary_conditions.json") as document:
        for hydro_id, each in past.items():
            document["hydros"][hydro_id]["past_defluences"] = [each]
    with case.json("stages.json") as document:
        later = [dated("2032-01-01", "2032-02-01", id=4), dated("2032-02-01", "2032-03-01", id=5)]
        document["post_study_water_stages"] = later


def travelling_inflow_in_a_constraint(case):
    travel_time(case)
    constrain(case, "hydro_inflow(6)", {"bound_lower": 900.0})


def chronological(case, stage_ids=(0, 1, 2)):
    with case.json("stages.json") as document:
        for stage_id in stage_ids:
            document["stages"][stage_id]["block_mode"] = "chronological"


def chronological_travel(case):
    chronological(case)
    travel_time(case)


def travel_into_chronological_stages(case):
    chronological(case, stage_ids=(1, 3))
    travel_time(case)


def chronological_travel_in_a_constraint(case):
    chronological_travel(case)
    constrain(case, "hydro_inflow(6)", {"bound_lower": 900.0})


def chronological_evaporation_in_a_constraint(case):
    chronological(case, stage_ids=STAGES)
    constrain(case, "hydro_evaporation(0, 1)", {"bound_upper": 1.0}, penalty=2000.0)


def chronological_pumping(case):
    chronological(case)
    pumping(case)


def chronological_storage_in_a_constraint(case):
    chronological(case)
    constrain(
        case, "hydro_storage_final(0, 0) + 0.5 * hydro_storage_initial(3, 1)", {"bound_lower": 3100.0}, penalty=40.0
    )
    with case.rows("constraints/generic_constraint_bounds") as rows:
        del rows[3:]


def chronological_stage_storage_in_a_constraint(case):
    chronological(case)
    constrain(case, "hydro_storage_final(0) - 0.1 * hydro_storage_initial(3)", {"bound_lower": 1400.0}, penalty=40.0)


def risk_measure(case):
    with case.json("stages.json") as document:
        for stage in document["stages"]:
            stage["risk_measure"] = {"cvar": {"alpha": 0.15, "lambda": 0.4}}


def without_noise(case):
    columns = {"stage_id": pa.int32(), "opening_index": pa.uint32(), "entity_index": pa.uint32(), "value": pa.float64()}
    rows = [
        {"stage_id": stage, "opening_index": 0, "entity_index": plant, "value": 0.0}
        for stage in STAGES
        for plant in range(8)
    ]
    pq.write_table(
        pa.Table.from_pylist(rows, pa.schema(columns)), case / "scenarios/noise_openings.parquet", compression="zstd"
    )
    draw_from(case, openings={"source": "file"})


def inflows_from_history(case):
    (case / "scenarios/inflow_seasonal_stats.parquet").unlink()
    without_noise(case)


def autoregression(case):
    """The last months before the study were dry, and only one of them has statistics."""
    (case / "scenarios/inflow_history.parquet").unlink()
    without_noise(case)
    with case.rows("scenarios/inflow_seasonal_stats") as rows:
        rows += [row | {"stage_id": -1, "mean_m3s": 1.1 * row["mean_m3s"]} for row in rows if row["stage_id"] == 0]
        for row in rows:
            row["std_m3s"] = (0.2 + 0.03 * row["stage_id"]) * row["mean_m3s"]
    with case.json("stages.json") as document:
        document["pre_study_stages"] = [dated("2031-08-01", "2031-09-01", id=-1, season_id=7)]
    columns = {"hydro_id": pa.int32(), "stage_id": pa.int32(), "lag": pa.int32(), "coefficient": pa.float64()}
    rows = [
        {"hydro_id": plant, "stage_id": stage, "lag": lag, "coefficient": coefficient}
        for plant in range(8)
        for stage in STAGES
        for lag, coefficient in ((1, 0.5), (2, 0.2))
    ]
    table = pa.Table.from_pylist(rows, pa.schema(columns))
    pq.write_table(table, case / "scenarios/inflow_ar_coefficients.parquet", compression="zstd")
    recent = [dated("2031-07-01", "2031-08-01", value_m3s=9.0), dated("2031-08-01", "2031-09-01", value_m3s=12.0)]
    if is_novomodelo(case):
        with case.json("boundary_conditions.json") as document:
            for hydro in document["hydros"]:
                hydro["recent_inflows"] = recent
    else:
        with case.json("initial_conditions.json") as document:
            document["recent_observations"] = [{"hydro_id": plant, **each} for plant in range(8) for each in recent]


def annual_autoregression(case):
    autoregression(case)
    annual = {"annual_coefficient": 0.2, "annual_mean_m3s": 100.0, "annual_std_m3s": 9.0}
    rows = [{"hydro_id": plant, "stage_id": stage, **annual} for plant in range(8) for stage in STAGES]
    case.write_table("scenarios/inflow_annual_component", rows)
    with case.json("boundary_conditions.json" if is_novomodelo(case) else "initial_conditions.json") as document:
        months = [date(2030 + (8 + n) // 12, (8 + n) % 12 + 1, 1).isoformat() for n in range(11)]
        earlier = [dated(start, end, value_m3s=50.0) for start, end in pairwise(months)]
        for plant in range(8):
            if is_novomodelo(case):
                document["hydros"][plant]["recent_inflows"][:0] = earlier
            else:
                document["recent_observations"] += [{"hydro_id": plant, **each} for each in earlier]


def external_inflows(case, shares=(0.8,)):
    """Each scenario has a share of the mean inflows."""
    means = pq.read_table(case / "scenarios/inflow_seasonal_stats.parquet").to_pylist()
    rows = [
        {
            "stage_id": row["stage_id"],
            "scenario_id": n,
            "hydro_id": row["hydro_id"],
            "value_m3s": share * row["mean_m3s"],
        }
        for n, share in enumerate(shares)
        for row in means
    ]
    case.write_table("scenarios/external_inflow_scenarios", rows)
    (case / "scenarios/inflow_history.parquet").unlink()
    draw_from(case, seed=1, inflow={"scheme": "external"})


def nodes(case):
    external_inflows(case, shares=(0.7, 1.0, 1.4))
    with case.json("stages.json") as document:
        document["policy_graph"]["nodes"] = [
            {"id": 10 + stage, "stage_id": stage, "scenario_id": each} for stage, each in enumerate((1, 0, 2, 0))
        ]
        document["policy_graph"]["transitions"] = [
            {"source_id": node, "target_id": node + 1, "probability": 1.0} for node in (10, 11, 12)
        ]
        for stage in document["stages"]:
            del stage["num_openings"]
    with case.json("config.json") as document:
        document["training"]["selection"] = {"method": "enumerated"}


def a_line_by_its_buses(case):
    constrain(case, "line_exchange(source_bus=1, target_bus=0)", {"bound_lower": -40.0})


# Novomodelo alone has the rest.


def flow_of_a_line(case):
    constrain(case, "line_flow(source_bus=0, target_bus=1)", {"bound_upper": 40.0})


def deficit_depths(case):
    with case.json("system/thermals.json") as document:
        del document["thermals"][2:]
    with case.json("system/buses.json") as document:
        segments = [{"depth_mw": 10.0, "cost": 900.0}, {"depth_mw": None, "cost": 3000.0}]
        document["buses"][1]["deficit_segments"] = segments
    columns = dict.fromkeys(("bus_id", "stage_id", "block_id", "segment_index"), pa.int32()) | {
        "depth_mw": pa.float64()
    }
    rows = [
        {"bus_id": 1, "stage_id": stage, "block_id": block, "segment_index": segment, "depth_mw": depth_mw}
        for stage, block, first_mw in ((0, None, 60.0), (0, 0, 2.0), (1, None, 35.0))
        for segment, depth_mw in enumerate((first_mw, None))
    ]
    table = pa.Table.from_pylist(rows, pa.schema(columns))
    pq.write_table(table, case / "constraints/penalty_overrides_bus_deficit.parquet", compression="zstd")


def amend_constraint(case, **changes):
    with case.json("constraints/generic_constraints.json") as document:
        constraint = document["constraints"][0]
        constraint["slack"]["penalty_basis"] = changes.pop("penalty_basis", "per_hour")
        constraint.update(changes)


def storage_priced_per_unit(case):
    constrain(case, "hydro_storage_final(0)", {"bound_lower": 2500.0}, penalty=50000.0)
    amend_constraint(case, penalty_basis="per_unit")


def power_priced_per_unit(case):
    constrain(case, "thermal_generation(1)", {"bound_upper": 100.0}, penalty=20000.0)
    amend_constraint(case, penalty_basis="per_unit")


def active_at_the_peak(case):
    constrain(case, "thermal_generation(1)", {"bound_upper": 100.0})
    amend_constraint(case, active_when="bus_load_value(1) > 1100 and bus_load_value(0) > 0 or bus_load_value(0) < 1")


def data_terms(case):
    with case.hydro(2) as hydro:
        hydro["entry_stage_id"] = 1
    limit = "0.4 * hydro_availability(2) + if(bus_load_value(1) > 1100, 90, 0.05 * bus_load_value(0))"
    constrain(case, f"thermal_generation(1) <= {limit}", {"bound_upper": 0.0})


def volume_terms(case):
    pumping(case)
    with case.hydro(0) as hydro:
        hydro["diversion"] = {"downstream_id": 5, "max_flow_m3s": 30.0}
    total = "0.1 * hydro_outflow_volume(4) + hydro_diversion_volume(0) + 0.5 * pumping_volume(0)"
    constrain(case, total, {"bound_lower": 140.0}, penalty=200000.0)
    amend_constraint(case, penalty_basis="per_unit")
