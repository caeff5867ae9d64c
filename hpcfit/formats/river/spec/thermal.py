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


class ThermalSpec(RiverSpec):
    """The power system: its load, and one of three ways to value power."""

    load: SeriesData = None
    price: SeriesData = None
    blocks: Annotated[list[BlockSpec], Field(min_length=1)] | None = None
    units: Annotated[list[ThermalUnitSpec], Field(min_length=1)] | None = None
    bounds: dict[str, BoundPair] | None = None
