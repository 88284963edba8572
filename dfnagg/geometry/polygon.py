"""Areas, projections and point tests for planar polygons.

Polygons are a ragged list of positions: polygon `i` is `xy[offsets[i]:offsets[i + 1]]`. The functions for single points
and sides take coordinates one by one, and only kernels can call them.
"""

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Floats, Ints, following
from dfnagg.runtime.jit import inner, kernel

Complexes = NDArray[np.complex128]


def as_complex(xy: Floats) -> Complexes:
    """Plane vectors as the numbers x + iy. The angle from a vector u to a vector v is then `angle(v * conj(u))`."""
    return np.asarray(xy @ np.array([1, 1j]))


@inner
def turn(ax: float, ay: float, bx: float, by: float, cx: float, cy: float) -> float:
    """Twice the signed area of the triangle abc: positive when c is to the left of ab."""
    return (bx - ax) * (cy - ay) - (by - ay) * (cx - ax)


@inner
def nearest_on_segment(ax: float, ay: float, bx: float, by: float, x: float, y: float) -> tuple[float, float]:
    """The point of ab that is nearest to (x, y), from 0 at a to 1 at b; and the square of its distance."""
    dx, dy = bx - ax, by - ay
    t = ((x - ax) * dx + (y - ay) * dy) / (dx * dx + dy * dy)
    if t > 1.0:
        t = 1.0
    elif not t > 0.0:  # which includes the NaN of a segment with no length
        t = 0.0
    dx, dy = ax - x + t * dx, ay - y + t * dy
    return t, dx * dx + dy * dy


@inner
def crosses_ray(ax: float, ay: float, bx: float, by: float, x: float, y: float) -> bool:
    """Whether ab crosses the ray from (x, y) towards +x. A point is in a polygon if an odd number of its sides do."""
    return (ay > y) != (by > y) and (turn(ax, ay, bx, by, x, y) > 0.0) == (by > ay)


@inner
def signed_area(xy: Floats, first: int, last: int) -> float:
    """The area of the polygon `xy[first:last]`, positive when it is counter-clockwise."""
    twice = 0.0
    for i in range(first + 1, last - 1):
        twice += turn(xy[first, 0], xy[first, 1], xy[i, 0], xy[i, 1], xy[i + 1, 0], xy[i + 1, 1])
    return 0.5 * twice


@kernel
def cell_areas(xy: Floats, offsets: Ints) -> Floats:
    """The signed area of each polygon."""
    areas = np.empty(len(offsets) - 1)
    for cell in range(len(areas)):
        areas[cell] = signed_area(xy, offsets[cell], offsets[cell + 1])
    return areas


@inner
def in_plane(points: Floats, point: int, origins: Floats, axes: Floats, sheet: int) -> tuple[float, float]:
    """A point's two coordinates in a sheet's plane."""
    u = v = 0.0
    for axis in range(3):
        relative = points[point, axis] - origins[sheet, axis]
        u += relative * axes[sheet, 0, axis]
        v += relative * axes[sheet, 1, axis]
    return u, v


@kernel
def project_corners(
    points: Floats, offsets: Ints, connectivity: Ints, sheet: Ints, origins: Floats, axes: Floats
) -> Floats:
    """The position of every corner of every polygon in the plane of that polygon's sheet, shape (corners, 2)."""
    xy = np.empty((len(connectivity), 2))
    for cell in range(len(sheet)):
        for corner in range(offsets[cell], offsets[cell + 1]):
            xy[corner, 0], xy[corner, 1] = in_plane(points, connectivity[corner], origins, axes, sheet[cell])
    return xy


def cell_widths(xy: Floats, offsets: Ints) -> Floats:
    """The width of each polygon, as twice its area over its perimeter. That is a strip's width, or a disc's radius."""
    dx, dy = (xy.take(following(offsets), axis=0) - xy).T
    perimeters = np.add.reduceat(np.sqrt(dx * dx + dy * dy), offsets[:-1])
    widths: Floats = 2 * cell_areas(xy, offsets) / perimeters
    return widths
