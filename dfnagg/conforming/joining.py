"""Giving all the sheets of each segment the same points along it.

Each sheet was meshed alone, so it has its own copy of each node (N), and its own points inside each segment:

    sheet 1    N-----a-----------b--------N
    sheet 2    N---------c-------d---e----N
    joined     N-----a---c-------b---e----N

The copies of a node become one point, and so do points that only rounding tells apart, such as b and d. The points that
remain inside a segment are its *chain*. Each side on the segment gains the points of the chain that lie between its
ends, as hanging vertices. No cell changes its shape.

Points are identified by which node they are, or by which segment they lie in and where: never by nearness in space.
"""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, following, insert_after, offsets_of, row_of
from dfnagg.geometry.quality import cell_qualities
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import Part, corner_positions, keep_apart, point_sheets, take_points, whole
from dfnagg.runtime.jit import kernel
from dfnagg.sorting import lexical_order

#: Points on a segment are one within this share of the network's size: far under its resolution, well over rounding.
_SAME_PLACE = 1e-11


class _Chains(NamedTuple):
    """The points that remain inside each segment, as a ragged list, in order from the segment's first node."""

    offsets: Ints
    points: Ints
    #: For each point of the mesh: where in `points` it is, or the point that it merges into; -1 outside segments.
    position: Ints


def join_sheets(mesh: Mesh) -> Part:
    """The cells of a mesh on shared points. A side on a segment gains the points that other sheets have along it."""
    if mesh.conforming:
        return whole(mesh)
    layout = mesh.layout
    part = keep_apart(_with_shared_points(mesh), layout.segments)
    return part._replace(quality=cell_qualities(corner_positions(part, layout), part.offsets, layout.noise))


def _with_shared_points(mesh: Mesh) -> Part:
    """The cells with equal points merged, and with the chains inserted. Their `quality` is not brought up to date."""
    merged_into = np.arange(len(mesh.points))
    _merge_nodes(mesh, merged_into)
    chains = _merge_into_chains(mesh, merged_into)
    sides, points = _missing_vertices(mesh, chains)
    offsets, connectivity = insert_after(mesh.offsets, merged_into[mesh.connectivity], sides, points)
    remaining = np.flatnonzero(merged_into == np.arange(len(mesh.points)))
    return take_points(whole(mesh)._replace(offsets=offsets, connectivity=connectivity), remaining)


def _merge_nodes(mesh: Mesh, merged_into: Ints) -> None:
    """Record in `merged_into` that each copy of a node becomes the lowest copy."""
    copies = np.flatnonzero(mesh.node >= 0)
    lowest = np.full(len(mesh.layout.nodes), len(mesh.points))
    np.minimum.at(lowest, mesh.node[copies], copies)
    merged_into[copies] = lowest[mesh.node[copies]]


def _merge_into_chains(mesh: Mesh, merged_into: Ints) -> _Chains:
    """The chain of each segment. The points that it leaves out are recorded in `merged_into`."""
    layout = mesh.layout
    inside = np.flatnonzero(mesh.segment >= 0)
    segment = mesh.segment[inside]
    start, end = layout.nodes[layout.segments[segment].T]
    distance = np.einsum("ij,ij->i", mesh.points[inside] - start, end - start) / np.linalg.norm(end - start, axis=1)
    order = lexical_order(segment, distance, distance)
    inside = inside[order]
    segment = segment[order]
    reach = _SAME_PLACE * layout.extent + 4 * layout.noise
    _merge_equal(inside, segment, distance[order], point_sheets(mesh), reach, merged_into)

    remains = merged_into[inside] == inside
    position = np.full(len(mesh.points), -1)
    position[inside] = np.cumsum(remains) - 1
    offsets = offsets_of(np.bincount(segment[remains], minlength=len(layout.segments)))
    return _Chains(offsets, inside[remains], position)


@kernel
def _merge_equal(points: Ints, segment: Ints, distance: Floats, sheet: Ints, reach: float, merged_into: Ints) -> None:
    """Merge each run of points, of different sheets and within `reach` of the run's first, into that first point.

    `points` are sorted by their `segment`, and then by their `distance` along it. `sheet` is for all the mesh's points.
    """
    first = 0
    for i in range(1, len(points)):
        is_same = segment[i] == segment[first] and distance[i] - distance[first] <= reach
        for j in range(first, i):
            is_same &= sheet[points[j]] != sheet[points[i]]
        if is_same:
            merged_into[points[i]] = points[first]
        else:
            first = i


def _missing_vertices(mesh: Mesh, chains: _Chains) -> tuple[Ints, Ints]:
    """The vertices to insert, as a side and a point for each. Those of one side are in order from its start."""
    sides = np.flatnonzero(mesh.corner_segment >= 0)
    segment = mesh.corner_segment[sides]
    # A segment's first node counts as standing just before its chain, and its other node just after it.
    first_node = mesh.layout.segments[:, 0][segment]
    before_chain = chains.offsets[segment] - 1
    after_chain = chains.offsets[1:][segment]

    def position_in_chain(points: Ints) -> Ints:
        node = mesh.node[points]
        as_node = np.where(node == first_node, before_chain, after_chain)
        return np.where(node >= 0, as_node, chains.position[points])

    start = position_in_chain(mesh.connectivity[sides])
    steps = position_in_chain(mesh.connectivity[following(mesh.offsets)[sides]]) - start
    offsets = offsets_of((np.abs(steps) - 1).clip(0))
    row = row_of(offsets)
    steps_from_start = np.arange(1, len(row) + 1) - offsets[row]
    positions = start[row] + np.sign(steps[row]) * steps_from_start
    return sides[row], chains.points[positions]
