"""The exact water balance of one reservoir over one step.

The end storage appears on both sides of the balance. It sets the mean level, and with that the evaporation, the head,
and what the turbines and outlets pass. So it is found by a root search.

A step is a pure function of its start and its supply. So pools that exchange water can be solved together, by a
root search on the exchange around the steps of both.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfit.model.curves import Curve
from hpcfit.river.objects.slope import Profiles


class TurbineLimit(NamedTuple):
    """What the turbines pass in one step: `fraction` × `capacity`, which is in m³/s by m of head.

    The head is the pool's mean level less `tailwater`, which is in m by m³/s of outflow.
    """

    tailwater: Curve
    capacity: Curve
    fraction: float

    def most_m3s(self, mean_level_m: float, outflow_m3s: float) -> float:
        """Return the capacity at the head that this level and this outflow give."""
        return self.fraction * _at(self.capacity, mean_level_m - _at(self.tailwater, outflow_m3s))


class StepProfile(NamedTuple):
    """A sloping pool in one step. Its profile flow is `known_flow_m3s` + `outflow_weight` × the step's outflow."""

    profiles: Profiles
    start_level_m: float
    known_flow_m3s: float
    outflow_weight: float


class StepPlan(NamedTuple):
    """What is known of a step before its balance is solved.

    Attributes
    ----------
    start_hm3
        The storage at its start.
    supply_m3s
        All that flows in, less all that is diverted or pumped away.
    outflow_m3s
        The planned outflow.
    evaporation_m
        The depth that evaporates, less that which falls as rain.
    hm3_per_m3s
        The volume that one m³/s gives in the step.
    turbines
        Their limit, if it can be less than their upper bound.
    profile
        What sets the level of a sloping pool.
    """

    start_hm3: float
    supply_m3s: float
    outflow_m3s: float
    evaporation_m: float
    hm3_per_m3s: float
    turbines: TurbineLimit | None = None
    profile: StepProfile | None = None


class StepResult(NamedTuple):
    """The storage at the end of a step, and the outflow that really passed."""

    end_hm3: float
    outflow_m3s: float


@dataclass(frozen=True)
class Pool:
    """The tables of a reservoir that its balance depends on.

    Attributes
    ----------
    area
        The surface in km² by hm³.
    outlets
        For each way out that has a table, m³/s by hm³ or, for a sloping pool, by m.
    upper_bounds_m3s
        For each way out that can be opened and closed, its upper bound.
    forebay
        The level in m by hm³, unless the pool slopes.
    bank_coefficient
        What its banks take up, for each hm³ that it gains itself.
    """

    area: Curve | None
    outlets: Mapping[str, Curve]
    upper_bounds_m3s: Mapping[str, float]
    forebay: Curve | None = None
    bank_coefficient: float = 0.0

    def mean_level_m(self, plan: StepPlan, end_hm3: float, outflow_m3s: float) -> float:
        """Return the mean of the levels at the two ends of a step."""
        profile = plan.profile
        if profile is not None:
            flow_m3s = profile.known_flow_m3s + profile.outflow_weight * outflow_m3s
            return (profile.start_level_m + float(profile.profiles.level_m(end_hm3, flow_m3s))) / 2
        assert self.forebay is not None
        return (_at(self.forebay, plan.start_hm3) + _at(self.forebay, end_hm3)) / 2

    def solve_step(self, plan: StepPlan) -> StepResult:
        """Find the end storage at which the outflow that balances the water is the one that passes."""
        from scipy.optimize import brentq

        if not self.outlets and not plan.evaporation_m and plan.turbines is None:  # nothing depends on the level
            gain_hm3 = plan.hm3_per_m3s * (plan.supply_m3s - plan.outflow_m3s)
            return StepResult(plan.start_hm3 + gain_hm3 / (1 + self.bank_coefficient), plan.outflow_m3s)
        reach_hm3 = self._largest_change_hm3(plan)
        lowest_hm3, highest_hm3 = plan.start_hm3 - reach_hm3, plan.start_hm3 + reach_hm3
        end_hm3 = brentq(self._excess_m3s, lowest_hm3, highest_hm3, args=(plan,), xtol=1e-13 * reach_hm3)
        return StepResult(end_hm3, self._passing_m3s(end_hm3, self._balancing_m3s(end_hm3, plan), plan))

    def _largest_change_hm3(self, plan: StepPlan) -> float:
        """Return a change of storage that is well past any that the step can make, to bracket the root."""
        spillway = self.outlets.get("unregulated_spill")
        most_free_m3s = spillway.y.max() if spillway else 0.0
        widest_km2 = self.area.y.max() if self.area and plan.evaporation_m else 0.0
        by_flows_hm3 = plan.hm3_per_m3s * (abs(plan.supply_m3s) + abs(plan.outflow_m3s) + most_free_m3s)
        by_weather_hm3 = abs(plan.evaporation_m) * widest_km2
        return float(2 * (by_flows_hm3 + by_weather_hm3) + 1e-9 * (1 + abs(plan.start_hm3)))

    def _excess_m3s(self, end_hm3: float, plan: StepPlan) -> float:
        balancing_m3s = self._balancing_m3s(end_hm3, plan)
        return self._passing_m3s(end_hm3, balancing_m3s, plan) - balancing_m3s

    def _balancing_m3s(self, end_hm3: float, plan: StepPlan) -> float:
        """Return the outflow that would leave the pool at this storage."""
        evaporated_hm3 = 0.0
        if self.area and plan.evaporation_m:
            evaporated_hm3 = plan.evaporation_m * (_at(self.area, plan.start_hm3) + _at(self.area, end_hm3)) / 2
        stored_hm3 = (1 + self.bank_coefficient) * (end_hm3 - plan.start_hm3)
        return plan.supply_m3s - (stored_hm3 + evaporated_hm3) / plan.hm3_per_m3s

    def _passing_m3s(self, end_hm3: float, outflow_m3s: float, plan: StepPlan) -> float:
        """Return the planned outflow, but no less than spills freely and no more than all the ways pass."""
        fullness = (plan.start_hm3 + end_hm3) / 2  # what the outlets' tables are read at
        if plan.profile is not None:
            fullness = self.mean_level_m(plan, end_hm3, outflow_m3s)
        free_m3s = 0.0
        if "unregulated_spill" in self.outlets:
            free_m3s = _at(self.outlets["unregulated_spill"], fullness)
        most_m3s = free_m3s
        for way, upper_m3s in self.upper_bounds_m3s.items():
            if way in self.outlets:
                most_m3s += min(upper_m3s, _at(self.outlets[way], fullness))
            elif way == "turbine_release" and plan.turbines:
                level_m = self.mean_level_m(plan, end_hm3, outflow_m3s)
                most_m3s += min(upper_m3s, plan.turbines.most_m3s(level_m, outflow_m3s))
            else:
                most_m3s += upper_m3s
        return float(min(max(plan.outflow_m3s, free_m3s), most_m3s))


def _at(curve: Curve, x: float) -> float:
    """Read a curve at one point, many times as fast as `Curve.at` does."""
    return float(np.interp(x, curve.x, curve.y))
