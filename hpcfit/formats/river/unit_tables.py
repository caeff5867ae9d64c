"""Reads the tables that say where a generating unit may run: its power, its avoidance zones and its cavitation."""

from collections.abc import Mapping

import numpy as np

from hpcfit.formats.river.fields import FieldReader
from hpcfit.formats.river.model_tables import ModelTable, read_model_table
from hpcfit.formats.river.spec.common import TableData
from hpcfit.formats.river.turbines import power_curves
from hpcfit.model.arrays import Floats
from hpcfit.model.curves import Curve
from hpcfit.model.units import Quantity
from hpcfit.river.commitment.generating_unit import Band

_ROUNDING = 1e-6  # values that differ by a smaller share are the same, as after a change of unit
_VALUES_LISTED = 8


def read_unit_power(fields: FieldReader, data: TableData) -> dict[float, Curve] | None:
    """Return MW by m³/s for each net head in m, or None with a fault. Power may bend either way."""
    columns = ("net_head", "turbine_release", "power")
    table = read_model_table(fields, "unit_power", data, columns, sort_by=columns[:2])
    if table is None:
        return None
    power_by_head = power_curves(table, "net_head", "turbine_release")
    if power_by_head is None:
        return None
    has_power_at_rest = (table["turbine_release"] == 0) & (table["power"] != 0)
    if has_power_at_rest.any():
        table.note_fault(int(has_power_at_rest.argmax()), "there is power with no flow", "a power of 0")
        return None
    return power_by_head


def read_bands(fields: FieldReader, data: TableData, power_by_head: Mapping[float, Curve]) -> tuple[Band, ...] | None:
    """Return the ranges of flow that the avoidance zones leave, or None with a fault."""
    zones_by_head: dict[float, list[tuple[float, float]]] | None = {head_m: [] for head_m in power_by_head}
    if data is not None:
        zones_by_head = _read_zones(fields, data, power_by_head)
    if zones_by_head is None:
        return None

    # For each head: no flow, both edges of each zone, and the capacity. Each pair in turn is a band.
    edges_m3s = np.array(
        [[0.0, *np.ravel(zones_by_head[head_m]), power.x[-1]] for head_m, power in power_by_head.items()]
    )
    heads_m = np.array(list(power_by_head))
    bands = []
    for low_m3s, high_m3s in zip(edges_m3s.T[0::2], edges_m3s.T[1::2], strict=True):
        if high_m3s.any():  # a zone from 0 leaves only standing still
            bands.append(Band(low=Curve(heads_m, low_m3s.copy()), high=Curve(heads_m, high_m3s.copy())))
    return tuple(bands)


def _read_zones(
    fields: FieldReader, data: TableData, power_by_head: Mapping[float, Curve]
) -> dict[float, list[tuple[float, float]]] | None:
    """Return the low and high flow of each zone, from the lowest up, for every head of the power table."""
    table = read_model_table(fields, "avoidance_zones", data, ("net_head", "low_flow", "high_flow"))
    if table is None:
        return None
    table = table.take(np.lexsort([table["low_flow"], table["net_head"]]))
    errors_before = fields.context.error_count
    zones_by_head: dict[float, list[tuple[float, float]]] = {head_m: [] for head_m in power_by_head}
    for row in range(len(table)):
        head_m = _matching_value(table, row, "net_head", np.array(list(power_by_head)))
        if head_m is None:
            continue
        low_m3s = _matching_value(table, row, "low_flow", power_by_head[head_m].x)
        high_m3s = _matching_value(table, row, "high_flow", power_by_head[head_m].x)
        if low_m3s is None or high_m3s is None:
            continue
        zones = zones_by_head[head_m]
        if low_m3s >= high_m3s:
            table.note_fault(row, "the zone is empty", "a low flow under the high flow")
        elif any(low_m3s < earlier_high_m3s for _, earlier_high_m3s in zones):
            table.note_fault(row, "the zone overlaps another at this head", "one row for both")
        else:
            zones.append((low_m3s, high_m3s))
    if fields.context.error_count > errors_before:
        return None

    fewest_m = min(zones_by_head, key=lambda head_m: len(zones_by_head[head_m]))
    most_m = max(zones_by_head, key=lambda head_m: len(zones_by_head[head_m]))
    if len(zones_by_head[fewest_m]) < len(zones_by_head[most_m]):
        counts = [f"{len(zones_by_head[head_m])} at {fields.shown(head_m, 'length')}" for head_m in (most_m, fewest_m)]
        cause = f"the heads have unequal counts of zones: {' and '.join(counts)}"
        fields.error("avoidance_zones", cause, expected="each zone at every head of unit_power")
        return None
    return zones_by_head


def read_cavitation(
    fields: FieldReader, data: TableData, power_by_head: Mapping[float, Curve]
) -> dict[tuple[float, float], float]:
    """Return the least tailwater in m, by the head and the flow of those rows of the power table that have one."""
    columns = ("net_head", "turbine_release", "least_tailwater")
    table = read_model_table(fields, "cavitation", data, columns, sort_by=columns[:2])
    if table is None:
        return {}
    least_tailwater_m = {}
    for row in range(len(table)):
        head_m = _matching_value(table, row, "net_head", np.array(list(power_by_head)))
        if head_m is None:
            continue
        flow_m3s = _matching_value(table, row, "turbine_release", power_by_head[head_m].x)
        if flow_m3s is None:
            continue
        if flow_m3s == 0:
            table.note_fault(row, "a unit that passes no water cannot cavitate", "a flow above 0")
        elif (head_m, flow_m3s) in least_tailwater_m:
            table.note_fault(row, "another row has the same head and flow", "one least tailwater for each")
        else:
            least_tailwater_m[head_m, flow_m3s] = float(table["least_tailwater"][row])
    return least_tailwater_m


def _matching_value(table: ModelTable, row: int, column: str, of_power_table: Floats) -> float | None:
    """Return the head or the flow of the power table that this cell names, or None with a fault."""
    value = table[column][row]
    distances = np.abs(of_power_table - value)
    if distances.min() <= _ROUNDING * abs(value):
        return float(of_power_table[distances.argmin()])
    is_head = column == "net_head"
    quantity: Quantity = "length" if is_head else "flow"
    nearest = np.sort(of_power_table[np.argsort(distances)[:_VALUES_LISTED]])
    expected = "one of " + ", ".join(table.fields.shown(known, quantity) for known in nearest)
    cause = f"the {column.replace('_', ' ')} is not in a row of unit_power"
    table.note_fault(row, cause if is_head else f"{cause} at this head", expected)
    return None
