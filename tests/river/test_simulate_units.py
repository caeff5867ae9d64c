"""`hpcfit simulate` for a plant of generating units."""

import numpy as np
import pytest
from rivers import Solved
from unit_models import POWER, powerhouse, random_units, scaled

import hpcfit

STRONGER = {"unit_power": scaled(POWER, 1.1)}


class Simulated:
    """Lake with these outflows, and as much inflow, so that its head stays 60 m unless a change says otherwise."""

    def __init__(self, folder, units, outflows, **changes):
        model = powerhouse(folder, units, steps=len(outflows), **({"outflow": outflows, "inflow": outflows} | changes))
        self.model = model
        result = hpcfit.simulate(model)
        self.rows = result.table.to_pylist()
        self.warnings = [str(warning) for warning in result.warnings]

    def __call__(self, name):
        values = [row["simulated"] for row in self.rows if f"{row['object']}.{row['slot']}" == name]
        assert values
        return pytest.approx(values)


def test_the_units_take_the_best_split_and_the_rest_is_spilt(tmp_path):
    run = Simulated(tmp_path, {"A": {}, "B": STRONGER}, [10, 80, 170, 120, 0], spill=[0, 0, 0, 80, 0])
    assert run("A.turbine_release") == [0, 0, 80, 0, 0]
    assert run("B.turbine_release") == [0, 80, 80, 40, 0]
    assert run("Lake.spill") == [10, 0, 10, 80, 0]
    assert run("Lake.power") == [0, 44, 84, 22, 0]
    assert run("Lake.units_on") == [0, 1, 2, 1, 0]
    assert run("B.startup") == [0, 1, 0, 0, 0]
    assert run("B.shutdown") == [0, 0, 0, 0, 1]
    assert run("Lake.storage") == [100] * 5
    assert run.warnings == []


def test_no_unit_stands_in_a_zone(tmp_path):
    run = Simulated(tmp_path, {"A": {}}, [19, 30, 50, 60])
    assert run("A.turbine_release") == [0, 30, 40, 60]
    assert run("Lake.spill") == [19, 0, 10, 0]


def test_the_power_is_that_at_the_net_head(tmp_path):
    run = Simulated(tmp_path, {"A": {}, "B": {}}, [120], penstock_loss=[[0, 0], [80, 4], [160, 20]])
    assert (run("Lake.net_head"), run("A.turbine_release"), run("Lake.power")) == ([48], [60], [48.8])


def test_a_band_that_moves_is_met_at_the_exact_head(tmp_path):
    # The capacity is the net head plus 20, and the net head is 60 less a tenth of the flow.
    rows = [[40, 0, 0], [40, 20, 6], [40, 60, 20], [60, 0, 0], [60, 20, 9], [60, 80, 40]]
    unit = {"unit_power": rows, "avoidance_zones": [[40, 0, 20], [60, 0, 20]]}
    run = Simulated(tmp_path, {"A": unit}, [100], penstock_loss=[[0, 0], [80, 8]])
    assert run("A.turbine_release") == [80 / 1.1]
    assert run.warnings == []


def test_an_outage_frees_the_next_in_priority_but_a_low_pool_does_not(tmp_path):
    units = {"A": {"priority": 1, "availability": [1, 0]}, "B": STRONGER | {"priority": 2}}
    run = Simulated(tmp_path, units, [80, 80])
    assert (run("A.turbine_release"), run("B.turbine_release")) == ([20, 0], [60, 80])
    units["A"]["min_pool_elevation"] = 161
    assert Simulated(tmp_path, units, [80, 80])("Lake.turbine_release") == [0, 80]


def test_a_unit_stops_as_the_pool_falls_under_its_least_level(tmp_path):
    # Each hour takes 0.288 hm³, or 0.0576 m.
    run = Simulated(tmp_path, {"A": {}, "B": STRONGER | {"min_pool_elevation": 159.9}}, [80, 80], inflow=0)
    assert (run("A.turbine_release"), run("B.turbine_release")) == ([0, 80], [80, 0])


def test_a_unit_that_may_idle_is_on_for_the_next_in_priority(tmp_path):
    idler = {"priority": 1, "avoidance_zones": [[40, 40, 60], [60, 40, 60]]}
    run = Simulated(tmp_path, {"A": idler, "B": STRONGER | {"priority": 2}}, [80, 0])
    assert (run("A.turbine_release"), run("A.on"), run("B.turbine_release")) == ([0, 0], [1, 0], [80, 0])


def test_equal_units_make_no_start_for_nothing(tmp_path):
    units = {name: {"startup_cost": 10} for name in "ABC"}
    units["B"]["initial_on"] = True
    run = Simulated(tmp_path, units, [70, 60, 120, 120, 70, 120])
    assert run("Lake.startup_cost") == [0, 0, 10, 0, 0, 10]
    assert run("B.on") == [1, 1, 1, 1, 0, 0]


def test_a_broken_least_time_is_a_warning(tmp_path):
    outflows = [0, 80, 80, 0, 80, 0, 0, 80]
    stops, starts = Simulated(tmp_path, {"A": {"min_up": 2, "min_down": 2, "initial_on": True}}, outflows).warnings
    assert "A stops sooner than its min_up allows, in step 6" in stops
    assert "A starts sooner than its min_down allows, in steps 2, 5" in starts


def test_cavitation_is_a_warning(tmp_path):
    tailwater = {"method": "base_value_plus_lookup", "base_value": 100, "table": [[0, 0], [200, 4]]}
    unit = {"cavitation": [[40, 80, 103], [60, 80, 103]]}
    run = Simulated(
        tmp_path, {"A": unit}, [60, 80, 160], tailwater=tailwater, bounds={"storage": [90, 100], "spill": [0, 80]}
    )
    (warning,) = run.warnings
    assert "A runs with less tailwater than its cavitation table asks, in step 2" in warning


def test_a_unit_that_regulates_keeps_to_its_schedule(tmp_path):
    run = Simulated(tmp_path, {"A": {"regulation": True}}, [70])
    assert (run("A.scheduled_turbine_release"), run("A.power"), run("A.regulation_up")) == ([70], [35.5], [0])


def test_the_turbines_leave_the_free_crest_its_flow_and_keep_their_bound(tmp_path):
    run = Simulated(tmp_path, {"A": {}}, [100], unregulated_spill=[[140, 0], [159, 0], [160, 30]])
    assert (run("A.turbine_release"), run("Lake.spill")) == ([70], [30])
    bounds = {"storage": [50, 100], "turbine_release": [0, 50], "spill": [0, 500]}
    assert Simulated(tmp_path, {"A": {}}, [100], bounds=bounds)("A.turbine_release") == [40]


def test_what_units_and_spillways_cannot_pass_stays_in_the_pool(tmp_path):
    # At 155 m the gates pass 15 m³/s, and 0.2 more for each hm³ of the step's mean storage.
    gates = [[140, 0], [160, 20]]
    run = Simulated(tmp_path, {"A": {"availability": [1, 0]}}, [80, 18], regulated_spill=gates, initial_storage=75)
    passed = 18 - 3 / (1 + 0.2 * 0.0036 / 2)
    assert run("Lake.outflow") == [80, passed]
    assert run("Lake.spill") == [0, passed]
    assert run("Lake.storage") == [75, 75 + 0.0036 * (18 - passed)]
    (warning,) = run.warnings
    assert "cannot keep the given Lake.outflow" in warning


def test_flow_in_a_zone_stays_in_a_pool_that_may_not_spill(tmp_path):
    bounds = {"storage": [50, 100], "spill": [0, 4]}
    run = Simulated(tmp_path, {"A": {}}, [50, 10, 90], bounds=bounds, initial_storage=75)
    assert run("A.turbine_release") == [40, 0, 80]
    assert run("Lake.outflow") == [44, 4, 84]
    assert run("Lake.storage") == [75 + 0.0036 * held for held in (6, 12, 18)]


def test_a_unit_waits_until_the_water_held_back_lets_it_run(tmp_path):
    # Running takes the pool down by 0.036 m in an hour, and waiting raises it by 0.0216 m.
    bounds = {"storage": [50, 100], "spill": [0, 0]}
    units = {"A": {"min_pool_elevation": 154.96}}
    run = Simulated(tmp_path, units, [80] * 8, inflow=30, bounds=bounds, initial_storage=75)
    assert run("Lake.outflow") == [80, 0, 0, 80, 0, 0, 80, 0]


@pytest.mark.parametrize("seed", range(6))
def test_a_falling_pool_keeps_the_outflow_and_the_bands(tmp_path, seed):
    rng = np.random.default_rng(seed)
    outflows = rng.uniform(0, 400, 24).tolist()
    units = random_units(rng, 4, most_flow=100, moves=True)
    run = Simulated(tmp_path, units, outflows, inflow=0, penstock_loss=[[0, 0], [200, 2], [500, 9]])
    assert run("Lake.outflow") == outflows
    assert run.warnings == []


@pytest.mark.parametrize("seed", range(3))
def test_a_dispatch_for_energy_finds_the_same_power(tmp_path, seed):
    rng = np.random.default_rng(seed)
    run = Simulated(tmp_path, random_units(rng, 3, most_flow=100), rng.uniform(0, 250, 3).tolist())
    assert run("Lake.power") == Solved(run.model)("Lake.power", "simulated").tolist()
