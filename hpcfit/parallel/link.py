"""Messages between ranks: a small JSON header and raw arrays, never pickles.

Nothing here waits inside MPI for a rank that is not ready. MPI libraries wait by spinning, which would
take the cores from the ranks that have work.
"""

import json
import os
import time
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from hpcfit.parallel.launcher import NO_MPI, Launch

Arrays = tuple[NDArray[Any], ...]

# Far below MPI's count limit of 2 GiB. A larger array goes in pieces.
PIECE_BYTES = 2**26
_HEADER_TAG, _DATA_TAG = 1, 2
_REMEDY = (
    "Start hpcfit with the mpirun that belongs to the MPI library: the extra hpcfit[mpich] brings both.\n"
    "Under srun, add --mpi=pmi2 for MPICH or --mpi=pmix for Open MPI.\n"
    f"To run separate single-process copies on purpose, set {NO_MPI}=1."
)


class LaunchError(Exception):
    """The launcher started several copies, and MPI cannot join them."""


class Message(NamedTuple):
    source: int
    header: dict[str, Any]
    arrays: Arrays


def _start_mpi(launch: Launch) -> tuple[Any, str]:
    """mpi4py's MPI module, started, and the library's name."""

    def refusal(cause: str) -> LaunchError:
        return LaunchError(f"started by {launch.launcher} ({launch.evidence}), but {cause}.\n{_REMEDY}")

    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise refusal(f"there is no MPI library: {str(error).splitlines()[0]}") from error
    version = MPI.Get_library_version().replace("\0", "")
    library = " ".join(version.split("\n")[0].split(",")[0].split())
    if not MPI.Is_initialized():
        # MPICH would abort within MPI_Init, on every rank and with no advice.
        speaks_only_pmix = "PMIX_RANK" in os.environ and "PMI_RANK" not in os.environ
        if speaks_only_pmix and library.startswith("MPICH") and "pmix" not in version.lower():
            raise refusal(f"the MPI library ({library}) does not speak its protocol, PMIx")
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    size = MPI.COMM_WORLD.size
    if size != (launch.size or size) or launch.rank >= size:
        raise refusal(
            f"the MPI library ({library}) sees {size} rank(s), so each copy would do all the work "
            "and write the same files"
        )
    return MPI, library


class Link:
    def __init__(self, launch: Launch) -> None:
        self._mpi, self.library = _start_mpi(launch)
        self.rank: int = self._mpi.COMM_WORLD.rank
        self.size: int = self._mpi.COMM_WORLD.size
        # A communicator of our own keeps these messages apart from those of a calling program.
        self._world, request = self._mpi.COMM_WORLD.Idup()
        while not request.Test():
            time.sleep(0.001)
        self._sending: list[tuple[Any, Any]] = []

    def send(self, rank: int, header: dict[str, Any], arrays: Arrays = ()) -> None:
        arrays = tuple(np.ascontiguousarray(array) for array in arrays)
        layouts = [(np.lib.format.dtype_to_descr(array.dtype), array.shape) for array in arrays]
        parts = [(json.dumps([header, layouts]).encode(), _HEADER_TAG)]
        parts += [(piece, _DATA_TAG) for array in arrays for piece in _pieces(array)]
        self._sending += [(self._world.Isend([data, self._mpi.BYTE], rank, tag), data) for data, tag in parts]

    def is_sending(self) -> bool:
        """Also lets MPI advance the sends, and frees the buffers of those that are done."""
        self._sending = [(request, data) for request, data in self._sending if not request.Test()]
        return bool(self._sending)

    def receive(self) -> Message | None:
        """The next message, if one has come."""
        status = self._mpi.Status()
        # Some libraries only fetch a message during the probe that misses it.
        if not any(self._world.Iprobe(self._mpi.ANY_SOURCE, _HEADER_TAG, status) for _ in range(2)):
            return None
        text = bytearray(status.Get_count(self._mpi.BYTE))
        self._world.Recv([text, self._mpi.BYTE], status.source, _HEADER_TAG)
        header, layouts = json.loads(text)
        arrays = tuple(
            np.empty(shape, kind if isinstance(kind, str) else [tuple(field) for field in kind])
            for kind, shape in layouts
        )
        for piece in (piece for array in arrays for piece in _pieces(array)):
            self._world.Recv([piece, self._mpi.BYTE], status.source, _DATA_TAG)
        return Message(status.source, header, arrays)

    def close(self) -> None:
        while self.is_sending():
            time.sleep(0.001)
        self._world.Free()

    def abort(self, status: int) -> NoReturn:
        self._mpi.COMM_WORLD.Abort(status)
        os._exit(status)


def _pieces(array: NDArray[Any]) -> list[Any]:
    data = array.reshape(-1).view(np.uint8)
    return [data[start : start + PIECE_BYTES] for start in range(0, len(data), PIECE_BYTES)]
