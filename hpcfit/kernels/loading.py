"""Finds a kernel's compiled code, and has it made if there is none.

The first process to need any kernel compiles all of them, while it holds the cache's lock. Others wait for the
files, and then load them side by side. Each wait is made of short sleeps, so that a signal ends it.
"""

import contextlib
import functools
import logging
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcfit.kernels.declaration import MODULES_BY_UNIT, Kernel
from hpcfit.stopping import SIGNAL_NAMES, SignalInterrupt, is_job_dropped
from hpcfit.switches import is_switched_on

if TYPE_CHECKING:
    from hpcfit.kernels.machine_code import MachineCode

LONGEST_WAIT_S = 300.0  # far longer than any compile
_POLL_S = 0.05
_STOPPED_STATUSES = {-getattr(signal, name) for name in (*SIGNAL_NAMES, "SIGKILL", "SIGHUP") if hasattr(signal, name)}
# The first is hpcfit's own, and the others are for debugging a kernel.
_PLAIN_NUMBA_VARIABLES = ("HPCFIT_PLAIN_NUMBA", "NUMBA_BOUNDSCHECK", "NUMBA_DISABLE_JIT")

_log = logging.getLogger(__name__)
_loading = threading.Lock()


def load(declared: Kernel) -> Callable[..., Any]:
    """Return the compiled form of a kernel."""
    with _loading:
        code = _machine_code().get(declared.unit)
        if code is not None:
            return code.function(declared.name, declared.parameters)
        return _load_by_numba(declared)


def prepare() -> None:
    """Load the machine code ahead of need, and compile it if the cache has none."""
    with _loading:
        _machine_code()


def numba_version() -> str | None:
    """Return the version of the numba that made the machine code, if there is any."""
    with _loading:
        return next((code.numba_version for code in _machine_code().values()), None)


@functools.cache
def _machine_code() -> dict[str, "MachineCode"]:
    """Return the code of every unit, or of none if numba must do the work."""
    from hpcfit.kernels.cache import cache_folder

    if any(is_switched_on(name) for name in _PLAIN_NUMBA_VARIABLES):
        return {}
    folder = cache_folder()
    if folder is not None:
        try:
            return _load_through(folder)
        except _BuildError:
            return {}
        except OSError as error:
            _log.warning("Cannot use the kernel cache in %s (%s); deleting it is safe", folder, error)
    try:
        with tempfile.TemporaryDirectory(prefix="hpcfit-") as own_folder:
            _build(Path(own_folder))
            return _read(Path(own_folder)) or {}
    except (OSError, _BuildError):
        return {}


class _BuildError(Exception):
    """No machine code can be made here."""


def _load_through(folder: Path) -> dict[str, "MachineCode"]:
    from hpcfit.kernels.cache import failure_file, trying_lock

    deadline_s = time.monotonic() + LONGEST_WAIT_S
    has_spoken = False
    while True:
        code = _read(folder)
        if code is not None:
            return code
        if failure_file(folder).exists():
            raise _BuildError
        with trying_lock(folder) as is_locked:
            if is_locked and _read(folder) is None and not failure_file(folder).exists():
                _build(folder)
                continue
        if not is_locked and not has_spoken:
            _log.info("Waiting for another process to compile the kernels")
            has_spoken = True
        _pause(deadline_s, "another process has held its lock")


def _read(folder: Path) -> dict[str, "MachineCode"] | None:
    """Return the code of every unit, or None if any is missing or damaged."""
    from hpcfit.kernels.cache import code_file
    from hpcfit.kernels.machine_code import MachineCode

    try:
        contents = {unit: code_file(folder, unit).read_bytes() for unit in MODULES_BY_UNIT}
        return {unit: MachineCode(content) for unit, content in contents.items()}
    except (FileNotFoundError, ValueError):
        return None


def _build(folder: Path) -> None:
    """Compile every unit into the folder, side by side. Raise `_BuildError` if that cannot be done."""
    from hpcfit.kernels.cache import code_file, failure_file

    _log.info("Compiling the kernels for this machine, which is done only once")
    # A program may have changed its path to find hpcfit or numba.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(str(entry) or os.curdir for entry in sys.path)}
    deadline_s = time.monotonic() + LONGEST_WAIT_S
    with tempfile.TemporaryFile(dir=folder) as log, contextlib.ExitStack() as cleanup:
        processes = []
        for unit in MODULES_BY_UNIT:
            command = [sys.executable, "-P", "-m", "hpcfit.kernels.build", unit, str(code_file(folder, unit))]
            process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log, env=environment)
            cleanup.enter_context(process)
            cleanup.callback(process.kill)
            processes.append(process)
        while any(process.poll() is None for process in processes):
            _pause(deadline_s, "the compiler has run")
        statuses = [process.returncode for process in processes]
        if _STOPPED_STATUSES.intersection(statuses):  # which says nothing about the next attempt
            raise InterruptedError("the compiler was stopped by a signal")
        if _read(folder) is None:
            log.seek(0)
            failure_file(folder).write_bytes(f"The compilers ended with {statuses}.\n".encode() + log.read())
            _log.warning("Each run will load numba, and start more slowly; %s says why", failure_file(folder))
            raise _BuildError


def _pause(deadline_s: float, activity: str) -> None:
    if is_job_dropped():
        raise SignalInterrupt("the end of the job")
    if time.monotonic() > deadline_s:
        raise TimeoutError(f"{activity} for {LONGEST_WAIT_S:g} s")
    time.sleep(_POLL_S)


@functools.cache
def _load_by_numba(declared: Kernel) -> Callable[..., Any]:
    from hpcfit.kernels.cache import cache_folder
    from hpcfit.kernels.jit import compiled_by_numba

    folder = cache_folder()
    if folder is not None:
        try:
            return compiled_by_numba(declared, folder)
        except Exception as error:  # a damaged pickle can raise anything; a fault in the kernel comes again below
            _log.warning("Cannot use the kernel cache in %s (%s); deleting it is safe", folder, error)
    return compiled_by_numba(declared, None)
