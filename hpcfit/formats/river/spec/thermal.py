"""The keys of the thermal object."""

from typing import Annotated

from pydantic import Field

from hpcfit.formats.river.spec.common import (
    BoundPair,
    RiverSpec,
    SeriesData,
)


class BlockSpec(RiverSpec):
    """So much power at one price."""

    size: SeriesData
    price: SeriesData


class ThermalUnitSpec(RiverSpec):
    """A thermal unit whose generation hydro power can displace."""

    name: str = ""
    capacity: SeriesData
    cost: SeriesData
    availability: SeriesData = 1.0


class AllocationSpec(RiverSpec):
    """Energy from outside the river: limits on its power, and a total for the run or for each period."""

    min_power: SeriesData = 0.0
    max_power: SeriesData
    total: SeriesData


class WaterValueSpec(RiverSpec):
    """The worth of one plant's water: the power that a unit of flow stands for, and the price of that energy."""

    coefficient: SeriesData
    price: SeriesData
    spill_price: SeriesData = None


class LoadSourcesSpec(RiverSpec):
    """Which kinds of power count in the modified load."""

    hydro: bool = True
    pumped_generation: bool = True
    pumping: bool = True
    allocated: bool = True


class ThermalSpec(RiverSpec):
    """The power system: its load, one of three ways to value power, and the values of water and of regulation."""

    load: SeriesData = None
    modified_load: LoadSourcesSpec | None = None
    allocated_energy: AllocationSpec | None = None
    water_value: Annotated[dict[str, WaterValueSpec], Field(min_length=1)] | None = None
    regulation_up_blocks: Annotated[list[BlockSpec], Field(min_length=1)] | None = None
    regulation_down_blocks: Annotated[list[BlockSpec], Field(min_length=1)] | None = None
    price: SeriesData = None
    blocks: Annotated[list[BlockSpec], Field(min_length=1)] | None = None
    units: Annotated[list[ThermalUnitSpec], Field(min_length=1)] | None = None
    bounds: dict[str, BoundPair] | None = None
