"""The loop over tasks, for the methods that are light enough to need no kernel of their own."""

from collections.abc import Callable

import numpy as np

from hpcfit.kernels.declaration import FLOAT_TABLE, FLOATS, kernel
from hpcfit.methods.errors import lowest_in_box_mw, record_grid_errors
from hpcfit.methods.grid import axis, capped_mw, envelope_grid_mw, uncapped_grid_mw
from hpcfit.methods.options import unpack_options
from hpcfit.methods.records import OUTCOME, OUTCOMES, TASKS
from hpcfit.model.arrays import Floats, Record, Records
from hpcfit.model.planes import COEFFICIENTS, CONSTANT, DOWNSTREAM_STORAGE, PlaneSet
from hpcfit.physics.packing import CAPACITY_MW

# Takes a task, its packed plant and its lists of options. Returns its planes and its outcome.
FitTask = Callable[[Record, Floats, list[Floats]], tuple[PlaneSet, Record]]


def fit_each(tasks: Records, numbers: Floats, fit_task: FitTask) -> tuple[Records, Floats]:
    """Call `fit_task` on each task, and return the outcomes and the planes as a method's `fit` must."""
    outcomes = np.zeros(len(tasks), OUTCOME)
    rows = [np.empty((0, COEFFICIENTS))]
    with np.errstate(all="ignore"):  # whatever is not finite is refused later, by plant name
        for position, task in enumerate(tasks):
            plant = numbers[task["plant_at"] :]
            option_lists = unpack_options(numbers[task["options_at"] :])
            planes, outcome = fit_task(task, plant, option_lists)
            outcomes[position] = outcome
            rows += [planes.upper, planes.lower]
    return outcomes, np.concatenate(rows)


def grid_outcome(task: Record, plant: Floats, planes: PlaneSet) -> Record:
    """Return the counts of planes, and their errors on the task's grid with the pool downstream at its reference."""
    outcomes = np.zeros(1, OUTCOME)
    outcomes["planes"] = len(planes.upper)
    outcomes["lower_planes"] = len(planes.lower)
    upper = planes.upper.copy()
    upper[:, CONSTANT] += upper[:, DOWNSTREAM_STORAGE] * task["downstream_storage_hm3"]
    grid_errors(np.array([task]), plant, upper, outcomes)
    return outcomes[0]


@kernel(TASKS, FLOATS, FLOAT_TABLE, OUTCOMES)
def grid_errors(tasks: Records, plant: Floats, upper: Floats, outcomes: Records) -> None:
    """Fill in the errors of one task. It and its outcome come as arrays of one record."""
    task = tasks[0]
    outcome = outcomes[0]
    storages = axis(task["min_storage_hm3"], task["max_storage_hm3"], task["storage_points"])
    flows = axis(0.0, task["max_turbined_m3s"], task["flow_points"])
    exact_mw = capped_mw(plant, uncapped_grid_mw(plant, task, storages, flows, 0.0))
    outcome["lowest_mw"] = lowest_in_box_mw(upper, task)
    record_grid_errors(outcome, envelope_grid_mw(upper, storages, flows, 0.0), exact_mw, plant[CAPACITY_MW])
