"""The best triangulation of each polygon on its own corners, whether or not it is star-shaped.

The cost of a triangle is the sum of the squares of its sides, over its area. The squares are taken in the polygon's
*metric*, a packed tensor (uu, uv, vv). The triangulation with the least total cost comes from Klincsek's recursion
(1980). With C(i, j) the least cost of the polygon on the corners i to j,

    C(i, i + 1) = 0,
    C(i, j)     = the least of cost(i, m, j) + C(i, m) + C(m, j) over the *apexes* m between i and j.

Triangles that all run counter-clockwise cannot overlap. So it is enough to give the others a huge cost, and no diagonal
needs a test of its own.
"""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, row_of
from dfnagg.geometry.polygon import cell_areas, turn
from dfnagg.geometry.tensors import IDENTITY
from dfnagg.runtime.jit import inner, kernel

#: The cost of a flat triangle, which is taken only where rounding leaves no other way. One inside out costs more.
_FLAT_COST = 1e30


class Triangles(NamedTuple):
    """The triangles of some polygons, in the order of `triangulate_cells`."""

    #: Indices into the polygons' `xy`, shape (triangles, 3).
    corners: Ints
    #: The polygon that each triangle is in.
    cell: Ints
    areas: Floats

    @classmethod
    def of(cls, xy: Floats, offsets: Ints, metrics: Floats) -> "Triangles":
        """The best triangulation of each polygon in its metric."""
        corners = triangulate_cells(xy, offsets, metrics)
        areas = cell_areas(xy.take(corners.ravel(), axis=0), 3 * np.arange(len(corners) + 1))
        triangle_offsets = offsets - 2 * np.arange(len(offsets))
        return cls(corners, row_of(triangle_offsets), areas)

    def diameters(self, xy: Floats, rows: Ints) -> Floats:
        """The longest side of each of the chosen triangles."""
        vertices = xy[self.corners[rows].T]
        diameters: Floats = np.linalg.norm(vertices - np.roll(vertices, 1, axis=0), axis=2).max(axis=0)
        return diameters


def triangulate_cells(xy: Floats, offsets: Ints, metrics: Floats | None = None) -> Ints:
    """The triangles as rows of three ascending corners (i, m, j): n - 2 rows for each polygon of n corners in turn.

    A polygon's triangles make a tree in preorder. The first stands on the polygon's last side. Each is followed by the
    m - i - 1 triangles beyond its side (i, m), and then by those beyond (m, j). The default metric is Euclidean.

    >>> dart = np.array([(0.0, 0), (2, 1), (4, 0), (2, 3)])
    >>> triangulate_cells(dart, np.array([0, 4])).tolist()
    [[0, 1, 3], [1, 2, 3]]
    """
    cells = len(offsets) - 1
    most_corners = int(np.diff(offsets).max(initial=3))
    metrics = np.tile(IDENTITY, (cells, 1)) if metrics is None else np.ascontiguousarray(metrics)
    table = np.zeros((most_corners, most_corners))
    apex = np.empty((most_corners, most_corners), np.int64)
    triangles = np.empty((offsets[-1] - offsets[0] - 2 * cells, 3), np.int64)
    _triangulate(xy, offsets, metrics, table, apex, triangles)
    return triangles


@kernel
def _triangulate(xy: Floats, offsets: Ints, metrics: Floats, table: Floats, apex: Ints, triangles: Ints) -> None:
    """Fill in `triangles`. Until a row's turn comes, it holds only the side (i, j) that its triangle stands on."""
    row = 0
    for cell in range(len(offsets) - 1):
        first = offsets[cell]
        polygon = xy[first : offsets[cell + 1]]
        _find_apexes(polygon, metrics[cell, 0], metrics[cell, 1], metrics[cell, 2], table, apex)
        triangles[row, 0], triangles[row, 2] = 0, len(polygon) - 1
        for _ in range(len(polygon) - 2):
            i, j = triangles[row, 0], triangles[row, 2]
            m = apex[i, j]
            if m - i > 1:
                triangles[row + 1, 0], triangles[row + 1, 2] = i, m
            if j - m > 1:
                triangles[row + m - i, 0], triangles[row + m - i, 2] = m, j
            triangles[row, 0] = first + i
            triangles[row, 1] = first + m
            triangles[row, 2] = first + j
            row += 1


@inner
def _find_apexes(xy: Floats, uu: float, uv: float, vv: float, table: Floats, apex: Ints) -> None:
    """Run the recursion on one polygon, and leave the best m for each i < j in `apex[i, j]`.

    `table[i, j]` is C(i, j), and `table[j, i]` is the square of the distance between the corners i and j.
    """
    for span in range(1, len(xy)):
        for i in range(len(xy) - span):
            j = i + span
            dx, dy = xy[j, 0] - xy[i, 0], xy[j, 1] - xy[i, 1]
            table[j, i] = uu * dx * dx + 2 * uv * dx * dy + vv * dy * dy
            apex[i, j] = i + 1
            least = 0.0 if span == 1 else np.inf
            for m in range(i + 1, j):
                twice_area = turn(xy[i, 0], xy[i, 1], xy[m, 0], xy[m, 1], xy[j, 0], xy[j, 1])
                squares = table[j, i] + table[m, i] + table[j, m]
                if twice_area > 0.0:
                    cost = squares / ((uu + vv) * twice_area)
                else:
                    cost = _FLAT_COST * (1 - (uu + vv) * twice_area / squares) if twice_area < 0.0 else _FLAT_COST
                cost += table[i, m] + table[m, j]
                if cost < least:
                    least = cost
                    apex[i, j] = m
            table[i, j] = least
