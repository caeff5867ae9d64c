"""The one LP layer. Columns, rows and terms go in as arrays, and reach HiGHS as sparse matrices.

A term that touches the position NONE is dropped, and the value of NONE in a solution is 0. So a family with gaps
can be used as if it had none.

A scaled program hands HiGHS each column in units of its given scale, and each row and the objective at a size
near 1. Scales are powers of two, so they change no digit, and callers never see them.
"""

import os
import re
import tempfile
import time
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike

from hpcfit.lp.indices import NONE, FamilyKey, Grid, Label, RowsOrColumns, power_of_two_below
from hpcfit.lp.matrix_lp import MatrixLp
from hpcfit.lp.matrix_lp import SparseMatrix as SparseMatrix
from hpcfit.model.arrays import Floats, Ints
from hpcfit.model.faults import RunError

Status = Literal["optimal", "infeasible", "unbounded"]

_STATUSES: dict[Any, Status] = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kModelEmpty: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnbounded: "unbounded",
}
BASIC: int = highspy.HighsBasisStatus.kBasic.value
NONBASIC: int = highspy.HighsBasisStatus.kNonbasic.value
_DUAL_SIMPLEX = 1
_PRIMAL_SIMPLEX = 4
_GROWTH_FOR_DUAL_SIMPLEX = 1.25
_ROUNDING_SLACKS = (1e-8, 1e-7)
_NEGLIGIBLE_IN_RAY = 1e-9
_LONGEST_NAME_PART = 60


class Limit(NamedTuple):
    """One side of a row, or of a column's range."""

    is_row: bool
    position: int
    is_lower: bool


class Basis(NamedTuple):
    """The status that HiGHS gave each column and row, by family."""

    columns: dict[FamilyKey, Ints]
    rows: dict[FamilyKey, Ints]


class Statuses(NamedTuple):
    """The status that HiGHS gave each column and row, by position."""

    columns: Ints
    rows: Ints


class _Terms(NamedTuple):
    rows: Ints
    columns: Ints
    coefficients: Floats


@dataclass(frozen=True)
class Solution:
    """The result of one solve. Indexing it with column positions gives their values.

    A dual, or a reduced cost, is the change in the minimised objective for one more unit of the limit.
    """

    status: Status
    objective: float
    column_values: Floats
    reduced_costs: Floats
    row_values: Floats
    row_duals: Floats

    def __getitem__(self, columns: ArrayLike) -> Floats:
        with_zero_for_none = np.append(self.column_values, 0.0)
        return np.asarray(with_zero_for_none[np.asarray(columns)])

    def duals(self, rows: Ints) -> Floats:
        """Return the duals of these rows."""
        with_zero_for_none = np.append(self.row_duals, 0.0)
        return with_zero_for_none[rows]


class Program:
    """A minimisation. It may grow between solves, and each solve starts from the last basis.

    Attributes
    ----------
    columns, rows
        Add to these, then join them with `add_terms`.
    objective_scale
        The size of the unit in which HiGHS sees the objective.
    solver_s
        The seconds spent in HiGHS so far.
    effort
        The simplex iterations so far, each times the count of rows. Unlike seconds, it is the same in every run.
    """

    def __init__(self, is_scaled: bool = False) -> None:
        self.columns = RowsOrColumns()
        self.rows = RowsOrColumns()
        self.objective_scale = 1.0
        self.solver_s = 0.0
        self.effort = 0
        self._is_scaled = is_scaled
        self._unsent_terms: list[_Terms] = []
        self._costs: list[tuple[Ints, Floats]] = []
        self._sent_costs = np.empty(0)
        self._row_count_at_last_solve = 0
        self._interruptions: list[BaseException] = []
        self._highs = highspy.Highs()
        self.set_options(output_flag=False, solver="simplex")

    @classmethod
    def of(cls, lp: MatrixLp) -> "Program":
        """Return the program of an LP that is given as arrays. Its rows and columns have no names of their own."""
        program = cls()
        nameless = Grid([""], [""])
        no_rows, no_columns = np.zeros(len(lp.row_lower), dtype=np.int64), np.zeros(len(lp.costs), dtype=np.int64)
        columns = program.columns.add_at("column", nameless, no_columns, no_columns, lp.lower, lp.upper)
        rows = program.rows.add_at("row", nameless, no_rows, no_rows, lp.row_lower, lp.row_upper)
        program.add_terms(np.repeat(rows, np.diff(lp.matrix.indptr)), lp.matrix.indices, lp.matrix.data)
        program.add_costs(columns, lp.costs)
        return program

    def as_matrix(self) -> MatrixLp:
        """Return the LP as arrays. HiGHS must not have been given any of it."""
        assert not self.columns.sent_count
        return MatrixLp(
            matrix=self._unsent_matrix(),
            costs=self._summed_costs(),
            lower=self.columns.lower.copy(),
            upper=self.columns.upper.copy(),
            row_lower=self.rows.lower.copy(),
            row_upper=self.rows.upper.copy(),
        )

    def set_options(self, **options: object) -> None:
        """Set options of HiGHS, by its own names for them."""
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def watch(self, watcher: Callable[[int], None]) -> None:
        """Have HiGHS call this with its count of iterations. Whatever it raises, Ctrl-C too, ends the solve."""
        interruptions = self._interruptions  # with `self` in the callback, a cycle would keep HiGHS's memory

        def call(event: Any) -> None:
            try:
                watcher(event.data_out.simplex_iteration_count)
            except BaseException as error:  # it must not pass through HiGHS
                interruptions.append(error)
                event.interrupt()

        self._highs.cbSimplexInterrupt.subscribe(call)

    def add_terms(self, rows: ArrayLike, columns: ArrayLike, coefficients: ArrayLike = 1.0) -> None:
        """Add coefficients. The arguments broadcast, and terms that meet are summed.

        For each term, the row or the column must be one that HiGHS has not yet been given.
        """
        row, column, coefficient = (array.ravel() for array in np.broadcast_arrays(rows, columns, coefficients))
        is_kept = (row != NONE) & (column != NONE) & (coefficient != 0)
        self._unsent_terms.append(_Terms(row[is_kept], column[is_kept], coefficient[is_kept].astype(np.float64)))

    def remove_terms(self, rows: Ints, column: int) -> None:
        """Take one column out of these rows."""
        self.send()
        for row in rows.tolist():
            _check(self._highs.changeCoeff(row, column, 0.0))

    def add_costs(self, columns: ArrayLike, costs: ArrayLike) -> None:
        """Add to the objective. The arguments broadcast."""
        column, cost = (array.ravel() for array in np.broadcast_arrays(columns, costs))
        is_kept = column != NONE
        self._costs.append((column[is_kept], cost[is_kept]))

    def clear_costs(self) -> None:
        """Empty the objective."""
        self._costs.clear()

    def set_bounds(self, members: RowsOrColumns, positions: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        """Change the bounds of some of `self.rows`, or of `self.columns`."""
        is_in_highs = self._is_scaled or self.columns.sent_count > 0
        if is_in_highs:
            self.send()
        members.lower[positions] = lower
        members.upper[positions] = upper
        if not is_in_highs:
            return
        changed = np.unique(positions)
        change_bounds = self._highs.changeRowsBounds if members is self.rows else self._highs.changeColsBounds
        _check(change_bounds(len(changed), changed.astype(np.int32), *members.scaled_bounds(changed)))

    def send(self) -> None:
        """Hand HiGHS the columns, rows and terms that are new. This fixes the scales of the new rows."""
        columns, rows = self.columns, self.rows
        new_column_count = columns.count - columns.sent_count
        new_row_count = rows.count - rows.sent_count
        if not new_column_count and not new_row_count:
            return
        matrix = self._unsent_matrix()
        if self._is_scaled:
            self._scale(matrix)
        if new_column_count:
            part = matrix[: rows.sent_count, columns.sent_count :].tocsc()
            lower, upper = columns.scaled_bounds(slice(columns.sent_count, None))
            costs = np.zeros(new_column_count)
            entries = part.nnz, part.indptr[:-1], part.indices, part.data
            _check(self._highs.addCols(new_column_count, costs, lower, upper, *entries))
        if new_row_count:
            part = matrix[rows.sent_count :]
            lower, upper = rows.scaled_bounds(slice(rows.sent_count, None))
            entries = part.nnz, part.indptr[:-1], part.indices, part.data
            _check(self._highs.addRows(new_row_count, lower, upper, *entries))
        columns.sent_count = columns.count
        rows.sent_count = rows.count
        self._unsent_terms.clear()

    def _unsent_matrix(self) -> SparseMatrix:
        import scipy.sparse

        no_positions = np.empty(0, dtype=np.int64)
        row = np.concatenate([no_positions, *(terms.rows for terms in self._unsent_terms)])
        column = np.concatenate([no_positions, *(terms.columns for terms in self._unsent_terms)])
        coefficient = np.concatenate([np.empty(0), *(terms.coefficients for terms in self._unsent_terms)])
        assert not np.any((row < self.rows.sent_count) & (column < self.columns.sent_count))
        return scipy.sparse.csr_array((coefficient, (row, column)), shape=(self.rows.count, self.columns.count))

    def _scale(self, matrix: SparseMatrix) -> None:
        """Scale the matrix in place. Each new row takes its scale from its largest coefficient."""
        rows = self.rows
        matrix.data *= self.columns.scale[matrix.indices]
        if self.columns.count and rows.count > rows.sent_count:
            largest = abs(matrix[rows.sent_count :]).max(axis=1).toarray()
            rows.scale[rows.sent_count :] = power_of_two_below(largest)
        matrix.data /= np.repeat(rows.scale, np.diff(matrix.indptr))

    def _summed_costs(self) -> Floats:
        costs = np.zeros(self.columns.count)
        for columns, values in self._costs:
            np.add.at(costs, columns, values)
        return costs

    def send_costs(self) -> None:
        """Hand HiGHS all that is new, and the objective. This fixes the objective's scale."""
        self.send()
        costs = self._summed_costs() * self.columns.scale
        sizes = np.abs(costs[costs != 0])
        if self._is_scaled and sizes.size:
            # Midway, so that neither the largest cost nor the smallest nears the solver's tolerances
            largest = sizes.max()
            smallest = max(sizes.min(), 1e-8 * largest)
            self.objective_scale = float(power_of_two_below(np.sqrt(largest) * np.sqrt(smallest)))
        costs /= self.objective_scale

        costs_before = np.pad(self._sent_costs, (0, len(costs) - len(self._sent_costs)))
        changed = np.flatnonzero(costs != costs_before)
        _check(self._highs.changeColsCost(len(changed), changed.astype(np.int32), costs[changed]))
        self._sent_costs = costs

    def solve(self, is_known_feasible: bool = False) -> Solution:
        """Solve from the last basis, and from scratch if that ends in anything but an optimum.

        Parameters
        ----------
        is_known_feasible
            Rounding can make redundant equalities clash. If this is true, the rows then get a little slack.

        Raises
        ------
        RunError
            If HiGHS reaches no verdict.
        """
        self.send_costs()
        start_s = time.perf_counter()
        self._run_warm()
        if self._status() != "optimal":
            # A warm start can end with no verdict, and presolve cannot tell infeasible from unbounded.
            self._run_cold()
        if is_known_feasible:
            self._relax_until_feasible()
        if self._status() is None:
            self._run_interior_point()
        self._row_count_at_last_solve = self.rows.count
        self.effort += max(self._highs.getInfo().simplex_iteration_count, 0) * self.rows.count
        self.solver_s += time.perf_counter() - start_s
        return self._solution()

    def _status(self) -> Status | None:
        return _STATUSES.get(self._highs.getModelStatus())

    def _run(self) -> None:
        self._highs.run()
        if self._interruptions:
            raise self._interruptions[0]

    def _run_warm(self) -> None:
        # New costs leave the last solution feasible, which suits the primal simplex. Many new rows suit the dual.
        has_grown = self.rows.count > _GROWTH_FOR_DUAL_SIMPLEX * self._row_count_at_last_solve
        self.set_options(presolve="choose", simplex_strategy=_DUAL_SIMPLEX if has_grown else _PRIMAL_SIMPLEX)
        self._run()

    def _run_cold(self) -> None:
        self._highs.clearSolver()
        self.set_options(presolve="off", simplex_strategy=_DUAL_SIMPLEX)
        self._run()

    def _run_interior_point(self) -> None:
        # The simplex method can end with no verdict on an LP that is infeasible by very little.
        self._highs.clearSolver()
        self.set_options(presolve="choose", solver="ipm")
        self._run()
        self.set_options(solver="simplex")

    def _relax_until_feasible(self) -> None:
        rows = self.rows
        for slack in _ROUNDING_SLACKS:
            if slack > rows.slack and self._status() in ("infeasible", None):
                rows.slack = slack
                self.set_bounds(rows, np.arange(rows.count), rows.lower, rows.upper)
                self._run_cold()

    def _solution(self) -> Solution:
        status = self._status()
        if status is None:
            verdict = self._highs.modelStatusToString(self._highs.getModelStatus())
            raise RunError(
                f'HiGHS ended with the status "{verdict}"; look for extreme numbers, or save the LP with --write-lp'
            )
        if status != "optimal":
            nothing = np.empty(0)
            return Solution(status, np.nan, nothing, nothing, nothing, nothing)
        scaled = self._highs.getSolution()
        return Solution(
            status=status,
            objective=self._highs.getObjectiveValue() * self.objective_scale,
            column_values=np.array(scaled.col_value) * self.columns.scale,
            reduced_costs=np.array(scaled.col_dual) * self.objective_scale / self.columns.scale,
            row_values=np.array(scaled.row_value) * self.rows.scale,
            row_duals=np.array(scaled.row_dual) * self.objective_scale / self.rows.scale,
        )

    def solver_copy(self, with_basis: bool = False) -> Any:
        """Return a new instance of HiGHS that holds this LP, scaled."""
        self.send_costs()
        copy = highspy.Highs()
        copy.setOptionValue("output_flag", False)
        copy.setOptionValue("small_matrix_value", 1e-12)
        _check(copy.passModel(self._highs.getLp()))
        if with_basis:
            _check(copy.setBasis(self._highs.getBasis()))
        return copy

    def statuses(self) -> Statuses:
        """Return the basis of the last solve."""
        basis = self._highs.getBasis()
        columns = np.array([status.value for status in basis.col_status], dtype=np.int64)
        return Statuses(columns, np.array([status.value for status in basis.row_status], dtype=np.int64))

    def by_family(self, statuses: Statuses) -> Basis:
        """Return this LP's statuses in a form that a like LP can take up."""
        return Basis(self.columns.statuses_by_family(statuses.columns), self.rows.statuses_by_family(statuses.rows))

    def by_position(self, basis: Basis) -> Statuses:
        """Return the statuses that a like LP's basis gives this one."""
        return Statuses(self.columns.statuses_from(basis.columns, NONBASIC), self.rows.statuses_from(basis.rows, BASIC))

    def basis(self) -> Basis:
        """Return the basis of the last solve, by family."""
        return self.by_family(self.statuses())

    def start_from(self, earlier: Basis | Statuses) -> None:
        """Start the next solve from the basis of a like LP. HiGHS mends it where the two differ."""
        self.send()
        columns, rows = self.by_position(earlier) if isinstance(earlier, Basis) else earlier
        by_value = {kind.value: kind for kind in highspy.HighsBasisStatus.__members__.values()}
        basis = highspy.HighsBasis()
        basis.col_status = [by_value[value] for value in columns.tolist()]
        basis.row_status = [by_value[value] for value in rows.tolist()]
        basis.alien = True
        _check(self._highs.setBasis(basis))
        self._row_count_at_last_solve = 0

    def conflict(self) -> list[Limit]:
        """After an infeasible solve, return limits that cannot all hold.

        They come from the solver's proof, a dual ray: the rows, weighted by the ray, demand more than the columns'
        bounds can supply.
        """
        for members in (self.columns, self.rows):
            is_crossed = members.lower > members.upper
            if is_crossed.any():
                position = int(is_crossed.argmax())
                is_row = members is self.rows
                return [Limit(is_row, position, is_lower=True), Limit(is_row, position, is_lower=False)]
        _, has_ray, ray = self._highs.getDualRay()
        if not has_ray:
            return []
        row_weights = np.array(ray) / np.abs(ray).max()
        column_weights = -(row_weights @ self._sent_matrix())
        limits = []
        for is_row, weights in ((True, row_weights), (False, column_weights)):
            for position in np.flatnonzero(np.abs(weights) > _NEGLIGIBLE_IN_RAY).tolist():
                limits.append(Limit(is_row, position, is_lower=bool(weights[position] > 0)))
        return limits

    def _sent_matrix(self) -> SparseMatrix:
        import scipy.sparse

        stored = self._highs.getLp().a_matrix_
        layout = scipy.sparse.csc_array if stored.format_ == highspy.MatrixFormat.kColwise else scipy.sparse.csr_array
        return layout((stored.value_, stored.index_, stored.start_), shape=(self.rows.count, self.columns.count))

    def unbounded_columns(self) -> list[int]:
        """After an unbounded solve, return the columns that can move without end."""
        _, has_ray, ray = self._highs.getPrimalRay()
        if not has_ray:
            return []
        return list(np.flatnonzero(np.abs(ray) > _NEGLIGIBLE_IN_RAY))

    def members(self, limit: Limit) -> RowsOrColumns:
        """Return the rows or the columns, whichever the limit belongs to."""
        return self.rows if limit.is_row else self.columns

    def bound(self, limit: Limit) -> float:
        """Return the value of a limit."""
        members = self.members(limit)
        bounds = members.lower if limit.is_lower else members.upper
        return float(bounds[limit.position])

    def as_text(self, suffix: str, labels: tuple[Iterable[Label], Iterable[Label]] | None = None) -> bytes:
        """Return the LP in the .mps format if that is the suffix, and else in the .lp format.

        `labels` are those of the columns and of the rows, where they have none of their own.
        """
        self.send_costs()
        own_labels = (map(members.label, range(members.count)) for members in (self.columns, self.rows))
        column_labels, row_labels = labels or own_labels
        for position, name in enumerate(_distinct_names(column_labels)):
            self._highs.passColName(position, name)
        for position, name in enumerate(_distinct_names(row_labels)):
            self._highs.passRowName(position, name)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / ("model.mps" if suffix.lower() == ".mps" else "model.lp")
            # On Windows HiGHS takes a name in the local code page, and the user's own name is part of this one.
            encoded_path = str(path).encode("mbcs") if os.name == "nt" else os.fsencode(path)
            _check(self._highs.writeModel(encoded_path))
            return path.read_bytes()


def _check(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise RunError("HiGHS refuses the LP; look for a limit or a coefficient of 1e15 or more")


def _distinct_names(labels: Iterable[Label]) -> list[str]:
    names = []
    uses: Counter[str] = Counter()
    for label in labels:
        name = _name_of(label)
        uses[name] += 1
        names.append(name if uses[name] == 1 else f"{name}#{uses[name]}")
    return names


def _name_of(label: Label) -> str:
    """Write a label such as `water_balance(Heron,step_3)`, in the characters that LP files allow."""
    places = [_ascii_words(label.owner), _ascii_words(label.time)]
    return f"{_ascii_words(label.quantity)}({','.join(place for place in places if place)})"


def _ascii_words(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return "_".join(re.findall("[A-Za-z0-9]+", letters))[:_LONGEST_NAME_PART]
