"""The files of the electric network: buses and their loads, thermal plants, and lines."""

from typing import Self

import numpy as np
from pydantic import model_validator

from hpcfit.formats.cobre.block_factors import StageFactorsEntry, read_block_factors
from hpcfit.formats.cobre.entities import (
    CommissionedEntry,
    EntityEntry,
    EntityFile,
    ListedComponent,
    in_service,
    read_entities,
    read_override_table,
    read_stage_table,
)
from hpcfit.formats.cobre.external import EXTERNAL_LOADS
from hpcfit.formats.cobre.hydros import LimitsSpec
from hpcfit.formats.cobre.penalties import DeficitSegmentEntry, PenaltiesSpec
from hpcfit.formats.cobre.solver import DEFICIT_DEPTHS
from hpcfit.formats.cobre.uncertainty import RandomSources
from hpcfit.formats.context import ReadContext
from hpcfit.formats.schema import (
    Count,
    FiniteNumber,
    Id,
    NonNegative,
    Positive,
    Schema,
    rule_error,
)
from hpcfit.formats.tables import Column, Table
from hpcfit.hydrothermal.calendar import Calendar
from hpcfit.hydrothermal.components.buses import Buses, DeficitSegments
from hpcfit.hydrothermal.components.lines import TransmissionLines
from hpcfit.hydrothermal.components.thermals import ThermalPlants
from hpcfit.hydrothermal.entities import NOWHERE, with_overrides
from hpcfit.hydrothermal.uncertainty import in_place_of
from hpcfit.model.arrays import Floats, Ints

BUSES = "system/buses.json"
THERMALS = "system/thermals.json"
LINES = "system/lines.json"
LOADS = "scenarios/load_seasonal_stats"
LOAD_FACTORS = "scenarios/load_factors.json"


class BusEntry(EntityEntry):
    """One bus. Its own deficit segments replace those of `penalties.json`."""

    deficit_segments: list[DeficitSegmentEntry] | None = None


class LoadFactorsEntry(StageFactorsEntry):
    """The factors of one bus in one stage."""

    bus_id: Id


class LeadSpec(Schema):
    """How far ahead a thermal plant's output is decided."""

    lead_stages: Count | None = None
    lead_time_hours: Positive | None = None

    @model_validator(mode="after")
    def _check_one_lead(self) -> Self:
        if (self.lead_stages is None) == (self.lead_time_hours is None):
            raise rule_error("it needs exactly one lead", "lead_stages or lead_time_hours")
        return self


class PowerRangeSpec(LimitsSpec):
    """The range of a thermal plant's output, or of a contract's power."""

    min_mw: NonNegative
    max_mw: NonNegative


class ThermalEntry(CommissionedEntry):
    """One thermal plant."""

    bus_id: Id
    cost_per_mwh: FiniteNumber
    generation: PowerRangeSpec
    anticipated_config: LeadSpec | None = None


class LineCapacitySpec(Schema):
    """The most that a line carries from its source to its target, and back."""

    direct_mw: NonNegative
    reverse_mw: NonNegative


class LineEntry(CommissionedEntry):
    """One transmission line."""

    source_bus_id: Id
    target_bus_id: Id
    capacity: LineCapacitySpec
    exchange_cost: NonNegative | None = None
    losses_percent: NonNegative = 0.0


def read_buses(
    context: ReadContext, calendar: Calendar, penalties: PenaltiesSpec, random: RandomSources
) -> ListedComponent:
    """Read the buses and their loads."""
    listed = read_entities(context, BUSES, "buses", "bus", BusEntry)
    costs = read_override_table(
        listed, calendar, "constraints/penalty_overrides_bus", "bus_id", by_stage=["excess_cost"]
    )
    loads = _read_loads(listed, calendar)
    mean_load_mw = np.zeros((len(listed.entries), len(calendar.stages)))
    mean_load_mw[loads["entity"], loads["stage"]] = loads["mean_mw"]
    external_mw = random.external_mean(EXTERNAL_LOADS, listed.entities.ids, listed.is_whole)
    random.has_variance |= external_mw is None and bool(np.any(loads["std_mw"] > 0))
    buses = Buses(
        entities=listed.entities,
        mean_load_mw=in_place_of(mean_load_mw, external_mw),
        load_factors=read_block_factors(listed, calendar, LOAD_FACTORS, LoadFactorsEntry, "bus_id"),
        excess_cost_per_mwh=with_overrides([penalties.bus.excess_cost] * len(listed.entries), costs["excess_cost"]),
        deficit_segments=_deficit_segments(listed, calendar, penalties),
    )
    return ListedComponent(component=buses, listed=listed)


def _deficit_segments(buses: EntityFile[BusEntry], calendar: Calendar, penalties: PenaltiesSpec) -> DeficitSegments:
    owners = []
    depths_mw = []
    costs_per_mwh = []
    for position, bus in enumerate(buses.entries):
        segments = penalties.bus.deficit_segments if bus.deficit_segments is None else bus.deficit_segments
        for segment in segments:
            owners.append(position)
            depths_mw.append(np.inf if segment.depth_mw is None else segment.depth_mw)
            costs_per_mwh.append(segment.cost)
    bus_of_segment = np.array(owners, dtype=np.int64)
    depth_mw = np.repeat(np.array(depths_mw)[:, None], len(calendar.block_ids), axis=1)
    _override_depths(buses, calendar, bus_of_segment, depth_mw)
    return DeficitSegments(bus=bus_of_segment, depth_mw=depth_mw, cost_per_mwh=np.array(costs_per_mwh))


def _override_depths(buses: EntityFile[BusEntry], calendar: Calendar, bus_of_segment: Ints, depth_mw: Floats) -> None:
    """Put the table's depths in place. A block's row beats its stage's, and a null depth is unlimited."""
    columns = [Column("segment_index", "id"), Column("depth_mw", nullable=True)]
    table = read_stage_table(buses, calendar, DEFICIT_DEPTHS, "bus_id", columns)
    table = table.unique_by("block_id", "bus_id", "stage_id", "segment_index")  # the stages' rows come first
    table.refuse(table["depth_mw"] < 0, "depth_mw", "out of range", "at least 0")
    for row in range(len(table)):
        segments = np.flatnonzero(bus_of_segment == table["entity"][row])
        if not 0 <= table["segment_index"][row] < len(segments):
            table.refuse_row(row, "segment_index", "the bus has no such segment", f"0 to {len(segments) - 1}")
            continue
        blocks = table["block"][row]
        if blocks == NOWHERE:
            blocks = calendar.blocks_of(table["stage"][[row]])
        depth_mw[segments[table["segment_index"][row]], blocks] = np.nan_to_num(table["depth_mw"][row], nan=np.inf)


def _read_loads(buses: EntityFile[BusEntry], calendar: Calendar) -> Table:
    columns = [Column("mean_mw"), Column("std_mw", optional=True)]
    table = read_stage_table(buses, calendar, LOADS, "bus_id", columns).unique_by("bus_id", "stage_id")
    table.refuse(table["block"] != NOWHERE, "block_id", "loads are by stage", f"block factors in {LOAD_FACTORS}")
    for (bus_id,), rows in table.groups("bus_id"):
        if rows.stop - rows.start < len(calendar.stages) and table.is_complete:
            buses.context.warn(table.file, "", f"bus {bus_id} has no row for some stages, so its load there is 0")
    return table


def read_thermals(
    listed: EntityFile[ThermalEntry], buses: EntityFile[EntityEntry], calendar: Calendar, committed_mw: Floats
) -> ListedComponent:
    """Read the limits and costs of the thermal plants. The fuel of a stage with a committed output is paid already."""
    plants = listed.entries
    overrides = read_override_table(
        listed,
        calendar,
        "constraints/thermal_bounds",
        "thermal_id",
        by_stage=["cost_per_mwh"],
        by_block=["min_generation_mw", "max_generation_mw"],
        signed=["cost_per_mwh"],
    )
    cost_per_mwh = with_overrides([plant.cost_per_mwh for plant in plants], overrides["cost_per_mwh"])
    thermals = ThermalPlants(
        entities=listed.entities,
        bus=listed.positions_in(buses, "bus_id"),
        is_in_service=in_service(plants, calendar),
        min_mw=with_overrides([plant.generation.min_mw for plant in plants], overrides["min_generation_mw"]),
        max_mw=with_overrides([plant.generation.max_mw for plant in plants], overrides["max_generation_mw"]),
        cost_per_mwh=np.where(np.isnan(committed_mw), cost_per_mwh, 0.0),
    )
    return ListedComponent(component=thermals, listed=listed)


def read_lines(buses: EntityFile[EntityEntry], calendar: Calendar, penalties: PenaltiesSpec) -> ListedComponent:
    """Read the lines, with their limits and costs in each stage."""
    context = buses.context
    listed = read_entities(context, LINES, "lines", "line", LineEntry)
    lines = listed.entries
    limits = read_override_table(
        listed, calendar, "constraints/line_bounds", "line_id", by_block=["direct_mw", "reverse_mw"]
    )
    costs = read_override_table(
        listed, calendar, "constraints/penalty_overrides_line", "line_id", by_stage=["exchange_cost"]
    )
    if any(line.losses_percent > 0 for line in lines):
        context.warn(LINES, "losses_percent", "as in Cobre, losses are not in the LP: what leaves a bus arrives")

    common_cost = penalties.line.exchange_cost
    declared_costs = [common_cost if line.exchange_cost is None else line.exchange_cost for line in lines]
    component = TransmissionLines(
        entities=listed.entities,
        source_bus=listed.positions_in(buses, "source_bus_id"),
        target_bus=listed.positions_in(buses, "target_bus_id"),
        is_in_service=in_service(lines, calendar),
        max_direct_mw=with_overrides([line.capacity.direct_mw for line in lines], limits["direct_mw"]),
        max_reverse_mw=with_overrides([line.capacity.reverse_mw for line in lines], limits["reverse_mw"]),
        exchange_cost_per_mwh=with_overrides(declared_costs, costs["exchange_cost"]),
    )
    return ListedComponent(component=component, listed=listed)
