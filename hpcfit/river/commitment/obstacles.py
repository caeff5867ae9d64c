"""Says which rules of generating units stand in a goal's way.

With the commitment held, a unit's flow is bounded by its band, or by 0 while it is off. The duals tell where a goal
presses against such a bound. The commitment then tells why the bound is there: a zone, an outage, a minimum time.
"""

from typing import NamedTuple

import numpy as np

from hpcfit.model.arrays import Bools, Ints
from hpcfit.model.faults import stage_list
from hpcfit.river.commitment.commitment import Commitment, reservoirs_with_units, switches
from hpcfit.river.commitment.generating_unit import OFF, GeneratingUnit
from hpcfit.river.commitment.given_split import follows_within
from hpcfit.river.goals.outcome import GoalOutcome
from hpcfit.river.objects.reservoir import Reservoir
from hpcfit.river.ranking import Round

_AT_EDGE = 1e-3  # of a unit's capacity


class _Wish(NamedTuple):
    """The steps in which a goal would gain from more flow through a unit, and those in which from less."""

    more: Bools
    less: Bools


def with_rules_of_units(at_bounds: list[str], outcome: GoalOutcome, kept: Round, commitment: Commitment) -> list[str]:
    """Return a goal's `at_bounds`, with the rules of units in place of the bounds that only hold the commitment."""
    rules, own_bounds, held_names = [], [], set()
    for reservoir in reservoirs_with_units(kept.goal_program.solver.lp.network.river):
        assert reservoir.unit_plant is not None
        for unit in reservoir.unit_plant.units:
            held_names |= {f"{unit.name}.{slot.lstrip('_')}" for slot in unit.power_slot_by_flow}
            wish = _wish(unit, outcome, kept)
            at_edge = _wish_at_edges(unit, reservoir, wish, kept, commitment.bands[unit.name])
            by_rule = _rules_while_off(unit, reservoir, wish, kept, commitment)
            by_rule |= _rules_while_running(unit, at_edge, commitment.bands[unit.name])
            for rule, is_so in by_rule.items():
                if is_so.any():
                    rules.append(f"{unit.name}.{rule} in {stage_list((1 + np.flatnonzero(is_so)).tolist(), 'step')}")
            is_at_capacity = at_edge.more & (commitment.bands[unit.name] == len(unit.bands) - 1)
            if is_at_capacity.any() or _is_at_own_bound(unit, wish, kept):
                own_bounds.append(f"{unit.name}.turbine_release")
    bounds = [*(entry for entry in at_bounds if entry not in held_names), *own_bounds]
    # An objective presses on nearly every unit somewhere, so the river's own bounds tell more.
    return [*rules, *bounds] if outcome.goal.kind == "soft" else [*bounds, *rules]


def _wish(unit: GeneratingUnit, outcome: GoalOutcome, kept: Round) -> _Wish:
    solver = kept.goal_program.solver
    flows = np.array([solver.lp.columns[unit.name, slot][1:] for slot in unit.power_slot_by_flow])
    more, less = np.zeros((2, flows.shape[1]), dtype=bool)
    for columns, duals in solver.freezer.limiting_columns.get(outcome.priority, []):
        more |= np.isin(flows, columns[duals < 0]).any(axis=0)
        less |= np.isin(flows, columns[duals > 0]).any(axis=0)

    # An edge that moves with the head is a row.
    moving_edges = {"turbine_release within its band": more, "turbine_release above its avoidance zone": less}
    if any(np.ptp(edge.y) for band in unit.bands for edge in band):
        for row in (frozen.limit.position for frozen in outcome.frozen if frozen.limit.is_row):
            label = solver.program.rows.label(row)
            if label.owner == unit.name and label.quantity in moving_edges:
                moving_edges[label.quantity][int(label.time.removeprefix("step ")) - 1] = True
    return _Wish(more, less)


def _wish_at_edges(unit: GeneratingUnit, reservoir: Reservoir, wish: _Wish, kept: Round, bands: Ints) -> _Wish:
    """Keep those steps of a wish in which the unit runs at that edge of its band."""
    head_m = kept.verification.exact((reservoir.name, "net_head"))[1:]
    flows_m3s = np.array([kept.verification.exact((unit.name, slot))[1:] for slot in unit.power_slot_by_flow])
    near_m3s = _AT_EDGE * unit.max_flow_m3s
    is_at_high, is_at_low = np.zeros((2, len(bands)), dtype=bool)
    for number, band in enumerate(unit.bands):
        is_at_high |= (bands == number) & (flows_m3s.max(axis=0) >= band.high.at(head_m) - near_m3s)
        is_at_low |= (bands == number) & (flows_m3s.min(axis=0) <= band.low.at(head_m) + near_m3s)
    return _Wish(wish.more & is_at_high, wish.less & is_at_low)


def _rules_while_running(unit: GeneratingUnit, at_edge: _Wish, bands: Ints) -> dict[str, Bools]:
    starts = switches(unit, bands != OFF)["startup"] > 0
    must_stay_on = follows_within(starts, unit.min_up_steps) & ~starts
    return {
        "on >= 1 for its min_up": at_edge.less & (bands == 0) & must_stay_on & _has_least_flow(unit),
        "turbine_release <= the foot of an avoidance zone": at_edge.more & (bands < len(unit.bands) - 1),
        "turbine_release >= the top of an avoidance zone": at_edge.less & ((bands > 0) | _has_least_flow(unit)),
    }


def _is_at_own_bound(unit: GeneratingUnit, wish: _Wish, kept: Round) -> bool:
    """Tell whether a goal presses a unit against a bound that the model puts on its flow."""
    lower_m3s, upper_m3s = unit.bounds.get("turbine_release", (-np.inf, np.inf))
    flow_m3s = kept.verification.exact((unit.name, "turbine_release"))[1:]
    near_m3s = _AT_EDGE * unit.max_flow_m3s
    is_at_lower = (flow_m3s <= lower_m3s + near_m3s) & (lower_m3s > 0)
    return bool(np.any(wish.more & (flow_m3s >= upper_m3s - near_m3s)) or np.any(wish.less & is_at_lower))


def _rules_while_off(
    unit: GeneratingUnit, reservoir: Reservoir, wish: _Wish, kept: Round, commitment: Commitment
) -> dict[str, Bools]:
    """Give each step in which a unit is off, and is wanted, to the first rule that keeps it so."""
    assert reservoir.unit_plant is not None
    is_off = commitment.bands[unit.name] == OFF
    stops = switches(unit, ~is_off)["shutdown"] > 0
    holds_by_rule = {"on <= 0 for an outage": ~unit.is_available}
    if unit.min_pool_elevation_m is not None:
        level_m = kept.verification.exact((reservoir.name, "pool_elevation"))[1:]
        holds_by_rule["on <= 0 for its min_pool_elevation"] = level_m < unit.min_pool_elevation_m
    holds_by_rule["on <= 0 for its min_down"] = follows_within(stops, unit.min_down_steps) & ~stops
    for other in reservoir.unit_plant.units:
        if other.priority is not None and unit.priority is not None and other.priority < unit.priority:
            is_idle = other.is_available & (commitment.bands[other.name] == OFF)
            holds_by_rule[f"on <= {other.name}.on for its priority"] = is_idle
    holds_by_rule["turbine_release <= 0 under its least flow"] = is_off & _has_least_flow(unit)

    is_left = wish.more & is_off
    steps_by_rule = {}
    for rule, holds in holds_by_rule.items():
        steps_by_rule[rule] = is_left & holds
        is_left = is_left & ~holds
    return steps_by_rule


def _has_least_flow(unit: GeneratingUnit) -> bool:
    return bool(unit.bands[0].low.y.any())
