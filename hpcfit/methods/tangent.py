"""The tangent to power at one flow: by default, midway between the best flow and the largest."""

from hpcfit.methods import fixed_head, linearize
from hpcfit.methods.fixed_head import best_flow_m3s
from hpcfit.model.arrays import Floats, Records

REVISION = 1
prepare, cost = fixed_head.prepare, fixed_head.cost


def fit(tasks: Records, numbers: Floats) -> tuple[Records, Floats]:
    return fixed_head.fit_lines(
        tasks,
        numbers,
        lambda curve, points: linearize.tangent(
            curve, points[0] if len(points) else (best_flow_m3s(curve) + curve.x[-1]) / 2
        ),
    )
