"""Turns one parsed statement of a goal into rows over slots.

A statement that names something with a value in each step, such as `Lake.outflow >= 5`, makes one row for each step
of its goal. Any other makes a single row. All rows of a statement are made at once: `row_steps` holds the step of
each row, which is what `t` means in an index, and every coefficient and constant is an array of the same length.
"""

import difflib
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcfit.model.arrays import Ints
from hpcfit.model.expressions import (
    Call,
    ExpressionError,
    Leaf,
    Linear,
    Node,
    Reference,
    Statement,
    Value,
    leaves,
    linearize,
)
from hpcfit.model.faults import suggest
from hpcfit.model.limits import MAX_GOAL_TERMS, MAX_MAGNITUDE
from hpcfit.model.units import HM3_PER_M3S_HOUR
from hpcfit.river.goal import EarlierValue, GoalRows, SlotTerms
from hpcfit.river.goal_scope import (
    REACHED,
    VOLUME,
    GoalScope,
    argument_of,
    earlier_goal,
    is_series,
    names_and_totals,
    unaliased,
    values_reached,
)
from hpcfit.river.network import Network
from hpcfit.river.optional_slots import why_slot_is_missing
from hpcfit.river.slots import OPTIONAL_SLOTS, VARIABLE_SLOT, SlotKey, quantity_of, slot_text
from hpcfit.river.statement_steps import (
    first_varying,
    has_one_value,
    rows_with_data,
    series_values,
    steps_named,
    steps_of_rows,
    total_extent,
    uses_goal_steps,
)

# Rows are stored as "at least", so "at most" is negated and an equality makes both.
_SIGNS = {">=": (1.0,), "<=": (-1.0,), "==": (1.0, -1.0)}
_SLIP = 0.8  # a name this like that of an optional slot is taken for it


class SlotAtSteps(NamedTuple):
    """A slot, and its step in each row. The steps are an array's bytes, so that the pair can be a key."""

    slot: SlotKey
    steps: bytes


_Term = SlotAtSteps | str  # a string is the name of an earlier goal, and stands for the value that it reaches


def constraint_rows(statement: Statement, text: str, scope: GoalScope) -> list[GoalRows]:
    """Return the rows of a comparison: one set of them, two for an equality, or none if blanks leave no row.

    Parameters
    ----------
    statement, text
        The comparison as parsed, and as written.
    scope
        What its names mean.

    Raises
    ------
    ExpressionError
        It points at the mistake in `text`.
    """
    if statement.operator is None:
        raise ExpressionError(len(text.rstrip()), "expected <=, >= or ==")
    rows = _rows(statement.difference, steps_of_rows(statement.difference, scope), text, scope)
    if rows is None:
        return []
    rows = replace(rows, is_half_of_equality=statement.operator == "==")
    return [_scaled(rows, sign) for sign in _SIGNS[statement.operator]]


def objective_row(statement: Statement, text: str, scope: GoalScope, *, is_minimized: bool) -> GoalRows | None:
    """Return an objective as one row that is to be made large, or None if it is blank. See `constraint_rows`."""
    if statement.operator is not None:
        raise ExpressionError(text.index(statement.operator), "an objective takes no comparison")
    expression = statement.difference
    row_steps = steps_of_rows(expression, scope)
    varying = first_varying(expression, scope)
    if varying is not None and len(steps_of_rows(expression, replace(scope, chosen_steps=None))) > 1:
        cause = "this has a value in each step; write sum(…) around it, or choose a step such as [end]"
        raise ExpressionError(varying.at, cause)
    row = _rows(expression, row_steps, text, scope)
    if row is None:
        return None
    return _scaled(row, -1.0 if is_minimized else 1.0)


def visible_slots(network: Network, owner: str) -> list[str]:
    """Return the slots of one object that a user may name."""
    return [slot for name, slot in network.slots if name == owner and not slot.startswith("_")]


# What each name in a statement stands for


def linear_terms(expression: Node, row_steps: Ints, scope: GoalScope) -> Linear[_Term]:
    """Return the expression in each row as a constant and terms, in the units that it is written in."""

    def resolve(leaf: Leaf) -> Linear[_Term]:
        if isinstance(leaf, Call) and leaf.name == REACHED:
            return Linear(terms={earlier_goal(leaf, scope).name: 1.0})
        if isinstance(leaf, Call):
            expand = _volume if leaf.name == VOLUME else _total
            return expand(leaf, row_steps, scope)
        reference = unaliased(leaf, scope)
        if is_series(reference, scope):
            return Linear(constant=series_values(reference, row_steps, scope))
        return _slot_value(reference, row_steps, scope)

    return linearize(expression, resolve)


def _total(call: Call, row_steps: Ints, scope: GoalScope) -> Linear[_Term]:
    """Expand sum(…) or mean(…), whose range may differ from row to row."""
    extent = total_extent(call, row_steps, scope)
    lengths = extent.last - extent.first + 1
    if lengths.max() * len(row_steps) > MAX_GOAL_TERMS:
        raise ExpressionError(call.at, f"the total makes more than {MAX_GOAL_TERMS:,} terms, which is the limit")

    weight = 1 / extent.counts if call.name == "mean" else 1.0
    total: Linear[_Term] = Linear()
    for offset in range(lengths.max()):
        steps = np.minimum(extent.first + offset, extent.last)
        is_counted = (offset < lengths) & extent.has_data[steps]
        if is_counted.any():
            # A row whose range has run out, or is blank here, borrows another's step and gives it no weight.
            steps = np.where(is_counted, steps, steps[is_counted][0])
            total.add(linear_terms(argument_of(call), steps, scope), np.where(is_counted, weight, 0.0))
    return total


def _volume(call: Call, row_steps: Ints, scope: GoalScope) -> Linear[_Term]:
    """Expand volume(…), the water that a flow carries in its step, in the model's unit of volume."""
    steps = _steps_of_flow(call, row_steps, scope)
    hours = scope.network.river.timeline.hours[steps - 1]
    hm3_per_flow_unit = scope.units["flow"].sizes_in(steps) * HM3_PER_M3S_HOUR * hours
    flow = linear_terms(argument_of(call), row_steps, scope)
    return Linear[_Term]().add(flow, hm3_per_flow_unit / scope.units["volume"].size)


def _steps_of_flow(call: Call, row_steps: Ints, scope: GoalScope) -> Ints:
    """Return the step, in each row, of what volume(…) holds. That must be a flow of one step."""
    for inner in leaves(argument_of(call)):
        if isinstance(inner, Call) and inner.name == VOLUME:
            raise ExpressionError(inner.at, "this is a volume already")
    common_steps = None
    for leaf in names_and_totals(argument_of(call), scope):
        if isinstance(leaf, Call):
            raise ExpressionError(leaf.at, "steps may differ in length, so the total goes outside: sum(volume(…))")
        if not is_series(leaf, scope):
            slot = _slot_named(leaf, scope)
            if quantity_of(slot) not in ("flow", "number"):
                raise ExpressionError(leaf.at, f"volume(…) takes a flow, and {slot_text(slot)} is none")
        if has_one_value(leaf, scope):
            continue
        steps = steps_named(leaf, row_steps, scope)
        if common_steps is not None and not np.array_equal(steps, common_steps):
            raise ExpressionError(leaf.at, "this is of another step than the name before; give each its own volume(…)")
        if steps.min() == 0:
            raise ExpressionError(leaf.at, "there is no volume before step 1; start the goal later with `steps`")
        common_steps = steps
    if common_steps is None:
        raise ExpressionError(call.at, "volume(…) needs a slot or a series, with a flow in each step")
    return common_steps


def _slot_value(reference: Reference, row_steps: Ints, scope: GoalScope) -> Linear[_Term]:
    """Return a slot in the statement's units: a term in the steps of the run, and a constant in step 0."""
    slot = _slot_named(reference, scope)
    steps = steps_named(reference, row_steps, scope)
    to_written_unit = 1 / scope.units[quantity_of(slot)].sizes_in(steps)
    is_initial = steps == 0

    initial = 0.0
    if is_initial.any():
        initial = _initial_value(reference, slot, scope)
    terms: dict[_Term, Value] = {}
    if not is_initial.all():
        terms[SlotAtSteps(slot, steps.tobytes())] = np.where(is_initial, 0.0, to_written_unit)
    return Linear(terms=terms, constant=np.where(is_initial, to_written_unit * initial, 0.0))


def _slot_named(reference: Reference, scope: GoalScope) -> SlotKey:
    owner, slot = reference.name, reference.slot or VARIABLE_SLOT
    if (owner, slot) in scope.network.slots and not slot.startswith("_"):
        return owner, slot
    known_slots = visible_slots(scope.network, owner)
    if not known_slots:
        known_names = {name for name, _ in scope.network.slots} | set(scope.series)
        raise ExpressionError(reference.at, f"unknown name; expected {suggest(owner, known_names)}")
    river = scope.network.river
    refusal = why_slot_is_missing(river, (owner, slot))
    if refusal is not None:
        raise ExpressionError(reference.at, refusal)
    if "turbine_capacity" in known_slots:  # a slip in the name of an optional slot leaves that slot unbuilt
        optional_slots = [name for name in OPTIONAL_SLOTS if why_slot_is_missing(river, (owner, name)) is None]
        known_slots += difflib.get_close_matches(slot, optional_slots, n=1, cutoff=_SLIP)
    cause = f"{owner} has no slot {slot}" if reference.slot else f"{owner} needs a slot after a point"
    raise ExpressionError(reference.at, f"{cause}; expected {suggest(slot, known_slots)}")


def _initial_value(reference: Reference, slot: SlotKey, scope: GoalScope) -> float:
    initial = float(scope.network.initial(slot)[0])
    if not np.isnan(initial):
        return initial
    owner, slot_name = slot
    advice = "start the goal later with `steps`"
    if slot_name == "outflow" and (owner, "storage") in scope.network.slots:
        advice = f"give initial_outflow, or {advice}"
    raise ExpressionError(reference.at, f"{slot_text(slot)} has no value before step 1; {advice}")


# From terms to rows


def _rows(expression: Node, row_steps: Ints, text: str, scope: GoalScope) -> GoalRows | None:
    """Return the rows that say that the expression is at least 0, or None if blanks leave none."""
    check_names(expression, scope)
    if scope.chosen_steps is not None and not uses_goal_steps(expression, scope):
        cause = "this belongs to no one step, but `when` differs from step to step; choose a step there, such as [end]"
        raise ExpressionError(0, cause)
    if not all(earlier_goal(call, scope).statements for call in values_reached(expression)):
        return None  # a goal that is not solved has no value
    row_steps = row_steps[rows_with_data(expression, row_steps, scope)]
    if row_steps.size == 0:
        return None
    with np.errstate(all="ignore"):  # an overflow is reported below
        linear = linear_terms(expression, row_steps, scope)
    if not any(isinstance(key, SlotAtSteps) for key in linear.terms):
        raise ExpressionError(0, "the expression has no slot or variable")
    terms = _terms_by_slot(linear, len(row_steps))
    bounds = np.zeros(len(row_steps)) - linear.constant
    earlier_values = tuple(
        EarlierValue(goal_name=key, weights=np.zeros(len(row_steps)) - weights)
        for key, weights in linear.terms.items()
        if isinstance(key, str)
    )
    for numbers in (bounds, *(term.coefficients for term in terms), *(value.weights for value in earlier_values)):
        if not np.all(np.abs(numbers) <= MAX_MAGNITUDE):
            raise ExpressionError(0, "the numbers in the expression are too large")

    label = " ".join(text.split())
    for alias, name in scope.aliases.items():
        label += f", {alias} = {name}"
    return GoalRows(text=label, steps=row_steps, terms=terms, bounds=bounds, earlier_values=earlier_values)


def check_names(expression: Node, scope: GoalScope) -> None:
    """Refuse an unknown name, even in a statement that makes no row."""
    for call in values_reached(expression):
        earlier_goal(call, scope)
    for leaf in names_and_totals(expression, scope):
        if isinstance(leaf, Call):
            check_names(argument_of(leaf), scope)
        elif not is_series(leaf, scope):
            _slot_named(leaf, scope)


def _scaled(rows: GoalRows, sign: float) -> GoalRows:
    terms = tuple(term._replace(coefficients=sign * term.coefficients) for term in rows.terms)
    earlier_values = tuple(value._replace(weights=sign * value.weights) for value in rows.earlier_values)
    return replace(rows, terms=terms, bounds=sign * rows.bounds, earlier_values=earlier_values)


def _terms_by_slot(linear: Linear[_Term], row_count: int) -> tuple[SlotTerms, ...]:
    uses: dict[SlotKey, list[SlotTerms]] = defaultdict(list)
    for key, coefficients in linear.terms.items():
        if not isinstance(key, SlotAtSteps):
            continue
        use = SlotTerms(
            slot=key.slot,
            rows=np.arange(row_count),
            steps=np.frombuffer(key.steps, dtype=np.int64),
            coefficients=np.broadcast_to(coefficients, row_count),
        )
        uses[key.slot].append(use)
    return tuple(_merged(slot, slot_uses) for slot, slot_uses in uses.items())


def _merged(slot: SlotKey, uses: list[SlotTerms]) -> SlotTerms:
    """Add up the uses of one slot into one coefficient for each row and step, and drop those that are 0."""
    rows = np.concatenate([use.rows for use in uses])
    steps = np.concatenate([use.steps for use in uses])
    coefficients = np.concatenate([use.coefficients for use in uses])

    # Number the cells of a grid of rows by steps, so that equal pairs get equal numbers.
    grid_width = steps.max() + 1
    cells, cell_of_use = np.unique(rows * grid_width + steps, return_inverse=True)
    sums = np.bincount(cell_of_use, weights=coefficients).astype(np.float64)
    is_kept = sums != 0
    kept_rows, kept_steps = np.divmod(cells[is_kept], grid_width)
    return SlotTerms(slot=slot, rows=kept_rows, steps=kept_steps, coefficients=sums[is_kept])
