"""Gives all the sheets of each segment the same points along it.

Points are identified by which node they are, or by which segment they lie in and where: never by nearness in space.
"""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, offsets_of
from dfnagg.geometry.polygon import project_corners
from dfnagg.geometry.quality import cell_qualities
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import Part, keep_apart, take_points, whole
from dfnagg.runtime.jit import kernel
from dfnagg.sorting import lexical_order

#: Points on a segment are one within this share of the network's size: far under its resolution, well over rounding.
SAME_PLACE = 1e-11


class _Cells(NamedTuple):
    """Cells, with the segment that each corner's side lies on (or -1)."""

    offsets: Ints
    connectivity: Ints
    corner_segment: Ints


class _Chains(NamedTuple):
    """The points that are kept inside each segment, in order along it."""

    offsets: Ints
    points: Ints
    #: Per point of the mesh: where in `points` it is, or the point that it becomes; -1 if it is inside no segment.
    rank: Ints


def join_sheets(mesh: Mesh) -> Part:
    """The cells with shared points. A side on a segment gains the points that other sheets have along it."""
    layout, count = mesh.layout, len(mesh.points)
    if mesh.conforming:
        return whole(mesh)
    becomes = np.arange(count)
    nodes = np.flatnonzero(mesh.node >= 0)
    lowest = np.full(len(layout.nodes), count)
    np.minimum.at(lowest, mesh.node[nodes], nodes)
    becomes[nodes] = lowest[mesh.node[nodes]]

    inside = np.flatnonzero(mesh.segment >= 0)
    segment = mesh.segment[inside]
    start, end = layout.nodes[layout.segments[segment].T]
    distance = np.einsum("ij,ij->i", mesh.points[inside] - start, end - start) / np.linalg.norm(end - start, axis=1)
    order = lexical_order(segment, distance, distance)
    inside, segment = inside[order], segment[order]
    owner = np.empty(count, np.int64)
    owner[mesh.connectivity] = np.repeat(mesh.sheet, np.diff(mesh.offsets))
    same = SAME_PLACE * layout.extent + 4 * layout.noise
    _merge_equal(inside, segment, distance[order], owner, same, becomes)

    kept = becomes[inside] == inside
    rank = np.full(count, -1)
    rank[inside] = np.cumsum(kept) - 1
    chains = _Chains(offsets_of(np.bincount(segment[kept], minlength=len(layout.segments))), inside[kept], rank)
    cells = _Cells(mesh.offsets, mesh.connectivity, mesh.corner_segment)
    offsets, connectivity = np.zeros(mesh.cells + 1, np.int64), np.empty(0, np.int64)
    _insert(cells, mesh.node, layout.segments, becomes, chains, offsets, connectivity)
    connectivity = np.empty(offsets[-1], np.int64)
    _insert(cells, mesh.node, layout.segments, becomes, chains, offsets, connectivity)

    part = whole(mesh)._replace(offsets=offsets, connectivity=connectivity)
    part = keep_apart(take_points(part, np.flatnonzero(becomes == np.arange(count))), layout.segments)
    xy = project_corners(part.points, part.offsets, part.connectivity, part.sheet, layout.origins, layout.axes)
    return part._replace(quality=cell_qualities(xy, part.offsets, layout.noise))


@kernel
def _merge_equal(points: Ints, segment: Ints, distance: Floats, owner: Ints, reach: float, becomes: Ints) -> None:
    """Points of different sheets become one where only rounding tells them apart."""
    first = 0
    for i in range(1, len(points)):
        same = segment[i] == segment[first] and distance[i] - distance[first] <= reach
        for j in range(first, i):
            same &= owner[points[j]] != owner[points[i]]
        if same:
            becomes[points[i]] = points[first]
        else:
            first = i


@kernel
def _insert(
    cells: _Cells, node: Ints, segments: Ints, becomes: Ints, chains: _Chains, new_offsets: Ints, new_connectivity: Ints
) -> None:
    """Write the cells with the chains' points inserted. With an empty `new_connectivity`, only count them."""
    offsets, connectivity, corner_segment = cells
    chain_offsets, chain, rank = chains
    count, writing = 0, len(new_connectivity) > 0
    for cell in range(len(offsets) - 1):
        for corner in range(offsets[cell], offsets[cell + 1]):
            a, s = connectivity[corner], corner_segment[corner]
            if writing:
                new_connectivity[count] = becomes[a]
            count += 1
            if s >= 0:
                b = connectivity[corner + 1 if corner + 1 < offsets[cell + 1] else offsets[cell]]
                before, beyond = chain_offsets[s] - 1, chain_offsets[s + 1]
                start = rank[a] if node[a] < 0 else before if node[a] == segments[s, 0] else beyond
                stop = rank[b] if node[b] < 0 else before if node[b] == segments[s, 0] else beyond
                step = 1 if start < stop else -1
                for i in range(start + step, stop, step):
                    if writing:
                        new_connectivity[count] = chain[i]
                    count += 1
        new_offsets[cell + 1] = count
