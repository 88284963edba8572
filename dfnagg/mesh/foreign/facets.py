"""The flat patches of surfaces that are given as many polygons, and the network of their outlines."""

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, following, offsets_of, row_of, take_rows
from dfnagg.geometry.planes import best_planes
from dfnagg.mesh.edges import find_edges
from dfnagg.mesh.grid import Grid, take
from dfnagg.network.precision import round_off_of, rounding_steps
from dfnagg.network.sheets import MAX_WARP
from dfnagg.unionfind import lowest_connected

#: Neighbours whose planes meet at a smaller angle than this, in radians, may be in one patch.
_LEVEL = 1e-4


def precision_of(grid: Grid) -> tuple[float, float, float]:
    """The diagonal of the grid's box, its round-off, and the step to which its points look rounded."""
    used = grid.points[np.bincount(grid.connectivity, minlength=len(grid.points)) > 0]
    diagonal = float(np.linalg.norm(np.ptp(used, axis=0)))
    round_off = round_off_of(used, diagonal)
    return diagonal, round_off, float(rounding_steps(used, np.array([0, len(used)]), round_off)[0])


def flatness_of(grid: Grid) -> float:
    """How far from a plane the points of a flat surface may lie."""
    diagonal, round_off, step = precision_of(grid)
    return max(round_off, 1e-5 * diagonal, 1.5 * step * (step < 2e-4 * diagonal))


def numbered(*keys: Ints | Floats) -> Ints:
    """Numbers from 0 for the distinct combinations of the keys, in their order. The first key leads."""
    order = np.lexsort(keys[::-1])
    numbers = np.zeros(len(order), np.int64)
    numbers[order[1:]] = np.cumsum(np.any([key[order[1:]] != key[order[:-1]] for key in keys], axis=0))
    return numbers


def neighbours(grid: Grid, group: Ints) -> Ints:
    """Pairs of cells of one group that share an edge, whichever way round they run."""
    cell = row_of(grid.offsets)
    edge = find_edges(grid.offsets, grid.connectivity, group, len(grid.points)).of_corner
    keys = edge * (group.max() + 1) + group[cell]
    order = np.argsort(keys, kind="stable")
    same = np.flatnonzero(np.diff(keys[order]) == 0)
    return np.column_stack([cell[order[same]], cell[order[same + 1]]])


def components(members: int, pairs: Ints) -> Ints:
    """For each member, the lowest that the pairs connect it to."""
    return lowest_connected(members, 2 * np.arange(len(pairs) + 1), pairs.flatten())


def with_flat_cells(grid: Grid, flatness: float) -> Grid:
    """The grid with each warped quadrilateral as two triangles."""
    cell = row_of(grid.offsets)
    warped = (np.diff(grid.offsets) == 4) & ~_are_flat(grid, np.arange(grid.cells), flatness)
    if not warped.any():
        return grid
    halves = grid.connectivity[grid.offsets[:-1][warped, None] + np.array([0, 1, 2, 0, 2, 3])]
    sizes = np.concatenate([np.diff(grid.offsets)[~warped], np.full(2 * len(halves), 3)])
    return grid._replace(
        offsets=offsets_of(sizes),
        connectivity=np.concatenate([grid.connectivity[~warped[cell]], halves.ravel()]),
        cell_data=take(grid.cell_data, np.concatenate([np.flatnonzero(~warped), np.flatnonzero(warped).repeat(2)])),
    )


def flat_patches(grid: Grid, surface: Ints, flatness: float) -> Ints:
    """The patch of each cell, ordered by surface: all of a flat surface, else cells exactly in one plane."""
    flat = _are_flat(grid, surface, flatness)[surface]
    if flat.all():
        return surface
    axes = best_planes(grid.points[grid.connectivity], row_of(grid.offsets)).axes
    normals, pairs = np.cross(axes[:, 0], axes[:, 1]), neighbours(grid, surface)
    level = np.linalg.norm(np.cross(*normals[pairs.T]), axis=1) < _LEVEL
    patch = numbered(surface, np.where(flat, 0, components(grid.cells, pairs[level])))
    return numbered(
        patch, np.where(flat | _are_flat(grid, patch, precision_of(grid)[1])[patch], 0, np.arange(grid.cells))
    )


def _are_flat(grid: Grid, group: Ints, flatness: float) -> Bools:
    planes = best_planes(grid.points[grid.connectivity], group[row_of(grid.offsets)])
    return planes.warps <= np.minimum(flatness, MAX_WARP * planes.sizes)


def counter_clockwise(grid: Grid, axes: Floats) -> Grid:
    """The grid with each cell running counter-clockwise in its own pair of these axes."""
    offsets, cell, corners = grid.offsets, row_of(grid.offsets), np.arange(len(grid.connectivity))
    spokes = grid.points[grid.connectivity] - grid.points[grid.connectivity[offsets[cell]]]
    normals = np.add.reduceat(np.cross(spokes, spokes[following(offsets)]), offsets[:-1])
    backwards = np.einsum("ij,ij->i", normals, np.cross(axes[:, 0], axes[:, 1])) < 0
    turned = np.where(backwards[cell], offsets[cell] + offsets[cell + 1] - 1 - corners, corners)
    return grid._replace(connectivity=grid.connectivity[turned])


def patch_outlines(grid: Grid, patch: Ints) -> tuple[Floats, Ints, Ints]:
    """The vertices and offsets of outlines that cover the patches, and a cell inside each.

    Each connected part of a patch has one outline, unless it has holes or touches itself: then each of its cells has.
    """
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import depth_first_order

    cell, after, count = row_of(grid.offsets), following(grid.offsets), len(grid.points)
    grid = counter_clockwise(grid, best_planes(grid.points[grid.connectivity], patch[cell]).axes[patch])
    part = components(grid.cells, neighbours(grid, patch))
    free = np.flatnonzero(find_edges(grid.offsets, grid.connectivity, part, count).twin < 0)
    owner = part[cell[free]]
    starts, ends = (owner * count + grid.connectivity[at] for at in (free, after[free]))
    order = np.argsort(starts)
    successor = order[np.searchsorted(starts, ends, sorter=order).clip(max=len(free) - 1)]
    loop = components(len(free), np.column_stack([np.arange(len(free)), successor]))
    heads = np.flatnonzero(loop == np.arange(len(free)))
    simple = np.bincount(owner[heads], minlength=grid.cells) == 1
    simple[owner[(np.bincount(successor, minlength=len(free)) != 1) | (starts[successor] != ends)]] = False
    heads, alone = heads[simple[owner[heads]]], np.flatnonzero(~simple[part])
    # One walk visits the loops in turn, when the last side of each leads on to the first of the next.
    leads_to = np.arange(len(free))
    leads_to[heads] = np.roll(heads, -1)
    steps = csr_matrix((np.ones(len(free)), leads_to[successor], np.arange(len(free) + 1)), (len(free), len(free)))
    walk = depth_first_order(steps, heads[0], return_predecessors=False) if len(heads) else heads
    sizes = np.concatenate([np.bincount(loop)[heads], np.diff(grid.offsets)[alone]])
    offsets, corners = offsets_of(sizes), np.concatenate([free[walk], take_rows(grid.offsets, alone)[1]])
    return grid.points[grid.connectivity[corners]], offsets, cell[corners[offsets[:-1]]]
