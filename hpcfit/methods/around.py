"""`optimal`, around the points where a plant runs.

The method minimises, with e = min(planes, capacity) − exact power as a share of the peak,

    Σ weight · guard · |e|  over the operating points,   plus   λ · the mean of e²  over a grid of the whole box.

The first term is the energy that a study misstates. The second keeps the planes sound where the next policy may go.

An LP moves to wherever planes promise too much: to lower storage, and to the ridges at which two planes meet. So the
guard is above 1 where e > 0. And each point of a reservoir has a lighter shadow in the first sum, which lies at a lower
storage, on the nearest ridge of the planes so far.

Planes are added as `optimal` adds them, with its signs and its origin plane. Between fits by least squares, each
point's weight is divided by its |e|, which turns squares into absolute values.

Source: the method is hpcfit's own. For the reweighting, see E. J. Schlossmacher, "An iterative technique for absolute
deviations curve fitting", Journal of the American Statistical Association 68, 1973.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcfit.kernels.declaration import FLOAT_TABLE, FLOATS, inner, kernel
from hpcfit.methods import optimal
from hpcfit.methods.alternation import (
    LINE_MARGIN,
    LINE_STORAGE,
    LINE_WEIGHT,
    ORIGIN_PLANE,
    PER_FLOW,
    Owners,
    Samples,
    at_no_flow,
    copy_planes,
    descend,
    new_owners,
)
from hpcfit.methods.errors import lowest_in_box_mw, record_grid_errors
from hpcfit.methods.grid import axis, capped_mw, envelope_grid_mw, exact_point_mw, uncapped_grid_mw
from hpcfit.methods.measure import dense_axes
from hpcfit.methods.min_affine import add_plane
from hpcfit.methods.nonnegative import UNKNOWNS
from hpcfit.methods.optimal import (
    EXACT_LOSS,
    LEAST_GAIN,
    SPILL_LEVELS,
    keep_active,
    spill_level_weight,
    unscale,
)
from hpcfit.methods.records import OUTCOMES, SINGLE_VOLUME_HM3, TASKS
from hpcfit.model.arrays import Floats, Record, Records
from hpcfit.model.settings import Settings
from hpcfit.physics.packing import CAPACITY_MW

REVISION = 1

# A task's options are the count of its points, and then these four for each.
_POINT_COLUMNS = 4
_WEIGHT, _STORAGE, _TURBINED, _LATERAL = range(_POINT_COLUMNS)

_DEFAULT_GRID = 5, 11  # points in storage and in flow, at zero spill. Under spill every other one is taken.
_BOX_WEIGHT = 1.0  # λ
_GUARD = 1.3
_SHADOW_WEIGHT = 0.22  # of that of its point
_SHADOW_DRAWDOWN = 0.3  # of the useful storage that its point holds
_USUAL_ERROR = 5e-3  # stands for each |e| until there is a fit
_LEAST_ERROR = 5e-4  # a smaller one is weighted as a square
_REWEIGHTINGS = 7
_STEPS = 4


class _Sampled(NamedTuple):
    """Samples, each on a line of its own: the operating points, then their shadows if they have any, then the grid."""

    samples: Samples
    places: Floats  # the same, unscaled and with their first weights
    point_count: int
    shadow_count: int
    peak_mw: float


def packed_points(points: Floats) -> Floats:
    """Return the options of a task that has these rows of a weight, a storage, a turbined flow and a lateral flow."""
    return np.append(float(len(points)), points)


def prepare(tasks: Records, settings: Settings) -> None:
    """Set the tasks' grid, and the budget and tolerance that `optimal` would have."""
    optimal.prepare(tasks, settings)
    tasks["storage_points"], tasks["flow_points"] = settings.grid or _DEFAULT_GRID


def cost(tasks: Records) -> Floats:
    """Estimate the seconds that each task takes."""
    samples = 60 + 2 * tasks["storage_points"] * tasks["flow_points"]
    return np.asarray(2e-5 + samples * 6e-7 * np.minimum(tasks["max_planes"], 8) ** 2)


def fit(tasks: Records, numbers: Floats) -> tuple[Records, Floats]:
    """Return the outcome and the planes of each task."""
    return optimal.fit_by_kernel(fit_around_points, tasks, numbers)


@kernel(TASKS, FLOATS, OUTCOMES, FLOAT_TABLE)
def fit_around_points(tasks: Records, numbers: Floats, outcomes: Records, planes: Floats) -> int:
    """Fill in `outcomes` and the first rows of `planes`, and return the count of those rows."""
    count = 0
    for position in range(len(tasks)):
        task = tasks[position]
        outcome = outcomes[position]
        _fit_task(task, numbers[task["plant_at"] :], numbers[task["options_at"] :], outcome, planes[count:])
        count += outcome["planes"]
    return count


@inner
def _fit_task(task: Record, plant: Floats, options: Floats, outcome: Record, planes: Floats) -> None:
    max_planes = task["max_planes"]
    sampled = _sample(task, plant, options)
    samples, places, point_count, shadow_count, peak_mw = sampled
    owners = new_owners(samples)
    scaled = np.zeros((max_planes, UNKNOWNS))
    trial = np.zeros((max_planes, UNKNOWNS))

    scaled[ORIGIN_PLANE, PER_FLOW] = 1.0
    count = 1
    loss, mean_square = _settle(task, plant, sampled, scaled[:count], owners)
    for _ in range(1, max_planes):
        rms_pct = 100 * math.sqrt(mean_square) * peak_mw / plant[CAPACITY_MW]
        if loss <= EXACT_LOSS or rms_pct <= task["tolerance_pct"]:
            break
        # The last fit's weights would hold the new one to it, so the starts are tried by plain squares.
        for line in range(point_count + shadow_count):
            samples.lines[LINE_WEIGHT, line] = places[line, _WEIGHT] / (2 * _USUAL_ERROR)
        copy_planes(scaled[:count], trial)
        add_plane(samples, trial[: count + 1], owners)
        trial_loss, trial_mean_square = _settle(task, plant, sampled, trial[: count + 1], owners)
        if trial_loss >= loss * (1 - LEAST_GAIN):
            break
        count = keep_active(samples, trial[: count + 1], owners, scaled)
        loss, mean_square = trial_loss, trial_mean_square

    unscale(scaled[:count], task, peak_mw, planes)
    outcome["planes"] = count
    outcome["point_cells"] = point_count
    outcome["loss_pct"] = 100 * math.sqrt(mean_square) * peak_mw / plant[CAPACITY_MW]
    storages, flows = dense_axes(task)
    exact_mw = capped_mw(plant, uncapped_grid_mw(plant, task, storages, flows, 0.0))
    record_grid_errors(outcome, envelope_grid_mw(planes[:count], storages, flows, 0.0), exact_mw, plant[CAPACITY_MW])
    outcome["dense_rms_pct"] = 100 * outcome["rms_mw"] / plant[CAPACITY_MW]
    outcome["lowest_mw"] = lowest_in_box_mw(planes[:count], task)


@inner
def _place_points(task: Record, options: Floats, shadow_count: int, places: Floats) -> None:
    """Fill the first places with the operating points, and the next with their shadows, each at its point's flow."""
    point_count = int(options[0])
    for point in range(point_count):
        for column in range(_POINT_COLUMNS):
            places[point, column] = options[1 + point * _POINT_COLUMNS + column]
    for point in range(shadow_count):
        shadow = point_count + point
        useful_hm3 = max(places[point, _STORAGE] - task["min_storage_hm3"], 0.0)
        places[shadow, _WEIGHT] = _SHADOW_WEIGHT * places[point, _WEIGHT]
        places[shadow, _STORAGE] = places[point, _STORAGE] - _SHADOW_DRAWDOWN * useful_hm3
        places[shadow, _TURBINED] = places[point, _TURBINED]
        places[shadow, _LATERAL] = places[point, _LATERAL]


@inner
def _place_grid(task: Record, storages: Floats, places: Floats) -> int:
    """Fill the first places with the grid over the box, and return their count."""
    flows = axis(0.0, task["max_turbined_m3s"], task["flow_points"])
    count = 0
    for level in range(SPILL_LEVELS):
        stride = 1 if level == 0 else 2
        first = count
        for row in range(len(storages) - 1, -1, -stride):
            for column in range(len(flows) - 1, 0, -stride):  # with no flow there is no error
                places[count, _STORAGE] = storages[row]
                places[count, _TURBINED] = flows[column]
                places[count, _LATERAL] = task["flood_spill_m3s"] * level / (SPILL_LEVELS - 1)
                count += 1
        for point in range(first, count):
            places[point, _WEIGHT] = _BOX_WEIGHT * spill_level_weight(level) / (count - first)
    return count


@inner
def _sample(task: Record, plant: Floats, options: Floats) -> _Sampled:
    """Lay out the places, and scale them as `alternation` takes them."""
    width_hm3 = task["max_storage_hm3"] - task["min_storage_hm3"]
    has_range = width_hm3 > SINGLE_VOLUME_HM3
    storages = axis(task["min_storage_hm3"], task["max_storage_hm3"], task["storage_points"] if has_range else 1)
    flood_m3s = task["flood_spill_m3s"]

    point_count = int(options[0])
    shadow_count = point_count if has_range else 0  # a plant with no storage cannot choose its flow
    grid_at = point_count + shadow_count
    places = np.empty((grid_at + SPILL_LEVELS * len(storages) * task["flow_points"], _POINT_COLUMNS))
    _place_points(task, options, shadow_count, places)
    count = grid_at + _place_grid(task, storages, places[grid_at:])

    lines = np.empty((3, count))
    flows = np.empty((1, count))
    power = np.empty((1, count))
    peak_mw = 0.0
    for point in range(count):
        storage_hm3 = places[point, _STORAGE]
        turbined_m3s = places[point, _TURBINED]
        lateral_m3s = places[point, _LATERAL]
        lines[LINE_STORAGE, point] = (storage_hm3 - task["min_storage_hm3"]) / width_hm3 if has_range else 0.0
        lines[LINE_MARGIN, point] = 1 - lateral_m3s / flood_m3s if flood_m3s > 0 else 0.0
        lines[LINE_WEIGHT, point] = places[point, _WEIGHT]
        flows[0, point] = turbined_m3s / task["max_turbined_m3s"]
        power[0, point] = exact_point_mw(plant, task, storage_hm3, turbined_m3s, lateral_m3s)
        peak_mw = max(peak_mw, power[0, point])
    peak_mw = peak_mw if peak_mw > 0 else 1.0
    for point in range(count):
        power[0, point] /= peak_mw
    samples = Samples(
        lines=lines,
        flows=flows,
        power=power,
        capacity=plant[CAPACITY_MW] / peak_mw,
        has_storage_range=len(storages) > 1,
        run_sums=np.empty((0, 0)),  # none, since the shadows move
    )
    return _Sampled(samples, places, point_count, shadow_count, float(peak_mw))


@inner
def _height(samples: Samples, planes: Floats, plane: int, line: int, flow: float) -> float:
    return float(at_no_flow(samples.lines, planes, plane, line) + planes[plane, PER_FLOW] * flow)


@inner
def _lowest_plane(samples: Samples, planes: Floats, line: int, flow: float) -> int:
    lowest = ORIGIN_PLANE
    for plane in range(1, len(planes)):
        if _height(samples, planes, plane, line, flow) < _height(samples, planes, lowest, line, flow):
            lowest = plane
    return lowest


@inner
def _nearest_ridge(samples: Samples, planes: Floats, line: int, flow: float) -> float:
    """Return the flow on a line, nearest to this one, at which two planes meet. With none, return this one."""
    own = _lowest_plane(samples, planes, line, flow)
    nearest, least_distance = flow, math.inf
    for other in range(len(planes)):
        steeper_by = planes[own, PER_FLOW] - planes[other, PER_FLOW]
        if steeper_by != 0:
            lower_by = _height(samples, planes, other, line, 0.0) - _height(samples, planes, own, line, 0.0)
            meeting = lower_by / steeper_by
            if 0 < meeting < 1 and abs(meeting - flow) < least_distance:
                nearest, least_distance = meeting, abs(meeting - flow)
    return nearest


@inner
def _settle(task: Record, plant: Floats, sampled: _Sampled, planes: Floats, owners: Owners) -> tuple[float, float]:
    """Refit the planes under ever newer weights. Return the method's loss, and the mean square error at the points."""
    samples, places, point_count, shadow_count, peak_mw = sampled
    lines = samples.lines
    flows = samples.flows
    power = samples.power
    capacity = samples.capacity
    loss = mean_square = 0.0
    for _ in range(_REWEIGHTINGS):
        descend(samples, planes, owners, _STEPS)
        for point in range(shadow_count):
            shadow = point_count + point
            flows[0, shadow] = _nearest_ridge(samples, planes, shadow, flows[0, point])
            turbined_m3s = flows[0, shadow] * task["max_turbined_m3s"]
            exact_mw = exact_point_mw(plant, task, places[shadow, _STORAGE], turbined_m3s, places[shadow, _LATERAL])
            power[0, shadow] = exact_mw / peak_mw

        loss = mean_square = 0.0
        for line in range(flows.shape[1]):
            flow = flows[0, line]
            height = _height(samples, planes, _lowest_plane(samples, planes, line, flow), line, flow)
            error = min(height, capacity) - power[0, line]
            weight = places[line, _WEIGHT]
            if line >= point_count + shadow_count:
                loss += weight * error * error
                continue
            if line < point_count:
                mean_square += weight * error * error
            guarded = weight * _GUARD if error > 0 else weight
            loss += guarded * abs(error)
            lines[LINE_WEIGHT, line] = guarded / (2 * max(abs(error), _LEAST_ERROR))
    return loss, mean_square
