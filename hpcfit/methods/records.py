"""The records that go into a method and come out of it.

A task asks for one set of planes: those of one plant, over one box of storage, flow and spill.
"""

import numpy as np

from hpcfit.kernels.declaration import Parameter
from hpcfit.model.arrays import Bools, Records

NO_REDUCTION, ANGLE_REDUCTION, DISTANCE_REDUCTION = range(3)

TASK = np.dtype(
    [
        # Where the packed plant and the method's packed options start in the batch's numbers
        ("plant_at", np.int64),
        ("options_at", np.int64),
        # The box that the planes must cover
        ("min_storage_hm3", np.float64),
        ("max_storage_hm3", np.float64),
        ("max_turbined_m3s", np.float64),
        ("max_spill_m3s", np.float64),
        ("flood_spill_m3s", np.float64),
        ("downstream_level_m", np.float64),
        ("downstream_storage_hm3", np.float64),
        ("reference_storage_hm3", np.float64),
        ("useful_storage_hm3", np.float64),
        # Settings; 0 stands for none
        ("storage_points", np.int64),
        ("flow_points", np.int64),
        ("head_factor_lines", np.int64),
        ("release_lines", np.int64),
        ("max_planes", np.int64),
        ("tolerance_pct", np.float64),
        ("reduction", np.int64),
        ("reduction_tolerance", np.float64),
        ("reduction_samples", np.int64),
        # Drawn from a hash of all other fields
        ("seed", np.uint64),
        # Flags for `hull`
        ("freezes_one_volume", np.int64),
        ("averages_spill_slope", np.int64),
        ("is_at_table_edge", np.int64),  # the geometry table ends before one of the two volumes around a single one
    ]
)

# A task's hash takes in these last fields only if one is set, so other tasks keep those of stored checkpoints.
HULL_FLAGS = ("freezes_one_volume", "averages_spill_slope", "is_at_table_edge")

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
        # Of `surface` alone: the most by which a lower plane passes the exact power
        ("lower_excess_mw", np.float64),
        # The least that the envelope allows anywhere in the box, flood included
        ("lowest_mw", np.float64),
        # The count of operating points that the set was fitted around. With any, `loss_pct` is the rms error there.
        ("point_cells", np.int64),
    ]
)

# The two as the parameters of a kernel
TASKS = Parameter(TASK, 1)
OUTCOMES = Parameter(OUTCOME, 1)

# A storage window no wider than this is one volume: the plant is run of river.
SINGLE_VOLUME_HM3 = 1e-9
# Cobre fits such a plant on two volumes, this far to each side: a share of the useful storage, but no less than 1 hm³.
ONE_VOLUME_REACH_SHARE = 0.005
ONE_VOLUME_LEAST_REACH_HM3 = 1.0
# An envelope below this share of capacity counts as negative.
NEGATIVE_SHARE = -1e-6


def has_storage_range(tasks: Records) -> Bools:
    """Tell, for each task, whether its window is wider than one volume."""
    return np.asarray(tasks["max_storage_hm3"] - tasks["min_storage_hm3"] > SINGLE_VOLUME_HM3)


def clear(tasks: Records, *names: str) -> None:
    """Zero the fields that a method does not use, so that they do not tell its tasks apart."""
    for name in names:
        tasks[name] = 0
