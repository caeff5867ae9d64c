"""Non-negative least squares in four unknowns, from the normal equations, with no BLAS.

Each unknown is either free or fixed at zero. Solve for the free ones. If one of them is negative, or a fixed
one would lower the error by rising, switch the first such unknown to the other kind and solve again. That is
Murty's least-index rule, which never repeats a choice, and so ends within the 16 that there are.

Source: K. G. Murty, "Note on a Bard-type scheme for solving the complementarity problem", Opsearch 11, 1974.
"""

from hpcfit.kernels.declaration import inner
from hpcfit.model.arrays import Floats

UNKNOWNS = 4
RIGHT_SIDE = UNKNOWNS  # the column of Aᵀb
CELLS = UNKNOWNS * (UNKNOWNS + 1)
_PULL = 1e-9
_ROUNDING = 1e-14
_NONE = -1


@inner
def cell(row: int, column: int) -> int:
    """Return a position in [AᵀA | Aᵀb]. That is a flat array of columns, so that a column fills one vector."""
    return column * UNKNOWNS + row


@inner
def solve_nonnegative(normal: Floats, solution: Floats, work: Floats) -> None:
    """Improve `solution` in place. `normal` is [AᵀA | Aᵀb], and `work` is scratch of the same shape."""
    # A faint pull towards the old solution settles any unknown that the points leave open.
    pull = _PULL * normal[cell(0, 0)]
    free_bits = 0  # bit i is set where unknown i is free
    for i in range(UNKNOWNS):
        normal[cell(i, i)] += pull
        normal[cell(i, RIGHT_SIDE)] += pull * solution[i]
        if solution[i] > 0:
            free_bits |= 1 << i

    for _ in range(1 << UNKNOWNS):
        # Gauss-Jordan elimination of the free unknowns
        for i in range(UNKNOWNS):
            for j in range(UNKNOWNS + 1):
                work[cell(i, j)] = normal[cell(i, j)]
        for pivot in range(UNKNOWNS):
            if free_bits & (1 << pivot):
                for i in range(UNKNOWNS):
                    factor = work[cell(i, pivot)] / work[cell(pivot, pivot)] if i != pivot else 0.0
                    for j in range(UNKNOWNS + 1):
                        work[cell(i, j)] -= factor * work[cell(pivot, j)]

        # The right side is now a free unknown's value times its pivot, or the gain from raising a fixed one.
        first_wrong = _NONE
        for i in range(UNKNOWNS - 1, -1, -1):
            right_side = work[cell(i, RIGHT_SIDE)]
            if free_bits & (1 << i):
                solution[i] = max(right_side / work[cell(i, i)], 0.0)
                is_wrong = right_side < 0
            else:
                solution[i] = 0.0
                is_wrong = right_side > _ROUNDING * normal[cell(0, 0)]
            if is_wrong:
                first_wrong = i
        if first_wrong == _NONE:
            return
        free_bits ^= 1 << first_wrong
