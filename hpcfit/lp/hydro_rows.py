"""The rows of water and of power, for every LP that has a reservoir."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hpcfit.lp.indices import NONE, Grid
from hpcfit.lp.program import Program
from hpcfit.model.arrays import Floats, Ints, spans
from hpcfit.model.planes import COEFFICIENTS, CONSTANT, TURBINED, PlaneSets


def add_water_balance(
    program: Program,
    grid: Grid,
    storage_before: Ints,
    storage_after: Ints,
    known_gain_hm3: ArrayLike,
    where: ArrayLike = True,
) -> Ints:
    """Add the rows storage after − storage before = the known gain. The caller adds terms for what else leaves."""
    rows = program.rows.add("water balance", grid, known_gain_hm3, known_gain_hm3, where)
    program.add_terms(rows, storage_after)
    program.add_terms(rows, storage_before, -1.0)
    return rows


def add_plane_rows(
    program: Program,
    grid: Grid,
    planes: PlaneSets,
    sets: Ints,
    power: Ints,
    arguments: Sequence[tuple[int, Ints, float]],
    excess: Ints | None = None,
    shares: Floats | None = None,
) -> None:
    """Bound power by its planes, with one row for each plane.

    Parameters
    ----------
    program, grid
        The LP, and the plants and times of the rows.
    planes, sets
        The planes, and for each place of the grid the position of its set among them, or NONE.
    power
        The columns of power.
    arguments
        For each, a column of the planes, the LP columns that it multiplies, and their weight. A mean storage is
        two arguments of weight one half.
    excess
        Columns by which power may pass all its planes, if the planes are soft.
    shares
        For each owner that is only a part of a plant, its share of all in a plane but the term of its own flow.
    """
    owners, times = np.nonzero(sets != NONE)
    used_sets = sets[owners, times]
    plane_counts = planes.counts[used_sets]
    coefficients = planes.gathered(used_sets)

    # From here on, every array has one entry for each plane of each place. Upper planes lead within a set.
    owners = np.repeat(owners, plane_counts)
    times = np.repeat(times, plane_counts)
    if shares is not None:
        is_shared = np.arange(COEFFICIENTS) != TURBINED
        coefficients = coefficients * np.where(is_shared, shares[owners, None], 1.0)
    number_in_set = spans(np.zeros_like(plane_counts), plane_counts)
    is_lower = number_in_set >= np.repeat(planes.upper_counts[used_sets], plane_counts)
    constant_mw = coefficients[:, CONSTANT]
    lower_mw = np.where(is_lower, constant_mw, -np.inf)
    upper_mw = np.where(is_lower, np.inf, constant_mw)

    rows = program.rows.add_at("power plane", grid, owners, times, lower_mw, upper_mw)
    program.add_terms(rows, power[owners, times])
    if excess is not None:
        program.add_terms(rows, excess[owners, times], -1.0)
    for slope, columns, weight in arguments:
        program.add_terms(rows, columns[owners, times], -weight * coefficients[:, slope])
