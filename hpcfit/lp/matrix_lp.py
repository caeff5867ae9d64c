"""An LP as plain arrays, from which smaller LPs can be derived."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcfit.model.arrays import Floats, Ints

SparseMatrix = Any  # a scipy.sparse array, which has no type stubs

_CANCELLED = 1e-11


@dataclass(frozen=True, kw_only=True, eq=False)
class MatrixLp:
    """Minimise costs · x, with lower ≤ x ≤ upper and row_lower ≤ matrix · x ≤ row_upper."""

    matrix: SparseMatrix
    costs: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats

    def part(self, rows: Ints, columns: Ints, other_values: Floats) -> "MatrixLp":
        """Return the LP of these rows and columns, with every other column held at its entry of `other_values`."""
        held = other_values.copy()
        held[columns] = 0.0
        matrix = self.matrix[rows]
        taken = matrix @ held
        return MatrixLp(
            matrix=matrix[:, columns],
            costs=self.costs[columns],
            lower=self.lower[columns],
            upper=self.upper[columns],
            row_lower=self.row_lower[rows] - taken,
            row_upper=self.row_upper[rows] - taken,
        )

    def aggregated(
        self, *, row_weights: SparseMatrix, column_weights: SparseMatrix, origin: Floats, lower: Floats, upper: Floats
    ) -> "MatrixLp":
        """Return the LP in y, between `lower` and `upper`, where x = origin + column_weights · y.

        Each of its rows is a sum of rows of this LP, by `row_weights`, none of which may be negative.
        """
        matrix = (row_weights @ self.matrix @ column_weights).tocsr()
        matrix.data[np.abs(matrix.data) < _CANCELLED] = 0.0
        matrix.eliminate_zeros()
        matrix.sort_indices()
        taken = self.matrix @ origin
        return MatrixLp(
            matrix=matrix,
            costs=self.costs @ column_weights,
            lower=lower,
            upper=upper,
            row_lower=row_weights @ (self.row_lower - taken),
            row_upper=row_weights @ (self.row_upper - taken),
        )
