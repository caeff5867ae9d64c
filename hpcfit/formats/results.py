"""The files that a fit leaves in its output folder."""

import pyarrow as pa

from hpcfit.formats.cobre import plane_file
from hpcfit.formats.output import Writer, parquet, parquet_batches
from hpcfit.model.planes import PlaneSets

PLANES = "hydro_models/fpha_hyperplanes.parquet"
QUALITY = "hydro_models/fit_quality.parquet"
PRODUCTIVITY = "productivity.parquet"
PARAMETERS = "scalar_parameters.parquet"
RUN_RECORD = "run.json"


def fit_files(planes: PlaneSets, quality: pa.Table, productivity: pa.Table, parameters: pa.Table) -> dict[str, Writer]:
    return {
        PLANES: parquet_batches(plane_file.SCHEMA, plane_file.plane_batches(planes)),
        QUALITY: parquet(quality),
        PRODUCTIVITY: parquet(productivity),
        PARAMETERS: parquet(parameters),
    }
