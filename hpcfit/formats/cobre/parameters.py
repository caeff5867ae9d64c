"""Scalar parameters, from either of the places where Cobre has kept them."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from hpcfit.formats.cobre.hydros import HYDROS, Hydros
from hpcfit.formats.cobre.stages import Stages
from hpcfit.formats.reading import Reading
from hpcfit.formats.schema import Id, Number, Schema, SignedId, broken, parse, read_list
from hpcfit.model.faults import stage_list, suggest
from hpcfit.model.parameters import COMPUTED_TAGS, ComputedParameter, GivenParameter, Parameter
from hpcfit.model.study import Stage

PARAMETER_FILES = ("constraints/generic_parameters.json", "system/scalar_parameters.json")
_KEY = "scalar_parameters"
_UNSUPPORTED_TAGS = ("integrated_equivalent_productivity", "integrated_accumulated_productivity", "max_stored_energy")
_PAYLOADS = {
    "constant": "value",
    "per_stage": "values",
    "seasonal": "values",
    "per_stage_block": "block_values",
    "computed": "computed_spec",
    "expression": "expression",
}
Values = dict[tuple[int, int | None], float]


class ComputedSpec(Schema):
    tag: str
    hydro_id: Id

    @field_validator("tag")
    @classmethod
    def _is_known(cls, tag: str) -> str:
        if tag not in COMPUTED_TAGS and not tag.startswith(_UNSUPPORTED_TAGS):
            raise broken("unknown tag", suggest(tag, COMPUTED_TAGS))
        return tag


class ParameterEntry(Schema):
    id: SignedId
    name: str
    kind: Literal["constant", "per_stage", "seasonal", "per_stage_block", "computed", "expression"]
    value: Number | None = None
    values: Annotated[list[Annotated[tuple[SignedId, Number], Field(strict=False)]], Field(min_length=1)] | None = None
    block_values: list[Annotated[tuple[Id, Id, Number], Field(strict=False)]] | None = None
    computed_spec: ComputedSpec | None = None
    expression: str | None = None

    @field_validator("name")
    @classmethod
    def _is_trimmed(cls, name: str) -> str:
        if not name or name != name.strip():
            raise broken("the name is empty, or has whitespace around it")
        return name

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self.has_only(self.kind, (_PAYLOADS[self.kind],))
        return self


def read_parameters(reading: Reading, hydros: Hydros, stages: Stages) -> tuple[list[Parameter], set[str] | None]:
    """The usable parameters, and the names of all that are declared, if those could be read."""
    files = [file for file in PARAMETER_FILES if reading.exists(file)]
    if len(files) > 1:
        reading.error(files[0], "", f"{files[1]} holds parameters too; keep one of the two files")
    document = read_list(reading, files[0], _KEY) if files else {_KEY: []}
    if document is None:
        return [], None
    parameters: list[Parameter] = []
    seen: dict[str, set[object]] = {"id": set(), "name": set()}
    for k, data in enumerate(document[_KEY]):
        for key, taken in seen.items():
            value = data.get(key) if isinstance(data, dict) else None
            if isinstance(value, int | str) and (value in taken or taken.add(value)):  # type: ignore[func-returns-value]
                reading.error(
                    files[0], f"{_KEY}[{k}].{key}", f"duplicate {key}", found=value, expected=f"each {key} once"
                )
        entry = parse(reading, files[0], ParameterEntry, data, (_KEY, k))
        if entry and (parameter := _parameter(reading, files[0], f"{_KEY}[{k}]", entry, hydros, stages)):
            parameters.append(parameter)
    return parameters, set(map(str, seen["name"]))


def _parameter(
    reading: Reading, file: str, place: str, entry: ParameterEntry, hydros: Hydros, stages: Stages
) -> Parameter | None:
    place = f'{place}.{_PAYLOADS[entry.kind]} of "{entry.name}"'
    spec = entry.computed_spec
    if entry.kind == "expression" or (spec and spec.tag not in COMPUTED_TAGS):
        what = f'the tag "{spec.tag}"' if spec else 'the kind "expression"'
        reading.unsupported(file, place, f"{what}, so the parameter has no value")
        return None
    if spec:
        if hydros.lacks(spec.hydro_id):
            reading.error(file, place, "no such plant", found=spec.hydro_id, expected=f"an id from {HYDROS}")
        return ComputedParameter(entry.name, spec.tag, spec.hydro_id)
    try:
        return GivenParameter(entry.name, _values(entry, stages.stages if stages.is_whole else ()))
    except ValueError as error:
        reading.error(file, place, str(error))
        return None


def _values(entry: ParameterEntry, stages: Sequence[Stage]) -> Values:
    """`per_stage` and `per_stage_block` count stages by their position in the horizon."""
    if entry.value is not None:
        return {(stage.id, None): entry.value for stage in stages}
    rows = entry.values or entry.block_values or []
    given = {tuple(row[:-1]): row[-1] for row in rows}
    if len(given) < len(rows):
        raise ValueError(f"duplicate {'season' if entry.kind == 'seasonal' else 'stage'}")
    if entry.kind == "per_stage" and (gaps := [k for k in range(len(rows)) if (k,) not in given]):
        raise ValueError(f"the stages must be contiguous from 0, but {gaps[0]} is missing")
    keys: dict[tuple[int, int | None], tuple[int | None, ...]] = {}
    for position, stage in enumerate(stages):
        if entry.kind == "per_stage_block":
            keys |= {(stage.id, block_id): (position, k) for k, block_id in enumerate(stage.block_ids)}
        else:
            keys[stage.id, None] = (stage.season_id if entry.kind == "seasonal" else position,)
    if missing := sorted({stage_id for (stage_id, _), key in keys.items() if key not in given}):
        raise ValueError(f"no value for {stage_list(missing)}")
    return {place: given[key] for place, key in keys.items()}  # type: ignore[index]
