"""How the *free* sides of a mesh, those with no cell across them, meet. In a sound mesh they are just the outline."""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, following, row_of
from dfnagg.geometry.boxtree import layers, overlapping_pairs, segment_boxes
from dfnagg.mesh.mesh import Mesh


class Meetings(NamedTuple):
    #: Sides that another point lies on, that point, and its distance from the side's start.
    touched: Ints
    point: Ints
    place: Floats
    #: Sides that another crosses.
    crossed: Ints


def _free_sides(mesh: Mesh, margin: float) -> tuple[Ints, Floats]:
    """The two corners, and the box, of each free side."""
    free = np.flatnonzero(mesh.edges.twin < 0)
    ends = np.column_stack([free, following(mesh.offsets)[free]])
    layer = layers(mesh.sheet[row_of(mesh.offsets)[free]], mesh.xy)
    return ends, segment_boxes(mesh.xy, ends, np.full(len(free), margin), layer)


def free_side_meetings(mesh: Mesh, width: float) -> Meetings:
    """Where free sides meet other than at a common point. A point within `width` of a side lies on it."""
    ends, boxes = _free_sides(mesh, width)
    first, second = ends[overlapping_pairs(boxes, boxes).T]
    plane = mesh.xy @ np.array([1, 1j])
    start, along = plane[first[:, 0]], plane[first[:, 1]] - plane[first[:, 0]]
    length = np.abs(along)
    # The second side's ends, in a frame where the first runs from 0 to `length` along the real axis.
    p, q = ((plane[second[:, end]] - start) * along.conj() / length for end in range(2))
    point = mesh.connectivity[second[:, 0]]
    touching = (np.abs(p.imag) <= width) & (p.real >= 0) & (p.real <= length)
    touching &= (mesh.connectivity[first] != point[:, None]).all(axis=1)
    crossing = (p.imag * q.imag < 0) & (np.minimum(np.abs(p.imag), np.abs(q.imag)) > width)
    place = p.real + (q.real - p.real) * p.imag / np.where(crossing, p.imag - q.imag, 1)
    crossing &= (place > width) & (place < length - width)
    return Meetings(first[touching, 0], point[touching], p.real[touching], first[crossing, 0])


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
