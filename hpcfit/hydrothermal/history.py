"""A history of inflows, and the sequences of it that fit a study's stages."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from hpcfit.model.arrays import Floats, Records
from hpcfit.model.study import Stage


@dataclass(frozen=True, kw_only=True, eq=False)
class InflowHistory:
    """The local inflows of all plants.

    Attributes
    ----------
    edges
        The moments at which any plant's record starts or ends, in rising order.
    inflow_m3s
        By plant, the inflow between each two of those, or NaN where it has no record.
    """

    edges: Records
    inflow_m3s: Floats

    @property
    def years(self) -> range:
        """The years in which it has any record."""
        return range(self.edges[0].item().year, self.edges[-1].item().year + 1)

    def mean_m3s(self, start: datetime, end: datetime) -> Floats:
        """Return each plant's mean inflow between two moments, or NaN if its record does not cover them."""
        moments = np.array([start, end], dtype=self.edges.dtype)
        if moments[0] < self.edges[0] or moments[1] > self.edges[-1]:
            return np.full(len(self.inflow_m3s), np.nan)
        first = int(np.searchsorted(self.edges, moments[0], side="right")) - 1
        last = int(np.searchsorted(self.edges, moments[1], side="left"))
        lengths = np.diff(np.clip(self.edges[first : last + 1], *moments)).astype(np.float64)
        return np.asarray(np.sum(self.inflow_m3s[:, first:last] * (lengths / lengths.sum()), axis=1))

    def sequence_m3s(self, stages: Sequence[Stage], year: int) -> Floats:
        """Return the inflows by plant and stage, with the stages moved by whole years to start in this one."""
        assert stages[0].start is not None
        shift = year - stages[0].start.year
        return np.column_stack(
            [self.mean_m3s(_moved(stage.start, shift), _moved(stage.end, shift)) for stage in stages]
        )


def _moved(moment: datetime | None, years: int) -> datetime:
    assert moment is not None
    try:
        return moment.replace(year=moment.year + years)
    except ValueError:  # the 29th of February
        return moment.replace(year=moment.year + years, day=28)
