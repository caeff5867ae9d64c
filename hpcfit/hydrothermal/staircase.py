"""The LP of a system as a staircase: each column belongs to a stage, and each row to the last stage that it touches.

So the first stages are an LP of their own, and so is any later window of stages once those before it are decided.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfit.hydrothermal.components.hydros.part import HydroLp
from hpcfit.hydrothermal.cost_lp import CostLp
from hpcfit.lp.indices import RowsOrColumns
from hpcfit.lp.matrix_lp import MatrixLp
from hpcfit.model.arrays import Floats, Ints


class Places(NamedTuple):
    """Where each row, or each column, stands.

    Attributes
    ----------
    stage
        The position of its stage.
    share
        Its block's share of the stage's hours, or 1 if it is of the whole stage.
    kind
        A number that it has in common with its like in all other stages and blocks, such as the spill of one plant.
    """

    stage: Ints
    share: Floats
    kind: Ints


@dataclass(frozen=True, kw_only=True, eq=False)
class Staircase:
    """What the windows of an LP need to know of its structure. No bound or cost changes it.

    Attributes
    ----------
    rows, columns
        Their places.
    stage_hours
        The length of each stage that is to be solved.
    incoming_storage, final_storage, carry_over
        The columns of storage, and the rows that join them, by plant and stage.
    inner_storage, inner_stage, inner_hours
        The columns of storage between the blocks of chronological stages, by plant and moment. Then the stage of each
        such moment, and how long after the study's start it comes.
    balances
        The rows that add up over time.
    """

    rows: Places
    columns: Places
    stage_hours: Floats
    incoming_storage: Ints
    final_storage: Ints
    carry_over: Ints
    inner_storage: Ints
    inner_stage: Ints
    inner_hours: Floats
    balances: Ints

    @property
    def stage_count(self) -> int:
        """How many stages are to be solved."""
        return len(self.stage_hours)

    def rows_in(self, first: int, end: int) -> Ints:
        """Return the rows of the stages from `first` up to `end`."""
        return np.flatnonzero((self.rows.stage >= first) & (self.rows.stage < end))

    def columns_in(self, first: int, end: int) -> Ints:
        """Return the columns of the stages from `first` up to `end`."""
        return np.flatnonzero((self.columns.stage >= first) & (self.columns.stage < end))


def staircase_of(lp: CostLp, whole: MatrixLp) -> Staircase:
    """Find the place of each row and column. `whole` is the LP's own matrix."""
    columns = _places(lp, lp.program.columns)
    rows = _places(lp, lp.program.rows)
    row_of_term = np.repeat(np.arange(lp.program.rows.count), np.diff(whole.matrix.indptr))
    np.maximum.at(rows.stage, row_of_term, columns.stage[whole.matrix.indices])
    water = lp.part(HydroLp).water
    calendar = lp.calendar
    is_inner = (water.end_storage != calendar.by_block(water.final_storage)).any(axis=0)
    return Staircase(
        rows=rows,
        columns=columns,
        stage_hours=lp.calendar.stage_hours[: lp.stage_count],
        incoming_storage=water.incoming_storage,
        final_storage=water.final_storage,
        carry_over=water.carry_over,
        inner_storage=water.end_storage[:, is_inner],
        inner_stage=calendar.stage_of_block[is_inner],
        inner_hours=np.cumsum(calendar.block_hours)[is_inner],
        balances=lp.program.rows.of_quantity("water balance"),
    )


def _places(lp: CostLp, members: RowsOrColumns) -> Places:
    calendar = lp.calendar
    stage_count = len(calendar.stages)
    stages, shares, kinds = [], [], []
    kind_count = 0
    for family in members.families:
        stage, share = np.full(len(family.times), stage_count - 1), np.ones(len(family.times))
        owners = family.owners
        if family.grid.times is lp.stage_names:
            stage = family.times
        elif family.grid.times is lp.block_names:
            stage, share = calendar.stage_of_block[family.times], calendar.block_shares[family.times]
        else:  # it has no like in any other stage
            owners = np.arange(len(owners))
        numbers = _numbers_within_places(owners * len(family.grid.times) + family.times)
        kind = owners * (numbers.max(initial=0) + 1) + numbers
        stages.append(stage)
        shares.append(share)
        kinds.append(kind_count + kind)
        kind_count += kind.max(initial=-1) + 1
    return Places(np.concatenate(stages), np.concatenate(shares), np.concatenate(kinds))


def _numbers_within_places(places: Ints) -> Ints:
    """Count from 0 through the members that share a place, such as the planes of one plant in one block."""
    order = np.argsort(places, kind="stable")
    numbers = np.empty(len(places), dtype=np.int64)
    numbers[order] = np.arange(len(places)) - np.searchsorted(places[order], places[order])
    return numbers
