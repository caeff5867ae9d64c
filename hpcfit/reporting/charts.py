"""Charts of a schedule, as plain data. The page draws the charts of whichever view the reader chooses."""

import base64
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike


def packed_floats(values: ArrayLike) -> str:
    """Encode numbers for the page's script, as little-endian 32-bit floats in base 64."""
    with np.errstate(over="ignore"):
        return base64.b64encode(np.asarray(values).astype("<f4").tobytes()).decode()


def packed_integers(values: ArrayLike) -> str:
    """Encode numbers for the page's script, as little-endian 32-bit integers in base 64."""
    return base64.b64encode(np.asarray(values).astype("<i4").tobytes()).decode()


class ChartSeries(NamedTuple):
    """One line, or one layer of bars, with a value for each point of the dispatch's axis.

    A "zone" is shaded from `lower_values` up to `values` in steps, and a "band" between two lines. A "state" is a row
    of cells, and shares a chart only with other states.
    """

    name: str
    values: ArrayLike
    style: Literal["line", "dashed", "stacked", "limit", "ceiling", "zone", "band", "state"]
    lower_values: ArrayLike | None = None

    def payload(self) -> dict[str, Any]:
        """Return the series as the page's script reads it."""
        content = {"name": self.name, "values": packed_floats(self.values), "style": self.style}
        if self.lower_values is not None:
            content["lowerValues"] = packed_floats(self.lower_values)
        return content


class Chart(NamedTuple):
    """Series that share a vertical axis. If `is_stepped`, lines jump from each value to the next."""

    title: str
    axis_title: str
    series: list[ChartSeries]
    is_stepped: bool = False

    def payload(self) -> dict[str, Any]:
        """Return the chart as the page's script reads it."""
        series = [one.payload() for one in self.series]
        return {"title": self.title, "axisTitle": self.axis_title, "series": series, "isStepped": self.is_stepped}


class ChartGroup(NamedTuple):
    """The charts that are shown together: those of the whole system, or of one object in it."""

    name: str
    charts: list[Chart]

    @property
    def series_count(self) -> int:
        """The number of series in all its charts."""
        return sum(len(chart.series) for chart in self.charts)


@dataclass(frozen=True, kw_only=True)
class DispatchView:
    """The dispatch section of the page: figures, notes, charts over one shared axis, and tables of text."""

    figures: dict[str, str]
    notes: list[str]
    axis_title: str
    axis: list[Any]
    groups: list[ChartGroup]
    tables: dict[str, list[list[str]]] = field(default_factory=dict)  # by caption; the first row holds the headings
    is_borne_out: bool = False  # the LP agrees with its replay, however good the first planes were

    @property
    def number_count(self) -> int:
        """How many numbers the charts add to the page."""
        return len(self.axis) * sum(group.series_count for group in self.groups)

    def payload(self) -> dict[str, Any]:
        """Return the charts as the page's script reads them."""
        groups = [{"name": group.name, "charts": [chart.payload() for chart in group.charts]} for group in self.groups]
        return {"axis": self.axis, "axisTitle": self.axis_title, "groups": groups}
