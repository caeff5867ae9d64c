"""The slots of a reserve: a shadow copy of a reservoir, which shows each step with that reserve fully called on.

Statement. With ' for the shadow, Q the turbine release, O the outflow and k the coefficient of bank storage:

    Q' = Q + ΔQ for up, and Q − ΔQ for down, with ΔQ ≥ 0
    S' = S − (O' − O)·Δt / (1 + k)
    up reserve = P' − P, and down reserve = P − P'

The shadow chooses its own spill. Its level, tailwater, head and capacities have the definitions of the scheduled ones,
with the shadow in place of the step's own storage and flows. Earlier steps and other objects stay as scheduled.

The two powers of a reserve never use the plant's planes, since the slack between those would pass for reserve. In
the first LP both are the same straight line in flow. In later rounds each is estimated from its safe side.

Source: RiverWare's optimization manual, "Optimization Reserves". The treatment of power is hpcfit's own.
"""

import math
from dataclasses import replace

from hpcfit.methods import linearize
from hpcfit.methods.fixed_head import best_flow_m3s
from hpcfit.model.arrays import Floats
from hpcfit.model.curves import Curve
from hpcfit.physics.states import power_curve
from hpcfit.river.builder import SlotBuilder
from hpcfit.river.network import Combination, Decision, Extent, Function, Multivariate, Network, WeightedSlot
from hpcfit.river.points import Points
from hpcfit.river.reserves.deployment import Deployment
from hpcfit.river.slots import SPILLWAYS, SlotKey

_FLOWS = ("turbine_release", "spill", "outflow", *SPILLWAYS)
_LEVELS = ("pool_elevation", "tailwater_elevation", "operating_head")


def add_reserve_slots(network: Network, deployment: Deployment) -> None:
    """Add a reserve and its shadow slots. All the scheduled slots exist already."""
    slots = SlotBuilder(network, deployment.reservoir.name, deployment.bounds)
    _add_flows(slots, deployment)
    _add_storage(slots, deployment)
    copier = _Copier(slots, deployment)
    for slot in _LEVELS:
        copier.copy(slot)
    copier.copy_requirements_on_flows()
    for slot in ("turbine", *deployment.reservoir.spillways):  # the replay needs each, even if no row does
        copier.copy(f"{slot}_capacity")
    _add_power(slots, deployment)


def _add_flows(slots: SlotBuilder, deployment: Deployment) -> None:
    reservoir, shadow = deployment.reservoir, deployment.shadow
    assert reservoir.plant.turbine_capacity is not None
    _, most_m3s = slots.bounds.get(shadow("outflow"), (0.0, math.inf))

    by_turbines_m3s = float(reservoir.plant.turbine_capacity.y.max())
    slots.define_flow(deployment.flow_slot, by_turbines_m3s)
    called = f"_called_{shadow('turbine_release')}"
    slots.define_flow(shadow("turbine_release"), min(by_turbines_m3s, most_m3s), follows=called)
    terms = [slots.term("turbine_release"), slots.term(deployment.flow_slot, deployment.sign)]
    slots.define(called, Combination(terms, reach=slots.extent(shadow("turbine_release"))))

    for way in reservoir.spillways:
        slots.define_flow(shadow(way), min(float(reservoir.outlets[way].y.max()), most_m3s))
    if reservoir.spillways:
        by_spill_m3s = sum(slots.extent(shadow(way)).upper for way in reservoir.spillways)
    elif shadow("spill") in slots.bounds or reservoir.given_spill_m3s is not None:
        by_spill_m3s = math.inf
    else:
        by_spill_m3s = 0.0
    slots.define_flow(shadow("spill"), min(by_spill_m3s, most_m3s))

    by_all_m3s = slots.extent(shadow("turbine_release")).upper + slots.extent(shadow("spill")).upper
    slots.define_flow(shadow("outflow"), by_all_m3s, reservoir.initial_outflow_m3s)


def _add_storage(slots: SlotBuilder, deployment: Deployment) -> None:
    reservoir, shadow = deployment.reservoir, deployment.shadow
    hm3_per_m3s = slots.network.hm3_per_m3s * deployment.storage_share()
    left = f"_left_{shadow('storage')}"
    terms = [slots.term("storage"), slots.term("outflow", hm3_per_m3s), slots.term(shadow("outflow"), -hm3_per_m3s)]
    slots.define(left, Combination(terms))

    lowest_hm3, highest_hm3 = slots.bounds.get(shadow("storage"), slots.extent("storage"))
    slots.define(shadow("storage"), Decision(lowest_hm3, highest_hm3, reservoir.initial_storage_hm3, slots.key(left)))


class _Copier:
    """Copies a reservoir's definitions, with the shadow in place of the step's own storage and flows."""

    def __init__(self, slots: SlotBuilder, deployment: Deployment) -> None:
        self._slots = slots
        self._network = slots.network
        self._deployment = deployment
        self._copies = {slots.key(slot): deployment.shadow_key(slot) for slot in ("storage", *_FLOWS)}

    def copy(self, slot: str) -> None:
        """Add a slot's shadow, and those of the slots behind it. One that a deployment cannot move equals the slot."""
        key = self._slots.key(slot)
        if self._moved(key) == key:
            self._slots.define(self._deployment.shadow(slot), Combination([WeightedSlot(key)]))

    def copy_requirements_on_flows(self) -> None:
        """Require of the shadow's flows what the physics requires of the scheduled ones."""
        flows = {self._slots.key(slot) for slot in _FLOWS}
        for requirement in list(self._network.requirements):
            combination = requirement.combination
            slots_used = {term.slot for term in combination.terms}
            if requirement.owner == self._slots.name and slots_used & flows:
                name = f"{requirement.name} with {self._deployment.direction} reserve"
                copy = replace(requirement, name=name, combination=self._moved_combination(combination))
                self._network.requirements.append(copy)

    def _moved(self, key: SlotKey) -> SlotKey:
        """Return the slot that stands for this one in the shadow, which is itself if a deployment cannot move it."""
        if key in self._copies:
            return self._copies[key]
        name, slot = key
        definition = self._network.slots[key]
        if name != self._slots.name or isinstance(definition, Decision):
            return key

        copy: Combination | Function
        if isinstance(definition, Combination):
            copy = self._moved_combination(definition)
            is_moved = any(new.slot != old.slot for new, old in zip(copy.terms, definition.terms, strict=True))
        else:  # the further argument of a tailwater's table is the base value, which stays as scheduled
            copy = replace(definition, argument=self._moved(definition.argument))
            is_moved = copy.argument != definition.argument
        self._copies[key] = key
        if is_moved:
            self._slots.define(self._deployment.shadow(slot), copy)
            self._copies[key] = self._deployment.shadow_key(slot)
        return self._copies[key]

    def _moved_combination(self, combination: Combination) -> Combination:
        terms = [term if term.lag else term._replace(slot=self._moved(term.slot)) for term in combination.terms]
        return replace(combination, terms=terms, reach=None)


def _add_power(slots: SlotBuilder, deployment: Deployment) -> None:
    """Add the shadow's power, and the reserve."""
    scheduled = slots.network.slots[slots.key("power")]
    assert isinstance(scheduled, Function) and scheduled.surface is not None
    line = _power_line(deployment, scheduled.points)
    ends_m3s = tuple(line.x.tolist())
    on_line = replace(scheduled, curves=[line], points=Points(line=ends_m3s, piecewise=ends_m3s), plant=None)

    # A line is both convex and concave. So named, each power is written straight into a row that wants the reserve
    # large. The scheduled release then cancels, and the row's satisfaction is measured from a reserve of 0.
    is_up = deployment.direction == "up"
    before = replace(on_line, curvature="concave" if is_up else "convex")
    after = replace(
        on_line,
        argument=slots.key(f"_called_{deployment.shadow('turbine_release')}"),
        curvature="convex" if is_up else "concave",
        surface=_surface_with_drawdown(slots, deployment, scheduled.surface),
    )
    before_slot = f"_power_before_{deployment.reserve_slot}"
    after_slot = f"_power_after_{deployment.reserve_slot}"
    slots.define(before_slot, before)
    slots.define(after_slot, after)

    most_mw = deployment.reservoir.plant.capacity_mw
    if deployment.shadow("power") in deployment.reservoir.bounds:
        most_mw = max(most_mw, float(line.y.max()))
    reach = Extent(0.0, most_mw)
    slots.define(deployment.shadow("power"), Combination([slots.term(after_slot)], reach=reach))
    change = [slots.term(after_slot, deployment.sign), slots.term(before_slot, -deployment.sign)]
    slots.define(deployment.reserve_slot, Combination(change, reach=reach))


def _power_line(deployment: Deployment, points: Points) -> Curve:
    """Return the line of the method `line`, in MW by m³/s, over all the flows that the turbines can pass."""
    plant = deployment.reservoir.plant
    assert plant.turbine_capacity is not None
    most_m3s = float(plant.turbine_capacity.y.max())
    curve = power_curve(plant, points.at or 0.0, most_m3s)
    ((intercept_mw, mw_per_m3s),) = linearize.chords(curve, points.line or (0.0, best_flow_m3s(curve)))
    return Curve.through([(0.0, intercept_mw), (most_m3s, intercept_mw + mw_per_m3s * most_m3s)])


def _surface_with_drawdown(slots: SlotBuilder, deployment: Deployment, scheduled: Multivariate) -> Multivariate:
    """State the shadow's power by its release, with the fall of the pool that this release causes included.

    No trust region holds the shadow's storage. A slope in its head would therefore be used far from where it is true.
    """
    network, shadow, forebay = slots.network, deployment.shadow, deployment.reservoir.plant.forebay
    assert forebay is not None
    head_key, _, base_level_key = scheduled.others
    head = network.slots[head_key]
    assert isinstance(head, Combination)
    other_head = f"_head_without_{shadow('pool_elevation')}"
    other_terms = [term for term in head.terms if term.lag or term.slot != slots.key("pool_elevation")]
    slots.define(other_head, Combination(other_terms, head.constant))

    hm3_per_m3s = network.hm3_per_m3s * deployment.storage_share()
    drawdown = f"_drawdown_by_{deployment.flow_slot}"
    slots.define(drawdown, Combination(constant=hm3_per_m3s))
    stopped = f"_stopped_{shadow('storage')}"  # what the pool would hold with the turbines shut
    terms = [slots.term("storage"), slots.term("outflow", hm3_per_m3s), slots.term(shadow("spill"), -hm3_per_m3s)]
    slots.define(stopped, Combination(terms))

    def power_mw(
        release_m3s: Floats,
        other_head_m: Floats,
        stopped_hm3: Floats,
        drawdown_hm3_per_m3s: Floats,
        spill_m3s: Floats,
        base_level_m: Floats,
    ) -> Floats:
        level_m = forebay.at(stopped_hm3 - drawdown_hm3_per_m3s * release_m3s)
        return scheduled.evaluate(release_m3s, other_head_m + level_m / 2, spill_m3s, base_level_m)

    others = (*map(slots.key, (other_head, stopped, drawdown, shadow("spill"))), base_level_key)
    return Multivariate(others, power_mw, scheduled.bends)
