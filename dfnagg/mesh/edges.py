"""Which sides of cells are the same edge, which lie on traces, and sums along them."""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.runtime.jit import kernel


class Edges(NamedTuple):
    """The edges of a mesh, ordered by their lower point."""

    #: The two points of each edge, lower first.
    points: Ints
    #: The edge of each corner's side.
    of_corner: Ints
    #: The corner whose side runs the other way in the same sheet; -1 on the sheet's outline.
    twin: Ints


def find_edges(offsets: Ints, connectivity: Ints, sheet: Ints, points: int) -> Edges:
    corners = len(connectivity)
    edges = Edges(np.empty((corners, 2), np.int64), np.empty(corners, np.int64), np.full(corners, -1))
    start, sides = np.zeros(points + 2, np.int64), np.empty((corners, 3), np.int64)
    count = _match_sides(offsets, connectivity, sheet, start, sides, edges)
    return edges._replace(points=edges.points[:count].copy())


@kernel
def _match_sides(offsets: Ints, connectivity: Ints, sheet: Ints, start: Ints, sides: Ints, edges: Edges) -> int:
    """Bucket the sides by their lower point, as rows (higher point, corner, sheet), and pair them within buckets."""
    ends, of_corner, twin = edges
    for filling in range(2):
        for cell in range(len(sheet)):
            for corner in range(offsets[cell], offsets[cell + 1]):
                a = connectivity[corner]
                b = connectivity[corner + 1 if corner + 1 < offsets[cell + 1] else offsets[cell]]
                low, high = (a, b) if a < b else (b, a)
                if filling:
                    row = start[low + 1]
                    sides[row, 0], sides[row, 1], sides[row, 2] = high, corner, sheet[cell]
                start[low + 2 - filling] += 1
        if not filling:
            for point in range(2, len(start)):
                start[point] += start[point - 1]
    count = 0
    for low in range(len(start) - 2):
        for row in range(start[low], start[low + 1]):
            corner, edge = sides[row, 1], count
            for earlier in range(start[low], row):
                if sides[earlier, 0] == sides[row, 0]:
                    other = sides[earlier, 1]
                    edge = of_corner[other]
                    opposed = sides[earlier, 2] == sides[row, 2] and connectivity[other] != connectivity[corner]
                    if opposed and twin[other] < 0 and twin[corner] < 0:
                        twin[corner], twin[other] = other, corner
            of_corner[corner] = edge
            if edge == count:
                ends[edge, 0], ends[edge, 1] = low, sides[row, 0]
                count += 1
    return count


def segments_of_corners(offsets: Ints, connectivity: Ints, node: Ints, segment: Ints, segments: Ints) -> Ints:
    """A side lies on a segment when each of its points is inside that segment or is one of its nodes."""
    found = np.full(len(connectivity), -1)
    # An index by lower node, with about as many entries as there are corners, shortens each search.
    last = int(segments[-1, 0]) if len(segments) else 0
    shift = (last // (len(connectivity) + 1)).bit_length()
    starts = np.searchsorted(segments[:, 0], np.arange((last >> shift) + 2) << shift)
    _tag_sides(offsets, connectivity, (node, segment), segments, (starts, shift), found)
    return found


@kernel
def _tag_sides(
    offsets: Ints, connectivity: Ints, tags: tuple[Ints, Ints], segments: Ints, index: tuple[Ints, int], found: Ints
) -> None:
    (node, segment), (starts, shift) = tags, index
    for cell in range(len(offsets) - 1):
        for corner in range(offsets[cell], offsets[cell + 1]):
            a = connectivity[corner]
            b = connectivity[corner + 1 if corner + 1 < offsets[cell + 1] else offsets[cell]]
            if segment[a] < 0:
                a, b = b, a
            s = segment[a]
            if s >= 0:
                if segment[b] == s or node[b] == segments[s, 0] or node[b] == segments[s, 1]:
                    found[corner] = s
            elif node[a] >= 0 and node[b] >= 0:
                pair = (node[a], node[b]) if node[a] < node[b] else (node[b], node[a])
                if pair[0] >> shift >= len(starts) - 1:
                    continue
                low, high = starts[pair[0] >> shift], starts[(pair[0] >> shift) + 1]
                while low < high:
                    middle = (low + high) // 2
                    if segments[middle, 0] < pair[0] or (
                        segments[middle, 0] == pair[0] and segments[middle, 1] < pair[1]
                    ):
                        low = middle + 1
                    else:
                        high = middle
                if low < len(segments) and segments[low, 0] == pair[0] and segments[low, 1] == pair[1]:
                    found[corner] = low


def sums_before(offsets: Ints, values: Floats) -> Floats:
    """For each side, the sum over its cell's earlier sides. Each cell starts from 0, and keeps its own precision."""
    sums = np.zeros(len(values))
    _sum_round_cells(offsets, np.array(values), sums)
    return sums


@kernel
def _sum_round_cells(offsets: Ints, values: Floats, sums: Floats) -> None:
    for cell in range(len(offsets) - 1):
        for corner in range(offsets[cell] + 1, offsets[cell + 1]):
            sums[corner] = sums[corner - 1] + values[corner - 1]
