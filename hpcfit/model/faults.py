"""What can be wrong with an input, and how it is said."""

import difflib
import re
import shlex
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

_LONGEST_VALUE = 80
_MOST_STAGE_RUNS = 8
_MOST_NAMES = 30
# A list of stages, or a number that is no part of a name
_NUMBERS = re.compile(r"\b(stage|step)s? \d+((, | to )\d+)*(, …)?|(?<![\w.])-?\d[\d,]*(\.\d+)?(e[+-]?\d+)?")


def printable(text: str) -> str:
    """Return the text with control characters spelt out, so that a name cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def as_typed(path: Path) -> str:
    """Return a path as it is typed into this system's shell."""
    if sys.platform != "win32":
        return shlex.quote(str(path))
    is_plain = re.fullmatch(r"[\w.:\\/-]+", str(path))
    return str(path) if is_plain else f'"{path}"'


def show(value: object) -> str:
    """Return a value as a message quotes it."""
    if value is None:
        return "null"
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float):
        return f"{value:.12g}"
    text = f'"{value}"' if isinstance(value, str) else str(value)
    if len(text) > _LONGEST_VALUE:
        return text[:_LONGEST_VALUE] + "…"
    return text


def stage_list(ids: Sequence[int], noun: str = "stage") -> str:
    """Return stage ids as a message lists them, for example "stages 0 to 3, 7"."""
    runs: list[list[int]] = []
    for stage_id in ids:
        if runs and runs[-1][-1] == stage_id - 1:
            runs[-1].append(stage_id)
        else:
            runs.append([stage_id])
    texts = [str(run[0]) if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs]
    listed = _first_few(texts, _MOST_STAGE_RUNS)
    return f"{noun} {listed}" if len(ids) == 1 else f"{noun}s {listed}"


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """Return the known name that is most like the word, if their likeness, from 0 to 1, reaches `cutoff`."""
    by_folded = {name.casefold(): name for name in sorted(known)}
    folded = word.casefold()[:_LONGEST_VALUE]
    # difflib rates two swapped letters low, so names with the same letters go first.
    anagrams = [name for name in by_folded if sorted(name) == sorted(folded)]
    if anagrams:
        matches = difflib.get_close_matches(folded, anagrams, n=1, cutoff=0)
    else:
        matches = difflib.get_close_matches(folded, by_folded, n=1, cutoff=cutoff)
    return by_folded[matches[0]] if matches else None


def suggest(word: str, known: Iterable[str]) -> str:
    """Return what a message expects in place of an unknown word."""
    names = sorted(known)
    if not names:
        return "none"
    match = nearest(word, names)
    if match:
        return f'"{match}" (the nearest known name)'
    return f"one of {_first_few(names, _MOST_NAMES)}"


def _first_few(texts: Sequence[str], most: int) -> str:
    listed = ", ".join(texts[:most])
    if len(texts) > most:
        listed += ", …"
    return listed


@dataclass(frozen=True)
class Fault:
    """One thing that is wrong with an input or, as a warning, suspect.

    `str(fault)` is the message that the command line prints. Parts that are empty are left out of it.

    Attributes
    ----------
    file : str
        The file that holds the fault. It is empty for a warning about a fit.
    cause : str
        What is wrong.
    place : str, default ""
        Where in the file: a key, a row or some stages.
    plant : str, default ""
        The plant or other object that it concerns, as messages call it.
    found : str, default ""
        The value that was found.
    expected : str, default ""
        What would have been accepted.
    severity : {"error", "warning"}, default "error"
        An error stops the run, and a warning does not.

    Examples
    --------
    >>> import hpcfit
    >>> fault = hpcfit.Fault("hydros.json", "out of range", place="efficiency", found="1.2", expected="at most 1")
    >>> print(fault)
    hydros.json, efficiency: out of range; found 1.2; expected at most 1
    """

    file: str
    cause: str
    place: str = ""
    plant: str = ""
    found: str = ""
    expected: str = ""
    severity: Literal["error", "warning"] = "error"

    def __str__(self) -> str:
        what = self.cause
        if self.found:
            what += f"; found {self.found}"
        if self.expected:
            what += f"; expected {self.expected}"
        # Only this part may span lines: a cause can quote an expression and point into it.
        what = "\n".join(printable(line) for line in what.split("\n"))
        where = ", ".join(part for part in (self.file, self.place, self.plant) if part)
        return f"{printable(where)}: {what}" if where else what


def group_by_cause(faults: Iterable[Fault]) -> list[list[Fault]]:
    """Group the faults that differ only in their numbers, plant or position in a list, in order of first mention."""
    groups: dict[tuple[str, ...], list[Fault]] = {}
    for fault in faults:
        first_line = fault.cause.partition("\n")[0]
        cause = _NUMBERS.sub("#", first_line)
        place_without_names = re.sub(r'"[^"]*"', "", fault.place)
        place = _NUMBERS.sub("#", place_without_names)
        groups.setdefault((fault.severity, fault.file, place, cause), []).append(fault)
    return list(groups.values())


class InputError(Exception):
    """The input cannot be used. The command line then exits with status 2.

    Parameters
    ----------
    *faults : Fault
        Every reason that was found.

    Attributes
    ----------
    faults : tuple of Fault
        Those reasons. The error's message lists them, one after another.

    Examples
    --------
    >>> import hpcfit
    >>> try:
    ...     hpcfit.fit("example", max_planes=0)
    ... except hpcfit.InputError as error:
    ...     print([fault.place for fault in error.faults])
    ['max_planes']
    """

    def __init__(self, *faults: Fault) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class RunError(Exception):
    """The input is valid, but the run could not finish. The command line then exits with status 1.

    The message says why: for example, the output folder cannot be written or is in use, or a signal
    stopped the run.

    Examples
    --------
    >>> import hpcfit
    >>> try:
    ...     hpcfit.fit("example", output="example/stages.json/output")
    ... except hpcfit.RunError as error:
    ...     print(str(error).startswith("cannot write"))
    True
    """
