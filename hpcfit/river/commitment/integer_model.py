"""A river whose units are free to be on or off, as a network with integer decisions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcfit.model.arrays import Bools, Floats
from hpcfit.river.assembly import build_network
from hpcfit.river.builder import SlotBuilder
from hpcfit.river.commitment.cell_rows import CellSlots, add_cell_rows, add_penstock_rows
from hpcfit.river.commitment.cells import cut_into_cells
from hpcfit.river.commitment.commitment import Commitment, reservoirs_with_units, switches
from hpcfit.river.commitment.generating_unit import OFF
from hpcfit.river.commitment.groups import UnitGroup, equal_units, share_count
from hpcfit.river.commitment.heads import hold_head, reachable_heads_m, spanning_heads_m
from hpcfit.river.commitment.switching_rows import add_switching_rows, order_equal_units
from hpcfit.river.description import River
from hpcfit.river.forms import Linearization
from hpcfit.river.goal import Goal
from hpcfit.river.network import Combination, Function, Lookup, Network, WeightedSlot, by_step
from hpcfit.river.objects.reservoir import Reservoir
from hpcfit.river.slots import SlotKey


@dataclass(frozen=True)
class _GroupInCells:
    group: UnitGroup
    cells: Sequence[CellSlots]


class IntegerModel:
    """The network that a search solves. One of `span_heads` and `hold_heads` must complete it.

    Parameters
    ----------
    river
        The objects.
    linearize
        Gives the lines for the curves of a network.
    goals
        What will be asked of it.
    """

    def __init__(self, river: River, linearize: Callable[[Network], Linearization], goals: Sequence[Goal]) -> None:
        self.network = build_network(river)
        self.linearization = linearize(self.network)
        all_terms = [terms for goal in goals for statement in goal.statements for terms in statement.terms]
        self._named_by_goals = {name for name, _ in (terms.slot for terms in all_terms)}
        self._wanted_small: set[SlotKey] = set()
        for terms in all_terms:
            for sign in np.unique(np.sign(terms.coefficients)).tolist():
                self._wanted_small |= _curves_wanted_small(self.network, terms.slot, sign)
        self._groups: list[_GroupInCells] = []

    @property
    def integer_count(self) -> int:
        """How many integer columns its LP has."""
        return sum(decision.is_integer for decision in self.network.decisions.values()) * (self.network.size - 1)

    def span_heads(self, reference: Lookup | None, keeps_to_table: bool = False) -> None:
        """Give each unit triangles over every head that it can reach."""
        network = self.network
        for reservoir in reservoirs_with_units(network.river):
            plant = reservoir.unit_plant
            assert plant is not None
            reach = reachable_heads_m(self.linearization, reservoir)
            reference_m = reference((reservoir.name, "net_head"))[1:] if reference else None
            add_switching_rows(network, [[unit] for unit in plant.units])
            for unit in plant.units:
                heads_m = spanning_heads_m(unit, reach, network.size - 1, reference_m, keeps_to_table)
                self._add_cells(reservoir, [unit], heads_m, joins_concave_pieces=False)
            for group in equal_units(plant, self._named_by_goals):
                order_equal_units(network, group)
            if plant.penstock_loss:
                add_penstock_rows(network, reservoir.name, plant.penstock_loss)

    def hold_heads(self, reference: Lookup) -> None:
        """Give each group of equal units stretches of flow at the reference's heads."""
        network = self.network
        for reservoir in reservoirs_with_units(network.river):
            assert reservoir.unit_plant is not None
            groups: list[UnitGroup] = []
            for group in equal_units(reservoir.unit_plant, self._named_by_goals):
                if (group[0].name, "_tailwater_needed") in network.slots:  # that holds for each unit by itself
                    groups += [[unit] for unit in group]
                    order_equal_units(network, group)
                else:
                    groups.append(group)
            wants_less = any(
                (unit.name, slot) in self._wanted_small
                for unit in reservoir.unit_plant.units
                for slot in unit.power_slot_by_flow.values()
            )
            head_m = hold_head(network, reservoir, reference, counts_loss=not wants_less)
            add_switching_rows(network, groups)
            for group in groups:
                cavitates = (group[0].name, "_tailwater_needed") in network.slots
                self._add_cells(reservoir, group, [head_m], joins_concave_pieces=not cavitates)

    def _add_cells(
        self, reservoir: Reservoir, group: UnitGroup, heads_m: Sequence[Floats], joins_concave_pieces: bool
    ) -> None:
        cells = cut_into_cells(group[0], heads_m, joins_concave_pieces)
        self._groups.append(_GroupInCells(group, add_cell_rows(self.network, reservoir.name, group, cells)))

    def keep_commitment(self, commitment: Commitment, in_steps: Bools) -> None:
        """In these steps, keep as many units of each group in each band as the commitment has."""
        weight = by_step(in_steps.astype(np.float64))
        for entry in self._groups:
            slots = SlotBuilder(self.network, entry.group[0].name, {})
            bands = np.array([commitment.bands[unit.name] for unit in entry.group])
            for band in range(len(entry.group[0].bands)):
                terms = [WeightedSlot(cell.count, weight) for cell in entry.cells if cell.band == band]
                slots.require_zero("on as before", terms, -weight * by_step((bands == band).sum(axis=0)))

    def fix_integers(self, plan: Mapping[SlotKey, Floats]) -> None:
        """Hold every integer at its value in the plan, which leaves an LP."""
        for key, decision in self.network.decisions.items():
            if decision.is_integer:
                values = np.round(plan[key][1:])
                self.network.slots[key] = replace(decision, step_bounds=(values, values))

    def evenly_shared(self, plan: Mapping[SlotKey, Floats]) -> dict[SlotKey, Floats]:
        """Return a plan, which need not be whole, with each group's flow shared evenly among its units."""
        shared = dict(plan)
        for entry in self._groups:
            first = entry.group[0]
            for slot in ("on", "startup", "shutdown", *first.power_slot_by_flow):
                for unit in entry.group:
                    shared[unit.name, slot] = plan[first.name, slot] / len(entry.group)
        return shared

    def commitment(self, plan: Mapping[SlotKey, Floats]) -> Commitment:
        """Return the commitment of single units that a whole plan stands for."""
        unit_plan = self.evenly_shared(plan)
        bands = {}
        for entry in self._groups:
            counts = np.array([np.round(plan[cell.count][1:]) for cell in entry.cells]).astype(np.int64)
            states = share_count(entry.group, counts.sum(axis=0))
            cell_of_unit = np.zeros(states.shape, dtype=np.int64)
            for step in range(states.shape[1]):
                cell_of_unit[states[:, step], step] = np.repeat(np.arange(len(entry.cells)), counts[:, step])[::-1]

            cell_bands = np.array([cell.band for cell in entry.cells])
            steps = np.arange(states.shape[1])
            for unit, is_on, cells in zip(entry.group, states, cell_of_unit, strict=True):
                bands[unit.name] = np.where(is_on, cell_bands[cells], OFF)
                for slot, values in switches(unit, is_on).items():
                    unit_plan[unit.name, slot][1:] = values
            for slot in entry.group[0].power_slot_by_flow:
                totals_m3s = np.array(
                    [self.network.combine(cell.flows[slot], plan.__getitem__) for cell in entry.cells]
                )
                each_m3s = totals_m3s[:, 1:] / np.maximum(counts, 1)
                for unit, is_on, cells in zip(entry.group, states, cell_of_unit, strict=True):
                    unit_plan[unit.name, slot][1:] = np.where(is_on, each_m3s[cells, steps], 0.0)
        return Commitment(bands, unit_plan)


def _curves_wanted_small(network: Network, key: SlotKey, sign: float) -> set[SlotKey]:
    """Return the curves that a row wants small, if the slot has this sign in it. Curves are taken to rise."""
    slot = network.slots[key]
    wanted: set[SlotKey] = set()
    if isinstance(slot, Function):
        wanted = _curves_wanted_small(network, slot.argument, sign)
        if sign < 0:
            wanted.add(key)
    elif isinstance(slot, Combination):
        for term in slot.terms:
            for term_sign in np.unique(np.sign(network.in_each_step(term.weight)[1:])).tolist():
                wanted |= _curves_wanted_small(network, term.slot, sign * term_sign)
    return wanted
