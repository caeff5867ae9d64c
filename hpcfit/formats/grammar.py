"""The one grammar of expressions, which generic constraints, scalar parameters and goals share."""

import functools
import re
from datetime import date, datetime
from typing import TYPE_CHECKING, Any

from hpcfit.model.expressions import (
    Call,
    Condition,
    ExpressionError,
    Named,
    Node,
    Number,
    Product,
    Reference,
    Statement,
    Sum,
    UnsupportedError,
)
from hpcfit.model.limits import MAX_MAGNITUDE, MAX_NESTING

if TYPE_CHECKING:
    from lark import UnexpectedInput

_GRAMMAR = r"""
statement: sum [OPERATOR sum]
sum: [SIGN] product (SIGN product)*
product: factor (TIMES [SIGN] factor)*
?factor: NUMBER -> number
    | NAMED -> named
    | NAME "(" (argument ("," argument)*)? ")" -> call
    | (NAME | QUOTED) ["." NAME] ("[" step (":" step)? "]")? -> reference
    | "(" sum ")"
?argument: sum
    | NAME "=" sum -> selector
?step: sum
    | DATE -> moment

SIGN: "+" | "-"
TIMES: "*" | "/"
DATE.2: /\d{4}-\d\d-\d\d([T ]\d\d:\d\d)?/
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?/
NAME: /[^\W\d]\w*/
NAMED: /@\w+/
QUOTED: /'[^']+'|"[^"]+"/
%ignore /\s+/
"""
_ROW_OPERATORS = 'OPERATOR: "<=" | ">=" | "=="'
_CONDITION_OPERATORS = 'OPERATOR: "<=" | ">=" | "==" | "<" | ">" | "!="'  # only data can be compared strictly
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


def parse_statement(text: str) -> Statement:
    """Parse an expression, or a comparison of two. Raises `ExpressionError`, which points at the mistake."""
    left, operator, right = _parse(text, _ROW_OPERATORS)
    if operator is None:
        return Statement(difference=left, operator=None)
    return Statement(difference=Sum(at=0, terms=((1.0, left), (-1.0, right))), operator=operator.value)


def parse_condition(text: str) -> Condition:
    """Parse a test of data, which may also compare with <, > or !=. Raises `ExpressionError`."""
    left, operator, right = _parse(text, _CONDITION_OPERATORS)
    return Condition(left=left, operator=None if operator is None else operator.value, right=right)


def _parse(text: str, operators: str) -> list[Any]:
    """Return the left side, the operator and the right side. The last two are None for a bare expression."""
    from lark import UnexpectedInput

    _check_nesting(text)
    if condition := re.search(r"\bif\s*\(", text):
        raise UnsupportedError(condition.start(), "if(condition, x, y) is not supported")
    try:
        parts: list[Any] = _parser(operators).parse(text)
    except UnexpectedInput as error:
        raise _syntax_error(text, error) from error
    return parts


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
def _parser(operators: str) -> Any:
    from lark import Lark

    return Lark(_GRAMMAR + operators, start="statement", parser="lalr", transformer=_TreeBuilder())


class _TreeBuilder:
    """Builds the nodes of an expression, with one method for each rule of the grammar.

    A method is given what its rule matched, with None for an absent part in square brackets.
    """

    def statement(self, parts: list[Any]) -> list[Any]:
        return parts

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
        return Call(at=name.start_pos, name=name.value, arguments=tuple(arguments))

    def reference(self, parts: list[Any]) -> Node:
        name, slot, *steps = parts
        return Reference(
            at=name.start_pos,
            name=name.value[1:-1] if name.type == "QUOTED" else name.value,
            slot=None if slot is None else slot.value,
            steps=tuple(steps),
        )

    def selector(self, parts: list[Any]) -> Node:
        name, _ = parts
        raise UnsupportedError(name.start_pos, f"the selector {name}= is not supported")

    def moment(self, parts: list[Any]) -> date:
        (token,) = parts
        try:
            if len(token) == len("YYYY-MM-DD"):
                return date.fromisoformat(token)
            return datetime.fromisoformat(token)
        except ValueError as error:
            raise ExpressionError(token.start_pos, "no such date") from error
