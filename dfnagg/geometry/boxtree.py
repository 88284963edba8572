"""A bounding-volume tree of axis-aligned boxes: the spatial index behind trace finding, noding and cutting.

A box is a row (x0, y0, z0, x1, y1, z1): its low corner, and then its high corner. Boxes that only touch count as
overlapping. Each node of a tree bounds a range of the boxes, and its two children halve that range at the median along
the node's longest side.

Nodes are stored depth first, so a node's first child is the next node. Each node also records which node follows its
whole subtree. A search skips there when a query misses the node, and so it needs no stack.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.runtime.jit import inner, kernel

#: A node with no more boxes than this is a leaf.
_LEAF_BOXES = 16
#: No tree is deeper than this, since each level halves the boxes.
_MOST_DEPTH = 64
#: A search first makes room for this many overlaps for each query, and runs again if it finds more.
_EXPECTED_OVERLAPS = 32

# The columns of `BoxTrees.nodes`.
_FIRST, _LAST, _SKIP = range(3)


class TooManyPairs(Exception):
    """More boxes overlap than the caller allowed."""


def within_pair_limit(limit: int, results: Iterable[tuple[Any, ...]]) -> Iterator[tuple[Any, ...]]:
    """The results of a search in batches, each without its first item, which is the number of pairs that it found.

    Raises TooManyPairs as soon as those numbers add up to more than `limit`.
    """
    pairs = 0
    for result in results:
        pairs += result[0]
        if pairs > limit:
            raise TooManyPairs
        yield result[1:]


class BoxTrees(NamedTuple):
    """A bounding-volume tree for each group of boxes."""

    #: The boxes in the order of the leaves, which keeps neighbours together, shape (boxes, 6).
    boxes: Floats
    #: The position that each of those boxes had in the input.
    order: Ints
    #: The box round all the boxes under each node, shape (nodes, 6).
    bounds: Floats
    #: A row (first, last, skip) for each node. It bounds `boxes[first:last]`, and node `skip` follows its subtree.
    nodes: Ints
    #: The first node of each tree, with the number of nodes appended.
    roots: Ints

    def search(self, queries: Floats, group: Ints | None = None, limit: int = 2**62) -> Ints:
        """The overlaps of query boxes with the boxes of each query's `group`, as sorted rows (query, box).

        Raises TooManyPairs if there are more than `limit`.
        """
        if group is None:
            group = np.zeros(len(queries), np.int64)
        # An overlap is packed into one key: the query in the high bits, and the box in the low ones.
        box_bits = len(self.order).bit_length()
        keys = np.empty(_EXPECTED_OVERLAPS * len(queries), np.int64)
        count = _search(self, queries, group, limit, box_bits, keys)
        if count > limit:
            raise TooManyPairs
        if count >= len(keys) > 0:
            keys = np.empty(count + 1, np.int64)
            _search(self, queries, group, limit, box_bits, keys)
        keys = np.sort(keys[:count], kind="stable")  # which is quick on keys that are nearly in order
        return np.column_stack([keys >> box_bits, keys & ((1 << box_bits) - 1)])


def build_box_trees(boxes: Floats, offsets: Ints | None = None) -> BoxTrees:
    """A tree for each group of boxes between `offsets` or, without those, one tree of all the boxes."""
    if offsets is None:
        offsets = np.array([0, len(boxes)])
    most_nodes = 4 * len(boxes) // _LEAF_BOXES + len(offsets)
    trees = BoxTrees(
        boxes=boxes.copy(),
        order=np.arange(len(boxes)),
        bounds=np.empty((most_nodes, 6)),
        nodes=np.empty((most_nodes, 3), np.int64),
        roots=np.zeros_like(offsets),
    )
    _build(trees, offsets, np.empty(_MOST_DEPTH, np.int64))
    return trees


def overlapping_pairs(queries: Floats, boxes: Floats) -> Ints:
    """All overlaps between two sets of boxes, as sorted rows (query, box)."""
    return build_box_trees(boxes).search(queries)


@kernel
def segment_boxes(xy: Floats, ends: Ints, margin: Floats) -> Floats:
    """The box of each line segment in the plane z = 0, widened by its margin. A row of `ends` names its two points."""
    boxes = np.empty((len(ends), 6))
    for row in range(len(ends)):
        for axis in range(2):
            a = xy[ends[row, 0], axis]
            b = xy[ends[row, 1], axis]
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


@kernel
def _build(trees: BoxTrees, offsets: Ints, stack: Ints) -> None:
    """Fill in the trees, depth first.

    The ranges that wait for a node follow one another, from `first` on. So `stack` holds only where each one ends.
    """
    boxes, order, bounds, nodes, roots = trees
    node = 0
    for tree in range(len(offsets) - 1):
        first = offsets[tree]
        stack[0] = offsets[tree + 1]
        waiting = 1
        while waiting:
            last = stack[waiting - 1]
            longest_axis = 0
            for axis in range(3):
                low, high = np.inf, -np.inf
                for i in range(first, last):
                    low = boxes[i, axis] if boxes[i, axis] < low else low
                    high = boxes[i, axis + 3] if boxes[i, axis + 3] > high else high
                bounds[node, axis], bounds[node, axis + 3] = low, high
                if high - low > bounds[node, longest_axis + 3] - bounds[node, longest_axis]:
                    longest_axis = axis
            nodes[node, _FIRST], nodes[node, _LAST] = first, last
            node += 1
            if last - first > _LEAF_BOXES:
                median = (first + last) // 2
                _partition(boxes, order, longest_axis, first, last - 1, median)
                stack[waiting] = median
                waiting += 1
            else:
                first = last
                waiting -= 1
        roots[tree + 1] = node
    for parent in range(node - 1, -1, -1):
        if nodes[parent, _LAST] - nodes[parent, _FIRST] <= _LEAF_BOXES:
            nodes[parent, _SKIP] = parent + 1
        else:
            second_child = nodes[parent + 1, _SKIP]
            nodes[parent, _SKIP] = nodes[second_child, _SKIP]


@inner
def _partition(boxes: Floats, order: Ints, axis: int, low: int, high: int, median: int) -> None:
    """Rearrange the boxes `low` to `high` about position `median`, by Hoare's quickselect on their centres."""
    while low < high:
        pivot = boxes[median, axis] + boxes[median, axis + 3]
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
                i += 1
                j -= 1
        if j < median:
            low = i
        if median < i:
            high = j


@kernel
def _search(trees: BoxTrees, queries: Floats, group: Ints, limit: int, box_bits: int, keys: Ints) -> int:
    """The number of overlaps, counted until it passes `limit`. They are stored if they are fewer than the `keys`.

    Indices are made unsigned, so that numba does not test whether they count from the end.
    """
    boxes, order, bounds, nodes, roots = trees
    count = 0
    last_key = len(keys) - 1
    for query in range(len(queries)):
        x0, y0, z0 = queries[query, 0], queries[query, 1], queries[query, 2]
        x1, y1, z1 = queries[query, 3], queries[query, 4], queries[query, 5]
        node = roots[group[query]]
        while node < roots[group[query] + 1] and count <= limit:
            if _is_apart(bounds, np.uint64(node), x0, y0, z0, x1, y1, z1):
                node = nodes[node, _SKIP]
                continue
            is_leaf = nodes[node, _SKIP] == node + 1
            if is_leaf:
                for i in range(np.uint64(nodes[node, _FIRST]), np.uint64(nodes[node, _LAST])):
                    # To avoid a branch, every box is written, and the next one overwrites it unless it overlaps.
                    keys[np.uint64(count if count < last_key else last_key)] = query << box_bits | order[i]
                    count += not _is_apart(boxes, i, x0, y0, z0, x1, y1, z1)
            node += 1
    return count


@inner
def _is_apart(boxes: Floats, row: Any, x0: float, y0: float, z0: float, x1: float, y1: float, z1: float) -> bool:
    """Whether `boxes[row]` misses the given box. The test has no branch, since the processor could predict none."""
    is_below = (x1 < boxes[row, 0]) | (y1 < boxes[row, 1]) | (z1 < boxes[row, 2])
    is_above = (x0 > boxes[row, 3]) | (y0 > boxes[row, 4]) | (z0 > boxes[row, 5])
    return bool(is_below | is_above)
