"""A summary of any number of operating points, of a bounded size.

Each set's range of storage, flow and spill is cut into cells, and a cell stands for its points by their weight and
their centre. The sums are whole numbers, so they are the same in any order and on any count of ranks.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcfit.model.arrays import Floats, Ints
from hpcfit.model.operating_points import FIXED_POINT, OperatingPoints
from hpcfit.model.study import Study
from hpcfit.parallel.communicator import Arrays


class _Bins(NamedTuple):
    """How a set is cut, with no spill and under spill. A plant of one volume spends all its cells on its flows."""

    dry: int
    dry_storage_bins: int
    wet: int
    wet_storage_bins: int

    @property
    def total(self) -> int:
        return self.dry + self.wet


_FINE, _COARSE = _Bins(384, 16, 128, 4), _Bins(96, 8, 32, 2)
_MOST_FINE_SETS = 6000  # their sums take 100 MB
_SPILL_EDGES = (0.02, 0.1, 0.3)  # between the bins of spill, as shares of its scale
_NO_SPILL = 1e-4
_MOST_SPILL = 1e3
_WEIGHT = 0  # the first of the four sums; the others are of storage, turbined flow and lateral flow
_ENOUGH_POINTS = 30  # a set with fewer borrows from its season


class PointSummary:
    """The operating points of every plant and stage of a study. `counts` has the number of points in each set."""

    def __init__(self, study: Study) -> None:
        plants = study.plants
        self._stage_count = len(study.stages)
        self._lowest_hm3 = np.array([plant.min_storage_hm3 for plant in plants])
        self._has_range = np.array([plant.useful_storage_hm3 > 0 for plant in plants])
        self._range_hm3 = np.array([plant.useful_storage_hm3 or plant.max_storage_hm3 or 1.0 for plant in plants])
        self._range_m3s = np.array([plant.max_turbined_m3s or 1.0 for plant in plants])
        self._flood_m3s = self._range_m3s + np.array([study.flood_spill_m3s(plant) for plant in plants])
        _, self._seasons = np.unique([str(stage.season_id) for stage in study.stages], return_inverse=True)
        self.counts = np.zeros(len(plants) * self._stage_count, dtype=np.int64)
        self._cells = _FINE if len(self.counts) <= _MOST_FINE_SETS else _COARSE

    @cached_property
    def _sums(self) -> Ints:
        """By quantity, and then by set and cell. It is made late, so that an empty summary is small to send."""
        return np.zeros((4, len(self.counts) * self._cells.total), dtype=np.int64)

    def add(self, points: OperatingPoints) -> None:
        """Take in more points."""
        plants = points.sets // self._stage_count
        storage = (points.storage_hm3 - self._lowest_hm3[plants]) / self._range_hm3[plants]
        flow = points.turbined_m3s / self._range_m3s[plants]
        spill = np.clip(points.lateral_m3s / self._flood_m3s[plants], -_MOST_SPILL, _MOST_SPILL)

        cut = self._cells
        is_wet = spill > _NO_SPILL
        spill_bin_count = len(_SPILL_EDGES) + 1
        storage_bins = np.where(
            self._has_range[plants], np.where(is_wet, cut.wet_storage_bins, cut.dry_storage_bins), 1
        )
        flow_bins = np.where(is_wet, cut.wet // spill_bin_count, cut.dry) // storage_bins
        cells = _bin(storage, storage_bins) * flow_bins + _bin(flow, flow_bins)
        cells = np.where(is_wet, cut.dry + cells * spill_bin_count + np.searchsorted(_SPILL_EDGES, spill), cells)

        places = points.sets * self._cells.total + cells
        weights = np.rint(points.weights * FIXED_POINT)
        for sums, values in zip(self._sums, (1.0, storage, flow, spill), strict=True):
            np.add.at(sums, places, np.rint(weights * values).astype(np.int64))
        np.add.at(self.counts, points.sets, 1)

    def as_arrays(self) -> Arrays:
        """Return what it holds, for `merge`."""
        places = np.flatnonzero(self._sums[_WEIGHT])
        return self.counts, places, self._sums[:, places]

    def merge(self, arrays: Arrays) -> None:
        """Take in the points of another summary of the same study."""
        counts, places, sums = arrays
        self.counts += counts
        for own, other in zip(self._sums, sums, strict=True):
            own[places] += other

    def own_points(self, plant: int, stage: int) -> Floats:
        """Return the cells of a set, by the positions of its plant and stage.

        Each row has a weight, a storage in hm³, and a turbined and a lateral flow in m³/s. The weights add up to 1.
        """
        return self._centres(plant, self._by_stage(plant)[:, stage].astype(np.float64))

    def points_to_fit(self, plant: int, stage: int) -> Floats:
        """Return the same, but a set with few points makes up the number from the plant's stages in its season."""
        count = self.counts[plant * self._stage_count + stage]
        by_stage = self._by_stage(plant)
        sums = by_stage[:, stage].astype(np.float64)
        if count < _ENOUGH_POINTS and sums[_WEIGHT].any():
            season = by_stage[:, self._seasons == self._seasons[stage]].sum(axis=1).astype(np.float64)
            sums = count * sums / sums[_WEIGHT].sum() + (_ENOUGH_POINTS - count) * season / season[_WEIGHT].sum()
        return self._centres(plant, sums)

    def _by_stage(self, plant: int) -> Ints:
        return np.asarray(self._sums.reshape(4, -1, self._stage_count, self._cells.total)[:, plant])

    def _centres(self, plant: int, sums: Floats) -> Floats:
        weights, storage, flow, spill = sums[:, sums[_WEIGHT] > 0]
        return np.column_stack(
            (
                weights / weights.sum(),
                self._lowest_hm3[plant] + self._range_hm3[plant] * storage / weights,
                self._range_m3s[plant] * flow / weights,
                self._flood_m3s[plant] * spill / weights,
            )
        )


def _bin(shares: Floats, bin_counts: Ints) -> Ints:
    return np.asarray(np.clip((shares * bin_counts).astype(np.int64), 0, bin_counts - 1))
