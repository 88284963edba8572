"""The quality indicator rho of a polygon, from section 2.1 of Sorgente et al. (see docs/paper.md).

    rho  = sqrt(rho1 (rho2 + rho3 + rho4) / 3)

    rho1 = (the area from which the whole polygon is visible) / area
    rho2 = min(sqrt(area), shortest edge) / diameter
    rho3 = 3 / (number of edges)
    rho4 = the least ratio of shortest edge to longest edge in any run of aligned edges

Each lies between 0 and 1, and rho is 0 for a polygon that is not star-shaped. The region from which the whole polygon
is visible is known as its kernel; here it is the *visible region*, since a kernel is a compiled function.

`noise` is how far rounding may have moved a vertex.
"""

import math

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.geometry.polygon import signed_area, turn
from dfnagg.runtime.jit import inner, kernel

#: Two edges are aligned when the angle between them is below this, or rounding explains it.
ALIGNED_RADIANS = 1e-8
#: A visible region with no more than this share of the area is put down to rounding.
_LEAST_VISIBLE = 1e-12
#: A polygon turns by under half a turn at each corner, so it takes this many to go twice round.
_FEWEST_FOR_TWO_TURNS = 5


def cell_qualities(xy: Floats, offsets: Ints, noise: float) -> Floats:
    """The indicator rho of each polygon.

    >>> square = np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])
    >>> cell_qualities(square, np.array([0, 4]), 0.0).round(4)
    array([0.905])
    """
    most_corners = int(np.diff(offsets).max(initial=3))
    return _qualities(xy, offsets, noise, workspace(most_corners))


def workspace(corners: int) -> Floats:
    """Scratch space for `rho`, on polygons of up to this many corners.

    Its first third holds the polygon's bends. The other two hold the visible region before and after a clip.
    """
    return np.empty((3 * (corners + 8), 2))


@kernel
def _qualities(xy: Floats, offsets: Ints, noise: float, work: Floats) -> Floats:
    values = np.empty(len(offsets) - 1)
    for cell in range(len(values)):
        values[cell] = rho(xy, offsets[cell], offsets[cell + 1], noise, work)
    return values


@inner
def rho(xy: Floats, first: int, last: int, noise: float, work: Floats) -> float:
    """The indicator of the polygon `xy[first:last]`. It is 0 if that runs clockwise or twice round, and under 1."""
    area = signed_area(xy, first, last)
    if not area > 0.0 or _turning_number(xy, first, last) > 1:
        return 0.0
    bends, is_convex, shortest_squared, evenness_squared = _walk_outline(xy, first, last, noise, work)

    rho1 = 1.0 if is_convex else _visible_area(work, bends) / area
    if rho1 > 1.0:
        rho1 = 1.0
    elif not rho1 > _LEAST_VISIBLE:
        rho1 = 0.0

    diameter_squared = area  # a lower bound, which stands if there are too few bends to measure between
    for i in range(bends):
        for j in range(i):
            dx, dy = work[i, 0] - work[j, 0], work[i, 1] - work[j, 1]
            squared = dx * dx + dy * dy
            diameter_squared = squared if squared > diameter_squared else diameter_squared
    rho2 = math.sqrt((area if area < shortest_squared else shortest_squared) / diameter_squared)

    rho3 = 3.0 / (last - first)
    rho4 = math.sqrt(evenness_squared)
    return math.sqrt(rho1 * (rho2 + rho3 + rho4) / 3.0)


@inner
def _turning_number(xy: Floats, first: int, last: int) -> int:
    """How often the direction of a polygon's sides goes round: its passes through +x to the left, less to the right."""
    if last - first < _FEWEST_FOR_TWO_TURNS:
        return 1
    turns = 0
    ux, uy = xy[first, 0] - xy[last - 1, 0], xy[first, 1] - xy[last - 1, 1]
    for i in range(first, last):
        after = i + 1 if i + 1 < last else first
        vx, vy = xy[after, 0] - xy[i, 0], xy[after, 1] - xy[i, 1]
        cross = ux * vy - uy * vx
        if uy < 0.0 <= vy and cross > 0.0:
            turns += 1
        elif vy < 0.0 <= uy and cross < 0.0:
            turns -= 1
        ux, uy = vx, vy
    return turns


@inner
def bend(xy: Floats, before: int, at: int, after: int, noise: float) -> int:
    """The way that a path bends at a point: 1 for left or back, -1 for right, and 0 for straight on."""
    ux, uy = xy[at, 0] - xy[before, 0], xy[at, 1] - xy[before, 1]
    vx, vy = xy[after, 0] - xy[at, 0], xy[after, 1] - xy[at, 1]
    cross = ux * vy - uy * vx
    dot = ux * vx + uy * vy
    if dot > 0.0 and abs(cross) <= ALIGNED_RADIANS * dot + noise * (abs(ux + vx) + abs(uy + vy)):
        return 0
    return 1 if cross >= 0.0 else -1


@inner
def _walk_outline(xy: Floats, first: int, last: int, noise: float, work: Floats) -> tuple[int, bool, float, float]:
    """Go once round a polygon, and copy the vertices where it bends into `work`, relative to its first vertex.

    Returns the number of bends, whether all are to the left, the square of the shortest edge, and the square of rho4.
    """
    bends = 0
    is_convex = True
    # All lengths here are squared.
    shortest = np.inf
    evenness = 1.0
    # The shortest and the longest edge of the present run of aligned edges, and of the run before the first bend.
    low, high = np.inf, 0.0
    opening_low, opening_high = np.inf, 0.0
    for i in range(first, last):
        before = i - 1 if i > first else last - 1
        after = i + 1 if i + 1 < last else first
        direction = bend(xy, before, i, after, noise)
        if direction != 0:
            is_convex &= direction > 0
            if bends == 0:
                opening_low, opening_high = low, high
            elif low < evenness * high:
                evenness = low / high
            low, high = np.inf, 0.0
            work[bends, 0], work[bends, 1] = xy[i, 0] - xy[first, 0], xy[i, 1] - xy[first, 1]
            bends += 1
        dx, dy = xy[after, 0] - xy[i, 0], xy[after, 1] - xy[i, 1]
        length = dx * dx + dy * dy
        low = length if length < low else low
        high = length if length > high else high
        shortest = length if length < shortest else shortest
    # The run after the last bend goes on into the one before the first.
    low = opening_low if opening_low < low else low
    high = opening_high if opening_high > high else high
    if low < evenness * high:
        evenness = low / high
    return bends, is_convex, shortest, evenness


@inner
def _visible_area(work: Floats, bends: int) -> float:
    """The area of the visible region of the polygon `work[:bends]`.

    The region starts as the polygon's box, and is clipped to the left of each side in turn (Sutherland-Hodgman). A clip
    reads `count` vertices from `work[source:]` and writes to `work[target:]`, and then the two change places.
    """
    capacity = len(work) // 3
    source, target = capacity, 2 * capacity

    x0 = y0 = x1 = y1 = 0.0  # the origin is on the polygon
    for i in range(bends):
        x, y = work[i, 0], work[i, 1]
        x0 = x if x < x0 else x0
        y0 = y if y < y0 else y0
        x1 = x if x > x1 else x1
        y1 = y if y > y1 else y1
    count = 4
    for i in range(4):
        work[source + i, 0] = x1 if i == 1 or i == 2 else x0
        work[source + i, 1] = y1 if i > 1 else y0

    for side in range(bends):
        end = side + 1 if side + 1 < bends else 0
        ax, ay = work[side, 0], work[side, 1]
        bx, by = work[end, 0], work[end, 1]
        previous_x, previous_y = work[source + count - 1, 0], work[source + count - 1, 1]
        previous_height = turn(ax, ay, bx, by, previous_x, previous_y)
        kept = 0
        for i in range(source, source + count):
            x, y = work[i, 0], work[i, 1]
            height = turn(ax, ay, bx, by, x, y)
            if previous_height * height < 0.0 and kept < capacity:
                t = previous_height / (previous_height - height)
                work[target + kept, 0] = previous_x + t * (x - previous_x)
                work[target + kept, 1] = previous_y + t * (y - previous_y)
                kept += 1
            if height >= 0.0 and kept < capacity:
                work[target + kept, 0], work[target + kept, 1] = x, y
                kept += 1
            previous_x, previous_y = x, y
            previous_height = height
        if kept < 3:
            return 0.0
        source, target = target, source
        count = kept
    return signed_area(work, source, source + count)
