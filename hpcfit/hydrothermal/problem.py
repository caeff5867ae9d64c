"""The least-cost dispatch of a system, as a value."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from hpcfit.hydrothermal.components.hydros import HydroPlants
from hpcfit.hydrothermal.scheduling import CostDispatch
from hpcfit.hydrothermal.system import System
from hpcfit.lp.schedule import Schedule, ScheduleOptions
from hpcfit.model.faults import Fault, InputError
from hpcfit.model.planes import PlaneSets
from hpcfit.model.study import Study


@dataclass(frozen=True)
class CostProblem:
    """A study, and the rest of its system. It holds no solver, so it can be solved again or sent to another rank.

    Attributes
    ----------
    study
        Gives the plants, with their cascade and largest limits, and the productions, inflows, initial storages,
        parameters and solver's rules. These are read each time the problem is solved, so the study need not be the one
        that the system was read with. It must have the same plant ids and the same stages.
    system
        Gives all else.
    """

    study: Study
    system: System

    def with_inflows(self, inflow_m3s: Mapping[int, ArrayLike]) -> "CostProblem":
        """Return the same problem with other inflows.

        Parameters
        ----------
        inflow_m3s
            By plant id, the local inflow in each stage, in m³/s. A plant that is left out keeps its inflows.

        Raises
        ------
        InputError
            If a plant is unknown, or has not one finite value for each stage.
        """
        given_m3s = {plant_id: np.array(values, dtype=np.float64) for plant_id, values in inflow_m3s.items()}
        faults = _inflow_faults(self.study, given_m3s, allows_gaps=False)
        if faults:
            raise InputError(*faults)
        return replace(self, study=replace(self.study, inflow_m3s={**self.study.inflow_m3s, **given_m3s}))

    def schedule(self, planes: PlaneSets, options: ScheduleOptions) -> Schedule:
        """Solve with these planes, and replay the result through the exact physics.

        Raises
        ------
        InputError
            If the study does not match the system, or the dispatch is infeasible or unbounded.
        """
        self.refuse_mismatches()
        dispatch = CostDispatch(self.study, self.system, planes, options)
        dispatch.announce_if_large()
        return dispatch.schedule()

    def refuse_mismatches(self) -> None:
        """Raise `InputError` if the study differs from the case in ways that the system's arrays cannot follow."""
        study = self.study
        # A case gives a plant no inflow while it is out of service, so a study may have gaps.
        faults = _inflow_faults(study, study.inflow_m3s, allows_gaps=True)
        for plant_id, storage_hm3 in study.initial_storage_hm3.items():
            plant = study.plants_by_id.get(plant_id)
            if plant is None:
                faults.append(Fault("study", "no such plant", "initial_storage_hm3", found=str(plant_id)))
            elif not np.isfinite(storage_hm3):
                faults.append(Fault("study", "not a finite number", "initial_storage_hm3", plant.label))
        if [plant.id for plant in study.plants] != list(self.system.component(HydroPlants).entities.ids):
            expected = "the plant ids of the case, in order; to add or remove a plant, edit the case"
            faults.append(Fault("study", "the plants are not those of the case", "plants", expected=expected))
        if tuple(study.stages) != tuple(self.system.calendar.stages):
            expected = "the stages of the case; to change them, edit the case"
            faults.append(Fault("study", "the stages are not those of the case", "stages", expected=expected))
        if faults:
            raise InputError(*faults)


def _inflow_faults(study: Study, inflow_m3s: Mapping[int, ArrayLike], *, allows_gaps: bool) -> list[Fault]:
    """Check that each series belongs to a plant and has a value for each stage. A gap is a NaN."""
    faults = []
    for plant_id, series in inflow_m3s.items():
        plant = study.plants_by_id.get(plant_id)
        values = np.asarray(series, dtype=np.float64)
        is_refused = np.isinf(values) if allows_gaps else ~np.isfinite(values)
        if plant is None:
            faults.append(Fault("study", "no such plant", "inflow_m3s", found=str(plant_id)))
        elif values.shape != (len(study.stages),):
            cause = "wrong number of values"
            expected = f"a list of {len(study.stages)}, one for each stage"
            faults.append(Fault("study", cause, "inflow_m3s", plant.label, found=str(values.size), expected=expected))
        elif is_refused.any():
            stage = study.stages[int(np.argmax(is_refused))]
            faults.append(Fault("study", f"not a finite number in stage {stage.id}", "inflow_m3s", plant.label))
    return faults
