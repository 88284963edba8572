"""The quality indicator rho of Sorgente et al., section 2.1."""

import math

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.geometry.polygon import signed_area, turn
from dfnagg.runtime.jit import inner, kernel

#: Two edges are aligned when the angle between them is below this, or rounding explains it.
ALIGNED_RADIANS = 1e-8


@inner
def bend(xy: Floats, before: int, at: int, after: int, noise: float) -> int:
    """1 where a path turns left or back, -1 where it turns right, and 0 where it runs straight on."""
    ux, uy = xy[at, 0] - xy[before, 0], xy[at, 1] - xy[before, 1]
    vx, vy = xy[after, 0] - xy[at, 0], xy[after, 1] - xy[at, 1]
    cross, dot = ux * vy - uy * vx, ux * vx + uy * vy
    if dot > 0.0 and abs(cross) <= ALIGNED_RADIANS * dot + noise * (abs(ux + vx) + abs(uy + vy)):
        return 0
    return 1 if cross >= 0.0 else -1


def workspace(corners: int) -> Floats:
    """Scratch space for `indicators` and `rho`, on polygons of up to this many corners."""
    return np.empty((3 * (corners + 8), 2))


@inner
def _kernel_area(work: Floats, corners: int) -> float:
    """The area from which all of the polygon `work[:corners]` is visible: its box, clipped by every side."""
    size = len(work) // 3
    x0 = y0 = x1 = y1 = 0.0
    for i in range(corners):
        x, y = work[i, 0], work[i, 1]
        x0, y0, x1, y1 = x if x < x0 else x0, y if y < y0 else y0, x if x > x1 else x1, y if y > y1 else y1
    source, target, count = size, 2 * size, 4
    for i in range(4):
        work[source + i, 0], work[source + i, 1] = x1 if i == 1 or i == 2 else x0, y1 if i > 1 else y0
    for side in range(corners):
        end = side + 1 if side + 1 < corners else 0
        ax, ay, bx, by = work[side, 0], work[side, 1], work[end, 0], work[end, 1]
        px, py = work[source + count - 1, 0], work[source + count - 1, 1]
        before, kept = turn(ax, ay, bx, by, px, py), 0
        for i in range(source, source + count):
            x, y = work[i, 0], work[i, 1]
            now = turn(ax, ay, bx, by, x, y)
            if before * now < 0.0 and kept < size:
                t = before / (before - now)
                work[target + kept, 0], work[target + kept, 1] = px + t * (x - px), py + t * (y - py)
                kept += 1
            if now >= 0.0 and kept < size:
                work[target + kept, 0], work[target + kept, 1] = x, y
                kept += 1
            px, py, before = x, y, now
        if kept < 3:
            return 0.0
        source, target, count = target, source, kept
    return signed_area(work, source, source + count)


@inner
def indicators(xy: Floats, first: int, last: int, noise: float, work: Floats) -> tuple[float, float, float, float]:
    """rho1 to rho4 of the polygon `xy[first:last]`. The sub-meshes of rho4 are the maximal runs of aligned edges."""
    area = signed_area(xy, first, last)
    if not area > 0.0:
        return 0.0, 0.0, 0.0, 0.0
    corners, convex = 0, True
    # Squared lengths. The run that is open at the first vertex is completed by the last one.
    shortest, evenness, low, high, first_low, first_high = np.inf, 1.0, np.inf, 0.0, np.inf, 0.0
    for i in range(first, last):
        after = i + 1 if i + 1 < last else first
        side = bend(xy, i - 1 if i > first else last - 1, i, after, noise)
        if side != 0:
            convex &= side > 0
            if corners == 0:
                first_low, first_high = low, high
            elif low < evenness * high:
                evenness = low / high
            low, high = np.inf, 0.0
            work[corners, 0], work[corners, 1] = xy[i, 0] - xy[first, 0], xy[i, 1] - xy[first, 1]
            corners += 1
        dx, dy = xy[after, 0] - xy[i, 0], xy[after, 1] - xy[i, 1]
        length = dx * dx + dy * dy
        low, high = length if length < low else low, length if length > high else high
        shortest = length if length < shortest else shortest
    low, high = first_low if first_low < low else low, first_high if first_high > high else high
    evenness = low / high if low < evenness * high else evenness
    diameter = area
    for i in range(corners):
        for j in range(i):
            dx, dy = work[i, 0] - work[j, 0], work[i, 1] - work[j, 1]
            diameter = dx * dx + dy * dy if dx * dx + dy * dy > diameter else diameter
    visible = 1.0 if convex else _kernel_area(work, corners) / area
    visible = 1.0 if visible > 1.0 else visible if visible > 1e-12 else 0.0
    roundness = math.sqrt((area if area < shortest else shortest) / diameter)
    return visible, roundness, 3.0 / (last - first), math.sqrt(evenness)


@inner
def rho(xy: Floats, first: int, last: int, noise: float, work: Floats) -> float:
    """The indicator of one polygon, from 0 (not star-shaped) to under 1."""
    rho1, rho2, rho3, rho4 = indicators(xy, first, last, noise, work)
    return math.sqrt(rho1 * (rho2 + rho3 + rho4) / 3.0)


def cell_qualities(xy: Floats, offsets: Ints, noise: float) -> Floats:
    """The indicator of each polygon.

    >>> square = np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])
    >>> cell_qualities(square, np.array([0, 4]), 0.0).round(4)
    array([0.905])
    """
    return _qualities(xy, offsets, noise, workspace(int(np.diff(offsets).max(initial=3))))


@kernel
def _qualities(xy: Floats, offsets: Ints, noise: float, work: Floats) -> Floats:
    values = np.empty(len(offsets) - 1)
    for cell in range(len(values)):
        values[cell] = rho(xy, offsets[cell], offsets[cell + 1], noise, work)
    return values
