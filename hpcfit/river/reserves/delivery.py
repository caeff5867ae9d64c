"""The replay of a reserve: what the plant really delivers when it is called on.

Statement. The planned changes of release and of spill are applied to the replayed step.

1. The shadow's outflow sets its storage, and with that its head and what its turbines and spillways pass. So that
   outflow is found by bisection, in all steps at once, with each flow cut to its exact capacity.
2. Where the result breaks a bound of the shadow, the change of release is cut back until it does not.

Source: hpcfit's own. RiverWare does not replay reserves.
"""

import math
from collections.abc import Callable

import numpy as np

from hpcfit.model.arrays import Bools, Floats
from hpcfit.river.network import Decision, Extent, Lookup, Network
from hpcfit.river.objects.node import ReplayState
from hpcfit.river.reserves.deployment import Deployment
from hpcfit.river.slots import SlotKey

_HALVINGS = 52  # as many as a float has bits
_ROUNDING = 1e-10
_RISING_WITH_RELEASE = ("turbine_release", "outflow", "tailwater_elevation", "power")
_FALLING_WITH_RELEASE = ("storage", "pool_elevation", "operating_head", "unregulated_spill")


def plan_full_reserves(network: Network, plan: dict[SlotKey, Floats]) -> None:
    """Plan to move the turbines as far as they go and to leave the gates as they are, for a simulation."""
    for deployment in network.river.deployments:
        name = deployment.reservoir.name
        plan[name, deployment.flow_slot][1:] = network.extent((name, deployment.flow_slot)).upper
        for gate in deployment.gates:
            plan[deployment.shadow_key(gate)] = plan[name, gate].copy()


def deliver_reserves(state: ReplayState) -> None:
    """Set the decisions of every shadow. Those of the schedule are final."""
    for deployment in state.network.river.deployments:
        _Delivery(state, deployment).settle()


class _Delivery:
    """The search for one shadow's outflow. Its arrays have one value for each step, and none for the start."""

    def __init__(self, state: ReplayState, deployment: Deployment) -> None:
        self._state = state
        self._network = state.network
        self._deployment = deployment
        self._reservoir = deployment.reservoir

        self._scheduled_m3s = self._scheduled("turbine_release")
        change_m3s = state.planned[self._reservoir.name, deployment.flow_slot][1:]
        self._wanted_m3s = self._changed("turbine_release", deployment.sign * change_m3s)
        self._wanted_by_gate_m3s = {}
        for gate in deployment.gates:
            planned_m3s = state.planned[deployment.shadow_key(gate)] - state.planned[self._reservoir.name, gate]
            self._wanted_by_gate_m3s[gate] = self._changed(gate, planned_m3s[1:])
        # What no spillway could take went over the dam, and still does.
        by_ways_m3s = sum(self._scheduled(way) for way in self._reservoir.spillways or ["spill"])
        self._overtopping_m3s = self._scheduled("spill") - by_ways_m3s

    def _scheduled(self, slot: str) -> Floats:
        return self._state.decisions[self._reservoir.name, slot][1:]

    def _shadow(self, slot: str) -> Floats:
        """Return a view of a decision of the shadow, through which it can be set."""
        return self._state.decisions[self._deployment.shadow_key(slot)][1:]

    def _changed(self, slot: str, change_m3s: Floats) -> Floats:
        """Return a replayed flow after a change, which stops at the shadow's bounds."""
        flow_m3s = self._scheduled(slot)
        reach = self._network.extent(self._deployment.shadow_key(slot))
        return np.clip(flow_m3s + change_m3s, np.minimum(reach.lower, flow_m3s), np.maximum(reach.upper, flow_m3s))

    def settle(self) -> None:
        """Find the outflow of the deployment, and leave the shadow at it."""
        outflow_m3s = self._greatest_outflow_m3s(self._passes_wanted_release)
        is_broken = self._breaks_a_bound(self._move_to(outflow_m3s), _ROUNDING)
        if is_broken.any():
            outflow_m3s = np.where(is_broken, self._greatest_outflow_m3s(self._passes_allowed_release), outflow_m3s)
            self._move_to(outflow_m3s)

        release_m3s = self._shadow("turbine_release")
        for exact_m3s in (self._wanted_m3s, self._scheduled_m3s):  # a reserve of 0 is to be 0, and not its rounding
            is_same = np.abs(release_m3s - exact_m3s) <= _ROUNDING * (outflow_m3s + 1.0)
            release_m3s = np.where(is_same, exact_m3s, release_m3s)
        self._set_outflow(release_m3s + self._shadow("spill"))
        self._set_release(release_m3s)

    def _greatest_outflow_m3s(self, is_too_great: Callable[[Lookup], Bools]) -> Floats:
        most_m3s = np.maximum(self._wanted_m3s, self._scheduled_m3s) + self._overtopping_m3s
        most_m3s += sum(self._wanted_by_gate_m3s.values())
        if "unregulated_spill" in self._reservoir.outlets:
            most_m3s += self._reservoir.outlets["unregulated_spill"].y.max()
        low_m3s, high_m3s = np.zeros(len(most_m3s)), most_m3s
        for _ in range(_HALVINGS):
            middle_m3s = (low_m3s + high_m3s) / 2
            is_above = is_too_great(self._move_to(middle_m3s))
            low_m3s = np.where(is_above, low_m3s, middle_m3s)
            high_m3s = np.where(is_above, middle_m3s, high_m3s)
        return low_m3s

    def _move_to(self, outflow_m3s: Floats) -> Lookup:
        """Give the shadow this outflow. The spillways take their part, and the turbines all the rest."""
        self._set_outflow(outflow_m3s)
        value = self._network.exact(self._state.decisions)
        spill_m3s = self._overtopping_m3s.copy()
        for way in self._reservoir.spillways:
            capacity_m3s = value(self._deployment.shadow_key(f"{way}_capacity"))[1:]
            self._shadow(way)[:] = np.minimum(self._wanted_by_gate_m3s.get(way, math.inf), capacity_m3s)
            spill_m3s += self._shadow(way)
        spill_m3s += self._wanted_by_gate_m3s.get("spill", 0.0)
        self._shadow("spill")[:] = spill_m3s
        self._set_release(outflow_m3s - spill_m3s)
        return value

    def _set_outflow(self, outflow_m3s: Floats) -> None:
        hm3_per_m3s = self._network.hm3_per_m3s[1:] * self._deployment.storage_share()
        self._shadow("outflow")[:] = outflow_m3s
        self._shadow("storage")[:] = self._scheduled("storage") - hm3_per_m3s * (
            outflow_m3s - self._scheduled("outflow")
        )

    def _set_release(self, release_m3s: Floats) -> None:
        self._shadow("turbine_release")[:] = release_m3s
        change_m3s = self._deployment.sign * (release_m3s - self._scheduled_m3s)
        self._state.decisions[self._reservoir.name, self._deployment.flow_slot][1:] = change_m3s

    def _passes_capacity(self, value: Lookup) -> Bools:
        return self._shadow("turbine_release") > value(self._deployment.shadow_key("turbine_capacity"))[1:]

    def _passes_wanted_release(self, value: Lookup) -> Bools:
        return (self._shadow("turbine_release") > self._wanted_m3s) | self._passes_capacity(value)

    def _passes_allowed_release(self, value: Lookup) -> Bools:
        """Mark the steps whose release is above that of the greatest deployment that keeps the bounds."""
        is_above_schedule = self._shadow("turbine_release") > self._scheduled_m3s
        is_broken = self._breaks_a_bound(value, 0.0)
        if self._deployment.direction == "up":
            return self._passes_wanted_release(value) | (is_above_schedule & is_broken)
        is_above_wanted = self._shadow("turbine_release") > self._wanted_m3s
        return self._passes_capacity(value) | is_above_schedule | (is_above_wanted & ~is_broken)

    def _breaks_a_bound(self, value: Lookup, rounding: float) -> Bools:
        """Mark the steps in which the shadow is past a bound that a smaller deployment would come back to."""
        deployment = self._deployment
        signs = {deployment.reserve_slot: 1.0}
        signs |= {deployment.shadow(slot): deployment.sign for slot in _RISING_WITH_RELEASE}
        signs |= {deployment.shadow(slot): -deployment.sign for slot in _FALLING_WITH_RELEASE}
        bounds = deployment.bounds
        is_broken = np.zeros(len(self._scheduled_m3s), dtype=bool)
        for slot, sign in signs.items():
            key = self._reservoir.name, slot
            if isinstance(self._network.slots.get(key), Decision):
                ends = self._network.extent(key)
            elif slot in bounds:
                ends = Extent(*bounds[slot])
            else:
                continue
            limit = ends.upper if sign > 0 else ends.lower
            if math.isfinite(limit):
                is_broken |= sign * (value(key)[1:] - limit) > rounding * (abs(limit) + 1.0)
        return is_broken
