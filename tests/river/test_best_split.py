"""The best power of a plant's units, against worked examples and enumeration, and the fits that are made from it."""

import itertools

import numpy as np
import pytest
from unit_models import POWER, powerhouse, random_units, scaled

from hpcfit.formats.river.model_file import read_river
from hpcfit.methods import METHODS
from hpcfit.physics.states import at_head
from hpcfit.river.commitment.best_split import best_split

STRONGER = {"unit_power": scaled(POWER, 1.1)}


def lake_of(model):
    read = read_river(model.path)
    read.fields.context.raise_errors()
    return read.river.nodes["Lake"]


def power_if_allowed(plant, head_m, flows_m3s):
    """The power of each row of flows by the rules as they are documented, or -1 for a row that breaks one."""
    if plant.penstock_loss:
        head_m = head_m - np.interp(flows_m3s.sum(axis=1), plant.penstock_loss.x, plant.penstock_loss.y)
    can_be_on = {}
    power_mw = 0
    for unit, flow in zip(plant.units, flows_m3s.T, strict=True):
        in_bands = [(flow >= low.at(head_m) - 1e-7) & (flow <= high.at(head_m) + 1e-7) for low, high in unit.bands]
        can_be_on[unit] = np.any(in_bands, axis=0)
        power_mw = power_mw + unit.power_mw(flow, head_m)
    is_allowed = np.ones(len(flows_m3s), dtype=bool)
    for unit, flow in zip(plant.units, flows_m3s.T, strict=True):
        before = [other for other in plant.units if other.priority and unit.priority and other.priority < unit.priority]
        is_allowed &= (flow == 0) | np.all([can_be_on[other] for other in (unit, *before)], axis=0)
    return np.where(is_allowed, power_mw, -1)


@pytest.mark.parametrize(
    ("units", "loss", "most_m3s", "flows_m3s", "power_mw"),
    [
        ({"A": {}}, None, 50, [40], 20),
        ({"A": {}}, None, 19, [0], 0),
        ({"A": {}, "B": STRONGER}, None, 80, [0, 80], 44),
        ({"A": {"priority": 1}, "B": STRONGER | {"priority": 2}}, None, 80, [20, 60], 42.1),
        ({"A": {}, "B": {}}, [[0, 0], [80, 4], [160, 20]], 120, [60, 60], 48.8),
        # All 160 m³/s would leave a net head of 30 m, and give 38 MW.
        ({"A": {}, "B": {}}, [[0, 0], [120, 0], [160, 30]], 160, [60, 60], 62),
        ({"A": {"bounds": {"turbine_release": [0, 50]}}, "B": {}}, None, 160, [40, 80], 60),
    ],
)
def test_worked_examples(tmp_path, units, loss, most_m3s, flows_m3s, power_mw):
    lake = lake_of(powerhouse(tmp_path, units, **({"penstock_loss": loss} if loss else {})))
    assert best_split(lake.unit_plant, 60, most_m3s) == pytest.approx(flows_m3s)
    assert at_head(lake.plant, 60, most_m3s)[1] == pytest.approx(power_mw)


@pytest.mark.parametrize("seed", range(12))
def test_the_split_and_the_table_equal_enumeration(tmp_path, seed):
    # With all rows at whole flows and no penstock, a whole limit has a best split in whole flows.
    rng = np.random.default_rng(seed)
    lake = lake_of(powerhouse(tmp_path, random_units(rng, 4, most_flow=12)))
    every_split = np.array(list(itertools.product(range(13), repeat=4)), dtype=float)
    powers_mw = power_if_allowed(lake.unit_plant, 50, every_split)
    for most_m3s in range(0, 50, 3):
        best_mw = powers_mw[every_split.sum(axis=1) <= most_m3s].max()
        split_m3s = best_split(lake.unit_plant, 50, most_m3s)
        assert split_m3s.sum() <= most_m3s + 1e-9
        assert power_if_allowed(lake.unit_plant, 50, split_m3s[np.newaxis]) == pytest.approx([best_mw])
        assert at_head(lake.plant, 50, most_m3s)[1] == pytest.approx(best_mw, abs=1e-3 * powers_mw.max())


@pytest.mark.parametrize("seed", range(8))
def test_a_penstock_and_moving_bands_leave_no_better_split(tmp_path, seed):
    rng = np.random.default_rng(seed)
    units = random_units(rng, 3, most_flow=12, moves=seed % 2)
    lake = lake_of(powerhouse(tmp_path, units, penstock_loss=[[0, 0], [15, 2], [45, 14]]))
    every_split = np.array(list(itertools.product(np.arange(0, 14, 0.25), repeat=3)))
    powers_mw = power_if_allowed(lake.unit_plant, 60, every_split)
    for most_m3s in rng.uniform(0, 40, 12):
        split_m3s = best_split(lake.unit_plant, 60, most_m3s)
        (found_mw,) = power_if_allowed(lake.unit_plant, 60, split_m3s[np.newaxis])
        assert split_m3s.sum() <= most_m3s + 1e-7
        assert found_mw >= powers_mw[every_split.sum(axis=1) <= most_m3s].max() * (1 - 1e-3)
        assert at_head(lake.plant, 60, most_m3s)[1] == pytest.approx(found_mw, abs=5e-3 * powers_mw.max())


def test_twenty_units_come_near_the_best_of_whole_flows(tmp_path):
    rng = np.random.default_rng(0)
    units = random_units(rng, 20, most_flow=150)
    for unit in units.values():
        unit.pop("priority", None)
    plant = lake_of(powerhouse(tmp_path, units)).unit_plant
    best_mw = np.zeros(3001)  # by the limit on flow, for the units so far
    for unit in plant.units:
        before_mw = best_mw.copy()
        for low, high in unit.bands:
            for flow in range(max(int(low.y[0]), 1), int(high.y[0]) + 1):
                best_mw[flow:] = np.maximum(best_mw[flow:], before_mw[:-flow] + unit.power_mw(flow, 50))
    for most_m3s in range(50, 3000, 211):
        found_mw = power_if_allowed(plant, 50, best_split(plant, 50, most_m3s)[np.newaxis])
        assert found_mw == pytest.approx([best_mw[most_m3s]], rel=1e-3)


def test_the_capacity_is_that_at_the_net_head(tmp_path):
    rows = [[40, 0, 0], [40, 60, 20], [50, 0, 0], [50, 80, 32], [60, 0, 0], [60, 70, 33]]
    model = powerhouse(tmp_path, {"A": {"unit_power": rows}}, penstock_loss=[[0, 0], [80, 4]])
    del model["generating_unit"]["A"]["avoidance_zones"]
    plant = lake_of(model).plant
    assert plant.max_turbined_m3s == 80
    assert plant.turbine_capacity.at([43, 54, 63.5]) == pytest.approx([60, 80, 70])


@pytest.mark.parametrize("method", METHODS)
def test_every_method_fits_a_plant_of_units(tmp_path, method):
    # Both units give 0.008 MW for each m³/s and m, so at 60 m the plant gives 0.48 MW for each m³/s.
    rows = [[head, flow, 0.008 * head * flow] for head in (40, 60) for flow in (0, 20, 40, 60, 80)]
    model = powerhouse(tmp_path, {"A": {"unit_power": rows}, "B": {"unit_power": rows}}, power={"estimate": 0.48})
    model["reservoir"]["Lake"]["bounds"]["storage"] = [99.99, 100]
    for unit in model["generating_unit"].values():
        del unit["avoidance_zones"]
    planes = model.planes("Lake", method=method)
    assert planes.envelope_mw(100, 120, 0) == pytest.approx(57.6, rel=1e-3)


def test_a_tangent_where_a_band_starts_does_not_follow_the_jump(tmp_path):
    # The power is level up to 60 m³/s, jumps to 31 MW, and then gains 0.45 MW for each m³/s.
    planes = powerhouse(tmp_path, {"A": {}}, power={"points": {"tangent": 60}}).planes("Lake", method="tangent")
    assert planes.envelope_mw(100, [60, 80]) == pytest.approx([31, 31 + 20 * 0.45 / 2])


def test_the_commands_take_a_plant_of_units(cli, tmp_path):
    model = powerhouse(tmp_path, {"A": {}, "B": STRONGER}, penstock_loss=[[0, 0], [80, 2], [160, 8]])
    status, out, _ = cli("compare", model)
    assert status == 0 and all(method in out for method in METHODS)
    assert cli("report", model).status == 0
    assert "Lake" in (tmp_path / "output/report.html").read_text(encoding="utf-8")
    assert cli("export", model, tmp_path / "planes.csv").status == 0
    assert "Lake" in (tmp_path / "planes.csv").read_text(encoding="utf-8")
