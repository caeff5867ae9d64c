"""The water that a case starts with, and the water that flows in."""

from typing import Any

import numpy as np

from hpcfit.formats.cobre.hydros import HYDROS, Hydros
from hpcfit.formats.cobre.plant_tables import read_plant_table
from hpcfit.formats.cobre.stages import Stages
from hpcfit.formats.reading import Reading
from hpcfit.formats.schema import Id, NonNegative, Schema, parse, peek_id, read_list
from hpcfit.formats.tables import Column, Table
from hpcfit.model.arrays import Floats
from hpcfit.model.faults import stage_list

INITIAL_CONDITIONS = "initial_conditions.json"
INFLOWS = "scenarios/inflow_seasonal_stats"
_OTHER_KEYS = ("past_inflows", "past_defluences", "past_anticipated_commitments", "recent_observations")


class InitialStorage(Schema):
    hydro_id: Id
    value_hm3: NonNegative


def read_initial_storage(reading: Reading, hydros: Hydros, needs_all: bool) -> dict[int, float]:
    file = INITIAL_CONDITIONS
    document = read_list(reading, file, "storage", "filling_storage", *_OTHER_KEYS) if reading.exists(file) else None
    if document is None:
        return {}
    storage: dict[int, float] = {}
    places: dict[int | None, str] = {}
    for key in ("storage", "filling_storage"):
        entries: Any = document.get(key) or []
        if not isinstance(entries, list):
            reading.error(file, key, "wrong type of value", expected="a list")
            entries, places[None] = [], key
        for k, data in enumerate(entries):
            place, hydro_id = f"{key}[{k}]", peek_id(data, "hydro_id")
            entry = parse(reading, file, InitialStorage, data, (key, k), hydro_id)
            if places.setdefault(hydro_id, place) != place and hydro_id is not None:
                cause = f"duplicate initial storage: the plant is in {places[hydro_id]} too"
                reading.error(file, place, cause, plant=hydro_id, expected="one entry for each plant")
            elif entry and hydros.lacks(entry.hydro_id):
                reading.error(
                    file, f"{place}.hydro_id", "no such plant", found=hydro_id, expected=f"an id from {HYDROS}"
                )
            elif entry:
                storage[entry.hydro_id] = entry.value_hm3
                _check_entry(reading, hydros, entry, place)
    for hydro_id in () if None in places else sorted(hydros.places.keys() - places.keys()):
        expected = "an entry in storage or filling_storage"
        cause = "no initial storage"
        reading.error(file, "storage", cause, plant=hydro_id, expected=expected, is_warning=not needs_all)
    return storage


def _check_entry(reading: Reading, hydros: Hydros, entry: InitialStorage, place: str) -> None:
    if hydro := hydros.sound.get(entry.hydro_id):
        low, high = 0.0 if hydro.filling else hydro.reservoir.min_storage_hm3, hydro.reservoir.max_storage_hm3
        if place.startswith("filling") and not hydro.filling:
            cause = "the plant has no filling block"
            reading.error(INITIAL_CONDITIONS, place, cause, plant=hydro.id, expected="its entry in storage")
        elif not low <= entry.value_hm3 <= high and hydro.entry_stage_id is None:
            cause = f"the initial storage of {entry.value_hm3:g} hm³ lies outside the reservoir, {low:g} to {high:g}"
            reading.warn(INITIAL_CONDITIONS, place, cause, plant=hydro.id)


def read_inflows(reading: Reading, hydros: Hydros, stages: Stages) -> tuple[dict[int, Floats], Table]:
    """Each plant's mean local inflow in each stage. Rows of stages before the study are passed over."""
    columns = [Column("stage_id", "id"), Column("mean_m3s"), Column("std_m3s", optional=True)]
    table = read_plant_table(reading, hydros, INFLOWS, columns).unique_by("hydro_id", "stage_id")
    table.refuse(table["std_m3s"] < 0, "std_m3s", "out of range", "at least 0")
    stage_ids = np.array([stage.id for stage in stages.stages], dtype=np.int64)
    table = table.take(np.isin(table["stage_id"], stage_ids))
    inflows = {hydro_id: np.full(len(stage_ids), np.nan) for hydro_id in hydros.places} if table.file else {}
    for (hydro_id,), rows in table.groups("hydro_id"):
        if hydro_id in inflows:
            inflows[hydro_id][np.searchsorted(stage_ids, table["stage_id"][rows])] = table["mean_m3s"][rows]
    for hydro_id, values in inflows.items() if table.is_whole else ():
        hydro = hydros.sound.get(hydro_id)
        if missing := [s for s in stage_ids[np.isnan(values)].tolist() if hydro and hydro.is_in_service(s)]:
            reading.error(table.file, "", f"no inflow for {stage_list(missing)}", plant=hydro_id)
    return inflows, table
