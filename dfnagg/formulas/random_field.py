"""A Gaussian random field of variance 1 and integral scale 1, with the covariance exp(-pi r^2 / 4) at a distance r.

The field is a sum of N plane waves with random phases p_n (Kraichnan, 1970):

    g(x) = sqrt(2 / N) sum_n cos(2 pi (k_n . x + p_n)).

So it has a value at every point, whatever other points are asked for. The wave vectors k_n sample the spectrum evenly.
A *key* stands for one field: it seeds the phases, and one random rotation of all the wave vectors. Angles are in turns,
that is in units of 2 pi.

Any change to the numbers here, or to the order of the arithmetic, changes every user's field.
"""

import math
from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dfnagg.arrays import Floats, Ints
from dfnagg.runtime.jit import inner, kernel
from dfnagg.splitmix import random_bits, random_uniform

#: The number N of waves.
WAVES = 128
#: The degree of the polynomial that interpolates the field on a simplex, for its limits.
DEGREE = 6
#: An upper limit on the Lebesgue constant of that interpolation.
LEBESGUE = 9.0

_AMPLITUDE = math.sqrt(2 / WAVES)
#: The Taylor coefficients of sin(2 pi a) / a as a polynomial in a^2, the highest first.
_SINE = tuple((-1) ** n * (2 * math.pi) ** (2 * n + 1) / math.factorial(2 * n + 1) for n in reversed(range(10)))
# A table of waves has a column for each wave. Rows 0 to 2 are its vector, and these are the other two.
_PHASE_ROW = 3
_AMPLITUDE_ROW = 4


@cache
def _wave_vectors() -> Floats:
    """The wave vectors before any rotation, in turns per length. Shape (3, WAVES).

    The directions are a Fibonacci lattice on a hemisphere. The wave numbers, in radians, are evenly spaced quantiles
    of the spectrum, in which their square over pi has the gamma distribution of shape 3/2.
    """
    from scipy.special import gammaincinv

    index = np.arange(WAVES)
    shares = (index + 0.5) / WAVES
    azimuths = index * math.pi * (3 - math.sqrt(5))
    horizontal = np.sqrt(1 - shares**2)
    directions = np.array([horizontal * np.cos(azimuths), horizontal * np.sin(azimuths), shares])

    quantiles = np.sqrt(math.pi * gammaincinv(1.5, shares))
    shuffle = np.argsort(np.argsort(index * math.sqrt(2) % 1))  # so that the number does not follow the direction
    return np.asarray(directions * quantiles[shuffle] / (2 * math.pi))


def field_keys(seeds: Ints, ids: Ints) -> Floats:
    """The key for each pair of a seed and a fracture's id: a whole number that a float holds exactly."""
    keys = np.empty(len(ids))
    _fill_keys(np.array(seeds, np.int64), np.array(ids, np.int64), keys)
    return keys


def field_values(x: ArrayLike, y: ArrayLike, z: ArrayLike, keys: ArrayLike, *orders: float) -> Floats:
    """The fields of these keys at these points or, with three `orders`, their derivatives along x, y and z."""
    columns = np.array(np.broadcast_arrays(x, y, z, keys), np.float64, order="C")
    values = np.empty(columns.shape[1:])
    _sum_waves(columns.reshape(4, -1), np.array(orders or (0, 0, 0), np.int64), _wave_vectors(), values.reshape(-1))
    return values


class FieldLimits(NamedTuple):
    """Guaranteed limits on a field over each of some simplices."""

    #: A linear function, by its values at the vertices. Shape (vertices, simplices).
    values: Floats
    #: The most that the field strays from the linear function.
    radius: Floats
    low: Floats
    high: Floats


def field_limits(points: Floats, point_errors: Floats, keys: Floats, orders: Sequence[float]) -> FieldLimits:
    """Limits on the fields of these keys, or on their derivatives, over simplices of shape (3, vertices, simplices).

    The field is interpolated by a polynomial, which lies between its least and greatest Bernstein coefficients. The
    limits add what the interpolant can miss, also if the points are off by up to `point_errors`.
    """
    lattice = _bernstein_lattice(points.shape[1])
    x, y, z = lattice.nodes @ points
    coefficients = lattice.to_bernstein @ field_values(x.T, y.T, z.T, keys[:, None], *orders).T

    wave_numbers = 2 * math.pi * np.linalg.norm(_wave_vectors(), axis=0)
    amplitudes = _AMPLITUDE * wave_numbers ** sum(orders)
    miss = _interpolation_error(points, point_errors, wave_numbers, amplitudes)

    # A linear function's Bernstein coefficients are its values at the nodes.
    linear = lattice.to_linear @ coefficients
    remainder = coefficients - lattice.nodes @ linear
    least, most = remainder.min(axis=0), remainder.max(axis=0)
    all_in_phase = amplitudes.sum() * (1 + 1e-12)
    return FieldLimits(
        values=linear + (most + least) / 2,
        radius=(most - least) / 2 + miss,
        low=np.maximum(coefficients.min(axis=0) - miss, -all_in_phase),
        high=np.minimum(coefficients.max(axis=0) + miss, all_in_phase),
    )


def _interpolation_error(points: Floats, point_errors: Floats, wave_numbers: Floats, amplitudes: Floats) -> Floats:
    """The most that the interpolant misses the field by on each simplex.

    That is 1 + LEBESGUE times the error of the best polynomial. The best does no worse than the sum of Chebyshev's
    interpolants of the waves. Across a diameter d, such an interpolant of degree m - 1 misses a wave of amplitude A and
    wave number k by at most 2 A (k d / 4)^m / m!.
    """
    m = DEGREE + 1
    diameters = np.linalg.norm(points - np.roll(points, 1, axis=1), axis=0).max(axis=0)
    best_error = 2 * (amplitudes @ wave_numbers**m) * (diameters / 4) ** m / math.factorial(m)
    steepest_slope = amplitudes @ wave_numbers
    rounding = 16 * np.finfo(float).eps * (np.abs(points).max(axis=1).sum(axis=0) + 1e3)  # as an error of position
    error: Floats = (1 + LEBESGUE) * (best_error + steepest_slope * (point_errors + rounding))
    return error


class _BernsteinLattice(NamedTuple):
    """Evenly spaced nodes of interpolation on a simplex."""

    #: Their barycentric coordinates. Shape (nodes, vertices).
    nodes: Floats
    #: The matrix from values at the nodes to the interpolant's Bernstein coefficients.
    to_bernstein: Floats
    #: The matrix from numbers at the nodes to the vertex values of their linear least-squares fit.
    to_linear: Floats


@cache
def _bernstein_lattice(vertices: int) -> _BernsteinLattice:
    powers = np.array([row for row in product(range(DEGREE + 1), repeat=vertices) if sum(row) == DEGREE])
    multinomials = math.factorial(DEGREE) / np.array([math.prod(map(math.factorial, row)) for row in powers])
    nodes = powers / DEGREE
    basis_at_nodes = multinomials * (nodes[:, None] ** powers).prod(axis=2)
    return _BernsteinLattice(nodes, np.linalg.inv(basis_at_nodes), np.linalg.pinv(nodes))


@inner
def _cosine(turns: float) -> float:
    """cos(2 pi turns) by a series, which runs on several numbers at once and gives the same digits on every machine."""
    angle = 0.25 - abs(turns - np.rint(turns))  # within a quarter turn of 0, and its sine is the cosine wanted
    total = 0.0
    for term in range(len(_SINE)):
        total = total * (angle * angle) + _SINE[term]
    return float(total * angle)


@kernel
def _fill_keys(seeds: Ints, ids: Ints, keys: Floats) -> None:
    for row in range(len(keys)):
        stream = random_bits(np.uint64(seeds[row]), 0)
        keys[row] = random_bits(stream, ids[row]) >> np.uint64(11)  # the 53 bits that a float holds


@inner
def _draw_waves(key: float, orders: Ints, vectors: Floats, waves: Floats) -> None:
    """Fill the table of waves for one key's field, differentiated `orders` times along the axes."""
    # A uniformly random rotation, as the unit quaternion w + a i + b j + c k (Shoemake, 1992).
    stream = np.uint64(key)
    share = random_uniform(stream, 0)
    first_angle = random_uniform(stream, 1)
    second_angle = random_uniform(stream, 2)
    w = math.sqrt(share) * _cosine(first_angle)
    a = math.sqrt(share) * _cosine(first_angle - 0.25)
    b = math.sqrt(1 - share) * _cosine(second_angle)
    c = math.sqrt(1 - share) * _cosine(second_angle - 0.25)

    # With u = (a, b, c) and t = 2 u x v, a vector v turns into v + w t + u x t.
    for wave in range(WAVES):
        x, y, z = vectors[0, wave], vectors[1, wave], vectors[2, wave]
        tx = 2 * (b * z - c * y)
        ty = 2 * (c * x - a * z)
        tz = 2 * (a * y - b * x)
        waves[0, wave] = x + w * tx + (b * tz - c * ty)
        waves[1, wave] = y + w * ty + (c * tx - a * tz)
        waves[2, wave] = z + w * tz + (a * ty - b * tx)
        waves[_PHASE_ROW, wave] = random_uniform(stream, 3 + wave)
        waves[_AMPLITUDE_ROW, wave] = _AMPLITUDE

    # The derivative of a wave is the same wave, scaled and a quarter turn ahead.
    for axis in range(3):
        for _ in range(orders[axis]):
            for wave in range(WAVES):
                waves[_PHASE_ROW, wave] += 0.25
                waves[_AMPLITUDE_ROW, wave] *= 2 * math.pi * waves[axis, wave]


@kernel
def _sum_waves(columns: Floats, orders: Ints, vectors: Floats, values: Floats) -> None:
    """Fill in the field's value for each column (x, y, z, key). The waves are drawn anew only when the key changes."""
    waves = np.empty((5, WAVES))
    terms = np.empty(WAVES)
    for point in range(len(values)):
        x, y, z = columns[0, point], columns[1, point], columns[2, point]
        key = columns[3, point]
        if point == 0 or key != columns[3, point - 1]:
            _draw_waves(key, orders, vectors, waves)
        for wave in range(WAVES):
            turns = x * waves[0, wave] + y * waves[1, wave] + z * waves[2, wave] + waves[_PHASE_ROW, wave]
            terms[wave] = waves[_AMPLITUDE_ROW, wave] * _cosine(turns)

        # Four partial sums, which the processor can add side by side.
        a = b = c = d = 0.0
        for wave in range(0, WAVES, 4):
            a += terms[wave]
            b += terms[wave + 1]
            c += terms[wave + 2]
            d += terms[wave + 3]
        values[point] = (a + b) + (c + d)
