"""A table of measured operation, as operating points. `docs/around.md` gives its columns."""

import functools
import math
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hpcfit.formats.context import ReadContext
from hpcfit.formats.operation.layout import UNKNOWN, StudyLayout, is_spill_in_range, positions_in
from hpcfit.formats.river.units import UnitError, size_of
from hpcfit.formats.tables import NO_ID, Column, Table, read_table
from hpcfit.model.arrays import Floats, Ints, Records
from hpcfit.model.operating_points import OperatingPoints
from hpcfit.model.study import Stage, Study
from hpcfit.model.units import Quantity


def _quantity(name: str, ending: str, *others: str, optional: bool = False) -> Column:
    aliases = (name + ending, *others, *(other + ending for other in others))
    return Column(name, nullable=True, optional=optional, aliases=aliases, takes_unit=True, takes_nan=True)


_COLUMNS = (
    Column("hydro_id", "id", optional=True, aliases=("plant_id",)),
    Column("plant", "text", optional=True, aliases=("name", "object")),
    Column("stage_id", "id", optional=True, aliases=("stage", "step")),
    Column("date", "date", optional=True, aliases=("start_date",)),
    _quantity("storage", "_hm3", "volume"),
    _quantity("turbined", "_m3s", "turbined_flow", "turbine_release"),
    _quantity("spill", "_m3s", "spillage"),
    _quantity("generation", "_mw", "power", optional=True),
    Column("hours", optional=True),
    Column("probability", optional=True),
)
_QUANTITIES: dict[str, Quantity] = {"storage": "volume", "turbined": "flow", "spill": "flow", "generation": "power"}


def measured_points(context: ReadContext, path: Path, study: Study, layout: StudyLayout) -> OperatingPoints | None:
    """Return the table's points, or None after noting its faults."""
    errors_before = context.error_count
    table = read_table(context, [str(path)], _COLUMNS, skips_others=True)
    if context.error_count > errors_before:
        return None
    for pair in (("hydro_id", "plant"), ("stage_id", "date")):
        if not table.headings.keys() & pair:
            context.error(table.file, "", "a required column is missing", expected=" or ".join(pair))
    if context.error_count > errors_before:
        return None

    table = _without_gaps(table)
    plants = _plants(table, study, layout)
    table, plants = table.take(plants != UNKNOWN), plants[plants != UNKNOWN]
    storage_hm3, turbined_m3s, spill_m3s, generation_mw = (_in_own_units(table, name, study) for name in _QUANTITIES)
    expected = "a value of this plant, in the unit of the heading or else of the study"
    table.refuse(~layout.is_storage_in_range(plants, storage_hm3), "storage", "out of range", expected)
    table.refuse(~layout.is_flow_in_range(plants, turbined_m3s), "turbined", "out of range", expected)
    table.refuse(~is_spill_in_range(spill_m3s), "spill", "out of range", "at least 0")
    weights = _factor(table, "hours") * _factor(table, "probability")
    rows, stages = _stages(table, study, layout)
    if context.error_count > errors_before:
        return None

    sets = layout.sets(plants[rows], stages)
    weights = weights[rows] / np.bincount(rows)[rows] / layout.stage_hours[stages]
    total = math.fsum(weights.tolist())
    if total == 0:
        context.error(table.file, "", "no row gives a point of this study")
        return None
    own_factors = np.array([flow.own_factor for flow in layout.tailrace_flows])
    return OperatingPoints(
        sets=sets,
        storage_hm3=storage_hm3[rows],
        turbined_m3s=turbined_m3s[rows],
        lateral_m3s=(own_factors[plants] * spill_m3s)[rows],
        weights=weights * (len(np.unique(sets)) / total),
        generation_mw=generation_mw[rows] if "generation" in table.headings else None,
    )


def _without_gaps(table: Table) -> Table:
    has_gap = np.any([np.isnan(table[name]) for name in _QUANTITIES if name in table.headings], axis=0)
    if has_gap.any():
        place = f"row {table.row_numbers[has_gap][0]}"
        table.context.warn(table.file, place, f"{has_gap.sum():,} row(s) with an empty cell are left out")
    return table.take(~has_gap)


def _plants(table: Table, study: Study, layout: StudyLayout) -> Ints:
    """Return the position of each row's plant: by its id if there is such a column, and else by its name."""
    column = "hydro_id" if "hydro_id" in table.headings else "plant"
    if column == "hydro_id":
        plants = positions_in(layout.plant_ids, table[column].astype(np.int64))
    else:
        by_text = {str(plant.id): position for position, plant in enumerate(study.plants)}
        names = [_plain_name(plant.name) for plant in study.plants]
        by_text |= {name: UNKNOWN if names.count(name) > 1 else position for position, name in enumerate(names)}
        plants = np.array([by_text.get(_plain_name(text), UNKNOWN) for text in table[column].tolist()], dtype=np.int64)
    unknown = table.take(plants == UNKNOWN)
    _, first_rows = np.unique(unknown[column], return_index=True)
    with table.context.as_warnings(table.context.allows_unknown):
        for row in first_rows.tolist():
            unknown.refuse_row(
                row, column, "no plant of the study has this, or several have", "--allow-unknown, to leave its rows out"
            )
    return plants


@functools.lru_cache(maxsize=4096)
def _plain_name(name: str) -> str:
    """Return a name without what differs between keyboards and programs: letter case, spaces, the form of accents."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _in_own_units(table: Table, name: str, study: Study) -> Floats:
    stated, quantity = table.unit(name), _QUANTITIES[name]
    if stated is not None:
        try:
            return np.asarray(table[name] * size_of(stated, quantity))
        except UnitError as error:
            table.context.error(table.file, table.headings[name], str(error), found=stated, expected=error.expected)
            return np.zeros(len(table))
    if table.headings.get(name, "").strip().casefold().endswith(("hm3", "m3s", "mw")):
        return table[name]
    if name in table.headings and study.units[quantity].calendar is not None:
        cause = f"a unit is needed, since the study's {study.units[quantity].name_in_steps} has no fixed size"
        table.context.error(table.file, table.headings[name], cause)
    return np.asarray(table[name] * study.units[quantity].size)


def _factor(table: Table, name: str) -> Floats:
    if name not in table.headings:
        return np.ones(len(table))
    table.refuse(~(table[name] >= 0), name, "out of range", "at least 0")
    return table[name]


def _stages(table: Table, study: Study, layout: StudyLayout) -> tuple[Ints, Ints]:
    """Return pairs of a row and the position of a stage that it belongs to."""
    if "stage_id" in table.headings:
        stages = positions_in(layout.stage_ids, table["stage_id"].astype(np.int64))
        table.refuse((stages == UNKNOWN) | (table["stage_id"] == NO_ID), "stage_id", f"no such {study.stage_noun}")
        return np.arange(len(table)), stages

    dates = table["date"].astype("datetime64[s]")
    table.refuse(np.isnat(dates), "date", "the cell is empty")
    month_first = table.columns.get(Table.month_first_name("date"))
    if month_first is not None and (month_first != table["date"]).any():
        cause = "the dates can be read day first or month first"
        table.context.error(table.file, table.headings["date"], cause, expected="dates such as 2024-03-01")
    if "date" in table.end_of_day:
        dates = dates - np.timedelta64(1, "s")
    rows, stages = _stages_of_dates(dates, study.stages)
    unused_count = len(table) - len(np.unique(rows))
    if unused_count:
        table.context.warn(table.file, "", f"{unused_count:,} row(s) are of a time of year that the study lacks")
    return rows, stages


def _stages_of_dates(dates: Records, stages: Sequence[Stage]) -> tuple[Ints, Ints]:
    """Pair a date within the study with its stage, and any other with each stage that has its time of year."""
    spans = np.array([(stage.start, stage.end) for stage in stages], dtype="datetime64[s]")
    if np.isnat(spans).any():
        return np.empty(0, np.int64), np.empty(0, np.int64)
    starts, ends = spans.T
    is_within = (dates >= starts[0]) & (dates < ends[-1])
    outside = np.flatnonzero(~is_within & ~np.isnat(dates))
    months = dates[outside].astype("datetime64[M]")
    month_of_year = months - months.astype("datetime64[Y]")
    rows, moments = [np.flatnonzero(is_within)], [dates[is_within]]
    for year in np.arange(starts[0].astype("datetime64[Y]"), ends[-1].astype("datetime64[Y]") + 1):
        last_second = (year + month_of_year + 1) - np.timedelta64(1, "s")  # for 29 February
        rows.append(outside)
        moments.append(np.minimum(year + month_of_year + (dates[outside] - months), last_second))
    all_rows, all_moments = np.concatenate(rows), np.concatenate(moments)
    positions = np.searchsorted(starts, all_moments, side="right") - 1
    has_stage = (positions >= 0) & (all_moments < ends[positions])
    return all_rows[has_stage], positions[has_stage]
