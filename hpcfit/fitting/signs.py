"""Refuses fitted planes that the study's LP could not use."""

from collections.abc import Iterator

import numpy as np

from hpcfit.model.arrays import Bools, spans
from hpcfit.model.faults import Fault, InputError, stage_list
from hpcfit.model.planes import SPILL, STORAGE, TURBINED, PlaneSets
from hpcfit.model.study import Study


def check_signs(study: Study, planes: PlaneSets) -> None:
    """Raise InputError if an upper plane is not finite, or has a sign that the study forbids."""
    rows = planes.rows
    faults: list[Fault] = []
    is_finite = np.isfinite(rows)
    if not is_finite.all():  # which is far quicker than asking row by row
        is_faulty = np.asarray(~is_finite.all(axis=1))
        faults += _faults(study, planes, is_faulty, "the fit gives a coefficient that is not finite")
    # Only Cobre insists on signs. A river's turbines may pass less than is asked, and power then falls with flow.
    if study.requires_signs:
        faults += _faults(study, planes, rows[:, STORAGE] < 0, "a plane has γ_V < 0: power falls as storage rises")
        faults += _faults(
            study,
            planes,
            rows[:, TURBINED] < 0,
            "a plane has γ_Q < 0: the tailrace rises so fast that more flow gives less power",
        )
        faults += _faults(study, planes, rows[:, SPILL] > 0, "a plane has γ_S > 0: power rises with spill")
    if faults:
        raise InputError(*faults)


def _faults(study: Study, planes: PlaneSets, is_wrong: Bools, cause: str) -> Iterator[Fault]:
    """Yield a fault for each plant that has an upper plane among the marked rows."""
    if not is_wrong.any():
        return
    upper_rows = spans(planes.starts, planes.upper_counts)
    set_of_row = np.repeat(np.arange(len(planes)), planes.upper_counts)
    wrong_sets = np.unique(set_of_row[is_wrong[upper_rows]])
    plant_ids = planes.plant_ids[wrong_sets]
    stage_ids = planes.stage_ids[wrong_sets]
    for plant_id in np.unique(plant_ids).tolist():
        yield Fault(
            study.plant_file,
            cause,
            place=stage_list(stage_ids[plant_ids == plant_id].tolist(), study.stage_noun),
            plant=study.plants_by_id[plant_id].label,
            expected="a tailrace, geometry and largest flow that suit each other",
        )
