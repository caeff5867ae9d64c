"""What a user should know about finished fits, in plant and stage order."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfit.fitting.error_limits import FAR_RMS_PCT, is_far_off
from hpcfit.fitting.evaluation import measurable_tasks
from hpcfit.fitting.executor import Executor
from hpcfit.fitting.progress import Progress
from hpcfit.methods import METHODS, TUNABLE_METHODS
from hpcfit.model.arrays import Bools, Floats, Ints, Records
from hpcfit.model.faults import Fault, stage_list
from hpcfit.model.planes import CONSTANT, PlaneSets, SetKey
from hpcfit.model.plant import Plant
from hpcfit.model.settings import Settings
from hpcfit.model.study import Study
from hpcfit.parallel.team import Team

_DEVIATION_PCT = 5.0
_LOWER_EXCESS_SHARE = 0.01
_NO_POWER_SHARE = 1e-6
_REMEDY = "narrow the range of storage, allow more planes or try another method"
_REMEDY_AROUND_POINTS = "that is over the whole box, so add points from other runs if the plant may leave these"


class _SetErrors(NamedTuple):
    """One set's error by the one measure, in percent of capacity."""

    stage_id: int
    rms_pct: float


@dataclass(frozen=True, kw_only=True)
class _PlantFits:
    """The fits of one plant. Each array has an entry for each of its sets."""

    study: Study
    plant: Plant
    stage_ids: Ints
    methods: Records
    outcomes: Records
    first_constants_mw: Floats  # of each set's first plane

    def stages_text(self, sets: Bools | list[int]) -> str:
        return stage_list(self.stage_ids[sets].tolist(), self.study.stage_noun)

    def power_text(self, power_mw: float) -> str:
        unit = self.study.units["power"]
        return f"{power_mw / unit.size:.4g} {unit.name}"


def fit_warnings(
    study: Study, settings: Settings, planes: PlaneSets, methods: Records, outcomes: Records
) -> Iterator[Fault]:
    """Yield the warnings of each plant in turn. `methods` and `outcomes` stand in the order of the sets."""
    plant_ids, starts, counts = np.unique(planes.plant_ids, return_index=True, return_counts=True)
    far_off_by_plant = _far_off_sets(study, settings, planes, _suspect_sets(planes, outcomes, starts, counts))
    for plant_id, start, count in zip(plant_ids.tolist(), starts, counts, strict=True):
        sets = slice(start, start + count)
        fits = _PlantFits(
            study=study,
            plant=study.plants_by_id[plant_id],
            stage_ids=planes.stage_ids[sets],
            methods=methods[sets],
            outcomes=outcomes[sets],
            first_constants_mw=planes.rows[planes.starts[sets], CONSTANT],
        )
        error_causes = list(_large_deviations(fits))
        if not error_causes and plant_id in far_off_by_plant:  # one warning of a plant's errors is enough
            error_causes = [_describe_far_off(fits, far_off_by_plant[plant_id])]
        causes = [
            *_missed_tolerance(fits, settings),
            *error_causes,
            *_power_at_no_flow(fits),
            *_high_lower_planes(fits),
            *_unused_limit(fits, settings),
        ]
        for cause in causes:
            yield Fault("", cause, plant=fits.plant.label, severity="warning")


def _missed_tolerance(fits: _PlantFits, settings: Settings) -> Iterator[str]:
    if not settings.tolerance_pct:
        return
    rms_pct = np.where(fits.outcomes["point_cells"] > 0, fits.outcomes["loss_pct"], fits.outcomes["dense_rms_pct"])
    is_missed = rms_pct > settings.tolerance_pct
    if is_missed.any():
        worst = fits.outcomes[rms_pct.argmax()]
        yield (
            f"cannot reach the tolerance of {settings.tolerance_pct:g} % in {fits.stages_text(is_missed)}; "
            f"at worst it comes to {rms_pct.max():.3g} %, with {worst['planes']} planes"
        )


def _large_deviations(fits: _PlantFits) -> Iterator[str]:
    # Stages often share their planes, and would otherwise repeat one warning hundreds of times.
    deviations_pct = fits.outcomes["deviation_pct"]
    sets_by_deviation: dict[str, list[int]] = {}
    for position in np.flatnonzero(deviations_pct > _DEVIATION_PCT).tolist():
        sets_by_deviation.setdefault(f"{deviations_pct[position]:.1f}", []).append(position)
    for deviation, sets in sets_by_deviation.items():
        yield (
            f"the planes deviate by {deviation} % in {fits.stages_text(sets)}, "
            f"more than {_DEVIATION_PCT:g} %; {_REMEDY}"
        )


def _describe_far_off(fits: _PlantFits, errors: _SetErrors) -> str:
    is_around_points = fits.outcomes["point_cells"][fits.stage_ids == errors.stage_id].any()
    remedy = _REMEDY_AROUND_POINTS if is_around_points else _REMEDY
    stage = stage_list([errors.stage_id], fits.study.stage_noun)
    return (
        f"the planes are far off in {stage}, with an rms error of {errors.rms_pct:.1f} % of capacity, "
        f"more than {FAR_RMS_PCT:g} %; {remedy}"
    )


def _suspect_sets(planes: PlaneSets, outcomes: Records, starts: Ints, counts: Ints) -> dict[SetKey, int]:
    """Pick each plant's worst sets on its method's own grid. To measure every set would slow a large fit down."""
    positions = set()
    for start, count in zip(starts, counts, strict=True):
        for error in ("rms_mw", "max_over_mw"):
            positions.add(start + outcomes[error][start : start + count].argmax())
    return {(int(planes.plant_ids[row]), int(planes.stage_ids[row])): int(row) for row in sorted(positions)}


def _far_off_sets(
    study: Study, settings: Settings, planes: PlaneSets, position_of_key: dict[SetKey, int]
) -> dict[int, _SetErrors]:
    """Measure these sets as the report does. Return, by plant id, the first that is far off."""
    from hpcfit.methods.measure import RMS

    tasks = measurable_tasks(study, settings, list(position_of_key))
    measured_keys = tasks.ids.tolist()
    positions = np.array([position_of_key[plant, stage] for plant, stage in measured_keys], dtype=np.int64)
    this_process = Executor(Team(), threads=1, progress=Progress())
    measures_mw = this_process.measure(tasks, planes, positions, with_spill=False)

    far_off: dict[int, _SetErrors] = {}
    for (plant_id, stage_id), set_measures_mw in zip(measured_keys, measures_mw, strict=True):
        rms_pct = 100 * set_measures_mw[RMS] / study.plants_by_id[plant_id].capacity_mw
        if is_far_off(rms_pct):
            far_off.setdefault(plant_id, _SetErrors(stage_id, rms_pct))
    return far_off


def _power_at_no_flow(fits: _PlantFits) -> Iterator[str]:
    gives_power = fits.first_constants_mw > _NO_POWER_SHARE * fits.plant.capacity_mw
    is_affected = (fits.methods == "tangent") & gives_power
    if is_affected.any():
        power = fits.power_text(fits.first_constants_mw.max())
        yield f"the tangent gives {power} at zero flow in {fits.stages_text(is_affected)}"


def _high_lower_planes(fits: _PlantFits) -> Iterator[str]:
    excess_mw = fits.outcomes["lower_excess_mw"]
    is_high = excess_mw > _LOWER_EXCESS_SHARE * fits.plant.capacity_mw
    if is_high.any():
        excess = fits.power_text(excess_mw.max())
        yield f"a lower plane demands up to {excess} more than the plant gives, in {fits.stages_text(is_high)}"


def _unused_limit(fits: _PlantFits, settings: Settings) -> Iterator[str]:
    if not settings.max_planes:
        return
    without_budget = set(METHODS) - set(TUNABLE_METHODS)
    used = without_budget.intersection(fits.methods.tolist())
    if used:
        yield f"a limit on planes has no effect on the method {min(used)}"
