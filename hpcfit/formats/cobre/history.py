"""The table of historical inflows: as a record through time, and as statistics by season."""

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from hpcfit.formats.cobre.configuration import CONFIG
from hpcfit.formats.cobre.stages import STAGES, StageFile
from hpcfit.formats.context import ReadContext
from hpcfit.formats.schema import nested_value
from hpcfit.formats.tables import Table
from hpcfit.hydrothermal.history import InflowHistory
from hpcfit.model.arrays import Floats, Records
from hpcfit.model.study import Stage

_MOMENT = "datetime64[s]"
_LAST_WEEK = 52


class SeasonalStatistics(NamedTuple):
    """By plant and stage, in m³/s, with NaN where there is none."""

    mean_m3s: Floats
    std_m3s: Floats


def record_dates(table: Table) -> tuple[Records, Records] | None:
    """Return the start and the end of each row, or None with a fault. A row with no end lasts a month."""
    name = next((name for name in ("start_date", "date") if name in table.headings), None)
    if name is None:
        table.context.error(table.file, "header", "the history has no dates", expected="start_date and end_date")
        return None
    meanings = [name for name in (name, Table.month_first_name(name)) if name in table.columns]
    monthly = [meaning for meaning in meanings if _are_firsts_of_months(table[meaning])]
    if not monthly and (len(meanings) > 1 or "end_date" not in table.headings):
        expected = "dates as YYYY-MM-DD, and an end_date unless each row is a calendar month"
        table.context.error(table.file, name, "the periods of the history cannot be told", expected=expected)
        return None

    meaning = (monthly or meanings)[0]
    starts = table[meaning].astype(_MOMENT)
    ends = (starts.astype("datetime64[M]") + 1).astype(_MOMENT)
    if "end_date" in table.headings:
        month_first = Table.month_first_name("end_date")
        given = table[month_first if meaning != name and month_first in table.columns else "end_date"].astype(_MOMENT)
        ends = np.where(np.isnat(given), ends, given)
    is_faulty = table.refuse(np.isnat(starts), name, "a required value is missing")
    is_faulty |= table.refuse(ends <= starts, "end_date", "the period ends before it starts")
    order = np.lexsort((starts, table["hydro_id"]))
    overlaps = np.zeros(len(table), dtype=bool)
    overlaps[order[1:]] = (np.diff(table["hydro_id"][order]) == 0) & (starts[order[1:]] < ends[order[:-1]])
    is_faulty |= table.refuse(overlaps, name, "the period overlaps the one before")
    return None if is_faulty else (starts, ends)


def _are_firsts_of_months(dates: Records) -> bool:
    return bool(np.all(dates.astype("datetime64[M]").astype(dates.dtype) == dates))


def inflow_history(table: Table, plant_ids: Sequence[int]) -> InflowHistory | None:
    """Return the record of the plants with these rising ids, or None if there is none or it is faulty."""
    table = table.take(np.isin(table["hydro_id"], plant_ids))
    dates = record_dates(table) if len(table) else None
    if dates is None:
        return None
    edges = np.union1d(*dates)
    firsts, ends = (np.searchsorted(edges, moments) for moments in dates)
    plants = np.searchsorted(plant_ids, table["hydro_id"])
    inflow_m3s = np.full((len(plant_ids), len(edges) - 1), np.nan)
    for offset in range(int((ends - firsts).max())):
        reaches = firsts + offset < ends
        inflow_m3s[plants[reaches], firsts[reaches] + offset] = table["value_m3s"][reaches]
    return InflowHistory(edges=edges, inflow_m3s=inflow_m3s)


def seasonal_statistics(
    table: Table, plant_ids: Sequence[int], stage_file: StageFile, stages: Sequence[Stage], config: Any
) -> SeasonalStatistics:
    """Return the statistics of each plant's values in each stage's season, within the years that the case chooses."""
    context = table.context
    mean_m3s = np.full((len(plant_ids), len(stages)), np.nan)
    std_m3s = mean_m3s.copy()
    table = table.take(np.isin(table["hydro_id"], plant_ids))
    dates = record_dates(table)
    season_of = _season_finder(context, stage_file)
    if dates is None or season_of is None:
        return SeasonalStatistics(mean_m3s, std_m3s)

    moments, moment_of_row = np.unique(dates[0], return_inverse=True)
    first_year, last_year = _history_years(context, config)
    seasons = np.array(
        [season_of(moment) if first_year <= moment.year <= last_year else -1 for moment in moments.tolist()]
    )
    has_definitions = bool(nested_value(stage_file.document, "season_definitions", "seasons"))
    stage_seasons = np.array(
        [
            stage.season_id if has_definitions and stage.season_id is not None else season_of(stage.start)
            for stage in stages
        ]
    )
    plants = np.searchsorted(plant_ids, table["hydro_id"])
    for season in np.unique(stage_seasons).tolist():
        is_in_season = seasons[moment_of_row] == season
        own_plants, values_m3s = plants[is_in_season], table["value_m3s"][is_in_season]
        counts = np.bincount(own_plants, minlength=len(plant_ids)).astype(np.float64)
        counts[counts == 0] = np.nan
        mean = np.bincount(own_plants, values_m3s, len(plant_ids)) / counts
        variance = np.bincount(own_plants, (values_m3s - mean[own_plants]) ** 2, len(plant_ids)) / counts
        mean_m3s[:, stage_seasons == season] = mean[:, None]
        std_m3s[:, stage_seasons == season] = np.sqrt(variance)[:, None]
    return SeasonalStatistics(mean_m3s, std_m3s)


def _history_years(context: ReadContext, config: Any) -> tuple[float, float]:
    years = nested_value(config, "estimation", "history_years")
    if years is None:
        return -np.inf, np.inf
    first, last = nested_value(years, "from"), nested_value(years, "to")
    if type(first) is not int or type(last) is not int or first > last:
        expected = '{"from": FIRST, "to": LAST}'
        context.error(CONFIG, "estimation.history_years", "not a range of years", found=years, expected=expected)
        return -np.inf, np.inf
    return first, last


def _season_finder(context: ReadContext, stages: StageFile) -> Callable[[Any], int] | None:
    """Return what gives the season of a date. With no definitions, the seasons are the calendar's months."""
    definitions = nested_value(stages.document, "season_definitions")
    seasons = nested_value(definitions, "seasons")
    if not seasons:
        return lambda moment: int(moment.month - 1)
    try:
        if definitions.get("cycle_type") == "weekly":
            ids = sorted(int(season["id"]) for season in seasons)
            return lambda moment: ids[min(moment.isocalendar().week, _LAST_WEEK, len(ids)) - 1]
        starts = sorted(
            (int(each["month_start"]), int(each.get("day_start") or 1), int(each["id"])) for each in seasons
        )
    except (KeyError, TypeError, ValueError, AttributeError):
        expected = "a list of seasons, each with an id and a month_start"
        context.error(STAGES, "season_definitions.seasons", "the seasons cannot be read", expected=expected)
        return None

    def season_of(moment: datetime) -> int:
        begun = [season_id for month, day, season_id in starts if (month, day) <= (moment.month, moment.day)]
        return begun[-1] if begun else starts[-1][2]

    return season_of
