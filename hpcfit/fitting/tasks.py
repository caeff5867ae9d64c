"""Turns a study into tasks: one record for each plant and stage, and the numbers that they point into."""

import hashlib
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hpcfit.fitting.point_summary import PointSummary
from hpcfit.methods import AROUND
from hpcfit.methods.options import pack_options
from hpcfit.methods.records import (
    HULL_FLAGS,
    ONE_VOLUME_LEAST_REACH_HM3,
    ONE_VOLUME_REACH_SHARE,
    TASK,
    has_storage_range,
)
from hpcfit.model.arrays import Bools, Floats, Ints, Records, starts_of
from hpcfit.model.faults import Fault, InputError
from hpcfit.model.limits import MAX_TOTAL_GRID_POINTS
from hpcfit.model.plant import Plant
from hpcfit.model.settings import FitConfig, Options, Settings
from hpcfit.model.study import Study
from hpcfit.physics.packing import pack_plant

DIGEST = np.dtype("S16")
_BLOCK_FIELDS = ("plant_at", "options_at")


@dataclass(frozen=True)
class Tasks:
    """Requests for sets of planes.

    Attributes
    ----------
    ids : ndarray
        A row of plant id and stage id for each task.
    methods : ndarray
        The name of each task's method.
    records : ndarray
        A `TASK` record for each task. Until a batch is cut, `plant_at` and `options_at` are positions in `blocks`.
    blocks : sequence of ndarray
        The packed plants and options, which tasks share.
    """

    ids: Ints
    methods: Records
    records: Records
    blocks: Sequence[Floats]

    def __len__(self) -> int:
        return len(self.records)

    @property
    def plant_ids(self) -> Ints:
        """The plant of each task."""
        return self.ids[:, 0]

    @property
    def stage_ids(self) -> Ints:
        """The stage of each task."""
        return self.ids[:, 1]

    def take(self, rows: Ints | Bools) -> "Tasks":
        """Return a copy of some of the tasks."""
        return replace(self, ids=self.ids[rows], methods=self.methods[rows], records=self.records[rows])

    def batch(self, rows: slice) -> tuple[Records, Floats]:
        """Return these tasks as a method takes them: records, and one array of just the numbers that they need."""
        records = self.records[rows].copy()
        used_positions = np.unique([records[name] for name in _BLOCK_FIELDS]).astype(np.int64)
        used_blocks = [self.blocks[position] for position in used_positions]
        starts = starts_of(np.array([len(block) for block in used_blocks], dtype=np.int64))
        for name in _BLOCK_FIELDS:
            records[name] = starts[np.searchsorted(used_positions, records[name])]
        return records, np.concatenate([np.empty(0), *used_blocks])

    def digests(self) -> Records:
        """Return a hash of each task's content. Ids, names and places in the study play no part.

        What is hashed is the hashes of the task's blocks, then its record with their positions and the seed zeroed.
        """
        block_digests = _digests(block.tobytes() for block in self.blocks)
        parts = [_byte_rows(block_digests[self.records[name]]) for name in _BLOCK_FIELDS]
        records = self.records.copy()
        for name in (*_BLOCK_FIELDS, "seed"):
            records[name] = 0
        parts.append(_byte_rows(records))
        unset_flags = bytes(sum(TASK[name].itemsize for name in HULL_FLAGS))
        rows = np.hstack(parts)
        contents = rows.view(f"V{rows.shape[1]}").ravel().tolist()
        return _digests(content.removesuffix(unset_flags) for content in contents)


def around_points(tasks: Tasks, study: Study, summary: PointSummary) -> Tasks:
    """Return the tasks, of which those whose sets have operating points are to be fitted around them."""
    from hpcfit.methods.around import packed_points

    plant_positions = {plant.id: position for position, plant in enumerate(study.plants)}
    records, methods, blocks = tasks.records.copy(), tasks.methods.tolist(), list(tasks.blocks)
    for row, (plant_id, stage_id) in enumerate(tasks.ids.tolist()):
        points = summary.points_to_fit(plant_positions[plant_id], study.stage_positions[stage_id])
        if len(points):
            methods[row] = AROUND
            records["options_at"][row] = len(blocks)
            blocks.append(packed_points(points))
    return Tasks(tasks.ids, np.array(methods, dtype=str), records, blocks)


def seeds_of(digests: Records) -> Records:
    """Return each task's random seed, which is the first half of its digest."""
    return digests.view("<u8")[::2]


def _digests(contents: Iterable[bytes]) -> Records:
    size = DIGEST.itemsize
    return np.frombuffer(b"".join([hashlib.sha256(content).digest()[:size] for content in contents]), DIGEST)


def _byte_rows(array: Records) -> NDArray[np.uint8]:
    return array.view(np.uint8).reshape(-1, array.itemsize)


class _Blocks:
    """Collects packed plants and options. Equal options are packed once."""

    def __init__(self) -> None:
        self.arrays = [pack_options(())]  # a record's `options_at` starts as 0, which thus means no options
        self._option_positions: dict[Options, int] = {(): 0}

    def add_plant(self, plant: Plant) -> int:
        self.arrays.append(pack_plant(plant))
        return len(self.arrays) - 1

    def add_options(self, options: Options) -> int:
        if options not in self._option_positions:
            self._option_positions[options] = len(self.arrays)
            self.arrays.append(pack_options(options))
        return self._option_positions[options]


def build_tasks(study: Study, settings: Settings, wanted: dict[int, list[int]]) -> Tasks:
    """Return tasks for the wanted stage positions of each plant id.

    Raises
    ------
    InputError
        If their grids have too many points in all.
    """
    stage_ids = np.array([stage.id for stage in study.stages], dtype=np.int64)
    chosen = _ChosenSets(
        plants=[study.plants_by_id[plant_id] for plant_id in wanted],
        positions=[np.array(positions, dtype=np.int64) for positions in wanted.values()],
    )
    configs = []
    for plant_id, positions in wanted.items():
        productions = study.productions[plant_id]
        configs += [productions[position].fit_config or FitConfig() for position in positions]
    methods = [settings.method or config.method for config in configs]

    records = _records(study, chosen, configs)
    blocks = _Blocks()
    records["plant_at"] = chosen.by_plant(blocks.add_plant)
    for row, config in enumerate(configs):
        if config.options:
            records["options_at"][row] = blocks.add_options(config.options.get(methods[row], ()))
    _apply_settings(settings, records)
    _check_size(study, records)
    ids = np.column_stack((chosen.by_plant(lambda plant: plant.id), chosen.by_stage(lambda _: stage_ids)))
    return Tasks(ids=ids.astype(np.int64), methods=np.array(methods, dtype=str), records=records, blocks=blocks.arrays)


@dataclass(frozen=True, kw_only=True)
class _ChosenSets:
    """Some plants, and the positions of some stages of each. Its methods give an array with a value for each set."""

    plants: list[Plant]
    positions: list[Ints]

    def by_plant(self, value_of: Callable[[Plant], float]) -> Floats:
        counts = np.array([len(positions) for positions in self.positions], dtype=np.int64)
        return np.repeat([value_of(plant) for plant in self.plants], counts)

    def by_stage(self, values_of: Callable[[Plant], Floats | Ints]) -> Floats:
        parts = [values_of(plant)[positions] for plant, positions in zip(self.plants, self.positions, strict=True)]
        return np.concatenate([np.empty(0), *parts])


def _records(study: Study, chosen: _ChosenSets, configs: list[FitConfig]) -> Records:
    """Return the records of the sets, which have these configurations."""
    records = np.zeros(len(configs), TASK)

    lowest_hm3 = chosen.by_plant(lambda plant: min(study.widest_window_hm3(plant)))
    highest_hm3 = chosen.by_plant(lambda plant: max(study.widest_window_hm3(plant)))
    min_storage_hm3 = _or_default([config.min_storage_hm3 for config in configs], lowest_hm3)
    max_storage_hm3 = _or_default([config.max_storage_hm3 for config in configs], highest_hm3)
    records["min_storage_hm3"] = np.clip(min_storage_hm3, lowest_hm3, highest_hm3)
    records["max_storage_hm3"] = np.clip(max_storage_hm3, lowest_hm3, highest_hm3)
    turbines_m3s = chosen.by_plant(lambda plant: plant.max_turbined_m3s)
    usual_spill_m3s = chosen.by_plant(lambda plant: plant.usual_spill_m3s)
    records["max_turbined_m3s"] = _or_default([config.max_turbined_m3s for config in configs], turbines_m3s)
    records["max_spill_m3s"] = _or_default([config.max_spill_m3s for config in configs], usual_spill_m3s)
    records["flood_spill_m3s"] = np.maximum(records["max_spill_m3s"], chosen.by_plant(study.flood_spill_m3s))
    records["downstream_level_m"] = chosen.by_stage(study.downstream_level_m)
    records["downstream_storage_hm3"] = chosen.by_stage(study.downstream_storage_hm3)
    records["reference_storage_hm3"] = chosen.by_stage(study.reference_storage_hm3)
    records["useful_storage_hm3"] = chosen.by_plant(lambda plant: plant.useful_storage_hm3)

    records["storage_points"] = [config.storage_points for config in configs]
    records["flow_points"] = [config.flow_points for config in configs]
    records["max_planes"] = [config.max_planes or 0 for config in configs]
    records["freezes_one_volume"] = study.rules.freezes_one_volume
    records["averages_spill_slope"] = study.rules.averages_spill_slope
    records["is_at_table_edge"] = _is_at_table_edge(chosen, records)
    return records


def _or_default(values: list[float | None], defaults: Floats) -> Floats:
    given = np.array([math.nan if value is None else value for value in values], dtype=np.float64)
    return np.where(np.isnan(given), defaults, given)


def _is_at_table_edge(chosen: _ChosenSets, records: Records) -> Bools:
    """Mark the tasks of one volume whose two sampled volumes do not both lie in a geometry table of several rows."""
    first_hm3 = chosen.by_plant(lambda plant: min(plant.storage_table_hm3))
    last_hm3 = chosen.by_plant(lambda plant: max(plant.storage_table_hm3))
    volume_hm3 = records["min_storage_hm3"]
    is_one_volume = ~has_storage_range(records) | (records["storage_points"] == 1)
    reach_hm3 = np.maximum(ONE_VOLUME_REACH_SHARE * records["useful_storage_hm3"], ONE_VOLUME_LEAST_REACH_HM3)
    leaves_table = (volume_hm3 - reach_hm3 < first_hm3) | (volume_hm3 + reach_hm3 > last_hm3)
    return np.asarray(is_one_volume & leaves_table & (last_hm3 > first_hm3))


def _apply_settings(settings: Settings, records: Records) -> None:
    if settings.grid:
        records["storage_points"], records["flow_points"] = settings.grid
    if settings.max_planes:
        records["max_planes"] = settings.max_planes


def _check_size(study: Study, records: Records) -> None:
    points = int(np.sum(records["storage_points"] * records["flow_points"]))
    if points > MAX_TOTAL_GRID_POINTS:
        expected = f"at most {MAX_TOTAL_GRID_POINTS:,}, which is the limit"
        raise InputError(Fault(str(study.path), "too many grid points in all", found=f"{points:,}", expected=expected))
