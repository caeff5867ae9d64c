"""Charts of a schedule, as plain data. The page draws the charts of whichever view is chosen."""

import base64
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

Style = Literal["line", "dashed", "stacked", "limit"]


def packed(values: ArrayLike, kind: str = "<f4") -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(np.asarray(values).astype(kind).tobytes()).decode()


def chart(title: str, unit: str, *series: tuple[str, ArrayLike, Style]) -> dict[str, Any]:
    return {"title": title, "unit": unit, "series": [[name, packed(y), style] for name, y, style in series]}


@dataclass(frozen=True)
class DispatchView:
    """The dispatch section: figures, notes, tables of text, and charts over one shared axis."""

    figures: dict[str, str]
    notes: list[str]
    axis_title: str
    axis: list[Any]
    views: list[tuple[str, list[dict[str, Any]]]]
    tables: dict[str, list[list[str]]] = field(default_factory=dict)

    @property
    def number_count(self) -> int:
        return len(self.axis) * sum(len(drawn["series"]) for _, charts in self.views for drawn in charts)
