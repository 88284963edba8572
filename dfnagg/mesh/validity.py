"""Verifies a mesh against its layout, and names what is at fault."""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, following, row_of
from dfnagg.geometry.polygon import cell_areas
from dfnagg.geometry.quality import cell_qualities
from dfnagg.mesh.free_sides import covered_free_sides, crossed_free_sides, facing_sides, gap_widths
from dfnagg.mesh.mesh import Mesh

#: Faults of one kind that are listed; the rest would repeat the news.
MOST = 5


class Fault(NamedTuple):
    """Something wrong with a fracture, and with one of its cells (counted from 0) where that can be told."""

    fracture: int
    cell: int | None
    cause: str

    def __str__(self) -> str:
        return f"fracture {self.fracture}{'' if self.cell is None else f', cell {self.cell}'}: {self.cause}"


def find_faults(mesh: Mesh) -> list[Fault]:
    """The faults of the first failing level: single cells, how they tile their sheets, then how sheets join."""
    return cell_faults(mesh) or (tiling_faults(mesh) + _area_faults(mesh)) or _trace_faults(mesh)


def _at_cells(mesh: Mesh, cells: Ints, cause: str) -> list[Fault]:
    return [Fault(int(mesh.layout.sheet_ids[mesh.sheet[cell]]), int(cell), cause) for cell in np.unique(cells)[:MOST]]


def _at_corners(mesh: Mesh, corners: Ints | Bools, cause: str) -> list[Fault]:
    return _at_cells(mesh, row_of(mesh.offsets)[corners], cause)


def _reach(mesh: Mesh) -> Floats:
    """Per sheet, how far snapping may have moved a point: a few tolerances, or the warp that an outline may have."""
    layout = mesh.layout
    off_plane = np.zeros(layout.sheets)
    normals = np.cross(layout.axes[:, 0], layout.axes[:, 1])
    for sheet in layout.trace_sheets[layout.trace_segments[:, 0]].T:
        ends = layout.nodes[layout.segments[layout.trace_segments[:, 1]]] - layout.origins[sheet, None]
        np.maximum.at(off_plane, sheet, np.abs(np.einsum("ijk,ik->ij", ends, normals[sheet])).max(axis=1))
    reach: Floats = 8 * layout.tolerance + 4 * off_plane + mesh.noise
    return reach


def cell_faults(mesh: Mesh) -> list[Fault]:
    """Cells must be flat, simple and counter-clockwise."""
    layout, cell = mesh.layout, row_of(mesh.offsets)
    keys = np.sort(cell * len(mesh.points) + mesh.connectivity)
    faults = _at_cells(mesh, keys[1:][np.diff(keys) == 0] // len(mesh.points), "it passes a point twice")
    areas = cell_areas(mesh.xy, mesh.offsets)
    faults += _at_cells(mesh, np.flatnonzero(areas <= 0), "it is inside out, or has no area")
    sheet, normals = mesh.sheet[cell], np.cross(layout.axes[:, 0], layout.axes[:, 1])
    heights = np.einsum("ij,ij->i", mesh.points[mesh.connectivity] - layout.origins[sheet], normals[sheet])
    faults += _at_corners(mesh, np.abs(heights) > _reach(mesh)[sheet], "a vertex lies off the fracture's plane")
    # A cell that can be seen whole from one point, and winds round it once, is simple. Only the rest need a test.
    after = following(mesh.offsets)
    side = (mesh.xy[after] - mesh.xy) @ np.array([1, 1j])
    winding = np.add.reduceat(np.angle(side[after] * side.conj()), mesh.offsets[:-1])
    doubtful = (cell_qualities(mesh.xy, mesh.offsets, mesh.noise) == 0) | (np.abs(winding - 2 * np.pi) > 1)
    if doubtful.any() and not faults:
        import shapely

        corners = doubtful[cell]
        rings = shapely.linearrings(mesh.xy[corners], indices=(np.cumsum(doubtful) - 1)[cell[corners]])
        faults += _at_cells(mesh, np.flatnonzero(doubtful)[~shapely.is_simple(rings)], "its outline crosses itself")
    return faults


def tiling_faults(mesh: Mesh) -> list[Fault]:
    """No side may be used twice in one direction, and the sides without a neighbour must not meet or enclose others."""
    after, sheet = following(mesh.offsets), mesh.sheet[row_of(mesh.offsets)]
    keys = (mesh.edges.of_corner * mesh.layout.sheets + sheet) * 2 + (mesh.connectivity < mesh.connectivity[after])
    order = np.argsort(keys, kind="stable")
    if faults := _at_corners(mesh, order[1:][np.diff(keys[order]) == 0], "it overlaps another cell along a side"):
        return faults
    foreign = all(step["stage"] != "mesh" for step in mesh.history)
    widths = gap_widths(mesh) if foreign else np.full((mesh.edges.twin < 0).sum(), mesh.noise)
    unjoined = "it runs along a neighbouring cell without sharing its vertices, so no water passes between them"
    faults = _at_corners(mesh, facing_sides(mesh, widths).side, unjoined)
    faults += _at_corners(mesh, crossed_free_sides(mesh), "it overlaps another cell")
    return faults or _at_corners(mesh, covered_free_sides(mesh), "it overlaps another cell")


def _area_faults(mesh: Mesh) -> list[Fault]:
    """Free sides must run straight from node to node, and the cells must add up to their sheet."""
    layout, after = mesh.layout, following(mesh.offsets)
    sheet, free = mesh.sheet[row_of(mesh.offsets)], np.flatnonzero(mesh.edges.twin < 0)
    side = (mesh.xy[after[free]] - mesh.xy[free]) @ np.array([1, 1j])
    leaving, arriving = (np.lexsort((mesh.connectivity[at], sheet[free])) for at in (free, after[free]))
    u, v = side[arriving], side[leaving]
    bent = np.abs(np.angle(v * u.conj())) > 1e-6 + 4 * mesh.noise * (1 / np.abs(u) + 1 / np.abs(v))
    stray = free[leaving][bent & (mesh.node[mesh.connectivity[free[leaving]]] < 0)]
    faults = _at_corners(mesh, stray, "there is a gap beside it")
    areas = np.bincount(mesh.sheet, cell_areas(mesh.xy, mesh.offsets), layout.sheets)
    allowed = 1e-8 * layout.areas + 4 * mesh.noise * np.bincount(sheet[free], np.abs(side), layout.sheets)
    for wrong in np.flatnonzero((np.abs(areas - layout.areas) > allowed) & _expected(mesh))[:MOST]:
        cause = f"its cells cover an area of {areas[wrong]:.10g}, not {layout.areas[wrong]:.10g}"
        faults.append(Fault(int(layout.sheet_ids[wrong]), None, cause))
    return faults


def _expected(mesh: Mesh) -> Bools:
    """The sheets that this mesh should cover: all, unless it is a shard."""
    present: Bools = np.bincount(mesh.sheet, minlength=mesh.layout.sheets) > 0
    return present | (mesh.shard is None)


def _trace_faults(mesh: Mesh) -> list[Fault]:
    """Every sheet must cover each of its segments with edges, and after `conform` with the same edges."""
    layout, sheets = mesh.layout, mesh.layout.sheets
    corners = np.flatnonzero(mesh.corner_segment >= 0)
    corners = corners[mesh.edges.twin[corners] < corners]
    segment, edge = mesh.corner_segment[corners], mesh.edges.of_corner[corners]
    keys = segment * sheets + mesh.sheet[row_of(mesh.offsets)[corners]]
    wanted = np.unique(layout.trace_segments[:, 1:] * sheets + layout.trace_sheets[layout.trace_segments[:, 0]])
    wanted = wanted[_expected(mesh)[wanted % sheets]]
    known = np.isin(keys, wanted)
    lengths = np.linalg.norm(np.diff(mesh.points[mesh.edges.points[edge]], axis=1)[:, 0], axis=1)
    covered = np.bincount(np.searchsorted(wanted, keys[known]), lengths[known], len(wanted))
    full, faults = layout.segment_lengths[wanted // sheets], []
    for wrong in np.flatnonzero(np.abs(covered - full) > 1e-9 * full + 4 * mesh.noise)[:MOST]:
        which, sheet = divmod(int(wanted[wrong]), sheets)
        others = np.setdiff1d(wanted[wanted // sheets == which] % sheets, [sheet])
        partner = f" with fracture {layout.sheet_ids[others[0]]}" if len(others) else ""
        cause = f"its edges cover {covered[wrong]:.6g} of a stretch of {full[wrong]:.6g} of its trace{partner}"
        faults.append(Fault(int(layout.sheet_ids[sheet]), _cell_near(mesh, sheet, which), cause))
    nodes = np.flatnonzero(mesh.node >= 0)
    moved = nodes[np.abs(mesh.points[nodes] - layout.nodes[mesh.node[nodes]]).max(axis=1) > mesh.noise]
    faults += _at_corners(mesh, np.isin(mesh.connectivity, moved), "a corner or trace end has moved")
    if mesh.conforming:
        users, members = np.bincount(edge), np.bincount(wanted // sheets, minlength=len(layout.segments))
        unshared = corners[users[edge] < members[segment]]
        faults += _at_corners(mesh, unshared, "its edge on a trace is not shared by all the fractures there")
    return faults


def _cell_near(mesh: Mesh, sheet: int, segment: int) -> int | None:
    """The sheet's cell whose mean vertex is nearest to the middle of a segment."""
    cells = np.flatnonzero(mesh.sheet == sheet)
    means = np.add.reduceat(mesh.points[mesh.connectivity], mesh.offsets[:-1]) / np.diff(mesh.offsets)[:, None]
    middle = mesh.layout.nodes[mesh.layout.segments[segment]].mean(axis=0)
    return int(cells[np.linalg.norm(means[cells] - middle, axis=1).argmin()]) if len(cells) else None
