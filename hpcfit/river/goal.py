"""Goals in order of priority, as rows of plain numbers over slots."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from hpcfit.model.arrays import Bools, Floats, Ints
from hpcfit.model.curves import Curve
from hpcfit.river.description import River
from hpcfit.river.slots import SlotKey

Satisfy = Literal["repeated_maximin", "single_maximin", "summation"]


class SlotTerms(NamedTuple):
    """Terms on one slot: each lies in one of `rows`, and multiplies the slot at one of `steps`, in hpcfit's units."""

    slot: SlotKey
    rows: Ints
    steps: Ints
    coefficients: Floats

    def take(self, chosen: Bools) -> "SlotTerms":
        """Return some of the terms."""
        return SlotTerms(self.slot, self.rows[chosen], self.steps[chosen], self.coefficients[chosen])


class EarlierValue(NamedTuple):
    """The value that an earlier goal reaches, and its weight in the bound of each row."""

    goal_name: str
    weights: Floats


@dataclass(frozen=True)
class GoalRows:
    """The rows of one statement, each as Σ terms ≥ bound, in the units that it was written in.

    A row with `<=` is stored negated, and an equality makes two of these. An objective has one row, Σ terms − bound,
    which is to be made large; so one to minimise is stored negated too.

    Attributes
    ----------
    text
        The statement, for messages.
    steps
        The step of each row, or 0 for a row that belongs to no one step.
    terms, bounds
        The two sides of the rows.
    reward
        For a Summation, the reward by satisfaction.
    earlier_values
        What is still to be added to the bounds, once the goals above are solved.
    is_half_of_equality
        Whether the statement is an equality.
    """

    text: str
    steps: Ints
    terms: tuple[SlotTerms, ...]
    bounds: Floats
    reward: Curve | None = None
    earlier_values: tuple[EarlierValue, ...] = ()
    is_half_of_equality: bool = False

    def with_values(self, values: Mapping[str, float]) -> "GoalRows":
        """Return the rows with the values of earlier goals, by name, put into their bounds."""
        bounds = self.bounds
        still_unknown = []
        for earlier in self.earlier_values:
            if earlier.goal_name in values:
                bounds = bounds + earlier.weights * values[earlier.goal_name]
            else:
                still_unknown.append(earlier)
        return replace(self, bounds=bounds, earlier_values=tuple(still_unknown))

    def describe(self, row: int) -> str:
        """Word one of the rows."""
        if self.steps[row]:
            return f"{self.text} in step {self.steps[row]}"
        return self.text


class RowSource(NamedTuple):
    """One row of one statement."""

    statement: GoalRows
    row: int

    def __str__(self) -> str:
        return self.statement.describe(self.row)


@dataclass(frozen=True)
class Goal:
    """One priority. `satisfy` says how soft rows share a shortage, and `freezes` whether it binds later goals."""

    name: str
    kind: Literal["hard", "soft", "maximize", "minimize"]
    statements: tuple[GoalRows, ...]
    satisfy: Satisfy = "repeated_maximin"
    freezes: bool = True

    @property
    def row_sources(self) -> list[RowSource]:
        """All its rows, statement by statement."""
        return [RowSource(statement, row) for statement in self.statements for row in range(len(statement.bounds))]

    def with_values(self, values: Mapping[str, float]) -> "Goal":
        """Return the goal with the values of earlier goals, by name, put into its rows."""
        if not any(statement.earlier_values for statement in self.statements):
            return self
        return replace(self, statements=tuple(statement.with_values(values) for statement in self.statements))


@dataclass(frozen=True)
class Policy:
    """A river, and the goals to run it by, in order of priority. `notes` are the model's own, for the results."""

    river: River
    goals: tuple[Goal, ...]
    notes: tuple[str, ...] = ()
