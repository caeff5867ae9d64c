"""Fitting planes."""

from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from hpcfit.api.runs import Run
from hpcfit.api.studies import PathName
from hpcfit.fitting.fit import fit_study
from hpcfit.fitting.progress import Listener
from hpcfit.formats import results
from hpcfit.formats.energy_tables import parameter_table, productivity_table
from hpcfit.formats.output import json_file, publish
from hpcfit.model.faults import Fault
from hpcfit.model.planes import PlaneSets
from hpcfit.model.study import Study
from hpcfit.parallel.team import Team


@dataclass(frozen=True, kw_only=True)
class FitResult:
    study: Study
    planes: PlaneSets
    quality: pa.Table
    productivity: pa.Table
    parameters: pa.Table
    warnings: tuple[Fault, ...]
    files: tuple[Path, ...]


def fit(
    study: Study | PathName,
    *,
    output: PathName | None = None,
    config: PathName | None = None,
    method: str | None = None,
    max_planes: int | None = None,
    tolerance_pct: float | None = None,
    grid: tuple[int, int] | None = None,
    threads: int | None = None,
    team: Team | None = None,
    progress: Listener | None = None,
) -> FitResult:
    """Fit every plant and stage. Files are written only if `output` names a folder.

    The keywords are the options of `hpcfit fit`. `team` comes from `on_ranks`.
    `progress` is called with a phase's name, the work done and the work in all.
    """
    run = Run(
        study,
        config,
        team,
        progress,
        method=method,
        max_planes=max_planes,
        tolerance_pct=tolerance_pct,
        grid=grid,
        threads=threads,
    )
    fitted = fit_study(run.study, run.settings, run.executor)
    with run.progress.phase("energy"):
        productivity, parameters = productivity_table(run.study), parameter_table(run.study)
    files = results.fit_files(fitted.planes, fitted.quality, productivity, parameters)
    files[results.RUN_RECORD] = json_file(run.record)
    if output is not None:
        with run.progress.phase("write"):
            publish(Path(output), files)
    return FitResult(
        study=run.study,
        planes=fitted.planes,
        quality=fitted.quality,
        productivity=productivity,
        parameters=parameters,
        warnings=run.study.warnings + fitted.warnings,
        files=() if output is None else tuple(Path(output) / name for name in files),
    )
