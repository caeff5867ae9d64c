"""Takes one series from a file, and places its values on the model's steps.

The file is a plain table, or one of RiverWare's: RDF, a DMI series, or the long CSV with a row for each slot and date.
An RDF or DMI file may hold a scalar, which has the same value in every step.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import PurePath
from typing import Literal

import numpy as np

from hpcfit.formats.context import ReadContext, UnreadableError
from hpcfit.formats.river.series_steps import (
    check_steps_not_longer,
    place_by_date,
    place_by_moment,
    place_dmi,
    place_rows,
)
from hpcfit.formats.river.spec.common import SeriesFileSpec
from hpcfit.formats.river.timeline import step_length
from hpcfit.formats.river.units import calendar_period
from hpcfit.formats.riverware import dmi, rdf
from hpcfit.formats.tables import SUFFIXES, Column, StatedUnit, Table, read_table
from hpcfit.formats.tables.units import is_same_unit
from hpcfit.formats.text import decode
from hpcfit.model.arrays import Floats
from hpcfit.model.faults import show, suggest
from hpcfit.river.timeline import Timeline

_FileKind = Literal["RDF file", "DMI file", "long table", "plain table"]
_LONG_COLUMNS = (
    Column("Object.Slot", "text"),
    Column("Timestep", "date"),
    Column("Slot Value", nullable=True, takes_unit=True, takes_nan=True),
    Column("Unit", "text", optional=True, aliases=("Units",)),
    Column("Scale", optional=True, unit="fraction"),
    Column("Run Number", "id", optional=True),
    Column("Trace Number", "id", optional=True),
    Column("Scenario", "text", optional=True, aliases=("Scenario Name",)),
)
# What may place the rows of a plain table, in order of preference
_PLACING_COLUMNS = (
    Column("step", "id", optional=True),
    Column("date", "date", optional=True, aliases=("start_date", "time", "datetime")),
    Column("end_date", "date", optional=True),
)
_BINARY_SUFFIXES = (".parquet", ".xlsx", ".xls", ".xlsm", ".ods")
_SCENARIOS_LISTED = 5
_HEADER_CHARACTERS = 5000  # how far into a file its headings are looked for


@dataclass(frozen=True)
class FileSeries:
    """A series as its file gives it: one value for each step, NaN where there is none, and the unit if it is stated."""

    file: str
    values: Floats
    unit: StatedUnit | None


@dataclass(frozen=True)
class FileScalar:
    """A single value, and its unit if the file states one."""

    value: float
    unit: StatedUnit | None


def read_series_file(
    context: ReadContext, source: SeriesFileSpec, timeline: Timeline, owner: str, key: str
) -> FileSeries | None:
    """Return the series that `source` names, or None with a fault.

    Where the source names no slot of an export, it is ``owner.key``. Where it names no column of a table, it is `key`.
    """
    default_slot = f"{owner}.{key}"
    try:
        text = text_of(context, source.file)
        kind = _kind_of(source.file, text)
        _check_choices(source, kind)
        if kind == "RDF file":
            return _from_rdf(text, source, timeline, default_slot)
        if kind == "DMI file":
            return _from_dmi(context, text, source, timeline)
        if kind == "long table":
            return _from_long_table(context, source, timeline, default_slot)
        return _from_plain_table(context, source, timeline, key)
    except UnreadableError as error:
        context.error(source.file, error.place, str(error))
        return None


def read_scalar_file(context: ReadContext, source: SeriesFileSpec, default_slot: str) -> FileScalar | None:
    """Return the scalar that `source` names in an RDF or DMI file, or None with a fault."""
    try:
        text = text_of(context, source.file)
        kind = _kind_of(source.file, text)
        _check_choices(source, kind)
        if kind == "RDF file":
            _, slot = _rdf_slot(text, source, default_slot, wants_scalar=True)
            values, unit = slot.scaled_values(), slot.unit
        elif kind == "DMI file":
            series = dmi.parse_dmi(text)
            values, unit = series.values, series.unit
        else:
            raise UnreadableError("a single number can come only from an RDF or DMI file")
        if len(values) != 1:
            raise UnreadableError(f"this is a series of {len(values)} values, and {default_slot} is one number")
        if np.isnan(values[0]):
            raise UnreadableError(f"the scalar for {default_slot} has no value")
        return FileScalar(value=float(values[0]), unit=unit)
    except UnreadableError as error:
        context.error(source.file, error.place, str(error))
        return None


def text_of(context: ReadContext, file: str) -> str:
    """Return a file's text, by which RiverWare's files are told apart. That of a workbook or Parquet file is empty."""
    if PurePath(file).suffix.casefold() in _BINARY_SUFFIXES:
        return ""
    return decode(context.read_bytes(file))


def _kind_of(file: str, text: str) -> _FileKind:
    """RiverWare's users name their files freely, so the contents decide."""
    suffix = PurePath(file).suffix.casefold()
    top = text[:_HEADER_CHARACTERS]
    if suffix == ".rdf" or rdf.is_rdf(top):
        return "RDF file"
    if dmi.is_dmi(top, needs_date=suffix in SUFFIXES):
        return "DMI file"
    if "object.slot" in top.casefold():
        return "long table"
    return "plain table"


def _check_choices(source: SeriesFileSpec, kind: _FileKind) -> None:
    if source.scenario is not None and kind != "long table":
        raise UnreadableError(f"`scenario` chooses among the rows of RiverWare's long CSV, and not in this {kind}")


def _rdf_slot(
    text: str, source: SeriesFileSpec, default_slot: str, *, wants_scalar: bool
) -> tuple[list[datetime], rdf.RdfSlot]:
    """Return the dates of the chosen run, and the chosen slot. The only one of the wanted sort needs no name."""
    runs = rdf.split_runs(text)
    run = rdf.parse_run(runs[_choose_run(len(runs), source)])
    scalars = [name for name, slot in run.slots.items() if len(slot.cells) == 1]
    series = [name for name, slot in run.slots.items() if len(slot.cells) > 1]
    candidates = scalars if wants_scalar or not series else series
    name = _choose_slot(sorted(run.slots), source, default_slot, candidates)
    return run.moments, run.slots[name]


def _from_rdf(text: str, source: SeriesFileSpec, timeline: Timeline, default_slot: str) -> FileSeries:
    moments, slot = _rdf_slot(text, source, default_slot, wants_scalar=False)
    if len(slot.cells) == len(moments):
        check_steps_not_longer(moments, timeline)
        values = place_by_moment(moments, slot.scaled_values(), timeline, marks_end=True)
    elif len(slot.cells) == 1:
        values = np.repeat(slot.scaled_values(), timeline.count)
    else:
        raise UnreadableError(f'"{slot.name}" has {len(slot.cells)} values for {len(moments)} dates')
    return FileSeries(file=source.file, values=values, unit=slot.unit)


def _from_dmi(context: ReadContext, text: str, source: SeriesFileSpec, timeline: Timeline) -> FileSeries:
    series = dmi.parse_dmi(text)
    if series.first_end is None and len(series.values) == 1:
        return FileSeries(file=source.file, values=np.repeat(series.values, timeline.count), unit=series.unit)
    values = place_dmi(series, timeline)
    model_step = step_length(timeline)
    is_by_calendar = series.unit is not None and calendar_period(series.unit.text) is not None
    if is_by_calendar and series.step is None and series.last_end is None and not model_step.months:
        cause = "the unit suggests steps of months, but with no line `timestep:` each value is one of the model's steps"
        context.warn(source.file, "", cause)
    return FileSeries(file=source.file, values=values, unit=series.unit)


def _from_long_table(
    context: ReadContext, source: SeriesFileSpec, timeline: Timeline, default_slot: str
) -> FileSeries | None:
    table = read_table(context, [source.file], _LONG_COLUMNS, skips_others=True)
    if not table.is_complete:
        return None
    if source.scenario is not None:
        table = table.take(table["Scenario"] == _choose_scenario(sorted(set(table["Scenario"])), source.scenario))
    slots = sorted(set(table["Object.Slot"]))
    table = table.take(table["Object.Slot"] == _choose_slot(slots, source, default_slot, candidates=slots))
    if source.run is None:
        _check_one_scenario(table)

    run_and_trace = np.column_stack((table["Run Number"], table["Trace Number"]))
    runs, run_of_row = np.unique(run_and_trace, axis=0, return_inverse=True)
    table = table.take(run_of_row == _choose_run(len(runs), source))
    _check_one_scenario(table)

    unit = _long_table_unit(table)
    scaled = table["Slot Value"] * np.nan_to_num(table["Scale"], nan=1.0)
    values = place_by_date(table, "Timestep", scaled, timeline, marks_end=True)
    if len(table) > 2 and Table.month_first_name("Timestep") not in table.columns:
        check_steps_not_longer(table["Timestep"].tolist(), timeline)
    return FileSeries(file=source.file, values=values, unit=unit)


def _choose_scenario(names: Sequence[str], wanted: str) -> str:
    if wanted in names:
        return wanted
    if not any(names):
        raise UnreadableError("no row names a Scenario, so there is no `scenario` to choose")
    matches = [name for name in names if _folded(name) == _folded(wanted)]
    if len(matches) != 1:
        raise UnreadableError(f"no scenario {show(wanted)}; expected {suggest(wanted, names)}")
    return matches[0]


def _check_one_scenario(table: Table) -> None:
    names = sorted(set(table["Scenario"]))
    if len(names) > 1:
        listed = ", ".join(show(name) for name in names[:_SCENARIOS_LISTED])
        raise UnreadableError(f"the file holds {len(names)} scenarios; choose one with `scenario`, such as {listed}")


def _long_table_unit(table: Table) -> StatedUnit | None:
    """Return the one unit of these rows, which the column Unit or the heading of the values may state."""
    in_rows = set(table["Unit"])
    if len(in_rows) > 1:
        raise UnreadableError(f"the series has several units: {', '.join(sorted(in_rows))}")
    (listed,) = in_rows
    in_heading = table.units.get("Slot Value")
    if not listed:
        return in_heading
    if in_heading is not None and not is_same_unit(in_heading.text, listed):
        cause = f'the unit "{in_heading.text}" contradicts "{listed}" in the column Unit'
        raise UnreadableError(cause, in_heading.place)
    return StatedUnit(text=listed, place="Unit")


def _from_plain_table(context: ReadContext, source: SeriesFileSpec, timeline: Timeline, key: str) -> FileSeries | None:
    name = source.column or key
    aliases = () if source.column else ("value",)
    value_column = Column(name, nullable=True, aliases=aliases, takes_unit=True, takes_nan=True)
    table = read_table(context, [source.file], [value_column, *_PLACING_COLUMNS], skips_others=True)
    if not table.is_complete:
        return None
    values = place_rows(table, name, timeline)
    if values is None:
        return None
    return FileSeries(file=source.file, values=values, unit=table.units.get(name))


def _choose_slot(names: Sequence[str], source: SeriesFileSpec, default: str, candidates: Sequence[str]) -> str:
    """Find a slot whatever its letter case, spaces and underscores. The only one of the `candidates` needs no name."""
    wanted = source.slot or default
    matches = [name for name in names if _folded(name) == _folded(wanted)]
    if len(matches) == 1:
        return matches[0]
    if len(candidates) == 1 and not source.slot:
        return candidates[0]
    raise UnreadableError(f'no series "{wanted}"; expected as `slot`, {suggest(wanted, names)}')


def _folded(name: str) -> str:
    return re.sub(r"[\s_]+", "", name.casefold())


def _choose_run(count: int, source: SeriesFileSpec) -> int:
    """Return the index of the run that the source chooses. A file's only run needs no choice."""
    if source.run is None and count == 1:
        return 0
    if source.run is None or source.run > count:
        raise UnreadableError(f"the file holds {count} run(s); choose one with `run`")
    return source.run - 1
