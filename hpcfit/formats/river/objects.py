"""What the reader of each kind of object is given, and where it puts what it has read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from hpcfit.formats.river.fields import FieldReader
from hpcfit.formats.schema import Schema
from hpcfit.model.study import Production
from hpcfit.river.commitment.generating_unit import GeneratingUnit
from hpcfit.river.objects.node import Node
from hpcfit.river.objects.thermal import Thermal
from hpcfit.river.objects.variable import Variable

KindSpec = TypeVar("KindSpec", bound=Schema)
# The objects of one kind whose keys are valid, in order of name, each with the reader of its place
ObjectEntries = Iterable[tuple[FieldReader, KindSpec]]


@dataclass(frozen=True)
class WrittenObject:
    """An object as the file has it, before any check.

    Links are checked against these, so that a link to a faulty object is not a second fault.
    """

    kind: str
    data: Any  # a table of keys, unless it is faulty


@dataclass
class RiverParts:
    """The objects of a river, as far as they have been read. A faulty object may be missing.

    Attributes
    ----------
    written_nodes
        Every object that carries water, faulty or not, by name.
    written_reservoirs, written_units
        The keys of every reservoir and of every generating unit, faulty or not, by name.
    nodes, generating_units, thermals, variables
        The objects that have been read.
    productions
        For each reservoir's plant id, how it makes power in each step.
    """

    written_nodes: Mapping[str, WrittenObject]
    written_reservoirs: Mapping[str, Any]
    written_units: Mapping[str, Any]
    nodes: dict[str, Node] = field(default_factory=dict)
    generating_units: dict[str, GeneratingUnit] = field(default_factory=dict)
    thermals: list[Thermal] = field(default_factory=list)
    variables: list[Variable] = field(default_factory=list)
    productions: dict[int, tuple[Production, ...]] = field(default_factory=dict)
