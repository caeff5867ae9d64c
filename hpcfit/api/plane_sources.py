"""Where a run's planes come from: a fit that it makes, a file, or the program that called it."""

from hpcfit.api.arguments import PathName, as_path
from hpcfit.api.runs import Run
from hpcfit.formats import results
from hpcfit.model.faults import Fault, InputError, stage_list
from hpcfit.model.planes import PlaneSets
from hpcfit.model.study import Study

PlaneSource = PlaneSets | PathName


def given_planes(run: Run, source: PlaneSource, *, keyword: str = "planes", needs_signs: bool = False) -> PlaneSets:
    """Return the planes that were given, reading them if they are in a file. The file's warnings go to the run."""
    if isinstance(source, PlaneSets):
        return source
    path = as_path(source, keyword, expected="a PlaneSets, such as the planes of a FitResult, or a path")
    with run.progress.phase("read"):
        planes, warnings = results.read_planes(path, run.study, needs_signs)
    run.add_warnings(warnings)
    return planes


def name_in_errors(source: PlaneSource) -> str:
    """Return what an error calls the planes: their file, or the keyword that held them."""
    return "planes" if isinstance(source, PlaneSets) else str(source)


def refuse_idle_settings(run: Run, source: PlaneSource | None, *, judges_at_points: bool = False) -> None:
    """Raise `InputError` if there are both given planes and settings for a fit that would not take place."""
    has_idle_points = run.settings.around and not judges_at_points
    if source is not None and (run.settings.changes_planes or has_idle_points):
        raise InputError(Fault("options", "planes are given, so settings for a fit would have no effect"))


def refuse_lacking_sets(study: Study, planes: PlaneSets, source: PlaneSource, stage_count: int | None = None) -> None:
    """Raise `InputError` if a plant generates by planes and has none, in any stage or in so many of the first."""
    wanted_stage_ids = {stage.id for stage in study.stages[:stage_count]}
    lacking_stages: dict[int, list[int]] = {}
    for plant_id, stage_id in study.sets_lacking(planes):
        if stage_id in wanted_stage_ids:
            lacking_stages.setdefault(plant_id, []).append(stage_id)
    faults = []
    for plant_id, stage_ids in lacking_stages.items():
        cause = f"no planes for {stage_list(stage_ids, study.stage_noun)}"
        faults.append(Fault(name_in_errors(source), cause, plant=study.plants_by_id[plant_id].label))
    if faults:
        raise InputError(*faults)
