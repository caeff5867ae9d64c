"""Importing invented RiverWare models, whose results are worked out by hand."""

import gzip
import re
import tomllib
from itertools import pairwise

import numpy as np
import pyarrow.compute as pc
import pytest
from riverware_models import NAN, POWER_TABLE, MdlModel, basin

import hpcfit
from hpcfit.formats.riverware import mdl, tcl


class Imported:
    def __init__(self, path):
        self.result = hpcfit.import_model(path, path.parent / "imported")
        self.text = self.result.path.read_text(encoding="utf-8")
        self.document = tomllib.loads(self.text)
        self.notes = (self.result.path.parent / "import_notes.md").read_text(encoding="utf-8")
        self.warnings = "\n".join(map(str, self.result.warnings))
        assert [fault for fault in hpcfit.check(self.result.path) if fault.severity == "error"] == []

    def simulated(self, name, slot):
        table = hpcfit.simulate(self.result.path).table
        return table.filter((pc.field("object") == name) & (pc.field("slot") == slot))["simulated"].to_pylist()


@pytest.fixture
def imported(tmp_path):
    return lambda model: Imported(model.save(tmp_path / "model.mdl"))


def near(values):
    return pytest.approx(values, abs=1e-9)


def lone_reservoir(kind="StorageReservoir", step="1 DAY"):
    """A pool that stays at 105 m, unless more comes or goes."""
    model = MdlModel(step)
    lake = model.add_reservoir("Lake", kind).series("Inflow", [20, 30, 40]).series("Outflow", [20, 30, 40])
    return model, lake


def lone_plant():
    model, lake = lone_reservoir("LevelPowerReservoir")
    lake.method("Power", "Plant Efficiency Curve").table("Plant Power Table", POWER_TABLE)
    lake.method("Tailwater", "Linked or Input").series("Tailwater Elevation", [55, 55, 55], "m")
    return model, lake


def lone_reach(step="1 DAY"):
    model = MdlModel(step)
    return model, model.add("Run", "Reach").series("Inflow", [4, 8, 20, 30, 40], first_step=-1)


def with_goals(text):
    opening, first_line, rest = text.partition("# [[goal]]")
    return opening + re.sub(r"^# ", "", first_line + rest, flags=re.MULTILINE)


def test_the_basin_gives_the_results_that_were_worked_out(imported):
    river = imported(basin())
    assert river.simulated("Upper Lake", "pool_elevation") == near([106, 105, 103])
    assert river.simulated("Upper Lake", "operating_head") == near([49, 48, 47.5])
    assert river.simulated("Upper Lake", "power") == near([9.8, 14.4, 9.5])
    assert river.simulated("Gorge", "outflow") == near([8, 14, 23])
    assert river.simulated("Pond", "pool_elevation") == near([56, 56, 54])
    assert river.result.differences.num_rows == 6
    assert max(river.result.differences["difference"].to_pylist()) < 1e-9


def test_the_model_is_in_river_order_with_its_links(imported):
    river = imported(basin())
    headings = re.findall(r"^\[\w+\.(.*)\]", river.text, flags=re.MULTILINE)
    assert headings == ["Headwater", '"Upper Lake"', "Gorge", "Pond"]
    lake, pond = river.document["reservoir"]["Upper Lake"], river.document["reservoir"]["Pond"]
    assert (lake["downstream"], lake["diversion_to"], lake["tailwater"]["base_value"]) == ("Gorge", "Pond", "Pond")
    assert "inflow" not in lake and "inflow" not in pond and "bypass" not in lake
    assert pond["bounds"] == {"storage": [0, 8.64]}
    assert river.document["reach"]["Gorge"]["initial_inflow"] == [8, 12]
    table = (river.result.path.parent / pond["elevation_volume"]).read_text()
    assert table == "elevation (m),volume (hm3)\n50,0\n60,8.64\n"


def test_all_that_is_left_out_is_listed(cli, tmp_path):
    status, out, err = cli("import", basin().save(tmp_path / "basin.mdl"), tmp_path / "river")
    assert status == 0
    notes = (tmp_path / "river/import_notes.md").read_text()
    for name in ("Farms", "Tunnel", "Target Operation: Simple Target", "Summer (2 rules)"):
        assert name in out and name in notes
    assert "Pond: Pool Elevation Max" in notes and "Upper Lake: Bypass Table" in notes
    assert 'Pond, link "Return Flow to Farms.Return Flow": the slot keeps its stored values' in notes
    assert "Pond.Return Flow to Farms.Return Flow" in err


def test_the_goals_work_when_uncommented_with_the_outflows_given_or_free(imported):
    river = imported(basin())
    assert "goal" not in river.document
    river.result.path.write_text(with_goals(river.text))
    series = hpcfit.dispatch(river.result.path).tables["series"].to_pylist()
    assert [row["simulated"] for row in series if row["slot"] == "power"] == pytest.approx([9.8, 14.4, 9.5])

    river.result.path.write_text(re.sub(r"^(outflow|spill) = .*", "", with_goals(river.text), flags=re.MULTILINE))
    series = hpcfit.dispatch(river.result.path).tables["series"].to_pylist()
    ends = [row["simulated"] for row in series if (row["slot"], row["step"]) == ("storage", 3)]
    assert len(ends) == 2 and min(ends) >= 4.32 - 1e-6


def test_a_difference_from_the_stored_results_is_named(imported):
    model = basin()
    model["Upper Lake"].series("Power", [9.8, 12.4, 9.5], "MW")
    assert "differs from RiverWare's results at Upper Lake.power: 2 MW, in step 2" in imported(model).warnings


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(" 10 10 10 ", " 10 @ 3 ").replace(" -1 20 30 30", " -1 20 \\\n 30 @ 2").encode(),
        lambda text: re.sub(r"Link (\{.*\}) (\{.*\})", r"Link \2 \1", text).encode(),
        lambda text: text.replace("Link {Gorge.Outflow} {Pond.Inflow}", "Link Gorge.Outflow Pond.Inflow").encode(),
        lambda text: re.sub(r"Section .*", "", text.replace("Tailwater Table", "tailwaterTable")).encode(),
        lambda text: text.replace("set s", '"$o" userDescript {é {a}\nset obj {Pond}\n"b \\{}\nset s').encode("cp1252"),
    ],
    ids=["gzip", "windows", "repeats", "links reversed", "bare words", "no sections", "descriptions"],
)
def test_the_form_of_the_file_changes_nothing(tmp_path, rewrite):
    def contents(folder, data):
        folder.mkdir()
        (folder / "model.mdl").write_bytes(data)
        files = hpcfit.import_model(folder / "model.mdl", folder / "river").files
        return {file.name: file.read_bytes() for file in files if file.suffix != ".md"}

    text = basin().text()
    assert rewrite(text) != text.encode()
    assert contents(tmp_path / "other", rewrite(text)) == contents(tmp_path / "plain", text.encode())


def test_nothing_in_the_file_is_run(imported, tmp_path):
    model = basin()
    model.more_lines += [f"exec touch {tmp_path}/ran", f"set obj [exec touch {tmp_path}/ran]"]
    imported(model)
    assert not (tmp_path / "ran").exists()


def test_any_name_is_kept_and_stays_inside_the_folder(imported, tmp_path):
    names = [
        "../../up",
        "/root",
        "C:\\lake",
        "St. Mary",
        "St",
        "st mary",
        'The "Dalles"',
        "O'Neill",
        "a {b}",
        "é\x1b\x7f",
    ]
    names += ["'\"", "x" * 400, "x" * 401, "#]=", "2"]
    model = MdlModel()
    for name in names:
        model.add_reservoir(name).series("Outflow", [20, 30, 40])
    model[names[0]].series("Inflow", [30, 30, 30])
    for upper, lower in pairwise(names):
        model.link(f"{upper}.Outflow", f"{lower}.Inflow")
    river = imported(model)
    assert list(river.document["reservoir"]) == names
    assert [river.document["reservoir"][name]["downstream"] for name in names[:-1]] == names[1:]
    assert river.simulated(names[0], "pool_elevation") == near([106, 106, 105])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["imported", "model.mdl"]
    assert len({path.name.casefold() for path in (tmp_path / "imported").iterdir()}) == 2 * len(names) + 2

    river.result.path.write_text(with_goals(river.text), encoding="utf-8")
    assert hpcfit.check(river.result.path) == ()


@pytest.mark.parametrize(
    ("step", "hours"),
    [
        ("1 HOUR", [1] * 3),
        ("6 HOUR", [6] * 3),
        ("1 WEEK", [168] * 3),
        ("1 MONTH", [744, 672, 744]),
        ("15 MINUTE", [0.25] * 3),
    ],
)
def test_steps_of_any_length(imported, step, hours):
    model, lake = lone_reservoir(step=step)
    lake.series("Inflow", [NAN, 99, 20.5, 29, 41], first_step=-1)
    gains_hm3 = 0.0036 * np.multiply(hours, [0.5, -1, 1])
    assert imported(model).simulated("Lake", "storage") == near(4.32 + np.cumsum(gains_hm3))


def test_a_model_shown_in_feet_is_written_in_feet(imported):
    model = basin()
    scheme = '<UnitScheme name="US"><Key keyType="UnitTypeKey" unitType="Length"/>\\\n<Attribs prec="2" units="ft"/>'
    model.more_lines += [f'"$ws.unitScheme" addUserScheme {{{scheme}}}', '"$ws.unitScheme" activeUnitScheme {US}']
    river = imported(model)
    assert river.document["units"]["flow"] == "cfs"
    assert river.simulated("Pond", "pool_elevation") == near(np.array([56, 56, 54]) / 0.3048)
    assert river.simulated("Upper Lake", "power") == near([9.8, 14.4, 9.5])


def test_numbers_keep_all_their_digits(imported):
    model, lake = lone_reservoir()
    lake.series("Inflow", [20 + 1 / 3, 30 + 1e-11, 40])
    assert imported(model).simulated("Lake", "inflow") == [20 + 1 / 3, 30 + 1e-11, 40]


def test_gaps_are_named(imported):
    model, lake = lone_reservoir()
    lake.series("Inflow", [20, NAN]).series("Outflow", [NAN, 3, 4])
    river = imported(model)
    assert 'slot "Inflow": the file holds no value for steps 2 to 3, so it is 0 there' in river.warnings
    assert 'slot "Outflow": the file holds no value for step 1, so it is free there' in river.warnings
    assert river.result.differences.num_rows == 0


def test_a_model_saved_with_no_results_is_left_to_a_dispatch(imported):
    model, lake = lone_reservoir()
    del lake.slots["Outflow"]
    river = imported(model)
    assert "outflow" not in river.document["reservoir"]["Lake"]
    river.result.path.write_text(with_goals(river.text))
    assert hpcfit.dispatch(river.result.path).summary["goals"][1]["objective"] == pytest.approx(90)


def test_an_inflow_may_come_from_a_periodic_slot_of_another_object(imported):
    model, lake = lone_reservoir(step="1 MONTH")
    del lake.slots["Inflow"]
    months = [[20 + 10 * month] for month in range(12)]
    model.add("Data", "DataObj").table("Usual", months, "defaultAccessMethod 1", "rowMap3 Reg 1 YEAR 1900 1 MONTH ")
    model.link("Data.Usual", "Lake.Inflow")
    assert imported(model).simulated("Lake", "inflow") == [20, 30, 40]


def test_repeated_volumes_and_empty_rows_are_dropped(imported):
    model, lake = lone_reservoir()
    lake.table("Elevation Volume Table", [[99.9, 0], [100, 0], [110, 8.64e6], [NAN, NAN]])
    assert imported(model).simulated("Lake", "storage") == near([4.32] * 3)


def test_evaporation_and_rain_follow_the_area(imported):
    model, lake = lone_reservoir()
    lake.method("Evaporation and Precipitation", "Input Evaporation")
    lake.table("Elevation Area Table", [[100, 864_000], [110, 864_000]])
    lake.series("Evaporation Rate", [0.01 / 86400, 0.02 / 86400, NAN], "m/s")
    lake.series("Precipitation Rate", [0, 0, 0.05 / 86400], "m/s")
    river = imported(model)
    assert river.simulated("Lake", "pool_elevation") == near([104.99, 104.97, 105.02])
    assert river.warnings == ""


@pytest.mark.parametrize(
    ("category", "method", "slot", "unit", "size"),
    [
        ("Bank Storage", "CRSS Bank Storage", "Change in Bank Storage", "m3", 86400),
        ("Seepage", "Linear Seepage", "Seepage", "cms", 1),
    ],
)
def test_a_loss_that_hpcfit_lacks_is_held_at_its_stored_results(imported, category, method, slot, unit, size):
    model, lake = lone_reservoir()
    lake.method(category, method).series(slot, [10 * size, 0, 5 * size], unit)
    lake.method("Hydrologic Inflow", "Input Hydrologic Inflow").series("Hydrologic Inflow", [0, 1, NAN])
    lake.series("Hydrologic Inflow Adjust", [NAN, 1, NAN])
    river = imported(model)
    assert river.simulated("Lake", "pool_elevation") == near([104, 104.2, 103.7])
    assert f'method "{category}: {method}": its stored results are part of hydrologic_inflow' in river.warnings


@pytest.mark.parametrize(("method", "is_held"), [("Monthly Evaporation", True), ("Input Evaporation", False)])
def test_evaporated_volumes_become_a_series(imported, method, is_held):
    model, lake = lone_reservoir()
    lake.method("Evaporation and Precipitation", method).series("Evaporation", [864_000, 0, 432_000], "m3")
    river = imported(model)
    assert river.simulated("Lake", "evaporation") == near([0.864, 0, 0.432])
    assert river.simulated("Lake", "pool_elevation") == near([104, 104, 103.5])
    assert ("its stored volumes are the series evaporation" in river.warnings) == is_held


@pytest.mark.parametrize(("falling", "levels_m"), [(0.25, [105.8] * 3), (0.1, [106] * 3)])
def test_bank_storage_is_carried_over_if_it_has_one_coefficient(imported, falling, levels_m):
    model, lake = lone_reservoir()
    lake.method("Hydrologic Inflow", "Input Hydrologic Inflow").series("Hydrologic Inflow", [10, 0, 0])
    lake.method("Bank Storage", "CRSS Bank Storage").table("Bank Storage Coefficient", [[0.25, falling]])
    river = imported(model)
    assert river.simulated("Lake", "pool_elevation") == near(levels_m)
    assert ("a river model has one coefficient" in river.warnings) == (falling != 0.25)


def test_creditable_capacity_is_the_room_up_to_the_top_of_the_table(imported):
    model, lake = lone_reservoir()
    lake.method("Creditable Capacity Available", "Constraint and Variable")
    assert imported(model).simulated("Lake", "creditable_capacity") == near([5 * 0.864] * 3)


def joined_reservoirs(table):
    """Lake stands 2 m above Pond. A flow of 10 m³/s for a day moves either by 1 m."""
    model, lake = lone_reservoir()
    pond = model.add_reservoir("Pond", foot_m=98).series("Inflow", [0, 0, 0]).series("Outflow", [0, 0, 0])
    lake.series("Canal Flow", [-1, -1, -1])
    pond.series("Canal Flow", [1, 1, 1])
    model.add("Cut", "Canal").table("Canal Flow Table", table)
    for number, name in enumerate(["Lake", "Pond"], start=1):
        model.link(f"Cut.Flow {number}", f"{name}.Canal Flow")
        model.link(f"{name}.Pool Elevation", f"Cut.Elevation {number}")
    return model


def test_a_canal_follows_its_table_and_not_its_stored_flows(imported):
    """With flow = 2.5 × head, the difference of the levels shrinks to 0.6 of itself in each step."""
    river = imported(joined_reservoirs([[100, 4, 10], [110, 0, 0], [110, 4, 10]]))
    assert river.simulated("Cut", "flow") == near([4, 2.4, 1.44])
    assert river.simulated("Lake", "pool_elevation") == near([104.6, 104.36, 104.216])
    assert "Canal" not in river.warnings
    river.result.path.write_text(with_goals(river.text), encoding="utf-8")
    assert hpcfit.dispatch(river.result.path).summary["settled"]


@pytest.mark.parametrize(
    ("table", "reason"), [([[NAN] * 3], "is missing or empty"), ([[100, 1, 9], [100, 2, 8]], "not rise")]
)
def test_a_canal_with_no_usable_table_keeps_its_stored_flows(imported, table, reason):
    river = imported(joined_reservoirs(table))
    assert river.simulated("Lake", "pool_elevation") == near([104.9, 104.8, 104.7])
    assert reason in river.warnings


def test_the_slots_of_a_method_that_is_off_are_not_read(imported):
    model, lake = lone_reservoir()
    lake.method("Hydrologic Inflow", "None").series("Hydrologic Inflow", [5, 5, 5])
    lake.method("Seepage", "None").series("Seepage", [1, 1, 1])
    lake.method("Spill", "None").table("Unregulated Spill Table", [[100, 0], [110, 500]])
    assert imported(model).simulated("Lake", "pool_elevation") == near([105] * 3)


def test_an_unknown_method_is_a_warning(imported):
    model, lake = lone_plant()
    lake.method("Head Loss", "Shared Penstock Head Loss").single("Minimum Power Elevation", 104)
    river = imported(model)
    assert 'Lake, method "Head Loss: Shared Penstock Head Loss"' in river.warnings
    assert 'Lake, slot "Minimum Power Elevation"' in river.warnings


def test_a_power_method_that_hpcfit_lacks_is_named(imported):
    model, lake = lone_plant()
    lake.method("Power", "LCR Power")
    river = imported(model)
    assert 'method "Power: LCR Power"' in river.warnings and "makes no power" in river.warnings
    assert river.simulated("Lake", "power") == []
    assert river.simulated("Lake", "outflow") == near([20, 30, 40])


def test_the_unit_power_table_is_left_out_with_the_way_to_add_it(imported):
    model, lake = lone_plant()
    lake.method("Power", "Unit Power Table")
    river = imported(model)
    assert 'method "Power: Unit Power Table"' in river.warnings and "[generating_unit.NAME]" in river.warnings
    assert river.simulated("Lake", "power") == []


def test_a_power_reservoir_with_no_power_method_is_named(imported):
    model, lake = lone_plant()
    del lake.methods["Power"]
    assert "the file names no method, so the reservoir makes no power" in imported(model).warnings


def test_three_spillways_and_a_capacity_fraction(imported):
    model, lake = lone_plant()
    lake.method("Spill", "Regulated, Bypass and Unregulated").table("Unregulated Spill Table", [[104, 0], [110, 12]])
    lake.table("Regulated Spill Table", [[100, 10], [110, 10]]).table("Bypass Table", [[100, 50], [110, 50]])
    lake.series("Power Plant Cap Fraction", [1, NAN, 0.5], "decimal")
    river = imported(model)
    assert river.simulated("Lake", "unregulated_spill") == near([2, 2, 2])
    assert river.simulated("Lake", "turbine_release") == near([18, 28, 25])
    assert river.simulated("Lake", "bypass") == near([0, 0, 3])


def test_power_by_coefficients(imported):
    model, lake = lone_plant()
    lake.method("Power", "Plant Power Coefficient")
    lake.table("Best Turbine Q", [[40, 30], [60, 30]]).table("Best Power Coefficient", [[40, 0.4], [60, 0.6]])
    lake.table("Max Turbine Q", [[40, 40], [60, 40]]).table("Max Power Coefficient", [[40, 0.35], [60, 0.55]])
    assert imported(model).simulated("Lake", "power") == near([10, 15, 18])


def test_power_by_equal_units(imported):
    model, lake = lone_plant()
    lake.method("Power", "Peak Power").single("Number of Units", 2)
    lake.table("Best Generator Flow", [[40, 20], [60, 20]]).table("Best Generator Power", [[40, 8], [60, 12]])
    river = imported(model)
    assert river.simulated("Lake", "power") == near([10, 15, 20])
    assert 'method "Power: Peak Power"' in river.warnings


TAILWATER_LABELS = "setColumnLabels {Constant} {Outflow} {TW Base Value} {TW Elevation}"
STAGE_FLOW = [[0, 50, 51], [0, 60, 61], [25, 50, 53.5], [25, 55, 58.5], [100, 50, 61], [100, 55, 66], [100, 60, 71]]


@pytest.mark.parametrize(
    ("method", "table", "expected"),
    [
        ("Base Value Only", None, [54, 55, 56]),
        ("Base Value Plus Lookup Table", ("Tailwater Table", [[0, 0], [100, 10]]), [56, 58, 60]),
        ("Stage Flow Lookup Table", ("Stage Flow Tailwater Table", STAGE_FLOW), [57, 59, 61]),
        (
            "Coefficients Table",
            ("Tailwater Coefficients", [[1, 0.1, 1, NAN], [NAN, 0.05, NAN, NAN]], TAILWATER_LABELS),
            [57.5, 61, 62.5],
        ),
        ("Hoover Tailwater", None, [55, 55, 55]),
    ],
)
def test_each_tailwater_method(imported, method, table, expected):
    model, lake = lone_plant()
    lake.method("Tailwater", method).series("Tailwater Base Value", [54, 54, 56, 56], "m", first_step=0)
    lake.series("Outflow", [10, 20, 30, 40], first_step=0)
    if table:
        lake.table(*table)
    river = imported(model)
    assert river.simulated("Lake", "tailwater_elevation") == near(expected)
    assert (method in river.warnings) == (method == "Hoover Tailwater")


def test_a_reach_with_an_impulse_response_a_local_inflow_and_losses(imported):
    model, reach = lone_reach()
    reach.method("Routing", "Impulse Response").table("Lag Coeff", [[0.4], [0.4], [9]]).single("Num of Coeff", 2)
    reach.single("LagTime", 48).method("Local Inflow and Solution Direction", "Specify Local Inflow, Solve Outflow")
    reach.series("Local Inflow", [2, 10, 0, NAN], first_step=0)
    reach.method("Gain Loss", "Constant Gain Loss").single("GainLoss Coeff", -0.25).single("GainLoss", 2)
    reach.method("Reach Seepage", "Head Based Seepage").series("Seepage", [1, 0, -1])
    river = imported(model)
    assert river.simulated("Run", "outflow") == near([0.3 * 40 + 1, 0.3 * 60 + 2, 0.3 * 70 + 3])
    assert 'method "Reach Seepage: Head Based Seepage"' in river.warnings


def test_a_lag_in_hours_counts_hourly_steps(imported):
    model, reach = lone_reach("1 HOUR")
    reach.method("Routing", "Time Lag").single("LagTime", 1.5)
    assert imported(model).simulated("Run", "outflow") == near([6, 14, 25])


def test_water_on_its_way_that_the_file_lacks_is_named(imported):
    model, reach = lone_reach()
    reach.method("Routing", "Time Lag").single("LagTime", 48).series("Inflow", [20, 30, 40]).series("Outflow", [5, 6])
    river = imported(model)
    assert river.simulated("Run", "outflow") == near([5, 6, 20])
    assert "lacks values from before the run" in river.warnings


def test_a_routing_that_hpcfit_lacks_keeps_its_stored_outflow(imported):
    model, reach = lone_reach()
    reach.method("Routing", "Muskingum").series("Outflow", [11, 23, 34])
    river = imported(model)
    assert river.simulated("Run", "outflow") == near([11, 23, 34])
    assert 'method "Routing: Muskingum"' in river.warnings


def test_control_points_aggregate_reaches_confluences_and_inline_plants(imported):
    model = MdlModel()
    point = model.add("Town", "ControlPoint").series("Inflow", [1, 2, 3])
    point.method("Local Inflow", "Input Local Inflow").series("Local Inflow", [10, 10, 10])
    model.add("Valley", "AggReach")
    model.add("Valley:Top", "Reach")
    model.add("Valley:Foot", "Reach").series("Return Flow", [4, 0, 0])
    model.add("Creek", "StreamGage").series("Gage Outflow", [0, 3, 0])
    model.add("Fork", "Confluence").series("Inflow2", [5, 5, 25])
    mill = model.add("Mill", "InlinePower").method("Inline Power", "Flow vs. Power Table")
    mill.table("Flow vs Power Table", [[-100, 0], [0, 0], [100, 50]]).single("Max Turbine Release", 30)
    model.link("Town.Outflow", "Valley.Inflow")
    model.link("Creek.Gage Outflow", "Valley:Top.Return Flow")
    model.link("Valley.Outflow", "Fork.Inflow1")
    model.link("Fork.Outflow", "Mill.Inflow")
    river = imported(model)
    assert river.simulated("Mill", "outflow") == near([20, 20, 38])
    assert river.simulated("Mill", "power") == near([10, 10, 15])
    assert river.warnings == ""


@pytest.mark.parametrize(
    ("other", "stored", "expected"),
    [("Canal", [21, 32, 43], [21, 32, 43]), ("Copy", [20, 30, 40], [20, 30, 40]), ("Canal", None, [21, 32, 43])],
)
def test_a_slot_with_several_links_counts_no_water_twice(imported, other, stored, expected):
    model, _ = lone_reservoir()
    model["Lake"].series("Outflow", [20, 30, 40])
    reach = model.add("Run", "Reach")
    if stored:
        reach.series("Inflow", stored)
    model.add("Data", "DataObj").series("Canal", [1, 2, 3]).series("Copy", [20, 30, 40])
    model.link("Lake.Outflow", "Run.Inflow")
    model.link(f"Data.{other}", "Run.Inflow")
    assert imported(model).simulated("Run", "outflow") == near(expected)


RUN = "{01-01-2031 00:00:00} {01-04-2031 00:00:00} 1 DAY \nSection"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("RiverWare_Model", "RiverWare_Ruleset", "but a RiverWare ruleset file"),
        (RUN, RUN.replace("01-04-2031", "01-04-9999"), "past the limit of 100,000"),
        (RUN, RUN.replace("01-04-2031", "01-04-1931"), "does not end after it starts"),
        (RUN, RUN.replace("01-04-2031", "13-45-2031"), 'line 3: "13-45-2031 00:00:00" is not a date'),
        (RUN, RUN.replace("1 DAY", "0 DAY"), "is not a length of step"),
        (RUN, RUN.replace("1 DAY", "2 DAY"), "no whole number of steps"),
        (" 9 25 54 ", " 9 @ 99999999999999 ", "repeats its values more often than the limit"),
        (" 9 25 54 ", " 9 @ -3 ", "is not a count"),
        (" 9 25 54 ", " 9 25 ", "Pond.Outflow: 2 values do not fit the dates"),
        (" 9 25 54 ", " 9 2x5 54 ", 'Pond.Outflow: "2x5" is not a number'),
        (" 9 25 54 ", " 9 1e999 54 ", '"1e999" is not a number'),
        ("{MW}", "{cms}", "not a unit of power"),
        ("resize 4 3", "resize 4000000000 3", "more cells than the limit"),
        ('"$s" row 1 40 50 20 \n', "", "should have 4 row(s)"),
        ("row 1 40 50 20", "row 1 40 50", "row 1 does not fit"),
        ("row 1 40 50 20", "row 1 40 50 -20", "Upper_Lake_plant_power, row 3: cannot be imported: the power is"),
        ("row 1 60 8640000.0", "row 1 60 -5", 'StorageReservoir "Pond": in its Elevation Volume Table'),
        ("-1 55 56 56 54", "-1 NaN 56 56 54", "neither a Storage nor a Pool Elevation"),
        ("set obj {Gorge}", "set obj {Pond}", 'a second object is named "Pond"'),
        ("set obj {Gorge}", "set obj {Gorge", "a brace is never closed"),
        ("{Farms.Diversion}", "{Ranch.Diversion}", "the file has no such object"),
        ("{Headwater.Gage Outflow}", "{Pond.Outflow}", "the river has a cycle"),
    ],
)
def test_a_damaged_file_is_refused(cli, tmp_path, old, new, cause):
    text = basin().text()
    assert old in text
    (tmp_path / "model.mdl").write_text(text.replace(old, new))
    status, _, err = cli("import", tmp_path / "model.mdl", tmp_path / "river")
    assert status == 2
    assert cause in err
    assert [path.name for path in tmp_path.iterdir()] == ["model.mdl"]


def test_a_file_that_is_cut_short_anywhere_is_refused(tmp_path):
    plain = basin().text().encode().rstrip()
    for data in (plain, gzip.compress(plain)):
        for length in range(0, len(data), 7):
            (tmp_path / "model.mdl").write_bytes(data[:length])
            with pytest.raises(hpcfit.InputError):
                hpcfit.import_model(tmp_path / "model.mdl", tmp_path / "river")
    assert not (tmp_path / "river").exists()


@pytest.mark.parametrize(
    "data", [b'Model {\n  Name "simulink"\n}\n', bytes(range(256)), gzip.compress(b"a,b\n1,2\n", mtime=0)]
)
def test_a_foreign_file_is_refused(tmp_path, data):
    (tmp_path / "model.mdl").write_bytes(data)
    with pytest.raises(hpcfit.InputError, match="this is not a RiverWare model file"):
        hpcfit.import_model(tmp_path / "model.mdl", tmp_path / "river")


@pytest.mark.parametrize(
    ("module", "limit", "filling", "cause"),
    [
        (mdl, "MAX_FILE_BYTES", "\n", "unpacks to more than the limit"),
        (tcl, "MAX_SCRIPT_PIECES", "a\n", "far more commands"),
        (tcl, "MAX_COMMAND_CHARACTERS", "1 ", "longer than the limit"),
    ],
)
def test_an_oversized_file_is_refused(tmp_path, monkeypatch, module, limit, filling, cause):
    monkeypatch.setattr(module, limit, 50_000)
    (tmp_path / "model.mdl.gz").write_bytes(gzip.compress((basin().text() + filling * 60_000).encode()))
    with pytest.raises(hpcfit.InputError, match=cause):
        hpcfit.import_model(tmp_path / "model.mdl.gz", tmp_path / "river")


def test_nothing_is_overwritten(cli, tmp_path):
    (tmp_path / "river").mkdir()
    (tmp_path / "river/river.toml").write_text("mine")
    status, _, err = cli("import", basin().save(tmp_path / "basin.mdl"), tmp_path / "river")
    assert status == 2 and "overwrites nothing" in err
    assert [path.read_text() for path in (tmp_path / "river").iterdir()] == ["mine"]


@pytest.mark.parametrize("name", ["basin.mdl", "Basin.MDL.gz"])
def test_every_other_command_points_to_the_import(cli, tmp_path, name):
    path = basin().save(tmp_path / name)
    for words in (["fit"], ["check"], ["report"], ["compare"], ["dispatch"], ["simulate"], []):
        status, out, err = cli(*words, path)
        assert status == 2 and f"hpcfit import {path} DIR" in out + err
    assert "hpcfit import" in cli("export", path, tmp_path / "planes.csv").err
    with pytest.raises(hpcfit.InputError, match="hpcfit import"):
        hpcfit.load(path)
