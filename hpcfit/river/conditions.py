"""The conditions of a goal: tests of data that decide, before anything is solved, in which steps it applies.

Data are the model's series, the initial values, and the slots that no decision moves. A comparison that needs a blank
is false.

Source: RiverWare's optimization manual, on the If and With statements.
"""

import numpy as np

from hpcfit.model.arrays import Bools, Floats, Ints
from hpcfit.model.expressions import Call, Condition, ExpressionError, Node, Sum
from hpcfit.river.goal_scope import GoalScope, values_reached
from hpcfit.river.network import Combination, Network
from hpcfit.river.slots import SlotKey, slot_text
from hpcfit.river.statement_steps import first_varying, rows_with_data, steps_of_rows
from hpcfit.river.statements import SlotAtSteps, check_names, linear_terms

_BLANK_TESTS = ("has_value", "is_blank")
_ROUNDING = 1e-12  # sides that agree to this share are equal, since a change of units moves the last digits
# The signs of the left side less the right for which a comparison holds
_SIGNS = {"<": (-1,), "<=": (-1, 0), "==": (0,), "!=": (-1, 1), ">=": (0, 1), ">": (1,)}


def where_true(condition: Condition, scope: GoalScope) -> Bools | bool:
    """Return, by step, whether the condition holds; or one answer, if it belongs to no one step.

    Raises
    ------
    ExpressionError
        It points at the mistake in the condition's text.
    """
    sides = _sides(condition)
    both = Sum(at=0, terms=tuple((1.0, side) for side in sides))
    reached = next(values_reached(both), None)
    if reached is not None:
        raise ExpressionError(reached.at, "a condition is tested before any goal is solved, so it takes data only")
    check_names(both, scope)

    steps = steps_of_rows(both, scope)
    has_data = rows_with_data(both, steps, scope)
    holds = has_data.copy()
    if has_data.any():
        values = [_values(side, steps[has_data], scope) for side in sides]
        if condition.operator is not None:
            left, right = values
            signs = np.where(np.isclose(left, right, rtol=_ROUNDING, atol=0.0), 0, np.sign(left - right))
            holds[has_data] = np.isin(signs, _SIGNS[condition.operator])
    if condition.operator is None and isinstance(condition.left, Call) and condition.left.name == "is_blank":
        holds = ~has_data

    if first_varying(both, scope) is None:
        return bool(holds[0])
    by_step = np.zeros(scope.network.river.timeline.count + 1, dtype=bool)
    by_step[steps] = holds
    return by_step


def _sides(condition: Condition) -> list[Node]:
    """Return the expressions that a condition tests."""
    left = condition.left
    if condition.right is not None:
        return [left, condition.right]
    if not isinstance(left, Call) or left.name not in _BLANK_TESTS or len(left.arguments) != 1:
        raise ExpressionError(left.at, "expected a comparison, has_value(…) or is_blank(…)")
    return [left.arguments[0]]


def _values(expression: Node, steps: Ints, scope: GoalScope) -> Floats:
    with np.errstate(all="ignore"):  # an overflow is reported below
        linear = linear_terms(expression, steps, scope)
        values = np.zeros(len(steps)) + linear.constant
        for key, coefficients in linear.terms.items():
            assert isinstance(key, SlotAtSteps)
            given = _given_values(scope.network, key.slot)
            if given is None:
                cause = f"{slot_text(key.slot)} depends on the schedule, and a condition takes data only"
                raise ExpressionError(expression.at, f"{cause}: series, given inflows, or initial values with [0]")
            values += coefficients * np.nan_to_num(given)[np.frombuffer(key.steps, dtype=np.int64)]
    if not np.isfinite(values).all():
        raise ExpressionError(expression.at, "the numbers in the expression are too large")
    return values


def _given_values(network: Network, key: SlotKey) -> Floats | None:
    """Return the values of a slot that is made of data alone, or None for any other."""
    if not _is_given(network, key):
        return None
    return network.initial(key)


def _is_given(network: Network, key: SlotKey) -> bool:
    slot = network.slots[key]
    return isinstance(slot, Combination) and all(_is_given(network, term.slot) for term in slot.terms)
