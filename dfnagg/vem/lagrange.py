"""The Lagrange finite element on a triangle and on one side, with the virtual element's nodes along each side.

A triangle has the barycentric coordinates b0 = 1 - s - t, b1 = s and b2 = t. At order k, its nodes are the three
vertices; then the k - 1 inner Gauss-Lobatto points of the sides 01, 12 and 02, each in that direction; and then the
points inside it on a uniform lattice. The shape function f of a node is 1 there, and 0 at the other nodes.

A side is the interval [0, 1], with k + 1 Gauss-Lobatto nodes. Legendre's polynomials are shifted to that interval. They
lie between -1 and 1 there, and the square of the one of degree n has the integral 1 / (2 n + 1).
"""

from functools import cache
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from dfnagg.arrays import Floats
from dfnagg.vem.polynomials import exponents
from dfnagg.vem.rules import lobatto, triangle_rule


class LagrangeTriangle(NamedTuple):
    """Means over a triangle. Below, b, b' and b'' run over the barycentric coordinates, and f and g over the nodes.

    They give exact integrals for coefficients that are linear on the triangle.
    """

    #: The mean of f, (nodes,).
    means: Floats
    #: The means of b f_s g_s, b (f_s g_t + f_t g_s) and b f_t g_t, where f_s is df/ds. Shape (b, 3, f, g).
    stiffness: Floats
    #: The means of b b' f_s and b b' f_t. Shape (b, b', 2, f).
    slopes: Floats
    #: The mean of b b' b'', (3, 3, 3).
    triples: Floats


@cache
def lagrange_triangle(order: int) -> LagrangeTriangle:
    """The means for the element of an order."""
    points, weights = triangle_rule(2 * order + 1)
    shapes = shape_functions(points, order)
    values, slopes = shapes[0], shapes[1:]
    products = np.einsum("q,qw,aqi,bqj->abwij", weights, points, slopes, slopes, optimize=True)
    return LagrangeTriangle(
        means=weights @ values,
        stiffness=np.stack([products[0, 0], products[0, 1] + products[1, 0], products[1, 1]], axis=1),
        slopes=np.einsum("q,qw,qu,aqi->wuai", weights, points, points, slopes),
        triples=np.einsum("q,qw,qu,qv->wuv", weights, points, points, points),
    )


def shape_functions(points: Floats, order: int) -> Floats:
    """A triangle's shape functions, and their derivatives by s and by t, at barycentric points: (3, points, nodes)."""
    at_nodes = _bernstein(_triangle_nodes(order), order)[0]
    return _bernstein(points, order) @ np.linalg.inv(at_nodes)


def _triangle_nodes(order: int) -> Floats:
    """The barycentric coordinates of the nodes, (nodes, 3)."""
    vertices = np.eye(3)
    along = lobatto(order)[0, 1:-1, None]
    on_sides = [(1 - along) * vertices[start] + along * vertices[end] for start, end in ((0, 1), (1, 2), (0, 2))]
    s_and_t = (exponents(order - 3) + 1) / order
    inside = np.column_stack([1 - s_and_t.sum(axis=1), s_and_t])
    return np.vstack([vertices, *on_sides, inside])


def _bernstein(points: Floats, order: int) -> Floats:
    """Bernstein's polynomials, and their derivatives by s and by t, at barycentric points: (3, points, polynomials).

    They are multiples of b0^i b1^j b2^l with i + j + l = order. Unlike monomials, they stay well conditioned.
    """
    s_powers, t_powers = exponents(order).T
    powers = np.column_stack([order - s_powers - t_powers, s_powers, t_powers])
    multinomials = np.array([comb(order, i) * comb(order - i, j) for i, j in zip(s_powers, t_powers, strict=True)])

    def derivative(coordinate: int) -> Floats:
        lowered = (powers - np.eye(3)[coordinate]).clip(0)
        slopes: Floats = powers[:, coordinate] * (points[:, None] ** lowered).prod(axis=2)
        return slopes

    values = (points[:, None] ** powers).prod(axis=2)
    by_b0 = derivative(0)
    polynomials: Floats = multinomials * np.array([values, derivative(1) - by_b0, derivative(2) - by_b0])
    return polynomials


class LagrangeSide(NamedTuple):
    """Matrices for polynomials u and v of degree k on a side, which are given by their values at its k + 1 nodes."""

    #: The bilinear form that is the integral of u v', (k + 1, k + 1).
    value_times_slope: Floats
    #: Takes u to its coefficients on Legendre's polynomials, (k + 1, k + 1).
    to_legendre: Floats
    #: Takes u to the Legendre coefficients of u', (k, k + 1).
    slope_to_legendre: Floats
    #: Takes the integrals of u against the shape functions to the integral of u from 0 to each node, (k + 1, k + 1).
    moments_to_primitive: Floats


@cache
def lagrange_side(order: int) -> LagrangeSide:
    """The matrices for a side of an order."""
    nodes = 2 * lobatto(order)[0] - 1  # NumPy's polynomials are on [-1, 1]
    from_legendre = legendre.legvander(nodes, order)
    to_legendre = np.linalg.inv(from_legendre)
    squared_norms = 1 / (2 * np.arange(order + 1) + 1)
    slope_to_legendre: Floats = np.asarray(2 * legendre.legder(to_legendre), np.float64)
    value_times_slope = to_legendre[:-1].T * squared_norms[:-1] @ slope_to_legendre

    primitives = legendre.legvander(nodes, order + 1) @ legendre.legint(np.eye(order + 1), lbnd=-1) / 2
    moments_to_primitive = primitives / squared_norms @ from_legendre.T
    # The two ends are set free of rounding. The whole integral is the sum of the moments.
    moments_to_primitive[0] = 0.0
    moments_to_primitive[-1] = 1.0
    return LagrangeSide(value_times_slope, to_legendre, slope_to_legendre, moments_to_primitive)


@cache
def slopes_on_pieces(order: int, pieces: int) -> Floats:
    """The matrices that take u on a side to the Legendre coefficients of u' on each of its equal pieces.

    The shape is (pieces, order + 1, order + 1). The last coefficient is 0; it gives order 1 a linear one.
    """
    nodes = lobatto(order)[0]
    piece_nodes = 2 * (np.arange(pieces)[:, None] + nodes) / pieces - 1
    side = lagrange_side(order)
    onto_pieces = legendre.legvander(piece_nodes, order) @ side.to_legendre
    return np.pad(pieces * side.slope_to_legendre @ onto_pieces, [(0, 0), (0, 1), (0, 0)])
