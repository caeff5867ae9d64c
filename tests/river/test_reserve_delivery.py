"""Reserves of random plants, against a deployment that is worked out here from the raw tables, step by step."""

import numpy as np
import pytest
from scipy.optimize import brentq

import hpcfit
from tests.rivers import RiverModel, Solved, named

STEPS = 3
TAILWATER_METHODS = ["linked_or_input", "base_value_only", "base_value_plus_lookup", "stage_flow", "coefficients"]
RISE = [[0, 0], [80, 0.8], [400, 7]]


def lookup(table, x):
    return float(np.interp(x, *np.transpose(table)))


def between_blocks(rows, key, x):
    """Read a table of three columns at x in each block, and then between the blocks."""
    rows = np.array(rows, dtype=float)
    keys = np.unique(rows[:, 0])
    return float(np.interp(key, keys, [lookup(rows[rows[:, 0] == each, 1:], x) for each in keys]))


def linked_tailwater(method):
    tailwater = {"method": method, "base_value": "Lower"}
    if method == "base_value_plus_lookup":
        tailwater["table"] = RISE
    elif method == "stage_flow":
        flows_and_rises = [(0, 0.2), (100, 2), (400, 4)]
        tailwater["table"] = [[flow, base, base + rise] for flow, rise in flows_and_rises for base in (95, 106)]
    elif method == "coefficients":
        weights = {"outflow": 0.015, "previous_outflow": 0.004, "base_value": 0.7, "previous_tailwater": 0.3}
        tailwater["coefficients"] = weights
    return tailwater


def random_model(folder, seed):
    random = np.random.default_rng(seed)
    bend = random.uniform(40, 70)
    efficiencies = [(0, 0), (bend, 0.0088), (100, random.uniform(0.0075, 0.0085))]
    upper = {
        "downstream": "Lower",
        "initial_storage": random.uniform(2.6, 3.2),
        "initial_outflow": 50,
        "inflow": random.uniform(30, 80, STEPS).tolist(),
        "bounds": {"storage": [0, 5], "storage_with_up_reserve": [random.uniform(1.2, 2), 5]},
        "elevation_volume": [[145, 0], [151, 2], [156, 5]],
        "plant_power": [[head, flow, share * flow * head] for head in (30, 70) for flow, share in efficiencies],
        "max_turbine_q": [[30, 60], [55, random.uniform(85, 100)], [70, 100]],
        "capacity_fraction": random.choice([0.8, 1.0], STEPS).tolist(),
        "tailwater": linked_tailwater(TAILWATER_METHODS[seed % 5]),
        "power": {"method": str(random.choice(["hull", "piecewise", "line"]))},
    }
    if seed % 2:
        upper["regulated_spill"] = [[145, 20], [156, 90]]
        upper["bypass"] = [[145, 5], [156, 15]]
        upper["unregulated_spill"] = [[145, 0], [152, 0], [156, 40]]
    if seed % 3 == 0:
        upper["bounds"]["outflow_with_down_reserve"] = [30, 400]
    if seed % 4 < 2:
        upper["bank_storage_coefficient"] = 0.2
    lower = {
        "initial_storage": 5,
        "bounds": {"storage": [0, 10], "outflow": [0, 500]},
        "elevation_volume": [[98, 0], [103, 10]],
        "outflow": 45,
    }
    hard = ["Upper.turbine_release == release"]
    if seed % 2:
        for gate, flow in (("regulated_spill", 6), ("bypass", 2)):
            hard += [f"Upper.{gate}{ending} == {flow}" for ending in ("", "_with_up_reserve", "_with_down_reserve")]
    document = {
        "time": {"start": "2031-01-01", "step": "4 hours", "steps": STEPS},
        "units": {"flow": "m3/s", "volume": "hm3", "length": "m", "power": "MW"},
        "series": {"release": random.uniform(32, 58, STEPS).tolist()},
        "reservoir": {"Upper": upper, "Lower": lower},
        "goal": named([{"hard": hard}, {"maximize": "sum(Upper.up_reserve)"}, {"maximize": "sum(Upper.down_reserve)"}]),
    }
    return RiverModel(folder, document)


class Step:
    """One replayed step of the plant, to be run again with another turbine release."""

    def __init__(self, model, solved, step):
        self.plant = plant = model.upper
        self.fraction = plant["capacity_fraction"][step]
        self.inflow = plant["inflow"][step]
        self.gates = 8 if "bypass" in plant else 0
        self.start = [plant["initial_storage"], *solved("Upper.storage", "simulated")][step]
        self.bases = [100.5, *solved("Lower.pool_elevation", "simulated")][step : step + 2]
        self.previous_outflow = [50, *solved("Upper.outflow", "simulated")][step]
        steady = (0.019 * 50 + 0.7 * 100.5) / 0.7
        self.previous_tailwater = [steady, *solved("Upper.tailwater_elevation", "simulated")][step]

    def tailwater(self, outflow):
        method, mean_base = self.plant["tailwater"]["method"], np.mean(self.bases)
        if method == "linked_or_input":
            return self.bases[1]
        if method == "base_value_only":
            return mean_base
        if method == "base_value_plus_lookup":
            return mean_base + lookup(RISE, outflow)
        if method == "stage_flow":
            return between_blocks(self.plant["tailwater"]["table"], outflow, mean_base)
        return 0.015 * outflow + 0.004 * self.previous_outflow + 0.7 * self.bases[1] + 0.3 * self.previous_tailwater

    def run(self, release):
        plant = self.plant

        def outflow_at(storage):
            mean_level = lookup(np.fliplr(plant["elevation_volume"]), (self.start + storage) / 2)
            return release + self.gates + lookup(plant.get("unregulated_spill", [[0, 0]]), mean_level)

        def imbalance(storage):
            stored = (storage - self.start) * (1 + plant.get("bank_storage_coefficient", 0))
            return stored - (self.inflow - outflow_at(storage)) * 0.0144

        storage = brentq(imbalance, -5, 10, xtol=1e-13)
        levels = [lookup(np.fliplr(plant["elevation_volume"]), each) for each in (self.start, storage)]
        outflow = outflow_at(storage)
        head = np.mean(levels) - self.tailwater(outflow)
        return {
            "storage": storage,
            "pool_elevation": levels[1],
            "outflow": outflow,
            "spill": outflow - release,
            "tailwater_elevation": self.tailwater(outflow),
            "operating_head": head,
            "power": between_blocks(plant["plant_power"], head, release),
        }

    def room(self, release, direction):
        """The least margin to any limit. It is negative where the plant cannot run so."""
        state, bounds = self.run(release), self.plant["bounds"]
        margins = [self.fraction * lookup(self.plant["max_turbine_q"], state["operating_head"]) - release, release]
        for slot in ("storage", "outflow"):
            low, high = bounds.get(f"{slot}_with_{direction}_reserve", bounds.get(slot, [0, np.inf]))
            margins += [state[slot] - low, high - state[slot]]
        return min(margins)

    def full_reserve(self, release, direction):
        far = 101 if direction == "up" else -1
        furthest = brentq(self.room, release, far, args=(direction,), xtol=1e-11)
        return abs(self.run(furthest)["power"] - self.run(release)["power"])


def assert_is_deliverable(model, solved):
    for number, release in enumerate(model["series"]["release"]):
        step = Step(model, solved, number)
        for direction, sign in (("up", 1), ("down", -1)):
            called = solved(f"Upper.turbine_release_with_{direction}_reserve", "simulated")[number]
            expected = step.run(called)
            for slot, value in expected.items():
                found = solved(f"Upper.{slot}_with_{direction}_reserve", "simulated")[number]
                assert found == pytest.approx(value, abs=1e-7), slot
            reserve = sign * (expected["power"] - step.run(release)["power"])
            assert solved(f"Upper.{direction}_reserve", "simulated")[number] == pytest.approx(reserve, abs=1e-7)
            assert step.room(called, direction) > -1e-7


def full_reserves(model, solved, direction):
    releases = model["series"]["release"]
    return [Step(model, solved, number).full_reserve(release, direction) for number, release in enumerate(releases)]


@pytest.mark.parametrize("seed", range(10))
def test_the_rounds_find_all_that_the_plant_can_deliver_and_no_more(tmp_path, seed):
    model = random_model(tmp_path, seed)
    solved = Solved(model)
    assert_is_deliverable(model, solved)
    assert solved.result.summary["settled"]
    for direction in ("up", "down"):
        for column in ("optimized", "simulated"):
            found = solved(f"Upper.{direction}_reserve", column)
            assert found == pytest.approx(full_reserves(model, solved, direction), rel=2e-3)


@pytest.mark.parametrize("seed", range(0, 10, 2))
def test_the_replay_of_a_single_solve_is_deliverable(tmp_path, seed):
    model = random_model(tmp_path, seed)
    assert_is_deliverable(model, Solved(model, refit=0))


@pytest.mark.parametrize("seed", range(0, 10, 2))
def test_a_simulation_gives_the_full_reserve(tmp_path, seed):
    model = random_model(tmp_path, seed)
    model.upper["outflow"] = model["series"]["release"]
    model.upper["bounds"] |= {"up_reserve": [0, 100], "down_reserve": [0, 100]}
    rows = hpcfit.simulate(model).table.to_pylist()

    def series(name, column):
        return [row[column] for row in rows if f"{row['object']}.{row['slot']}" == name]

    for direction in ("up", "down"):
        assert series(f"Upper.{direction}_reserve", "simulated") == pytest.approx(
            full_reserves(model, series, direction)
        )
