"""The trust region of successive linear programming, which both schedulers use."""

import numpy as np

from hpcfit.model.arrays import Floats


def confined(lower: Floats, upper: Floats, centre: Floats, radius: Floats | float) -> tuple[Floats, Floats]:
    """Return bounds that keep within the radius of a centre, which is first moved inside the given bounds."""
    inside = np.clip(centre, lower, upper)
    return np.maximum(lower, inside - radius), np.minimum(upper, inside + radius)
