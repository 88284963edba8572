"""Monomials in the frame of a cell.

A frame is a row (x, y, cos, sin, length, width): a centre, a first axis, and a scale along and across that axis. In its
coordinates (u, v) the monomials are ordered by degree: 1, u, v, u^2, uv, v^2, ...
"""

import math

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.runtime.jit import inner, kernel


def dimension(degree: int) -> int:
    """The number of monomials up to this degree."""
    return (degree + 1) * (degree + 2) // 2


def exponents(degree: int) -> Ints:
    """The powers of u and v in each monomial."""
    return np.array([(total - b, b) for total in range(degree + 1) for b in range(total + 1)], np.int64).reshape(-1, 2)


def monomials(frames: Floats, xy: Floats, degree: int) -> Floats:
    """Every monomial, along a new last axis, at the points `xy[i, :]` in the frame `frames[i]`."""
    x, y, cos, sin, length, width = frames.T[:, :, None]
    dx, dy = xy[..., 0] - x, xy[..., 1] - y
    u, v = (cos * dx + sin * dy) / length, (cos * dy - sin * dx) / width
    values = np.ones((dimension(degree), *u.shape))
    for total in range(1, degree + 1):
        first = dimension(total - 1)
        values[first : first + total] = values[first - total : first] * u
        values[first + total] = values[first - 1] * v
    return np.ascontiguousarray(np.moveaxis(values, 0, -1))


def monomial_gradients(frames: Floats, xy: Floats, degree: int) -> Floats:
    """The gradients in the sheet's axes of `monomials`, with shape (frames, points, 2, monomials)."""
    cos, sin, length, width = frames.T[2:, :, None, None]
    values, (a, b) = monomials(frames, xy, degree), exponents(degree).T
    lower = (a + b - 1) * (a + b) // 2 + b
    along, across = a * values[..., lower] / length, b * values[..., lower - 1] / width
    return np.stack([cos * along - sin * across, sin * along + cos * across], axis=2)


@inner
def position(a: int, b: int) -> int:
    """Where u^a v^b stands among the monomials."""
    return (a + b) * (a + b + 1) // 2 + b


@inner
def fill_monomials(u: float, v: float, degree: int, values: Floats) -> None:
    """Multiply `values[0]` by every monomial at one point."""
    first = 0
    for total in range(1, degree + 1):
        first += total
        for b in range(total):
            values[first + b] = values[first - total + b] * u
        values[first + total] = values[first - 1] * v


@inner
def in_frame(frames: Floats, cell: int, x: float, y: float) -> tuple[float, float]:
    dx, dy, cos, sin = x - frames[cell, 0], y - frames[cell, 1], frames[cell, 2], frames[cell, 3]
    return (cos * dx + sin * dy) / frames[cell, 4], (cos * dy - sin * dx) / frames[cell, 5]


@inner
def _inertia(xy: Floats, first: int, last: int, frames: Floats, cell: int) -> tuple[float, ...]:
    """The polygon's area, and the means of u, v, u^2, uv and v^2 over it."""
    twice = u = v = uu = uv = vv = 0.0
    au, av = in_frame(frames, cell, xy[last - 1, 0], xy[last - 1, 1])
    for corner in range(first, last):
        bu, bv = in_frame(frames, cell, xy[corner, 0], xy[corner, 1])
        cross = au * bv - av * bu
        twice += cross
        u += cross * (au + bu)
        v += cross * (av + bv)
        uu += cross * (au * au + au * bu + bu * bu)
        uv += cross * (2 * au * av + au * bv + bu * av + 2 * bu * bv)
        vv += cross * (av * av + av * bv + bv * bv)
        au, av = bu, bv
    return twice / 2, u / (3 * twice), v / (3 * twice), uu / (6 * twice), uv / (12 * twice), vv / (6 * twice)


@kernel
def fit_frames(xy: Floats, offsets: Ints, principal: bool, frames: Floats, areas: Floats) -> None:
    """Centre a frame on each cell's centroid, scaled by the cell's diameter or else fitted to its principal axes.

    In a principal frame even a sliver is about as wide as it is long, so monomials stay well apart on it.
    """
    for cell in range(len(areas)):
        first, last = offsets[cell], offsets[cell + 1]
        frames[cell, 0], frames[cell, 1], frames[cell, 3] = xy[first, 0], xy[first, 1], 0.0
        frames[cell, 2] = frames[cell, 4] = frames[cell, 5] = 1.0
        # A sliver's width is lost in rounding until the frame is turned along it, so measure twice.
        for turned in range(2):
            areas[cell], u, v, uu, uv, vv = _inertia(xy, first, last, frames, cell)
            frames[cell, 0] += frames[cell, 2] * u - frames[cell, 3] * v
            frames[cell, 1] += frames[cell, 3] * u + frames[cell, 2] * v
            uu, uv, vv = uu - u * u, uv - u * v, vv - v * v
            if turned:
                frames[cell, 4], frames[cell, 5] = math.sqrt(uu), math.sqrt(vv)
            elif principal:
                angle = 0.5 * math.atan2(2 * uv, uu - vv)
                frames[cell, 2], frames[cell, 3] = math.cos(angle), math.sin(angle)
        if not principal:
            square = 0.0
            for i in range(first, last):
                for j in range(first, i):
                    dx, dy = xy[i, 0] - xy[j, 0], xy[i, 1] - xy[j, 1]
                    square = dx * dx + dy * dy if dx * dx + dy * dy > square else square
            frames[cell, 4] = frames[cell, 5] = math.sqrt(square)
