"""One run at a time in an output folder, and the repair of what a killed one left there.

A run takes the system's lock on a file in the folder, which is freed even if the run is killed. But some file systems
have no locks, and others lock within one node only. So the run also adds its name to the file, where the first name
holds the folder, and the holder adds a dot each second. A first name of another host, or any where there are no locks,
is taken for dead only when its dots have ceased.

`filelock.FileLock` would not do: it names no holder, and takes only one of the errors by which file systems
say that they have no locks.
"""

import contextlib
import logging
import os
import socket
import time
from collections.abc import Iterator
from io import FileIO
from pathlib import Path

import filelock

from hpcfit.formats.drafts import JOURNAL, discard, is_draft, roll_back
from hpcfit.model.faults import RunError
from hpcfit.parallel.silence import Pulse
from hpcfit.stopping import postponing_signals

LOCK = ".hpcfit.lock"
HEARTBEAT_S = 1.0
DEAD_AFTER_S = 15.0
SHORT_WRITE_S = 30.0  # how long to wait for a run that holds a folder only while it writes
_POLL_S = 0.05
_LONGEST_NAME_BYTES = 500

_log = logging.getLogger(__name__)
_held: dict[Path, FileIO] = {}  # the lock file of each folder that this process holds


class FolderBusyError(RunError):
    """Another run holds the folder."""


@contextlib.contextmanager
def exclusive(folder: Path, *subfolders: str, patience_s: float = 0.0) -> Iterator[None]:
    """Hold the folder. Put back what a killed run had begun to replace, and clear away its drafts in these subfolders.

    Raises
    ------
    RunError
        If another run holds the folder for longer than `patience_s`, or it cannot be written.
    """
    lock_file = _acquire(folder, patience_s)
    pulse = Pulse(lambda: _beat(lock_file), HEARTBEAT_S)
    try:
        _held[folder] = lock_file
        if roll_back(folder):
            _log.warning("A run was killed while it wrote to %s; what was there before it is put back", folder)
        for name in ("", *subfolders):
            for path in filter(is_draft, (folder / name).glob(".*")):
                discard(path)
        yield
    finally:
        with postponing_signals():
            pulse.close()
            _held.pop(folder, None)
            _release(lock_file, folder / LOCK)


def confirm_held(folder: Path) -> None:
    """Raise `RunError` if this process held the folder, and another has since taken it for dead."""
    if folder in _held and not _is_still_at(_held[folder], folder / LOCK):
        raise RunError(f"another run has taken over {folder}, so this one writes nothing there")


def settle(folder: Path) -> None:
    """See to it that the folder holds a whole result, or none, before it is read. Raises `RunError` if it cannot."""
    deadline_s = time.monotonic() + SHORT_WRITE_S
    while os.path.lexists(folder / JOURNAL):
        try:
            with exclusive(folder):
                return
        except FolderBusyError:  # the run is alive, and about to finish its renames
            if time.monotonic() > deadline_s:
                raise
        except RunError as error:
            raise RunError(f"the result in {folder} is not whole, since its run was killed; {error}") from error
        time.sleep(_POLL_S)


def _acquire(folder: Path, patience_s: float) -> FileIO:
    """Return the lock file, open and held."""
    deadline_s = time.monotonic() + patience_s
    for _ in _until(deadline_s + SHORT_WRITE_S + DEAD_AFTER_S):
        try:
            with contextlib.ExitStack() as cleanup:
                folder.mkdir(parents=True, exist_ok=True)
                lock_file = cleanup.enter_context(FileIO(folder / LOCK, "a+"))
                if _try_to_hold(lock_file, folder / LOCK):
                    cleanup.pop_all()
                    return lock_file
        except FolderBusyError:
            if time.monotonic() >= deadline_s:
                raise
        except OSError as error:
            raise RunError(f"cannot write in {folder}: {error.strerror or error}") from error
    raise RunError(f"cannot take the lock {folder / LOCK}; delete it if no run is writing there")


def _try_to_hold(lock_file: FileIO, path: Path) -> bool:
    """Take the folder, or raise `FolderBusyError`. Returns False if the file must be opened anew."""
    host = socket.gethostname()
    own_name = f"process {os.getpid()} on {host}"
    try:
        has_locks = True
        if not filelock.lock_descriptor(lock_file.fileno(), blocking=False):
            raise _busy(_first_name(lock_file), path)
    except OSError:  # no locks here, which file systems say with many different numbers
        has_locks = False
    if not _is_still_at(lock_file, path):
        return False

    # A blank comes first, since Windows locks the file's first byte against readers too.
    lock_file.write(f" {own_name}\n".encode())
    holder = _first_name(lock_file)
    if holder == own_name and path.parent not in _held:
        return True
    is_known_dead = has_locks and holder.endswith(f" on {host}")
    if not is_known_dead and _is_beating(path, holder):
        raise _busy(holder, path)
    _release(lock_file, path)
    return False


def _is_beating(path: Path, holder: str) -> bool:
    """Watch the lock file for a sign of its holder's life."""
    try:
        before = _fresh_size(path)
        has_spoken = False
        for elapsed_s in _until(time.monotonic() + DEAD_AFTER_S):
            if _fresh_size(path) != before:
                return True
            if elapsed_s > 2 * HEARTBEAT_S and not has_spoken:
                _log.info("Waiting up to %g s to be sure that %s has left %s", DEAD_AFTER_S, holder, path.parent)
                has_spoken = True
    except FileNotFoundError:  # it has just finished
        return False
    return False


def _fresh_size(path: Path) -> int:
    with path.open("rb") as file:  # opened anew, or NFS would answer from its cache
        return os.fstat(file.fileno()).st_size


def _until(deadline_s: float) -> Iterator[float]:
    """Yield the seconds that have passed, at once and then after each short sleep, up to the deadline."""
    start_s = time.monotonic()
    while time.monotonic() < deadline_s:
        yield time.monotonic() - start_s
        time.sleep(_POLL_S)


def _beat(lock_file: FileIO) -> None:
    with contextlib.suppress(OSError):
        lock_file.write(b".")
        os.fsync(lock_file.fileno())


def _release(lock_file: FileIO, path: Path) -> None:
    """Remove the lock file, unless it has become another run's, and close it."""
    try:
        if _is_still_at(lock_file, path):
            path.unlink()
    except OSError:  # Windows removes no file that is open, and so none that another run has opened meanwhile
        with contextlib.suppress(OSError):
            lock_file.truncate(0)
            lock_file.close()
            path.unlink()
    finally:
        lock_file.close()


def _is_still_at(lock_file: FileIO, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(lock_file.fileno()), path.stat())
    except OSError:  # NFS calls a file stale that another node has removed
        return False


def _first_name(lock_file: FileIO) -> str:
    lock_file.seek(1)
    text = lock_file.read(_LONGEST_NAME_BYTES).decode(errors="replace")
    return text.partition("\n")[0]


def _busy(holder: str, path: Path) -> FolderBusyError:
    return FolderBusyError(f"another run ({holder}) is writing to {path.parent}; choose another folder, or wait for it")
