"""Reads the canals of a river model, and gives each to the two reservoirs that it joins."""

from dataclasses import replace

import numpy as np

from hpcfit.formats.river.fields import FieldReader
from hpcfit.formats.river.model_tables import read_model_table
from hpcfit.formats.river.nodes import PointRange, read_bounds, read_points_by_slot
from hpcfit.formats.river.objects import ObjectEntries, RiverParts
from hpcfit.formats.river.pool import has_level_table
from hpcfit.formats.river.spec.channels import CanalSpec
from hpcfit.model.faults import suggest
from hpcfit.river.objects.canal import Canal, CanalTable
from hpcfit.river.objects.reservoir import Reservoir
from hpcfit.river.points import Points


def read_canals(entries: ObjectEntries[CanalSpec], parts: RiverParts) -> None:
    """Add the model's canals to the reservoirs in `parts`."""
    for fields, spec in entries:
        reservoirs = _joined_reservoirs(fields, spec, parts)
        table = _read_table(fields, spec)
        bounds = read_bounds(fields, spec.bounds)
        if table is None:
            continue
        given_points = _read_given_points(fields, spec, table)
        if reservoirs is None:
            continue
        first, second = reservoirs
        points = given_points.over(_default_points(table, _initial_level_m(first), _initial_level_m(second)))
        canal = Canal(
            name=fields.owner, first=first.name, second=second.name, table=table, points=points, bounds=bounds
        )
        for reservoir in reservoirs:
            parts.nodes[reservoir.name] = replace(reservoir, canals=(*reservoir.canals, canal))


def _joined_reservoirs(fields: FieldReader, spec: CanalSpec, parts: RiverParts) -> list[Reservoir] | None:
    """Return the two reservoirs, or None if the link or either of them is faulty."""
    if spec.between[0] == spec.between[1]:
        fields.error("between", "a canal joins two different reservoirs", found=spec.between)
        return None
    reservoirs = []
    for name in spec.between:
        node = parts.nodes.get(name)
        if name not in parts.written_reservoirs:
            fields.error("between", "no such reservoir", found=name, expected=suggest(name, parts.written_reservoirs))
        elif not has_level_table(parts.written_reservoirs[name]):
            fields.error("between", "that reservoir has no elevation_volume table", found=name)
        elif isinstance(node, Reservoir):
            reservoirs.append(node)
    return reservoirs if len(reservoirs) == 2 else None


def _read_table(fields: FieldReader, spec: CanalSpec) -> CanalTable | None:
    columns = ("lower_elevation", "head", "flow")
    table = read_model_table(fields, "head_flow", spec.head_flow, columns, sort_by=columns)
    if table is None or not table.check_rising("lower_elevation", strictly=False):
        return None
    blocks = {}
    for level_m, block in table.blocks("lower_elevation"):
        flow = block.rising_curve("head", "flow")
        if flow is None:
            return None
        if flow.x[0] != 0 or flow.y[0] != 0:
            block.note_fault(0, "this lower elevation does not start from rest", "a first row with head 0 and flow 0")
            return None
        if len(block) < 2:
            block.note_fault(0, "this lower elevation has one head only", "a row with a head above 0 too")
            return None
        blocks[level_m] = flow
    if not table["flow"].any():
        fields.error("head_flow", "the canal carries no flow at any head")
        return None
    return CanalTable.from_blocks(blocks)


def _read_given_points(fields: FieldReader, spec: CanalSpec, table: CanalTable) -> Points:
    most_m = float(table.heads_m[-1])
    points = read_points_by_slot(fields, spec.points, {"flow": PointRange("length", -most_m, most_m)})
    flow_points = points.get("flow", Points())
    if flow_points.tangent is not None or flow_points.piecewise is not None:
        fields.error("points.flow", "a canal's flow is one line through two heads", expected="only line = [a, b]")
    if spec.fixed_lower_elevation is None:
        return flow_points

    level_m = spec.fixed_lower_elevation * fields.unit_size("length", "fixed_lower_elevation")
    lowest_m, highest_m = table.lower_levels_m[0], table.lower_levels_m[-1]
    rounding_m = 1e-9 * (highest_m - lowest_m)
    if lowest_m < highest_m and not lowest_m - rounding_m <= level_m <= highest_m + rounding_m:
        expected = fields.shown_range(lowest_m, highest_m, "length")
        cause = "it lies outside head_flow"
        fields.error("fixed_lower_elevation", cause, found=spec.fixed_lower_elevation, expected=expected)
    return flow_points._replace(at=level_m)


def _default_points(table: CanalTable, first_level_m: float, second_level_m: float) -> Points:
    """Draw the line at the lower initial level, from rest to the initial head, or to the next row if that is 0."""
    head_m = abs(first_level_m - second_level_m)
    if np.isclose(head_m, 0.0):
        head_m = float(table.heads_m[1])
    return Points(line=(0.0, head_m), at=min(first_level_m, second_level_m))


def _initial_level_m(reservoir: Reservoir) -> float:
    assert reservoir.plant.forebay is not None
    return float(reservoir.plant.forebay.at(reservoir.initial_storage_hm3))
