"""The boxes of the planes in use, and where a schedule has left them.

The box of a set of planes is the range of storage, turbined flow and spill on which it was fitted. Beyond it the
planes are only an extrapolation. A box is held as the task that would fit the set.
"""

from typing import NamedTuple

import numpy as np

from hpcfit.fitting.evaluation import measurable_tasks
from hpcfit.fitting.tasks import Tasks
from hpcfit.hydrothermal.components.hydros.part import HydroLp
from hpcfit.hydrothermal.cost_lp import CostLp
from hpcfit.hydrothermal.replay import HydroReplay
from hpcfit.lp.indices import NONE
from hpcfit.model.arrays import Bools, Floats, Ints
from hpcfit.model.faults import Fault, stage_list
from hpcfit.model.settings import Settings

_TOLERANCE = 1e-6  # as a share of the box's upper end


class DispatchedPoints(NamedTuple):
    """One point for each block of each task's stage, task after task. Each array has a position for each point."""

    tasks: Ints
    plants: Ints
    blocks: Ints

    def pick(self, by_plant_and_block: Floats) -> Floats:
        """Return the value at each point."""
        return by_plant_and_block[self.plants, self.blocks]


def boxes_in_use(lp: CostLp, settings: Settings) -> Tasks:
    """Return the study's own boxes, for the sets that the solved stages use and whose plant has a known head."""
    plane_sets = lp.part(HydroLp).turbines.plane_sets[:, : lp.stage_count]
    keys = lp.planes.ids[plane_sets[plane_sets != NONE]].tolist()
    return measurable_tasks(lp.study, settings, keys)


def dispatched_points(hydros: HydroLp, tasks: Tasks) -> DispatchedPoints:
    """Find the points at which the schedule uses the planes of each task."""
    calendar = hydros.calendar
    plant_ids, stage_ids = tasks.ids.T
    plants = np.searchsorted(hydros.operation.entities.ids, plant_ids)
    stages = np.searchsorted(calendar.stage_ids, stage_ids)
    block_counts = calendar.block_counts[stages]
    return DispatchedPoints(
        tasks=np.repeat(np.arange(len(tasks)), block_counts),
        plants=np.repeat(plants, block_counts),
        blocks=calendar.blocks_of(stages),
    )


def outside_boxes(hydros: HydroLp, replayed: HydroReplay, boxes: Tasks) -> dict[str, Bools]:
    """Tell, for each quantity by its name in messages, the plants and blocks where it lies outside the box."""
    points = dispatched_points(hydros, boxes)
    box = boxes.records[points.tasks]
    is_fitted_to_floods = boxes.methods[points.tasks] == "optimal"
    max_spill_m3s = np.where(is_fitted_to_floods, box["flood_spill_m3s"], box["max_spill_m3s"])

    def outside(by_plant_and_block: Floats, low: Floats | float, high: Floats) -> Bools:
        values = points.pick(by_plant_and_block)
        tolerance = _TOLERANCE * (1 + high)
        is_outside = np.zeros(by_plant_and_block.shape, dtype=bool)
        is_outside[points.plants, points.blocks] = (values < low - tolerance) | (values > high + tolerance)
        return is_outside

    # A storage that cannot move needs no range, wherever the study puts its one volume.
    has_range = np.array([[plant.max_storage_hm3 > plant.min_storage_hm3] for plant in hydros.study.plants])
    return {
        "storage": has_range & outside(replayed.mean_storage_hm3, box["min_storage_hm3"], box["max_storage_hm3"]),
        "turbined flow": outside(replayed.turbined_m3s, 0.0, box["max_turbined_m3s"]),
        "spill": outside(replayed.lateral_m3s, 0.0, max_spill_m3s),
    }


def box_warnings(hydros: HydroLp, outside: dict[str, Bools]) -> list[Fault]:
    """Word what `outside_boxes` found, as one warning for each plant that left a box."""
    warnings = []
    for position, plant in enumerate(hydros.study.plants):
        places = []
        for quantity, is_outside in outside.items():
            blocks = np.flatnonzero(is_outside[position])
            if blocks.size:
                stage_ids = np.unique(hydros.calendar.stage_ids_of(blocks)).tolist()
                places.append(f"{quantity} in {stage_list(stage_ids)}")
        if places:
            cause = "dispatched outside the box that its planes were fitted on: " + "; ".join(places)
            warnings.append(Fault("", cause, plant=plant.label, severity="warning"))
    return warnings
