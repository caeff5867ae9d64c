"""The keys of a river model. Tables and series are left as they come, for `Fields` to read."""

from typing import Annotated, Any, Literal, TypeAlias

from pydantic import Field, field_validator

from hpcfit.formats.schema import Count, MethodName, NonNegative, Number, Positive, Schema
from hpcfit.model.limits import MAX_GRID_LINES, MAX_STEPS, MAX_SURFACE_SAMPLES

Limit = Annotated[float, Field(allow_inf_nan=True)]
Range = Annotated[list[Limit], Field(min_length=2, max_length=2)]
Samples = Annotated[list[Number], Field(min_length=1, max_length=MAX_SURFACE_SAMPLES)]
GridLines = Annotated[int, Field(ge=2, le=MAX_GRID_LINES)]
TableData: TypeAlias = Any
SeriesData: TypeAlias = Any


class TimeSpec(Schema):
    start: Any
    step: str
    steps: Annotated[int, Field(ge=1, le=MAX_STEPS)]


class UnitsSpec(Schema):
    flow: str | None = None
    volume: str | None = None
    length: str | None = None
    area: str | None = None
    rate: str | None = None
    power: str | None = None
    energy: str | None = None


class SeriesFile(Schema):
    file: str
    column: str | None = None
    slot: str | None = None
    run: Count | None = None


class PointsSpec(Schema):
    tangent: Number | None = None
    line: Annotated[list[Number], Field(min_length=2, max_length=2)] | None = None
    piecewise: Annotated[list[Number], Field(min_length=2, max_length=1000)] | None = None


class CoefficientsSpec(Schema):
    constant: Number = 0.0
    previous_constant: Number = 0.0
    outflow: Number = 0.0
    previous_outflow: Number = 0.0
    base_value: Number = 0.0
    previous_base_value: Number = 0.0
    previous_tailwater: Annotated[float, Field(gt=-1, lt=1)] = 0.0


class TailwaterSpec(Schema):
    method: Literal["linked_or_input", "base_value_only", "base_value_plus_lookup", "stage_flow", "coefficients"]
    base_value: SeriesData = None
    elevation: SeriesData = None
    table: TableData = None
    coefficients: CoefficientsSpec | None = None
    fixed_base_value: Number | None = None
    outflow_range: Annotated[list[NonNegative], Field(min_length=2, max_length=2)] | None = None


class SamplesSpec(Schema):
    turbine_release: Samples | None = None
    storage: Samples | None = None
    spill: Samples | None = None
    tailwater_base_value: Samples | None = None


class GridLinesSpec(Schema):
    turbine_release: GridLines = 3
    head_factor: GridLines = 3


class PowerSpec(Schema):
    method: MethodName = "surface"
    samples: SamplesSpec | None = None
    grid_lines: GridLinesSpec | None = None
    head: Positive | None = None
    points: PointsSpec | None = None
    estimate: SeriesData = None
    max_planes: Count | None = None


class PumpSpec(Schema):
    source: str
    table: TableData
    head: Positive | None = None


class NodeSpec(Schema):
    downstream: str | None = None
    inflow: SeriesData = None
    bounds: dict[str, Range] | None = None


class ReservoirSpec(NodeSpec):
    initial_storage: NonNegative | None = None
    initial_elevation: Number | None = None
    initial_outflow: NonNegative | None = None
    hydrologic_inflow: SeriesData = None
    diversion: SeriesData = None
    diversion_to: str | None = None
    evaporation_rate: SeriesData = None
    precipitation_rate: SeriesData = None
    elevation_volume: TableData = None
    elevation_area: TableData = None
    max_release: TableData = None
    regulated_spill: TableData = None
    unregulated_spill: TableData = None
    bypass: TableData = None
    energy_in_storage: TableData = None
    storage_value: TableData = None
    marginal_storage_value: TableData = None
    plant_power: TableData = None
    max_turbine_q: TableData = None
    best_turbine_q: TableData = None
    max_power_coefficient: TableData = None
    best_power_coefficient: TableData = None
    number_of_units: Count | None = None
    best_generator_flow: TableData = None
    best_generator_power: TableData = None
    tailwater: TailwaterSpec | None = None
    power: PowerSpec | None = None
    pump: PumpSpec | None = None
    points: dict[str, PointsSpec] | None = None
    curvature: Literal["error", "warning"] = "error"


class ReachSpec(NodeSpec):
    lag: NonNegative | str | None = None
    impulse_response: Annotated[list[Number], Field(min_length=1, max_length=MAX_STEPS)] | None = None
    initial_inflow: Number | list[Number] | None = None
    local_inflow: SeriesData = None
    flow_factor: NonNegative = 1.0
    gain: SeriesData = None
    diversion: SeriesData = None
    diversion_to: str | None = None
    min_bypass: SeriesData = None


class InlineSpec(NodeSpec):
    flow_power: TableData
    points: dict[str, PointsSpec] | None = None


class BlockSpec(Schema):
    size: SeriesData
    price: SeriesData


class ThermalUnitSpec(Schema):
    name: str = ""
    capacity: SeriesData
    cost: SeriesData
    availability: SeriesData = 1.0


class ThermalSpec(Schema):
    load: SeriesData = None
    price: SeriesData = None
    blocks: Annotated[list[BlockSpec], Field(min_length=1)] | None = None
    units: Annotated[list[ThermalUnitSpec], Field(min_length=1)] | None = None
    bounds: dict[str, Range] | None = None


class VariableSpec(Schema):
    bounds: Range
    per_step: bool = False


class SoftRowSpec(Schema):
    row: str
    reward: TableData = None


class GoalSpec(Schema):
    name: str
    active: bool = True
    hard: list[str] | None = None
    soft: list[SoftRowSpec] | None = None
    maximize: str | None = None
    minimize: str | None = None
    satisfy: Literal["repeated_maximin", "single_maximin", "summation"] | None = None
    reward: TableData = None
    freeze: bool = True
    steps: Annotated[list[Any], Field(min_length=2, max_length=2)] | None = None
    each: dict[str, list[str]] | None = None

    @field_validator("hard", "soft", mode="before")
    @classmethod
    def _as_list(cls, rows: Any, info: Any) -> Any:
        rows = [rows] if isinstance(rows, str) else rows
        is_soft = info.field_name == "soft" and isinstance(rows, list)
        return [{"row": row} if isinstance(row, str) else row for row in rows] if is_soft else rows
