"""Least-squares fit of the minimum of a few planes to samples.

Two steps alternate: give each sample to the plane that is lowest there, then fit each plane to its own samples.
The result depends on the start, so several starts are tried for each new plane.

Storage, flow and spill are scaled to [0, 1], and spill enters as its margin, 1 − spill. A plane is

    base + per_storage · storage + per_flow · flow + per_margin · margin

with no coefficient below zero, so it has Cobre's signs and is nowhere negative. The first plane has only its
term in flow, so that no flow gives no power.

`owners` has the shape of `Samples.power`. It gives each sample's plane, or CAPPED where the envelope and the
exact power are both at capacity and the sample says nothing about any plane.

Source: A. Magnani and S. P. Boyd, "Convex piecewise-linear fitting", Optimization and Engineering 10, 2009.
The signs, the cap, the halving of steps and the starts are hpcfit's own.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcfit.methods.nonnegative import RIGHT_SIDE, UNKNOWNS, solve_nonnegative
from hpcfit.model.arrays import Floats, Ints
from hpcfit.physics.compiler import inner, plain_int

# The columns of a scaled plane
BASE, PER_STORAGE, PER_FLOW, PER_MARGIN = range(UNKNOWNS)
# The columns of `Samples.lines`. The weight is that of each sample on the line.
LINE_STORAGE, LINE_MARGIN, LINE_WEIGHT = range(3)
ORIGIN_PLANE = 0
CAPPED = -1

_TRIAL_STEPS = 3
_FINAL_STEPS = 40
_MOST_HALVINGS = 3
_CONVERGED = 1e-5  # of the loss
_SLAB_TILTS = (0.0, 0.4, 1.0)
# The parts of a plane's samples that a new plane may take over
_SPLIT_WAYS = 4
_LOW_STORAGE, _HIGH_FLOW, _HIGH_SPILL, _MOST_EXCESS = range(_SPLIT_WAYS)


class Samples(NamedTuple):
    """Scaled samples of the exact function. They lie on lines along which only the flow changes."""

    lines: Floats  # a row for each line
    flows: Floats  # by line, then by sample
    power: Floats  # likewise
    capacity: float
    has_storage_range: bool


@inner
def copy_planes(source: Floats, target: Floats) -> None:
    """Copy planes into the first rows of `target`. A loop compiles much faster than an assignment to a slice."""
    for plane in range(len(source)):
        for term in range(UNKNOWNS):
            target[plane, term] = source[plane, term]


@inner
def assign(samples: Samples, planes: Floats, owners: Ints) -> float:
    """Give each sample to its lowest plane, and return the loss: the weighted mean squared error."""
    lines, flows, power, capacity, _ = samples
    lowest = np.empty(flows.shape[1])
    loss = 0.0
    # The loops over flow always store a value, so that they compile to vector instructions.
    for line in range(len(lines)):
        for column in range(flows.shape[1]):
            lowest[column] = planes[ORIGIN_PLANE, PER_FLOW] * flows[line, column]
            owners[line, column] = ORIGIN_PLANE
        for plane in range(1, len(planes)):
            at_no_flow = (
                planes[plane, BASE]
                + planes[plane, PER_STORAGE] * lines[line, LINE_STORAGE]
                + planes[plane, PER_MARGIN] * lines[line, LINE_MARGIN]
            )
            per_flow = planes[plane, PER_FLOW]
            for column in range(flows.shape[1]):
                value = at_no_flow + per_flow * flows[line, column]
                owners[line, column] = plane if value < lowest[column] else owners[line, column]
                lowest[column] = min(value, lowest[column])
        sum_of_squares = 0.0
        for column in range(flows.shape[1]):
            error = min(lowest[column], capacity) - power[line, column]
            sum_of_squares += error * error
            is_capped = min(lowest[column], power[line, column]) >= capacity
            owners[line, column] = CAPPED if is_capped else owners[line, column]
        loss += float(lines[line, LINE_WEIGHT]) * sum_of_squares
    return loss


@inner
def _regress(samples: Samples, planes: Floats, owners: Ints) -> None:
    """Fit each plane to the samples that it owns."""
    lines, flows, power, _, _ = samples
    # The normal equations of each plane, and one more matrix as scratch
    normal = np.zeros((len(planes) + 1, UNKNOWNS, UNKNOWNS + 1))
    for line in range(len(lines)):
        storage = lines[line, LINE_STORAGE]
        margin = lines[line, LINE_MARGIN]
        weight = lines[line, LINE_WEIGHT]
        column = 0
        while column < flows.shape[1]:
            # A plane owns a run of each line, so storage and spill enter once for the run and not for each sample.
            plane = owners[line, column]
            count = sum_flow = sum_flow_squared = sum_power = sum_power_flow = 0.0
            while column < flows.shape[1] and owners[line, column] == plane:
                count += 1.0
                sum_flow += flows[line, column]
                sum_flow_squared += flows[line, column] * flows[line, column]
                sum_power += power[line, column]
                sum_power_flow += power[line, column] * flows[line, column]
                column += 1
            if plane == CAPPED:
                continue
            variables = (1.0, storage, 0.0, margin)  # by term; the flow is not constant, and is treated apart
            for term in range(UNKNOWNS):
                # The run's sums of this term's variable: by itself, times flow, and times power
                if term == PER_FLOW:
                    alone = sum_flow
                    times_flow = sum_flow_squared
                    times_power = sum_power_flow
                else:
                    variable = variables[term]
                    alone = variable * count
                    times_flow = variable * sum_flow
                    times_power = variable * sum_power
                normal[plane, term, BASE] += weight * alone
                normal[plane, term, PER_STORAGE] += weight * alone * storage
                normal[plane, term, PER_FLOW] += weight * times_flow
                normal[plane, term, PER_MARGIN] += weight * alone * margin
                normal[plane, term, RIGHT_SIDE] += weight * times_power

    # A plane that owns no sample stays as it is.
    origin_squares = normal[ORIGIN_PLANE, PER_FLOW, PER_FLOW]
    if origin_squares > 0:
        planes[ORIGIN_PLANE, PER_FLOW] = normal[ORIGIN_PLANE, PER_FLOW, RIGHT_SIDE] / origin_squares
    for plane in range(1, len(planes)):
        if normal[plane, BASE, BASE] > 0:
            solve_nonnegative(normal[plane], planes[plane], normal[len(planes)])


@inner
def descend(samples: Samples, planes: Floats, owners: Ints, steps: int) -> float:
    """Improve the planes by alternating the two steps, and return the loss. A move that raises it is halved."""
    loss = assign(samples, planes, owners)
    trial = np.empty((len(planes), UNKNOWNS))
    failures = 0
    for _ in range(steps):
        if failures == 0:
            copy_planes(planes, trial)
            _regress(samples, trial, owners)
        else:
            for plane in range(len(planes)):
                for term in range(UNKNOWNS):
                    trial[plane, term] = (trial[plane, term] + planes[plane, term]) / 2
        trial_loss = assign(samples, trial, owners)
        has_converged = abs(trial_loss - loss) <= _CONVERGED * loss
        if trial_loss < loss:
            failures = 0
            loss = trial_loss
            copy_planes(trial, planes)
        else:
            failures += 1
        if has_converged or failures > _MOST_HALVINGS:
            break
    return loss


@inner
def _start_from_slabs(samples: Samples, count: int, tilt: float, owners: Ints) -> None:
    """Share the samples among `count` planes in parallel slabs.

    The first slab is in the corner of high head and low flow, where the origin plane belongs. With no tilt,
    the slabs divide the flow alone.
    """
    lines, flows, power, capacity, has_storage_range = samples
    for line in range(len(lines)):
        drawdown = 1 - lines[line, LINE_STORAGE] if has_storage_range else 0.0
        head_lost = drawdown + 1 - lines[line, LINE_MARGIN]
        for column in range(flows.shape[1]):
            slab = max(min(int(count * (flows[line, column] + tilt * head_lost) / (1 + tilt)), count - 1), 0)
            owners[line, column] = CAPPED if power[line, column] >= capacity else slab


@inner
def _start_from_split(samples: Samples, parent: int, way: int, planes: Floats, owners: Ints) -> bool:
    """Make the last plane a copy of the parent, with part of its samples, and tell whether it got any.

    `way` says how the samples are scored. Those that score above the parent's weighted mean move.
    """
    lines, flows, power, _, _ = samples
    new_plane = len(planes) - 1
    assign(samples, planes[:new_plane], owners)
    for term in range(UNKNOWNS):
        planes[new_plane, term] = planes[parent, term]

    scores = np.empty((len(lines), flows.shape[1]))
    total_score = 0.0
    total_weight = 0.0
    for line in range(len(lines)):
        storage = lines[line, LINE_STORAGE]
        margin = lines[line, LINE_MARGIN]
        weight = lines[line, LINE_WEIGHT]
        at_no_flow = planes[parent, BASE] + planes[parent, PER_STORAGE] * storage + planes[parent, PER_MARGIN] * margin
        for column in range(flows.shape[1]):
            if owners[line, column] != parent:
                continue
            if way == _LOW_STORAGE:
                score = -storage
            elif way == _HIGH_FLOW:
                score = flows[line, column]
            elif way == _HIGH_SPILL:
                score = -margin
            else:
                score = at_no_flow + planes[parent, PER_FLOW] * flows[line, column] - power[line, column]
            scores[line, column] = score
            total_score += weight * score
            total_weight += weight

    has_moved = False
    threshold = total_score + 1e-9 * total_weight
    for line in range(len(lines)):
        for column in range(flows.shape[1]):
            if owners[line, column] == parent and scores[line, column] * total_weight > threshold:
                owners[line, column] = new_plane
                has_moved = True
    return has_moved


@inner
def add_plane(samples: Samples, planes: Floats, owners: Ints) -> float:
    """Find the best fit with one more plane, and return its loss.

    `planes` comes with the best smaller fit in all rows but the last, and leaves with the new fit. The starts
    are slabs of each tilt, then each way to split each old plane. Each gets a few steps, and the best gets more.
    """
    count = len(planes)
    old = np.empty((count, UNKNOWNS))
    copy_planes(planes[:-1], old)
    copy_planes(planes[:1], old[count - 1 :])
    trial = np.empty((count, UNKNOWNS))
    best_loss = math.inf
    slab_starts = len(_SLAB_TILTS)
    for start in range(slab_starts + _SPLIT_WAYS * (count - 1)):
        copy_planes(old, trial)
        if start < slab_starts:
            _start_from_slabs(samples, count, _SLAB_TILTS[start], owners)
        else:
            parent, way = divmod(start - slab_starts, _SPLIT_WAYS)
            if not _start_from_split(samples, parent, way, trial, owners):
                continue
        _regress(samples, trial, owners)
        loss = descend(samples, trial, owners, plain_int(_TRIAL_STEPS))
        if start == 0 or loss < best_loss:
            best_loss = loss
            copy_planes(trial, planes)
    return descend(samples, planes, owners, plain_int(_FINAL_STEPS))
