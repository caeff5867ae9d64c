"""Ends the process without Python's own clean-up, in ways that an MPI launcher understands."""

import os
import signal
import sys
from typing import NoReturn


def exit_now(status: int) -> NoReturn:
    """Exit with this status, and wait for no thread. If MPI was started, it must have been ended."""
    try:
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        if _is_rank():
            import ctypes

            # MPICH takes leave of the launcher in an exit handler of C. Without that, a failed job may report 0.
            ctypes.CDLL(None).exit(status)
        os._exit(status)


def abandon() -> NoReturn:
    """End this process as a failure, and have any launcher end the other ranks."""
    if _is_rank():
        # MPICH's launcher overlooks about one plain exit in twenty, and then waits for the other ranks for ever.
        os.kill(os.getpid(), signal.SIGKILL)
    os._exit(1)


def _is_rank() -> bool:
    return os.name == "posix" and "mpi4py.MPI" in sys.modules
