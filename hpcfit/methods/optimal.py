"""The few planes whose minimum is nearest to the exact function, over storage, flow and spill at once.

The method minimises the weighted mean of (min(planes, capacity) − exact power)² on a grid of samples.

1. Sample the exact power over storage, flow and spill, with most of the weight at zero spill.
2. Fit one plane through the origin.
3. Add a plane and fit all of them again (see `min_affine`). Keep those that are the lowest somewhere.
4. Repeat step 3 until the budget is spent, the tolerance is met, or a new plane does not help.

A larger budget thus goes through the same steps as a smaller one, and can only end with a smaller loss.

Source: the method is hpcfit's own, around the fit of A. Magnani and S. P. Boyd, "Convex piecewise-linear
fitting", Optimization and Engineering 10, 2009.
"""

import math
from collections.abc import Callable

import numpy as np

from hpcfit.kernels.declaration import FLOAT_TABLE, FLOATS, inner, kernel
from hpcfit.methods.alternation import (
    BASE,
    LINE_MARGIN,
    LINE_STORAGE,
    LINE_WEIGHT,
    ORIGIN_PLANE,
    PER_FLOW,
    PER_MARGIN,
    PER_STORAGE,
    Owners,
    Samples,
    assign,
    at_no_flow,
    copy_planes,
    descend,
    new_owners,
    tabulate_runs,
)
from hpcfit.methods.errors import error_statistics, lowest_in_box_mw, record_grid_errors
from hpcfit.methods.grid import axis, capped_mw, envelope_grid_mw, uncapped_grid_mw
from hpcfit.methods.measure import dense_axes
from hpcfit.methods.min_affine import add_plane
from hpcfit.methods.nonnegative import UNKNOWNS
from hpcfit.methods.records import HULL_FLAGS, OUTCOME, OUTCOMES, SINGLE_VOLUME_HM3, TASKS, clear, has_storage_range
from hpcfit.model.arrays import Floats, Record, Records
from hpcfit.model.planes import COEFFICIENTS, CONSTANT, DOWNSTREAM_STORAGE, SPILL, STORAGE, TURBINED
from hpcfit.model.settings import Settings
from hpcfit.physics.packing import CAPACITY_MW

REVISION = 1

_DEFAULT_GRID = 13, 17  # points in storage and in flow
_DEFAULT_PLANES = 4
_DEFAULT_PLANES_FOR_TOLERANCE = 16
_MOST_PLANES = 64
SPILL_LEVELS = 5
_NO_SPILL_WEIGHT = 0.7  # plants run with no spill most of the time
_FIRST_PLANE_STEPS = 100
LEAST_GAIN = 1e-3  # of the loss; a plane that gains less is not worth its row in every LP
EXACT_LOSS = 1e-24  # a fit with no more loss than this is exact but for rounding
_FLAT = 1e-9  # a scaled coefficient that is no larger counts as zero


def prepare(tasks: Records, settings: Settings) -> None:
    """Set the tasks' grid, budget and tolerance, and clear the fields that this method does not use."""
    clear(tasks, "reference_storage_hm3", "downstream_storage_hm3", *HULL_FLAGS)
    # A case's own grid is meant for `hull`.
    tasks["storage_points"], tasks["flow_points"] = settings.grid or _DEFAULT_GRID
    default_budget = _DEFAULT_PLANES_FOR_TOLERANCE if settings.tolerance_pct else _DEFAULT_PLANES
    budgets = np.where(tasks["max_planes"] == 0, default_budget, tasks["max_planes"])
    tasks["max_planes"] = np.minimum(budgets, _MOST_PLANES)
    tasks["tolerance_pct"] = settings.tolerance_pct or 0.0


def cost(tasks: Records) -> Floats:
    """Estimate the seconds that each task takes."""
    rows = np.where(has_storage_range(tasks), tasks["storage_points"], 1)
    points = rows * tasks["flow_points"] * SPILL_LEVELS
    return np.asarray(2e-5 + points * 3e-8 * np.minimum(tasks["max_planes"], 8) ** 2)


def fit(tasks: Records, numbers: Floats) -> tuple[Records, Floats]:
    """Return the outcome and the planes of each task."""
    return fit_by_kernel(optimal_method, tasks, numbers)


def fit_by_kernel(
    method: Callable[[Records, Floats, Records, Floats], int], tasks: Records, numbers: Floats
) -> tuple[Records, Floats]:
    """Give a kernel room for every task's budget of planes, and return the outcomes and the planes that it made."""
    outcomes = np.zeros(len(tasks), OUTCOME)
    planes = np.empty((int(np.sum(tasks["max_planes"])), COEFFICIENTS))
    count = method(tasks, numbers, outcomes, planes)
    return outcomes, planes[:count].copy()


@kernel(TASKS, FLOATS, OUTCOMES, FLOAT_TABLE)
def optimal_method(tasks: Records, numbers: Floats, outcomes: Records, planes: Floats) -> int:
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
    capacity_mw = plant[CAPACITY_MW]
    tolerance_pct = task["tolerance_pct"]
    max_planes = task["max_planes"]

    # 1. The samples to fit, and the denser ones by which a set is judged
    is_one_volume = task["max_storage_hm3"] - task["min_storage_hm3"] <= SINGLE_VOLUME_HM3
    rows = 1 if is_one_volume else task["storage_points"]
    storages = axis(task["min_storage_hm3"], task["max_storage_hm3"], rows)
    flows = axis(0.0, task["max_turbined_m3s"], task["flow_points"])
    samples, peak_mw = _sample(task, plant, storages, flows)
    dense_storages, dense_flows = dense_axes(task)
    dense_mw = capped_mw(plant, uncapped_grid_mw(plant, task, dense_storages, dense_flows, 0.0))

    owners = new_owners(samples)
    scaled = np.zeros((max_planes, UNKNOWNS))
    trial = np.zeros((max_planes, UNKNOWNS))
    candidate = np.empty((max_planes, COEFFICIENTS))

    # 2. The origin plane starts from the plant's steepest slope: full, at the first flow, and with no cap.
    first_flow_mw = uncapped_grid_mw(plant, task, storages[-1:], flows[1:2], 0.0)[0]
    scaled[ORIGIN_PLANE, PER_FLOW] = first_flow_mw / peak_mw / samples.flows[1, 0]
    count = 1
    loss = descend(samples, scaled[:count], owners, _FIRST_PLANE_STEPS)

    for budget in range(1, max_planes + 1):
        # 3. One more plane
        if budget > 1:
            if loss <= EXACT_LOSS:
                break
            copy_planes(scaled[:count], trial)
            trial_loss = add_plane(samples, trial[: count + 1], owners)
            is_worth_it = trial_loss < loss * (1 - LEAST_GAIN)
            if not is_worth_it:
                break
            count = keep_active(samples, trial[: count + 1], owners, scaled)
            loss = trial_loss

        # 4. Judge the set. Where a tolerance is out of reach, the set that came nearest stands.
        unscale(scaled[:count], task, peak_mw, candidate)
        envelope_mw = envelope_grid_mw(candidate[:count], dense_storages, dense_flows, 0.0)
        errors = error_statistics(envelope_mw, dense_mw, capacity_mw)
        rms_pct = 100 * math.sqrt(errors.mean_square_mw2) / capacity_mw
        if budget == 1 or tolerance_pct == 0 or rms_pct < outcome["dense_rms_pct"]:
            unscale(scaled[:count], task, peak_mw, planes)
            outcome["planes"] = count
            outcome["dense_rms_pct"] = rms_pct
            outcome["loss_pct"] = 100 * math.sqrt(loss) * peak_mw / capacity_mw
        if rms_pct <= tolerance_pct:
            break

    chosen = planes[: outcome["planes"]]
    exact_mw = capped_mw(plant, uncapped_grid_mw(plant, task, storages, flows, 0.0))
    outcome["lowest_mw"] = lowest_in_box_mw(chosen, task)
    record_grid_errors(outcome, envelope_grid_mw(chosen, storages, flows, 0.0), exact_mw, capacity_mw)


@inner
def spill_level_weight(level: int) -> float:
    """Return the share of the weight that all the samples at one level of spill have."""
    return _NO_SPILL_WEIGHT if level == 0 else (1 - _NO_SPILL_WEIGHT) / (SPILL_LEVELS - 1)


@inner
def _sample(task: Record, plant: Floats, storages: Floats, flows: Floats) -> tuple[Samples, float]:
    """Return the samples, with power scaled by its peak, and that peak in MW."""
    line_count = SPILL_LEVELS * len(storages)
    lines = np.empty((3, line_count))
    power = np.empty((len(flows), line_count))
    flood_m3s = task["flood_spill_m3s"]
    peak_mw = 0.0
    for level in range(SPILL_LEVELS):
        spill_share = level / (SPILL_LEVELS - 1)
        margin = 1 - spill_share if flood_m3s > 0 else 0.0
        level_weight = spill_level_weight(level)
        exact_mw = capped_mw(plant, uncapped_grid_mw(plant, task, storages, flows, spill_share * flood_m3s))
        for row in range(len(storages)):
            line = level * len(storages) + row
            lines[LINE_STORAGE, line] = row / max(len(storages) - 1, 1)
            lines[LINE_MARGIN, line] = margin
            lines[LINE_WEIGHT, line] = level_weight / len(exact_mw)
            for column in range(len(flows)):
                power[column, line] = exact_mw[row * len(flows) + column]
                peak_mw = max(peak_mw, power[column, line])
    peak_mw = peak_mw if peak_mw > 0 else 1.0
    flow_shares = axis(0.0, 1.0, len(flows))
    scaled_flows = np.empty((len(flows), line_count))
    for line in range(line_count):
        for column in range(len(flows)):
            power[column, line] /= peak_mw
            scaled_flows[column, line] = flow_shares[column]
    samples = Samples(
        lines=lines,
        flows=scaled_flows,
        power=power,
        run_sums=tabulate_runs(scaled_flows, power),
        capacity=plant[CAPACITY_MW] / peak_mw,
        has_storage_range=len(storages) > 1,
    )
    return samples, float(peak_mw)


@inner
def keep_active(samples: Samples, planes: Floats, owners: Owners, kept: Floats) -> int:
    """Copy to `kept` the origin plane and those that are the lowest, and under capacity, at some sample.

    Returns how many there are.
    """
    flows, capacity = samples.flows, samples.capacity
    for plane in range(1, len(planes)):
        passes_origin = planes[plane, BASE] + planes[plane, PER_STORAGE] + planes[plane, PER_MARGIN] <= _FLAT
        if passes_origin:  # the lower of two origin planes serves for both
            slope = min(planes[ORIGIN_PLANE, PER_FLOW], planes[plane, PER_FLOW])
            planes[ORIGIN_PLANE, PER_FLOW] = slope
            planes[plane, PER_FLOW] = slope
    assign(samples, planes, owners)
    count = 0
    for plane in range(len(planes)):
        is_active = plane == ORIGIN_PLANE
        for line in range(flows.shape[1]):
            if is_active:
                break
            intercept = at_no_flow(samples.lines, planes, plane, line)
            for column in range(len(flows)):
                is_under_capacity = intercept + planes[plane, PER_FLOW] * flows[column, line] < capacity
                if owners[column, line] == plane and is_under_capacity:
                    is_active = True
        if is_active:
            copy_planes(planes[plane : plane + 1], kept[count:])
            count += 1
    return count


@inner
def unscale(scaled: Floats, task: Record, peak_mw: float, planes: Floats) -> None:
    """Write scaled planes into `planes`, in MW, hm³ and m³/s."""
    width_hm3 = task["max_storage_hm3"] - task["min_storage_hm3"]
    for plane in range(len(scaled)):
        per_storage = scaled[plane, PER_STORAGE]
        per_flow = scaled[plane, PER_FLOW]
        per_margin = scaled[plane, PER_MARGIN]
        planes[plane, STORAGE] = per_storage * peak_mw / width_hm3 if per_storage > _FLAT else 0.0
        planes[plane, TURBINED] = per_flow * peak_mw / task["max_turbined_m3s"] if per_flow > _FLAT else 0.0
        planes[plane, SPILL] = -per_margin * peak_mw / task["flood_spill_m3s"] if per_margin > _FLAT else 0.0
        at_min_storage_mw = (scaled[plane, BASE] + per_margin) * peak_mw  # with no flow and no spill
        planes[plane, CONSTANT] = at_min_storage_mw - planes[plane, STORAGE] * task["min_storage_hm3"]
        planes[plane, DOWNSTREAM_STORAGE] = 0.0
