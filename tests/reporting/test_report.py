import shutil
from collections import Counter

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from deck_features import external_inflows
from support import HYDROS, PLANES, ROOT

import hpcfit
from hpcfit.physics.states import exact_state
from hpcfit.reporting import payload

HOSTILE = "</script><img src=x onerror=console.error(1)> & Co"


def curves(page, plot):
    return page.evaluate(f"document.getElementById('{plot}').data.map(trace => [trace.x, trace.y])")


def test_a_reader_picks_plants_and_sees_the_true_curves(case, cli, open_page):
    with case.hydro(5) as hydro:
        hydro["name"] = HOSTILE
    cli(case, "-o", case / "hull")
    result = hpcfit.fit(case, output=case / "output", method="optimal")
    finished = cli("report", case, "--against", case / "hull" / PLANES)
    assert finished.status == 0 and "with care" in finished.out
    page = open_page(case / "output/report.html")
    assert page.locator(".verdict").count() == 2

    rms = [float(text) for text in page.locator("#plants td:nth-child(7)").all_inner_texts()]
    assert rms == sorted(rms, reverse=True) and len(rms) == 7
    before = curves(page, "power")
    page.fill("#filter", "tres l")
    page.locator("#plants tbody tr:visible").click()
    page.select_option("#stage", index=4)
    assert page.inner_text("#detail-name") == "Três Lontras"
    assert curves(page, "power") != before

    plant = result.study.plants_by_id[3]
    level_m = result.study.downstream_level_m(plant)[4]
    (flows, exact), (_, fitted) = curves(page, "power")[:2]
    assert exact == pytest.approx(exact_state(plant, 2100, flows, 0, level_m).power_mw, abs=0.01)
    assert fitted == pytest.approx(np.minimum(result.planes[3, 4].envelope_mw(2100, flows), 470), abs=0.01)
    spills, exact = curves(page, "spill")[3]
    assert exact == pytest.approx(exact_state(plant, 4500, 410, spills, level_m).power_mw, abs=0.01)
    assert page.locator("#planes-0 tr").count() == 1 + len(result.planes[3, 4].upper)

    page.fill("#filter", "")
    page.get_by_role("button", name="Plant", exact=True).click()
    assert page.locator("#plants tbody td").first.inner_text() == HOSTILE
    for plant_id in ("5", "1"):  # a hostile name; run of river
        page.select_option("#plant", plant_id)
    page.set_viewport_size({"width": 380, "height": 800})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 380")


def test_missing_sets_spoil_the_verdict(case, cli, open_page):
    hpcfit.fit(case, output=case / "all", method="optimal")
    pq.write_table(pq.read_table(case / "all" / PLANES).filter(pc.field("hydro_id") != 2), case / "some.parquet")
    finished = cli("report", case, "--planes", case / "some.parquet", "--against", case / "all" / PLANES)
    assert "Do not rely" in finished.out.splitlines()[0]
    page = open_page(case / "output/report.html")
    assert page.inner_text("#detail-name") == "Água Fria"
    assert "no planes in this stage" in page.inner_text("#detail-errors")


def test_a_study_too_large_for_the_page_shows_fewer_stages(case, monkeypatch, open_page):
    monkeypatch.setattr(payload, "_MOST_NUMBERS", 1200)
    hpcfit.report(case, output=case)
    stages = open_page(case / "report.html").locator("#stage option").all_inner_texts()
    assert 1 <= len(stages) < 12 and any("worst" in stage for stage in stages)


def test_an_edit_since_the_fit_is_pointed_out(case, cli):
    cli(case)
    with case.hydro(0) as hydro:
        hydro["efficiency"]["value"] = 0.89
    assert "system/hydros.json has changed since this run" in cli("report", case).err


def test_planes_of_another_study_are_refused(case, cli):
    (case / "planes.csv").write_text("hydro_id,plane_id,gamma_0,gamma_v,gamma_q,gamma_s\n99,0,0,0,1,0\n")
    finished = cli("report", case, "--planes", case / "planes.csv")
    assert finished.status == 2 and "no planes for this study" in finished.err


def test_the_last_dispatch_gets_a_view(short, open_page):
    hydros = hpcfit.dispatch(short, output=short).tables["hydros"].to_pylist()
    hpcfit.report(short, output=short)
    page = open_page(short / "report.html")
    hydro, thermal, deficit, load = (np.array(y) for _, y in curves(page, "chart-0"))
    assert hydro + thermal + deficit == pytest.approx(load, rel=1e-5)
    page.select_option("#view", label="Três Lontras")
    expected = [row["storage_final_hm3"] for row in hydros if (row["hydro_id"], row["block_id"]) == (3, 0)]
    assert curves(page, "chart-0")[0][1] == pytest.approx(expected)


def test_a_river_shows_its_own_units_and_where_lower_planes_pass_the_truth(worked, open_page):
    worked["units"]["power"] = "kW"
    worked.upper["plant_power"] = sorted([*worked.upper["plant_power"], [40, 40, 4], [70, 40, 7]])
    hpcfit.report(worked, output=worked.folder)
    page = open_page(worked.folder / "report.html")
    assert "Lower planes demand" in page.inner_text(".verdict") and "Power (kW)" in page.inner_text("#power")
    (flows, exact), (_, ceiling), (_, floor), (_, marked) = curves(page, "power")[:4]
    assert exact == pytest.approx(1000 * exact_state(worked.plant(), 0, flows, 0, 52).power_mw, abs=0.02)
    assert ceiling == pytest.approx(1000 * worked.planes().envelope_mw(0, flows, 0, 25), abs=1e-3)
    assert marked[8] == floor[8] > exact[8] and marked[30] is None


def test_a_rivers_pools_and_flows_are_drawn_against_their_goals(river, open_page):
    hpcfit.dispatch(river, output=river.folder)
    hpcfit.report(river, output=river.folder)
    page = open_page(river.folder / "report.html")
    row = page.locator("#dispatch tr", has_text="Low water for bank repairs").first.inner_text()
    assert "Fish flow" in row and "Tern.outflow >= fish_flow in step" in row
    page.select_option("#view", label="Tern")
    outflow = page.evaluate(
        "[...document.querySelectorAll('#charts .js-plotly-plot')].find(p => p.data.length > 3).data"
    )
    lines = {trace["name"]: np.array(trace["y"], dtype=float) for trace in outflow}
    assert np.all(lines["simulated"] >= lines["Fish flow (≥)"] - 1e-3)
    assert np.isfinite(lines["Low water for bank repairs (≤)"]).sum() == 10


def test_warnings_are_grouped_by_cause_as_on_the_console(case, cli, open_page):
    with case.json(HYDROS) as document:
        for hydro in document["hydros"]:
            hydro["generation"]["max_generation_mw"] *= 2
    (case / "markets").mkdir()
    printed = cli("report", case).err.splitlines()
    on_console = [line.removeprefix("warning: ") for line in printed if line.startswith("warning: ")]
    page = open_page(case / "output/report.html")
    assert page.inner_text("#warnings summary") == "Warnings about the input (9)"
    assert page.locator("#warnings li").all_text_contents() == on_console
    assert len(on_console) == 2 and "8 in all" in on_console[1]


def test_operating_points_lead_the_page_and_are_drawn_on_the_error_map(short, tmp_path, open_page):
    hydros = hpcfit.dispatch(short, output=tmp_path).tables["hydros"].to_pylist()
    own, _ = hpcfit.report(short, output=tmp_path, around=tmp_path).at_points.to_pylist()
    page = open_page(tmp_path / "report.html")
    assert f"{own['error_pct']:.2f} %" in page.inner_text("main > section:first-child article")

    missed_mwh = Counter()
    for row in hydros:
        missed_mwh[row["name"]] += row["hours"] * abs(row["generation_mw"] - row["exact_generation_mw"])
    assert page.locator("#operation td.text").all_inner_texts() == [name for name, _ in missed_mwh.most_common()]

    page.select_option("#plant", "3")
    page.select_option("#stage", index=1)
    flows_m3s, _ = curves(page, "map-0")[1]
    dispatched_m3s = [row["turbined_m3s"] for row in hydros if (row["hydro_id"], row["stage_id"]) == (3, 1)]
    assert sorted(flows_m3s) == pytest.approx(sorted(dispatched_m3s), rel=1e-5)


@pytest.mark.parametrize(("refit", "words"), [(0, "was given the planes that are judged"), (2, "has other planes")])
def test_the_page_says_whether_a_dispatch_has_the_planes_that_it_judges(short, tmp_path, open_page, refit, words):
    hpcfit.fit(short, output=tmp_path)
    hpcfit.dispatch(short, refit=refit, output=tmp_path)
    hpcfit.report(short, output=tmp_path)
    assert words in open_page(tmp_path / "report.html").inner_text("#dispatch")


def test_scenarios_are_drawn_as_bands(short, tmp_path, open_page):
    external_inflows(short, shares=(0.8, 1.0, 1.3))
    result = hpcfit.dispatch(short, scenarios="external", output=tmp_path)
    hpcfit.report(short, output=tmp_path)
    page = open_page(tmp_path / "report.html")
    assert "The dearest scenarios" in page.inner_text("#dispatch")
    assert "Marginal price at Coast, discounted" in page.locator("#charts figcaption").all_inner_texts()
    storage_hm3 = result.tables["hydros"]["storage_final_hm3"].to_numpy().reshape(3, 8, 4, 2)[..., 0].sum(axis=1)
    (_, least), (_, most), _, _, (_, median) = curves(page, "chart-0")
    assert np.array([least, median, most]) == pytest.approx(np.sort(storage_hm3, axis=0))


def test_a_dispatch_that_release_1_stored_is_drawn(tmp_path, open_page):
    stored = ROOT / "tests/stored/v1"
    shutil.copytree(stored / "dispatch", tmp_path / "dispatch")
    hpcfit.report(stored / "surface.toml", output=tmp_path)
    page = open_page(tmp_path / "report.html")
    page.select_option("#view", label="Upper")
    position = page.locator("#charts figcaption").all_inner_texts().index("Storage")
    rows = pq.read_table(stored / "dispatch/series.parquet").to_pylist()
    expected = [row["simulated"] for row in rows if (row["object"], row["slot"]) == ("Upper", "storage")]
    assert curves(page, f"chart-{position}")[0][1] == pytest.approx(expected)


def test_the_dispatch_of_another_kind_of_study_is_left_out_with_a_warning(case):
    shutil.copytree(ROOT / "tests/stored/v1/dispatch", case / "output/dispatch")
    result = hpcfit.report(case, output=case / "output")
    assert "another kind of study" in result.warnings[0].cause
    assert 'id="dispatch"' not in result.files[0].read_text(encoding="utf-8")


def test_a_dispatch_that_lacks_a_table_is_refused(short):
    hpcfit.dispatch(short, output=short / "output")
    (short / "output/dispatch/buses.parquet").unlink()
    with pytest.raises(hpcfit.InputError, match="it lacks 'buses'"):
        hpcfit.report(short, output=short / "output")
