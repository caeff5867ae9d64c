"""Turns a scheduler's warning into a request that a run can act on between two batches."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_STOPPING = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


@contextmanager
def catching_stop_signals(caught: list[str]) -> Iterator[None]:
    """Append each signal's name to `caught`, where it would have ended the process."""
    numbers = _STOPPING if threading.current_thread() is threading.main_thread() else ()
    before = {n: signal.signal(n, lambda number, _: caught.append(signal.Signals(number).name)) for n in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
