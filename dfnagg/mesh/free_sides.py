"""How the *free* sides of a mesh, those with no cell across them, meet. In a sound mesh they are just the outline."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Floats, Ints, following, row_of
from dfnagg.geometry.boxtree import layers, overlapping_pairs, segment_boxes
from dfnagg.geometry.polygon import cell_widths
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.precision import TOLERANCE

#: Rounding is trusted to have opened a gap of up to this share of the diagonal beside an oblique side ...
_OBLIQUE = 5e-4
#: ... but no gap is closed that is wider than this share of the width of a cell beside it.
_THIN = 0.1


class Facing(NamedTuple):
    #: Sides that another runs along, the other way; and the widest gap or overlap between the two.
    side: Ints
    gap: Floats
    #: Of the ends of those others: rows (side, point) for one inside the side, and (point, point) for one at its end.
    hanging: Ints
    same: Ints


def _free_sides(mesh: Mesh, margins: Floats | float) -> tuple[Ints, Floats]:
    """The two corners, and the box, of each free side."""
    free = np.flatnonzero(mesh.edges.twin < 0)
    ends = np.column_stack([free, following(mesh.offsets)[free]])
    layer = layers(mesh.sheet[row_of(mesh.offsets)[free]], mesh.xy)
    boxes = segment_boxes(mesh.xy, ends, np.zeros(len(free)) + margins)
    boxes[:, 2] = boxes[:, 5] = layer
    return ends, boxes


def _near_pairs(mesh: Mesh, margins: Floats | float) -> tuple[Ints, Ints, Floats, NDArray[np.complex128]]:
    """Pairs of free sides, by their position among those and by their corners; and the second's ends in a frame where
    the first runs along the real axis, from 0 to its length."""
    ends, boxes = _free_sides(mesh, margins)
    pairs = overlapping_pairs(boxes, boxes).T
    first, second = (mesh.xy @ np.array([1, 1j]))[ends[pairs]]
    along = np.diff(first)
    length = np.abs(along)
    return pairs, ends[pairs], length[:, 0], (second - first[:, :1]) * along.conj() / length


def gap_widths(mesh: Mesh, rounding: float = 0.0, least: float = 0.0) -> Floats:
    """For each free side of another tool's mesh, the widest gap beside it that is taken for an accident.

    Rounding leaves equal numbers equal, so it opens no gap beside a side that runs along an axis.
    """
    free, after = np.flatnonzero(mesh.edges.twin < 0), following(mesh.offsets)
    sides = mesh.points[mesh.connectivity[after[free]]] - mesh.points[mesh.connectivity[free]]
    diagonal = float(np.linalg.norm(np.diff(mesh.layout.box, axis=0)))
    oblique = (np.abs(sides) > mesh.noise).sum(axis=1) > 1
    widths = np.where(oblique, max(rounding, _OBLIQUE * diagonal), TOLERANCE * diagonal).clip(least)
    thin = _THIN * cell_widths(mesh.xy, mesh.offsets)[row_of(mesh.offsets)[free]]
    capped: Floats = np.minimum(widths, thin).clip(mesh.noise)
    return capped


def facing_sides(mesh: Mesh, widths: Floats) -> Facing:
    """The free sides that run along each other, no further apart than the lesser of their `widths`."""
    pairs, corners, length, ends = _near_pairs(mesh, widths)
    width, (p, q) = widths[pairs].min(axis=0), ends.T
    span = np.column_stack([p.real, q.real]).clip(0, length[:, None])
    near = np.flatnonzero(span[:, 0] - span[:, 1] > 2 * width)
    slope = (q - p).imag[near] / (q - p).real[near]
    gap = np.abs(p.imag[near, None] + slope[:, None] * (span[near] - p.real[near, None])).max(axis=1)
    gap, near = gap[gap <= width[near]], near[gap <= width[near]]
    own, other = mesh.connectivity[corners[:, near]]
    ends, length, width, side = ends[near], length[near, None], 1.5 * width[near, None], corners[0, near, 0]
    at_end = np.abs(ends - length * np.array([1, 0])) <= width
    inside = ~at_end & (ends.real > 0) & (ends.real < length)
    hanging = np.column_stack([side[np.nonzero(inside)[0]], other[inside]])
    same = np.column_stack([own[:, ::-1][at_end], other[at_end]])
    return Facing(side, gap, hanging, same[same[:, 0] != same[:, 1]])


def crossed_free_sides(mesh: Mesh) -> Ints:
    """Free sides that another crosses."""
    _, corners, length, ends = _near_pairs(mesh, mesh.noise)
    p, q = ends.T
    crossing = (p.imag * q.imag < 0) & (np.minimum(np.abs(p.imag), np.abs(q.imag)) > mesh.noise)
    place = p.real + (q.real - p.real) * p.imag / np.where(crossing, p.imag - q.imag, 1)
    crossed: Ints = corners[0, crossing & (place > mesh.noise) & (place < length - mesh.noise), 0]
    return crossed


def covered_free_sides(mesh: Mesh) -> Ints:
    """Free sides that lie on top of other cells, found from one side of each connected piece of the mesh."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    cell, twin = row_of(mesh.offsets), mesh.edges.twin
    joined = twin >= 0
    graph = coo_matrix((np.ones(joined.sum(), bool), (cell[joined], cell[twin[joined]])), (mesh.cells, mesh.cells))
    ends, boxes = _free_sides(mesh, 0.0)
    piece = connected_components(graph, directed=False)[1][cell[ends[:, 0]]]
    probes = np.unique(piece, return_index=True)[1]
    # A ray towards +x from the middle of each probe counts the other pieces that wind round it.
    middle = mesh.xy[ends[probes]].mean(axis=1)
    rays = np.column_stack([middle, boxes[probes, 2], np.full(len(probes), np.inf), middle[:, 1], boxes[probes, 2]])
    ray, side = overlapping_pairs(rays, boxes).T
    a, b = (mesh.xy[ends[side, end]] - middle[ray] for end in range(2))
    rising = np.sign(b[:, 1] - a[:, 1])
    crosses = ((a[:, 1] > 0) != (b[:, 1] > 0)) & (rising * (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) > 0)
    winding = np.bincount(ray, rising * (crosses & (piece[side] != piece[probes[ray]])), len(probes))
    covered: Ints = ends[probes[winding > 0], 0]
    return covered
