"""The slots of generating units, and those that their reservoir gets from them."""

import numpy as np

from hpcfit.model.curves import Curve
from hpcfit.river.builder import SlotBuilder
from hpcfit.river.commitment.unit_plant import UnitPlant
from hpcfit.river.network import Combination, Decision, Function, Multivariate, WeightedSlot, by_step
from hpcfit.river.objects.tailwater import OwnTailwater


def add_unit_slots(slots: SlotBuilder, plant: UnitPlant, tailwater: OwnTailwater) -> None:
    """Add the slots of each unit, and the reservoir's totals of them."""
    head_terms = [slots.term("operating_head")]
    if plant.penstock_loss:
        slots.define("_penstock_loss", Function(slots.key("turbine_release"), [plant.penstock_loss], "convex"))
        head_terms.append(slots.term("_penstock_loss", -1.0))
    slots.define("net_head", Combination(head_terms))
    for unit in plant.units:
        own = SlotBuilder(slots.network, unit.name, unit.bounds)
        own.define("on", Decision(0.0, 1.0, initial=float(unit.is_initially_on)))
        own.define("startup", Decision(0.0, 1.0))
        own.define("shutdown", Decision(0.0, 1.0))
        own.define("startup_cost", Combination([own.term("startup", by_step(unit.startup_cost))]))
        own.define("turbine_release", Decision(0.0, unit.max_flow_m3s))
        cut = Curve(unit.flows_m3s, unit.power_mw(unit.flows_m3s, np.max(unit.heads_m)))
        surface = Multivariate((slots.key("net_head"),), unit.power_mw, unit.flows_m3s)
        own.define("power", Function(own.key("turbine_release"), [cut], "concave", surface=surface))
        own.define_energy("energy", "power")
    for total, part in (("power", "power"), ("units_on", "on"), ("startup_cost", "startup_cost")):
        slots.define(total, Combination([WeightedSlot((unit.name, part)) for unit in plant.units]))
    slots.define_energy("energy", "power")
