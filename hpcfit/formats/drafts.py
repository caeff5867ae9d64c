"""Puts a run's finished drafts in the place of the last run's files: all of them, or none, even after a kill.

1. Write a journal, which names the files.
2. Rename every old file to a hidden backup.
3. Rename every draft to its file.
4. Remove the journal. From here on the new result stands.

So files of two runs never stand together. Whoever finds a journal, and holds the folder, undoes steps 3 and 2.
"""

import contextlib
import json
import os
import re
import shutil
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from hpcfit.model.faults import RunError
from hpcfit.stopping import postponing_signals

JOURNAL = ".hpcfit.journal"
_JOURNAL_VERSION = 1
_TAG = re.compile(r"hpcfit-[0-9a-f]{8}")
_DRAFT_NAME = re.compile(rf"\..*\.{_TAG.pattern}\.(new|old)")
# Windows refuses to rename a file that is open, and a virus scanner opens each new one for a moment.
_RETRY_WAITS_S = (0.05, 0.1, 0.2, 0.4, 0.8)
_WINDOWS_ERRORS_OF_OPEN_FILES = (5, 32, 33)


class _Change(NamedTuple):
    """What happens to one name within the folder."""

    name: str
    has_old: bool
    has_new: bool


def new_tag() -> str:
    """Make the part of a draft's name that keeps two runs apart."""
    return f"hpcfit-{os.urandom(4).hex()}"


def draft_of(target: Path, tag: str) -> Path:
    """Return the hidden path at which a file or a folder is written."""
    return target.with_name(f".{target.name}.{tag}.new")


def is_draft(path: Path) -> bool:
    """Tell whether a run is still writing this file or folder, or was killed while it did."""
    return bool(_DRAFT_NAME.fullmatch(path.name))


def discard(path: Path) -> None:
    """Remove a draft or a backup, if that can be done."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
        return
    with contextlib.suppress(OSError):
        path.unlink()


@contextlib.contextmanager
def writing(target: Path) -> Iterator[None]:
    """Report a failure under the name that the user knows, and not under the draft's."""
    try:
        yield
    except OSError as error:
        remedy = "; close it in any program that has it open" if _may_be_open(error) else ""
        raise RunError(f"cannot write {target}: {error.strerror or error}{remedy}") from error


def flush_to_disk(path: Path) -> None:
    """Wait until a file's content has reached the disk."""
    with path.open("r+b") as file:  # Windows flushes only what is open for writing
        os.fsync(file.fileno())


def rename(source: Path, target: Path) -> None:
    """Rename in one step, replacing any file at the target."""
    for wait_s in _RETRY_WAITS_S:
        try:
            source.replace(target)
            return
        except OSError as error:
            if not _may_be_open(error):
                raise
        time.sleep(wait_s)
    source.replace(target)


def replace_together(folder: Path, tag: str, names: Sequence[str], outdated: Sequence[str] = ()) -> None:
    """Put the drafts of these names in place, and remove the outdated files. The caller must hold the folder.

    The last name is the first to go and the last to come, so its file shows that the others are whole.

    Raises
    ------
    RunError
        If that cannot be done. The old files are then put back.
    """
    changes = [_Change(name, _is_file(folder / name), has_new=False) for name in outdated if name not in names]
    changes += [_Change(name, _is_file(folder / name), has_new=True) for name in names]
    with postponing_signals():
        with writing(folder):
            _write_journal(folder, tag, changes)
        try:
            for change in reversed(changes):
                if change.has_old:
                    with writing(folder / change.name):
                        rename(folder / change.name, _backup_of(folder / change.name, tag))
            for name in names:
                with writing(folder / name):
                    rename(draft_of(folder / name, tag), folder / name)
            with writing(folder):
                (folder / JOURNAL).unlink()
        except BaseException:
            roll_back(folder)
            raise
        for change in changes:
            discard(_backup_of(folder / change.name, tag))


def roll_back(folder: Path) -> bool:
    """Put the old files back if a journal shows that their replacement was cut short, and tell whether one did.

    The caller must hold the folder. This may itself be cut short, and begun again.

    Raises
    ------
    RunError
        If the journal cannot be read, or a file cannot be put back.
    """
    if not os.path.lexists(folder / JOURNAL):
        return False
    tag, changes = _read_journal(folder)
    try:
        for change in reversed(changes):
            target = folder / change.name
            old_has_gone = not change.has_old or os.path.lexists(_backup_of(target, tag))
            if change.has_new and old_has_gone and target.exists() and not draft_of(target, tag).exists():
                rename(target, draft_of(target, tag))
        for change in changes:
            backup = _backup_of(folder / change.name, tag)
            if os.path.lexists(backup):
                rename(backup, folder / change.name)
        (folder / JOURNAL).unlink()
    except OSError as error:
        raise RunError(f"a run was cut short in {folder}, and its last result cannot be put back: {error}") from error
    for change in changes:
        discard(draft_of(folder / change.name, tag))
    return True


def _write_journal(folder: Path, tag: str, changes: Sequence[_Change]) -> None:
    document = {"format_version": _JOURNAL_VERSION, "tag": tag, "changes": [each._asdict() for each in changes]}
    draft = draft_of(folder / JOURNAL, tag)
    try:
        draft.write_text(json.dumps(document), encoding="utf-8")
        flush_to_disk(draft)
        rename(draft, folder / JOURNAL)
    finally:
        discard(draft)


def _read_journal(folder: Path) -> tuple[str, list[_Change]]:
    path = folder / JOURNAL
    try:
        document = json.loads(path.read_bytes())
        if document["format_version"] != _JOURNAL_VERSION:
            raise ValueError(f"its format version is {document['format_version']}")
        changes = [_Change(**fields) for fields in document["changes"]]
        names = [Path(change.name) for change in changes]
        if not _TAG.fullmatch(document["tag"]) or any(name.anchor or ".." in name.parts for name in names):
            raise ValueError("it names a file outside the folder")
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise RunError(
            f"a run was cut short in {folder}, and {path} cannot be read ({error}); delete it, and repeat that run"
        ) from error
    return document["tag"], changes


def _backup_of(target: Path, tag: str) -> Path:
    return draft_of(target, tag).with_suffix(".old")


def _is_file(path: Path) -> bool:
    """Tell whether there is something here that a file may replace. A folder is never moved aside."""
    return path.is_symlink() or path.is_file()


def _may_be_open(error: OSError) -> bool:
    return getattr(error, "winerror", None) in _WINDOWS_ERRORS_OF_OPEN_FILES
