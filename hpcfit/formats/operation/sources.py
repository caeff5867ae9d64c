"""Tells what each source of operating points is, and opens it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hpcfit.formats.context import ReadContext
from hpcfit.formats.operation.dispatch import HYDRO_TABLE, dispatch_pieces
from hpcfit.formats.operation.layout import StudyLayout
from hpcfit.formats.operation.measured import measured_points
from hpcfit.formats.operation.pieces import RunPiece
from hpcfit.formats.operation.series import series_points
from hpcfit.formats.operation.simulation import simulation_pieces
from hpcfit.formats.results import (
    DISPATCH_FOLDER,
    SCENARIO_CHECKPOINT,
    SIMULATED_SERIES,
    SIMULATION_FOLDER,
    settle_results,
)
from hpcfit.model.faults import Fault
from hpcfit.model.operating_points import OperatingPoints
from hpcfit.model.study import Study

_EXPECTED = "the output folder of Cobre or Novomodelo with a simulation, that of a dispatch, or a table"


@dataclass(kw_only=True)
class OpenSources:
    """The points that have been read, and the pieces that are still to be read."""

    layout: StudyLayout
    points: list[OperatingPoints] = field(default_factory=list)
    pieces: list[RunPiece] = field(default_factory=list)
    warnings: tuple[Fault, ...] = ()


def open_sources(paths: Sequence[Path], study: Study, allow_unknown: bool) -> OpenSources:
    """Open each source once, however often it is named. Raise `InputError` with the faults of all."""
    context = ReadContext(Path(), allows_unknown=allow_unknown)
    context.plant_labels = {plant.id: plant.label for plant in study.plants}
    sources = OpenSources(layout=StudyLayout(study))
    located = [found for path in paths if (found := _locate(context, path))]
    for path in {path.resolve(): path for path in located}.values():
        points = None
        if not path.is_dir():
            points = measured_points(context, path, study, sources.layout)
        elif (path / "hydros").is_dir():
            sources.pieces += simulation_pieces(context, path, study)
        elif (path / HYDRO_TABLE).exists():
            sources.pieces += dispatch_pieces(context, path, study)
        else:
            points = series_points(context, path / SIMULATED_SERIES, study, sources.layout)
        if points is not None:
            sources.points.append(points)
    context.raise_errors()
    sources.warnings = context.faults
    return sources


def _locate(context: ReadContext, path: Path) -> Path | None:
    """Return a table as it is, and for a folder the one that holds the results: itself, or one within it."""
    settle_results(path)
    if not path.is_dir():
        if path.exists():
            return path
        context.error(str(path), "", "there is no such file or folder", expected=_EXPECTED)
        return None
    found = [folder for folder in (path, path / SIMULATION_FOLDER, path / DISPATCH_FOLDER) if _holds_results(folder)]
    if len(found) == 1:
        return found[0]
    if found:
        expected = " or ".join(str(folder) for folder in found)
        context.error(str(path), "", "the folder holds both a simulation and a dispatch", expected=expected)
    elif any((folder / SCENARIO_CHECKPOINT).is_dir() for folder in (path, path / DISPATCH_FOLDER)):
        context.error(str(path), "", "the dispatch is cut short", expected="one that --resume has finished")
    elif (path / "training").is_dir():
        context.error(
            str(path), "", "the run holds no simulation", expected="one with simulation.enabled in config.json"
        )
    else:
        context.error(str(path), "", "the folder holds no simulation and no dispatch", expected=_EXPECTED)
    return None


def _holds_results(folder: Path) -> bool:
    return (folder / "hydros").is_dir() or (folder / HYDRO_TABLE).exists() or (folder / SIMULATED_SERIES).exists()
