"""Reads the keys that several kinds of object share: bounds, points of linearisation, and a diversion."""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

from hpcfit.formats.river.fields import FieldReader
from hpcfit.formats.river.series import read_series
from hpcfit.formats.river.spec.common import PointsSpec, SeriesData
from hpcfit.model.arrays import Floats
from hpcfit.model.curves import Curve
from hpcfit.model.faults import suggest
from hpcfit.model.limits import MAX_MAGNITUDE
from hpcfit.model.units import Quantity
from hpcfit.river.builder import Bounds
from hpcfit.river.points import Points
from hpcfit.river.slots import SLOT_QUANTITIES


class PointRange(NamedTuple):
    """What the points of one curve measure, and the range in which they must lie, in hpcfit's units."""

    quantity: Quantity
    low: float
    high: float

    @classmethod
    def along(cls, curve: Curve, quantity: Quantity) -> "PointRange":
        """Return the range from a curve's first point to its last."""
        return cls(quantity, low=curve.x[0], high=curve.x[-1])


def check_bound_order(fields: FieldReader, key: str, ends: list[float]) -> bool:
    """Tell whether some finite number lies between a lower and an upper bound, and note a fault if none does."""
    lower, upper = ends
    if lower <= upper and lower < MAX_MAGNITUDE and upper > -MAX_MAGNITUDE:
        return True
    fields.error(key, "the bounds are out of order, or not numbers", found=ends, expected="[lower, upper]")
    return False


def read_bounds(fields: FieldReader, given: Mapping[str, list[float]] | None) -> Bounds:
    """Return an object's valid bounds by slot, in hpcfit's units."""
    bounds = {}
    for slot, ends in (given or {}).items():
        key = f"bounds.{slot}"
        if slot not in SLOT_QUANTITIES:
            fields.error(key, "unknown slot", expected=suggest(slot, SLOT_QUANTITIES))
        elif check_bound_order(fields, key, ends):
            lower, upper = ends
            unit = fields.unit(SLOT_QUANTITIES[slot], key)
            lower *= unit.loosest_size(lower, is_upper=False)
            upper *= unit.loosest_size(upper, is_upper=True)
            bounds[slot] = lower, upper
    return bounds


def read_diversion(fields: FieldReader, data: SeriesData, bounds: Bounds) -> Floats | None:
    """Return the diversion in each step, or None if it has bounds and no series, so that the LP chooses it."""
    if data is None and "diversion" in bounds:
        return None
    return read_series(fields, "diversion", data, "flow", least=0)


def read_points_by_slot(
    fields: FieldReader, given: Mapping[str, PointsSpec] | None, ranges: Mapping[str, PointRange]
) -> dict[str, Points]:
    """Read an object's key `points`. `ranges` has an entry for each curve that the object has."""
    points = {}
    for slot, spec in (given or {}).items():
        if slot in ranges:
            points[slot] = read_points(fields, f"points.{slot}", spec, ranges[slot])
        else:
            fields.error(f"points.{slot}", "the object has no such curve", expected=suggest(slot, ranges))
    return points


def read_points(fields: FieldReader, key: str, spec: PointsSpec | None, allowed: PointRange) -> Points:
    """Return the valid points that are given for one curve, in hpcfit's units."""
    if spec is None:
        return Points()
    size = fields.unit_size(allowed.quantity, key)
    tangent = line = piecewise = None
    if spec.tangent is not None and _check_points(fields, f"{key}.tangent", [spec.tangent], size, allowed):
        tangent = spec.tangent * size
    if spec.line is not None and _check_points(fields, f"{key}.line", spec.line, size, allowed):
        line = tuple(point * size for point in spec.line)
    if spec.piecewise is not None and _check_points(fields, f"{key}.piecewise", spec.piecewise, size, allowed):
        piecewise = tuple(point * size for point in spec.piecewise)
    return Points(tangent=tangent, line=line, piecewise=piecewise)


def _check_points(fields: FieldReader, key: str, written: list[float], size: float, allowed: PointRange) -> bool:
    if any(later <= earlier for earlier, later in pairwise(written)):
        fields.error(key, "the points are out of order", found=written, expected="rising values")
        return False
    rounding = 1e-9 * (allowed.high - allowed.low)
    if written[0] * size < allowed.low - rounding or written[-1] * size > allowed.high + rounding:
        expected = fields.shown_range(allowed.low, allowed.high, allowed.quantity)
        fields.error(key, "a point lies outside the table", found=written, expected=expected)
        return False
    return True
