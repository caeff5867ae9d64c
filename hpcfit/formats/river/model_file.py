"""Reads a river model's TOML file as a study to fit and a river to schedule.

`_OBJECT_KINDS` lists every kind of object, with its keys and its reader. The goals are read apart, by `read_goals`,
since a fit does not need them.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic

from hpcfit.formats.context import ReadContext
from hpcfit.formats.documents import read_document
from hpcfit.formats.river.canals import read_canals
from hpcfit.formats.river.channels import read_confluences, read_inline_plants, read_reaches
from hpcfit.formats.river.fields import FieldReader
from hpcfit.formats.river.generating_units import read_generating_units, read_integer
from hpcfit.formats.river.key_hints import feature_hint
from hpcfit.formats.river.links import check_links
from hpcfit.formats.river.objects import KindSpec, ObjectEntries, RiverParts, WrittenObject
from hpcfit.formats.river.reservoirs import read_reservoirs
from hpcfit.formats.river.scalars import fill_in_scalars
from hpcfit.formats.river.spec.channels import CanalSpec, InlinePlantSpec, ReachSpec
from hpcfit.formats.river.spec.common import NodeSpec, TimeSpec, UnitsSpec
from hpcfit.formats.river.spec.generating_units import GeneratingUnitSpec
from hpcfit.formats.river.spec.goals import VariableSpec
from hpcfit.formats.river.spec.reservoir import ReservoirSpec
from hpcfit.formats.river.spec.thermal import ThermalSpec
from hpcfit.formats.river.thermal import read_thermals
from hpcfit.formats.river.timeline import ONE_STEP, read_timeline
from hpcfit.formats.river.units import UnitError, model_unit
from hpcfit.formats.river.variables import read_variables
from hpcfit.formats.schema import parse
from hpcfit.model.faults import suggest
from hpcfit.model.limits import MAX_PLANT_STAGES
from hpcfit.model.study import Stage, Study
from hpcfit.model.units import OWN_UNITS, Quantity, Unit
from hpcfit.river.description import River
from hpcfit.river.objects.reservoir import Reservoir
from hpcfit.river.timeline import Timeline


@dataclass(frozen=True)
class ObjectKind(Generic[KindSpec]):
    """One kind of object, which a model writes as tables ``[KIND.NAME]``.

    Attributes
    ----------
    spec
        The keys of such an object.
    read
        Adds all objects of the kind to the parts of the river.
    is_node
        Whether water flows through it, so that it has a `downstream` and others may link to it.
    """

    spec: type[KindSpec]
    read: Callable[[ObjectEntries[KindSpec], RiverParts], None]
    is_node: bool


# They are read in this order, so a reader finds the objects of the kinds above its own.
_OBJECT_KINDS: dict[str, ObjectKind[Any]] = {
    "generating_unit": ObjectKind(GeneratingUnitSpec, read_generating_units, is_node=False),
    "reservoir": ObjectKind(ReservoirSpec, read_reservoirs, is_node=True),
    "reach": ObjectKind(ReachSpec, read_reaches, is_node=True),
    "confluence": ObjectKind(NodeSpec, read_confluences, is_node=True),
    "inline_plant": ObjectKind(InlinePlantSpec, read_inline_plants, is_node=True),
    "canal": ObjectKind(CanalSpec, read_canals, is_node=False),
    "thermal": ObjectKind(ThermalSpec, read_thermals, is_node=False),
    "variables": ObjectKind(VariableSpec, read_variables, is_node=False),
}
_NAMING_KEYS = (*_OBJECT_KINDS, "series")  # their entries share one set of names, which goals use
_TOP_KEYS = ("format_version", "time", "units", "integer", "goal", *_NAMING_KEYS)
_FORMAT_VERSION = 1


@dataclass(frozen=True)
class RiverFile:
    """A river model, as far as it could be read.

    Attributes
    ----------
    fields
        The reader of the file's top level. Its `context` holds every fault that was found.
    document
        The file as parsed.
    study
        What a fit needs. It lacks any faulty reservoir.
    river
        What a schedule needs, or None if the model has any error.
    """

    fields: FieldReader
    document: Mapping[str, Any]
    study: Study
    river: River | None

    def fields_of(self, name: str) -> FieldReader:
        """Return the reader of the object with this name."""
        kind = next(kind for kind in _OBJECT_KINDS if name in self.document.get(kind, {}))
        return _object_fields(self.fields, kind, name)


def read_river(path: Path, allow_unknown: bool = False) -> RiverFile:
    """Read a river model, all but its goals. Faults are noted in the result's ``fields.context``.

    Parameters
    ----------
    path
        The model's TOML file. The files that it names are relative to its folder.
    allow_unknown
        Whether an unknown key or column is only a warning.

    Raises
    ------
    InputError
        Only where nothing more can be read: the file has no objects or no valid steps, or the model is too large.
    """
    context = ReadContext(path.parent, allows_unknown=allow_unknown)
    file = path.name
    document = read_document(context, file, toml=True) or {}
    _check_top_keys(context, file, document)
    _check_names(context, file, document)
    fields = _read_units_and_time(context, file, document)
    _check_size(fields, document)

    parts = RiverParts(
        written_nodes=_written_nodes(document),
        written_reservoirs=document.get("reservoir", {}),
        written_units=document.get("generating_unit", {}),
    )
    for key, kind in _OBJECT_KINDS.items():
        kind.read(_entries(fields, document, key, kind.spec), parts)
    upstream_first = check_links(fields, parts)
    integer = read_integer(fields, document)

    river = None
    if not context.has_errors:
        river = River(
            timeline=fields.timeline,
            nodes={name: parts.nodes[name] for name in upstream_first},
            thermals=tuple(parts.thermals),
            variables=tuple(parts.variables),
            integer=integer,
        )
    return RiverFile(fields=fields, document=document, study=_study(path, fields, parts), river=river)


def _study(path: Path, fields: FieldReader, parts: RiverParts) -> Study:
    return Study(
        path=path,
        plants=tuple(node.plant for node in parts.nodes.values() if isinstance(node, Reservoir)),
        stages=_stages(fields.timeline),
        productions=parts.productions,
        plant_file=fields.file,
        units={quantity: fields.units.get(quantity) or unit for quantity, unit in OWN_UNITS.items()},
        format_name="river",
        stage_noun="step",
        requires_signs=False,  # turbines may pass less than is asked, and power then falls with flow
    )


def _stages(timeline: Timeline) -> tuple[Stage, ...]:
    """Make each step a stage with one block."""
    return tuple(
        Stage(id=step, start=timeline.edges[step - 1], end=timeline.edges[step], block_ids=(0,), block_hours=(hours,))
        for step, hours in enumerate(timeline.hours.tolist(), start=1)
    )


def _check_top_keys(context: ReadContext, file: str, document: Mapping[str, Any]) -> None:
    for key in sorted(document.keys() - set(_TOP_KEYS)):
        hint = feature_hint(key, _TOP_KEYS)
        if hint is not None:
            context.error(file, key, "unknown key", expected=hint)
        else:
            context.unknown(file, key, "key", key, suggest(key, _TOP_KEYS))
    version = document.get("format_version", _FORMAT_VERSION)
    if version != _FORMAT_VERSION:
        context.error(file, "format_version", "unknown version", found=version, expected=str(_FORMAT_VERSION))


def _check_names(context: ReadContext, file: str, document: dict[str, Any]) -> None:
    """Note each name that is used twice, drop each kind that is not a table, and stop if nothing has a name."""
    kind_by_name: dict[str, str] = {}
    for kind in _NAMING_KEYS:
        if not isinstance(document.get(kind, {}), dict):
            context.error(file, kind, "wrong type of value", expected=f"tables such as [{kind}.NAME]")
            del document[kind]
        for name in document.get(kind, {}):
            if name in kind_by_name:
                context.error(file, f"{kind}.{name}", f"{kind_by_name[name]}.{name} has the same name")
            else:
                kind_by_name[name] = kind
    if kind_by_name:
        return
    if not context.has_errors:
        expected = "a table such as [reservoir.NAME]; `hpcfit init DIR --river` writes an example"
        context.error(file, "", "this is not a river model", expected=expected)
    context.raise_errors()


def _check_size(fields: FieldReader, document: Mapping[str, Any]) -> None:
    if fields.timeline.count * len(document.get("reservoir", {})) > MAX_PLANT_STAGES:
        expected = f"at most {MAX_PLANT_STAGES:,}, which is the limit"
        fields.error("time.steps", "too many reservoirs × steps", expected=expected)
        fields.context.raise_errors()


def _read_units_and_time(context: ReadContext, file: str, document: Mapping[str, Any]) -> FieldReader:
    units_spec = parse(context, file, UnitsSpec, document.get("units", {}), ("units",))
    has_only_variables = document.keys() & set(_NAMING_KEYS) == {"variables"}
    needs_no_time = has_only_variables and "time" not in document
    timeline: Timeline | None = ONE_STEP
    if not needs_no_time:
        time_spec = parse(context, file, TimeSpec, document.get("time", {}), ("time",))
        timeline = None if time_spec is None else read_timeline(context, file, time_spec)
    units = _read_units(context, file, units_spec or UnitsSpec(), timeline or ONE_STEP)
    if timeline is None:  # no series can be read without it
        context.raise_errors()
    assert timeline is not None
    if units_spec is None:  # that is one fault, and not one more for each unit that is needed
        units = dict.fromkeys(OWN_UNITS)
    return FieldReader(context=context, file=file, units=units, timeline=timeline)


def _read_units(context: ReadContext, file: str, spec: UnitsSpec, timeline: Timeline) -> dict[Quantity, Unit | None]:
    """Return the units that the model gives, and the three that have a default. A faulty unit is None."""
    units: dict[Quantity, Unit | None] = {quantity: OWN_UNITS[quantity] for quantity in ("money", "number", "energy")}
    for quantity in OWN_UNITS:
        name = getattr(spec, quantity, None)
        if name is None:
            continue
        try:
            units[quantity] = model_unit(name, quantity, timeline)
        except UnitError as error:
            units[quantity] = None
            context.error(file, f"units.{quantity}", str(error), found=name, expected=error.expected)
    return units


def _written_nodes(document: Mapping[str, Any]) -> dict[str, WrittenObject]:
    nodes = {}
    for key, kind in _OBJECT_KINDS.items():
        if kind.is_node:
            for name, data in sorted(document.get(key, {}).items()):
                nodes[name] = WrittenObject(kind=key, data=data)
    return nodes


def _object_fields(fields: FieldReader, kind: str, name: str) -> FieldReader:
    return replace(fields, place=f"{kind}.{name}", owner=name)


def _entries(
    fields: FieldReader, document: Mapping[str, Any], kind: str, spec_type: type[KindSpec]
) -> Iterator[tuple[FieldReader, KindSpec]]:
    """Yield the objects whose keys are valid, in order of name, so that the order of the file changes nothing."""
    for name, data in sorted(document.get(kind, {}).items()):
        object_fields = _object_fields(fields, kind, name)
        if isinstance(data, dict):
            _drop_guessed_keys(object_fields, data, spec_type)
            if not fill_in_scalars(object_fields, data):
                continue
        spec = parse(fields.context, fields.file, spec_type, data, (kind, name))
        if spec is not None:
            yield object_fields, spec


def _drop_guessed_keys(fields: FieldReader, data: dict[str, Any], spec_type: type[KindSpec]) -> None:
    """Refuse each key that asks for a feature in the wrong way, and remove it so that it is not refused twice."""
    for key in list(data):
        if key in spec_type.model_fields:
            continue
        if key in ("type", "kind"):  # as in type = "slope"
            hint = feature_hint(str(data[key]), known_keys=())
        else:
            hint = feature_hint(key, spec_type.model_fields)
        if hint is not None:
            fields.error(key, "unknown key", expected=hint)
            del data[key]
