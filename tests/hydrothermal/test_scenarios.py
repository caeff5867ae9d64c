"""Dispatches of many scenarios: each is that of its own inflows, whoever solves it and however often it stops."""

import json
import pickle
import re
import shutil
import signal
import subprocess
import time
import zipfile
from dataclasses import replace

import deck_features as features
import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from support import BIN, ROOT, environment, launch, table_bytes

import hpcfit
from hpcfit.formats.scenario_store import ScenarioStore, ScenarioTables
from hpcfit.reporting.scenario_view import bands

HISTORY = "scenarios/inflow_history"


def history_rows(case):
    return pq.read_table(case / f"{HISTORY}.parquet").to_pylist()


def years_of(case):
    return sorted({row["start_date"].year for row in history_rows(case)})


def with_nine_years(case):
    with case.rows(HISTORY) as rows:
        for row in list(rows):
            for years_back, share in ((3, 0.85), (6, 1.2)):
                dates = {key: row[key].replace(year=row[key].year - years_back) for key in ("start_date", "end_date")}
                rows.append(row | dates | {"value_m3s": share * row["value_m3s"]})
    return case


def result_bytes(output):
    return table_bytes(output) | {"summary": (output / "dispatch/summary.json").read_bytes()}


def record_of(output):
    return json.loads((output / "dispatch/run.json").read_text())


def test_a_historical_scenario_is_the_dispatch_of_that_years_inflows(short):
    study, years = hpcfit.load(short), years_of(short)
    result = hpcfit.dispatch(study, scenarios="history")
    scenarios = result.summary["scenarios"]
    assert [scenario["scenario_id"] for scenario in scenarios] == years
    assert result.summary["total_cost"] == pytest.approx(np.mean([scenario["total_cost"] for scenario in scenarios]))

    for scenario in (scenarios[0], scenarios[-1]):
        inflow_m3s = {plant.id: np.zeros(4) for plant in study.plants}
        for row in history_rows(short):
            if row["start_date"].year == scenario["scenario_id"] and row["start_date"].month >= 9:
                inflow_m3s[row["hydro_id"]][row["start_date"].month - 9] = row["value_m3s"]
        alone = hpcfit.dispatch(replace(study, inflow_m3s=inflow_m3s), planes=result.planes)
        assert scenario["total_cost"] == pytest.approx(alone.summary["total_cost"], rel=1e-9)
        own_rows = result.tables["hydros"].filter(pc.field("scenario_id") == scenario["scenario_id"])
        assert own_rows["inflow_m3s"].to_pylist() == pytest.approx(alone.tables["hydros"]["inflow_m3s"].to_pylist())


def test_a_range_of_years_gives_the_same_rows_as_the_whole_history(short):
    with_nine_years(short)
    first, last = years_of(short)[2], years_of(short)[4]
    whole = hpcfit.dispatch(short, scenarios="history").tables["hydros"]
    part = hpcfit.dispatch(short, scenarios=f"{first}:{last}").tables["hydros"]
    assert part.equals(whole.filter((pc.field("scenario_id") >= first) & (pc.field("scenario_id") <= last)))


@pytest.mark.parametrize("edit", [features.chronological_travel, features.travelling_inflow_in_a_constraint])
def test_an_external_scenario_costs_what_a_case_of_it_alone_does(short, tmp_path, edit):
    edit(short.to_novomodelo())
    shares = (1.3, -0.1, 0.8)  # Novomodelo lifts the negative inflows, within bounds that depend on them
    costs = []
    for share in shares:
        alone = type(short)(shutil.copytree(short, tmp_path / f"alone{share}"))
        features.external_inflows(alone, [share])
        costs.append(hpcfit.dispatch(alone).summary["total_cost"])
    features.external_inflows(short, shares)
    scenarios = hpcfit.dispatch(short, scenarios="external", threads=1).summary["scenarios"]
    assert [scenario["total_cost"] for scenario in scenarios] == pytest.approx(costs, rel=1e-8)


def test_the_paths_of_a_fan_are_weighted_by_their_probabilities(short):
    features.nodes(short)
    with short.json("stages.json") as document:
        graph = document["policy_graph"]
        graph["nodes"].append({"id": 14, "stage_id": 3, "scenario_id": 2})
        graph["transitions"][2]["probability"] = 0.25
        graph["transitions"].append({"source_id": 12, "target_id": 14, "probability": 0.75})
    summary = hpcfit.dispatch(short, scenarios="external").summary
    dry, wet = summary["scenarios"]
    assert (dry["probability"], wet["probability"]) == (0.25, 0.75)
    assert dry["total_cost"] > wet["total_cost"]
    assert summary["total_cost"] == pytest.approx(0.25 * dry["total_cost"] + 0.75 * wet["total_cost"])


def test_scenarios_take_stages_a_lookahead_and_a_refit(example):
    years = years_of(example)
    options = {"scenarios": f"{years[0]}:{years[1]}", "stages": 6, "lookahead": 3, "refit": 3, "max_planes": 3}
    result = hpcfit.dispatch(example, **options)
    assert pc.max(result.tables["buses"]["stage_id"]).as_py() == 5
    assert result.summary["generation_error_pct"] < result.summary["rounds"][0]["generation_error_pct"] / 2


def test_any_count_of_ranks_and_threads_gives_the_same_bytes(short, tmp_path):
    hpcfit.dispatch(with_nine_years(short), scenarios="history", refit=1, threads=1, output=tmp_path / "alone")
    hpcfit.dispatch(short, scenarios="history", refit=1, threads=3, output=tmp_path / "threads")
    assert result_bytes(tmp_path / "threads") == result_bytes(tmp_path / "alone")
    for ranks in (2, 5):
        output = tmp_path / f"on{ranks}"
        finished = launch("dispatch", short, "--scenarios", "history", "--refit", 1, "-o", output, ranks=ranks)
        assert finished.returncode == 0, finished.stderr
        assert result_bytes(output) == result_bytes(tmp_path / "alone")


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_stopped_run_resumes_to_the_same_bytes(case, tmp_path, stop):
    with_nine_years(case)
    output = tmp_path / "stopped"
    words = [BIN / "hpcfit", "dispatch", case, "--scenarios", "history", "--threads", "1"]
    with subprocess.Popen([*words, "-o", output], env=environment(), stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not list(output.glob("dispatch/checkpoint/*.zip")):
            time.sleep(0.005)
        process.send_signal(stop)
        message = process.communicate(timeout=120)[1]
    assert process.returncode != 0
    assert not (output / "dispatch/summary.json").exists()
    if stop != signal.SIGKILL:
        assert re.search(rf"stopped by {stop.name}; \d+ of \d+ scenarios are saved, and --resume", message)

    hpcfit.dispatch(case, scenarios="history", output=output, resume=True)
    hpcfit.dispatch(case, scenarios="history", output=tmp_path / "whole")
    assert record_of(output)["scenarios_reused"] > 0
    assert record_of(output)["scenarios_solved"] > 0
    assert result_bytes(output) == result_bytes(tmp_path / "whole")


def test_a_checkpoint_of_anything_else_is_not_used(short, tmp_path, caplog):
    year = years_of(short)[0]
    study = hpcfit.load(short)
    fuller = replace(study, initial_storage_hm3={**study.initial_storage_hm3, 0: 3000.0})
    first = {"study": study, "scenarios": f"{year}:{year}", "output": tmp_path, "resume": True}
    for change in ({"study": fuller}, {"method": "optimal"}, {"stages": 3}, {"lookahead": 2}, {"refit": 1}):
        hpcfit.dispatch(**first)
        caplog.clear()
        hpcfit.dispatch(**first | change)
        assert record_of(tmp_path)["scenarios_reused"] == 0
        assert "is of another case, other planes or other options" in caplog.text
        hpcfit.dispatch(**first | change, threads=1)
        assert record_of(tmp_path)["scenarios_reused"] == 1


def test_a_damaged_checkpoint_is_solved_again(short, tmp_path, caplog):
    hpcfit.dispatch(with_nine_years(short), scenarios="history", output=tmp_path / "out")
    whole = result_bytes(tmp_path / "out")
    cut, flipped, newer, misnamed, sound, *_ = sorted(tmp_path.glob("out/dispatch/checkpoint/*.zip"))
    cut.write_bytes(cut.read_bytes()[:-40])
    content = bytearray(flipped.read_bytes())
    content[len(content) // 3] ^= 1
    flipped.write_bytes(content)
    with zipfile.ZipFile(newer, "w") as archive:
        archive.writestr("scenario.json", json.dumps({"format_version": 2}))
    shutil.copyfile(sound, misnamed)

    hpcfit.dispatch(short, scenarios="history", output=tmp_path / "out", resume=True)
    assert record_of(tmp_path / "out")["scenarios_solved"] == 4
    assert "is damaged" in caplog.text
    assert "format version 2" in caplog.text
    assert result_bytes(tmp_path / "out") == whole


def drain(case, years):
    """Inflows far below zero, which nothing may make up for."""
    with case.json("config.json") as document:
        document["modeling"] = {"inflow_non_negativity": {"method": "none"}}
    with case.rows(HISTORY) as rows:
        for row in rows:
            if row["hydro_id"] == 2 and row["start_date"].year in years:
                row["value_m3s"] = -900.0


def test_an_infeasible_scenario_is_named_and_loses_no_other(short, tmp_path):
    years = years_of(short)
    drain(short, years[1:2])
    result = hpcfit.dispatch(short, scenarios="history", output=tmp_path / "out")
    (failed,) = result.summary["failed_scenarios"]
    assert failed["scenario_id"] == years[1]
    assert "infeasible" in failed["cause"]
    assert f"scenario {years[1]}: the dispatch is infeasible" in str(result.warnings[0])
    written = pq.read_table(tmp_path / "out/dispatch/buses.parquet")
    assert written["scenario_id"].unique().to_pylist() == [years[0], *years[2:]]
    assert written.to_pydict() == result.tables["buses"].to_pydict()

    with pytest.raises(hpcfit.InputError, match=f"scenario {years[1]}.*infeasible"):
        hpcfit.dispatch(short, scenarios=f"{years[1]}:{years[1]}")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenarios": "histroy"}, "unknown value"),
        ({"scenarios": 1950}, "not text"),
        ({"scenarios": "1800:1801"}, "no sequence starts in these years"),
        ({"scenarios": "external"}, "no external scenarios"),
        ({"scenarios": "history", "write_lp": "model.lp"}, "an LP of its own"),
        ({"resume": True}, "only a dispatch of scenarios"),
        ({"stages": 13}, "1 to 12"),
        ({"lookahead": 0}, "out of range"),
    ],
)
def test_a_wrong_option_is_refused(example, options, message):
    with pytest.raises(hpcfit.InputError, match=message):
        hpcfit.dispatch(example, **options)


def test_a_river_refuses_the_options_of_a_case(river):
    with pytest.raises(hpcfit.InputError) as refusal:
        hpcfit.dispatch(river.path, stages=2, lookahead=2, scenarios="history")
    assert [fault.place for fault in refusal.value.faults] == ["stages", "lookahead", "scenarios"]


def test_bands_follow_the_probabilities():
    values = np.array([[4.0, 1.0], [1.0, 2.0], [2.0, 3.0], [3.0, 4.0]])
    everything, middle, median = bands(values, np.array([0.05, 0.05, 0.6, 0.3]))
    assert (list(everything.lower_values), list(everything.values)) == ([1, 1], [4, 4])
    assert (list(middle.lower_values), list(middle.values)) == ([2, 2], [3, 4])
    assert list(median.values) == [2, 3]


def test_a_stored_checkpoint_opens_whole():
    folder = ROOT / "tests/stored/scenarios-v1"
    with zipfile.ZipFile(folder / "scenario_2030.zip") as archive:
        fingerprint = json.loads(archive.read("scenario.json"))["fingerprint"]
    store = ScenarioStore(folder, fingerprint)
    store.resume([2030])
    tables = ScenarioTables(store)
    assert set(tables) == {"hydros", "thermals", "lines", "buses", "violations"}
    assert tables["hydros"]["name"][0].as_py() == "Serra da Garça"
    assert 0 < pc.sum(tables["thermals"]["cost"]).as_py() <= store.records[2030]["summary"]["total_cost"]


def test_the_fingerprint_is_the_same_for_a_study_that_was_pickled(short, tmp_path):
    study = hpcfit.load(short)
    hpcfit.dispatch(study, scenarios="history", stages=1, output=tmp_path)
    hpcfit.dispatch(pickle.loads(pickle.dumps(study)), scenarios="history", stages=1, output=tmp_path, resume=True)
    assert record_of(tmp_path)["scenarios_solved"] == 0
