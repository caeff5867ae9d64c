"""Units as people write them, and their size in hpcfit's own."""

import functools
import re
from typing import Any

from hpcfit.model.faults import suggest
from hpcfit.model.units import Quantity

# A registry of our own: pint's acre-foot is the survey one, and its many other names would let a typo through.
_DEFINITIONS = """
m = [length] = meter = meters = metre = metres
s = [time] = sec = second = seconds
mw = [power] = megawatt = megawatts
mm = m / 1000
cm = m / 100
dam = 10 * m
hm = 100 * m
km = 1000 * m
ft = 0.3048 * m = foot = feet
inch = ft / 12 = in = inches
mile = 5280 * ft = mi = miles
minute = 60 * s = min = minutes
h = 3600 * s = hr = hour = hours
day = 24 * h = d = days
week = 7 * day = weeks
ha = hm ** 2 = hectare = hectares
acre = 43560 * ft ** 2 = acres
af = acre * ft
kaf = 1000 * af = taf
maf = 1000000 * af
liter = m ** 3 / 1000 = l = litre
mcm = hm ** 3
cms = m ** 3 / s = cumecs
cfs = ft ** 3 / s
kcfs = 1000 * cfs
kw = mw / 1000
gw = 1000 * mw
kwh = kw * h
mwh = mw * h
gwh = gw * h
"""
_OWN = {
    "flow": "cms",
    "volume": "mcm",
    "length": "m",
    "area": "km ** 2",
    "rate": "m / h",
    "power": "mw",
    "energy": "mwh",
}
_USUAL = {
    "flow": ("m3/s", "cms", "cfs", "kcfs", "acre-ft/day", "hm3/day"),
    "volume": ("hm3", "m3", "acre-ft", "kaf", "ft3", "cfs-day"),
    "length": ("m", "ft"),
    "area": ("km2", "ha", "acre", "m2"),
    "rate": ("mm/day", "in/day", "ft/day"),
    "power": ("MW", "kW", "GW"),
    "energy": ("MWh", "GWh", "kWh"),
}
_WORD = r"[a-z]+(?:\^?[23])?"
_UNIT = re.compile(
    rf"(?:(?P<scale>[1-9][\d,]{{0,14}}|1e\d\d?) +)?(?P<above>{_WORD}(?:[-* ]{_WORD})?)(?: */ *(?P<below>{_WORD}))?"
)
CALENDAR_UNITS = ("month", "year")


class UnitError(Exception):
    def __init__(self, cause: str, expected: str) -> None:
        super().__init__(cause)
        self.expected = expected


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(None)
    registry.load_definitions(_DEFINITIONS.splitlines())
    return registry


@functools.cache
def size_of(text: str, quantity: Quantity) -> float:
    """How many of hpcfit's own units one of these is. Raises UnitError."""
    import pint

    expected = suggest(text, _USUAL[quantity])
    match = _UNIT.fullmatch(text.strip().casefold().translate(str.maketrans("²³·", "23*")))
    if match and match["below"] in CALENDAR_UNITS:
        raise UnitError(f"a {match['below']} has no fixed length", expected)
    try:
        if not match:
            raise pint.UndefinedUnitError(text)
        above, below = (
            re.sub(r"\^?([23])", r"**\1", re.sub("[- ]", "*", match[part] or "")) for part in ("above", "below")
        )
        unit = _registry().Quantity(
            float((match["scale"] or "1").replace(",", "")), f"{above}/{below}" if below else above
        )
        return float(unit.to(_OWN[quantity]).magnitude)
    except pint.UndefinedUnitError as error:
        raise UnitError("unknown unit", expected) from error
    except pint.DimensionalityError as error:
        raise UnitError(f"not a unit of {quantity}", expected) from error


def quantity_of(text: str) -> Quantity | None:
    for quantity in _OWN:
        try:
            size_of(text, quantity)
        except UnitError:
            continue
        return quantity  # type: ignore[return-value]
    return None
