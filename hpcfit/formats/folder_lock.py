"""One run at a time in an output folder."""

import contextlib
import errno
import fcntl
import os
import re
import socket
from collections.abc import Iterator
from pathlib import Path

from hpcfit.model.faults import RunError

_LOCK = ".hpcfit.lock"
_LEFTOVER = re.compile(r"\..+\.hpcfit-[0-9a-f]{8}\.(new|old)")
_NO_FILE_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


@contextlib.contextmanager
def exclusive(folder: Path, *subfolders: str) -> Iterator[None]:
    """Hold the folder, and clear it and these subfolders of the temporary files of a killed run."""
    path = folder / _LOCK
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = _acquire(path)
    except OSError as error:
        raise RunError(f"cannot write in {folder}: {error.strerror}") from error
    try:
        for place in (folder, *(folder / name for name in subfolders)):
            for leftover in filter(lambda file: _LEFTOVER.fullmatch(file.name), place.glob(".*")):
                leftover.unlink()
        yield
    finally:
        with contextlib.suppress(OSError):
            path.unlink()
        os.close(descriptor)


def _acquire(path: Path) -> int:
    """The system frees a file lock when its process dies. Where it has none, the holder's name must do."""
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o666)
        try:
            if _try_lock(descriptor, path):
                return descriptor
        except BaseException:
            os.close(descriptor)
            raise
        os.close(descriptor)


def _try_lock(descriptor: int, path: Path) -> bool:
    """False if the last holder removed the file meanwhile."""
    name = f"process {os.getpid()} on {socket.gethostname()}"
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in _NO_FILE_LOCKS:
            os.write(descriptor, f"{name}\n".encode())  # the first name in the file wins
        elif error.errno not in (errno.EAGAIN, errno.EACCES):
            raise
        holder = os.pread(descriptor, 500, 0).decode(errors="replace").partition("\n")[0]
        if error.errno in _NO_FILE_LOCKS and holder == name:
            return True
        advice = f", or delete {path} if it has died" if error.errno in _NO_FILE_LOCKS else ""
        raise RunError(
            f"another run ({holder}) is writing to {path.parent}; choose another folder, or wait for it{advice}"
        ) from error
    with contextlib.suppress(FileNotFoundError):
        if os.path.samestat(os.fstat(descriptor), path.stat()):
            os.ftruncate(descriptor, 0)
            os.write(descriptor, f"{name}\n".encode())
            return True
    return False
