"""The keys of a reservoir, with those of its tailwater, its pump and its slope."""

from typing import Annotated, Literal

from pydantic import Field

from hpcfit.formats.river.spec.common import (
    NodeSpec,
    PointsSpec,
    RiverSpec,
    SeriesData,
    TableData,
)
from hpcfit.formats.river.spec.earlier_flows import EarlierInflows, EarlierOutflows
from hpcfit.formats.river.spec.power import PowerSpec
from hpcfit.formats.schema import Count, FiniteNumber, NonNegative, Positive
from hpcfit.model.limits import MAX_STEPS

_Weights = Annotated[list[FiniteNumber], Field(min_length=1, max_length=MAX_STEPS)]


class CoefficientsSpec(RiverSpec):
    """A tailwater as a linear sum of terms of this step and the one before."""

    constant: FiniteNumber = 0.0
    previous_constant: FiniteNumber = 0.0
    outflow: FiniteNumber = 0.0
    previous_outflow: FiniteNumber = 0.0
    base_value: FiniteNumber = 0.0
    previous_base_value: FiniteNumber = 0.0
    previous_tailwater: Annotated[float, Field(gt=-1, lt=1)] = 0.0


class TailwaterSpec(RiverSpec):
    """The level below a dam. Its method decides which of the other keys it takes."""

    method: Literal["linked_or_input", "base_value_only", "base_value_plus_lookup", "stage_flow", "coefficients"]
    base_value: SeriesData = None
    elevation: SeriesData = None
    table: TableData = None
    coefficients: CoefficientsSpec | None = None
    fixed_base_value: FiniteNumber | None = None
    outflow_range: Annotated[list[NonNegative], Field(min_length=2, max_length=2)] | None = None


class PumpSpec(RiverSpec):
    """A pump that lifts water into its reservoir from another."""

    source: str
    table: TableData
    head: Positive | None = None


class SlopeSpec(RiverSpec):
    """The steady profiles of a sloping pool, and the weights of the flows that select among them."""

    table: TableData
    inflow_weights: _Weights | None = None
    outflow_weights: _Weights | None = None


class ReservoirSpec(NodeSpec):
    """A reservoir, with or without turbines and a pump."""

    # The state before the first step
    initial_storage: NonNegative | None = None
    initial_elevation: FiniteNumber | None = None
    initial_inflow: EarlierInflows | None = None
    initial_outflow: EarlierOutflows | None = None
    # Water that comes and goes besides inflow and outflow
    hydrologic_inflow: SeriesData = None
    return_flow: SeriesData = None
    diversion: SeriesData = None
    diversion_to: str | None = None
    evaporation_rate: SeriesData = None
    evaporation: SeriesData = None
    precipitation_rate: SeriesData = None
    bank_storage_coefficient: NonNegative = 0.0
    # Operations that are given, and not left to the goals
    outflow: SeriesData = None
    spill: SeriesData = None
    capacity_fraction: SeriesData = None
    # The pool, its outlets, and the worth of its water
    elevation_volume: TableData = None
    slope: SlopeSpec | None = None
    elevation_area: TableData = None
    max_release: TableData = None
    regulated_spill: TableData = None
    unregulated_spill: TableData = None
    bypass: TableData = None
    energy_in_storage: TableData = None
    storage_value: TableData = None
    marginal_storage_value: TableData = None
    # The room above the pool
    creditable_capacity: bool = False
    live_storage_limit: SeriesData = None
    # Turbines: by a table, by coefficients, or by equal units
    plant_power: TableData = None
    max_turbine_q: TableData = None
    best_turbine_q: TableData = None
    max_power_coefficient: TableData = None
    best_power_coefficient: TableData = None
    number_of_units: Count | None = None
    best_generator_flow: TableData = None
    best_generator_power: TableData = None
    # The penstock that its generating units share
    penstock_loss: TableData = None
    # Head, pumping and linearisation
    tailwater: TailwaterSpec | None = None
    power: PowerSpec | None = None
    pump: PumpSpec | None = None
    points: dict[str, PointsSpec] | None = None
    curvature: Literal["error", "warning"] = "warning"
