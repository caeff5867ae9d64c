"""The rows that put units into the cells of their power tables.

Statement. Each cell has an integer, which counts the units that are in it, and a weight for each of its corners. A
cell's weights add up to its integer. Flow, head and power are the weighted sums over all corners. Since no two cells
share a weight, the relaxation of one unit in one step is exactly the convex hull of its cells.

For regulation, a part of each weight may be marked for up, and a part for down. That part counts with the flow and the
power at the upper edge of the corner's band, or at the lower.

Source: the disaggregated convex combination model of Vielma, Ahmed and Nemhauser (2010), on the cells and the rows for
regulation of RiverWare's optimization manual.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from hpcfit.model.arrays import Floats
from hpcfit.model.curves import Curve
from hpcfit.river.builder import SlotBuilder
from hpcfit.river.commitment.cells import Cell, Corner
from hpcfit.river.commitment.generating_unit import OFF, GeneratingUnit
from hpcfit.river.commitment.groups import UnitGroup
from hpcfit.river.network import Combination, Decision, Network, WeightedSlot, by_step
from hpcfit.river.slots import SlotKey

_Terms = dict[str, list[WeightedSlot]]  # by the name of the slot that they add up to


@dataclass(frozen=True)
class CellSlots:
    """One cell in a network: its band, the count of units in it, and their total of each kind of flow."""

    band: int
    count: SlotKey
    flows: dict[str, Combination]


def add_cell_rows(network: Network, reservoir: str, group: UnitGroup, cells: Sequence[Cell]) -> list[CellSlots]:
    """State the flow and the power of a group's units by cells, and return those in which a unit runs.

    If the cells span several heads, they are tied to the reservoir's net head.
    """
    unit, count = group[0], len(group)
    slots = SlotBuilder(network, unit.name, {})
    off_cell = next(cell for cell in cells if cell.band == OFF)
    totals: _Terms = defaultdict(list)
    running = []
    for number, cell in enumerate(cell for cell in cells if cell.band != OFF):
        slots.define(f"_cell_{number}", Decision(0.0, count, is_integer=True))
        weights = _add_weights(slots, f"_cell_{number}", len(cell.corners), count)
        own: _Terms = defaultdict(list)
        for weight, corner in zip(weights, cell.corners, strict=True):
            _add_corner(slots, unit, cell.band, corner, weight, own)
        for slot, terms in own.items():
            totals[slot] += terms
        flows = {slot: Combination(own[slot]) for slot in unit.power_slot_by_flow}
        running.append(CellSlots(cell.band, slots.key(f"_cell_{number}"), flows))
    slots.require_zero("on by its cells", [*(WeightedSlot(cell.count) for cell in running), slots.term("on", -1.0)])

    for flow_slot, power_slot in unit.power_slot_by_flow.items():
        slots.require_zero("turbine_release by its cells", [*totals[flow_slot], slots.term(flow_slot, -1.0)])
        _state_by_cells(network, group, power_slot, totals[power_slot])
    if slots.key("_tailwater_needed") in network.slots:
        _state_by_cells(network, group, "_tailwater_needed", totals["_tailwater_needed"])
    if len(off_cell.corners) > 1:
        slots.define("_off", Combination([slots.term("on", -1.0)], constant=count))
        for weight, corner in zip(_add_weights(slots, "_off", 2, count), off_cell.corners, strict=True):
            totals["net_head"].append(slots.term(weight, by_step(corner.head_m)))
        slots.require_zero(
            "net_head by its cells", [*totals["net_head"], WeightedSlot((reservoir, "net_head"), -count)]
        )
    return running


def _add_weights(slots: SlotBuilder, total_slot: str, corner_count: int, most: int) -> list[str]:
    """Add weights that add up to a slot, and return their names."""
    names = [f"{total_slot}_weight_{number}" for number in range(corner_count)]
    for name in names:
        slots.define(name, Decision(0.0, most, scale=1.0))
    slots.require_zero("weights of a cell", [*map(slots.term, names), slots.term(total_slot, -1.0)])
    return names


def _add_corner(slots: SlotBuilder, unit: GeneratingUnit, band: int, corner: Corner, weight: str, own: _Terms) -> None:
    """Add to `own` what one corner contributes to each slot."""

    def add(slot: str, weight_slot: str, values: Floats) -> None:
        own[slot].append(slots.term(weight_slot, by_step(values)))

    power_mw = unit.power_mw(corner.flow_m3s, corner.head_m)
    add("net_head", weight, corner.head_m)
    for flow_slot, power_slot in unit.power_slot_by_flow.items():
        add(flow_slot, weight, corner.flow_m3s)
        add(power_slot, weight, power_mw)
    if slots.key("_tailwater_needed") in slots.network.slots:
        surface = slots.network.function(slots.key("_tailwater_needed")).surface
        assert surface is not None
        add("_tailwater_needed", weight, surface.evaluate(corner.flow_m3s, corner.head_m))
    if not unit.regulates:
        return
    for flow_slot, edge in (("_raised_release", unit.bands[band].high), ("_lowered_release", unit.bands[band].low)):
        edge_m3s = edge.at(corner.head_m)
        if np.array_equal(edge_m3s, corner.flow_m3s):
            continue
        part = f"{weight}{flow_slot}"
        slots.define(part, slots.network.slots[slots.key(weight)])
        slots.require_at_least_zero("part of a weight", [slots.term(weight), slots.term(part, -1.0)])
        add(flow_slot, part, edge_m3s - corner.flow_m3s)
        add(unit.power_slot_by_flow[flow_slot], part, unit.power_mw(edge_m3s, corner.head_m) - power_mw)


def _state_by_cells(network: Network, group: UnitGroup, slot: str, terms: Sequence[WeightedSlot]) -> None:
    """Let a column that equals the terms stand for the first unit's slot, and nothing for that of the others."""
    slots = SlotBuilder(network, group[0].name, {})
    column_slot = f"_{slot.lstrip('_')}_by_cells"
    largest = max(float(np.max(network.in_each_step(term.weight)[1:])) for term in terms)
    slots.define(column_slot, Decision(0.0, len(group) * max(largest, 0.0), scale=abs(largest) or 1.0))
    slots.require_zero(f"{slot.lstrip('_')} by its cells", [*terms, slots.term(column_slot, -1.0)])
    for unit in group:
        stand_in = Combination([slots.term(column_slot)] if unit is group[0] else [])
        network.slots[unit.name, slot] = replace(network.function((unit.name, slot)), stand_in=stand_in)


def curve_by_weights(slots: SlotBuilder, argument: str, x: Floats, y: Floats, is_exact: bool) -> Combination:
    """Return a curve of a slot as a weighted mean of its points, which have a row for each step.

    If it is to be exact, each piece gets an integer. Otherwise it is true only while an LP wants a convex curve small.
    """
    point_count = x.shape[1]
    pieces = [list(piece) for piece in pairwise(range(point_count))] if is_exact else [list(range(point_count))]
    choices, x_terms, y_terms = [], [], []
    for number, points in enumerate(pieces):
        choice = f"_{argument}_piece_{number}"
        slots.define(choice, Decision(0.0, 1.0, is_integer=len(pieces) > 1, scale=1.0))
        choices.append(slots.term(choice))
        for weight, point in zip(_add_weights(slots, choice, len(points), 1), points, strict=True):
            x_terms.append(slots.term(weight, by_step(x[:, point])))
            y_terms.append(slots.term(weight, by_step(y[:, point])))
    slots.require_zero("one piece of a curve", choices, -1.0)
    slots.require_zero(f"{argument} by its points", [*x_terms, slots.term(argument, -1.0)])
    return Combination(y_terms)


def add_penstock_rows(network: Network, reservoir: str, loss: Curve) -> None:
    """State the loss of head exactly, over the flows that the plant can reach."""
    slots = SlotBuilder(network, reservoir, {})
    reach = slots.extent("turbine_release")
    bends_m3s = loss.x[(loss.x > reach.lower) & (loss.x < reach.upper)]
    flows_m3s = np.tile([reach.lower, *bends_m3s, reach.upper], (network.size - 1, 1))
    stand_in = curve_by_weights(slots, "turbine_release", flows_m3s, loss.at(flows_m3s), is_exact=True)
    slots.define("_penstock_loss", replace(network.function(slots.key("_penstock_loss")), stand_in=stand_in))
