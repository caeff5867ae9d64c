"""Measures any set of planes against the exact function, on a dense grid over the task's box."""

import math

import numpy as np

from hpcfit.kernels.declaration import FLOAT_TABLE, FLOATS, INT, INT_TABLE, inner, kernel
from hpcfit.methods.errors import error_statistics, lowest_in_box_mw
from hpcfit.methods.grid import axis, capped_mw, envelope_grid_mw, uncapped_grid_mw
from hpcfit.methods.records import SINGLE_VOLUME_HM3, TASKS, has_storage_range
from hpcfit.model.arrays import Floats, Ints, Record, Records
from hpcfit.model.planes import CONSTANT, DOWNSTREAM_STORAGE
from hpcfit.physics.packing import CAPACITY_MW

_POINTS = 41
_SPILL_LEVELS = 5

# The columns of a measurement, all in MW
MEASURES = (
    # At zero spill
    "rms",
    "bias",
    "max_over",
    "max_under",
    # Over all spills
    "rms_spill",
    "bias_spill",
    "max_over_spill",
    "max_under_spill",
    # The least that the upper planes allow
    "lowest",
    # The most by which a lower plane stands above the exact power
    "lower_excess",
)
RMS, BIAS, MAX_OVER, MAX_UNDER, RMS_SPILL, BIAS_SPILL, MAX_OVER_SPILL, MAX_UNDER_SPILL, LOWEST, LOWER_EXCESS = range(
    len(MEASURES)
)
# The columns of `counts`
_UPPER, _LOWER = range(2)


def cost(tasks: Records, counts: Ints, with_spill: bool = True) -> Floats:
    """Estimate the seconds that it takes to measure each task's set, which has `counts` planes."""
    rows = np.where(has_storage_range(tasks), _POINTS, 1)
    spill_levels = _SPILL_LEVELS if with_spill else 1
    return np.asarray(rows * _POINTS * spill_levels * (8e-9 + 5e-10 * counts))


def measure(tasks: Records, numbers: Floats, counts: Ints, planes: Floats) -> tuple[Floats]:
    """Measure the set of each task.

    Parameters
    ----------
    tasks, numbers : ndarray
        A batch, as a method takes it.
    counts : ndarray
        For each task, a row of its counts of upper and of lower planes.
    planes : ndarray
        Each task's planes in turn, upper before lower. The array is changed.

    Returns
    -------
    tuple of one ndarray
        A row of `MEASURES` for each task.
    """
    return _measure(tasks, numbers, counts, planes, _SPILL_LEVELS)


def measure_without_spill(tasks: Records, numbers: Floats, counts: Ints, planes: Floats) -> tuple[Floats]:
    """Do a fifth of the work of `measure`. Only the figures at zero spill hold."""
    return _measure(tasks, numbers, counts, planes, 1)


def _measure(tasks: Records, numbers: Floats, counts: Ints, planes: Floats, levels: int) -> tuple[Floats]:
    # The pool downstream stays at its reference, so its term is a constant.
    downstream_hm3 = np.repeat(tasks["downstream_storage_hm3"], counts.sum(axis=1))
    planes[:, CONSTANT] += planes[:, DOWNSTREAM_STORAGE] * downstream_hm3
    measures = np.zeros((len(tasks), len(MEASURES)))
    error_measure(tasks, numbers, counts, planes, levels, measures)
    return (measures,)


@inner
def dense_axes(task: Record) -> tuple[Floats, Floats]:
    """Return the storages and the flows at which a task's planes are measured."""
    columns = _POINTS
    if task["storage_points"] == _POINTS or task["flow_points"] == _POINTS:
        columns = _POINTS + 2  # a set is not judged on the very points that it was fitted on
    rows = columns if task["max_storage_hm3"] - task["min_storage_hm3"] > SINGLE_VOLUME_HM3 else 1
    storages = axis(task["min_storage_hm3"], task["max_storage_hm3"], rows)
    flows = axis(0.0, task["max_turbined_m3s"], columns)
    return storages, flows


@kernel(TASKS, FLOATS, INT_TABLE, FLOAT_TABLE, INT, FLOAT_TABLE)
def error_measure(tasks: Records, numbers: Floats, counts: Ints, planes: Floats, levels: int, measures: Floats) -> None:
    """Fill in a row of `measures` for each task, over the first `levels` spills."""
    upper_at = 0
    for position in range(len(tasks)):
        task = tasks[position]
        lower_at = upper_at + counts[position, _UPPER]
        end = lower_at + counts[position, _LOWER]
        plant = numbers[task["plant_at"] :]
        _measure_set(task, plant, planes[upper_at:lower_at], planes[lower_at:end], levels, measures[position])
        upper_at = end


@inner
def _measure_set(task: Record, plant: Floats, upper: Floats, lower: Floats, levels: int, measures: Floats) -> None:
    storages, flows = dense_axes(task)
    mean_square_mw2 = 0.0
    for level in range(levels):
        spill_m3s = task["max_spill_m3s"] * level / (_SPILL_LEVELS - 1)
        exact_mw = capped_mw(plant, uncapped_grid_mw(plant, task, storages, flows, spill_m3s))
        envelope_mw = envelope_grid_mw(upper, storages, flows, spill_m3s)
        errors = error_statistics(envelope_mw, exact_mw, plant[CAPACITY_MW])
        if level == 0:
            measures[RMS] = math.sqrt(errors.mean_square_mw2)
            measures[BIAS] = errors.bias_mw
            measures[MAX_OVER] = errors.max_over_mw
            measures[MAX_UNDER] = errors.max_under_mw
        mean_square_mw2 += errors.mean_square_mw2 / _SPILL_LEVELS
        measures[BIAS_SPILL] += errors.bias_mw / _SPILL_LEVELS
        measures[MAX_OVER_SPILL] = max(measures[MAX_OVER_SPILL], errors.max_over_mw)
        measures[MAX_UNDER_SPILL] = max(measures[MAX_UNDER_SPILL], errors.max_under_mw)
        for plane in range(len(lower)):
            floor_mw = envelope_grid_mw(lower[plane : plane + 1], storages, flows, spill_m3s)
            excess_mw = error_statistics(floor_mw, exact_mw, math.inf).max_over_mw
            measures[LOWER_EXCESS] = max(measures[LOWER_EXCESS], excess_mw)
    measures[RMS_SPILL] = math.sqrt(mean_square_mw2)
    measures[LOWEST] = lowest_in_box_mw(upper, task)
