"""Reads a series of a river model, written as one number, a list or a file, into hpcfit's units."""

import math
from typing import Any, NamedTuple

import numpy as np

from hpcfit.formats.river.fields import FieldReader, OwnUnit, is_number
from hpcfit.formats.river.series_files import read_series_file
from hpcfit.formats.river.spec.common import SeriesData, SeriesFileSpec, SeriesValuesSpec
from hpcfit.formats.river.units import Measure
from hpcfit.formats.schema import parse
from hpcfit.model.arrays import Floats
from hpcfit.model.faults import stage_list


class _WrittenSeries(NamedTuple):
    values: Floats  # NaN in a blank step
    unit: OwnUnit | None = None


def read_series(
    fields: FieldReader,
    key: str,
    data: SeriesData,
    measure: Measure | None,
    *,
    least: float = -math.inf,
    most: float = math.inf,
    allows_blanks: bool = False,
) -> Floats:
    """Return one value for each step. They are 0 if the key is absent, or the series cannot be read.

    Parameters
    ----------
    fields, key, data
        The table that holds the series, its key there, and what stands under that key.
    measure
        What the values measure. With None they stay in the model's units, whatever they measure.
    least, most
        The range of the values, in hpcfit's units.
    allows_blanks
        Whether a step may have no value. It is then NaN.
    """
    zeros = np.zeros(fields.timeline.count)
    if data is None:
        return zeros
    size: Floats | float = 1.0
    if measure is not None:
        size = fields.unit_sizes(measure, key)

    if isinstance(data, dict) and "values" in data:
        written = _with_own_unit(fields, key, data)
    elif isinstance(data, str | dict):
        written = _from_file(fields, key, data, allows_blanks=allows_blanks)
    else:
        written = _from_model(fields, key, data)
    if written is None:
        return zeros
    values = written.values
    if written.unit is not None:
        size = fields.own_sizes(written.unit, measure, key)

    blank_steps = np.flatnonzero(np.isnan(values)) + 1
    if blank_steps.size and not allows_blanks:
        fields.error(key, f"no value for {stage_list(blank_steps.tolist(), 'step')}")
        return zeros
    converted = values * size
    is_outside = (converted < least) | (converted > most)
    if is_outside.any():
        first = int(is_outside.argmax())
        expected = f"at least {least:g}" if most == math.inf else f"{least:g} to {most:g}"
        fields.error(key, f"out of range in step {first + 1}", found=float(values[first]), expected=expected)
    return converted


def _from_file(
    fields: FieldReader, key: str, data: str | dict[str, Any], *, allows_blanks: bool
) -> _WrittenSeries | None:
    if isinstance(data, str):
        data = {"file": data}
    source = parse(fields.context, fields.file, SeriesFileSpec, data, (fields.place_of(key),))
    if source is None:
        return None
    last_key = key.rpartition(".")[2]
    series = read_series_file(fields.context, source, fields.timeline, fields.owner, last_key)
    if series is None:
        return None
    if allows_blanks and np.isnan(series.values).all():
        fields.warn(key, f"{source.file} has no value in any step of the run")
    unit = fields.agreed_unit(key, source.file, in_file=series.unit, in_model=source.unit)
    return _WrittenSeries(series.values, unit)


def _with_own_unit(fields: FieldReader, key: str, data: dict[str, Any]) -> _WrittenSeries | None:
    spec = parse(fields.context, fields.file, SeriesValuesSpec, data, (fields.place_of(key),))
    written = None if spec is None else _from_model(fields, key, spec.values)
    if spec is None or written is None:
        return None
    return written._replace(unit=fields.agreed_unit(key, fields.file, in_file=None, in_model=spec.unit))


def _from_model(fields: FieldReader, key: str, data: SeriesData) -> _WrittenSeries | None:
    """Read a number or a list. The steps that a short list does not reach are blank."""
    count = fields.timeline.count
    if is_number(data):
        return _WrittenSeries(np.full(count, float(data)))
    expected = "a number, a list with one number for each step, or a file"
    if isinstance(data, list) and len(data) > count:
        fields.error(key, f"{len(data)} values for {count} steps", expected=expected)
        return None
    if not isinstance(data, list) or not all(is_number(value) or _is_blank(value) for value in data):
        fields.error(key, "not a series", expected=expected)
        return None
    values = np.full(count, np.nan)
    values[: len(data)] = data
    return _WrittenSeries(values)


def listed_count(data: SeriesData) -> int | None:
    """Return the length of a series that the model writes as a list."""
    if isinstance(data, dict):
        data = data.get("values")
    return len(data) if isinstance(data, list) else None


def _is_blank(value: Any) -> bool:
    return isinstance(value, float) and math.isnan(value)
