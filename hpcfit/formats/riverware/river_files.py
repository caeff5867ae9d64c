"""Writes a converted model as a river model for people to edit: one TOML file, and CSV files beside it."""

import json
import math
import re
from collections.abc import Iterable, Sequence
from datetime import datetime, time

from hpcfit.formats.river.units import Measure, size_of
from hpcfit.formats.riverware.conversion import ConvertedModel
from hpcfit.formats.riverware.draft import DraftAmount, DraftObject, DraftSeries, DraftTable, DraftValue
from hpcfit.model.faults import printable
from hpcfit.model.units import Quantity

MODEL_FILE = "river.toml"
NOTES_FILE = "import_notes.md"

_METRIC_UNITS: dict[Quantity, str] = {
    "flow": "m3/s",
    "volume": "hm3",
    "length": "m",
    "area": "km2",
    "rate": "mm/day",
    "power": "MW",
}
_US_UNITS: dict[Quantity, str] = {
    "flow": "cfs",
    "volume": "acre-ft",
    "length": "ft",
    "area": "acre",
    "rate": "in/day",
    "power": "MW",
}
_LONGEST_STEM = 40
_CONVERSION_NOISE = 4e-15  # the share of a number by which changes of unit have moved it
_FREEING_NOTE = """\
# A reservoir's `outflow` holds it to the releases that RiverWare stored, and `hpcfit simulate` replays them.
# To let `hpcfit dispatch` choose its releases, delete its `outflow` line, and its `spill` line if it has one.
# Free the reservoirs below it too, since their stored releases suit only the stored inflows."""


def river_files(model: ConvertedModel, source_name: str) -> dict[str, str]:
    """Return the text of each file by its name, the TOML file first."""
    writer = _RiverWriter(model)
    sections = [writer.opening(source_name), *(writer.object_table(draft) for draft in model.drafts)]
    sections.append(_starting_goals(model.drafts))
    return {MODEL_FILE: "\n\n".join(sections) + "\n", **writer.csv_files}


class _RiverWriter:
    """Words the parts of the TOML file, and collects the CSV files that they name."""

    def __init__(self, model: ConvertedModel) -> None:
        self.csv_files: dict[str, str] = {}
        self._workspace = model.workspace
        self._units = _US_UNITS if model.workspace.shows_feet else _METRIC_UNITS
        self._taken_names: set[str] = set()
        starts = model.workspace.timeline.edges[:-1]
        self._has_times = any(start.time() != time() for start in starts)
        self._dates = [self._date_text(start, " ") for start in starts]

    def opening(self, source_name: str) -> str:
        """Return all that comes before the objects."""
        timeline = self._workspace.timeline
        lines = [
            f"# Imported from the RiverWare model {printable(source_name)}. {NOTES_FILE} lists what was left out.",
            "#",
            _FREEING_NOTE,
            "format_version = 1",
            "",
            "[time]",
            f"start = {self._date_text(timeline.edges[0], 'T')}",
            f'step = "{self._workspace.step}"',
            f"steps = {timeline.count}",
            "",
            "[units]",
            *(f'{quantity} = "{unit}"' for quantity, unit in self._units.items()),
        ]
        return "\n".join(lines)

    def object_table(self, draft: DraftObject) -> str:
        """Return one object's table. All its series that vary share one file."""
        series_file = self._new_file_name(draft.name, "series")
        columns: dict[str, list[str]] = {}
        lines = [f"[{draft.kind}.{_toml_key(draft.name)}]"]
        for key, value in draft.values.items():
            if isinstance(value, DraftSeries) and not (value.values == value.values[0]).all():
                column = key.replace(".", "_")
                columns[self._heading(column, value.quantity)] = self._cells(value.values, value.quantity)
                text = _toml_string(series_file)
                if column != key:
                    text = f'{{ file = {text}, column = "{column}" }}'
            else:
                text = self._value_text(draft.name, key, value)
            comment = f"  # {draft.comments[key]}" if key in draft.comments else ""
            lines.append(f"{key} = {text}{comment}")
        if columns:
            self.csv_files[series_file] = _csv_text({"date": self._dates, **columns})
        return "\n".join(lines)

    def _value_text(self, owner: str, key: str, value: DraftValue) -> str:
        if isinstance(value, DraftTable):
            return _toml_string(self._add_table_file(owner, key, value))
        if isinstance(value, DraftSeries):  # the same in every step
            value = DraftAmount(float(value.values[0]), value.quantity)
        if isinstance(value, DraftAmount):
            if isinstance(value.value, list):
                return f"[{', '.join(self._cells(value.value, value.measure))}]"
            return _number_text(value.value / self._size(value.measure))
        if isinstance(value, bool):
            return str(value).lower()
        if isinstance(value, list):
            return f"[{', '.join(map(_toml_string, value))}]"
        return _toml_string(value) if isinstance(value, str) else str(value)

    def _add_table_file(self, owner: str, key: str, table: DraftTable) -> str:
        name = self._new_file_name(owner, key.removesuffix(".table"))
        columns = {}
        for (column, measure), values in zip(table.columns.items(), table.rows.T, strict=True):
            columns[self._heading(column, measure)] = self._cells(values, measure)
        self.csv_files[name] = _csv_text(columns)
        return name

    def _new_file_name(self, owner: str, content: str) -> str:
        """Make a name of letters, digits and underscores alone, which differs from all others in more than case."""
        stem = "_".join(re.findall(r"\w+", owner))[:_LONGEST_STEM] or "object"
        name = f"{stem}_{content}.csv"
        number = 1
        while name.casefold() in self._taken_names:
            number += 1
            name = f"{stem}_{number}_{content}.csv"
        self._taken_names.add(name.casefold())
        return name

    def _heading(self, column: str, measure: Measure) -> str:
        if isinstance(measure, tuple):
            upper, lower = measure
            return f"{column} ({self._units[upper]}/({self._units[lower]}))"
        return column if measure == "number" else f"{column} ({self._units[measure]})"

    def _cells(self, values: Iterable[float], measure: Measure) -> list[str]:
        size = self._size(measure)
        return ["" if math.isnan(value) else _number_text(value / size) for value in values]

    def _size(self, measure: Measure) -> float:
        if isinstance(measure, tuple):
            upper, lower = measure
            return self._size(upper) / self._size(lower)
        return 1.0 if measure == "number" else size_of(self._units[measure], measure)

    def _date_text(self, moment: datetime, separator: str) -> str:
        return moment.isoformat(separator) if self._has_times else moment.date().isoformat()


def _number_text(value: float) -> str:
    """Write a number in full, but 771.0000000000008 as the 771 that the modeller typed."""
    value = float(value) + 0.0  # adding 0.0 turns −0.0 into 0.0
    rounded = float(f"{value:.12g}")
    if abs(rounded - value) <= _CONVERSION_NOISE * abs(value):
        value = rounded
    return repr(value).removesuffix(".0")


def _csv_text(columns: dict[str, list[str]]) -> str:
    """Join cells that need no quotes: numbers, dates, and headings of hpcfit's own."""
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    return "".join(",".join(row) + "\n" for row in rows)


def _toml_string(text: str) -> str:
    """Quote text. A JSON string is a TOML string, once the one control character that JSON allows is escaped."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml_string(name)


def _name_in_goal(name: str) -> str | None:
    """Return a name as a goal writes it, or None if the grammar of goals cannot."""
    if re.fullmatch(r"[^\W\d]\w*", name):
        return name
    if not name.isprintable() or re.search(r"\bif\s*\(", name):
        return None
    for quote in "'\"":
        if quote not in name:
            return f"{quote}{name}{quote}"
    return None


def _starting_goals(drafts: Sequence[DraftObject]) -> str:
    """Return goals, as comments, that suit any model: keep the pools, and then make the most of the water."""
    names = {draft.name: _name_in_goal(draft.name) for draft in drafts}
    usable = [draft for draft in drafts if names[draft.name] and draft.kind != "canal"]
    reservoirs = [names[draft.name] for draft in usable if draft.kind == "reservoir"]
    plants = [names[draft.name] for draft in usable if {"tailwater.method", "flow_power"} & draft.values.keys()]

    goals = []
    if reservoirs:
        rows = [f"    {_toml_string(f'{name}.storage[end] >= {name}.storage[0]')}," for name in reservoirs]
        goals.append(["[[goal]]", 'name = "End as full as at the start"', "soft = [", *rows, "]"])
    if plants:
        energy = " + ".join(f"{name}.energy" for name in plants)
        goals.append(["[[goal]]", 'name = "Most energy"', f"maximize = {_toml_string(f'sum({energy})')}"])
    elif usable:
        outflow = f"sum({names[usable[-1].name]}.outflow)"
        goals.append(["[[goal]]", 'name = "Most water downstream"', f"maximize = {_toml_string(outflow)}"])
    heading = "# Goals to start from, in order of priority. To use them, take the # off the lines below."
    return "\n\n".join([heading, *("\n".join(f"# {line}" for line in goal) for goal in goals)])
