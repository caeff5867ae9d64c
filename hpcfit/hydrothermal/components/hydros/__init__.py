"""Hydro plants, the one component that is too large for a module.

`data` is what a case says of them beyond the study, and `operation` joins the two by the rules of the case's solver.
The other modules each add their columns and rows, in the order that `part` gives.
`variables` lists what constraints may name.
"""

from dataclasses import dataclass

from hpcfit.hydrothermal.component import Component, ConstraintVariable
from hpcfit.hydrothermal.components.hydros.data import HydroData
from hpcfit.hydrothermal.components.hydros.operation import resolve_operation
from hpcfit.hydrothermal.components.hydros.part import HydroLp
from hpcfit.hydrothermal.components.hydros.variables import HYDRO_VARIABLES
from hpcfit.hydrothermal.cost_lp import CostLp


@dataclass(frozen=True, kw_only=True, eq=False)
class HydroPlants(Component):
    """The hydro plants of a system, which are those of its study."""

    data: HydroData

    def variables(self) -> list[ConstraintVariable]:
        """List the variables that constraints may name."""
        return list(HYDRO_VARIABLES)

    def add_to(self, lp: CostLp) -> HydroLp:
        """Add the plants to the LP, with the inflows, storages and limits of its study."""
        return HydroLp(resolve_operation(self.data, lp.study, lp.calendar), lp)
