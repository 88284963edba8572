"""Triangulates the sheets that need at most one point beside their corners.

In a large network most are that small, and merely calling Triangle takes longer than all else that is done to them.
"""

import math

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, offsets_of, row_of
from dfnagg.geometry.polygon import turn
from dfnagg.runtime.jit import inner, kernel

#: Triangle's bound on angles, 20 degrees, as a cotangent. It leaves no room for a fan of more than 18 triangles.
_SHARPEST = 1 / math.tan(math.radians(20))
_MOST_CORNERS = 18


def small_triangulations(xy: Floats, sides: Ints, offsets: Ints, max_areas: Floats) -> tuple[Bools, Floats, Ints, Ints]:
    """Try the Delaunay triangles of each outline's corners, and then a fan round their mean.

    The sides between `offsets` are one outline's; one that touches itself must have a maximum area of 0. Returns the
    sheets where one of the two has no triangle too large or too sharp, the centres of the fans and their sheets, and
    the triangles. The centres are numbered on from `xy`.
    """
    counts, points = np.zeros(len(max_areas), np.int64), np.vstack([xy, np.empty((len(max_areas), 2))])
    triangles, after = np.empty((len(sides), 3), np.int64), np.empty(len(xy), np.int64)
    after[sides[:, 0]] = sides[:, 1]
    _triangulate(points, sides, after, offsets, max_areas, np.empty((3, _MOST_CORNERS), np.int64), triangles, counts)
    sheet, fans = row_of(offsets), (counts == np.diff(offsets)) & (counts > 0)
    triangles = triangles.compress(np.arange(len(sides)) - offsets[sheet] < counts[sheet], axis=0)
    number = np.concatenate([np.arange(len(xy)), len(xy) + offsets_of(fans.astype(np.int64))])
    return counts > 0, points[len(xy) :][fans], np.flatnonzero(fans), number[triangles]


@kernel
def _triangulate(
    xy: Floats, sides: Ints, after: Ints, offsets: Ints, max_areas: Floats, work: Ints, triangles: Ints, counts: Ints
) -> None:
    """A sheet's triangles take the rows of its sides, and its centre one of the last rows of `xy`."""
    loop = work[0]
    for sheet in range(len(counts)):
        first, corners, centre = offsets[sheet], offsets[sheet + 1] - offsets[sheet], len(after) + sheet
        if not (corners <= _MOST_CORNERS and max_areas[sheet] > 0.0):
            continue
        corner, x, y, one_loop = sides[first, 0], 0.0, 0.0, True
        for place in range(corners):
            one_loop &= place == 0 or corner != loop[0]
            loop[place], x, y = corner, x + xy[corner, 0], y + xy[corner, 1]
            corner = after[corner]
        if one_loop and _delaunay(xy, work, corners, max_areas[sheet], triangles[first:]):
            counts[sheet] = corners - 2
        elif one_loop:
            xy[centre, 0], xy[centre, 1], counts[sheet] = x / corners, y / corners, corners
            for row in range(first, first + corners):
                if not _add(xy, sides[row, 0], sides[row, 1], centre, max_areas[sheet], triangles[row]):
                    counts[sheet] = 0


@inner
def _delaunay(xy: Floats, work: Ints, corners: int, max_area: float, triangles: Ints) -> bool:
    """Each chord of the loop takes the corner that sees it under the widest angle, and leaves two shorter chords."""
    loop, lows, highs = work[0], work[1], work[2]
    lows[0], highs[0], chords = 0, corners - 1, 1
    for made in range(corners - 2):
        low, high, least = lows[made], highs[made], np.inf
        apex = low + 1
        for between in range(low + 1, high):
            cotangent = _cotangent(xy, loop[low], loop[between], loop[high])
            if cotangent < least:
                apex, least = between, cotangent
        if not _add(xy, loop[low], loop[apex], loop[high], max_area, triangles[made]):
            return False
        lows[chords], highs[chords] = low, apex
        chords += apex - low > 1
        lows[chords], highs[chords] = apex, high
        chords += high - apex > 1
    return True


@inner
def _twice_area(xy: Floats, a: int, b: int, c: int) -> float:
    return turn(xy[a, 0], xy[a, 1], xy[b, 0], xy[b, 1], xy[c, 0], xy[c, 1])


@inner
def _cotangent(xy: Floats, a: int, b: int, c: int) -> float:
    """Of the angle at b; infinite unless abc is counter-clockwise."""
    dot: float = (xy[a, 0] - xy[b, 0]) * (xy[c, 0] - xy[b, 0]) + (xy[a, 1] - xy[b, 1]) * (xy[c, 1] - xy[b, 1])
    twice = _twice_area(xy, a, b, c)
    return dot / twice if twice > 0.0 else np.inf


@inner
def _add(xy: Floats, a: int, b: int, c: int, max_area: float, triangle: Ints) -> bool:
    """Store a triangle, and say whether it is good enough."""
    triangle[0], triangle[1], triangle[2] = a, b, c
    sharpest = max(_cotangent(xy, a, b, c), _cotangent(xy, b, c, a), _cotangent(xy, c, a, b))
    return sharpest <= _SHARPEST and _twice_area(xy, a, b, c) <= 2.0 * max_area
