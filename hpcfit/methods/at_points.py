"""The exact power and the envelopes of planes at scattered operating points. `errors` defines their difference."""

import math

from hpcfit.kernels.declaration import FLOAT_TABLE, FLOATS, INTS, kernel
from hpcfit.methods.grid import exact_point_mw
from hpcfit.methods.records import TASKS
from hpcfit.model.arrays import Floats, Ints, Records
from hpcfit.model.planes import CONSTANT, DOWNSTREAM_STORAGE, SPILL, STORAGE, TURBINED
from hpcfit.physics.packing import CAPACITY_MW

# The rows of `points`
_STORAGE, _TURBINED, _LATERAL = range(3)
_SPANS = INTS._replace(dimensions=3)


@kernel(TASKS, FLOATS, _SPANS, FLOAT_TABLE, INTS, FLOAT_TABLE, FLOAT_TABLE)
def power_at_points(
    tasks: Records, numbers: Floats, spans: Ints, planes: Floats, task_of_point: Ints, points: Floats, power_mw: Floats
) -> None:
    """Fill in `power_mw`: the exact power in its first row, and what each candidate allows in the next ones.

    `spans` has, by task and candidate, the first of its upper `planes` and the one after the last.
    """
    for point in range(len(task_of_point)):
        position = task_of_point[point]
        task = tasks[position]
        plant = numbers[task["plant_at"] :]
        storage_hm3 = points[_STORAGE, point]
        turbined_m3s = points[_TURBINED, point]
        lateral_m3s = points[_LATERAL, point]
        power_mw[0, point] = exact_point_mw(plant, task, storage_hm3, turbined_m3s, lateral_m3s)
        for candidate in range(spans.shape[1]):
            lowest_mw = math.inf
            for plane in range(spans[position, candidate, 0], spans[position, candidate, 1]):
                height_mw = (
                    planes[plane, CONSTANT]
                    + planes[plane, STORAGE] * storage_hm3
                    + planes[plane, TURBINED] * turbined_m3s
                    + planes[plane, SPILL] * lateral_m3s
                    + planes[plane, DOWNSTREAM_STORAGE] * task["downstream_storage_hm3"]
                )
                lowest_mw = min(lowest_mw, height_mw)
            power_mw[candidate + 1, point] = min(lowest_mw, plant[CAPACITY_MW])
