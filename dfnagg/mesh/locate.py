"""Which cell holds a point, and where a line passes through the fractures."""

import math
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.geometry.boxtree import overlapping_pairs
from dfnagg.geometry.polygon import crosses_ray, nearest_on_segment
from dfnagg.mesh.mesh import Mesh
from dfnagg.runtime.jit import kernel


def reach_of(mesh: Mesh) -> float:
    """How far from a cell a point may be and still count as on it."""
    return 3 * mesh.layout.tolerance + mesh.noise


def locate(mesh: Mesh, points: Floats, reach: float, sheets: Ints | None = None, among: Ints | None = None) -> Ints:
    """The nearest cell within reach of each point in 3D, or -1.

    With `sheets`, each point is looked for on its own sheet only; with `among`, on any of those.
    """
    found = np.full(len(points), -1)
    if not len(points):
        return found
    layout, corners = mesh.layout, mesh.points[mesh.connectivity]
    boxes = np.hstack([extreme.reduceat(corners, mesh.offsets[:-1]) for extreme in (np.minimum, np.maximum)])
    cell, point = overlapping_pairs(boxes, np.hstack([points - reach, points + reach])).T
    wanted = np.ones(len(cell), bool) if sheets is None else mesh.sheet[cell] == sheets[point]
    if among is not None:
        wanted &= np.isin(mesh.sheet[cell], among)
    cell, point = cell[wanted], point[wanted]
    axes, relative = layout.axes[mesh.sheet[cell]], points[point] - layout.origins[mesh.sheet[cell]]
    xy, distances = np.ascontiguousarray(np.einsum("pax,px->pa", axes, relative)), np.empty(len(cell))
    _distances_in_plane(mesh.xy, mesh.offsets, cell, xy, distances)
    distances = np.hypot(distances, np.einsum("px,px->p", np.cross(axes[:, 0], axes[:, 1]), relative))
    order = np.lexsort((distances, point))
    nearest = order[(np.diff(point[order], prepend=-1) > 0) & (distances[order] <= reach)]
    found[point[nearest]] = cell[nearest]
    return found


def holder(mesh: Mesh, cells: Ints, xy: Floats) -> int:
    """Which of some cells of one sheet holds a position in its plane, or -1."""
    distances = np.empty(len(cells))
    _distances_in_plane(mesh.xy, mesh.offsets, cells, np.tile(xy, (len(cells), 1)), distances)
    return int(cells[distances.argmin()]) if distances.min() <= mesh.noise else -1


@kernel
def _distances_in_plane(corners: Floats, offsets: Ints, cells: Ints, xy: Floats, distances: Floats) -> None:
    for pair in range(len(cells)):
        first, last, x, y = offsets[cells[pair]], offsets[cells[pair] + 1], xy[pair, 0], xy[pair, 1]
        inside, nearest = False, math.inf
        ax, ay = corners[last - 1, 0], corners[last - 1, 1]
        for corner in range(first, last):
            bx, by = corners[corner, 0], corners[corner, 1]
            inside ^= crosses_ray(ax, ay, bx, by, x, y)
            square = nearest_on_segment(ax, ay, bx, by, x, y)[1]
            nearest = square if square < nearest else nearest
            ax, ay = bx, by
        distances[pair] = 0.0 if inside else math.sqrt(nearest)


class Piercings(NamedTuple):
    """Where a path passes through fractures, in order along it: the point, its cell, and the leg of the path."""

    points: Floats
    cells: Ints
    legs: Ints


def _heights_above_sheets(mesh: Mesh, points: Floats) -> Floats:
    """The signed distance of each point from each sheet's plane."""
    layout = mesh.layout
    normals = np.cross(layout.axes[:, 0], layout.axes[:, 1])
    heights: Floats = np.einsum("psx,sx->ps", points[:, None] - layout.origins, normals)
    return heights


def pierce(mesh: Mesh, path: Floats) -> Piercings:
    """The crossings of a polyline. A leg that lies in a fracture's plane does not cross it."""
    reach, heights = reach_of(mesh), _heights_above_sheets(mesh, path)
    sides = np.where(np.abs(heights) <= reach, 0, np.sign(heights))
    crosses = sides[:-1] != sides[1:]
    crosses[1:] &= sides[1:-1] != 0  # a bend on a plane belongs to the leg that arrives there
    legs, sheets = np.nonzero(crosses)
    along = (heights[legs, sheets] / (heights[legs, sheets] - heights[legs + 1, sheets])).clip(0, 1)
    points = path[legs] + along[:, None] * (path[legs + 1] - path[legs])
    cells = locate(mesh, points, 2 * reach, sheets)
    order = np.lexsort((along, legs))
    order = order[cells[order] >= 0]
    return Piercings(points[order], cells[order], legs[order])
