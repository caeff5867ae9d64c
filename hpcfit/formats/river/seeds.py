"""Reads a plant's seed: its release, head and power in the table `series` that an earlier run wrote."""

import numpy as np

from hpcfit.formats.river.fields import FieldReader, OwnUnit
from hpcfit.formats.tables import Column, Table, read_table
from hpcfit.model.arrays import Floats
from hpcfit.model.faults import stage_list, suggest
from hpcfit.river.seeds import Seed
from hpcfit.river.slots import SLOT_QUANTITIES

SEED_KEY = "power.seed"
_COLUMNS = (
    Column("object", "text"),
    Column("slot", "text"),
    Column("step", "id", nullable=True),
    Column("simulated", nullable=True, takes_nan=True),
    Column("unit", "text", nullable=True),
)
_EXPECTED_FILE = "the table `series` of an earlier dispatch or simulation, such as output/dispatch/series.parquet"


def read_seed(fields: FieldReader, file: str) -> Seed | None:
    """Return what the reservoir of `fields` did in the replay of an earlier run, or None with a fault."""
    if not fields.context.exists(file) or fields.context.locate(file).is_dir():
        fields.error(SEED_KEY, "there is no such file", found=file, expected=_EXPECTED_FILE)
        return None
    table = read_table(fields.context, [file], _COLUMNS, skips_others=True)
    if not table.is_complete:
        return None
    rows = table.take(table["object"] == fields.owner)
    if not len(rows):
        expected = suggest(fields.owner, set(table["object"]))
        fields.error(SEED_KEY, f"{file} has no object {fields.owner}", expected=expected)
        return None

    series = {}
    for slot in ("turbine_release", "operating_head", "power"):
        values = _read_slot(fields, rows.take(rows["slot"] == slot), slot)
        if values is None:
            return None
        series[slot] = values
    return Seed(release_m3s=series["turbine_release"], head_m=series["operating_head"], power_mw=series["power"])


def _read_slot(fields: FieldReader, rows: Table, slot: str) -> Floats | None:
    """Return a slot's value in each step, in hpcfit's units."""
    name = f"{fields.owner}.{slot}"
    if not len(rows):
        fields.error(SEED_KEY, f"{rows.file} has no slot {name}", expected=_EXPECTED_FILE)
        return None
    errors_before = fields.context.error_count
    rows = rows.unique_by("step")
    count = fields.timeline.count
    steps = np.arange(1, count + 1)
    expected = "a run with the same steps as this one"
    missing_steps = np.setdiff1d(steps, rows["step"][~np.isnan(rows["simulated"])])
    if missing_steps.size:
        cause = f"{rows.file} has no value of {name} for {stage_list(missing_steps.tolist(), 'step')}"
        fields.error(SEED_KEY, cause, expected=expected)
    elif len(rows) > count:
        fields.error(SEED_KEY, f"{rows.file} has {len(rows)} steps, and the model has {count}", expected=expected)
    rows.refuse(rows["unit"] != rows["unit"][0], "unit", f"the unit of {name} changes", rows["unit"][0])
    if fields.context.error_count > errors_before:
        return None

    unit = OwnUnit(rows["unit"][0], rows.file, f"row {rows.row_numbers[0]}, unit")
    values: Floats = rows["simulated"] * fields.own_sizes(unit, SLOT_QUANTITIES[slot], SEED_KEY)
    if slot != "operating_head":
        rounding = 1e-9 * (np.abs(values).max() + 1.0)
        rows.refuse(values < -rounding, "simulated", f"{name} is negative", "at least 0")
    return None if fields.context.error_count > errors_before else values
