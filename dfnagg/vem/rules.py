"""Quadrature rules on the unit interval and on the triangle. They are cached, so callers must not change them."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from dfnagg.arrays import Floats


@cache
def gauss(points: int) -> Floats:
    """The Gauss-Legendre rule on [0, 1] as two rows, nodes and weights. It is exact to degree `2 * points - 1`."""
    nodes, weights = legendre.leggauss(points)
    return np.array([(nodes + 1) / 2, weights / 2])


@cache
def lobatto(order: int) -> Floats:
    """The Gauss-Lobatto rule of `order + 1` points on [0, 1], in the same form. It is exact to degree `2 * order - 1`.

    On [-1, 1], its nodes are the two ends and the extrema of the Legendre polynomial of degree `order`.

    >>> (6 * lobatto(2)).round(12).tolist()
    [[0.0, 3.0, 6.0], [1.0, 4.0, 1.0]]
    """
    polynomial = legendre.Legendre.basis(order)
    extrema = np.sort(polynomial.deriv().roots().real)
    nodes = np.concatenate([[-1.0], extrema, [1.0]])
    nodes = (nodes - nodes[::-1]) / 2  # exactly symmetric, since both cells of an edge must see the same points
    weights = 1 / (order * (order + 1) * polynomial(nodes) ** 2)
    return np.array([(nodes + 1) / 2, weights])


@cache
def triangle_rule(degree: int) -> tuple[Floats, Floats]:
    """A rule that is exact to this degree: barycentric points strictly inside a triangle, and weights that sum to 1.

    It is a product of Gauss rules on the unit square, which (s, t) -> (s, (1 - s) t) collapses onto the triangle. That
    map's Jacobian, 1 - s, raises the degree in s by one.
    """
    s, s_weights = gauss((degree + 3) // 2)
    t, t_weights = gauss(degree // 2 + 1)
    second = np.repeat(s, len(t))
    third = np.outer(1 - s, t).ravel()
    barycentric = np.column_stack([1 - second - third, second, third])
    weights = 2 * np.outer(s_weights * (1 - s), t_weights).ravel()
    return barycentric, weights
