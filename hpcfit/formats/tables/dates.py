"""Dates as people and programs write them."""

import re
from datetime import date, datetime, timedelta

_MONTHS = {
    name: number
    for names in ("jan feb mar apr may jun jul aug sep oct nov dec", "jan fev mar abr mai jun jul ago set out nov dez")
    for number, name in enumerate(names.split(), start=1)
}
_DATE = re.compile(
    r"(?P<a>\d{1,4}|[a-zç]{3,9})[-/. ]+(?P<b>\d{1,2}|[a-zç]{3,9})(?:[-/., ]+(?P<c>\d{1,4}))?"
    r"(?:[t ]+(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.\d+)?)? ?(?P<half>am|pm)?(?:z|\+00:?00)?)?"
)
_SPREADSHEET_DAY_ZERO = datetime(1899, 12, 30)


def parse_date(cell: object) -> tuple[datetime | None, datetime | None]:
    """The cell read day first and month first; None where that reading is no date."""
    if isinstance(cell, date):
        moment = cell if isinstance(cell, datetime) else datetime(cell.year, cell.month, cell.day)
        return moment.replace(tzinfo=None), moment.replace(tzinfo=None)
    text = str(cell).strip().casefold()
    if re.fullmatch(r"\d{5}(\.\d+)?", text):
        moment = _SPREADSHEET_DAY_ZERO + timedelta(seconds=round(float(text) * 86400))
        return moment, moment
    match = _DATE.fullmatch(re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text))
    if not match:
        return None, None
    a, b, c = match["a"], match["b"], match["c"]
    if len(a) == 4 and a.isdigit():
        orders = [(a, b, c or "1")] * 2
    elif c is None or len(c) != 4:  # a year of two digits could be in either century
        return None, None
    elif a.isdigit() and b.isdigit():
        orders = [(c, b, a), (c, a, b)]
    else:
        orders = [(c, b, a) if a.isdigit() else (c, a, b)] * 2
    return _moment(*orders[0], match), _moment(*orders[1], match)


def _moment(year: str, month: str, day: str, clock: re.Match[str]) -> datetime | None:
    hour, minute, second = (int(clock[part] or 0) for part in ("hour", "minute", "second"))
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "pm")
    if (hour, minute, second) > (24, 0, 0) or minute > 59 or second > 59:
        return None
    try:
        start = datetime(int(year), _MONTHS.get(month[:3]) or int(month), int(day))
        return start + timedelta(hours=hour, minutes=minute, seconds=second)  # 24:00 is the next midnight
    except (ValueError, OverflowError):
        return None
