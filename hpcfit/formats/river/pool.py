"""Reads what describes a reservoir's pool: its levels, its initial storage, and its tables by level or by storage."""

import math
from typing import Any

import numpy as np

from hpcfit.formats.river.fields import FieldReader
from hpcfit.formats.river.model_tables import read_model_table
from hpcfit.formats.river.series import read_series
from hpcfit.formats.river.spec.common import TableData
from hpcfit.formats.river.spec.reservoir import ReservoirSpec
from hpcfit.formats.river.surveys import is_in_order, without_repeats, without_rounded_levels
from hpcfit.model.arrays import Floats
from hpcfit.model.curves import Curve
from hpcfit.river.builder import Bounds
from hpcfit.river.curves import UNBOUNDED, by_storage, cumulative_storage_value, storage_at_level


def has_level_table(written: Any) -> bool:
    """Tell whether a reservoir, as the file has it, has levels.

    One that is not even a table counts as having them, so that a link to it is not a second fault.
    """
    return not isinstance(written, dict) or "elevation_volume" in written or "slope" in written


def read_forebay(fields: FieldReader, data: TableData, bounds: Bounds) -> Curve | None:
    """Read the table `elevation_volume`, as m by hm³. It must cover the bounds on storage."""
    columns = ("elevation", "volume")
    table = read_model_table(fields, "elevation_volume", data, columns, sort_by=("volume", "elevation"))
    if table is None or not is_in_order(table, "volume", "elevation"):
        return None
    table = without_rounded_levels(without_repeats(table, "volume", "elevation"))
    forebay = Curve(table["volume"], table["elevation"])
    table.check_curvature("volume", "elevation", "concave", bounds.get("storage", UNBOUNDED))
    first_hm3, last_hm3 = forebay.x[0], forebay.x[-1]
    if not all(_is_within(bound_hm3, first_hm3, last_hm3) for bound_hm3 in storage_range_hm3(forebay, bounds)):
        expected = f"within {fields.shown_range(first_hm3, last_hm3, 'volume')}"
        fields.error("bounds.storage", "the bounds reach past elevation_volume", expected=expected)
    return forebay


def storage_range_hm3(forebay: Curve | None, bounds: Bounds) -> tuple[float, float]:
    """Return the bounds on storage, or else the ends of the table of levels, or else no limit above 0."""
    if "storage" in bounds:
        return bounds["storage"]
    if forebay is not None:
        return float(forebay.x[0]), float(forebay.x[-1])
    return 0.0, math.inf


def read_initial_storage(fields: FieldReader, spec: ReservoirSpec, forebay: Curve | None, bounds: Bounds) -> float:
    """Return the storage before the first step in hm³, which the model gives as a volume or as a level."""
    if len(spec.given("initial_storage", "initial_elevation")) != 1:
        fields.error("initial_storage", "needs exactly one of initial_storage and initial_elevation")
    table_key = "elevation_volume" if spec.slope is None else "slope.table"
    volume_size = fields.unit_size("volume", "initial_storage")
    if spec.initial_elevation is not None and forebay is not None:
        key, written = "initial_elevation", spec.initial_elevation
        if forebay.y[-1] == forebay.y[0]:
            cause = "elevation_volume has one level at every volume, so a level tells no storage"
            fields.error(key, cause, found=written, expected="initial_storage in its place")
            return 0.0
        level_m = written * fields.unit_size("length", key)
        if not _is_within(level_m, forebay.y[0], forebay.y[-1]):
            expected = fields.shown_range(forebay.y[0], forebay.y[-1], "length")
            fields.error(key, f"it lies outside {table_key}", found=written, expected=expected)
            return 0.0
        storage_hm3 = float(storage_at_level(forebay, np.clip(level_m, forebay.y[0], forebay.y[-1])))
    elif spec.initial_storage is not None:
        key, written = "initial_storage", spec.initial_storage
        storage_hm3 = written * volume_size
    else:
        return 0.0

    if forebay is not None and not _is_within(storage_hm3, forebay.x[0], forebay.x[-1]):
        fields.error(key, f"it lies outside {table_key}", found=written)
    elif not _is_within(storage_hm3, *bounds.get("storage", UNBOUNDED)):
        fields.warn(key, "it lies outside the bounds on storage")
    return storage_hm3


def read_by_elevation(
    fields: FieldReader, key: str, data: TableData, column: str, forebay: Curve | None, *, is_free_crest: bool = False
) -> Curve | None:
    """Read a table of elevation and one more column, as a function of storage in hm³.

    The table of a free crest, over which water spills unregulated, must be convex and start with no flow.
    """
    table = read_model_table(fields, key, data, ("elevation", column), sort_by=("elevation", column))
    if table is None or not table.check_not_negative(column):
        return None
    if column == "area":  # it comes from a survey, whereas two flows at one level are a mistake
        if not is_in_order(table, "elevation", column):
            return None
        table = without_repeats(table, "elevation", column)
    curve = table.rising_curve("elevation", column)
    if curve is None or forebay is None:
        return None
    if is_free_crest:
        table.check_curvature("elevation", column, "convex")
        if curve.y[0] > 0 and curve.x[0] > forebay.y[0]:
            table.note_fault(0, "the table does not reach down to the crest", "a first row with no flow")
    return by_storage(curve, forebay)


def read_energy_in_storage(fields: FieldReader, data: TableData) -> Curve | None:
    """Read the table `energy_in_storage`, as MWh by m of elevation."""
    table = read_model_table(fields, "energy_in_storage", data, ("elevation", "energy"))
    if table is None:
        return None
    energy = table.rising_curve("elevation", "energy")
    if energy is not None:
        table.check_curvature("elevation", "energy", "convex")
    return energy


def read_storage_value(fields: FieldReader, spec: ReservoirSpec, max_storage_hm3: float) -> Curve | None:
    """Return the value of the stored water as money by hm³, from a table of values or one of marginal values."""
    table = read_model_table(fields, "storage_value", spec.storage_value, ("volume", "value"))
    if table is not None:
        value = table.rising_curve("volume", "value")
        if value is not None:
            table.check_curvature("volume", "value", "concave")
            return value
    return _read_marginal_values(fields, spec.marginal_storage_value, max_storage_hm3)


def _read_marginal_values(fields: FieldReader, data: TableData, max_storage_hm3: float) -> Curve | None:
    table = read_model_table(fields, "marginal_storage_value", data, ("volume", "marginal_value"))
    if table is None:
        return None
    marginal_value = table.curve("volume", "marginal_value")
    if marginal_value is None or not table.check_not_negative("volume", "marginal_value"):
        return None
    rising_rows = np.flatnonzero(np.diff(marginal_value.y) > 0) + 1
    table.note_bends(rising_rows, "the value is not concave: the marginal value rises")
    if not 0 < max_storage_hm3 < math.inf:
        table.note_fault(0, "marginal values need a finite upper bound on storage")
        return None
    return cumulative_storage_value(marginal_value, max_storage_hm3)


def read_storage_limits(fields: FieldReader, spec: ReservoirSpec, max_storage_hm3: float) -> dict[str, Floats]:
    """Return, for each kind of room that the reservoir asks for, the storage up to which that room is counted."""
    limits_hm3 = {}
    if spec.creditable_capacity:
        if not math.isfinite(max_storage_hm3):
            fields.error("creditable_capacity", "it needs a finite upper bound on storage", expected="bounds.storage")
        limits_hm3["creditable_capacity"] = np.full(fields.timeline.count, max_storage_hm3)
    if spec.live_storage_limit is not None:
        limits_hm3["live_capacity"] = read_series(
            fields, "live_storage_limit", spec.live_storage_limit, "volume", least=0
        )
    return limits_hm3


def read_evaporation(fields: FieldReader, spec: ReservoirSpec) -> Floats | None:
    """Read the volume that evaporates in each step, if that is given."""
    if spec.evaporation is None:
        return None
    if spec.evaporation_rate is not None:
        fields.error("evaporation", "evaporation_rate is given too; keep one")
    return read_series(fields, "evaporation", spec.evaporation, "volume")


def _is_within(value: float, low: float, high: float) -> bool:
    """Allow for the rounding of a change of units."""
    return bool(low - 1e-9 * abs(low) <= value <= high + 1e-9 * abs(high))
