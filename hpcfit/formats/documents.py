"""JSON and TOML files as plain Python values."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import pydantic_core

from hpcfit.formats.context import ReadContext, UnreadableError
from hpcfit.formats.text import decode
from hpcfit.model.limits import MAX_NESTING

Location = tuple[str | int, ...]  # the keys and list positions that lead to a value
_TOO_DEEP = f"values are nested more than {MAX_NESTING} deep, which is the limit"
_ALL_BUT_COLONS_AND_QUOTES = bytes(set(range(256)) - set(b':"'))
_CONTAINER_TYPES = {dict, list}


def path_text(location: Sequence[str | int]) -> str:
    """Write a location as messages do, for example `hydros[3].reservoir`."""
    steps = [f"[{part}]" if isinstance(part, int) else f".{part}" for part in location]
    return "".join(steps).lstrip(".")


def read_document(context: ReadContext, file: str, *, toml: bool = False) -> dict[str, Any] | None:
    """Read a file's top-level object. Returns None after noting why it cannot be read."""
    try:
        text = decode(context.read_bytes(file))
        document = _parse_toml(text) if toml else _parse_json(context, file, text)
        if not isinstance(document, dict):
            raise UnreadableError("the file must hold one JSON object, in { }")
    except UnreadableError as error:
        context.error(file, error.place, str(error))
        return None
    return document


def containers(document: Any) -> Iterator[tuple[Location, Any]]:
    """Yield every object and list in a document with its location, in the order of the file."""
    pending: list[tuple[Location, Any]] = [((), document)]
    while pending:
        location, value = pending.pop()
        if isinstance(value, dict | list):
            yield location, value
            children = value.items() if isinstance(value, dict) else enumerate(value)
            pending += reversed([((*location, key), child) for key, child in children])


def _parse_toml(text: str) -> Any:
    import tomllib

    try:
        document = tomllib.loads(text)
    except RecursionError as error:
        raise UnreadableError(_TOO_DEEP) from error
    except ValueError as error:
        raise UnreadableError(f"not valid TOML: {error}") from error
    if any(len(location) >= MAX_NESTING for location, _ in containers(document)):
        raise UnreadableError(_TOO_DEEP)
    return document


def _parse_json(context: ReadContext, file: str, text: str) -> Any:
    """Parse JSON, and note each duplicate key, of which a parser keeps the last in silence."""
    try:
        document = pydantic_core.from_json(text)
    except (ValueError, TypeError):
        document = _parse_doubtful_json(text)
    key_count = _count_keys(document)
    if key_count < text.count(":") and key_count < _count_colons_outside_strings(text):
        _note_duplicate_keys(context, file, text)
    return document


def _parse_doubtful_json(text: str) -> Any:
    """Parse with `json`, which is slower, but says better where a fault stands."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise UnreadableError(f"not valid JSON: {error.msg}", place) from error
    except RecursionError as error:
        raise UnreadableError(_TOO_DEEP) from error
    except ValueError as error:
        raise UnreadableError("not valid JSON: a value is too long") from error


def _count_keys(document: Any) -> int:
    """Count the keys of all objects, a level at a time. Raise `UnreadableError` if there are too many levels."""
    key_count = 0
    values = [document]
    for _ in range(MAX_NESTING + 1):
        level = [value for value in values if type(value) in _CONTAINER_TYPES]
        if not level:
            return key_count
        values = []
        for container in level:
            if type(container) is dict:
                key_count += len(container)
                values += container.values()
            else:
                values += container
    raise UnreadableError(_TOO_DEEP)


def _note_duplicate_keys(context: ReadContext, file: str, text: str) -> None:
    duplicate_keys: dict[int, list[str]] = {}  # by the id() of their object
    kept_alive = []  # so that no later object is given the id() of one that was dropped

    def build_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        built = dict(pairs)
        if len(built) < len(pairs):
            counts = Counter(key for key, _ in pairs)
            duplicate_keys[id(built)] = [key for key, count in counts.items() if count > 1]
            kept_alive.append(built)
        return built

    for location, value in containers(json.loads(text, object_pairs_hook=build_object)):
        for key in duplicate_keys.get(id(value), []):
            context.error(file, path_text((*location, key)), "duplicate key", expected="each key once")


def _count_colons_outside_strings(text: str) -> int:
    without_escapes = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    with_quotes = without_escapes.translate(None, _ALL_BUT_COLONS_AND_QUOTES)
    # Nearly every string is empty by now, and `replace` drops those much faster than the pattern does.
    return len(re.sub(rb'"[^"]*"', b"", with_quotes.replace(b'""', b"")))
