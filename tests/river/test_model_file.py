"""Tables, series, units and links of a river model, and what is said of each fault."""

import random

import numpy as np
import pytest
from rivers import ACRE_FOOT_HM3, CFS_M3S, FOOT_M
from support import damaged_value

import hpcfit
from hpcfit.formats.river.model_file import read_river
from hpcfit.formats.river.units import size_of
from hpcfit.physics.states import at_head, exact_state

DELETE = object()


def inflows(model):
    found = read_river(model.path)
    assert found.river, found.fields.context.faults
    return found.river.nodes["Upper"].inflow_m3s.tolist()


@pytest.mark.parametrize(
    ("name", "quantity", "size"),
    [
        ("acre-ft", "volume", ACRE_FOOT_HM3),
        ("1,000 Acre-Feet", "volume", 1000 * ACRE_FOOT_HM3),
        ("cfs-day", "volume", CFS_M3S * 0.0864),
        ("m³", "volume", 1e-6),
        ("acre-ft/day", "flow", ACRE_FOOT_HM3 / 0.0864),
        ("ft^3 / s", "flow", CFS_M3S),
        ("in/day", "rate", 0.0254 / 24),
        ("million acre-feet", "volume", 1e6 * ACRE_FOOT_HM3),
        ("GWH", "energy", 1000),
    ],
)
def test_units(name, quantity, size):
    assert size_of(name, quantity) == pytest.approx(size, rel=1e-14)


def test_interpolation_in_three_dimensions_extends_the_shorter_block(worked):
    worked.upper["plant_power"] = [[40, 0, 0], [40, 100, 36], [40, 150, 52], [70, 0, 0], [70, 100, 63], [70, 200, 119]]
    flows, powers = at_head(worked.plant(), 55, [50, 170, 200])
    assert flows == pytest.approx([50, 170, 175])
    assert powers[:2] == pytest.approx([(18 + 31.5) / 2, (58.4 + 102.2) / 2])


def test_a_row_that_pads_the_power_table_adds_no_capacity(worked):
    worked.upper["plant_power"][2:3] = [[40, 160, 55], [40, 200, 55]]
    assert at_head(worked.plant(), 40, 200)[0] == 160


STAGE_FLOW = [[0, 50, 51], [0, 54, 54], [100, 50, 53], [100, 54, 55], [400, 50, 56], [400, 54, 57]]


@pytest.mark.parametrize(
    ("tailwater", "expected_m"),
    [
        ({"method": "linked_or_input", "elevation": 49.5}, 49.5),
        ({"method": "linked_or_input", "base_value": "Lower"}, 52),
        ({"method": "base_value_only", "base_value": "Lower"}, 52),
        ({"method": "base_value_plus_lookup", "base_value": 45, "table": [[0, 0], [200, 1], [400, 3]]}, 46.5),
        ({"method": "stage_flow", "base_value": "Lower", "table": STAGE_FLOW}, (54.5 + 56) / 2),
        (
            {
                "method": "coefficients",
                "base_value": "Lower",
                "coefficients": {"constant": 4, "outflow": 0.01, "base_value": 0.9},
            },
            53.3,
        ),
    ],
)
def test_the_five_tailwaters(worked, tailwater, expected_m):
    worked.upper.update(tailwater=tailwater, power={})
    study = hpcfit.load(worked)
    upper = study.plants[1]
    assert exact_state(upper, 150, 200, 50, study.downstream_level_m(upper)[0]).tailrace_m == pytest.approx(expected_m)


def test_a_table_in_a_file_in_any_order_and_with_units_of_its_own(worked):
    expected = worked.planes().upper
    rows = "\r\n".join(
        f"{volume * 1e6:.0f};{level / FOOT_M}".replace(".", ",")
        for level, volume in worked.upper["elevation_volume"][::-1]
    )
    (worked.folder / "levels.csv").write_text(
        "Survey of 2030\r\nStorage (m³);Pool Elevation [ft]\r\n" + rows, encoding="utf-16"
    )
    worked.upper["elevation_volume"] = "levels.csv"
    assert worked.planes().upper == pytest.approx(expected)


def rdf(*runs):
    """An RDF file in which each run has a table, a series of zeros, and these inflows from 1 January 2026."""
    text = f"name:Test\nnumber_of_runs:{len(runs)}\nEND_PACKAGE_PREAMBLE\n"
    for values in runs:
        text += "trace:1\nrule_set:none\ntime_steps:8\nEND_RUN_PREAMBLE\n2025-12-31 24:00\n" + "".join(
            f"2026-1-{d} 24:00\n" for d in range(1, 8)
        )
        slot = "object_type: Reservoir\nobject_name: Upper\nslot_name: {}\n"
        slot += "{}END_SLOT_PREAMBLE\n{}\nEND_COLUMN\nEND_SLOT\n"
        text += slot.format("Elevation Volume Table", "rows: 2\ncols: 1\n", "0\n1\nunits: ft\nscale: 1\n5\n6")
        text += slot.format("Outflow", "", "units: cfs\nscale: 1\n" + "\n".join("0" * 8))
        text += slot.format("Inflow", "", "units: cfs\nscale: 1000\nNaN\n" + "\n".join(map(str, values))) + "END_RUN\n"
    return text


def long_csv(unit):
    """RiverWare's long CSV, with inflows of 1 to 7 in the first week of 2026 and a spill with no values."""
    rows = [
        f"1,1,Upper.{slot},01-0{day}-2026 23:59:00,{day if slot == 'Inflow' else 'NaN'},{unit},2026"
        for slot in ("Inflow", "Spill")
        for day in range(1, 8)
    ]
    return "\n".join(["Run Number,Trace Number,Object.Slot,Timestep,Slot Value,Unit,Year", *rows])


WEEK = np.arange(1.0, 8)


@pytest.mark.parametrize(
    ("name", "text", "source", "size"),
    [
        ("in.csv", "inflow\n" + "\n".join(map(str, WEEK)), {}, 1),
        ("in.csv", "step,value\n" + "\n".join(f"{k},{k}" for k in range(9, 0, -1)), {}, 1),
        (
            "in.csv",
            "Date;Other;North (cfs)\n" + "\n".join(f"0{k}/01/2026;0;{k}" for k in range(1, 9)),
            {"column": "north"},
            CFS_M3S,
        ),
        (
            "in.csv",
            "date,inflow\n" + "\n".join(f"2026-1-{k} 24:00,{k}" for k in range(1, 9)) + "\n2025-12-31 24:00,0",
            {},
            1,
        ),
        ("in.rdf", rdf(WEEK), {}, 1000 * CFS_M3S),
        ("in.rdf", rdf(0 * WEEK, WEEK), {"slot": "Upper.Inflow", "run": 2}, 1000 * CFS_M3S),
        ("in.csv", long_csv("cms"), {}, 1),
        ("in.csv", long_csv("acre-ft/month"), {}, ACRE_FOOT_HM3 / 0.0864 / 31),
    ],
    ids=range(8),
)
def test_series_from_files(worked, name, text, source, size):
    (worked.folder / name).write_text(text)
    worked.upper["inflow"] = {"file": name} | source if source else name
    assert inflows(worked) == pytest.approx(WEEK * size)


@pytest.mark.parametrize(
    ("name", "text", "source", "message"),
    [
        ("in.csv", "inflow\n1\n2", {}, "2 values for 7 steps"),
        ("in.csv", "date,inflow\n2026-01-01 12:00,1", {}, "falls inside a step"),
        ("in.csv", "inflow (ft)\n" + "1\n" * 7, {}, "not a unit of flow"),
        ("in.rdf", rdf(WEEK, WEEK), {}, "choose one with `run`"),
        ("in.rdf", rdf(WEEK), {"slot": "Upper.Inflw"}, '"Upper.Inflow" (the nearest'),
        ("in.rdf", rdf([1, 2, "NaN", 4, 5, 6, 7]), {}, "no value for step 3"),
        ("in.rdf", rdf(WEEK[1:]), {}, "7 values for 8 dates"),
    ],
    ids=range(7),
)
def test_faulty_series_files(worked, name, text, source, message):
    (worked.folder / name).write_text(text)
    worked.upper["inflow"] = {"file": name} | source
    (error,) = worked.errors()
    assert message in error


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("units.length", DELETE, "units.length: the unit is missing"),
        ("units.flow", "csf", 'units.flow: unknown unit; found "csf"; expected "cfs"'),
        ("units.volume", "acre-ft/day", "not a unit of volume"),
        ("units.volume", "acre-ft/month", "a month has no fixed length"),
        ("time.step", "1 fortnight", "not a span of time"),
        ("reservoir.Upper.downstream", "Lowr", 'no such other object; found "Lowr"; expected "Lower"'),
        ("reservoir.Lower.downstream", "Upper", "Lower -> Upper -> Lower"),
        ("reservoir.Upper.tailwater.base_value", "Lowr", 'no such other reservoir; found "Lowr"; expected "Lower"'),
        ("reservoir.Lower.elevation_volume", DELETE, "that reservoir has no elevation_volume"),
        ("reservoir.Upper.tailwater", DELETE, "tailwater: missing, and a power table needs it"),
        ("reservoir.Upper.tailwater.table", DELETE, "tailwater.table: a required value is missing"),
        ("reservoir.Upper.plant_power", DELETE, "plant_power: missing"),
        ("reservoir.Upper.bounds.storge", [0, 1], 'unknown slot; expected "storage"'),
        ("reservoir.Upper.bounds.spill", [5, 1], "the bounds are out of order"),
        ("reservoir.Upper.bounds.storage", [0, 300], "reach past elevation_volume"),
        ("reservoir.Upper.inital_storage", 5, 'unknown key; expected "initial_storage"'),
        ("reservoir.Upper.power.method", "surfce", 'expected "surface"'),
        ("reservoir.Upper.inflow", [1] * 8, "8 values for 7 steps"),
        ("reservoir.Upper.inflow", "absent.csv", "absent.csv: the file is missing"),
        ("reservoir.Upper.elevation_volume.1", [112, 250], "elevation_volume, row 3: the volume is out of order"),
        ("reservoir.Upper.elevation_volume.1", [125, 100], "row 3: the elevation is out of order"),
        ("reservoir.Upper.elevation_volume.1", [104], "row 2: not a row of this table"),
        ("reservoir.Upper.plant_power.2", [40, 50, 68], "plant_power, row 3: the turbine release is out of order"),
        ("reservoir.Upper.plant_power.4", [30, 100, 63], "plant_power, row 5: the head is out of order"),
        ("slope_reservoir", {"Long": {}}, "a table [reservoir.NAME.slope]"),
        ("reservoir.Upper.spinning_reserve", 5, "names the slot up_reserve"),
        ("reservoir.Upper.regulation", True, "regulation = true in a table [generating_unit.NAME]"),
        ("reservoir.Upper.unit_commitment", True, "a table [generating_unit.NAME] for each unit"),
        ("format_version", 2, "unknown version"),
    ],
)
def test_a_fault_gives_one_clear_error(worked, path, value, message):
    *parents, key = [int(part) if part.isdigit() else part for part in path.split(".")]
    holder = worked
    for parent in parents:
        holder = holder[parent]
    if value is DELETE:
        del holder[key]
    else:
        holder[key] = value
    errors = worked.errors()
    assert len(errors) == 1 and message in errors[0], errors


def test_a_reservoir_with_no_downstream_does_not_feed_one_named_none(worked):
    worked["reservoir"]["None"] = dict(worked["reservoir"]["Lower"])
    assert worked.plant("Lower").downstream_id is None
    assert worked.plant("Upper").downstream_id == worked.plant("Lower").id


def test_init_writes_a_faultless_river(cli, tmp_path):
    assert "river.toml" in cli("init", tmp_path, "--river").out
    assert cli("check", tmp_path / "river.toml").out == "0 errors, 0 warnings\n"
    assert cli(tmp_path / "river.toml").status == 0 and (tmp_path / "output/hydro_models/power_planes.parquet").exists()


@pytest.mark.parametrize("seed", range(200))
def test_a_damaged_river_works_or_is_refused(river, cli, seed):
    rng = random.Random(seed)
    river["time"]["steps"] = 6
    del river["goal"][5]
    damaged_value(
        rng.choice([river, river["reservoir"], river["goal"]]),
        rng,
        odd_values=["", "x", "Tern", [], {}, [[]], True, -1, 0, 3, 1e-320, 1e29, 1e308, float("nan")],
    )
    finished = cli(rng.choice(["fit", "check", "dispatch", "dispatch"]), river)
    assert finished.status in (0, 2), finished.err
