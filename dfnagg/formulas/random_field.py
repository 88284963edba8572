"""A Gaussian random field of variance 1 and integral scale 1, with the covariance exp(-pi r^2 / 4).

It is a sum of plane waves with random phases (Kraichnan, 1970), so it has a value at every point, whatever else is
asked for. The wave vectors sample the spectrum evenly, and each key turns them its own way. Any change to the numbers
here changes every user's field.
"""

import math
from collections.abc import Sequence
from functools import cache
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from dfnagg.arrays import Floats, Ints
from dfnagg.runtime.jit import inner, kernel
from dfnagg.splitmix import random_bits, random_uniform

WAVES = 128
#: The degree of the polynomial that stands for the field on a simplex, and a limit on its nodes' Lebesgue constant.
DEGREE, LEBESGUE = 6, 9.0

_AMPLITUDE = math.sqrt(2 / WAVES)
_SINE = tuple((-1) ** n * (2 * math.pi) ** (2 * n + 1) / math.factorial(2 * n + 1) for n in reversed(range(10)))


@cache
def _wave_vectors() -> Floats:
    """In turns per length, (3, WAVES): a Fibonacci lattice of directions, with the quantiles of the wave number."""
    from scipy.special import gammaincinv

    index = np.arange(WAVES)
    shares, azimuths = (index + 0.5) / WAVES, index * math.pi * (3 - math.sqrt(5))
    numbers = np.sqrt(math.pi * gammaincinv(1.5, shares))[np.argsort(np.argsort(index * math.sqrt(2) % 1))]
    level = np.sqrt(1 - shares**2)
    directions = np.array([level * np.cos(azimuths), level * np.sin(azimuths), shares])
    return np.asarray(directions * numbers / (2 * math.pi))


def field_keys(seeds: Ints, ids: Ints) -> Floats:
    """For each pair, a whole number that stands for one field."""
    keys = np.empty(len(ids))
    _fill_keys(np.array(seeds, np.int64), np.array(ids, np.int64), keys)
    return keys


def field_values(x: ArrayLike, y: ArrayLike, z: ArrayLike, keys: ArrayLike, *orders: float) -> Floats:
    """The fields of these keys at these points or, with three `orders`, their derivatives along x, y and z."""
    columns = np.array(np.broadcast_arrays(x, y, z, keys), np.float64, order="C")
    values = np.empty(columns.shape[1:])
    _sum_waves(columns.reshape(4, -1), np.array(orders or (0, 0, 0), np.int64), _wave_vectors(), values.reshape(-1))
    return values


def field_limits(points: Floats, doubts: Floats, keys: Floats, orders: Sequence[float]) -> tuple[Floats, ...]:
    """On simplices, (3, vertices, simplices), whose points may be off by `doubts`: a linear function's values at the
    vertices, the most that the field strays from that, and the field's least and greatest value.

    A polynomial lies between its Bernstein coefficients. The one that interpolates the field misses it by at most
    1 + LEBESGUE times what the best does, and that by no more than Chebyshev's interpolants of the waves do together.
    """
    nodes, bernstein, fitting = _lattice(points.shape[1])
    x, y, z = nodes @ points
    net = bernstein @ field_values(x.T, y.T, z.T, keys[:, None], *orders).T
    numbers = 2 * math.pi * np.linalg.norm(_wave_vectors(), axis=0)
    heights = _AMPLITUDE * numbers ** sum(orders)
    diameters = np.linalg.norm(points - np.roll(points, 1, axis=1), axis=0).max(axis=0)
    best = 2 * (heights @ numbers ** (DEGREE + 1)) * (diameters / 4) ** (DEGREE + 1) / math.factorial(DEGREE + 1)
    rounding = 16 * np.finfo(float).eps * (np.abs(points).max(axis=1).sum(axis=0) + 1e3)
    miss = (1 + LEBESGUE) * (best + (heights @ numbers) * (doubts + rounding))
    linear = fitting @ net
    rest = net - nodes @ linear
    under, over, most = rest.min(axis=0), rest.max(axis=0), heights.sum() * (1 + 1e-12)
    low, high = np.maximum(net.min(axis=0) - miss, -most), np.minimum(net.max(axis=0) + miss, most)
    return linear + (over + under) / 2, (over - under) / 2 + miss, low, high


@cache
def _lattice(vertices: int) -> tuple[Floats, Floats, Floats]:
    """Evenly spaced barycentric nodes, and what takes values there to Bernstein coefficients and to a linear fit."""
    powers = np.array([each for each in product(range(DEGREE + 1), repeat=vertices) if sum(each) == DEGREE])
    ways = math.factorial(DEGREE) / np.array([math.prod(map(math.factorial, row)) for row in powers])
    nodes = powers / DEGREE
    return nodes, np.linalg.inv(ways * (nodes[:, None] ** powers).prod(axis=2)), np.linalg.pinv(nodes)


@inner
def _cosine(turns: float) -> float:
    """By a series, which runs on several numbers at once, and gives the same digits on every machine."""
    angle, total = 0.25 - abs(turns - np.rint(turns)), 0.0
    for term in range(len(_SINE)):
        total = total * (angle * angle) + _SINE[term]
    return float(total * angle)


@kernel
def _fill_keys(seeds: Ints, ids: Ints, keys: Floats) -> None:
    for row in range(len(keys)):
        keys[row] = random_bits(random_bits(np.uint64(seeds[row]), 0), ids[row]) >> np.uint64(11)


@inner
def _draw_waves(key: float, orders: Ints, vectors: Floats, waves: Floats) -> None:
    """The rows of `waves` are the vectors after a uniform rotation (Shoemake, 1992), the phases and the heights."""
    share, one, other = (
        random_uniform(np.uint64(key), 0),
        random_uniform(np.uint64(key), 1),
        random_uniform(np.uint64(key), 2),
    )
    w, a = math.sqrt(share) * _cosine(one), math.sqrt(share) * _cosine(one - 0.25)
    b, c = math.sqrt(1 - share) * _cosine(other), math.sqrt(1 - share) * _cosine(other - 0.25)
    for wave in range(WAVES):
        x, y, z = vectors[0, wave], vectors[1, wave], vectors[2, wave]
        p, q, r = 2 * (b * z - c * y), 2 * (c * x - a * z), 2 * (a * y - b * x)
        waves[0, wave] = x + w * p + (b * r - c * q)
        waves[1, wave] = y + w * q + (c * p - a * r)
        waves[2, wave] = z + w * r + (a * q - b * p)
        waves[3, wave], waves[4, wave] = random_uniform(np.uint64(key), 3 + wave), _AMPLITUDE
    for axis in range(3):
        for _ in range(orders[axis]):
            for wave in range(WAVES):
                waves[3, wave] += 0.25
                waves[4, wave] *= 2 * math.pi * waves[axis, wave]


@kernel
def _sum_waves(columns: Floats, orders: Ints, vectors: Floats, values: Floats) -> None:
    waves, terms = np.empty((5, WAVES)), np.empty(WAVES)
    for row in range(len(values)):
        x, y, z, key = columns[0, row], columns[1, row], columns[2, row], columns[3, row]
        if row == 0 or key != columns[3, row - 1]:
            _draw_waves(key, orders, vectors, waves)
        for wave in range(WAVES):
            turns = x * waves[0, wave] + y * waves[1, wave] + z * waves[2, wave] + waves[3, wave]
            terms[wave] = waves[4, wave] * _cosine(turns)
        a = b = c = d = 0.0
        for wave in range(0, WAVES, 4):
            a, b, c, d = a + terms[wave], b + terms[wave + 1], c + terms[wave + 2], d + terms[wave + 3]
        values[row] = (a + b) + (c + d)
