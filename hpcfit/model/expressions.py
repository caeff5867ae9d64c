"""Linear expressions, as generic constraints and goals write them, and their reduction to terms."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from datetime import date
from typing import Generic, Literal, TypeVar

import numpy as np

from hpcfit.model.arrays import Bools, Floats

Key = TypeVar("Key", bound=Hashable)
Value = float | Floats  # an array holds one value for each row that the expression makes
Operator = Literal["<=", ">=", "=="]
_WIDEST_EXCERPT = 100


class ExpressionError(Exception):
    """An expression is wrong. Here and in every node, `at` is an offset into the expression's text."""

    def __init__(self, at: int, cause: str) -> None:
        super().__init__(cause)
        self.at = at

    def pointing_into(self, text: str) -> str:
        """Return the cause, an excerpt of the text, and a caret under the place."""
        start = max(0, min(self.at - _WIDEST_EXCERPT // 2, len(text) - _WIDEST_EXCERPT))
        excerpt = "".join(c if c.isprintable() else " " for c in text[start : start + _WIDEST_EXCERPT])
        return f"{self}\n    {excerpt}\n    {' ' * (self.at - start)}^"


@dataclass(frozen=True)
class Number:
    """A number as it is written."""

    at: int
    value: float


@dataclass(frozen=True)
class Named:
    """A parameter or a named expression, written `@name`."""

    at: int
    name: str


@dataclass(frozen=True)
class Selector:
    """An argument that is written `name=value`."""

    at: int
    name: str
    value: "Node"


@dataclass(frozen=True)
class Call:
    """A function or a variable with arguments, written `name(a, b)`."""

    at: int
    name: str
    arguments: tuple["Node", ...]
    selectors: tuple[Selector, ...] = ()


@dataclass(frozen=True)
class Reference:
    """A name, written `name` or `name.slot`, and then perhaps `[step]` or `[first:last]`."""

    at: int
    name: str
    slot: str | None
    steps: tuple["Node | date", ...]


@dataclass(frozen=True)
class Sum:
    """Terms that are added or subtracted."""

    at: int
    terms: tuple[tuple[float, "Node"], ...]  # each with its sign


@dataclass(frozen=True)
class Product:
    """Factors that multiply or divide, from left to right."""

    at: int
    factors: tuple[tuple[bool, "Node"], ...]  # each with whether it divides


@dataclass(frozen=True)
class Choice:
    """One of two values of data, written `if(test, x, y)`."""

    at: int
    test: "Test"
    if_true: "Node"
    if_false: "Node"


Leaf = Named | Call | Reference
Node = Number | Leaf | Sum | Product | Choice


@dataclass(frozen=True)
class Statement:
    """An expression or a comparison. With an operator, `difference` is the left side less the right."""

    difference: Node
    operator: Operator | None


@dataclass(frozen=True)
class Condition:
    """A test of data: a comparison of two sides or, with no operator, a function such as `has_value(…)`."""

    left: Node
    operator: Operator | Literal["<", ">", "!="] | None
    right: Node | None


@dataclass(frozen=True)
class Junction:
    """Tests that are joined by `and`, if it `needs_all`, and else by `or`."""

    needs_all: bool
    tests: tuple["Test", ...]


Test = Condition | Junction
COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    "==": np.equal,
    "!=": np.not_equal,
    ">=": np.greater_equal,
    ">": np.greater,
}


@dataclass
class Linear(Generic[Key]):
    """A constant, plus a coefficient for each variable."""

    terms: dict[Key, Value] = field(default_factory=dict)
    constant: Value = 0.0

    def add(self, other: "Linear[Key]", factor: Value = 1.0) -> "Linear[Key]":
        """Add `factor` times the other expression in place, and return this one."""
        self.constant = self.constant + factor * other.constant
        for key, coefficient in other.terms.items():
            self.terms[key] = self.terms.get(key, 0.0) + factor * coefficient
        return self


def leaves(node: Node) -> Iterator[Leaf]:
    """Yield the names in an expression, from left to right."""
    if isinstance(node, Sum):
        for _, term in node.terms:
            yield from leaves(term)
    elif isinstance(node, Product):
        for _, factor in node.factors:
            yield from leaves(factor)
    elif not isinstance(node, Number | Choice):  # a choice holds only data
        yield node


def linearize(node: Node, resolve: Callable[[Leaf], Linear[Key]]) -> Linear[Key]:
    """Multiply out and collect terms. `resolve` says what each name stands for."""
    if isinstance(node, Number):
        return Linear({}, node.value)
    if isinstance(node, Sum):
        total: Linear[Key] = Linear()
        for sign, term in node.terms:
            total.add(linearize(term, resolve), sign)
        return total
    if isinstance(node, Product):
        return _linearize_product(node, resolve)
    if isinstance(node, Choice):
        values = _data(node.if_true, resolve), _data(node.if_false, resolve)
        return Linear({}, np.where(holds(node.test, resolve), *values))
    return resolve(node)


def holds(test: Test, resolve: Callable[[Leaf], Linear[Key]]) -> Bools:
    """Tell whether a test of data holds, for each row that its names have a value for."""
    if isinstance(test, Junction):
        results = np.broadcast_arrays(*(holds(part, resolve) for part in test.tests))
        return np.asarray(np.all(results, axis=0) if test.needs_all else np.any(results, axis=0))
    assert test.operator is not None and test.right is not None
    return np.asarray(COMPARISONS[test.operator](_data(test.left, resolve), _data(test.right, resolve)))


def _data(node: Node, resolve: Callable[[Leaf], Linear[Key]]) -> Value:
    linear = linearize(node, resolve)
    if linear.terms:
        raise ExpressionError(node.at, "only data may stand here, and no variable")
    return linear.constant


def _linearize_product(product: Product, resolve: Callable[[Leaf], Linear[Key]]) -> Linear[Key]:
    """Multiply out a product, of which at most one factor may hold variables."""
    scale: Value = 1.0
    variable_factor: Linear[Key] | None = None
    for divides, factor in product.factors:
        linear = linearize(factor, resolve)
        if linear.terms:
            if divides:
                raise ExpressionError(factor.at, "dividing by a variable is not linear")
            if variable_factor is not None:
                raise ExpressionError(factor.at, "a product of variables is not linear")
            variable_factor = linear
        elif divides:
            if not np.all(linear.constant):
                raise ExpressionError(factor.at, "division by zero")
            scale = scale / linear.constant
        else:
            scale = scale * linear.constant
    if variable_factor is None:
        variable_factor = Linear(constant=1.0)
    return Linear[Key]().add(variable_factor, scale)
