"""Bank storage, evaporation as a volume, return flow, capacity fraction, and the room above a pool."""

from pathlib import Path

import numpy as np
import pytest

from tests.rivers import RiverModel, Simulated, Solved, lake, named

SAMPLE = Path(__file__).parent / "samples/extras.toml"
COLUMNS = ("optimized", "simulated")


def metric_lake(folder, goals=(), **keys):
    bounds = {"storage": [0, 100], "outflow": [0, 1000]} | keys.pop("bounds", {})
    return lake(folder, goals, units=("m3/s", "hm3"), bounds=bounds, **{"initial_storage": 50} | keys)


@pytest.mark.parametrize("column", COLUMNS)
def test_the_sample(tmp_path, column):
    solved = Solved(RiverModel.copy_of(SAMPLE, tmp_path))
    expected = {
        "Sandstone.storage": [110, 120, 130],
        "Sandstone.bank_storage_change": [0.8] * 3,
        "Weir.turbine_release": [20, 50, 100],
        "Weir.turbine_capacity": [100, 50, 100],
        "Pond.storage": [49.7, 49.4, 49.1],
        "Run.outflow": [14, 23, 23],
        "Tarn.outflow": [0, 40, 25],
    }
    for slot, values in expected.items():
        assert solved(slot, column) == pytest.approx(values, abs=1e-6)
    assert [goal["objective"] for goal in solved.goals[-2:]] == pytest.approx([44_400, 65])


@pytest.mark.parametrize(
    "outlet", [{}, {"max_release": [[0, 2000], [9, 2000]], "elevation_volume": [[0, 0], [9, 200]]}]
)
def test_the_banks_take_a_share_and_give_it_back(tmp_path, outlet):
    keys = {"inflow": [1250, 0], "outflow": [0, 625], "bounds": {"storage": [0, 200]}, "bank_storage_coefficient": 0.08}
    model = metric_lake(tmp_path, steps=2, **keys, **outlet)
    for run in (Solved(model), Simulated(model)):
        assert run("Lake.storage") == pytest.approx([150, 100])
        assert run("Lake.bank_storage_change") == pytest.approx([8, -4])


def test_an_evaporated_volume_stands_beside_rain_by_its_rate(tmp_path):
    tables = {"elevation_volume": [[0, 0], [10, 100]], "elevation_area": [[0, 10], [10, 10]]}
    model = metric_lake(tmp_path, inflow=10, return_flow=10, outflow=20, evaporation=0.3, **tables)
    model["reservoir"]["Lake"]["precipitation_rate"] = 10
    for run in (Solved(model), Simulated(model)):
        assert run("Lake.storage") == pytest.approx([49.8])
        assert run("Lake.evaporation") == pytest.approx([0.3])


@pytest.mark.parametrize("is_peak_plant", [False, True])
def test_the_capacity_fraction_limits_the_turbines(tmp_path, is_peak_plant):
    model = RiverModel.copy_of(SAMPLE, tmp_path)
    weir = model["reservoir"]["Weir"] | {"capacity_fraction": [1, 0.5]}
    if is_peak_plant:
        del weir["plant_power"]
        weir["number_of_units"] = 2
        weir |= {"best_generator_flow": [[40, 50], [60, 50]], "best_generator_power": [[40, 25], [60, 25]]}
    del model["reach"], model["series"]
    model["time"] |= {"step": "1 hour", "steps": 2}
    model |= {"reservoir": {"Weir": weir}, "thermal": {"Grid": {"price": [10, 30]}}}
    model["goal"] = named([{"hard": "sum(Weir.turbine_release) <= 120"}, {"maximize": "sum(Grid.avoided_cost)"}])
    solved = Solved(model)
    assert solved("Weir.turbine_release", "simulated") == pytest.approx([70, 50])
    assert solved.goals[1]["objective"] == pytest.approx(1100)


@pytest.mark.parametrize(
    ("slot", "keys"),
    [
        ("creditable_capacity", {"creditable_capacity": True}),
        ("live_capacity", {"live_storage_limit": 100, "bounds": {"storage": [0, 150]}}),
    ],
)
def test_room_is_made_by_a_release(tmp_path, slot, keys):
    goals = [{"soft": f"Lake.{slot} + Pond.{slot} >= 60"}, {"minimize": "sum(Lake.outflow) + sum(Pond.outflow)"}]
    model = metric_lake(tmp_path, goals, initial_storage=90, **keys)
    model["reservoir"]["Pond"] = model["reservoir"]["Lake"] | {"initial_storage": 70}
    solved = Solved(model)
    assert 0.0864 * (solved("Lake.outflow") + solved("Pond.outflow")) == pytest.approx([20])
    assert solved(f"Lake.{slot}", "simulated") == pytest.approx(100 - solved("Lake.storage", "simulated"))


def test_live_capacity_is_never_negative_unless_its_bounds_allow_it(tmp_path):
    model = metric_lake(tmp_path, [{"maximize": "sum(Lake.storage)"}], steps=2, live_storage_limit=[45, 40])
    assert Solved(model)("Lake.storage") == pytest.approx([45, 40])
    model["reservoir"]["Lake"]["bounds"]["live_capacity"] = [-np.inf, np.inf]
    assert Solved(model)("Lake.live_capacity") == pytest.approx([-5, -10])


def test_a_plain_reservoir_has_none_of_these_slots(tmp_path):
    slots = {row["slot"] for row in Solved(metric_lake(tmp_path)).rows}
    assert slots == {"storage", "inflow", "outflow", "release", "spill", "diversion", "hydrologic_inflow"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bank_storage_coefficient": -0.1}, "bank_storage_coefficient"),
        ({"bank_storage_coefficient": [0.1, 0.2]}, "bank_storage_coefficient"),
        (
            {"evaporation": 1, "evaporation_rate": 2, "elevation_area": [[0, 1], [9, 1]]},
            "evaporation_rate is given too",
        ),
        ({"evaporation": [1, 2]}, "2 values for 1 step"),
        ({"live_storage_limit": -1}, "live_storage_limit"),
    ],
)
def test_a_faulty_key_gives_one_clear_error(tmp_path, keys, message):
    (error,) = metric_lake(tmp_path, elevation_volume=[[0, 0], [9, 100]], **keys).errors()
    assert message in error


def test_creditable_capacity_needs_a_top(tmp_path):
    (error,) = metric_lake(tmp_path, creditable_capacity=True, bounds={"storage": [0, np.inf]}).errors()
    assert "creditable_capacity: it needs a finite upper bound on storage" in error
