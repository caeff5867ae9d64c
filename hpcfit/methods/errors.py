"""The one definition of error: what an LP may generate under the planes, less the exact power.

The LP caps power at capacity by a bound of its own, so the envelope is capped too.
"""

import math
from typing import NamedTuple

from hpcfit.kernels.declaration import inner
from hpcfit.model.arrays import Floats, Record
from hpcfit.model.planes import CONSTANT, SPILL, STORAGE, TURBINED


class ErrorStatistics(NamedTuple):
    """A summary of the errors at many points. The largest errors are sizes, and never negative."""

    mean_square_mw2: float
    bias_mw: float
    mean_size_mw: float
    max_over_mw: float
    max_under_mw: float


@inner
def error_statistics(envelope_mw: Floats, exact_mw: Floats, capacity_mw: float) -> ErrorStatistics:
    """Compare an envelope with the exact power at the same points."""
    sum_of_squares = 0.0
    sum_of_errors = 0.0
    sum_of_sizes = 0.0
    max_over_mw = 0.0
    max_under_mw = 0.0
    count = len(exact_mw)
    for point in range(count):
        error_mw = min(envelope_mw[point], capacity_mw) - exact_mw[point]
        sum_of_squares += error_mw * error_mw
        sum_of_errors += error_mw
        sum_of_sizes += abs(error_mw)
        max_over_mw = max(max_over_mw, error_mw)
        max_under_mw = max(max_under_mw, -error_mw)
    return ErrorStatistics(
        mean_square_mw2=sum_of_squares / count,
        bias_mw=sum_of_errors / count,
        mean_size_mw=sum_of_sizes / count,
        max_over_mw=max_over_mw,
        max_under_mw=max_under_mw,
    )


@inner
def lowest_in_box_mw(planes: Floats, task: Record) -> float:
    """Return the least value of any plane in the task's box, flood included. It lies in a corner."""
    lowest_mw = math.inf
    for plane in range(len(planes)):
        per_hm3 = planes[plane, STORAGE]
        corner_mw = (
            planes[plane, CONSTANT]
            + min(per_hm3 * task["min_storage_hm3"], per_hm3 * task["max_storage_hm3"])
            + min(0.0, planes[plane, TURBINED] * task["max_turbined_m3s"])
            + min(0.0, planes[plane, SPILL] * task["flood_spill_m3s"])
        )
        lowest_mw = min(lowest_mw, corner_mw)
    return lowest_mw


@inner
def record_grid_errors(outcome: Record, envelope_mw: Floats, exact_mw: Floats, capacity_mw: float) -> None:
    """Write the errors on a method's own grid into its outcome."""
    errors = error_statistics(envelope_mw, exact_mw, capacity_mw)
    peak_mw = 0.0
    for point in range(len(exact_mw)):
        peak_mw = max(peak_mw, exact_mw[point])
    outcome["rms_mw"] = math.sqrt(errors.mean_square_mw2)
    outcome["bias_mw"] = errors.bias_mw
    outcome["max_over_mw"] = errors.max_over_mw
    outcome["max_under_mw"] = errors.max_under_mw
    outcome["deviation_pct"] = 100 * errors.mean_size_mw / peak_mw if peak_mw > 0 else 0.0
