"""The water that a case starts with."""

from typing import Any, NamedTuple

from hpcfit.formats.cobre.boundary import INITIAL_CONDITIONS
from hpcfit.formats.cobre.hydros import HYDROS, HydroEntry, HydroFile
from hpcfit.formats.cobre.solver import BOUNDARY_CONDITIONS
from hpcfit.formats.context import ReadContext
from hpcfit.formats.schema import Id, NonNegative, Schema, parse, peek_id, read_list

_OTHER_KEYS = ("past_inflows", "past_defluences", "past_anticipated_commitments", "recent_observations")


class InitialStorageEntry(Schema):
    """One plant's storage in Cobre's initial conditions."""

    hydro_id: Id
    value_hm3: NonNegative


class HydroBoundaryEntry(Schema):
    """One plant's state in Novomodelo's boundary conditions."""

    hydro_id: Id
    storage_hm3: NonNegative | None = None
    # `boundary` reads these two.
    recent_inflows: Any = None
    past_defluences: Any = None


class _ListedStorage(NamedTuple):
    """One entry of either file. The id or the storage is None if it is absent or faulty."""

    place: str
    hydro_id: int | None
    storage_hm3: float | None = None
    is_faulty: bool = False


_UNREADABLE = _ListedStorage(place="", hydro_id=None, is_faulty=True)


def read_initial_storage(context: ReadContext, hydros: HydroFile, needs_all: bool) -> dict[int, float]:
    """Read the storage in hm³ by plant id, from Novomodelo's boundary conditions or Cobre's initial conditions.

    A plant that the file leaves out is an error if `needs_all`, and otherwise a warning. There may be no file.
    """
    if context.exists(BOUNDARY_CONDITIONS):
        file, list_key, expected = BOUNDARY_CONDITIONS, "hydros", "an entry in hydros, with storage_hm3"
        listed = _read_boundary_conditions(context)
        if context.exists(INITIAL_CONDITIONS):
            context.error(INITIAL_CONDITIONS, "", f"{file} replaces this file; keep one of the two")
    elif context.exists(INITIAL_CONDITIONS):
        file, list_key, expected = INITIAL_CONDITIONS, "storage", "an entry in storage or filling_storage"
        listed = _read_initial_conditions(context)
    else:
        return {}

    storage_hm3 = _storage_by_plant(context, file, hydros, listed)
    faulty_ids = {entry.hydro_id for entry in listed if entry.is_faulty}
    has_all_ids = None not in faulty_ids
    if has_all_ids:
        for hydro_id in sorted(hydros.places.keys() - storage_hm3.keys() - faulty_ids):
            cause = "no initial storage"
            context.error(file, list_key, cause, plant=hydro_id, expected=expected, is_warning=not needs_all)
    return storage_hm3


def _read_initial_conditions(context: ReadContext) -> list[_ListedStorage]:
    document = read_list(context, INITIAL_CONDITIONS, "storage", "filling_storage", *_OTHER_KEYS)
    if document is None:
        return [_UNREADABLE]
    listed = []
    for key in ("storage", "filling_storage"):
        entries = document.get(key) or []
        if not isinstance(entries, list):
            context.error(INITIAL_CONDITIONS, key, "wrong type of value", expected="a list")
            listed.append(_UNREADABLE)
            continue
        for position, data in enumerate(entries):
            place = f"{key}[{position}]"
            hydro_id = peek_id(data, "hydro_id")
            entry = parse(context, INITIAL_CONDITIONS, InitialStorageEntry, data, (key, position), hydro_id)
            if entry is None:
                listed.append(_ListedStorage(place, hydro_id, is_faulty=True))
            else:
                listed.append(_ListedStorage(place, hydro_id, storage_hm3=entry.value_hm3))
    return listed


def _read_boundary_conditions(context: ReadContext) -> list[_ListedStorage]:
    document = read_list(context, BOUNDARY_CONDITIONS, "hydros", "thermals", may_be_absent=True)
    if document is None:
        return [_UNREADABLE]
    listed = []
    for position, data in enumerate(document["hydros"]):
        place = f"hydros[{position}]"
        hydro_id = peek_id(data, "hydro_id")
        entry = parse(context, BOUNDARY_CONDITIONS, HydroBoundaryEntry, data, ("hydros", position), hydro_id)
        if entry is None:
            listed.append(_ListedStorage(place, hydro_id, is_faulty=True))
        else:
            listed.append(_ListedStorage(place, hydro_id, storage_hm3=entry.storage_hm3))
    return listed


def _storage_by_plant(
    context: ReadContext, file: str, hydros: HydroFile, listed: list[_ListedStorage]
) -> dict[int, float]:
    """Match the entries to the plants, noting each that repeats a plant or names none."""
    storage_hm3 = {}
    places: dict[int, str] = {}
    for entry in listed:
        if entry.hydro_id is None:
            continue
        if entry.hydro_id in places:
            cause = f"duplicate initial storage: the plant is in {places[entry.hydro_id]} too"
            context.error(file, entry.place, cause, plant=entry.hydro_id, expected="one entry for each plant")
            continue
        places[entry.hydro_id] = entry.place
        if hydros.lacks(entry.hydro_id):
            place = f"{entry.place}.hydro_id"
            context.error(file, place, "no such plant", found=entry.hydro_id, expected=f"an id from {HYDROS}")
        elif entry.storage_hm3 is not None:
            storage_hm3[entry.hydro_id] = entry.storage_hm3
            if entry.hydro_id in hydros.valid:
                _check_storage(context, file, entry.place, hydros.valid[entry.hydro_id], entry.storage_hm3)
    return storage_hm3


def _check_storage(context: ReadContext, file: str, place: str, hydro: HydroEntry, storage_hm3: float) -> None:
    low_hm3 = 0.0 if hydro.filling else hydro.reservoir.min_storage_hm3
    high_hm3 = hydro.reservoir.max_storage_hm3
    if place.startswith("filling_storage") and not hydro.filling:
        context.error(file, place, "the plant has no filling block", plant=hydro.id, expected="its entry in storage")
    elif hydro.entry_stage_id is None and not low_hm3 <= storage_hm3 <= high_hm3:
        cause = f"the initial storage of {storage_hm3:g} hm³ lies outside the reservoir, {low_hm3:g} to {high_hm3:g}"
        context.warn(file, place, cause, plant=hydro.id)
