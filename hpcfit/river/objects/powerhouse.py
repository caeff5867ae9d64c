"""The slots of a reservoir's turbines and pumps. Both depend on its `operating_head`."""

from dataclasses import dataclass, replace

import numpy as np

from hpcfit.methods.fixed_head import best_flow_m3s
from hpcfit.model.arrays import Floats
from hpcfit.model.curves import Curve
from hpcfit.model.plant import Plant
from hpcfit.physics.states import at_head, power_curve
from hpcfit.river.builder import SlotBuilder
from hpcfit.river.network import Combination, Function, Multivariate, by_step
from hpcfit.river.objects.tailwater import OwnTailwater
from hpcfit.river.points import Points
from hpcfit.river.slots import BEST_RELEASE_SLOT


def add_capacity_slots(slots: SlotBuilder, plant: Plant, points: Points, fraction: Floats | None) -> None:
    """Add `turbine_capacity`, and hold the release within it."""
    assert plant.turbine_capacity is not None
    by_head = Function(slots.key("operating_head"), [plant.turbine_capacity], "concave", points, straight="never")
    if fraction is None:
        slots.define("turbine_capacity", by_head)
    else:
        slots.define("_full_turbine_capacity", by_head)
        slots.define("turbine_capacity", Combination([slots.term("_full_turbine_capacity", by_step(fraction))]))
    if capacity_can_bind(slots, plant, fraction):
        slots.require_within("turbine_release", "turbine_capacity")


def capacity_can_bind(slots: SlotBuilder, plant: Plant, fraction: Floats | None) -> bool:
    """Tell whether the turbines pass less than their upper bound, at any head and in any step."""
    if plant.turbine_capacity is None:
        return False
    least_fraction = 1.0 if fraction is None else fraction.min()
    return bool(least_fraction * plant.turbine_capacity.y.min() < slots.extent("turbine_release").upper)


def add_power_slots(slots: SlotBuilder, plant: Plant, points: Points, tailwater: OwnTailwater) -> None:
    """Add `power` and `energy`.

    Power is stated by the release with its own effect on the tailwater included. A linearisation along the release
    then holds for any change of flow, and only the slow changes of the pools are left to its slopes.
    """
    slots.define("_head_above_own_tailwater", Combination([*slots.mean("pool_elevation"), *tailwater.other_terms]))
    uncapped = replace(plant, turbine_capacity=None)  # the capacity is a requirement of its own

    def power_mw(release_m3s: Floats, head_m: Floats, spill_m3s: Floats, base_level_m: Floats) -> Floats:
        net_head_m = head_m - tailwater.level_m(release_m3s + spill_m3s, base_level_m)
        _, power = at_head(uncapped, net_head_m, release_m3s)
        return power

    others = slots.key("_head_above_own_tailwater"), slots.key("spill"), slots.key("_mean_base_value")
    surface = Multivariate(others, power_mw, _table_flows_m3s(plant))
    curve = power_curve(plant, points.at or 0.0, plant.max_turbined_m3s)
    slots.define(
        "power", Function(slots.key("turbine_release"), [curve], "concave", points, surface=surface, plant=plant)
    )
    slots.define_energy("energy", "power")


def add_best_release_slot(slots: SlotBuilder, plant: Plant, best_flow: Curve | None) -> None:
    """Add `best_turbine_release`. Without `best_flow`, in m³/s by m, it is each head's most efficient row of power."""
    if best_flow is None:
        assert plant.power_table is not None and plant.turbine_capacity is not None
        heads_m = plant.power_table.keys
        most_m3s = float(plant.turbine_capacity.y.max())
        flows_m3s = [best_flow_m3s(power_curve(plant, head_m, most_m3s)) for head_m in heads_m.tolist()]
        best_flow = Curve(heads_m, np.array(flows_m3s))
    slots.define(BEST_RELEASE_SLOT, Function(slots.key("operating_head"), [best_flow], "concave"))


@dataclass(frozen=True)
class Pump:
    """Lifts water from the reservoir `source`. The power table of `machine` gives the power that it draws."""

    source: str
    machine: Plant

    def add_slots(self, slots: SlotBuilder, given_points: Points, initial_head_m: float) -> None:
        """Add `pumped_flow`, `pump_power` and `pump_energy`."""
        most_m3s = self.machine.max_turbined_m3s
        slots.define_flow("pumped_flow", most_m3s)

        def power_mw(flow_m3s: Floats, head_m: Floats) -> Floats:
            _, power = at_head(self.machine, head_m, flow_m3s)
            return power

        surface = Multivariate((slots.key("operating_head"),), power_mw, _table_flows_m3s(self.machine))
        points = given_points.over(Points(tangent=0.0))
        curve = power_curve(self.machine, points.at or initial_head_m, most_m3s)
        drawn = Function(slots.key("pumped_flow"), [curve], "convex", points, straight="tangent", surface=surface)
        slots.define("pump_power", drawn)
        slots.define_energy("pump_energy", "pump_power")


def _table_flows_m3s(machine: Plant) -> Floats:
    assert machine.power_table is not None
    flows_m3s = np.unique(np.concatenate([member.breaks for member in machine.power_table.members]))
    return np.asarray(flows_m3s[np.isfinite(flows_m3s)])
