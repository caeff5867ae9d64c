"""The one grammar of expressions, which generic constraints, scalar parameters and goals share."""

import functools
import re
from datetime import date, datetime
from typing import TYPE_CHECKING, Any

from hpcfit.model.expressions import (
    Call,
    Choice,
    Condition,
    ExpressionError,
    Junction,
    Named,
    Node,
    Number,
    Product,
    Reference,
    Selector,
    Statement,
    Sum,
    Test,
)
from hpcfit.model.limits import MAX_MAGNITUDE, MAX_NESTING

if TYPE_CHECKING:
    from lark import UnexpectedInput

_GRAMMAR = r"""
statement: sum [OPERATOR sum]
condition: sum [(OPERATOR | STRICT) sum]
?test: all_of (_OR all_of)* -> any_of
all_of: clause (_AND clause)*
?clause: sum (OPERATOR | STRICT) sum -> comparison
    | "(" test ")"
sum: [SIGN] product (SIGN product)*
product: factor (TIMES [SIGN] factor)*
?factor: NUMBER -> number
    | NAMED -> named
    | IF test "," sum "," sum ")" -> choice
    | NAME "(" (argument ("," argument)*)? ")" -> call
    | (NAME | QUOTED) ["." NAME] ("[" step (":" step)? "]")? -> reference
    | "(" sum ")"
?argument: sum
    | NAME "=" sum -> selector
?step: sum
    | DATE -> moment

OPERATOR: "<=" | ">=" | "=="
STRICT: /[<>](?!=)|!=/
IF.2: /if\s*\(/
_AND.2: /and\b/
_OR.2: /or\b/
SIGN: "+" | "-"
TIMES: "*" | "/"
DATE.2: /\d{4}-\d\d-\d\d([T ]\d\d:\d\d)?/
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?/
NAME: /[^\W\d]\w*/
NAMED: /@\w+/
QUOTED: /'[^']+'|"[^"]+"/
%ignore /\s+/
"""
# What messages call the tokens that could have come next
_TOKEN_DESCRIPTIONS = {
    "OPERATOR": "<=, >= or ==",
    "SIGN": "+ or -",
    "TIMES": "* or /",
    "NUMBER": "a number",
    "NAME": "a name",
    "LPAR": "(",
    "RPAR": ")",
    "RSQB": "]",
    "COMMA": "a comma",
    "DATE": "a date",
}


def parse_statement(text: str, takes_choices: bool = False) -> Statement:
    """Parse an expression, or a comparison of two. Raises `ExpressionError`, which points at the mistake.

    Only with `takes_choices` may it hold ``if(test, x, y)``, and selectors such as ``bus=1``.
    """
    left, operator, right = _parse(text, "statement", takes_choices)
    if operator is None:
        return Statement(difference=left, operator=None)
    return Statement(difference=Sum(at=0, terms=((1.0, left), (-1.0, right))), operator=operator.value)


def parse_condition(text: str) -> Condition:
    """Parse a test of data, which may also compare with <, > or !=. Raises `ExpressionError`."""
    left, operator, right = _parse(text, "condition", takes_choices=False)
    return Condition(left=left, operator=None if operator is None else operator.value, right=right)


def parse_test(text: str) -> Test:
    """Parse comparisons of data that are joined by `and` and `or`. Raises `ExpressionError`."""
    test: Test = _parse(text, "test", takes_choices=True)
    return test


def _parse(text: str, rule: str, takes_choices: bool) -> Any:
    from lark import UnexpectedInput

    _check_nesting(text)
    if not takes_choices:
        if choice := re.search(r"\bif\s*\(", text):
            raise ExpressionError(choice.start(), "if(condition, x, y) is not supported here")
        if selector := re.search(r"[(,]\s*(\w+)\s*=(?!=)", text):
            raise ExpressionError(selector.start(1), f"the selector {selector[1]}= is not supported here")
    try:
        return _parser().parse(text, start=rule)
    except UnexpectedInput as error:
        raise _syntax_error(text, error) from error


def _check_nesting(text: str) -> None:
    depth = 0
    for bracket in re.finditer(r"[][()]", text):
        depth += 1 if bracket.group() in "([" else -1
        if depth > MAX_NESTING:
            raise ExpressionError(bracket.start(), f"brackets are nested more than {MAX_NESTING} deep")


def _syntax_error(text: str, error: "UnexpectedInput") -> ExpressionError:
    """Put lark's error into words. It has other attributes for a wrong token than for a wrong character."""
    token = getattr(error, "token", None)
    if token is not None and token.type == "$END":
        position = len(text.rstrip())
        cause = "the expression ends too soon"
    else:
        position = error.pos_in_stream or 0
        cause = f'unexpected "{text[position]}"'
    allowed_tokens = getattr(error, "accepts", None) or getattr(error, "allowed", ())
    expected = [description for name, description in _TOKEN_DESCRIPTIONS.items() if name in allowed_tokens]
    if expected:
        cause += f"; expected {', '.join(expected)}"
    return ExpressionError(position, cause)


@functools.cache
def _parser() -> Any:
    from lark import Lark

    return Lark(_GRAMMAR, start=["statement", "condition", "test"], parser="lalr", transformer=_TreeBuilder())


class _TreeBuilder:
    """Builds the nodes of an expression, with one method for each rule of the grammar.

    A method is given what its rule matched, with None for an absent part in square brackets.
    """

    def statement(self, parts: list[Any]) -> list[Any]:
        return parts

    def condition(self, parts: list[Any]) -> list[Any]:
        return parts

    def any_of(self, parts: list[Any]) -> Test:
        return parts[0] if len(parts) == 1 else Junction(needs_all=False, tests=tuple(parts))

    def all_of(self, parts: list[Any]) -> Test:
        return parts[0] if len(parts) == 1 else Junction(needs_all=True, tests=tuple(parts))

    def comparison(self, parts: list[Any]) -> Test:
        left, operator, right = parts
        return Condition(left=left, operator=operator.value, right=right)

    def choice(self, parts: list[Any]) -> Node:
        keyword, test, if_true, if_false = parts
        return Choice(at=keyword.start_pos, test=test, if_true=if_true, if_false=if_false)

    def sum(self, parts: list[Any]) -> Node:
        signs, nodes = parts[0::2], parts[1::2]
        if len(nodes) == 1 and signs[0] != "-":
            only_term: Node = nodes[0]
            return only_term
        terms = [(-1.0 if sign == "-" else 1.0, node) for sign, node in zip(signs, nodes, strict=True)]
        return Sum(at=nodes[0].at, terms=tuple(terms))

    def product(self, parts: list[Any]) -> Node:
        first: Node = parts[0]
        if len(parts) == 1:
            return first
        factors = [(False, first)]
        for operator, sign, factor in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
            divides = operator == "/"
            factors.append((divides, self.sum([sign, factor])))
        return Product(at=first.at, factors=tuple(factors))

    def number(self, parts: list[Any]) -> Node:
        (token,) = parts
        if float(token) > MAX_MAGNITUDE:
            raise ExpressionError(token.start_pos, "the number is too large")
        return Number(at=token.start_pos, value=float(token))

    def named(self, parts: list[Any]) -> Node:
        (token,) = parts
        return Named(at=token.start_pos, name=token.value.removeprefix("@"))

    def call(self, parts: list[Any]) -> Node:
        name, *arguments = parts
        selectors = tuple(argument for argument in arguments if isinstance(argument, Selector))
        others = tuple(argument for argument in arguments if not isinstance(argument, Selector))
        return Call(at=name.start_pos, name=name.value, arguments=others, selectors=selectors)

    def reference(self, parts: list[Any]) -> Node:
        name, slot, *steps = parts
        return Reference(
            at=name.start_pos,
            name=name.value[1:-1] if name.type == "QUOTED" else name.value,
            slot=None if slot is None else slot.value,
            steps=tuple(steps),
        )

    def selector(self, parts: list[Any]) -> Selector:
        name, value = parts
        return Selector(at=name.start_pos, name=name.value, value=value)

    def moment(self, parts: list[Any]) -> date:
        (token,) = parts
        try:
            if len(token) == len("YYYY-MM-DD"):
                return date.fromisoformat(token)
            return datetime.fromisoformat(token)
        except ValueError as error:
            raise ExpressionError(token.start_pos, "no such date") from error
