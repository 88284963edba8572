"""Where one rank's region of a conforming mesh meets the regions of the other ranks.

Regions hold whole sheets, so they meet only along traces. Ranks find what they share by giving each point or edge a
*name*: a number that every rank which has it works out alike. All ranks must call what is here in the same order.
"""

from functools import cached_property

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, distinct, following, offsets_of, row_of, take_rows
from dfnagg.errors import DfnError
from dfnagg.linalg.shared_entries import SharedEntries
from dfnagg.mesh.cutting.cutter import Cut
from dfnagg.mesh.grid import take
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import cell_order, insert_points, to_mesh, whole
from dfnagg.runtime.ranks import Ranks
from dfnagg.sorting import group_by

#: The name of an edge has its lower point above this many bits, which hold its higher point.
_POINT_BITS = 32
#: The name of a point inside a segment has the segment above this many bits, which hold its place along it.
_PLACE_BITS = 28


class Interface:
    """The `points` of a region that other ranks have too, and the shared edges and dofs that follow from them."""

    def __init__(self, mesh: Mesh, points: SharedEntries) -> None:
        self._mesh = mesh
        self.points = points
        self.ranks = points.ranks

    @cached_property
    def _trace_edges(self) -> tuple[Ints, Ints]:
        """The edges along traces between two shared points; and those points' numbers over all ranks."""
        mesh = self._mesh
        numbers = self.points.shared_numbers(len(mesh.points))
        starts_shared = (numbers >= 0)[mesh.connectivity]
        edges = distinct(mesh.edges.of_corner[starts_shared & (mesh.corner_segment >= 0)])
        ends = numbers[mesh.edges.points[edges]]
        are_both_shared = ends.min(axis=1) >= 0
        return edges[are_both_shared], ends[are_both_shared]

    @cached_property
    def edges(self) -> SharedEntries:
        """The edges that other ranks have too."""
        if self.ranks.count == 1:
            return self.points  # which shares nothing
        edges, ends = self._trace_edges
        return SharedEntries.by_name(self.ranks, edges, ends.min(axis=1) << _POINT_BITS | ends.max(axis=1))

    @cached_property
    def is_reversed(self) -> Bools:
        """Whether each edge runs, on this rank, against the direction that all ranks agree on."""
        is_reversed = np.zeros(len(self._mesh.edges.points), bool)
        if self.ranks.count > 1:
            edges, ends = self._trace_edges
            is_reversed[edges] = ends[:, 0] > ends[:, 1]
        return is_reversed

    def nodes(self, order: int) -> SharedEntries:
        """The shared nodal dofs of elements of this order: first the points, and then `order - 1` for each edge."""
        if order == 1 or self.ranks.count == 1:
            return self.points
        return self.points + self.edges.spread(len(self._mesh.points), order - 1, self.is_reversed)


def shared_points(mesh: Mesh, ranks: Ranks) -> SharedEntries:
    """The points of a region that other ranks have too.

    A point is named by its node, or by its segment and its place among the points inside that segment.
    """
    if ranks.count == 1:
        return SharedEntries()
    if not mesh.layout.has_traces:
        return SharedEntries.by_all(ranks, np.empty(0, np.int64))
    numbers = mesh.layout.numbers
    used_segments = distinct(mesh.corner_segment[mesh.corner_segment >= 0])
    shared_segments = SharedEntries.by_name(ranks, used_segments, numbers.segments[used_segments])

    inside = _in_order_along_segments(mesh, np.flatnonzero(np.isin(mesh.segment, shared_segments.entries)))
    segment = mesh.segment[inside]
    counts = np.bincount(segment, minlength=len(numbers.segments))
    if (shared_segments.combine(counts.copy(), np.maximum) != counts).any():
        raise DfnError("the regions of two ranks do not conform along a trace: solve this mesh on one rank")
    places = np.arange(len(inside)) - offsets_of(counts)[segment]
    names_inside = numbers.segments[segment] << _PLACE_BITS | places

    nodes = np.flatnonzero(mesh.node >= 0)
    names_of_nodes = -1 - numbers.nodes[mesh.node[nodes]]  # negative, to differ from the others
    return SharedEntries.by_name(ranks, np.append(nodes, inside), np.append(names_of_nodes, names_inside))


def _in_order_along_segments(mesh: Mesh, points: Ints) -> Ints:
    """Points inside segments, sorted by segment and then from that segment's first node."""
    segment = mesh.segment[points]
    start, end = mesh.layout.nodes[mesh.layout.segments[segment].T]
    along = ((mesh.points[points] - start) * (end - start)).sum(axis=1)
    return points[np.lexsort((along, segment))]


def share_cuts(cut: Cut, points: int, ranks: Ranks) -> Cut:
    """The region with the points that other ranks have added to its traces. No two ranks may have added the same.

    `points` is how many points this rank had before it added its own.
    """
    mesh = cut.mesh
    segment_numbers = mesh.layout.numbers.segments
    added = points + np.flatnonzero(mesh.segment[points:] >= 0)
    by_rank = ranks.gather((segment_numbers[mesh.segment[added]], mesh.points[added]))
    by_rank[ranks.number] = segment_numbers[:0], mesh.points[:0]  # this rank has its own already
    numbers, positions = map(np.concatenate, zip(*by_rank, strict=True))
    is_here = np.isin(numbers, segment_numbers[mesh.corner_segment[mesh.corner_segment >= 0]])
    if not is_here.any():
        return cut
    segments = segment_numbers.searchsorted(numbers[is_here])
    return with_points_on_lines(cut, mesh.corner_segment, segments, segments, positions[is_here])


def with_points_on_lines(cut: Cut, line_of_side: Ints, lines: Ints, segments: Ints, points: Floats) -> Cut:
    """The mesh with each new point as a vertex of the sides on its line that it lies strictly within.

    A *line* is any numbered group of sides in one straight line, such as an edge or a segment. New point `i` is on
    `lines[i]`, and inside `segments[i]` or, with -1, in no segment.
    """
    mesh = cut.mesh
    # Pair each side on those lines with every new point on its line.
    line_offsets, by_line = group_by(lines, lines.max() + 1)
    sides = np.flatnonzero(np.isin(line_of_side, lines))
    pair_offsets, entries = take_rows(line_offsets, line_of_side[sides])
    side = sides[row_of(pair_offsets)]
    point = by_line[entries]

    start = mesh.points[mesh.connectivity[side]]
    end = mesh.points[mesh.connectivity[following(mesh.offsets)[side]]]
    past_start = ((points[point] - start) * (end - start)).sum(axis=1)
    past_end = ((points[point] - end) * (end - start)).sum(axis=1)
    within = np.flatnonzero((past_start > 0) & (past_end < 0))
    within = within[np.lexsort((past_start[within], side[within]))]

    part = insert_points(whole(mesh), points, segments, side[within], point[within])
    order = cell_order(part)
    return Cut(to_mesh(part, mesh.layout, order).with_cell_data(**take(mesh.cell_data, order)), cut.parent[order])
