"""Warnings of a replay in which a canal or a sloping pool leaves its table, or a canal overshoots."""

from collections.abc import Iterator, Mapping

import numpy as np

from hpcfit.model.arrays import Bools, Floats
from hpcfit.model.faults import Fault, stage_list
from hpcfit.river.network import Network
from hpcfit.river.objects.canal import Canal
from hpcfit.river.objects.reservoir import Reservoir
from hpcfit.river.slots import SlotKey

_ROUNDING = 1e-6  # of a table's range
_Simulated = Mapping[SlotKey, Floats]


def pool_warnings(network: Network, simulated: _Simulated) -> list[Fault]:
    """Return a warning for each canal and each slope reservoir whose results are in doubt."""
    causes: list[str] = []
    for node in network.river.nodes.values():
        if not isinstance(node, Reservoir):
            continue
        causes += _slope_causes(node, simulated)
        causes += _balance_causes(network, node, simulated)
        for canal in node.own_canals:
            causes += _canal_causes(network, canal, simulated)
    return [Fault("", f"in the replay, {cause}", severity="warning") for cause in causes]


def _slope_causes(reservoir: Reservoir, simulated: _Simulated) -> Iterator[str]:
    if reservoir.slope is None:
        return
    name, profiles = reservoir.name, reservoir.slope.profiles
    is_outside = _is_outside(simulated[name, "profile_flow"][1:], profiles.flows_m3s)
    if is_outside.any():
        yield f"{name}.profile_flow leaves slope.table in {_steps(is_outside)}, where the nearest profile is taken"
    is_outside = _is_outside(simulated[name, "pool_elevation"][1:], profiles.levels_m[1:-1])
    if is_outside.any():
        yield f"{name}.pool_elevation leaves slope.table in {_steps(is_outside)}, where the table is continued"


def _balance_causes(network: Network, reservoir: Reservoir, simulated: _Simulated) -> Iterator[str]:
    """Name the steps in which the search for the flows of a reservoir's canals ended short of them."""
    if not reservoir.canals:
        return
    gain_hm3 = network.exact(simulated)((reservoir.name, "_gain"))[1:]
    missed_m3s = (np.diff(simulated[reservoir.name, "storage"]) - gain_hm3) / network.hm3_per_m3s[1:]
    is_missed = np.abs(missed_m3s) > _ROUNDING * max(canal.table.most_m3s for canal in reservoir.canals)
    if is_missed.any():
        yield f"the flows of the canals at {reservoir.name} do not balance its water in {_steps(is_missed)}"


def _canal_causes(network: Network, canal: Canal, simulated: _Simulated) -> Iterator[str]:
    table = canal.table
    head_m = np.abs(simulated[canal.name, "head"][1:])
    is_outside = _is_outside(head_m, table.heads_m)
    if is_outside.any():
        yield f"{canal.name}.head passes head_flow in {_steps(is_outside)}, where the flow of its last head is taken"
    levels_m = [_step_means(simulated[name, "pool_elevation"]) for name in (canal.first, canal.second)]
    is_outside = _is_outside(np.minimum(*levels_m), table.lower_levels_m)
    if is_outside.any():
        steps = _steps(is_outside)
        yield f"the lower pool of {canal.name} leaves head_flow in {steps}, where the nearest lower_elevation is taken"

    # This is slope × Δt × (1/area1 + 1/area2) > 2, with the slope of the line from no flow to the step's own.
    moved_hm3 = np.abs(simulated[canal.name, "flow"] * network.hm3_per_m3s)[1:]
    m_per_hm3 = sum(_rise_m_per_hm3(network, name, simulated) for name in (canal.first, canal.second))
    overshoots = (moved_hm3 * m_per_hm3 > 2 * head_m * (1 + _ROUNDING)) & (head_m > _ROUNDING * table.heads_m[-1])
    if overshoots.any():
        yield (
            f"the levels of {canal.first} and {canal.second} overshoot each other in {_steps(overshoots)}: "
            f"{canal.name} would level them in less than a step, so use shorter steps, or make them one reservoir"
        )


def _rise_m_per_hm3(network: Network, name: str, simulated: _Simulated) -> Floats:
    reservoir = network.river.nodes[name]
    assert isinstance(reservoir, Reservoir) and reservoir.plant.forebay is not None
    slopes = reservoir.plant.forebay.slope_at(_step_means(simulated[name, "storage"]))
    return slopes / (1 + reservoir.bank_storage_coefficient)


def _step_means(values: Floats) -> Floats:
    return (values[:-1] + values[1:]) / 2


def _is_outside(values: Floats, rows: Floats) -> Bools:
    """Tell which values lie past a table's rising rows. A single row is meant for every value."""
    if len(rows) == 1:
        return np.zeros(len(values), dtype=bool)
    margin = _ROUNDING * np.ptp(rows)
    return np.asarray((values < rows[0] - margin) | (values > rows[-1] + margin))


def _steps(is_true: Bools) -> str:
    return stage_list((np.flatnonzero(is_true) + 1).tolist(), "step")
