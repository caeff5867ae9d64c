"""Reads a RiverWare model file, plain or gzipped. The file is a Tcl script, which is read as data and never run."""

import gzip
import io
import re
import zlib
from collections.abc import Sequence
from pathlib import Path

from hpcfit.formats.context import ReadContext, UnreadableError
from hpcfit.formats.river.spec.common import TimeSpec
from hpcfit.formats.river.timeline import read_timeline
from hpcfit.formats.riverware.run_period import StepLength, read_moment, read_step_length
from hpcfit.formats.riverware.tcl import TclCommand, TclScanner
from hpcfit.formats.riverware.workspace import (
    ChosenMethod,
    RuleSet,
    SeriesText,
    SlotAddress,
    StoredObject,
    StoredSlot,
    Workspace,
    folded,
)
from hpcfit.formats.text import decode
from hpcfit.model.faults import show
from hpcfit.model.limits import MAX_FILE_BYTES, MAX_NAME_CHARACTERS, MAX_STEPS, MAX_STORED_OBJECTS, MAX_STORED_VALUES
from hpcfit.river.timeline import Timeline

_GZIP_MARK = b"\x1f\x8b"
_CHUNK_BYTES = 2**20
_HEADER = re.compile(r"\s*# *RiverWare_(?P<kind>\w+) *(?P<version>[\d.]*)")
_RUN_COMMAND = "$ws.runInfo runParam"
_NOT_A_MODEL = "this is not a RiverWare model file"
_INPUT_FLAG = re.compile(r"(?<!@) 1( |$)")
_SCHEME_NAME = re.compile(r'<UnitScheme name="([^"]*)"')
_SCHEME_IN_FEET = re.compile(r'"UnitTypeKey" unitType="Length"/>\s*<Attribs [^>]{0,200}units="(ft|feet)"')


def read_workspace(path: Path) -> Workspace:
    """Read a model file. Raises `UnreadableError` if it is foreign, damaged, cut short or too large."""
    data = ReadContext(Path()).read_bytes(str(path))
    if data.startswith(_GZIP_MARK):
        data = _unpack(data)
    if b"\0" in data[:_CHUNK_BYTES] and not data.startswith((b"\xff\xfe", b"\xfe\xff")):
        raise UnreadableError(_NOT_A_MODEL)
    text = decode(data)

    header = _HEADER.match(text)
    if header and header["kind"] != "Model":
        raise UnreadableError(f"{_NOT_A_MODEL}, but a RiverWare {header['kind'].lower()} file")
    if not header and _RUN_COMMAND not in text:
        raise UnreadableError(_NOT_A_MODEL)

    reader = _CommandReader()
    for command in TclScanner(text):
        try:
            reader.read(command)
        except UnreadableError as error:
            raise UnreadableError(str(error), f"line {command.line}") from error
    return reader.workspace(version=header["version"] if header else "")


def _unpack(data: bytes) -> bytes:
    """Unpack a gzipped file. Its size is found first, so that a small file cannot fill the memory."""
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            while stream.read(_CHUNK_BYTES):
                if stream.tell() > MAX_FILE_BYTES:
                    raise UnreadableError(f"the file unpacks to more than the limit of {MAX_FILE_BYTES:,} bytes")
            stream.seek(0)
            return stream.read()
    except (OSError, EOFError, zlib.error) as error:
        raise UnreadableError("the gzipped file is cut short or damaged") from error


class _CommandReader:
    """Collects a workspace. As in the script, `$obj` and `$o` mean the last object named, and `$s` the last slot."""

    def __init__(self) -> None:
        self._run: tuple[Timeline, StepLength] | None = None
        self._objects: dict[str, StoredObject] = {}
        self._links: list[TclCommand] = []
        self._rule_sets: list[RuleSet] = []
        self._schemes_in_feet: set[str] = set()
        self._active_scheme = ""
        self._promised_object_count = 0
        self._last_section: str | None = None
        self._object_name: str | None = None
        self._slot: StoredSlot | None = None

    def read(self, command: TclCommand) -> None:
        """Take what one command says. Most say how things are shown, and are passed over."""
        current = None if self._object_name is None else self._objects.get(self._object_name)
        match command.words:
            case ["$s", *words] if self._slot is not None:
                _describe_slot(self._slot, words, command.line)
            case ["$o", "sDM", category, method, *_] if current is not None:
                current.methods[folded(category)] = ChosenMethod(category, method)
            case ["set", "s", path]:
                self._slot = None
                if current is not None and path.startswith("$o."):
                    self._slot = _slot_of(current, path.removeprefix("$o."), command.line)
            case ["set", "obj", name]:
                self._object_name = name
                self._slot = None
            case ["$ws", "SimObj", "$obj", kind, *_]:
                self._add_object(kind)
            case ["$ws", "Link", _, _, *_]:
                self._links.append(command)
            case ["$ws.runInfo", "runParam", start, end, count, period, *_]:
                self._run = _read_run(start, end, read_step_length(count, period))
            case ["$ws", "SimObj" | "Link", *_] | ["$ws.runInfo", "runParam", *_]:
                raise UnreadableError("the line is cut short or damaged")
            case ["$ws.unitScheme", "addUserScheme", scheme] if _SCHEME_IN_FEET.search(scheme):
                self._schemes_in_feet.update(_SCHEME_NAME.findall(scheme))
            case ["$ws.unitScheme", "activeUnitScheme", name]:
                self._active_scheme = name
            case ["ModelSimObjCount", count]:
                self._promised_object_count = _whole_number(count)
            case ["Section", name]:
                self._last_section = name
            case [_, _, policy] if policy.startswith("RULESET"):
                self._rule_sets.append(_read_rule_set(policy))

    def _add_object(self, kind: str) -> None:
        name = self._object_name
        if not name:
            raise UnreadableError("the object has no name")
        if name in self._objects:
            raise UnreadableError(f"a second object is named {show(name)}")
        if len(name) > MAX_NAME_CHARACTERS:
            raise UnreadableError(f"the name {show(name)} is longer than the limit of {MAX_NAME_CHARACTERS:,}")
        if len(self._objects) == MAX_STORED_OBJECTS:
            raise UnreadableError(f"the model has more objects than the limit of {MAX_STORED_OBJECTS:,}")
        self._objects[name] = StoredObject(name, kind)

    def workspace(self, version: str) -> Workspace:
        """Return all that was read, if it is a whole model."""
        if self._last_section is None:
            is_whole = len(self._objects) >= self._promised_object_count
        else:
            is_whole = self._last_section == "Done"
        if not is_whole:
            raise UnreadableError("the file is cut short: it ends before the model does")
        if self._run is None:
            raise UnreadableError(f"the file is cut short or damaged: it has no line `{_RUN_COMMAND}`")
        timeline, step = self._run
        return Workspace(
            version=version,
            timeline=timeline,
            step=step,
            objects=self._objects,
            links=[self._link_ends(command) for command in self._links],
            rule_sets=self._rule_sets,
            shows_feet=self._active_scheme in self._schemes_in_feet,
        )

    def _link_ends(self, command: TclCommand) -> tuple[SlotAddress, SlotAddress]:
        _, _, one, other, *_ = command.words
        return self._address(one, command.line), self._address(other, command.line)

    def _address(self, text: str, line: int) -> SlotAddress:
        """Split ``OBJECT.SLOT``. Either name may hold a point, so the longest name of an object wins."""
        owner = text[: MAX_NAME_CHARACTERS + 1]
        while "." in owner:
            owner, _, _ = owner.rpartition(".")
            if owner in self._objects:
                return SlotAddress(owner, text[len(owner) + 1 :])
        raise UnreadableError(f"a link names {show(text)}, and the file has no such object", f"line {line}")


def _slot_of(owner: StoredObject, name: str, line: int) -> StoredSlot:
    """Return the slot of this name, new if need be."""
    key = folded(name)
    if key in owner.slots and owner.slots[key].name != name:
        key = f"{key}:{name}"  # a modeller's own slot, such as "Out_Flow", must not replace RiverWare's
    return owner.slots.setdefault(key, StoredSlot(name, line))


def _describe_slot(slot: StoredSlot, words: Sequence[str], line: int) -> None:
    match words:
        case ["setDSeries", unit, start, end, count, period, _, *values]:
            slot.series = SeriesText(unit, start, end, count, period, _with_bounded_repeats(values))
            slot.line = line
        case ["setCSeries", start, length, count, period, _, value, *_]:
            slot.series = SeriesText("", start, "", count, period, _with_bounded_repeats([value, "@", length]))
            slot.line = line
        case ["setFSeries", _, _, _, _, _, _, *flags]:
            slot.has_input = bool(_INPUT_FLAG.search(" " + " ".join(flags)))
        case ["resize", rows, columns]:
            slot.row_count, slot.column_count = _whole_number(rows), _whole_number(columns)
            slot.line = line
            if slot.row_count * slot.column_count > MAX_STORED_VALUES:
                raise UnreadableError(f"the table has more cells than the limit of {MAX_STORED_VALUES:,}")
        case ["row", index, *values]:
            slot.rows[-1 if index == "-1" else _whole_number(index)] = _with_bounded_repeats(values)
        case ["value", value, *unit]:
            slot.rows[-1] = value
            slot.scalar_unit = "".join(unit)
        case ["setColumnLabels", *labels]:
            slot.column_labels = labels
        case ["rowMap3", *period]:
            slot.period = " ".join(period)
        case ["defaultAccessMethod", method]:
            slot.is_lookup = method == "1"
        case ["PeriodicInputChildSlot", *_, mode]:
            slot.follows_periodic_input = mode == "PeriodicMode"
        case ["setDSeries", *_]:
            raise UnreadableError("the series is cut short or damaged")


def _with_bounded_repeats(words: Sequence[str]) -> str:
    """Join the words of a list of values, in which ``V @ N`` stands for N copies of V."""
    text = " ".join(words)
    repeats = sum(_whole_number(count) for count in re.findall(r"@ ?(\S*)", text))
    if repeats > MAX_STORED_VALUES:
        raise UnreadableError(f"the slot repeats its values more often than the limit of {MAX_STORED_VALUES:,}")
    return text


def _whole_number(word: str) -> int:
    if not re.fullmatch(r"[0-9]{1,30}", word):
        raise UnreadableError(f"{show(word)} is not a count")
    return int(word)


def _read_run(start_text: str, end_text: str, step: StepLength) -> tuple[Timeline, StepLength]:
    start, end = read_moment(start_text), read_moment(end_text)
    span = f"the run from {start_text} to {end_text}"
    count = step.steps_between(start, end)
    if end <= start:
        raise UnreadableError(f"{span} does not end after it starts")
    if count is None:
        raise UnreadableError(f"{span} is no whole number of steps of {step}")
    if count > MAX_STEPS:
        raise UnreadableError(f"{span} has {count:,} steps, past the limit of {MAX_STEPS:,}")
    timeline = read_timeline(ReadContext(Path()), "", TimeSpec(start=start, step=str(step), steps=count))
    if timeline is None:
        raise UnreadableError(f"{span} lies outside the dates that a river model can have")
    return timeline, step


def _read_rule_set(policy: str) -> RuleSet:
    name = re.search(r'\bNAME\s+"([^"]*)"', policy)
    return RuleSet(
        name=name.group(1) if name else "(no name)",
        rule_count=len(re.findall(r'\b(?:RULE|GOAL)\s+"', policy)),
        function_count=len(re.findall(r'\bFUNCTION\s+"', policy)),
    )
