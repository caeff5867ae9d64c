"""What became of a goal, and the two ways in which a goal can fail altogether."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hpcfit.lp.program import Solution
from hpcfit.model.arrays import Bools, Floats
from hpcfit.river.formulation import ExpandedRows
from hpcfit.river.goal import Goal, RowSource
from hpcfit.river.goals.freezing import FrozenLimit


class UnkeptRow(NamedTuple):
    """A row of a goal, and one of its units in those of the LP row."""

    source: RowSource
    unit: float


@dataclass
class GoalOutcome:
    """The result of one priority.

    Attributes
    ----------
    goal, priority
        The goal and its place in the order. Priority 0 holds the model's own bounds on derived slots.
    score
        The objective, the least satisfaction, or a Summation's total reward.
    satisfaction, omitted
        For each soft row, how far it was met, and whether it was left out because its left side was frozen.
    frozen
        The limits that this goal froze.
    would_freeze
        For a goal that does not freeze, the limits that it would have frozen.
    unkept_rows
        For a soft goal that does not freeze, its own rows by their places in the LP, which keeps no record of them.
    obstacles
        The priorities that set the limits which held it back.
    solves
        How many LPs it took.
    rows
        Its rows in terms of columns, or None if it has none.
    spans
        For each soft row, the way from a satisfaction of 0 to one of 1 in the row's own units, or NaN.
    own_solution
        For a goal that does not freeze, the solution in which it reached its score.
    """

    goal: Goal
    priority: int
    score: float | None = None
    satisfaction: Floats = field(default_factory=lambda: np.empty(0))
    omitted: Bools = field(default_factory=lambda: np.empty(0, dtype=bool))
    frozen: list[FrozenLimit] = field(default_factory=list)
    would_freeze: list[FrozenLimit] = field(default_factory=list)
    unkept_rows: dict[int, UnkeptRow] = field(default_factory=dict)
    obstacles: set[int] = field(default_factory=set)
    solves: int = 0
    rows: ExpandedRows | None = None
    spans: Floats = field(default_factory=lambda: np.empty(0))
    own_solution: Solution | None = None


class NoSolutionError(Exception):
    """The LP is infeasible or unbounded."""

    def __init__(self, status: str) -> None:
        super().__init__(status)
        self.status = status


class UnmeasurableError(Exception):
    """A soft row's left side has no bound to measure its satisfaction from, since this column lacks one."""

    def __init__(self, row: str, column: int, lacks_lower: bool) -> None:
        super().__init__(row)
        self.row = row
        self.column = column
        self.lacks_lower = lacks_lower
