"""What both schedulers are given, and what they give."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import pyarrow as pa

from hpcfit.fitting.executor import Executor
from hpcfit.model.faults import Fault
from hpcfit.model.planes import PlaneSets
from hpcfit.model.settings import Settings


class WritableLp(Protocol):
    """An LP that can be saved."""

    def as_text(self, suffix: str) -> bytes:
        """Return it in the format of a file with this suffix."""


@dataclass(frozen=True)
class ScheduleOptions:
    """How to solve a problem, as distinct from what the problem is."""

    refits: int | None  # None leaves the count of further rounds to the scheduler
    settings: Settings  # for any fit that the scheduler makes
    executor: Executor
    save_lp: Callable[[WritableLp], None]
    stage_count: int | None = None  # how many of the first stages to dispatch; None for all
    lookahead: int | None = None  # how many stages each LP of a rolling horizon holds; None for one LP
    should_stop: Callable[[], bool] | None = None  # asked while the LP of a case is solved


@dataclass(frozen=True)
class Schedule:
    """A solved and replayed problem. The tables go by the stems of their files.

    `plants_without_planes` holds the labels of the plants whose power the LP states in another way.
    """

    summary: dict[str, Any]
    tables: dict[str, pa.Table]
    planes: PlaneSets
    warnings: list[Fault]
    plants_without_planes: frozenset[str] = frozenset()


class Problem(Protocol):
    """A scheduling problem. It is a plain value that holds no solver, so it can be solved again or pickled."""

    def schedule(self, planes: PlaneSets, options: ScheduleOptions) -> Schedule:
        """Solve with these planes, and replay the result through the exact physics."""
