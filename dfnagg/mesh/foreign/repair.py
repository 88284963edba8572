"""Makes the cells of another tool's mesh connect where water can pass between them, and nowhere else."""

import logging
from dataclasses import replace

import numpy as np

from dfnagg.arrays import Ints, following, insert_after, row_of
from dfnagg.mesh.foreign.facets import components
from dfnagg.mesh.free_sides import facing_sides, gap_widths
from dfnagg.mesh.grid import take, without_repeats
from dfnagg.mesh.mesh import Mesh

log = logging.getLogger("dfnagg")

#: A gap that stays open gets a warning if it is narrower than this share of the mesh's diagonal.
_SUSPECT = 2e-3


def close_gaps(mesh: Mesh, step: float) -> Mesh:
    """Join cells whose sides run along each other, as those beside a hanging vertex do.

    Their points were rounded to `step`, so the sides may be a little apart, or overlap.
    """
    facing = facing_sides(mesh, gap_widths(mesh, 1.5 * step))
    if facing.gap.max(initial=0.0) > mesh.layout.tolerance:
        log.warning(
            "joined cells across gaps of up to %.3g, first at %s, which look like rounding; "
            "if they are meant as walls, give the file to `dfnagg mesh --tolerance 0`",
            facing.gap.max(),
            _place(mesh, facing.side[facing.gap.argmax()]),
        )
    if len(facing.same):
        survivor = components(len(mesh.points), facing.same)
        offsets, connectivity = without_repeats(mesh.offsets, survivor[mesh.connectivity])
        mesh = replace(mesh, offsets=offsets, connectivity=connectivity)
        facing = facing_sides(mesh, gap_widths(mesh, 1.5 * step))
    if len(facing.hanging):
        mesh = _with_points(mesh, *facing.hanging.T)
    suspect = _SUSPECT * float(np.linalg.norm(np.diff(mesh.layout.box, axis=0)))
    left = facing_sides(mesh, gap_widths(mesh, least=suspect))
    if len(left.side):
        place = _place(mesh, left.side[0])
        log.warning("a gap of %.3g between cells, at %s, is left open: no water crosses it", left.gap[0], place)
    return mesh


def _place(mesh: Mesh, corner: int) -> str:
    middle = mesh.points[mesh.connectivity[[corner, following(mesh.offsets)[corner]]]].mean(axis=0)
    return "({:.7g}, {:.7g}, {:.7g})".format(*middle)


def _with_points(mesh: Mesh, sides: Ints, points: Ints) -> Mesh:
    """Make each point a vertex of its side's cell."""
    cell, count = row_of(mesh.offsets), len(mesh.points)
    new = np.unique(cell[sides] * count + points, return_index=True)[1]
    new = new[~np.isin(cell[sides[new]] * count + points[new], cell * count + mesh.connectivity)]
    along = np.linalg.norm(mesh.points[points[new]] - mesh.points[mesh.connectivity[sides[new]]], axis=1)
    new = new[np.lexsort((along, sides[new]))]
    offsets, connectivity = insert_after(mesh.offsets, mesh.connectivity, sides[new], points[new])
    return replace(mesh, offsets=offsets, connectivity=connectivity)


def part_point_contacts(mesh: Mesh) -> Mesh:
    """Give cells that meet only in a point, with no way round it over shared edges, a copy of the point each."""
    corners, after, edge = np.arange(len(mesh.connectivity)), following(mesh.offsets), mesh.edges.of_corner
    rising = mesh.connectivity < mesh.connectivity[after]
    ends = np.where(rising, corners, after), np.where(rising, after, corners)
    example = np.empty(len(mesh.edges.points), np.int64)
    example[edge] = corners
    fan = components(len(corners), np.vstack([np.column_stack([end, end[example[edge]]]) for end in ends]))
    fans = np.flatnonzero(fan == corners)
    extra = np.delete(fans, np.unique(mesh.connectivity[fans], return_index=True)[1])
    if len(extra) == 0:
        return mesh
    log.info("cells that meet only in a point exchange no water there (points: %d)", len(extra))
    point = mesh.connectivity.copy()
    point[extra] = len(mesh.points) + np.arange(len(extra))
    source = np.concatenate([np.arange(len(mesh.points)), mesh.connectivity[extra]])
    return replace(
        mesh, points=mesh.points[source], connectivity=point[fan], node=mesh.node[source],
        segment=mesh.segment[source], point_data=take(mesh.point_data, source),
    )  # fmt: skip
