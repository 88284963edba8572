"""The facets of surfaces that are given as many polygons, and their outlines.

A *facet* is a flat piece of a surface: the whole surface if that is flat, or else connected cells in one plane.
"""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, following, offsets_of, row_of, take_rows
from dfnagg.geometry.planes import Planes, best_planes, normals_of
from dfnagg.mesh.corner_reductions import cell_sum
from dfnagg.mesh.edges import find_edges
from dfnagg.mesh.grid import Grid, take
from dfnagg.mesh.grouping import component_labels, group_numbers
from dfnagg.network.precision import round_off_of, rounding_steps
from dfnagg.network.sheets import MAX_WARP

#: Neighbours whose planes meet at a smaller angle than this, in radians, may be in one facet.
_COPLANAR_RADIANS = 1e-4
#: The points of a flat surface may always be this share of the grid's diagonal off its plane.
_FLATNESS = 1e-5
#: Rounding may explain more than that, if its step is under this share of the diagonal.
_COARSEST_STEP_FOR_FLATNESS = 2e-4


class GridPrecision(NamedTuple):
    """How exactly a grid's points are known."""

    #: The diagonal of the box round the points.
    diagonal: float
    #: The distance under which two features are one, even where the coordinates are exact.
    round_off: float
    #: The step to which the coordinates look rounded, or 0.
    step: float

    def step_under(self, share: float) -> float:
        """The step if it is under this share of the diagonal. Otherwise 0, as such round numbers are taken as exact."""
        return self.step if self.step < share * self.diagonal else 0.0


def precision_of(grid: Grid) -> GridPrecision:
    """The precision of the points that a grid's cells use."""
    used = grid.points[np.bincount(grid.connectivity, minlength=len(grid.points)) > 0]
    diagonal = float(np.linalg.norm(np.ptp(used, axis=0)))
    round_off = round_off_of(used, diagonal)
    step = float(rounding_steps(used, np.array([0, len(used)]), round_off)[0])
    return GridPrecision(diagonal, round_off, step)


def flatness_of(grid: Grid) -> float:
    """How far from a plane the points of a flat surface may lie."""
    precision = precision_of(grid)
    by_rounding = 1.5 * precision.step_under(_COARSEST_STEP_FOR_FLATNESS)
    return max(precision.round_off, _FLATNESS * precision.diagonal, by_rounding)


def planes_of_groups(grid: Grid, group: Ints) -> Planes:
    """The least-squares plane through the corners of each group of cells."""
    return best_planes(grid.points[grid.connectivity], group[row_of(grid.offsets)])


def neighbour_pairs(grid: Grid, group: Ints) -> Ints:
    """Pairs of cells of one group that share an edge, whichever way round they run, shape (pairs, 2)."""
    cell = row_of(grid.offsets)
    edge = find_edges(grid.offsets, grid.connectivity, group, len(grid.points)).of_corner
    keys = edge * (group.max() + 1) + group[cell]
    order = np.argsort(keys, kind="stable")
    repeats = np.flatnonzero(np.diff(keys[order]) == 0)
    return np.column_stack([cell[order[repeats]], cell[order[repeats + 1]]])


def with_flat_cells(grid: Grid, flatness: float) -> Grid:
    """The grid with each warped quadrilateral as two triangles, which follow all the other cells."""
    sizes = np.diff(grid.offsets)
    is_warped = (sizes == 4) & ~_is_flat(grid, np.arange(grid.cells), flatness)
    if not is_warped.any():
        return grid
    kept = np.flatnonzero(~is_warped)
    warped = np.flatnonzero(is_warped)
    kept_corners = take_rows(grid.offsets, kept)[1]
    triangle_corners = grid.offsets[warped, None] + np.array([0, 1, 2, 0, 2, 3])
    return grid._replace(
        offsets=offsets_of(np.concatenate([sizes[kept], np.full(2 * len(warped), 3)])),
        connectivity=grid.connectivity[np.concatenate([kept_corners, triangle_corners.ravel()])],
        cell_data=take(grid.cell_data, np.concatenate([kept, warped.repeat(2)])),
    )


def find_facets(grid: Grid, surface: Ints, flatness: float) -> Ints:
    """The facet of each cell, given its surface. Facets are numbered from 0, in the order of their surfaces."""
    is_on_flat_surface = _is_flat(grid, surface, flatness)[surface]
    if is_on_flat_surface.all():
        return surface
    normals = normals_of(planes_of_groups(grid, np.arange(grid.cells)).axes)
    pairs = neighbour_pairs(grid, surface)
    is_coplanar = np.linalg.norm(np.cross(normals[pairs[:, 0]], normals[pairs[:, 1]]), axis=1) < _COPLANAR_RADIANS
    component = component_labels(grid.cells, pairs[is_coplanar])
    candidate = group_numbers(surface, np.where(is_on_flat_surface, 0, component))
    # Small angles can add up. Unless a candidate is flat to round-off, each of its cells is a facet of its own.
    is_accepted = is_on_flat_surface | _is_flat(grid, candidate, precision_of(grid).round_off)[candidate]
    return group_numbers(candidate, np.where(is_accepted, 0, np.arange(grid.cells)))


def _is_flat(grid: Grid, group: Ints, flatness: float) -> Bools:
    """Whether each group of cells lies within `flatness` of a plane, and is not too warped for its own size."""
    planes = planes_of_groups(grid, group)
    return planes.warps <= np.minimum(flatness, MAX_WARP * planes.sizes)


def counter_clockwise(grid: Grid, axes: Floats) -> Grid:
    """The grid with each cell running counter-clockwise in its own pair of axes, shape (cells, 2, 3)."""
    offsets = grid.offsets
    cell = row_of(offsets)
    from_first = grid.points[grid.connectivity] - grid.points[grid.connectivity[offsets[cell]]]
    area_vectors = cell_sum(offsets, np.cross(from_first, from_first[following(offsets)]))
    is_clockwise = np.einsum("ij,ij->i", area_vectors, normals_of(axes)) < 0
    corners = np.arange(len(grid.connectivity))
    corners = np.where(is_clockwise[cell], offsets[cell] + offsets[cell + 1] - 1 - corners, corners)
    return grid._replace(connectivity=grid.connectivity[corners])


class FacetOutlines(NamedTuple):
    """Simple polygons in space that cover the facets."""

    vertices: Floats
    offsets: Ints
    #: A cell inside each polygon.
    cells: Ints


def facet_outlines(grid: Grid, facet: Ints) -> FacetOutlines:
    """The outline of each connected piece of a facet or, if that has holes or touches itself, of each of its cells."""
    cell = row_of(grid.offsets)
    grid = counter_clockwise(grid, planes_of_groups(grid, facet).axes[facet])
    piece_of_cell = component_labels(grid.cells, neighbour_pairs(grid, facet))
    free = find_edges(grid.offsets, grid.connectivity, piece_of_cell, len(grid.points)).free_sides
    piece = piece_of_cell[cell[free]]
    successor, is_irregular = _link_sides(grid, free, piece)

    # The free sides form loops, each labelled by its first side. A simple piece has one loop, which is regular.
    loop = component_labels(len(free), np.column_stack([np.arange(len(free)), successor]))
    loops = np.flatnonzero(loop == np.arange(len(free)))
    is_simple = np.bincount(piece[loops], minlength=grid.cells) == 1
    is_simple[piece[is_irregular]] = False
    loops = loops[is_simple[piece[loops]]]
    single_cells = np.flatnonzero(~is_simple[piece_of_cell])

    offsets = offsets_of(np.concatenate([np.bincount(loop)[loops], np.diff(grid.offsets)[single_cells]]))
    corners = np.concatenate([free[_walk_loops(successor, loops)], take_rows(grid.offsets, single_cells)[1]])
    return FacetOutlines(grid.points[grid.connectivity[corners]], offsets, cell[corners[offsets[:-1]]])


def _link_sides(grid: Grid, sides: Ints, piece: Ints) -> tuple[Ints, Bools]:
    """The successor of each side: the position in `sides` of one that starts where it ends, in the same piece.

    Also returns whether each side is irregular: it has no such successor, or it is not the successor of exactly one.
    """
    starts = piece * len(grid.points) + grid.connectivity[sides]
    ends = piece * len(grid.points) + grid.connectivity[following(grid.offsets)[sides]]
    order = np.argsort(starts)
    successor = order[np.searchsorted(starts, ends, sorter=order).clip(max=len(sides) - 1)]
    return successor, (starts[successor] != ends) | (np.bincount(successor, minlength=len(sides)) != 1)


def _walk_loops(successor: Ints, first_sides: Ints) -> Ints:
    """The sides in order round each of some loops in turn, starting from their `first_sides`."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import depth_first_order

    if not len(first_sides):
        return first_sides
    # One walk visits all the loops, if the last side of each leads on to the first side of the next.
    count = len(successor)
    redirected = np.arange(count)
    redirected[first_sides] = np.roll(first_sides, -1)
    steps = csr_matrix((np.ones(count), redirected[successor], np.arange(count + 1)), (count, count))
    walk: Ints = depth_first_order(steps, first_sides[0], return_predecessors=False)
    return walk
