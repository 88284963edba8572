"""Gives all the sheets of each segment the same points along it.

Points are identified by which node they are, or by which segment they lie in and where: never by nearness in space.
"""

import numpy as np

from dfnagg.arrays import Floats, Ints, offsets_of, row_of
from dfnagg.geometry.polygon import project_corners
from dfnagg.geometry.quality import cell_qualities
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import Part, take_points, whole
from dfnagg.runtime.jit import kernel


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
    distance = np.einsum("ij,ij->i", mesh.points[inside] - start, end - start) / layout.segment_lengths[segment]
    order = np.lexsort((distance, segment))
    inside, segment = inside[order], segment[order]
    owner = np.empty(count, np.int64)
    owner[mesh.connectivity] = mesh.sheet[row_of(mesh.offsets)]
    _merge_equal(inside, segment, distance[order], owner, layout.noise, becomes)

    # The chain of points inside each segment, and each point's rank in it.
    kept = becomes[inside] == inside
    chain, chain_offsets = inside[kept], offsets_of(np.bincount(segment[kept], minlength=len(layout.segments)))
    rank = np.full(count, -1)
    rank[inside] = np.cumsum(kept) - 1
    offsets, connectivity = np.zeros(mesh.cells + 1, np.int64), np.empty(0, np.int64)
    arguments = mesh.offsets, mesh.connectivity, mesh.corner_segment, mesh.node, layout.segments, becomes, rank
    _insert(*arguments, chain, chain_offsets, offsets, connectivity)
    connectivity = np.empty(offsets[-1], np.int64)
    _insert(*arguments, chain, chain_offsets, offsets, connectivity)

    xy = project_corners(mesh.points, offsets, connectivity, mesh.sheet, layout.origins, layout.axes)
    quality = cell_qualities(xy, offsets, layout.noise)
    part = Part(mesh.points, offsets, connectivity, mesh.sheet, mesh.node, mesh.segment, quality)
    return take_points(part, np.flatnonzero(becomes == np.arange(count)))


@kernel
def _merge_equal(points: Ints, segment: Ints, distance: Floats, owner: Ints, noise: float, becomes: Ints) -> None:
    """Points of different sheets become one where only rounding tells them apart."""
    first = 0
    for i in range(1, len(points)):
        same = segment[i] == segment[first] and distance[i] - distance[first] <= 2.0 * noise
        for j in range(first, i):
            same &= owner[points[j]] != owner[points[i]]
        if same:
            becomes[points[i]] = points[first]
        else:
            first = i


@kernel
def _insert(
    offsets: Ints, connectivity: Ints, corner_segment: Ints, node: Ints, segments: Ints, becomes: Ints, rank: Ints,
    chain: Ints, chain_offsets: Ints, new_offsets: Ints, new_connectivity: Ints,
) -> None:  # fmt: skip
    """Write the cells with the chains' points inserted. With an empty `new_connectivity`, only count them."""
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
