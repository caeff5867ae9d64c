"""Messages between ranks: a small JSON header and raw arrays, never pickles.

Nothing here waits inside MPI for a rank that is not ready. MPI libraries wait by spinning, which would
take the cores from the ranks that have work.
"""

import json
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


class Link:
    def __init__(self, launch: Launch) -> None:
        try:
            import mpi4py

            mpi4py.rc.thread_level = "funneled"
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            cause = str(error).splitlines()[0]
            raise LaunchError(
                f"started by {launch.launcher} ({launch.evidence}), but there is no MPI library: {cause}.\n{_REMEDY}"
            ) from error
        self._mpi = MPI
        self.rank, self.size = MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size
        self.library = " ".join(MPI.Get_library_version().replace("\0", "").split("\n")[0].split(",")[0].split())
        if self.size != (launch.size or self.size) or launch.rank >= self.size:
            raise LaunchError(
                f"started by {launch.launcher} ({launch.evidence}), but the MPI library ({self.library}) sees "
                f"{self.size} rank(s), so each copy would do all the work and write the same files.\n{_REMEDY}"
            )
        # A communicator of our own keeps these messages apart from those of a calling program.
        self._world, request = MPI.COMM_WORLD.Idup()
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


def _pieces(array: NDArray[Any]) -> list[Any]:
    data = array.reshape(-1).view(np.uint8)
    return [data[start : start + PIECE_BYTES] for start in range(0, len(data), PIECE_BYTES)]
