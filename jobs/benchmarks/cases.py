"""Invented cases of any size, made from the example's plants."""

import json
import random
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from hpcfit.formats.example import write_example

_TEMPLATE_ID = 0


def chain(scratch: Path, plants: int, stages: int = 12) -> Path:
    """One river of plants in a row, each with its own fitting window in each stage."""
    folder = scratch / f"chain-{plants}-{stages}"
    if folder.exists():
        return folder
    write_example(folder)
    rng = random.Random(0)
    template = json.loads((folder / "system/hydros.json").read_bytes())["hydros"][_TEMPLATE_ID]
    stage = json.loads((folder / "stages.json").read_bytes())["stages"][0]
    geometry = pq.read_table(folder / "system/hydro_geometry.parquet").filter(pc.field("hydro_id") == _TEMPLATE_ID)
    for path in [path for path in folder.rglob("*") if path.is_file()]:
        path.unlink()

    def stage_range(stage_id: int) -> dict[str, object]:
        window = {"volume_min_percentile": rng.uniform(0, 0.3), "volume_max_percentile": rng.uniform(0.7, 1)}
        config = {"source": "computed", "fitting_window": window}
        return {"start_stage_id": stage_id, "end_stage_id": stage_id, "model": "fpha", "fpha_config": config}

    hydros = [template | {"id": k, "downstream_id": k + 1 if k + 1 < plants else None} for k in range(plants)]
    models = [
        {"hydro_id": k, "selection_mode": "stage_ranges", "stage_ranges": [stage_range(t) for t in range(stages)]}
        for k in range(plants)
    ]
    documents = {
        "stages.json": {"stages": [stage | {"id": t} for t in range(stages)]},
        "system/hydros.json": {"hydros": hydros},
        "system/hydro_production_models.json": {"production_models": models},
    }
    for name, document in documents.items():
        (folder / name).write_text(json.dumps(document))
    parts = [geometry.set_column(0, "hydro_id", pa.array([k] * len(geometry), pa.int32())) for k in range(plants)]
    pq.write_table(pa.concat_tables(parts), folder / "system/hydro_geometry.parquet", compression="zstd")
    return folder
