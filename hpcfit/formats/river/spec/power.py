"""The keys that say how a reservoir's planes are fitted."""

from typing import Annotated

from pydantic import Field

from hpcfit.formats.river.spec.common import (
    PointsSpec,
    RiverSpec,
    SeriesData,
)
from hpcfit.formats.schema import Count, FiniteNumber, MethodName, Positive
from hpcfit.model.limits import MAX_GRID_LINES, MAX_SURFACE_SAMPLES

Samples = Annotated[list[FiniteNumber], Field(min_length=1, max_length=MAX_SURFACE_SAMPLES)]
GridLines = Annotated[int, Field(ge=2, le=MAX_GRID_LINES)]


class SamplesSpec(RiverSpec):
    """The values of each variable at which the method `surface` samples power."""

    turbine_release: Samples | None = None
    storage: Samples | None = None
    spill: Samples | None = None
    tailwater_base_value: Samples | None = None


class GridLinesSpec(RiverSpec):
    """The lines of the grid over which the method `surface` lays its planes."""

    turbine_release: GridLines = 3
    head_factor: GridLines = 3


class PowerSpec(RiverSpec):
    """How a reservoir's planes are fitted. It may hold the keys of all methods at once."""

    method: MethodName = "surface"
    samples: SamplesSpec | None = None
    grid_lines: GridLinesSpec | None = None
    head: Positive | None = None
    points: PointsSpec | None = None
    estimate: SeriesData = None
    seed: Annotated[str, Field(min_length=1)] | None = None
    max_planes: Count | None = None
