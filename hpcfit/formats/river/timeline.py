"""Reads the steps of a river model, and spans of time such as "6 hours"."""

import calendar
import re
from datetime import datetime, timedelta

from hpcfit.formats.context import ReadContext
from hpcfit.formats.river.spec.common import TimeSpec
from hpcfit.formats.riverware.run_period import StepLength
from hpcfit.formats.tables.dates import parse_date
from hpcfit.river.timeline import Timeline

# For a model of variables alone, which needs no time
ONE_STEP = Timeline((datetime(2000, 1, 1), datetime(2000, 1, 2)))

_HOURS_IN = {"minute": 1 / 60, "hour": 1.0, "day": 24.0, "week": 168.0}
_MONTHS_IN = {"month": 1.0, "year": 12.0}
_SPAN = re.compile(
    r"\s*(?P<count>\d{1,6}(?:\.\d+)?)?\s*(?P<period>minute|hour|day|week|month|year)s?\s*", re.IGNORECASE | re.ASCII
)


def duration_h(text: str) -> float | None:
    """Return the hours in a span such as "1.5 days", or None if it is no span of a fixed length."""
    return _span_length(text, _HOURS_IN)


def read_timeline(context: ReadContext, file: str, spec: TimeSpec) -> Timeline | None:
    """Return the model's steps, or None with a fault."""
    start = _read_start(context, file, spec)
    hours = duration_h(spec.step) or 0.0
    months = _span_length(spec.step, _MONTHS_IN) or 0.0
    is_fixed = hours >= _HOURS_IN["minute"]
    is_by_months = months > 0 and months.is_integer()
    if not is_fixed and not is_by_months:
        expected = 'one such as "1 hour", "1 day" or "1 month"'
        context.error(file, "time.step", "not a span of time", found=spec.step, expected=expected)
        return None
    if start is None:
        return None
    try:
        if is_fixed:
            edges = [start + timedelta(hours=hours * step) for step in range(spec.steps + 1)]
        else:
            edges = [_months_later(start, int(months) * step) for step in range(spec.steps + 1)]
    except (OverflowError, ValueError):
        context.error(file, "time.steps", "the steps run past the year 9999", found=spec.steps)
        return None
    return Timeline(tuple(edges))


def step_length(timeline: Timeline) -> StepLength:
    """Return the length of the steps: in months if they follow the calendar, and otherwise in minutes."""
    start, first_end = timeline.edges[:2]
    months = 12 * (first_end.year - start.year) + first_end.month - start.month
    if months > 0 and all(edge == _months_later(start, months * step) for step, edge in enumerate(timeline.edges)):
        return StepLength(months, "month")
    return StepLength(round((first_end - start) / timedelta(minutes=1)), "minute")


def steps_before(timeline: Timeline, count: int) -> Timeline:
    """Return this many steps that lead up to the run. Raises ValueError or OverflowError before the year 1."""
    start, first_end = timeline.edges[:2]
    months = step_length(timeline).months
    if months:
        return Timeline(tuple(_months_later(start, months * step) for step in range(-count, 1)))
    return Timeline(tuple(start + (first_end - start) * step for step in range(-count, 1)))


def _read_start(context: ReadContext, file: str, spec: TimeSpec) -> datetime | None:
    readings = set()
    if not isinstance(spec.start, int | float):
        readings = {moment for moment in parse_date(spec.start) if moment is not None}
    if len(readings) == 1:
        return readings.pop()
    cause = "the day and month could be swapped" if readings else "not a date"
    context.error(file, "time.start", cause, found=spec.start, expected="a date such as 2026-01-31")
    return None


def _span_length(text: str, period_lengths: dict[str, float]) -> float | None:
    """Return the length of a span, or None unless it counts one of these periods."""
    match = _SPAN.fullmatch(text)
    if match is None or match["period"].lower() not in period_lengths:
        return None
    return float(match["count"] or 1) * period_lengths[match["period"].lower()]


def _months_later(start: datetime, months: int) -> datetime:
    """Return the same day of a later month, or that month's last day if it is shorter."""
    years, months_past_january = divmod(start.month - 1 + months, 12)
    year = start.year + years
    month = months_past_january + 1
    _, days_in_month = calendar.monthrange(year, month)
    return start.replace(year=year, month=month, day=min(start.day, days_in_month))
