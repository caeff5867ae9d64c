"""The value of the water that is left at the end of a window: the rest of the horizon, in a few long periods.

Statement. The stages after the window are joined into periods, which grow longer with their distance. Within a period:

- Like columns of all its stages and blocks move as one. Each stands at the same share of the way between its bounds.
- Like rows are added up: water balances as they are, and all others by their hours.
- Storage runs in a straight line from the period's start to its end.

So each period is an LP of the size of one block. The periods know every plant, price and limit of the case, and they
value each reservoir's water by what it would be worth there.

Source: the aggregation of rows and columns of Zipkin (1980).
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from hpcfit.hydrothermal.staircase import Places, Staircase
from hpcfit.lp.matrix_lp import MatrixLp, SparseMatrix
from hpcfit.model.arrays import Bools, Floats, Ints

# In stages; one more period takes all that remains. Joining stages hides their peaks, so the nearest stay single.
_PERIOD_LENGTHS = (1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 3, 3, 6, 12)
_NOT_IN_THE_TAIL = -1


class Window(NamedTuple):
    """A window's rows and columns as they are, followed by those of any periods.

    `rows` and `columns` give, for each of the whole LP's, the one that stands for it, or -1.
    """

    lp: MatrixLp
    rows: Ints
    columns: Ints
    has_tail: bool


def without_tail(whole: MatrixLp, stairs: Staircase, first: int, end: int, decided: Floats) -> Window:
    """Return the LP of the stages from `first` up to `end` alone, in which the water that is left has no value."""
    own_rows, own_columns = stairs.rows_in(first, end), stairs.columns_in(first, end)
    rows, columns = np.full(len(whole.row_lower), -1), np.full(len(whole.costs), -1)
    rows[own_rows], columns[own_columns] = np.arange(len(own_rows)), np.arange(len(own_columns))
    return Window(whole.part(own_rows, own_columns, decided), rows, columns, has_tail=False)


def with_tail(whole: MatrixLp, stairs: Staircase, first: int, end: int, decided: Floats) -> Window:
    """Return the LP of the stages from `first` up to `end`, and of all later ones in periods.

    `decided` holds the values of the columns before the window, and 0 for all others.
    """
    period_ends = np.unique(np.minimum(np.append(end + np.cumsum(_PERIOD_LENGTHS), np.inf), stairs.stage_count))
    period_ends = period_ends.astype(np.int64)
    row_weights, rows = _row_weights(whole, stairs, first, end, period_ends)

    # The storage at the end of a period keeps a column of its own, and all others in the tail follow from those.
    own_columns = np.append(stairs.columns_in(first, end), stairs.final_storage[:, period_ends - 1])
    is_merged = _periods(stairs.columns, end, period_ends) != _NOT_IN_THE_TAIL
    is_merged[stairs.final_storage] = is_merged[stairs.incoming_storage] = is_merged[stairs.inner_storage] = False
    merged = np.flatnonzero(is_merged)
    lower, upper = whole.lower[merged], whole.upper[merged]
    groups, group_count = _groups(stairs.columns, merged, end, period_ends, np.isfinite(lower), np.isfinite(upper))

    is_boxed = np.isfinite(lower) & np.isfinite(upper)
    widths = np.where(is_boxed, upper - lower, 1.0)
    mean_widths = np.bincount(groups, widths, group_count) / np.bincount(groups, minlength=group_count)
    steps = np.divide(widths, mean_widths[groups], out=np.zeros(len(merged)), where=widths > 0)
    origin = decided.copy()
    origin[merged] = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0.0))
    group_lower, group_upper = np.zeros(group_count), np.zeros(group_count)
    group_lower[groups] = np.where(np.isfinite(lower), 0.0, -np.inf)
    group_upper[groups] = np.where(is_boxed, mean_widths[groups], np.where(np.isfinite(upper), 0.0, np.inf))

    columns = np.full(len(whole.costs), -1)
    columns[own_columns] = np.arange(len(own_columns))
    columns[merged] = len(own_columns) + groups
    present = np.append(own_columns, merged)
    entries = np.append(np.ones(len(own_columns)), steps), (present, columns[present])
    column_weights = scipy.sparse.csr_array(entries, shape=(len(columns), len(own_columns) + group_count))
    column_weights = (
        column_weights + _storage_in_straight_lines(stairs, end, period_ends, len(columns)) @ column_weights
    )
    lp = whole.aggregated(
        row_weights=row_weights,
        column_weights=column_weights,
        origin=origin,
        lower=np.append(whole.lower[own_columns], group_lower),
        upper=np.append(whole.upper[own_columns], group_upper),
    )
    return Window(lp, rows, columns, has_tail=True)


def _periods(places: Places, end: int, period_ends: Ints) -> Ints:
    is_in_tail = (places.stage >= end) & (places.stage < period_ends[-1])
    return np.where(is_in_tail, np.searchsorted(period_ends, places.stage, side="right"), _NOT_IN_THE_TAIL)


def _groups(
    places: Places, members: Ints, end: int, period_ends: Ints, has_lower: Bools, has_upper: Bools
) -> tuple[Ints, int]:
    """Group the members that are of one period and one kind, and are bounded on the same sides."""
    keys = _periods(places, end, period_ends)[members] * (places.kind.max() + 1) + places.kind[members]
    distinct, groups = np.unique(4 * keys + 2 * has_lower + has_upper, return_inverse=True)
    return groups, len(distinct)


def _row_weights(
    whole: MatrixLp, stairs: Staircase, first: int, end: int, period_ends: Ints
) -> tuple[SparseMatrix, Ints]:
    own_rows = stairs.rows_in(first, end)
    is_merged = _periods(stairs.rows, end, period_ends) != _NOT_IN_THE_TAIL
    is_merged[stairs.carry_over] = False  # storage in straight lines keeps these by itself
    merged = np.flatnonzero(is_merged)
    sides = np.isfinite(whole.row_lower[merged]), np.isfinite(whole.row_upper[merged])
    groups, group_count = _groups(stairs.rows, merged, end, period_ends, *sides)

    hours = stairs.stage_hours[stairs.rows.stage[merged]] * stairs.rows.share[merged]
    weights = np.where(np.isin(merged, stairs.balances), 1.0, hours / np.bincount(groups, hours, group_count)[groups])
    rows = np.full(len(whole.row_lower), -1)
    rows[own_rows] = np.arange(len(own_rows))
    rows[merged] = len(own_rows) + groups
    present = np.append(own_rows, merged)
    entries = np.append(np.ones(len(own_rows)), weights), (rows[present], present)
    return scipy.sparse.csr_array(entries, shape=(len(own_rows) + group_count, len(rows))), rows


def _storage_in_straight_lines(stairs: Staircase, end: int, period_ends: Ints, column_count: int) -> SparseMatrix:
    """Return each storage of the tail that has no column, as a weighted mean of those at its period's two ends."""
    hours_so_far = np.append(0.0, np.cumsum(stairs.stage_hours))
    followers, leaders, weights = [], [], []
    for start, stop in zip([end, *period_ends[:-1].tolist()], period_ends.tolist(), strict=True):
        for stage in range(start, stop):
            moments = [(stairs.incoming_storage[:, stage], hours_so_far[stage])]
            if stage > start:
                moments.append((stairs.final_storage[:, stage - 1], hours_so_far[stage]))
            for inner in np.flatnonzero(stairs.inner_stage == stage):
                moments.append((stairs.inner_storage[:, inner], stairs.inner_hours[inner]))
            for storage, hours in moments:
                share = (hours - hours_so_far[start]) / (hours_so_far[stop] - hours_so_far[start])
                followers += [storage, storage]
                leaders += [stairs.final_storage[:, start - 1], stairs.final_storage[:, stop - 1]]
                weights += [np.full(len(storage), 1 - share), np.full(len(storage), share)]
    entries = np.concatenate(weights), (np.concatenate(followers), np.concatenate(leaders))
    return scipy.sparse.csr_array(entries, shape=(column_count, column_count))
