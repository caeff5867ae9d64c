"""The dated values that a case gives for the time around its start: inflows, releases and thermal commitments.

Cobre lists each kind in `initial_conditions.json`. Novomodelo has them under each plant in `boundary_conditions.json`.
"""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise
from typing import Any, NamedTuple

from hpcfit.formats.cobre.solver import BOUNDARY_CONDITIONS
from hpcfit.formats.cobre.stages import PeriodEntry
from hpcfit.formats.context import ReadContext
from hpcfit.formats.documents import Location, path_text, read_document
from hpcfit.formats.schema import FiniteNumber, Id, NonNegative, nested_value, parse, peek_id

INITIAL_CONDITIONS = "initial_conditions.json"


class FlowWindowEntry(PeriodEntry):
    """A mean flow over some days."""

    hydro_id: Id | None = None
    value_m3s: FiniteNumber


class CommitmentEntry(PeriodEntry):
    """A mean output that a thermal plant is bound to over some days."""

    thermal_id: Id | None = None
    value_mw: NonNegative


class WindowKind(NamedTuple):
    """Where the two solvers keep one kind of dated value."""

    cobre_key: str
    novomodelo_list: str
    novomodelo_key: str
    id_key: str
    entry: type[FlowWindowEntry] | type[CommitmentEntry]


RECENT_INFLOWS = WindowKind("recent_observations", "hydros", "recent_inflows", "hydro_id", FlowWindowEntry)
PAST_RELEASES = WindowKind("past_defluences", "hydros", "past_defluences", "hydro_id", FlowWindowEntry)
COMMITMENTS = WindowKind("past_anticipated_commitments", "thermals", "commitments", "thermal_id", CommitmentEntry)


class DatedValue(NamedTuple):
    """A value from `start` up to `end`, and where it is written."""

    start: datetime
    end: datetime
    value: float
    file: str
    place: str

    def hours_within(self, start: datetime, end: datetime) -> float:
        """Return how long it lasts between two moments."""
        return max((min(self.end, end) - max(self.start, start)).total_seconds(), 0.0) / 3600


def read_windows(context: ReadContext, kind: WindowKind) -> dict[int, list[DatedValue]]:
    """Return each entity's values of one kind in order of time, by its id. Those that overlap are a fault."""
    file = BOUNDARY_CONDITIONS if context.exists(BOUNDARY_CONDITIONS) else INITIAL_CONDITIONS
    windows = defaultdict(list)
    for location, owner_id, data in listed_entries(context, kind):
        entry = parse(context, file, kind.entry, data, location)
        if entry is not None and owner_id is None:
            context.error(file, f"{path_text(location)}.{kind.id_key}", "a required value is missing")
        elif entry is not None and owner_id is not None:
            value = entry.value_m3s if isinstance(entry, FlowWindowEntry) else entry.value_mw
            windows[owner_id].append(DatedValue(entry.start_date, entry.end_date, value, file, path_text(location)))
    for own in windows.values():
        own.sort()
        for earlier, later in pairwise(own):
            if later.start < earlier.end:
                context.error(file, later.place, f"its dates overlap those of {earlier.place}")
    return dict(windows)


def listed_entries(context: ReadContext, kind: WindowKind) -> Iterator[tuple[Location, int | None, Any]]:
    """Yield the place, the owner's id and the data of each entry."""
    if context.exists(BOUNDARY_CONDITIONS):
        document = read_document(context, BOUNDARY_CONDITIONS)
        for location, owner in _items(context, BOUNDARY_CONDITIONS, document, (), kind.novomodelo_list):
            for place, data in _items(context, BOUNDARY_CONDITIONS, owner, location, kind.novomodelo_key):
                yield place, peek_id(owner, kind.id_key), data
    elif context.exists(INITIAL_CONDITIONS):
        document = read_document(context, INITIAL_CONDITIONS)
        for place, data in _items(context, INITIAL_CONDITIONS, document, (), kind.cobre_key):
            yield place, peek_id(data, kind.id_key), data


def _items(context: ReadContext, file: str, holder: Any, location: Location, key: str) -> list[tuple[Location, Any]]:
    listed = nested_value(holder, key) or []
    if not isinstance(listed, list):
        context.error(file, path_text((*location, key)), "wrong type of value", expected="a list")
        return []
    return [((*location, key, index), data) for index, data in enumerate(listed)]


def mean_over(windows: list[DatedValue], start: datetime, end: datetime) -> tuple[float, float]:
    """Return the mean of the values between two moments, and the share of that time which they cover."""
    hours = [window.hours_within(start, end) for window in windows]
    if not any(hours):
        return 0.0, 0.0
    mean = sum(window.value * own / sum(hours) for window, own in zip(windows, hours, strict=True))
    return mean, sum(hours) * 3600 / (end - start).total_seconds()
