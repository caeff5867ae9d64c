"""What every component of a system provides.

A component is all the entities of one kind, such as the thermal plants. Its module holds two classes. A `Component`
is its data: a plain value that can be pickled, and that holds nothing which the study holds. A `ComponentLp` is its
columns and rows in one LP. `components.thermals` is the shortest example.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import pyarrow as pa

from hpcfit.hydrothermal.calendar import Calendar
from hpcfit.hydrothermal.entities import EntityList
from hpcfit.hydrothermal.uncertainty import Scenario
from hpcfit.model.arrays import Floats, Ints
from hpcfit.model.units import HM3_PER_M3S_HOUR

if TYPE_CHECKING:  # A fit imports this module too, and need not load the LP solver.
    from hpcfit.hydrothermal.cost_lp import CostLp
    from hpcfit.lp.program import Solution


class ColumnTerm(NamedTuple):
    """Columns of the LP, times a coefficient. The two broadcast."""

    columns: Ints
    coefficient: float | Floats = 1.0


@dataclass(frozen=True)
class ColumnSum:
    """What a variable stands for in each row of a constraint: the sum of `terms`, plus `constant`, less `datum`.

    Attributes
    ----------
    terms
        The last axis of their columns runs over the constraint's rows. Any axis before it is summed.
    constant
        The part that the LP does not decide, such as a natural inflow.
    datum
        The level from which the variable is measured, such as the dead volume.
    """

    terms: Sequence[ColumnTerm]
    constant: float | Floats = 0.0
    datum: float = 0.0


@dataclass(frozen=True)
class ConstraintVariable:
    """A variable that generic constraints may name, as ``name(id)`` or ``name(id, block)``.

    Attributes
    ----------
    name
        As a constraint spells it.
    column_sum
        Takes the component's `ComponentLp`, the entity's position, and the block of each row of the constraint.
    takes_block
        Whether a constraint may name a block beside the id.
    is_by_stage
        Whether it is the same in all the blocks of a stage, as a storage is.
    is_data
        Whether it is only a constant, which may stand in a condition.
    is_random
        Whether a scenario changes its constant.
    block_column_sum
        Takes the place of `column_sum` where a block is named, if that is not the same.
    bus_column_sum
        Like `column_sum`, with the id of a bus after the entity's position, if it takes the selector ``bus=``.
    """

    name: str
    column_sum: Callable[[Any, int, Ints], ColumnSum]
    takes_block: bool = True
    is_by_stage: bool = False
    is_data: bool = False
    is_random: bool = False
    block_column_sum: Callable[[Any, int, Ints], ColumnSum] | None = None
    bus_column_sum: Callable[[Any, int, int, Ints], ColumnSum] | None = None


def stage_volume(flows: Ints, blocks: Ints, calendar: Calendar) -> ColumnTerm:
    """Return the hm³ that a flow, whose columns are by block, carries in the whole stage of each of these blocks."""
    own_blocks, hours = calendar.padded_blocks
    stages = calendar.stage_of_block[blocks]
    return ColumnTerm(flows[own_blocks[stages]].T, HM3_PER_M3S_HOUR * hours[stages].T)


class ComponentLp(ABC):
    """The columns and rows of one component in one LP."""

    @abstractmethod
    def result_tables(self, solution: "Solution") -> dict[str, pa.Table]:
        """Return the component's results, by the stems of their files."""

    def take_scenario(self, lp: "CostLp", scenario: Scenario) -> None:  # noqa: B027 (most have nothing random)
        """Change the bounds that depend on what is random. Nothing may remain of the scenario before."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Component(ABC):
    """The data of all the entities of one kind."""

    entities: EntityList

    @abstractmethod
    def variables(self) -> list[ConstraintVariable]:
        """List the variables that constraints may name. The reader of constraints and the LP both go by this list."""

    @abstractmethod
    def add_to(self, lp: "CostLp") -> ComponentLp:
        """Add the component's columns, rows and costs to the LP."""
