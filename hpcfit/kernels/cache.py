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
    """Return the first candidate that is this user's, and has kernels or can be written and locked."""
    user_id = os.getuid() if hasattr(os, "getuid") else None  # on Windows, each user has homes of their own
    for home in _candidate_homes():
        users_folder = home / ("hpcfit" if user_id is None else f"hpcfit-{user_id}")
        with contextlib.suppress(OSError):
            users_folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if user_id is not None and users_folder.stat().st_uid != user_id:
                continue  # a cache is code: never load another user's
            folder = users_folder / _build_key()
            if not any(folder.glob(f"*{_CODE_SUFFIX}")):
                folder.mkdir(exist_ok=True)
                _check_locks(folder)
            return folder
    return None


def code_file(folder: Path, unit: str) -> Path:
    """Return the file of a unit's machine code."""
    return folder / f"{unit}{_CODE_SUFFIX}"


def failure_file(folder: Path) -> Path:
    """Return the file that says why no machine code could be made. While it is there, that is not tried again."""
    return folder / "failure.txt"


@contextlib.contextmanager
def trying_lock(folder: Path) -> Iterator[bool]:
    """Hold the folder's lock if it is free, and tell whether it was. The system frees it even after a kill."""
    import filelock

    with (folder / "lock").open("a+b") as file:
        yield filelock.lock_descriptor(file.fileno(), blocking=False)


def _candidate_homes() -> Iterator[Path]:
    for name in _HOME_VARIABLES:
        if os.environ.get(name):
            yield Path(os.environ[name])
    with contextlib.suppress(RuntimeError):
        yield Path.home() / ".cache"
    with contextlib.suppress(OSError):
        yield Path(tempfile.gettempdir())


def _check_locks(folder: Path) -> None:
    """Raise OSError if the file system has no locks. One that another process holds shows that it has them."""
    with trying_lock(folder):
        pass


def _build_key() -> str:
    """Return a hash of all that compiled code depends on."""
    root = Path(__file__).parent.parent
    digest = hashlib.sha256(repr((llvmlite.__version__, processor())).encode())
    for package in _KERNEL_PACKAGES:
        for path in sorted((root / package).glob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
