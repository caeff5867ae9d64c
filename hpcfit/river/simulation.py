"""A river run through its exact tables on given outflows, with no LP and no goals."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from hpcfit.model.arrays import Floats
from hpcfit.model.faults import Fault, stage_list
from hpcfit.model.units import Units
from hpcfit.river.assembly import build_network
from hpcfit.river.bounds import bound_warnings
from hpcfit.river.commitment.commitment import reservoirs_with_units
from hpcfit.river.commitment.given_split import broken_rules, offered_to_units_m3s, split_given_flow
from hpcfit.river.commitment.warnings import unit_warnings
from hpcfit.river.description import River
from hpcfit.river.network import Lookup, Network, by_step
from hpcfit.river.objects.node import ReplayState
from hpcfit.river.objects.reservoir import Reservoir
from hpcfit.river.replay import replay
from hpcfit.river.reserves.delivery import plan_full_reserves
from hpcfit.river.series import series_table
from hpcfit.river.slots import SlotKey, is_hidden, slot_text

_NOTABLE_SHARE = 1e-6  # of the largest given flow
_SAME_FLOW = 1e-10
_MOST_SPLITS = 20  # besides two for each step, in which a unit may start and stop


@dataclass(frozen=True)
class Simulation:
    """The table of all slots, with the column `simulated`, and what did not fit."""

    table: pa.Table
    warnings: list[Fault]


def simulate_river(river: River, units: Units) -> Simulation:
    """Run the river on its given flows. Every reservoir must have an outflow in every step."""
    network = build_network(river)
    exact = _replay_given_flows(network)
    simulated = {key: exact(key) for key in network.slots if not is_hidden(key)}
    warnings = [
        *_unkept_flows(river, units, exact),
        *bound_warnings(network, units, {key: exact(key) for key in network.slots}),
        *unit_warnings(network, exact),
    ]
    for reservoir in reservoirs_with_units(river):
        assert reservoir.unit_plant is not None
        warnings += broken_rules(network, reservoir.name, reservoir.unit_plant, exact)
    return Simulation(series_table(network, units, simulated=simulated), warnings)


def given_plan(network: Network) -> dict[SlotKey, Floats]:
    """Return a plan of the given flows, with full reserves. Every other decision is as near to 0 as it may be."""
    plan = {}
    for key, decision in network.decisions.items():
        idle = min(max(0.0, decision.lower), decision.upper)
        plan[key] = np.append(decision.initial, np.full(network.size - 1, idle))
    for node in network.river.nodes.values():
        node.plan_given_flows(network, plan)
    for thermal in network.river.thermals:
        thermal.plan_allocation(network, plan)
    plan_full_reserves(network, plan)
    return plan


def _replay_given_flows(network: Network) -> Lookup:
    """Replay the given flows, and split them among the generating units at the heads of that replay.

    What units and spillways cannot pass stays in the pool and changes the heads. The flows are then split again.
    """
    plan = given_plan(network)
    exact = replay(network, plan)
    reservoirs = reservoirs_with_units(network.river)
    if not reservoirs:
        return exact
    most_m3s = np.full((len(reservoirs), network.size - 1), np.inf)

    def of_each(lookup: Lookup, slot: str) -> Floats:
        return np.array([lookup((reservoir.name, slot))[1:] for reservoir in reservoirs])

    for _ in range(_MOST_SPLITS + 2 * network.size):
        before = exact
        with_units = {key: values.copy() for key, values in plan.items()}
        state = ReplayState(network, planned=plan, decisions=with_units, value=before, value_before=before)
        for reservoir, limit_m3s in zip(reservoirs, most_m3s, strict=True):
            assert reservoir.unit_plant is not None
            offered_m3s = offered_to_units_m3s(state, reservoir.name, reservoir.given_spill_m3s)
            split_given_flow(state, reservoir.name, reservoir.unit_plant, np.minimum(offered_m3s, limit_m3s))
        exact = replay(network, with_units)
        if np.allclose(of_each(exact, "outflow"), of_each(before, "outflow"), rtol=_SAME_FLOW, atol=_SAME_FLOW):
            break

        # A unit whose own flow takes the pool too low stays off, or it would start and stop for ever.
        change = of_each(exact, "units_on") - of_each(before, "units_on")
        first_step = change.any(axis=0).argmax()
        has_stopped = change[:, first_step] < 0
        most_m3s[has_stopped, first_step] = of_each(exact, "turbine_release")[has_stopped, first_step]
    return exact


def _unkept_flows(river: River, units: Units, exact: Lookup) -> list[Fault]:
    warnings = []
    for node in river.nodes.values():
        if not isinstance(node, Reservoir):
            continue
        for slot, given_m3s in (("outflow", node.given_outflow_m3s), ("spill", node.given_spill_m3s)):
            if given_m3s is None:
                continue
            key = node.name, slot
            lacking_m3s = np.nan_to_num(by_step(given_m3s) - exact(key))
            # More spill than is given is no fault, since the given spill is only the least.
            missed_m3s = np.abs(lacking_m3s) if slot == "outflow" else lacking_m3s
            steps = np.flatnonzero(missed_m3s > _NOTABLE_SHARE * np.nan_to_num(given_m3s).max() + 1e-9)
            if steps.size:
                amount = f"{missed_m3s.max() / units['flow'].size:.4g} {units['flow'].name}"
                cause = (
                    f"the turbines and outlets cannot keep the given {slot_text(key)}: "
                    f"it is missed by up to {amount}, in {stage_list(steps.tolist(), 'step')}"
                )
                warnings.append(Fault("", cause, severity="warning"))
    return warnings
