"""The time of a dispatch: its stages, their blocks, and what a cost in each is worth at the start."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcfit.model.arrays import Bools, Floats, Ints, spans, starts_of
from hpcfit.model.study import Stage

_SECONDS_PER_DAY = 86400
_DAYS_PER_YEAR = 365.25


@dataclass(frozen=True)
class Calendar:
    """The stages in order of id, with the blocks of all of them numbered in one run.

    Attributes
    ----------
    stages
        Each has its dates and the hours of its blocks.
    annual_discount_rates
        The rate that holds during each stage, where 0.08 is 8 % a year.
    are_chronological
        Whether the blocks of each stage follow each other in time. Otherwise they run in parallel.
    """

    stages: Sequence[Stage]
    annual_discount_rates: Sequence[float]
    are_chronological: Sequence[bool]

    @cached_property
    def stage_ids(self) -> Ints:
        """The id of each stage."""
        return np.array([stage.id for stage in self.stages], dtype=np.int64)

    @cached_property
    def stage_hours(self) -> Floats:
        """The length of each stage, which is the sum of its blocks."""
        return np.array([sum(stage.block_hours) for stage in self.stages])

    @cached_property
    def block_counts(self) -> Ints:
        """The number of blocks in each stage."""
        return np.array([len(stage.block_ids) for stage in self.stages], dtype=np.int64)

    @cached_property
    def block_ids(self) -> Ints:
        """The id of each block within its stage."""
        return np.array([block_id for stage in self.stages for block_id in stage.block_ids], dtype=np.int64)

    @cached_property
    def block_hours(self) -> Floats:
        """The length of each block."""
        return np.array([hours for stage in self.stages for hours in stage.block_hours])

    @cached_property
    def block_shares(self) -> Floats:
        """Each block's share of its stage's hours."""
        return np.asarray(self.block_hours / self.by_block(self.stage_hours))

    @cached_property
    def padded_blocks(self) -> tuple[Ints, Floats]:
        """The blocks of each stage, and their hours. A stage with fewer than the most repeats one, for no hours."""
        numbers = np.arange(self.block_counts.max())
        is_real = numbers < self.block_counts[:, None]
        blocks = starts_of(self.block_counts)[:-1, None] + np.where(is_real, numbers, 0)
        return blocks, np.where(is_real, self.block_hours[blocks], 0.0)

    @cached_property
    def is_chronological(self) -> Bools:
        """By stage, whether its blocks each have a water balance. Such a block is a period, as is any other stage."""
        return np.asarray(np.array(self.are_chronological, dtype=bool) & (self.block_counts > 1))

    @cached_property
    def first_block_of_period(self) -> Ints:
        """For each block, the first of its period."""
        first_of_stage = self.by_block(starts_of(self.block_counts)[:-1])
        return np.where(self.by_block(self.is_chronological), np.arange(len(first_of_stage)), first_of_stage)

    @cached_property
    def period_hours(self) -> Floats:
        """For each block, the length of its period."""
        return np.where(self.by_block(self.is_chronological), self.block_hours, self.by_block(self.stage_hours))

    @cached_property
    def period_starts_h(self) -> Floats:
        """For each block, the hours from the start of the study to that of its period."""
        return np.asarray((np.cumsum(self.block_hours) - self.block_hours)[self.first_block_of_period])

    @cached_property
    def stage_of_block(self) -> Ints:
        """The position of each block's stage."""
        return np.repeat(np.arange(len(self.stages)), self.block_counts)

    @cached_property
    def block_positions(self) -> dict[tuple[int, int], int]:
        """The position of each block, by stage id and block id."""
        keys = [(stage.id, block_id) for stage in self.stages for block_id in stage.block_ids]
        return {key: position for position, key in enumerate(keys)}

    @cached_property
    def discount_factors(self) -> Floats:
        """What a cost of 1 in each stage is worth at the start of the study. It falls due as the stage starts."""
        return self._factors_at_edges[:-1]

    @cached_property
    def _factors_at_edges(self) -> Floats:
        factors = [1.0]
        for stage, rate in zip(self.stages, self.annual_discount_rates, strict=True):
            assert stage.start is not None and stage.end is not None
            years = (stage.end - stage.start).total_seconds() / _SECONDS_PER_DAY / _DAYS_PER_YEAR
            factors.append(factors[-1] * (1 + rate) ** -years)
        return np.array(factors)

    def discount_factors_after(self, stage_hours: Sequence[float], annual_rate: float) -> Floats:
        """Return the discount factors of further stages of these lengths, which follow the last."""
        years_before = (np.cumsum(stage_hours) - stage_hours) / 24 / _DAYS_PER_YEAR
        return np.asarray(self._factors_at_edges[-1] * (1 + annual_rate) ** -years_before)

    @cached_property
    def discounted_stage_hours(self) -> Floats:
        """The present cost of 1 $/h throughout each stage."""
        return self.discount_factors * self.stage_hours

    @cached_property
    def discounted_block_hours(self) -> Floats:
        """The present cost of 1 $/h throughout each block."""
        return self.block_hours * self.discount_factors[self.stage_of_block]

    def by_block(self, by_stage: NDArray[Any]) -> NDArray[Any]:
        """Repeat the value of each stage for each of its blocks."""
        return by_stage[..., self.stage_of_block]

    def blocks_of(self, stages: Ints) -> Ints:
        """Return the positions of all the blocks of these stages, one stage after another."""
        first_blocks = starts_of(self.block_counts)
        return spans(first_blocks[stages], self.block_counts[stages])

    def stage_ids_of(self, blocks: Ints) -> Ints:
        """Return the id of the stage that holds each of these blocks."""
        return self.stage_ids[self.stage_of_block[blocks]]
