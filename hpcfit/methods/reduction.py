"""Fewer planes from many. Each function works in place and returns how many are left."""

import math

import numpy as np

from hpcfit.methods.grid import axis, capped_mw, uncapped_grid_mw
from hpcfit.methods.records import ANGLE_REDUCTION
from hpcfit.model.arrays import Floats, Record
from hpcfit.model.planes import COEFFICIENTS, CONSTANT, STORAGE, TURBINED
from hpcfit.physics.compiler import inner, plain_int
from hpcfit.physics.packing import CAPACITY_MW

_ORIGIN_TOLERANCE = 1e-9
_JUDGING_POINTS = 21


@inner
def _is_origin(planes: Floats, p: int) -> bool:
    return bool(abs(planes[p, CONSTANT]) <= _ORIGIN_TOLERANCE and abs(planes[p, STORAGE]) <= _ORIGIN_TOLERANCE)


@inner
def _uniform(seed: np.uint64, counter: int) -> float:
    """SplitMix64 (Steele, Lea and Flood, 2014), read at a counter: no state, so no order of calls."""
    z = seed + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((z ^ (z >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


@inner
def _sine(degrees: float) -> float:
    """By its series, to 90°, since the C library's last bit varies between machines."""
    x = degrees * math.pi / 180
    value = 1.0
    for n in range(25, 1, -2):
        value = 1 - value * x * x / (n * (n - 1))
    return x * value


@inner
def _are_parallel(planes: Floats, a: int, b: int, sine: float) -> bool:
    """Compares normals (γ_V, γ_Q, −1) by their cross product, which keeps small angles accurate."""
    va, qa, vb, qb = planes[a, STORAGE], planes[a, TURBINED], planes[b, STORAGE], planes[b, TURBINED]
    twist = va * qb - qa * vb
    cross = (qa - qb) * (qa - qb) + (va - vb) * (va - vb) + twist * twist
    return bool(cross < sine * sine * (va * va + qa * qa + 1) * (vb * vb + qb * qb + 1))


@inner
def _are_close(planes: Floats, a: int, b: int, task: Record, capacity_mw: float) -> bool:
    samples = task["reduction_samples"]
    width_hm3 = task["max_storage_hm3"] - task["min_storage_hm3"]
    squares = 0.0
    for sample in range(b * samples, (b + 1) * samples):
        storage_hm3 = task["min_storage_hm3"] + width_hm3 * _uniform(task["seed"], 2 * sample)
        flow_m3s = task["max_turbined_m3s"] * _uniform(task["seed"], 2 * sample + 1)
        gap_mw = (
            (planes[a, CONSTANT] - planes[b, CONSTANT])
            + (planes[a, STORAGE] - planes[b, STORAGE]) * storage_hm3
            + (planes[a, TURBINED] - planes[b, TURBINED]) * flow_m3s
        )
        squares += gap_mw * gap_mw
    return bool(squares / samples / (capacity_mw * capacity_mw) < task["reduction_tolerance"] / 100)


@inner
def merge_neighbours(planes: Floats, task: Record, capacity_mw: float) -> int:
    """One greedy sweep, in which the mean of a merged pair is compared with the next plane."""
    sine = _sine(task["reduction_tolerance"])
    last = plain_int(0)
    for p in range(1, len(planes)):
        if _is_origin(planes, last) or _is_origin(planes, p):
            merges = False
        elif task["reduction"] == ANGLE_REDUCTION:
            merges = _are_parallel(planes, last, p, sine)
        else:
            merges = _are_close(planes, last, p, task, capacity_mw)
        last += not merges
        for k in range(COEFFICIENTS):
            planes[last, k] = (planes[last, k] + planes[p, k]) / 2 if merges else planes[p, k]
    return last + 1


@inner
def drop_least_useful(planes: Floats, plant: Floats, task: Record) -> int:
    """Drop, one at a time, the plane whose loss adds least squared error; never the origin plane."""
    storages = axis(task["min_storage_hm3"], task["max_storage_hm3"], plain_int(_JUDGING_POINTS))
    flows = axis(0.0, task["max_turbined_m3s"], plain_int(_JUDGING_POINTS))
    exact_mw = capped_mw(plant, uncapped_grid_mw(plant, task, storages, flows, 0.0))
    # For each point, the lowest plane and the next, and the harm there if the lowest went.
    leaders = np.empty((len(exact_mw), 2), np.int64)
    harm = np.empty(len(exact_mw))
    total_harm = np.empty(len(planes))  # infinite once dropped
    for p in range(len(planes)):
        total_harm[p] = 0.0
    dropped = -1
    for _ in range(len(planes) - task["max_planes"]):
        for k in range(len(exact_mw)):
            if dropped >= 0 and leaders[k, 0] != dropped and leaders[k, 1] != dropped:
                continue
            storage_hm3, flow_m3s = storages[k // _JUDGING_POINTS], flows[k % _JUDGING_POINTS]
            first_mw = second_mw = math.inf
            leaders[k, 0] = leaders[k, 1] = 0
            for p in range(len(planes)):
                if total_harm[p] == math.inf:
                    continue
                power_mw = planes[p, CONSTANT] + planes[p, STORAGE] * storage_hm3
                power_mw += planes[p, TURBINED] * flow_m3s
                if power_mw < first_mw:
                    second_mw, leaders[k, 1] = first_mw, leaders[k, 0]
                    first_mw, leaders[k, 0] = power_mw, p
                elif power_mw < second_mw:
                    second_mw, leaders[k, 1] = power_mw, p
            now = min(first_mw, plant[CAPACITY_MW]) - exact_mw[k]
            then = min(second_mw, plant[CAPACITY_MW]) - exact_mw[k]
            harm[k] = then * then - now * now
        for p in range(len(planes)):
            if total_harm[p] != math.inf:
                total_harm[p] = 0.0
        for k in range(len(exact_mw)):
            total_harm[leaders[k, 0]] += harm[k]
        dropped = len(planes) - 1
        while total_harm[dropped] == math.inf:
            dropped -= 1
        for p in range(dropped):
            if total_harm[p] < total_harm[dropped] and not _is_origin(planes, p):
                dropped = p
        total_harm[dropped] = math.inf
    kept = 0
    for p in range(len(planes)):
        if total_harm[p] != math.inf:
            for k in range(COEFFICIENTS):
                planes[kept, k] = planes[p, k]
            kept += 1
    return kept
