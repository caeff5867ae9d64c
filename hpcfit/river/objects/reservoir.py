"""A reservoir: its storage, outlets and water balance, and perhaps turbines and a pump."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from hpcfit.model.arrays import Floats
from hpcfit.model.curves import Curve
from hpcfit.model.plant import Plant
from hpcfit.physics.states import exact_state
from hpcfit.river.builder import Bounds, SlotBuilder
from hpcfit.river.commitment.unit_plant import UnitPlant
from hpcfit.river.commitment.unit_slots import add_unit_slots
from hpcfit.river.network import Combination, Decision, Function, Network, WeightedSlot, by_step
from hpcfit.river.objects.canal import Canal
from hpcfit.river.objects.canal_routing import joined_with, route_joined
from hpcfit.river.objects.node import Node, ReplayState
from hpcfit.river.objects.powerhouse import Pump, add_capacity_slots, add_power_slots
from hpcfit.river.objects.reach import Reach
from hpcfit.river.objects.reservoir_routing import PoolRun, share_outflow
from hpcfit.river.objects.slope import Slope
from hpcfit.river.objects.tailwater import Tailwater, TailwaterStart
from hpcfit.river.slots import SPILLWAYS, SlotKey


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
    best_turbine_flow
        The most efficient flow in m³/s by m of head, if a table gives it.
    unit_plant
        Its generating units, if its turbines are described one by one.
    slope
        Its profiles, or None for a level pool. The levels of `plant` are then those at the initial profile flow.
    canals
        Those that join it to other reservoirs.
    bank_storage_coefficient
        What its banks take up, for each hm³ that it gains itself.
    evaporation_hm3
        The volume that evaporates in each step, if that is given in place of a rate.
    storage_limits_hm3
        For `creditable_capacity` and `live_capacity`, if it has them, the storage up to which the room is counted.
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
    best_turbine_flow: Curve | None = None
    unit_plant: UnitPlant | None = None
    slope: Slope | None = None
    canals: tuple[Canal, ...] = ()
    bank_storage_coefficient: float = 0.0
    evaporation_hm3: Floats | None = None
    storage_limits_hm3: Mapping[str, Floats] = field(default_factory=dict)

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

    @property
    def own_canals(self) -> list[Canal]:
        """The canals of which it is the first reservoir."""
        return [canal for canal in self.canals if canal.first == self.name]

    @property
    def outlet_capacities(self) -> Mapping[str, Curve]:
        """Its outlets by storage or, where the pool slopes and a storage has no one level, by level."""
        if self.slope is None:
            return self.outlets
        return {way: Curve(self.slope.forebay.at(table.x), table.y) for way, table in self.outlets.items()}

    @property
    def upstream_level(self) -> Curve | None:
        """The level by storage that a plant above it feels. For a sloping pool, it is that at the start of the run."""
        return self.plant.forebay if self.slope is None else self.slope.backwater

    def bounds_by_object(self) -> dict[str, Bounds]:
        """Return the user's bounds on its slots, and on those of its generating units and its own canals."""
        units = self.unit_plant.units if self.unit_plant else ()
        bounds = {self.name: self.bounds} | {unit.name: unit.bounds for unit in units}
        return bounds | {canal.name: canal.bounds for canal in self.own_canals}

    def add_water_slots(self, network: Network) -> None:
        """Add its storage, its ways out, its balance, and all that follows from its storage."""
        slots = self.builder(network)
        plant = self.plant
        slots.define("storage", Decision(plant.min_storage_hm3, plant.max_storage_hm3, self.initial_storage_hm3))
        slots.define("_mean_storage", Combination(slots.mean("storage")))
        if self.slope:
            self.slope.add_slots(slots, self.points, self.initial_storage_hm3)
            slots.define("_mean_level", Combination(slots.mean("pool_elevation")))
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
        for slot, limit_hm3 in self.storage_limits_hm3.items():
            slots.define(slot, Combination([slots.term("storage", -1.0)], np.append(limit_hm3[0], limit_hm3)))

    def _add_ways_out(self, slots: SlotBuilder) -> None:
        _, most_m3s = self.bounds.get("outflow", (0.0, math.inf))
        if self.plant.power_table:
            slots.define_flow("turbine_release", min(self.plant.max_turbined_m3s, most_m3s))
        else:
            slots.define_flow("release", most_m3s)
        for way, capacity in self.outlet_capacities.items():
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
        """Add a way out whose capacity depends on the mean storage of the step, or on its mean level."""
        is_unregulated = way == "unregulated_spill"
        capacity_slot = f"{way}_capacity"
        argument, points = "_mean_storage", self.points_for(capacity_slot)
        fullest = max(self.plant.max_storage_hm3, self.initial_storage_hm3)
        if self.slope:
            argument, points = "_mean_level", self.slope.as_levels(points)
            _, fullest = self.slope.level_range_m(self.slope.profiles.level_m, fullest, fullest)
        capacity = Function(
            slots.key(argument),
            [table],
            "convex" if is_unregulated else "concave",
            points,
            straight="only line",
            has_threshold=True,
        )
        slots.define(capacity_slot, capacity)
        slots.define_flow(way, min(float(table.at(fullest)), most_m3s))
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
        gains += self._add_weather(slots)
        if self.canals:
            slots.define("canal_flow", Combination([canal.gain_of(self.name) for canal in self.canals]))
            gains.append(slots.term("canal_flow", network.hm3_per_m3s))
        if self.bank_storage_coefficient:
            share = self.bank_storage_coefficient
            change = Combination([slots.term("storage", share), slots.term("storage", -share, lag=1)])
            slots.define("bank_storage_change", change)
            gains.append(slots.term("bank_storage_change", -1.0))
        slots.define("_gain", Combination(gains))

    def _add_weather(self, slots: SlotBuilder) -> list[WeightedSlot]:
        """Add any evaporation and precipitation, and return what it gains by them."""
        gains = []
        if self.plant.area:
            area = Function(slots.key("storage"), [self.plant.area], "concave", self.points_for("surface_area"))
            slots.define("surface_area", area)
            evaporation_m = by_step(self.evaporation_m_per_h) * slots.network.hours
            precipitation_m = by_step(self.precipitation_m_per_h) * slots.network.hours
            slots.define("evaporation", Combination(slots.mean("surface_area", evaporation_m), is_rigid=True))
            slots.define("precipitation", Combination(slots.mean("surface_area", precipitation_m), is_rigid=True))
            gains = [slots.term("precipitation")]
        if self.evaporation_hm3 is not None:
            slots.define_series("evaporation", self.evaporation_hm3)
        elif not self.plant.area:
            return []
        return [slots.term("evaporation", -1.0), *gains]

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
        if self.slope is None:
            points = self.points_for("pool_elevation")
            level = Function(slots.key("storage"), [forebay], "concave", points, straight="tangent")
            slots.define("pool_elevation", level)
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
        """Add its own canals, its tailwater and its head, and the power of its turbines and its pump."""
        for canal in self.own_canals:
            canal.add_slots(network)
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
        assert isinstance(below, Reservoir) and below.upstream_level is not None
        return float(below.upstream_level.at(below.initial_storage_hm3))

    def plan_given_flows(self, network: Network, plan: dict[SlotKey, Floats]) -> None:
        """Plan to keep the given outflow, and to spill no more of it than must be."""
        plan[self.name, "storage"][1:] = self.initial_storage_hm3
        if self.given_outflow_m3s is not None:
            is_given = ~np.isnan(self.given_outflow_m3s)
            plan[self.name, "outflow"][1:][is_given] = self.given_outflow_m3s[is_given]
        if self.splits_outflow:
            plan[self.name, self.main_release][1:] = plan[self.name, "outflow"][1:]
        if self.unit_plant:  # an even share, until the flow is split
            for unit in self.unit_plant.units:
                for slot in unit.share_by_flow:
                    plan[unit.name, slot][1:] = plan[self.name, "outflow"][1:] / len(self.unit_plant.units)

    def route(self, state: ReplayState) -> None:
        """Solve its balance. Of reservoirs that canals join, the one furthest upstream solves them all."""
        reservoirs = {name: node for name, node in state.network.river.nodes.items() if isinstance(node, Reservoir)}
        joined = joined_with(state.network, reservoirs, self.name)
        if not joined:
            PoolRun(self, state, state.value).route_alone()
        elif joined[0].name == self.name:
            route_joined(state, joined)

    def share_outflow(self, state: ReplayState) -> None:
        """Share its outflow among its ways out, if it has several."""
        if self.splits_outflow:
            share_outflow(self, state)
