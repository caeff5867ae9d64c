"""The time limit of the search for whole units, the signals that end it early, and its progress."""

import logging
import math
import time

from hpcfit.lp.branching import Standing

_log = logging.getLogger(__name__)

_LINE_INTERVAL_S = 10.0


def relative_gap(standing: Standing) -> float:
    """Return the distance from a solution to its bound, as a share of the solution, or of the bound if that is 0."""
    if not (math.isfinite(standing.objective) and math.isfinite(standing.bound)):
        return math.inf
    distance = max(standing.objective - standing.bound, 0.0)
    return distance / (abs(standing.objective) or abs(standing.bound) or 1.0)


class SearchClock:
    """Runs from its making. `signals` gets the name of each signal that asks the search to stop."""

    def __init__(self, time_limit_s: float) -> None:
        self.time_limit_s = time_limit_s
        self.signals: list[str] = []
        self._start_s = time.monotonic()
        self._last_line_s = 0.0

    @property
    def elapsed_s(self) -> float:
        """The time since the search began."""
        return time.monotonic() - self._start_s

    @property
    def left_s(self) -> float:
        """The time that remains, which is none once a signal has come."""
        return 0.0 if self.signals else max(self.time_limit_s - self.elapsed_s, 0.0)

    def show(self, subject: str, standing: Standing) -> None:
        """Say now and then how the search stands."""
        if self.elapsed_s - self._last_line_s < _LINE_INTERVAL_S:
            return
        self._last_line_s = self.elapsed_s
        gap = relative_gap(standing)
        state = f"within {100 * gap:.2g} % of its bound" if math.isfinite(gap) else "no schedule yet"
        _log.info("%s: %s, after %.0f of at most %.0f s", subject, state, self.elapsed_s, self.time_limit_s)
