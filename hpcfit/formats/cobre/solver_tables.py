"""A user's tables as the Parquet that Cobre and Novomodelo read."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hpcfit.formats.cobre.table_columns import TableLayout, solver_type
from hpcfit.formats.context import ReadContext
from hpcfit.formats.tables import NO_ID, Column, Table, read_table

_READABLE_CODECS = ("ZSTD", "UNCOMPRESSED")
_DATE_COLUMNS = ("date", "start_date", "end_date")

Dates = NDArray[np.datetime64]


def is_solver_ready(path: Path, layout: TableLayout) -> bool:
    """Tell whether a solver reads this file as it is. Only the footer is read, so the table may be of any size."""
    import pyarrow.parquet as pq

    if path.suffix.casefold() != ".parquet" or not path.is_file():
        return False
    try:
        metadata = pq.read_metadata(path)
        schema = metadata.schema.to_arrow_schema()
    except (pa.ArrowException, OSError):
        return False  # the table reader names the cause
    names = set(schema.names)
    has_repeated_name = len(names) < len(schema)
    if has_repeated_name or not names.issuperset(layout.needed) or not names.issubset(layout.names):
        return False
    if any(field.type != solver_type(field.name) for field in schema):
        return False
    for group in range(metadata.num_row_groups):
        for position, field in enumerate(schema):
            chunk = metadata.row_group(group).column(position)
            may_have_nulls = field.nullable and (chunk.statistics is None or chunk.statistics.null_count != 0)
            needs_values = field.name in layout.required or field.name in layout.zero_if_empty
            if chunk.compression not in _READABLE_CODECS or (may_have_nulls and needs_values):
                return False
    return True


def solver_table(context: ReadContext, files: Sequence[str], layout: TableLayout) -> pa.Table:
    """Read a table, and give it the solvers' names and types. Its rows stay in the user's order."""
    has_dates = any(name in _DATE_COLUMNS for name in layout.names)
    columns = [layout.column(name) for name in layout.names if name not in _DATE_COLUMNS]
    if has_dates:
        columns += [Column(name, "date", optional=True) for name in _DATE_COLUMNS]
    unknown = _unknown_headings(context, files, columns) if context.allows_unknown else []
    for heading in unknown:
        columns.append(layout.column(heading))
        context.warn(files[0], "header", f'the unknown column "{heading}" is exported, for a newer solver to read')
    table = read_table(context, files, columns)

    values = dict(table.columns)
    if has_dates:
        values |= _history_dates(table, needs_end="end_date" in layout.names)
    for name in layout.zero_if_empty:
        values[name] = np.nan_to_num(values[name], nan=0.0)
    arrays = {}
    for name in (*layout.names, *unknown):
        if name in layout.needed or name in table.headings:
            arrays[name] = _solver_array(table, name, values[name])
    return pa.table(arrays)


class _HeadingCollector(ReadContext):
    """A context for a trial read, which collects the headings that the table reader does not know."""

    def __init__(self, root: Path) -> None:
        super().__init__(root)
        self.headings: list[str] = []

    def unknown(self, file: str, place: str, noun: str, name: str, *details: Any, **keywords: Any) -> None:
        self.headings.append(name)


def _unknown_headings(context: ReadContext, files: Sequence[str], columns: Sequence[Column]) -> list[str]:
    trial = _HeadingCollector(context.root)
    read_table(trial, files, columns)
    return trial.headings


def _solver_array(table: Table, name: str, values: NDArray[Any]) -> pa.Array:
    arrow_type = solver_type(name)
    if pa.types.is_date(arrow_type):
        return pa.array(values.astype("datetime64[D]"), arrow_type, mask=np.isnat(values))
    if pa.types.is_floating(arrow_type):
        return pa.array(values, arrow_type, mask=np.isnan(values))
    is_empty = values == NO_ID
    if pa.types.is_unsigned_integer(arrow_type):
        table.refuse((values < 0) & ~is_empty, name, "out of range", "at least 0")
    return pa.array(values.astype(str(arrow_type)), arrow_type, mask=is_empty)


def _history_dates(table: Table, needs_end: bool) -> dict[str, Dates]:
    """Make every date column of the inflow history, whichever of them the user gave."""
    start_name = "start_date" if "start_date" in table.headings else "date"
    if len(table) and start_name not in table.headings:
        table.context.error(table.file, "header", "the solver needs the date of each row", expected='"start_date"')
        return {}
    starts = _days(table, start_name)
    if not needs_end:
        return {"date": starts}
    if "end_date" in table.headings:
        return {"start_date": starts, "end_date": _days(table, "end_date")}
    if not _are_month_starts(starts):
        cause = "the solver needs the end of each row's period, and the dates are not the first days of months"
        table.context.error(table.file, "header", cause, expected='a column "end_date"')
    next_months = starts.astype("datetime64[M]") + 1
    return {"start_date": starts, "end_date": next_months}


def _days(table: Table, name: str) -> Dates:
    """Return a column of days. Where day and month could be swapped, monthly data tells which is meant."""
    dates = table[name]
    table.refuse(np.isnat(dates), name, "the cell is empty")
    has_time = ~np.isnat(dates) & (dates != dates.astype("datetime64[D]"))
    table.refuse(has_time, name, "the solver takes no time of day", "a date, such as 2031-12-31")
    month_first = table.columns.get(Table.month_first_name(name))
    if month_first is None or _are_month_starts(dates):
        return dates
    if not _are_month_starts(month_first):
        table.context.error(table.file, name, "the day and month could be swapped", expected="YYYY-MM-DD")
    return month_first


def _are_month_starts(dates: Dates) -> bool:
    known = dates[~np.isnat(dates)]
    return bool(np.all(known == known.astype("datetime64[M]")))
