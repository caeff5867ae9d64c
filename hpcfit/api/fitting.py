"""Fitting planes."""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pyarrow as pa

from hpcfit.api.arguments import PathName, as_optional_path, as_path_texts
from hpcfit.api.runs import Run
from hpcfit.fitting.progress import Listener
from hpcfit.fitting.spot_check import SpotCheck, spot_check
from hpcfit.fitting.store import DEFAULT_INTERVAL_S, FitStore
from hpcfit.formats import results
from hpcfit.formats.checkpoint import CHECKPOINT, checkpoint_file, fits_to_resume, save_checkpoint
from hpcfit.formats.energy_tables import parameter_table, productivity_table
from hpcfit.formats.folder_lock import exclusive
from hpcfit.formats.output import Publication, json_file
from hpcfit.formats.study_format import format_of
from hpcfit.model.faults import Fault, RunError
from hpcfit.model.planes import PlaneSets
from hpcfit.model.study import Study
from hpcfit.parallel.team import StopRequestedError, Team
from hpcfit.stopping import SignalInterrupt


@dataclass(frozen=True, kw_only=True)
class FitResult:
    """What `fit` returns.

    Attributes
    ----------
    study : Study
        The study that was fitted.
    planes : PlaneSets
        The planes, by plant id and stage id, in MW, hm³ and m³/s.
    quality : pyarrow.Table
        The table `fit_quality.parquet`: each set's method, its count of planes, and its errors on the method's own
        grid. For errors that compare across methods, use `measure`.
    productivity : pyarrow.Table
        The energy scalars of each plant and stage, as `productivity` gives them.
    parameters : pyarrow.Table
        The case's scalar parameters: `name`, `stage_id`, `block_id` and `value`.
    warnings : tuple of Fault
        What is suspect in the planes and in the input.
    files : tuple of Path
        The files that were written. It is empty if there was no `output`.
    tasks_fitted : int
        How many fits were computed. Sets with the same input share one fit.
    tasks_reused : int
        How many fits were taken from the checkpoint.
    spot_check : SpotCheck
        The errors that the command prints: the arrays `plant_ids`, `stage_ids` and `rms_pct`, the last in percent of
        capacity. In a large study they cover a sample of the stages.

    Examples
    --------
    After `hpcfit init example`:

    >>> import hpcfit
    >>> result = hpcfit.fit("example", output="results")
    >>> result.quality["method"][0].as_py()
    'hull'
    >>> result.files[0].as_posix()
    'results/hydro_models/fpha_hyperplanes.parquet'
    """

    study: Study
    planes: PlaneSets
    quality: pa.Table
    productivity: pa.Table
    parameters: pa.Table
    warnings: tuple[Fault, ...]
    files: tuple[Path, ...]
    tasks_fitted: int
    tasks_reused: int
    spot_check: SpotCheck


def fit(
    study: Study | PathName,
    *,
    output: PathName | None = None,
    around: PathName | Iterable[PathName] | None = None,
    config: PathName | None = None,
    method: str | None = None,
    max_planes: int | None = None,
    tolerance_pct: float | None = None,
    grid: tuple[int, int] | None = None,
    threads: int | None = None,
    resume: bool = False,
    checkpoint_every_s: float | None = None,
    allow_unknown: bool = False,
    team: Team | None = None,
    progress: Listener | None = None,
) -> FitResult:
    """Fit planes to the production function of every plant, in every stage in which it generates by planes.

    A keyword beats the profile in `config`, and the profile beats the study's own settings. Planes that a case gives
    as precomputed are kept as they are. Numbers may be NumPy's, and a pair may be a list or an array.

    Parameters
    ----------
    study : Study, str or path-like
        A study from `load`, the folder of a Cobre or Novomodelo case, or the TOML file of a river model.
    output : str or path-like, optional
        The folder for the result tables, the checkpoint and `run.json`. By default nothing is written.
    around : str or path-like, or an iterable of them, optional
        Fit "optimal" planes around the operating points in these.
        Each is the output folder of a solver's simulation or of a dispatch, or a table of measured operation.
        By default there are none.
    config : str or path-like, optional
        A TOML profile. It may set `method`, `max_planes`, `tolerance_pct`, `grid`, `threads`, `checkpoint_every_s`,
        and the `reduction` that merges the planes of "hull". By default there is none.
    method : {"hull", "optimal", "surface", "piecewise", "line", "tangent", "coefficient"}, optional
        How to make planes. "hull" is the convex hull that Cobre computes. "optimal" gives the least squared error for
        a budget of planes. The others are RiverWare's approximations. The default is the study's own, which for a case
        is "hull".
    max_planes : int, optional
        The most planes in a set, for "hull" and "optimal". The default is the study's own limit. Where it has none,
        "optimal" takes 4, or 16 with a tolerance, and "hull" keeps all its planes. "optimal" never makes more than 64.
    tolerance_pct : float, optional
        Use the fewest planes whose rms error is within this, in percent of the plant's capacity. It implies the method
        "optimal". By default there is no tolerance, and `max_planes` alone decides.
    grid : pair of int, optional
        The counts of fitting points in storage and in turbined flow, each from 2 to 1,000. The default is 13 by 17 for
        "optimal". For "hull" it is the study's own, or else 5 by 5.
    threads : int, optional
        The count of threads on each rank. The default is the rank's share of the cores. It never changes the result.
    resume : bool, default False
        Whether to take finished fits from the checkpoint in `output`, and compute only the rest. Without `output` there
        is no checkpoint, so it has no effect.
    checkpoint_every_s : float, optional
        The time between checkpoints, in seconds. The default is 60. With 0, no checkpoint is written.
    allow_unknown : bool, default False
        Whether a key or a column that hpcfit does not know is only a warning, and not an error.
    team : Team, optional
        The ranks that share the work, from `on_ranks`. The default is this process alone.
    progress : callable, optional
        Called as ``progress(phase, done, total)`` while work goes on, with the phase's name and two counts. By default
        progress is not reported.

    Returns
    -------
    FitResult
        The `planes`, their `quality`, the energy scalars, the `warnings`, and the `files` that were written.

    Raises
    ------
    InputError
        If the study, the profile or a keyword is faulty. The error lists every fault, and no result is written.
    RunError
        If the files cannot be written, another run is writing to `output`, or the job is told to stop.

    Examples
    --------
    After `hpcfit init example`:

    >>> import hpcfit
    >>> result = hpcfit.fit("example", method="optimal", max_planes=3)
    >>> len(result.planes)  # 7 plants with planes, in 12 stages
    84
    >>> planes = result.planes[0, 0]  # plant 0 in stage 0
    >>> len(planes.upper)
    3
    >>> power_mw = planes.envelope_mw(storage_hm3=2500, turbined_m3s=200)
    >>> round(float(power_mw))
    156
    """
    folder = as_optional_path(output, "output")
    options = {
        "method": method,
        "max_planes": max_planes,
        "tolerance_pct": tolerance_pct,
        "grid": grid,
        "around": as_path_texts(around, "around"),
        "threads": threads,
        "checkpoint_every_s": checkpoint_every_s,
    }
    run = Run(study, options, config=config, allow_unknown=allow_unknown, team=team, progress=progress)
    with contextlib.nullcontext() if folder is None else exclusive(folder, results.MODELS_FOLDER):
        store = _open_store(run, folder, resume)
        try:
            with contextlib.nullcontext() if folder is None else Publication(folder) as publication:
                result = _fit(run, store, publication)
        except (KeyboardInterrupt, StopRequestedError) as stop:
            was_saved = store.save()
            if not isinstance(stop, SignalInterrupt | StopRequestedError):
                raise  # a program's own Ctrl-C
            message = f"stopped by {stop}"
            if was_saved:
                message += f"; {store.fitted_count:,} new fits are saved, and --resume goes on from them"
            raise RunError(message) from stop
    return result


def _fit(run: Run, store: FitStore, publication: Publication | None) -> FitResult:
    """Fit, and write if there is a publication. Each file is begun as soon as it can be, while the work goes on."""
    fitted = run.fit(store)
    run.add_warnings(fitted.warnings)
    if publication:
        publication.start(results.plane_files(run.study, fitted.planes, fitted.quality))
    with run.progress.phase("energy"):
        productivity = productivity_table(run.study)
        parameters = parameter_table(run.study)
    if publication:
        publication.start(results.energy_files(productivity, parameters))
        if _checkpoint_interval_s(run) > 0:
            publication.start({CHECKPOINT: checkpoint_file(store.all_fits())})
    with run.progress.phase("measure"):
        checked = spot_check(run.study, fitted.tasks, fitted.fitted_planes, run.executor)
    if publication:
        with run.progress.phase("write"):
            _write_the_rest(run, store, publication)
    return FitResult(
        study=run.study,
        planes=fitted.planes,
        quality=fitted.quality,
        productivity=productivity,
        parameters=parameters,
        warnings=tuple(run.warnings),
        files=publication.files if publication else (),
        tasks_fitted=store.fitted_count,
        tasks_reused=store.reused_count,
        spot_check=checked,
    )


def _checkpoint_interval_s(run: Run) -> float:
    if run.settings.checkpoint_every_s is None:
        return DEFAULT_INTERVAL_S
    return run.settings.checkpoint_every_s


def _open_store(run: Run, folder: Path | None, resume: bool) -> FitStore:
    resumed = None
    if resume:
        with run.progress.phase("checkpoint"):
            resumed = fits_to_resume(folder)
    save = None if folder is None else partial(save_checkpoint, folder)
    return FitStore(save=save, interval_s=_checkpoint_interval_s(run), resumed=resumed)


def _write_the_rest(run: Run, store: FitStore, publication: Publication) -> None:
    """Write the format's own files and, last, the record of the run."""
    study_format = format_of(run.study)
    publication.start(study_format.extra_fit_files(run.study, run.settings))
    counts = {"tasks_fitted": store.fitted_count, "tasks_reused": store.reused_count}
    record = json_file(lambda: counts | run.record())
    publication.finish(results.RUN_RECORD, record, outdated=study_format.extra_fit_file_names)
