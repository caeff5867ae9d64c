"""The FPHA of Cobre and Novomodelo: the upper hull of a grid, scaled by α, with a slope in spill on each plane.

1. Evaluate the capped power on a grid of storage and turbined flow, at zero spill.
2. Take the upper convex hull of those points. Each of its facets is a plane.
3. Give each plane a slope in spill (see `spill_slopes`).
4. The hull never lies below the points, so scale it by the α that minimises Σ (α · hull − power)².
5. Merge or drop planes, if the task asks for fewer (see `reduction`).

Sources: A. L. Diniz and M. E. P. Maceira, "A four-dimensional model of hydro generation for the short-term
hydrothermal dispatch problem considering head and spillage effects", IEEE Transactions on Power Systems 23(3),
2008; and Cobre's documentation of its hydro production models. Where a solver differs from these, hpcfit
follows the solver.
"""

import numpy as np

from hpcfit.kernels.declaration import FLOAT_TABLE, FLOATS, inner, kernel
from hpcfit.methods.errors import lowest_in_box_mw, record_grid_errors
from hpcfit.methods.grid import axis, capped_mw, envelope_grid_mw, uncapped_grid_mw
from hpcfit.methods.lattice_hull import AT_ORIGIN, PER_COLUMN, PER_ROW, facets, lattice_points, survey, upper_hull
from hpcfit.methods.records import (
    ANGLE_REDUCTION,
    DISTANCE_REDUCTION,
    NO_REDUCTION,
    ONE_VOLUME_LEAST_REACH_HM3,
    ONE_VOLUME_REACH_SHARE,
    OUTCOME,
    OUTCOMES,
    SINGLE_VOLUME_HM3,
    TASKS,
    clear,
    has_storage_range,
)
from hpcfit.methods.reduction import drop_least_useful, merge_neighbours
from hpcfit.methods.spill_slopes import FLAT_IN_SPILL, LOSS_SAMPLES, spill_loss_slopes, spill_secants
from hpcfit.model.arrays import Floats, Ints, Record, Records
from hpcfit.model.planes import COEFFICIENTS, CONSTANT, DOWNSTREAM_STORAGE, SPILL, STORAGE, TURBINED
from hpcfit.model.settings import Reduction, Settings
from hpcfit.physics.packing import CAPACITY_MW
from hpcfit.physics.production import forebay_table_hm3

REVISION = 1

_REDUCTIONS = {"none": NO_REDUCTION, "angle": ANGLE_REDUCTION, "distance": DISTANCE_REDUCTION}
_ACTIVE_MW = 1e-8  # a plane is active at the points where it is this near to the hull
_FLAT_IN_STORAGE = 1e-6  # MW per hm³


def prepare(tasks: Records, settings: Settings) -> None:
    """Set the tasks' reduction, and clear the fields that this method does not use."""
    clear(tasks, "reference_storage_hm3", "downstream_storage_hm3")
    reduction = settings.reduction or Reduction()
    tasks["reduction"] = _REDUCTIONS[reduction.method]
    tasks["reduction_tolerance"] = reduction.tolerance
    tasks["reduction_samples"] = reduction.samples


def cost(tasks: Records) -> Floats:
    """Estimate the seconds that each task takes."""
    rows = np.where(has_storage_range(tasks), tasks["storage_points"], 2)
    points = rows * tasks["flow_points"]
    samples = tasks["reduction_samples"] + np.where(tasks["averages_spill_slope"], LOSS_SAMPLES, 0)
    return np.asarray(2e-6 + points * (3e-7 + 2e-9 * samples))


def fit(tasks: Records, numbers: Floats) -> tuple[Records, Floats]:
    """Return the outcome and the planes of each task."""
    outcomes = np.zeros(len(tasks), OUTCOME)
    # A mesh has fewer than two triangles for each point. Pages that stay unwritten cost no memory.
    points = np.maximum(tasks["storage_points"], 2) * tasks["flow_points"]
    planes = np.empty((2 * int(np.sum(points)), COEFFICIENTS))
    count = hull_method(tasks, numbers, outcomes, planes)
    return outcomes, planes[:count].copy()


@kernel(TASKS, FLOATS, OUTCOMES, FLOAT_TABLE)
def hull_method(tasks: Records, numbers: Floats, outcomes: Records, planes: Floats) -> int:
    """Fill in `outcomes` and the first rows of `planes`, and return the count of those rows."""
    count = 0
    for position in range(len(tasks)):
        task = tasks[position]
        outcome = outcomes[position]
        _fit_task(task, numbers[task["plant_at"] :], outcome, planes[count:])
        count += outcome["planes"]
    return count


@inner
def _fit_task(task: Record, plant: Floats, outcome: Record, planes: Floats) -> None:
    # 1. The grid
    width_hm3 = task["max_storage_hm3"] - task["min_storage_hm3"]
    is_one_volume = width_hm3 <= SINGLE_VOLUME_HM3 or task["storage_points"] == 1
    if is_one_volume:
        low_hm3, high_hm3 = _two_volumes_hm3(task, plant)
        rows = 2
    else:
        low_hm3, high_hm3 = task["min_storage_hm3"], task["max_storage_hm3"]
        rows = task["storage_points"]
    columns = task["flow_points"]
    storages = axis(low_hm3, high_hm3, rows)
    flows = axis(0.0, task["max_turbined_m3s"], columns)
    uncapped_mw = uncapped_grid_mw(plant, task, storages, flows, 0.0)
    exact_mw = capped_mw(plant, uncapped_mw)

    # 2. The hull, in the lattice's own units
    points, unit_mw, noise = lattice_points(exact_mw, rows, columns)
    mesh = upper_hull(points, columns, noise)
    lattice_planes, plane_of = facets(points, mesh, noise)
    count = len(lattice_planes)

    # 3. Novomodelo takes the mean slope over a plane's points, and Cobre the slope at the most powerful of them.
    if task["averages_spill_slope"]:
        scores = spill_loss_slopes(task, plant, storages, flows, uncapped_mw)
    else:
        scores = uncapped_mw
    best_points = np.empty(count, np.int64)
    mean_scores = np.empty(count)
    depths = np.empty(len(exact_mw))
    survey(points, mesh, plane_of, scores, _ACTIVE_MW / unit_mw, best_points, mean_scores, depths)
    if task["averages_spill_slope"]:
        spill_slopes = mean_scores
    else:
        spill_slopes = spill_secants(task, plant, storages, flows, best_points)

    # 4. The scale α, and the planes in MW, hm³ and m³/s
    envelope_mw = depths  # converted in place
    alpha = _scale_envelope(envelope_mw, exact_mw, unit_mw)
    per_hm3 = alpha * unit_mw * (rows - 1) / (high_hm3 - low_hm3) if high_hm3 > low_hm3 else 0.0
    per_m3s = alpha * unit_mw * (columns - 1) / task["max_turbined_m3s"]
    order = _steepest_first(lattice_planes)
    for plane in range(count):
        facet = order[plane]
        per_row = lattice_planes[facet, PER_ROW]
        per_column = lattice_planes[facet, PER_COLUMN]
        # A rise across the whole grid that is within rounding is no slope.
        storage_slope = per_row * per_hm3 if abs(per_row) * (rows - 1) > noise else 0.0
        flow_slope = per_column * per_m3s if abs(per_column) * (columns - 1) > noise else 0.0
        is_flat_in_storage = is_one_volume and abs(storage_slope) <= _FLAT_IN_STORAGE
        planes[plane, CONSTANT] = lattice_planes[facet, AT_ORIGIN] * alpha * unit_mw - storage_slope * low_hm3
        planes[plane, STORAGE] = 0.0 if is_flat_in_storage else storage_slope
        planes[plane, TURBINED] = flow_slope
        planes[plane, SPILL] = spill_slopes[facet] if spill_slopes[facet] < -FLAT_IN_SPILL else 0.0
        planes[plane, DOWNSTREAM_STORAGE] = 0.0

    # 5. Fewer planes
    if task["reduction"] != NO_REDUCTION:
        count = merge_neighbours(planes[:count], task, plant[CAPACITY_MW])
    if 0 < task["max_planes"] < count:
        count = drop_least_useful(planes[:count], plant, task)
    if count < len(lattice_planes):
        envelope_mw = envelope_grid_mw(planes[:count], storages, flows, 0.0)

    outcome["planes"] = count
    outcome["alpha"] = alpha
    outcome["lowest_mw"] = lowest_in_box_mw(planes[:count], task)
    record_grid_errors(outcome, envelope_mw, exact_mw, plant[CAPACITY_MW])


@inner
def _two_volumes_hm3(task: Record, plant: Floats) -> tuple[float, float]:
    """Return the rows of the grid for a plant that is fitted at one volume, the lower end of its window."""
    volume_hm3 = task["min_storage_hm3"]
    if task["freezes_one_volume"]:
        return volume_hm3, volume_hm3
    reach_hm3 = max(ONE_VOLUME_REACH_SHARE * task["useful_storage_hm3"], ONE_VOLUME_LEAST_REACH_HM3)
    if task["is_at_table_edge"]:
        first_hm3, last_hm3 = forebay_table_hm3(plant)
        return max(volume_hm3 - reach_hm3, first_hm3), min(volume_hm3 + reach_hm3, last_hm3)
    return volume_hm3 - reach_hm3, volume_hm3 + reach_hm3


@inner
def _scale_envelope(envelope: Floats, exact_mw: Floats, unit_mw: float) -> float:
    """Return α. `envelope` comes as each point's depth below the hull, and leaves as α × the hull, in MW."""
    sum_of_products = 0.0
    sum_of_squares = 0.0
    for point in range(len(exact_mw)):
        hull_mw = exact_mw[point] + envelope[point] * unit_mw
        envelope[point] = hull_mw
        sum_of_products += hull_mw * exact_mw[point]
        sum_of_squares += hull_mw * hull_mw
    alpha = sum_of_products / sum_of_squares if sum_of_squares != 0 else 1.0
    for point in range(len(exact_mw)):
        envelope[point] *= alpha
    return alpha


@inner
def _steepest_first(lattice_planes: Floats) -> Ints:
    """Order planes by falling slope in flow, then by rising slope in storage.

    The origin plane then leads, and like follows like. This is a Shell sort, since numba's own sorts take
    seconds to compile.
    """
    order = np.empty(len(lattice_planes), np.int64)
    for position in range(len(order)):
        order[position] = position
    gap = len(order)
    while gap > 1:
        gap = gap // 3 + 1 if gap > 3 else 1
        for start in range(gap, len(order)):
            moving = order[start]
            storage_slope = lattice_planes[moving, PER_ROW]
            flow_slope = lattice_planes[moving, PER_COLUMN]
            position = start
            while position >= gap:
                other = order[position - gap]
                other_flow_slope = lattice_planes[other, PER_COLUMN]
                if other_flow_slope > flow_slope:
                    break
                if other_flow_slope == flow_slope and lattice_planes[other, PER_ROW] <= storage_slope:
                    break
                order[position] = other
                position -= gap
            order[position] = moving
    return order
