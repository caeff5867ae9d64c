"""Reads a reservoir's tailwater, by any of RiverWare's five methods."""

from collections.abc import Mapping
from typing import NamedTuple

from hpcfit.formats.river.fields import FieldReader
from hpcfit.formats.river.model_tables import read_model_table
from hpcfit.formats.river.series import read_series
from hpcfit.formats.river.spec.common import TableData
from hpcfit.formats.river.spec.reservoir import CoefficientsSpec, TailwaterSpec
from hpcfit.model.curves import Curve, CurveFamily
from hpcfit.model.faults import suggest
from hpcfit.model.plant import Tailrace
from hpcfit.river.curves import curve_family, steady_tailrace, tailrace_above_base
from hpcfit.river.objects.tailwater import Tailwater, TailwaterCoefficients


class TailwaterForms(NamedTuple):
    """One tailwater in its two forms: as it acts from step to step, and as the steady tailrace that fits use."""

    by_step: Tailwater
    steady: Tailrace


class _MethodKeys(NamedTuple):
    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()


_METHOD_KEYS = {
    "linked_or_input": _MethodKeys(optional=("base_value", "elevation")),
    "base_value_only": _MethodKeys(required=("base_value",)),
    "base_value_plus_lookup": _MethodKeys(required=("table",), optional=("base_value", "outflow_range")),
    "stage_flow": _MethodKeys(required=("table", "base_value"), optional=("fixed_base_value", "outflow_range")),
    "coefficients": _MethodKeys(required=("coefficients",), optional=("base_value",)),
}


def read_tailwater(
    fields: FieldReader, spec: TailwaterSpec, has_levels: Mapping[str, bool], outflow_bounds_m3s: tuple[float, float]
) -> TailwaterForms | None:
    """Return a reservoir's tailwater, or None with a fault.

    Parameters
    ----------
    fields, spec
        The reservoir's table `tailwater`.
    has_levels
        For each reservoir of the model, whether it has an elevation-volume table.
    outflow_bounds_m3s
        Past these, the tailwater's table may bend as it likes.
    """
    has_right_keys = _check_keys(fields, spec)
    base_reservoir = _base_reservoir(spec, has_levels)
    if base_reservoir is not None and not _check_base_reservoir(fields, base_reservoir, has_levels):
        return None
    if not has_right_keys:
        return None

    if spec.elevation is not None:
        base_level_m = read_series(fields, "elevation", spec.elevation, "length")
    else:
        base_series = spec.base_value if base_reservoir is None else None
        base_level_m = read_series(fields, "base_value", base_series, "length")

    rise = None
    coefficients = TailwaterCoefficients()
    if spec.method == "base_value_plus_lookup":
        rise = _read_rise(fields, spec.table, outflow_bounds_m3s)
        if rise is None:
            return None
        steady = tailrace_above_base(rise)
    elif spec.method == "stage_flow":
        levels = _read_stage_flow(fields, spec.table, outflow_bounds_m3s)
        if levels is None:
            return None
        steady = Tailrace(curves=levels)
    elif spec.method == "coefficients":
        assert spec.coefficients is not None
        coefficients = _read_coefficients(fields, spec.coefficients)
        steady = steady_tailrace(coefficients)
    else:
        steady = Tailrace(base_weight=1.0)
    by_step = Tailwater(
        method=spec.method,
        base_reservoir=base_reservoir,
        base_level_m=base_level_m,
        rise=rise,
        coefficients=coefficients,
    )
    return TailwaterForms(by_step=by_step, steady=steady)


def _check_keys(fields: FieldReader, spec: TailwaterSpec) -> bool:
    """Tell whether the keys are those of the method, and note each that is missing or does not belong."""
    errors_before = fields.context.error_count
    keys = _METHOD_KEYS[spec.method]
    given = set(spec.given(*TailwaterSpec.model_fields)) - {"method"}
    for key in keys.required:
        if key not in given:
            fields.error(key, "a required value is missing")
    for key in sorted(given - {*keys.required, *keys.optional}):
        fields.error(key, f'the key does not belong to "{spec.method}"')
    if spec.method == "linked_or_input" and len(given) != 1:
        fields.error("", "needs exactly one of base_value and elevation")
    if spec.coefficients is not None and spec.base_value is None:
        weighs_base_value = spec.coefficients.base_value != 0 or spec.coefficients.previous_base_value != 0
        if weighs_base_value:
            fields.error("base_value", "a required value is missing")
    return fields.context.error_count == errors_before


def _base_reservoir(spec: TailwaterSpec, has_levels: Mapping[str, bool]) -> str | None:
    """Return the name that `base_value` gives as a reservoir's. Other text with a point in it names a file."""
    if not isinstance(spec.base_value, str):
        return None
    if spec.base_value in has_levels or "." not in spec.base_value:
        return spec.base_value
    return None


def _check_base_reservoir(fields: FieldReader, name: str, has_levels: Mapping[str, bool]) -> bool:
    if name == fields.owner or name not in has_levels:
        cause = "no such other reservoir"
    elif not has_levels[name]:
        cause = "that reservoir has no elevation_volume table"
    else:
        return True
    candidates = [other for other in has_levels if has_levels[other] and other != fields.owner]
    fields.error("base_value", cause, found=name, expected=suggest(name, candidates))
    return False


def _read_rise(fields: FieldReader, data: TableData, outflow_bounds_m3s: tuple[float, float]) -> Curve | None:
    table = read_model_table(fields, "table", data, ("outflow", "rise"))
    if table is None:
        return None
    rise = table.rising_curve("outflow", "rise")
    if rise is not None:
        table.check_curvature("outflow", "rise", "convex", outflow_bounds_m3s)
    return rise


def _read_stage_flow(
    fields: FieldReader, data: TableData, outflow_bounds_m3s: tuple[float, float]
) -> CurveFamily | None:
    """Return the tailwater by outflow, for each base value.

    The rows may come in blocks of outflow, as RiverWare has them, or in blocks of base value.
    """
    columns = ("outflow", "base_value", "tailwater")
    table = read_model_table(fields, "table", data, columns, sort_by=("outflow", "base_value"))
    if table is None:
        return None
    by_base_value = {}
    for base_m, block in table.blocks("base_value"):
        level = block.rising_curve("outflow", "tailwater")
        if level is None:
            return None
        if len(block) < 2:
            block.note_fault(0, "this base value stands at one outflow only", "each base value at two outflows or more")
            return None
        by_base_value[base_m] = level
    table.check_curvature("outflow", "tailwater", "concave", outflow_bounds_m3s, for_each="base_value")
    return curve_family(by_base_value)


def _read_coefficients(fields: FieldReader, spec: CoefficientsSpec) -> TailwaterCoefficients:
    length_size = fields.unit_size("length", "coefficients")
    length_per_flow_size = fields.unit_size(("length", "flow"), "coefficients")
    return TailwaterCoefficients(
        constant=(spec.constant + spec.previous_constant) * length_size,
        outflow=spec.outflow * length_per_flow_size,
        base_value=spec.base_value,
        previous_outflow=spec.previous_outflow * length_per_flow_size,
        previous_base_value=spec.previous_base_value,
        previous_tailwater=spec.previous_tailwater,
    )
