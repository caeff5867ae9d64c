"""How the plants may be run: the case's data and the study, joined by the rules of the case's solver.

In each stage a plant is in one of three states. It is *operating* while it is in service. Before that it may be
*filling*, when it stores and spills water but cannot generate. Otherwise it is *absent*, and the river runs past it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcfit.hydrothermal.calendar import Calendar
from hpcfit.hydrothermal.components.hydros.data import DeclaredPlant, HydroCosts, HydroData, HydroLimits
from hpcfit.hydrothermal.components.hydros.groups import UnitGroups, resolve_groups
from hpcfit.hydrothermal.components.hydros.limits import resolve_limits, without_idle_minima
from hpcfit.hydrothermal.components.hydros.routing import CascadeRouting
from hpcfit.hydrothermal.entities import EntityList
from hpcfit.model.arrays import Bools, Floats, Ints
from hpcfit.model.study import Study


@dataclass(frozen=True, kw_only=True, eq=False)
class HydroOperation:
    """All that the hydro rows of one LP are built from."""

    entities: EntityList
    limits: HydroLimits
    groups: UnitGroups
    costs: HydroCosts
    routing: CascadeRouting
    inflow_method: str

    # By plant
    declared: Sequence[DeclaredPlant]
    bus: Ints
    has_filling: Bools  # in any stage, within the study or not
    initial_storage_hm3: Floats

    # By plant and stage
    is_operating: Bools
    is_filling: Bools
    is_present: Bools  # operating or filling
    local_inflow_m3s: Floats

    @property
    def hard_min_storage_hm3(self) -> Floats:
        """The least storage allowed, by stage. A reservoir that is filled keeps to its dead volume only softly."""
        return np.where(self.is_present & ~self.has_filling[:, None], self.limits.min_storage_hm3, 0.0)


def resolve_operation(data: HydroData, study: Study, calendar: Calendar) -> HydroOperation:
    """Work out the states, limits and inflows of the plants for this study."""
    entities = EntityList(
        noun="plant",
        ids=[plant.id for plant in study.plants],
        names=[plant.name for plant in study.plants],
    )
    is_operating = data.is_in_service
    is_filling = _has_begun_filling(data.plants, calendar) & ~is_operating
    is_present = is_operating | is_filling

    groups = resolve_groups(data, study)
    limits = resolve_limits(data, study, groups)
    if not study.rules.idle_plants_owe_minima:
        limits = without_idle_minima(
            limits, is_present=calendar.by_block(is_present), is_operating=calendar.by_block(is_operating)
        )

    return HydroOperation(
        entities=entities,
        limits=limits,
        costs=data.costs,
        routing=CascadeRouting(study, entities, is_present),
        inflow_method=data.inflow_method or study.rules.default_inflow_method,
        declared=data.plants,
        groups=groups,
        bus=data.bus,
        has_filling=np.array([plant.filling_start_stage_id is not None for plant in data.plants], dtype=bool),
        initial_storage_hm3=np.array([study.initial_storage_hm3.get(plant.id, 0.0) for plant in study.plants]),
        is_operating=is_operating,
        is_filling=is_filling,
        is_present=is_present,
        local_inflow_m3s=_local_inflow_m3s(study),
    )


def _has_begun_filling(plants: Sequence[DeclaredPlant], calendar: Calendar) -> Bools:
    has_begun = np.zeros((len(plants), len(calendar.stages)), dtype=bool)
    for plant, declared in enumerate(plants):
        if declared.filling_start_stage_id is not None:
            has_begun[plant] = calendar.stage_ids >= declared.filling_start_stage_id
    return has_begun


def _local_inflow_m3s(study: Study) -> Floats:
    """Return the inflows by plant and stage, with 0 where the study has none."""
    inflow_m3s = np.zeros((len(study.plants), len(study.stages)))
    for position, plant in enumerate(study.plants):
        if plant.id in study.inflow_m3s:
            inflow_m3s[position] = study.inflow_m3s[plant.id]
    return np.nan_to_num(inflow_m3s)
