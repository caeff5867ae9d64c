"""The upper convex hull of heights over a regular grid, in exact integer arithmetic.

Grid coordinates are small integers, and heights are rounded to as many bits as keep a 3 × 3 determinant
inside 64. No test can then contradict another, so flat and capped clouds need no special case.

This is the incremental algorithm (de Berg, Cheong, van Kreveld and Overmars, "Computational Geometry",
chapter 11), with the points taken from coarse to fine. A point that stands above the surface replaces the
triangles that it sees with a fan. The triangle under a point is found by a short walk from the last one,
so the work grows with the points, and not with points × planes.

Points and triangles are known by their rows in `points` and in `mesh`, whose columns are named below.
"""

import numpy as np

from hpcfit.kernels.declaration import inner
from hpcfit.model.arrays import Floats, Ints

# The columns of `points`
ROW, COLUMN, HEIGHT = range(3)
# The columns of `mesh`: a triangle's corners counter-clockwise, then its neighbour across from each corner.
# So corner n stands in column CORNER_A + n, and its neighbour in ACROSS_A + n.
# A triangle that has been removed has the bits of CORNER_A inverted, which makes it negative.
CORNER_A, CORNER_B, CORNER_C, ACROSS_A, ACROSS_B, ACROSS_C = range(6)
# The columns of a facet's plane: its height at row 0 and column 0, and its two slopes
AT_ORIGIN, PER_ROW, PER_COLUMN = range(3)
# The columns of `work`, each a list of its own:
#   _FREE_ROW                           the rows of `mesh` that may be used again
#   _EDGE_FROM, _EDGE_TO, _EDGE_OUTSIDE the edges of a hole, and the triangle outside each
#   _FAN_FROM                           by point, the new triangle whose outer edge starts there
_FREE_ROW, _EDGE_FROM, _EDGE_TO, _EDGE_OUTSIDE, _FAN_FROM = range(5)

NONE = -1  # no point, triangle or plane, as beyond the rim of the mesh
# Heights that differ by less than this share of the peak differ by rounding alone.
_NOISE = 1e-12


@inner
def lattice_points(heights: Floats, rows: int, columns: int) -> tuple[Ints, float, int]:
    """Return the points, the size of one unit of height, and the rounding noise in those units."""
    peak = 0.0
    for point in range(len(heights)):
        peak = max(peak, heights[point])
    if peak == 0:
        peak = 1.0
    units_in_peak = float(1 << 52)
    while units_in_peak * (rows - 1) * (columns - 1) > float(1 << 61):
        units_in_peak /= 2
    points = np.empty((len(heights), 3), np.int64)
    for row in range(rows):
        for column in range(columns):
            point = row * columns + column
            # NaN has no integer, so it counts as 0 here. The caller sees it later.
            share = heights[point] / peak if heights[point] > 0 else 0.0
            points[point, ROW] = row
            points[point, COLUMN] = column
            points[point, HEIGHT] = int(share * units_in_peak + 0.5)
    return points, peak / units_in_peak, int(_NOISE * units_in_peak) + 2


@inner
def _signed_area(points: Ints, a: int, b: int, c: int) -> int:
    """Return twice the area of the triangle abc, seen from above. It is positive if they run counter-clockwise."""
    row, column = points[a, ROW], points[a, COLUMN]
    return int(
        (points[b, ROW] - row) * (points[c, COLUMN] - column) - (points[b, COLUMN] - column) * (points[c, ROW] - row)
    )


@inner
def _rise(points: Ints, mesh: Ints, triangle: int, point: int) -> tuple[int, int]:
    """Return how far the point stands above the triangle's plane, as a numerator and a positive denominator."""
    a, b, c = mesh[triangle, CORNER_A], mesh[triangle, CORNER_B], mesh[triangle, CORNER_C]
    # The point's barycentric coordinates, times the triangle's signed area
    weight_a = _signed_area(points, point, b, c)
    weight_b = _signed_area(points, point, c, a)
    weight_c = _signed_area(points, point, a, b)
    height = points[point, HEIGHT]
    rise = (
        weight_a * (height - points[a, HEIGHT])
        + weight_b * (height - points[b, HEIGHT])
        + weight_c * (height - points[c, HEIGHT])
    )
    return rise, weight_a + weight_b + weight_c


@inner
def _locate(points: Ints, mesh: Ints, triangle: int, point: int) -> int:
    """Walk from this triangle to the one under the point. On a concave surface such a walk cannot circle."""
    while True:
        a, b, c = mesh[triangle, CORNER_A], mesh[triangle, CORNER_B], mesh[triangle, CORNER_C]
        if _signed_area(points, point, b, c) < 0:
            triangle = mesh[triangle, ACROSS_A]
        elif _signed_area(points, point, c, a) < 0:
            triangle = mesh[triangle, ACROSS_B]
        elif _signed_area(points, point, a, b) < 0:
            triangle = mesh[triangle, ACROSS_C]
        else:
            return triangle


@inner
def _first_triangles(points: Ints, columns: int, mesh: Ints) -> None:
    """Make the two triangles over the grid's corners, creased along the higher diagonal."""
    a, b, c, d = 0, len(points) - columns, len(points) - 1, columns - 1  # counter-clockwise
    if points[a, HEIGHT] + points[c, HEIGHT] < points[b, HEIGHT] + points[d, HEIGHT]:
        a, b, c, d = b, c, d, a
    mesh[0, CORNER_A], mesh[0, CORNER_B], mesh[0, CORNER_C] = b, c, a
    mesh[0, ACROSS_A], mesh[0, ACROSS_B], mesh[0, ACROSS_C] = 1, NONE, NONE
    mesh[1, CORNER_A], mesh[1, CORNER_B], mesh[1, CORNER_C] = d, a, c
    mesh[1, ACROSS_A], mesh[1, ACROSS_B], mesh[1, ACROSS_C] = 0, NONE, NONE


@inner
def _insert(
    points: Ints, mesh: Ints, work: Ints, under: int, point: int, used_count: int, free_count: int
) -> tuple[int, int]:
    """Raise the surface to a point that stands above the triangle `under`, whose row gets a new triangle.

    The first `used_count` rows of `mesh` have been handed out, and `work` lists `free_count` of them as given
    back. Returns the two counts as they are afterwards.
    """
    # Remove every triangle that the point sees, and note the edges of the hole.
    # The list of free rows doubles as the queue of removed triangles whose neighbours are still to be tried.
    first_removed = free_count
    work[free_count, _FREE_ROW] = under
    free_count += 1
    mesh[under, CORNER_A] = ~mesh[under, CORNER_A]
    edge_count = 0
    cursor = first_removed
    while cursor < free_count:
        removed = work[cursor, _FREE_ROW]
        cursor += 1
        opposite, start, end = ~mesh[removed, CORNER_A], mesh[removed, CORNER_B], mesh[removed, CORNER_C]
        for side in range(3):
            neighbour = mesh[removed, ACROSS_A + side]
            if neighbour == NONE:
                is_edge = _signed_area(points, point, start, end) > 0  # unless the point lies on this rim
            elif mesh[neighbour, CORNER_A] < 0:
                is_edge = False
            else:
                rise, _ = _rise(points, mesh, neighbour, point)
                is_edge = rise < 0
                if not is_edge:
                    mesh[neighbour, CORNER_A] = ~mesh[neighbour, CORNER_A]
                    work[free_count, _FREE_ROW] = neighbour
                    free_count += 1
            if is_edge:
                work[edge_count, _EDGE_FROM] = start
                work[edge_count, _EDGE_TO] = end
                work[edge_count, _EDGE_OUTSIDE] = neighbour
                work[end, _FAN_FROM] = NONE
                edge_count += 1
            opposite, start, end = start, end, opposite

    # Put the row `under` last in the list, so that it is the first to be used again.
    work[first_removed, _FREE_ROW] = work[free_count - 1, _FREE_ROW]
    work[free_count - 1, _FREE_ROW] = under

    # Fill the hole with a fan: one triangle from the point to each edge.
    for edge in range(edge_count):
        if free_count > 0:
            free_count -= 1
            new = work[free_count, _FREE_ROW]
        else:
            new = used_count
            used_count += 1
        start, end, outside = work[edge, _EDGE_FROM], work[edge, _EDGE_TO], work[edge, _EDGE_OUTSIDE]
        mesh[new, CORNER_A], mesh[new, CORNER_B], mesh[new, CORNER_C] = point, start, end
        mesh[new, ACROSS_A] = outside
        mesh[new, ACROSS_C] = NONE
        work[start, _FAN_FROM] = new
        if outside != NONE:
            for side in range(3):
                corner = mesh[outside, side]
                if corner != start and corner != end:
                    mesh[outside, ACROSS_A + side] = new

    # Join each triangle of the fan to the next.
    for edge in range(edge_count):
        new = work[work[edge, _EDGE_FROM], _FAN_FROM]
        following = work[work[edge, _EDGE_TO], _FAN_FROM]
        mesh[new, ACROSS_B] = following
        if following != NONE:
            mesh[following, ACROSS_C] = new
    return used_count, free_count


@inner
def upper_hull(points: Ints, columns: int, noise: int) -> Ints:
    """Return the mesh of the hull, with some removed triangles among its rows."""
    rows = len(points) // columns
    mesh = np.empty((2 * len(points), 6), np.int64)
    work = np.empty((2 * len(points), 5), np.int64)
    _first_triangles(points, columns, mesh)
    used_count = 2
    free_count = 0
    triangle = 0

    # Each pass takes every `stride`-th row and column, and the last ones. The stride is a power of two.
    stride = 1
    while 2 * stride < max(rows, columns) - 1:
        stride *= 2
    while stride > 0:
        last_step = (columns - 2) // stride + 1
        is_backwards = False  # rows are swept to and fro, which keeps the walks short
        for unclamped_row in range(0, rows - 1 + stride, stride):
            row = min(unclamped_row, rows - 1)
            # An even multiple of the stride was in the pass before.
            is_old_row = row == rows - 1 or row & stride == 0
            for step in range(last_step + 1):
                steps_along = last_step - step if is_backwards else step
                column = min(steps_along * stride, columns - 1)
                if is_old_row and (column == columns - 1 or column & stride == 0):
                    continue
                point = row * columns + column
                triangle = _locate(points, mesh, triangle, point)
                rise, area = _rise(points, mesh, triangle, point)
                if rise > noise * area:
                    used_count, free_count = _insert(points, mesh, work, triangle, point, used_count, free_count)
            is_backwards = not is_backwards
        stride //= 2
    return mesh[:used_count]


@inner
def facets(points: Ints, mesh: Ints, noise: int) -> tuple[Floats, Ints]:
    """Return the hull's distinct planes, and the number of each triangle's plane."""
    planes = np.empty((len(mesh), 3))
    plane_of = np.empty(len(mesh), np.int64)
    stack = np.empty(len(mesh), np.int64)
    for triangle in range(len(mesh)):
        plane_of[triangle] = NONE
    count = 0
    # Large triangles go first: theirs is the best estimate of a plane that several share.
    least_area = len(points)
    while least_area > 0:
        least_area //= 8
        for triangle in range(len(mesh)):
            a, b, c = mesh[triangle, CORNER_A], mesh[triangle, CORNER_B], mesh[triangle, CORNER_C]
            if a < 0 or plane_of[triangle] != NONE or _signed_area(points, a, b, c) < least_area:
                continue

            # The plane through its corners, by Cramer's rule
            origin_rise, area = _rise(points, mesh, triangle, 0)
            b_rows, c_rows = points[b, ROW] - points[a, ROW], points[c, ROW] - points[a, ROW]
            b_columns, c_columns = points[b, COLUMN] - points[a, COLUMN], points[c, COLUMN] - points[a, COLUMN]
            b_rise, c_rise = points[b, HEIGHT] - points[a, HEIGHT], points[c, HEIGHT] - points[a, HEIGHT]
            planes[count, AT_ORIGIN] = points[0, HEIGHT] - origin_rise / area
            planes[count, PER_ROW] = (b_rise * c_columns - c_rise * b_columns) / area
            planes[count, PER_COLUMN] = (c_rise * b_rows - b_rise * c_rows) / area

            # Spread to the neighbours whose far corner lies on the same plane, within rounding.
            plane_of[triangle] = count
            stack[0] = triangle
            stack_size = 1
            while stack_size > 0:
                stack_size -= 1
                member = stack[stack_size]
                for side in range(3):
                    neighbour = mesh[member, ACROSS_A + side]
                    if neighbour == NONE or plane_of[neighbour] != NONE:
                        continue
                    far_corner = 0
                    while mesh[neighbour, ACROSS_A + far_corner] != member:
                        far_corner += 1
                    rise, _ = _rise(points, mesh, triangle, mesh[neighbour, far_corner])
                    if -rise <= noise * area:
                        plane_of[neighbour] = count
                        stack[stack_size] = neighbour
                        stack_size += 1
            count += 1
    return planes[:count], plane_of


@inner
def survey(
    points: Ints,
    mesh: Ints,
    plane_of: Ints,
    scores: Floats,
    slack: float,
    best_points: Ints,
    mean_scores: Floats,
    depths: Floats,
) -> None:
    """Find the points at which each plane is active, and sum up their scores.

    Parameters
    ----------
    points, mesh, plane_of : ndarray
        The hull, from `lattice_points`, `upper_hull` and `facets`.
    scores : ndarray
        Any value for each point.
    slack : float
        A plane is active at the points where it is within this height of the hull.
    best_points, mean_scores : ndarray
        Filled in for each plane: the first of its points that has the greatest score, and their mean score.
    depths : ndarray
        Filled in for each point: how far it lies below the hull.
    """
    plane_count = len(best_points)
    last_point = np.empty(plane_count, np.int64)
    point_count = np.empty(plane_count, np.int64)
    for plane in range(plane_count):
        best_points[plane] = NONE
        mean_scores[plane] = 0.0
        last_point[plane] = NONE
        point_count[plane] = 0
    last_visitor = np.empty(len(mesh), np.int64)
    stack = np.empty(len(mesh), np.int64)
    under = 0
    for triangle in range(len(mesh)):
        last_visitor[triangle] = NONE
        if mesh[triangle, CORNER_A] >= 0:
            under = triangle  # the first walk may start from any triangle that is in use

    for point in range(len(points)):
        under = _locate(points, mesh, under, point)
        rise, area = _rise(points, mesh, under, point)
        depths[point] = -rise / area
        # Spread from the triangle over the point to all whose planes are active there.
        last_visitor[under] = point
        stack[0] = under
        stack_size = 1
        while stack_size > 0:
            stack_size -= 1
            active = stack[stack_size]
            plane = plane_of[active]
            if best_points[plane] == NONE or scores[point] > scores[best_points[plane]]:
                best_points[plane] = point
            if last_point[plane] != point:  # several triangles of one plane may meet at the point
                last_point[plane] = point
                point_count[plane] += 1
                mean_scores[plane] += scores[point]
            for side in range(3):
                neighbour = mesh[active, ACROSS_A + side]
                if neighbour != NONE and last_visitor[neighbour] != point:
                    last_visitor[neighbour] = point
                    rise, area = _rise(points, mesh, neighbour, point)
                    if -rise <= (depths[point] + slack) * area:
                        stack[stack_size] = neighbour
                        stack_size += 1
    for plane in range(plane_count):
        mean_scores[plane] /= max(point_count[plane], 1)
