"""Non-controllable sources, such as wind and sun. Each feeds its bus with what is available, unless curtailed.

As in the solvers, output earns the cost of curtailment, and no constant offsets that.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from hpcfit.hydrothermal.component import ColumnSum, ColumnTerm, Component, ComponentLp, ConstraintVariable
from hpcfit.hydrothermal.cost_lp import CostLp, PowerFlow
from hpcfit.hydrothermal.tables import block_table
from hpcfit.hydrothermal.uncertainty import Scenario, in_place_of
from hpcfit.lp.program import Solution
from hpcfit.model.arrays import Bools, Floats, Ints


@dataclass(frozen=True, kw_only=True, eq=False)
class Sources(Component):
    """The non-controllable sources of a system."""

    bus: Ints
    max_mw: Floats
    may_be_curtailed: Bools
    is_in_service: Bools  # by stage
    mean_available_mw: Floats  # by stage
    factors: Floats  # by block
    curtailment_cost_per_mwh: Floats  # by stage

    def variables(self) -> list[ConstraintVariable]:
        """List the variables that constraints may name."""
        return [
            ConstraintVariable("non_controllable_generation", _generation),
            ConstraintVariable("non_controllable_curtailment", _curtailment, is_random=True),
        ]

    def add_to(self, lp: CostLp) -> "SourceLp":
        """Add the sources to the LP."""
        return SourceLp(self, lp)


class SourceLp(ComponentLp):
    """The columns of output, by source and block."""

    def __init__(self, sources: Sources, lp: CostLp) -> None:
        self.sources = sources
        self.calendar = lp.calendar
        self.output = lp.add_priced_columns(
            "non-controllable output", sources.entities, cost_per_hour=-sources.curtailment_cost_per_mwh
        )
        self._make_available(lp, sources.mean_available_mw)
        lp.add_power_flow(PowerFlow(heading="non_controllable_mw", terms=[ColumnTerm(self.output)], to_bus=sources.bus))

    def _make_available(self, lp: CostLp, by_stage_mw: Floats) -> None:
        sources = self.sources
        self.available_mw = self.calendar.by_block(by_stage_mw * sources.is_in_service) * sources.factors
        least_mw = np.where(sources.may_be_curtailed[:, None], 0.0, self.available_mw)
        lp.program.set_bounds(lp.program.columns, self.output, least_mw, self.available_mw)

    def take_scenario(self, lp: CostLp, scenario: Scenario) -> None:
        """Make the scenario's power available."""
        own_mw = None
        if scenario.availability is not None:
            own_mw = self.sources.max_mw[:, None] * np.clip(scenario.availability, 0.0, 1.0)
        self._make_available(lp, in_place_of(self.sources.mean_available_mw, own_mw))

    def result_tables(self, solution: Solution) -> dict[str, pa.Table]:
        """Return what each source could give, and what it gave."""
        if not self.sources.entities:
            return {}
        output_mw = solution[self.output]
        results = {
            "available_mw": self.available_mw,
            "generation_mw": output_mw,
            "curtailment_mw": self.available_mw - output_mw,
        }
        return {"non_controllables": block_table("ncs_id", self.sources.entities, self.calendar, results)}


def _generation(part: SourceLp, source: int, blocks: Ints) -> ColumnSum:
    return ColumnSum([ColumnTerm(part.output[source, blocks])])


def _curtailment(part: SourceLp, source: int, blocks: Ints) -> ColumnSum:
    return ColumnSum([ColumnTerm(part.output[source, blocks], -1.0)], constant=part.available_mw[source, blocks])
