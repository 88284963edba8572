"""Quadrature rules on the unit interval and on the triangle."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from dfnagg.arrays import Floats


@cache
def gauss(points: int) -> Floats:
    """The Gauss-Legendre rule on [0, 1] as two rows, nodes and weights. Exact to degree `2 * points - 1`."""
    nodes, weights = legendre.leggauss(points)
    return np.array([(nodes + 1) / 2, weights / 2])


@cache
def lobatto(order: int) -> Floats:
    """The Gauss-Lobatto rule of `order + 1` points on [0, 1], as nodes and weights. Exact to degree `2 * order - 1`.

    >>> (6 * lobatto(2)).round(12).tolist()
    [[0.0, 3.0, 6.0], [1.0, 4.0, 1.0]]
    """
    polynomial = legendre.Legendre.basis(order)
    nodes = np.concatenate([[-1.0], np.sort(polynomial.deriv().roots().real), [1.0]])
    nodes = (nodes - nodes[::-1]) / 2  # both cells of an edge must see the same points
    return np.array([(nodes + 1) / 2, 1 / (order * (order + 1) * polynomial(nodes) ** 2)])


@cache
def triangle_rule(degree: int) -> tuple[Floats, Floats]:
    """Barycentric points strictly inside a triangle, and weights that sum to 1: a collapsed product of Gauss rules."""
    (s, s_weights), (t, t_weights) = gauss((degree + 3) // 2), gauss(degree // 2 + 1)
    second, third = np.repeat(s, len(t)), np.outer(1 - s, t).ravel()
    return np.column_stack([1 - second - third, second, third]), 2 * np.outer(s_weights * (1 - s), t_weights).ravel()
