"""Reads the thermal object: a load, and the prices, blocks or thermal units that give power its value."""

from collections.abc import Sequence

import numpy as np

from hpcfit.formats.river.fields import FieldReader
from hpcfit.formats.river.nodes import read_bounds
from hpcfit.formats.river.objects import ObjectEntries, RiverParts
from hpcfit.formats.river.series import read_series
from hpcfit.formats.river.spec.thermal import BlockSpec, ThermalSpec, ThermalUnitSpec
from hpcfit.formats.river.units import Measure
from hpcfit.model.arrays import Floats
from hpcfit.model.faults import stage_list
from hpcfit.river.objects.thermal import Thermal
from hpcfit.river.power_value import least_hydro_power_mw, value_by_blocks, value_by_displaced_units, value_by_price

_PRICE: Measure = ("money", "energy")


def read_thermals(entries: ObjectEntries[ThermalSpec], parts: RiverParts) -> None:
    """Add the model's thermal objects to `parts`."""
    for fields, spec in entries:
        parts.thermals.append(_read_thermal(fields, spec))


def _read_thermal(fields: FieldReader, spec: ThermalSpec) -> Thermal:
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
        sizes_mw, prices = _read_blocks(fields, spec.blocks)
        values = value_by_blocks(sizes_mw, prices)
    elif spec.units is not None:
        if load_mw is None:
            fields.error("load", "missing, and units need it")
        else:
            available_mw, costs = _read_thermal_units(fields, spec.units)
            values = value_by_displaced_units(load_mw, available_mw, costs)
            least_hydro_mw = least_hydro_power_mw(load_mw, available_mw)
    return Thermal(
        name=fields.owner,
        bounds=read_bounds(fields, spec.bounds),
        load_mw=load_mw,
        values=values,
        least_hydro_mw=least_hydro_mw,
    )


def _read_blocks(fields: FieldReader, blocks: Sequence[BlockSpec]) -> tuple[Floats, Floats]:
    """Return the sizes in MW and the prices, with a row for each block and a column for each step."""
    sizes_mw = np.empty((len(blocks), fields.timeline.count))
    prices = np.empty_like(sizes_mw)
    for index, block in enumerate(blocks):
        sizes_mw[index] = read_series(fields, f"blocks[{index}].size", block.size, "power", least=0)
    for index, block in enumerate(blocks):
        prices[index] = read_series(fields, f"blocks[{index}].price", block.price, _PRICE, least=0)

    price_rises = (np.diff(prices, axis=0) > 0).any(axis=0)
    if price_rises.any():
        steps = stage_list((np.flatnonzero(price_rises) + 1).tolist(), "step")
        fields.error("blocks", f"the price rises from one block to the next in {steps}", expected="falling prices")
    return sizes_mw, prices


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
