"""The solution analysis: the limits of a river's LP, and what each priority did to them, in the model's own words."""

import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa

from hpcfit.lp.diagnosis import explain_conflict
from hpcfit.lp.program import Limit
from hpcfit.model.arrays import Bools, Floats
from hpcfit.model.faults import Fault, stage_list
from hpcfit.model.units import Quantity, Unit
from hpcfit.river.goal import Goal, GoalRows, RowSource
from hpcfit.river.goals.freezing import FrozenLimit
from hpcfit.river.goals.outcome import GoalOutcome, NoSolutionError, UnmeasurableError
from hpcfit.river.goals.priorities import GoalProgram
from hpcfit.river.slots import SLOT_QUANTITIES, quantity_of, slot_text
from hpcfit.river.verification import GoalVerdict

LimitKind = Literal["goal", "bound", "physics"]

_KINDS_BY_INTEREST: tuple[LimitKind, ...] = ("goal", "bound", "physics")
_FROZEN_IN_SUMMARY = 50
_NAMES_SHOWN = 8
_OF_CELLS = re.compile(
    r"^_cell_|^_off_|^_any_on|_piece_\d|_by_cells$|by its cells$|by its points$|of a (cell|weight|curve)$"
)
# A row's name starts with the slot that gives its unit. These are the first words of those that do not.
_ROW_QUANTITIES: dict[str, Quantity] = {**SLOT_QUANTITIES, "minimum": "flow"}
_FROZEN_SCHEMA = pa.schema(
    {
        "priority": "int32",
        "goal": "string",
        "iteration": "int32",
        "kind": "string",
        "limit": "string",
        "set_by": "string",
        "dual": "float64",
    }
)
_GOAL_ROWS_SCHEMA = pa.schema(
    {
        "priority": "int32",
        "goal": "string",
        "row": "string",
        "step": "int32",
        "satisfaction": "float64",
        "omitted": "bool",
        "object": "string",
        "slot": "string",
        "operator": "string",
        "limit": "float64",
    }
)


class _Description(NamedTuple):
    """A limit in words. `unit_size` is one of its units in those of the LP."""

    kind: LimitKind
    text: str
    goal_name: str | None
    unit_size: float


@dataclass(frozen=True)
class _FrozenEntry:
    iteration: int
    kind: LimitKind
    limit: str
    set_by: str | None
    dual: float


def _most_telling(entries: Sequence[_FrozenEntry]) -> list[dict[str, Any]]:
    by_interest = sorted(entries, key=lambda entry: (_KINDS_BY_INTEREST.index(entry.kind), -entry.dual))
    return [asdict(entry) for entry in by_interest[:_FROZEN_IN_SUMMARY]]


class Analysis:
    """Words the outcomes of a goal program, or its failure."""

    def __init__(self, goal_program: GoalProgram) -> None:
        self._outcomes = goal_program.outcomes
        self._constraints = goal_program.solver.constraints
        self._program = goal_program.solver.program
        self._network = goal_program.solver.lp.network
        self._units = goal_program.solver.lp.units

    def _slot_name(self, column: int) -> str:
        label = self._program.columns.label(column)
        if self._is_of_cells(Limit(is_row=False, position=column, is_lower=True)):
            is_of_unit = (label.owner, "on") in self._network.slots
            return f"{label.owner}.{'unit_power' if is_of_unit else 'net_head'}"
        return slot_text((label.owner, label.quantity.lstrip("_")))

    def _is_of_cells(self, limit: Limit) -> bool:
        """Tell whether a limit only serves to lay out the table of a generating unit, or the loss of its head."""
        return bool(_OF_CELLS.search(self._program.members(limit).label(limit.position).quantity))

    def _unit(self, limit: Limit) -> Unit:
        label = self._program.members(limit).label(limit.position)
        first_word = label.quantity.split()[0]
        return self._units[_ROW_QUANTITIES.get(first_word, "number")]

    def _describe(self, limit: Limit) -> _Description:
        if limit.is_row and limit.position in self._constraints.by_lp_row:
            constraint = self._constraints.by_lp_row[limit.position]
            if constraint.priority == 0:
                return _Description("bound", str(constraint.source), None, constraint.unit)
            goal = self._outcomes[constraint.priority].goal
            return _Description("goal", str(constraint.source), goal.name, constraint.unit)

        unit = self._unit(limit)
        label = self._program.members(limit).label(limit.position)
        step = label.time.removeprefix("step ")
        unit_size = float(unit.sizes_in(np.array([int(step)]))[0]) if step.isdigit() else unit.size
        if limit.is_row:
            return _Description("physics", str(label), None, unit_size)
        name = self._slot_name(limit.position)
        if label.time:
            name += f"[{label.time.removeprefix('step ')}]"
        operator = ">=" if limit.is_lower else "<="
        text = f"{name} {operator} {self._program.bound(limit) / unit_size:.10g}"
        return _Description("bound", text, None, unit_size)

    def explain(self, failure: NoSolutionError | UnmeasurableError, file: str) -> Fault:
        """Turn the failure of the last goal into a fault that names its cause."""
        outcome = self._outcomes[-1]
        place = f'goal "{outcome.goal.name}"' if outcome.priority else ""
        if isinstance(failure, UnmeasurableError):
            side = "lower" if failure.lacks_lower else "upper"
            reason = f"{self._slot_name(failure.column)} has no {side} bound"
            return Fault(file, f"the satisfaction of {failure.row} cannot be measured: {reason}", place)
        if failure.status == "unbounded":
            names = list(dict.fromkeys(map(self._slot_name, self._program.unbounded_columns())))
            return Fault(file, f"the objective is unbounded: no bound stops {', '.join(names[:_NAMES_SHOWN])}", place)
        return Fault(file, f"the hard constraints are infeasible; {explain_conflict(self._program, self._blame)}")

    def _blame(self, limit: Limit) -> str:
        """Word a limit together with the goal that stated it or froze it."""
        label = self._program.members(limit).label(limit.position)
        if self._is_of_cells(limit):
            return f"the tables of {label.owner}"
        if self._is_outage(limit):
            return f"{label.owner}.availability, which is 0 in {label.time}"
        description = self._describe(limit)
        priority = self._constraints.setter_of(limit)
        if priority > 0:
            setter_name = self._outcomes[priority].goal.name
            is_as_stated = setter_name == description.goal_name and limit.is_lower
            if not is_as_stated:
                return f'{description.text}, as frozen by the goal "{setter_name}"'
        if description.kind == "goal":
            return f'{description.text}, of the goal "{description.goal_name}"'
        return description.text

    def summary_and_tables(
        self, goals: Sequence[Goal], verdicts: Sequence[GoalVerdict]
    ) -> tuple[list[dict[str, Any]], dict[str, pa.Table]]:
        """Return the entries of `goals` in the summary, and the tables `frozen` and `goal_rows`.

        `goals` are as the model states them, and `verdicts` say what each reached in the replay.
        """
        summaries = []
        frozen_rows = []
        goal_rows = []
        for goal, outcome, verdict in zip(goals[1:], self._outcomes[1:], verdicts[1:], strict=True):
            frozen = self._frozen_entries(outcome, outcome.frozen)
            summaries.append(self._summary(goal, outcome, verdict, frozen))
            owner = {"priority": outcome.priority, "goal": goal.name}
            frozen_rows += [owner | vars(entry) for entry in frozen]
            goal_rows += self._goal_rows(outcome, verdict)
        tables = {
            "frozen": pa.Table.from_pylist(frozen_rows, _FROZEN_SCHEMA),
            "goal_rows": pa.Table.from_batches(goal_rows, _GOAL_ROWS_SCHEMA),
        }
        return summaries, tables

    def _is_outage(self, limit: Limit) -> bool:
        label = self._program.members(limit).label(limit.position)
        if limit.is_row or limit.is_lower or label.quantity != "on":
            return False
        on = self._network.decision((label.owner, "on"))
        return on.is_integer and self._program.bound(limit) < on.upper

    def _is_trust_region(self, limit: Limit) -> bool:
        """Tell a bound that the rounds put on a storage, or on the flow of a unit, from one of the model's own."""
        if limit.is_row:
            return False
        label = self._program.columns.label(limit.position)
        key, bound = (label.owner, label.quantity), self._program.bound(limit)
        if label.quantity == "storage":
            return bound not in self._network.extent(key)
        if key not in self._network.slots or not self._network.is_held_flow(key):
            return False
        step_bounds = self._network.decision(key).step_bounds
        assert step_bounds is not None
        step = int(label.time.removeprefix("step "))
        return all(bound != side[step - 1] for side in step_bounds)

    def _frozen_entries(self, outcome: GoalOutcome, limits: Sequence[FrozenLimit]) -> list[_FrozenEntry]:
        entries = []
        for frozen in limits:
            if self._is_trust_region(frozen.limit) or self._is_of_cells(frozen.limit):
                continue
            if frozen.limit.is_row and frozen.limit.position in outcome.unkept_rows:
                source, unit = outcome.unkept_rows[frozen.limit.position]
                description = _Description("goal", str(source), outcome.goal.name, unit)
            else:
                description = self._describe(frozen.limit)
            entry = _FrozenEntry(
                iteration=frozen.iteration,
                kind=description.kind,
                limit=description.text,
                set_by=description.goal_name,
                dual=frozen.dual * description.unit_size,
            )
            entries.append(entry)
        return entries

    def _bounds_in_the_way(self, outcome: GoalOutcome) -> list[str]:
        """Name once each slot that the goal drove to a bound. A bound that is stated in rows comes with its steps."""
        steps_by_bound: dict[str, set[int]] = {}
        for frozen in (*outcome.frozen, *outcome.would_freeze):
            limit = frozen.limit
            if not limit.is_row:
                if not self._is_trust_region(limit):
                    steps_by_bound.setdefault(self._slot_name(limit.position), set())
                continue
            constraint = self._constraints.by_lp_row.get(limit.position)
            if constraint and constraint.priority == 0 and isinstance(constraint.source, RowSource):
                statement, row = constraint.source
                steps_by_bound.setdefault(statement.text, set()).add(int(statement.steps[row]))
        return [
            f"{bound} in {stage_list(sorted(steps), 'step')}" if steps else bound
            for bound, steps in steps_by_bound.items()
        ]

    def _summary(
        self, goal: Goal, outcome: GoalOutcome, verdict: GoalVerdict, frozen: Sequence[_FrozenEntry]
    ) -> dict[str, Any]:
        summary: dict[str, Any] = {"name": goal.name, "priority": outcome.priority, "kind": goal.kind}
        is_met = False
        if goal.kind in ("maximize", "minimize"):
            summary["objective"] = outcome.score
            summary["simulated_objective"] = verdict.score
        else:
            is_met = summary["met"] = bool(np.all(verdict.satisfaction == 1))
            summary["missed_in_replay"] = verdict.miss._asdict() if verdict.miss else None
        if goal.kind == "soft":
            summary["kind"] = goal.satisfy
            summary["satisfaction"] = verdict.satisfaction.tolist()
            summary["score"] = verdict.score
            summary["omitted"] = np.flatnonzero(outcome.omitted).tolist()

        higher_priorities = [priority for priority in sorted(outcome.obstacles) if 0 < priority < outcome.priority]
        summary["has_rows"] = bool(goal.statements)
        summary["solves"] = outcome.solves
        summary["blocked_by"] = [] if is_met else [self._outcomes[priority].goal.name for priority in higher_priorities]
        summary["at_bounds"] = [] if is_met else self._bounds_in_the_way(outcome)
        summary["frozen_count"] = len(frozen)
        summary["frozen"] = _most_telling(frozen)
        if not goal.freezes:
            would_freeze = self._frozen_entries(outcome, outcome.would_freeze)
            summary["would_freeze_count"] = len(would_freeze)
            summary["would_freeze"] = _most_telling(would_freeze)
        return summary

    def _goal_rows(self, outcome: GoalOutcome, verdict: GoalVerdict) -> list[pa.RecordBatch]:
        goal = outcome.goal
        if goal.kind not in ("hard", "soft"):
            return []
        batches = []
        first = 0
        for statement in goal.statements:
            count = len(statement.bounds)
            satisfaction = verdict.satisfaction[first : first + count]
            omitted = outcome.omitted[first : first + count] if goal.kind == "soft" else np.zeros(count, dtype=bool)
            batches.append(self._statement_rows(outcome, statement, satisfaction, omitted))
            first += count
        return batches

    def _statement_rows(
        self, outcome: GoalOutcome, statement: GoalRows, satisfaction: Floats, omitted: Bools
    ) -> pa.RecordBatch:
        """Tabulate a statement. If each row limits one slot, the slot and the limit are given too, for plots."""
        count = len(statement.bounds)
        columns: dict[str, Any] = {name: [None] * count for name in _GOAL_ROWS_SCHEMA.names}
        columns["priority"] = [outcome.priority] * count
        columns["goal"] = [outcome.goal.name] * count
        columns["row"] = [statement.text] * count
        columns["step"] = pa.array(statement.steps, mask=statement.steps == 0)
        columns["satisfaction"] = satisfaction
        columns["omitted"] = omitted
        if len(statement.terms) == 1 and np.array_equal(statement.terms[0].rows, np.arange(count)):
            (terms,) = statement.terms
            name, slot = terms.slot
            columns["object"] = [name] * count
            columns["slot"] = [slot] * count
            columns["step"] = terms.steps
            columns["operator"] = np.where(terms.coefficients > 0, ">=", "<=").tolist()
            unit_sizes = self._units[quantity_of(terms.slot)].sizes_in(terms.steps)
            columns["limit"] = statement.bounds / terms.coefficients / unit_sizes
        return pa.record_batch(columns, _GOAL_ROWS_SCHEMA)
