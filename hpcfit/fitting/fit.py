"""Fits a whole study, and judges the result before anything is written."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from hpcfit.fitting.executor import Executor
from hpcfit.fitting.point_summary import PointSummary
from hpcfit.fitting.signs import check_signs
from hpcfit.fitting.store import FitStore
from hpcfit.fitting.tasks import Tasks, around_points, build_tasks
from hpcfit.fitting.warnings import fit_warnings
from hpcfit.methods.records import NEGATIVE_SHARE, OUTCOME
from hpcfit.model.arrays import Bools, Floats, Records
from hpcfit.model.faults import Fault
from hpcfit.model.planes import COEFFICIENTS, PlaneSet, PlaneSets, SetKey
from hpcfit.model.settings import Settings
from hpcfit.model.study import Study

_NO_POWER = PlaneSet.of_upper(np.zeros(COEFFICIENTS))


@dataclass(frozen=True)
class Fitted:
    """The result of fitting a study."""

    planes: PlaneSets  # every set, whether fitted or not
    quality: pa.Table  # one row for each of those sets
    warnings: tuple[Fault, ...]
    tasks: Tasks
    fitted_planes: PlaneSets  # one set for each task


class _UnfittedSet(NamedTuple):
    key: SetKey
    planes: PlaneSet
    origin: str  # what the quality table gives as its method


def fit_study(
    study: Study,
    settings: Settings,
    executor: Executor,
    store: FitStore | None = None,
    stage_count: int | None = None,
    points: PointSummary | None = None,
) -> Fitted:
    """Make planes for every plant and stage that has the `fpha` model: fitted, given, or of no power in an outage.

    With a `stage_count`, only so many of the first stages get any. With `points`, the method must be `optimal`.

    Raises
    ------
    InputError
        If the grids are too large, or a fitted plane is of no use to the study's LP.
    """
    with executor.progress.phase("tasks"):
        positions_by_plant, unfitted = _select_sets(study, stage_count)
        tasks = build_tasks(study, settings, positions_by_plant)
        to_fit = tasks if points is None else around_points(tasks, study, points)
        fitted_planes, outcomes = executor.fit(to_fit, settings.for_study(study.reduction), store or FitStore())
    with executor.progress.phase("assemble"):
        check_signs(study, fitted_planes)
        return _assemble(study, settings, tasks, fitted_planes, outcomes, unfitted)


def _select_sets(study: Study, stage_count: int | None) -> tuple[dict[int, list[int]], list[_UnfittedSet]]:
    """Return the stage positions to fit for each plant id, and the sets that need no fit."""
    positions_by_plant: dict[int, list[int]] = defaultdict(list)
    unfitted = []
    for plant in study.plants:
        can_generate = plant.can_generate
        for position, production in enumerate(study.productions[plant.id][:stage_count]):
            is_computed = production.fit_config is not None
            if production.model != "fpha" or (is_computed and not can_generate):
                continue
            if is_computed and not production.is_outage:
                positions_by_plant[plant.id].append(position)
                continue
            key = (plant.id, study.stages[position].id)
            if production.is_outage:
                unfitted.append(_UnfittedSet(key, _NO_POWER, "outage"))
            elif key in study.given_planes:
                unfitted.append(_UnfittedSet(key, study.given_planes[key], "precomputed"))
    return positions_by_plant, unfitted


def _assemble(
    study: Study,
    settings: Settings,
    tasks: Tasks,
    fitted_planes: PlaneSets,
    fitted_outcomes: Records,
    unfitted: list[_UnfittedSet],
) -> Fitted:
    """Put the fitted and the unfitted sets together, in order of plant and stage."""
    unfitted_ids = np.array([entry.key for entry in unfitted], np.int64).reshape(-1, 2)
    unfitted_methods = np.array([entry.origin for entry in unfitted], dtype=str)
    unfitted_outcomes = np.zeros(len(unfitted), OUTCOME)
    unfitted_outcomes["planes"] = [len(entry.planes.upper) for entry in unfitted]
    unfitted_planes = PlaneSets.of((entry.key, entry.planes) for entry in unfitted)

    plant_ids, stage_ids = np.concatenate([tasks.ids, unfitted_ids]).T
    order = np.lexsort((stage_ids, plant_ids))
    methods = np.concatenate([tasks.methods, unfitted_methods])[order]
    outcomes = np.concatenate([fitted_outcomes, unfitted_outcomes])[order]
    is_fitted = order < len(tasks)
    planes = PlaneSets.joined([fitted_planes, unfitted_planes])
    quality = _quality_table(study, planes, methods, outcomes, is_fitted)
    warnings = list(fit_warnings(study, settings, planes, methods, outcomes))
    if settings.fits_around:
        quality = quality.append_column("point_cells", pa.array(outcomes["point_cells"], pa.int32()))
        if not outcomes["point_cells"].any():
            cause = "no set was fitted around the points: those that have any are precomputed, or need no planes"
            warnings.insert(0, Fault("", cause, severity="warning"))
    return Fitted(
        planes=planes,
        quality=quality,
        warnings=tuple(warnings),
        tasks=tasks,
        fitted_planes=fitted_planes,
    )


def _quality_table(study: Study, planes: PlaneSets, methods: Records, outcomes: Records, is_fitted: Bools) -> pa.Table:
    """Return a row for each set. A figure that the set's method does not give is null."""
    plants = [study.plants_by_id[plant_id] for plant_id in planes.plant_ids.tolist()]
    capacity_mw = np.array([plant.capacity_mw or 1.0 for plant in plants])

    def if_fitted(values: Floats) -> pa.Array:
        return pa.array(values, mask=~is_fitted)

    def if_method(method: str, values: Floats) -> pa.Array:
        return pa.array(values, mask=methods != method)

    return pa.table(
        {
            "hydro_id": planes.plant_ids.astype(np.int32),
            "stage_id": planes.stage_ids.astype(np.int32),
            "name": pa.array([plant.name for plant in plants], pa.string()),
            "method": pa.array(methods.tolist(), pa.string()),
            "planes": outcomes["planes"].astype(np.int32),
            "alpha": if_method("hull", outcomes["alpha"]),
            "rms_mw": if_fitted(outcomes["rms_mw"]),
            "bias_mw": if_fitted(outcomes["bias_mw"]),
            "max_over_mw": if_fitted(outcomes["max_over_mw"]),
            "max_under_mw": if_fitted(outcomes["max_under_mw"]),
            "rms_pct": if_fitted(100 * outcomes["rms_mw"] / capacity_mw),
            "deviation_pct": if_fitted(outcomes["deviation_pct"]),
            "loss_pct": if_method("optimal", outcomes["loss_pct"]),
            "dense_rms_pct": if_method("optimal", outcomes["dense_rms_pct"]),
            "lower_planes": outcomes["lower_planes"].astype(np.int32),
            "lower_excess_mw": if_method("surface", outcomes["lower_excess_mw"]),
            "negative_under_spill": if_fitted(outcomes["lowest_mw"] < NEGATIVE_SHARE * capacity_mw),
        }
    )
