"""The rolling search for whole units.

Statement. Make the next W steps whole and leave the later ones relaxed. Solve, fix the first F steps, and move on. At a
dead end, free as many steps again as the window holds, and so widen it.

Source: RiverWare's optimization manual, "Timestep approach". The way out of a dead end is hpcfit's own.
"""

from collections.abc import Callable

import numpy as np

from hpcfit.lp.branching import Branching, BranchingResult
from hpcfit.model.arrays import Ints
from hpcfit.river.commitment.settings import IntegerSettings


def roll(
    integers: Ints, settings: IntegerSettings, search_window: Callable[[Branching, int], BranchingResult]
) -> BranchingResult:
    """Return the result of the last window, or of the one that found nothing.

    `integers` has a row of columns for each step. `search_window` is given each search, and its first step.
    """
    assert settings.window_steps is not None
    step_count = len(integers)
    values = np.empty(integers.shape)
    start, end = 0, settings.window_steps
    while True:
        window = Branching(
            whole_columns=integers[start:end].ravel(),
            fixed_columns=integers[:start].ravel(),
            fixed_values=values[:start].ravel(),
            gap=settings.gap,
        )
        found = search_window(window, start + 1)
        if found.ending == "infeasible" and start > 0:
            start = max(start - (end - start), 0)
            continue
        if found.solution is None or end == step_count:
            return found
        values[start:end] = np.round(found.solution[integers[start:end]])
        start = end - settings.window_steps + settings.fixed_steps
        end = min(start + settings.window_steps, step_count)
