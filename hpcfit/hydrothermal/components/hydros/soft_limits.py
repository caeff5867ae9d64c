"""The limits that a plant may miss at a cost: on outflow, turbined flow, generation, and storage while it fills."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcfit.hydrothermal.components.hydros.cells import CellLp
from hpcfit.hydrothermal.components.hydros.operation import HydroOperation
from hpcfit.hydrothermal.components.hydros.power import TurbineLp
from hpcfit.hydrothermal.components.hydros.water import WaterLp
from hpcfit.hydrothermal.cost_lp import CostLp
from hpcfit.hydrothermal.entities import EntityList
from hpcfit.model.arrays import Bools, Floats, Ints
from hpcfit.model.units import HM3_PER_M3S_HOUR


class _SoftLimitRows(NamedTuple):
    rows: Ints
    shortfall: Ints


def add_flow_and_power_limits(
    lp: CostLp, operation: HydroOperation, turbines: TurbineLp, cells: CellLp, water: WaterLp
) -> None:
    """Add the soft limits of each block. Outflow is turbined flow plus spill, and leaves out diversion."""
    program = lp.program
    limits, groups = operation.limits, operation.groups
    costs = operation.costs
    grid = lp.block_grid(operation.entities)

    def add_minimum(
        limit: str,
        unit: str,
        summed: Sequence[Ints],
        minimum: Floats,
        cost: Floats,
        owners: EntityList = operation.entities,
    ) -> _SoftLimitRows:
        applies = minimum > 0
        rows = program.rows.add(limit, lp.block_grid(owners), minimum, np.inf, where=applies)
        shortfall = lp.add_block_slack(f"{limit} missed", unit, owners, cost=cost, where=applies)
        program.add_terms(rows, np.stack(summed))
        program.add_terms(rows, shortfall)
        return _SoftLimitRows(rows, shortfall)

    def add_maximum(limit: str, unit: str, summed: Sequence[Ints], maximum: Floats, cost: Floats) -> None:
        applies = np.isfinite(maximum)
        rows = program.rows.add(limit, grid, -np.inf, maximum, where=applies)
        surplus = lp.add_block_slack(f"{limit} missed", unit, operation.entities, cost=cost, where=applies)
        program.add_terms(rows, np.stack(summed))
        program.add_terms(rows, surplus, -1.0)

    outflow = [turbines.turbined, water.spill]
    add_minimum("minimum outflow", "m3/s", outflow, limits.min_outflow_m3s, costs.outflow_violation_below_cost)
    add_maximum("maximum outflow", "m3/s", outflow, limits.max_outflow_m3s, costs.outflow_violation_above_cost)
    cell_plants = groups.cells.plant
    owes = lp.calendar.by_block(operation.is_operating)[cell_plants] | lp.study.rules.idle_plants_owe_minima
    for limit, unit, name, of_plants, of_cells, cost in (
        (
            "minimum turbined flow",
            "m3/s",
            "min_turbined_m3s",
            turbines.turbined,
            cells.turbined,
            costs.turbined_violation_below_cost,
        ),
        (
            "minimum generation",
            "MW",
            "min_generation_mw",
            turbines.generation,
            cells.generation,
            costs.generation_violation_below_cost,
        ),
    ):
        plant_rows = add_minimum(limit, unit, [of_plants], getattr(limits, name), cost).rows
        cell_minimum = np.where(owes, groups.by_cell(getattr(groups, name)), 0.0)
        by_cells = add_minimum(limit, unit, [of_cells], cell_minimum, cost[cell_plants], groups.cells.entities)
        program.add_terms(plant_rows[cell_plants], by_cells.shortfall)  # what the cells pay for is not paid again


def add_filling_limits(lp: CostLp, operation: HydroOperation, water: WaterLp) -> None:
    """Add the soft floors on the storage of a new reservoir: its targets while it fills, and then its dead volume."""
    program = lp.program
    entities = operation.entities
    costs = operation.costs

    def add_floor(limit: str, floor_hm3: Floats, cost: Floats, applies: Bools) -> None:
        rows = program.rows.add(limit, lp.stage_grid(entities), floor_hm3, np.inf, where=applies)
        shortfall = lp.add_stage_slack(f"{limit} missed", "hm3", entities, cost=cost, where=applies, is_hourly=False)
        program.add_terms(rows, water.final_storage)
        program.add_terms(rows, shortfall)

    targets_hm3 = _filling_targets_hm3(lp, operation)
    add_floor("filling target", targets_hm3, costs.filling_target_violation_cost, operation.is_filling)
    has_been_filled = operation.is_operating & operation.has_filling[:, None]
    add_floor("dead volume", operation.limits.min_storage_hm3, costs.storage_violation_below_cost, has_been_filled)


def _filling_targets_hm3(lp: CostLp, operation: HydroOperation) -> Floats:
    """Return the storage that each filling plant should have reached by the end of each stage.

    The target rises at the plant's minimum rate of filling. It is counted either forward from the initial storage, as
    far as the dead volume, or back from the dead volume of the last stage of filling.
    """
    limits = operation.limits
    targets_hm3 = np.zeros(operation.is_filling.shape)
    for plant in np.flatnonzero(operation.is_filling.any(axis=1)):
        stages = np.flatnonzero(operation.is_filling[plant])
        hours = lp.calendar.stage_hours[stages]
        added_hm3 = HM3_PER_M3S_HOUR * (hours * limits.filling_min_rate_m3s[plant, stages])
        added_so_far_hm3 = added_hm3.cumsum()
        dead_volume_hm3 = limits.min_storage_hm3[plant, stages]
        if lp.study.rules.fills_forward:
            reached_hm3 = operation.initial_storage_hm3[plant] + added_so_far_hm3
            targets_hm3[plant, stages] = np.minimum(dead_volume_hm3, reached_hm3)
        else:
            still_to_add_hm3 = added_hm3.sum() - added_so_far_hm3
            targets_hm3[plant, stages] = dead_volume_hm3[-1] - still_to_add_hm3
    return targets_hm3
