"""The slots of generating units, and those that their reservoir gets from them. They state the exact physics.

A unit that regulates has three flows: the one that is scheduled, and those when it is called up and down in full. It
is expected to be midway between the last two, in flow and in power.

Source: RiverWare's optimization manual, "Unit Power" and "Unit Level Constraints".
"""

import math

import numpy as np

from hpcfit.model.curves import Curve
from hpcfit.river.builder import SlotBuilder
from hpcfit.river.commitment.generating_unit import GeneratingUnit
from hpcfit.river.commitment.unit_plant import UnitPlant
from hpcfit.river.network import Combination, Decision, Extent, Function, Multivariate, WeightedSlot, by_step
from hpcfit.river.points import Points

# Each slot of the reservoir that is a sum over its units, and the slot of theirs that it sums
_TOTALS = {"power": "power", "units_on": "on", "startup_cost": "startup_cost"}
_REGULATION_SLOTS = ("regulation", "regulation_up", "regulation_down", "regulation_cost")


def add_unit_slots(slots: SlotBuilder, plant: UnitPlant) -> None:
    """Add a reservoir's `net_head`, the slots of each of its units, and its totals of those."""
    head_terms = [slots.term("operating_head")]
    if plant.penstock_loss:
        slots.define("_penstock_loss", Function(slots.key("turbine_release"), [plant.penstock_loss], "convex"))
        head_terms.append(slots.term("_penstock_loss", -1.0))
    slots.define("net_head", Combination(head_terms))
    for unit in plant.units:
        _add_unit(slots, unit)

    for total, part in _TOTALS.items():
        slots.define(total, Combination([WeightedSlot((unit.name, part)) for unit in plant.units]))
    slots.define_energy("energy", "power")
    regulating = [unit for unit in plant.units if unit.regulates]
    for slot in _REGULATION_SLOTS if regulating else ():
        slots.define(slot, Combination([WeightedSlot((unit.name, slot)) for unit in regulating]))
    flows = [WeightedSlot((unit.name, "turbine_release")) for unit in plant.units]
    slots.require_zero("turbine_release by its units", [*flows, slots.term("turbine_release", -1.0)])


def _add_unit(plant_slots: SlotBuilder, unit: GeneratingUnit) -> None:
    slots = SlotBuilder(plant_slots.network, unit.name, unit.bounds)
    slots.define("on", Decision(*_within_bounds(unit, "on", 1.0), initial=float(unit.is_initially_on), scale=1.0))
    for switch in ("startup", "shutdown"):
        slots.define(switch, Decision(*_within_bounds(unit, switch, 1.0), initial=0.0, scale=1.0))
    slots.define("startup_cost", Combination([slots.term("startup", by_step(unit.startup_cost))]))

    heads = plant_slots.extent("net_head")
    highest_head_m = heads.upper if math.isfinite(heads.upper) else unit.heads_m[-1]
    at_highest_head = Curve(unit.flows_m3s, unit.power_mw(unit.flows_m3s, highest_head_m))
    surface = Multivariate((plant_slots.key("net_head"),), unit.power_mw, unit.flows_m3s)
    initial_m3s = math.nan if unit.is_initially_on else 0.0
    for flow_slot, power_slot in unit.power_slot_by_flow.items():
        slots.define(flow_slot, Decision(*_within_bounds(unit, flow_slot, unit.max_flow_m3s), initial=initial_m3s))
        slots.define(power_slot, Function(slots.key(flow_slot), [at_highest_head], "concave", surface=surface))
    if unit.regulates:
        _add_regulation(slots, unit, float(at_highest_head.y.max()))
    slots.define_energy("energy", "power")

    if unit.min_pool_elevation_m is not None:
        lowest_m = plant_slots.extent("pool_elevation").lower
        if unit.min_pool_elevation_m > lowest_m:
            terms = [plant_slots.term("pool_elevation"), slots.term("_any_on", lowest_m - unit.min_pool_elevation_m)]
            slots.define("_any_on", Combination([slots.term("on")]))
            slots.require_at_least_zero("pool_elevation high enough to run", terms, -lowest_m)
    _add_cavitation(slots, plant_slots, unit)


def _within_bounds(unit: GeneratingUnit, slot: str, most: float) -> Extent:
    lower, upper = unit.bounds.get(slot, (0.0, most))
    return Extent(max(lower, 0.0), min(upper, most))


def _add_regulation(slots: SlotBuilder, unit: GeneratingUnit, peak_mw: float) -> None:
    assert unit.regulation_cost is not None
    raised, lowered = slots.term("_raised_release", 0.5), slots.term("_lowered_release", 0.5)
    slots.define("turbine_release", Combination([raised, lowered]))
    slots.define("power", Combination([slots.term("_raised_power", 0.5), slots.term("_lowered_power", 0.5)]))

    scheduled = slots.term("scheduled_turbine_release")
    slots.require_at_least_zero("regulation_up", [slots.term("_raised_release"), scheduled._replace(weight=-1.0)])
    slots.require_at_least_zero("regulation_down", [scheduled, slots.term("_lowered_release", -1.0)])
    reach = Extent(0.0, peak_mw)
    up_terms = [slots.term("_raised_power"), slots.term("scheduled_power", -1.0)]
    down_terms = [slots.term("scheduled_power"), slots.term("_lowered_power", -1.0)]
    slots.define("regulation_up", Combination(up_terms, reach=reach))
    slots.define("regulation_down", Combination(down_terms, reach=reach))

    # The lesser of up and down is down, plus their difference where that is negative.
    slots.define("_up_less_down", Combination([slots.term("regulation_up"), slots.term("regulation_down", -1.0)]))
    size_mw = peak_mw or 1.0
    negative_part = Curve.through([(-size_mw, -size_mw), (0.0, 0.0), (size_mw, 0.0)])
    lack = Function(slots.key("_up_less_down"), [negative_part], "concave", Points(tangent=0.0), "tangent", True)
    slots.define("_lack_of_up", lack)
    slots.define("regulation", Combination([slots.term("regulation_down"), slots.term("_lack_of_up")], reach=reach))

    cost_per_mw = by_step(unit.regulation_cost) * slots.network.hours
    costs = [slots.term("regulation_up", cost_per_mw), slots.term("regulation_down", cost_per_mw)]
    slots.define("regulation_cost", Combination(costs))


def _add_cavitation(slots: SlotBuilder, plant_slots: SlotBuilder, unit: GeneratingUnit) -> None:
    """Require the tailwater that the unit's flow needs. It is stated as a height above the lowest that can occur."""
    lowest_m = plant_slots.extent("tailwater_elevation").lower
    if not any(level_m > lowest_m for level_m in unit.least_tailwater_m.values()):
        return
    needed_m = unit.tailwater_needed_above(lowest_m)
    most_needed = Curve(unit.flows_m3s, needed_m(unit.flows_m3s, unit.heads_m[:, np.newaxis]).max(axis=0))
    surface = Multivariate((plant_slots.key("net_head"),), needed_m, unit.flows_m3s)
    slots.define(
        "_tailwater_needed", Function(slots.key(unit.scheduled_slot), [most_needed], "convex", surface=surface)
    )
    terms = [plant_slots.term("tailwater_elevation"), slots.term("_tailwater_needed", -1.0)]
    slots.require_at_least_zero("tailwater_elevation against cavitation", terms, -lowest_m)
