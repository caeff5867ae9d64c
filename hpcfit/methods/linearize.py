"""RiverWare's three ways to make any curve linear. A line is a row of intercept and slope."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from hpcfit.model.arrays import Floats
from hpcfit.model.curves import Curve

Curvature = Literal["concave", "convex"]
_SAME = 1e-12


def tangent(curve: Curve, at: float) -> Floats:
    """On a breakpoint, where no slope is defined, it takes the mean of the two sides."""
    reach = _SAME * (curve.x[-1] - curve.x[0])
    slope = float(curve.slope_at(at - reach) + curve.slope_at(at + reach)) / 2
    return np.array([[curve.at(at) - slope * at, slope]])


def chords(curve: Curve, points: Sequence[float] | Floats) -> Floats:
    """The line through each pair of neighbouring points; with one point, the level line there."""
    x = np.unique(points)
    y = curve.at(x)
    slopes = np.diff(y) / np.diff(x) if len(x) > 1 else np.zeros(1)
    return np.column_stack((y[: len(slopes)] - slopes * x[: len(slopes)], slopes))


def piecewise(curve: Curve, points: Sequence[float] | Floats, curvature: Curvature) -> Floats:
    """Chords whose minimum (concave) or maximum (convex) is the broken line through the points.

    A point that bends the wrong way is left out: an LP would fill the pieces out of order there.
    """
    x = np.unique(points)
    y = curve.at(x) * (1 if curvature == "concave" else -1)
    slack = _SAME * np.abs(y).max()
    kept: list[int] = []
    for k in range(len(x)):
        while len(kept) > 1:
            before, middle = kept[-2:]
            if y[middle] > y[before] + (y[k] - y[before]) * (x[middle] - x[before]) / (x[k] - x[before]) + slack:
                break
            kept.pop()
        kept.append(k)
    return chords(curve, x[kept])


def substitute(curve: Curve, y: Floats, is_least: bool) -> Floats:
    """The least, or the greatest, x at which a rising curve has each value.

    Past its ends the curve goes on at its mean slope, so that a limit out of reach stays out of reach.
    """
    mean_slope = (curve.y[-1] - curve.y[0]) / (curve.x[-1] - curve.x[0])
    k = np.searchsorted(curve.y, y, side="left" if is_least else "right")
    below = np.clip(k - 1, 0, len(curve.x) - 1)
    slopes = np.concatenate(([mean_slope], curve.slopes, [mean_slope]))[k]
    return np.asarray(curve.x[below] + (y - curve.y[below]) / slopes)
