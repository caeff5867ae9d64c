"""Reads the series that fix what a reservoir or a reach does: outflow, spill, return flow and capacity fraction."""

import math
from typing import NamedTuple

import numpy as np

from hpcfit.formats.river.fields import FieldReader
from hpcfit.formats.river.generating_units import ReservoirUnits
from hpcfit.formats.river.series import listed_count, read_series
from hpcfit.formats.river.spec.common import SeriesData
from hpcfit.formats.river.spec.reservoir import ReservoirSpec
from hpcfit.formats.river.turbines import has_turbines
from hpcfit.model.arrays import Bools, Floats
from hpcfit.model.faults import stage_list
from hpcfit.river.builder import Bounds
from hpcfit.river.curves import UNBOUNDED

_ROUNDING = 1e-9  # flows that differ by a smaller share are the same


class GivenReleases(NamedTuple):
    """A reservoir's outflow, and the least of it that is spilt. None is an absent key, and NaN a step left free."""

    outflow_m3s: Floats | None
    spill_m3s: Floats | None


def read_given_releases(fields: FieldReader, spec: ReservoirSpec, bounds: Bounds) -> GivenReleases:
    """Read the keys `outflow` and `spill`, which must agree with their bounds and with each other."""
    outflow_m3s = _read_given_flow(fields, "outflow", spec.outflow, bounds.get("outflow", UNBOUNDED))
    # More may be spilt than is given, so only an upper bound can contradict it.
    _, max_spill_m3s = bounds.get("spill", UNBOUNDED)
    spill_m3s = _read_given_flow(fields, "spill", spec.spill, (-math.inf, max_spill_m3s))
    if spill_m3s is not None:
        _, limits_m3s = _bounds_by_step(fields, "outflow", bounds.get("outflow", UNBOUNDED))
        if outflow_m3s is not None:
            limits_m3s = np.fmin(limits_m3s, outflow_m3s)
        is_above = spill_m3s > limits_m3s * (1 + _ROUNDING)
        if is_above.any():
            limit = _in_first_step(fields, "spill", limits_m3s, is_above)
            _refuse(fields, "spill", spill_m3s, is_above, "more is spilt than flows out", f"at most {limit:.8g}")
    return GivenReleases(outflow_m3s=outflow_m3s, spill_m3s=spill_m3s)


def read_return_flow(fields: FieldReader, data: SeriesData, bounds: Bounds) -> Floats | None:
    """Read the key `return_flow`, which needs a value in every step."""
    return _read_given_flow(fields, "return_flow", data, bounds.get("return_flow", UNBOUNDED), allows_blanks=False)


def read_capacity_fraction(fields: FieldReader, spec: ReservoirSpec, units: ReservoirUnits) -> Floats | None:
    """Read the share of the turbines' capacity that is in service in each step."""
    if spec.capacity_fraction is None:
        return None
    if units.names:
        fields.error("capacity_fraction", "the reservoir has generating units", expected="availability on each unit")
        return None
    if not has_turbines(spec):
        fields.error("capacity_fraction", "the reservoir has no turbines", expected="plant_power, or no such key")
        return None
    return read_series(fields, "capacity_fraction", spec.capacity_fraction, "number", least=0, most=1)


def _read_given_flow(
    fields: FieldReader, key: str, data: SeriesData, bounds_m3s: tuple[float, float], *, allows_blanks: bool = True
) -> Floats | None:
    """Return a flow that is at least 0 and within its bounds, or None if the key is absent or faulty."""
    if data is None:
        return None
    count = fields.timeline.count
    listed = listed_count(data)
    if allows_blanks and listed is not None and listed < count:
        fields.error(key, f"{listed} values for {count} steps", expected="one for each step, or nan to leave it free")
        return None
    errors_before = fields.context.error_count
    flows_m3s = read_series(fields, key, data, "flow", least=0, allows_blanks=allows_blanks)
    if fields.context.error_count > errors_before:
        return None

    lower_m3s, upper_m3s = _bounds_by_step(fields, key, bounds_m3s)
    rounding_m3s = _ROUNDING * flows_m3s
    is_outside = (flows_m3s + rounding_m3s < lower_m3s) | (flows_m3s - rounding_m3s > upper_m3s)
    if is_outside.any():
        lower = _in_first_step(fields, key, np.maximum(lower_m3s, 0.0), is_outside)
        expected = f"{lower:.8g} to {_in_first_step(fields, key, upper_m3s, is_outside):.8g}"
        _refuse(fields, key, flows_m3s, is_outside, f"it lies outside bounds.{key}", expected)
        return None
    return flows_m3s


def _bounds_by_step(fields: FieldReader, key: str, bounds_m3s: tuple[float, float]) -> tuple[Floats, Floats]:
    unit = fields.unit("flow", key)
    steps = np.arange(1, fields.timeline.count + 1)
    lower_m3s, upper_m3s = bounds_m3s
    return unit.bound_in(steps, lower_m3s, is_upper=False), unit.bound_in(steps, upper_m3s, is_upper=True)


def _in_first_step(fields: FieldReader, key: str, flows_m3s: Floats, is_wrong: Bools) -> float:
    """Return the flow of the first wrong step, in the model's unit."""
    return float((flows_m3s / fields.unit_sizes("flow", key))[is_wrong][0])


def _refuse(fields: FieldReader, key: str, flows_m3s: Floats, is_wrong: Bools, cause: str, expected: str) -> None:
    """Note one fault that lists the wrong steps, and quotes the flow of the first."""
    steps = stage_list((np.flatnonzero(is_wrong) + 1).tolist(), "step")
    found = _in_first_step(fields, key, flows_m3s, is_wrong)
    fields.error(key, f"{cause} in {steps}", found=found, expected=expected)
