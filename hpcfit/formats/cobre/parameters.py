"""Scalar parameters, from either of the places where Cobre has kept them."""

import graphlib
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from hpcfit.formats.cobre.hydros import HYDROS, HydroFile
from hpcfit.formats.cobre.stages import StageFile
from hpcfit.formats.context import ReadContext
from hpcfit.formats.schema import FiniteNumber, Id, Schema, SignedId, nested_value, parse, read_list, rule_error
from hpcfit.model.faults import stage_list, suggest
from hpcfit.model.parameters import COMPUTED_TAGS, ComputedParameter, ExpressionParameter, GivenParameter, Parameter
from hpcfit.model.study import Stage, Study

PARAMETER_FILES = ("constraints/generic_parameters.json", "system/scalar_parameters.json")
_LIST_KEY = "scalar_parameters"
_VALUE_KEY_BY_KIND = {
    "constant": "value",
    "per_stage": "values",
    "seasonal": "values",
    "per_stage_block": "block_values",
    "computed": "computed_spec",
    "expression": "expression",
}
Values = dict[tuple[int, int | None], float]  # by stage id and block id, which is None for every block
# JSON has no tuples, so these are not strict about taking a list.
_ValueRow = Annotated[
    tuple[SignedId, FiniteNumber], Field(strict=False)
]  # the stage's position or the season, and a value
_BlockValueRow = Annotated[
    tuple[Id, Id, FiniteNumber], Field(strict=False)
]  # the positions of stage and block, and a value
_RowKey = tuple[int | None, ...]  # all of such a row but its value


class ComputedSpec(Schema):
    """Which of a plant's energy scalars or limits a computed parameter stands for."""

    tag: str
    hydro_id: Id

    @field_validator("tag")
    @classmethod
    def _check_tag(cls, tag: str) -> str:
        if tag not in COMPUTED_TAGS:
            raise rule_error("unknown tag", suggest(tag, COMPUTED_TAGS))
        return tag


class ParameterEntry(Schema):
    """One parameter. Its kind says which one of the optional keys it has."""

    id: SignedId
    name: str
    kind: Literal["constant", "per_stage", "seasonal", "per_stage_block", "computed", "expression"]
    value: FiniteNumber | None = None
    values: Annotated[list[_ValueRow], Field(min_length=1)] | None = None
    block_values: list[_BlockValueRow] | None = None
    computed_spec: ComputedSpec | None = None
    expression: str | None = None

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if not name or name != name.strip():
            raise rule_error("the name is empty, or has whitespace around it")
        return name

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        self.check_keys_of_kind(self.kind, (_VALUE_KEY_BY_KIND[self.kind],))
        return self


def read_parameters(
    context: ReadContext, hydros: HydroFile, stages: StageFile
) -> tuple[list[Parameter], set[str] | None]:
    """Read the scalar parameters. There may be no file.

    Returns
    -------
    parameters : list of Parameter
        Those that have no fault, each after all that it cites.
    names : set of str or None
        The names of all that are declared, faulty or not. None if the file cannot be read.
    """
    files = [file for file in PARAMETER_FILES if context.exists(file)]
    if not files:
        return [], set()
    file = files[0]
    if len(files) > 1:
        context.error(file, "", f"{files[1]} holds parameters too; keep one of the two files")
    document = read_list(context, file, _LIST_KEY)
    if document is None:
        return [], None

    parameters = []
    seen: dict[str, set[int | str]] = {"id": set(), "name": set()}
    for position, data in enumerate(document[_LIST_KEY]):
        place = f"{_LIST_KEY}[{position}]"
        for key, seen_values in seen.items():
            value = nested_value(data, key)
            if not isinstance(value, int | str):
                continue
            if value in seen_values:
                context.error(file, f"{place}.{key}", f"duplicate {key}", found=value, expected=f"each {key} once")
            seen_values.add(value)
        entry = parse(context, file, ParameterEntry, data, (_LIST_KEY, position))
        if entry is None:
            continue
        parameter = _parameter_of(context, file, place, entry, hydros, stages)
        if parameter is not None:
            parameters.append(parameter)

    names = {str(name) for name in seen["name"]}
    _check_cited_names(context, file, parameters, names)
    return _cited_first(context, file, parameters), names


def check_expressions(context: ReadContext, study: Study) -> None:
    """Note an expression that has no value. Only a study with no other error can be evaluated."""
    if context.has_errors or not any(isinstance(parameter, ExpressionParameter) for parameter in study.parameters):
        return
    from hpcfit.physics.parameters import ParameterError, resolve_parameters

    try:
        with np.errstate(all="ignore"):
            resolve_parameters(study)
    except ParameterError as error:
        file = next(filter(context.exists, PARAMETER_FILES))
        context.error(file, f'expression of "{error.parameter.name}"', str(error))


def _check_cited_names(context: ReadContext, file: str, parameters: list[Parameter], names: set[str]) -> None:
    from hpcfit.model.expressions import ExpressionError, leaves

    for parameter in parameters:
        if not isinstance(parameter, ExpressionParameter):
            continue
        for leaf in leaves(parameter.expression):
            if leaf.name not in names:
                mistake = ExpressionError(leaf.at, f"unknown parameter; expected {suggest(leaf.name, names)}")
                context.error(file, f'expression of "{parameter.name}"', mistake.pointing_into(parameter.text))


def _cited_first(context: ReadContext, file: str, parameters: list[Parameter]) -> list[Parameter]:
    """Order the parameters so that each expression follows those that it cites. A cycle is noted, and gives none."""
    by_name = {parameter.name: parameter for parameter in parameters}
    cited_names: dict[str, list[str]] = {name: [] for name in by_name}
    for parameter in parameters:
        if isinstance(parameter, ExpressionParameter):
            cited_names[parameter.name] = sorted(parameter.cited_names & by_name.keys())
    try:
        return [by_name[name] for name in graphlib.TopologicalSorter(cited_names).static_order()]
    except graphlib.CycleError as error:
        cycle = list(reversed(error.args[1]))  # graphlib lists each name before the one that cites it
        context.error(file, f'expression of "{cycle[0]}"', f"parameters cite each other: {' -> '.join(cycle)}")
        return []


def _parameter_of(
    context: ReadContext, file: str, place: str, entry: ParameterEntry, hydros: HydroFile, stages: StageFile
) -> Parameter | None:
    """Make an entry's parameter. Returns None after noting why it has none."""
    from hpcfit.model.expressions import ExpressionError

    place = f'{place}.{_VALUE_KEY_BY_KIND[entry.kind]} of "{entry.name}"'
    if entry.expression is not None:
        try:
            return _expression_parameter(entry.name, entry.expression)
        except ExpressionError as error:
            context.error(file, place, error.pointing_into(entry.expression))
            return None

    if entry.computed_spec is not None:
        hydro_id = entry.computed_spec.hydro_id
        if hydros.lacks(hydro_id):
            context.error(file, place, "no such plant", found=hydro_id, expected=f"an id from {HYDROS}")
        return ComputedParameter(name=entry.name, tag=entry.computed_spec.tag, plant_id=hydro_id)

    # Where a stage is faulty, the positions of the others are not known.
    known_stages = stages.stages if stages.is_complete else ()
    try:
        return GivenParameter(name=entry.name, values=_given_values(entry, known_stages))
    except ValueError as error:
        context.error(file, place, str(error))
        return None


def _expression_parameter(name: str, text: str) -> ExpressionParameter:
    from hpcfit.formats.grammar import parse_statement
    from hpcfit.model.expressions import ExpressionError, Named, leaves

    statement = parse_statement(text)
    if statement.operator:
        raise ExpressionError(text.index(statement.operator), "a parameter takes no comparison")
    cited_names = set()
    for leaf in leaves(statement.difference):
        if not isinstance(leaf, Named):
            raise ExpressionError(leaf.at, "a parameter's expression holds only numbers and @parameters")
        cited_names.add(leaf.name)
    return ExpressionParameter(
        name=name, text=text, expression=statement.difference, cited_names=frozenset(cited_names)
    )


def _given_values(entry: ParameterEntry, stages: Sequence[Stage]) -> Values:
    """Spread an entry's numbers over the stages. Raises ValueError with the cause."""
    if entry.value is not None:
        return {(stage.id, None): entry.value for stage in stages}

    given = _values_by_key(entry)
    values: Values = {}
    lacking_ids = set()
    for position, stage in enumerate(stages):
        for block_id, key in _keys_of_stage(entry, stage, position).items():
            if key in given:
                values[stage.id, block_id] = given[key]
            else:
                lacking_ids.add(stage.id)
    if lacking_ids:
        raise ValueError(f"no value for {stage_list(sorted(lacking_ids))}")
    return values


def _values_by_key(entry: ParameterEntry) -> dict[_RowKey, float]:
    rows = entry.values or entry.block_values or []
    given: dict[_RowKey, float] = {}
    for row in rows:
        key, value = row[:-1], row[-1]
        if key in given:
            raise ValueError("duplicate season" if entry.kind == "seasonal" else "duplicate stage")
        given[key] = value
    if entry.kind == "per_stage":
        for position in range(len(rows)):
            if (position,) not in given:
                raise ValueError(f"the stages must be contiguous from 0, but {position} is missing")
    return given


def _keys_of_stage(entry: ParameterEntry, stage: Stage, position: int) -> dict[int | None, _RowKey]:
    """Tell which row gives each block's value. Rows count stages and blocks by position, and not by id."""
    if entry.kind == "seasonal":
        return {None: (stage.season_id,)}
    if entry.kind == "per_stage":
        return {None: (position,)}
    return {block_id: (position, block_position) for block_position, block_id in enumerate(stage.block_ids)}
