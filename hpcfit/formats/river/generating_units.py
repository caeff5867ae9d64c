"""Reads the generating units of a river model, gathers them into plants, and reads the table `integer`."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hpcfit.formats.river.fields import FieldReader, is_number
from hpcfit.formats.river.model_tables import read_model_table
from hpcfit.formats.river.nodes import read_bounds
from hpcfit.formats.river.objects import ObjectEntries, RiverParts
from hpcfit.formats.river.series import read_series
from hpcfit.formats.river.spec.common import SeriesData, TableData
from hpcfit.formats.river.spec.generating_units import GeneratingUnitSpec, IntegerSpec, StepsData
from hpcfit.formats.river.spec.reservoir import ReservoirSpec
from hpcfit.formats.river.timeline import duration_h
from hpcfit.formats.river.turbines import TURBINE_KEYS, has_turbines, read_turbines
from hpcfit.formats.river.unit_tables import read_bands, read_cavitation, read_unit_power
from hpcfit.formats.schema import nested_value, parse
from hpcfit.model.arrays import Bools, Floats
from hpcfit.model.curves import Curve
from hpcfit.model.faults import stage_list, suggest
from hpcfit.river.builder import Bounds
from hpcfit.river.commitment.generating_unit import GeneratingUnit
from hpcfit.river.commitment.settings import IntegerSettings
from hpcfit.river.commitment.unit_plant import UnitPlant
from hpcfit.river.curves import UNBOUNDED, wrong_bends
from hpcfit.river.turbines import TurbineTables, turbines_from_generating_units


class ReservoirUnits(NamedTuple):
    """The generating units that name one reservoir.

    Attributes
    ----------
    names
        Of all of them, faulty or not, in order.
    valid
        Those that have no fault.
    has_strays
        Whether any unit of the model names no reservoir that exists, and so may be meant for this one.
    """

    names: tuple[str, ...]
    valid: tuple[GeneratingUnit, ...]
    has_strays: bool


def read_generating_units(entries: ObjectEntries[GeneratingUnitSpec], parts: RiverParts) -> None:
    """Add the model's valid units to `parts`, where their reservoirs will find them."""
    for fields, spec in entries:
        if spec.reservoir not in parts.written_reservoirs:
            expected = suggest(spec.reservoir, parts.written_reservoirs)
            fields.error("reservoir", "there is no such reservoir", found=spec.reservoir, expected=expected)
        unit = _read_unit(fields, spec)
        if unit is not None:
            parts.generating_units[unit.name] = unit


def units_of(parts: RiverParts, reservoir: str) -> ReservoirUnits:
    """Return the units of a reservoir, once all units have been read."""
    owners = {name: nested_value(data, "reservoir") for name, data in sorted(parts.written_units.items())}
    names = tuple(name for name, owner in owners.items() if owner == reservoir)
    return ReservoirUnits(
        names=names,
        valid=tuple(parts.generating_units[name] for name in names if name in parts.generating_units),
        has_strays=any(owner not in list(parts.written_reservoirs) for owner in owners.values()),
    )


def read_any_turbines(
    fields: FieldReader, spec: ReservoirSpec, bounds: Bounds, units: ReservoirUnits
) -> TurbineTables | None:
    """Return a reservoir's turbines, by its own keys or by its units. None means that it has none, or a fault."""
    if not units.names:
        if spec.penstock_loss is not None and not units.has_strays:
            expected = f'a table [generating_unit.NAME] with reservoir = "{fields.owner}", or no such key'
            fields.error("penstock_loss", "the reservoir has no generating units", expected=expected)
        return read_turbines(fields, spec) if has_turbines(spec) else None

    for key in spec.given(*TURBINE_KEYS):
        cause = f"generating_unit.{units.names[0]} describes the turbines too"
        fields.error(key, cause, expected="generating units or this key, and not both")
    capacity_m3s = sum(unit.max_flow_m3s for unit in units.valid)
    _, upper_bound_m3s = bounds.get("turbine_release", UNBOUNDED)
    loss = _read_penstock_loss(fields, spec.penstock_loss, capacity_m3s, min(capacity_m3s, upper_bound_m3s))
    if len(units.valid) < len(units.names):
        return None
    return turbines_from_generating_units(UnitPlant(units=units.valid, penstock_loss=loss))


def read_integer(fields: FieldReader, document: Mapping[str, Any]) -> IntegerSettings:
    """Read the top-level table `integer`. What it leaves out, or gets wrong, keeps its default."""
    settings = IntegerSettings()
    if "integer" not in document:
        return settings
    spec = parse(fields.context, fields.file, IntegerSpec, document["integer"], ("integer",))
    if spec is None:
        return settings
    if not document.get("generating_unit"):
        fields.warn("integer", "not used: the model has no generating units")
    if spec.gap is not None:
        settings = replace(settings, gap=spec.gap)
    if spec.time_limit is not None:
        settings = replace(settings, time_limit_s=spec.time_limit)
    if spec.window is None:
        if spec.fix is not None:
            fields.error("integer.window", "missing, and fix needs it")
        return settings

    window_steps = _read_steps(fields, "integer.window", spec.window)
    fixed_steps = 1 if spec.fix is None else _read_steps(fields, "integer.fix", spec.fix)
    if window_steps is None or fixed_steps is None:
        return settings
    if fixed_steps > window_steps:
        cause = "more steps are fixed than the window has"
        fields.error("integer.fix", cause, found=spec.fix, expected=f"at most {spec.window}")
        return settings
    return replace(settings, window_steps=window_steps, fixed_steps=fixed_steps)


def _read_unit(fields: FieldReader, spec: GeneratingUnitSpec) -> GeneratingUnit | None:
    errors_before = fields.context.error_count
    power_by_head = read_unit_power(fields, spec.unit_power) or {}
    bands = None
    least_tailwater_m = {}
    if power_by_head:
        bands = read_bands(fields, spec.avoidance_zones, power_by_head)
        least_tailwater_m = read_cavitation(fields, spec.cavitation, power_by_head)
    min_pool_elevation_m = None
    if spec.min_pool_elevation is not None:
        min_pool_elevation_m = spec.min_pool_elevation * fields.unit_size("length", "min_pool_elevation")

    unit = GeneratingUnit(
        name=fields.owner,
        bounds=read_bounds(fields, spec.bounds),
        power_by_head=power_by_head,
        bands=bands or (),
        least_tailwater_m=least_tailwater_m,
        priority=spec.priority,
        startup_cost=read_series(fields, "startup_cost", spec.startup_cost, "money", least=0),
        is_initially_on=spec.initial_on,
        min_up_steps=_read_steps(fields, "min_up", spec.min_up) or 1,
        min_down_steps=_read_steps(fields, "min_down", spec.min_down) or 1,
        is_available=_read_availability(fields, spec.availability),
        min_pool_elevation_m=min_pool_elevation_m,
        regulation_cost=_read_regulation_cost(fields, spec),
    )
    if fields.context.error_count > errors_before or not bands:
        return None
    return unit


def _read_steps(fields: FieldReader, key: str, data: StepsData) -> int | None:
    """Return a count of steps that is written as one, or as a span of time. None means a fault."""
    expected = 'a whole number of steps from 1 up, or a span such as "2 hours"'
    hours = duration_h(data) if isinstance(data, str) else None
    if hours is not None:
        step_hours = fields.timeline.hours
        if not np.allclose(step_hours, step_hours[0]):
            fields.error(key, "the steps differ in length", found=data, expected="a whole number of steps")
            return None
        steps = hours / float(step_hours[0])
        expected = f"a multiple of the step, which is {step_hours[0]:g} h"
    elif is_number(data):
        steps = data
    else:
        fields.error(key, "not a count of steps", found=data, expected=expected)
        return None
    if round(steps) < 1 or not math.isclose(steps, round(steps), rel_tol=1e-9):
        cause = "less than one step" if steps < 1 else "not a whole number of steps"
        fields.error(key, cause, found=data, expected=expected)
        return None
    return round(steps)


def _read_availability(fields: FieldReader, data: SeriesData) -> Bools:
    if data is None:
        return np.ones(fields.timeline.count, dtype=bool)
    values = read_series(fields, "availability", data, "number")
    is_wrong = (values != 0) & (values != 1)
    if is_wrong.any():
        steps = stage_list((np.flatnonzero(is_wrong) + 1).tolist(), "step")
        cause = f"neither 0 nor 1 in {steps}"
        fields.error("availability", cause, found=float(values[is_wrong][0]), expected="1, or 0 for an outage")
    is_available: Bools = values == 1
    return is_available


def _read_regulation_cost(fields: FieldReader, spec: GeneratingUnitSpec) -> Floats | None:
    """Return money for each MW and hour, or None for a unit that does not regulate."""
    if spec.regulation is False and spec.regulation_cost is not None:
        fields.error("regulation_cost", "the unit has regulation = false", expected="one of the two keys")
    if not spec.regulation and spec.regulation_cost is None:
        return None
    return read_series(fields, "regulation_cost", spec.regulation_cost, ("money", "energy"), least=0)


def _read_penstock_loss(fields: FieldReader, data: TableData, capacity_m3s: float, most_m3s: float) -> Curve | None:
    """Return m by m³/s, as far as the units' capacity. `most_m3s` is the most that the bounds let them pass."""
    table = read_model_table(fields, "penstock_loss", data, ("turbine_release", "loss"))
    if table is None or not table.check_not_negative("turbine_release", "loss"):
        return None
    loss = table.rising_curve("turbine_release", "loss")
    if loss is None:
        return None
    if loss.x[0] != 0 or len(table) < 2:
        table.note_fault(0, "it needs a row at no flow, and at least one more", "rows that start at a flow of 0")
        return None
    bends = wrong_bends(loss, "convex")
    if bends.size:
        cause = "loss is not convex in turbine release: its slope falls at this row"
        table.note_fault(int(bends[0]), cause, "a loss that grows ever faster, as friction does")
        return None

    last_m3s = float(loss.x[-1])
    if capacity_m3s <= last_m3s * (1 + 1e-9):
        return loss
    if most_m3s > last_m3s * (1 + 1e-9):
        passed, covered = fields.shown(most_m3s, "flow"), fields.shown(last_m3s, "flow")
        fields.warn("penstock_loss", f"the units can pass {passed}, past the table's {covered}, which is then extended")
    end_m = loss.y[-1] + loss.slopes[-1] * (capacity_m3s - last_m3s)
    return Curve(np.append(loss.x, capacity_m3s), np.append(loss.y, end_m))
