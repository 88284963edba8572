"""Making the cells of another tool's mesh connect where water can pass between them, and nowhere else."""

import logging
from dataclasses import replace

import numpy as np

from dfnagg.arrays import Ints, following, insert_after, row_of
from dfnagg.mesh.free_sides import box_diagonal, facing_sides, gap_widths
from dfnagg.mesh.grid import take, without_repeats
from dfnagg.mesh.grouping import component_labels
from dfnagg.mesh.mesh import Mesh

log = logging.getLogger("dfnagg")

#: Rounding may open a gap of this many of its steps.
_GAP_IN_STEPS = 1.5
#: A gap that stays open gets a warning if it is narrower than this share of the mesh's diagonal.
_SUSPECT_GAP = 2e-3


def close_gaps(mesh: Mesh, step: float) -> Mesh:
    """The mesh with cells joined whose sides run along each other, as those beside a hanging vertex do.

    The points were rounded to `step`, so such sides may be a little apart, or overlap.
    """
    rounding = _GAP_IN_STEPS * step
    facing = facing_sides(mesh, gap_widths(mesh, rounding))
    if facing.gap.max(initial=0.0) > mesh.layout.tolerance:
        log.warning(
            "joined cells across gaps of up to %.3g, first at %s, which look like rounding; "
            "if they are meant as walls, give the file to `dfnagg mesh --tolerance 0`",
            facing.gap.max(),
            _middle_as_text(mesh, facing.side[facing.gap.argmax()]),
        )
    if len(facing.coincident):
        mesh = _with_points_merged(mesh, facing.coincident)
        facing = facing_sides(mesh, gap_widths(mesh, rounding))
    if len(facing.hanging):
        mesh = _with_hanging_vertices(mesh, sides=facing.hanging[:, 0], points=facing.hanging[:, 1])
    _warn_of_open_gaps(mesh)
    return mesh


def _warn_of_open_gaps(mesh: Mesh) -> None:
    narrow = facing_sides(mesh, gap_widths(mesh, least=_SUSPECT_GAP * box_diagonal(mesh)))
    if len(narrow.side):
        place = _middle_as_text(mesh, narrow.side[0])
        log.warning("a gap of %.3g between cells, at %s, is left open: no water crosses it", narrow.gap[0], place)


def _middle_as_text(mesh: Mesh, side: int) -> str:
    ends = mesh.connectivity[[side, following(mesh.offsets)[side]]]
    return "({:.7g}, {:.7g}, {:.7g})".format(*mesh.points[ends].mean(axis=0))


def _with_points_merged(mesh: Mesh, pairs: Ints) -> Mesh:
    """The mesh with its cells on the lowest of each group of points that the pairs connect."""
    lowest = component_labels(len(mesh.points), pairs)
    offsets, connectivity = without_repeats(mesh.offsets, lowest[mesh.connectivity])
    return replace(mesh, offsets=offsets, connectivity=connectivity)


def _with_hanging_vertices(mesh: Mesh, sides: Ints, points: Ints) -> Mesh:
    """The mesh with `points[i]` as a vertex within `sides[i]`. No cell gains a point twice, or one that it has."""
    cell = row_of(mesh.offsets)
    # A key stands for a point in a cell.
    present_keys = cell * len(mesh.points) + mesh.connectivity
    keys, first = np.unique(cell[sides] * len(mesh.points) + points, return_index=True)
    new = first[~np.isin(keys, present_keys)]
    from_start = np.linalg.norm(mesh.points[points[new]] - mesh.points[mesh.connectivity[sides[new]]], axis=1)
    new = new[np.lexsort((from_start, sides[new]))]
    offsets, connectivity = insert_after(mesh.offsets, mesh.connectivity, sides[new], points[new])
    return replace(mesh, offsets=offsets, connectivity=connectivity)


def separate_point_contacts(mesh: Mesh) -> Mesh:
    """The mesh with cells that meet only in a point each on their own copy of it, so that no water passes there.

    The corners at a point form *fans*, within which cells are joined by the edges that end at the point. The first fan
    keeps the point, and each other fan gets a copy.
    """
    fan = _fans(mesh)
    fans = np.flatnonzero(fan == np.arange(len(fan)))
    first_at_point = np.unique(mesh.connectivity[fans], return_index=True)[1]
    extra_fans = np.delete(fans, first_at_point)
    if len(extra_fans) == 0:
        return mesh
    log.info("cells that meet only in a point exchange no water there (points: %d)", len(extra_fans))
    point_of_fan = mesh.connectivity.copy()
    point_of_fan[extra_fans] = len(mesh.points) + np.arange(len(extra_fans))
    original = np.concatenate([np.arange(len(mesh.points)), mesh.connectivity[extra_fans]])
    return replace(
        mesh,
        points=mesh.points[original],
        connectivity=point_of_fan[fan],
        node=mesh.node[original],
        segment=mesh.segment[original],
        point_data=take(mesh.point_data, original),
    )


def _fans(mesh: Mesh) -> Ints:
    """The fan of each corner, labelled by its lowest corner."""
    corners = np.arange(len(mesh.connectivity))
    after = following(mesh.offsets)
    starts_at_lower = mesh.connectivity < mesh.connectivity[after]
    at_lower_point = np.where(starts_at_lower, corners, after)
    at_higher_point = np.where(starts_at_lower, after, corners)
    # Join the corners at each end of a side to those at the same end of one chosen side of its edge.
    edge = mesh.edges.of_corner
    chosen_side = np.empty(len(mesh.edges.points), np.int64)
    chosen_side[edge] = corners
    pairs = np.vstack([np.column_stack([end, end[chosen_side[edge]]]) for end in (at_lower_point, at_higher_point)])
    return component_labels(len(corners), pairs)
