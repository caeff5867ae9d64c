"""A river's slots as the columns and rows of an LP.

Every decision has a column in each step. Any other slot is written out in terms of those, when a row needs it.

Every row is stated as something that must be large enough. So the sign of a slot's weight tells whether the row
wants that slot large or small, and that decides how a curve enters:

- A slot that is wanted large takes an estimate under its curve, and one that is wanted small an estimate over it.
- An estimate of one line is written straight into the row. One of several lines gets a column of its own, which lies
  under them all, or over them all. The row itself pushes that column against them.
"""

import functools
import math
from typing import Literal, NamedTuple

import numpy as np

from hpcfit.lp.hydro_rows import add_plane_rows, add_water_balance
from hpcfit.lp.indices import NONE, Grid
from hpcfit.lp.program import Program, Solution, SparseMatrix
from hpcfit.model.arrays import Bools, Floats, Ints
from hpcfit.model.units import HM3_PER_M3S_HOUR, Units
from hpcfit.river.forms import Envelope, Linearization, PowerPlanes, Side
from hpcfit.river.goal import GoalRows, SlotTerms
from hpcfit.river.network import Combination, Decision, Function, Lookup, Network, WeightedSlot
from hpcfit.river.objects.reservoir import Reservoir
from hpcfit.river.row_builder import RowBuilder
from hpcfit.river.slots import SlotKey, quantity_of
from hpcfit.river.substitution import substitute_lone_terms

_STEPS_TO_EMPTY = 1e4  # sets the least scale of flow, so that scaled storages stay modest


class ExpandedRows(NamedTuple):
    """The rows of a goal as matrix × columns ≥ bounds.

    Attributes
    ----------
    matrix, bounds
        The two sides.
    is_substituted
        For each row, whether substitution has put it in other units than those it was written in.
    least_room
        For each row, the least that its left side less its bound can be, by the exact ranges of its slots.
    """

    matrix: SparseMatrix
    bounds: Floats
    is_substituted: Bools
    least_room: Floats


class _ColumnRange(NamedTuple):
    """What some columns can be by the model alone, whatever goals have frozen since."""

    columns: Ints
    lower: Floats | float
    upper: Floats | float


class RiverLp:
    """The physics of a river as an LP, to which goals can add rows.

    Attributes
    ----------
    program
        The LP.
    columns
        For each decision, its column in each step.
    curve_columns
        The same for each estimate of a curve that has columns, by its slot and its side.
    requirement_rows
        The rows of each of the network's requirements.
    has_curves
        Whether any curve has entered. Until one does, the LP is exact, and the same for any linearisation.
    """

    def __init__(self, linearization: Linearization, units: Units) -> None:
        self.linearization = linearization
        self.network = linearization.network
        self.units = units
        self.program = Program(is_scaled=True)
        self.columns: dict[SlotKey, Ints] = {}
        self.curve_columns: dict[tuple[SlotKey, Side], Ints] = {}
        self.requirement_rows: list[Ints] = []
        self.has_curves = False
        self._column_ranges: list[_ColumnRange] = []
        self._used_steps: dict[tuple[SlotKey, Side | Literal["cut"]], Bools] = {}
        self._notes_uses = True
        self._writes_equality = False
        self._steps = np.arange(1, self.network.size)
        self.step_names = [f"step {step}" for step in self._steps]
        self._add_decisions()
        self._add_water_balances()

        # The LP gives a capacity no value of its own. It only holds a flow within it.
        self._notes_uses = False
        for requirement in self.network.requirements:
            rows = self._in_each_step(requirement.combination, is_rigid=requirement.is_equality)
            lp_rows = self._add_rows(requirement.name, requirement.owner, rows, is_equality=requirement.is_equality)
            self.requirement_rows.append(lp_rows)
        self._notes_uses = True

    def _grid(self, owner: str) -> Grid:
        return Grid([owner], self.step_names)

    def _add_decisions(self) -> None:
        step_hm3 = HM3_PER_M3S_HOUR * self.network.hours[1:].mean()
        flow_m3s = _typical_flow_m3s(self.network, step_hm3)
        scales = {"flow": flow_m3s, "volume": flow_m3s * step_hm3}
        for key, decision in self.network.decisions.items():
            name, slot = key
            scale = decision.scale or scales.get(quantity_of(key)) or _scale_by_bounds(decision)
            grid = self._grid(name) if decision.is_per_step else Grid([name], [""])
            added = self._add_columns(slot, grid, decision.lower, decision.upper, scale)
            if decision.step_bounds:
                self.program.columns.lower[added], self.program.columns.upper[added] = decision.step_bounds
            self.columns[key] = np.append(NONE, np.broadcast_to(added, len(self._steps)))
            if slot == "storage":  # the rows of water and of power take the start as a column too
                start = Grid([name], ["step 0"])
                (self.columns[key][0],) = self._add_columns(slot, start, decision.initial, decision.initial, scale)

    def _add_columns(self, slot: str, grid: Grid, lower: float, upper: float, scale: float) -> Ints:
        (columns,) = self.program.columns.add(slot, grid, lower, upper, scale=scale)
        self._column_ranges.append(_ColumnRange(columns, lower, upper))
        return np.asarray(columns)

    def _add_water_balances(self) -> None:
        for name in self.network.river.nodes:
            if (name, "storage") in self.columns:
                gain = self._in_each_step(Combination([WeightedSlot((name, "_gain"))]), is_rigid=True)
                storage = self.columns[name, "storage"]
                (rows,) = add_water_balance(self.program, self._grid(name), storage[:-1], storage[1:], gain.constants)
                gain.copy_terms_into(self.program, rows, sign=-1.0)
        for key, decision in self.network.decisions.items():
            if decision.follows:
                name, _ = key
                difference = Combination([WeightedSlot(decision.follows), WeightedSlot(key, -1.0)])
                self._add_rows("water balance", name, self._in_each_step(difference), is_equality=True)

    def _add_rows(
        self, name: str, owner: str, rows: RowBuilder, is_equality: bool = False, where: Bools | bool = True
    ) -> Ints:
        """Require that each row is 0 or, unless `is_equality`, more."""
        lower = -rows.constants
        upper = lower if is_equality else np.inf
        (lp_rows,) = self.program.rows.add(name, self._grid(owner), lower, upper, where)
        rows.copy_terms_into(self.program, lp_rows)
        return np.asarray(lp_rows)

    def expand(self, statement: GoalRows, may_substitute: bool) -> ExpandedRows:
        """Write a statement's rows in terms of columns. This adds the columns of any curve that it needs."""
        row_count = len(statement.bounds)
        is_substituted = np.zeros(row_count, dtype=bool)
        if may_substitute:
            statement, is_substituted, through_cuts = substitute_lone_terms(statement, self.linearization, self.units)
            for terms in through_cuts:
                self._note_use(terms, "cut")
        rows = RowBuilder(row_count)
        self._writes_equality = statement.is_half_of_equality
        for terms in statement.terms:
            self._expand_slot(rows, terms, is_rigid=False)
        self._writes_equality = False
        rows.add_constants(np.arange(row_count), -statement.bounds)
        matrix = rows.matrix(self.program.columns.count)
        return ExpandedRows(matrix, -rows.constants, is_substituted, self.least_room(statement))

    def least_room(self, statement: GoalRows) -> Floats:
        """Return the least that each row's left side less its bound can be, by the exact ranges of its slots."""
        room = -statement.bounds
        for terms in statement.terms:
            reach = self.network.extent(terms.slot)
            used = terms.take(terms.coefficients != 0)
            np.add.at(room, used.rows, used.coefficients * np.where(used.coefficients > 0, reach.lower, reach.upper))
        return room

    def _in_each_step(self, combination: Combination, sign: float = 1.0, is_rigid: bool = False) -> RowBuilder:
        """Write a combination in terms of columns, with one row for each step."""
        rows = RowBuilder(len(self._steps))
        weights = np.full(len(self._steps), sign)
        self._expand_combination(
            rows, combination, SlotTerms(("", ""), self._steps - 1, self._steps, weights), is_rigid
        )
        return rows

    def _expand_slot(self, rows: RowBuilder, terms: SlotTerms, is_rigid: bool) -> None:
        """Add terms on one slot to the rows. If `is_rigid`, every curve on the way enters as its straight line."""
        key = terms.slot
        is_used = terms.coefficients != 0
        at_start = terms.take(is_used & (terms.steps == 0))
        if len(at_start.rows):
            rows.add_constants(at_start.rows, at_start.coefficients * self.network.initial(key)[0])
        terms = terms.take(is_used & (terms.steps > 0))
        if not len(terms.rows):
            return
        slot = self.network.slots[key]
        if isinstance(slot, Decision):
            rows.add_terms(terms.rows, self.columns[key][terms.steps], terms.coefficients)
        elif isinstance(slot, Combination):
            self._expand_combination(rows, slot, terms, is_rigid)
        elif slot.stand_in:
            self.has_curves = True
            self._expand_combination(rows, slot.stand_in, terms, is_rigid)
        else:
            # Estimates under and over a curve meet only near the reference, which is too tight for a unit in its band.
            takes_tangent = self._writes_equality and self.network.is_held_flow(slot.argument)
            self._expand_function(rows, terms, is_rigid or takes_tangent)

    def _expand_combination(self, rows: RowBuilder, combination: Combination, uses: SlotTerms, is_rigid: bool) -> None:
        """Add the combination to the rows, in place of the slot of `uses`."""
        in_each_step = self.network.in_each_step
        rows.add_constants(uses.rows, uses.coefficients * in_each_step(combination.constant)[uses.steps])
        for term in combination.terms:
            coefficients = uses.coefficients * in_each_step(term.weight)[uses.steps]
            inner = SlotTerms(term.slot, uses.rows, uses.steps - term.lag, coefficients)
            self._expand_slot(rows, inner, is_rigid or combination.is_rigid)

    def _expand_function(self, rows: RowBuilder, terms: SlotTerms, is_rigid: bool) -> None:
        by_side: dict[Side, SlotTerms] = {"both": terms}
        if not is_rigid:
            by_side = {"under": terms.take(terms.coefficients > 0), "over": terms.take(terms.coefficients < 0)}
        for side, own in by_side.items():
            if not len(own.rows):
                continue
            self._note_use(own, side)
            form = self.linearization.form(terms.slot, side)
            if isinstance(form, Combination):
                self._expand_combination(rows, form, own, is_rigid)
            else:
                columns = self._columns_of(terms.slot, side, form)
                rows.add_terms(own.rows, columns[own.steps], own.coefficients)

    def _note_use(self, terms: SlotTerms, side: Side | Literal["cut"]) -> None:
        self.has_curves = True
        if self._notes_uses:
            steps = self._used_steps.setdefault((terms.slot, side), np.zeros(self.network.size, dtype=bool))
            steps[terms.steps] = True

    def _columns_of(self, key: SlotKey, side: Side, form: Envelope | PowerPlanes) -> Ints:
        """Return columns that lie under every piece of an estimate, or over every piece.

        They restrict no other column, so they can be added after earlier goals are frozen.
        """
        if isinstance(form, PowerPlanes):
            side = "under"  # one column serves both sides
        if (key, side) in self.curve_columns:
            return self.curve_columns[key, side]
        name, slot = key
        # An estimate over a curve is negated, so that the rest of this method can speak of one under it.
        sign = 1.0 if side == "under" else -1.0
        envelope = form.upper if isinstance(form, PowerPlanes) else form
        notes_uses, self._notes_uses = self._notes_uses, False
        pieces = [self._in_each_step(piece.line, sign) for piece in envelope.pieces]
        self._notes_uses = notes_uses
        lowest = np.full(len(self._steps), np.inf)
        highest = np.full(len(self._steps), np.inf)
        scale = 0.0
        for piece in pieces:
            matrix = piece.matrix(self.program.columns.count)
            lowest = np.minimum(lowest, self.least(matrix) + piece.constants)
            highest = np.minimum(highest, -self.least(-matrix) + piece.constants)
            scale = max(scale, np.abs(matrix.data * self.program.columns.scale[matrix.indices]).max(initial=0.0))

        if isinstance(form, PowerPlanes):
            # Lower planes may dip under 0, where the bound that satisfaction is measured from must still hold.
            lowest = np.minimum(lowest, 0.0)
            highest = np.full(len(self._steps), form.capacity_mw)
            (columns,) = self.program.columns.add(slot, self._grid(name), lowest, highest, scale=scale or 1.0)
            self._add_planes(name, form, columns)
        else:
            (columns,) = self.program.columns.add(slot, self._grid(name), -np.inf, np.inf, scale=scale or 1.0)
            for member, rows in zip(envelope.pieces, pieces, strict=True):
                lp_rows = self._add_rows(f"{slot.lstrip('_')} curve", name, rows, where=member.is_present[1:])
                self.program.add_terms(lp_rows, columns, -sign)

        if sign > 0:
            self._column_ranges.append(_ColumnRange(columns, lowest, highest))
        else:
            self._column_ranges.append(_ColumnRange(columns, -highest, -lowest))
        self.curve_columns[key, side] = np.append(NONE, columns)
        return self.curve_columns[key, side]

    def _add_planes(self, name: str, form: PowerPlanes, power_columns: Ints) -> None:
        arguments = []
        for slope, term in form.arguments:
            columns = self.columns[term.slot][self._steps - term.lag]
            arguments.append((slope, columns[np.newaxis], float(term.weight)))
        sets = form.sets[np.newaxis]
        add_plane_rows(self.program, self._grid(name), form.planes, sets, power_columns[np.newaxis], arguments)

    def least(self, matrix: SparseMatrix) -> Floats:
        """Return the least that each row can be within the slots' own bounds, whatever has been frozen since."""
        row_of_term = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        return np.bincount(row_of_term, self._least_terms(matrix), matrix.shape[0]).astype(np.float64)

    def unbounded_term(self, row: SparseMatrix) -> tuple[int, bool]:
        """Return a column that lets a row fall without end, and whether the bound that it lacks is the lower."""
        term = np.isinf(self._least_terms(row)).argmax()
        return int(row.indices[term]), bool(row.data[term] > 0)

    def _least_terms(self, matrix: SparseMatrix) -> Floats:
        lower = np.zeros(self.program.columns.count)
        upper = np.zeros(self.program.columns.count)
        for column_range in self._column_ranges:
            lower[column_range.columns] = column_range.lower
            upper[column_range.columns] = column_range.upper
        return np.asarray(matrix.data * np.where(matrix.data < 0, upper[matrix.indices], lower[matrix.indices]))

    def plan(self, solution: Solution) -> dict[SlotKey, Floats]:
        """Return the values of the decisions."""
        decisions = self.network.decisions
        return {key: np.append(decisions[key].initial, solution[columns[1:]]) for key, columns in self.columns.items()}

    def optimized(self, solution: Solution) -> Lookup:
        """Return what the LP takes each slot to be. Where no row used a curve's estimate, that is its exact value."""
        network = self.network
        planned = network.exact(self.plan(solution))

        @functools.cache
        def value(key: SlotKey, is_rigid: bool = False) -> Floats:
            slot = network.slots[key]
            if isinstance(slot, Decision):
                return planned(key)
            if isinstance(slot, Combination):
                return network.combine(slot, lambda inner: value(inner, is_rigid or slot.is_rigid))
            if slot.stand_in:
                return network.combine(slot.stand_in, planned)
            values = planned(key)
            sides: list[Side | Literal["cut"]] = ["both"] if is_rigid else ["both", "cut", "over", "under"]
            for side in sides:
                if (key, side) in self._used_steps:
                    values = np.where(self._used_steps[key, side], estimate(key, slot, side), values)
            return values

        def estimate(key: SlotKey, function: Function, side: Side | Literal["cut"]) -> Floats:
            if side == "cut":
                return function.curves[0].at(planned(function.argument))
            form = self.linearization.form(key, side)
            if isinstance(form, Combination):
                return network.combine(form, planned)
            columns = self.curve_columns[key, "under" if isinstance(form, PowerPlanes) else side]
            if columns.max() >= len(solution.column_values):  # they were added after this solve
                return planned(key)
            return solution[columns]

        return value


def _typical_flow_m3s(network: Network, step_hm3: float) -> float:
    """Return the largest given flow. It is no less than would empty any reservoir in a great many steps."""
    flows_m3s = [0.0]
    for key, slot in network.slots.items():
        if isinstance(slot, Combination) and quantity_of(key) == "flow":
            flows_m3s.append(np.abs(np.nan_to_num(slot.constant)).max())
    for node in network.river.nodes.values():
        if isinstance(node, Reservoir):
            flows_m3s.append(node.initial_storage_hm3 / step_hm3 / _STEPS_TO_EMPTY)
    return max(flows_m3s) or 1.0


def _scale_by_bounds(decision: Decision) -> float:
    if decision.is_integer:  # whole values must stay whole
        return 1.0
    widest = max((abs(bound) for bound in (decision.lower, decision.upper) if math.isfinite(bound)), default=0.0)
    return widest / 1e3 or 1.0
