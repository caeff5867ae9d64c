"""The energy scalars and the scalar parameters as tables."""

import numpy as np
import pyarrow as pa

from hpcfit.model.study import Study

_PARAMETER_SCHEMA = pa.schema(
    {"name": pa.string(), "stage_id": pa.int32(), "block_id": pa.int32(), "value": pa.float64()}
)


def productivity_table(study: Study) -> pa.Table:
    """Tabulate the energy scalars, with a row for each plant and stage. One that has no value is null."""
    from hpcfit.physics.energy import EnergyScalars, energy_scalars

    with np.errstate(all="ignore"):
        scalars_by_plant = energy_scalars(study)
    plant_ids = np.array(list(scalars_by_plant), dtype=np.int32)
    stage_ids = np.array([stage.id for stage in study.stages], dtype=np.int32)
    columns = {"hydro_id": np.repeat(plant_ids, len(stage_ids)), "stage_id": np.tile(stage_ids, len(plant_ids))}
    for name in EnergyScalars._fields:
        by_plant = [getattr(scalars, name) for scalars in scalars_by_plant.values()]
        values = np.array(by_plant, dtype=np.float64).ravel()
        columns[name] = pa.array(values, mask=~np.isfinite(values))
    return pa.table(columns)


def parameter_table(study: Study) -> pa.Table:
    """Tabulate the scalar parameters, with a row for each stage, or for each block where they vary by block."""
    if not study.parameters:
        return _PARAMETER_SCHEMA.empty_table()
    from hpcfit.physics.parameters import resolve_parameters

    with np.errstate(all="ignore"):
        parameters = resolve_parameters(study)
    rows = []
    for parameter in parameters:
        for (stage_id, block_id), value in parameter.values.items():
            rows.append({"name": parameter.name, "stage_id": stage_id, "block_id": block_id, "value": value})
    return pa.Table.from_pylist(rows, _PARAMETER_SCHEMA)
