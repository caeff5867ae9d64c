"""The ways to load a plant's units at one net head, among which is the best for any flow.

A unit's power is a broken line over each of its bands. In a best split, moving water between two running units gains
nothing. So all units but one stand at corners of their lines, and one marginal value of water suits them all. This is
the rule of equal incremental rates, and the search for such splits is dynamic programming over the units. Source:
Wood, Wollenberg and Sheblé, Power Generation, Operation, and Control, 3rd edition, chapter 3.

1. A loading gives each unit a flow, and may leave one unit free to take more along one straight piece.
2. The units join in order of priority. Each loading so far is paired with each choice of the new unit that suits it.
3. While the loadings are few, all are kept, and the result is exact. Past that, only those are kept which are the best
   at one of a few hundred evenly spaced flows. The problem holds the knapsack problem, so no quick method is exact.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from hpcfit.model.arrays import Bools, Floats, Ints, spans
from hpcfit.model.curves import Curve
from hpcfit.river.commitment.generating_unit import GeneratingUnit

_MOST_KEPT = 512  # loadings of one kind
_ROUNDING = 1e-10  # flows or slopes that differ by a smaller share are the same


class _Loaded(NamedTuple):
    """What one unit may do: stand at a flow, or start there and take up to `spare_m3s` more.

    It suits the marginal values of water from `least_slope` to `most_slope`, in MW for each m³/s.
    """

    flow_m3s: float
    power_mw: float
    spare_m3s: float
    least_slope: float
    most_slope: float


_OFF = _Loaded(flow_m3s=0.0, power_mw=0.0, spare_m3s=0.0, least_slope=-math.inf, most_slope=math.inf)


@dataclass(frozen=True, kw_only=True)
class _Totals:
    """For each of many loadings, what its units' choices add up to. `_Loaded` explains the fields.

    Attributes
    ----------
    last_priority
        That of the first unit which is off. No unit with a greater number may run.
    """

    flow_m3s: Floats
    power_mw: Floats
    spare_m3s: Floats
    least_slope: Floats
    most_slope: Floats
    last_priority: Floats

    def take(self, rows: Ints | Bools) -> "_Totals":
        return _Totals(**{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    def best_within(self, limits_m3s: Floats) -> Ints:
        """Return the loading with the most power for each rising limit on flow, or -1 where none fits."""
        first = np.searchsorted(limits_m3s, self.flow_m3s * (1 - _ROUNDING))
        last = np.minimum(np.searchsorted(limits_m3s, self.flow_m3s + self.spare_m3s), len(limits_m3s) - 1)
        # Pair each loading with the limits from its least flow to just past its greatest.
        counts = last - first + 1
        loading = np.repeat(np.arange(len(counts)), counts)
        limit = spans(first, counts)
        more_m3s = np.clip(limits_m3s[limit] - self.flow_m3s[loading], 0.0, self.spare_m3s[loading])
        power_mw = self.power_mw[loading] + self.least_slope[loading] * more_m3s

        best_mw = np.full(len(limits_m3s), -math.inf)
        np.maximum.at(best_mw, limit, power_mw)
        is_best = power_mw == best_mw[limit]
        best = np.full(len(limits_m3s), -1)
        np.maximum.at(best, limit[is_best], loading[is_best])
        # What fits under one limit fits under all that follow.
        is_record = best_mw >= np.maximum.accumulate(best_mw)
        record = np.maximum.accumulate(np.where(is_record, np.arange(len(limits_m3s)), 0))
        return best[record]


class Loadings:
    """The loadings of some units at one net head.

    Parameters
    ----------
    units, net_head_m
        The units that are available, and their head.
    most_m3s
        No greater flow will be asked for.
    held_off
        The names of those that cannot run, and yet keep the units after them in priority from running.
    """

    def __init__(
        self, units: Sequence[GeneratingUnit], net_head_m: float, most_m3s: float, held_off: Collection[str] = ()
    ) -> None:
        zero, infinite = np.zeros(1), np.full(1, math.inf)
        self._totals = _Totals(
            flow_m3s=zero, power_mw=zero, spare_m3s=zero, least_slope=zero, most_slope=infinite, last_priority=infinite
        )
        self._flows_m3s = np.zeros((1, len(units)))  # by loading and unit
        self._free_unit = np.zeros(1, dtype=np.int64)
        priorities = [math.inf if unit.priority is None else unit.priority for unit in units]
        order = sorted(range(len(units)), key=priorities.__getitem__)
        for position, index in enumerate(order):
            unit = units[index]
            choices = [] if unit.name in held_off else _running_choices(unit, net_head_m)
            next_priority = priorities[order[position + 1]] if position + 1 < len(order) else math.inf
            self._add_unit(index, unit.priority, [*choices, _OFF], most_m3s, next_priority)

    @property
    def corner_flows_m3s(self) -> Floats:
        """The flows of the plant at which a loading starts or ends, rising."""
        totals = self._totals
        return np.union1d(totals.flow_m3s, totals.flow_m3s + totals.spare_m3s)

    def best_splits(self, limits_m3s: Floats) -> Floats:
        """Return a row of the units' flows for each rising limit on their sum, with the most power under that limit."""
        best = self._totals.best_within(limits_m3s)
        flows_m3s = self._flows_m3s[best]
        more_m3s = np.clip(limits_m3s - self._totals.flow_m3s[best], 0.0, self._totals.spare_m3s[best])
        flows_m3s[np.arange(len(best)), self._free_unit[best]] += more_m3s
        return flows_m3s

    def _add_unit(
        self, index: int, priority: int | None, choices: Sequence[_Loaded], most_m3s: float, next_priority: float
    ) -> None:
        """Pair the loadings with the choices of one more unit, of which the last is to be off."""
        old = self._totals
        flow_m3s, power_mw, spare_m3s, least_slope, most_slope = np.array(choices).T
        is_off = np.arange(len(choices)) == len(choices) - 1
        least_slopes = np.maximum.outer(old.least_slope, least_slope)
        most_slopes = np.minimum.outer(old.most_slope, most_slope)
        is_suited = least_slopes <= most_slopes
        is_suited &= ~np.logical_and.outer(old.spare_m3s > 0, spare_m3s > 0)
        is_suited &= np.add.outer(old.flow_m3s, flow_m3s) * (1 - _ROUNDING) <= most_m3s
        if priority is not None:
            is_suited &= np.logical_or.outer(old.last_priority >= priority, is_off)
        loading, choice = np.nonzero(is_suited)

        last_priority = old.last_priority[loading]
        if priority is not None:
            last_priority = np.where(is_off[choice], np.minimum(last_priority, priority), last_priority)
        totals = _Totals(
            flow_m3s=old.flow_m3s[loading] + flow_m3s[choice],
            power_mw=old.power_mw[loading] + power_mw[choice],
            spare_m3s=old.spare_m3s[loading] + spare_m3s[choice],
            least_slope=least_slopes[is_suited],
            most_slope=most_slopes[is_suited],
            last_priority=last_priority,
        )
        kept = _worth_keeping(totals, most_m3s, next_priority)
        loading, choice = loading[kept], choice[kept]
        self._totals = totals.take(kept)
        self._flows_m3s = self._flows_m3s[loading]
        self._flows_m3s[:, index] = flow_m3s[choice]
        self._free_unit = np.where(spare_m3s[choice] > 0, index, self._free_unit[loading])


def band_edges_m3s(unit: GeneratingUnit, net_heads_m: Floats) -> tuple[Floats, Floats]:
    """Return the least and the greatest flow by band and head. A band above the unit's bound has them out of order."""
    _, bound_m3s = unit.bounds.get("turbine_release", (0.0, math.inf))
    lows_m3s = np.array([band.low.at(net_heads_m) for band in unit.bands])
    highs_m3s = np.array([band.high.at(net_heads_m) for band in unit.bands])
    return lows_m3s, np.minimum(highs_m3s, bound_m3s)


def without_straight_points(curve: Curve) -> Curve:
    """Drop each inner point at which a curve does not bend."""
    if len(curve.x) < 3:
        return curve
    slopes = curve.slopes
    is_bend = np.abs(np.diff(slopes)) > 10 * _ROUNDING * np.abs(slopes[1:])
    is_kept = np.concatenate(([True], is_bend, [True]))
    return Curve(curve.x[is_kept], curve.y[is_kept])


def _running_choices(unit: GeneratingUnit, net_head_m: float) -> list[_Loaded]:
    """Return each corner and each straight piece of the unit's power, within its bands."""
    rows_m3s = unit.flows_m3s
    lows_m3s, highs_m3s = band_edges_m3s(unit, np.array(net_head_m))
    choices = []
    for low_m3s, high_m3s in zip(lows_m3s.tolist(), highs_m3s.tolist(), strict=True):
        if low_m3s > high_m3s:
            continue
        is_inner = (rows_m3s > low_m3s * (1 + _ROUNDING)) & (rows_m3s < high_m3s * (1 - _ROUNDING))
        flows_m3s = np.union1d(rows_m3s[is_inner], [low_m3s, high_m3s])
        power = without_straight_points(Curve(flows_m3s, unit.power_mw(flows_m3s, net_head_m)))
        corners_m3s, powers_mw = power.x.tolist(), power.y.tolist()
        # At an edge of the band, the unit cannot move that way at any marginal value.
        slopes = [math.inf, *power.slopes.tolist(), -math.inf]
        for corner, (flow_m3s, power_mw) in enumerate(zip(corners_m3s, powers_mw, strict=True)):
            below, above = slopes[corner], slopes[corner + 1]
            choices.append(_Loaded(flow_m3s, power_mw, 0.0, above * (1 - _ROUNDING), below * (1 + _ROUNDING)))
            if corner + 1 < len(corners_m3s):
                choices.append(_Loaded(flow_m3s, power_mw, corners_m3s[corner + 1] - flow_m3s, above, above))
    return choices


def _worth_keeping(totals: _Totals, most_m3s: float, next_priority: float) -> Ints:
    """Return the loadings to go on with. Two are compared only if they leave the same choices to the units to come."""
    count = len(totals.flow_m3s)
    if count <= _MOST_KEPT:
        return np.arange(count)
    kinds = (totals.spare_m3s > 0).astype(np.int64)
    if math.isfinite(next_priority):
        kinds += 2 * np.sign(totals.last_priority - next_priority).astype(np.int64)

    kept = []
    for kind in np.unique(kinds):
        members = np.flatnonzero(kinds == kind)
        if len(members) > _MOST_KEPT:
            members = members[_best_somewhere(totals.take(members), most_m3s)]
        kept.append(members)
    return np.sort(np.concatenate(kept))


def _best_somewhere(totals: _Totals, most_m3s: float) -> Ints:
    """Return the loadings that are the best at one of evenly spaced flows."""
    end_m3s = min(most_m3s, float((totals.flow_m3s + totals.spare_m3s).max()))
    limits_m3s = np.linspace(min(totals.flow_m3s.min(), end_m3s), end_m3s, _MOST_KEPT)
    return np.unique(totals.best_within(limits_m3s))
