"""Exact power and plane envelopes on regular grids of storage and turbined flow.

A grid is one flat array. The value at `storages[row]` and `flows[column]` stands at `row * len(flows) + column`.
"""

import numpy as np

from hpcfit.kernels.declaration import inner
from hpcfit.model.arrays import Floats, Record
from hpcfit.model.planes import CONSTANT, SPILL, STORAGE, TURBINED
from hpcfit.physics.packing import CAPACITY_MW
from hpcfit.physics.production import forebay_m, tailrace_m, uncapped_power_mw


@inner
def axis(low: float, high: float, count: int) -> Floats:
    """Return evenly spaced values, of which the last is exactly `high`."""
    values = np.empty(count)
    for step in range(count - 1):
        values[step] = low + (high - low) * step / (count - 1)
    values[count - 1] = high
    return values


@inner
def uncapped_grid_mw(plant: Floats, task: Record, storages: Floats, flows: Floats, spill_m3s: float) -> Floats:
    """Return the exact power on the grid, before the plant's capacity limits it."""
    tailraces_m = np.empty(len(flows))
    for column in range(len(flows)):
        tailraces_m[column] = tailrace_m(plant, flows[column], spill_m3s, task["downstream_level_m"])
    power_mw = np.empty(len(storages) * len(flows))
    for row in range(len(storages)):
        level_m = forebay_m(plant, storages[row])
        for column in range(len(flows)):
            gross_head_m = level_m - tailraces_m[column]
            power_mw[row * len(flows) + column] = uncapped_power_mw(plant, gross_head_m, flows[column])
    return power_mw


@inner
def exact_point_mw(plant: Floats, task: Record, storage_hm3: float, turbined_m3s: float, spill_m3s: float) -> float:
    """Return the exact power at a single point, limited to the plant's capacity."""
    tailrace_level_m = tailrace_m(plant, turbined_m3s, spill_m3s, task["downstream_level_m"])
    gross_head_m = forebay_m(plant, storage_hm3) - tailrace_level_m
    return float(min(uncapped_power_mw(plant, gross_head_m, turbined_m3s), plant[CAPACITY_MW]))


@inner
def capped_mw(plant: Floats, power_mw: Floats) -> Floats:
    """Return a copy of the powers, limited to the plant's capacity."""
    capped = np.empty(len(power_mw))
    capacity_mw = plant[CAPACITY_MW]
    for point in range(len(power_mw)):
        capped[point] = min(power_mw[point], capacity_mw)
    return capped


@inner
def envelope_grid_mw(planes: Floats, storages: Floats, flows: Floats, spill_m3s: float) -> Floats:
    """Return the lowest of the planes at each point of the grid."""
    envelope_mw = np.empty(len(storages) * len(flows))
    for point in range(len(envelope_mw)):
        envelope_mw[point] = np.inf
    for row in range(len(storages)):
        row_mw = envelope_mw[row * len(flows) :]
        for plane in range(len(planes)):
            at_no_flow_mw = (
                planes[plane, CONSTANT] + planes[plane, STORAGE] * storages[row] + planes[plane, SPILL] * spill_m3s
            )
            per_m3s = planes[plane, TURBINED]
            for column in range(len(flows)):
                row_mw[column] = min(row_mw[column], at_no_flow_mw + per_m3s * flows[column])
    return envelope_mw
