"""Allocated energy: power from outside the river, which the goals may place within limits and must take in full.

Statement. In each step the allocated power lies between a least and a most. A period ends at each step that has a
total, and the energy of its steps adds up to that total. After the last total, only the limits hold.

Source: RiverWare's optimization manual, "Economic Valuation User Methods". The rule for periods is hpcfit's own.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfit.model.arrays import Floats
from hpcfit.river.builder import SlotBuilder
from hpcfit.river.network import Combination, Decision, Requirement, WeightedSlot, by_step


class Period(NamedTuple):
    """The steps that share a total, counted from 1 with both ends included."""

    first: int
    last: int
    total_mwh: float

    @property
    def positions(self) -> slice:
        """Its part of an array that has one value for each step."""
        return slice(self.first - 1, self.last)

    @property
    def length(self) -> int:
        """The number of its steps."""
        return self.last - self.first + 1


def periods_of(totals_mwh: Floats) -> tuple[Period, ...]:
    """Return the periods of a series of totals, which is NaN in the steps that end none."""
    periods = []
    first = 1
    for last in (np.flatnonzero(~np.isnan(totals_mwh)) + 1).tolist():
        periods.append(Period(first, last, float(totals_mwh[last - 1])))
        first = last + 1
    return tuple(periods)


@dataclass(frozen=True, kw_only=True)
class Allocation:
    """The limits on allocated power in each step, and the periods with their totals."""

    least_mw: Floats
    most_mw: Floats
    periods: tuple[Period, ...]

    def energy_range_mwh(self, period: Period, hours: Floats) -> tuple[float, float]:
        """Return the least and the most energy that the limits allow in a period."""
        own = period.positions
        return float(self.least_mw[own] @ hours[own]), float(self.most_mw[own] @ hours[own])

    def even_power_mw(self, hours: Floats) -> Floats:
        """Return the powers that meet each total at the same share of the way between the limits in all its steps."""
        shares = np.zeros(len(hours))
        for period in self.periods:
            least_mwh, most_mwh = self.energy_range_mwh(period, hours)
            if most_mwh > least_mwh:
                shares[period.positions] = (period.total_mwh - least_mwh) / (most_mwh - least_mwh)
        return self.least_mw + shares * (self.most_mw - self.least_mw)

    def add_slots(self, slots: SlotBuilder) -> None:
        """Add `allocated_power` and `allocated_energy`, with their limits and totals."""
        slots.define("allocated_power", Decision(float(self.least_mw.min()), float(self.most_mw.max())))
        slots.define_energy("allocated_energy", "allocated_power")
        if np.ptp(self.least_mw) > 0:
            terms = [slots.term("allocated_power")]
            slots.require_at_least_zero("allocated_power at its least", terms, -by_step(self.least_mw))
        if np.ptp(self.most_mw) > 0:
            terms = [slots.term("allocated_power", -1.0)]
            slots.require_at_least_zero("allocated_power at its most", terms, by_step(self.most_mw))
        self._require_totals(slots)

    def _require_totals(self, slots: SlotBuilder) -> None:
        """In the last step of each period, add up its energy by looking back over its length."""
        totals_mwh = np.zeros(slots.network.size)
        lengths = np.zeros(slots.network.size, dtype=np.int64)
        for period in self.periods:
            totals_mwh[period.last] = period.total_mwh
            lengths[period.last] = period.length
        terms: list[WeightedSlot] = []
        for length in np.unique(lengths[lengths > 0]).tolist():
            reaches_back = (lengths >= length).astype(np.float64)
            terms += [slots.term("allocated_energy", reaches_back, lag) for lag in range(len(terms), length)]
        energy_less_total = Combination(terms, -totals_mwh)
        requirement = Requirement("allocated_energy by its total", slots.name, energy_less_total, is_equality=True)
        slots.network.requirements.append(requirement)
