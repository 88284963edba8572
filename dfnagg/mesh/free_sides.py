"""How the *free* sides of a mesh, those with no cell across them in their sheet, meet one another.

In a sound mesh the free sides are just the outlines of the sheets. Two that run along each other show a hanging vertex
or a narrow gap. Two that cross, or one that lies on top of other cells, show an overlap.
"""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, following, row_of
from dfnagg.geometry.boxtree import overlapping_pairs, segment_boxes
from dfnagg.geometry.polygon import Complexes, as_complex, cell_widths
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.precision import TOLERANCE

#: Beside an oblique side, a gap of up to this share of the mesh's diagonal is put down to rounding.
_OBLIQUE_GAP = 5e-4
#: No gap is put down to rounding if it is wider than this share of the width of a cell beside it.
_GAP_IN_CELL_WIDTHS = 0.1
#: Two sides face each other only along more than this many times the allowed gap.
_LEAST_OVERLAP = 2
#: The ends of two facing sides are one point if they are within this many times the allowed gap.
_SAME_END = 1.5


class OutlineTurns(NamedTuple):
    """The vertices on the outlines of sheets, each with the free side that arrives there and the one that leaves."""

    #: The corner at the vertex, which names the side that leaves it.
    corner: Ints
    #: The vector of the side that arrives.
    arriving: Complexes
    #: The vector of the side that leaves.
    leaving: Complexes

    @property
    def angles(self) -> Floats:
        """The angle by which the outline turns, to either side, in radians."""
        return np.abs(np.angle(self.leaving * self.arriving.conj()))


def outline_turns(mesh: Mesh) -> OutlineTurns:
    """How the outline of each sheet turns at its vertices, ordered by sheet and then by point."""
    free = mesh.edges.free_sides
    after = following(mesh.offsets)[free]
    sheet = mesh.sheet[row_of(mesh.offsets)[free]]
    vectors = as_complex(mesh.xy[after] - mesh.xy[free])
    by_start = np.lexsort((mesh.connectivity[free], sheet))
    by_end = np.lexsort((mesh.connectivity[after], sheet))
    return OutlineTurns(free[by_start], arriving=vectors[by_end], leaving=vectors[by_start])


def box_diagonal(mesh: Mesh) -> float:
    """The length of the diagonal of the mesh's box."""
    return float(np.linalg.norm(np.diff(mesh.layout.box, axis=0)))


def gap_widths(mesh: Mesh, rounding: float = 0.0, least: float = 0.0) -> Floats:
    """The widest gap beside each free side of another tool's mesh that is taken for an accident.

    `rounding` is how far the points may have been moved. Rounding leaves equal numbers equal, so it opens no gap beside
    a side that runs along an axis. No width is under `least`, unless its cell is too thin for that.
    """
    free = mesh.edges.free_sides
    after = following(mesh.offsets)[free]
    vectors = mesh.points[mesh.connectivity[after]] - mesh.points[mesh.connectivity[free]]
    is_oblique = (np.abs(vectors) > mesh.noise).sum(axis=1) > 1
    diagonal = box_diagonal(mesh)
    widths = np.where(is_oblique, max(rounding, _OBLIQUE_GAP * diagonal), TOLERANCE * diagonal).clip(least)
    most = _GAP_IN_CELL_WIDTHS * cell_widths(mesh.xy, mesh.offsets)[row_of(mesh.offsets)[free]]
    capped: Floats = np.minimum(widths, most).clip(mesh.noise)
    return capped


class FacingSides(NamedTuple):
    """Free sides that another free side runs along, in the opposite direction."""

    #: The side, once for each other side that faces it.
    side: Ints
    #: The widest gap or overlap between the two.
    gap: Floats
    #: Rows (side, point) where an end of the other side lies inside the side: a hanging vertex.
    hanging: Ints
    #: Rows (point, point) where the two sides end at one place, but not on one point.
    coincident: Ints


def facing_sides(mesh: Mesh, widths: Floats) -> FacingSides:
    """The free sides that run along each other, no further apart than the lesser of their `widths`."""
    pairs = _nearby_pairs(mesh, widths)
    width = widths[pairs.free].min(axis=0)
    facing, gap = _running_alongside(pairs, width)
    side = pairs.corners[0, facing, 0]
    own_points, other_points = mesh.connectivity[pairs.corners[:, facing]]
    other_ends = pairs.second[facing]
    length = pairs.length[facing, None]

    # The other side runs backwards, so its start belongs at this side's end, and its end at this side's start.
    is_at_end = np.abs(other_ends - length * np.array([1, 0])) <= _SAME_END * width[facing, None]
    is_inside = ~is_at_end & (other_ends.real > 0) & (other_ends.real < length)
    hanging = np.column_stack([side[np.nonzero(is_inside)[0]], other_points[is_inside]])
    at_ends = np.column_stack([own_points[:, ::-1][is_at_end], other_points[is_at_end]])
    return FacingSides(side, gap, hanging, coincident=at_ends[at_ends[:, 0] != at_ends[:, 1]])


def crossed_free_sides(mesh: Mesh) -> Ints:
    """The free sides that another free side crosses, by more than the noise of the coordinates."""
    pairs = _nearby_pairs(mesh, mesh.noise)
    start, end = pairs.second.T
    crosses_line = (start.imag * end.imag < 0) & (np.minimum(np.abs(start.imag), np.abs(end.imag)) > mesh.noise)
    along = start.real + (end.real - start.real) * start.imag / np.where(crosses_line, start.imag - end.imag, 1)
    crosses_side = crosses_line & (along > mesh.noise) & (along < pairs.length - mesh.noise)
    crossed: Ints = pairs.corners[0, crosses_side, 0]
    return crossed


def covered_free_sides(mesh: Mesh) -> Ints:
    """One free side of each connected piece of the mesh that lies on top of another piece.

    No free sides may cross, so that one side tells for its whole piece. The test is the winding number of the other
    pieces' outlines round the middle of that side, counted along a ray towards +x.
    """
    corners, boxes = _free_side_boxes(mesh, 0.0)
    piece = _pieces_of(mesh, corners[:, 0])
    tested = np.unique(piece, return_index=True)[1]
    middles = mesh.xy[corners[tested]].mean(axis=1)
    x, y = middles.T
    z = boxes[tested, 2]
    rays = np.column_stack([x, y, z, np.full(len(tested), np.inf), y, z])
    ray, side = overlapping_pairs(rays, boxes).T
    a = mesh.xy[corners[side, 0]] - middles[ray]
    b = mesh.xy[corners[side, 1]] - middles[ray]
    upwards = np.sign(b[:, 1] - a[:, 1])
    straddles = (a[:, 1] > 0) != (b[:, 1] > 0)
    is_ahead = upwards * (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) > 0
    is_counted = straddles & is_ahead & (piece[side] != piece[tested[ray]])
    winding = np.bincount(ray[is_counted], upwards[is_counted], len(tested))
    covered: Ints = corners[tested[winding > 0], 0]
    return covered


def _pieces_of(mesh: Mesh, corners: Ints) -> Ints:
    """The connected piece that each of these corners is in. Twin sides connect their cells."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    cell = row_of(mesh.offsets)
    twin = mesh.edges.twin
    has_twin = twin >= 0
    neighbours = cell[has_twin], cell[twin[has_twin]]
    graph = coo_matrix((np.ones(has_twin.sum(), bool), neighbours), (mesh.cells, mesh.cells))
    pieces: Ints = connected_components(graph, directed=False)[1][cell[corners]]
    return pieces


def _free_side_boxes(mesh: Mesh, margins: Floats | float) -> tuple[Ints, Floats]:
    """The two corners of each free side, and its box in its sheet's plane, widened by its margin.

    Each sheet has a z of its own, so far from the next that a tree of the boxes separates sheets before anything else.
    """
    free = mesh.edges.free_sides
    corners = np.column_stack([free, following(mesh.offsets)[free]])
    boxes = segment_boxes(mesh.xy, corners, np.zeros(len(free)) + margins)
    spacing = 4.0 * float(np.abs(mesh.xy).max(initial=0.0)) or 1.0
    boxes[:, 2] = boxes[:, 5] = spacing * mesh.sheet[row_of(mesh.offsets)[free]]
    return corners, boxes


class _SidePairs(NamedTuple):
    """Pairs of free sides in one sheet whose boxes overlap. Each pair comes in both orders."""

    #: The positions of the first and the second side among the free sides, shape (2, pairs).
    free: Ints
    #: The start and end corner of the first and the second side, shape (2, pairs, 2).
    corners: Ints
    #: The length of the first side.
    length: Floats
    #: The start and end of the second side, shape (pairs, 2), where the first runs along the real axis from 0.
    second: Complexes


def _nearby_pairs(mesh: Mesh, margins: Floats | float) -> _SidePairs:
    corners, boxes = _free_side_boxes(mesh, margins)
    pairs = overlapping_pairs(boxes, boxes).T
    first, second = as_complex(mesh.xy)[corners[pairs]]
    vector = np.diff(first)
    length = np.abs(vector)
    return _SidePairs(pairs, corners[pairs], length[:, 0], (second - first[:, :1]) * vector.conj() / length)


def _running_alongside(pairs: _SidePairs, width: Floats) -> tuple[Ints, Floats]:
    """The pairs whose second side runs backwards along the first, within `width` of it; and their widest gaps."""
    start, end = pairs.second.T
    overlap = np.column_stack([start.real, end.real]).clip(0, pairs.length[:, None])
    opposed = np.flatnonzero(overlap[:, 0] - overlap[:, 1] > _LEAST_OVERLAP * width)
    start, end = start[opposed, None], end[opposed, None]
    slope = (end - start).imag / (end - start).real
    gap = np.abs(start.imag + slope * (overlap[opposed] - start.real)).max(axis=1)
    is_close = gap <= width[opposed]
    return opposed[is_close], gap[is_close]
