"""Turns what a program passes into plain Python values, and refuses what cannot be meant."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from hpcfit.model.faults import Fault, InputError, show

PathName = str | PathLike[str]


def as_path(value: object, keyword: str, expected: str = "a path") -> Path:
    """Return the argument of this keyword as a path. `expected` names all that the keyword takes."""
    if not isinstance(value, str | PathLike):
        raise wrong_type(keyword, f"a value of type {type(value).__name__}", expected)
    return Path(value)


def as_optional_path(value: object, keyword: str) -> Path | None:
    """Return the argument of this keyword as a path, or None if it was not given."""
    return None if value is None else as_path(value, keyword)


def as_path_texts(value: object, keyword: str) -> list[str] | None:
    """Return one path, or several, as a list of text. None stays None."""
    if value is None:
        return None
    paths = [value] if isinstance(value, str | bytes) or not isinstance(value, Iterable) else value
    return [str(as_path(path, keyword, expected="a path, or a list of paths")) for path in paths]


def as_plain(value: Any) -> Any:
    """Return NumPy's numbers as Python's own, and its arrays, like any tuple or range, as lists."""
    if isinstance(value, np.ndarray):
        return as_plain(value.tolist())
    if isinstance(value, list | tuple | range):
        return [as_plain(item) for item in value]
    if isinstance(value, np.floating):
        return float(value)
    if isinstance(value, np.generic):
        return value.item()
    return value


def as_whole_number(value: object, keyword: str, expected: str = "a whole number") -> int:
    """Return the argument of this keyword as an integer. As in a file, 3.0 stands for 3, but True does not for 1."""
    number = as_plain(value)
    if isinstance(number, int) and not isinstance(number, bool):
        return number
    if isinstance(number, float) and number.is_integer():
        return int(number)
    raise wrong_type(keyword, show(number), expected)


def wrong_type(keyword: str, found: str, expected: str) -> InputError:
    """Return the error for an argument of the wrong type, worded as that for a value in a file."""
    return InputError(Fault("options", "wrong type of value", place=keyword, found=found, expected=expected))
