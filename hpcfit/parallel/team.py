"""Rank 0 leads: it deals batches to every rank, itself included, and gathers what they return.

Batch k goes to rank k mod size. A rank holds only a few batches at a time, so neither its memory nor
any message grows with the study.
"""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any, TypeVar

from hpcfit.parallel.cores import Placement, own_placement, thread_shares
from hpcfit.parallel.launcher import detect_launch
from hpcfit.parallel.link import Arrays, Link, Message
from hpcfit.parallel.signals import catching_stop_signals
from hpcfit.parallel.station import Station

Result = TypeVar("Result")

_SPARE_BATCHES = 2  # beyond one for each thread, so that none waits for rank 0
_FAREWELL_S = 10.0


class JobError(Exception):
    """A batch raised an exception on some rank. Its traceback is among the notes."""


class StopRequestedError(Exception):
    """A rank caught a signal that asks the job to end. The message is its name."""


class Team:
    """The ranks and threads that share a run. `Team()` is this process alone."""

    def __init__(self, link: Link | None = None) -> None:
        self._station = Station(link)
        self._link = link
        self._placements = {0: own_placement()}
        self._present = set(range(1, self.size))
        self._round = 0
        self._stop_requests: list[str] = []

    @property
    def size(self) -> int:
        return self._link.size if self._link else 1

    def describe(self, threads: int | None) -> dict[str, Any]:
        counts = self._thread_counts(threads)
        hosts = sorted({place.host for place in self._placements.values()})
        library = self._link.library if self._link else None
        return {"ranks": self.size, "threads": counts, "hosts": hosts, "mpi_library": library}

    def heeding_signals(self) -> AbstractContextManager[None]:
        """Within this, SIGTERM, SIGUSR1 and SIGINT make `map` raise StopRequestedError."""
        return catching_stop_signals(self._stop_requests)

    def warm_up(self, job: str) -> None:
        """Have the workers call `job()` while rank 0 does something else. No one waits for the outcome."""
        if self._link:
            for rank in self._present:
                self._link.send(rank, {"kind": "job", "job": job, "threads": 1})

    def map(
        self, job: str, count: int, batch: Callable[[int], Arrays], threads: int | None
    ) -> Iterator[tuple[int, Arrays]]:
        """Yield `(k, job(*batch(k)))` for each k below `count`, in the order that they finish."""
        self._round += 1
        thread_counts = self._thread_counts(threads)
        shares = [iter(range(rank, count, self.size)) for rank in range(self.size)]

        def feed(rank: int) -> None:
            if (k := next(shares[rank], None)) is not None:
                order = {"kind": "job", "job": job, "round": self._round, "batch": k, "threads": thread_counts[rank]}
                if rank and self._link:
                    self._link.send(rank, order, batch(k))
                else:
                    self._station.start(order, batch(k))

        for rank in reversed(range(self.size)):
            for _ in range(min(thread_counts[rank] + _SPARE_BATCHES, count)):
                feed(rank)
        while count:
            if self._stop_requests:
                raise StopRequestedError(self._stop_requests[0])
            message = self._poll()
            if message is None or message.header.get("round") != self._round:
                continue
            if message.header["kind"] == "failure":
                error = JobError(f"rank {message.source} failed: {message.header['cause']}")
                error.add_note(message.header["traceback"])
                raise error
            feed(message.source)
            count -= 1
            yield message.header["batch"], message.arrays

    def _thread_counts(self, threads: int | None) -> list[int]:
        while len(self._placements) < self.size:
            self._poll()
        shares = thread_shares([self._placements[rank] for rank in range(self.size)])
        return [threads or share for share in shares]

    def _poll(self) -> Message | None:
        message = self._station.poll()
        if message and message.header["kind"] == "hello":
            self._placements[message.source] = Placement(*message.header["placement"])
        elif message and message.header["kind"] == "signal":
            self._stop_requests.append(message.header["name"])
        elif message and message.header["kind"] == "bye":
            self._present.discard(message.source)
        return message

    def _dismiss(self) -> None:
        """Tell the workers to leave, and end the whole job by force if one that was at work does not."""
        self._station.close()
        if self._link is None:
            return
        for rank in self._present:
            self._link.send(rank, {"kind": "stop"})
        deadline_s = time.monotonic() + _FAREWELL_S * max(1, self.size / 8)
        while self._present:
            self._poll()
            if time.monotonic() > deadline_s:
                self._link.abort(1)
        self._link.close()


def on_ranks(main: Callable[[Team], Result]) -> Result | None:
    """Call `main` on rank 0 while the other ranks work for it. They return None once it has ended.

    With no launcher, MPI is not even loaded.
    """
    launch = detect_launch()
    link = None if launch.size == 1 else Link(launch)
    if link and link.rank:
        # A worker that died of a signal would make the launcher kill rank 0 before it could save anything.
        caught: list[str] = []
        with catching_stop_signals(caught):
            _serve(link, caught)
        return None
    team = Team(link)
    try:
        return main(team)
    finally:
        team._dismiss()


def _serve(link: Link, caught: list[str]) -> None:
    station = Station(link)
    try:
        link.send(0, {"kind": "hello", "placement": own_placement()})
        while True:
            if caught:
                link.send(0, {"kind": "signal", "name": caught.pop()})
            message = station.poll()
            if message is None:
                continue
            if message.header["kind"] == "stop":
                break
            if message.header["kind"] == "job":
                station.start(message.header, message.arrays)
            else:
                link.send(0, message.header, message.arrays)
        link.send(0, {"kind": "bye"})
        link.close()
    except BaseException as error:
        # Rank 0 cannot be told, and would wait for this rank until the time limit.
        print(f"hpcfit: rank {link.rank} failed: {type(error).__name__}: {error}", file=sys.stderr, flush=True)
        link.abort(1)
    finally:
        station.close()
