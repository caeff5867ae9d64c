"""Fewer planes from many. Each reduction works in place, and returns how many planes are left.

Merging by angle and by distance follows Cobre's documentation of its plane reduction. Dropping planes down to
a cap is hpcfit's own.
"""

import math

import numpy as np

from hpcfit.kernels.declaration import inner
from hpcfit.methods.grid import axis, capped_mw, uncapped_grid_mw
from hpcfit.methods.records import ANGLE_REDUCTION
from hpcfit.model.arrays import Floats, Record
from hpcfit.model.planes import COEFFICIENTS, CONSTANT, STORAGE, TURBINED
from hpcfit.physics.packing import CAPACITY_MW

_ORIGIN_TOLERANCE = 1e-9
_HARM_GRID_POINTS = 21  # each way
_DROPPED = math.inf  # the total harm that marks a plane as gone
_NONE = -1


@inner
def _is_origin(planes: Floats, plane: int) -> bool:
    """Tell whether the plane gives no power at no flow, whatever the storage."""
    return bool(abs(planes[plane, CONSTANT]) <= _ORIGIN_TOLERANCE and abs(planes[plane, STORAGE]) <= _ORIGIN_TOLERANCE)


@inner
def _uniform(seed: np.uint64, counter: int) -> float:
    """Return the random number in [0, 1) that stands at this place in the seed's sequence.

    This is SplitMix64 (Steele, Lea and Flood, 2014). It keeps no state, so the order of calls does not matter.
    """
    bits = seed + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits = bits ^ (bits >> np.uint64(31))
    return float(bits >> np.uint64(11)) / float(1 << 53)


@inner
def _sine(degrees: float) -> float:
    """Return the sine of up to 90° by its series, since the C library's last bit varies between machines."""
    x = degrees * math.pi / 180
    value = 1.0
    for n in range(25, 1, -2):
        value = 1 - value * x * x / (n * (n - 1))
    return x * value


@inner
def _are_parallel(planes: Floats, a: int, b: int, sine: float) -> bool:
    """Tell whether the angle between the normals (γ_V, γ_Q, −1) of two planes has less than this sine.

    The cross product keeps small angles accurate, where the dot product would not.
    """
    storage_a, flow_a = planes[a, STORAGE], planes[a, TURBINED]
    storage_b, flow_b = planes[b, STORAGE], planes[b, TURBINED]
    cross_x = flow_a - flow_b
    cross_y = storage_a - storage_b
    cross_z = storage_a * flow_b - flow_a * storage_b
    cross_squared = cross_x * cross_x + cross_y * cross_y + cross_z * cross_z
    a_squared = storage_a * storage_a + flow_a * flow_a + 1
    b_squared = storage_b * storage_b + flow_b * flow_b + 1
    return bool(cross_squared < sine * sine * a_squared * b_squared)


@inner
def _are_close(planes: Floats, a: int, b: int, task: Record, capacity_mw: float) -> bool:
    """Tell whether the mean squared gap between two planes, at random points, is within the task's tolerance."""
    samples = task["reduction_samples"]
    width_hm3 = task["max_storage_hm3"] - task["min_storage_hm3"]
    sum_of_squares = 0.0
    for sample in range(b * samples, (b + 1) * samples):  # each plane b has random numbers of its own
        storage_hm3 = task["min_storage_hm3"] + width_hm3 * _uniform(task["seed"], 2 * sample)
        flow_m3s = task["max_turbined_m3s"] * _uniform(task["seed"], 2 * sample + 1)
        gap_mw = (
            (planes[a, CONSTANT] - planes[b, CONSTANT])
            + (planes[a, STORAGE] - planes[b, STORAGE]) * storage_hm3
            + (planes[a, TURBINED] - planes[b, TURBINED]) * flow_m3s
        )
        sum_of_squares += gap_mw * gap_mw
    return bool(sum_of_squares / samples / (capacity_mw * capacity_mw) < task["reduction_tolerance"] / 100)


@inner
def merge_neighbours(planes: Floats, task: Record, capacity_mw: float) -> int:
    """Merge like planes in one greedy sweep, in which the mean of a merged pair is compared with the next plane."""
    sine = _sine(task["reduction_tolerance"])
    last_kept = 0
    for plane in range(1, len(planes)):
        if _is_origin(planes, last_kept) or _is_origin(planes, plane):
            are_alike = False
        elif task["reduction"] == ANGLE_REDUCTION:
            are_alike = _are_parallel(planes, last_kept, plane, sine)
        else:
            are_alike = _are_close(planes, last_kept, plane, task, capacity_mw)
        if are_alike:
            for term in range(COEFFICIENTS):
                planes[last_kept, term] = (planes[last_kept, term] + planes[plane, term]) / 2
        else:
            last_kept += 1
            for term in range(COEFFICIENTS):
                planes[last_kept, term] = planes[plane, term]
    return last_kept + 1


@inner
def drop_least_useful(planes: Floats, plant: Floats, task: Record) -> int:
    """Drop planes down to the task's cap, one at a time, but never the origin plane.

    The plane that goes is the one whose loss does least harm: it adds the least squared error on a grid.
    """
    storages = axis(task["min_storage_hm3"], task["max_storage_hm3"], _HARM_GRID_POINTS)
    flows = axis(0.0, task["max_turbined_m3s"], _HARM_GRID_POINTS)
    exact_mw = capped_mw(plant, uncapped_grid_mw(plant, task, storages, flows, 0.0))
    # For each point: the lowest plane, the next, and the harm there if the lowest went
    lowest = np.empty(len(exact_mw), np.int64)
    second = np.empty(len(exact_mw), np.int64)
    harm = np.empty(len(exact_mw))
    total_harm = np.empty(len(planes))
    for plane in range(len(planes)):
        total_harm[plane] = 0.0

    dropped = _NONE
    for _ in range(len(planes) - task["max_planes"]):
        # Find the harm anew at the points where the last plane to go was one of the lowest two.
        for point in range(len(exact_mw)):
            if dropped != _NONE and lowest[point] != dropped and second[point] != dropped:
                continue
            storage_hm3 = storages[point // _HARM_GRID_POINTS]
            flow_m3s = flows[point % _HARM_GRID_POINTS]
            lowest_mw = second_mw = math.inf
            lowest[point] = second[point] = 0
            for plane in range(len(planes)):
                if total_harm[plane] == _DROPPED:
                    continue
                power_mw = planes[plane, CONSTANT] + planes[plane, STORAGE] * storage_hm3
                power_mw += planes[plane, TURBINED] * flow_m3s
                if power_mw < lowest_mw:
                    second_mw, second[point] = lowest_mw, lowest[point]
                    lowest_mw, lowest[point] = power_mw, plane
                elif power_mw < second_mw:
                    second_mw, second[point] = power_mw, plane
            error_with_mw = min(lowest_mw, plant[CAPACITY_MW]) - exact_mw[point]
            error_without_mw = min(second_mw, plant[CAPACITY_MW]) - exact_mw[point]
            harm[point] = error_without_mw * error_without_mw - error_with_mw * error_with_mw

        # Add it up for each plane.
        for plane in range(len(planes)):
            if total_harm[plane] != _DROPPED:
                total_harm[plane] = 0.0
        for point in range(len(exact_mw)):
            total_harm[lowest[point]] += harm[point]

        # Drop the plane of least harm. The search starts with the last one left, since the origin plane is first.
        dropped = len(planes) - 1
        while total_harm[dropped] == _DROPPED:
            dropped -= 1
        for plane in range(dropped):
            if total_harm[plane] < total_harm[dropped] and not _is_origin(planes, plane):
                dropped = plane
        total_harm[dropped] = _DROPPED

    kept_count = 0
    for plane in range(len(planes)):
        if total_harm[plane] != _DROPPED:
            for term in range(COEFFICIENTS):
                planes[kept_count, term] = planes[plane, term]
            kept_count += 1
    return kept_count
