"""The keys of goals, and of the user's own variables."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from hpcfit.formats.river.spec.common import (
    BoundPair,
    RiverSpec,
    TableData,
)


class VariableSpec(RiverSpec):
    """A variable of the user's own, for goals to use."""

    bounds: BoundPair
    per_step: bool = False

    @model_validator(mode="before")
    @classmethod
    def _from_bounds_alone(cls, data: Any) -> Any:
        """Take ``x = [0, 1]`` for ``x = { bounds = [0, 1] }``."""
        return {"bounds": data} if isinstance(data, list) else data


class SoftRowSpec(RiverSpec):
    """One statement of a soft goal, perhaps with a reward table of its own."""

    row: str
    reward: TableData = None


class GoalSpec(RiverSpec):
    """One goal: hard or soft statements, an objective, or a message."""

    name: str
    active: bool = True
    hard: list[str] | None = None
    soft: list[SoftRowSpec] | None = None
    maximize: str | None = None
    minimize: str | None = None
    stop: str | None = None
    warning: str | None = None
    note: str | None = None
    when: Annotated[list[str], Field(min_length=1)] | None = None
    satisfy: Literal["repeated_maximin", "single_maximin", "summation"] | None = None
    reward: TableData = None
    freeze: bool = True
    steps: Annotated[list[Any], Field(min_length=2, max_length=2)] | None = None
    each: dict[str, list[str]] | None = None

    @field_validator("hard", "when", mode="before")
    @classmethod
    def _as_rows(cls, rows: Any) -> Any:
        """Take one statement for a list of one."""
        return [rows] if isinstance(rows, str) else rows

    @field_validator("soft", mode="before")
    @classmethod
    def _as_soft_rows(cls, rows: Any) -> Any:
        """Take one statement for a list of one, and a statement's text for a row with no reward."""
        if isinstance(rows, str):
            rows = [rows]
        if not isinstance(rows, list):
            return rows
        return [{"row": row} if isinstance(row, str) else row for row in rows]
