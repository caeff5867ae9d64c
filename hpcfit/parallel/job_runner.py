"""Runs one rank's jobs on threads, and merges their results with the messages from other ranks."""

import pkgutil
import queue
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from hpcfit.parallel.communicator import Arrays, Communicator, Message
from hpcfit.stopping import begin_job

_SHORTEST_WAIT_S = 0.0005
_LONGEST_WAIT_IN_TRANSFER_S = 0.005
_LONGEST_WAIT_S = 0.02


class JobRunner:
    """One rank's threads. The calling thread alone touches MPI, and sleeps between its polls."""

    def __init__(self, communicator: Communicator | None) -> None:
        self._communicator = communicator
        self._rank = communicator.rank if communicator else 0
        # Not SimpleQueue: on Python 3.11 and 3.12 its `get` never returns if the timeout runs out as it begins.
        self._finished: queue.Queue[Message] = queue.Queue()
        self._pools: dict[int, ThreadPoolExecutor] = {}  # by their number of threads
        self._last_message_s = time.monotonic()
        self._closed = threading.Event()

    def start(self, request: dict[str, Any], arrays: Arrays) -> None:
        """Run `request["job"]`, a "module:function", on the arrays. Its result or failure comes back as a message."""
        threads = request["threads"]
        if threads not in self._pools:
            self._pools[threads] = ThreadPoolExecutor(threads, thread_name_prefix="hpcfit")
        self._pools[threads].submit(self._run, request, arrays)

    def _run(self, request: dict[str, Any], arrays: Arrays) -> None:
        begin_job(self._closed)
        try:
            function = pkgutil.resolve_name(request["job"])
            results = tuple(function(*arrays))
            self._finished.put(Message(self._rank, request | {"kind": "result"}, results))
        except BaseException as error:
            failure = {
                "kind": "failure",
                "cause": f"{type(error).__name__}: {error}",
                "traceback": traceback.format_exc(),
            }
            self._finished.put(Message(self._rank, request | failure, ()))

    def poll(self) -> Message | None:
        """Return the next message, from a thread or another rank, or None after a short wait."""
        message = self._communicator.receive() if self._communicator else None
        if message is None:
            try:
                message = self._finished.get(timeout=self._wait_s())
            except queue.Empty:
                return None
        self._last_message_s = time.monotonic()
        return message

    def _wait_s(self) -> float:
        """Choose how long to wait for a thread before MPI is polled again."""
        if self._communicator is None:
            return _LONGEST_WAIT_S
        longest_s = _LONGEST_WAIT_IN_TRANSFER_S if self._communicator.is_transferring() else _LONGEST_WAIT_S
        # A long silence is likely to go on, so the polls thin out.
        silence_s = time.monotonic() - self._last_message_s
        return min(max(silence_s / 10, _SHORTEST_WAIT_S), longest_s)

    def close(self) -> None:
        """Drop the jobs that have not begun. Those under way go on, unless they ask `is_job_dropped`."""
        self._closed.set()
        for pool in self._pools.values():
            pool.shutdown(wait=False, cancel_futures=True)
