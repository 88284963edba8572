"""A bounding-volume tree: the spatial index behind trace finding, noding and cutting."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.runtime.jit import inner, kernel

#: A node with no more boxes than this is not halved.
LEAF = 16

# Columns of `Forest.nodes`: the span of boxes under a node, and the node that follows all those below it.
FIRST, LAST, SKIP = range(3)


class TooManyPairs(Exception):
    """More boxes overlap than the caller allowed."""


def at_most(limit: int, results: Iterable[tuple[Any, ...]]) -> Iterator[tuple[Any, ...]]:
    """Results that each start with a count of pairs, without it, for as long as the counts stay within the limit."""
    for result in results:
        if (limit := limit - result[0]) < 0:
            raise TooManyPairs
        yield result[1:]


class Forest(NamedTuple):
    """A tree for each group of boxes. A box is a row X0 Y0 Z0 X1 Y1 Z1."""

    #: The boxes in the order of the leaves, which keeps neighbours together, and the number that each had.
    boxes: Floats
    order: Ints
    #: The nodes, depth first, and where each tree starts among them.
    bounds: Floats
    nodes: Ints
    roots: Ints

    def search(self, queries: Floats, group: Ints | None = None, limit: int = 2**62) -> Ints:
        """Sorted rows (query, box) of the boxes that overlap each query, among those of its group."""
        group = np.zeros(len(queries), np.int64) if group is None else group
        keys, bits = np.empty(32 * len(queries), np.int64), len(self.order).bit_length()
        while (count := _search(self, queries, group, limit, bits, keys)) <= limit and count >= len(keys) > 0:
            keys = np.empty(count + 1, np.int64)
        if count > limit:
            raise TooManyPairs
        keys = np.sort(keys[:count], kind="stable")  # which is quick on keys that are nearly in order
        return np.column_stack([keys >> bits, keys & ((1 << bits) - 1)])


def plant(boxes: Floats, offsets: Ints | None = None) -> Forest:
    """The trees of the groups of boxes between `offsets`, or one tree of them all."""
    offsets = np.array([0, len(boxes)]) if offsets is None else offsets
    room = 4 * len(boxes) // LEAF + len(offsets)
    forest = Forest(
        boxes.copy(), np.arange(len(boxes)), np.empty((room, 6)), np.empty((room, 3), np.int64), np.zeros_like(offsets)
    )
    _build(forest, offsets, np.empty(64, np.int64))
    return forest


def overlapping_pairs(queries: Floats, boxes: Floats) -> Ints:
    """Sorted rows (query, box) of all boxes that overlap."""
    return plant(boxes).search(queries)


@kernel
def segment_boxes(xy: Floats, ends: Ints, margin: Floats) -> Floats:
    """The boxes of segments in the plane z = 0, widened by their margins."""
    boxes = np.empty((len(ends), 6))
    for row in range(len(ends)):
        for axis in range(2):
            a, b = xy[ends[row, 0], axis], xy[ends[row, 1], axis]
            boxes[row, axis] = (a if a < b else b) - margin[row]
            boxes[row, axis + 3] = (b if a < b else a) + margin[row]
        boxes[row, 2] = boxes[row, 5] = 0.0
    return boxes


@kernel
def outline_boxes(vertices: Floats, offsets: Ints) -> Floats:
    """The box of each polygon in space."""
    boxes = np.empty((len(offsets) - 1, 6))
    for row in range(len(boxes)):
        for axis in range(3):
            low, high = np.inf, -np.inf
            for i in range(offsets[row], offsets[row + 1]):
                low = vertices[i, axis] if vertices[i, axis] < low else low
                high = vertices[i, axis] if vertices[i, axis] > high else high
            boxes[row, axis], boxes[row, axis + 3] = low, high
    return boxes


def layers(sheet: Ints, xy: Floats) -> Floats:
    """A layer for each sheet, so far apart that the tree separates sheets before anything else."""
    return sheet.astype(np.float64) * (4.0 * float(np.abs(xy).max(initial=0.0)) or 1.0)


@kernel
def _build(forest: Forest, offsets: Ints, lasts: Ints) -> None:
    """Halve each span of boxes along the longest side of its bounds. `lasts` stacks the ends of those that wait."""
    boxes, order, bounds, nodes, roots = forest
    node = 0
    for tree in range(len(offsets) - 1):
        first, lasts[0], waiting = offsets[tree], offsets[tree + 1], 1
        while waiting:
            last, longest = lasts[waiting - 1], 0
            for axis in range(3):
                low, high = np.inf, -np.inf
                for i in range(first, last):
                    low = boxes[i, axis] if boxes[i, axis] < low else low
                    high = boxes[i, axis + 3] if boxes[i, axis + 3] > high else high
                bounds[node, axis], bounds[node, axis + 3] = low, high
                if high - low > bounds[node, longest + 3] - bounds[node, longest]:
                    longest = axis
            nodes[node, FIRST], nodes[node, LAST] = first, last
            node += 1
            if last - first > LEAF:
                lasts[waiting] = (first + last) // 2
                _select(boxes, order, longest, first, last - 1, lasts[waiting])
                waiting += 1
            else:
                first, waiting = last, waiting - 1
        roots[tree + 1] = node
    for parent in range(node - 1, -1, -1):
        leaf = nodes[parent, LAST] - nodes[parent, FIRST] <= LEAF
        nodes[parent, SKIP] = parent + 1 if leaf else nodes[nodes[parent + 1, SKIP], SKIP]


@inner
def _select(boxes: Floats, order: Ints, axis: int, low: int, high: int, rank: int) -> None:
    """Hoare's quickselect on the box centres."""
    while low < high:
        pivot = boxes[rank, axis] + boxes[rank, axis + 3]
        i, j = low, high
        while i <= j:
            while boxes[i, axis] + boxes[i, axis + 3] < pivot:
                i += 1
            while boxes[j, axis] + boxes[j, axis + 3] > pivot:
                j -= 1
            if i <= j:
                order[i], order[j] = order[j], order[i]
                for column in range(6):
                    boxes[i, column], boxes[j, column] = boxes[j, column], boxes[i, column]
                i, j = i + 1, j - 1
        if j < rank:
            low = i
        if rank < i:
            high = j


@kernel
def _search(forest: Forest, queries: Floats, group: Ints, limit: int, bits: int, keys: Ints) -> int:
    """Count the overlaps, and store them if they are fewer than the `keys`."""
    boxes, order, bounds, nodes, roots = forest
    count, spare = 0, len(keys) - 1
    for query in range(len(queries)):
        x0, y0, z0 = queries[query, 0], queries[query, 1], queries[query, 2]
        x1, y1, z1 = queries[query, 3], queries[query, 4], queries[query, 5]
        node = roots[group[query]]
        while node < roots[group[query] + 1] and count <= limit:
            if _apart(bounds, np.uint64(node), x0, y0, z0, x1, y1, z1):
                node = nodes[node, SKIP]
                continue
            if nodes[node, SKIP] == node + 1:
                for i in range(np.uint64(nodes[node, FIRST]), np.uint64(nodes[node, LAST])):
                    keys[np.uint64(count if count < spare else spare)] = query << bits | order[i]
                    count += not _apart(boxes, i, x0, y0, z0, x1, y1, z1)
            node += 1
    return count


@inner
def _apart(boxes: Floats, row: Any, x0: float, y0: float, z0: float, x1: float, y1: float, z1: float) -> bool:
    """Without a branch, as none could be predicted."""
    below = (x1 < boxes[row, 0]) | (y1 < boxes[row, 1]) | (z1 < boxes[row, 2])
    return bool(below | (x0 > boxes[row, 3]) | (y0 > boxes[row, 4]) | (z0 > boxes[row, 5]))
