"""The numbers that the page's script draws the planes from.

The sets that the page shows are numbered in order of plant and stage. Each array of the payload has one row for each
of them, and `page/detail.js` reads the columns in the order that is given here.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hpcfit.fitting.evaluation import measurable_tasks
from hpcfit.model.arrays import Bools, Floats, Ints, Records, spans, starts_of
from hpcfit.model.planes import COEFFICIENTS, DOWNSTREAM_STORAGE, PlaneSets, SetKey
from hpcfit.model.settings import Settings
from hpcfit.model.study import Study
from hpcfit.model.units import Quantity, Units, plane_sizes
from hpcfit.reporting.charts import packed_floats, packed_integers
from hpcfit.reporting.plant_curves import plant_curves
from hpcfit.reporting.point_view import PointView
from hpcfit.reporting.verdict import Candidate

_BOX_COLUMNS: dict[str, Quantity] = {
    "min_storage_hm3": "volume",
    "max_storage_hm3": "volume",
    "max_turbined_m3s": "flow",
    "flood_spill_m3s": "flow",
    "downstream_level_m": "length",
    "downstream_storage_hm3": "volume",
}
_ERROR_COLUMNS = ("rms_pct", "bias_pct", "max_over_pct", "max_under_pct", "rms_spill_pct", "lower_excess_pct")
_MOST_NUMBERS = 1_600_000  # at 5⅓ bytes each, this keeps a page with 148 plants under 15 MB
_ABSENT = -1  # the position of a set that a candidate lacks


class PlanePayload(NamedTuple):
    """What the script gets, and how much was left out to keep the page small."""

    content: dict[str, Any]
    stage_stride: int  # each plant shows its worst stage, and one stage in this many


class _CandidateSets:
    """One candidate's planes and errors for a list of sets. A set that it lacks has no planes, and errors of 0."""

    def __init__(self, candidate: Candidate, keys: Sequence[SetKey]) -> None:
        self.label = candidate.label
        self.planes = candidate.planes
        self.positions = np.array([self.planes.positions.get(key, _ABSENT) for key in keys], dtype=np.int64)

        table = candidate.evaluation.errors
        measured_keys = zip(table["hydro_id"].to_pylist(), table["stage_id"].to_pylist(), strict=True)
        row_of_key = {key: row for row, key in enumerate(measured_keys)}
        rows = np.array([row_of_key.get(key, _ABSENT) for key in keys], dtype=np.int64)
        self.errors = {name: _take_or_zero(table[name].to_numpy(), rows) for name in _ERROR_COLUMNS}


class _CandidateArrays(NamedTuple):
    """What the page holds of one candidate."""

    coefficients: Floats  # one row for each plane
    sets: Ints  # for each set: its first plane, and its counts of upper and of lower planes
    errors: Floats

    @property
    def number_count(self) -> int:
        return self.coefficients.size + self.sets.size + self.errors.size


def build_payload(
    study: Study, candidates: Sequence[Candidate], points: PointView | None, numbers_elsewhere: int
) -> PlanePayload:
    """Return the plants, boxes, planes and errors of as many stages as fit beside the page's other numbers."""
    all_keys = {key for candidate in candidates for key in candidate.planes}
    tasks = measurable_tasks(study, Settings(), sorted(all_keys))
    keys = [(plant_id, stage_id) for plant_id, stage_id in tasks.ids.tolist()]
    plant_ids, stage_ids = tasks.ids.T
    candidate_sets = [_CandidateSets(candidate, keys) for candidate in candidates]
    is_worst = _is_worst_of_its_plant(plant_ids, candidate_sets[0].errors["rms_pct"])
    stage_positions = np.array([study.stage_positions[stage_id] for _, stage_id in keys], dtype=np.int64)

    drawn = [points.points_to_draw(*key) if points else np.empty((0, 3)) for key in keys]
    drawn_counts = np.array([len(rows) for rows in drawn], dtype=np.int64)

    # Thin the stages out until they fit. The last try keeps only each plant's worst.
    stage_count = len(study.stages)
    for stride in range(1, stage_count + 2):
        is_shown = is_worst
        if stride <= stage_count:
            is_shown = is_worst | (stage_positions % stride == 0)
        arrays = [_candidate_arrays(sets, is_shown, study.units) for sets in candidate_sets]
        stage_and_box_numbers = is_shown.sum() * (1 + len(_BOX_COLUMNS))
        number_count = numbers_elsewhere + stage_and_box_numbers + sum(one.number_count for one in arrays)
        if points:
            number_count += np.sum(1 + 3 * drawn_counts[is_shown])
        if number_count <= _MOST_NUMBERS:
            break

    records = tasks.records[is_shown]
    box_columns = [records[name] / study.units[quantity].size for name, quantity in _BOX_COLUMNS.items()]
    content = {
        "plants": _plant_entries(study, plant_ids[is_shown], records, is_worst[is_shown]),
        "units": {quantity: unit.name for quantity, unit in study.units.items()},
        "stageNoun": study.stage_noun.capitalize(),
        "stages": packed_integers(stage_ids[is_shown]),
        "boxes": packed_floats(np.column_stack(box_columns)),
        "candidates": [_candidate_entry(sets.label, one) for sets, one in zip(candidate_sets, arrays, strict=True)],
    }
    if points:
        shown_points = [np.empty((0, 3)), *(drawn[row] for row in np.flatnonzero(is_shown))]
        content["points"] = packed_floats(np.concatenate(shown_points))
        content["pointStarts"] = packed_integers(starts_of(drawn_counts[is_shown]))
    return PlanePayload(content=content, stage_stride=stride)


def _take_or_zero(values: Records, positions: Ints) -> Records:
    """Take the values at these positions. `_ABSENT` picks the 0 that is put at the end."""
    return np.append(values, 0)[positions]


def _is_worst_of_its_plant(plant_ids: Ints, rms_pct: Floats) -> Bools:
    worst_first_by_plant = np.lexsort((-rms_pct, plant_ids))
    _, first_of_each_plant = np.unique(plant_ids[worst_first_by_plant], return_index=True)
    is_worst = np.zeros(len(plant_ids), dtype=bool)
    is_worst[worst_first_by_plant[first_of_each_plant]] = True
    return is_worst


def _candidate_arrays(candidate: _CandidateSets, is_shown: Bools, units: Units) -> _CandidateArrays:
    """Gather the planes of the shown sets. Sets that share their planes send them once."""
    planes = candidate.planes
    positions = candidate.positions[is_shown]
    starts = _take_or_zero(planes.starts, positions)
    counts = _take_or_zero(planes.counts, positions)
    lower_counts = _take_or_zero(planes.lower_counts, positions)

    distinct, distinct_of_set = np.unique(np.column_stack((starts, counts)), axis=0, return_inverse=True)
    distinct_starts, distinct_counts = distinct.T
    starts_on_page = starts_of(distinct_counts)[distinct_of_set]
    return _CandidateArrays(
        coefficients=_coefficients(planes, spans(distinct_starts, distinct_counts), units),
        sets=np.column_stack((starts_on_page, counts - lower_counts, lower_counts)),
        errors=np.column_stack([candidate.errors[name][is_shown] for name in _ERROR_COLUMNS]),
    )


def _coefficients(planes: PlaneSets, rows: Ints, units: Units) -> Floats:
    """Return these planes in the study's units, without the last slope, in downstream storage, if none has one."""
    coefficients = planes.rows[rows] / plane_sizes(units)
    width = COEFFICIENTS if coefficients[:, DOWNSTREAM_STORAGE].any() else COEFFICIENTS - 1
    return coefficients[:, :width]


def _candidate_entry(label: str, arrays: _CandidateArrays) -> dict[str, Any]:
    return {
        "label": label,
        "width": arrays.coefficients.shape[1],
        "planes": packed_floats(arrays.coefficients),
        "sets": packed_integers(arrays.sets),
        "errors": packed_floats(arrays.errors),
    }


def _plant_entries(study: Study, plant_ids: Ints, tasks: Records, is_worst: Bools) -> list[dict[str, Any]]:
    """Return each plant's curves, and which of the shown sets are its own. The arrays have one value for each set."""
    distinct_ids, first_sets, set_counts = np.unique(plant_ids, return_index=True, return_counts=True)
    entries = []
    for plant_id, first, count in zip(distinct_ids.tolist(), first_sets.tolist(), set_counts.tolist(), strict=True):
        plant = study.plants_by_id[plant_id]
        plant_sets = slice(first, first + count)
        curves = plant_curves(plant, tasks[plant_sets], study.units)
        entries.append(
            {
                "id": plant.id,
                "name": plant.name,
                "capacity": plant.capacity_mw / study.units["power"].size,
                "ownOutflowFactor": plant.tailrace_flow.own_factor,
                "tables": {name: packed_floats(values) for name, values in curves.items()},
                "first": first,
                "count": count,
                "worst": first + int(is_worst[plant_sets].argmax()),
            }
        )
    return entries
