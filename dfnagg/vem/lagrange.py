"""The Lagrange element on a triangle and on its sides, with the virtual element's nodes along each side."""

from functools import cache
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from dfnagg.arrays import Floats
from dfnagg.vem.polynomials import exponents
from dfnagg.vem.rules import lobatto, triangle_rule


class Triangle(NamedTuple):
    """Means over the triangle, for the shape functions f and the barycentric coordinates b0, b1 = s and b2 = t.

    Its nodes are the vertices, then those inside the sides 01, 12 and 02, each in that direction, then the inner ones.
    """

    #: Of each f.
    values: Floats
    #: Of each b times f_s f_s', f_s f_t' + f_t f_s' and f_t f_t': (3, 3, f, f').
    stiffness: Floats
    #: Of b b' f_s and b b' f_t: (3, 3, 2, f); and of b b' b''.
    slopes: Floats
    triples: Floats


def shape_functions(points: Floats, order: int) -> Floats:
    """The shape functions and their slopes along s and t, at barycentric points: (3, points, f)."""
    inside, corners = lobatto(order)[0, 1:-1, None], np.eye(3)
    sides = [(1 - inside) * corners[a] + inside * corners[b] for a, b in ((0, 1), (1, 2), (0, 2))]
    inner = (exponents(order - 3) + 1) / order
    nodes = np.vstack([corners, *sides, np.column_stack([1 - inner.sum(axis=1), inner])])
    return _bernstein(points, order) @ np.linalg.inv(_bernstein(nodes, order)[0])


@cache
def lagrange_triangle(order: int) -> Triangle:
    points, weights = triangle_rule(2 * order + 1)
    shapes = shape_functions(points, order)
    products = np.einsum("q,qw,aqi,bqj->abwij", weights, points, shapes[1:], shapes[1:], optimize=True)
    return Triangle(
        weights @ shapes[0],
        np.stack([products[0, 0], products[0, 1] + products[1, 0], products[1, 1]], axis=1),
        np.einsum("q,qw,qu,aqi->wuai", weights, points, points, shapes[1:]),
        np.einsum("q,qw,qu,qv->wuv", weights, points, points, points),
    )


def _bernstein(points: Floats, order: int) -> Floats:
    """Bernstein's polynomials, which stay well apart at high orders, and their slopes along s and t: (3, points, f)."""
    a, b = exponents(order).T
    powers = np.column_stack([order - a - b, a, b])
    factors = np.array([comb(order, i) * comb(order - i, j) for i, j in zip(a, b, strict=True)])
    slopes = [powers[:, i] * (points[:, None] ** (powers - np.eye(3)[i]).clip(0)).prod(axis=2) for i in range(3)]
    values: Floats = factors * np.array([(points[:, None] ** powers).prod(axis=2), *(slopes[1:] - slopes[0])])
    return values


class Side(NamedTuple):
    """Matrices on the nodal values of polynomials u and v along [0, 1]."""

    #: The integrals of u v' and of u' v'.
    crossed: Floats
    stiffness: Floats
    #: Gives u' on Legendre's polynomials, which lie between -1 and 1 there.
    slope: Floats
    #: From the moments of a function against the shape functions, gives its integral from 0 to each node.
    integral: Floats
    #: Gives u on Legendre's polynomials.
    series: Floats


@cache
def lagrange_side(order: int) -> Side:
    nodes = 2 * lobatto(order)[0] - 1
    values = legendre.legvander(nodes, order)
    series, squares = np.linalg.inv(values), 1 / (2 * np.arange(order + 1) + 1)
    slope: Floats = np.asarray(2 * legendre.legder(series), np.float64)
    primitives = legendre.legvander(nodes, order + 1) @ legendre.legint(np.eye(order + 1), lbnd=-1) / 2
    integral = primitives / squares @ values.T
    integral[0], integral[-1] = 0.0, 1.0
    return Side(series[:-1].T * squares[:-1] @ slope, slope.T * squares[:-1] @ slope, slope, integral, series)


@cache
def slopes_on_pieces(order: int, pieces: int) -> Floats:
    """Gives u' on the Legendre polynomials of each of the equal pieces of a side, with one more that is 0."""
    nodes = lobatto(order)[0]
    values = legendre.legvander(2 * (np.arange(pieces)[:, None] + nodes) / pieces - 1, order)
    onto_pieces = values @ np.linalg.inv(legendre.legvander(2 * nodes - 1, order))
    return np.pad(pieces * lagrange_side(order).slope @ onto_pieces, [(0, 0), (0, 1), (0, 0)])
