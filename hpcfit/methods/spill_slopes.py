"""The slope of power in spill, γ_S, as each solver takes it. Points are those of a grid from `grid`."""

import numpy as np

from hpcfit.kernels.declaration import inner
from hpcfit.model.arrays import Floats, Ints, Record
from hpcfit.physics.production import forebay_m, tailrace_m, uncapped_power_mw

FLAT_IN_SPILL = 1e-10  # MW per m³/s; a slope that falls by less counts as zero
_SECANT_SAMPLES = 9
LOSS_SAMPLES = 100


@inner
def spill_secants(task: Record, plant: Floats, storages: Floats, flows: Floats, points: Ints) -> Floats:
    """Return Cobre's slope at each of these points: the regression of uncapped power on 9 spills."""
    step_m3s = task["max_spill_m3s"] / (_SECANT_SAMPLES - 1)
    tailraces_m = np.empty((len(flows), _SECANT_SAMPLES))
    for column in range(len(flows)):
        for step in range(_SECANT_SAMPLES):
            tailraces_m[column, step] = tailrace_m(plant, flows[column], step * step_m3s, task["downstream_level_m"])
    forebays_m = np.empty(len(storages))
    for row in range(len(storages)):
        forebays_m[row] = forebay_m(plant, storages[row])

    # With n counted in steps from the middle spill, the slope is Σ n · power / (Σ n² · step).
    middle = _SECANT_SAMPLES // 2
    denominator = _SECANT_SAMPLES * (_SECANT_SAMPLES * _SECANT_SAMPLES - 1) / 12 * step_m3s
    secants = np.empty(len(points))
    for position in range(len(points)):
        row, column = divmod(points[position], len(flows))
        # Samples are paired about the middle, so a level tailrace gives exactly 0.
        numerator = 0.0
        for n in range(1, middle + 1):
            more_spill_mw = uncapped_power_mw(plant, forebays_m[row] - tailraces_m[column, middle + n], flows[column])
            less_spill_mw = uncapped_power_mw(plant, forebays_m[row] - tailraces_m[column, middle - n], flows[column])
            numerator += n * (more_spill_mw - less_spill_mw)
        # A tailrace that falls as flow rises earns no power from spill.
        secants[position] = numerator / denominator if numerator < -FLAT_IN_SPILL * denominator else 0.0
    return secants


@inner
def spill_loss_slopes(task: Record, plant: Floats, storages: Floats, flows: Floats, no_spill_mw: Floats) -> Floats:
    """Return Novomodelo's slope at every point: the regression, through zero, of the power lost at 100 spills.

    `no_spill_mw` is the uncapped power at those points.
    """
    forebays_m = np.empty(len(storages))
    for row in range(len(storages)):
        forebays_m[row] = forebay_m(plant, storages[row])
    slopes = np.empty(len(no_spill_mw))
    for point in range(len(slopes)):
        slopes[point] = 0.0
    sum_of_squares = 0.0
    for step in range(1, LOSS_SAMPLES + 1):
        spill_m3s = step * task["max_spill_m3s"] / LOSS_SAMPLES
        sum_of_squares += spill_m3s * spill_m3s
        for column in range(len(flows)):
            tail_level_m = tailrace_m(plant, flows[column], spill_m3s, task["downstream_level_m"])
            for row in range(len(storages)):
                point = row * len(flows) + column
                power_mw = uncapped_power_mw(plant, forebays_m[row] - tail_level_m, flows[column])
                slopes[point] += spill_m3s * (power_mw - no_spill_mw[point])
    for point in range(len(slopes)):
        slopes[point] /= sum_of_squares
    return slopes
