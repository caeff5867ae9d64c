"""Interpolation between the blocks of a table of three or more columns."""

import numpy as np

from hpcfit.model.arrays import Floats


def between_blocks(keys: Floats, rows: Floats, key: float) -> Floats:
    """Return the row that lies at `key`, between those of the two nearest keys. Past an end, the last row holds."""
    if len(keys) == 1:
        return np.asarray(rows[0])
    below = int(keys[1:-1].searchsorted(key))
    share = (key - keys[below]) / (keys[below + 1] - keys[below])
    share = min(max(share, 0.0), 1.0)
    return np.asarray(rows[below] + share * (rows[below + 1] - rows[below]))
