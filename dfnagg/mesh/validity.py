"""Verifying a mesh against its layout, and naming what is at fault."""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, following, row_of, take_rows
from dfnagg.geometry.planes import normals_of
from dfnagg.geometry.polygon import as_complex, cell_areas
from dfnagg.geometry.quality import cell_qualities
from dfnagg.mesh.corner_reductions import cell_sum
from dfnagg.mesh.free_sides import covered_free_sides, crossed_free_sides, facing_sides, gap_widths, outline_turns
from dfnagg.mesh.mesh import Mesh

#: The most faults of one kind that are listed.
_MOST_LISTED = 5
#: The angle by which a straight outline may turn, beyond what the noise of the coordinates explains.
_STRAIGHT_RADIANS = 1e-6
#: The relative error that the area of a sheet may have, beyond what that noise explains.
_AREA_RTOL = 1e-8
#: The relative error that the length of a segment may have, beyond what that noise explains.
_LENGTH_RTOL = 1e-9


class Fault(NamedTuple):
    """Something wrong with a fracture's mesh."""

    #: The fracture's id.
    fracture: int
    #: The cell, counted from 0, where one can be named.
    cell: int | None
    cause: str

    def __str__(self) -> str:
        cell = "" if self.cell is None else f", cell {self.cell}"
        return f"fracture {self.fracture}{cell}: {self.cause}"


def find_faults(mesh: Mesh) -> list[Fault]:
    """The faults of the first failing level: single cells, how they tile their sheets, then how sheets join."""
    if faults := cell_faults(mesh):
        return faults
    if faults := tiling_faults(mesh) + _coverage_faults(mesh):
        return faults
    return _trace_faults(mesh)


def _at_cells(mesh: Mesh, cells: Ints, cause: str) -> list[Fault]:
    """A fault for each of the first few of these cells."""
    listed = np.unique(cells)[:_MOST_LISTED]
    return [Fault(int(mesh.layout.sheet_ids[mesh.sheet[cell]]), int(cell), cause) for cell in listed]


def _at_corners(mesh: Mesh, corners: Ints | Bools, cause: str) -> list[Fault]:
    """A fault for each of the first few cells that have these corners."""
    return _at_cells(mesh, row_of(mesh.offsets)[corners], cause)


# Single cells


def cell_faults(mesh: Mesh) -> list[Fault]:
    """The faults of single cells, which must be flat, simple and counter-clockwise."""
    faults = _at_cells(mesh, _cells_repeating_a_point(mesh), "it passes a point twice")
    areas = cell_areas(mesh.xy, mesh.offsets)
    faults += _at_cells(mesh, np.flatnonzero(areas <= 0), "it is inside out, or has no area")
    faults += _at_corners(mesh, _is_off_plane(mesh), "a vertex lies off the fracture's plane")
    return faults or _at_cells(mesh, _self_crossing_cells(mesh), "its outline crosses itself")


def _cells_repeating_a_point(mesh: Mesh) -> Ints:
    points = len(mesh.points)
    keys = np.sort(row_of(mesh.offsets) * points + mesh.connectivity)
    cells: Ints = keys[1:][np.diff(keys) == 0] // points
    return cells


def _is_off_plane(mesh: Mesh) -> Bools:
    """Whether each corner is further from its sheet's plane than snapping can explain."""
    layout = mesh.layout
    sheet = mesh.sheet[row_of(mesh.offsets)]
    normals = normals_of(layout.axes)
    heights = np.einsum("ij,ij->i", mesh.points[mesh.connectivity] - layout.origins[sheet], normals[sheet])
    is_off: Bools = np.abs(heights) > _allowed_heights(mesh, normals)[sheet]
    return is_off


def _allowed_heights(mesh: Mesh, normals: Floats) -> Floats:
    """How far off its plane snapping may have moved a point of each sheet: a few tolerances, and a few times its warp.

    The warp is measured at the nodes of the sheet's traces.
    """
    layout = mesh.layout
    trace, segment = layout.trace_segments.T
    warps = np.zeros(layout.sheets)
    for sheet in layout.trace_sheets[trace].T:
        ends = layout.nodes[layout.segments[segment]] - layout.origins[sheet, None]
        np.maximum.at(warps, sheet, np.abs(np.einsum("ijk,ik->ij", ends, normals[sheet])).max(axis=1))
    allowed: Floats = 8 * layout.tolerance + 4 * warps + mesh.noise
    return allowed


def _self_crossing_cells(mesh: Mesh) -> Ints:
    """The cells that are not simple. A star-shaped cell that winds round once is simple, and needs no test."""
    after = following(mesh.offsets)
    sides = as_complex(mesh.xy[after] - mesh.xy)
    total_turn = cell_sum(mesh.offsets, np.angle(sides[after] * sides.conj()))
    is_doubtful = (cell_qualities(mesh.xy, mesh.offsets, mesh.noise) == 0) | (np.abs(total_turn - 2 * np.pi) > 1)
    doubtful = np.flatnonzero(is_doubtful)
    if not len(doubtful):
        return doubtful
    import shapely

    offsets, corners = take_rows(mesh.offsets, doubtful)
    rings = shapely.linearrings(mesh.xy[corners], indices=row_of(offsets))
    crossing: Ints = doubtful[~shapely.is_simple(rings)]
    return crossing


# How cells tile their sheets


def tiling_faults(mesh: Mesh) -> list[Fault]:
    """The faults of cells that overlap, or that lie side by side without being joined."""
    if faults := _at_corners(mesh, _repeated_sides(mesh), "it overlaps another cell along a side"):
        return faults
    is_foreign = all(step["stage"] != "mesh" for step in mesh.history)
    widths = gap_widths(mesh) if is_foreign else np.full(len(mesh.edges.free_sides), mesh.noise)
    unjoined = "it runs along a neighbouring cell without sharing its vertices, so no water passes between them"
    faults = _at_corners(mesh, facing_sides(mesh, widths).side, unjoined)
    faults += _at_corners(mesh, crossed_free_sides(mesh), "it overlaps another cell")
    return faults or _at_corners(mesh, covered_free_sides(mesh), "it overlaps another cell")


def _repeated_sides(mesh: Mesh) -> Ints:
    """The sides that run along the same edge, in the same sheet and the same direction, as an earlier side."""
    sheet = mesh.sheet[row_of(mesh.offsets)]
    direction = mesh.connectivity < mesh.connectivity[following(mesh.offsets)]
    keys = (mesh.edges.of_corner * mesh.layout.sheets + sheet) * 2 + direction
    order = np.argsort(keys, kind="stable")
    repeated: Ints = order[1:][np.diff(keys[order]) == 0]
    return repeated


def _coverage_faults(mesh: Mesh) -> list[Fault]:
    """The faults of sheets that their cells do not fill. Outlines may bend only at nodes, and the areas must add up."""
    layout = mesh.layout
    turns = outline_turns(mesh)
    lengths = np.abs(turns.leaving)
    is_bent = turns.angles > _STRAIGHT_RADIANS + 4 * mesh.noise * (1 / np.abs(turns.arriving) + 1 / lengths)
    is_node = mesh.node[mesh.connectivity[turns.corner]] >= 0
    faults = _at_corners(mesh, turns.corner[is_bent & ~is_node], "there is a gap beside it")

    areas = np.bincount(mesh.sheet, cell_areas(mesh.xy, mesh.offsets), layout.sheets)
    perimeters = np.bincount(mesh.sheet[row_of(mesh.offsets)[turns.corner]], lengths, layout.sheets)
    is_wrong = np.abs(areas - layout.areas) > _AREA_RTOL * layout.areas + 4 * mesh.noise * perimeters
    for sheet in np.flatnonzero(is_wrong & _should_cover(mesh))[:_MOST_LISTED]:
        cause = f"its cells cover an area of {areas[sheet]:.10g}, not {layout.areas[sheet]:.10g}"
        faults.append(Fault(int(layout.sheet_ids[sheet]), None, cause))
    return faults


def _should_cover(mesh: Mesh) -> Bools:
    """Whether the mesh should cover each sheet. A shard need cover only those that it has cells on."""
    if mesh.shard is None:
        return np.ones(mesh.layout.sheets, bool)
    return np.bincount(mesh.sheet, minlength=mesh.layout.sheets) > 0


# How sheets join


def _trace_faults(mesh: Mesh) -> list[Fault]:
    """The faults along traces. Sheets must cover their segments with edges, and after `conform` with the same ones."""
    layout = mesh.layout
    sides = np.flatnonzero(mesh.corner_segment >= 0)
    sides = sides[mesh.edges.twin[sides] < sides]  # one side for each edge in each sheet
    required = _segments_in_sheets(mesh)
    faults = _uncovered_segment_faults(mesh, sides, required)

    nodes = np.flatnonzero(mesh.node >= 0)
    moved = nodes[np.abs(mesh.points[nodes] - layout.nodes[mesh.node[nodes]]).max(axis=1) > mesh.noise]
    faults += _at_corners(mesh, np.isin(mesh.connectivity, moved), "a corner or trace end has moved")

    if mesh.conforming:
        edge = mesh.edges.of_corner[sides]
        sheets_on_edge = np.bincount(edge)
        sheets_on_segment = np.bincount(required // layout.sheets, minlength=len(layout.segments))
        unshared = sides[sheets_on_edge[edge] < sheets_on_segment[mesh.corner_segment[sides]]]
        faults += _at_corners(mesh, unshared, "its edge on a trace is not shared by all the fractures there")
    return faults


def _segments_in_sheets(mesh: Mesh) -> Ints:
    """The segments that each sheet of the mesh must cover, as ascending keys `segment * sheets + sheet`."""
    layout = mesh.layout
    trace, segment = layout.trace_segments.T
    keys = np.unique(segment[:, None] * layout.sheets + layout.trace_sheets[trace])
    required: Ints = keys[_should_cover(mesh)[keys % layout.sheets]]
    return required


def _uncovered_segment_faults(mesh: Mesh, sides: Ints, required: Ints) -> list[Fault]:
    """A fault for each key in `required` where the lengths of these sides do not add up to that of the segment."""
    layout = mesh.layout
    keys = mesh.corner_segment[sides] * layout.sheets + mesh.sheet[row_of(mesh.offsets)[sides]]
    is_required = np.isin(keys, required)
    ends = mesh.points[mesh.edges.points[mesh.edges.of_corner[sides]]]
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    covered = np.bincount(np.searchsorted(required, keys[is_required]), lengths[is_required], len(required))
    segments, sheets = np.divmod(required, layout.sheets)
    full = layout.segment_lengths[segments]
    faults = []
    for wrong in np.flatnonzero(np.abs(covered - full) > _LENGTH_RTOL * full + 4 * mesh.noise)[:_MOST_LISTED]:
        segment = int(segments[wrong])
        sheet = int(sheets[wrong])
        others = np.setdiff1d(sheets[segments == segment], [sheet])
        partner = f" with fracture {layout.sheet_ids[others[0]]}" if len(others) else ""
        cause = f"its edges cover {covered[wrong]:.6g} of a stretch of {full[wrong]:.6g} of its trace{partner}"
        faults.append(Fault(int(layout.sheet_ids[sheet]), _cell_near(mesh, sheet, segment), cause))
    return faults


def _cell_near(mesh: Mesh, sheet: int, segment: int) -> int | None:
    """The sheet's cell whose mean vertex is nearest to the middle of a segment."""
    cells = np.flatnonzero(mesh.sheet == sheet)
    if not len(cells):
        return None
    means = cell_sum(mesh.offsets, mesh.points[mesh.connectivity]) / np.diff(mesh.offsets)[:, None]
    middle = mesh.layout.nodes[mesh.layout.segments[segment]].mean(axis=0)
    return int(cells[np.linalg.norm(means[cells] - middle, axis=1).argmin()])
