"""Handing planes on: as a case that its solver runs, or as a sheet for any other model."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from hpcfit.api.arguments import PathName, as_optional_path, as_path, as_path_texts
from hpcfit.api.plane_sources import (
    PlaneSource,
    given_planes,
    name_in_errors,
    refuse_idle_settings,
    refuse_lacking_sets,
)
from hpcfit.api.runs import Run
from hpcfit.api.studies import path_of
from hpcfit.fitting.evaluation import measurable_tasks
from hpcfit.fitting.progress import Listener
from hpcfit.formats import results
from hpcfit.formats.cobre.export import CaseCopy
from hpcfit.formats.output import is_vacant, publish, publish_folder
from hpcfit.formats.plane_sheet import SHEET_SUFFIXES, SheetBox, sheet_writer
from hpcfit.formats.study_format import format_of, format_of_path
from hpcfit.model.faults import Fault, InputError
from hpcfit.model.planes import COEFFICIENTS, PlaneSet, PlaneSets, SetKey
from hpcfit.model.study import Study
from hpcfit.parallel.team import Team

# A name that ends so is meant as a file, and would make a puzzling folder.
_OTHER_FILE_SUFFIXES = (".parquet", ".tsv", ".txt", ".xls", ".xlsm", ".ods", ".json", ".toml", ".zip")


@dataclass(frozen=True, kw_only=True)
class ExportResult:
    """What `export` returns.

    Attributes
    ----------
    planes : PlaneSets
        The sets that were exported, in MW, hm³ and m³/s.
    notes : tuple of str
        Where the planes came from, and what was converted, added or left out.
    warnings : tuple of Fault
        What is suspect in the planes and in the input.
    files : tuple of Path
        The sheet, or every file of the exported case.

    Examples
    --------
    >>> import hpcfit
    >>> result = hpcfit.export("example", "planes.csv")
    >>> result.notes
    ('Planes fitted now (hull)', 'Not in the sheet: 1 plant(s) with no planes')
    """

    planes: PlaneSets
    notes: tuple[str, ...]
    warnings: tuple[Fault, ...]
    files: tuple[Path, ...]


class _ChosenPlanes(NamedTuple):
    planes: PlaneSets
    name_in_errors: str
    notes: list[str]  # on where they came from


def export(
    study: Study | PathName,
    destination: PathName,
    *,
    planes: PlaneSets | PathName | None = None,
    output: PathName | None = None,
    around: PathName | Iterable[PathName] | None = None,
    config: PathName | None = None,
    method: str | None = None,
    max_planes: int | None = None,
    tolerance_pct: float | None = None,
    grid: tuple[int, int] | None = None,
    threads: int | None = None,
    allow_unknown: bool = False,
    team: Team | None = None,
    progress: Listener | None = None,
) -> ExportResult:
    """Write a copy of a case that uses the planes, or a sheet of the planes alone.

    Parameters
    ----------
    study : Study, str or path-like
        A Cobre or Novomodelo case or, for a sheet, also a river model. A case is copied from its folder.
    destination : str or path-like
        A new or empty folder for the case, or a file whose name ends in `.csv` or `.xlsx`.
    planes : PlaneSets, str or path-like, optional
        The planes to export, or their file. By default they are taken from `output`, or else fitted now.
    output : str or path-like, optional
        The folder of an earlier fit, whose planes serve if neither `planes` nor a setting of the fit is given.
        Nothing is written there. By default no earlier fit is used.
    around : str or path-like, or an iterable of them, optional
        Fit "optimal" planes now, around the operating points in these.
        Each is the output folder of a solver's simulation or of a dispatch, or a table of measured operation.
        By default there are none.
    config : str or path-like, optional
        A TOML profile with settings for the fit, as for `fit`. By default there is none.
    method : str, optional
        How to make planes: one of the methods of `fit`. The default is the study's own.
    max_planes : int, optional
        The most planes in a set. The default is the study's own limit, or else 4 for "optimal".
    tolerance_pct : float, optional
        Use the fewest "optimal" planes with an rms error within this, in percent of capacity. By default there is none.
    grid : pair of int, optional
        The counts of fitting points in storage and in turbined flow. The default is the study's own, or the method's.
    threads : int, optional
        The count of threads on each rank. The default is the rank's share of the cores.
    allow_unknown : bool, default False
        Whether a key or a column that hpcfit does not know is only a warning, and not an error.
    team : Team, optional
        The ranks that share the work, from `on_ranks`. The default is this process alone.
    progress : callable, optional
        Called as ``progress(phase, done, total)`` while work goes on. By default progress is not reported.

    Returns
    -------
    ExportResult
        The `planes`, the `notes` on where they came from, the `warnings`, and the `files` that were written.

    Raises
    ------
    InputError
        If the study or the planes are faulty, or the destination is taken. Nothing is then written.
    RunError
        If the files cannot be written. None of them is then left.

    Examples
    --------
    >>> import hpcfit
    >>> result = hpcfit.export("example", "ready", method="optimal")
    >>> result.notes[-1]
    'The case is in the form that Cobre 0.18 reads'
    >>> hpcfit.fit("ready").quality["method"][0].as_py()
    'precomputed'
    """
    target = as_path(destination, "destination")
    fit_folder = as_optional_path(output, "output")
    is_sheet = target.suffix.casefold() in SHEET_SUFFIXES
    if not is_sheet:
        _check_case_destination(target, study)
    options = {
        "method": method,
        "max_planes": max_planes,
        "tolerance_pct": tolerance_pct,
        "grid": grid,
        "around": as_path_texts(around, "around"),
        "threads": threads,
    }
    run = Run(study, options, config=config, allow_unknown=allow_unknown, team=team, progress=progress)
    refuse_idle_settings(run, planes)
    if is_sheet:
        return _export_sheet(run, target, planes, fit_folder)
    return _export_case(run, target, planes, fit_folder, allow_unknown)


def _check_case_destination(folder: Path, study: Study | PathName) -> None:
    """Refuse an export that cannot become a case, before any time is spent on it."""
    study_format = format_of(study) if isinstance(study, Study) else format_of_path(path_of(study))
    sheet = f"a file whose name ends in {' or '.join(SHEET_SUFFIXES)}"
    if not study_format.has_solver:
        cause = f"a {study_format.study_noun} cannot become a Cobre case; only its planes can be exported"
        raise InputError(Fault(str(folder), cause, expected=sheet))
    if folder.suffix.casefold() in _OTHER_FILE_SUFFIXES and not folder.is_dir():
        raise InputError(Fault(str(folder), "export writes no such kind of file", expected=f"a folder, or {sheet}"))
    if not is_vacant(folder):
        obstacle = "the folder is not empty" if folder.is_dir() else "this is not a folder"
        cause = f"{obstacle}, and export overwrites nothing"
        raise InputError(Fault(str(folder), cause, expected="a new or empty folder"))


def _export_case(
    run: Run, folder: Path, source: PlaneSource | None, fit_folder: Path | None, allow_unknown: bool
) -> ExportResult:
    other_folders = [folder]
    if fit_folder is not None:
        other_folders.append(fit_folder)
    with run.progress.phase("read"):
        copy = CaseCopy(run.study, other_folders, allow_unknown)

    chosen = _choose_planes(run, source, fit_folder, needs_signs=True)
    with run.progress.phase("write"):
        files = copy.files_with(chosen.planes, chosen.name_in_errors)
        publish_folder(folder, files)
    distinct_warnings = dict.fromkeys((*copy.warnings, *run.warnings))
    return ExportResult(
        planes=chosen.planes,
        notes=(*chosen.notes, *copy.notes, f"The case is in the form that {run.study.rules.name} reads"),
        warnings=tuple(distinct_warnings),
        files=tuple(folder / name for name in files),
    )


def _export_sheet(run: Run, file: Path, source: PlaneSource | None, fit_folder: Path | None) -> ExportResult:
    study = run.study
    _check_sheet_destination(file, study)
    chosen = _choose_planes(run, source, fit_folder, needs_signs=False)
    with run.progress.phase("write"):
        table = format_of(study).sheet_table(study, chosen.planes, _boxes(run, chosen.planes))
        publish(file.parent, {file.name: sheet_writer(file, table, study.units)})

    notes = list(chosen.notes)
    exported_ids = {plant_id for plant_id, _ in chosen.planes}
    if len(exported_ids) < len(study.plants):
        notes.append(f"Not in the sheet: {len(study.plants) - len(exported_ids)} plant(s) with no planes")
    return ExportResult(planes=chosen.planes, notes=tuple(notes), warnings=tuple(run.warnings), files=(file,))


def _check_sheet_destination(file: Path, study: Study) -> None:
    if file.is_dir():
        raise InputError(Fault(str(file), "this is a folder", expected="another name"))
    input_folder = format_of(study).input_folder(study.path)
    input_files = {(input_folder / name).resolve() for name in study.input_hashes}
    if file.resolve() in input_files:
        cause = "the study reads this file, so it is not overwritten"
        raise InputError(Fault(str(file), cause, expected="another name"))


def _choose_planes(run: Run, source: PlaneSource | None, fit_folder: Path | None, needs_signs: bool) -> _ChosenPlanes:
    """Take the planes that are given, or else those of the last fit, or else fit them now."""
    if isinstance(source, PlaneSets):
        return _take_planes(run, source, "Planes given by a program", needs_signs)
    if source is not None:
        return _take_planes(run, source, f"Planes from {source}", needs_signs)

    if fit_folder is not None and not run.settings.changes_planes and not run.settings.around:
        last_fit = results.last_fit_planes(fit_folder, run.study)
        if last_fit is not None:
            change = results.change_since_run(fit_folder, run.study)
            if change is not None:
                cause = f"the last fit is out of date: {change.cause}"
                expected = "a new fit, --method to fit now, or --planes to export them all the same"
                raise InputError(Fault(str(last_fit), cause, expected=expected))
            return _take_planes(run, last_fit, f"Planes from the last fit, {last_fit}", needs_signs)

    fitted = run.fit()
    run.add_warnings(fitted.warnings)
    methods = ", ".join(dict.fromkeys(fitted.quality["method"].to_pylist()))
    note = f"Planes fitted now ({methods or 'no plant uses any'})"
    if run.settings.around:
        note += f", around {', '.join(run.settings.around)}"
    return _ChosenPlanes(planes=fitted.planes, name_in_errors=run.study.plant_file, notes=[note])


def _take_planes(run: Run, source: PlaneSource, note: str, needs_signs: bool) -> _ChosenPlanes:
    given = given_planes(run, source, needs_signs=needs_signs)
    planes, precomputed_count = _sets_in_use(run.study, given)
    refuse_lacking_sets(run.study, planes, source)
    notes = [note]
    if precomputed_count:
        notes.append(f"Kept from the case: {precomputed_count:,} precomputed set(s) that these planes lack")
    return _ChosenPlanes(planes=planes, name_in_errors=name_in_errors(source), notes=notes)


def _sets_in_use(study: Study, given: PlaneSets) -> tuple[PlaneSets, int]:
    """Return the sets that the study uses, and the count of those that come from its own precomputed planes."""
    sets = []
    precomputed_count = 0
    for plant in study.plants:
        for stage, production in zip(study.stages, study.productions[plant.id], strict=True):
            key = plant.id, stage.id
            if production.model != "fpha":
                continue
            if production.is_outage:
                sets.append((key, PlaneSet.of_upper([0.0] * COEFFICIENTS)))
            elif key in given:
                sets.append((key, given[key]))
            elif production.fit_config is None and key in study.given_planes:
                sets.append((key, study.given_planes[key]))
                precomputed_count += 1
    return PlaneSets.of(sets), precomputed_count


def _boxes(run: Run, planes: PlaneSets) -> dict[SetKey, SheetBox]:
    """Return the box over which each set is fitted and measured or, where there is none, the plant's own limits."""
    boxes = {}
    for plant_id, stage_id in planes:
        plant = run.study.plants_by_id[plant_id]
        boxes[plant_id, stage_id] = SheetBox(
            min_storage_hm3=plant.min_storage_hm3,
            max_storage_hm3=plant.max_storage_hm3,
            max_turbined_m3s=plant.max_turbined_m3s,
            max_spill_m3s=None,
        )
    tasks = measurable_tasks(run.study, run.settings, list(planes))
    task_limits = tasks.records[list(SheetBox._fields)].tolist()  # a task has fields of the same names
    for (plant_id, stage_id), limits in zip(tasks.ids.tolist(), task_limits, strict=True):
        boxes[plant_id, stage_id] = SheetBox(*limits)
    return boxes
