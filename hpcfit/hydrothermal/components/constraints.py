"""Generic constraints: bounds on linear expressions in the variables of the other components.

A constraint keeps its expression as a tree, and multiplies it out each time an LP is built. Its coefficients therefore
follow the parameters, productivities and reservoirs of the study that is being dispatched.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from hpcfit.hydrothermal.calendar import Calendar
from hpcfit.hydrothermal.component import ColumnSum, Component, ComponentLp, ConstraintVariable
from hpcfit.hydrothermal.cost_lp import CostLp, SlackColumns
from hpcfit.hydrothermal.entities import NOWHERE
from hpcfit.hydrothermal.uncertainty import Scenario
from hpcfit.hydrothermal.variable_keys import LinesBetween, VariableKey, variable_key
from hpcfit.lp.indices import NONE
from hpcfit.lp.program import Solution
from hpcfit.model.arrays import Bools, Floats, Ints, starts_of
from hpcfit.model.expressions import (
    Call,
    ExpressionError,
    Leaf,
    Linear,
    Named,
    Node,
    Operator,
    Test,
    Value,
    holds,
    linearize,
)
from hpcfit.model.faults import Fault, InputError
from hpcfit.model.study import Study


@dataclass(frozen=True, kw_only=True, eq=False)
class ConstraintBounds:
    """The bounds of one constraint. Each array has one value for each pair of bounds, and NaN is no bound."""

    stages: Ints
    blocks: Ints  # NOWHERE where the pair holds in every block of its stage
    lower: Floats
    upper: Floats

    def for_each_block(self, calendar: Calendar) -> "ConstraintBounds":
        """Repeat each pair that has no block for all the blocks of its stage. Each pair is then one row of the LP."""
        is_for_stage = self.blocks == NOWHERE
        counts = np.where(is_for_stage, calendar.block_counts[self.stages], 1)
        blocks = np.repeat(self.blocks, counts)
        blocks[blocks == NOWHERE] = calendar.blocks_of(self.stages[is_for_stage])
        return ConstraintBounds(
            stages=np.repeat(self.stages, counts),
            blocks=blocks,
            lower=np.repeat(self.lower, counts),
            upper=np.repeat(self.upper, counts),
        )

    def in_first_blocks(self, calendar: Calendar) -> "ConstraintBounds":
        """Put each pair that has no block into the first block of its stage alone."""
        first_blocks = starts_of(calendar.block_counts)[self.stages]
        return replace(self, blocks=np.where(self.blocks == NOWHERE, first_blocks, self.blocks))


@dataclass(frozen=True, kw_only=True, eq=False)
class GenericConstraint:
    """One constraint.

    Attributes
    ----------
    id
        Its id in the case.
    expression
        If there is a comparison, this is its left side less its right.
    comparison
        None if the bounds alone say which sides are limited.
    bounds
        They also say in which stages and blocks the constraint holds.
    penalty, is_hourly
        The cost of missing a bound by one unit, for each hour or else once. None makes the constraint hard.
    active_when
        If given, it has rows only in the blocks where this holds.
    """

    id: int
    expression: Node
    comparison: Operator | None
    bounds: ConstraintBounds
    penalty: float | None
    is_hourly: bool = True
    active_when: Test | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class GenericConstraints(Component):
    """The generic constraints of a system, and the expressions that they cite as ``@name``."""

    constraints: Sequence[GenericConstraint]
    named_expressions: Mapping[str, Node]
    lines_between: LinesBetween

    def variables(self) -> list[ConstraintVariable]:
        """List no variables, since one constraint cannot name another."""
        return []

    def add_to(self, lp: CostLp) -> "ConstraintLp":
        """Add the constraints to the LP. Raises `InputError` if the study's parameters leave one with no value."""
        return ConstraintLp(self, lp)


class ParameterValues(NamedTuple):
    """A parameter's value in each block, and whether it is given block by block."""

    by_block: Floats
    varies_by_block: bool


def parameter_values(study: Study, calendar: Calendar) -> dict[str, ParameterValues]:
    """Return the values of the study's parameters, by name."""
    from hpcfit.physics.parameters import ParameterError, resolve_parameters

    try:
        parameters = resolve_parameters(study)
    except ParameterError as error:
        raise InputError(Fault(str(study.path), str(error), f'parameter "{error.parameter.name}"')) from error
    values = {}
    for parameter in parameters:
        by_block = [parameter.at(stage_id, block_id) for stage_id, block_id in calendar.block_positions]
        values[parameter.name] = ParameterValues(np.array(by_block), parameter.varies_by_block)
    return values


@dataclass(kw_only=True, eq=False)
class _Expansion:
    """A constraint multiplied out for some blocks, with all that the LP does not decide moved over to its bounds.

    Attributes
    ----------
    is_by_stage, is_random
        Whether all that it names is the same in every block of a stage, and whether a scenario changes any of it.
    """

    coefficients: dict[VariableKey, Value]
    column_sums: dict[VariableKey, ColumnSum]
    lower: Floats
    upper: Floats
    is_active: Bools
    is_by_stage: bool
    is_random: bool


class _RandomRows(NamedTuple):
    constraint: GenericConstraint
    bounds: ConstraintBounds
    rows: Ints
    coefficients: dict[VariableKey, Value]


class ConstraintLp(ComponentLp):
    """The rows of the constraints, and the slacks of those that are soft."""

    def __init__(self, component: GenericConstraints, lp: CostLp) -> None:
        self._component = component
        self._entities = component.entities
        self._parameters = parameter_values(lp.study, lp.calendar) if component.constraints else {}
        self._random: list[_RandomRows] = []
        for constraint in component.constraints:
            self._add_constraint(lp, constraint)

    def result_tables(self, solution: Solution) -> dict[str, pa.Table]:
        """Return no table. A constraint shows only in the table of violations."""
        return {}

    def take_scenario(self, lp: CostLp, scenario: Scenario) -> None:
        """Work out again the bounds that hold an inflow, a load or an availability. The other parts have theirs."""
        for constraint, bounds, rows, coefficients in self._random:
            expansion = self._expand(lp, constraint, bounds)
            if not all(np.array_equal(value, coefficients[key]) for key, value in expansion.coefficients.items()):
                raise self._error(lp, constraint, "a load multiplies a variable, so it cannot differ between scenarios")
            lp.program.set_bounds(lp.program.rows, rows, *_active_bounds(expansion))

    def _error(self, lp: CostLp, constraint: GenericConstraint, cause: str) -> InputError:
        label = self._entities.labels[self._entities.positions[constraint.id]]
        return InputError(Fault(str(lp.study.path), cause, label))

    def _add_constraint(self, lp: CostLp, constraint: GenericConstraint) -> None:
        calendar = lp.calendar
        bounds = constraint.bounds.for_each_block(calendar)
        expansion = self._expand(lp, constraint, bounds)
        is_of_stage = np.zeros(len(bounds.blocks), dtype=bool)
        if not constraint.is_hourly and expansion.is_by_stage:  # it is then paid once, and not in every block
            is_of_stage = constraint.bounds.blocks == NOWHERE
            bounds = constraint.bounds.in_first_blocks(calendar)
            expansion = self._expand(lp, constraint, bounds)

        has_row = expansion.is_active | expansion.is_random
        grid = lp.block_grid(self._entities)
        owners = np.full(len(bounds.blocks), self._entities.positions[constraint.id])
        lower, upper = _active_bounds(expansion)
        rows = np.full(len(owners), NONE)
        rows[has_row] = lp.program.rows.add_at(
            "bound", grid, owners[has_row], bounds.blocks[has_row], lower[has_row], upper[has_row]
        )
        for key, coefficient in expansion.coefficients.items():
            for term in expansion.column_sums[key].terms:
                lp.program.add_terms(rows, term.columns, term.coefficient * coefficient)
        if expansion.is_random:
            self._random.append(_RandomRows(constraint, bounds, rows, expansion.coefficients))

        if constraint.penalty is None:
            return
        weights = (
            calendar.discounted_block_hours if constraint.is_hourly else calendar.by_block(calendar.discount_factors)
        )
        sides = (("lower bound missed", expansion.lower, 1.0), ("upper bound missed", expansion.upper, -1.0))
        for limit, bound, sign in sides:
            is_soft = np.isfinite(bound) & has_row
            blocks = bounds.blocks[is_soft]
            slack = SlackColumns(
                limit=limit,
                unit="",
                entities=self._entities,
                columns=lp.program.columns.add_at(limit, grid, owners[is_soft], blocks, 0.0, np.inf),
                owners=owners[is_soft],
                stages=bounds.stages[is_soft],
                blocks=np.where(is_of_stage[is_soft], NOWHERE, blocks),
                present_costs=constraint.penalty * weights[blocks],
            )
            lp.program.add_terms(rows[is_soft], slack.columns, sign)
            lp.price_slack(slack)

    def _expand(self, lp: CostLp, constraint: GenericConstraint, bounds: ConstraintBounds) -> _Expansion:
        names = _Resolver(lp, self._component, self._parameters, bounds.blocks)
        try:
            linear = linearize(constraint.expression, names.resolve)
            is_active = (
                np.array(True) if constraint.active_when is None else holds(constraint.active_when, names.resolve)
            )
            column_sums = {key: names.column_sum(key) for key in linear.terms}
        except ExpressionError as error:
            raise self._error(lp, constraint, str(error)) from error

        lower, upper = _bounds_less_constant(bounds, constraint.comparison, linear.constant)
        datums = sum(coefficient * column_sums[key].datum for key, coefficient in linear.terms.items())
        lower = np.where(np.isnan(lower), -np.inf, lower + datums)
        upper = np.where(np.isnan(upper), np.inf, upper + datums)
        for key, coefficient in linear.terms.items():
            lower -= coefficient * column_sums[key].constant
            upper -= coefficient * column_sums[key].constant
        return _Expansion(
            coefficients=linear.terms,
            column_sums=column_sums,
            lower=lower,
            upper=upper,
            is_active=np.broadcast_to(is_active, lower.shape),
            is_by_stage=names.is_by_stage,
            is_random=names.is_random,
        )


def _active_bounds(expansion: _Expansion) -> tuple[Floats, Floats]:
    lower = np.where(expansion.is_active, expansion.lower, -np.inf)
    upper = np.where(expansion.is_active, expansion.upper, np.inf)
    return lower, upper


class _Resolver:
    """Says what each name stands for in some blocks, and notes what kinds of name it has met."""

    def __init__(
        self, lp: CostLp, component: GenericConstraints, parameters: Mapping[str, ParameterValues], blocks: Ints
    ) -> None:
        self.is_by_stage = True
        self.is_random = False
        self._lp = lp
        self._component = component
        self._parameters = parameters
        self._blocks = blocks
        self._expanded: dict[str, Linear[VariableKey]] = {}

    def resolve(self, leaf: Leaf) -> Linear[VariableKey]:
        if isinstance(leaf, Call):
            key, sign = variable_key(leaf, self._component.lines_between)
            variable = self._lp.variable(key.name)
            self.is_by_stage &= variable.is_by_stage
            self.is_random |= variable.is_random
            return Linear({}, self.column_sum(key).constant) if variable.is_data else Linear({key: sign})
        assert isinstance(leaf, Named)
        if leaf.name in self._parameters:
            self.is_by_stage &= not self._parameters[leaf.name].varies_by_block
            return Linear({}, self._parameters[leaf.name].by_block[self._blocks])
        if leaf.name not in self._component.named_expressions:
            raise ExpressionError(leaf.at, f'the study has no parameter "{leaf.name}"')
        if leaf.name not in self._expanded:
            self._expanded[leaf.name] = linearize(self._component.named_expressions[leaf.name], self.resolve)
        return self._expanded[leaf.name]

    def column_sum(self, key: VariableKey) -> ColumnSum:
        return self._lp.column_sum(key, _blocks_named(key, self._blocks, self._lp.calendar))


def _blocks_named(key: VariableKey, row_blocks: Ints, calendar: Calendar) -> Ints:
    """Return the block at which each row takes a variable: its own, or the one that is named in the same stage."""
    if key.block_id is None:
        return row_blocks
    stage_ids = calendar.stage_ids_of(row_blocks).tolist()
    return np.array([calendar.block_positions[stage_id, key.block_id] for stage_id in stage_ids], dtype=np.int64)


def _bounds_less_constant(
    bounds: ConstraintBounds, comparison: Operator | None, constant: float | Floats
) -> tuple[Floats, Floats]:
    """Move the expression's constant over to the lower and upper bounds.

    With a comparison, it goes only to the sides which that limits, and a missing bound there counts as 0.
    """
    if comparison is None:
        return bounds.lower - constant, bounds.upper - constant
    lower = bounds.lower
    if comparison in (">=", "=="):
        lower = np.nan_to_num(lower) - constant
    upper = bounds.upper
    if comparison in ("<=", "=="):
        upper = np.nan_to_num(upper) - constant
    return lower, upper
