"""Reads the thermal object: a load, and the prices that give power, water and regulation their values."""

from collections.abc import Mapping, Sequence
from typing import get_args

import numpy as np

from hpcfit.formats.river.allocation import read_allocation
from hpcfit.formats.river.fields import FieldReader
from hpcfit.formats.river.nodes import read_bounds
from hpcfit.formats.river.objects import ObjectEntries, RiverParts
from hpcfit.formats.river.series import read_series
from hpcfit.formats.river.spec.thermal import BlockSpec, LoadSourcesSpec, ThermalSpec, ThermalUnitSpec, WaterValueSpec
from hpcfit.formats.river.units import Measure
from hpcfit.model.arrays import Floats
from hpcfit.model.curves import Curve
from hpcfit.model.faults import stage_list, suggest
from hpcfit.river.objects.inline_plant import InlinePlant
from hpcfit.river.objects.reservoir import Reservoir
from hpcfit.river.objects.thermal import LoadSource, Thermal, WaterValue
from hpcfit.river.power_value import least_hydro_power_mw, value_by_blocks, value_by_displaced_units, value_by_price

_PRICE: Measure = ("money", "energy")


def read_thermals(entries: ObjectEntries[ThermalSpec], parts: RiverParts) -> None:
    """Add the model's thermal objects to `parts`."""
    for fields, spec in entries:
        parts.thermals.append(_read_thermal(fields, spec, parts))


def _read_thermal(fields: FieldReader, spec: ThermalSpec, parts: RiverParts) -> Thermal:
    if len(spec.given("price", "blocks", "units")) > 1:
        fields.error("", "power has more than one value", expected="one of price, blocks and units")
    load_mw = None
    if spec.load is not None:
        load_mw = read_series(fields, "load", spec.load, "power")

    values = None
    least_hydro_mw = None
    if spec.price is not None:
        values = value_by_price(read_series(fields, "price", spec.price, _PRICE))
    elif spec.blocks is not None:
        values = _read_blocks(fields, "blocks", spec.blocks)
    elif spec.units is not None:
        if load_mw is None:
            fields.error("load", "missing, and units need it")
        else:
            available_mw, costs = _read_thermal_units(fields, spec.units)
            values = value_by_displaced_units(load_mw, available_mw, costs)
            least_hydro_mw = least_hydro_power_mw(load_mw, available_mw)
    if spec.water_value and not spec.given("price", "blocks", "units"):
        cause = "it is taken off the avoided cost, and power has no value"
        fields.error("water_value", cause, expected="also one of price, blocks and units")
    return Thermal(
        name=fields.owner,
        bounds=read_bounds(fields, spec.bounds),
        load_mw=load_mw,
        load_sources=_read_load_sources(fields, spec),
        values=values,
        least_hydro_mw=least_hydro_mw,
        allocation=read_allocation(fields, spec),
        water_values=_read_water_values(fields, spec.water_value or {}, parts),
        regulation_values=_read_regulation_values(fields, spec, parts),
    )


def _read_load_sources(fields: FieldReader, spec: ThermalSpec) -> list[LoadSource]:
    if spec.modified_load is not None and spec.load is None:
        fields.error("load", "missing, and modified_load needs it")
    switches = spec.modified_load or LoadSourcesSpec()
    return [source for source in get_args(LoadSource) if getattr(switches, source)]


def _read_water_values(fields: FieldReader, specs: Mapping[str, WaterValueSpec], parts: RiverParts) -> list[WaterValue]:
    values = []
    for name, spec in sorted(specs.items()):
        key = f"water_value.{name}"
        node = parts.nodes.get(name)
        has_turbines = isinstance(node, InlinePlant) or (
            isinstance(node, Reservoir) and node.main_release == "turbine_release"
        )
        if name not in parts.written_nodes:
            fields.error(key, "no such plant", expected=suggest(name, parts.written_nodes))
        elif node is not None and not has_turbines:
            fields.error(key, f"{name} has no turbines", expected="a reservoir with power, or an inline plant")
        mw_per_m3s = read_series(fields, f"{key}.coefficient", spec.coefficient, ("power", "flow"), least=0)
        price = spill_price = read_series(fields, f"{key}.price", spec.price, _PRICE)
        if spec.spill_price is not None:
            spill_price = read_series(fields, f"{key}.spill_price", spec.spill_price, _PRICE)
        values.append(WaterValue(name, turbined=mw_per_m3s * price, spilled=mw_per_m3s * spill_price))
    return values


def _read_regulation_values(fields: FieldReader, spec: ThermalSpec, parts: RiverParts) -> dict[str, list[Curve]]:
    units = parts.generating_units
    may_regulate = any(name not in units or units[name].regulation_cost is not None for name in parts.written_units)
    values = {}
    for key in spec.given("regulation_up_blocks", "regulation_down_blocks"):
        if not may_regulate:
            fields.error(key, "no unit regulates", expected="regulation = true in a table [generating_unit.NAME]")
        values[key.removesuffix("_blocks")] = _read_blocks(fields, key, getattr(spec, key))
    return values


def _read_blocks(fields: FieldReader, key: str, blocks: Sequence[BlockSpec]) -> list[Curve]:
    """Return, for each step, money an hour by the power in MW that fills the blocks."""
    sizes_mw = np.empty((len(blocks), fields.timeline.count))
    prices = np.empty_like(sizes_mw)
    for index, block in enumerate(blocks):
        sizes_mw[index] = read_series(fields, f"{key}[{index}].size", block.size, "power", least=0)
    for index, block in enumerate(blocks):
        prices[index] = read_series(fields, f"{key}[{index}].price", block.price, _PRICE, least=0)

    price_rises = (np.diff(prices, axis=0) > 0).any(axis=0)
    if price_rises.any():
        steps = stage_list((np.flatnonzero(price_rises) + 1).tolist(), "step")
        fields.error(key, f"the price rises from one block to the next in {steps}", expected="falling prices")
    return value_by_blocks(sizes_mw, prices)


def _read_thermal_units(fields: FieldReader, units: Sequence[ThermalUnitSpec]) -> tuple[Floats, Floats]:
    """Return the available power in MW and the costs, with a row for each unit and a column for each step."""
    available_mw = np.empty((len(units), fields.timeline.count))
    costs = np.empty_like(available_mw)
    for index, unit in enumerate(units):
        costs[index] = read_series(fields, f"units[{index}].cost", unit.cost, _PRICE, least=0)
    for index, unit in enumerate(units):
        capacity_mw = read_series(fields, f"units[{index}].capacity", unit.capacity, "power", least=0)
        availability = read_series(fields, f"units[{index}].availability", unit.availability, "number", least=0)
        available_mw[index] = capacity_mw * availability
    return available_mw, costs
