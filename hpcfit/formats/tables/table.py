"""What the table reader is asked for, and what it gives."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcfit.formats.context import ReadContext
from hpcfit.model.arrays import Bools, Ints

NO_ID = -(2**40)  # an empty cell in a column of ids
MAX_ROWS_LISTED = 20  # for one cause; any more are only counted


@dataclass(frozen=True)
class Column:
    """A column that the table reader is asked for.

    Attributes
    ----------
    name
        Its heading, in which a file may change letter case, spaces and brackets.
    kind
        What it holds. An empty cell reads as NaN, `NO_ID`, NaT or "".
    nullable
        Whether its cells may be empty.
    optional
        Whether it may be absent altogether. Its cells may then be empty too.
    aliases
        Other headings for it.
    takes_unit
        Whether its heading or the row of units may state any unit, which the caller must then honour.
    takes_nan
        Whether NaN stands for an empty cell.
    unit
        The only unit that may be stated for it, where its name does not tell.
    """

    name: str
    kind: Literal["number", "id", "date", "text"] = "number"
    nullable: bool = False
    optional: bool = False
    aliases: tuple[str, ...] = ()
    takes_unit: bool = False
    takes_nan: bool = False
    unit: str = ""


class StatedUnit(NamedTuple):
    """A unit as a file gives it."""

    text: str
    place: str = ""  # such as "row 2, elevation"


@dataclass(frozen=True)
class Table:
    """Typed columns, which remember where each row came from so that a fault can name it.

    Attributes
    ----------
    context
        Where faults go.
    file
        The file's name. It is empty if there is no such file.
    row_numbers
        Each row's number in the file.
    columns
        The values of every column that was asked for, by name. A date column that reads both day first and month
        first holds the former, and has the latter under `month_first_name`.
    is_whole
        Whether every row could be read. Those with a faulty cell are noted and left out.
    headings
        For the columns that the file has, the heading as written.
    end_of_day
        The date columns with a 24:00 or 23:59, which marks the end of a step.
    units
        What the file states for dates, and for the columns that take a unit.
    """

    context: ReadContext
    file: str
    row_numbers: Ints
    columns: dict[str, NDArray[Any]]
    is_complete: bool = True
    headings: dict[str, str] = field(default_factory=dict)
    end_of_day: frozenset[str] = frozenset()
    units: dict[str, StatedUnit] = field(default_factory=dict)

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    def __len__(self) -> int:
        return len(self.row_numbers)

    @staticmethod
    def month_first_name(name: str) -> str:
        """Name the column that holds the other meaning of an ambiguous date column."""
        return f"{name} (month first)"

    def unit(self, name: str) -> str | None:
        """Return the unit that the heading or the row of units states, for a column that takes one."""
        return self.units[name].text if name in self.units else None

    def take(self, rows: Ints | Bools | slice) -> "Table":
        """Select rows."""
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, row_numbers=self.row_numbers[rows], columns=columns)

    def with_context(self, context: ReadContext) -> "Table":
        """Return the same rows, whose further faults go elsewhere."""
        return replace(self, context=context)

    def sorted_by(self, *names: str) -> "Table":
        """Sort by these columns, the first one foremost. Equal rows keep their order."""
        return self.take(np.lexsort([self[name] for name in reversed(names)]))

    def unique_by(self, *names: str) -> "Table":
        """Sort by these columns, and note and leave out each row that repeats them."""
        table = self.sorted_by(*names)
        is_repeat = table.repeats(*names)
        table.refuse(is_repeat, names[-1], "duplicate row", f"one row for each {', '.join(names)}")
        return table.take(~is_repeat)

    def repeats(self, *names: str) -> Bools:
        """Mark the rows of a sorted table that equal the row before in these columns."""
        is_repeat = np.arange(len(self)) > 0
        for name in names:
            is_repeat[1:] &= self[name][1:] == self[name][:-1]
        return is_repeat

    def groups(self, *names: str) -> Iterator[tuple[tuple[int, ...], slice]]:
        """Yield the key and the rows of each run of a sorted table that is equal in these columns of ids."""
        starts = np.flatnonzero(~self.repeats(*names))
        keys = np.column_stack([self[name][starts] for name in names]).tolist()
        edges = [*starts.tolist(), len(self)]
        for key, (start, stop) in zip(keys, pairwise(edges), strict=True):
            yield tuple(key), slice(start, stop)

    def refuse(self, rows: Bools, name: str, cause: str, expected: str = "") -> bool:
        """Note a fault in the column `name` of each marked row. Returns whether there was any."""
        faulty_rows = np.flatnonzero(rows)
        for row in faulty_rows[:MAX_ROWS_LISTED].tolist():
            self.refuse_row(row, name, cause, expected)
        if len(faulty_rows) > MAX_ROWS_LISTED:
            self.context.error(self.file, name, f"{cause}, in {len(faulty_rows) - MAX_ROWS_LISTED} more rows")
        return len(faulty_rows) > 0

    def refuse_row(self, row: int, name: str, cause: str, expected: str = "") -> None:
        """Note a fault in the column `name` of the row at this position."""
        value = self[name].item(row)
        is_empty = value == NO_ID or (isinstance(value, float) and math.isnan(value))
        self.note_cell(row, name, cause, found=None if is_empty else value, expected=expected)

    def note_cell(self, row: int, name: str, cause: str, found: object, expected: str = "") -> None:
        """Note a fault in one cell, under its row's number and plant, and quote `found` as its value."""
        plant_id = None
        if "hydro_id" in self.columns and self["hydro_id"][row] != NO_ID:
            plant_id = int(self["hydro_id"][row])
        place = f"row {self.row_numbers[row]}, {name}"
        self.context.error(self.file, place, cause, plant=plant_id, found=found, expected=expected)
