"""A bounding-volume tree: the spatial index behind trace finding, noding and cutting."""

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.runtime.jit import inner, kernel


class TooManyPairs(Exception):
    """More boxes overlap than the caller allowed."""


def overlapping_pairs(queries: Floats, boxes: Floats, limit: int = 2**62) -> Ints:
    """Sorted rows (query, box) of all boxes that overlap. A box is a row X0 Y0 Z0 X1 Y1 Z1."""
    if len(queries) == 0 or len(boxes) == 0:
        return np.empty((0, 2), np.int64)
    bounds, spans = np.empty((2 * len(boxes) - 1, 6)), np.empty((2 * len(boxes) - 1, 2), np.int64)
    order = np.arange(len(boxes))
    _build(boxes, order, bounds, spans)
    keys = np.empty(2 * len(queries) + 16 * len(boxes), np.int64)
    count = _search(queries, order, bounds, spans, limit, keys)
    if count > limit:
        raise TooManyPairs
    if count > len(keys):
        keys = np.empty(count, np.int64)
        _search(queries, order, bounds, spans, limit, keys)
    return np.column_stack(np.divmod(np.sort(keys[:count]), len(boxes)))


@kernel
def segment_boxes(xy: Floats, ends: Ints, margin: Floats, layer: Floats) -> Floats:
    """The boxes of planar segments, widened by their margins. Segments on different layers never overlap."""
    boxes = np.empty((len(ends), 6))
    for row in range(len(ends)):
        for axis in range(2):
            a, b = xy[ends[row, 0], axis], xy[ends[row, 1], axis]
            boxes[row, axis] = (a if a < b else b) - margin[row]
            boxes[row, axis + 3] = (b if a < b else a) + margin[row]
        boxes[row, 2] = boxes[row, 5] = layer[row]
    return boxes


def layers(sheet: Ints, xy: Floats) -> Floats:
    """A layer for each sheet, so far apart that the tree separates sheets before anything else."""
    return sheet.astype(np.float64) * (4.0 * float(np.abs(xy).max(initial=0.0)) or 1.0)


@kernel
def _build(boxes: Floats, order: Ints, bounds: Floats, spans: Ints) -> None:
    """Nodes are stored depth first. Each covers a span of `order`, halved along the longest side of its bounds."""
    spans[0, 0], spans[0, 1] = 0, len(order)
    for node in range(len(bounds)):
        first, last = spans[node, 0], spans[node, 1]
        longest = 0
        for axis in range(3):
            low, high = np.inf, -np.inf
            for i in range(first, last):
                low = boxes[order[i], axis] if boxes[order[i], axis] < low else low
                high = boxes[order[i], axis + 3] if boxes[order[i], axis + 3] > high else high
            bounds[node, axis], bounds[node, axis + 3] = low, high
            if high - low > bounds[node, longest + 3] - bounds[node, longest]:
                longest = axis
        if last - first > 1:
            middle = (first + last) // 2
            _select(boxes, order, longest, first, last - 1, middle)
            right = node + 2 * (middle - first)
            spans[node + 1, 0], spans[node + 1, 1], spans[right, 0], spans[right, 1] = first, middle, middle, last


@inner
def _select(boxes: Floats, order: Ints, axis: int, low: int, high: int, rank: int) -> None:
    """Hoare's quickselect on the box centres."""
    while low < high:
        pivot = boxes[order[rank], axis] + boxes[order[rank], axis + 3]
        i, j = low, high
        while i <= j:
            while boxes[order[i], axis] + boxes[order[i], axis + 3] < pivot:
                i += 1
            while boxes[order[j], axis] + boxes[order[j], axis + 3] > pivot:
                j -= 1
            if i <= j:
                order[i], order[j] = order[j], order[i]
                i, j = i + 1, j - 1
        if j < rank:
            low = i
        if rank < i:
            high = j


@kernel
def _search(queries: Floats, order: Ints, bounds: Floats, spans: Ints, limit: int, keys: Ints) -> int:
    """Count the overlaps, and store as many as fit in `keys`."""
    count = 0
    for query in range(len(queries)):
        node = 0
        while node < len(bounds) and count <= limit:
            size = spans[node, 1] - spans[node, 0]
            apart = False
            for axis in range(3):
                apart |= queries[query, axis] > bounds[node, axis + 3]
                apart |= queries[query, axis + 3] < bounds[node, axis]
            if not apart and size == 1:
                if count < len(keys):
                    keys[count] = query * len(order) + order[spans[node, 0]]
                count += 1
            node += 2 * size - 1 if apart else 1
    return count
