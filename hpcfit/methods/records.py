"""The records that go into a method and come out of it."""

import numpy as np

from hpcfit.model.arrays import Ints, Records

NO_REDUCTION, ANGLE_REDUCTION, DISTANCE_REDUCTION = range(3)

TASK = np.dtype(
    [
        # Where the packed plant starts in the batch's numbers
        ("plant_at", np.int64),
        # The box that the planes must cover
        ("min_storage_hm3", np.float64),
        ("max_storage_hm3", np.float64),
        ("max_turbined_m3s", np.float64),
        ("max_spill_m3s", np.float64),
        ("flood_spill_m3s", np.float64),
        ("downstream_level_m", np.float64),
        ("useful_storage_hm3", np.float64),
        # Settings; 0 stands for none
        ("storage_points", np.int64),
        ("flow_points", np.int64),
        ("max_planes", np.int64),
        ("tolerance_pct", np.float64),
        ("reduction", np.int64),
        ("reduction_tolerance", np.float64),
        ("reduction_samples", np.int64),
        # Drawn from a hash of everything above
        ("seed", np.uint64),
    ]
)

OUTCOME = np.dtype(
    [
        ("planes", np.int64),
        ("lower_planes", np.int64),
        ("alpha", np.float64),
        # Errors on the method's own grid, at zero spill
        ("rms_mw", np.float64),
        ("bias_mw", np.float64),
        ("max_over_mw", np.float64),
        ("max_under_mw", np.float64),
        ("deviation_pct", np.float64),
        # Of `optimal` alone: the root of its weighted loss, and the rms error by the one measure
        ("loss_pct", np.float64),
        ("dense_rms_pct", np.float64),
        # The least that the envelope allows anywhere in the box, flood included
        ("lowest_mw", np.float64),
    ]
)

# A storage window no wider than this is one volume: the plant is run of river.
SINGLE_VOLUME_HM3 = 1e-9
# An envelope below this share of capacity counts as negative.
NEGATIVE_SHARE = -1e-6


def storage_rows(tasks: Records, if_run_of_river: int, otherwise: int | None = None) -> Ints:
    has_range = tasks["max_storage_hm3"] - tasks["min_storage_hm3"] > SINGLE_VOLUME_HM3
    return np.where(has_range, otherwise or tasks["storage_points"], if_run_of_river)
