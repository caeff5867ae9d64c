"""Reads a table of a river model, written in place or in a file, into hpcfit's units, and checks its shape."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hpcfit.formats.river.fields import FieldReader
from hpcfit.formats.river.spec.common import TableData, TableSpec
from hpcfit.formats.river.table_sources import WrittenTable, repeated_heading, rows_in_file, rows_in_model
from hpcfit.formats.river.units import Measure
from hpcfit.formats.schema import parse
from hpcfit.formats.tables import Column
from hpcfit.methods.linearize import Curvature
from hpcfit.model.arrays import Bools, Floats, Ints
from hpcfit.model.curves import Curve
from hpcfit.model.faults import suggest
from hpcfit.river.curves import UNBOUNDED, wrong_bends

_ROWS_LISTED = 5  # for each kind of fault in one table


class _ColumnMeaning(NamedTuple):
    measure: Measure
    aliases: tuple[str, ...] = ()  # other headings that a file may give it


class _TableSource(NamedTuple):
    """A file or a list of rows, with the headings and the units that the model gives for any of its columns."""

    file: str | None
    rows: Any
    headings: Mapping[str, str]
    units: Mapping[str, str]


_COLUMNS = {
    "elevation": _ColumnMeaning("length", aliases=("pool_elevation", "level")),
    "lower_elevation": _ColumnMeaning("length", aliases=("lower_level",)),
    "backwater_elevation": _ColumnMeaning("length", aliases=("backwater",)),
    "head": _ColumnMeaning("length", aliases=("operating_head",)),
    "net_head": _ColumnMeaning("length", aliases=("head",)),
    "loss": _ColumnMeaning("length", aliases=("head_loss", "penstock_loss")),
    "least_tailwater": _ColumnMeaning("length", aliases=("tailwater", "tailwater_elevation", "min_tailwater")),
    "rise": _ColumnMeaning("length", aliases=("tailwater", "tailwater_elevation", "tw_elevation")),
    "base_value": _ColumnMeaning("length", aliases=("downstream_stage", "tailwater_base_value")),
    "tailwater": _ColumnMeaning("length", aliases=("tailwater_elevation", "tw_elevation")),
    "flow": _ColumnMeaning(
        "flow", aliases=("turbine_release", "turbine_capacity", "best_capacity", "release", "spill", "pumped_flow")
    ),
    "turbine_release": _ColumnMeaning("flow", aliases=("flow", "release")),
    "low_flow": _ColumnMeaning("flow", aliases=("min_flow",)),
    "high_flow": _ColumnMeaning("flow", aliases=("max_flow",)),
    "outflow": _ColumnMeaning("flow", aliases=("flow",)),
    "volume": _ColumnMeaning("volume", aliases=("storage",)),
    "area": _ColumnMeaning("area", aliases=("surface_area",)),
    "power": _ColumnMeaning("power"),
    "energy": _ColumnMeaning("energy"),
    "coefficient": _ColumnMeaning(("power", "flow"), aliases=("power_coefficient",)),
    "value": _ColumnMeaning("money"),
    "marginal_value": _ColumnMeaning(("money", "volume")),
    "satisfaction": _ColumnMeaning("number"),
    "reward": _ColumnMeaning("number"),
}


@dataclass(frozen=True, kw_only=True)
class ModelTable:
    """Columns of numbers that remember where each row was written, so that a fault can point at it.

    Attributes
    ----------
    fields, key
        Where the model has the table, or names its file.
    file
        That file, or None if the rows stand in the model.
    row_numbers
        Of each row, as the user would count them.
    written
        The rows in the units in which they were written.
    columns
        Each column in hpcfit's units, which ``table[name]`` gives too.
    """

    fields: FieldReader
    key: str
    file: str | None
    row_numbers: Ints
    written: Floats
    columns: Mapping[str, Floats]

    def __getitem__(self, name: str) -> Floats:
        return self.columns[name]

    def __len__(self) -> int:
        return len(self.row_numbers)

    def note_fault(self, row: int, cause: str, expected: str = "", *, is_warning: bool = False) -> None:
        """Note a fault of the row with this index, and quote the row."""
        file, place = self.file, f"row {self.row_numbers[row]}"
        if file is None:
            file, place = self.fields.file, self.fields.place_of(f"{self.key}, {place}")
        found = self.written[row].tolist()
        self.fields.context.error(file, place, cause, found=found, expected=expected, is_warning=is_warning)

    def check_rising(self, name: str, *, strictly: bool = True) -> bool:
        """Tell whether a column rises, and note the rows at which it does not."""
        changes = np.diff(self[name])
        if strictly:
            is_wrong, expected = changes <= 0, "more than in the row before"
        else:
            is_wrong, expected = changes < 0, "no less than in the row before"
        wrong_rows = np.flatnonzero(is_wrong) + 1
        for row in wrong_rows[:_ROWS_LISTED].tolist():
            self.note_fault(row, f"the {_in_words(name)} is out of order", expected)
        return wrong_rows.size == 0

    def check_not_negative(self, *names: str) -> bool:
        """Tell whether these columns are at least 0 throughout, and note the first row of each that is not."""
        is_valid = True
        for name in names:
            wrong_rows = np.flatnonzero(self[name] < 0)
            if wrong_rows.size:
                self.note_fault(int(wrong_rows[0]), f"the {_in_words(name)} is negative", "at least 0")
                is_valid = False
        return is_valid

    def check_curvature(
        self,
        x: str,
        y: str,
        curvature: Curvature,
        within: tuple[float, float] = UNBOUNDED,
        *,
        for_each: str | None = None,
        only_warns: bool = False,
    ) -> None:
        """Note, once for the table, if column y bends the wrong way against the rising column x, where x is `within`.

        In a table of three columns, `for_each` names the one whose values tell its curves apart.
        """
        blocks = [self] if for_each is None else [block for _, block in self.blocks(for_each)]
        is_wrong = np.zeros(len(self), dtype=bool)
        for block in blocks:
            bends = wrong_bends(Curve(block[x], block[y]), curvature, within)
            is_wrong |= np.isin(self.row_numbers, block.row_numbers[bends])
        turn = "rises" if curvature == "concave" else "falls"
        cause = f"{y} is not {curvature} in {_in_words(x)}: its slope {turn}"
        self.note_bends(np.flatnonzero(is_wrong), cause, only_warns=only_warns)

    def note_bends(self, rows: Ints, cause: str, *, only_warns: bool = False) -> None:
        """Note one fault for all the rows at which the table bends the wrong way, if there are any."""
        if rows.size == 0:
            return
        cause += " at this row"
        if rows.size > 1:
            cause += f" and {rows.size - 1} more"
        if self.fields.curvature_is_error and not only_warns:
            self.note_fault(int(rows[0]), cause, 'no such bend, or a reservoir without curvature = "error"')
        else:
            advice = "nothing needs doing, since a dispatch follows the table as it is"
            self.note_fault(int(rows[0]), f"{cause}; {advice}", is_warning=True)

    def take(self, rows: Ints | Bools) -> "ModelTable":
        """Select rows."""
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, row_numbers=self.row_numbers[rows], written=self.written[rows], columns=columns)

    def curve(self, x: str, y: str) -> Curve | None:
        """Return column y by column x, or None, with a fault, if x does not rise."""
        if not self.check_rising(x):
            return None
        return Curve(self[x], self[y])

    def rising_curve(self, x: str, y: str) -> Curve | None:
        """Do as `curve`, where y must never fall either."""
        curve = self.curve(x, y)
        if curve is None or not self.check_rising(y, strictly=False):
            return None
        return curve

    def blocks(self, name: str) -> Iterator[tuple[float, "ModelTable"]]:
        """Yield each value of a column, from the least up, with the rows that have it."""
        for value in np.unique(self[name]).tolist():
            yield value, self.take(self[name] == value)


def read_model_table(
    fields: FieldReader, key: str, data: TableData, names: Sequence[str], *, sort_by: Sequence[str] = ()
) -> ModelTable | None:
    """Return a table with at least one row, or None if the key is absent or the table cannot be read.

    Parameters
    ----------
    fields, key, data
        Where the table stands, and what stands there: a list of rows, the name of a file, or a `TableSpec`.
    names
        The columns, in the order of a row that is written in the model.
    sort_by
        The rows of a file may come in any order, and are sorted by these columns; by default, by the first.
    """
    if data is None:
        return None
    source = _read_source(fields, key, data, names)
    if source is None:
        return None
    if source.file is None:
        written = rows_in_model(fields, key, source.rows, names)
    else:
        wanted = [Column(name, aliases=_COLUMNS[name].aliases, takes_unit=True) for name in names]
        written = rows_in_file(fields.context, source.file, wanted, source.headings)
    if written is None:
        return None
    if len(written.rows) == 0:
        fields.error(key, "the table has no rows")
        return None
    table = _converted(fields, key, source, written, names)
    if table is None:
        return None

    if source.file is not None:
        table = table.take(np.lexsort([table[name] for name in reversed(sort_by or names[:1])]))
    # A row that only repeats the one before says nothing new.
    is_new = np.append(True, np.diff(table.written, axis=0).any(axis=1))
    return table.take(is_new)


def _read_source(fields: FieldReader, key: str, data: TableData, names: Sequence[str]) -> _TableSource | None:
    if isinstance(data, str):
        return _TableSource(file=data, rows=None, headings={}, units={})
    if not isinstance(data, dict):
        return _TableSource(file=None, rows=data, headings={}, units={})
    spec = parse(fields.context, fields.file, TableSpec, data, (fields.place_of(key),))
    if spec is None:
        return None

    errors_before = fields.context.error_count
    if len(spec.given("file", "rows")) != 1:
        fields.error(key, "needs exactly one of file and rows")
    elif spec.rows is not None and spec.columns is not None:
        fields.error(f"{key}.columns", "it picks from a file", expected=f"rows of [{', '.join(names)}]")
    headings = _text_by_column(fields, f"{key}.columns", spec.columns, names)
    units = _text_by_column(fields, f"{key}.units", spec.units, names)
    repeated = repeated_heading({name: headings.get(name, name) for name in names})
    if repeated is not None:
        fields.error(f"{key}.columns", "one heading is picked for two columns", found=repeated)
    if fields.context.error_count > errors_before:
        return None
    return _TableSource(file=spec.file, rows=spec.rows, headings=headings, units=units)


def _text_by_column(fields: FieldReader, key: str, data: Any, names: Sequence[str]) -> dict[str, str]:
    """Read headings or units, which are listed for all the columns or given for some by name or alias."""
    if data is None:
        return {}
    if isinstance(data, list) and len(data) == len(names):
        data = dict(zip(names, data, strict=True))
    if not isinstance(data, dict) or not all(isinstance(text, str) and text.strip() for text in data.values()):
        expected = f'text for each of [{", ".join(names)}], or a table such as {{ {names[0]} = "…" }}'
        fields.error(key, "wrong type or number of values", expected=expected)
        return {}
    name_by_alias = {alias: name for name in names for alias in _COLUMNS[name].aliases} | {name: name for name in names}
    texts = {}
    for written, text in data.items():
        if written not in name_by_alias:
            fields.error(f"{key}.{written}", "the table has no such column", expected=suggest(written, names))
        elif name_by_alias[written] in texts:
            fields.error(f"{key}.{written}", f"the column {name_by_alias[written]} is given twice")
        else:
            texts[name_by_alias[written]] = text
    return texts


def _converted(
    fields: FieldReader, key: str, source: _TableSource, written: WrittenTable, names: Sequence[str]
) -> ModelTable | None:
    """Convert each column from its own unit, or else from the model's. Returns None if its own is faulty."""
    columns = {}
    is_valid = True
    for position, name in enumerate(names):
        measure = _COLUMNS[name].measure
        fields.unit_sizes(measure, key)  # results are given in the model's unit, so it must have one
        errors_before = fields.context.error_count
        unit = fields.agreed_unit(
            key, source.file or fields.file, in_file=written.units.get(name), in_model=source.units.get(name)
        )
        size = fields.unit_size(measure, key) if unit is None else fields.fixed_size(unit, measure, key)
        columns[name] = written.rows[:, position] * size
        if fields.context.error_count > errors_before:
            is_valid = False
    if not is_valid:
        return None
    return ModelTable(
        fields=fields, key=key, file=source.file, row_numbers=written.row_numbers, written=written.rows, columns=columns
    )


def _in_words(name: str) -> str:
    return name.replace("_", " ")
