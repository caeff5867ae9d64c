"""Turbined flow and generation, and the rows that tie one to the other.

In each stage a plant has either a constant productivity ρ, so that its generation is ρ times its turbined flow, or a
set of `planes`. A plant on several buses has those rows in its `cells`.
"""

from dataclasses import dataclass

import numpy as np

from hpcfit.hydrothermal.components.hydros.operation import HydroOperation
from hpcfit.hydrothermal.cost_lp import CostLp
from hpcfit.lp.indices import NONE, Grid
from hpcfit.model.arrays import Bools, Floats, Ints


@dataclass(frozen=True, kw_only=True, eq=False)
class TurbineLp:
    """The columns of the turbines, by plant and block, and the planes that bound them."""

    turbined: Ints
    generation: Ints
    plane_sets: Ints  # by plant and stage, the position of the set in the LP's planes, or NONE
    productivity: Floats  # by plant and block; 0 where the plant has planes


def add_turbines(lp: CostLp, operation: HydroOperation) -> TurbineLp:
    """Add turbined flow and generation, and the row g = ρ · q wherever a plant has no planes."""
    program = lp.program
    calendar = lp.calendar
    limits = operation.limits
    plane_sets = _plane_sets(lp, operation)
    has_planes = calendar.by_block(plane_sets != NONE)
    productivity = calendar.by_block(_constant_productivity(lp))

    # The plant's own maxima hold, and so do the sums of its groups'.
    groups = operation.groups
    group_caps_m3s = _flow_cap_m3s(groups.max_turbined_m3s, groups.max_generation_mw, productivity[groups.plant])
    max_m3s, max_mw = groups.by_plant(group_caps_m3s), groups.by_plant(groups.max_generation_mw)
    is_capped = ~groups.is_split[:, None] | lp.study.rules.plant_maxima_bound_all_cells
    plant_cap_m3s = _flow_cap_m3s(limits.max_turbined_m3s, limits.max_generation_mw, productivity)
    max_m3s = np.where(is_capped, np.minimum(plant_cap_m3s, max_m3s), max_m3s)
    max_mw = np.where(is_capped, np.minimum(limits.max_generation_mw, max_mw), max_mw)

    turbined = lp.add_priced_columns(
        "turbined flow",
        operation.entities,
        upper=np.where(calendar.by_block(operation.is_operating), max_m3s, 0.0),
        cost_per_hour=operation.costs.turbined_cost,
    )
    grid = lp.block_grid(operation.entities)
    # At a constant productivity, the cap on flow already keeps generation within its own.
    generation = program.columns.add("generation", grid, 0.0, np.where(has_planes, max_mw, np.inf))

    add_productivity_rows(lp, grid, generation, turbined, productivity, where=~has_planes & ~groups.is_split[:, None])
    return TurbineLp(turbined=turbined, generation=generation, plane_sets=plane_sets, productivity=productivity)


def add_productivity_rows(
    lp: CostLp, grid: Grid, generation: Ints, turbined: Ints, productivity: Floats, where: Bools
) -> None:
    """Add the rows generation = productivity × turbined flow."""
    rows = lp.program.rows.add("constant productivity", grid, 0.0, 0.0, where=where)
    lp.program.add_terms(rows, generation)
    lp.program.add_terms(rows, turbined, -productivity)


def cell_maxima(operation: HydroOperation, productivity: Floats) -> tuple[Floats, Floats]:
    """Return the largest flow and power by cell and block: the sums of its groups', within its plant's own."""
    groups, limits, plants = operation.groups, operation.limits, operation.groups.cells.plant
    group_caps_m3s = _flow_cap_m3s(groups.max_turbined_m3s, groups.max_generation_mw, productivity[groups.plant])
    plant_cap_m3s = _flow_cap_m3s(
        limits.max_turbined_m3s[plants], limits.max_generation_mw[plants], productivity[plants]
    )
    max_mw = np.minimum(groups.by_cell(groups.max_generation_mw), limits.max_generation_mw[plants])
    return np.minimum(groups.by_cell(group_caps_m3s), plant_cap_m3s), max_mw


def _plane_sets(lp: CostLp, operation: HydroOperation) -> Ints:
    """Find the set of planes of each plant in each stage in which it generates by planes."""
    study = lp.study
    plane_sets = np.full(operation.is_operating.shape, NONE)
    for position, plant in enumerate(study.plants):
        if not plant.can_generate:
            continue
        for stage, production in enumerate(study.productions[plant.id][: lp.stage_count]):
            if production.model == "fpha" and operation.is_operating[position, stage] and not production.is_outage:
                plane_sets[position, stage] = lp.planes.positions[plant.id, study.stages[stage].id]
    return plane_sets


def _constant_productivity(lp: CostLp) -> Floats:
    """Return ρ in MW for each m³/s, by plant and stage. It is 0 where the plant's model is one of planes."""
    study = lp.study
    productivity = np.zeros((len(study.plants), len(study.stages)))
    for position, plant in enumerate(study.plants):
        for stage, production in enumerate(study.productions[plant.id]):
            if production.model != "fpha":
                productivity[position, stage] = production.productivity_mw_per_m3s
    return productivity


def _flow_cap_m3s(max_m3s: Floats, max_mw: Floats, productivity: Floats) -> Floats:
    """Return the largest flow that keeps within both maxima at a constant productivity, if there is one."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(productivity > 0, np.minimum(max_m3s, max_mw / productivity), max_m3s)
