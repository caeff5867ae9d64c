"""Rank 0 leads: it sends batches to every rank, itself included, and gathers what they return.

`shares` decides who gets which. A rank holds only a few batches at a time, so neither its memory nor any message
grows with the study.
"""

import math
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any, TypeVar

from hpcfit.parallel.communicator import Arrays, Communicator, Message
from hpcfit.parallel.cores import Placement, own_placement, thread_shares
from hpcfit.parallel.job_runner import JobRunner
from hpcfit.parallel.launcher import detect_launch
from hpcfit.parallel.shares import Shares
from hpcfit.parallel.silence import LIMIT_VARIABLE, SENTRY_RANK, HeartbeatMonitor, Pulse
from hpcfit.parallel.worker import serve
from hpcfit.stopping import catching_stop_signals, postponing_signals

Result = TypeVar("Result")

_MOST_RANKS_NAMED = 4


class JobError(Exception):
    """A batch raised an exception on some rank. Its traceback is among the notes."""


class StopRequestedError(Exception):
    """The job must end early. The message follows the words "stopped by": a signal's name, for example."""


class SilentRankError(StopRequestedError):
    """A rank has stopped answering. The job is ended by force when `on_ranks` is left."""


class Team:
    """The ranks and threads that share a run. `Team()` is this process alone.

    `on_ranks` makes the team of all ranks. Pass it as `team` to `fit` and the other functions, and they share
    their work among those ranks. The results are the same bytes with any team.

    Parameters
    ----------
    communicator : Communicator, optional
        The connection to the other ranks, which only `on_ranks` gives. By default there are none.

    Examples
    --------
    >>> import hpcfit
    >>> team = hpcfit.Team()
    >>> team.size
    1
    >>> len(hpcfit.fit("example", team=team, threads=2).planes)
    84
    """

    def __init__(self, communicator: Communicator | None = None) -> None:
        self._runner = JobRunner(communicator)
        self._communicator = communicator
        self._placements = {0: own_placement()}
        silence_limit_s = communicator.silence_limit_s if communicator else math.inf
        self._monitor = HeartbeatMonitor(range(1, self.size), silence_limit_s)
        self._silence: SilentRankError | None = None
        self._round = 0  # counts the calls of `map`
        self._stop_requests: list[str] = []
        self._calls: dict[int, Any] = {}
        self._batch_counts = [0] * self.size
        self._dealing_s = 0.0
        self._pulse = None
        if self.size > 1 and communicator and communicator.takes_any_thread and math.isfinite(silence_limit_s):
            self._pulse = Pulse(self._tell_sentry, self._monitor.heartbeat_interval_s)

    @property
    def size(self) -> int:
        """The number of ranks."""
        return self._communicator.size if self._communicator else 1

    def describe(self, threads: int | None) -> dict[str, Any]:
        """Describe the team, for the record of a run.

        Parameters
        ----------
        threads : int or None
            The threads of each rank, or None for each rank's share of its host's cores.

        Returns
        -------
        dict
            `ranks`, the `threads` of each rank, the names of the `hosts`, and the `mpi_library` or None. Then, of all
            the team's work so far, the `batches` that each rank ran, and the `dealing_seconds` in which rank 0 sent
            and received them.
        """
        counts = self._thread_counts(threads)
        hosts = sorted({place.host for place in self._placements.values()})
        library = self._communicator.library if self._communicator else None
        return {
            "ranks": self.size,
            "threads": counts,
            "hosts": hosts,
            "mpi_library": library,
            "batches": list(self._batch_counts),
            "dealing_seconds": round(self._dealing_s, 4),
        }

    def calls_of_workers(self) -> dict[int, Any]:
        """Return, by rank, what each worker says that it was asked to do. Only the command line tells them."""
        self._wait_for_hellos()
        return self._calls

    def heeding_signals(self) -> AbstractContextManager[None]:
        """Return a context within which SIGTERM, SIGUSR1 and SIGINT make `map` raise StopRequestedError."""
        return catching_stop_signals(self._stop_requests)

    def map(
        self, job: str, count: int, batch: Callable[[int], Arrays], threads: int | None, ranks: int | None = None
    ) -> Iterator[tuple[int, Arrays]]:
        """Run a function on batches of arrays, shared among the ranks and their threads.

        Rank k runs batch k, if there is one. Any later batch may go to whichever rank has time for it.

        Parameters
        ----------
        job : str
            The function, as "module:function". It takes the arrays of a batch, and returns a tuple of arrays.
        count : int
            The number of batches.
        batch : callable
            Takes a batch's number, from 0, and returns its arrays. It is called on rank 0, as they are needed.
        threads : int or None
            The threads of each rank, or None for each rank's share of its host's cores.
        ranks : int, optional
            How many of the first ranks share the batches. By default all do.

        Yields
        ------
        number : int
            The number of a batch. They come in the order that they finish.
        results : tuple of ndarray
            What the function returned for it.

        Raises
        ------
        JobError
            If a batch raised an exception.
        StopRequestedError
            If a rank caught a signal that is heeded, or has stopped answering.
        """
        self._round += 1
        thread_counts = self._thread_counts(threads)
        shares = Shares(count, thread_counts[:ranks])

        def send(rank: int, number: int) -> None:
            request = {"kind": "job", "job": job, "round": self._round, "batch": number, "threads": thread_counts[rank]}
            arrays = batch(number)
            with postponing_signals():
                self._call_roll()
                self._submit(rank, request, arrays)

        began_s = time.thread_time()  # which does not count sleep
        for rank, number in shares.first_deal():
            send(rank, number)
        self._dealing_s += time.thread_time() - began_s
        remaining = count
        while remaining > 0:
            if self._stop_requests:
                raise StopRequestedError(self._stop_requests[0])
            began_s = time.thread_time()
            message = self._listen()
            if message is None or message.header.get("round") != self._round:
                continue  # no result, or a late one from an earlier call
            if message.header["kind"] == "failure":
                error = JobError(f"rank {message.source} failed: {message.header['cause']}")
                error.add_note(message.header["traceback"])
                raise error
            next_number = shares.next_after_result(message.source)
            if next_number is not None:
                send(message.source, next_number)
            remaining -= 1
            self._batch_counts[message.source] += 1
            self._dealing_s += time.thread_time() - began_s
            yield message.header["batch"], message.arrays

    def _submit(self, rank: int, request: dict[str, Any], arrays: Arrays) -> None:
        if rank == 0 or self._communicator is None:
            self._runner.start(request, arrays)
        else:
            self._communicator.send(rank, request, arrays)

    def _thread_counts(self, threads: int | None) -> list[int]:
        """Return the threads of each rank, once every worker has said where it runs."""
        self._wait_for_hellos()
        shares = thread_shares([self._placements[rank] for rank in range(self.size)])
        return [threads or share for share in shares]

    def _wait_for_hellos(self) -> None:
        while len(self._placements) < self.size:
            self._listen()

    def _tell_sentry(self) -> None:
        assert self._communicator is not None
        self._communicator.send(SENTRY_RANK, {"kind": "heartbeat"})
        self._communicator.is_transferring()  # which moves the message on

    def _tell_workers(self, header: dict[str, Any]) -> None:
        if self._communicator:
            for rank in self._monitor.present:
                self._communicator.send(rank, header)

    def _call_roll(self) -> None:
        """Keep the workers' heartbeats coming. This goes ahead of any batch, which might block the way."""
        if self._monitor.start_roll_call():
            self._tell_workers({"kind": "roll call", "interval_s": self._monitor.heartbeat_interval_s})

    def _listen(self) -> Message | None:
        with postponing_signals():  # an exception within a call to MPI would leave a message half received
            self._call_roll()
            return self._poll()

    def _poll(self) -> Message | None:
        """Return the next message, or None after a short wait. Every wait for a worker goes through here."""
        if self._silence:
            raise self._silence
        message = self._runner.poll()
        if self._communicator:
            for rank in self._communicator.take_recent_senders():
                self._monitor.note_message(rank)
        if message is not None and message.source != 0:
            self._note(message)
            return message
        silent_ranks = self._monitor.find_silent()
        if silent_ranks:
            self._silence = SilentRankError(self._describe_silence(silent_ranks))
            raise self._silence
        return message

    def _note(self, message: Message) -> None:
        kind = message.header["kind"]
        if kind == "hello":
            self._placements[message.source] = Placement(*message.header["placement"])
            self._calls[message.source] = message.header["call"]
        elif kind == "signal":
            self._stop_requests.append(message.header["name"])
        elif kind == "bye":
            self._monitor.note_departure(message.source)

    def _describe_silence(self, ranks: list[int]) -> str:
        names = []
        for rank in ranks[:_MOST_RANKS_NAMED]:
            host = self._placements[rank].host if rank in self._placements else "an unknown host"
            names.append(f"rank {rank} on {host}")
        listed = ", ".join(names)
        if len(ranks) > len(names):
            listed += f" and {len(ranks) - len(names)} more"
        verb = "has" if len(ranks) == 1 else "have"
        return f"the silence of {listed}, which {verb} not answered for {self._monitor.limit_s:g} s"

    def _dismiss(self, failure: BaseException | None) -> None:
        """Tell the workers to leave, and end the whole job by force if one is silent.

        `failure` is an exception on its way to the caller, who would then never see it.
        """
        self._runner.close()
        if self._communicator is None:
            return
        if self._pulse:
            self._pulse.close()
        if self._silence is None:
            self._call_roll()  # the last one, since a worker reads nothing after "stop"
            self._tell_workers({"kind": "stop"})
        try:
            while self._monitor.present:
                self._poll()
        except SilentRankError as silence:
            if failure is not None:
                traceback.print_exception(failure)
            self._communicator.abort(f"ending all ranks because of {silence} ({LIMIT_VARIABLE} sets the limit)")
        self._communicator.close()


def on_ranks(main: Callable[[Team], Result]) -> Result | None:
    """Call `main` on rank 0 while the other ranks work for it.

    Every rank of a program that `mpirun` or `srun` started must call this. With no launcher, `main` runs in this
    process alone, and MPI is not even loaded. If a rank stops answering, the work that `main` has given the
    team raises an error, and once `main` has ended, all ranks exit with status 1.

    Parameters
    ----------
    main : callable
        Takes the `Team` of all ranks, and passes it on as `team` to `fit` and the other functions.

    Returns
    -------
    object or None
        On rank 0, what `main` returned. On the other ranks, None, once `main` has ended.

    Raises
    ------
    LaunchError
        If a launcher started several copies and MPI cannot join them. The message gives the remedy.
    Exception
        On rank 0, whatever `main` raised, after the other ranks have been told to stop.

    Examples
    --------
    This program runs alike under `python` and under `mpirun -n 4 python`.

    >>> import hpcfit
    >>> def main(team):
    ...     return hpcfit.fit("example", team=team)
    >>> result = hpcfit.on_ranks(main)
    >>> if result is not None:
    ...     print(len(result.planes))
    84
    """
    return lead_or_serve(main, call=None)


def lead_or_serve(main: Callable[[Team], Result], call: Any) -> Result | None:
    """Do as `on_ranks` does. `call` says, as JSON, what this rank was asked to do."""
    launch = detect_launch()
    communicator = None if launch.size == 1 else Communicator(launch)
    if communicator is not None and communicator.rank != 0:
        serve(communicator, call)
        return None
    team = Team(communicator)
    try:
        result = main(team)
    except BaseException as failure:
        team._dismiss(failure)
        raise
    team._dismiss(None)
    return result
