"""Scanline filling of polygons into a depth buffer, and lines that the polygons may hide.

Sorting whole polygons by depth, as matplotlib's 3D axes do, cannot show fractures that cross. Here a point is
(x, y, nearness) in pixels: x counts columns, y counts rows, and nearness grows towards the viewer. The pixel in row i
and column j has its centre at x = j + 0.5, y = i + 0.5.
"""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.runtime.jit import inner, kernel

# The marks of `mark_lines`. A pixel on no line has 0.
HIDDEN = 1
VISIBLE = 2

# The columns of `corners` and `crossings`. A line's ends have the first three.
_X = 0
_Y = 1
_NEARNESS = 2
_VALUE = 3

#: A polygon covers another only if it is nearer by this many pixels, so that rounding cannot stripe coplanar sheets.
_DEPTH_MARGIN = 1e-3


class Raster(NamedTuple):
    """What is seen at each pixel. Each array is (rows, columns)."""

    polygon: Ints  # the nearest; -1 for none
    nearness: Floats  # of that polygon; minus infinity for none
    value: Floats  # interpolated from that polygon's corners; NaN for none


def fill_polygons(corners: Floats, offsets: Ints, height: int, width: int) -> Raster:
    """The raster of polygons, which may be concave. `corners` is a ragged list of rows (x, y, nearness, value)."""
    shape = (height, width)
    raster = Raster(np.full(shape, -1), np.full(shape, -np.inf), np.full(shape, np.nan))
    crossings = np.empty((np.diff(offsets).max() + 1, 4))  # scratch space for one polygon on one row
    _fill(corners, offsets, crossings, *raster)
    return raster


@kernel
def _fill(corners: Floats, offsets: Ints, crossings: Floats, polygon: Ints, nearness: Floats, value: Floats) -> None:
    """Fill by the even-odd rule: along each row, from a polygon's first crossing to its second, and so on."""
    height, width = polygon.shape
    for cell in range(len(offsets) - 1):
        start, end = offsets[cell], offsets[cell + 1]
        bottom = top = corners[start, _Y]
        for corner in range(start, end):
            bottom = min(bottom, corners[corner, _Y])
            top = max(top, corners[corner, _Y])
        for row in range(max(int(bottom), 0), min(int(top) + 1, height)):
            count = _find_crossings(corners, start, end, row + 0.5, crossings)
            for left in range(0, count - 1, 2):
                right = left + 1
                left_x, right_x = crossings[left, _X], crossings[right, _X]
                for column in range(max(int(left_x + 0.5), 0), min(int(right_x + 0.5), width)):
                    share = (column + 0.5 - left_x) / (right_x - left_x)
                    near = _between(crossings[left, _NEARNESS], crossings[right, _NEARNESS], share)
                    if near > nearness[row, column] + _DEPTH_MARGIN:
                        polygon[row, column] = cell
                        nearness[row, column] = near
                        value[row, column] = _between(crossings[left, _VALUE], crossings[right, _VALUE], share)


@inner
def _find_crossings(corners: Floats, start: int, end: int, y: float, crossings: Floats) -> int:
    """Put the points where the sides of one polygon cross height `y` into `crossings`, by x. Returns their count."""
    count = 0
    for tail in range(start, end):
        tip = tail + 1 if tail + 1 < end else start
        if (corners[tail, _Y] > y) == (corners[tip, _Y] > y):
            continue
        share = (y - corners[tail, _Y]) / (corners[tip, _Y] - corners[tail, _Y])
        x = _between(corners[tail, _X], corners[tip, _X], share)
        place = count
        while place > 0 and crossings[place - 1, _X] > x:  # insertion sort
            for column in range(4):
                crossings[place, column] = crossings[place - 1, column]
            place -= 1
        for column in range(4):
            crossings[place, column] = _between(corners[tail, column], corners[tip, column], share)
        count += 1
    return count


@inner
def _between(start: float, end: float, share: float) -> float:
    return start + share * (end - start)


@kernel
def mark_lines(ends: Floats, owners: Ints, sheet: Ints, nearness: Floats, radius: int) -> Ints:
    """The marks HIDDEN or VISIBLE on the pixels within `radius` of some lines: (rows, columns).

    `ends` is (lines, 2, 3). `owners` (lines, 2) are the sheets in which each line lies, which never hide it. `sheet`
    and `nearness` are those of the front polygon at each pixel.
    """
    height, width = sheet.shape
    marks = np.zeros(sheet.shape, np.int64)
    for line in range(len(ends)):
        dx = ends[line, 1, _X] - ends[line, 0, _X]
        dy = ends[line, 1, _Y] - ends[line, 0, _Y]
        steps = int(max(abs(dx), abs(dy))) + 1
        for step in range(steps + 1):
            share = step / steps
            x = int(ends[line, 0, _X] + share * dx)
            y = int(ends[line, 0, _Y] + share * dy)
            near = _between(ends[line, 0, _NEARNESS], ends[line, 1, _NEARNESS], share)
            for row in range(max(y - radius, 0), min(y + radius + 1, height)):
                for column in range(max(x - radius, 0), min(x + radius + 1, width)):
                    front = sheet[row, column]
                    is_on_front_sheet = front == owners[line, 0] or front == owners[line, 1]
                    if is_on_front_sheet or near + radius > nearness[row, column]:
                        marks[row, column] = VISIBLE
                    elif marks[row, column] == 0:
                        marks[row, column] = HIDDEN
    return marks
