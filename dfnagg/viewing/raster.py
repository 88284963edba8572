"""A depth buffer. Sorting whole polygons, as matplotlib's 3D axes do, cannot show fractures that cross."""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.runtime.jit import kernel

HIDDEN, VISIBLE = 1, 2


class Raster(NamedTuple):
    """For each pixel: the nearest polygon (-1 for none), how near it is, and the value interpolated on it."""

    polygon: Ints
    nearness: Floats
    value: Floats


def fill_polygons(corners: Floats, offsets: Ints, height: int, width: int) -> Raster:
    """Draw polygons whose corners are rows (column, row, nearness, value)."""
    shape = (height, width)
    raster = Raster(np.full(shape, -1), np.full(shape, -np.inf), np.full(shape, np.nan))
    _fill(corners, offsets, np.empty((np.diff(offsets).max() + 1, 3)), *raster)
    return raster


@kernel
def _fill(corners: Floats, offsets: Ints, cuts: Floats, polygon: Ints, nearness: Floats, value: Floats) -> None:
    """Along each row of pixel centres, sort where the sides cut it, and fill between every other pair of cuts."""
    for cell in range(len(offsets) - 1):
        first, last = offsets[cell], offsets[cell + 1]
        low = high = corners[first, 1]
        for a in range(first, last):
            low, high = min(low, corners[a, 1]), max(high, corners[a, 1])
        for row in range(max(int(low), 0), min(int(high) + 1, len(polygon))):
            count, y = 0, row + 0.5
            for a in range(first, last):
                b = a + 1 if a + 1 < last else first
                if (corners[a, 1] > y) != (corners[b, 1] > y):
                    t = (y - corners[a, 1]) / (corners[b, 1] - corners[a, 1])
                    x, at = corners[a, 0] + t * (corners[b, 0] - corners[a, 0]), count
                    while at > 0 and cuts[at - 1, 0] > x:
                        cuts[at, 0], cuts[at, 1], cuts[at, 2] = cuts[at - 1, 0], cuts[at - 1, 1], cuts[at - 1, 2]
                        at -= 1
                    cuts[at, 0] = x
                    cuts[at, 1] = corners[a, 2] + t * (corners[b, 2] - corners[a, 2])
                    cuts[at, 2] = corners[a, 3] + t * (corners[b, 3] - corners[a, 3])
                    count += 1
            for cut in range(0, count - 1, 2):
                left, right = cuts[cut, 0], cuts[cut + 1, 0]
                for column in range(max(int(left + 0.5), 0), min(int(right + 0.5), polygon.shape[1])):
                    t = (column + 0.5 - left) / (right - left)
                    near = cuts[cut, 1] + t * (cuts[cut + 1, 1] - cuts[cut, 1])
                    if near > nearness[row, column] + 1e-3:  # so that rounding cannot stripe coplanar sheets
                        polygon[row, column], nearness[row, column] = cell, near
                        value[row, column] = cuts[cut, 2] + t * (cuts[cut + 1, 2] - cuts[cut, 2])


@kernel
def mark_lines(ends: Floats, owners: Ints, sheet: Ints, nearness: Floats, radius: int) -> Ints:
    """Mark pixels HIDDEN or VISIBLE along lines of shape (2, 3), which the two sheets that own each cannot hide."""
    marks = np.zeros(sheet.shape, np.int64)
    for line in range(len(ends)):
        dx, dy = ends[line, 1, 0] - ends[line, 0, 0], ends[line, 1, 1] - ends[line, 0, 1]
        steps = int(max(abs(dx), abs(dy))) + 1
        for step in range(steps + 1):
            t = step / steps
            x, y = int(ends[line, 0, 0] + t * dx), int(ends[line, 0, 1] + t * dy)
            near = ends[line, 0, 2] + t * (ends[line, 1, 2] - ends[line, 0, 2])
            for row in range(max(y - radius, 0), min(y + radius + 1, sheet.shape[0])):
                for column in range(max(x - radius, 0), min(x + radius + 1, sheet.shape[1])):
                    front = sheet[row, column]
                    if front == owners[line, 0] or front == owners[line, 1] or near + radius > nearness[row, column]:
                        marks[row, column] = VISIBLE
                    elif marks[row, column] == 0:
                        marks[row, column] = HIDDEN
    return marks
