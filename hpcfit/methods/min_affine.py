"""Adds a plane to a least-squares fit of the minimum of a few planes.

Where `alternation` ends depends on where it starts, so several starts are tried for each new plane. The starts are
hpcfit's own.
"""

import math

import numpy as np

from hpcfit.kernels.declaration import inner
from hpcfit.methods.alternation import (
    CAPPED,
    LINE_MARGIN,
    LINE_STORAGE,
    LINE_WEIGHT,
    PER_FLOW,
    Owners,
    Samples,
    assign,
    at_no_flow,
    copy_planes,
    descend,
    new_owners,
    regress,
)
from hpcfit.methods.nonnegative import UNKNOWNS
from hpcfit.model.arrays import Floats

_TRIAL_STEPS = 3
_FINAL_STEPS = 40
_SLAB_TILTS = (0.0, 0.4, 1.0)
# The parts of a plane's samples that a new plane may take over
_SPLIT_WAYS = 4
_LOW_STORAGE, _HIGH_FLOW, _HIGH_SPILL, _MOST_EXCESS = range(_SPLIT_WAYS)
_TOTAL_WEIGHT = _SPLIT_WAYS  # its place after the total score of each way


@inner
def _start_from_slabs(samples: Samples, count: int, tilt: float, owners: Owners) -> None:
    """Share the samples among `count` planes in parallel slabs.

    The first slab is in the corner of high head and low flow, where the origin plane belongs. With no tilt,
    the slabs divide the flow alone.
    """
    lines = samples.lines
    flows = samples.flows
    power = samples.power
    capacity = samples.capacity
    has_storage_range = samples.has_storage_range
    for step in range(len(flows)):
        for line in range(flows.shape[1]):
            drawdown = 1 - lines[LINE_STORAGE, line] if has_storage_range else 0.0
            head_lost = drawdown + 1 - lines[LINE_MARGIN, line]
            slab = max(min(int(count * (flows[step, line] + tilt * head_lost) / (1 + tilt)), count - 1), 0)
            owners[step, line] = CAPPED if power[step, line] >= capacity else slab


@inner
def _total_scores(samples: Samples, planes: Floats, parent: int, owners: Owners, totals: Floats) -> None:
    """Fill in the weighted score of a plane's samples for each way to split them, and then their weight."""
    lines = samples.lines
    flows = samples.flows
    power = samples.power
    by_storage = by_flow = by_spill = by_excess = total_weight = 0.0
    for line in range(flows.shape[1]):
        weight = lines[LINE_WEIGHT, line]
        intercept = at_no_flow(lines, planes, parent, line)
        for step in range(len(flows)):
            if owners[step, line] == parent:
                by_storage -= weight * lines[LINE_STORAGE, line]
                by_flow += weight * flows[step, line]
                by_spill -= weight * lines[LINE_MARGIN, line]
                by_excess += weight * (intercept + planes[parent, PER_FLOW] * flows[step, line] - power[step, line])
                total_weight += weight
    totals[_LOW_STORAGE] = by_storage
    totals[_HIGH_FLOW] = by_flow
    totals[_HIGH_SPILL] = by_spill
    totals[_MOST_EXCESS] = by_excess
    totals[_TOTAL_WEIGHT] = total_weight


@inner
def _start_from_split(
    samples: Samples, parent: int, way: int, totals: Floats, planes: Floats, old_owners: Owners, owners: Owners
) -> bool:
    """Make the last plane a copy of the parent, with part of its samples, and tell whether it got any.

    `way` says how the samples are scored. Those that score above the parent's weighted mean move.
    """
    lines = samples.lines
    flows = samples.flows
    power = samples.power
    steps, line_count = flows.shape
    new_plane = len(planes) - 1
    for term in range(UNKNOWNS):
        planes[new_plane, term] = planes[parent, term]

    # Every way's score is that of the line, plus a multiple of the flow, less a multiple of the power.
    line_scores = np.empty(line_count)
    for line in range(line_count):
        if way == _LOW_STORAGE:
            line_scores[line] = -lines[LINE_STORAGE, line]
        elif way == _HIGH_FLOW:
            line_scores[line] = 0.0
        elif way == _HIGH_SPILL:
            line_scores[line] = -lines[LINE_MARGIN, line]
        else:
            line_scores[line] = at_no_flow(lines, planes, parent, line)
    per_flow = 1.0 if way == _HIGH_FLOW else 0.0
    per_power = 0.0
    if way == _MOST_EXCESS:
        per_flow = planes[parent, PER_FLOW]
        per_power = 1.0

    total_weight = totals[_TOTAL_WEIGHT]
    threshold = totals[way] + 1e-9 * total_weight
    has_moved = False
    for step in range(steps):
        for line in range(line_count):
            score = line_scores[line] + per_flow * flows[step, line] - per_power * power[step, line]
            owner = old_owners[step, line]
            moves = (owner == parent) & (score * total_weight > threshold)
            owners[step, line] = new_plane if moves else owner
            has_moved |= moves
    return has_moved


@inner
def add_plane(samples: Samples, planes: Floats, owners: Owners) -> float:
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
    old_owners = new_owners(samples)
    assign(samples, old[:-1], old_owners)
    totals = np.empty(_SPLIT_WAYS + 1)
    slab_starts = len(_SLAB_TILTS)
    for start in range(slab_starts + _SPLIT_WAYS * (count - 1)):
        copy_planes(old, trial)
        if start < slab_starts:
            _start_from_slabs(samples, count, _SLAB_TILTS[start], owners)
        else:
            parent, way = divmod(start - slab_starts, _SPLIT_WAYS)
            if way == 0:
                _total_scores(samples, old, parent, old_owners, totals)
            if not _start_from_split(samples, parent, way, totals, trial, old_owners, owners):
                continue
        regress(samples, trial, owners)
        loss = descend(samples, trial, owners, _TRIAL_STEPS)
        if start == 0 or loss < best_loss:
            best_loss = loss
            copy_planes(trial, planes)
    return descend(samples, planes, owners, _FINAL_STEPS)
