"""Chords of power between several flows: by default, those of the plant's table."""

from hpcfit.methods import fixed_head, linearize
from hpcfit.model.arrays import Floats, Records

REVISION = 1
prepare, cost = fixed_head.prepare, fixed_head.cost


def fit(tasks: Records, numbers: Floats) -> tuple[Records, Floats]:
    return fixed_head.fit_lines(
        tasks, numbers, lambda curve, points: linearize.piecewise(curve, points if len(points) else curve.x, "concave")
    )
