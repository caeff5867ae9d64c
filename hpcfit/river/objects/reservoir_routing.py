"""A reservoir's part in the replay: its balance step by step, and the sharing of its outflow."""

import math
from typing import TYPE_CHECKING

import numpy as np

from hpcfit.model.arrays import Floats
from hpcfit.model.curves import Curve
from hpcfit.river.commitment.routing import route_units
from hpcfit.river.network import Combination, Lookup, Network, by_step
from hpcfit.river.objects.node import ReplayState
from hpcfit.river.objects.outflow import share_among
from hpcfit.river.objects.pool import Pool, StepPlan, StepProfile, StepResult, TurbineLimit
from hpcfit.river.objects.powerhouse import capacity_can_bind

if TYPE_CHECKING:
    from hpcfit.river.objects.reservoir import Reservoir

_GATES = ("regulated_spill", "bypass")
_LEVEL = Curve.through([(0.0, 1.0)])  # for a limit that no head changes


class PoolRun:
    """One reservoir's way through one sweep of the replay.

    Parameters
    ----------
    reservoir, state
        The reservoir, and the replay whose decisions it sets.
    value
        Gives what flows into it.
    """

    def __init__(self, reservoir: "Reservoir", state: ReplayState, value: Lookup) -> None:
        name, network = reservoir.name, state.network
        self.pool = _pool(reservoir, network)
        self.storage_hm3 = state.decisions[name, "storage"]
        self.outflow_m3s = state.decisions[name, "outflow"]
        self._slope = reservoir.slope
        self._hm3_per_m3s = network.hm3_per_m3s
        self._planned_m3s = state.planned[name, "outflow"]
        if reservoir.unit_plant:
            self._planned_m3s = self._planned_m3s + route_units(state, name, reservoir.unit_plant)
            if not reservoir.outlets and not _is_free_to_spill(reservoir):
                most_m3s = state.decisions[name, "turbine_release"] + network.extent((name, "spill")).upper
                self._planned_m3s = np.minimum(self._planned_m3s, most_m3s)
        self._inflow_m3s = value((name, "inflow")).copy()
        self._supply_m3s = value((name, "_supply")).copy()
        if reservoir.evaporation_hm3 is not None:
            self._supply_m3s -= by_step(reservoir.evaporation_hm3) / network.hm3_per_m3s
        self._evaporation_m = by_step(reservoir.evaporation_m_per_h - reservoir.precipitation_m_per_h) * network.hours
        self._turbine_limits = _turbine_limits(reservoir, state)

    def route_alone(self) -> None:
        """Solve every step, keeping the planned outflow as far as the turbines and outlets allow."""
        if not self.pool.outlets and not self._evaporation_m[1:].any() and self._turbine_limits is None:
            gains_hm3 = self._hm3_per_m3s * (self._supply_m3s - self._planned_m3s)
            self.storage_hm3[1:] = self.storage_hm3[0] + np.cumsum(gains_hm3[1:]) / (1 + self.pool.bank_coefficient)
            self.outflow_m3s[1:] = self._planned_m3s[1:]
            return
        for step in range(1, len(self.storage_hm3)):
            self.keep(step, self.pool.solve_step(self.step_plan(step)))

    def step_plan(self, step: int, by_canals_m3s: float = 0.0, more_inflow_m3s: float = 0.0) -> StepPlan:
        """Return what is known of a step once those before it are kept."""
        return StepPlan(
            start_hm3=float(self.storage_hm3[step - 1]),
            supply_m3s=float(self._supply_m3s[step]) + by_canals_m3s + more_inflow_m3s,
            outflow_m3s=float(self._planned_m3s[step]),
            evaporation_m=float(self._evaporation_m[step]),
            hm3_per_m3s=float(self._hm3_per_m3s[step]),
            turbines=None if self._turbine_limits is None else self._turbine_limits[step],
            profile=self._step_profile(step, more_inflow_m3s),
        )

    def keep(self, step: int, result: StepResult) -> None:
        """Set the decisions of a step."""
        self.storage_hm3[step], self.outflow_m3s[step] = result

    def add_inflow(self, first_step: int, flows_m3s: Floats) -> None:
        """Add to the inflows from this step on, as far as the run goes."""
        for series_m3s in (self._inflow_m3s, self._supply_m3s):
            reached_m3s = series_m3s[first_step : first_step + len(flows_m3s)]
            reached_m3s += flows_m3s[: len(reached_m3s)]

    def _step_profile(self, step: int, more_inflow_m3s: float) -> StepProfile | None:
        if self._slope is None:
            return None
        flows_m3s = {"inflow": self._inflow_m3s, "outflow": self.outflow_m3s}
        profiles, weights = self._slope.profiles, self._slope.weights
        start_m = profiles.level_m(self.storage_hm3[step - 1], self._slope.flow_in_step_m3s(flows_m3s, step - 1))
        known_m3s = self._slope.flow_in_step_m3s(flows_m3s, step)
        known_m3s += weights["inflow"][0] * more_inflow_m3s - weights["outflow"][0] * self.outflow_m3s[step]
        return StepProfile(profiles, float(start_m), float(known_m3s), float(weights["outflow"][0]))


def share_outflow(reservoir: "Reservoir", state: ReplayState) -> None:
    """Let the unregulated spill follow its table, and spill any flow that was not planned if there is room."""
    name = reservoir.name
    controlled_m3s = state.decisions[name, "outflow"]
    if "unregulated_spill" in reservoir.outlets:
        free_m3s = state.value((name, "unregulated_spill_capacity"))
        state.decisions[name, "unregulated_spill"] = free_m3s
        controlled_m3s = controlled_m3s - free_m3s
    main, *gates = _controlled_ways(reservoir)
    if reservoir.given_spill_m3s is not None and not reservoir.unit_plant:
        # The main release leaves the given spill to the gates, as far as the outflow reaches.
        unspilt_m3s = state.decisions[name, "outflow"] - by_step(np.nan_to_num(reservoir.given_spill_m3s))
        main_m3s = state.decisions[name, main]
        main_m3s[1:] = np.minimum(main_m3s, np.maximum(unspilt_m3s, 0.0))[1:]
    fill_order = gates if reservoir.unit_plant else [*gates, main]
    share_among(state, name, controlled_m3s, [main, *gates], fill_order)


def _controlled_ways(reservoir: "Reservoir") -> list[str]:
    """Return the main release, and then the ways to spill at will."""
    if reservoir.spillways:
        return [reservoir.main_release, *(gate for gate in _GATES if gate in reservoir.outlets)]
    return [reservoir.main_release, "spill"]


def _pool(reservoir: "Reservoir", network: Network) -> Pool:
    """Return the exact balance. Where nothing limits what passes, any outflow does."""
    upper_bounds_m3s = {"outflow": math.inf}
    if reservoir.outlets or (_has_head_limit(reservoir, network) and not _is_free_to_spill(reservoir)):
        upper_bounds_m3s = {way: network.extent((reservoir.name, way)).upper for way in _controlled_ways(reservoir)}
    return Pool(
        area=reservoir.plant.area,
        outlets=reservoir.outlet_capacities,
        upper_bounds_m3s=upper_bounds_m3s,
        forebay=reservoir.plant.forebay,
        bank_coefficient=reservoir.bank_storage_coefficient,
    )


def _is_free_to_spill(reservoir: "Reservoir") -> bool:
    """Tell whether a given outflow shows that there is a way to spill, although the model has no table for it."""
    has_no_spill_limit = not reservoir.spillways and "spill" not in reservoir.bounds
    return reservoir.given_outflow_m3s is not None and has_no_spill_limit


def _has_head_limit(reservoir: "Reservoir", network: Network) -> bool:
    if reservoir.unit_plant:  # each unit keeps its own flow
        return False
    return capacity_can_bind(reservoir.builder(network), reservoir.plant, reservoir.capacity_fraction)


def _turbine_limits(reservoir: "Reservoir", state: ReplayState) -> list[TurbineLimit] | None:
    """Return the turbines' limit in each step. All of the tailwater but its own outflow is as in the last sweep."""
    network, plant = state.network, reservoir.plant
    if reservoir.unit_plant and reservoir.outlets:
        by_units_m3s = state.decisions[reservoir.name, "turbine_release"]
        return [TurbineLimit(_LEVEL, _LEVEL, flow_m3s) for flow_m3s in by_units_m3s.tolist()]
    if not _has_head_limit(reservoir, network):
        return None
    assert reservoir.tailwater is not None and plant.turbine_capacity is not None
    slots = reservoir.builder(network)
    own = reservoir.tailwater.own_part(slots, plant)
    base_level_m = state.value_before(slots.key("_mean_base_value"))
    other_level_m = -network.combine(Combination(own.other_terms), state.value_before)
    levels_m = other_level_m[:, np.newaxis] + own.level_m(own.outflows_m3s, base_level_m[:, np.newaxis])
    fractions = np.ones(network.size) if reservoir.capacity_fraction is None else by_step(reservoir.capacity_fraction)
    return [
        TurbineLimit(Curve(own.outflows_m3s, step_levels_m), plant.turbine_capacity, fraction)
        for step_levels_m, fraction in zip(levels_m, fractions.tolist(), strict=True)
    ]
