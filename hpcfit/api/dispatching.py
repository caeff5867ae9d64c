"""Dispatch: the LP, and its replay through the exact physics."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from hpcfit.api.arguments import PathName, as_optional_path, as_whole_number
from hpcfit.api.plane_sources import PlaneSource, given_planes, refuse_idle_settings, refuse_lacking_sets
from hpcfit.api.runs import Run
from hpcfit.fitting.progress import Listener
from hpcfit.formats import results
from hpcfit.formats.folder_lock import exclusive
from hpcfit.formats.output import Writer, json_file, parquet, publish
from hpcfit.formats.study import problem_of
from hpcfit.formats.study_format import format_of
from hpcfit.lp.schedule import ScheduleOptions, WritableLp
from hpcfit.model.faults import Fault, InputError
from hpcfit.model.limits import MAX_REFITS, MAX_STEPS
from hpcfit.model.planes import PlaneSets
from hpcfit.model.study import Study
from hpcfit.parallel.team import Team


@dataclass(frozen=True, kw_only=True)
class DispatchResult:
    """What `dispatch` returns.

    Attributes
    ----------
    study : Study
        The study that was dispatched.
    summary : mapping
        What `summary.json` holds. For a case it has the discounted `total_cost`, in the case's money, and
        `generation_error_pct`, by which the LP's hydro generation misses the exact physics. For a river model it has
        `goals`, with what each reached in the replay; `settled`, which tells whether the LP agrees with its replay; and
        the `largest_gaps` between the two. Both kinds list their `rounds`, and name the `best_round`, which is kept.
        With scenarios, a case's figures are means, and `scenarios` and `failed_scenarios` list each one's own.
    tables : mapping of str to pyarrow.Table
        The result tables, by the stems of their files. A case has "hydros", "thermals", "lines", "buses" and
        "violations", and one for each further kind of entity, whose columns end in their units. With scenarios they
        have a `scenario_id`, and each is read only when it is asked for. A river model has "series", "goal_rows" and
        "frozen", in the model's own units.
    planes : PlaneSets
        The planes of the schedule, in MW, hm³ and m³/s. For a case they are those of the best round. For a river
        model, and with scenarios, they are those that the first round starts from.
    warnings : tuple of Fault
        What is suspect in the schedule, in the planes and in the input.
    files : tuple of Path
        The files that were written.

    Examples
    --------
    >>> import hpcfit
    >>> result = hpcfit.dispatch("river/river.toml")
    >>> result.summary["goals"][0]["name"]
    'Dam safety'
    >>> result.tables["series"].column_names
    ['object', 'slot', 'step', 'optimized', 'simulated', 'unit']
    """

    study: Study
    summary: Mapping[str, Any]
    tables: Mapping[str, pa.Table]
    planes: PlaneSets
    warnings: tuple[Fault, ...]
    files: tuple[Path, ...]


def dispatch(
    study: Study | PathName,
    *,
    output: PathName | None = None,
    planes: PlaneSets | PathName | None = None,
    refit: int | None = None,
    stages: int | None = None,
    lookahead: int | None = None,
    scenarios: str | None = None,
    resume: bool = False,
    write_lp: PathName | None = None,
    config: PathName | None = None,
    method: str | None = None,
    max_planes: int | None = None,
    tolerance_pct: float | None = None,
    grid: tuple[int, int] | None = None,
    threads: int | None = None,
    allow_unknown: bool = False,
    team: Team | None = None,
    progress: Listener | None = None,
) -> DispatchResult:
    """Solve a study's schedule with planes, and replay it through the exact physics.

    A case is dispatched at least cost, and a river model by its goals in order of priority. A river is solved in
    rounds, each with its curves linearised around the replay of the one before, until the LP and the replay agree. The
    rounds find a local optimum. A goal is called met only if it holds in the replay, to within 0.1 %.

    Parameters
    ----------
    study : Study, str or path-like
        A study from `load`, the folder of a Cobre or Novomodelo case, or the TOML file of a river model.
        A study from `load` is dispatched as it stands in memory. One from ``fit(path)`` holds only what a fit needs,
        so the rest is read from its files.
    output : str or path-like, optional
        The folder whose subfolder `dispatch` gets the tables and the summary. By default nothing is written.
    planes : PlaneSets, str or path-like, optional
        The planes to use, or their file. By default they are fitted now.
    refit : int, optional
        The most times to fit around the last schedule and solve again, from 0 to 50. The best round is kept. The
        default is 0 for a case, and 30 for a river model, whose rounds end sooner once they have settled. With 0, a
        river model is solved once, as RiverWare does.
    stages : int, optional
        Dispatch only so many of a case's first stages. The water left after them has no value. The default is all.
    lookahead : int, optional
        Solve a case so many stages at a time, in a window that rolls along the horizon. The default is one LP.
    scenarios : str, optional
        Dispatch a case once for each scenario: "history" for every sequence of its historical inflows, "FIRST:LAST" for
        those that start in these years, or "external" for its own. The default is one dispatch, at the means.
    resume : bool, default False
        Whether to take the scenarios that an earlier run finished from the checkpoint in `output`.
    write_lp : str or path-like, optional
        A file to save the LP in, whose name ends in `.lp` or `.mps`. By default the LP is not saved.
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
    DispatchResult
        The `summary`, the result `tables`, the `planes` that were used, the `warnings`, and the `files` written.

    Raises
    ------
    InputError
        If the study, the planes or a keyword is faulty, if the study uses what a dispatch does not support, or if no
        schedule meets its hard limits. A scenario with no schedule is only a warning, unless all are so.
    RunError
        If the solver fails, the files cannot be written, another run is writing to the same folder, or the job is
        told to stop.

    Examples
    --------
    >>> import hpcfit
    >>> study = hpcfit.load("example")
    >>> result = hpcfit.dispatch(study, method="optimal", refit=2)
    >>> len(result.summary["rounds"])
    3
    >>> result.summary["generation_error_pct"] < 1
    True
    >>> result.tables["hydros"]["name"][0].as_py()
    'Serra da Garça'
    """
    refits = _optional_count(refit, "refit", least=0, most=MAX_REFITS)
    folder = as_optional_path(output, "output")
    lp_path = as_optional_path(write_lp, "write_lp")
    options = {
        "method": method,
        "max_planes": max_planes,
        "tolerance_pct": tolerance_pct,
        "grid": grid,
        "threads": threads,
    }
    run = Run(
        study, options, config=config, allow_unknown=allow_unknown, team=team, progress=progress, for_dispatch=True
    )
    if not refits:  # a refit does use the settings
        refuse_idle_settings(run, planes)
    _refuse_misplaced(run.study, stages=stages, lookahead=lookahead, scenarios=scenarios)
    _refuse_clashes(scenarios, resume, lp_path)

    schedule_options = ScheduleOptions(
        refits=refits,
        settings=run.settings,
        executor=run.executor,
        save_lp=partial(_save_lp, run, lp_path),
        stage_count=_optional_count(stages, "stages", least=1, most=len(run.study.stages)),
        lookahead=_optional_count(lookahead, "lookahead", least=1, most=MAX_STEPS),
    )
    dispatch_folder = None if folder is None else folder / results.DISPATCH_FOLDER
    if scenarios is not None:
        return _dispatch_scenarios(run, scenarios, planes, schedule_options, dispatch_folder, resume)

    first_planes, fit_warnings = _first_planes(run, planes, schedule_options.stage_count)
    schedule = problem_of(run.study).schedule(first_planes, schedule_options)
    run.add_warnings([warning for warning in fit_warnings if warning.plant not in schedule.plants_without_planes])
    run.add_warnings(schedule.warnings)

    written = []
    if dispatch_folder is not None:
        tables = {stem: parquet(table) for stem, table in schedule.tables.items()}
        with exclusive(dispatch_folder):
            written += _write(run, dispatch_folder, schedule.summary, tables, schedule.planes)
    if lp_path is not None:
        written.append(lp_path)
    return DispatchResult(
        study=run.study,
        summary=schedule.summary,
        tables=schedule.tables,
        planes=schedule.planes,
        warnings=tuple(run.warnings),
        files=tuple(written),
    )


def _dispatch_scenarios(
    run: Run, which: str, source: PlaneSource | None, options: ScheduleOptions, folder: Path | None, resume: bool
) -> DispatchResult:
    from hpcfit.api.scenarios import ScenarioRun

    scenario_run = ScenarioRun(run, which, options)  # first, so that a wrong choice does not wait for the fit
    with contextlib.nullcontext() if folder is None else exclusive(folder, results.SCENARIO_CHECKPOINT):
        planes, fit_warnings = _first_planes(run, source, options.stage_count)
        run.add_warnings(fit_warnings)
        finished = scenario_run.solve(planes, folder, resume)
        run.add_warnings(finished.warnings)
        written = []
        if folder is not None:
            written = _write(run, folder, finished.summary, finished.tables.writers(), planes, finished.counts)
    return DispatchResult(
        study=run.study,
        summary=finished.summary,
        tables=finished.tables,
        planes=planes,
        warnings=tuple(run.warnings),
        files=tuple(written),
    )


def _refuse_misplaced(study: Study, **keywords_of_a_case: object) -> None:
    if format_of(study).has_solver:
        return
    given = [name for name, value in keywords_of_a_case.items() if value is not None]
    if given:
        raise InputError(*(Fault("options", "only a case takes this, and not a river model", name) for name in given))


def _refuse_clashes(scenarios: object, resume: bool, lp_path: Path | None) -> None:
    if scenarios is None and resume:
        raise InputError(Fault("options", "only a dispatch of scenarios has a checkpoint", "resume"))
    if scenarios is not None and lp_path is not None:
        raise InputError(Fault("options", "each scenario has an LP of its own", "write_lp", expected="no scenarios"))
    if scenarios is not None and not isinstance(scenarios, str):
        expected = '"history", "external", or years as in "1950:1959"'
        raise InputError(Fault("options", "not text", "scenarios", found=repr(scenarios), expected=expected))


def _optional_count(value: object, keyword: str, *, least: int, most: int) -> int | None:
    if value is None:
        return None
    count = as_whole_number(value, keyword)
    if not least <= count <= most:
        raise InputError(Fault("options", "out of range", keyword, found=str(count), expected=f"{least} to {most}"))
    return count


def _first_planes(run: Run, source: PlaneSource | None, stage_count: int | None) -> tuple[PlaneSets, tuple[Fault, ...]]:
    """Return the planes to start with, and the warnings of their fit."""
    if source is None:
        fitted = run.fit(stage_count=stage_count)
        return fitted.planes, fitted.warnings
    planes = given_planes(run, source, needs_signs=True)
    refuse_lacking_sets(run.study, planes, source, stage_count)
    return planes, ()


def _save_lp(run: Run, path: Path | None, program: WritableLp) -> None:
    if path is None:
        return
    with run.progress.phase("write"):
        publish(path.parent, {path.name: lambda draft: draft.write_bytes(program.as_text(path.suffix))})


def _write(
    run: Run,
    folder: Path,
    summary: Mapping[str, Any],
    tables: Mapping[str, Writer],
    planes: PlaneSets,
    counts: Mapping[str, int] | None = None,
) -> list[Path]:
    files = results.dispatch_files(run.study, summary, tables, planes)
    files[results.RUN_RECORD] = json_file(lambda: {**(counts or {}), **run.record()})
    with run.progress.phase("write"):
        publish(folder, files, outdated=results.DISPATCH_FILES)
    return [folder / name for name in files]
