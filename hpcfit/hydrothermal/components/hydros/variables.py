"""The variables of a hydro plant that generic constraints may name.

Each function takes the plant's position and the block of each row of a constraint. A variable of the whole stage,
such as storage, has the same columns in all the stage's blocks. If it names a block, it is that of the block's period.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcfit.hydrothermal.component import ColumnSum, ColumnTerm, ConstraintVariable, stage_volume
from hpcfit.hydrothermal.components.hydros.part import HydroLp
from hpcfit.lp.indices import NONE
from hpcfit.model.arrays import Ints
from hpcfit.model.units import HM3_PER_M3S_HOUR

_Sum = Callable[[HydroLp, int, Ints], ColumnSum]


def _turbined(part: HydroLp, plant: int, blocks: Ints) -> ColumnSum:
    return ColumnSum([ColumnTerm(part.turbines.turbined[plant, blocks])])


def _spillage(part: HydroLp, plant: int, blocks: Ints) -> ColumnSum:
    return ColumnSum([ColumnTerm(part.water.spill[plant, blocks])])


def _diversion(part: HydroLp, plant: int, blocks: Ints) -> ColumnSum:
    return ColumnSum([ColumnTerm(part.water.diversion[plant, blocks])])


def _outflow(part: HydroLp, plant: int, blocks: Ints) -> ColumnSum:
    return ColumnSum([ColumnTerm(part.turbines.turbined[plant, blocks]), ColumnTerm(part.water.spill[plant, blocks])])


def _generation(part: HydroLp, plant: int, blocks: Ints) -> ColumnSum:
    return ColumnSum([ColumnTerm(part.turbines.generation[plant, blocks])])


def _final_storage(part: HydroLp, plant: int, blocks: Ints) -> ColumnSum:
    stages = part.calendar.stage_of_block[blocks]
    return ColumnSum([ColumnTerm(part.water.final_storage[plant, stages])])


def _initial_storage(part: HydroLp, plant: int, blocks: Ints) -> ColumnSum:
    stages = part.calendar.stage_of_block[blocks]
    return ColumnSum([ColumnTerm(part.water.incoming_storage[plant, stages])])


def _end_storage(part: HydroLp, plant: int, blocks: Ints) -> ColumnSum:
    return ColumnSum([ColumnTerm(part.water.end_storage[plant, blocks])])


def _start_storage(part: HydroLp, plant: int, blocks: Ints) -> ColumnSum:
    return ColumnSum([ColumnTerm(part.water.start_storage[plant, blocks])])


def _useful(storage: _Sum) -> _Sum:
    def useful_volume(part: HydroLp, plant: int, blocks: Ints) -> ColumnSum:
        return replace(storage(part, plant, blocks), datum=part.study.plants[plant].min_storage_hm3)

    return useful_volume


def _evaporation(part: HydroLp, plant: int, blocks: Ints) -> ColumnSum:
    """Stand for the mean over the stage."""
    volume = stage_volume(part.evaporation[plant], blocks, part.calendar)
    stage_hm3_per_m3s = HM3_PER_M3S_HOUR * part.calendar.by_block(part.calendar.stage_hours)[blocks]
    return ColumnSum([ColumnTerm(volume.columns, volume.coefficient / stage_hm3_per_m3s)])


def _block_evaporation(part: HydroLp, plant: int, blocks: Ints) -> ColumnSum:
    return ColumnSum([ColumnTerm(part.evaporation[plant, blocks])])


def _outflow_volume(part: HydroLp, plant: int, blocks: Ints) -> ColumnSum:
    return ColumnSum([stage_volume(flows[plant], blocks, part.calendar) for flows in part.water.outflows])


def _diversion_volume(part: HydroLp, plant: int, blocks: Ints) -> ColumnSum:
    return ColumnSum([stage_volume(part.water.diversion[plant], blocks, part.calendar)])


def _availability(part: HydroLp, plant: int, blocks: Ints) -> ColumnSum:
    groups = part.operation.groups
    available_mw = groups.max_generation_mw[groups.plant == plant].sum(axis=0)
    return ColumnSum([], constant=(available_mw * part.calendar.by_block(part.operation.is_operating[plant]))[blocks])


def _on_bus(quantity: str) -> Callable[[HydroLp, int, int, Ints], ColumnSum]:
    """Return what gives "turbined" or "generation" of a plant's cell. A plant on one bus is its own cell."""

    def of_cell(part: HydroLp, plant: int, bus_id: int, blocks: Ints) -> ColumnSum:
        cells = part.operation.groups.cells
        if not part.operation.groups.is_split[plant]:
            return ColumnSum([ColumnTerm(getattr(part.turbines, quantity)[plant, blocks])])
        is_named = (cells.plant == plant) & (cells.bus_ids == bus_id)
        return ColumnSum([ColumnTerm(getattr(part.cells, quantity)[is_named][:, blocks])])

    return of_cell


def _withdrawal(part: HydroLp, plant: int, blocks: Ints) -> ColumnSum:
    """Stand for nothing. The solvers accept this name, but have no column for it."""
    return ColumnSum([])


def _inflow(part: HydroLp, plant: int, blocks: Ints) -> ColumnSum:
    """Sum all the water that reaches a plant: its natural inflow, and the releases of the plants above.

    An absent plant still has its own inflow, and what is sent straight to it. A present one also has all that the
    absent plants above it pass on.
    """
    routing = part.operation.routing
    stages = part.calendar.stage_of_block[blocks]

    def reaching_plant(columns: Ints, targets: Ints) -> ColumnTerm:
        is_sent_here = targets[:, None] == plant
        is_passed_on_here = routing.receivers_of(targets)[:, stages] == plant
        return ColumnTerm(np.where(is_sent_here | is_passed_on_here, columns, NONE))

    terms = [reaching_plant(release.columns[:, blocks], release.targets) for release in part.water.releases]
    if part.water.inflow_is_truncated:
        each_plant_itself = np.arange(len(part.operation.entities))
        terms.append(reaching_plant(part.water.invented_inflow[:, stages], each_plant_itself))

    local_m3s = part.operation.local_inflow_m3s
    natural_m3s = np.where(part.operation.is_present[plant], routing.received(local_m3s)[plant], local_m3s[plant])
    known_m3s = natural_m3s[stages]

    # What takes time counts as its mean flow over the period in which it arrives.
    calendar = part.calendar
    period_hm3_per_m3s = HM3_PER_M3S_HOUR * calendar.period_hours[blocks]
    for sender, travel in part.water.travels.items():
        comes_here = (routing.downstream[sender] == plant) | (
            part.water.receivers_below(sender, calendar)[blocks] == plant
        )
        arrives = comes_here & (travel.arrives_in[:, None] == calendar.first_block_of_period[blocks])
        for flows in part.water.outflows:
            columns = np.where(arrives, flows[sender, travel.sent_in][:, None], NONE)
            terms.append(ColumnTerm(columns, travel.hm3_per_m3s[:, None] / period_hm3_per_m3s))
        known_m3s = known_m3s + comes_here * travel.past_hm3[blocks] / period_hm3_per_m3s
    return ColumnSum(terms, constant=known_m3s)


def _of_stage(name: str, of_stage: _Sum, of_block: _Sum | None = None) -> ConstraintVariable:
    return ConstraintVariable(
        name, of_stage, takes_block=of_block is not None, is_by_stage=True, block_column_sum=of_block
    )


HYDRO_VARIABLES = (
    ConstraintVariable("hydro_turbined", _turbined, bus_column_sum=_on_bus("turbined")),
    ConstraintVariable("hydro_spillage", _spillage),
    ConstraintVariable("hydro_diversion", _diversion),
    ConstraintVariable("hydro_outflow", _outflow),
    ConstraintVariable("hydro_generation", _generation, bus_column_sum=_on_bus("generation")),
    ConstraintVariable("hydro_inflow", _inflow, is_random=True),
    ConstraintVariable("hydro_withdrawal", _withdrawal),
    ConstraintVariable("hydro_availability", _availability, is_data=True),
    _of_stage("hydro_storage", _final_storage),
    _of_stage("hydro_storage_final", _final_storage, _end_storage),
    _of_stage("hydro_storage_initial", _initial_storage, _start_storage),
    _of_stage("hydro_useful_volume_final", _useful(_final_storage), _useful(_end_storage)),
    _of_stage("hydro_useful_volume_initial", _useful(_initial_storage), _useful(_start_storage)),
    _of_stage("hydro_evaporation", _evaporation, _block_evaporation),
    _of_stage("hydro_outflow_volume", _outflow_volume),
    _of_stage("hydro_diversion_volume", _diversion_volume),
)
