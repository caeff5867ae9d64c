"""Reads a reservoir's turbines, in whichever of the three descriptions it gives, and the table of its pump."""

from hpcfit.formats.river.fields import FieldReader
from hpcfit.formats.river.model_tables import ModelTable, read_model_table
from hpcfit.formats.river.spec.common import TableData
from hpcfit.formats.river.spec.reservoir import ReservoirSpec
from hpcfit.methods.linearize import Curvature
from hpcfit.model.curves import Curve
from hpcfit.river.turbines import (
    TurbineTables,
    heads_with_best_flow_above_max,
    turbines_from_coefficients,
    turbines_from_table,
    turbines_from_units,
)

# The keys that tell the descriptions apart. max_turbine_q does not: a table may have it, and coefficients need it.
_TABLE_KEYS = ("plant_power",)
_COEFFICIENT_KEYS = ("best_turbine_q", "best_power_coefficient", "max_power_coefficient")
_UNIT_KEYS = ("number_of_units", "best_generator_flow", "best_generator_power")
_ALL_COEFFICIENT_KEYS = (*_COEFFICIENT_KEYS, "max_turbine_q")
TURBINE_KEYS = (*_TABLE_KEYS, *_ALL_COEFFICIENT_KEYS, *_UNIT_KEYS)


def has_turbines(spec: ReservoirSpec) -> bool:
    """Tell whether a reservoir has any key that describes turbines."""
    return bool(spec.given(*TURBINE_KEYS))


def read_turbines(fields: FieldReader, spec: ReservoirSpec) -> TurbineTables | None:
    """Return the turbines of a reservoir that has some, or None with a fault."""
    is_by_table = bool(spec.given(*_TABLE_KEYS))
    is_by_coefficients = bool(spec.given(*_COEFFICIENT_KEYS))
    is_by_units = bool(spec.given(*_UNIT_KEYS))
    description_count = [is_by_table, is_by_coefficients, is_by_units].count(True)
    if description_count != 1 or (is_by_units and spec.max_turbine_q is not None):
        expected = "; or ".join(", ".join(keys) for keys in (_TABLE_KEYS, _ALL_COEFFICIENT_KEYS, _UNIT_KEYS))
        fields.error("", "the turbines need exactly one description", expected=expected)
        return None
    if is_by_table:
        return _read_by_table(fields, spec)
    if is_by_coefficients:
        return _read_by_coefficients(fields, spec)
    return _read_by_units(fields, spec)


def read_power_by_head(
    fields: FieldReader, key: str, data: TableData, flow_column: str, curvature: Curvature
) -> dict[float, Curve] | None:
    """Read a table of head, flow and power, as MW by m³/s for each head in m.

    Power that lacks the `curvature` in flow gets a warning. Turbines should be concave, and pumps convex.
    """
    table = read_model_table(fields, key, data, ("head", flow_column, "power"), sort_by=("head", flow_column))
    if table is None:
        return None
    power_by_head = power_curves(table, "head", flow_column)
    if power_by_head is not None:
        table.check_curvature(flow_column, "power", curvature, for_each="head", only_warns=True)
    return power_by_head


def power_curves(table: ModelTable, head_column: str, flow_column: str) -> dict[float, Curve] | None:
    """Split a table of head, flow and power into MW by m³/s for each head in m, or return None with a fault."""
    if not table.check_rising(head_column, strictly=False):
        return None
    if not table.check_not_negative(head_column, flow_column, "power"):
        return None
    power_by_head = {}
    for head_m, block in table.blocks(head_column):
        power = block.curve(flow_column, "power")
        if power is None:
            return None
        if power.x[0] != 0 or len(block) < 2:
            cause = "each head needs a row at no flow, and at least one more"
            block.note_fault(0, cause, "rows that start at a flow of 0")
            return None
        power_by_head[head_m] = power
    return power_by_head


def _read_by_table(fields: FieldReader, spec: ReservoirSpec) -> TurbineTables | None:
    power_by_head = read_power_by_head(fields, "plant_power", spec.plant_power, "turbine_release", "concave")
    capacity = _read_by_head(fields, "max_turbine_q", spec.max_turbine_q, "flow", should_be_concave=True)
    if power_by_head is None:
        return None
    return turbines_from_table(power_by_head, capacity)


def _read_by_coefficients(fields: FieldReader, spec: ReservoirSpec) -> TurbineTables | None:
    if not _check_all_given(fields, spec, _ALL_COEFFICIENT_KEYS):
        return None
    max_flow = _read_by_head(fields, "max_turbine_q", spec.max_turbine_q, "flow", should_be_concave=True)
    best_flow = _read_by_head(fields, "best_turbine_q", spec.best_turbine_q, "flow")
    max_coefficient = _read_by_head(fields, "max_power_coefficient", spec.max_power_coefficient, "coefficient")
    best_coefficient = _read_by_head(fields, "best_power_coefficient", spec.best_power_coefficient, "coefficient")
    if max_flow is None or best_flow is None or max_coefficient is None or best_coefficient is None:
        return None
    for head_m in heads_with_best_flow_above_max(max_flow, best_flow):
        cause = f"at a head of {fields.shown(head_m, 'length')}, the best flow is above that of max_turbine_q"
        fields.error("best_turbine_q", cause)
    return turbines_from_coefficients(
        max_flow=max_flow, best_flow=best_flow, max_coefficient=max_coefficient, best_coefficient=best_coefficient
    )


def _read_by_units(fields: FieldReader, spec: ReservoirSpec) -> TurbineTables | None:
    if not _check_all_given(fields, spec, _UNIT_KEYS):
        return None
    assert spec.number_of_units is not None
    flow = _read_by_head(fields, "best_generator_flow", spec.best_generator_flow, "flow", should_be_concave=True)
    power = _read_by_head(fields, "best_generator_power", spec.best_generator_power, "power")
    if flow is None or power is None:
        return None
    return turbines_from_units(spec.number_of_units, unit_flow=flow, unit_power=power)


def _check_all_given(fields: FieldReader, spec: ReservoirSpec, keys: tuple[str, ...]) -> bool:
    missing = [key for key in keys if not spec.given(key)]
    for key in missing:
        fields.error(key, "a required table is missing")
    return not missing


def _read_by_head(
    fields: FieldReader, key: str, data: TableData, column: str, *, should_be_concave: bool = False
) -> Curve | None:
    """Read a table of head and one more column."""
    table = read_model_table(fields, key, data, ("head", column))
    if table is None or not table.check_not_negative("head", column):
        return None
    curve = table.curve("head", column)
    if curve is not None and should_be_concave:
        table.check_curvature("head", column, "concave", only_warns=True)
    return curve
