"""Finds the units of a plant that nothing tells apart, and shares a count of running units among them.

Such units make a search slow, since it meets each schedule again under other names. So an LP may count how many of them
run. With rows for the starts and stops of the count, it allows just what the single units would.

Source: Knueven, Ostrowski and Watson (2018).
"""

from collections.abc import Collection, Hashable, Sequence

import numpy as np

from hpcfit.model.arrays import Bools, Ints
from hpcfit.river.commitment.generating_unit import GeneratingUnit
from hpcfit.river.commitment.unit_plant import UnitPlant

UnitGroup = Sequence[GeneratingUnit]


def equal_units(plant: UnitPlant, named_by_goals: Collection[str]) -> list[UnitGroup]:
    """Return the plant's units in groups. A unit that a goal or a bound names stands alone."""
    groups: dict[Hashable, list[GeneratingUnit]] = {}
    for unit in plant.units:
        stands_alone = unit.name in named_by_goals or bool(unit.bounds)
        groups.setdefault(unit.name if stands_alone else _description(unit), []).append(unit)
    return list(groups.values())


def _description(unit: GeneratingUnit) -> Hashable:
    curves = [*unit.power_by_head.values(), *(edge for band in unit.bands for edge in band)]
    return (
        tuple(unit.power_by_head),
        tuple((curve.x.tobytes(), curve.y.tobytes()) for curve in curves),
        tuple(sorted(unit.least_tailwater_m.items())),
        unit.priority,
        unit.startup_cost.tobytes(),
        unit.is_initially_on,
        unit.min_up_steps,
        unit.min_down_steps,
        unit.is_available.tobytes(),
        unit.min_pool_elevation_m,
        None if unit.regulation_cost is None else unit.regulation_cost.tobytes(),
    )


def share_count(group: UnitGroup, counts: Ints) -> Bools:
    """Return which units run in each step. The unit that starts or stops is the one that has waited longest."""
    is_on = np.full(len(group), group[0].is_initially_on)
    last_switch = np.full(len(group), -1)
    states = np.empty((len(group), len(counts)), dtype=bool)
    for step, count in enumerate(counts.tolist()):
        change = count - int(is_on.sum())
        candidates = np.flatnonzero(~is_on if change > 0 else is_on)
        switched = candidates[np.argsort(last_switch[candidates], kind="stable")[: abs(change)]]
        is_on[switched] = ~is_on[switched]
        last_switch[switched] = step
        states[:, step] = is_on
    return states
