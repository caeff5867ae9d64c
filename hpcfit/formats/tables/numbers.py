"""Numbers as people write them: with either decimal mark, and with or without thousands marks."""

import re
from collections.abc import Iterable

# One mark with three digits after it: a fraction, or thousands?
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_SPACES = " \u00a0\u202f\u2009'’"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?P<mark>[{thousands}{_SPACES}])\d{{3}}(?:(?P=mark)\d{{3}})*"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PLAIN = {".": str.maketrans("", "", "," + _SPACES), ",": str.maketrans(",", ".", "." + _SPACES)}


def decimal_marks(cells: Iterable[object]) -> set[str]:
    """The decimal marks that these cells prove to be in use."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            readings = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell.replace("−", "-"))]
            if len(readings) == 1:
                marks.add(readings[0])
    return marks


def parse_number(cell: str, marks: set[str]) -> float:
    """Raises ValueError with the cause. `marks` are those known to be in use."""
    text = cell.replace("−", "-")
    if len(marks) != 1 and _AMBIGUOUS.fullmatch(text):
        raise ValueError(
            f'"{text[-4]}" may be a decimal mark or a thousands mark here, and no other cell tells which; '
            f"write {text[:-4] + text[-3:]} or {text}0"
        )
    for mark in sorted(marks, reverse=True) or ".,":
        if _PATTERNS[mark].fullmatch(text):
            if len(marks) > 1 and mark == ",":
                raise ValueError("the column mixes decimal commas and decimal points")
            return float(text.translate(_TO_PLAIN[mark]))
    is_special = text.lstrip("+-").casefold() in ("nan", "inf", "infinity")
    raise ValueError("not a finite number" if is_special else "not a number")
