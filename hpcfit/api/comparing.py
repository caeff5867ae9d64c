"""Every method on the same plants."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from hpcfit.api.arguments import PathName, as_optional_path, as_path_texts, as_plain, as_whole_number
from hpcfit.api.runs import Run
from hpcfit.fitting.evaluation import evaluate, measurable_tasks, system_figures
from hpcfit.fitting.point_errors import Misstatement
from hpcfit.fitting.progress import Listener
from hpcfit.fitting.store import FitStore
from hpcfit.fitting.tasks import around_points
from hpcfit.formats import results
from hpcfit.formats.output import parquet, publish
from hpcfit.methods import AROUND, METHODS, TUNABLE_METHODS
from hpcfit.model.faults import Fault, InputError, show, suggest
from hpcfit.model.planes import PlaneSets, SetKey
from hpcfit.model.settings import Settings
from hpcfit.model.study import Study
from hpcfit.parallel.team import Team


@dataclass(frozen=True, kw_only=True)
class CompareResult:
    """What `compare` returns.

    Attributes
    ----------
    table : pyarrow.Table
        One row for each `method`, with its count of `sets` and these means over them: the counts `planes` and
        `lower_planes`, and in percent of capacity the errors `rms_pct`, `bias_pct`, `rms_spill_pct` and `worst_pct`.
        `negative_pct` is the percentage of sets that go negative under spill. With `around` there is also a row
        "around", and the errors at the operating points: `points_error_pct` and `points_bias_pct` of generation, and
        `points_error_mw` and `points_bias_mw` on average.
    warnings : tuple of Fault
        What is suspect in the input.
    files : tuple of Path
        The files that were written. It is empty if there was no `output`.

    Examples
    --------
    >>> import hpcfit
    >>> result = hpcfit.compare("example", plants=0)
    >>> result.table["method"].to_pylist()
    ['hull', 'optimal', 'surface', 'piecewise', 'line', 'tangent', 'coefficient']
    """

    table: pa.Table
    warnings: tuple[Fault, ...]
    files: tuple[Path, ...]


def compare(
    study: Study | PathName,
    *,
    output: PathName | None = None,
    plants: Iterable[str | int] | str | int = (),
    around: PathName | Iterable[PathName] | None = None,
    config: PathName | None = None,
    max_planes: int | None = None,
    grid: tuple[int, int] | None = None,
    threads: int | None = None,
    allow_unknown: bool = False,
    team: Team | None = None,
    progress: Listener | None = None,
) -> CompareResult:
    """Fit the same plants by every method, and measure all the planes alike.

    The settings of the fit apply to "hull" and "optimal". A case's precomputed planes get a row too.

    Parameters
    ----------
    study : Study, str or path-like
        A study from `load`, the folder of a Cobre or Novomodelo case, or the TOML file of a river model.
    output : str or path-like, optional
        The folder for `comparison.parquet`. By default nothing is written.
    plants : str, int, or an iterable of them, default ()
        One plant or several, each by its name in any letter case or by its id. The default is all plants.
    around : str or path-like, or an iterable of them, optional
        Judge each method, and a fit around them, at the operating points in these.
        Each is the output folder of a solver's simulation or of a dispatch, or a table of measured operation.
        By default there are none.
    config : str or path-like, optional
        A TOML profile with settings for the fit, as for `fit`. By default there is none.
    max_planes : int, optional
        The most planes in a set. The default is the study's own limit, or else 4 for "optimal".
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
    CompareResult
        The `table` of each method's mean count of planes and mean errors, the `warnings`, and the `files` written.

    Raises
    ------
    InputError
        If the study or a keyword is faulty, or if no chosen plant has planes and a known head.
    RunError
        If the file cannot be written.

    Examples
    --------
    >>> import hpcfit
    >>> table = hpcfit.compare("example", plants=["Três Lontras", 0]).table
    >>> table.sort_by("rms_pct").select(["method", "sets"]).to_pylist()[0]
    {'method': 'optimal', 'sets': 24}
    """
    folder = as_optional_path(output, "output")
    options = {"max_planes": max_planes, "grid": grid, "around": as_path_texts(around, "around"), "threads": threads}
    run = Run(study, options, config=config, allow_unknown=allow_unknown, team=team, progress=progress)
    chosen_ids = _chosen_ids(run.study, plants)
    needed_sets = run.study.sets_lacking(PlaneSets.of([]))
    keys = [(plant_id, stage_id) for plant_id, stage_id in needed_sets if plant_id in chosen_ids]

    planes_by_method = _planes_by_method(run, keys)
    rows: list[dict[str, Any]] = []
    for method, planes in planes_by_method.items():
        errors = evaluate(run.study, planes, run.settings, run.executor).errors
        if len(errors) > 0:
            rows.append({"method": method, "sets": len(errors), **system_figures(errors)})
    if rows and run.settings.around:
        at_points = run.operation.errors([planes_by_method[row["method"]] for row in rows])
        for number, row in enumerate(rows):
            judgement = at_points.of_candidate(number)
            for name in Misstatement._fields:
                row[f"points_{name}"] = None if judgement is None else getattr(judgement.system, name)
    if not rows:
        cause = "there is nothing to compare: no chosen plant has planes and a known head"
        raise InputError(Fault(str(run.study.path), cause))
    table = pa.Table.from_pylist(rows)

    written: tuple[Path, ...] = ()
    if folder is not None:
        publish(folder, {results.COMPARISON: parquet(table)})
        written = (folder / results.COMPARISON,)
    return CompareResult(table=table, warnings=tuple(run.warnings), files=written)


def _planes_by_method(run: Run, keys: list[SetKey]) -> dict[str, PlaneSets]:
    study = run.study
    precomputed = PlaneSets.of((key, study.given_planes[key]) for key in keys if key in study.given_planes)
    planes_by_method = {"precomputed": precomputed}
    for method in METHODS:
        tuning = run.settings if method in TUNABLE_METHODS else Settings()
        settings = replace(tuning, method=method)
        tasks = measurable_tasks(study, settings, keys)
        planes, _ = run.executor.fit(tasks, settings.for_study(study.reduction), FitStore())
        planes_by_method[method] = planes
        if method == "optimal" and settings.around:
            tasks = around_points(tasks, study, run.operation.summary)
            planes_by_method[AROUND], _ = run.executor.fit(tasks, settings, FitStore())
    return planes_by_method


def _chosen_ids(study: Study, plants: object) -> set[int]:
    wanted = as_plain(plants)
    if isinstance(wanted, str | bytes) or not isinstance(wanted, Iterable):
        wanted = [wanted]
    chosen_ids = set()
    for name_or_id in wanted:
        chosen_ids |= _matching_ids(study, name_or_id)
    return chosen_ids or set(study.plants_by_id)


def _matching_ids(study: Study, name_or_id: object) -> set[int]:
    """Find one plant, or all that share a name. Text is a name before it is an id, and a number the other way round."""
    if isinstance(name_or_id, str):
        text = name_or_id
    else:
        text = str(as_whole_number(name_or_id, "plants", expected="a plant's name or id"))
    by_name = {plant.id for plant in study.plants if plant.name.casefold() == text.casefold()}
    by_id = {plant.id for plant in study.plants if str(plant.id) == text}
    if not by_name and not by_id:
        expected = suggest(text, [plant.name for plant in study.plants])
        raise InputError(Fault("options", "no such plant", "plants", found=show(text), expected=expected))
    if isinstance(name_or_id, str):
        return by_name or by_id
    return by_id or by_name
