"""The files of generic constraints: their expressions, the expressions that those cite by name, and their bounds.

Each expression is multiplied out once here, only to find its faults. The system keeps it as a tree.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from hpcfit.formats.cobre.case import Case
from hpcfit.formats.cobre.entities import EntityEntry, EntityFile, ListedComponent, read_entities, read_stage_table
from hpcfit.formats.cobre.hydros import HydroEntry
from hpcfit.formats.cobre.network import LineEntry
from hpcfit.formats.documents import read_document
from hpcfit.formats.grammar import parse_statement, parse_test
from hpcfit.formats.schema import NonNegative, Schema, parse
from hpcfit.formats.tables import Column, Table
from hpcfit.hydrothermal.calendar import Calendar
from hpcfit.hydrothermal.component import ConstraintVariable
from hpcfit.hydrothermal.components.constraints import (
    ConstraintBounds,
    GenericConstraint,
    GenericConstraints,
    ParameterValues,
    parameter_values,
)
from hpcfit.hydrothermal.variable_keys import LINE_FLOW, LinesBetween, VariableKey, variable_key
from hpcfit.model.arrays import Ints
from hpcfit.model.expressions import (
    Call,
    ExpressionError,
    Leaf,
    Linear,
    Named,
    Node,
    Operator,
    Reference,
    holds,
    linearize,
)
from hpcfit.model.faults import suggest
from hpcfit.model.limits import MAX_NESTING

CONSTRAINTS = "constraints/generic_constraints.json"
BOUNDS = "constraints/generic_constraint_bounds"
_BOUND_COLUMNS = ("bound_lower", "bound_upper", "bound")  # the last is Cobre 0.9's
_MAX_CITATION_DEPTH = MAX_NESTING // 4


class SlackSpec(Schema):
    """Whether a constraint may be missed, and at what cost."""

    enabled: bool
    penalty: NonNegative | None = None
    penalty_basis: Literal["per_hour", "per_unit"] | None = None


class ConstraintEntry(EntityEntry):
    """One constraint."""

    description: str | None = None
    expression: str
    sense: Literal["<=", ">=", "=="] | None = None  # Cobre 0.9
    slack: SlackSpec
    active_when: str | None = None


class NamedExpressionEntry(Schema):
    """An expression that others cite as ``@name``."""

    name: str
    description: str | None = None
    expression: str


class _KnownVariable(NamedTuple):
    """A variable, and the file that lists the ids which it takes."""

    variable: ConstraintVariable
    listed: EntityFile[EntityEntry]


@dataclass(frozen=True, kw_only=True)
class _KnownNames:
    """All that the expressions of a case may name."""

    variables: Mapping[str, _KnownVariable]
    declared_parameters: set[str] | None  # with the faulty ones; None if their names could not be read
    parameter_values: Mapping[str, ParameterValues]  # empty if the case has errors
    lines_between: LinesBetween
    expression_texts: Mapping[str, str]
    expression_trees: dict[str, Node]  # filled in as they are cited


def read_constraints(case: Case, calendar: Calendar, components: Sequence[ListedComponent]) -> GenericConstraints:
    """Read the constraints, which may name the variables of these components."""
    context = case.context
    listed = read_entities(context, CONSTRAINTS, "constraints", "constraint", ConstraintEntry, "expressions")
    columns = [Column(name, optional=True) for name in _BOUND_COLUMNS]
    table = read_stage_table(listed, calendar, BOUNDS, "constraint_id", columns)
    table = table.sorted_by("constraint_id", "stage_id", "block_id", *_BOUND_COLUMNS)
    rows_by_id = {constraint_id: rows for (constraint_id,), rows in table.groups("constraint_id")}
    names = _known_names(case, calendar, listed, components)

    constraints = []
    for entry in listed.entries:
        _check_options(listed, entry)
        bound_rows = table.take(rows_by_id.get(entry.id, slice(0)))
        key, text = "expression", entry.expression
        try:
            constraint = _constraint(entry, bound_rows, names, calendar)
            if entry.active_when is not None:
                key, text = "active_when", entry.active_when
                constraint = replace(constraint, active_when=parse_test(text))
                checker = _NameChecker(names, calendar, constraint.bounds.for_each_block(calendar).blocks)
                holds(parse_test(text), checker.resolve)
            constraints.append(constraint)
        except ExpressionError as error:
            context.error(CONSTRAINTS, f'{listed.place(entry, key)} of "{entry.name}"', error.pointing_into(text))
    return GenericConstraints(
        entities=listed.entities,
        constraints=constraints,
        named_expressions=names.expression_trees,
        lines_between=names.lines_between,
    )


def _known_names(
    case: Case, calendar: Calendar, constraints: EntityFile[ConstraintEntry], components: Sequence[ListedComponent]
) -> _KnownNames:
    variables = {}
    for source in components:
        for variable in source.component.variables():
            variables[variable.name] = _KnownVariable(variable=variable, listed=source.listed)
    lines_between: dict[tuple[int, int], list[int]] = {}
    for line in variables["line_direct"].listed.entries:
        assert isinstance(line, LineEntry)
        lines_between.setdefault((line.source_bus_id, line.target_bus_id), []).append(line.id)
    expression_texts = _read_named_expressions(case) if constraints.places else {}
    values = {}
    if constraints.entries and not case.context.has_errors:
        values = parameter_values(case.study, calendar)
    return _KnownNames(
        variables=variables,
        declared_parameters=case.parameter_names,
        parameter_values=values,
        lines_between=lines_between,
        expression_texts=expression_texts,
        expression_trees={},
    )


def _read_named_expressions(case: Case) -> dict[str, str]:
    """Return the text of each named expression, by name."""
    document = read_document(case.context, CONSTRAINTS) or {}
    listed = document.get("expressions") or []
    if not isinstance(listed, list):
        listed = [listed]
    parameter_names = case.parameter_names or set()
    texts: dict[str, str] = {}
    for index, data in enumerate(listed):
        entry = parse(case.context, CONSTRAINTS, NamedExpressionEntry, data, ("expressions", index))
        if entry is None:
            continue
        if entry.name in texts or entry.name in parameter_names:
            cause = "another expression or a parameter has this name"
            case.context.error(CONSTRAINTS, f"expressions[{index}].name", cause, found=entry.name)
        texts[entry.name] = entry.expression
    return texts


def _check_options(listed: EntityFile[ConstraintEntry], entry: ConstraintEntry) -> None:
    context = listed.context
    if entry.slack.enabled and entry.slack.penalty is None:
        context.error(CONSTRAINTS, listed.place(entry, "slack.penalty"), "a required value is missing")


def _constraint(entry: ConstraintEntry, bound_rows: Table, names: _KnownNames, calendar: Calendar) -> GenericConstraint:
    """Parse and check one constraint. Raises `ExpressionError` at the first fault of its expression."""
    bounds = _bounds(bound_rows, entry.sense)
    statement = parse_statement(entry.expression, takes_choices=True)
    checker = _NameChecker(names, calendar, bounds.for_each_block(calendar).blocks)
    if not linearize(statement.difference, checker.resolve).terms:
        raise ExpressionError(0, "the expression has no variable")
    if statement.operator and entry.sense:
        raise ExpressionError(entry.expression.index(statement.operator), 'the comparison is given by "sense" too')
    _check_bounds(bound_rows, has_sense=entry.sense is not None, has_comparison=statement.operator is not None)
    return GenericConstraint(
        id=entry.id,
        expression=statement.difference,
        comparison=statement.operator or entry.sense,
        bounds=bounds,
        penalty=entry.slack.penalty if entry.slack.enabled else None,
        is_hourly=entry.slack.penalty_basis != "per_unit",
    )


def _bounds(rows: Table, sense: Operator | None) -> ConstraintBounds:
    """Take the two columns of bounds or, for a constraint with a sense, put its one bound on the sides that limits."""
    lower = rows["bound_lower"]
    upper = rows["bound_upper"]
    if sense is not None:
        no_bound = np.full(len(rows), np.nan)
        lower = no_bound if sense == "<=" else rows["bound"]
        upper = no_bound if sense == ">=" else rows["bound"]
    return ConstraintBounds(stages=rows["stage"], blocks=rows["block"], lower=lower, upper=upper)


def _check_bounds(rows: Table, *, has_sense: bool, has_comparison: bool) -> None:
    has_single_bound = ~np.isnan(rows["bound"])
    if has_sense:
        rows.refuse(~has_single_bound, "bound", 'a constraint with a "sense" needs this value')
    elif has_single_bound.any():
        rows.refuse(has_single_bound, "bound", 'this value needs a "sense" in the constraint')
    elif not has_comparison:
        has_no_bound = np.isnan(rows["bound_lower"]) & np.isnan(rows["bound_upper"])
        rows.refuse(has_no_bound, "bound_lower", "the row has no bound")


class _NameChecker:
    """Resolves the names in one constraint, whose rows lie in `blocks`, and raises at the first that is wrong."""

    def __init__(self, names: _KnownNames, calendar: Calendar, blocks: Ints) -> None:
        self._names = names
        self._calendar = calendar
        self._blocks = blocks
        self._citing: list[str] = []  # the named expressions that are being expanded, outermost first
        self._expanded: dict[str, Linear[VariableKey]] = {}

    def resolve(self, leaf: Leaf) -> Linear[VariableKey]:
        if not isinstance(leaf, Named):
            key = self._variable_key(leaf)
            return Linear({}, 1.0) if self._names.variables[key.name].variable.is_data else Linear({key: 1.0})
        if leaf.name in self._names.parameter_values:
            return Linear({}, self._names.parameter_values[leaf.name].by_block[self._blocks])
        if leaf.name in self._names.expression_texts:
            return self._named_expression(leaf)
        declared = self._names.declared_parameters
        if declared is None or leaf.name in declared:
            return Linear({}, 1.0)  # The fault that left it without a value is noted already.
        known = {*declared, *self._names.expression_texts}
        raise ExpressionError(leaf.at, f"unknown parameter or expression; expected {suggest(leaf.name, known)}")

    def _variable_key(self, leaf: Call | Reference) -> VariableKey:
        if leaf.name not in self._names.variables and leaf.name != LINE_FLOW:
            all_names = [*self._names.variables, LINE_FLOW]
            raise ExpressionError(leaf.at, f"unknown variable; expected {suggest(leaf.name, all_names)}")
        known = self._names.variables.get(leaf.name)
        most_arguments = 2 if known is None or known.variable.takes_block else 1
        if (
            isinstance(leaf, Reference)
            or len(leaf.arguments) > most_arguments
            or not (leaf.arguments or leaf.selectors)
        ):
            form = "an id, and perhaps a block" if most_arguments == 2 else "an id"
            raise ExpressionError(leaf.at, f"{leaf.name} takes {form}, in parentheses")

        key, _ = variable_key(leaf, self._names.lines_between)
        known = self._names.variables[key.name]
        if known.listed.lacks(key.entity_id):
            raise ExpressionError(leaf.arguments[0].at, f"no such {known.listed.noun} in {known.listed.file}")
        if key.bus_id is not None:
            _check_cell(leaf, key, known)
        if key.block_id is not None:
            for stage_id in np.unique(self._calendar.stage_ids_of(self._blocks)).tolist():
                if (stage_id, key.block_id) not in self._calendar.block_positions:
                    raise ExpressionError(leaf.arguments[-1].at, f"stage {stage_id} has no such block")
        return key

    def _named_expression(self, leaf: Named) -> Linear[VariableKey]:
        if leaf.name in self._citing or len(self._citing) > _MAX_CITATION_DEPTH:
            chain = " -> ".join([*self._citing, leaf.name])
            raise ExpressionError(leaf.at, f"named expressions cite each other too deeply: {chain}")
        if leaf.name in self._expanded:
            return self._expanded[leaf.name]

        text = self._names.expression_texts[leaf.name]
        self._citing.append(leaf.name)
        try:
            statement = parse_statement(text, takes_choices=True)
            if statement.operator:
                raise ExpressionError(text.index(statement.operator), "a named expression takes no comparison")
            self._expanded[leaf.name] = linearize(statement.difference, self.resolve)
        except ExpressionError as error:
            raise ExpressionError(leaf.at, f"in @{leaf.name}: {error.pointing_into(text)}\n  cited by") from error
        self._citing.pop()
        self._names.expression_trees[leaf.name] = statement.difference
        return self._expanded[leaf.name]


def _check_cell(call: Call, key: VariableKey, known: _KnownVariable) -> None:
    (selector,) = call.selectors
    if known.variable.bus_column_sum is None:
        raise ExpressionError(selector.at, f"{call.name} takes no selector bus=")
    position = known.listed.entities.positions.get(key.entity_id)
    if position is not None:
        plant = known.listed.entries[position]
        assert isinstance(plant, HydroEntry)
        if key.bus_id not in [plant.bus_id, *(group.bus_id for group in plant.unit_groups or [])]:
            raise ExpressionError(selector.value.at, "the plant has no unit group on this bus")
