"""Starts and ends MPI, and refuses a launcher that does not suit the library."""

import ctypes
import os
import sys
from contextlib import closing
from typing import Any

from hpcfit.parallel.launcher import NO_MPI, Launch, has_lost_pmi_channel
from hpcfit.parallel.silence import Watchdog, silence_limit_s

_REMEDY = (
    "Start hpcfit with the mpirun that belongs to the MPI library: the extra hpcfit[mpich] brings both.\n"
    "Under srun, add --mpi=pmi2 for MPICH or --mpi=pmix for Open MPI.\n"
    f"To run separate single-process copies on purpose, set {NO_MPI}=1."
)


class LaunchError(Exception):
    """The launcher started several copies, and MPI cannot join them."""


def _c_library(mpi: Any) -> ctypes.CDLL:
    """Return the library that mpi4py is linked to, for MPI's start and end.

    Called through mpi4py, those two hold the interpreter lock, which would stop the watchdog.
    """
    return ctypes.CDLL(mpi.__file__)


def start_mpi(launch: Launch) -> tuple[Any, str]:
    """Start MPI, and return mpi4py's MPI module and the library's name, or raise `LaunchError`."""

    def refusal(cause: str) -> LaunchError:
        return LaunchError(f"started by {launch.launcher} ({launch.evidence}), but {cause}.\n{_REMEDY}")

    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise refusal(f"there is no MPI library: {str(error).splitlines()[0]}") from error
    version = MPI.Get_library_version().replace("\0", "")
    first_phrase = version.partition("\n")[0].partition(",")[0]
    library = " ".join(first_phrase.split())
    if not MPI.Is_initialized():
        # MPICH would abort within MPI_Init, on every rank and with no advice.
        speaks_only_pmix = "PMIX_RANK" in os.environ and "PMI_RANK" not in os.environ
        if speaks_only_pmix and library.startswith("MPICH") and "pmix" not in version.lower():
            raise refusal(f"the MPI library ({library}) does not speak its protocol, PMIx")
        if has_lost_pmi_channel():
            raise refusal("its link to the launcher is closed, as in a subprocess of another program")
        if not hasattr(_c_library(MPI), "MPI_Init_thread"):
            raise refusal(f"hpcfit cannot use the MPI library ({library}) on this system, where threads serve instead")
        provided = ctypes.c_int()
        status = _c_library(MPI).MPI_Init_thread(None, None, MPI.THREAD_SERIALIZED, ctypes.byref(provided))
        if status != 0:
            raise refusal(f"the MPI library ({library}) did not start: error {status}")
    size = MPI.COMM_WORLD.size
    is_other_size = launch.size is not None and launch.size != size
    if is_other_size or launch.rank >= size:
        raise refusal(
            f"the MPI library ({library}) sees {size} rank(s), so each copy would do all the work "
            "and write the same files"
        )
    return MPI, library


def end_mpi() -> None:
    """End MPI, if it was started, without waiting for ever on a rank that has stopped.

    This is for a program that is about to exit. mpi4py would do it later, when no watchdog can run.
    """
    mpi: Any = sys.modules.get("mpi4py.MPI")
    if mpi is None or not mpi.Is_initialized() or mpi.Is_finalized():
        return
    watchdog = Watchdog(mpi.COMM_WORLD.rank, silence_limit_s())
    with closing(watchdog), watchdog.watching("MPI to end"):
        _c_library(mpi).MPI_Finalize()
