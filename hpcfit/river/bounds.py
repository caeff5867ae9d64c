"""The bounds on a river's slots. A decision carries its own; those on any other slot become rows."""

import math
from collections.abc import Mapping

import numpy as np

from hpcfit.model.arrays import Floats
from hpcfit.model.faults import Fault, stage_list
from hpcfit.model.units import Unit, Units
from hpcfit.river.goal import Goal, GoalRows, SlotTerms
from hpcfit.river.network import Decision, Extent, Network
from hpcfit.river.objects.reservoir import Reservoir
from hpcfit.river.pool_warnings import pool_warnings
from hpcfit.river.slots import SlotKey, quantity_of, slot_text

_NOTABLE_EXCESS = 1e-3  # of a slot's range


def _given_bounds(network: Network) -> dict[SlotKey, Extent]:
    """Return the user's bounds. In a unit such as acre-ft/month, each is at its loosest."""
    given = network.river.bounds_by_object()
    return {(name, slot): Extent(*ends) for name, bounds in given.items() for slot, ends in bounds.items()}


def bounds_goal(network: Network, units: Units) -> Goal:
    """Return the bounds on derived slots, and the given flows, as a hard goal that comes before every other."""
    statements = []
    steps = np.arange(1, network.size)
    for key, bounds in _given_bounds(network).items():
        unit = units[quantity_of(key)]
        for operator, bound in ((">=", bounds.lower), ("<=", bounds.upper)):
            # A decision carries its own bound, unless that differs from step to step.
            is_carried = isinstance(network.slots[key], Decision) and (unit.calendar is None or bound == 0)
            if math.isfinite(bound) and not is_carried:
                is_upper = operator == "<="
                text = f"{slot_text(key)} {operator} {bound / unit.loosest_size(bound, is_upper=is_upper):.10g}"
                statements.append(
                    _limit_rows(text, key, operator, unit.bound_in(steps, bound, is_upper=is_upper), unit)
                )

    for node in network.river.nodes.values():
        if not isinstance(node, Reservoir):
            continue
        if node.given_outflow_m3s is not None:
            for operator in (">=", "<="):
                text = f"{node.name}.outflow {operator} its given series"
                statements.append(
                    _limit_rows(text, (node.name, "outflow"), operator, node.given_outflow_m3s, units["flow"])
                )
        if node.given_spill_m3s is not None:
            text = f"{node.name}.spill >= its given series"
            statements.append(_limit_rows(text, (node.name, "spill"), ">=", node.given_spill_m3s, units["flow"]))
    return Goal("bounds", "hard", tuple(statement for statement in statements if len(statement.bounds)))


def _limit_rows(text: str, key: SlotKey, operator: str, limits: Floats, unit: Unit) -> GoalRows:
    """Return a row for each step whose limit is not NaN."""
    sign = 1.0 if operator == ">=" else -1.0
    steps = 1 + np.flatnonzero(~np.isnan(limits))
    coefficients = sign / unit.sizes_in(steps)
    terms = SlotTerms(key, np.arange(len(steps)), steps, coefficients)
    return GoalRows(text, steps, (terms,), sign * limits[steps - 1] / unit.sizes_in(steps))


def bound_warnings(network: Network, units: Units, simulated: Mapping[SlotKey, Floats]) -> list[Fault]:
    """Warn of each slot that leaves its bounds in the replay, and of each canal or slope that leaves its table."""
    all_bounds = {key: Extent(decision.lower, decision.upper) for key, decision in network.decisions.items()}
    given = _given_bounds(network)
    all_bounds = given | all_bounds
    every_step = np.arange(1, network.size)
    warnings = []
    for key, bounds in all_bounds.items():
        values = simulated[key][1:]
        excess = np.maximum(bounds.lower - values, values - bounds.upper)
        unit = units[quantity_of(key)]
        if key in given:
            excess = np.maximum(excess, unit.bound_in(every_step, given[key].lower, is_upper=False) - values)
            excess = np.maximum(excess, values - unit.bound_in(every_step, given[key].upper, is_upper=True))
        size = bounds.upper - bounds.lower
        if not 0 < size < math.inf:
            name, _ = key
            size = np.abs(simulated.get((name, "outflow"), simulated[key])[1:]).max()
        steps = 1 + np.flatnonzero(excess > _NOTABLE_EXCESS * size + 1e-9)
        if steps.size:
            amount = f"{(excess / unit.sizes_in(every_step)).max():.4g} {unit.name_in_steps}"
            when = stage_list(steps.tolist(), "step")
            cause = f"in the replay, {slot_text(key)} leaves its bounds by up to {amount}, in {when}"
            warnings.append(Fault("", cause, severity="warning"))
    return warnings + pool_warnings(network, simulated)
