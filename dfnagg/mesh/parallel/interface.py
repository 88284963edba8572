"""Where one rank's region of a conforming mesh meets the others'."""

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


class Interface:
    """The `points` that other ranks have too, and the edges that follow from them."""

    def __init__(self, mesh: Mesh, points: SharedEntries) -> None:
        self._mesh, self.points, self.ranks = mesh, points, points.ranks

    @cached_property
    def _numbered(self) -> tuple[Ints, Ints]:
        """The edges along traces between shared points, and their ends' numbers over all ranks."""
        mesh, numbers = self._mesh, self.points.shared_numbers(len(self._mesh.points))
        edges = distinct(mesh.edges.of_corner[(numbers >= 0)[mesh.connectivity] & (mesh.corner_segment >= 0)])
        ends = numbers[mesh.edges.points[edges]]
        return edges[ends.min(axis=1) >= 0], ends[ends.min(axis=1) >= 0]

    @cached_property
    def edges(self) -> SharedEntries:
        if self.ranks.count == 1:
            return self.points
        edges, ends = self._numbered
        return SharedEntries.by_name(self.ranks, edges, ends.min(axis=1) << 32 | ends.max(axis=1))

    @cached_property
    def reversed(self) -> Bools:
        """The edges that run against the direction which all ranks agree on."""
        against = np.zeros(len(self._mesh.edges.points), bool)
        if self.ranks.count > 1:
            edges, ends = self._numbered
            against[edges] = ends[:, 0] > ends[:, 1]
        return against

    def nodes(self, order: int) -> SharedEntries:
        """Of the points and, after those, `order - 1` places along each edge."""
        if order == 1 or self.ranks.count == 1:
            return self.points
        return self.points + self.edges.spread(len(self._mesh.points), order - 1, self.reversed)


def shared_points(mesh: Mesh, ranks: Ranks) -> SharedEntries:
    """A point is known by its node, or by its segment and its place among the points inside that."""
    if ranks.count == 1:
        return SharedEntries()
    if not mesh.layout.has_traces:
        return SharedEntries.by_all(ranks, np.empty(0, np.int64))
    numbers, used = mesh.layout.numbers, distinct(mesh.corner_segment[mesh.corner_segment >= 0])
    segments = SharedEntries.by_name(ranks, used, numbers.segments[used])
    nodes, inside = np.flatnonzero(mesh.node >= 0), np.flatnonzero(np.isin(mesh.segment, segments.entries))
    inside = inside[np.lexsort((_along(mesh, mesh.segment[inside], mesh.points[inside]), mesh.segment[inside]))]
    segment, counts = mesh.segment[inside], np.bincount(mesh.segment[inside], minlength=len(numbers.segments))
    if (segments.combine(counts.copy(), np.maximum) != counts).any():
        raise DfnError("the regions of two ranks do not conform along a trace: solve this mesh on one rank")
    places = np.arange(len(inside)) - offsets_of(counts)[segment]
    names = np.append(-1 - numbers.nodes[mesh.node[nodes]], numbers.segments[segment] << 28 | places)
    return SharedEntries.by_name(ranks, np.append(nodes, inside), names)


def _along(mesh: Mesh, segments: Ints, points: Floats) -> Floats:
    start, end = mesh.layout.nodes[mesh.layout.segments[segments].T]
    return np.asarray(((points - start) * (end - start)).sum(axis=1))


def share_cuts(cut: Cut, points: int, ranks: Ranks) -> Cut:
    """Take in the points that other ranks added to traces, after their first `points`. No two may add the same."""
    mesh, known = cut.mesh, cut.mesh.layout.numbers.segments
    added = points + np.flatnonzero(mesh.segment[points:] >= 0)
    theirs = ranks.gather((known[mesh.segment[added]], mesh.points[added]))
    theirs[ranks.number] = known[:0], mesh.points[:0]
    names, places = map(np.concatenate, zip(*theirs, strict=True))
    here = np.isin(names, known[mesh.corner_segment[mesh.corner_segment >= 0]])
    segments = known.searchsorted(names[here])
    return with_points(cut, mesh.corner_segment, segments, segments, places[here]) if here.any() else cut


def with_points(cut: Cut, line_of_side: Ints, lines: Ints, segments: Ints, points: Floats) -> Cut:
    """Add each point, which is in this segment or in none, to the sides on its line that it lies within."""
    mesh, part, (offsets, members) = cut.mesh, whole(cut.mesh), group_by(lines, lines.max() + 1)
    sides = np.flatnonzero(np.isin(line_of_side, lines))
    taken, entries = take_rows(offsets, line_of_side[sides])
    sides, new = sides[row_of(taken)], members[entries]
    ends = mesh.points[mesh.connectivity[[sides, following(mesh.offsets)[sides]]]]
    past_start, past_end = ((points[new] - ends) * (ends[1] - ends[0])).sum(axis=2)
    on_side = np.flatnonzero((past_start > 0) & (past_end < 0))
    on_side = on_side[np.lexsort((past_start[on_side], sides[on_side]))]
    part = insert_points(part, points, segments, sides[on_side], new[on_side])
    order = cell_order(part)
    return Cut(to_mesh(part, mesh.layout, order).with_cell_data(**take(mesh.cell_data, order)), cut.parent[order])
