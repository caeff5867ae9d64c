"""The simulation that Cobre 0.18 or Novomodelo 0.23 left in its output folder."""

import math
import re
from pathlib import Path

import numpy as np

from hpcfit.formats.context import ReadContext
from hpcfit.formats.documents import read_document
from hpcfit.formats.operation.pieces import OF_ANOTHER_CASE, RunPiece
from hpcfit.formats.schema import nested_value
from hpcfit.formats.tables import Column, read_table
from hpcfit.model.study import Study

_HYDRO_TYPE_CODE = 0


def simulation_pieces(context: ReadContext, folder: Path, study: Study) -> list[RunPiece]:
    """Return a piece for each scenario in the folder `simulation`, and note what is wrong with the run."""
    folders = {}
    for path in (folder / "hydros").iterdir():
        name = re.fullmatch(r"scenario_id=(\d{1,9})", path.name, re.ASCII)
        if name:
            folders[int(name[1])] = path
    if not folders:
        context.error(str(folder), "", "the simulation has no scenarios")
        return []
    _check_finished(context, folder, set(folders))
    _check_names(context, folder.parent / "training/dictionaries/entities.csv", study)
    probabilities = _probabilities(context, folder / "scenario_summary.parquet", sorted(folders))
    return [RunPiece(folders[each] / "data.parquet", share, len(study.stages)) for each, share in probabilities.items()]


def _check_finished(context: ReadContext, folder: Path, scenario_ids: set[int]) -> None:
    metadata = folder / "metadata.json"
    document = read_document(context, str(metadata)) if metadata.exists() else None
    total = nested_value(document, "scenarios", "total")
    expected_count = total if isinstance(total, int) else max(scenario_ids) + 1
    found_count = len([each for each in scenario_ids if each < expected_count])
    if found_count < expected_count:
        cause = f"the simulation is cut short: it has {found_count:,} of {expected_count:,} scenarios"
        context.error(str(folder), "", cause)
    elif not (folder / "_SUCCESS").exists():
        is_bare_copy = not (folder.parent / "training").exists() and not metadata.exists()
        cause = "there is no file _SUCCESS, so the simulation may be cut short"
        context.error(str(folder), "", cause, is_warning=is_bare_copy)
    elif len(scenario_ids) > expected_count:
        cause = f"it has {len(scenario_ids):,} scenarios, though the last run made {expected_count:,}; all are used"
        context.warn(str(folder), "", cause)


def _check_names(context: ReadContext, path: Path, study: Study) -> None:
    """Note a run whose plants have the case's ids, but for the most part other names."""
    if not path.is_file():
        return
    columns = [Column("entity_type_code", "id"), Column("entity_id", "id"), Column("name", "text", nullable=True)]
    table = read_table(ReadContext(Path()), [str(path)], columns, skips_others=True)
    table = table.take(table["entity_type_code"] == _HYDRO_TYPE_CODE)
    names = dict(zip(table["entity_id"].tolist(), table["name"].tolist(), strict=True))
    differing = [plant for plant in study.plants if names.get(plant.id, plant.name).strip() != plant.name.strip()]
    if 2 * len(differing) > len(study.plants):
        plant = differing[0]
        cause = "the run has other plants"
        context.error(str(path), "name", cause, plant=plant.label, found=names[plant.id], expected=OF_ANOTHER_CASE)


def _probabilities(context: ReadContext, path: Path, scenario_ids: list[int]) -> dict[int, float]:
    """Return each scenario's probability. Sampled scenarios have none of their own, and are equally likely."""
    equal = dict.fromkeys(scenario_ids, 1 / len(scenario_ids))
    if not path.is_file():
        return equal
    columns = [Column("scenario_id", "id"), Column("probability", optional=True)]
    table = read_table(context, [str(path)], columns, skips_others=True).unique_by("scenario_id")
    if np.isnan(table["probability"]).all():
        return equal
    given = dict(zip(table["scenario_id"].tolist(), table["probability"].tolist(), strict=True))
    shares = [given.get(each, math.nan) for each in scenario_ids]
    total = math.fsum(shares)
    if not total > 0 or min(shares) < 0:
        context.error(str(path), "probability", "not every scenario has a probability of 0 or more")
        return equal
    return {each: share / total for each, share in zip(scenario_ids, shares, strict=True)}
