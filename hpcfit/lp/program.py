"""The one LP layer. Columns, rows and terms go in as arrays, and reach HiGHS as sparse matrices.

A family of columns or rows lies on a grid of owners by times. Its array of indices holds NONE where there is
no member; terms that touch NONE are dropped, and its value is 0.

A scaled program hands HiGHS each column in units of its given scale, and each row and the objective at a size
near 1. Scales are powers of two, so they change no digit, and callers never see them.
"""

import bisect
import re
import tempfile
import time
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import highspy
import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from hpcfit.model.arrays import Floats, Ints
from hpcfit.model.faults import RunError

NONE = -1
_STATUS = highspy.HighsModelStatus
_SETTLED = {_STATUS.kOptimal: "optimal", _STATUS.kModelEmpty: "optimal", _STATUS.kUnbounded: "unbounded"}
_SETTLED[_STATUS.kInfeasible] = "infeasible"
_NEGLIGIBLE = 1e-9
_DUAL, _PRIMAL = 1, 4
_GROWTH = 1.25
_SLACKS = (1e-8, 1e-7)


def _power_of_two(size: ArrayLike) -> Floats:
    """The largest that is no more than the size; 1 for a size of 0."""
    return np.asarray(np.ldexp(1.0, np.frexp(np.where(np.equal(size, 0), 1.0, size))[1] - 1))


class Label(NamedTuple):
    quantity: str
    owner: str
    time: str

    def __str__(self) -> str:
        return self.quantity + f" of {self.owner}" * bool(self.owner) + f" in {self.time}" * bool(self.time)


class Limit(NamedTuple):
    """One side of a row or of a column's range."""

    is_row: bool
    position: int
    is_lower: bool


class Grid(NamedTuple):
    owners: Sequence[str]
    times: Sequence[str]


@dataclass(frozen=True)
class Solution:
    """A dual, or a reduced cost, is the change in the minimised objective for one more unit of the limit."""

    status: Literal["optimal", "infeasible", "unbounded"]
    objective: float
    column_values: Floats
    reduced_costs: Floats
    row_values: Floats
    row_duals: Floats

    def __getitem__(self, columns: ArrayLike) -> Floats:
        return np.asarray(np.append(self.column_values, 0.0)[np.asarray(columns)])

    def duals(self, rows: Ints) -> Floats:
        return np.append(self.row_duals, 0.0)[rows]


class Members:
    """All the columns, or all the rows. Labels are made only when someone asks."""

    def __init__(self) -> None:
        self.count = self.sent = 0
        self.slack = 0.0  # that HiGHS is given on each side, in scaled units
        self._bounds = np.empty((3, 1024))
        self._firsts: list[int] = []
        self._families: list[tuple[str, Grid, Ints, Ints]] = []

    @property
    def lower(self) -> Floats:
        return self._bounds[0, : self.count]

    @property
    def upper(self) -> Floats:
        return self._bounds[1, : self.count]

    @property
    def scale(self) -> Floats:
        return self._bounds[2, : self.count]

    def scaled_bounds(self, positions: Ints | slice) -> tuple[Floats, Floats]:
        scale = self.scale[positions]
        return self.lower[positions] / scale - self.slack, self.upper[positions] / scale + self.slack

    def add(
        self,
        quantity: str,
        grid: Grid,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        where: ArrayLike = True,
        scale: float = 1.0,
    ) -> Ints:
        indices = np.full((len(grid.owners), len(grid.times)), NONE)
        at = np.nonzero(np.broadcast_to(where, indices.shape))
        lower, upper = (np.broadcast_to(bound, indices.shape)[at] for bound in (lower, upper))
        indices[at] = self.add_at(quantity, grid, at[0], at[1], lower, upper, scale)
        return indices

    def add_at(
        self,
        quantity: str,
        grid: Grid,
        owners: Ints,
        times: Ints,
        lower: ArrayLike,
        upper: ArrayLike,
        scale: ArrayLike = 1.0,
    ) -> Ints:
        """Members at these places of the grid. A place may have several."""
        first, self.count = self.count, self.count + len(owners)
        if self.count > self._bounds.shape[1]:
            self._bounds = np.hstack([self._bounds, np.empty((3, self.count))])
        self.lower[first:], self.upper[first:], self.scale[first:] = lower, upper, _power_of_two(scale)
        self._firsts.append(first)
        self._families.append((quantity, grid, owners, times))
        return np.arange(first, self.count)

    def label(self, position: int) -> Label:
        family = bisect.bisect_right(self._firsts, position) - 1
        quantity, grid, owners, times = self._families[family]
        k = position - self._firsts[family]
        return Label(quantity, grid.owners[owners[k]], grid.times[times[k]])


class Program:
    """A minimisation. It may grow between solves, and each solve starts from the last basis."""

    def __init__(self, is_scaled: bool = False) -> None:
        self.objective_scale = 1.0
        self._is_scaled = is_scaled
        self._solved_rows = 0
        self._sent_costs = np.empty(0)
        self.columns, self.rows = Members(), Members()
        self.solver_s = 0.0
        self._terms: list[tuple[Ints, Ints, Floats]] = []
        self._costs: list[tuple[Ints, Floats]] = []
        self._highs = highspy.Highs()
        self.set_options(output_flag=False, solver="simplex")

    def set_options(self, **options: object) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def add_terms(self, rows: ArrayLike, columns: ArrayLike, coefficients: ArrayLike = 1.0) -> None:
        """The arguments broadcast, and terms that meet are summed. The row or the column must be new."""
        row, column, coefficient = (a.ravel() for a in np.broadcast_arrays(rows, columns, coefficients))
        counts = (row != NONE) & (column != NONE) & (coefficient != 0)
        self._terms.append((row[counts], column[counts], coefficient[counts].astype(np.float64)))

    def add_costs(self, columns: ArrayLike, costs: ArrayLike) -> None:
        column, cost = (a.ravel() for a in np.broadcast_arrays(columns, costs))
        self._costs.append((column[column != NONE], cost[column != NONE]))

    def clear_costs(self) -> None:
        self._costs.clear()

    def set_bounds(self, members: Members, positions: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        self.send()
        members.lower[positions], members.upper[positions] = lower, upper
        change = self._highs.changeRowsBounds if members is self.rows else self._highs.changeColsBounds
        changed = np.unique(positions)
        self._check(change(len(changed), changed.astype(np.int32), *members.scaled_bounds(changed)))

    def remove_terms(self, rows: Ints, column: int) -> None:
        self.send()
        for row in rows.tolist():
            self._check(self._highs.changeCoeff(row, column, 0.0))

    def send(self) -> None:
        """Hand HiGHS whatever is new."""
        columns, rows = self.columns, self.rows
        if columns.sent == columns.count and rows.sent == rows.count:
            return
        row, column, coefficient = map(np.concatenate, zip((np.empty(0, int),) * 3, *self._terms, strict=True))
        matrix = scipy.sparse.csr_array((coefficient, (row, column)), shape=(rows.count, columns.count), dtype=float)
        assert not np.any((row < rows.sent) & (column < columns.sent))
        if self._is_scaled:
            matrix.data *= columns.scale[matrix.indices]
            if columns.count:
                rows.scale[rows.sent :] = (
                    _power_of_two(abs(matrix[rows.sent :]).max(axis=1).toarray()) if rows.count > rows.sent else 1.0
                )
            matrix.data /= np.repeat(rows.scale, np.diff(matrix.indptr))
        if new := columns.count - columns.sent:
            part = matrix[: rows.sent, columns.sent :].tocsc()
            bounds = columns.scaled_bounds(slice(columns.sent, None))
            self._check(
                self._highs.addCols(new, np.zeros(new), *bounds, part.nnz, part.indptr[:-1], part.indices, part.data)
            )
        if new := rows.count - rows.sent:
            part = matrix[rows.sent :]
            bounds = rows.scaled_bounds(slice(rows.sent, None))
            self._check(self._highs.addRows(new, *bounds, part.nnz, part.indptr[:-1], part.indices, part.data))
        columns.sent, rows.sent = columns.count, rows.count
        self._terms.clear()

    def solve(self, is_known_feasible: bool = False) -> Solution:
        """Rounding can make redundant equalities clash. An LP that is known to be feasible then gets some slack."""
        self._send_with_costs()
        start_s = time.perf_counter()
        # New costs leave the last solution feasible, which suits the primal simplex. Many new rows suit the dual.
        has_grown = self.rows.count > _GROWTH * self._solved_rows
        self.set_options(presolve="choose", simplex_strategy=_DUAL if has_grown else _PRIMAL)
        self._highs.run()
        if self._highs.getModelStatus() not in (_STATUS.kOptimal, _STATUS.kModelEmpty):
            # A warm start can end with no verdict, and presolve cannot tell infeasible from unbounded.
            self._run_cold()
        for slack in _SLACKS if is_known_feasible else ():
            if slack > self.rows.slack and _SETTLED.get(self._highs.getModelStatus()) in ("infeasible", None):
                self.rows.slack = slack
                self.set_bounds(self.rows, np.arange(self.rows.count), self.rows.lower, self.rows.upper)
                self._run_cold()
        self._solved_rows = self.rows.count
        self.solver_s += time.perf_counter() - start_s
        status: Any = _SETTLED.get(self._highs.getModelStatus())
        if status is None:
            verdict = self._highs.modelStatusToString(self._highs.getModelStatus())
            raise RunError(
                f'HiGHS ended with the status "{verdict}"; look for extreme numbers, or save the LP with --write-lp'
            )
        found = self._highs.getSolution()
        values, costs, activities, duals = map(
            np.array, (found.col_value, found.col_dual, found.row_value, found.row_dual)
        )
        if status != "optimal":
            return Solution(status, np.nan, values, costs, activities, duals)
        columns, rows, objective = self.columns.scale, self.rows.scale, self.objective_scale
        value = self._highs.getObjectiveValue() * objective
        return Solution(
            status, value, values * columns, costs * objective / columns, activities * rows, duals * objective / rows
        )

    def _run_cold(self) -> None:
        self._highs.clearSolver()
        self.set_options(presolve="off", simplex_strategy=_DUAL)
        self._highs.run()

    def conflict(self) -> list[Limit]:
        """After an infeasible solve: limits that cannot all hold, from the solver's proof of it."""
        for members in (self.columns, self.rows):
            for position in np.flatnonzero(members.lower > members.upper)[:1].tolist():
                return [Limit(members is self.rows, position, is_lower) for is_lower in (True, False)]
        _, has_ray, ray = self._highs.getDualRay()
        if not has_ray:
            return []
        # The rows, weighted by the ray, demand more than the columns' bounds can supply.
        weights = np.array(ray) / np.abs(ray).max()
        stored = self._highs.getLp().a_matrix_
        layout = scipy.sparse.csc_array if stored.format_ == highspy.MatrixFormat.kColwise else scipy.sparse.csr_array
        matrix = layout((stored.value_, stored.index_, stored.start_), shape=(self.rows.count, self.columns.count))
        return [
            Limit(is_row, position, bool(vector[position] > 0))
            for is_row, vector in ((True, weights), (False, -(weights @ matrix)))
            for position in np.flatnonzero(np.abs(vector) > _NEGLIGIBLE).tolist()
        ]

    def unbounded_columns(self) -> list[int]:
        """After an unbounded solve: the columns that can move without end."""
        _, has_ray, ray = self._highs.getPrimalRay()
        return list(np.flatnonzero(np.abs(ray) > _NEGLIGIBLE)) if has_ray else []

    def members(self, limit: Limit) -> Members:
        return self.rows if limit.is_row else self.columns

    def bound(self, limit: Limit) -> float:
        return float((self.members(limit).lower if limit.is_lower else self.members(limit).upper)[limit.position])

    def as_text(self, suffix: str) -> bytes:
        """The LP as an .mps file, or else in the .lp format, with names made from the labels."""
        self._send_with_costs()
        for members, name in ((self.columns, self._highs.passColName), (self.rows, self._highs.passRowName)):
            seen: Counter[str] = Counter()
            for position in range(members.count):
                quantity, *place = map(_plain, members.label(position))
                text = f"{quantity}({','.join(filter(None, place))})"
                seen[text] += 1
                name(position, text if seen[text] == 1 else f"{text}#{seen[text]}")
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / ("model.mps" if suffix.lower() == ".mps" else "model.lp")
            self._check(self._highs.writeModel(str(path)))
            return path.read_bytes()

    def _send_with_costs(self) -> None:
        self.send()
        costs = np.zeros(self.columns.count)
        for columns, values in self._costs:
            np.add.at(costs, columns, values)
        costs *= self.columns.scale
        if self._is_scaled and (sizes := np.abs(costs[costs != 0])).size:
            # Midway, so that neither the largest cost nor the smallest nears the solver's tolerances
            self.objective_scale = float(
                _power_of_two(np.sqrt(sizes.max()) * np.sqrt(max(sizes.min(), 1e-8 * sizes.max())))
            )
        costs /= self.objective_scale
        changed = np.flatnonzero(costs != np.pad(self._sent_costs, (0, len(costs) - len(self._sent_costs))))
        self._check(self._highs.changeColsCost(len(changed), changed.astype(np.int32), costs[changed]))
        self._sent_costs = costs

    @staticmethod
    def _check(status: Any) -> None:
        if status == highspy.HighsStatus.kError:
            raise RunError("HiGHS refuses the LP; look for a limit or a coefficient of 1e15 or more")


def _plain(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return "_".join(re.findall("[A-Za-z0-9]+", letters))[:60]
