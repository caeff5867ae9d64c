"""The files that runs leave in the output folder: their names, their writers, and the reading of them back."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from hpcfit.formats.context import ReadContext
from hpcfit.formats.documents import read_document
from hpcfit.formats.folder_lock import settle
from hpcfit.formats.output import FORMAT_VERSION, Writer, json_file, parquet
from hpcfit.formats.study_format import format_of
from hpcfit.model.faults import Fault
from hpcfit.model.planes import PlaneSets
from hpcfit.model.rules import COBRE_0_18
from hpcfit.model.study import Study

MODELS_FOLDER = "hydro_models"
CASE_PLANES = f"{MODELS_FOLDER}/fpha_hyperplanes.parquet"
RIVER_PLANES = f"{MODELS_FOLDER}/power_planes.parquet"
QUALITY = f"{MODELS_FOLDER}/fit_quality.parquet"
PRODUCTIVITY = "productivity.parquet"
PARAMETERS = "scalar_parameters.parquet"
COMPARISON = "comparison.parquet"
REPORT = "report.html"
RUN_RECORD = "run.json"

SIMULATION_FOLDER = "simulation"
SIMULATED_SERIES = "series.parquet"

DISPATCH_FOLDER = "dispatch"
SUMMARY = "summary.json"
SCENARIO_CHECKPOINT = "checkpoint"
COST_TABLES = ("hydros", "thermals", "lines", "buses", "violations", "fpha_hyperplanes")
# A dispatch has these only if its case has such entities.
OPTIONAL_COST_TABLES = ("non_controllables", "pumping_stations", "contracts", "post_study", "hydro_cells", "in_transit")
GOAL_TABLES = ("series", "frozen", "goal_rows", "power_planes")
# Both kinds are listed, so that one kind of dispatch leaves nothing of the other in a folder that they share.
DISPATCH_FILES = tuple(f"{stem}.parquet" for stem in (*COST_TABLES, *OPTIONAL_COST_TABLES, *GOAL_TABLES))


def plane_files(study: Study, planes: PlaneSets, quality: pa.Table) -> dict[str, Writer]:
    """Return a fit's tables of planes, by their names within the output folder."""
    study_format = format_of(study)
    return {study_format.plane_file: study_format.plane_writer(study, planes), QUALITY: parquet(quality)}


def energy_files(productivity: pa.Table, parameters: pa.Table) -> dict[str, Writer]:
    """Return the other tables that every fit writes."""
    return {PRODUCTIVITY: parquet(productivity), PARAMETERS: parquet(parameters)}


def dispatch_files(
    study: Study, summary: Mapping[str, Any], tables: Mapping[str, Writer], planes: PlaneSets
) -> dict[str, Writer]:
    """Return the tables, planes and summary of a dispatch, by their names within its folder."""
    study_format = format_of(study)
    files = {f"{stem}.parquet": writer for stem, writer in tables.items()}
    files[Path(study_format.plane_file).name] = study_format.plane_writer(study, planes)
    files[SUMMARY] = json_file(lambda: summary)
    return files


def settle_results(output: Path) -> None:
    """Put back the last whole fit, dispatch and simulation in an output folder, wherever a killed run left part."""
    for name in ("", DISPATCH_FOLDER, SIMULATION_FOLDER):
        settle(output / name)


def last_fit_planes(output: Path, study: Study) -> Path | None:
    """Return the plane file that a fit of this kind of study left in the folder, or None."""
    settle_results(output)
    path = output / format_of(study).plane_file
    return path if path.is_file() else None


def read_planes(path: Path, study: Study, needs_signs: bool = False) -> tuple[PlaneSets, tuple[Fault, ...]]:
    """Read a plane file from any program, for the study's plants and stages. Return its sets and any warnings."""
    settle(path.absolute().parent)  # a dispatch has its planes at the top of its folder, and a fit one further down
    settle(path.absolute().parent.parent)
    context = ReadContext(Path())
    context.plant_labels = {plant.id: plant.label for plant in study.plants}
    planes = format_of(study).read_planes(context, str(path), study, needs_signs)
    if not planes and not context.has_errors and study.sets_lacking(planes):
        context.error(str(path), "", "the file has no planes for this study's plants and stages")
    context.raise_errors()
    return planes, context.faults


def change_since_run(folder: Path, study: Study) -> Fault | None:
    """Return a warning if the study is no longer the one that the run in this folder recorded."""
    record_path = str(folder / RUN_RECORD)
    record = read_document(ReadContext(Path()), record_path)
    if not record:
        return None

    # A record with no rules is of a release that knew only Cobre's.
    if record.get("rules", COBRE_0_18.name) != study.rules.name:
        cause = f"this run did not follow the rules of {study.rules.name}, as the case now does"
        return Fault(record_path, cause, severity="warning")

    recorded_hashes = record.get("input_sha256")
    if isinstance(recorded_hashes, dict):
        for file, digest in study.input_hashes.items():
            if recorded_hashes.get(file) != digest:
                return Fault(record_path, f"{file} has changed since this run", severity="warning")
    return None


def read_dispatch(
    folder: Path, scenario_columns: Mapping[str, Sequence[str]] | None = None
) -> tuple[dict[str, Any], dict[str, pa.Table]]:
    """Read the summary and the tables that a dispatch left in its folder.

    The tables of many scenarios may be large, so `scenario_columns` can name all that is wanted of them, by table.
    """
    import pyarrow.parquet as pq

    context = ReadContext(Path())
    summary_path = str(folder / SUMMARY)
    summary = read_document(context, summary_path) or {}
    if summary and summary.get("format_version") != FORMAT_VERSION:
        context.error(summary_path, "format_version", "unknown version", found=summary.get("format_version"))

    tables = {}
    for name in DISPATCH_FILES:
        path = folder / name
        if not path.exists():
            continue
        columns = scenario_columns.get(path.stem, ()) if scenario_columns and "scenarios" in summary else None
        try:
            with pq.ParquetFile(path) as file:  # closed at once, or Windows would let no later run replace it
                tables[path.stem] = file.read(columns)
        except (pa.ArrowException, OSError):
            context.error(str(path), "", "the Parquet file is truncated or damaged")
    context.raise_errors()
    return summary, tables
