"""The dispatch of a case, with scenarios or without, as pieces."""

import math
from pathlib import Path

import pyarrow as pa

from hpcfit.formats.context import ReadContext
from hpcfit.formats.documents import read_document
from hpcfit.formats.operation.pieces import OF_ANOTHER_CASE, RunPiece
from hpcfit.formats.results import SUMMARY
from hpcfit.model.study import Study

HYDRO_TABLE = "hydros.parquet"


def dispatch_pieces(context: ReadContext, folder: Path, study: Study) -> list[RunPiece]:
    """Return a piece for each scenario in the folder `dispatch`, and note what is wrong with it."""
    import pyarrow.parquet as pq

    path = folder / HYDRO_TABLE
    summary = read_document(context, str(folder / SUMMARY))
    if summary is None:
        return []
    try:
        with pq.ParquetFile(path) as file:
            first = file.read_row_group(0, ["hydro_id", "name", "stage_id"])
            groups: dict[int, list[int]] = {}  # no row group holds two scenarios
            for group in range(file.num_row_groups if "scenarios" in summary else 0):
                statistics = file.metadata.row_group(group).column(0).statistics
                groups.setdefault(statistics.min, []).append(group)
        weights = {entry["scenario_id"]: float(entry["probability"]) for entry in summary.get("scenarios", ())}
        names = dict(zip(first["hydro_id"].to_pylist(), first["name"].to_pylist(), strict=True))
        stage_count = len(first["stage_id"].unique())
    except (pa.ArrowException, OSError, KeyError, IndexError, TypeError, ValueError, AttributeError):
        context.error(str(path), "", "the dispatch is cut short or damaged")
        return []

    if not any(names.get(plant.id) == plant.name for plant in study.plants):
        context.error(str(path), "name", "the dispatch has other plants", expected=OF_ANOTHER_CASE)
    if "scenarios" not in summary:
        return [RunPiece(path, 1.0, stage_count)]
    if groups.keys() != weights.keys():
        context.error(str(path), "scenario_id", f"the scenarios are not those of {SUMMARY}")
        return []
    total = math.fsum(weights.values())
    return [RunPiece(path, weights[each] / total, stage_count, tuple(own)) for each, own in groups.items()]
