"""The time limit of the search for whole units, the signals that end it early, and its progress."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from hpcfit.lp.branching import Standing
from hpcfit.stopping import catching_stop_signals

_log = logging.getLogger(__name__)

_LINE_INTERVAL_S = 10.0
_NEARLY_ZERO = 1e-6  # of the bound


def relative_gap(standing: Standing) -> float:
    """Return the distance from a solution to its bound, as a share of the solution, or of the bound if that is 0."""
    if not (math.isfinite(standing.objective) and math.isfinite(standing.bound)):
        return math.inf
    distance = max(standing.objective - standing.bound, 0.0)
    if abs(standing.objective) > _NEARLY_ZERO * abs(standing.bound):
        return distance / abs(standing.objective)
    return distance / (abs(standing.bound) or 1.0)


class _EndingAtSecond(list[str]):
    """The names of the signals that came. It has room for one."""

    def append(self, name: str) -> None:
        if self:
            raise KeyboardInterrupt
        super().append(name)


class SearchClock:
    """Runs from its making. `signals` gets the name of each signal that asks the search to stop."""

    def __init__(self, time_limit_s: float) -> None:
        self.time_limit_s = time_limit_s
        self.signals: list[str] = []
        self._start_s = time.monotonic()
        self._last_line_s = 0.0
        self._kept_for_later_s = 0.0

    @property
    def elapsed_s(self) -> float:
        """The time since the search began."""
        return time.monotonic() - self._start_s

    @property
    def left_s(self) -> float:
        """The time that remains, which is none once a signal has come."""
        return 0.0 if self.signals else max(self.time_limit_s - self.elapsed_s, 0.0)

    @property
    def spare_s(self) -> float:
        """The time that remains for bettering the schedule in hand."""
        return max(self.left_s - self._kept_for_later_s, 0.0)

    def share_among(self, schedule_count: int) -> None:
        """Begin the first of so many schedules, which share the time that remains evenly."""
        self._kept_for_later_s = self.left_s * (1 - 1 / schedule_count)

    @contextmanager
    def catching_first_signal(self) -> Iterator[None]:
        """Note a signal if it is the first, and let any other end the run."""
        count_before = len(self.signals)
        caught = _EndingAtSecond(self.signals)
        try:
            with catching_stop_signals(caught):
                yield
        finally:
            self.signals += caught[count_before:]

    def show(self, subject: str, standing: Standing) -> None:
        """Say now and then how the search stands."""
        if self.elapsed_s - self._last_line_s < _LINE_INTERVAL_S:
            return
        self._last_line_s = self.elapsed_s
        gap = relative_gap(standing)
        state = f"within {100 * gap:.2g} % of its bound" if math.isfinite(gap) else "no schedule yet"
        _log.info("%s: %s, after %.0f of at most %.0f s", subject, state, self.elapsed_s, self.time_limit_s)
