"""Which cell holds a point, and where a line passes through the fractures."""

import math
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.geometry.boxtree import outline_boxes, overlapping_pairs
from dfnagg.geometry.planes import normals_of
from dfnagg.geometry.polygon import crosses_ray, nearest_on_segment
from dfnagg.mesh.mesh import Mesh
from dfnagg.runtime.jit import kernel


def reach_of(mesh: Mesh) -> float:
    """How far from a cell a point may be and still count as on it."""
    return 3 * mesh.layout.tolerance + mesh.noise


def cell_boxes(mesh: Mesh) -> Floats:
    """The box round each cell in space, shape (cells, 6)."""
    return outline_boxes(mesh.points[mesh.connectivity], mesh.offsets)


def locate(mesh: Mesh, points: Floats, reach: float, sheets: Ints | None = None, among: Ints | None = None) -> Ints:
    """The nearest cell within `reach` of each point in space, or -1.

    `sheets` names for each point the one sheet to look on. `among` lists the sheets to look on for all the points.
    """
    found = np.full(len(points), -1)
    if not len(points):
        return found
    cell, point = overlapping_pairs(cell_boxes(mesh), np.hstack([points - reach, points + reach])).T
    is_allowed = np.ones(len(cell), bool) if sheets is None else mesh.sheet[cell] == sheets[point]
    if among is not None:
        is_allowed &= np.isin(mesh.sheet[cell], among)
    cell = cell[is_allowed]
    point = point[is_allowed]
    distances = _distances_in_space(mesh, cell, points[point])
    order = np.lexsort((distances, point))
    is_nearest = np.diff(point[order], prepend=-1) > 0
    pairs = order[is_nearest & (distances[order] <= reach)]
    found[point[pairs]] = cell[pairs]
    return found


def cell_holding(mesh: Mesh, cells: Ints, xy: Floats) -> int:
    """The cell that holds a position in a sheet's plane, among some cells of that sheet, or -1."""
    distances = np.empty(len(cells))
    _distances_in_plane(mesh.xy, mesh.offsets, cells, np.tile(xy, (len(cells), 1)), distances)
    return int(cells[distances.argmin()]) if distances.min() <= mesh.noise else -1


def _distances_in_space(mesh: Mesh, cells: Ints, points: Floats) -> Floats:
    """The distance of `points[i]` from `cells[i]`."""
    axes = mesh.layout.axes[mesh.sheet[cells]]
    relative = points - mesh.layout.origins[mesh.sheet[cells]]
    xy = np.ascontiguousarray(np.einsum("pax,px->pa", axes, relative))
    in_plane = np.empty(len(cells))
    _distances_in_plane(mesh.xy, mesh.offsets, cells, xy, in_plane)
    distances: Floats = np.hypot(in_plane, np.einsum("px,px->p", normals_of(axes), relative))
    return distances


@kernel
def _distances_in_plane(corners: Floats, offsets: Ints, cells: Ints, xy: Floats, distances: Floats) -> None:
    """Fill in the distance of `xy[i]` from `cells[i]`, which is 0 inside the cell."""
    for pair in range(len(cells)):
        first, last = offsets[cells[pair]], offsets[cells[pair] + 1]
        x, y = xy[pair, 0], xy[pair, 1]
        is_inside = False
        least_square = math.inf
        ax, ay = corners[last - 1, 0], corners[last - 1, 1]
        for corner in range(first, last):
            bx, by = corners[corner, 0], corners[corner, 1]
            is_inside ^= crosses_ray(ax, ay, bx, by, x, y)
            square = nearest_on_segment(ax, ay, bx, by, x, y)[1]
            least_square = square if square < least_square else least_square
            ax, ay = bx, by
        distances[pair] = 0.0 if is_inside else math.sqrt(least_square)


class Piercings(NamedTuple):
    """The points where a polyline passes through fractures, in order along it."""

    points: Floats
    #: The cell that each point is in.
    cells: Ints
    #: The leg of the polyline that each point is on, counted from 0.
    legs: Ints


def pierce(mesh: Mesh, path: Floats) -> Piercings:
    """The crossings of a polyline with the fractures. A leg that lies in a fracture's plane does not cross it."""
    layout = mesh.layout
    reach = reach_of(mesh)
    # The signed distance of each vertex of the path from each sheet's plane.
    heights = np.einsum("psx,sx->ps", path[:, None] - layout.origins, normals_of(layout.axes))
    signs = np.where(np.abs(heights) <= reach, 0, np.sign(heights))
    crosses = signs[:-1] != signs[1:]
    crosses[1:] &= signs[1:-1] != 0  # a bend on a plane belongs to the leg that arrives there
    legs, sheets = np.nonzero(crosses)
    at_start, at_end = heights[legs, sheets], heights[legs + 1, sheets]
    along = (at_start / (at_start - at_end)).clip(0, 1)
    points = path[legs] + along[:, None] * (path[legs + 1] - path[legs])
    cells = locate(mesh, points, 2 * reach, sheets)
    order = np.lexsort((along, legs))
    order = order[cells[order] >= 0]
    return Piercings(points[order], cells[order], legs[order])
