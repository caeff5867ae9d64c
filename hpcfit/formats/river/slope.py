"""Reads a reservoir's table `slope`, and the flows before the run that its profile flow needs."""

import math

import numpy as np

from hpcfit.formats.river.fields import FieldReader
from hpcfit.formats.river.model_tables import read_model_table
from hpcfit.formats.river.spec.common import TableData
from hpcfit.formats.river.spec.reservoir import ReservoirSpec
from hpcfit.model.arrays import Floats
from hpcfit.river.builder import Bounds
from hpcfit.river.objects.slope import Profiles, Slope


def read_slope(fields: FieldReader, spec: ReservoirSpec, bounds: Bounds) -> Slope | None:
    """Return the reservoir's slope, or None if it is a level pool or the table is faulty."""
    if spec.slope is None:
        _refuse_earlier_flows(fields, spec)
        return None
    if spec.elevation_volume is not None:
        fields.error("elevation_volume", "slope.table gives the levels too; keep one")

    weights = {
        "inflow": np.array(spec.slope.inflow_weights or [0.0]),
        "outflow": np.array(spec.slope.outflow_weights or [0.0]),
    }
    total = math.fsum([*weights["inflow"], *weights["outflow"]])
    if abs(total - 1) > 1e-6:
        cause = "inflow_weights and outflow_weights do not add up to 1, so a steady flow would get the wrong profile"
        fields.error("slope", cause, found=total, expected="1")
    earlier_m3s = {
        "inflow": _read_earlier_flows(fields, "inflow", spec.initial_inflow, weights["inflow"]),
        "outflow": _read_earlier_flows(fields, "outflow", spec.initial_outflow, weights["outflow"]),
    }
    profiles = _read_profiles(fields.within("slope"), spec.slope.table)
    if profiles is None:
        return None
    slope = Slope(profiles=profiles, weights=weights, earlier_m3s=earlier_m3s)
    _check_reach_of_table(fields, slope, bounds)
    return slope


def _refuse_earlier_flows(fields: FieldReader, spec: ReservoirSpec) -> None:
    if spec.initial_inflow is not None:
        fields.error("initial_inflow", "only a reservoir with a slope uses it", expected="no such key")
    if isinstance(spec.initial_outflow, list):
        fields.error("initial_outflow", "only a reservoir with a slope takes a list", expected="a number")


def _read_earlier_flows(fields: FieldReader, slot: str, written: float | list[float] | None, weights: Floats) -> Floats:
    """Return one flow for each weight, with the latest last. Those that no weight reaches are 0."""
    key = f"initial_{slot}"
    flows_m3s = np.zeros(len(weights))
    count = len(np.trim_zeros(weights, "b"))
    if count == 0:
        return flows_m3s
    if written is None or (isinstance(written, list) and len(written) < count):
        expected = f"a number, or a list of the {count} {slot}(s) before the first step"
        fields.error(key, f"slope.{slot}_weights needs the flows before the run", expected=expected)
        return flows_m3s
    latest = np.array(written[-count:]) if isinstance(written, list) else np.full(count, written)
    flows_m3s[-count:] = latest * fields.flow_sizes_before_run(count, key)
    return flows_m3s


def _read_profiles(fields: FieldReader, data: TableData) -> Profiles | None:
    columns = ("flow", "elevation", "volume", "backwater_elevation")
    table = read_model_table(fields, "table", data, columns, sort_by=columns)
    if table is None or not table.check_not_negative("flow", "volume"):
        return None
    if not table.check_rising("flow", strictly=False):
        return None
    is_below_dam = table["backwater_elevation"] < table["elevation"]
    if is_below_dam.any():
        cause = "the backwater lies below the level at the dam"
        table.note_fault(int(is_below_dam.argmax()), cause, "the elevation of the upstream end, and not its rise")
        return None

    storages, backwaters = {}, {}
    for flow_m3s, block in table.blocks("flow"):
        if len(block) < 2:
            block.note_fault(0, "this flow stands at one elevation only", "each flow at two elevations or more")
            return None
        storage = block.curve("elevation", "volume")
        if storage is None or not block.check_rising("volume"):
            return None
        backwater = block.rising_curve("elevation", "backwater_elevation")
        if backwater is None:
            return None
        storages[flow_m3s], backwaters[flow_m3s] = storage, backwater
    table.check_curvature("volume", "elevation", "concave", for_each="flow")
    return Profiles.from_blocks(storages, backwaters)


def _check_reach_of_table(fields: FieldReader, slope: Slope, bounds: Bounds) -> None:
    least_hm3, most_hm3 = slope.profiles.storage_range_hm3
    lower_hm3, upper_hm3 = bounds.get("storage", (least_hm3, most_hm3))
    rounding_hm3 = 1e-9 * most_hm3
    if lower_hm3 < least_hm3 - rounding_hm3 or upper_hm3 > most_hm3 + rounding_hm3:
        expected = f"within {fields.shown_range(least_hm3, most_hm3, 'volume')}"
        fields.error("bounds.storage", "the bounds reach past slope.table", expected=expected)
