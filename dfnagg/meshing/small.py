"""Triangulates the sheets that need at most one point beside their corners.

In a large network most are that small, and merely calling Triangle takes longer than all else that is done to them.
"""

import math
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, offsets_of, row_of
from dfnagg.geometry.polygon import turn
from dfnagg.runtime.jit import inner, kernel

#: Triangle's bound on angles, 20 degrees, as a cotangent. It leaves no room for a fan of more than 18 triangles.
_SHARPEST = 1 / math.tan(math.radians(20))
_MOST_CORNERS = 18


class SmallSheets(NamedTuple):
    """The triangulations of the sheets that need no call to Triangle."""

    #: Per sheet: whether it is one of them.
    is_done: Bools
    #: The points that were added, one for each fan. They are numbered on from the corners.
    centres: Floats
    centre_sheets: Ints
    triangles: Ints


def small_triangulations(xy: Floats, sides: Ints, offsets: Ints, max_areas: Floats) -> SmallSheets:
    """Try the Delaunay triangles of each outline's corners, and then a fan round their mean.

    A sheet is done if one of the two has no triangle too large or too sharp. The sides between `offsets` are one
    outline's; one that touches itself must have a maximum area of 0.
    """
    points = np.vstack([xy, np.empty((len(max_areas), 2))])
    after = np.empty(len(xy), np.int64)
    after[sides[:, 0]] = sides[:, 1]
    triangles = np.empty((len(sides), 3), np.int64)
    counts = np.zeros(len(max_areas), np.int64)
    _triangulate(points, sides, after, offsets, max_areas, np.empty((3, _MOST_CORNERS), np.int64), triangles, counts)

    sheet = row_of(offsets)
    triangles = triangles.compress(np.arange(len(sides)) - offsets[sheet] < counts[sheet], axis=0)
    is_fan = (counts == np.diff(offsets)) & (counts > 0)
    number = np.concatenate([np.arange(len(xy)), len(xy) + offsets_of(is_fan.astype(np.int64))])
    return SmallSheets(counts > 0, points[len(xy) :][is_fan], np.flatnonzero(is_fan), number[triangles])


@kernel
def _triangulate(
    xy: Floats, sides: Ints, after: Ints, offsets: Ints, max_areas: Floats, work: Ints, triangles: Ints, counts: Ints
) -> None:
    """Put each sheet's triangles in the rows of its sides, and count them. The last rows of `xy` take the centres."""
    loop = work[0]
    for sheet in range(len(counts)):
        start, end = offsets[sheet], offsets[sheet + 1]
        corners = end - start
        if not (corners <= _MOST_CORNERS and max_areas[sheet] > 0.0):
            continue

        # Walk round the outline.
        corner = sides[start, 0]
        x = y = 0.0
        is_one_loop = True
        for place in range(corners):
            is_one_loop &= place == 0 or corner != loop[0]
            loop[place] = corner
            x += xy[corner, 0]
            y += xy[corner, 1]
            corner = after[corner]
        if not is_one_loop:
            continue

        if _delaunay(xy, work, corners, max_areas[sheet], triangles[start:]):
            counts[sheet] = corners - 2
            continue
        centre = len(after) + sheet
        xy[centre, 0], xy[centre, 1] = x / corners, y / corners
        counts[sheet] = corners
        for row in range(start, end):
            if not _add(xy, sides[row, 0], sides[row, 1], centre, max_areas[sheet], triangles[row]):
                counts[sheet] = 0


@inner
def _delaunay(xy: Floats, work: Ints, corners: int, max_area: float, triangles: Ints) -> bool:
    """Store the Delaunay triangles of the loop of corners `work[0]`, and say whether all are good enough.

    Each chord of the loop takes the corner that sees it under the widest angle, and leaves two shorter chords.
    """
    loop = work[0]
    lows, highs = work[1], work[2]  # the ends of the chords, as places in the loop
    lows[0], highs[0] = 0, corners - 1
    chords = 1
    for made in range(corners - 2):
        low, high = lows[made], highs[made]
        apex = low + 1
        least = np.inf
        for between in range(low + 1, high):
            cotangent = _cotangent(xy, loop[low], loop[between], loop[high])
            if cotangent < least:
                apex = between
                least = cotangent
        if not _add(xy, loop[low], loop[apex], loop[high], max_area, triangles[made]):
            return False
        if apex - low > 1:
            lows[chords], highs[chords] = low, apex
            chords += 1
        if high - apex > 1:
            lows[chords], highs[chords] = apex, high
            chords += 1
    return True


@inner
def _twice_area(xy: Floats, a: int, b: int, c: int) -> float:
    return turn(xy[a, 0], xy[a, 1], xy[b, 0], xy[b, 1], xy[c, 0], xy[c, 1])


@inner
def _cotangent(xy: Floats, a: int, b: int, c: int) -> float:
    """The cotangent of the angle at b; infinite unless abc is counter-clockwise."""
    dot: float = (xy[a, 0] - xy[b, 0]) * (xy[c, 0] - xy[b, 0]) + (xy[a, 1] - xy[b, 1]) * (xy[c, 1] - xy[b, 1])
    twice = _twice_area(xy, a, b, c)
    return dot / twice if twice > 0.0 else np.inf


@inner
def _add(xy: Floats, a: int, b: int, c: int, max_area: float, triangle: Ints) -> bool:
    """Store a triangle, and say whether it is good enough."""
    triangle[0], triangle[1], triangle[2] = a, b, c
    sharpest = max(_cotangent(xy, a, b, c), _cotangent(xy, b, c, a), _cotangent(xy, c, a, b))
    return sharpest <= _SHARPEST and _twice_area(xy, a, b, c) <= 2.0 * max_area
