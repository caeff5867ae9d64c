"""Messages between ranks: a small JSON header and raw arrays. Results are never pickles.

Nothing here waits inside MPI for a rank that is not ready. MPI libraries wait by spinning, which would
take the cores from the ranks that have work, and a rank that stops half way through a message would hold
the other for ever. MPI's start and end cannot be had without waiting, so a watchdog bounds them.
"""

import json
import pickle
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from hpcfit.exiting import abandon
from hpcfit.parallel.launcher import Launch
from hpcfit.parallel.mpi_library import LaunchError, start_mpi
from hpcfit.parallel.silence import Watchdog, silence_limit_s

Arrays = tuple[NDArray[Any], ...]

# Far below MPI's count limit of 2 GiB. A larger array goes in pieces.
PIECE_BYTES = 2**26
_HEADER_TAG = 1
_DATA_TAG = 2
# In silence limits. Ranks come to MPI's start far apart when thousands load Python from one file system.
_START_LIMITS = 4
_OUTPUT_DELAY_S = 0.5
_TRANSFER = "a call to the MPI library"


def pickled(value: object) -> NDArray[np.uint8]:
    """Return a plain value, such as the description of a job, as an array that can be sent."""
    return np.frombuffer(pickle.dumps(value), dtype=np.uint8)


def unpickled(array: NDArray[np.uint8]) -> Any:
    """Undo `pickled`, for what another rank of this same run has sent."""
    return pickle.loads(array.tobytes())


class Message(NamedTuple):
    """What rank `source` sent."""

    source: int
    header: dict[str, Any]
    arrays: Arrays


class _Arrival:
    """A message on its way in: first its header, then the arrays that the header describes."""

    def __init__(self, mpi: Any, world: Any, source: int, header_bytes: int) -> None:
        self._mpi = mpi
        self._world = world
        self._source = source
        self._text = bytearray(header_bytes)
        self._message: Message | None = None
        self._requests = [world.Irecv([self._text, mpi.BYTE], source, _HEADER_TAG)]

    def advance(self) -> Message | None:
        """Return the message, once all of it has come."""
        if self._message is None and self._mpi.Request.Testall(self._requests):
            self._ask_for_arrays()
        if self._message is not None and self._mpi.Request.Testall(self._requests):
            return self._message
        return None

    def _ask_for_arrays(self) -> None:
        header, layouts = json.loads(self._text)
        arrays = tuple(np.empty(shape, _dtype_of(description)) for description, shape in layouts)
        self._message = Message(self._source, header, arrays)
        self._requests = [
            self._world.Irecv([piece, self._mpi.BYTE], self._source, _DATA_TAG)
            for array in arrays
            for piece in _pieces(array)
        ]


class Communicator:
    """One rank's connection to the others. Messages between two ranks keep their order."""

    def __init__(self, launch: Launch) -> None:
        try:
            self.silence_limit_s = silence_limit_s()
        except ValueError as error:
            raise LaunchError(str(error)) from error
        watchdog = Watchdog(launch.rank, _START_LIMITS * self.silence_limit_s)
        with closing(watchdog), watchdog.watching("MPI to start"):
            self._mpi, self.library = start_mpi(launch)
            # A communicator of our own keeps these messages apart from those of a calling program.
            self._world, request = self._mpi.COMM_WORLD.Idup()
            while not request.Test():
                time.sleep(0.001)
        self.rank: int = self._world.rank
        self.size: int = self._world.size
        self.takes_any_thread: bool = self._mpi.Query_thread() >= self._mpi.THREAD_SERIALIZED
        self._one_caller = threading.Lock()
        self._sending: list[tuple[Any, Any]] = []
        self._arriving: dict[int, deque[_Arrival]] = {}
        self._recent_senders: set[int] = set()
        # Even a non-blocking call can spin, on a queue in shared memory that a stopped rank left half written.
        self._watchdog = Watchdog(self.rank, self.silence_limit_s)

    def send(self, rank: int, header: dict[str, Any], arrays: Arrays = ()) -> None:
        """Begin to send a message. The arrays must not change until it has gone."""
        arrays = tuple(np.ascontiguousarray(array) for array in arrays)
        layouts = [(np.lib.format.dtype_to_descr(array.dtype), array.shape) for array in arrays]
        parts = [(json.dumps([header, layouts]).encode(), _HEADER_TAG)]
        parts += [(piece, _DATA_TAG) for array in arrays for piece in _pieces(array)]
        with self._calling_mpi():
            for data, tag in parts:
                self._sending.append((self._world.Isend([data, self._mpi.BYTE], rank, tag), data))

    def is_transferring(self) -> bool:
        """Tell whether a message is part sent or part received. Also frees the buffers of finished sends."""
        with self._calling_mpi():
            self._sending = [(request, data) for request, data in self._sending if not request.Test()]
        return bool(self._sending or self._arriving)

    def receive(self) -> Message | None:
        """Return the next message that has come in full, if there is one."""
        with self._calling_mpi():
            self._notice_arrivals()
            for source, arrivals in self._arriving.items():
                # Only the oldest advances, since a source's arrays are matched in the order of asking.
                message = arrivals[0].advance()
                if message is None:
                    continue
                arrivals.popleft()
                del self._arriving[source]
                if arrivals:
                    self._arriving[source] = arrivals  # behind the other sources, so that each has its turn
                return message
        return None

    @contextmanager
    def _calling_mpi(self) -> Iterator[None]:
        with self._one_caller, self._watchdog.watching(_TRANSFER):
            yield

    def _notice_arrivals(self) -> None:
        status = self._mpi.Status()

        def probe() -> bool:
            return bool(self._world.Iprobe(self._mpi.ANY_SOURCE, _HEADER_TAG, status))

        # Twice, since some libraries only fetch a message during the probe that misses it.
        while probe() or probe():
            arrival = _Arrival(self._mpi, self._world, status.source, status.Get_count(self._mpi.BYTE))
            self._arriving.setdefault(status.source, deque()).append(arrival)
            self._recent_senders.add(status.source)

    def take_recent_senders(self) -> set[int]:
        """Return the ranks from which a message has begun to come since the last call.

        They are alive even if it never comes in full, as when a stopped rank ties up this one's buffers.
        """
        senders = self._recent_senders
        self._recent_senders = set()
        return senders

    def close(self) -> None:
        """Finish the sends, and give the communicator back."""
        with closing(self._watchdog), self._watchdog.watching("its last messages to be received"):
            for request, _ in self._sending:
                while not request.Test():
                    time.sleep(0.001)
            self._world.Free()

    def abort(self, reason: str) -> NoReturn:
        """Print the reason, and have the launcher end every rank, with status 1."""
        try:
            print(f"hpcfit: {reason}", file=sys.stderr, flush=True)
            sys.stdout.flush()
            time.sleep(_OUTPUT_DELAY_S)  # a launcher drops the output that it has not yet passed on
        finally:
            with self._watchdog.watching("MPI to abort the job"):
                self._mpi.COMM_WORLD.Abort(1)
            abandon()


def _dtype_of(description: str | list[list[str]]) -> np.dtype[Any]:
    """Return the type of an array from its description in JSON, which has turned each field into a list."""
    if isinstance(description, str):
        return np.dtype(description)
    return np.dtype([tuple(field) for field in description])


def _pieces(array: NDArray[Any]) -> list[Any]:
    """Return views of the array's bytes, each small enough for one call to MPI."""
    data = array.reshape(-1).view(np.uint8)
    return [data[start : start + PIECE_BYTES] for start in range(0, len(data), PIECE_BYTES)]
