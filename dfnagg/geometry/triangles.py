"""The best triangulation of each polygon on its own corners, whether or not it is star-shaped."""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, row_of
from dfnagg.geometry.polygon import cell_areas, turn
from dfnagg.runtime.jit import kernel

#: The cost of a triangle that is flat or inside out, which is taken only where rounding leaves no other way.
_FLAT = 1e30


class Triangles(NamedTuple):
    """Those of `triangulate_cells`, each with its polygon and its area."""

    corners: Ints
    cell: Ints
    areas: Floats

    @classmethod
    def of(cls, xy: Floats, offsets: Ints, metrics: Floats) -> "Triangles":
        corners = triangulate_cells(xy, offsets, metrics)
        areas = cell_areas(xy.take(corners.ravel(), axis=0), 3 * np.arange(len(corners) + 1))
        return cls(corners, row_of(offsets - 2 * np.arange(len(offsets))), areas)

    def diameters(self, xy: Floats, rows: Ints) -> Floats:
        vertices = xy[self.corners[rows].T]
        diameters: Floats = np.linalg.norm(vertices - np.roll(vertices, 1, axis=0), axis=2).max(axis=0)
        return diameters


def triangulate_cells(xy: Floats, offsets: Ints, metrics: Floats | None = None) -> Ints:
    """Rows of three ascending corners (i, m, j), n - 2 rows for each polygon of n corners in turn.

    They make a tree in preorder: the first stands on the polygon's last side, and each is followed by the m - i - 1
    triangles beyond its side (i, m), and then by those beyond (m, j). The triangulation has the least sum of squared
    sides over area, with the squares taken in each polygon's metric (uu, uv, vv), by Klincsek's recursion (1980).

    >>> dart = np.array([(0.0, 0), (2, 1), (4, 0), (2, 3)])
    >>> triangulate_cells(dart, np.array([0, 4])).tolist()
    [[0, 1, 3], [1, 2, 3]]
    """
    cells, most = len(offsets) - 1, int(np.diff(offsets).max())
    triangles = np.empty((offsets[-1] - offsets[0] - 2 * cells, 3), np.int64)
    metrics = np.tile([1.0, 0.0, 1.0], (cells, 1)) if metrics is None else np.ascontiguousarray(metrics)
    _triangulate(xy, offsets, metrics, np.zeros((most, most)), np.empty((most, most), np.int64), triangles)
    return triangles


@kernel
def _triangulate(xy: Floats, offsets: Ints, metrics: Floats, table: Floats, apex: Ints, triangles: Ints) -> None:
    """Above its diagonal `table` has the least cost of the corners i to j, and below it the square of their distance.

    Triangles that all run counter-clockwise cannot overlap, so no diagonal needs a test of its own.
    """
    row = 0
    for cell in range(len(offsets) - 1):
        own, uu, uv, vv = xy[offsets[cell] : offsets[cell + 1]], metrics[cell, 0], metrics[cell, 1], metrics[cell, 2]
        for span in range(1, len(own)):
            for i in range(len(own) - span):
                j, best = i + span, 0.0 if span == 1 else np.inf
                dx, dy = own[j, 0] - own[i, 0], own[j, 1] - own[i, 1]
                table[j, i], apex[i, j] = uu * dx * dx + 2 * uv * dx * dy + vv * dy * dy, i + 1
                for m in range(i + 1, j):
                    twice = turn(own[i, 0], own[i, 1], own[m, 0], own[m, 1], own[j, 0], own[j, 1])
                    cost = (table[j, i] + table[m, i] + table[j, m]) / ((uu + vv) * twice) if twice > 0.0 else _FLAT
                    cost += table[i, m] + table[m, j]
                    if cost < best:
                        best, apex[i, j] = cost, m
                table[i, j] = best
        triangles[row, 0], triangles[row, 2] = 0, len(own) - 1
        for _ in range(len(own) - 2):
            i, j = triangles[row, 0], triangles[row, 2]
            m = apex[i, j]
            if m - i > 1:
                triangles[row + 1, 0], triangles[row + 1, 2] = i, m
            if j - m > 1:
                triangles[row + m - i, 0], triangles[row + m - i, 2] = m, j
            first = offsets[cell]
            triangles[row, 0], triangles[row, 1], triangles[row, 2] = first + i, first + m, first + j
            row += 1
