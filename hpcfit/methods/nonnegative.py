"""Non-negative least squares in four unknowns, from the normal equations, with no BLAS."""

from hpcfit.model.arrays import Floats
from hpcfit.physics.compiler import inner

UNKNOWNS = 4
_ANCHOR = 1e-9


@inner
def solve_nonnegative(normal: Floats, solution: Floats, work: Floats) -> None:
    """Improve `solution` in place. `normal` is [AᵀA | Aᵀb], and `work` is scratch of the same shape.

    A faint pull towards the old solution settles any unknown that the points leave open. The set of
    unknowns left free changes by Murty's rule, which ends within the 16 sets that there are.
    """
    pull = _ANCHOR * normal[0, 0]
    free = 0
    for i in range(UNKNOWNS):
        normal[i, i] += pull
        normal[i, UNKNOWNS] += pull * solution[i]
        free |= (solution[i] > 0) << i
    for _ in range(2**UNKNOWNS):
        for i in range(UNKNOWNS):
            for j in range(UNKNOWNS + 1):
                work[i, j] = normal[i, j]
        for pivot in range(UNKNOWNS):
            if free >> pivot & 1:
                for i in range(UNKNOWNS):
                    factor = work[i, pivot] / work[pivot, pivot] if i != pivot else 0.0
                    for j in range(UNKNOWNS + 1):
                        work[i, j] -= factor * work[pivot, j]
        # What is left on the right is a free unknown's value times its pivot, or a held one's descent.
        wrong = -1
        for i in range(UNKNOWNS - 1, -1, -1):
            is_free, right = free >> i & 1, work[i, UNKNOWNS]
            solution[i] = max(right / work[i, i], 0.0) if is_free else 0.0
            if right < 0 if is_free else right > 1e-14 * normal[0, 0]:
                wrong = i
        if wrong < 0:
            return
        free ^= 1 << wrong
