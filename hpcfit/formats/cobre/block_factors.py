"""The factors by which a stage's load, or its available power, differs from block to block."""

from typing import Any

import numpy as np

from hpcfit.formats.cobre.entities import EntityEntry, EntityFile
from hpcfit.formats.schema import FiniteNumber, Id, Schema, SignedId, parse, read_list
from hpcfit.hydrothermal.calendar import Calendar
from hpcfit.model.arrays import Floats


class BlockFactorEntry(Schema):
    """The value of one block, as a multiple of its stage's."""

    block_id: Id
    factor: FiniteNumber


class StageFactorsEntry(Schema):
    """The factors of one entity in one stage. A subclass has the key of its id."""

    stage_id: SignedId
    block_factors: list[BlockFactorEntry]


def read_block_factors(
    listed: EntityFile[EntityEntry], calendar: Calendar, file: str, model: type[StageFactorsEntry], id_key: str
) -> Floats:
    """Return the factors by entity and block, with 1 where none is given. The file's list is named as the file is."""
    context = listed.context
    list_key = file.rpartition("/")[2].removesuffix(".json")
    factors = np.ones((len(listed.entries), len(calendar.block_ids)))
    document: Any = read_list(context, file, list_key) if context.exists(file) else None
    if document is None:
        return factors

    is_given = np.zeros(factors.shape, dtype=bool)
    stage_ids = set(calendar.stage_ids.tolist())
    for index, data in enumerate(document[list_key]):
        entry = parse(context, file, model, data, (list_key, index))
        if entry is None:
            continue
        listed.check_reference(getattr(entry, id_key), file, f"{list_key}[{index}].{id_key}")
        entity = listed.entities.positions.get(getattr(entry, id_key))
        if entity is None or entry.stage_id not in stage_ids:
            continue
        for factor_index, given in enumerate(entry.block_factors):
            place = f"{list_key}[{index}].block_factors[{factor_index}]"
            block = calendar.block_positions.get((entry.stage_id, given.block_id))
            if block is None:
                context.error(file, place, "the stage has no such block", found=given.block_id)
            elif is_given[entity, block]:
                context.error(file, place, "duplicate factor", found=given.block_id)
            else:
                factors[entity, block] = given.factor
                is_given[entity, block] = True
    return factors
