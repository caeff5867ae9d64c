"""The files of non-controllable sources, pumping stations and energy contracts."""

from typing import Literal

import numpy as np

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
from hpcfit.formats.cobre.external import EXTERNAL_SOURCES
from hpcfit.formats.cobre.hydros import LimitsSpec
from hpcfit.formats.cobre.network import PowerRangeSpec
from hpcfit.formats.cobre.penalties import PenaltiesSpec
from hpcfit.formats.cobre.uncertainty import RandomSources
from hpcfit.formats.schema import FiniteNumber, Id, NonNegative
from hpcfit.formats.tables import Column
from hpcfit.hydrothermal.calendar import Calendar
from hpcfit.hydrothermal.components.contracts import Contracts
from hpcfit.hydrothermal.components.pumping import PumpingStations
from hpcfit.hydrothermal.components.sources import Sources
from hpcfit.hydrothermal.entities import NOWHERE, with_overrides
from hpcfit.model.arrays import Floats

SOURCES = "system/non_controllable_sources.json"
PUMPING_STATIONS = "system/pumping_stations.json"
CONTRACTS = "system/energy_contracts.json"
_SOURCE_STATISTICS = "scenarios/non_controllable_stats"
_SOURCE_FACTORS = "scenarios/non_controllable_factors.json"


class SourceEntry(CommissionedEntry):
    """One non-controllable source."""

    bus_id: Id
    max_generation_mw: NonNegative
    allow_curtailment: bool = True
    curtailment_cost: NonNegative | None = None


class SourceFactorsEntry(StageFactorsEntry):
    """The factors of one source in one stage."""

    ncs_id: Id


class FlowRangeSpec(LimitsSpec):
    """The range of a pumping station's flow."""

    min_m3s: NonNegative
    max_m3s: NonNegative


class PumpingStationEntry(CommissionedEntry):
    """One pumping station."""

    bus_id: Id
    source_hydro_id: Id
    destination_hydro_id: Id
    consumption_mw_per_m3s: NonNegative
    flow: FlowRangeSpec


class ContractEntry(CommissionedEntry):
    """One energy contract."""

    bus_id: Id
    type: Literal["import", "export"]
    price_per_mwh: FiniteNumber
    limits: PowerRangeSpec


def read_sources(
    buses: EntityFile[EntityEntry], calendar: Calendar, penalties: PenaltiesSpec, random: RandomSources
) -> ListedComponent:
    """Read the non-controllable sources, and the power that each has on average."""
    listed = read_entities(buses.context, SOURCES, "non_controllable_sources", "source", SourceEntry)
    entries = listed.entries
    costs = read_override_table(
        listed, calendar, "constraints/penalty_overrides_ncs", "ncs_id", by_stage=["curtailment_cost"]
    )
    common_cost = penalties.non_controllable_source.curtailment_cost if penalties.non_controllable_source else 0.0
    declared_costs = [common_cost if entry.curtailment_cost is None else entry.curtailment_cost for entry in entries]
    sources = Sources(
        entities=listed.entities,
        bus=listed.positions_in(buses, "bus_id"),
        max_mw=np.array([entry.max_generation_mw for entry in entries]),
        may_be_curtailed=np.array([entry.allow_curtailment for entry in entries], dtype=bool),
        is_in_service=in_service(entries, calendar),
        mean_available_mw=_mean_available_mw(listed, calendar, random),
        factors=read_block_factors(listed, calendar, _SOURCE_FACTORS, SourceFactorsEntry, "ncs_id"),
        curtailment_cost_per_mwh=with_overrides(declared_costs, costs["curtailment_cost"]),
    )
    if (sources.factors < 0).any():
        buses.context.error(_SOURCE_FACTORS, "", "a factor is out of range", expected="at least 0")
    return ListedComponent(component=sources, listed=listed)


def _mean_available_mw(listed: EntityFile[SourceEntry], calendar: Calendar, random: RandomSources) -> Floats:
    """Take the external scenarios, else the statistics, else the table of bounds, else the whole capacity."""
    max_mw = [entry.max_generation_mw for entry in listed.entries]
    name = "available_generation_mw"
    bounds = read_override_table(listed, calendar, "constraints/ncs_bounds", "ncs_id", by_stage=[name])
    available_mw = with_overrides(max_mw, bounds[name])

    columns = [Column("mean"), Column("std", optional=True)]
    table = read_stage_table(listed, calendar, _SOURCE_STATISTICS, "ncs_id", columns).unique_by("ncs_id", "stage_id")
    table.refuse(table["block"] != NOWHERE, "block_id", "these are by stage", f"block factors in {_SOURCE_FACTORS}")
    shares = np.full(available_mw.shape, np.nan)
    shares[table["entity"], table["stage"]] = table["mean"]
    external_shares = random.external_mean(EXTERNAL_SOURCES, listed.entities.ids, listed.is_whole)
    if external_shares is None:
        random.has_variance |= bool(np.any(table["std"] > 0))
    else:
        shares = np.where(np.isnan(external_shares), shares, external_shares)
    return np.where(np.isnan(shares), available_mw, np.array(max_mw)[:, None] * np.clip(shares, 0.0, 1.0))


def read_pumping_stations(
    buses: EntityFile[EntityEntry], plants: EntityFile[EntityEntry], calendar: Calendar
) -> ListedComponent:
    """Read the pumping stations, with their limits in each block."""
    context = buses.context
    listed = read_entities(context, PUMPING_STATIONS, "pumping_stations", "pumping station", PumpingStationEntry)
    entries = listed.entries
    for entry in entries:
        if entry.source_hydro_id == entry.destination_hydro_id:
            place = listed.place(entry, "destination_hydro_id")
            context.error(PUMPING_STATIONS, place, "it pumps into the plant that it draws from")
    limits = read_override_table(
        listed, calendar, "constraints/pumping_bounds", "pumping_station_id", by_block=["min_m3s", "max_m3s"]
    )
    stations = PumpingStations(
        entities=listed.entities,
        bus=listed.positions_in(buses, "bus_id"),
        source_plant=listed.positions_in(plants, "source_hydro_id"),
        destination_plant=listed.positions_in(plants, "destination_hydro_id"),
        consumption_mw_per_m3s=np.array([entry.consumption_mw_per_m3s for entry in entries]),
        is_in_service=in_service(entries, calendar),
        min_m3s=with_overrides([entry.flow.min_m3s for entry in entries], limits["min_m3s"]),
        max_m3s=with_overrides([entry.flow.max_m3s for entry in entries], limits["max_m3s"]),
    )
    return ListedComponent(component=stations, listed=listed)


def read_contracts(buses: EntityFile[EntityEntry], calendar: Calendar) -> ListedComponent:
    """Read the energy contracts, with their limits and prices in each block."""
    listed = read_entities(buses.context, CONTRACTS, "contracts", "contract", ContractEntry)
    entries = listed.entries
    overrides = read_override_table(
        listed,
        calendar,
        "constraints/contract_bounds",
        "contract_id",
        by_block=["min_mw", "max_mw", "price_per_mwh"],
        signed=["price_per_mwh"],
    )
    contracts = Contracts(
        entities=listed.entities,
        bus=listed.positions_in(buses, "bus_id"),
        is_import=np.array([entry.type == "import" for entry in entries], dtype=bool),
        is_in_service=in_service(entries, calendar),
        min_mw=with_overrides([entry.limits.min_mw for entry in entries], overrides["min_mw"]),
        max_mw=with_overrides([entry.limits.max_mw for entry in entries], overrides["max_mw"]),
        price_per_mwh=with_overrides([entry.price_per_mwh for entry in entries], overrides["price_per_mwh"]),
    )
    return ListedComponent(component=contracts, listed=listed)
