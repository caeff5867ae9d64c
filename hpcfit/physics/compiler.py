"""How kernels are compiled and cached.

Kernels use no fastmath, no BLAS and no operation beyond + − × ÷ √, so their bits are the same on
every processor. They release the interpreter lock, and their callers own the threads.
"""

import contextlib
import fcntl
import functools
import hashlib
import logging
import os
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite.binding import get_host_cpu_features, get_host_cpu_name

Function = TypeVar("Function", bound=Callable[..., Any])

_log = logging.getLogger(__name__)
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_loading = threading.Lock()

# numba compiles a callee once more for each integer literal passed to it. This hides the literal.
plain_int = cast(Callable[[int], int], np.int64)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. Leaving out its Python wrapper shortens the compile."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """For the large body of a kernel's loop, which `inner` would have optimised twice."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on first use, for one set of argument types."""
    compiled: Callable[..., Any] | None = function if numba.config.DISABLE_JIT else None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            with _loading:
                compiled = compiled or _load(function, tuple(map(numba.typeof, arguments)))
        return compiled(*arguments)

    return cast(Function, call)


def _load(function: Callable[..., Any], signature: tuple[Any, ...]) -> Callable[..., Any]:
    folder = cache_folder()
    done = folder and folder / f"{function.__module__}.{function.__name__}.done"
    if not (done and done.exists()):
        _log.info("Compiling the %s for this machine, which is done only once", function.__name__.replace("_", " "))
    if folder and done:
        try:
            with contextlib.nullcontext() if done.exists() else _locked(folder):
                dispatcher = _compile(function, signature, folder)
                if not done.exists():
                    done.touch()
                return dispatcher
        except numba.core.errors.NumbaError:
            raise
        except Exception as error:  # a damaged pickle can raise anything
            _log.warning("Cannot use the kernel cache in %s (%s); deleting it is safe", folder, error)
    return _compile(function, signature, None)


def _compile(function: Callable[..., Any], signature: tuple[Any, ...], folder: Path | None) -> Callable[..., Any]:
    dispatcher = numba.njit(**_OPTIONS)(function)
    if folder:
        # numba reads the setting here alone, so other users of numba in this process keep theirs.
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = theirs
    dispatcher.compile(signature)
    dispatcher.disable_compile()
    return cast(Callable[..., Any], dispatcher)


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The first process to come compiles; the others wait, then find its result."""
    with (folder / "lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


@functools.cache
def cache_folder() -> Path | None:
    """The first candidate that is ours and can be written and locked."""
    homes = [os.environ.get(name) for name in ("HPCFIT_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME")]
    with contextlib.suppress(RuntimeError):
        homes.append(str(Path.home() / ".cache"))
    with contextlib.suppress(OSError):
        homes.append(tempfile.gettempdir())
    for home in filter(None, homes):
        ours = Path(home) / f"hpcfit-{os.getuid()}"
        with contextlib.suppress(OSError):
            ours.mkdir(mode=0o700, parents=True, exist_ok=True)
            if ours.stat().st_uid != os.getuid():  # a cache is code: never load another user's
                continue
            folder = ours / _build_key()
            folder.mkdir(exist_ok=True)
            with (folder / "probe").open("a+") as probe:
                fcntl.flock(probe, fcntl.LOCK_SH)
            return folder
    return None


def _build_key() -> str:
    """numba watches only a kernel's own file, not those of the functions and constants that it uses."""
    package = Path(__file__).parent.parent
    sources = sorted(p for part in ("model", "physics", "methods") for p in (package / part).glob("*.py"))
    facts = (
        [(str(path), path.stat().st_mtime_ns, path.stat().st_size) for path in sources],
        sys.version,
        numba.__version__,
        numba.config.CPU_NAME or (get_host_cpu_name(), get_host_cpu_features().flatten()),
        numba.config.BOUNDSCHECK,
    )
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
