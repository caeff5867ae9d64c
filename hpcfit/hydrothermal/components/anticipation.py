"""Thermal plants whose output is decided some stages ahead, such as those that burn liquefied gas.

With nothing random, a decision that is made early is the same as one that is made late. So such a plant is an ordinary
one, but for two things. A stage that was committed before the study has a given mean output, whose fuel is paid
already. And what the study decides for stages after it is a column of its own, in no balance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from hpcfit.hydrothermal.component import ColumnSum, ColumnTerm, Component, ComponentLp, ConstraintVariable
from hpcfit.hydrothermal.components.thermals import ThermalLp
from hpcfit.hydrothermal.cost_lp import CostLp
from hpcfit.hydrothermal.entities import NOWHERE
from hpcfit.lp.indices import NONE
from hpcfit.lp.program import Solution
from hpcfit.model.arrays import Floats, Ints


class LateDelivery(NamedTuple):
    """The output of one plant in one stage after the study, which is decided in the study's stage `decided_in`."""

    plant: int
    decided_in: int
    post_study_index: int
    hours: float
    min_mw: float
    max_mw: float
    present_cost_per_mw: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Anticipation(Component):
    """The decisions ahead of a system's thermal plants, which are its entities.

    Attributes
    ----------
    committed_mw
        By stage, the mean output that was decided before the study, or NaN.
    decided_in
        By stage, the stage that decides its output, or NOWHERE.
    late_deliveries
        What the study decides for the stages after it.
    """

    committed_mw: Floats
    decided_in: Ints
    late_deliveries: Sequence[LateDelivery]

    def variables(self) -> list[ConstraintVariable]:
        """List the variables that constraints may name."""
        return [ConstraintVariable("anticipated_decision", _decision, takes_block=False, is_by_stage=True)]

    def add_to(self, lp: CostLp) -> "AnticipationLp":
        """Add the commitments and the late deliveries to the LP, which must have the thermal plants already."""
        return AnticipationLp(self, lp)


class AnticipationLp(ComponentLp):
    """The rows that hold committed output, and the columns of the deliveries after the study."""

    def __init__(self, anticipation: Anticipation, lp: CostLp) -> None:
        self.anticipation = anticipation
        self.calendar = calendar = lp.calendar
        self.output = lp.part(ThermalLp).output
        program, grid = lp.program, lp.stage_grid(anticipation.entities)
        committed_mw = anticipation.committed_mw
        rows = program.rows.add("committed output", grid, committed_mw, committed_mw, where=~np.isnan(committed_mw))
        program.add_terms(calendar.by_block(rows), self.output, calendar.block_shares)

        late = anticipation.late_deliveries
        plants = np.array([delivery.plant for delivery in late], dtype=np.int64)
        stages = np.array([delivery.decided_in for delivery in late], dtype=np.int64)
        limits_mw = [delivery.min_mw for delivery in late], [delivery.max_mw for delivery in late]
        self.late_output = program.columns.add_at("output after the study", grid, plants, stages, *limits_mw)
        program.add_costs(self.late_output, [delivery.present_cost_per_mw for delivery in late])

    def result_tables(self, solution: Solution) -> dict[str, pa.Table]:
        """Return the deliveries after the study, each under the stage that decides it."""
        entities, late = self.anticipation.entities, self.anticipation.late_deliveries
        if not late:
            return {}
        output_mw = solution[self.late_output] + 0.0
        columns = {
            "thermal_id": pa.array([entities.ids[delivery.plant] for delivery in late], pa.int32()),
            "stage_id": pa.array([self.calendar.stages[delivery.decided_in].id for delivery in late], pa.int32()),
            "post_study_index": pa.array([delivery.post_study_index for delivery in late], pa.int32()),
            "name": [entities.names[delivery.plant] for delivery in late],
            "hours": [delivery.hours for delivery in late],
            "generation_mw": output_mw,
            "cost": output_mw * [delivery.present_cost_per_mw for delivery in late],
        }
        return {"post_study": pa.table(columns)}


def _decision(part: AnticipationLp, plant: int, blocks: Ints) -> ColumnSum:
    """Return the mean output that each row's stage decides. Where it decides several stages, that is their sum."""
    calendar, anticipation = part.calendar, part.anticipation
    row_stages = calendar.stage_of_block[blocks]
    decides_block = calendar.by_block(anticipation.decided_in[plant])[:, None] == row_stages
    terms = [ColumnTerm(np.where(decides_block, part.output[plant][:, None], NONE), calendar.block_shares[:, None])]
    for column, delivery in zip(part.late_output.tolist(), anticipation.late_deliveries, strict=True):
        if delivery.plant == plant and delivery.decided_in != NOWHERE:
            terms.append(ColumnTerm(np.where(row_stages == delivery.decided_in, column, NONE)))
    return ColumnSum(terms)
