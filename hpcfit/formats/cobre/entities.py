"""What the readers of all components share: a JSON list of entities, and the sparse tables that override its values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np
from pydantic import ValidationInfo, field_validator

from hpcfit.formats.context import ReadContext
from hpcfit.formats.schema import Id, Schema, SignedId, parse, peek_id, read_list, rule_error
from hpcfit.formats.tables import NO_ID, Column, Table, find_table, read_table
from hpcfit.hydrothermal.calendar import Calendar
from hpcfit.hydrothermal.entities import NOWHERE, EntityList
from hpcfit.model.arrays import Bools, Floats, Ints

if TYPE_CHECKING:  # which a fit need not load
    from hpcfit.hydrothermal.component import Component


class EntityEntry(Schema):
    """The keys that every entity has."""

    id: Id
    name: str = ""
    operational_start_date: str | None = None


class CommissionedEntry(EntityEntry):
    """An entity that may enter and leave service during the study."""

    entry_stage_id: SignedId | None = None
    exit_stage_id: SignedId | None = None

    @field_validator("exit_stage_id")
    @classmethod
    def _after_entry(cls, exit_id: int | None, info: ValidationInfo) -> int | None:
        entry_id = info.data.get("entry_stage_id")
        if exit_id is not None and entry_id is not None and exit_id <= entry_id:
            raise rule_error("it leaves service before it enters", f"more than entry_stage_id, {entry_id}")
        return exit_id

    def is_in_service(self, stage_id: int) -> bool:
        """Tell whether the stage lies in the entity's service, which takes in its entry stage but not its exit."""
        has_entered = self.entry_stage_id is None or self.entry_stage_id <= stage_id
        has_left = self.exit_stage_id is not None and self.exit_stage_id <= stage_id
        return has_entered and not has_left


Kind = TypeVar("Kind", bound=EntityEntry, covariant=True)


@dataclass(frozen=True, kw_only=True)
class EntityFile(Generic[Kind]):
    """A file that lists the entities of one kind, as far as it could be read.

    Attributes
    ----------
    context, file, noun
        Where faults are noted, and what they call the file and one of its entities.
    entries
        Those with no fault, in order of id.
    places
        By id, where each entry stands in the file, faulty or not. None if some id is unreadable.
    """

    context: ReadContext
    file: str
    noun: str
    entries: Sequence[Kind]
    places: Mapping[int, str] | None

    @cached_property
    def entities(self) -> EntityList:
        """The ids and names of the entries."""
        ids = [entry.id for entry in self.entries]
        names = [entry.name for entry in self.entries]
        return EntityList(noun=self.noun, ids=ids, names=names)

    @property
    def is_whole(self) -> bool:
        """Whether every entry could be read."""
        return self.places is not None and len(self.places) == len(self.entries)

    def positions_in(self, other: "EntityFile[EntityEntry]", key: str) -> Ints:
        """Return the entity of another file that each entry names under this key, and note each that is not there."""
        for entry in self.entries:
            other.check_reference(getattr(entry, key), self.file, self.place(entry, key))
        return other.entities.positions_of(getattr(entry, key) for entry in self.entries)

    def place(self, entry: EntityEntry, key: str) -> str:
        """Return where one key of an entry stands, for a message."""
        if self.places is None:
            return f"{entry.id}.{key}"
        return f"{self.places[entry.id]}.{key}"

    def lacks(self, entity_id: int) -> bool:
        """Tell whether the id is certainly not in the file. That of a faulty entry is in it."""
        return self.places is not None and entity_id not in self.places

    def check_reference(self, entity_id: int | None, file: str, place: str, plant: int | None = None) -> None:
        """Note a fault at this place of another file, if the id that stands there is not in this one."""
        if entity_id is not None and self.lacks(entity_id):
            expected = f"an id from {self.file}"
            self.context.error(file, place, f"no such {self.noun}", plant=plant, found=entity_id, expected=expected)


@dataclass(frozen=True, kw_only=True)
class ListedComponent:
    """What the reader of a component returns: the component, and the file against which others check its ids."""

    component: "Component"
    listed: EntityFile[EntityEntry]


def read_entities(
    context: ReadContext, file: str, key: str, noun: str, model: type[Kind], *other_keys: str
) -> EntityFile[Kind]:
    """Read the list under `key`, and parse each entry as a `model`. A file that is absent has no entries."""
    if not context.exists(file):
        return EntityFile(context=context, file=file, noun=noun, entries=[], places={})
    document = read_list(context, file, key, *other_keys)
    if document is None:
        return EntityFile(context=context, file=file, noun=noun, entries=[], places=None)

    entries = []
    places: dict[int, str] = {}
    has_all_ids = True
    for index, data in enumerate(document[key]):
        place = f"{key}[{index}]"
        entity_id = peek_id(data, "id")
        entry = parse(context, file, model, data, (key, index))
        if entity_id is None:
            has_all_ids = False
        elif entity_id in places:
            expected = f"another than that of {places[entity_id]}"
            context.error(file, f"{place}.id", "duplicate id", found=entity_id, expected=expected)
        else:
            places[entity_id] = place
            if entry is not None:
                entries.append(entry)
    entries.sort(key=lambda entry: entry.id)
    return EntityFile(context=context, file=file, noun=noun, entries=entries, places=places if has_all_ids else None)


def in_service(entries: Sequence[CommissionedEntry], calendar: Calendar) -> Bools:
    """Tell whether each entity is in service in each stage."""
    is_in_service = np.zeros((len(entries), len(calendar.stages)), dtype=bool)
    for position, entry in enumerate(entries):
        is_in_service[position] = [entry.is_in_service(stage.id) for stage in calendar.stages]
    return is_in_service


def read_stage_table(
    listed: EntityFile[EntityEntry], calendar: Calendar, stem: str, id_name: str, columns: Sequence[Column]
) -> Table:
    """Read a table whose rows each name an entity, a stage and perhaps a block.

    The result has only the rows that the study can use. It gains the columns `entity`, `stage` and `block`, which hold
    positions. A row with no block has NOWHERE.
    """
    context = listed.context
    positions = listed.entities.positions
    keys = [Column(id_name, "id"), Column("stage_id", "id"), Column("block_id", "id", optional=True)]
    table = read_table(context, find_table(context, stem), [*keys, *columns])

    is_unknown_entity = np.array([listed.lacks(entity_id) for entity_id in table[id_name].tolist()], dtype=bool)
    table.refuse(is_unknown_entity, id_name, f"no such {listed.noun}", f"an id from {listed.file}")
    is_in_study = np.isin(table["stage_id"], calendar.stage_ids)
    unused_stage_ids = table["stage_id"][~is_in_study & (table["stage_id"] >= 0)]
    if calendar.stages and unused_stage_ids.size:
        cause = f"rows of stages that the study lacks, such as {unused_stage_ids[0]}, are not used"
        context.warn(table.file, "", cause)
    table = table.take(is_in_study & np.isin(table[id_name], list(positions)))

    block_keys = zip(table["stage_id"].tolist(), table["block_id"].tolist(), strict=True)
    blocks = [calendar.block_positions.get(key, NOWHERE) for key in block_keys]
    table.columns["entity"] = listed.entities.positions_of(table[id_name].tolist())
    table.columns["stage"] = np.searchsorted(calendar.stage_ids, table["stage_id"])
    table.columns["block"] = np.array(blocks, dtype=np.int64)
    is_unknown_block = (table["block_id"] != NO_ID) & (table["block"] == NOWHERE)
    table.refuse(is_unknown_block, "block_id", "the stage has no such block")
    return table.take(~is_unknown_block)


def read_override_table(
    listed: EntityFile[EntityEntry],
    calendar: Calendar,
    stem: str,
    id_name: str,
    *,
    by_stage: Sequence[str] = (),
    by_block: Sequence[str] = (),
    signed: Sequence[str] = (),
) -> dict[str, Floats]:
    """Read a sparse table of values that replace those of the JSON file.

    Parameters
    ----------
    listed, calendar
        The entities and the stages that its rows may name.
    stem, id_name
        The table's name without a suffix, and its column of entity ids.
    by_stage, by_block
        The columns that hold for a whole stage, and those in which a block's row beats its stage's.
    signed
        The columns that may be negative.

    Returns
    -------
    dict
        For each column, an array by entity and by stage or block. It has NaN where the table gives no value.
    """
    names = [*by_stage, *by_block]
    table = read_stage_table(listed, calendar, stem, id_name, [Column(name, optional=True) for name in names])
    return overrides_in(
        table, len(listed.entries), calendar, (id_name,), by_stage=by_stage, by_block=by_block, signed=signed
    )


def overrides_in(
    table: Table,
    entity_count: int,
    calendar: Calendar,
    id_names: Sequence[str],
    *,
    by_stage: Sequence[str] = (),
    by_block: Sequence[str] = (),
    signed: Sequence[str] = (),
) -> dict[str, Floats]:
    """Do as `read_override_table`, for a table from `read_stage_table` whose entities are named by these columns."""
    overrides = {}
    for name in [*by_stage, *by_block]:
        if name not in signed:
            table.refuse(table[name] < 0, name, "out of range", "at least 0")
        is_given = ~np.isnan(table[name])
        rows = table.take(is_given).unique_by(*id_names, "stage_id", "block_id")

        stage_rows = rows.take(rows["block"] == NOWHERE)
        values = np.full((entity_count, len(calendar.stages)), np.nan)
        values[stage_rows["entity"], stage_rows["stage"]] = stage_rows[name]
        if name in by_block:
            block_rows = rows.take(rows["block"] != NOWHERE)
            values = calendar.by_block(values)
            values[block_rows["entity"], block_rows["block"]] = block_rows[name]
        else:
            names_block = is_given & (table["block"] != NOWHERE)
            table.refuse(names_block, name, "this is set by stage only", "a row whose block_id is null")
        overrides[name] = values
    return overrides
