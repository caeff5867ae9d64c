"""The keys of the objects that carry water and store none."""

from typing import Annotated

from pydantic import Field

from hpcfit.formats.river.spec.common import (
    BoundPair,
    NodeSpec,
    PointsSpec,
    RiverSpec,
    SeriesData,
    TableData,
)
from hpcfit.formats.river.spec.earlier_flows import EarlierInflows
from hpcfit.formats.schema import FiniteNumber, NonNegative
from hpcfit.model.limits import MAX_STEPS


class ReachSpec(NodeSpec):
    """A stretch of river that delays water, and may gain, lose or divert some."""

    lag: NonNegative | str | None = None
    impulse_response: Annotated[list[FiniteNumber], Field(min_length=1, max_length=MAX_STEPS)] | None = None
    initial_inflow: EarlierInflows | None = None
    local_inflow: SeriesData = None
    flow_factor: NonNegative = 1.0
    gain: SeriesData = None
    return_flow: SeriesData = None
    diversion: SeriesData = None
    diversion_to: str | None = None
    min_bypass: SeriesData = None


class InlinePlantSpec(NodeSpec):
    """A plant with no storage, whose power depends on its flow alone."""

    flow_power: TableData
    points: dict[str, PointsSpec] | None = None


class CanalSpec(RiverSpec):
    """A canal between two reservoirs, whose flow follows their levels."""

    between: Annotated[list[str], Field(min_length=2, max_length=2)]
    head_flow: TableData
    fixed_lower_elevation: FiniteNumber | None = None
    points: dict[str, PointsSpec] | None = None
    bounds: dict[str, BoundPair] | None = None
