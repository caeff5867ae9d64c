"""The least-cost schedule of a hydro-thermal system, as one LP over all stages.

The LP minimises the present cost of fuel, exchanges, deficit and missed soft limits. This module knows no component.
It holds what they share while each adds its own columns and rows, in the order of the system's list.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from hpcfit.hydrothermal.component import ColumnSum, ColumnTerm, ComponentLp, ConstraintVariable
from hpcfit.hydrothermal.entities import NOWHERE, EntityList
from hpcfit.hydrothermal.system import System
from hpcfit.hydrothermal.uncertainty import Scenario
from hpcfit.hydrothermal.variable_keys import VariableKey
from hpcfit.lp.indices import Grid
from hpcfit.lp.program import Program
from hpcfit.model.arrays import Bools, Floats, Ints
from hpcfit.model.planes import PlaneSets
from hpcfit.model.study import Study

Part = TypeVar("Part", bound=ComponentLp)


@dataclass(frozen=True, kw_only=True)
class PowerFlow:
    """Power that a component feeds into buses, draws from them, or carries between them.

    Attributes
    ----------
    heading
        The column of the buses' result table that shows it.
    terms
        Their sum is the power in MW, by entity and block.
    to_bus, from_bus
        For each entity, the bus that the power enters and the one that it leaves.
    """

    heading: str
    terms: Sequence[ColumnTerm]
    to_bus: Ints | None = None
    from_bus: Ints | None = None


@dataclass(frozen=True, kw_only=True)
class SlackColumns:
    """Columns that measure by how much a soft limit is missed. The arrays broadcast together."""

    limit: str
    unit: str
    entities: EntityList
    columns: Ints
    owners: Ints  # positions in `entities`
    stages: Ints
    blocks: Ints  # NOWHERE for a limit on the whole stage
    present_costs: Floats  # of each unit missed


class _VariableSource(NamedTuple):
    """A variable, with the entities that it takes and the part of the LP that holds its columns."""

    variable: ConstraintVariable
    entities: EntityList
    part: ComponentLp


class CostLp:
    """The LP of a system with given planes, built and ready to solve.

    Attributes
    ----------
    program
        The LP itself.
    stage_count
        How many of the first stages will be solved. The later ones need no planes.
    parts
        The columns and rows of each component.
    power_flows
        What the components add to the buses' load balances.
    slacks
        All that the table of violations may list.
    """

    def __init__(self, study: Study, system: System, planes: PlaneSets, stage_count: int | None = None) -> None:
        self.stage_count = stage_count or len(system.calendar.stages)
        self.study = study
        self.system = system
        self.scenario: Scenario | None = None
        self.calendar = system.calendar
        self.planes = planes
        self.program = Program()
        self.parts: list[ComponentLp] = []
        self.power_flows: list[PowerFlow] = []
        self.slacks: list[SlackColumns] = []
        self._variables: dict[str, _VariableSource] = {}
        self.stage_names = [f"stage {stage.id}" for stage in self.calendar.stages]
        self.block_names = [f"stage {stage}, block {block}" for stage, block in self.calendar.block_positions]

        for component in system.components:
            part = component.add_to(self)
            self.parts.append(part)
            for variable in component.variables():
                self._variables[variable.name] = _VariableSource(variable, component.entities, part)

    def take_scenario(self, scenario: Scenario) -> None:
        """Put a scenario in the place of the means, or of the scenario before."""
        self.scenario = scenario
        for part in self.parts:
            part.take_scenario(self, scenario)

    def add_power_flow(self, flow: PowerFlow) -> None:
        """Add power to the buses' balances, unless it is that of a component with no entities."""
        if any(term.columns.size for term in flow.terms):
            self.power_flows.append(flow)

    def part(self, kind: type[Part]) -> Part:
        """Return the columns and rows of a component that has been added already."""
        return next(part for part in self.parts if isinstance(part, kind))

    def variable(self, name: str) -> ConstraintVariable:
        """Return the variable that constraints call by this name."""
        return self._variables[name].variable

    def column_sum(self, key: VariableKey, blocks: Ints) -> ColumnSum:
        """Return what a variable of one entity stands for in each of these blocks."""
        variable, entities, part = self._variables[key.name]
        position = entities.positions[key.entity_id]
        if key.block_id is not None and variable.block_column_sum:
            return variable.block_column_sum(part, position, blocks)
        if key.bus_id is None:
            return variable.column_sum(part, position, blocks)
        assert variable.bus_column_sum is not None
        return variable.bus_column_sum(part, position, key.bus_id, blocks)

    def stage_grid(self, entities: EntityList) -> Grid:
        """Return the labels of columns or rows by entity and stage."""
        return Grid(entities.labels, self.stage_names)

    def block_grid(self, entities: EntityList) -> Grid:
        """Return the labels of columns or rows by entity and block."""
        return Grid(entities.labels, self.block_names)

    def add_priced_columns(
        self,
        quantity: str,
        entities: EntityList,
        *,
        cost_per_hour: Floats,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
    ) -> Ints:
        """Add a column for each entity and block. The cost of one unit for an hour is given by stage."""
        columns = self.program.columns.add(quantity, self.block_grid(entities), lower, upper)
        self.program.add_costs(columns, self.calendar.by_block(cost_per_hour) * self.calendar.discounted_block_hours)
        return columns

    def add_block_slack(
        self, limit: str, unit: str, entities: EntityList, *, cost: Floats, where: Bools, upper: ArrayLike = np.inf
    ) -> Ints:
        """Add a slack for each entity and block `where` a limit applies. Its `cost` is hourly, and given by stage."""
        calendar = self.calendar
        slack = SlackColumns(
            limit=limit,
            unit=unit,
            entities=entities,
            columns=self.program.columns.add(limit, self.block_grid(entities), 0.0, upper, where),
            owners=np.arange(len(entities))[:, None],
            stages=calendar.stage_of_block,
            blocks=np.arange(len(calendar.block_ids)),
            present_costs=calendar.by_block(cost) * calendar.discounted_block_hours,
        )
        self.price_slack(slack)
        return slack.columns

    def add_stage_slack(
        self,
        limit: str,
        unit: str,
        entities: EntityList,
        *,
        cost: Floats,
        where: Bools,
        upper: ArrayLike = np.inf,
        is_hourly: bool = True,
    ) -> Ints:
        """Add a slack for each entity and stage `where` a limit applies.

        A flow pays its `cost` for every hour of the stage. A volume is not hourly, and pays it once.
        """
        calendar = self.calendar
        weights = calendar.discounted_stage_hours if is_hourly else calendar.discount_factors
        slack = SlackColumns(
            limit=limit,
            unit=unit,
            entities=entities,
            columns=self.program.columns.add(limit, self.stage_grid(entities), 0.0, upper, where),
            owners=np.arange(len(entities))[:, None],
            stages=np.arange(len(calendar.stages)),
            blocks=np.array(NOWHERE),
            present_costs=cost * weights,
        )
        self.price_slack(slack)
        return slack.columns

    def price_slack(self, slack: SlackColumns) -> None:
        """Put a slack's cost in the objective, and keep the slack for the table of violations."""
        self.program.add_costs(slack.columns, slack.present_costs)
        self.slacks.append(slack)
