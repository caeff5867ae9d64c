"""The thermal object: allocated energy, the values of water and of regulation, and the modified load."""

from math import nan

import numpy as np
import pytest
from rivers import CFS_M3S, RiverModel, Solved, named
from unit_rivers import plant as unit_plant
from unit_rivers import unit

import hpcfit

MOST_VALUE = {"maximize": "sum(Grid.avoided_cost)"}
ALLOCATION = {"min_power": 1, "max_power": 5, "total": 9}


def plant(**changes):
    """A reservoir that gives 0.5 MW for each m³/s."""
    return {
        "initial_storage": 50,
        "bounds": {"storage": [0, 100], "turbine_release": [0, 100], "spill": [0, 100]},
        "elevation_volume": [[150, 0], [152, 100]],
        "plant_power": [[40, 0, 0], [40, 100, 50], [60, 0, 0], [60, 100, 50]],
        "tailwater": {"method": "linked_or_input", "elevation": 100},
        "power": {"method": "line"},
    } | changes


def grid(folder, goals, steps=3, step="1 hour", outflow=0, **thermal):
    document = {
        "time": {"start": "2031-01-01", "step": step, "steps": steps},
        "units": {"flow": "m3/s", "volume": "hm3", "length": "m", "power": "MW"},
        "reservoir": {"Lake": plant(outflow=outflow)},
        "thermal": {"Grid": thermal},
        "goal": named(goals),
    }
    return RiverModel(folder, document)


def simulated(model, slot):
    rows = hpcfit.simulate(model).table.to_pylist()
    return [row["simulated"] for row in rows if (row["object"], row["slot"]) == ("Grid", slot)]


def test_allocated_energy_goes_to_the_dearest_steps(tmp_path):
    solved = Solved(grid(tmp_path, [MOST_VALUE], price=[10, 30, 20], allocated_energy=ALLOCATION))
    assert solved("Grid.allocated_energy", "simulated") == pytest.approx([1, 5, 3])
    assert solved.goals[0]["objective"] == solved.goals[0]["simulated_objective"] == pytest.approx(220)


@pytest.mark.parametrize("seed", range(5))
def test_each_period_is_filled_from_its_dearest_step_down(tmp_path, seed):
    random = np.random.default_rng(seed)
    prices = random.permutation(12) - 3.5
    least_mw = random.uniform(0, 2, 12)
    most_mw = least_mw + random.uniform(0, 5, 12)
    ends = [*sorted(random.choice(np.arange(1, 12), 3, replace=False)), 12]
    totals_mwh = np.full(12, nan)
    expected_mw = least_mw.copy()
    for first, last in zip([0, *ends], ends, strict=False):
        spare_mw = random.uniform() * (most_mw - least_mw)[first:last].sum()
        totals_mwh[last - 1] = 6 * (least_mw[first:last].sum() + spare_mw)
        for step in first + np.argsort(-prices[first:last]):
            added_mw = min(spare_mw, most_mw[step] - least_mw[step])
            expected_mw[step] += added_mw
            spare_mw -= added_mw

    allocation = {"min_power": least_mw.tolist(), "max_power": most_mw.tolist(), "total": totals_mwh.tolist()}
    solved = Solved(grid(tmp_path, [MOST_VALUE], 12, "6 hours", price=prices.tolist(), allocated_energy=allocation))
    assert solved("Grid.allocated_power", "simulated") == pytest.approx(expected_mw)
    assert solved.result.summary["settled"]


def test_allocated_power_and_hydro_power_fill_the_same_blocks(tmp_path):
    blocks = [{"size": 12, "price": 30}, {"size": 100, "price": 10}]
    model = grid(
        tmp_path, [MOST_VALUE], outflow=[20, 40, 14], blocks=blocks, allocated_energy=ALLOCATION | {"total": 8}
    )
    solved = Solved(model)
    assert solved("Grid.allocated_power") == pytest.approx([2, 1, 5])
    assert solved.goals[0]["simulated_objective"] == pytest.approx(3 * 12 * 30 + 9 * 10)


def test_allocated_power_helps_to_meet_the_load(tmp_path):
    units = [{"capacity": 60, "cost": 20}]
    model = grid(tmp_path, [], load=[64, 62, 63], units=units, allocated_energy=ALLOCATION)
    assert Solved(model)("Grid.modified_load", "simulated") == pytest.approx([60] * 3)


def test_a_simulation_spreads_each_total_between_its_limits(tmp_path):
    allocation = {"min_power": 1, "max_power": [3, 5, 5], "total": [nan, 5, 4]}
    assert simulated(grid(tmp_path, [], allocated_energy=allocation), "allocated_power") == pytest.approx([2, 3, 4])


def test_a_total_that_a_goal_contradicts_is_named(tmp_path):
    model = grid(tmp_path, [{"hard": "Grid.allocated_power >= 4"}], allocated_energy=ALLOCATION)
    with pytest.raises(hpcfit.InputError, match="allocated_energy by its total"):
        hpcfit.dispatch(model)


def test_steps_after_the_last_total_have_only_their_limits(tmp_path):
    model = grid(tmp_path, [MOST_VALUE], price=[10, 30, 20], allocated_energy=ALLOCATION | {"total": [nan, 4, nan]})
    (warning,) = hpcfit.check(model)
    assert "no total covers step 3" in warning.cause
    assert Solved(model)("Grid.allocated_power") == pytest.approx([1, 3, 5])


@pytest.mark.parametrize(("prices", "net"), [({}, 100), ({"spill_price": 5}, 350)])
def test_the_net_avoided_cost_charges_for_water(tmp_path, prices, net):
    water = {"Lake": {"coefficient": 0.5, "price": 30} | prices}
    model = grid(tmp_path, [{"maximize": "Grid.net_avoided_cost"}], 1, outflow=100, price=40, water_value=water)
    model["reservoir"]["Lake"]["spill"] = 20
    solved = Solved(model)
    assert solved.goals[0]["objective"] == solved.goals[0]["simulated_objective"] == pytest.approx(net)
    assert solved("Grid.turbined_water_value") == pytest.approx([1200])
    assert simulated(model, "net_avoided_cost") == pytest.approx([net])


def test_a_plant_runs_only_while_power_is_worth_more_than_its_water(tmp_path):
    coefficient = {"values": 500 * CFS_M3S, "unit": "kW/cfs"}
    water = {"Lake": {"coefficient": coefficient, "price": 30}}
    model = grid(tmp_path, [{"maximize": "sum(Grid.net_avoided_cost)"}], 3, "1 day", price=[29, 31, 40])
    model["thermal"]["Grid"]["water_value"] = water
    model["reservoir"]["Lake"] = plant()
    solved = Solved(model)
    assert solved("Lake.outflow", "simulated") == pytest.approx([0, 100, 100])
    assert solved("Grid.net_avoided_cost", "simulated") == pytest.approx([0, 24 * 50, 24 * 500])


@pytest.mark.parametrize(
    ("switches", "modified_load"),
    [
        ({}, 100 - 20 - 5 + 12 - 3),
        ({"hydro": False}, 100 - 5 + 12 - 3),
        ({"pumped_generation": False}, 100 - 20 + 12 - 3),
        ({"pumping": False}, 100 - 20 - 5 - 3),
        ({"allocated": False}, 100 - 20 - 5 + 12),
    ],
)
def test_the_sources_of_the_modified_load(tmp_path, switches, modified_load):
    goals = [{"hard": "Top.pumped_flow == 20"}, MOST_VALUE]
    allocation = ALLOCATION | {"total": 3}
    model = grid(tmp_path, goals, 1, outflow=40, load=100, price=1, allocated_energy=allocation, modified_load=switches)
    pump = [[40, 0, 0], [40, 100, 60], [60, 0, 0], [60, 100, 60]]
    model["reservoir"]["Top"] = plant(outflow=10, downstream="Lake", pump={"source": "Lake", "table": pump})
    solved = Solved(model)
    assert solved("Grid.modified_load", "simulated") == pytest.approx([modified_load])
    assert solved.goals[1]["simulated_objective"] == pytest.approx(20 + 5 - 12 + 3)


UP_BLOCKS = [{"size": 6, "price": 12}, {"size": 10, "price": 5}]


def regulating(folder, goals, **blocks):
    model = unit_plant(folder, goals, {"A": unit(regulation=True)}, prices=[10])
    model["thermal"]["Grid"].update(blocks)
    return model


def test_regulation_fills_its_blocks_from_the_dearest(tmp_path):
    goals = [{"hard": "A.turbine_release >= 60"}, {"maximize": "Grid.regulation_value"}]
    solved = Solved(regulating(tmp_path, goals, regulation_up_blocks=UP_BLOCKS))
    assert solved("Grid.regulation_up", "simulated") == pytest.approx([9])
    assert (solved.goals[2]["objective"], solved.goals[2]["simulated_objective"]) == pytest.approx((87, 87))


def test_each_direction_of_regulation_has_its_own_blocks(tmp_path):
    # The lower band spans 12 MW. They go to 6 up at 12, then to 4 down at 8, and then to 2 up at 5.
    down_blocks = [{"size": 4, "price": 8}]
    goals = [{"maximize": "Grid.regulation_value"}]
    solved = Solved(regulating(tmp_path, goals, regulation_up_blocks=UP_BLOCKS, regulation_down_blocks=down_blocks))
    assert solved("Grid.regulation_down", "simulated") == pytest.approx([4])
    assert solved("Grid.regulation_value", "simulated") == pytest.approx([6 * 12 + 4 * 8 + 2 * 5])


def test_the_prices_of_regulation_must_fall(tmp_path):
    (error,) = regulating(tmp_path, [], regulation_down_blocks=UP_BLOCKS[::-1]).errors()
    assert "thermal.Grid.regulation_down_blocks: the price rises" in error


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"allocated_energy": ALLOCATION | {"total": 16}}, "cannot give 16 MWh in steps 1 to 3; expected 3 MWh to 15"),
        ({"allocated_energy": ALLOCATION | {"total": [2, nan, 1]}}, "cannot give 1 MWh in steps 2 to 3"),
        ({"allocated_energy": ALLOCATION | {"total": [nan] * 3}}, "no step has a total"),
        ({"allocated_energy": ALLOCATION | {"min_power": [1, 6, 1]}}, "above max_power in step 2"),
        ({"allocated_energy": ALLOCATION | {"max_power": [5, nan, 5]}}, "no value for step 2"),
        ({"allocated_energy": {"total": 9}}, "max_power"),
        ({"allocated_energy": ALLOCATION, "bounds": {"allocated_power": [0, 2]}}, "it has limits already"),
        ({"water_value": {"Lake": {"coefficient": 1, "price": 1}}}, "power has no value"),
        ({"price": 1, "water_value": {"Lak": {"coefficient": 1, "price": 1}}}, "no such plant"),
        ({"price": 1, "water_value": {"Pond": {"coefficient": 1, "price": 1}}}, "Pond has no turbines"),
        ({"price": 1, "water_value": {"Lake": {"coefficient": -1, "price": 1}}}, "out of range"),
        ({"modified_load": {"hydro": False}}, "missing, and modified_load needs it"),
        ({"load": 1, "modified_load": {"pumps": False}}, "pumping"),
        ({"regulation_up_blocks": [{"size": 6, "price": 12}]}, "no unit regulates"),
    ],
)
def test_a_faulty_thermal_object(tmp_path, keys, message):
    model = grid(tmp_path, [], **keys)
    model["reservoir"]["Pond"] = {"initial_storage": 1, "bounds": {"storage": [0, 2], "outflow": [0, 1]}}
    (error,) = model.errors()
    assert "thermal.Grid" in error and message in error
