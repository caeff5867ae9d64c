"""The keys that all parts of a river model share: time, units, series, tables and points."""

from typing import Annotated, Any, TypeAlias

from pydantic import Field

from hpcfit.formats.schema import Count, FiniteNumber, Schema
from hpcfit.model.limits import MAX_STEPS

Bound = Annotated[float, Field(allow_inf_nan=True)]
BoundPair = Annotated[list[Bound], Field(min_length=2, max_length=2)]
TableData: TypeAlias = Any  # a list of rows, the name of a file, or the keys of a TableSpec
SeriesData: TypeAlias = Any  # a number, a list, the name of a file, or the keys of a SeriesFileSpec or SeriesValuesSpec


class RiverSpec(Schema):
    """Any table of keys in a river model."""

    def given(self, *keys: str) -> list[str]:
        """Return those of these keys that have a value, in the same order."""
        return [key for key in keys if getattr(self, key) is not None]


class TimeSpec(RiverSpec):
    """The run: when it starts, how long a step is, and how many there are."""

    start: Any
    step: str
    steps: Annotated[int, Field(ge=1, le=MAX_STEPS)]


class UnitsSpec(RiverSpec):
    """The unit of each quantity. A model gives those that it uses."""

    flow: str | None = None
    volume: str | None = None
    length: str | None = None
    area: str | None = None
    rate: str | None = None
    power: str | None = None
    energy: str | None = None


class SeriesFileSpec(RiverSpec):
    """A series in a file: a column of a table, or a slot and run of a RiverWare export."""

    file: str
    column: str | None = None
    slot: str | None = None
    run: Count | None = None
    scenario: str | None = None
    unit: str | None = None


class SeriesValuesSpec(RiverSpec):
    """A series in the model itself, with a unit of its own."""

    values: Any
    unit: str | None = None


class TableSpec(RiverSpec):
    """A table with its own headings or units. They are given by column, or as a list in the columns' order."""

    file: str | None = None
    rows: list[Any] | None = None
    columns: Any = None
    units: Any = None


class PointsSpec(RiverSpec):
    """Where one curve is linearised, for each of the three ways to do it."""

    tangent: FiniteNumber | None = None
    line: Annotated[list[FiniteNumber], Field(min_length=2, max_length=2)] | None = None
    piecewise: Annotated[list[FiniteNumber], Field(min_length=2, max_length=1000)] | None = None


class NodeSpec(RiverSpec):
    """The keys of every object that water flows through. A confluence has no others."""

    downstream: str | None = None
    inflow: SeriesData = None
    bounds: dict[str, BoundPair] | None = None
