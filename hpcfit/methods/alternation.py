"""The two steps that fit the minimum of a few planes to samples, and their alternation.

One step gives each sample to the plane that is lowest there. The other fits each plane to its own samples.

Storage, flow and spill are scaled to [0, 1], and spill enters as its margin, 1 − spill. A plane is

    base + per_storage · storage + per_flow · flow + per_margin · margin

with no coefficient below zero, so it has Cobre's signs and is nowhere negative. The first plane has only its
term in flow, so that no flow gives no power.

`owners` has the shape of `Samples.power`. It gives each sample's plane, or CAPPED where the envelope and the
exact power are both at capacity and the sample says nothing about any plane.

The innermost loops run across the lines, and sum nothing among them. So they compile to vector instructions, and
yet every sum is taken in one order, whatever the width of the processor's vectors.

Source: A. Magnani and S. P. Boyd, "Convex piecewise-linear fitting", Optimization and Engineering 10, 2009.
The signs, the cap and the halving of steps are hpcfit's own.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcfit.kernels.declaration import inner
from hpcfit.methods.nonnegative import CELLS, RIGHT_SIDE, UNKNOWNS, cell, solve_nonnegative
from hpcfit.model.arrays import Floats

Owners = NDArray[np.int32]  # without AVX-512, a loop that reads a narrower type on a condition is not vectorised

# The columns of a scaled plane
BASE, PER_STORAGE, PER_FLOW, PER_MARGIN = range(UNKNOWNS)
# The rows of `Samples.lines`. The weight is that of each sample on the line.
LINE_STORAGE, LINE_MARGIN, LINE_WEIGHT = range(3)
ORIGIN_PLANE = 0
CAPPED = -1

# The sums over a run, which is a stretch of a line that one plane owns
_RUN_SUMS = 4
_FLOW, _FLOW_SQUARED, _POWER, _POWER_FLOW = range(_RUN_SUMS)
_MOST_TABULATED_RUNS = 2**16  # which keeps their table within the processor's cache
_PLANES_AT_ONCE = 3
_MOST_HALVINGS = 3
_CONVERGED = 1e-5  # of the loss


class Samples(NamedTuple):
    """Scaled samples of the exact function. They lie on lines along which only the flow changes."""

    lines: Floats  # a column for each line
    flows: Floats  # by step along a line, then by line
    power: Floats  # likewise
    run_sums: Floats  # from `tabulate_runs`, or with no rows
    capacity: float
    has_storage_range: bool


@inner
def new_owners(samples: Samples) -> Owners:
    """Return room for the owner of each sample."""
    return np.empty(samples.power.shape, np.int32)


@inner
def copy_planes(source: Floats, target: Floats) -> None:
    """Copy planes into the first rows of `target`. A loop compiles much faster than an assignment to a slice."""
    for plane in range(len(source)):
        for term in range(UNKNOWNS):
            target[plane, term] = source[plane, term]


@inner
def at_no_flow(lines: Floats, planes: Floats, plane: int, line: int) -> float:
    """Return the height of a plane at the start of a line."""
    return float(
        planes[plane, BASE]
        + planes[plane, PER_STORAGE] * lines[LINE_STORAGE, line]
        + planes[plane, PER_MARGIN] * lines[LINE_MARGIN, line]
    )


@inner
def _lowest_of_many(samples: Samples, planes: Floats, owners: Owners) -> Floats:
    """Give each sample to its lowest plane, and return the height there."""
    lines, flows = samples.lines, samples.flows
    steps, line_count = flows.shape
    lowest = np.empty((steps, line_count))
    intercepts = np.empty(line_count)
    for step in range(steps):
        for line in range(line_count):
            lowest[step, line] = planes[ORIGIN_PLANE, PER_FLOW] * flows[step, line]
            owners[step, line] = ORIGIN_PLANE
    for plane in range(ORIGIN_PLANE + 1, len(planes)):
        for line in range(line_count):
            intercepts[line] = at_no_flow(lines, planes, plane, line)
        slope = planes[plane, PER_FLOW]
        for step in range(steps):
            for line in range(line_count):
                height = intercepts[line] + slope * flows[step, line]
                # Planes come in rising order, so `max` takes the claim, and nothing is stored on a condition.
                claimant = np.int32(plane if height < lowest[step, line] else ORIGIN_PLANE)
                owners[step, line] = max(owners[step, line], claimant)
                lowest[step, line] = min(height, lowest[step, line])
    return lowest


@inner
def assign(samples: Samples, planes: Floats, owners: Owners) -> float:
    """Give each sample to its lowest plane, and return the loss: the weighted mean squared error.

    The last three planes are tried in one pass, with nothing stored between them, which is most of the speed.
    """
    lines = samples.lines
    flows = samples.flows
    power = samples.power
    capacity = samples.capacity
    steps, line_count = flows.shape
    first = max(len(planes) - _PLANES_AT_ONCE, 1)
    has_many = first > 1
    earlier_lowest = _lowest_of_many(samples, planes[:first], owners) if has_many else flows  # or else unread
    origin_slope = planes[ORIGIN_PLANE, PER_FLOW]
    intercepts = np.empty((_PLANES_AT_ONCE, line_count))
    last = len(planes) - 1
    for row in range(_PLANES_AT_ONCE):
        for line in range(line_count):  # with fewer planes the last is tried again, and changes nothing
            intercepts[row, line] = at_no_flow(lines, planes, min(first + row, last), line)
    first_slope = planes[min(first, last), PER_FLOW]
    second_slope = planes[min(first + 1, last), PER_FLOW]
    third_slope = planes[last, PER_FLOW]

    squares = np.empty(line_count)
    for line in range(line_count):
        squares[line] = 0.0
    for step in range(steps):
        for line in range(line_count):
            flow = flows[step, line]
            lowest = earlier_lowest[step, line] if has_many else origin_slope * flow
            owner = owners[step, line] if has_many else ORIGIN_PLANE
            height = intercepts[0, line] + first_slope * flow
            owner = first if height < lowest else owner
            lowest = min(height, lowest)
            height = intercepts[1, line] + second_slope * flow
            owner = first + 1 if height < lowest else owner
            lowest = min(height, lowest)
            height = intercepts[2, line] + third_slope * flow
            owner = first + 2 if height < lowest else owner
            lowest = min(height, lowest)

            exact = power[step, line]
            error = min(lowest, capacity) - exact
            squares[line] += error * error
            owners[step, line] = CAPPED if min(lowest, exact) >= capacity else owner
    loss = 0.0
    for line in range(line_count):
        loss += float(lines[LINE_WEIGHT, line]) * squares[line]
    return loss


@inner
def tabulate_runs(flows: Floats, power: Floats) -> Floats:
    """Return the sums over every run that a plane might own: by its first step and its line, then by its last step.

    For a large grid there are rows only for the earliest first steps.
    """
    steps, line_count = flows.shape
    first_steps = min(_MOST_TABULATED_RUNS // (steps * line_count), steps)
    table = np.empty((first_steps * line_count, steps * _RUN_SUMS))
    for row in range(len(table)):
        first, line = divmod(row, line_count)
        sum_flow = sum_flow_squared = sum_power = sum_power_flow = 0.0
        for step in range(first, steps):
            flow = flows[step, line]
            sum_flow += flow
            sum_flow_squared += flow * flow
            sum_power += power[step, line]
            sum_power_flow += power[step, line] * flow
            table[row, step * _RUN_SUMS + _FLOW] = sum_flow
            table[row, step * _RUN_SUMS + _FLOW_SQUARED] = sum_flow_squared
            table[row, step * _RUN_SUMS + _POWER] = sum_power
            table[row, step * _RUN_SUMS + _POWER_FLOW] = sum_power_flow
    return table


@inner
def _run_ends(owners: Owners) -> Owners:
    """Return, for each sample, the last step of the run that it lies in."""
    steps, line_count = owners.shape
    ends = np.empty((steps, line_count), np.int32)
    for line in range(line_count):
        ends[steps - 1, line] = steps - 1
    for step in range(steps - 2, -1, -1):
        for line in range(line_count):
            goes_on = owners[step, line] == owners[step + 1, line]
            # A run that goes on ends where the next sample's does. `min` picks that with no read on a condition.
            latest_end = np.int32(steps if goes_on else step)
            ends[step, line] = min(ends[step + 1, line], latest_end)
    return ends


@inner
def regress(samples: Samples, planes: Floats, owners: Owners) -> None:
    """Fit each plane to the samples that it owns. Storage and spill enter once for a run, and not for each sample."""
    lines = samples.lines
    flows = samples.flows
    power = samples.power
    table = samples.run_sums
    steps, line_count = flows.shape
    run_ends = _run_ends(owners)
    normal = np.zeros((len(planes) + 1, CELLS))  # the normal equations of each plane, and one more row as scratch
    origin_squares = origin_products = 0.0
    for line in range(line_count):
        storage = lines[LINE_STORAGE, line]
        margin = lines[LINE_MARGIN, line]
        weight = lines[LINE_WEIGHT, line]
        first = 0
        while first < steps:
            plane = owners[first, line]
            last = max(run_ends[first, line], 0)  # which spares each index below the test for a negative one
            count = float(last + 1 - first)
            row = max(first * line_count + line, 0)
            if row < len(table):
                sum_flow = table[row, last * _RUN_SUMS + _FLOW]
                sum_flow_squared = table[row, last * _RUN_SUMS + _FLOW_SQUARED]
                sum_power = table[row, last * _RUN_SUMS + _POWER]
                sum_power_flow = table[row, last * _RUN_SUMS + _POWER_FLOW]
            else:
                sum_flow = sum_flow_squared = sum_power = sum_power_flow = 0.0
                for step in range(first, last + 1):
                    flow = flows[step, line]
                    sum_flow += flow
                    sum_flow_squared += flow * flow
                    sum_power += power[step, line]
                    sum_power_flow += power[step, line] * flow
            first = last + 1

            if plane == ORIGIN_PLANE:
                origin_squares += weight * sum_flow_squared
                origin_products += weight * sum_power_flow
            elif plane > ORIGIN_PLANE:
                # The run's sums of each term's variable: by itself, times flow, and times power
                alone = (count, storage * count, sum_flow, margin * count)
                times_flow = (sum_flow, storage * sum_flow, sum_flow_squared, margin * sum_flow)
                times_power = (sum_power, storage * sum_power, sum_power_flow, margin * sum_power)
                for term in range(UNKNOWNS):
                    normal[plane, cell(term, BASE)] += weight * alone[term]
                    normal[plane, cell(term, PER_STORAGE)] += weight * alone[term] * storage
                    normal[plane, cell(term, PER_FLOW)] += weight * times_flow[term]
                    normal[plane, cell(term, PER_MARGIN)] += weight * alone[term] * margin
                    normal[plane, cell(term, RIGHT_SIDE)] += weight * times_power[term]

    # A plane that owns no sample stays as it is.
    if origin_squares > 0:
        planes[ORIGIN_PLANE, PER_FLOW] = origin_products / origin_squares
    for plane in range(1, len(planes)):
        if normal[plane, cell(BASE, BASE)] > 0:
            solve_nonnegative(normal[plane], planes[plane], normal[len(planes)])


@inner
def descend(samples: Samples, planes: Floats, owners: Owners, steps: int) -> float:
    """Improve the planes by alternating the two steps, and return the loss. A move that raises it is halved."""
    loss = assign(samples, planes, owners)
    trial = np.empty((len(planes), UNKNOWNS))
    failures = 0
    for _ in range(steps):
        if failures == 0:
            copy_planes(planes, trial)
            regress(samples, trial, owners)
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
