"""Cuts a unit's power table into cells. In an LP, a unit in a cell is any weighted mean of that cell's corners.

Between two heads the cells are triangles, band by band, so that none reaches into an avoidance zone. At one head they
are stretches of flow. A stretch goes on for as long as power is concave, since an LP that wants power needs no integer
to follow a concave curve.

Source: RiverWare's optimization manual, "Triangulation". The stretches are hpcfit's own.
"""

from collections.abc import Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from hpcfit.model.arrays import Floats
from hpcfit.river.commitment.generating_unit import OFF, Band, GeneratingUnit

_SAME_FLOW = 1e-9  # of a unit's capacity
_NEARLY_CONCAVE = 1e-3  # of a band's greatest power


class Corner(NamedTuple):
    """A point of a power table, which may move from step to step."""

    flow_m3s: Floats
    head_m: Floats


class Cell(NamedTuple):
    """A convex part of a power table. `band` is the position of its band, or OFF."""

    band: int
    corners: Sequence[Corner]


def cut_into_cells(unit: GeneratingUnit, heads_m: Sequence[Floats], joins_concave_pieces: bool) -> list[Cell]:
    """Return the cells that cover a unit's bands between these rising heads, each of which has a value by step."""
    no_flow_m3s = np.zeros_like(heads_m[0])
    outer_heads_m = [heads_m[0]] if len(heads_m) == 1 else [heads_m[0], heads_m[-1]]
    cells = [Cell(OFF, [Corner(no_flow_m3s, head_m) for head_m in outer_heads_m])]
    for number, band in enumerate(unit.bands):
        rows = [_corners_at(unit, band, head_m) for head_m in heads_m]
        if len(rows) > 1:
            groups = [triangle for lower, upper in pairwise(rows) for triangle in _triangles(lower, upper)]
        elif joins_concave_pieces:
            groups = _concave_stretches(unit, rows[0])
        else:
            groups = [list(piece) for piece in pairwise(rows[0])] or rows
        cells += [Cell(number, corners) for corners in groups]
    return cells


def _corners_at(unit: GeneratingUnit, band: Band, head_m: Floats) -> list[Corner]:
    """Return the edges of a band at this head, and between them the flows at which power bends."""
    low_m3s, high_m3s = band.low.at(head_m), band.high.at(head_m)
    table_heads_m = unit.heads_m
    first = max(int(np.searchsorted(table_heads_m, head_m.min(), side="right")) - 1, 0)
    last = int(np.searchsorted(table_heads_m, head_m.max(), side="left"))
    bends_m3s = np.unique(np.concatenate([curve.x for curve in list(unit.power_by_head.values())[first : last + 1]]))
    corners = [Corner(low_m3s, head_m)]
    for flow_m3s in [*(np.clip(bend_m3s, low_m3s, high_m3s) for bend_m3s in bends_m3s), high_m3s]:
        if np.any(flow_m3s - corners[-1].flow_m3s > _SAME_FLOW * unit.max_flow_m3s):
            corners.append(Corner(flow_m3s, head_m))
    return corners


def _triangles(lower: Sequence[Corner], upper: Sequence[Corner]) -> list[list[Corner]]:
    """Walk along two rows of corners, each time across the shorter diagonal."""
    triangles = []
    below = above = 0
    while below + 1 < len(lower) or above + 1 < len(upper):
        if above + 1 == len(upper):
            advances_lower = True
        elif below + 1 == len(lower):
            advances_lower = False
        else:
            lower_diagonal_m3s = (lower[below + 1].flow_m3s - upper[above].flow_m3s).mean()
            upper_diagonal_m3s = (upper[above + 1].flow_m3s - lower[below].flow_m3s).mean()
            advances_lower = lower_diagonal_m3s <= upper_diagonal_m3s
        if advances_lower:
            triangles.append([lower[below], lower[below + 1], upper[above]])
            below += 1
        else:
            triangles.append([lower[below], upper[above + 1], upper[above]])
            above += 1
    return triangles or [[lower[0], upper[0]]]


def _concave_stretches(unit: GeneratingUnit, row: Sequence[Corner]) -> list[list[Corner]]:
    """Split a row of corners wherever a chord would otherwise rise notably above the curve."""
    flows_m3s = [float(corner.flow_m3s.mean()) for corner in row]
    powers_mw = unit.power_mw(flows_m3s, row[0].head_m.mean()).tolist()
    allowed_mw = _NEARLY_CONCAVE * max(powers_mw)

    def rises_above_curve(first: int, middle: int, last: int) -> bool:
        share = (flows_m3s[middle] - flows_m3s[first]) / (flows_m3s[last] - flows_m3s[first])
        chord_mw = powers_mw[first] + share * (powers_mw[last] - powers_mw[first])
        return bool(chord_mw > powers_mw[middle] + allowed_mw)

    stretches = []
    start = 0
    for end in range(2, len(row)):
        if any(rises_above_curve(first, middle, end) for first, middle in combinations(range(start, end), 2)):
            stretches.append(list(row[start:end]))
            start = end - 1
    return [*stretches, list(row[start:])]
