"""The tables that describe plants: geometry, tailrace families and inflow history."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcfit.formats.cobre.hydros import HYDROS, HydroFile
from hpcfit.formats.context import ReadContext
from hpcfit.formats.tables import Column, Table, find_table, read_table
from hpcfit.model.arrays import Floats
from hpcfit.model.curves import Curve, CurveFamily, Segments

GEOMETRY = "system/hydro_geometry"
TAILRACES = "system/tailrace_curves"
HISTORY = "scenarios/inflow_history"

HYDRO_ID = Column("hydro_id", "id")
_LEVEL = "downstream_reference_level_m"
_COEFFICIENTS = [f"coefficient_{power}" for power in range(5)]

# How closely neighbouring segments of a tailrace must meet. In level, the larger allowance holds.
_JOINT_GAP_M3S = 1e-6
_JOINT_JUMP_M = 1e-3
_JOINT_JUMP_SHARE = 1e-4


class PlantGeometry(NamedTuple):
    """A reservoir's curves, by storage in hm³."""

    forebay_m: Curve
    area_km2: Curve


def read_plant_table(context: ReadContext, hydros: HydroFile, stem: str, columns: Sequence[Column]) -> Table:
    """Read a table that has `hydro_id` and these columns. Rows of unknown plants are noted and left out."""
    table = read_table(context, find_table(context, stem), [HYDRO_ID, *columns])
    if not hydros.has_all_ids:
        return table
    is_known = np.isin(table["hydro_id"], list(hydros.places))
    if is_known.all():
        return table
    unknown = table.take(~is_known).sorted_by("hydro_id")
    is_first_of_plant = ~unknown.repeats("hydro_id")
    unknown.refuse(is_first_of_plant, "hydro_id", "no such plant", f"an id from {HYDROS}")
    return table.take(is_known)


def read_geometry(context: ReadContext, hydros: HydroFile) -> tuple[dict[int, PlantGeometry], Table]:
    """Read each plant's forebay level and surface area. Returns them by plant id, and their table."""
    columns = [Column("volume_hm3"), Column("height_m"), Column("area_km2")]
    table = read_plant_table(context, hydros, GEOMETRY, columns).unique_by("hydro_id", "volume_hm3")
    for name in ("volume_hm3", "area_km2"):
        table.refuse(table[name] < 0, name, "out of range", "at least 0")
    continues_plant = table.repeats("hydro_id")
    for name in ("height_m", "area_km2"):
        falls = continues_plant & (table[name] < _row_before(table[name]))
        table.refuse(falls, name, "falls as the volume rises", "no less than at the volume before")

    geometry = {}
    for (hydro_id,), rows in table.groups("hydro_id"):
        volume_hm3 = table["volume_hm3"][rows]
        geometry[hydro_id] = PlantGeometry(
            forebay_m=Curve(volume_hm3, table["height_m"][rows]), area_km2=Curve(volume_hm3, table["area_km2"][rows])
        )
    return geometry, table


def read_tailraces(context: ReadContext, hydros: HydroFile) -> tuple[dict[int, CurveFamily], Table]:
    """Read each plant's tailrace curves. Returns them by plant id, and their table.

    A row is one polynomial segment. What the file calls a family is one curve, for one level downstream.
    """
    columns = [Column("family_id", "id"), Column(_LEVEL, nullable=True), Column("segment_id", "id")]
    columns += [Column(name) for name in ("outflow_min_m3s", "outflow_max_m3s", *_COEFFICIENTS)]
    table = read_plant_table(context, hydros, TAILRACES, columns).unique_by("hydro_id", "family_id", "segment_id")
    low_m3s, high_m3s = table["outflow_min_m3s"], table["outflow_max_m3s"]
    table.refuse(low_m3s < 0, "outflow_min_m3s", "out of range", "at least 0")
    table.refuse(high_m3s < low_m3s, "outflow_max_m3s", "the maximum is below the minimum", "at least outflow_min_m3s")
    coefficients = np.column_stack([table[name] for name in _COEFFICIENTS])
    if table.is_complete:
        _check_joints(table, coefficients)

    curve_rows_by_plant = defaultdict(list)
    for (hydro_id, _), rows in table.groups("hydro_id", "family_id"):
        curve_rows_by_plant[hydro_id].append(rows)
    tailraces = {
        hydro_id: _tailrace_curves(table, coefficients, curve_rows)
        for hydro_id, curve_rows in curve_rows_by_plant.items()
    }
    return tailraces, table


def read_history(context: ReadContext, hydros: HydroFile) -> Table:
    """Read the inflow history, in order of plant."""
    date_columns = [Column(name, "date", optional=True) for name in ("date", "start_date", "end_date")]
    table = read_plant_table(context, hydros, HISTORY, [*date_columns, Column("value_m3s")])
    # Either meaning of an ambiguous date finds the same duplicates, and the mean needs no more of it.
    date_names = [name for name in ("date", "start_date") if name in table.headings]
    return table.unique_by("hydro_id", *date_names) if date_names else table.sorted_by("hydro_id")


def long_term_means_m3s(table: Table) -> dict[int, float]:
    """Return each plant's mean over its whole history, by its id."""
    means_m3s = {}
    for (hydro_id,), rows in table.groups("hydro_id"):
        inflows_m3s = table["value_m3s"][rows].tolist()
        # fsum is exact, so the order of the rows cannot change a bit.
        means_m3s[hydro_id] = math.fsum(inflows_m3s) / len(inflows_m3s)
    return means_m3s


def _row_before(values: Floats) -> Floats:
    """Return, for each row, the values of the row before it. Those given for the first row mean nothing."""
    return np.roll(values, 1, axis=0)


def _tailrace_curves(table: Table, coefficients: Floats, curve_rows: list[slice]) -> CurveFamily:
    """Make one plant's curves, given the rows of each, in order of the level downstream."""
    curve_rows = sorted(curve_rows, key=lambda rows: table[_LEVEL][rows.start])
    first_rows = [rows.start for rows in curve_rows]
    levels_m = table[_LEVEL][first_rows]
    if len(curve_rows) > 1:
        for position, row in enumerate(first_rows):
            repeats_level = position > 0 and levels_m[position] == levels_m[position - 1]
            if repeats_level or math.isnan(levels_m[position]):
                table.refuse_row(row, _LEVEL, "each of a plant's several families needs a reference level of its own")

    curves = []
    for rows in curve_rows:
        breaks_m3s = np.append(table["outflow_min_m3s"][rows.start], table["outflow_max_m3s"][rows])
        origins_m3s = np.zeros(rows.stop - rows.start)  # the polynomials are in the outflow itself
        curves.append(Segments(breaks=breaks_m3s, origins=origins_m3s, coefficients=coefficients[rows]))
    return CurveFamily(keys=np.nan_to_num(levels_m), members=tuple(curves))


def _check_joints(table: Table, coefficients: Floats) -> None:
    """Check that each segment goes on from the one before: in outflow, in level, and in the level downstream."""
    continues_curve = table.repeats("hydro_id", "family_id")
    joint_m3s = _row_before(table["outflow_max_m3s"])
    has_gap = continues_curve & (np.abs(table["outflow_min_m3s"] - joint_m3s) > _JOINT_GAP_M3S)
    for row in np.flatnonzero(has_gap).tolist():
        cause = "the tailrace segment does not start where the one before ends"
        table.refuse_row(row, "outflow_min_m3s", cause, f"{joint_m3s[row]:.12g}")

    highest_power_first = np.fliplr(coefficients)
    ending_m = np.polyval(_row_before(highest_power_first).T, joint_m3s)
    starting_m = np.polyval(highest_power_first.T, joint_m3s)
    allowed_m = np.maximum(_JOINT_JUMP_M, _JOINT_JUMP_SHARE * np.maximum(np.abs(ending_m), np.abs(starting_m)))
    has_jump = continues_curve & ~has_gap & (np.abs(starting_m - ending_m) > allowed_m)
    for row in np.flatnonzero(has_jump).tolist():
        cause = f"the tailrace is not continuous: it jumps from {ending_m[row]:.4f} m to {starting_m[row]:.4f} m"
        table.refuse_row(row, "outflow_min_m3s", cause, f"segments that meet to {allowed_m[row]:.2g} m")

    level_m, level_before_m = table[_LEVEL], _row_before(table[_LEVEL])
    keeps_level = (level_m == level_before_m) | (np.isnan(level_m) & np.isnan(level_before_m))
    cause = "the level changes within a family"
    table.refuse(continues_curve & ~keeps_level, _LEVEL, cause, "that of its other segments")
