"""The steps of a goal's statement: those that it makes rows for, those that its indices name, and those with data.

A series may be blank in a step. A row that needs it there is not made, and a total of slots leaves that step out.
"""

import bisect
from datetime import date, datetime, time, timedelta
from typing import Literal, NamedTuple

import numpy as np

from hpcfit.model.arrays import Bools, Floats, Ints
from hpcfit.model.expressions import (
    Call,
    ExpressionError,
    Leaf,
    Linear,
    Node,
    Reference,
    Value,
    leaves,
    linearize,
)
from hpcfit.river.goal_scope import (
    GoalScope,
    StepSpan,
    argument_of,
    is_series,
    names_and_totals,
)
from hpcfit.river.network import Decision
from hpcfit.river.slots import VARIABLE_SLOT
from hpcfit.river.timeline import Timeline


class TotalExtent(NamedTuple):
    """The steps over which a total runs."""

    first: Ints  # in each row
    last: Ints
    has_data: Bools  # by step: whether what the total holds is not blank
    counts: Ints  # in each row, of the steps that are not blank
    blank_counts: Ints  # in each row, of those that are; a step that the goal's conditions leave out is neither


def steps_of_date(timeline: Timeline, moment: date) -> StepSpan | None:
    """Return the steps that a day touches, or the one that holds a moment; None if that is outside the run."""
    instant = timedelta(microseconds=1)
    if isinstance(moment, datetime):
        start = moment.replace(tzinfo=None)
        end = start + instant
    else:
        start = datetime.combine(moment, time())
        end = start + (timedelta(days=1) - instant)
    if end <= timeline.edges[0] or start >= timeline.edges[-1]:
        return None
    first = bisect.bisect_right(timeline.edges, start)
    last = bisect.bisect_left(timeline.edges, end)
    return StepSpan(first=max(first, 1), last=min(last, timeline.count))


# Which steps a statement makes rows for, and which steps its indices name


def steps_of_rows(expression: Node, scope: GoalScope) -> Ints:
    """Return the step of each row, or a single 0 if the expression belongs to no one step."""
    if first_varying(expression, scope) is None:
        return np.zeros(1, dtype=np.int64)
    first, last = _common_range(expression, None, scope)
    steps = np.arange(first[0], last[0] + 1)
    if scope.chosen_steps is None:
        return steps
    return steps[scope.chosen_steps[steps]]


def uses_goal_steps(expression: Node, scope: GoalScope) -> bool:
    """Tell whether the expression makes a row for each step, or holds a total over the goal's steps."""
    if first_varying(expression, scope) is not None:
        return True
    totals = [leaf for leaf in names_and_totals(expression, scope) if isinstance(leaf, Call)]
    return not all(_has_own_range(total, scope) for total in totals)


def _has_own_range(total: Call, scope: GoalScope) -> bool:
    return any(_is_range(name, scope) for name in names_in_total(total, scope))


def first_varying(expression: Node, scope: GoalScope) -> Reference | None:
    """Return the first name that gives the expression a value in each step, if any does."""
    for leaf in names_and_totals(expression, scope):
        if isinstance(leaf, Call):
            # A total takes up the steps of what it holds, unless its range moves with t.
            for name in names_in_total(leaf, scope):
                if len(name.steps) == 2 and _index_uses_t(name):
                    return name
        elif _varies(leaf, scope):
            return leaf
    return None


def _varies(reference: Reference, scope: GoalScope) -> bool:
    if reference.steps:
        return _index_uses_t(reference) or _is_range(reference, scope)
    return not has_one_value(reference, scope)


def names_in_total(total: Call, scope: GoalScope) -> list[Reference]:
    """Return the names that a total holds."""
    names = []
    for leaf in names_and_totals(argument_of(total), scope):
        if isinstance(leaf, Call):
            argument_of(leaf)  # an unknown function is refused as that
            raise ExpressionError(leaf.at, "totals do not nest")
        names.append(leaf)
    return names


def _index_uses_t(reference: Reference) -> bool:
    expressions = [index for index in reference.steps if not isinstance(index, date)]
    return any(leaf.name == "t" for expression in expressions for leaf in leaves(expression))


def has_one_value(reference: Reference, scope: GoalScope) -> bool:
    """Tell whether this names a variable with one value for the whole run."""
    slot = scope.network.slots.get((reference.name, reference.slot or VARIABLE_SLOT))
    return isinstance(slot, Decision) and not slot.is_per_step


def _is_range(reference: Reference, scope: GoalScope) -> bool:
    """Tell whether the index is [first:last], or a day that touches several steps."""
    if len(reference.steps) == 2:
        return True
    if reference.steps and isinstance(reference.steps[0], date):
        span = _dated_span(reference, reference.steps[0], scope)
        return span.first != span.last
    return False


def _common_range(expression: Node, row_steps: Ints | None, scope: GoalScope) -> tuple[Ints, Ints]:
    """Return the first and last steps of the ranges in an expression, which must agree, or else the goal's."""
    last_step = scope.network.river.timeline.count
    common: tuple[Ints, Ints] | None = None
    for leaf in names_and_totals(expression, scope):
        if not isinstance(leaf, Reference) or not _is_range(leaf, scope):
            continue
        first = _indexed_steps(leaf, "first", row_steps, scope)
        last = _indexed_steps(leaf, "last", row_steps, scope)
        if common is not None:
            earlier_first, earlier_last = common
            if not (np.array_equal(first, earlier_first) and np.array_equal(last, earlier_last)):
                raise ExpressionError(leaf.at, "this range of steps differs from the one before")
        if np.any(first > last) or first.min() < 0 or last.max() > last_step:
            raise ExpressionError(leaf.at, f"the range is empty, or leaves steps 1 to {last_step}")
        common = first, last
    if common is None:
        return np.array([scope.span.first]), np.array([scope.span.last])
    return common


def _dated_span(reference: Reference, moment: date, scope: GoalScope) -> StepSpan:
    span = steps_of_date(scope.network.river.timeline, moment)
    if span is None:
        raise ExpressionError(reference.at, f"{moment} lies outside the run")
    return span


def _indexed_steps(
    reference: Reference, side: Literal["first", "last"], row_steps: Ints | None, scope: GoalScope
) -> Ints:
    """Evaluate one side of an index, to a single step or one for each row. Without `row_steps`, t has no meaning."""
    index = reference.steps[0] if side == "first" else reference.steps[-1]
    if isinstance(index, date):
        span = _dated_span(reference, index, scope)
        return np.array([span.first if side == "first" else span.last])

    words: dict[str, Value] = {"start": 1.0, "end": float(scope.network.river.timeline.count)}
    if row_steps is not None:
        words["t"] = row_steps.astype(np.float64)

    def resolve(leaf: Leaf) -> Linear[str]:
        if not isinstance(leaf, Reference) or leaf.slot or leaf.steps or leaf.name not in words:
            raise ExpressionError(leaf.at, f"not a step here; expected a number, a date, {' or '.join(words)}")
        return Linear(constant=words[leaf.name])

    steps = np.atleast_1d(linearize(index, resolve).constant)
    if not np.all((steps == np.round(steps)) & (np.abs(steps) < 2**31)):
        raise ExpressionError(index.at, "a step is a whole number")
    return steps.astype(np.int64)


# Which rows the blanks of a series leave


def rows_with_data(expression: Node, row_steps: Ints, scope: GoalScope) -> Bools:
    """Mark the rows for which the expression's series have all the values that it needs."""
    parts = list(names_and_totals(expression, scope))
    has_data = np.ones(len(row_steps), dtype=bool)
    for part in parts:
        if isinstance(part, Reference) and is_series(part, scope):
            has_data &= ~np.isnan(series_values(part, row_steps, scope))
    # Totals come last, so that the range of a row that is not made may leave the run.
    for part in parts:
        if isinstance(part, Call) and has_data.any():
            has_data[has_data] = _total_has_data(part, row_steps[has_data], scope)
    return has_data


def _total_has_data(total: Call, row_steps: Ints, scope: GoalScope) -> Bools:
    """Mark the rows in which a total has a value. One of slots needs any step, and one of series alone needs all."""
    holds_only_series = all(is_series(name, scope) for name in names_in_total(total, scope))
    extent = total_extent(total, row_steps, scope)
    if holds_only_series:
        return np.asarray((extent.counts > 0) & (extent.blank_counts == 0))
    return extent.counts > 0


def total_extent(total: Call, row_steps: Ints, scope: GoalScope) -> TotalExtent:
    """Return the steps of a total in each row. With no range of its own, it has those in which the goal applies."""
    argument = argument_of(total)
    first, last = _common_range(argument, row_steps, scope)
    first = np.broadcast_to(first, row_steps.shape)
    last = np.broadcast_to(last, row_steps.shape)

    reached_steps = np.arange(first.min(), last.max() + 1)
    if scope.chosen_steps is not None and not _has_own_range(total, scope):
        reached_steps = reached_steps[scope.chosen_steps[reached_steps]]
    has_data = np.zeros(last.max() + 1, dtype=bool)
    has_data[reached_steps] = rows_with_data(argument, reached_steps, scope)
    is_blank = np.zeros_like(has_data)
    is_blank[reached_steps] = ~has_data[reached_steps]
    return TotalExtent(
        first=first,
        last=last,
        has_data=has_data,
        counts=_count_within(has_data, first, last),
        blank_counts=_count_within(is_blank, first, last),
    )


def _count_within(is_marked: Bools, first: Ints, last: Ints) -> Ints:
    count_before = np.append(0, np.cumsum(is_marked))
    return np.asarray(count_before[last + 1] - count_before[first])


def series_values(reference: Reference, row_steps: Ints, scope: GoalScope) -> Floats:
    """Return the value of a series in each row."""
    by_step = np.append(np.nan, scope.series[reference.name])  # a series is blank in step 0
    return by_step[steps_named(reference, row_steps, scope)]


def steps_named(reference: Reference, row_steps: Ints, scope: GoalScope) -> Ints:
    """Return the step that a name means in each row."""
    if has_one_value(reference, scope):
        if reference.steps:
            raise ExpressionError(reference.at, "this variable has one value for the whole run, and takes no step")
        return np.ones_like(row_steps)
    steps = row_steps  # also for a range, over which the rows or the total already run
    if reference.steps and not _is_range(reference, scope):
        steps = np.broadcast_to(_indexed_steps(reference, "first", row_steps, scope), row_steps.shape)
    outside = steps[(steps < 0) | (steps > scope.network.river.timeline.count)]
    if outside.size:
        raise ExpressionError(reference.at, f"there is no step {outside[0]}; narrow the goal with `steps`")
    return steps
