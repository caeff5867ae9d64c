"""How work is told to stop: by a signal, or because no one wants its result any more.

Within `stopping_on_signals`, SIGTERM and SIGUSR1 act as Ctrl-C does: they raise an exception in the main thread,
which cleans up on its way out. Steps that must not be cut in two stand in `postponing_signals`.
"""

import math
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass

from hpcfit.exiting import abandon

# Windows has no SIGUSR1, and only Windows has SIGBREAK.
SIGNAL_NAMES = ("SIGTERM", "SIGINT", "SIGUSR1", "SIGBREAK")
_LONGEST_DEAFNESS_S = 2.0


class SignalInterrupt(KeyboardInterrupt):
    """A signal asks the run to stop. The message is its name."""


@dataclass
class _SignalState:
    postponements: int = 0
    postponed_name: str | None = None
    handled_s: float = -math.inf  # when a handler last ran, by the monotonic clock


_state = _SignalState()
_job = threading.local()


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """Raise `SignalInterrupt` at each signal.

    Python runs a handler only between two of its own steps. If the main thread stays inside a library, as in a long
    solve, the process is ended by force. That is as safe as any kill.
    """
    with _handling_signals(_interrupt), _ending_if_deaf():
        yield


def catching_stop_signals(caught: list[str]) -> AbstractContextManager[None]:
    """Return a context within which each signal's name is appended to `caught`, and nothing is raised."""

    def note(number: int, _frame: object) -> None:
        _state.handled_s = time.monotonic()
        caught.append(signal.Signals(number).name)

    return _handling_signals(note)


@contextmanager
def postponing_signals() -> Iterator[None]:
    """Keep a `SignalInterrupt` back until the block has ended. An exception from the block takes its place."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    _state.postponements += 1
    name = None
    try:
        yield
    finally:
        _state.postponements -= 1
        if _state.postponements == 0:
            name = _state.postponed_name
            _state.postponed_name = None
    if name is not None:
        raise SignalInterrupt(name)


def begin_job(is_dropped: threading.Event) -> None:
    """Give the calling thread the event by which `is_job_dropped` answers."""
    _job.is_dropped = is_dropped


def is_job_dropped() -> bool:
    """Tell a long job whether its rank is leaving, so that no one wants its result."""
    is_dropped = getattr(_job, "is_dropped", None)
    return is_dropped is not None and is_dropped.is_set()


def _interrupt(number: int, _frame: object) -> None:
    _state.handled_s = time.monotonic()
    name = signal.Signals(number).name
    if _state.postponements == 0:
        raise SignalInterrupt(name)
    _state.postponed_name = name


@contextmanager
def _handling_signals(handler: Callable[[int, object], None]) -> Iterator[None]:
    previous_handlers = {}
    if threading.current_thread() is threading.main_thread():  # no other thread may set a handler
        for name in SIGNAL_NAMES:
            if hasattr(signal, name):
                number = getattr(signal, name)
                previous_handlers[number] = signal.signal(number, handler)
    try:
        yield
    finally:
        for number, previous in previous_handlers.items():
            signal.signal(number, signal.SIG_DFL if previous is None else previous)


@contextmanager
def _ending_if_deaf() -> Iterator[None]:
    """Have the system write each signal's number to a socket, at which a thread listens."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    listening_end, writing_end = socket.socketpair()
    writing_end.setblocking(False)
    threading.Thread(target=_listen, args=(listening_end,), name="hpcfit-signals", daemon=True).start()
    previous_descriptor = signal.set_wakeup_fd(writing_end.fileno())
    try:
        yield
    finally:
        signal.set_wakeup_fd(previous_descriptor)
        writing_end.close()  # which ends the thread


def _listen(listening_end: socket.socket) -> None:
    with listening_end, suppress(OSError):
        while numbers := listening_end.recv(64):
            # The handler may run before this thread wakes, so one that ran a little earlier counts too.
            earliest_s = time.monotonic() - _LONGEST_DEAFNESS_S
            time.sleep(_LONGEST_DEAFNESS_S)
            is_deaf = _state.handled_s < earliest_s
            if is_deaf and signal.getsignal(numbers[0]) is _interrupt and _state.postponements == 0:
                try:
                    print(f"error: stopped by {signal.Signals(numbers[0]).name}", file=sys.stderr, flush=True)
                finally:
                    abandon()
