"""A reservoir: its storage, outlets and water balance, and perhaps turbines and a pump."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hpcfit.model.arrays import Floats
from hpcfit.model.curves import Curve
from hpcfit.model.plant import Plant
from hpcfit.physics.states import exact_state
from hpcfit.river.builder import Bounds, SlotBuilder
from hpcfit.river.commitment.routing import route_units
from hpcfit.river.commitment.unit_plant import UnitPlant
from hpcfit.river.commitment.unit_slots import add_unit_slots
from hpcfit.river.network import Combination, Decision, Function, Network, WeightedSlot, by_step
from hpcfit.river.objects.node import Node, ReplayState
from hpcfit.river.objects.outflow import share_among
from hpcfit.river.objects.pool import Pool, StepPlan, TurbineLimit
from hpcfit.river.objects.powerhouse import Pump, add_capacity_slots, add_power_slots, capacity_can_bind
from hpcfit.river.objects.reach import Reach
from hpcfit.river.objects.tailwater import Tailwater, TailwaterStart
from hpcfit.river.slots import SPILLWAYS, SlotKey

_GATES = ("regulated_spill", "bypass")


@dataclass(frozen=True, kw_only=True)
class Reservoir(Node):
    """A node that stores water. Its slot `_gain` is the change of storage in each step.

    Attributes
    ----------
    plant
        Its range of storage, its levels and areas, and its turbines.
    initial_storage_hm3, initial_outflow_m3s
        Its state at the start of the run. The outflow is NaN if it is not given.
    hydrologic_inflow_m3s
        What flows in from its own shores.
    evaporation_m_per_h, precipitation_m_per_h
        Rates over its surface.
    outlets
        For each kind of release or spill that has a table, m³/s by hm³.
    tailwater, pump
        The level below the dam, and the pump that fills it.
    energy_in_storage, storage_value
        MWh by m, and money by hm³.
    given_outflow_m3s, given_spill_m3s
        The outflow that it must keep, and the least of that which is spilt. NaN leaves a step free.
    return_flow_m3s
        What returns to it from water users.
    capacity_fraction
        The share of its turbines' capacity that is in service.
    unit_plant
        Its generating units, if its turbines are described one by one.
    """

    can_divert: ClassVar[bool] = True

    plant: Plant
    initial_storage_hm3: float
    initial_outflow_m3s: float
    hydrologic_inflow_m3s: Floats
    evaporation_m_per_h: Floats
    precipitation_m_per_h: Floats
    outlets: Mapping[str, Curve]
    tailwater: Tailwater | None
    pump: Pump | None
    energy_in_storage: Curve | None
    storage_value: Curve | None
    given_outflow_m3s: Floats | None = None
    given_spill_m3s: Floats | None = None
    return_flow_m3s: Floats | None = None
    capacity_fraction: Floats | None = None
    unit_plant: UnitPlant | None = None

    @property
    def main_release(self) -> str:
        """The slot of the way out that is not spill."""
        return "turbine_release" if self.plant.power_table else "release"

    @property
    def spillways(self) -> list[str]:
        """The slots of the kinds of spill that have a table."""
        return [way for way in SPILLWAYS if way in self.outlets]

    @property
    def splits_outflow(self) -> bool:
        """Whether anything tells release from spill. If not, its outflow is its only flow to choose."""
        if self.plant.power_table or self.outlets or self.given_spill_m3s is not None:
            return True
        return "release" in self.bounds or "spill" in self.bounds

    def bounds_by_object(self) -> dict[str, Bounds]:
        """Return the user's bounds on its slots, and on those of its generating units."""
        units = self.unit_plant.units if self.unit_plant else ()
        return {self.name: self.bounds} | {unit.name: unit.bounds for unit in units}

    def add_water_slots(self, network: Network) -> None:
        """Add its storage, its ways out, its balance, and all that follows from its storage."""
        slots = self.builder(network)
        plant = self.plant
        slots.define("storage", Decision(plant.min_storage_hm3, plant.max_storage_hm3, self.initial_storage_hm3))
        slots.define("_mean_storage", Combination(slots.mean("storage")))
        if self.splits_outflow:
            self._add_ways_out(slots)
        else:
            slots.define_flow("outflow", initial_m3s=self.initial_outflow_m3s)
            slots.define("release", Combination([slots.term("outflow")]))
            slots.define("spill", Combination())
        self._add_balance(slots)
        if plant.forebay:
            self._add_level(slots, plant.forebay)
        if self.storage_value:
            self._add_storage_value(slots, self.storage_value)

    def _add_ways_out(self, slots: SlotBuilder) -> None:
        _, most_m3s = self.bounds.get("outflow", (0.0, math.inf))
        if self.plant.power_table:
            slots.define_flow("turbine_release", min(self.plant.max_turbined_m3s, most_m3s))
        else:
            slots.define_flow("release", most_m3s)
        for way, capacity in self.outlets.items():
            self._add_outlet(slots, way, capacity, most_m3s)

        if self.spillways:
            by_spillways_m3s = sum(slots.extent(way).upper for way in self.spillways)
            slots.define_flow("spill", min(by_spillways_m3s, most_m3s))
            slots.require_sum("spill", self.spillways)
        elif "spill" in self.bounds or self.given_spill_m3s is not None:
            slots.define_flow("spill", most_m3s)
        else:
            slots.define_flow("spill", min(0.0, most_m3s))

        parts = [self.main_release, "spill"]
        slots.define_flow("outflow", sum(slots.extent(part).upper for part in parts), self.initial_outflow_m3s)
        slots.require_sum("outflow", parts)

    def _add_outlet(self, slots: SlotBuilder, way: str, table: Curve, most_m3s: float) -> None:
        """Add a way out whose capacity depends on the mean storage of the step."""
        is_unregulated = way == "unregulated_spill"
        capacity_slot = f"{way}_capacity"
        capacity = Function(
            slots.key("_mean_storage"),
            [table],
            "convex" if is_unregulated else "concave",
            self.points_for(capacity_slot),
            straight="only line",
            has_threshold=True,
        )
        slots.define(capacity_slot, capacity)
        fullest_hm3 = max(self.plant.max_storage_hm3, self.initial_storage_hm3)
        slots.define_flow(way, min(float(table.at(fullest_hm3)), most_m3s))
        slots.require_within(way, capacity_slot)
        if is_unregulated:
            # It equals its curve. In an LP that takes two inequalities: above the pieces, and under the line.
            slots.require_at_least_zero(f"{way} at its capacity", [slots.term(capacity_slot, -1.0), slots.term(way)])

    def _add_balance(self, slots: SlotBuilder) -> None:
        network = slots.network
        slots.define_series("hydrologic_inflow", self.hydrologic_inflow_m3s)
        supply = [slots.term("inflow"), slots.term("hydrologic_inflow"), slots.term("diversion", -1.0)]
        if self.return_flow_m3s is not None:
            slots.define_series("return_flow", self.return_flow_m3s)
            supply.append(slots.term("return_flow"))
        slots.define("_supply", Combination([*supply, *self._pumped_terms(network)]))

        gains = [slots.term("_supply", network.hm3_per_m3s), slots.term("outflow", -network.hm3_per_m3s)]
        if self.plant.area:
            area = Function(slots.key("storage"), [self.plant.area], "concave", self.points_for("surface_area"))
            slots.define("surface_area", area)
            evaporation_m = by_step(self.evaporation_m_per_h) * network.hours
            precipitation_m = by_step(self.precipitation_m_per_h) * network.hours
            slots.define("evaporation", Combination(slots.mean("surface_area", evaporation_m), is_rigid=True))
            slots.define("precipitation", Combination(slots.mean("surface_area", precipitation_m), is_rigid=True))
            gains += [slots.term("evaporation", -1.0), slots.term("precipitation")]
        slots.define("_gain", Combination(gains))

    def _pumped_terms(self, network: Network) -> list[WeightedSlot]:
        """Return what its own pump lifts into it, less what the pumps of others draw from it."""
        terms = []
        for node in network.river.nodes.values():
            if not isinstance(node, Reservoir) or node.pump is None:
                continue
            if node.name == self.name:
                terms.append(WeightedSlot((node.name, "pumped_flow")))
            elif node.pump.source == self.name:
                terms.append(WeightedSlot((node.name, "pumped_flow"), -1.0))
        return terms

    def _add_level(self, slots: SlotBuilder, forebay: Curve) -> None:
        points = self.points_for("pool_elevation")
        slots.define("pool_elevation", Function(slots.key("storage"), [forebay], "concave", points, straight="tangent"))
        if self.energy_in_storage:
            points = self.points_for("energy_in_storage")
            energy = Function(
                slots.key("pool_elevation"), [self.energy_in_storage], "convex", points, straight="tangent"
            )
            slots.define("energy_in_storage", energy)

    def _add_storage_value(self, slots: SlotBuilder, table: Curve) -> None:
        """Add the worth of what it holds, and of the water that is on its way to it."""
        on_the_way = [WeightedSlot((name, "in_transit")) for name in self._reaches_above(slots.network)]
        slots.define("anticipated_storage", Combination([slots.term("storage"), *on_the_way]))
        points = self.points_for("storage_value")
        value = Function(slots.key("anticipated_storage"), [table], "concave", points, straight="tangent", extends=True)
        slots.define("storage_value", value)

    def _reaches_above(self, network: Network) -> list[str]:
        """Return the reaches that flow into it with no other reservoir between."""
        nodes = network.river.nodes
        feeding = {self.name}
        for node in reversed(list(nodes.values())):
            if node.downstream in feeding and not isinstance(node, Reservoir):
                feeding.add(node.name)
        return [name for name in sorted(feeding) if isinstance(nodes[name], Reach)]

    def add_head_slots(self, network: Network) -> None:
        """Add its tailwater and its head, and the power of its turbines and its pump."""
        if self.tailwater is None:
            return
        slots = self.builder(network)
        start = TailwaterStart(self._initial_base_level_m(network, self.tailwater), self.initial_outflow_m3s)
        self.tailwater.add_slots(slots, self.plant, self.points_for("tailwater_elevation"), start)
        head = Combination([*slots.mean("pool_elevation"), slots.term("tailwater_elevation", -1.0)])
        slots.define("operating_head", head)
        if self.unit_plant:
            add_unit_slots(slots, self.unit_plant)
        elif self.plant.power_table:
            add_capacity_slots(slots, self.plant, self.points_for("turbine_capacity"), self.capacity_fraction)
            add_power_slots(slots, self.plant, self.points_for("power"), self.tailwater.own_part(slots, self.plant))
        if self.pump:
            at_rest = exact_state(self.plant, self.initial_storage_hm3, 0.0, 0.0, start.base_level_m)
            self.pump.add_slots(slots, self.points_for("pump_power"), float(at_rest.net_head_m))

    @staticmethod
    def _initial_base_level_m(network: Network, tailwater: Tailwater) -> float:
        if tailwater.base_reservoir is None:
            return float(tailwater.base_level_m[0])
        below = network.river.nodes[tailwater.base_reservoir]
        assert isinstance(below, Reservoir) and below.plant.forebay is not None
        return float(below.plant.forebay.at(below.initial_storage_hm3))

    def _controlled_ways(self) -> list[str]:
        """Return the main release, and then the ways to spill at will."""
        if self.spillways:
            return [self.main_release, *(gate for gate in _GATES if gate in self.outlets)]
        return [self.main_release, "spill"]

    def plan_given_flows(self, network: Network, plan: dict[SlotKey, Floats]) -> None:
        """Plan to keep the given outflow, and to spill no more of it than must be."""
        plan[self.name, "storage"][1:] = self.initial_storage_hm3
        if self.given_outflow_m3s is not None:
            is_given = ~np.isnan(self.given_outflow_m3s)
            plan[self.name, "outflow"][1:][is_given] = self.given_outflow_m3s[is_given]
        if self.splits_outflow:
            plan[self.name, self.main_release][1:] = plan[self.name, "outflow"][1:]

    def _pool(self, network: Network) -> Pool:
        """Return its exact balance. Where nothing limits what passes, any outflow does."""
        upper_bounds_m3s = {"outflow": math.inf}
        # A given outflow shows that there is a way to spill, even if the model has no table for it.
        is_free_to_spill = self.given_outflow_m3s is not None and not self.spillways and "spill" not in self.bounds
        if self.outlets or (self._has_head_limit(network) and not is_free_to_spill):
            upper_bounds_m3s = {way: network.extent((self.name, way)).upper for way in self._controlled_ways()}
        return Pool(self.plant.area, self.outlets, upper_bounds_m3s)

    def _has_head_limit(self, network: Network) -> bool:
        if self.unit_plant:  # each unit keeps its own flow
            return False
        return capacity_can_bind(self.builder(network), self.plant, self.capacity_fraction)

    def _turbine_limits(self, state: ReplayState) -> list[TurbineLimit | None]:
        """Return the turbines' limit in each step. All of the tailwater but its own outflow is as in the last sweep."""
        network, plant = state.network, self.plant
        if not self._has_head_limit(network):
            return [None] * network.size
        assert self.tailwater is not None and plant.forebay is not None and plant.turbine_capacity is not None
        slots = self.builder(network)
        own = self.tailwater.own_part(slots, plant)
        base_level_m = state.value_before(slots.key("_mean_base_value"))
        other_level_m = -network.combine(Combination(own.other_terms), state.value_before)
        levels_m = other_level_m[:, np.newaxis] + own.level_m(own.outflows_m3s, base_level_m[:, np.newaxis])
        fractions = np.ones(network.size) if self.capacity_fraction is None else by_step(self.capacity_fraction)
        return [
            TurbineLimit(plant.forebay, Curve(own.outflows_m3s, step_levels_m), plant.turbine_capacity, fraction)
            for step_levels_m, fraction in zip(levels_m, fractions.tolist(), strict=True)
        ]

    def route(self, state: ReplayState) -> None:
        """Solve its balance step by step, keeping the planned outflow as far as its turbines and outlets allow."""
        network = state.network
        supply_m3s = state.value((self.name, "_supply"))
        planned_m3s = state.planned[self.name, "outflow"]
        if self.unit_plant:
            planned_m3s = planned_m3s + route_units(state, self.name, self.unit_plant, self.given_spill_m3s)
        storage_hm3 = state.decisions[self.name, "storage"]
        outflow_m3s = state.decisions[self.name, "outflow"]
        evaporation_m = by_step(self.evaporation_m_per_h - self.precipitation_m_per_h) * network.hours
        if not self.outlets and not evaporation_m[1:].any() and not self._has_head_limit(network):
            gains_hm3 = network.hm3_per_m3s * (supply_m3s - planned_m3s)
            storage_hm3[1:] = storage_hm3[0] + np.cumsum(gains_hm3[1:])
            outflow_m3s[1:] = planned_m3s[1:]
            return
        pool = self._pool(network)
        turbine_limits = self._turbine_limits(state)
        for step in range(1, network.size):
            plan = StepPlan(
                start_hm3=float(storage_hm3[step - 1]),
                supply_m3s=float(supply_m3s[step]),
                outflow_m3s=float(planned_m3s[step]),
                evaporation_m=float(evaporation_m[step]),
                hm3_per_m3s=float(network.hm3_per_m3s[step]),
                turbines=turbine_limits[step],
            )
            storage_hm3[step], outflow_m3s[step] = pool.solve_step(plan)

    def share_outflow(self, state: ReplayState) -> None:
        """Let the unregulated spill follow its table, and spill any flow that was not planned if there is room."""
        if not self.splits_outflow:
            return
        controlled_m3s = state.decisions[self.name, "outflow"]
        if "unregulated_spill" in self.outlets:
            free_m3s = state.value((self.name, "unregulated_spill_capacity"))
            state.decisions[self.name, "unregulated_spill"] = free_m3s
            controlled_m3s = controlled_m3s - free_m3s
        main, *gates = self._controlled_ways()
        if self.given_spill_m3s is not None:
            # The main release leaves the given spill to the gates, as far as the outflow reaches.
            unspilt_m3s = state.decisions[self.name, "outflow"] - by_step(np.nan_to_num(self.given_spill_m3s))
            main_m3s = state.decisions[self.name, main]
            main_m3s[1:] = np.minimum(main_m3s, np.maximum(unspilt_m3s, 0.0))[1:]
        fill_order = gates if self.unit_plant else [*gates, main]
        share_among(state, self.name, controlled_m3s, [main, *gates], fill_order)
