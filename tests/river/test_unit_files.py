"""Reading generating units, and the faults that `check` finds in them."""

import copy
import csv

import numpy as np
import pytest
from rivers import CFS_M3S, FOOT_M
from unit_models import POWER, ZONES, powerhouse, scaled

import hpcfit
from hpcfit.formats.river.model_file import read_river
from hpcfit.physics.states import at_head


@pytest.fixture
def model(tmp_path):
    return powerhouse(tmp_path, {"A": {}, "B": {"unit_power": scaled(POWER, 1.1)}}, steps=4)


def river_of(model):
    read = read_river(model.path)
    read.fields.context.raise_errors()
    return read.river


def unit_a(model):
    return river_of(model).nodes["Lake"].unit_plant.units[0]


def put(model, path, value):
    *parents, key = path.replace("A.", "generating_unit.A.").replace("Lake.", "reservoir.Lake.").split(".")
    holder = model
    for parent in parents:
        holder = holder[parent]
    if value is None:
        del holder[key]
    else:
        holder[key] = value


def warnings_of(model):
    return [str(fault) for fault in hpcfit.check(model) if fault.severity == "warning"]


def at_both_heads(*zones):
    return [[head, *zone] for head in (40, 60) for zone in zones]


def test_the_defaults(model):
    assert hpcfit.check(model) == ()
    unit = unit_a(model)
    assert (unit.priority, unit.is_initially_on, unit.min_up_steps, unit.min_down_steps) == (None, False, 1, 1)
    assert (unit.min_pool_elevation_m, unit.regulation_cost, unit.least_tailwater_m) == (None, None, {})
    assert unit.is_available.all() and not unit.startup_cost.any()
    assert river_of(model).integer.window_steps is None


@pytest.mark.parametrize(
    ("zones", "bands"),
    [
        ([], [(0, 80)]),
        ([(0, 20), (40, 60)], [(20, 40), (60, 80)]),
        ([(40, 60)], [(0, 40), (60, 80)]),
        ([(40, 60), (20, 40)], [(0, 20), (40, 40), (60, 80)]),
        ([(0, 80)], [(80, 80)]),
    ],
)
def test_the_bands_lie_between_the_zones(model, zones, bands):
    put(model, "A.avoidance_zones", at_both_heads(*zones) or None)
    assert [(band.low.at(50), band.high.at(50)) for band in unit_a(model).bands] == bands


def test_the_edges_of_a_band_move_with_the_head(model):
    put(model, "A.avoidance_zones", [[40, 0, 20], [60, 0, 40]])
    put(model, "A.unit_power", [row for row in POWER if row[:2] != [40, 80]])
    (band,) = unit_a(model).bands
    assert (band.low.at(45), band.high.at(45)) == (25, 65)


def test_spans_and_regulation(model):
    model["time"]["step"] = "30 minutes"
    model["units"]["energy"] = "GWh"
    model["generating_unit"]["A"] |= {"min_up": "2 hours", "min_down": 3.0, "regulation_cost": 2000}
    model["generating_unit"]["B"]["regulation"] = True
    model["integer"] = {"window": "1 hour", "gap": 0.01, "time_limit": 20}
    river = river_of(model)
    first, second = river.nodes["Lake"].unit_plant.units
    assert (first.min_up_steps, first.min_down_steps) == (4, 3)
    assert (first.regulation_cost.tolist(), second.regulation_cost.tolist()) == ([2] * 4, [0] * 4)
    settings = river.integer
    assert (settings.window_steps, settings.fixed_steps, settings.gap, settings.time_limit_s) == (2, 1, 0.01, 20)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("A.reservoir", "Laek", 'there is no such reservoir; found "Laek"; expected "Lake"'),
        ("A.reservoir", None, "generating_unit.A.reservoir: a required value is missing"),
        ("A.reservoir", ["Lake"], "generating_unit.A.reservoir: wrong type of value"),
        ("A.unit_power", None, "generating_unit.A.unit_power: a required value is missing"),
        ("A.unit_power", [], "the table has no rows"),
        ("A.unit_power", [[40, 0, 0], [40, 20]], "row 2: not a row of this table"),
        ("A.unit_power", POWER[1:], "row 1: each head needs a row at no flow"),
        ("A.unit_power", [[40, 0, 1], *POWER[1:]], "row 1: there is power with no flow"),
        ("A.unit_power", [*POWER, [60, 70, 35]], "row 11: the turbine release is out of order"),
        ("A.unit_power", [*POWER, [50, 0, 0]], "row 11: the net head is out of order"),
        ("A.unit_power", [*POWER, [60, 90, -1]], "row 11: the power is negative"),
        ("A.avoidance_zones", [[40, 0, 25], [60, 0, 20]], "row 1: the high flow is not in a row of unit_power"),
        ("A.avoidance_zones", [*ZONES, [50, 0, 20]], "row 5: the net head is not in a row of unit_power"),
        ("A.avoidance_zones", [[40, 0, 20], [60, 40, 20]], "row 2: the zone is empty"),
        ("A.avoidance_zones", [*ZONES, [40, 20, 80]], "the zone overlaps another at this head"),
        ("A.avoidance_zones", ZONES[:3], "unequal counts of zones: 2 at 40 m and 1 at 60 m"),
        ("A.avoidance_zones", ZONES[:2], "unequal counts of zones: 2 at 40 m and 0 at 60 m"),
        ("A.cavitation", [[40, 70, 99]], "row 1: the turbine release is not in a row of unit_power"),
        ("A.cavitation", [[45, 80, 99]], "row 1: the net head is not in a row of unit_power"),
        ("A.cavitation", [[40, 0, 99]], "a unit that passes no water cannot cavitate"),
        ("A.cavitation", [[40, 80, 99], [40, 80, 98]], "row 2: another row has the same head and flow"),
        ("A.availability", [1, 0.5, 1, 2], "neither 0 nor 1 in steps 2"),
        ("A.availability", [1, 1], "no value for steps 3"),
        ("A.min_up", "90 minutes", "not a whole number of steps"),
        ("A.min_up", 1.5, "not a whole number of steps"),
        ("A.min_down", 0, "less than one step"),
        ("A.min_down", "soon", "not a count of steps"),
        ("A.min_down", True, "not a count of steps"),
        ("A.startup_cost", -5, "out of range in step 1"),
        ("A.regulation_cost", -5, "out of range in step 1"),
        ("A.priority", -1, "out of range"),
        ("A.initial_on", 1, "expected true or false"),
        ("A.regulation_costs", 1, 'expected "regulation_cost"'),
        ("A.bounds", {"storage": [0, 1]}, "A has no such slot"),
        ("Lake.plant_power", POWER, "plant_power: generating_unit.A describes the turbines too"),
        ("Lake.number_of_units", 2, "number_of_units: generating_unit.A describes the turbines too"),
        ("Lake.capacity_fraction", 0.5, "expected availability on each unit"),
        ("Lake.max_release", [[140, 0], [160, 9]], "a power reservoir releases through its turbines"),
        ("Lake.tailwater", None, "tailwater: missing, and a power table needs it"),
        ("Lake.penstock_loss", [[10, 0], [160, 8]], "row 1: it needs a row at no flow"),
        ("Lake.penstock_loss", [[0, 0], [80, 6], [160, 8]], "row 2: loss is not convex"),
        ("Lake.penstock_loss", [[0, 2], [160, 1]], "row 2: the loss is out of order"),
        ("integer", {"window": 2, "fix": 3}, "integer.fix: more steps are fixed than the window has"),
        ("integer", {"fix": 1}, "integer.window: missing, and fix needs it"),
        ("integer", {"gap": 1.5}, "integer.gap: out of range"),
        ("integer", {"time_limit": 0}, "integer.time_limit: out of range"),
        ("integer", True, "integer: wrong type of value"),
        ("Lake.integer", {"window": 2}, "at the top of the file"),
    ],
)
def test_a_fault_gives_one_clear_error(model, path, value, message):
    put(model, path, value)
    (error,) = model.errors()
    assert message in error


def test_faults_of_several_keys(model):
    model["generating_unit"]["A"] |= {"regulation": False, "regulation_cost": 1}
    assert "the unit has regulation = false" in model.errors()[0]
    put(model, "A.regulation", None)
    model["time"]["step"] = "1 month"
    put(model, "A.min_up", "30 days")
    assert "the steps differ in length" in model.errors()[0]


def test_a_penstock_needs_units_but_a_misspelt_reservoir_is_one_fault(model):
    put(model, "Lake.penstock_loss", [[0, 0], [160, 8]])
    del model["generating_unit"]["B"]
    put(model, "A.reservoir", "Laek")
    assert len(model.errors()) == 1
    del model["generating_unit"]
    assert "penstock_loss: the reservoir has no generating units" in model.errors()[0]


def test_an_outage_may_leave_no_room_for_the_least_time(model):
    model["generating_unit"]["A"] |= {"availability": [0, 1, 0, 1], "min_up": 3}
    assert hpcfit.check(model) == ()


def test_a_net_head_that_leaves_a_table_is_one_warning_for_each_unit(model):
    put(model, "Lake.penstock_loss", [[0, 0], [160, 12]])
    first, second = warnings_of(model)
    assert "generating_unit.A.unit_power: the net head can run from 38 m to 60 m, past the table's 40 m to" in first
    assert "generating_unit.B" in second
    put(model, "Lake.tailwater.elevation", 70)
    assert len(warnings_of(model)) == 2


def test_a_short_penstock_table_is_extended(model):
    put(model, "Lake.penstock_loss", [[0, 0], [40, 1], [80, 3]])
    (warning,) = warnings_of(model)
    assert "the units can pass 160 m3/s, past the table's 80 m3/s" in warning
    assert river_of(model).nodes["Lake"].unit_plant.penstock_loss.at(160) == 7


def test_tables_in_files_and_in_us_units_give_the_same_plant(model):
    put(model, "A.cavitation", [[60, 80, 99]])
    put(model, "A.min_pool_elevation", 150)
    put(model, "Lake.penstock_loss", [[0, 0], [80, 2], [160, 8]])
    metric = copy.deepcopy(model)
    expected = river_of(metric).nodes["Lake"]

    def to_file(holder, key, headings, sizes):
        with (model.folder / f"{key}.csv").open("w", newline="") as file:
            csv.writer(file).writerows([headings, *(np.array(holder[key]) / sizes)[::-1].tolist()])
        holder[key] = f"{key}.csv"

    unit, lake = model["generating_unit"]["A"], model["reservoir"]["Lake"]
    to_file(unit, "unit_power", ["Net Head (ft)", "Flow (cfs)", "Power (kW)"], [FOOT_M, CFS_M3S, 1e-3])
    to_file(unit, "avoidance_zones", ["Head (m)", "Low Flow (kcfs)", "High Flow (m3/s)"], [1, 1e3 * CFS_M3S, 1])
    to_file(unit, "cavitation", ["head", "turbine_release", "tailwater"], [FOOT_M, CFS_M3S, FOOT_M])
    to_file(lake, "penstock_loss", ["flow", "head loss"], [CFS_M3S, FOOT_M])
    model["units"] |= {"length": "ft", "flow": "cfs"}
    unit["min_pool_elevation"] /= FOOT_M
    lake["tailwater"]["elevation"] /= FOOT_M
    lake["elevation_volume"] = {"rows": lake["elevation_volume"], "units": ["m", "hm3"]}
    lake["bounds"]["spill"][1] /= CFS_M3S
    other = model["generating_unit"]["B"]
    other["unit_power"] = {"rows": other["unit_power"], "units": {"head": "m", "flow": "m3/s"}}
    other["avoidance_zones"] = {"rows": ZONES, "units": ["m", "m3/s", "m3/s"]}

    assert hpcfit.check(model) == ()
    found = river_of(model).nodes["Lake"]
    first = found.unit_plant.units[0]
    assert [edge.at(50) for band in first.bands for edge in band] == pytest.approx([20, 40, 60, 80])
    ((row, level_m),) = first.least_tailwater_m.items()
    assert (*row, level_m, first.min_pool_elevation_m) == pytest.approx((60, 80, 99, 150))
    flows_m3s = np.arange(0, 161, 5)
    assert at_head(found.plant, 55, flows_m3s)[1] == pytest.approx(at_head(expected.plant, 55, flows_m3s)[1])
