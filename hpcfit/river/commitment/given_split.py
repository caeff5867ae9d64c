"""What generating units do with a given outflow, where no schedule says which of them run.

Each step is split for the most power by itself. That may start and stop units more often than their least times allow,
or run one where it cavitates. `broken_rules` then says so.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hpcfit.model.arrays import Bools, Floats
from hpcfit.model.faults import Fault, stage_list
from hpcfit.river.commitment.best_split import best_split
from hpcfit.river.commitment.generating_unit import GeneratingUnit
from hpcfit.river.commitment.unit_plant import UnitPlant
from hpcfit.river.network import Lookup, Network
from hpcfit.river.objects.node import ReplayState

_ROUNDING_M = 1e-9


def split_given_flow(state: ReplayState, name: str, unit_plant: UnitPlant, offered_m3s: Floats) -> None:
    """Set the decisions of a reservoir's units, and its `turbine_release`, from the flows offered and the heads."""
    heads_m = state.value_before((name, "operating_head"))[1:]
    levels_m = state.value_before((name, "pool_elevation"))[1:]
    turns = _Turns(unit_plant.units)
    flows_m3s = {unit.name: np.zeros(len(heads_m)) for unit in unit_plant.units}
    is_on = {unit.name: np.zeros(len(heads_m), dtype=bool) for unit in unit_plant.units}

    for step, head_m in enumerate(heads_m.tolist()):
        available = tuple(unit for unit in unit_plant.units if unit.is_available[step])
        too_low = {unit.name for unit in available if _is_pool_too_low(unit, levels_m[step])}
        split_m3s = best_split(replace(unit_plant, units=available), head_m, float(offered_m3s[step]), too_low)
        able = {unit.name: flow for unit, flow in zip(available, split_m3s, strict=True) if unit.name not in too_low}
        flow_by_unit = turns.hand_out(able)
        running = _running_units(available, flow_by_unit)
        turns.record(running, step)
        for unit_name in running:
            flows_m3s[unit_name][step] = flow_by_unit[unit_name]
            is_on[unit_name][step] = True

    for unit in unit_plant.units:
        for slot in unit.share_by_flow:
            state.decisions[unit.name, slot][1:] = flows_m3s[unit.name]
        changes = np.diff(is_on[unit.name].astype(float), prepend=float(unit.is_initially_on))
        state.decisions[unit.name, "on"][1:] = is_on[unit.name]
        state.decisions[unit.name, "startup"][1:] = changes > 0
        state.decisions[unit.name, "shutdown"][1:] = changes < 0
    state.decisions[name, "turbine_release"][1:] = np.sum(list(flows_m3s.values()), axis=0)


def broken_rules(network: Network, name: str, unit_plant: UnitPlant, exact: Lookup) -> list[Fault]:
    """Warn of each unit of a reservoir that the split of its given flows stops or starts too soon, or lets cavitate."""
    warnings = []
    for unit in unit_plant.units:
        starts = exact((unit.name, "startup"))[1:] > 0.5
        stops = exact((unit.name, "shutdown"))[1:] > 0.5
        steps_by_fault = {
            "stops sooner than its min_up allows": stops & follows_within(starts, unit.min_up_steps),
            "starts sooner than its min_down allows": starts & follows_within(stops, unit.min_down_steps),
            "runs with less tailwater than its cavitation table asks": _cavitates(network, name, unit, exact),
        }
        for what, is_so in steps_by_fault.items():
            if is_so.any():
                steps = stage_list((1 + np.flatnonzero(is_so)).tolist(), "step")
                cause = f"in the best split of the given {name}.outflow, {unit.name} {what}, in {steps}"
                warnings.append(Fault("", cause, severity="warning"))
    return warnings


class _Turns:
    """Decides which of several units with the same tables run, so that no start is made for nothing."""

    def __init__(self, units: Sequence[GeneratingUnit]) -> None:
        self._is_on = {unit.name: unit.is_initially_on for unit in units}
        self._last_switch = {unit.name: -1 for unit in units}
        self._alike: dict[Hashable, list[str]] = {}
        for unit in units:
            curves = [*unit.power_by_head.values(), *(edge for band in unit.bands for edge in band)]
            tables = tuple((curve.x.tobytes(), curve.y.tobytes()) for curve in curves)
            self._alike.setdefault((tables, unit.priority, unit.bounds.get("turbine_release")), []).append(unit.name)

    def hand_out(self, flow_by_unit: Mapping[str, float]) -> dict[str, float]:
        """Return the same flows, moved among equal units. The one to start or stop is the one that waited longest."""
        moved: dict[str, float] = {}
        for names in self._alike.values():
            able = sorted((name for name in names if name in flow_by_unit), key=self._last_switch.__getitem__)
            on = [name for name in able if self._is_on[name]]
            off = [name for name in able if not self._is_on[name]]
            flows_m3s = sorted((flow_by_unit[name] for name in able), reverse=True)
            moved.update(zip([*reversed(on), *off], flows_m3s, strict=True))
        return moved

    def record(self, running: set[str], step: int) -> None:
        """Note which units run in this step."""
        for name, was_on in self._is_on.items():
            if was_on != (name in running):
                self._is_on[name] = not was_on
                self._last_switch[name] = step


def offered_to_units_m3s(state: ReplayState, name: str, given_spill_m3s: Floats | None) -> Floats:
    """Return the planned outflow of each step, less what must be spilt, within the bound on the turbines."""
    outflow_m3s = state.planned[name, "outflow"][1:]
    spill_m3s = np.zeros_like(outflow_m3s) if given_spill_m3s is None else np.nan_to_num(given_spill_m3s)
    if (name, "unregulated_spill") in state.network.slots:
        spill_m3s = np.maximum(spill_m3s, state.value_before((name, "unregulated_spill"))[1:])
    return np.clip(outflow_m3s - spill_m3s, 0.0, state.network.extent((name, "turbine_release")).upper)


def _is_pool_too_low(unit: GeneratingUnit, level_m: float) -> bool:
    return unit.min_pool_elevation_m is not None and level_m < unit.min_pool_elevation_m - _ROUNDING_M


def _running_units(available: Sequence[GeneratingUnit], flow_by_unit: Mapping[str, float]) -> set[str]:
    """Return the units that pass water, and those that are on with no flow so that one after them may run."""
    passing = [unit for unit in available if flow_by_unit.get(unit.name, 0.0) > 0]
    last_priority = max((unit.priority for unit in passing if unit.priority is not None), default=0)
    ranked_before = [unit for unit in available if unit.priority is not None and unit.priority < last_priority]
    return {unit.name for unit in (*passing, *ranked_before)}


def follows_within(is_event: Bools, step_count: int) -> Bools:
    """Tell of each step whether an event came fewer than `step_count` steps before it."""
    steps = np.arange(len(is_event))
    last_event = np.maximum.accumulate(np.where(is_event, steps, -np.inf))
    return np.asarray(steps - last_event < step_count)


def _cavitates(network: Network, name: str, unit: GeneratingUnit, exact: Lookup) -> Bools:
    tailwater_m = exact((name, "tailwater_elevation"))[1:]
    lowest_m = network.extent((name, "tailwater_elevation")).lower
    needed = unit.name, "_tailwater_needed"  # above the lowest, and defined only where it can bind
    if needed not in network.slots:
        return np.zeros(len(tailwater_m), dtype=bool)
    needed_m = exact(needed)[1:]
    return np.asarray((needed_m > 0) & (tailwater_m < lowest_m + needed_m - _ROUNDING_M))
