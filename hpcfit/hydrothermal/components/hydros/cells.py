"""The cells of plants that are on several buses. Each has its own flow, generation, limits and planes.

With σ a cell's share of its plant's declared flow, each plane is  g ≤ σ · (γ_0 + γ_V · v + γ_S · s) + γ_Q · q.
"""

import numpy as np
import pyarrow as pa

from hpcfit.hydrothermal.component import ColumnTerm
from hpcfit.hydrothermal.components.hydros.operation import HydroOperation
from hpcfit.hydrothermal.components.hydros.power import TurbineLp, add_productivity_rows, cell_maxima
from hpcfit.hydrothermal.cost_lp import CostLp, PowerFlow
from hpcfit.hydrothermal.tables import block_table
from hpcfit.lp.indices import NONE
from hpcfit.lp.program import Solution
from hpcfit.model.arrays import Records


class CellLp:
    """The columns of turbined flow and generation, by cell and block, which add up to those of their plants."""

    def __init__(self, lp: CostLp, operation: HydroOperation, turbines: TurbineLp) -> None:
        self.cells = cells = operation.groups.cells
        self.calendar = lp.calendar
        program, grid = lp.program, lp.block_grid(cells.entities)
        productivity = turbines.productivity[cells.plant]
        has_planes = lp.calendar.by_block(turbines.plane_sets[cells.plant] != NONE)
        max_m3s, max_mw = cell_maxima(operation, turbines.productivity)
        self.turbined = program.columns.add("turbined flow", grid, 0.0, max_m3s)
        self.generation = program.columns.add("generation", grid, 0.0, np.where(has_planes, max_mw, np.inf))
        add_productivity_rows(lp, grid, self.generation, self.turbined, productivity, where=~has_planes)

        for quantity, own, total in (
            ("turbined flow", self.turbined, turbines.turbined),
            ("generation", self.generation, turbines.generation),
        ):
            is_split = operation.groups.is_split[:, None]
            rows = program.rows.add(f"{quantity} by bus", lp.block_grid(operation.entities), 0.0, 0.0, where=is_split)
            program.add_terms(rows, total, -1.0)
            program.add_terms(rows[cells.plant], own)
        lp.add_power_flow(PowerFlow(heading="hydro_mw", terms=[ColumnTerm(self.generation)], to_bus=cells.bus))

    def result_tables(self, solution: Solution) -> dict[str, pa.Table]:
        """Return each cell's flow and generation, if there are any."""
        if not self.cells.entities:
            return {}
        results: dict[str, Records] = {
            "bus_id": np.broadcast_to(self.cells.bus_ids.astype(np.int32)[:, None], self.turbined.shape),
            "turbined_m3s": solution[self.turbined],
            "generation_mw": solution[self.generation],
        }
        return {"hydro_cells": block_table("hydro_id", self.cells.entities, self.calendar, results)}
