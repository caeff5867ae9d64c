"""The most power that a plant's units give together with at most a given flow, at a given operating head.

Without a penstock that is the best of the `Loadings` at that head. With one, the net head depends on the flow that the
units take, and a lesser flow may give more power. So the best splits of many flows are found at a net head near their
own, each is then valued at its own exact net head, and the best of those is taken.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hpcfit.model.arrays import Floats
from hpcfit.model.curves import Curve
from hpcfit.river.commitment.generating_unit import GeneratingUnit
from hpcfit.river.commitment.loadings import Loadings, band_edges_m3s, without_straight_points
from hpcfit.river.commitment.unit_plant import UnitPlant

_EVEN_FLOWS = 129  # tried besides the corners
# A curve cannot jump where a band starts. So it climbs between these shares of the greatest flow short of there.
_JUMP_FOOT = 1e-6
_JUMP_TOP = 1e-8
_JUMP_STEEPNESS = 10  # times the best power for each m³/s
_ROUNDING = 1e-9  # flows that differ by a smaller share are the same
_SAME_HEAD_M = 1e-11
_MOST_PASSES = 50


class _Splits(NamedTuple):
    """Rows of the units' flows, each with its sum and with its power at its own net head."""

    flows_m3s: Floats
    total_m3s: Floats
    power_mw: Floats


def best_split(plant: UnitPlant, operating_head_m: float, most_m3s: float, held_off: Collection[str] = ()) -> Floats:
    """Return the flow of each unit in m³/s, for the most power with at most `most_m3s` in all.

    `held_off` names the units that cannot run, and yet keep those after them in priority from running.
    """
    most_m3s = min(most_m3s, _capacity_m3s(plant))
    if most_m3s <= 0:
        return np.zeros(len(plant.units))
    if plant.penstock_loss is None:
        loadings = Loadings(plant.units, operating_head_m, most_m3s, held_off)
        return np.asarray(loadings.best_splits(np.array([most_m3s]))[0])

    best_m3s, best_mw = np.zeros(len(plant.units)), 0.0
    taken_m3s = most_m3s
    for _ in range(2):  # the second time at the net head of the first result
        net_head_m = operating_head_m - float(_loss_m(plant, taken_m3s))
        loadings = Loadings(plant.units, net_head_m, most_m3s, held_off)
        splits_m3s = loadings.best_splits(_flows_to_try(loadings, most_m3s))
        splits = _at_own_heads(plant, operating_head_m, splits_m3s, np.full(len(splits_m3s), net_head_m))
        power_mw = np.where(splits.total_m3s <= most_m3s * (1 + _ROUNDING), splits.power_mw, 0.0)
        best = power_mw.argmax()
        if power_mw[best] > best_mw:
            best_m3s, best_mw = splits.flows_m3s[best], power_mw[best]
            taken_m3s = float(splits.total_m3s[best])
        if taken_m3s >= most_m3s * (1 - _ROUNDING):
            break
    return best_m3s


def best_power_by_head(plant: UnitPlant, operating_heads_m: Floats) -> dict[float, Curve]:
    """Return the most MW by the limit on flow in m³/s, for each of these rising heads. Every curve ends at one flow."""
    capacity_m3s = _capacity_m3s(plant)
    net_heads_m = np.union1d(operating_heads_m, operating_heads_m[0] - _loss_m(plant, capacity_m3s))
    limits, splits = [], []
    for net_head_m in net_heads_m.tolist():
        loadings = Loadings(plant.units, net_head_m, capacity_m3s)
        limits.append(_flows_to_try(loadings, capacity_m3s))
        splits.append(loadings.best_splits(limits[-1]))
    source = np.repeat(np.arange(len(net_heads_m)), [len(flows_m3s) for flows_m3s in limits])
    limits_m3s, splits_m3s = np.concatenate(limits), np.concatenate(splits)

    between_m = (net_heads_m[:-1] + net_heads_m[1:]) / 2
    power_by_head = {}
    for head_m in operating_heads_m.tolist():
        is_nearest = np.searchsorted(between_m, head_m - _loss_m(plant, limits_m3s)) == source
        valued = _at_own_heads(plant, head_m, splits_m3s[is_nearest], net_heads_m[source[is_nearest]])
        power_by_head[head_m] = _most_power(valued, limits_m3s[is_nearest])
    return power_by_head


def capacity_by_head(plant: UnitPlant) -> Curve:
    """Return the most that all the units pass, in m³/s by m of operating head."""
    net_heads_m = plant_heads_m(plant)
    total_m3s = np.zeros(len(net_heads_m))
    for unit in plant.units:
        lows_m3s, highs_m3s = band_edges_m3s(unit, net_heads_m)
        total_m3s += np.where(lows_m3s <= highs_m3s, highs_m3s, 0.0).max(axis=0)
    heads_m = net_heads_m + _loss_m(plant, total_m3s)
    is_rising = np.append(True, heads_m[1:] > np.maximum.accumulate(heads_m)[:-1])
    return Curve(heads_m[is_rising], total_m3s[is_rising])


def plant_heads_m(plant: UnitPlant) -> Floats:
    """Return the net heads at which the table of any unit has rows."""
    return np.unique(np.concatenate([unit.heads_m for unit in plant.units]))


def _capacity_m3s(plant: UnitPlant) -> float:
    return sum(unit.max_flow_m3s for unit in plant.units)


def _loss_m(plant: UnitPlant, total_m3s: ArrayLike) -> Floats:
    if plant.penstock_loss is None:
        return np.zeros(np.shape(total_m3s))
    return plant.penstock_loss.at(total_m3s)


def _flows_to_try(loadings: Loadings, most_m3s: float) -> Floats:
    corners_m3s = loadings.corner_flows_m3s
    flows_m3s = np.concatenate(
        (corners_m3s, corners_m3s - _JUMP_FOOT * most_m3s, np.linspace(0, most_m3s, _EVEN_FLOWS))
    )
    return np.unique(np.clip(flows_m3s, 0.0, most_m3s))


def _at_own_heads(plant: UnitPlant, operating_head_m: float, flows_m3s: Floats, found_at_m: Floats) -> _Splits:
    """Value splits that were found at other net heads. One whose flows and head do not settle gets no power."""
    moved_m3s = flows_m3s.copy()
    net_heads_m = found_at_m.copy()
    for _ in range(_MOST_PASSES):
        own_heads_m = operating_head_m - _loss_m(plant, moved_m3s.sum(axis=1))
        is_unsettled = np.abs(own_heads_m - net_heads_m) > _SAME_HEAD_M
        if not is_unsettled.any():
            break
        net_heads_m[is_unsettled] = own_heads_m[is_unsettled]
        moved_m3s[is_unsettled] = _moved_with_bands(
            plant.units, flows_m3s[is_unsettled], found_at_m[is_unsettled], net_heads_m[is_unsettled]
        )
    power_mw = np.zeros(len(flows_m3s))
    for index, unit in enumerate(plant.units):
        power_mw += unit.power_mw(moved_m3s[:, index], net_heads_m)
    return _Splits(moved_m3s, moved_m3s.sum(axis=1), np.where(is_unsettled, 0.0, power_mw))


def _moved_with_bands(units: Sequence[GeneratingUnit], flows_m3s: Floats, from_m: Floats, to_m: Floats) -> Floats:
    """Keep each running unit within its band as the net head changes.

    A unit at an edge stays at that edge. The others make up for that as far as they can, so that the sum is kept.
    """
    if not any(np.ptp(edge.y) for unit in units for band in unit.bands for edge in band):
        return flows_m3s
    least_m3s, most_m3s = np.zeros_like(flows_m3s), np.zeros_like(flows_m3s)
    for index, unit in enumerate(units):
        least_m3s[:, index], most_m3s[:, index] = _new_range_m3s(unit, flows_m3s[:, index], from_m, to_m)
    moved_m3s = np.clip(flows_m3s, least_m3s, most_m3s)
    lacking_m3s = (flows_m3s - moved_m3s).sum(axis=1)
    for index in range(len(units)):
        new_m3s = np.clip(moved_m3s[:, index] + lacking_m3s, least_m3s[:, index], most_m3s[:, index])
        lacking_m3s -= new_m3s - moved_m3s[:, index]
        moved_m3s[:, index] = new_m3s
    return moved_m3s


def _new_range_m3s(unit: GeneratingUnit, flows_m3s: Floats, from_m: Floats, to_m: Floats) -> tuple[Floats, Floats]:
    """Return the least and the greatest flow that each of a unit's flows may become at its new head."""
    rows = np.arange(len(flows_m3s))
    old_lows_m3s, old_highs_m3s = band_edges_m3s(unit, from_m)
    band = np.maximum((old_lows_m3s <= flows_m3s * (1 + _ROUNDING)).sum(axis=0) - 1, 0)
    is_at_low = flows_m3s <= old_lows_m3s[band, rows] * (1 + _ROUNDING)
    is_at_high = flows_m3s >= old_highs_m3s[band, rows] * (1 - _ROUNDING)

    lows_m3s, highs_m3s = band_edges_m3s(unit, to_m)
    low_m3s, high_m3s = lows_m3s[band, rows], highs_m3s[band, rows]
    is_running = (flows_m3s > 0) & (low_m3s <= high_m3s)
    least_m3s = np.where(is_at_high, high_m3s, low_m3s)
    most_m3s = np.where(is_at_low & ~is_at_high, low_m3s, high_m3s)
    return np.where(is_running, least_m3s, 0.0), np.where(is_running, most_m3s, 0.0)


def _most_power(splits: _Splits, limits_m3s: Floats) -> Curve:
    """Return the most power of any of the splits that fits, by the limit on flow."""
    order = np.argsort(splits.total_m3s, kind="stable")
    totals_m3s = splits.total_m3s[order]
    records_mw = np.maximum.accumulate(splits.power_mw[order])
    # A split that leaves some of its limit unused shows that the power is level up to that limit.
    flows_m3s = np.union1d(totals_m3s, limits_m3s[splits.total_m3s < limits_m3s * (1 - _ROUNDING)])
    flows_m3s = flows_m3s[np.append(np.diff(flows_m3s) > _ROUNDING * flows_m3s[1:], True)]
    power_mw = records_mw[np.searchsorted(totals_m3s, flows_m3s, side="right") - 1]
    return _with_level_tops(without_straight_points(Curve(flows_m3s, power_mw)))


def _with_level_tops(power: Curve) -> Curve:
    """End each jump just short of its flow, so that neither a tangent there nor a rounded flow meets the climb."""
    top_m3s = _JUMP_TOP * power.x[-1]
    is_steep = power.slopes > _JUMP_STEEPNESS * (power.y[1:] / power.x[1:]).max()
    ends = 1 + np.flatnonzero(is_steep & (np.diff(power.x) > 2 * top_m3s))
    return Curve(np.insert(power.x, ends, power.x[ends] - top_m3s), np.insert(power.y, ends, power.y[ends]))
