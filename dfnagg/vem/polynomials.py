"""Scaled monomials in the frame of a cell.

A *frame* is a row (x0, y0, cos, sin, length, width): a centre, the direction of a first axis, and a scale along and
across that axis. A point (x, y) in the sheet's axes has in it the coordinates

    u = (cos (x - x0) + sin (y - y0)) / length,      v = (cos (y - y0) - sin (x - x0)) / width.

The monomials u^a v^b are ordered by degree, and then by b: 1, u, v, u^2, uv, v^2, ...
"""

import math

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.runtime.jit import inner, kernel

#: The columns of an array of frames.
CENTRE_X, CENTRE_Y, COS, SIN, LENGTH, WIDTH = range(6)
FRAME_COLUMNS = 6


def dimension(degree: int) -> int:
    """The number of monomials up to this degree. It is 0 for the degree -1."""
    return (degree + 1) * (degree + 2) // 2


def exponents(degree: int) -> Ints:
    """The powers a and b of each monomial u^a v^b up to this degree: shape (monomials, 2).

    >>> exponents(2).tolist()
    [[0, 0], [1, 0], [0, 1], [2, 0], [1, 1], [0, 2]]
    """
    pairs = [(total - b, b) for total in range(degree + 1) for b in range(total + 1)]
    return np.array(pairs, np.int64).reshape(-1, 2)


def monomials(frames: Floats, xy: Floats, degree: int) -> Floats:
    """The monomials of each frame at its points: shape (frames, points, monomials) for `xy` of (frames, points, 2)."""
    x, y, cos, sin, length, width = frames.T[:, :, None]
    dx, dy = xy[..., 0] - x, xy[..., 1] - y
    u = (cos * dx + sin * dy) / length
    v = (cos * dy - sin * dx) / width
    values = np.ones((dimension(degree), *u.shape))
    for total in range(1, degree + 1):
        # The monomials of one degree are u times each of the degree below, and then v times the last of those.
        first = dimension(total - 1)
        values[first : first + total] = values[first - total : first] * u
        values[first + total] = values[first - 1] * v
    return np.ascontiguousarray(np.moveaxis(values, 0, -1))


def monomial_gradients(frames: Floats, xy: Floats, degree: int) -> Floats:
    """The gradients of `monomials` in the sheet's axes: shape (frames, points, 2, monomials)."""
    cos, sin, length, width = frames.T[COS:, :, None, None]
    values = monomials(frames, xy, degree)
    a, b = exponents(degree).T
    # The positions of u^(a-1) v^b and of u^a v^(b-1). Where there is no such monomial, the factor a or b is 0.
    lower_in_u = (a + b - 1) * (a + b) // 2 + b
    lower_in_v = lower_in_u - 1
    along = a * values[..., lower_in_u] / length
    across = b * values[..., lower_in_v] / width
    return np.stack([cos * along - sin * across, sin * along + cos * across], axis=2)


@inner
def position(a: int, b: int) -> int:
    """The position of u^a v^b among the monomials."""
    return (a + b) * (a + b + 1) // 2 + b


@inner
def fill_monomials(u: float, v: float, degree: int, values: Floats) -> None:
    """Fill `values` with the monomials at one point, each times `values[0]`. The recurrence is that of `monomials`."""
    first = 0
    for total in range(1, degree + 1):
        first += total
        for b in range(total):
            values[first + b] = values[first - total + b] * u
        values[first + total] = values[first - 1] * v


@inner
def in_frame(frames: Floats, cell: int, x: float, y: float) -> tuple[float, float]:
    """The coordinates (u, v) of a point in a cell's frame."""
    dx, dy = x - frames[cell, CENTRE_X], y - frames[cell, CENTRE_Y]
    cos, sin = frames[cell, COS], frames[cell, SIN]
    u = (cos * dx + sin * dy) / frames[cell, LENGTH]
    v = (cos * dy - sin * dx) / frames[cell, WIDTH]
    return u, v


@inner
def _inertia(xy: Floats, first: int, last: int, frames: Floats, cell: int) -> tuple[float, ...]:
    """The area of the polygon `xy[first:last]` in a cell's frame, and the means of u, v, u^2, uv and v^2 over it.

    Each is a sum over the signed triangles between the frame's centre and a side, which runs from a to b.
    """
    twice_area = u = v = uu = uv = vv = 0.0
    au, av = in_frame(frames, cell, xy[last - 1, 0], xy[last - 1, 1])
    for corner in range(first, last):
        bu, bv = in_frame(frames, cell, xy[corner, 0], xy[corner, 1])
        cross = au * bv - av * bu
        twice_area += cross
        u += cross * (au + bu)
        v += cross * (av + bv)
        uu += cross * (au * au + au * bu + bu * bu)
        uv += cross * (2 * au * av + au * bv + bu * av + 2 * bu * bv)
        vv += cross * (av * av + av * bv + bv * bv)
        au, av = bu, bv
    u /= 3 * twice_area
    v /= 3 * twice_area
    uu /= 6 * twice_area
    uv /= 12 * twice_area
    vv /= 6 * twice_area
    return twice_area / 2, u, v, uu, uv, vv


@inner
def _diameter(xy: Floats, first: int, last: int) -> float:
    """The greatest distance between two of the points `xy[first:last]`."""
    greatest = 0.0
    for i in range(first, last):
        for j in range(first, i):
            dx, dy = xy[i, 0] - xy[j, 0], xy[i, 1] - xy[j, 1]
            square = dx * dx + dy * dy
            greatest = square if square > greatest else greatest
    return math.sqrt(greatest)


@kernel
def fit_frames(xy: Floats, offsets: Ints, principal: bool, frames: Floats, areas: Floats) -> None:
    """Fill the frame and the area of each cell, whose corners are `xy[offsets[cell]:offsets[cell + 1]]`.

    A frame is centred on its cell's centroid. A `principal` frame lies along the cell's principal axes of inertia, and
    its scales are the standard deviations along them. In it even a sliver is about as wide as it is long, so monomials
    stay far from linearly dependent. Otherwise the frame has the sheet's axes and the cell's diameter, as in the paper.
    """
    for cell in range(len(areas)):
        first, last = offsets[cell], offsets[cell + 1]
        frame = frames[cell]
        frame[CENTRE_X], frame[CENTRE_Y] = xy[first, 0], xy[first, 1]
        frame[COS], frame[SIN] = 1.0, 0.0
        frame[LENGTH] = frame[WIDTH] = 1.0
        # A sliver's width is lost in rounding until the frame is turned along it. So measure, turn, and measure again.
        for measurement in range(2):
            areas[cell], u, v, uu, uv, vv = _inertia(xy, first, last, frames, cell)
            # Move the centre to the centroid, and take the second moments about that.
            frame[CENTRE_X] += frame[COS] * u - frame[SIN] * v
            frame[CENTRE_Y] += frame[SIN] * u + frame[COS] * v
            uu -= u * u
            uv -= u * v
            vv -= v * v
            if measurement == 1:
                frame[LENGTH], frame[WIDTH] = math.sqrt(uu), math.sqrt(vv)
            elif principal:
                angle = 0.5 * math.atan2(2 * uv, uu - vv)
                frame[COS], frame[SIN] = math.cos(angle), math.sin(angle)
        if not principal:
            frame[LENGTH] = frame[WIDTH] = _diameter(xy, first, last)
