"""Tells a rank that has stopped answering from one that is busy, and from a job that is suspended.

Jobs run on threads, so a worker's main thread is always free to send rank 0 a heartbeat, however long a fit
or a compile takes. A worker is silent when rank 0 has listened for the whole limit and heard nothing from it.

Workers send heartbeats of their own accord, and not in answer to a question, because messages to a stopped
rank can use up rank 0's send buffers, and the others would never hear the question. But heartbeats must not
pile up while rank 0 works alone for an hour. So rank 0 repeats a roll call while it listens, and each roll
call asks for a fixed number of heartbeats.

Rank 0 is watched by one worker, the sentry. It gets heartbeats from a thread of rank 0, which goes on while the
main thread is inside a long solve or write.
"""

import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from hpcfit.exiting import abandon
from hpcfit.parallel.launcher import NO_MPI

LIMIT_VARIABLE = "HPCFIT_SILENCE_LIMIT_S"
DEFAULT_LIMIT_S = 45.0

SENTRY_RANK = 1

_HEARTBEATS_PER_LIMIT = 10
_HEARTBEATS_PER_ROLL_CALL = 3 * _HEARTBEATS_PER_LIMIT  # a roll call is repeated once in each limit
_LONGEST_STEP_S = 1.0
_SENTRY_LIMITS = 4  # rank 0 parses large files, which holds up its other threads


def silence_limit_s() -> float:
    """Return the limit that the environment sets, which is infinite where it says 0.

    Raises
    ------
    ValueError
        If the variable is neither 0 nor a number of at least 1.
    """
    text = os.environ.get(LIMIT_VARIABLE, "").strip()
    if not text:
        return DEFAULT_LIMIT_S
    try:
        limit_s = float(text)
    except ValueError:
        limit_s = math.nan
    if limit_s == 0:
        return math.inf
    if limit_s >= 1:
        return limit_s
    raise ValueError(f"{LIMIT_VARIABLE} is {text!r}; expected a number of seconds from 1 up, or 0 for no limit")


class ListeningClock:
    """Counts only the time in which its owner keeps reading it.

    A long gap between two readings means that the owner was suspended, or busy with something else. It
    counts as one short step.
    """

    def __init__(self, limit_s: float) -> None:
        self.longest_step_s = min(limit_s / _HEARTBEATS_PER_LIMIT, _LONGEST_STEP_S)
        self.elapsed_s = 0.0
        self._last_reading_s = time.monotonic()

    def advance(self) -> None:
        """Add the time since the last reading to `elapsed_s`."""
        now_s = time.monotonic()
        self.elapsed_s += min(now_s - self._last_reading_s, self.longest_step_s)
        self._last_reading_s = now_s


class HeartbeatMonitor:
    """Rank 0's record of the workers that have not left, and of when it last heard from each."""

    def __init__(self, ranks: Iterable[int], limit_s: float) -> None:
        self.limit_s = limit_s
        self.heartbeat_interval_s = limit_s / _HEARTBEATS_PER_LIMIT
        self._clock = ListeningClock(limit_s)
        self._heard_s = dict.fromkeys(ranks, 0.0)  # the longest silent comes first
        self._next_roll_call_s = -math.inf

    @property
    def present(self) -> list[int]:
        """The workers that have not left."""
        return sorted(self._heard_s)

    def start_roll_call(self) -> bool:
        """Tell whether a roll call is due, and if so, take it as made."""
        now_s = time.monotonic()
        if math.isinf(self.limit_s) or now_s < self._next_roll_call_s:
            return False
        self._next_roll_call_s = now_s + self.limit_s
        return True

    def note_message(self, rank: int) -> None:
        """Take any message as a sign of life."""
        del self._heard_s[rank]
        self._heard_s[rank] = self._clock.elapsed_s

    def note_departure(self, rank: int) -> None:
        """Expect nothing more of this rank."""
        del self._heard_s[rank]

    def find_silent(self) -> list[int]:
        """Return the silent ranks. Call it only when no message waits, or a backlog would pass for silence."""
        self._clock.advance()
        now_s = self._clock.elapsed_s
        earliest_s = next(iter(self._heard_s.values()), now_s)
        if now_s - earliest_s < self.limit_s:
            return []
        # Ranks that stopped together, as on a lost node, sent their last heartbeats at different times.
        return [rank for rank in self.present if now_s - self._heard_s[rank] > self.limit_s / 2]


class Heartbeat:
    """A worker's schedule of signs of life."""

    def __init__(self) -> None:
        self._remaining = 0
        self._interval_s = 0.0
        self._next_s = 0.0

    def renew(self, interval_s: float) -> None:
        """Answer a roll call."""
        self._remaining = _HEARTBEATS_PER_ROLL_CALL
        self._interval_s = interval_s

    def beat(self) -> bool:
        """Tell whether a heartbeat is due, and if so, take it as sent."""
        now_s = time.monotonic()
        if self._remaining == 0 or now_s < self._next_s:
            return False
        self._remaining -= 1
        self._next_s = now_s + self._interval_s
        return True


class Sentry:
    """A worker's record of when it last heard from rank 0."""

    def __init__(self, silence_limit_s: float) -> None:
        self.limit_s = _SENTRY_LIMITS * silence_limit_s
        self._clock = ListeningClock(silence_limit_s)
        self._heard_s = 0.0

    def note_message(self) -> None:
        """Take any message as a sign of life."""
        self._heard_s = self._clock.elapsed_s

    def has_waited_too_long(self) -> bool:
        """Tell whether rank 0 is silent. Call it often, since only the time between near calls is counted."""
        self._clock.advance()
        return self._clock.elapsed_s - self._heard_s >= self.limit_s


class Pulse:
    """A thread that calls `beat` at intervals, from its making until `close`."""

    def __init__(self, beat: Callable[[], None], interval_s: float) -> None:
        self._is_closed = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(beat, interval_s), name="hpcfit-pulse", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """End the thread, and wait for any last beat."""
        self._is_closed.set()
        self._thread.join()

    def _run(self, beat: Callable[[], None], interval_s: float) -> None:
        while not self._is_closed.wait(interval_s):
            beat()


class Watchdog:
    """A thread that ends this process if a call into MPI does not return. The launcher then ends the others.

    This is the last resort, for the calls that MPI offers only in a blocking form. It cannot know which
    rank is awaited.
    """

    def __init__(self, rank: int, limit_s: float) -> None:
        self._rank = rank
        # Where all ranks wait alike, rank 0 is the first to give up, and the only one to speak.
        self._limit_s = limit_s if rank == 0 else 1.5 * limit_s
        self._activity: str | None = None
        self._calls = 0
        self._is_closed = threading.Event()
        threading.Thread(target=self._watch, name="hpcfit-watchdog", daemon=True).start()

    @contextmanager
    def watching(self, activity: str) -> Iterator[None]:
        """Bound the block's duration. `activity` completes the words "has waited for"."""
        self._calls += 1
        self._activity = activity
        try:
            yield
        finally:
            self._activity = None

    def close(self) -> None:
        """End the thread."""
        self._is_closed.set()

    def _watch(self) -> None:
        clock = ListeningClock(self._limit_s)
        watched_call = 0
        began_s = 0.0
        while not self._is_closed.wait(clock.longest_step_s / 2):
            clock.advance()
            activity = self._activity
            if activity is None or self._calls != watched_call:
                watched_call = self._calls
                began_s = clock.elapsed_s
            elif clock.elapsed_s - began_s >= self._limit_s:
                self._give_up(activity)

    def _give_up(self, activity: str) -> None:
        try:
            print(
                f"error: rank {self._rank} has waited {self._limit_s:g} s for {activity}, so another rank has "
                f"stopped answering; MPI does not tell which. If it is only slow, raise {LIMIT_VARIABLE}. "
                f"If the ranks run different commands or programs, set {NO_MPI}=1",
                file=sys.stderr,
                flush=True,
            )
        finally:
            abandon()
