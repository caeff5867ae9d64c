"""Puts the value of a scalar slot in the place of a number, where an object names one of a RiverWare file."""

from typing import Any

from hpcfit.formats.river.fields import FieldReader
from hpcfit.formats.river.series_files import read_scalar_file
from hpcfit.formats.river.spec.common import SeriesFileSpec
from hpcfit.formats.schema import parse
from hpcfit.model.units import Quantity
from hpcfit.river.slots import SLOT_QUANTITIES

_NUMBER_KEYS: dict[str, Quantity] = {
    "initial_storage": "volume",
    "initial_elevation": "length",
    "initial_outflow": "flow",
    "initial_inflow": "flow",
    "flow_factor": "number",
    "number_of_units": "number",
}


def fill_in_scalars(fields: FieldReader, data: dict[str, Any]) -> bool:
    """Replace each ``{ file = … }`` among an object's numbers and bounds, in place. Tell whether all could be read."""
    errors_before = fields.context.error_count
    for key, quantity in _NUMBER_KEYS.items():
        if key in data:
            data[key] = _as_number(fields, key, data[key], quantity)
    bounds = data.get("bounds")
    if isinstance(bounds, dict):
        for slot, ends in bounds.items():
            if slot in SLOT_QUANTITIES and isinstance(ends, list):
                ends[:] = [_as_number(fields, f"bounds.{slot}", end, SLOT_QUANTITIES[slot]) for end in ends]
    return fields.context.error_count == errors_before


def _as_number(fields: FieldReader, key: str, written: Any, quantity: Quantity) -> Any:
    """Return a scalar in the model's unit, or None with a fault. Anything else comes back as it is."""
    if not isinstance(written, dict):
        return written
    source = parse(fields.context, fields.file, SeriesFileSpec, written, (fields.place_of(key),))
    if source is None:
        return None
    scalar = read_scalar_file(fields.context, source, f"{fields.owner}.{key}")
    if scalar is None:
        return None
    unit = fields.agreed_unit(key, source.file, in_file=scalar.unit, in_model=source.unit)
    if unit is None:
        return scalar.value
    return scalar.value * fields.fixed_size(unit, quantity, key) / fields.unit_size(quantity, key)
