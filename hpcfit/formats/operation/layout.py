"""What a reader of operating points must know of the study, as plain arrays that can be sent to a rank."""

import numpy as np

from hpcfit.model.arrays import Bools, Floats, Ints
from hpcfit.model.study import Study

UNKNOWN = -1
# A study may have been edited since its run, but by no more than this. Past it, the case or the unit is another.
_MOST_STORAGE_SHARE = 1.1
_MOST_FLOW_SHARE = 1.5
_ROUNDING = 1e-3


class StudyLayout:
    """The plants, stages and blocks of a study, each in order of id. A set is one plant in one stage."""

    def __init__(self, study: Study) -> None:
        self.plant_ids = np.array([plant.id for plant in study.plants], dtype=np.int64)
        self.plant_labels = [plant.label for plant in study.plants]
        self.stage_ids = np.array([stage.id for stage in study.stages], dtype=np.int64)
        self.stage_hours = np.array([sum(stage.block_hours) or 1.0 for stage in study.stages])
        self.tailrace_flows = [plant.tailrace_flow for plant in study.plants]
        most_hm3 = [
            max(plant.max_storage_hm3, plant.storage_table_hm3[1] if plant.forebay else 0.0) for plant in study.plants
        ]
        self.most_storage_hm3 = _MOST_STORAGE_SHARE * np.array(most_hm3) + 1
        self.most_turbined_m3s = _MOST_FLOW_SHARE * np.array([plant.max_turbined_m3s for plant in study.plants]) + 1

        blocks = sorted(
            (_block_key(position, block_id), hours / self.stage_hours[position])
            for position, stage in enumerate(study.stages)
            for block_id, hours in [
                (UNKNOWN, self.stage_hours[position]),
                *zip(stage.block_ids, stage.block_hours, strict=True),
            ]
        )
        self._block_keys = np.array([key for key, _ in blocks], dtype=np.int64)
        self.block_shares = np.array([share for _, share in blocks])

    def blocks(self, stages: Ints, block_ids: Ints) -> Ints:
        """Return positions in `block_shares`, or `UNKNOWN`. A block whose id is `UNKNOWN` is its whole stage."""
        return positions_in(self._block_keys, (stages << 32) + block_ids)

    def sets(self, plants: Ints, stages: Ints) -> Ints:
        """Return the number of each set, from the positions of its plant and its stage."""
        return plants * len(self.stage_ids) + stages

    def is_storage_in_range(self, plants: Ints, storage_hm3: Floats) -> Bools:
        """Tell which storages can be of these plants."""
        return np.asarray((storage_hm3 >= -_ROUNDING) & (storage_hm3 <= self.most_storage_hm3[plants]))

    def is_flow_in_range(self, plants: Ints, turbined_m3s: Floats) -> Bools:
        """Tell which turbined flows can be of these plants."""
        return np.asarray((turbined_m3s >= -_ROUNDING) & (turbined_m3s <= self.most_turbined_m3s[plants]))


def is_spill_in_range(spill_m3s: Floats) -> Bools:
    """Tell which spills are possible."""
    return (spill_m3s >= -_ROUNDING) & np.isfinite(spill_m3s)


def positions_in(ascending: Ints, wanted: Ints) -> Ints:
    """Return the position of each wanted value, or `UNKNOWN`."""
    positions = np.minimum(np.searchsorted(ascending, wanted), len(ascending) - 1)
    return np.where(ascending[positions] == wanted, positions, UNKNOWN)


def _block_key(stage: int, block_id: int) -> int:
    return (stage << 32) + block_id
