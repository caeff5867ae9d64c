"""Warnings of generating units whose replay breaks their own rules."""

import numpy as np

from hpcfit.model.arrays import Bools
from hpcfit.model.faults import Fault, stage_list
from hpcfit.river.commitment.commitment import reservoirs_with_units
from hpcfit.river.commitment.generating_unit import GeneratingUnit
from hpcfit.river.network import Lookup, Network

_ROUNDING = 1e-6  # of a unit's capacity, or of its highest head


def unit_warnings(network: Network, exact: Lookup) -> list[Fault]:
    """Warn of each unit that the true head puts in an avoidance zone, or past its table."""
    warnings = []
    for reservoir in reservoirs_with_units(network.river):
        assert reservoir.unit_plant is not None
        for unit in reservoir.unit_plant.units:
            for what, is_so in _faults_of(unit, reservoir.name, exact).items():
                if is_so.any():
                    steps = stage_list((1 + np.flatnonzero(is_so)).tolist(), "step")
                    warnings.append(Fault("", f"in the replay, {unit.name} {what}, in {steps}", severity="warning"))
    return warnings


def _faults_of(unit: GeneratingUnit, reservoir: str, exact: Lookup) -> dict[str, Bools]:
    head_m = exact((reservoir, "net_head"))[1:]
    flow_m3s = exact((unit.name, unit.scheduled_slot))[1:]
    rounding_m3s = _ROUNDING * unit.max_flow_m3s
    is_running = flow_m3s > rounding_m3s
    is_past_capacity = flow_m3s > unit.bands[-1].high.at(head_m) + rounding_m3s
    is_outside_bands = np.abs(unit.nearest_allowed_m3s(flow_m3s, head_m) - flow_m3s) > rounding_m3s
    heads_m = unit.heads_m
    past_heads_m = np.abs(head_m - np.clip(head_m, heads_m[0], heads_m[-1])) if len(heads_m) > 1 else 0.0
    return {
        "stands in an avoidance zone": is_running & is_outside_bands & ~is_past_capacity,
        "passes more than its table allows": is_past_capacity,
        "runs at a net head outside its table": is_running & (past_heads_m > _ROUNDING * heads_m[-1]),
    }
