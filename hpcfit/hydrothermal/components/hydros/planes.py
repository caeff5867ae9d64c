"""The rows that bound generation by its planes.

With q the turbined flow, s the lateral flow and v the mean of the storages at the two ends of the block's period,

    g ≤ γ_0 + γ_V · v + γ_Q · q + γ_S · s   for every plane.

Where the solver's planes are soft, generation may pass them all at a cost.
"""

import numpy as np

from hpcfit.hydrothermal.components.hydros.cells import CellLp
from hpcfit.hydrothermal.components.hydros.operation import HydroOperation
from hpcfit.hydrothermal.components.hydros.power import TurbineLp
from hpcfit.hydrothermal.components.hydros.water import WaterLp
from hpcfit.hydrothermal.cost_lp import CostLp
from hpcfit.hydrothermal.entities import EntityList
from hpcfit.lp.hydro_rows import add_plane_rows
from hpcfit.lp.indices import NONE
from hpcfit.model.arrays import Floats, Ints
from hpcfit.model.planes import SPILL, STORAGE, TURBINED


def add_planes(
    lp: CostLp, operation: HydroOperation, turbines: TurbineLp, cells: CellLp, water: WaterLp, lateral: Ints
) -> None:
    """Add the planes of each plant on one bus, and of each cell."""
    rules, groups = lp.study.rules, operation.groups

    def add(entities: EntityList, plants: Ints, sets: Ints, power: Ints, turbined: Ints, shares: Floats | None) -> None:
        if rules.either_zero_limit_stops_units:
            sets = np.where(lp.program.columns.upper[turbined] > 0, sets, NONE)
        excess = None
        if rules.has_soft_planes:
            cost = operation.costs.fpha_violation_cost[plants]
            excess = lp.add_block_slack("power planes exceeded", "MW", entities, cost=cost, where=sets != NONE)
        arguments = [
            (STORAGE, water.start_storage[plants], 0.5),
            (STORAGE, water.end_storage[plants], 0.5),
            (TURBINED, turbined, 1.0),
            (SPILL, lateral[plants], 1.0),
        ]
        add_plane_rows(lp.program, lp.block_grid(entities), lp.planes, sets, power, arguments, excess, shares)

    sets = lp.calendar.by_block(turbines.plane_sets)
    whole_sets = np.where(groups.is_split[:, None], NONE, sets)
    add(operation.entities, np.arange(len(sets)), whole_sets, turbines.generation, turbines.turbined, None)
    if groups.cells.entities:
        plants = groups.cells.plant
        add(groups.cells.entities, plants, sets[plants], cells.generation, cells.turbined, groups.cells.share)
