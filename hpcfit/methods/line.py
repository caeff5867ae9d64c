"""The line through power at two flows: by default, none and the best."""

from hpcfit.methods import fixed_head, linearize
from hpcfit.methods.fixed_head import best_flow_m3s
from hpcfit.model.arrays import Floats, Records

REVISION = 1
prepare, cost = fixed_head.prepare, fixed_head.cost


def fit(tasks: Records, numbers: Floats) -> tuple[Records, Floats]:
    return fixed_head.fit_lines(
        tasks,
        numbers,
        lambda curve, points: linearize.chords(curve, points if len(points) else [0.0, best_flow_m3s(curve)]),
    )
