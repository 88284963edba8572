"""Which sides of cells are the same edge, which lie on traces, and sums along them.

A side runs from a corner to the next corner of its cell, and has that first corner's index. An edge is a pair of points
that one or more sides join: two inside a sheet, one on its outline, and more where sheets share a trace.
"""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.runtime.jit import inner, kernel

# The columns of a side in `_match_sides`.
_HIGHER_POINT, _CORNER, _SHEET = range(3)


class Edges(NamedTuple):
    """The edges of a mesh, ordered by their lower point."""

    #: The two points of each edge, lower first, shape (edges, 2).
    points: Ints
    #: The edge of each corner's side.
    of_corner: Ints
    #: For each corner, the corner whose side runs the other way in the same sheet; -1 on the sheet's outline.
    twin: Ints

    @property
    def free_sides(self) -> Ints:
        """The sides with no twin, which have no cell of their own sheet across them."""
        return np.flatnonzero(self.twin < 0)


def find_edges(offsets: Ints, connectivity: Ints, sheet: Ints, points: int) -> Edges:
    """The edges of cells on this many points. `sheet` may be any grouping of the cells: twins are in one group."""
    corners = len(connectivity)
    edges = Edges(np.empty((corners, 2), np.int64), np.empty(corners, np.int64), np.full(corners, -1))
    buckets = np.zeros(points + 2, np.int64)
    sides = np.empty((corners, 3), np.int64)
    count = _match_sides(offsets, connectivity, sheet, buckets, sides, edges)
    return edges._replace(points=edges.points[:count].copy())


@kernel
def _match_sides(offsets: Ints, connectivity: Ints, sheet: Ints, buckets: Ints, sides: Ints, edges: Edges) -> int:
    """Fill in `edges`, by comparing the sides that have the same lower point. Returns the number of edges."""
    ends, of_corner, twin = edges
    _sort_sides(offsets, connectivity, sheet, buckets, sides)
    count = 0
    for lower_point in range(len(buckets) - 2):
        for row in range(buckets[lower_point], buckets[lower_point + 1]):
            corner = sides[row, _CORNER]
            edge = count  # a new edge, unless an earlier side is on the same one
            for earlier in range(buckets[lower_point], row):
                if sides[earlier, _HIGHER_POINT] != sides[row, _HIGHER_POINT]:
                    continue
                other = sides[earlier, _CORNER]
                edge = of_corner[other]
                is_in_same_sheet = sides[earlier, _SHEET] == sides[row, _SHEET]
                is_opposed = is_in_same_sheet and connectivity[other] != connectivity[corner]
                if is_opposed and twin[other] < 0 and twin[corner] < 0:
                    twin[corner], twin[other] = other, corner
            of_corner[corner] = edge
            if edge == count:
                ends[edge, 0], ends[edge, 1] = lower_point, sides[row, _HIGHER_POINT]
                count += 1
    return count


@inner
def _sort_sides(offsets: Ints, connectivity: Ints, sheet: Ints, buckets: Ints, sides: Ints) -> None:
    """Sort the sides by counting, so that those with the lower point p are `sides[buckets[p]:buckets[p + 1]]`."""
    for cell in range(len(sheet)):
        for corner in range(offsets[cell], offsets[cell + 1]):
            a, b = _side_ends(offsets, connectivity, cell, corner)
            lower = a if a < b else b
            buckets[lower + 2] += 1
    for point in range(2, len(buckets)):
        buckets[point] += buckets[point - 1]
    # `buckets[p + 1]` is now where the sides of p start. Filling them in moves it on to where they end.
    for cell in range(len(sheet)):
        for corner in range(offsets[cell], offsets[cell + 1]):
            a, b = _side_ends(offsets, connectivity, cell, corner)
            lower, higher = (a, b) if a < b else (b, a)
            row = buckets[lower + 1]
            sides[row, _HIGHER_POINT] = higher
            sides[row, _CORNER] = corner
            sides[row, _SHEET] = sheet[cell]
            buckets[lower + 1] += 1


@inner
def _side_ends(offsets: Ints, connectivity: Ints, cell: int, corner: int) -> tuple[int, int]:
    after = corner + 1 if corner + 1 < offsets[cell + 1] else offsets[cell]
    return connectivity[corner], connectivity[after]


class _SegmentIndex(NamedTuple):
    """A layout's segments, with an index that shortens the search for one by its two nodes."""

    #: The two nodes of each segment, lower first, in sorted rows.
    nodes: Ints
    #: The segments whose lower node is n lie between `starts[n >> shift]` and the next entry.
    starts: Ints
    shift: int


def segments_of_corners(offsets: Ints, connectivity: Ints, node: Ints, segment: Ints, segments: Ints) -> Ints:
    """The segment that each corner's side lies on, or -1. The arrays are those of a `Mesh` and its layout.

    A side lies on a segment when each of its two points is inside that segment or is one of its nodes.
    """
    # The index has no more entries than there are corners, so that a few cells of a large network cost little.
    last_node = int(segments[-1, 0]) if len(segments) else 0
    shift = (last_node // (len(connectivity) + 1)).bit_length()
    starts = np.searchsorted(segments[:, 0], np.arange((last_node >> shift) + 2) << shift)
    found = np.full(len(connectivity), -1)
    _tag_sides(offsets, connectivity, node, segment, _SegmentIndex(segments, starts, shift), found)
    return found


@kernel
def _tag_sides(offsets: Ints, connectivity: Ints, node: Ints, segment: Ints, index: _SegmentIndex, found: Ints) -> None:
    segments, starts, shift = index
    for cell in range(len(offsets) - 1):
        for corner in range(offsets[cell], offsets[cell + 1]):
            a, b = _side_ends(offsets, connectivity, cell, corner)
            if segment[a] < 0:
                a, b = b, a  # so that a is inside a segment, if either point is
            inside = segment[a]
            if inside >= 0:
                if segment[b] == inside or node[b] == segments[inside, 0] or node[b] == segments[inside, 1]:
                    found[corner] = inside
            elif node[a] >= 0 and node[b] >= 0:
                lower, higher = (node[a], node[b]) if node[a] < node[b] else (node[b], node[a])
                entry = lower >> shift
                if entry < len(starts) - 1:
                    found[corner] = _segment_between(segments, lower, higher, starts[entry], starts[entry + 1])


@inner
def _segment_between(segments: Ints, lower: int, higher: int, first: int, last: int) -> int:
    """The segment between two nodes, or -1, by bisection of `segments[first:last]`."""
    while first < last:
        middle = (first + last) // 2
        if segments[middle, 0] < lower or (segments[middle, 0] == lower and segments[middle, 1] < higher):
            first = middle + 1
        else:
            last = middle
    is_found = first < len(segments) and segments[first, 0] == lower and segments[first, 1] == higher
    return first if is_found else -1


def sums_before(offsets: Ints, values: Floats) -> Floats:
    """The sum of the values on the earlier sides of each side's cell.

    Each cell starts from 0, and so keeps its own precision, which differences of one cumulative sum would lose.
    """
    sums = np.zeros(len(values))
    _sum_round_cells(offsets, np.array(values), sums)
    return sums


@kernel
def _sum_round_cells(offsets: Ints, values: Floats, sums: Floats) -> None:
    for cell in range(len(offsets) - 1):
        for corner in range(offsets[cell] + 1, offsets[cell + 1]):
            sums[corner] = sums[corner - 1] + values[corner - 1]
