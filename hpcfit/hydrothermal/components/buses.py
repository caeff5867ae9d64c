"""Buses, and the balance of power at each in every block.

    what the other components feed in − what they draw + deficit − excess = load

The dual of this row is the price of energy.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from hpcfit.hydrothermal.component import ColumnSum, ColumnTerm, Component, ComponentLp, ConstraintVariable
from hpcfit.hydrothermal.cost_lp import CostLp, PowerFlow
from hpcfit.hydrothermal.entities import EntityList
from hpcfit.hydrothermal.tables import block_table
from hpcfit.hydrothermal.uncertainty import Scenario, in_place_of
from hpcfit.lp.program import Solution
from hpcfit.model.arrays import Floats, Ints


@dataclass(frozen=True, kw_only=True, eq=False)
class DeficitSegments:
    """The steps of all the buses' curves of deficit cost. Each array has one value for each step."""

    bus: Ints
    depth_mw: Floats  # by block
    cost_per_mwh: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Buses(Component):
    """The buses of a system. The load of a block is that of its stage, times its factor."""

    mean_load_mw: Floats  # by stage
    load_factors: Floats  # by block
    excess_cost_per_mwh: Floats  # by stage
    deficit_segments: DeficitSegments

    def variables(self) -> list[ConstraintVariable]:
        """List the variables that constraints may name."""
        return [
            ConstraintVariable("bus_deficit", _deficit),
            ConstraintVariable("bus_excess", _excess),
            ConstraintVariable("bus_load_value", _load, is_data=True, is_random=True),
        ]

    def add_to(self, lp: CostLp) -> "BusLp":
        """Add the buses to the LP, with the power flows of all the components before them."""
        return BusLp(self, lp)


class BusLp(ComponentLp):
    """The columns of deficit, by segment and block, and those of excess and the load balances, by bus and block."""

    def __init__(self, buses: Buses, lp: CostLp) -> None:
        self.buses = buses
        self.calendar = lp.calendar
        self.load_mw = lp.calendar.by_block(buses.mean_load_mw) * buses.load_factors
        self.deficit = _add_deficit(buses, lp)
        self.excess = lp.add_priced_columns("excess", buses.entities, cost_per_hour=buses.excess_cost_per_mwh)
        self.power_flows = [
            *lp.power_flows,
            PowerFlow(heading="deficit_mw", terms=[ColumnTerm(self.deficit)], to_bus=buses.deficit_segments.bus),
        ]

        program = lp.program
        self.balance = program.rows.add("load balance", lp.block_grid(buses.entities), self.load_mw, self.load_mw)
        program.add_terms(self.balance, self.excess, -1.0)
        for flow in self.power_flows:
            for term in flow.terms:
                if flow.to_bus is not None:
                    program.add_terms(self.balance[flow.to_bus], term.columns, term.coefficient)
                if flow.from_bus is not None:
                    program.add_terms(self.balance[flow.from_bus], term.columns, -term.coefficient)

    def take_scenario(self, lp: CostLp, scenario: Scenario) -> None:
        """Ask for the scenario's loads."""
        by_stage_mw = in_place_of(self.buses.mean_load_mw, scenario.load_mw)
        self.load_mw = self.calendar.by_block(by_stage_mw) * self.buses.load_factors
        lp.program.set_bounds(lp.program.rows, self.balance, self.load_mw, self.load_mw)

    def result_tables(self, solution: Solution) -> dict[str, pa.Table]:
        """Return each bus's load, how it is met, and its price."""
        results = {"load_mw": self.load_mw}
        for flow in self.power_flows:
            results[flow.heading] = results.get(flow.heading, 0.0) + self._net_supply_mw(flow, solution)
        results["excess_mw"] = solution[self.excess]
        results["marginal_price_per_mwh"] = solution.duals(self.balance) / self.calendar.block_hours
        return {"buses": block_table("bus_id", self.buses.entities, self.calendar, results)}

    def _net_supply_mw(self, flow: PowerFlow, solution: Solution) -> Floats:
        """Return what one kind of flow brings to each bus, less what it takes away."""
        power_mw = sum(term.coefficient * solution[term.columns] for term in flow.terms)
        entering_mw = np.zeros(self.load_mw.shape)
        if flow.to_bus is not None:
            np.add.at(entering_mw, flow.to_bus, power_mw)
        leaving_mw = np.zeros(self.load_mw.shape)
        if flow.from_bus is not None:
            np.add.at(leaving_mw, flow.from_bus, power_mw)
        return entering_mw - leaving_mw


def _add_deficit(buses: Buses, lp: CostLp) -> Ints:
    """Add a column for each segment and block, labelled with the segment's bus."""
    segments = buses.deficit_segments
    owners = EntityList(
        noun=buses.entities.noun,
        ids=[buses.entities.ids[bus] for bus in segments.bus],
        names=[buses.entities.names[bus] for bus in segments.bus],
    )
    cost_by_stage = np.repeat(segments.cost_per_mwh[:, None], len(lp.calendar.stages), axis=1)
    return lp.add_priced_columns("deficit", owners, upper=segments.depth_mw, cost_per_hour=cost_by_stage)


def _deficit(part: BusLp, bus: int, blocks: Ints) -> ColumnSum:
    of_this_bus = part.deficit[part.buses.deficit_segments.bus == bus]
    return ColumnSum([ColumnTerm(of_this_bus[:, blocks])])


def _excess(part: BusLp, bus: int, blocks: Ints) -> ColumnSum:
    return ColumnSum([ColumnTerm(part.excess[bus, blocks])])


def _load(part: BusLp, bus: int, blocks: Ints) -> ColumnSum:
    return ColumnSum([], constant=part.load_mw[bus, blocks])
