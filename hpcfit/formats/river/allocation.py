"""Reads the allocated energy of a thermal object."""

from typing import Any

import numpy as np

from hpcfit.formats.river.fields import FieldReader, is_number
from hpcfit.formats.river.series import read_series
from hpcfit.formats.river.spec.thermal import ThermalSpec
from hpcfit.model.arrays import Floats
from hpcfit.model.faults import stage_list
from hpcfit.river.allocation import Allocation, periods_of

_ROUNDING = 1e-12  # of a total


def read_allocation(thermal_fields: FieldReader, thermal: ThermalSpec) -> Allocation | None:
    """Return the object's allocated energy, if it has any."""
    spec = thermal.allocated_energy
    if spec is None:
        return None
    if "allocated_power" in (thermal.bounds or {}):
        expected = "allocated_energy.min_power and allocated_energy.max_power alone"
        thermal_fields.error("bounds.allocated_power", "it has limits already", expected=expected)

    fields = thermal_fields.within("allocated_energy")
    errors_before = fields.context.error_count
    allocation = Allocation(
        least_mw=read_series(fields, "min_power", spec.min_power, "power"),
        most_mw=read_series(fields, "max_power", spec.max_power, "power"),
        periods=periods_of(_read_totals_mwh(fields, spec.total)),
    )
    if fields.context.error_count == errors_before:
        _check_allocation(fields, allocation)
    return allocation


def _read_totals_mwh(fields: FieldReader, data: Any) -> Floats:
    """Read the totals, which are blank within a period. One number is the total of the whole run."""
    totals_mwh = read_series(fields, "total", data, "energy", allows_blanks=True)
    if is_number(data.get("values") if isinstance(data, dict) else data):
        totals_mwh[:-1] = np.nan
    return totals_mwh


def _check_allocation(fields: FieldReader, allocation: Allocation) -> None:
    crossed_steps = np.flatnonzero(allocation.least_mw > allocation.most_mw) + 1
    if crossed_steps.size:
        fields.error("min_power", f"it is above max_power in {stage_list(crossed_steps.tolist(), 'step')}")
        return
    if not allocation.periods:
        fields.error("total", "no step has a total", expected="one number for the run, or one where each period ends")
        return

    for period in allocation.periods:
        least_mwh, most_mwh = allocation.energy_range_mwh(period, fields.timeline.hours)
        rounding_mwh = _ROUNDING * abs(period.total_mwh)
        if not least_mwh - rounding_mwh <= period.total_mwh <= most_mwh + rounding_mwh:
            steps = stage_list(list(range(period.first, period.last + 1)), "step")
            cause = f"the limits on power cannot give {fields.shown(period.total_mwh, 'energy')} in {steps}"
            fields.error("total", cause, expected=fields.shown_range(least_mwh, most_mwh, "energy"))
    open_steps = list(range(allocation.periods[-1].last + 1, fields.timeline.count + 1))
    if open_steps:
        fields.warn("total", f"no total covers {stage_list(open_steps, 'step')}, so only the limits hold there")
