"""Where compiled kernels are kept between runs, and the lock under which one process compiles for all."""

import contextlib
import functools
import hashlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import llvmlite

from hpcfit.kernels.machine_code import processor

_HOME_VARIABLES = ("HPCFIT_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA")
_KERNEL_PACKAGES = ("model", "kernels", "physics", "methods")
_CODE_SUFFIX = ".code"


@functools.cache
def cache_folder() -> Path | None:
    """Return the first candidate that has kernels or can be locked, or else the first that can be written."""
    without_locks = []
    for home in _candidate_homes():
        with contextlib.suppress(OSError):
            folder = _users_folder(home) / _build_key()
            if any(folder.glob(f"*{_CODE_SUFFIX}")):
                return folder
            folder.mkdir(exist_ok=True)
            if _has_locks(folder):
                return folder
            without_locks.append(folder)
    return without_locks[0] if without_locks else None


def code_file(folder: Path, unit: str) -> Path:
    """Return the file of a unit's machine code."""
    return folder / f"{unit}{_CODE_SUFFIX}"


def failure_file(folder: Path) -> Path:
    """Return the file that says why no machine code could be made. While it is there, that is not tried again."""
    return folder / "failure.txt"


@contextlib.contextmanager
def trying_lock(folder: Path) -> Iterator[bool]:
    """Hold the folder's lock if it is free, and tell whether this process may compile. A kill frees the lock too.

    Where there are no locks, every process may. That wastes work, but each file still arrives whole.
    """
    with (folder / "lock").open("a+b") as file:
        try:
            may_compile = _lock(file.fileno())
        except OSError:
            may_compile = True
        yield may_compile


def _candidate_homes() -> Iterator[Path]:
    for name in _HOME_VARIABLES:
        if os.environ.get(name):
            yield Path(os.environ[name])
    with contextlib.suppress(RuntimeError):
        yield Path.home() / ".cache"
    with contextlib.suppress(OSError):
        yield Path(tempfile.gettempdir())


def _users_folder(home: Path) -> Path:
    """Make this user's folder in a home. A cache is code, so raise `PermissionError` if another user has made it."""
    if not hasattr(os, "getuid"):  # on Windows, each user has homes of their own
        (home / "hpcfit").mkdir(parents=True, exist_ok=True)
        return home / "hpcfit"
    folder = home / f"hpcfit-{os.getuid()}"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if folder.stat().st_uid != os.getuid():
        raise PermissionError(f"{folder} is another user's")
    return folder


def _has_locks(folder: Path) -> bool:
    """Tell whether the file system has locks. Raise `OSError` if the folder cannot be written."""
    with (folder / "lock").open("a+b") as file:
        try:
            _lock(file.fileno())
        except OSError:
            return False
    return True


def _lock(descriptor: int) -> bool:
    import filelock

    return filelock.lock_descriptor(descriptor, blocking=False)


def _build_key() -> str:
    """Return a hash of all that compiled code depends on."""
    root = Path(__file__).parent.parent
    digest = hashlib.sha256(repr((llvmlite.__version__, processor())).encode())
    for package in _KERNEL_PACKAGES:
        for path in sorted((root / package).glob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
