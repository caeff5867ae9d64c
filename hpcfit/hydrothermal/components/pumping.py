"""Pumping stations. Each moves water from one plant's reservoir to another's at once, and draws power from its bus."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from hpcfit.hydrothermal.component import (
    ColumnSum,
    ColumnTerm,
    Component,
    ComponentLp,
    ConstraintVariable,
    stage_volume,
)
from hpcfit.hydrothermal.components.hydros.part import HydroLp
from hpcfit.hydrothermal.cost_lp import CostLp, PowerFlow
from hpcfit.hydrothermal.tables import block_table
from hpcfit.lp.program import Solution
from hpcfit.model.arrays import Bools, Floats, Ints


@dataclass(frozen=True, kw_only=True, eq=False)
class PumpingStations(Component):
    """The pumping stations of a system."""

    bus: Ints
    source_plant: Ints
    destination_plant: Ints
    consumption_mw_per_m3s: Floats
    is_in_service: Bools  # by stage
    min_m3s: Floats  # by block
    max_m3s: Floats  # by block

    def variables(self) -> list[ConstraintVariable]:
        """List the variables that constraints may name."""
        return [
            ConstraintVariable("pumping_flow", _flow),
            ConstraintVariable("pumping_power", _power),
            ConstraintVariable("pumping_volume", _volume, takes_block=False, is_by_stage=True),
        ]

    def add_to(self, lp: CostLp) -> "PumpingLp":
        """Add the stations to the LP, which must have the hydro plants already."""
        return PumpingLp(self, lp)


class PumpingLp(ComponentLp):
    """The columns of pumped flow, by station and block."""

    def __init__(self, stations: PumpingStations, lp: CostLp) -> None:
        self.stations = stations
        self.calendar = lp.calendar
        is_in_service = lp.calendar.by_block(stations.is_in_service)
        lower_m3s, upper_m3s = (np.where(is_in_service, limit, 0.0) for limit in (stations.min_m3s, stations.max_m3s))
        self.flow = lp.program.columns.add("pumped flow", lp.block_grid(stations.entities), lower_m3s, upper_m3s)
        lp.part(HydroLp).water.add_transfer(lp, self.flow, stations.source_plant, stations.destination_plant)
        drawn = ColumnTerm(self.flow, stations.consumption_mw_per_m3s[:, None])
        lp.add_power_flow(PowerFlow(heading="pumping_mw", terms=[drawn], from_bus=stations.bus))

    def result_tables(self, solution: Solution) -> dict[str, pa.Table]:
        """Return each station's flow, and the power that it draws."""
        if not self.stations.entities:
            return {}
        flow_m3s = solution[self.flow]
        results = {"pumped_m3s": flow_m3s, "consumption_mw": flow_m3s * self.stations.consumption_mw_per_m3s[:, None]}
        return {"pumping_stations": block_table("pumping_station_id", self.stations.entities, self.calendar, results)}


def _flow(part: PumpingLp, station: int, blocks: Ints) -> ColumnSum:
    return ColumnSum([ColumnTerm(part.flow[station, blocks])])


def _power(part: PumpingLp, station: int, blocks: Ints) -> ColumnSum:
    return ColumnSum([ColumnTerm(part.flow[station, blocks], part.stations.consumption_mw_per_m3s[station])])


def _volume(part: PumpingLp, station: int, blocks: Ints) -> ColumnSum:
    return ColumnSum([stage_volume(part.flow[station], blocks, part.calendar)])
