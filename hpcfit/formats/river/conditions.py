"""Reads a goal's key `when`, and the messages that a model gives on such conditions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcfit.formats.grammar import parse_condition
from hpcfit.formats.river.fields import FieldReader
from hpcfit.formats.river.spec.goals import GoalSpec
from hpcfit.model.expressions import ExpressionError
from hpcfit.model.faults import stage_list
from hpcfit.river.conditions import where_true
from hpcfit.river.goal_scope import GoalScope

_MESSAGE_KEYS = ("stop", "warning", "note")


class ConditionalScope(NamedTuple):
    """A goal's scope, narrowed to the steps in which its conditions hold, and whether they hold at all."""

    scope: GoalScope
    applies: bool


def read_conditions(fields: FieldReader, spec: GoalSpec, scope: GoalScope) -> ConditionalScope:
    """Test all the conditions of a goal, for one choice of the objects in `each`. A faulty one counts as false."""
    applies = True
    chosen_steps = None
    for text in spec.when or []:
        try:
            holds = where_true(parse_condition(text), scope)
        except ExpressionError as error:
            fields.error("when", error.pointing_into(text))
            holds = False
        if isinstance(holds, bool):
            applies = applies and holds
        elif chosen_steps is None:
            chosen_steps = holds
        else:
            chosen_steps = chosen_steps & holds
    if chosen_steps is not None and not chosen_steps.any():
        applies = False
    return ConditionalScope(replace(scope, chosen_steps=chosen_steps), applies)


def message_keys(spec: GoalSpec) -> list[str]:
    """Return the keys that make this entry a message, and not a priority."""
    return [key for key in _MESSAGE_KEYS if getattr(spec, key)]


def read_message(fields: FieldReader, spec: GoalSpec, scopes: Sequence[GoalScope]) -> list[str]:
    """Note a `stop` as an error and a `warning` as a warning, where the conditions hold. Return a `note`'s texts."""
    (key,) = message_keys(spec)
    notes = []
    for unconditional_scope in scopes:
        scope, applies = read_conditions(fields, spec, unconditional_scope)
        if not applies:
            continue
        text = _with_place(getattr(spec, key), scope)
        if key == "stop":
            fields.error("", text)
        elif key == "warning":
            fields.warn("", text)
        else:
            notes.append(f"{spec.name}: {text}")
    return notes


def _with_place(message: str, scope: GoalScope) -> str:
    """Add the objects and the steps for which a message is given."""
    places = [f"{alias} = {name}" for alias, name in scope.aliases.items()]
    if scope.chosen_steps is not None:
        places.append(stage_list(np.flatnonzero(scope.chosen_steps).tolist(), "step"))
    return f"{message} ({'; '.join(places)})" if places else message
