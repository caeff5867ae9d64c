"""Sources of operating points: what is read from each kind, how it is weighted, and what is refused."""

import json
import shutil
import sys
import unicodedata
from datetime import date

import deck_features as features
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from operation import as_simulation, measured_rows, save_table
from support import SHARED, needs_cobre, needs_novomodelo, needs_shared, run_cobre, run_novomodelo, run_process

import hpcfit


def figures(result):
    return result.at_points.drop_columns("planes").to_pylist()


def at_points(study, around, folder, **options):
    return figures(hpcfit.report(study, output=folder / "report", around=around, **options))


def by_hand(rows, weights):
    """The error and the bias of a dispatch's rows in percent, from the exact generation of its own replay."""
    errors_mw = np.array([row["generation_mw"] - row["exact_generation_mw"] for row in rows])
    exact = np.dot(weights, [row["exact_generation_mw"] for row in rows])
    return 100 * np.dot(weights, np.abs(errors_mw)) / exact, 100 * np.dot(weights, errors_mw) / exact


def three_scenarios(case, output=None):
    features.external_inflows(case, shares=(0.8, 1.0, 1.3))
    return hpcfit.dispatch(case, scenarios="external", output=output).tables["hydros"].to_pylist()


def block_shares(rows):
    return np.array([(0.25, 0.75)[row["block_id"]] for row in rows])


def test_a_dispatch_is_judged_as_its_replay_judges_it(short, tmp_path):
    """With a shared tailrace, and with chronological blocks."""
    features.chronological(short.to_novomodelo())
    with short.hydro(1) as hydro:
        hydro["tailrace_flow"] = {
            "own_outflow_factor": 0.5,
            "outflow_influences": [{"hydro_id": 2, "factor": 0.8}],
            "incremental_inflow_influences": [{"hydro_id": 3, "factor": 0.25}],
        }
    result = hpcfit.dispatch(short, output=tmp_path)
    rows = result.tables["hydros"].to_pylist()
    own, planes = at_points(short, tmp_path, tmp_path, planes=result.planes)
    assert (own["error_pct"], own["bias_pct"]) == pytest.approx(by_hand(rows, block_shares(rows)), abs=1e-7)
    missed_mwh = sum(row["hours"] * abs(row["generation_mw"] - row["exact_generation_mw"]) for row in rows)
    assert own["error_mw"] == pytest.approx(missed_mwh / (24 * (30 + 31 + 30 + 31)))
    assert planes["error_mw"] == pytest.approx(own["error_mw"])  # the LP generated all that its planes allowed


def test_scenarios_are_weighted_by_their_probabilities(short, tmp_path):
    rows = three_scenarios(short, tmp_path / "dispatched")
    own, _ = at_points(short, tmp_path / "dispatched", tmp_path, method="hull")
    assert (own["error_pct"], own["bias_pct"]) == pytest.approx(by_hand(rows, block_shares(rows)), abs=1e-7)

    simulated = as_simulation(rows, tmp_path / "simulated", probabilities=[0.7, 0.2, 0.1])
    weights = block_shares(rows) * [(0.7, 0.2, 0.1)[row["scenario_id"]] for row in rows]
    own, _ = at_points(short, simulated, tmp_path, method="hull")
    assert (own["error_pct"], own["bias_pct"]) == pytest.approx(by_hand(rows, weights), abs=1e-7)


@pytest.mark.parametrize(
    "solver", [pytest.param("cobre", marks=needs_cobre), pytest.param("novomodelo", marks=needs_novomodelo)]
)
def test_a_solvers_own_simulation_is_read(short, tmp_path, solver):
    """Nothing is random, so its error is near that of the dispatch. One plant enters service late."""
    with short.hydro(1) as hydro:
        hydro["entry_stage_id"] = 2
    with short.json("config.json") as document:
        document["simulation"] = {"enabled": True, "selection": {"method": "sampled", "num_scenarios": 2}}
    if solver == "cobre":
        run_cobre(short, tmp_path / "run")
    else:
        run_novomodelo(short.to_novomodelo(), tmp_path / "run")
    own, fitted = at_points(short, tmp_path / "run", tmp_path)
    assert own["error_pct"] == pytest.approx(hpcfit.dispatch(short).summary["generation_error_pct"], rel=0.1)
    assert fitted["error_pct"] < own["error_pct"] / 2


@needs_shared
def test_the_report_agrees_with_the_outside_score(tmp_path):
    case = SHARED / "cases/brazil"
    rows = hpcfit.dispatch(case, method="optimal", max_planes=2).tables["hydros"].to_pylist()
    simulated = as_simulation([row | {"scenario_id": 0} for row in rows], tmp_path / "run")
    score = json.loads(run_process(sys.executable, SHARED / "score_simulation.py", case, simulated).stdout)
    own, _ = at_points(case, simulated, tmp_path, method="hull")
    assert (round(own["error_pct"], 4), round(own["bias_pct"], 4)) == (score["error_pct"], score["bias_pct"])


def cut_a_file(run):
    path = run / "simulation/hydros/scenario_id=0001/data.parquet"
    path.write_bytes(path.read_bytes()[:-30])


def edit_rows(edit):
    def damage(run):
        path = run / "simulation/hydros/scenario_id=0002/data.parquet"
        pq.write_table(pa.Table.from_pylist(edit(pq.read_table(path, partitioning=None).to_pylist())), path)

    return damage


def rename_the_plants(run):
    (run / "training/dictionaries").mkdir()
    lines = ["entity_type_code,entity_id,name", *(f"0,{plant},Other {plant}" for plant in range(8))]
    (run / "training/dictionaries/entities.csv").write_text("\n".join(lines))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda run: shutil.rmtree(run / "simulation"), "holds no simulation"),
        (shutil.rmtree, "no such file or folder"),
        (lambda run: shutil.rmtree(run / "simulation/hydros/scenario_id=0002"), "cut short: it has 2 of 3 scenarios"),
        (lambda run: (run / "simulation/hydros/scenario_id=0002/data.parquet").unlink(), "0002.*is missing"),
        (lambda run: (run / "simulation/_SUCCESS").unlink(), "may be cut short"),
        (cut_a_file, "0001.*cut short or damaged"),
        (rename_the_plants, "the run has other plants"),
        (edit_rows(lambda rows: [row for row in rows if row["stage_id"] < 3]), "blocks of stage 3"),
        (edit_rows(lambda rows: rows + rows[:1]), "blocks of stage 0 once"),
        (edit_rows(lambda rows: [row | {"hydro_id": row["hydro_id"] + 1} for row in rows]), "no such plant"),
        (edit_rows(lambda rows: [row | {"stage_id": 9} for row in rows]), "no such stage"),
        (edit_rows(lambda rows: [row | {"block_id": 2} for row in rows]), "no such block"),
        (edit_rows(lambda rows: [row | {"storage_final_hm3": 1e6} for row in rows]), "cannot hold this"),
        (edit_rows(lambda rows: [rows[0] | {"turbined_m3s": None}, *rows[1:]]), "turbined_m3s of plant 0 in stage 0"),
        (edit_rows(lambda rows: [{"hydro_id": 0}]), "a required column is missing"),
    ],
)
def test_a_faulty_simulation_is_refused_and_nothing_is_written(short, tmp_path, damage, message):
    run = as_simulation(three_scenarios(short), tmp_path / "run")
    damage(run)
    with pytest.raises(hpcfit.InputError, match=message):
        hpcfit.fit(short, around=run, output=tmp_path / "fit")
    assert not list(tmp_path.glob("fit/**/*.parquet"))


def test_a_folder_with_a_simulation_and_a_dispatch_must_say_which(short, tmp_path):
    rows = hpcfit.dispatch(short, scenarios="history", output=tmp_path / "both").tables["hydros"].to_pylist()
    as_simulation(rows, tmp_path / "both")
    with pytest.raises(hpcfit.InputError, match="both a simulation and a dispatch"):
        hpcfit.fit(short, around=tmp_path / "both")
    dispatched, simulated = (
        at_points(short, tmp_path / "both" / name, tmp_path) for name in ("dispatch", "simulation")
    )
    assert dispatched == simulated


def test_the_dispatch_of_another_study_is_refused(short, example, river, tmp_path):
    hpcfit.dispatch(example, output=tmp_path / "year")
    with pytest.raises(hpcfit.InputError, match="no such stage"):
        hpcfit.fit(short, around=tmp_path / "year")
    with pytest.raises(hpcfit.InputError, match="other plants"):
        hpcfit.fit(river.path, around=tmp_path / "year")


def test_a_rivers_replay_is_a_source(river, example, tmp_path):
    hpcfit.dispatch(river, refit=0, output=tmp_path)
    rows = {row["method"]: row for row in hpcfit.compare(river, around=tmp_path).table.to_pylist()}
    assert rows["around"]["points_error_pct"] < rows["optimal"]["points_error_pct"] / 2
    with pytest.raises(hpcfit.InputError, match="a run of this model"):
        hpcfit.fit(example, around=tmp_path)


def test_a_table_is_weighted_by_its_hours(short, tmp_path):
    hydros = hpcfit.dispatch(short, output=tmp_path).tables["hydros"].to_pylist()
    table = save_table(measured_rows(hydros), tmp_path / "measured.csv")
    for of_table, of_dispatch in zip(
        at_points(short, table, tmp_path), at_points(short, tmp_path, tmp_path), strict=True
    ):
        assert of_table == pytest.approx(of_dispatch, rel=1e-6)


def test_names_dates_and_units_give_what_ids_and_stages_do(short, tmp_path):
    """The measurements are of a year before the study, so each goes to the stage with its time of year."""
    hydros = hpcfit.dispatch(short).tables["hydros"].to_pylist()
    plain = measured_rows(hydros)
    typed = [
        {
            "Plant": unicodedata.normalize("NFD", hydro["name"].upper().replace(" ", "\N{NO-BREAK SPACE}")),
            "Date": date(2019, 9 + row["stage_id"], 20),
            "Storage (acre-ft)": row["storage_hm3"] / 0.00123348183754752,
            "Turbined flow (cfs)": row["turbined_m3s"] / 0.028316846592,
            "Spill": row["spill_m3s"],
            "Hours": row["hours"],
            "Operator's remark": "none",
        }
        for hydro, row in zip(hydros, plain, strict=True)
    ]
    typed += [typed[0] | {"Date": date(2019, 3, 1)}, typed[0] | {"Spill": None}]
    result = hpcfit.report(short, output=tmp_path, around=save_table(typed, tmp_path / "typed.csv"), method="hull")
    _, expected = at_points(short, save_table(plain, tmp_path / "plain.csv"), tmp_path, method="hull")
    assert figures(result) == [pytest.approx(expected, rel=1e-4)]
    causes = [warning.cause for warning in result.warnings]
    assert "1 row(s) with an empty cell are left out" in causes
    assert "1 row(s) are of a time of year that the study lacks" in causes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hydro_id,stage_id,storage,turbined\n0,0,2000,100", "spill"),
        ("stage_id,storage,turbined,spill\n0,2000,100,0", "hydro_id or plant"),
        ("hydro_id,storage,turbined,spill\n0,2000,100,0", "stage_id or date"),
        ("plant,stage,storage,turbined,spill\nNowhere,0,2000,100,0", "row 2, plant.*no plant of the study has this"),
        ("plant,stage,storage,turbined,spill\n0,7,2000,100,0", "row 2, stage.*no such stage"),
        ("plant,stage,storage,turbined,spill\n0,0,2e9,100,0", "row 2, storage.*out of range"),
        ("plant,stage,storage,turbined,spill\n0,0,2000,-100,0", "row 2, turbined.*out of range"),
        ("plant,stage,storage (MW),turbined,spill\n0,0,2000,100,0", "not a unit of volume"),
        ("plant,stage,storage,turbined,spill,hours\n0,0,2000,100,0,-1", "row 2, hours"),
        ("plant,date,storage,turbined,spill\n0,09/10/2031,2000,100,0", "day first or month first"),
        ("plant,date,storage,turbined,spill\n0,2031-03-01,2000,100,0", "no row gives a point"),
    ],
)
def test_a_faulty_table_is_refused(short, tmp_path, text, message):
    (tmp_path / "measured.csv").write_text(text)
    with pytest.raises(hpcfit.InputError, match=message):
        hpcfit.fit(short, around=tmp_path / "measured.csv")
