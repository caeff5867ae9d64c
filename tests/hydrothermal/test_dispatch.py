"""Laws that any dispatch obeys, and what the user is told."""

import json

import highspy
import numpy as np
import pyarrow.parquet as pq
import pytest
from numpy.polynomial.polynomial import polyval
from support import HYDROS, MODELS, PLANES, launch, table_bytes

import hpcfit

CONSTRAINTS = "constraints/generic_constraints.json"


def rows_of(result, name):
    """The rows of a result table, by entity id, stage id and block id."""
    table = result.tables[name]
    id_column = table.column_names[0]
    return {(row[id_column], row["stage_id"], row["block_id"]): row for row in table.to_pylist()}


def slope_brackets(case, edit, step):
    """The cost's slopes on the two sides. Its convexity puts every marginal value between them."""
    costs = []
    for change in (-step, step, step):
        edit(change)
        costs.append(hpcfit.dispatch(case).summary["total_cost"])
    edit(-step)
    return np.diff(costs) / step


@pytest.mark.parametrize("plant_id", [0, 2, 3, 4, 6])
def test_water_values_match_finite_differences(short, plant_id):
    def add_storage(change_hm3):
        with short.json("initial_conditions.json") as document:
            document["storage"][plant_id]["value_hm3"] += change_hm3

    value = rows_of(hpcfit.dispatch(short), "hydros")[plant_id, 0, 0]["water_value_per_hm3"]
    assert value > 0
    assert slope_brackets(short, add_storage, 0.01) == pytest.approx([-value, -value], rel=1e-4)


@pytest.mark.parametrize(("bus_id", "stage_id", "block_id"), [(0, 0, 0), (1, 1, 1), (1, 3, 0)])
def test_prices_match_finite_differences(short, bus_id, stage_id, block_id):
    row = rows_of(hpcfit.dispatch(short), "buses")[bus_id, stage_id, block_id]

    def add_load(change_mw):
        with short.json("scenarios/load_factors.json") as document:
            entry = next(e for e in document["load_factors"] if (e["bus_id"], e["stage_id"]) == (bus_id, stage_id))
            example_factor = (1.3, 0.9)[block_id]
            stage_load_mw = row["load_mw"] / example_factor
            entry["block_factors"][block_id]["factor"] += change_mw / stage_load_mw

    assert slope_brackets(short, add_load, 0.01) / row["hours"] == pytest.approx(
        [row["marginal_price_per_mwh"]] * 2, rel=1e-4
    )


def test_water_and_power_balances_close(case):
    with case.hydro(0) as hydro:
        hydro["diversion"] = {"downstream_id": 5, "max_flow_m3s": 30.0}
    case.write_table(
        "constraints/hydro_bounds", [{"hydro_id": 0, "stage_id": 2, "min_diversion_m3s": 9, "water_withdrawal_m3s": 7}]
    )
    result, study = hpcfit.dispatch(case), hpcfit.load(case)
    rows = rows_of(result, "hydros")
    gain_hm3 = dict.fromkeys(((plant, stage) for plant, stage, _ in rows), 0.0)
    for (plant_id, stage_id, _), row in rows.items():
        hm3, released = 0.0036 * row["hours"], row["turbined_m3s"] + row["spillage_m3s"]
        local = row["inflow_m3s"] + row["invented_inflow_m3s"] - row["evaporation_m3s"] - row["withdrawal_m3s"]
        gain_hm3[plant_id, stage_id] += hm3 * (local - released - row["diversion_m3s"])
        gain_hm3[5, stage_id] += hm3 * row["diversion_m3s"]
        below = study.plants_by_id[plant_id].downstream_id
        if below is not None:
            gain_hm3[below, stage_id] += hm3 * released
    for (plant_id, stage_id), gain in gain_hm3.items():
        row = rows[plant_id, stage_id, 0]
        assert row["storage_final_hm3"] - row["storage_initial_hm3"] == pytest.approx(gain, abs=1e-6)
        if stage_id > 0:
            assert row["storage_initial_hm3"] == pytest.approx(rows[plant_id, stage_id - 1, 0]["storage_final_hm3"])
    for row in result.tables["buses"].to_pylist():
        supplied = row["hydro_mw"] + row["thermal_mw"] + row["import_mw"] + row["deficit_mw"] - row["excess_mw"]
        assert supplied == pytest.approx(row["load_mw"])


class ExamplePhysics:
    """The plants' heads and power, worked out from the case's files with none of hpcfit's code."""

    def __init__(self, case):
        self.hydros = {hydro["id"]: hydro for hydro in json.loads((case / HYDROS).read_bytes())["hydros"]}
        self.geometry = pq.read_table(case / "system/hydro_geometry.parquet").to_pylist()
        self.tailrace_segments = pq.read_table(case / "system/tailrace_curves.parquet").to_pylist()
        stages = json.loads((case / "stages.json").read_bytes())["stages"]
        self.season_ids = {stage["id"]: stage["season_id"] for stage in stages}
        self.models = {
            model["hydro_id"]: model for model in json.loads((case / MODELS).read_bytes())["production_models"]
        }

    def forebay_m(self, plant_id, storage_hm3):
        rows = [row for row in self.geometry if row["hydro_id"] == plant_id]
        return np.interp(storage_hm3, [row["volume_hm3"] for row in rows], [row["height_m"] for row in rows])

    def reference_storage_hm3(self, plant_id, stage_id):
        share = 0.65
        for season in self.models[plant_id].get("seasons", []):
            if season["season_id"] == self.season_ids[stage_id]:
                share = season["reference_volume"]["percentile"]
        reservoir = self.hydros[plant_id]["reservoir"]
        return (1 - share) * reservoir["min_storage_hm3"] + share * reservoir["max_storage_hm3"]

    def tailrace_m(self, plant_id, stage_id, outflow_m3s):
        """A family of curves, keyed by the reference level of the pool below, beats the plant's own curve."""
        hydro = self.hydros[plant_id]
        levels_m = {}
        for row in self.tailrace_segments:
            if row["hydro_id"] == plant_id and row["outflow_min_m3s"] <= outflow_m3s <= row["outflow_max_m3s"]:
                coefficients = [row[f"coefficient_{power}"] for power in range(5)]
                levels_m[row["downstream_reference_level_m"]] = polyval(outflow_m3s, coefficients)
        if levels_m:
            below = hydro["downstream_id"]
            below_m = self.forebay_m(below, self.reference_storage_hm3(below, stage_id))
            return np.interp(below_m, list(levels_m), list(levels_m.values()))
        if hydro["tailrace"]["type"] == "polynomial":
            return polyval(outflow_m3s, hydro["tailrace"]["coefficients"])
        points = hydro["tailrace"]["points"]
        return np.interp(outflow_m3s, [p["outflow_m3s"] for p in points], [p["height_m"] for p in points])

    def net_head_m(self, plant_id, stage_id, storage_hm3, outflow_m3s):
        gross_m = self.forebay_m(plant_id, storage_hm3) - self.tailrace_m(plant_id, stage_id, outflow_m3s)
        losses = self.hydros[plant_id]["hydraulic_losses"]
        if losses["type"] == "factor":
            return gross_m * (1 - losses["value"])
        return gross_m - losses["value_m"]

    def power_mw(self, plant_id, stage_id, storage_hm3, turbined_m3s, spill_m3s):
        hydro = self.hydros[plant_id]
        head_m = self.net_head_m(plant_id, stage_id, storage_hm3, turbined_m3s + spill_m3s)
        power_mw = 9.81e-3 * hydro["efficiency"]["value"] * turbined_m3s * head_m
        return min(power_mw, hydro["generation"]["max_generation_mw"])

    def linearized_head_ratio(self, plant_id, stage_id, storage_hm3):
        """The head over that at the reference storage and full flow, with the forebay taken as its tangent there."""
        reference_hm3 = self.reference_storage_hm3(plant_id, stage_id)
        full_flow_m3s = self.hydros[plant_id]["generation"]["max_turbined_m3s"]
        reference_head_m = self.net_head_m(plant_id, stage_id, reference_hm3, full_flow_m3s)
        rise_m_per_hm3 = self.forebay_m(plant_id, reference_hm3 + 0.5) - self.forebay_m(plant_id, reference_hm3 - 0.5)
        return 1 + rise_m_per_hm3 * (storage_hm3 - reference_hm3) / reference_head_m


def test_replay_uses_each_plants_own_model(short):
    with short.entry(2) as entry:
        entry.update(model="linearized_head", productivity_mw_per_m3s=1.8)
    spilling = [{"hydro_id": plant_id, "stage_id": 1, "min_spillage_m3s": 60.0} for plant_id in (0, 3)]
    short.write_table("constraints/hydro_bounds", spilling)
    physics = ExamplePhysics(short)
    result = hpcfit.dispatch(short)
    rows = rows_of(result, "hydros")
    for (plant_id, stage_id, _), row in rows.items():
        storage_hm3 = (row["storage_initial_hm3"] + row["storage_final_hm3"]) / 2
        if plant_id == 2:
            model = "linearized_head"
            expected_mw = 1.8 * row["turbined_m3s"] * physics.linearized_head_ratio(plant_id, stage_id, storage_hm3)
        elif plant_id == 4:  # It has a constant productivity, and no geometry.
            model = "as_dispatched"
            expected_mw = 0.63 * row["turbined_m3s"]
        else:
            model = "exact"
            expected_mw = physics.power_mw(plant_id, stage_id, storage_hm3, row["turbined_m3s"], row["spillage_m3s"])
        assert row["replay_model"] == model
        assert row["exact_generation_mw"] == pytest.approx(expected_mw, rel=1e-9)

    missed = sum(row["hours"] * abs(row["generation_mw"] - row["exact_generation_mw"]) for row in rows.values())
    delivered = sum(row["hours"] * row["exact_generation_mw"] for row in rows.values())
    assert result.summary["generation_error_pct"] == pytest.approx(100 * missed / delivered)


def test_a_plant_dispatched_outside_its_window_is_named(short):
    """The example fits plant 0 on the upper 70 % of its reservoir in stages 0 to 2, and here it starts below that."""
    (warning,) = [warning for warning in hpcfit.dispatch(short).warnings if '"Serra da Garça"' in warning.plant]
    assert "storage in stages 0 to 2" in warning.cause


def test_refit_keeps_its_best_round_apart_and_has_equal_bits(short, cli):
    cli(short)
    general = table_bytes(short / "output")
    finished = cli("dispatch", short, "--refit", 3)
    summary = json.loads((short / "output/dispatch/summary.json").read_text())
    errors = [entry["generation_error_pct"] for entry in summary["rounds"]]
    assert summary["generation_error_pct"] == min(errors) < errors[0] / 4 and "kept" in finished.out
    assert general.items() <= table_bytes(short / "output").items()
    again = hpcfit.dispatch(short, planes=short / "output/dispatch/fpha_hyperplanes.parquet")
    assert again.summary["total_cost"] <= summary["total_cost"] * (1 + 1e-12)  # it has no trust region
    assert launch("dispatch", short, "--refit", 3, "-o", short / "ranks", ranks=2).returncode == 0
    assert table_bytes(short / "ranks/dispatch") == table_bytes(short / "output/dispatch")


def test_a_violated_limit_is_listed_with_its_cost(short):
    short.write_table(
        "constraints/hydro_bounds",
        [{"hydro_id": 4, "stage_id": 0, "block_id": 0, "min_turbined_m3s": 75, "min_spillage_m3s": 0}],
    )
    with short.json("initial_conditions.json") as document:
        document["storage"][4]["value_hm3"] = 60
    (row,) = hpcfit.dispatch(short).tables["violations"].to_pylist()
    assert (row["limit"], row["id"], row["stage_id"], row["block_id"]) == ("minimum turbined flow missed", 4, 0, 0)
    assert (row["amount"], row["cost"]) == pytest.approx((15, 15 * 180 * 20000))


@pytest.mark.parametrize("name", ["model.lp", "model.mps"])
def test_the_saved_lp_has_readable_names_and_the_same_optimum(short, name):
    result = hpcfit.dispatch(short, write_lp=short / name)
    assert "turbined_flow(plant_3_Tres_Lontras,stage_2_block_1)" in (short / name).read_text()
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.readModel(str(short / name))
    solver.run()
    assert solver.getObjectiveValue() == pytest.approx(result.summary["total_cost"], rel=1e-9)


def test_an_infeasible_case_names_its_limits(short, cli):
    with short.json("config.json") as document:
        document["modeling"] = {"inflow_non_negativity": {"method": "none"}}
    short.write_table("constraints/hydro_bounds", [{"hydro_id": 2, "stage_id": 1, "min_storage_hm3": 700}])
    finished = cli("dispatch", short)
    assert finished.status == 2 and not (short / "output").exists()
    lines = [line.strip() for line in finished.err.partition("cannot all hold:\n")[2].splitlines()]
    assert lines[0] == 'final storage of plant 2 "Água Fria" in stage 1 >= 700'
    assert all("Água Fria" in line for line in lines)


def test_variance_is_dispatched_at_its_mean_and_said(short, cli):
    expected = hpcfit.dispatch(short).summary
    with short.rows("scenarios/inflow_seasonal_stats") as rows:
        rows[0]["std_m3s"] = 30
    assert hpcfit.dispatch(short).summary["total_cost"] == expected["total_cost"]
    assert "mean inflows" in cli("dispatch", short).out and "variance" not in str(expected)


def test_planes_that_miss_a_plant_are_refused(short, cli):
    with short.hydro(2) as hydro:
        hydro["generation"]["max_generation_mw"] = 0
    hpcfit.fit(short, output=short / "some")
    with short.hydro(2) as hydro:
        hydro["generation"]["max_generation_mw"] = 170
    assert 'Água Fria": no planes for stages 0 to 3' in cli("dispatch", short, "--planes", short / "some" / PLANES).err


@pytest.mark.parametrize(
    ("file", "keys", "value", "name"),
    [
        ("stages.json", ("policy_graph", "type"), "cyclic", "cyclic"),
        (
            "stages.json",
            ("policy_graph", "transitions"),
            [{"source_id": 3, "target_id": 0, "probability": 1}],
            "cyclic",
        ),
        ("config.json", ("policy",), {"boundary": {"path": "x"}}, "boundary cuts"),
        ("constraints/exchange_factors.json", ("exchange_factors",), [{"line_id": 0}], "exchange factors"),
    ],
)
def test_what_is_not_covered_is_refused_by_name_but_still_fits(case, cli, file, keys, value, name):
    if not (case / file).exists():
        (case / file).write_text("{}")
    with case.json(file) as holder:
        for key in keys[:-1]:
            holder = holder[key]
        holder[keys[-1]] = value
    finished = cli("dispatch", case)
    assert finished.status == 2 and name in finished.err and "not supported" in finished.err
    assert cli("check", case).status == cli(case).status == 0


@pytest.mark.parametrize(
    ("expression", "cause", "mark"),
    [
        ("hydro_storage(0) + * 2", 'unexpected "*"', "* 2"),
        ("2 * (hydro_storage(0)", "ends too soon", ""),
        ("hydro_storage(0) + hydro_turbine(1)", 'expected "hydro_turbined"', "hydro_turbine(1)"),
        ("@rho_graca * hydro_storage(0)", 'expected "rho_garca"', "@rho_graca * hydro_storage(0)"),
        ("hydro_storage(0) * hydro_storage(3)", "not linear", "hydro_storage(3)"),
        ("hydro_storage(88)", "no such plant", "88)"),
        ("hydro_turbined(0, 2)", "stage 11 has no such block", "2)"),
        ("__import__('os').system", 'unexpected "."', ".system"),
    ],
)
def test_a_mistake_in_an_expression_is_pointed_at(case, expression, cause, mark):
    with case.json(CONSTRAINTS) as document:
        document["constraints"][0]["expression"] = expression
    first, shown, caret = str(*hpcfit.check(case)).split("\n")
    assert cause in first and shown.strip() == expression and shown[caret.index("^") :] == mark


def test_named_expressions_may_not_cite_themselves(case):
    with case.json(CONSTRAINTS) as document:
        document["constraints"][0]["expression"] = "@a"
        document["expressions"] = [{"name": "a", "expression": "@b"}, {"name": "b", "expression": "2 * @a"}]
    assert "a -> b -> a" in str(*hpcfit.check(case))
