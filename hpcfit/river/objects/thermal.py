"""The thermal object: the river's total power and stored energy, and what they are worth."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from hpcfit.model.arrays import Floats
from hpcfit.model.curves import Curve
from hpcfit.river.allocation import Allocation
from hpcfit.river.builder import Bounds, SlotBuilder
from hpcfit.river.network import Combination, Function, Network, WeightedSlot, by_step
from hpcfit.river.points import Points
from hpcfit.river.slots import SlotKey

LoadSource = Literal["hydro", "pumped_generation", "pumping", "allocated"]

# Each total, and the slot that it sums over all the nodes that have one
_TOTALS = {
    "hydro_power": "power",
    "pump_power": "pump_power",
    "energy_in_storage": "energy_in_storage",
    "storage_value": "storage_value",
}
_REGULATION_SLOTS = ("regulation_up", "regulation_down")


class WaterValue(NamedTuple):
    """What the water that leaves one plant is worth in each step, in money an hour for each m³/s."""

    plant_name: str
    turbined: Floats
    spilled: Floats


@dataclass(frozen=True, kw_only=True)
class Thermal:
    """The power system that the river serves.

    Attributes
    ----------
    name, bounds
        Its name, and the user's bounds on its slots.
    load_mw
        The load in each step.
    load_sources
        The kinds of power that count in the modified load.
    values
        For each step, money an hour by the net hydro power and the allocated power together, in MW.
    least_hydro_mw
        The load that its own units cannot meet.
    allocation
        The energy that it gets from outside the river.
    water_values
        What the net avoided cost charges for water.
    regulation_values
        By the slot of a direction of regulation, and for each step, money an hour by that regulation in MW.
    """

    name: str
    bounds: Bounds
    load_mw: Floats | None
    load_sources: Collection[LoadSource]
    values: list[Curve] | None
    least_hydro_mw: Floats | None
    allocation: Allocation | None
    water_values: Sequence[WaterValue]
    regulation_values: Mapping[str, list[Curve]]

    def add_slots(self, network: Network) -> None:
        """Add the totals, the load that is left, and the values of power, water and regulation."""
        slots = SlotBuilder(network, self.name, self.bounds)
        for total, part in _TOTALS.items():
            slots.define(total, Combination(_parts(network, part)))
        slots.define("net_power", Combination([slots.term("hydro_power"), slots.term("pump_power", -1.0)]))
        for kind in ("hydro", "pump", "net"):
            slots.define_energy(f"{kind}_energy", f"{kind}_power")

        supply_slot = "net_power"
        if self.allocation:
            self.allocation.add_slots(slots)
            supply_slot = "_supplied_power"
            slots.define(supply_slot, Combination([slots.term("net_power"), slots.term("allocated_power")]))
        if self.load_mw is not None:
            slots.define_series("load", self.load_mw)
            slots.define("modified_load", Combination([slots.term("load"), *self._load_changes(slots)]))
        if self.values:
            value = _value_term(slots, "_value_per_hour", supply_slot, self.values)
            slots.define("avoided_cost", Combination([value]))
        if self.least_hydro_mw is not None:
            slots.require_at_least_zero("load met", [slots.term(supply_slot)], -by_step(self.least_hydro_mw))
        if self.water_values:
            _add_net_avoided_cost(slots, self.water_values)
        self._add_regulation(slots)

    def plan_allocation(self, network: Network, plan: dict[SlotKey, Floats]) -> None:
        """Put the allocated energy into a plan that no goal has shaped, spread evenly over each period."""
        if self.allocation:
            plan[self.name, "allocated_power"] = by_step(self.allocation.even_power_mw(network.river.timeline.hours))

    def _load_changes(self, slots: SlotBuilder) -> list[WeightedSlot]:
        """Return what the chosen sources add to the load. A plant with a pump gives pumped generation."""
        changes = []
        for power in _parts(slots.network, "power"):
            plant_name, _ = power.slot
            has_pump = (plant_name, "pump_power") in slots.network.slots
            if ("pumped_generation" if has_pump else "hydro") in self.load_sources:
                changes.append(WeightedSlot(power.slot, -1.0))
        if "pumping" in self.load_sources:
            changes.append(slots.term("pump_power"))
        if "allocated" in self.load_sources and self.allocation:
            changes.append(slots.term("allocated_power", -1.0))
        return changes

    def _add_regulation(self, slots: SlotBuilder) -> None:
        """Add the system's regulation in each direction, if any plant gives some, and its value."""
        for slot in _REGULATION_SLOTS:
            parts = _parts(slots.network, slot)
            if parts or slot in self.regulation_values:
                slots.define(slot, Combination(parts))
        values = [
            _value_term(slots, f"_{slot}_value_per_hour", slot, curves)
            for slot, curves in self.regulation_values.items()
        ]
        if values:
            slots.define("regulation_value", Combination(values))


def _parts(network: Network, slot: str) -> list[WeightedSlot]:
    """Return this slot of every node that has it."""
    return [WeightedSlot((name, slot)) for name in network.river.nodes if (name, slot) in network.slots]


def _value_term(slots: SlotBuilder, curve_slot: str, power_slot: str, values: list[Curve]) -> WeightedSlot:
    """Return the money that a power earns in each step. Unless it has one price, this defines `curve_slot`."""
    hours = slots.network.hours
    has_one_price = all(len(curve.x) == 2 for curve in values)
    if has_one_price:
        prices = by_step(np.array([curve.slopes[0] for curve in values]))
        return slots.term(power_slot, hours * prices)
    value = Function(slots.key(power_slot), values, "concave", Points(tangent=0.0), straight="tangent", extends=True)
    slots.define(curve_slot, value)
    return slots.term(curve_slot, hours)


def _add_net_avoided_cost(slots: SlotBuilder, water_values: Iterable[WaterValue]) -> None:
    hours = slots.network.hours
    turbined, spilled = [], []
    for value in water_values:
        turbined.append(WeightedSlot((value.plant_name, "turbine_release"), hours * by_step(value.turbined)))
        spilled.append(WeightedSlot((value.plant_name, "spill"), hours * by_step(value.spilled)))
    slots.define("turbined_water_value", Combination(turbined))
    slots.define("spilled_water_value", Combination(spilled))
    charges = [slots.term("turbined_water_value", -1.0), slots.term("spilled_water_value", -1.0)]
    slots.define("net_avoided_cost", Combination([slots.term("avoided_cost"), *charges]))
