"""The exact production function for Python callers, over arrays of operating points."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hpcfit.kernels.declaration import FLOAT_TABLE, FLOATS, kernel
from hpcfit.model.arrays import Floats
from hpcfit.model.curves import Curve
from hpcfit.model.plant import Plant
from hpcfit.physics.packing import CAPACITY_MW, LOSS_FACTOR, LOSS_M, pack_plant, table_flows_m3s
from hpcfit.physics.production import forebay_m, net_head_m, tailrace_m, uncapped_power_mw, usable_flow_m3s


class State(NamedTuple):
    """A plant's levels, head and power at some operating points."""

    forebay_m: Floats
    tailrace_m: Floats
    net_head_m: Floats
    usable_flow_m3s: Floats  # the turbined flow, cut back to what the turbines pass
    uncapped_power_mw: Floats
    power_mw: Floats  # limited to the plant's capacity


# Kernels take a column for each operating point. These are the rows of their arrays.
_POINT_ROWS = 4
_STORAGE, _TURBINED, _SPILL, _DOWNSTREAM_LEVEL = range(_POINT_ROWS)
_STATE_ROWS = len(State._fields)
_FOREBAY, _TAILRACE, _NET_HEAD, _USABLE_FLOW, _UNCAPPED_POWER, _POWER = range(_STATE_ROWS)
_GIVEN_HEAD, _GIVEN_FLOW = range(2)
_FOUND_FLOW, _FOUND_POWER = range(2)

_SAME_FLOW_SHARE = 1e-9


def exact_state(
    plant: Plant | Floats,
    storage_hm3: ArrayLike,
    turbined_m3s: ArrayLike,
    spill_m3s: ArrayLike,
    downstream_level_m: ArrayLike,
) -> State:
    """Evaluate the exact function.

    Parameters
    ----------
    plant : Plant or ndarray
        The plant, packed or not.
    storage_hm3, turbined_m3s, spill_m3s, downstream_level_m : array_like
        The operating points. The four broadcast against each other.

    Returns
    -------
    State
        Arrays of the broadcast shape.
    """
    points, shape = _as_rows(storage_hm3, turbined_m3s, spill_m3s, downstream_level_m)
    states = np.empty((_STATE_ROWS, points.shape[1]))
    production_function(_packed(plant), points, states)
    return State(*(row.reshape(shape) for row in states))


def at_head(plant: Plant | Floats, head_m: ArrayLike, turbined_m3s: ArrayLike) -> tuple[Floats, Floats]:
    """Return the flow that the turbines pass in m³/s, and the uncapped power in MW, at a given net head."""
    given, shape = _as_rows(head_m, turbined_m3s)
    found = np.empty_like(given)
    turbine_function(_packed(plant), given, found)
    return found[_FOUND_FLOW].reshape(shape), found[_FOUND_POWER].reshape(shape)


def power_curve(plant: Plant | Floats, head_m: float, most_m3s: float) -> Curve:
    """Return exact power against flow at one net head, as far as the turbines pass or to `most_m3s`."""
    packed = _packed(plant)
    usable_m3s, _ = at_head(packed, head_m, most_m3s)
    end_m3s = most_m3s if usable_m3s == 0 else float(usable_m3s)
    bends_m3s = [0.0, end_m3s, *table_flows_m3s(packed, head_m)]
    flows_m3s = np.unique(np.clip(bends_m3s, 0.0, end_m3s))
    is_apart_from_next = np.append(np.diff(flows_m3s) > _SAME_FLOW_SHARE * end_m3s, True)
    flows_m3s = flows_m3s[is_apart_from_next]
    _, power_mw = at_head(packed, head_m, flows_m3s)
    return Curve(flows_m3s, power_mw)


def _packed(plant: Plant | Floats) -> Floats:
    return pack_plant(plant) if isinstance(plant, Plant) else plant


def _as_rows(*variables: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
    """Broadcast the variables, and return them as the rows of one array, with the shape that they share."""
    shape = np.broadcast(*variables).shape
    rows = np.empty((len(variables), *shape))
    for position, variable in enumerate(variables):
        rows[position] = variable
    return rows.reshape(len(variables), -1), shape


@kernel(FLOATS, FLOAT_TABLE, FLOAT_TABLE)
def production_function(plant: Floats, points: Floats, states: Floats) -> None:
    """Fill in a column of `states` for each column of `points`."""
    for point in range(points.shape[1]):
        turbined_m3s = points[_TURBINED, point]
        upper_level_m = forebay_m(plant, points[_STORAGE, point])
        lower_level_m = tailrace_m(plant, turbined_m3s, points[_SPILL, point], points[_DOWNSTREAM_LEVEL, point])
        gross_head_m = upper_level_m - lower_level_m
        head_m = net_head_m(plant, gross_head_m)
        power_mw = uncapped_power_mw(plant, gross_head_m, turbined_m3s)
        states[_FOREBAY, point] = upper_level_m
        states[_TAILRACE, point] = lower_level_m
        states[_NET_HEAD, point] = head_m
        states[_USABLE_FLOW, point] = usable_flow_m3s(plant, head_m, turbined_m3s)
        states[_UNCAPPED_POWER, point] = power_mw
        states[_POWER, point] = min(power_mw, plant[CAPACITY_MW])


@kernel(FLOATS, FLOAT_TABLE, FLOAT_TABLE)
def turbine_function(plant: Floats, given: Floats, found: Floats) -> None:
    """Fill in a column of usable flow and power for each column of net head and flow."""
    for point in range(given.shape[1]):
        head_m = given[_GIVEN_HEAD, point]
        turbined_m3s = given[_GIVEN_FLOW, point]
        gross_head_m = (head_m + plant[LOSS_M]) / (1 - plant[LOSS_FACTOR])
        found[_FOUND_FLOW, point] = usable_flow_m3s(plant, head_m, turbined_m3s)
        found[_FOUND_POWER, point] = uncapped_power_mw(plant, gross_head_m, turbined_m3s)
