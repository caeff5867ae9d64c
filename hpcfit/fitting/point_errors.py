"""The error of planes, and of a source's own generation, at every one of the operating points.

    error_pct = 100 · Σ weight · |promised − exact| / Σ weight · exact

The bias is the same without the absolute value. In these percentages every stage counts alike. The figures in MW are
means over the hours.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcfit.fitting.evaluation import measurable_tasks
from hpcfit.model.arrays import Floats, Ints
from hpcfit.model.operating_points import FIXED_POINT, OperatingPoints
from hpcfit.model.planes import COEFFICIENTS, PlaneSets
from hpcfit.model.settings import Settings
from hpcfit.model.study import Study
from hpcfit.parallel.communicator import Arrays

_WEIGHT, _EXACT, _SIZE, _SIGNED = range(4)
_NO_TASK = -1
_MOST_CAPACITIES = 1e3  # keeps the sums in range, whatever the planes are


class Misstatement(NamedTuple):
    """How wrong the promised generation is. A bias above 0 is energy that never comes."""

    error_pct: float
    bias_pct: float
    error_mw: float
    bias_mw: float


class Judgement(NamedTuple):
    """The misstatement of the whole system, and of each plant that has points by its id."""

    system: Misstatement
    plants: dict[int, Misstatement]


class PointErrors:
    """Sums of errors, for each set of a study. They are whole numbers, so the order of the points cannot change them.

    A candidate is judged in the sets that it has planes for. A source's own generation is judged in all, and as in
    a replay it counts as exact where the plant's head is not known.
    """

    def __init__(self, study: Study, candidates: Sequence[PlaneSets]) -> None:
        all_keys = [(plant.id, stage.id) for plant in study.plants for stage in study.stages]
        tasks = measurable_tasks(study, Settings(), all_keys)
        self._plant_ids = [plant.id for plant in study.plants]
        self._stage_hours = np.array([sum(stage.block_hours) or 1.0 for stage in study.stages])
        self._scale_mw = np.repeat([plant.capacity_mw or 1.0 for plant in study.plants], len(study.stages))
        self._records, self._numbers = tasks.batch(slice(None))
        task_of_key = {(plant_id, stage_id): task for task, (plant_id, stage_id) in enumerate(tasks.ids.tolist())}
        self._task_of_set = np.array([task_of_key.get(key, _NO_TASK) for key in all_keys], dtype=np.int64)

        self._planes = np.concatenate([np.empty((0, COEFFICIENTS)), *(planes.rows for planes in candidates)])
        self._spans = np.zeros((len(tasks), len(candidates), 2), dtype=np.int64)
        offset = 0
        for number, planes in enumerate(candidates):
            own_tasks = np.array([task_of_key.get(key, _NO_TASK) for key in planes], dtype=np.int64)
            spans = offset + np.column_stack((planes.starts, planes.starts + planes.upper_counts))
            self._spans[own_tasks[own_tasks != _NO_TASK], number] = spans[own_tasks != _NO_TASK]
            offset += len(planes.rows)
        self._sums = np.zeros((1 + len(candidates), 4, len(all_keys)), dtype=np.int64)

    def add(self, points: OperatingPoints) -> None:
        """Take in more points."""
        from hpcfit.methods.at_points import power_at_points

        all_tasks = self._task_of_set[points.sets]
        rows = np.flatnonzero(all_tasks != _NO_TASK)
        tasks = all_tasks[rows]
        places = np.array([points.storage_hm3[rows], points.turbined_m3s[rows], points.lateral_m3s[rows]])
        power_mw = np.empty((len(self._sums), len(rows)))
        power_at_points(self._records, self._numbers, self._spans, self._planes, tasks, places, power_mw)

        def add_to(sums: Ints, chosen: Ints, promised_mw: Floats, exact_mw: Floats) -> None:
            sets = points.sets[chosen]
            weights = points.weights[chosen] * FIXED_POINT
            error = np.clip((promised_mw - exact_mw) / self._scale_mw[sets], -_MOST_CAPACITIES, _MOST_CAPACITIES)
            for own, values in zip(sums, (1.0, exact_mw / self._scale_mw[sets], np.abs(error), error), strict=True):
                np.add.at(own, sets, np.rint(weights * values).astype(np.int64))

        if points.generation_mw is not None:
            exact_mw = points.generation_mw.copy()
            exact_mw[rows] = power_mw[0]
            add_to(self._sums[0], np.arange(len(exact_mw)), points.generation_mw, exact_mw)
        for number in range(len(self._sums) - 1):
            has_planes = self._spans[tasks, number, 1] > self._spans[tasks, number, 0]
            add_to(self._sums[number + 1], rows[has_planes], power_mw[number + 1, has_planes], power_mw[0, has_planes])

    def as_arrays(self) -> Arrays:
        """Return what it holds, for `merge`."""
        return (self._sums,)

    def merge(self, arrays: Arrays) -> None:
        """Take in the sums of another of the same study and candidates."""
        self._sums += arrays[0]

    def of_sources(self) -> Judgement | None:
        """Judge the generation that the sources state, if any does."""
        return self._judge(0)

    def of_candidate(self, number: int) -> Judgement | None:
        """Judge a candidate, unless it has no planes where there are points."""
        return self._judge(number + 1)

    def _judge(self, row: int) -> Judgement | None:
        shape = len(self._plant_ids), len(self._stage_hours)
        weights = self._sums[row, _WEIGHT].reshape(shape)
        exact, size, signed = (
            (self._sums[row, each] * self._scale_mw).reshape(shape) for each in (_EXACT, _SIZE, _SIGNED)
        )

        def percent(values: Floats, of_exact: Floats) -> float:
            return 100 * _total(values) / _total(of_exact) if of_exact.any() else 0.0

        plants = {}
        for plant in np.flatnonzero(weights.any(axis=1)).tolist():
            hours = _total(weights[plant] * self._stage_hours)
            plants[self._plant_ids[plant]] = Misstatement(
                error_pct=percent(size[plant], exact[plant]),
                bias_pct=percent(signed[plant], exact[plant]),
                error_mw=_total(size[plant] * self._stage_hours) / hours,
                bias_mw=_total(signed[plant] * self._stage_hours) / hours,
            )
        if not plants:
            return None
        system = Misstatement(
            error_pct=percent(size, exact),
            bias_pct=percent(signed, exact),
            error_mw=math.fsum(plant.error_mw for plant in plants.values()),
            bias_mw=math.fsum(plant.bias_mw for plant in plants.values()),
        )
        return Judgement(system, plants)


def _total(values: Floats) -> float:
    return math.fsum(values.ravel().tolist())
