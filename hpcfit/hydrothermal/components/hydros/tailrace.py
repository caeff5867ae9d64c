"""The lateral flow of each plant: what raises its tailrace besides its own turbined flow.

For most plants that is the spill. A plant with a `tailrace_flow` gets a column for it, in which

    lateral flow = own factor · spill + Σ factor · outflow of another plant + Σ factor · local inflow of a plant
"""

import numpy as np

from hpcfit.hydrothermal.components.hydros.operation import HydroOperation
from hpcfit.hydrothermal.components.hydros.water import WaterLp
from hpcfit.hydrothermal.cost_lp import CostLp
from hpcfit.lp.indices import NONE
from hpcfit.model.arrays import Floats, Ints


class LateralFlowLp:
    """`columns` holds the lateral flow by plant and block."""

    def __init__(self, lp: CostLp, operation: HydroOperation, turbined: Ints, water: WaterLp) -> None:
        program, positions = lp.program, operation.entities.positions
        self._plants = [plant for plant in lp.study.plants if not plant.tailrace_flow.is_own_outflow]
        has_own = np.isin(operation.entities.ids, [plant.id for plant in self._plants])[:, None]
        grid = lp.block_grid(operation.entities)
        own_columns = program.columns.add("lateral flow", grid, -np.inf, where=has_own)
        self.columns = np.where(own_columns == NONE, water.spill, own_columns)
        self._rows = program.rows.add("lateral flow by its parts", grid, where=has_own)
        program.add_terms(self._rows, own_columns)
        for plant in self._plants:
            rows, flow = self._rows[positions[plant.id]], plant.tailrace_flow
            program.add_terms(rows, water.spill[positions[plant.id]], -flow.own_factor)
            for other_id, factor in flow.outflow_factors.items():
                program.add_terms(rows, [turbined[positions[other_id]], water.spill[positions[other_id]]], -factor)
            for other_id, factor in flow.inflow_factors.items() if water.inflow_is_truncated else ():
                program.add_terms(rows, lp.calendar.by_block(water.invented_inflow[positions[other_id]]), -factor)
        self.take_inflows(lp, operation)

    def take_inflows(self, lp: CostLp, operation: HydroOperation) -> None:
        """Put the operation's local inflows into the lateral flows."""
        positions = operation.entities.positions
        for plant in self._plants:
            by_stage_m3s: Floats = np.zeros(len(lp.calendar.stages))
            for other_id, factor in plant.tailrace_flow.inflow_factors.items():
                by_stage_m3s = by_stage_m3s + factor * operation.local_inflow_m3s[positions[other_id]]
            by_block_m3s = lp.calendar.by_block(by_stage_m3s)
            lp.program.set_bounds(lp.program.rows, self._rows[positions[plant.id]], by_block_m3s, by_block_m3s)
