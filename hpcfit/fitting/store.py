"""Keeps the fits that are finished, and has them saved from time to time."""

import logging
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from hpcfit.model.arrays import Floats, Ints, Records, spans, starts_of
from hpcfit.stopping import postponing_signals

_log = logging.getLogger(__name__)
DEFAULT_INTERVAL_S = 60.0
_EARLIER = -1  # the position of fits that come before all new ones


class Fits(NamedTuple):
    """Finished tasks of one method.

    Attributes
    ----------
    revision : int
        The method's `REVISION` when it made these fits.
    digests : ndarray
        The hash of each task.
    outcomes : ndarray
        An `OUTCOME` record for each task.
    planes : ndarray
        The planes of each task in turn, one to a row.
    """

    revision: int
    digests: Records
    outcomes: Records
    planes: Floats

    @property
    def plane_counts(self) -> Ints:
        """How many rows of `planes` belong to each task."""
        return np.asarray(self.outcomes["planes"] + self.outcomes["lower_planes"])

    def selected(self, is_kept: Records) -> "Fits":
        """Return the fits of the tasks that are marked."""
        counts = self.plane_counts
        starts = starts_of(counts)[:-1]
        planes = self.planes[spans(starts[is_kept], counts[is_kept])]
        return Fits(self.revision, self.digests[is_kept], self.outcomes[is_kept], planes)


FitsByMethod = Mapping[str, Fits]


class FitStore:
    """The finished fits of a run, by method.

    Parameters
    ----------
    save : callable, optional
        Writes a checkpoint of the fits that it is given. By default nothing is saved.
    interval_s : float, default 60
        The time between checkpoints, in seconds. With 0, nothing is saved.
    resumed : mapping of str to Fits, optional
        The fits of an earlier run, by method. Tasks that are among them are not fitted again.
    """

    def __init__(
        self,
        save: Callable[[FitsByMethod], None] | None = None,
        interval_s: float = DEFAULT_INTERVAL_S,
        resumed: FitsByMethod | None = None,
    ) -> None:
        self.fitted_count = 0
        self.reused_count = 0
        self._save = save
        self._interval_s = interval_s
        self._last_saved_s = time.monotonic()
        # Each method's parts by position, so that a checkpoint's bytes do not depend on which batch came first
        self._parts = {method: {_EARLIER: fits} for method, fits in (resumed or {}).items()}

    def keep_only(self, method: str, revision: int, wanted: Records) -> Records:
        """Forget the method's fits that are stale or not wanted, and return the digests of the rest."""
        had_any = bool(self._parts)
        if method in self._parts and self.fits(method).revision == revision:
            old = self.fits(method)
            kept = old.selected(np.isin(old.digests, wanted))
            self._parts[method] = {_EARLIER: kept}
            digests = kept.digests
        else:
            self._parts.pop(method, None)
            digests = wanted[:0]
        self.reused_count += len(digests)
        if had_any and self.fitted_count == 0 and self.reused_count == 0:
            _log.warning("The checkpoint is of another study, method or version; none of it serves for %s", method)
        return digests

    def add(self, method: str, fits: Fits, position: int) -> None:
        """Keep new fits, the first of which has this position among the tasks. Save a checkpoint if one is due."""
        with postponing_signals():
            self._parts.setdefault(method, {})[position] = fits
            self.fitted_count += len(fits.digests)
        if time.monotonic() - self._last_saved_s >= self._interval_s:
            self.save()

    def fits(self, method: str) -> Fits:
        """Return all fits of one method."""
        joined = _joined(self._parts[method])
        self._parts[method] = {_EARLIER: joined}
        return joined

    def all_fits(self) -> dict[str, Fits]:
        """Return the fits of every method, as a checkpoint holds them."""
        return {method: _joined(parts) for method, parts in self._parts.items()}

    def save(self) -> bool:
        """Save a checkpoint, and tell whether there was anything new to save and a way to save it."""
        if self._save is None or self._interval_s == 0 or self.fitted_count == 0:
            return False
        with postponing_signals():
            self._save(self.all_fits())
        self._last_saved_s = time.monotonic()
        return True


def _joined(parts_by_position: Mapping[int, Fits]) -> Fits:
    parts = [parts_by_position[position] for position in sorted(parts_by_position)]
    if len(parts) == 1:
        return parts[0]
    return Fits(
        revision=parts[0].revision,
        digests=np.concatenate([part.digests for part in parts]),
        outcomes=np.concatenate([part.outcomes for part in parts]),
        planes=np.concatenate([part.planes for part in parts]),
    )
