"""Reads the goals of a river model, and checks all else that only its dispatch needs."""

import itertools
import math
from dataclasses import replace
from datetime import date
from typing import Any, Literal, NamedTuple

import numpy as np

from hpcfit.formats.grammar import parse_statement
from hpcfit.formats.river.conditions import message_keys, read_conditions, read_message
from hpcfit.formats.river.fields import FieldReader
from hpcfit.formats.river.model_file import RiverFile
from hpcfit.formats.river.model_tables import read_model_table
from hpcfit.formats.river.series import listed_count, read_series
from hpcfit.formats.river.spec.common import TableData
from hpcfit.formats.river.spec.goals import GoalSpec
from hpcfit.formats.schema import parse
from hpcfit.model.arrays import Floats
from hpcfit.model.curves import Curve
from hpcfit.model.expressions import ExpressionError
from hpcfit.model.faults import show, suggest
from hpcfit.model.limits import MAX_GOAL_TERMS
from hpcfit.river.assembly import build_network
from hpcfit.river.curves import reward_curve, uses_previous_outflow
from hpcfit.river.goal import Goal, GoalRows, Policy
from hpcfit.river.goal_scope import GoalScope, StepSpan
from hpcfit.river.network import Network
from hpcfit.river.objects.reservoir import Reservoir
from hpcfit.river.optional_slots import why_slot_is_missing, with_slots_in_text, with_slots_of_goals
from hpcfit.river.statement_steps import steps_of_date
from hpcfit.river.statements import constraint_rows, objective_row, visible_slots
from hpcfit.river.timeline import Timeline

_GoalKind = Literal["hard", "soft", "maximize", "minimize"]
_GOAL_KINDS: tuple[_GoalKind, ...] = ("hard", "soft", "maximize", "minimize")
_MAX_REPEATS = MAX_GOAL_TERMS / 100  # of one goal, by its key `each`


class _WrittenStatement(NamedTuple):
    text: str
    reward: Curve | None = None


def read_goals(source: RiverFile) -> Policy | None:
    """Return the river with its active goals, in order of priority. Faults are noted in ``source.fields.context``.

    If the river itself is faulty, only the form of the goals can be checked, and the result is None.
    """
    fields = source.fields
    network = None
    if source.river is not None:
        network = build_network(with_slots_in_text(source.river, str(source.document.get("goal"))))
        _check_objects(source, network)
    series = _read_named_series(source)

    written_goals = source.document.get("goal", [])
    if not isinstance(written_goals, list):
        written_goals = [written_goals]
    goals: list[Goal] = []
    notes = []
    names = set()
    for index, data in enumerate(written_goals):
        spec = parse(fields.context, fields.file, GoalSpec, data, ("goal", index))
        if spec is None:
            continue
        goal_fields = fields.within(f'goal "{spec.name}"')
        if spec.name in names:
            goal_fields.error("", "duplicate name", expected="a name of its own for each goal")
        names.add(spec.name)
        if not spec.active:
            continue
        has_valid_form = _check_form(goal_fields, spec)
        if not has_valid_form or network is None:
            continue
        scope = GoalScope(
            network=network,
            units=source.study.units,
            series=series,
            span=_read_span(goal_fields, spec),
            aliases={},
            earlier_goals={goal.name: goal for goal in goals},
        )
        scopes = [replace(scope, aliases=aliases) for aliases in _alias_choices(spec)]
        if message_keys(spec):
            notes += read_message(goal_fields, spec, scopes)
        else:
            goals.append(_read_goal(goal_fields, spec, scopes))
    if network is None:
        return None
    return Policy(river=with_slots_of_goals(network.river, goals), goals=tuple(goals), notes=tuple(notes))


def _check_objects(source: RiverFile, network: Network) -> None:
    """Note what the objects lack for a dispatch, and bounds on slots that they do not have."""
    for name, bounds in network.river.bounds_by_object().items():
        fields = source.fields_of(name)
        slots = visible_slots(network, name)
        for slot in sorted(bounds.keys() - set(slots)):
            cause = why_slot_is_missing(network.river, (name, slot))
            if cause is None:
                fields.error(f"bounds.{slot}", f"{name} has no such slot", expected=suggest(slot, slots))
            else:
                fields.error(f"bounds.{slot}", cause)
        node = network.river.nodes.get(name)
        if isinstance(node, Reservoir):
            _check_reservoir(fields, node, network)


def _check_reservoir(fields: FieldReader, reservoir: Reservoir, network: Network) -> None:
    unbounded_slots = []
    if "storage" not in reservoir.bounds:
        unbounded_slots.append("storage")
    given_m3s = reservoir.given_outflow_m3s
    has_free_outflow = given_m3s is None or np.isnan(given_m3s).any()
    if has_free_outflow and "outflow" not in reservoir.bounds and "release" not in reservoir.bounds:
        _, max_outflow_m3s = network.extent((reservoir.name, "outflow"))  # its parts may bound it
        if not math.isfinite(max_outflow_m3s):
            unbounded_slots.append("outflow")
    for slot in unbounded_slots:
        cause = f"the variable {reservoir.name}.{slot} has no bounds"
        fields.error(f"bounds.{slot}", cause, expected="[lower, upper], as satisfaction is measured from them")

    tailwater = reservoir.tailwater
    needs_initial_outflow = tailwater is not None and uses_previous_outflow(tailwater.coefficients)
    if needs_initial_outflow and math.isnan(reservoir.initial_outflow_m3s):
        fields.error("initial_outflow", "missing, and the tailwater's coefficients need it")


def _read_named_series(source: RiverFile) -> dict[str, Floats]:
    """Read the table `series`. Its values stay in the model's units, like every other number in a goal."""
    fields = source.fields.within("series")
    written = source.document.get("series", {})
    series = {}
    for name, data in written.items():
        series[name] = read_series(fields, name, data, None, allows_blanks=True)
        count = listed_count(data)
        if count is not None and count < fields.timeline.count:
            fields.warn(
                name, f"{count} values for {fields.timeline.count} steps, so goals make no row of it after that"
            )
    return series


def _kinds_given(spec: GoalSpec) -> list[_GoalKind]:
    return [kind for kind in _GOAL_KINDS if getattr(spec, kind)]


def _check_form(fields: FieldReader, spec: GoalSpec) -> bool:
    """Tell whether a goal's keys agree with one another, and note each way in which they do not."""
    errors_before = fields.context.error_count
    if len(_kinds_given(spec)) + len(message_keys(spec)) != 1:
        fields.error("", "needs exactly one of hard, soft, maximize and minimize, or else of stop, warning and note")
    if message_keys(spec) and not spec.freeze:
        fields.error("", "a message solves nothing, so freeze = false has no meaning")
    if spec.satisfy is not None and not spec.soft:
        fields.error("", "satisfy belongs to a soft goal")

    has_reward = spec.reward is not None or any(row.reward is not None for row in spec.soft or [])
    if has_reward and spec.satisfy != "summation":
        fields.error("", 'a reward table needs satisfy = "summation"')

    is_repeated_maximin = bool(spec.soft) and spec.satisfy in (None, "repeated_maximin")
    if not spec.freeze and (spec.hard or is_repeated_maximin):
        fields.error("", "hard rows and Repeated Maximin always bind, so freeze = false cannot hold")

    repeats = math.prod(len(names) for names in (spec.each or {}).values())
    if not 0 < repeats <= _MAX_REPEATS:
        fields.error("", "a list in `each` is empty, or the lists are too long")
    return fields.context.error_count == errors_before


def _read_span(fields: FieldReader, spec: GoalSpec) -> StepSpan:
    """Return the steps to which a goal applies: by default, or after a fault, all of them."""
    count = fields.timeline.count
    if spec.steps is None:
        return StepSpan(first=1, last=count)
    written_first, written_last = spec.steps
    opening = _steps_meant(written_first, fields.timeline)
    closing = _steps_meant(written_last, fields.timeline)
    if opening is not None and closing is not None and 1 <= opening.first <= closing.last <= count:
        return StepSpan(first=opening.first, last=closing.last)
    expected = f'[first, last]: steps from 1 to {count}, dates, or "end"'
    fields.error("steps", "not a range within the run", found=[str(end) for end in spec.steps], expected=expected)
    return StepSpan(first=1, last=count)


def _steps_meant(written: Any, timeline: Timeline) -> StepSpan | None:
    """Return the step that a number or a word names, or the steps of a date."""
    if isinstance(written, date):
        return steps_of_date(timeline, written)
    if written == "start":
        step = 1
    elif written == "end":
        step = timeline.count
    elif type(written) is int:
        step = written
    else:
        return None
    return StepSpan(first=step, last=step)


def _read_goal(fields: FieldReader, spec: GoalSpec, scopes: list[GoalScope]) -> Goal:
    """Read a goal, which has one scope for each choice of objects in `each`."""
    (kind,) = _kinds_given(spec)
    conditional_scopes = [read_conditions(fields, spec, scope) for scope in scopes]
    statements = []
    for written in _written_statements(fields, spec):
        for scope, applies in conditional_scopes:
            try:
                row_sets = _statement_rows(written.text, kind, scope)
            except ExpressionError as error:
                fields.error(kind, error.pointing_into(written.text))
                continue
            if not applies:  # it was read all the same, so that a mistake in it does not wait for other data
                continue
            if not row_sets:
                cause = "a series is blank where it is needed"
                if "reached" in written.text:
                    cause += ", or the goal whose value it needs has no rows"
                fields.warn(kind, f"{show(written.text)} has no effect, since {cause}")
            statements += [replace(rows, reward=written.reward) for rows in row_sets]
    return Goal(
        name=spec.name,
        kind=kind,
        statements=tuple(statements),
        satisfy=spec.satisfy or "repeated_maximin",
        freezes=spec.freeze,
    )


def _alias_choices(spec: GoalSpec) -> list[dict[str, str]]:
    """Return every way to pick one object for each alias in `each`. With no aliases there is one way."""
    each = spec.each or {}
    return [dict(zip(each, names, strict=True)) for names in itertools.product(*each.values())]


def _written_statements(fields: FieldReader, spec: GoalSpec) -> list[_WrittenStatement]:
    if spec.hard:
        return [_WrittenStatement(text) for text in spec.hard]
    if spec.soft:
        common_reward = _read_reward(fields, "reward", spec.reward)
        statements = []
        for index, row in enumerate(spec.soft):
            row_reward = _read_reward(fields, f"soft[{index}].reward", row.reward)
            statements.append(_WrittenStatement(row.row, reward=row_reward or common_reward))
        return statements
    objective = spec.maximize or spec.minimize
    assert objective is not None
    return [_WrittenStatement(objective)]


def _statement_rows(text: str, kind: _GoalKind, scope: GoalScope) -> list[GoalRows]:
    statement = parse_statement(text)
    if kind in ("hard", "soft"):
        return constraint_rows(statement, text, scope)
    objective = objective_row(statement, text, scope, is_minimized=kind == "minimize")
    return [] if objective is None else [objective]


def _read_reward(fields: FieldReader, key: str, data: TableData) -> Curve | None:
    """Read a table of reward by satisfaction, which must be concave and lie between 0 and 1."""
    table = read_model_table(fields, key, data, ("satisfaction", "reward"))
    if table is None or table.rising_curve("satisfaction", "reward") is None:
        return None
    points = np.column_stack((table["satisfaction"], table["reward"]))
    reward = reward_curve(points.tolist())

    is_out_of_range = ((points < 0) | (points > 1)).any(axis=1)
    if is_out_of_range.any():
        table.note_fault(int(is_out_of_range.argmax()), "out of range", "values from 0 to 1")
        return reward
    bends = np.flatnonzero(np.diff(reward.slopes) > 1e-9) + 1
    if bends.size:
        # The curve may have a first point that the table lacks, so the row is found by its satisfaction.
        row = np.searchsorted(table["satisfaction"], reward.x[bends[0]])
        table.note_fault(int(row), "the reward is not concave: its slope rises at this row")
    return reward
