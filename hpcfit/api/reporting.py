"""The report on a study's planes, and on its last dispatch."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

import hpcfit
from hpcfit.api.arguments import PathName, as_path, as_path_texts
from hpcfit.api.plane_sources import PlaneSource, given_planes, refuse_idle_settings
from hpcfit.api.runs import Run
from hpcfit.fitting.evaluation import evaluate
from hpcfit.fitting.fit import fit_study
from hpcfit.fitting.point_errors import Misstatement
from hpcfit.fitting.progress import Listener
from hpcfit.formats import results
from hpcfit.formats.output import publish
from hpcfit.formats.study_format import format_of
from hpcfit.model.faults import Fault, InputError
from hpcfit.model.planes import PlaneSets
from hpcfit.model.study import Study
from hpcfit.parallel.team import Team
from hpcfit.reporting.charts import DispatchView
from hpcfit.reporting.dispatch_views import dispatch_view
from hpcfit.reporting.point_view import JudgedAtPoints, PointView, judged_at_points
from hpcfit.reporting.render import render_report
from hpcfit.reporting.scenario_view import SCENARIO_COLUMNS
from hpcfit.reporting.verdict import Candidate


@dataclass(frozen=True, kw_only=True)
class ReportResult:
    """What `report` returns.

    Attributes
    ----------
    verdicts : tuple of str
        One line on the planes and, if `against` was given, a second on those. A line names its planes, says whether
        they can be relied on, and gives their mean count and mean rms error.
    at_points : pyarrow.Table
        With `around`, a row for the sources' own generation, if they state it, and then one for each set of planes. The
        columns are `planes`, which names the row, `error_pct` and `bias_pct` of generation, and `error_mw` and
        `bias_mw` on average. Without `around` it has no rows.
    warnings : tuple of Fault
        What is suspect in the planes and in the input, and whether a stored result is out of date.
    files : tuple of Path
        The page that was written.

    Examples
    --------
    >>> import hpcfit
    >>> result = hpcfit.report("example", output="results", method="optimal")
    >>> print(result.verdicts[0])
    Fitted now, by optimal: These planes can be trusted (4.0 planes a set, rms error 0.90 % of capacity)
    """

    verdicts: tuple[str, ...]
    at_points: pa.Table = field(default_factory=lambda: _point_table([]))
    warnings: tuple[Fault, ...]
    files: tuple[Path, ...]


def report(
    study: Study | PathName,
    *,
    output: PathName,
    planes: PlaneSets | PathName | None = None,
    against: PlaneSets | PathName | None = None,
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
) -> ReportResult:
    """Write one HTML page, which opens offline, that shows how good a study's planes are.

    Parameters
    ----------
    study : Study, str or path-like
        A study from `load`, the folder of a Cobre or Novomodelo case, or the TOML file of a river model.
    output : str or path-like
        The folder for `report.html`. If it holds a dispatch, the page shows that too.
    planes : PlaneSets, str or path-like, optional
        The planes to judge, or their file. The default is the last fit in `output`. If there is none, or if a setting
        of the fit is given, planes are fitted now, and only the page is written.
    against : PlaneSets, str or path-like, optional
        Other planes to set beside them, or their file. By default there are none.
    around : str or path-like, or an iterable of them, optional
        Judge the planes, and the sources' own generation, at the operating points in these.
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
    ReportResult
        The `verdicts`, the errors `at_points`, the `warnings`, and in `files` the page.

    Raises
    ------
    InputError
        If the study, the planes, the stored dispatch or a keyword is faulty.
    RunError
        If the page cannot be written.

    Examples
    --------
    >>> import hpcfit
    >>> hull = hpcfit.fit("example").planes
    >>> result = hpcfit.report("example", output="results", method="optimal", against=hull)
    >>> len(result.verdicts)
    2
    >>> result.files[0].as_posix()
    'results/report.html'
    """
    folder = as_path(output, "output")
    options = {
        "method": method,
        "max_planes": max_planes,
        "tolerance_pct": tolerance_pct,
        "grid": grid,
        "around": as_path_texts(around, "around"),
        "threads": threads,
    }
    run = Run(study, options, config=config, allow_unknown=allow_unknown, team=team, progress=progress)
    refuse_idle_settings(run, planes, judges_at_points=True)

    labelled_planes = [_planes_to_judge(run, planes, folder)]
    if against is not None:
        labelled_planes.append((_label(against), given_planes(run, against, keyword="against")))
    candidates = []
    for label, sets in labelled_planes:
        candidates.append(Candidate(label, sets, evaluate(run.study, sets, run.settings, run.executor)))

    points = _point_view(run, candidates) if run.settings.around else None
    dispatch = _last_dispatch(run, folder / results.DISPATCH_FOLDER, candidates)
    page = render_report(run.study, candidates, points, dispatch, run.warnings, hpcfit.__version__)
    publish(folder, {results.REPORT: lambda draft: draft.write_bytes(page.encode("utf-8", errors="replace"))})
    return ReportResult(
        verdicts=tuple(candidate.summary for candidate in candidates),
        at_points=_point_table(points.judged if points else []),
        warnings=tuple(run.warnings),
        files=(folder / results.REPORT,),
    )


def _planes_to_judge(run: Run, source: PlaneSource | None, folder: Path) -> tuple[str, PlaneSets]:
    """Return the planes with their label: those that are given, or else the last fit's, or else new ones."""
    if source is not None:
        return _label(source), given_planes(run, source)

    last_fit = results.last_fit_planes(folder, run.study)
    if last_fit is not None and not run.settings.changes_planes:
        change = results.change_since_run(folder, run.study)
        if change is not None:
            run.add_warnings([change])
        return _label(last_fit), given_planes(run, last_fit)

    if run.settings.fits_around:
        fitted = run.fit()
        has_any = np.count_nonzero(fitted.quality["point_cells"]) > 0
        return "Fitted now, around these points" if has_any else "The study's planes", fitted.planes
    label = f"Fitted now, by {run.settings.method or 'the method of the study'}"
    return label, fit_study(run.study, run.settings, run.executor).planes


def _point_view(run: Run, candidates: Sequence[Candidate]) -> PointView:
    errors = run.operation.errors([candidate.planes for candidate in candidates])
    judged = judged_at_points(errors, [candidate.label for candidate in candidates])
    return PointView(study=run.study, sources=run.settings.around, judged=judged, summary=run.operation.summary)


def _point_table(judged: Sequence[JudgedAtPoints]) -> pa.Table:
    schema = pa.schema({"planes": pa.string()} | dict.fromkeys(Misstatement._fields, pa.float64()))
    return pa.Table.from_pylist([{"planes": each.label, **each.judgement.system._asdict()} for each in judged], schema)


def _whose_planes(run: Run, folder: Path, candidates: Sequence[Candidate]) -> str:
    """Say whether a dispatch ran with planes that the report judges."""
    path = folder / Path(format_of(run.study).plane_file).name
    try:
        used, _ = results.read_planes(path, run.study)
    except InputError:
        used = PlaneSets.of([])
    for candidate in candidates:
        if used and _are_among(used, candidate.planes):
            return f"This dispatch was given the planes that are judged above ({candidate.label})."
    return f"This dispatch has other planes than those above, so no verdict is about it. Its own are in {path}."


def _are_among(sets: PlaneSets, others: PlaneSets) -> bool:
    positions = np.array([others.positions.get(key, -1) for key in sets])
    if (positions < 0).any() or not np.array_equal(sets.counts, others.counts[positions]):
        return False
    return np.allclose(sets.gathered(np.arange(len(sets))), others.gathered(positions), rtol=1e-9, atol=1e-12)


def _last_dispatch(run: Run, folder: Path, candidates: Sequence[Candidate]) -> DispatchView | None:
    results.settle_results(folder.parent)
    if not (folder / results.SUMMARY).exists():
        return None
    summary, tables = results.read_dispatch(folder, SCENARIO_COLUMNS)
    if tables and tables.keys().isdisjoint(format_of(run.study).dispatch_tables):
        cause = "this dispatch is of another kind of study, so the report leaves it out"
        run.add_warnings([Fault(str(folder), cause, severity="warning")])
        return None

    try:
        view = dispatch_view(run.study, summary, tables)
    except KeyError as error:
        cause = f"the dispatch is not whole: it lacks {error}"
        raise InputError(Fault(str(folder), cause, expected="a new dispatch")) from error

    view = replace(view, notes=[_whose_planes(run, folder, candidates), *view.notes])
    change = results.change_since_run(folder, run.study)
    if change is None:
        return view
    run.add_warnings([change])
    return replace(view, notes=[f"Out of date: {change.cause}.", *view.notes])


def _label(source: PlaneSource) -> str:
    return "Planes given by a program" if isinstance(source, PlaneSets) else str(source)
