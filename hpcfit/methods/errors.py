"""The one definition of error: what an LP may generate under the planes, less the exact power.

The LP caps power at capacity by a bound of its own, so the envelope is capped too.
"""

import math

from hpcfit.model.arrays import Floats, Record
from hpcfit.model.planes import CONSTANT, SPILL, STORAGE, TURBINED
from hpcfit.physics.compiler import inner


@inner
def error_statistics(
    envelope_mw: Floats, exact_mw: Floats, capacity_mw: float
) -> tuple[float, float, float, float, float]:
    """Mean square, mean, mean size, largest over-estimate and largest under-estimate."""
    squares = total = sizes = over = under = 0.0
    for k in range(len(exact_mw)):
        error = min(envelope_mw[k], capacity_mw) - exact_mw[k]
        squares += error * error
        total += error
        sizes += abs(error)
        over = max(over, error)
        under = max(under, -error)
    return squares / len(exact_mw), total / len(exact_mw), sizes / len(exact_mw), over, under


@inner
def lowest_in_box_mw(planes: Floats, task: Record) -> float:
    lowest_mw = math.inf
    for p in range(len(planes)):
        slope = planes[p, STORAGE]
        corner_mw = (
            planes[p, CONSTANT]
            + min(slope * task["min_storage_hm3"], slope * task["max_storage_hm3"])
            + min(0.0, planes[p, TURBINED] * task["max_turbined_m3s"])
            + min(0.0, planes[p, SPILL] * task["flood_spill_m3s"])
        )
        lowest_mw = min(lowest_mw, corner_mw)
    return lowest_mw


@inner
def record_grid_errors(outcome: Record, envelope_mw: Floats, exact_mw: Floats, capacity_mw: float) -> None:
    mean_square, bias, mean_size, over, under = error_statistics(envelope_mw, exact_mw, capacity_mw)
    peak_mw = 0.0
    for k in range(len(exact_mw)):
        peak_mw = max(peak_mw, exact_mw[k])
    outcome["rms_mw"] = math.sqrt(mean_square)
    outcome["bias_mw"] = bias
    outcome["max_over_mw"] = over
    outcome["max_under_mw"] = under
    outcome["deviation_pct"] = 100 * mean_size / peak_mw if peak_mw > 0 else 0.0
