"""What the names and the functions in a goal's statements mean."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from hpcfit.model.arrays import Bools, Floats
from hpcfit.model.expressions import (
    Call,
    ExpressionError,
    Named,
    Node,
    Reference,
    leaves,
)
from hpcfit.model.faults import suggest
from hpcfit.model.units import Units
from hpcfit.river.goal import Goal
from hpcfit.river.network import Network

_TOTALS = ("sum", "mean")
VOLUME = "volume"
REACHED = "reached"


class StepSpan(NamedTuple):
    """A run of steps, counted from 1, with both ends included."""

    first: int
    last: int


@dataclass(frozen=True, kw_only=True)
class GoalScope:
    """What the names in one goal's statements mean.

    Attributes
    ----------
    network
        The river, whose slots a statement may name.
    units
        Those in which the statement's numbers are written.
    series
        Named data with a value for each step, in those units. NaN marks a step with none.
    span
        The steps to which the goal applies.
    aliases
        Names that stand for objects, in a goal that is repeated for several.
    earlier_goals
        The active goals above this one, by name.
    chosen_steps
        By step, whether the goal's conditions hold there. It is None if they do not differ from step to step.
    """

    network: Network
    units: Units
    series: Mapping[str, Floats]
    span: StepSpan
    aliases: Mapping[str, str]
    earlier_goals: Mapping[str, Goal]
    chosen_steps: Bools | None = None


def names_and_totals(expression: Node, scope: GoalScope) -> Iterator[Reference | Call]:
    """Yield the names and the totals in an expression. It looks into volume(…), but not into a total."""
    for leaf in leaves(expression):
        if not isinstance(leaf, Call):
            yield unaliased(leaf, scope)
        elif leaf.name == VOLUME:
            yield from names_and_totals(argument_of(leaf), scope)
        elif leaf.name != REACHED:
            yield leaf


def unaliased(leaf: Named | Reference, scope: GoalScope) -> Reference:
    """Return the name with any alias replaced by what it stands for."""
    name = scope.aliases.get(leaf.name, leaf.name)
    if isinstance(leaf, Named):
        return Reference(at=leaf.at, name=name, slot=None, steps=())
    return replace(leaf, name=name)


def argument_of(call: Call) -> Node:
    """Return what a total or a volume holds."""
    if call.name not in (*_TOTALS, VOLUME) or len(call.arguments) != 1:
        raise ExpressionError(call.at, "expected sum(…), mean(…) or volume(…), around one expression, or reached(…)")
    return call.arguments[0]


def is_series(leaf: Reference | Call, scope: GoalScope) -> bool:
    """Tell whether this names one of the model's own series."""
    return isinstance(leaf, Reference) and leaf.slot is None and leaf.name in scope.series


def values_reached(expression: Node) -> Iterator[Call]:
    """Yield each reached(…) in an expression, also within other functions."""
    for leaf in leaves(expression):
        if isinstance(leaf, Call) and leaf.name == REACHED:
            yield leaf
        elif isinstance(leaf, Call):
            yield from values_reached(argument_of(leaf))


def earlier_goal(call: Call, scope: GoalScope) -> Goal:
    """Return the goal that reached(…) names."""
    name = call.arguments[0] if len(call.arguments) == 1 else None
    if not isinstance(name, Reference) or name.slot or name.steps:
        raise ExpressionError(call.at, "expected the name of one goal, as in reached('Most energy')")
    if name.name not in scope.earlier_goals:
        cause = "no active goal above this one has that name"
        if scope.earlier_goals:
            cause += f"; expected {suggest(name.name, scope.earlier_goals)}"
        raise ExpressionError(name.at, cause)
    goal = scope.earlier_goals[name.name]
    if goal.kind == "hard":
        raise ExpressionError(name.at, "a hard goal reaches no value; expected an objective or a soft goal")
    return goal
