"""The keys of a generating unit, and of the search for whole units."""

from typing import Annotated, Any, TypeAlias

from pydantic import Field

from hpcfit.formats.river.spec.common import BoundPair, RiverSpec, SeriesData, TableData
from hpcfit.formats.schema import FiniteNumber, Id, Positive

StepsData: TypeAlias = Any  # a count of steps, or a span such as "2 hours"


class GeneratingUnitSpec(RiverSpec):
    """One turbine of a reservoir, with its generator."""

    reservoir: str
    bounds: dict[str, BoundPair] | None = None
    # Where it may run
    unit_power: TableData
    avoidance_zones: TableData = None
    cavitation: TableData = None
    min_pool_elevation: FiniteNumber | None = None
    # When it may run
    priority: Id | None = None
    availability: SeriesData = None
    initial_on: bool = False
    min_up: StepsData = 1
    min_down: StepsData = 1
    startup_cost: SeriesData = None
    # What it gives besides energy
    regulation: bool | None = None
    regulation_cost: SeriesData = None


class IntegerSpec(RiverSpec):
    """How far the search for whole units goes. The time limit is in seconds."""

    window: StepsData = None
    fix: StepsData = None
    gap: Annotated[float, Field(ge=0, lt=1)] | None = None
    time_limit: Positive | None = None
