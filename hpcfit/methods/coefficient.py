"""Power as flow times an estimate: by default, the power of each m³/s at the largest flow."""

import numpy as np

from hpcfit.methods import fixed_head, linearize
from hpcfit.model.arrays import Floats, Records

REVISION = 1
prepare, cost = fixed_head.prepare, fixed_head.cost


def fit(tasks: Records, numbers: Floats) -> tuple[Records, Floats]:
    return fixed_head.fit_lines(
        tasks,
        numbers,
        lambda curve, given: np.array([[0.0, given[0]]]) if len(given) else linearize.chords(curve, curve.x[[0, -1]]),
    )
