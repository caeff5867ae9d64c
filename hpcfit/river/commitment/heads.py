"""The heads at which a search cuts the power tables of a plant's units.

A small problem gets cells over every head that it can reach. A large one holds each step's head at a reference, which
leaves far fewer integers and a far tighter relaxation. The head that the plant loses by its own flow, in the penstock
and the tailwater, then enters as a loss of power for the plant as a whole.

Source: for the loss of power, Skjelbred, Kong and Fosso (2020).
"""

import math
from dataclasses import replace

import numpy as np

from hpcfit.model.arrays import Floats
from hpcfit.river.commitment.cell_rows import curve_by_weights
from hpcfit.river.commitment.generating_unit import GeneratingUnit
from hpcfit.river.forms import Linearization
from hpcfit.river.network import Combination, Decision, Extent, Function, Lookup, Network
from hpcfit.river.objects.reservoir import Reservoir
from hpcfit.river.slots import SlotKey

_SAME_HEAD_M = 1e-7
_USUAL_SHARE_OF_CAPACITY = 0.6
_LOSS_PIECES = 4
_HEAD_STEP_M = 0.01


def reachable_heads_m(linearization: Linearization, reservoir: Reservoir) -> Extent:
    """Return the range of the net head in an LP, which has a straight line for each curve in the operating head."""
    assert reservoir.unit_plant is not None
    lowest_m, highest_m = _range_by_lines(linearization, (reservoir.name, "operating_head"))
    if reservoir.unit_plant.penstock_loss:
        loss_m = linearization.network.extent((reservoir.name, "_penstock_loss"))
        return Extent(lowest_m - loss_m.upper, highest_m - loss_m.lower)
    return Extent(lowest_m, highest_m)


def _range_by_lines(linearization: Linearization, key: SlotKey, includes_start: bool = False) -> Extent:
    network = linearization.network
    slot = network.slots[key]
    if isinstance(slot, Decision):
        lower, upper = slot.lower, slot.upper
    else:
        line = linearization.form(key, "both") if isinstance(slot, Function) else slot
        assert isinstance(line, Combination)
        lowest = network.in_each_step(line.constant)[1:].copy()
        highest = lowest.copy()
        for term in line.terms:
            weights = network.in_each_step(term.weight)[1:]
            reach = _range_by_lines(linearization, term.slot, includes_start=term.lag > 0)
            is_used = weights != 0
            ends = weights[is_used, np.newaxis] * reach
            lowest[is_used] += ends.min(axis=1)
            highest[is_used] += ends.max(axis=1)
        lower, upper = float(lowest.min()), float(highest.max())
    start = float(network.initial(key)[0]) if includes_start else math.nan
    return Extent(float(np.fmin(lower, start)), float(np.fmax(upper, start)))


def spanning_heads_m(
    unit: GeneratingUnit, reach: Extent, step_count: int, reference_m: Floats | None, keeps_to_table: bool
) -> list[Floats]:
    """Return rising heads that span the reach, each with a value by step.

    With `keeps_to_table` the outermost are heads of the table, where it has any beyond the reach. The reference's
    heads are among them, so that the cells are exact there.
    """
    table_m = unit.heads_m
    lowest_m, highest_m = reach
    if keeps_to_table:
        lowest_m = float(table_m[table_m <= lowest_m + _SAME_HEAD_M].max(initial=min(lowest_m, table_m[0])))
        highest_m = float(table_m[table_m >= highest_m - _SAME_HEAD_M].min(initial=max(highest_m, table_m[-1])))
    if highest_m - lowest_m <= _SAME_HEAD_M:
        return [np.full(step_count, highest_m)]
    is_between = (table_m > lowest_m + _SAME_HEAD_M) & (table_m < highest_m - _SAME_HEAD_M)
    heads_m = [np.full(step_count, head_m) for head_m in (lowest_m, *table_m[is_between], highest_m)]
    if reference_m is not None:
        within_m = np.clip(reference_m, lowest_m, highest_m)
        if np.any(np.abs(np.array(heads_m) - within_m).min(axis=0) > _SAME_HEAD_M):
            heads_m = list(np.sort([*heads_m, within_m], axis=0))
    return heads_m


def hold_head(network: Network, reservoir: Reservoir, reference: Lookup, counts_loss: bool) -> Floats:
    """Return the net head to hold in each step, and take from the plant's power what other flows would lose.

    An LP that wants less power would gladly lose more than that curve says, so `counts_loss` must then be false. Power
    is still exact at no flow and at the reference's, whereas a tangent would give power to a plant that is off.
    """
    assert reservoir.unit_plant is not None and reservoir.tailwater is not None
    slots = reservoir.builder(network)
    penstock_loss = reservoir.unit_plant.penstock_loss
    tailwater = reservoir.tailwater.own_part(slots, reservoir.plant)
    spill_m3s = reference(slots.key("spill"))[1:, np.newaxis]
    base_level_m = reference(slots.key("_mean_base_value"))[1:, np.newaxis]

    def drop_m(flows_m3s: Floats) -> Floats:
        level_m = tailwater.level_m(flows_m3s + spill_m3s, base_level_m)
        return level_m + penstock_loss.at(flows_m3s) if penstock_loss else level_m

    capacity_m3s = slots.extent("turbine_release").upper
    reference_m3s = reference(slots.key("turbine_release"))[1:, np.newaxis]
    is_running = reference_m3s > 1e-6 * capacity_m3s
    held_m3s = np.where(is_running, reference_m3s, _USUAL_SHARE_OF_CAPACITY * capacity_m3s)
    head_m = reference(slots.key("net_head"))[1:] + (drop_m(reference_m3s) - drop_m(held_m3s))[:, 0]

    even_m3s = np.tile(np.linspace(0.0, capacity_m3s, _LOSS_PIECES + 1), (len(head_m), 1))
    nearest = np.clip(np.abs(even_m3s - held_m3s).argmin(axis=1), 1, _LOSS_PIECES - 1)
    is_inside = is_running[:, 0] & (held_m3s[:, 0] < (1 - 1e-6) * capacity_m3s)
    flows_m3s = even_m3s.copy()
    flows_m3s[is_inside, nearest[is_inside]] = held_m3s[is_inside, 0]

    lost_mw = _mw_per_m3s_per_m(reservoir, head_m)[:, np.newaxis] * flows_m3s * (drop_m(flows_m3s) - drop_m(held_m3s))
    if counts_loss and lost_mw.any():
        slots.define("_power_lost", curve_by_weights(slots, "turbine_release", flows_m3s, lost_mw, is_exact=False))
        power = network.slots[slots.key("power")]
        assert isinstance(power, Combination)
        slots.define("power", replace(power, terms=[*power.terms, slots.term("_power_lost", -1.0)]))
    return np.asarray(head_m)


def _mw_per_m3s_per_m(reservoir: Reservoir, head_m: Floats) -> Floats:
    """Return what a metre of head adds to the power of each m³/s, with all the units at their capacity."""
    assert reservoir.unit_plant is not None
    gain_mw = np.zeros_like(head_m)
    total_m3s = np.zeros_like(head_m)
    for unit in reservoir.unit_plant.units:
        flow_m3s = unit.bands[-1].high.at(head_m)
        gain_mw += unit.power_mw(flow_m3s, head_m + _HEAD_STEP_M) - unit.power_mw(flow_m3s, head_m)
        total_m3s += flow_m3s
    return np.asarray(gain_mw / _HEAD_STEP_M / np.maximum(total_m3s, 1e-9))
