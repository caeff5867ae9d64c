"""Least-squares fit of the minimum of a few planes to samples (Magnani and Boyd, 2009).

Storage x, flow y and spill z are scaled to [0, 1]. A plane is a + b·x + c·y + d·(1 − z) with a, b, c, d ≥ 0:
it has Cobre's signs and is nowhere negative. Plane 0 is c·y alone, so no flow gives no power.

The samples lie on lines along y. `lines` has rows (x, 1 − z, weight of each point), `flows` holds y, and
`power` one row for each line. `owners` gives each point's plane, or CAPPED where the envelope and the
truth are both at capacity and the point has nothing to teach.
"""

import math

import numpy as np

from hpcfit.methods.nonnegative import UNKNOWNS, solve_nonnegative
from hpcfit.model.arrays import Floats, Ints
from hpcfit.physics.compiler import inner, plain_int

CAPPED = -1
Samples = tuple[Floats, Floats, Floats, float]  # lines, flows, power, capacity

_TRIAL_STEPS, _FINAL_STEPS = 3, 40
_CONVERGED = 1e-5
_SLAB_SHAPES = 3
_SPLIT_WAYS = 4


@inner
def copy_planes(source: Floats, target: Floats) -> None:
    for p in range(len(source)):
        for k in range(UNKNOWNS):
            target[p, k] = source[p, k]


@inner
def assign(samples: Samples, planes: Floats, owners: Ints) -> float:
    """Give each point to its lowest plane. Returns the weighted mean squared error."""
    lines, flows, power, capacity = samples
    lowest = np.empty(len(flows))
    loss = 0.0
    for line in range(len(lines)):
        for j in range(len(flows)):
            lowest[j], owners[line, j] = planes[0, 2] * flows[j], 0
        for p in range(1, len(planes)):
            base = planes[p, 0] + planes[p, 1] * lines[line, 0] + planes[p, 3] * lines[line, 1]
            slope = planes[p, 2]
            for j in range(len(flows)):
                value = base + slope * flows[j]
                owners[line, j] = p if value < lowest[j] else owners[line, j]
                lowest[j] = min(value, lowest[j])
        squares = 0.0
        for j in range(len(flows)):
            error = min(lowest[j], capacity) - power[line, j]
            squares += error * error
            owners[line, j] = CAPPED if min(lowest[j], power[line, j]) >= capacity else owners[line, j]
        loss += float(lines[line, 2]) * squares
    return loss


@inner
def _regress(samples: Samples, planes: Floats, owners: Ints) -> None:
    """Fit each plane to the points that it owns."""
    lines, flows, power, _ = samples
    normal = np.zeros((len(planes) + 1, UNKNOWNS, UNKNOWNS + 1))
    for line in range(len(lines)):
        x, u, weight = lines[line, 0], lines[line, 1], lines[line, 2]
        j = 0
        while j < len(flows):
            # A plane owns a run of each line, so x and z enter once for the run and not for each point.
            p = owners[line, j]
            n = y = yy = t = ty = 0.0
            while j < len(flows) and owners[line, j] == p:
                n += 1.0
                y += flows[j]
                yy += flows[j] * flows[j]
                t += power[line, j]
                ty += power[line, j] * flows[j]
                j += 1
            if p != CAPPED:
                terms = (1.0, x, 0.0, u)
                for i in range(UNKNOWNS):
                    along, across, target = (y, yy, ty) if i == 2 else (terms[i] * n, terms[i] * y, terms[i] * t)
                    normal[p, i, 0] += weight * along
                    normal[p, i, 1] += weight * along * x
                    normal[p, i, 2] += weight * across
                    normal[p, i, 3] += weight * along * u
                    normal[p, i, 4] += weight * target
    if normal[0, 2, 2] > 0:
        planes[0, 2] = normal[0, 2, UNKNOWNS] / normal[0, 2, 2]
    for p in range(1, len(planes)):
        if normal[p, 0, 0] > 0:
            solve_nonnegative(normal[p], planes[p], normal[len(planes)])


@inner
def descend(samples: Samples, planes: Floats, owners: Ints, steps: int) -> float:
    """Alternate the two steps, halving any move that makes things worse. Returns the loss."""
    loss = assign(samples, planes, owners)
    trial = np.empty((len(planes), UNKNOWNS))
    failures = 0
    for _ in range(steps):
        if failures:
            for p in range(len(planes)):
                for k in range(UNKNOWNS):
                    trial[p, k] = (trial[p, k] + planes[p, k]) / 2
        else:
            copy_planes(planes, trial)
            _regress(samples, trial, owners)
        trial_loss = assign(samples, trial, owners)
        has_converged = abs(trial_loss - loss) <= _CONVERGED * loss
        failures = 0 if trial_loss < loss else failures + 1
        if not failures:
            loss = trial_loss
            copy_planes(trial, planes)
        if has_converged or failures > 3:
            break
    return loss


@inner
def _start_from_slabs(samples: Samples, count: int, shape: int, owners: Ints) -> None:
    """Parallel slabs, from the corner of high head and low flow, where the origin plane belongs."""
    lines, flows, power, capacity = samples
    tilt = (0.0, 0.4, 1.0)[shape]
    for line in range(len(lines)):
        low_head = (1 - lines[line, 0]) * (len(lines) > 1 and lines[1, 0] > 0) + 1 - lines[line, 1]
        for j in range(len(flows)):
            slab = min(int(count * (flows[j] + tilt * low_head) / (1 + tilt)), count - 1)
            owners[line, j] = CAPPED if power[line, j] >= capacity else slab


@inner
def _start_from_split(samples: Samples, parent: int, way: int, planes: Floats, owners: Ints) -> bool:
    """Give the last plane the part of the parent's points at low storage, high flow, high spill or most excess."""
    lines, flows, power, _ = samples
    assign(samples, planes[:-1], owners)
    for k in range(UNKNOWNS):
        planes[-1, k] = planes[parent, k]
    total = weights = 0.0
    moved = 0
    for is_moving in (False, True):
        for line in range(len(lines)):
            x, u, weight = lines[line, 0], lines[line, 1], lines[line, 2]
            base = planes[parent, 0] + planes[parent, 1] * x + planes[parent, 3] * u
            for j in range(len(flows)):
                if owners[line, j] == parent:
                    key = (-x, flows[j], -u, base + planes[parent, 2] * flows[j] - power[line, j])[way]
                    if not is_moving:
                        total += weight * key
                        weights += weight
                    elif key * weights > total + 1e-9 * weights:
                        owners[line, j] = len(planes) - 1
                        moved += 1
    return moved > 0


@inner
def add_plane(samples: Samples, planes: Floats, owners: Ints) -> float:
    """Given the best fit in all rows but the last, fill every row with the best found. Returns its loss."""
    count = len(planes)
    before, trial = np.empty((count, UNKNOWNS)), np.empty((count, UNKNOWNS))
    copy_planes(planes[:-1], before)
    copy_planes(planes[:1], before[count - 1 :])
    best = math.inf
    for start in range(_SLAB_SHAPES + _SPLIT_WAYS * (count - 1)):
        copy_planes(before, trial)
        parent, way = divmod(start - _SLAB_SHAPES, _SPLIT_WAYS)
        if parent < 0:
            _start_from_slabs(samples, count, start, owners)
        elif not _start_from_split(samples, parent, way, trial, owners):
            continue
        _regress(samples, trial, owners)
        loss = descend(samples, trial, owners, plain_int(_TRIAL_STEPS))
        if loss < best or start == 0:
            best = loss
            copy_planes(trial, planes)
    return descend(samples, planes, owners, plain_int(_FINAL_STEPS))
