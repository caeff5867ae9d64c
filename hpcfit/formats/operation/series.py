"""The replayed schedule of a river model, from `dispatch` or `simulate`, as operating points."""

from pathlib import Path

import numpy as np

from hpcfit.formats.context import ReadContext
from hpcfit.formats.operation.layout import StudyLayout
from hpcfit.formats.tables import Column, Table, read_table
from hpcfit.model.arrays import Floats
from hpcfit.model.operating_points import OperatingPoints
from hpcfit.model.plant import Plant
from hpcfit.model.study import Study
from hpcfit.model.units import Quantity

_OF_ANOTHER_MODEL = "the output of a run of this model"
_COLUMNS = (
    Column("object", "text"),
    Column("slot", "text"),
    Column("step", "id"),
    Column("simulated", nullable=True, takes_nan=True),
    Column("unit", "text", nullable=True),
)


def series_points(context: ReadContext, path: Path, study: Study, layout: StudyLayout) -> OperatingPoints | None:
    """Return each generating plant's point in each step, or None after noting a fault."""
    errors_before = context.error_count
    table = read_table(context, [str(path)], _COLUMNS, skips_others=True).sorted_by("step")
    positions = [position for position, plant in enumerate(study.plants) if plant.can_generate]
    by_plant = []
    for plant in (study.plants[position] for position in positions):
        if context.error_count > errors_before:
            return None
        own = table.take(table["object"] == plant.name)
        turbined_m3s = _slot(own, "turbine_release", "flow", plant, study)
        spill_m3s = _slot(own, "spill", "flow", plant, study, default=0.0)
        final_hm3 = _slot(own, "storage", "volume", plant, study, default=plant.max_storage_hm3)
        initial_hm3 = np.append(final_hm3[0], final_hm3[:-1])  # the table does not have the start of the run
        by_plant.append([(initial_hm3 + final_hm3) / 2, turbined_m3s, spill_m3s])
    if context.error_count > errors_before or not by_plant:
        return None

    storage_hm3, turbined_m3s, spill_m3s = np.concatenate(by_plant, axis=1)
    plants = np.repeat(positions, len(study.stages))
    sets = layout.sets(plants, np.tile(np.arange(len(study.stages)), len(positions)))
    is_possible = layout.is_storage_in_range(plants, storage_hm3) & layout.is_flow_in_range(plants, turbined_m3s)
    if not is_possible.all():
        label = layout.plant_labels[plants[is_possible.argmin()]]
        context.error(str(path), "", "a storage or a flow is out of range", plant=label, expected=_OF_ANOTHER_MODEL)
    return OperatingPoints(sets, storage_hm3, turbined_m3s, spill_m3s, np.ones(len(sets)), generation_mw=None)


def _slot(
    table: Table, slot: str, quantity: Quantity, plant: Plant, study: Study, default: float | None = None
) -> Floats:
    """Return one slot of one plant in every step, in hpcfit's units."""
    rows = table.take(table["slot"] == slot)
    steps = np.array([stage.id for stage in study.stages])
    unit = study.units[quantity]
    if len(rows) == 0 and default is not None:
        return np.full(len(steps), default)
    if rows["step"].tolist() != steps.tolist() or np.isnan(rows["simulated"]).any():
        cause = f"there is not one value for each of the {len(steps):,} steps"
    elif rows["unit"][0] != unit.name_in_steps:
        cause = f"it is in {rows['unit'][0]}, and the model is in {unit.name_in_steps}"
    else:
        return np.asarray(rows["simulated"] * unit.sizes_in(steps))
    table.context.error(table.file, slot, cause, plant=plant.label, expected=_OF_ANOTHER_MODEL)
    return np.zeros(len(steps))
