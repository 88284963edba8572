"""Quadrature over cells, at points that lie inside them whatever their shape.

Each cell is cut into triangles by ear clipping, and each triangle gets the same rule. An *ear* is a convex corner whose
triangle with its two neighbours holds no other vertex, and so can be cut off.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, row_of
from dfnagg.geometry.polygon import turn
from dfnagg.runtime.jit import inner, kernel
from dfnagg.vem.element import Elements
from dfnagg.vem.polynomials import dimension, monomials
from dfnagg.vem.rules import triangle_rule
from dfnagg.vem.space import Space

#: A corner counts as straight if twice the area of its triangle is under this share of the cell's area.
_STRAIGHT = 1e-14


class QuadratureTriangles(NamedTuple):
    """The triangles into which the cells of a block are cut."""

    #: Where the triangles of each cell start, with their total appended.
    offsets: Ints
    #: The corners of the mesh that make each triangle: shape (triangles, 3).
    corners: Ints
    #: Each triangle's signed share of its cell's area.
    shares: Floats


class Quadrature:
    """A rule on a block of elements that is exact to some `degree`.

    Values at its points have the shape (triangles, points of a triangle). Its methods give means over each cell, not
    integrals, and their results have a row for each cell of the block.
    """

    def __init__(self, space: Space, block: Elements, degree: int) -> None:
        mesh = space.mesh
        triangles = _triangles_of(space, block)
        barycentric, weights = triangle_rule(degree)
        #: The position in the block of each triangle's cell.
        self.owner = row_of(triangles.offsets)
        #: The number in the mesh of each triangle's cell.
        self.cells = block.cells[self.owner]
        #: The points in space: shape (triangles, points, 3).
        self.points: Floats = barycentric @ mesh.points[mesh.connectivity[triangles.corners]]
        #: The points in their sheet's axes: shape (triangles, points, 2).
        self.xy = barycentric @ mesh.xy[triangles.corners]
        #: Each point's share of its cell's area.
        self.weights = triangles.shares[:, None] * weights
        self._block = block
        self._frames = space.frames[self.cells]
        self._first_triangles = triangles.offsets[:-1]

    @cached_property
    def monomials(self) -> Floats:
        """The cells' monomials at the points, along a last axis."""
        return monomials(self._frames, self.xy, self._block.order)

    @cached_property
    def basis(self) -> Floats:
        """The cells' orthonormal polynomials at the points, along a last axis."""
        return self.monomials @ self._block.inverse.swapaxes(1, 2)[self.owner]

    def evaluate(self, coefficients: Floats) -> Floats:
        """The values of one polynomial on each cell, given as coefficients of the first orthonormal polynomials."""
        count = coefficients.shape[1]
        return (self.basis[..., :count] @ coefficients[self.owner, :, None])[..., 0]

    def mean(self, values: Floats) -> Floats:
        """The mean over each cell."""
        return self._sum_by_cell((values * self.weights).sum(axis=1))

    def largest(self, values: Floats) -> Floats:
        """The greatest value in each cell."""
        return np.maximum.reduceat(values.max(axis=1), self._first_triangles)

    def moments(self, values: Floats, degree: int, orthonormal: bool = True) -> Floats:
        """The means of the values times each orthonormal polynomial, or else each monomial, up to a degree."""
        polynomials = self.basis if orthonormal else self.monomials
        weighted = values * self.weights
        return self._sum_by_cell((weighted[:, None] @ polynomials[..., : dimension(degree)])[:, 0])

    def products(self, values: Floats, degree: int) -> Floats:
        """The means of the values times each pair of orthonormal polynomials up to a degree: a matrix for each cell."""
        basis = self.basis[..., : dimension(degree)]
        weighted = values * self.weights
        return self._sum_by_cell(basis.swapaxes(1, 2) @ (basis * weighted[..., None]))

    def _sum_by_cell(self, by_triangle: Floats) -> Floats:
        return np.add.reduceat(by_triangle, self._first_triangles)


def _triangles_of(space: Space, block: Elements) -> QuadratureTriangles:
    mesh = space.mesh
    sides = int(mesh.offsets[block.cells[0] + 1] - mesh.offsets[block.cells[0]])
    room = len(block.cells) * sides
    offsets = np.empty(len(block.cells) + 1, np.int64)
    corners = np.empty((room, 3), np.int64)
    shares = np.empty(room)
    _clip_ears(mesh.xy, mesh.offsets[block.cells], sides, block.areas, QuadratureTriangles(offsets, corners, shares))
    return QuadratureTriangles(offsets, corners[: offsets[-1]], shares[: offsets[-1]])


@inner
def _twice_area(xy: Floats, a: int, b: int, c: int) -> float:
    """Twice the area of the triangle of three corners, positive if they run counter-clockwise."""
    return turn(xy[a, 0], xy[a, 1], xy[b, 0], xy[b, 1], xy[c, 0], xy[c, 1])


@inner
def _holds_a_vertex(xy: Floats, ring: Ints, remaining: int, triangle: tuple[int, int, int], margin: float) -> bool:
    """Whether another corner of `ring[:remaining]` lies in the triangle, or on its outline to within the margin."""
    a, b, c = triangle
    for i in range(remaining):
        other = ring[i]
        is_inside = (
            _twice_area(xy, a, b, other) >= -margin
            and _twice_area(xy, b, c, other) >= -margin
            and _twice_area(xy, c, a, other) >= -margin
        )
        if is_inside and other != a and other != b and other != c:
            return True
    return False


@kernel
def _clip_ears(xy: Floats, first_corners: Ints, sides: int, areas: Floats, triangles: QuadratureTriangles) -> None:
    """Fill the `triangles` of cells that have this many `sides`, and whose corners start at `first_corners`.

    It goes round the ring of a cell's remaining corners, and removes each straight corner and each ear. If rounding
    leaves no ear in two rounds, any corner is cut: the shares are signed, so the rule stays exact for polynomials.
    """
    offsets, corners, shares = triangles
    ring = np.empty(sides, np.int64)
    count = 0
    for cell in range(len(areas)):
        offsets[cell] = count
        margin = _STRAIGHT * areas[cell]
        for i in range(sides):
            ring[i] = first_corners[cell] + i
        remaining = sides
        tip = 0
        passed = 0  # the corners that were left in place since one was last removed
        while remaining >= 3:
            triangle = (ring[(tip + remaining - 1) % remaining], ring[tip], ring[(tip + 1) % remaining])
            twice_area = _twice_area(xy, triangle[0], triangle[1], triangle[2])
            has_area = abs(twice_area) > margin
            is_uncut = count == offsets[cell]

            if not has_area or passed >= 2 * remaining:
                is_removed = True
            elif is_uncut and passed < remaining:
                # The first round drops straight corners only, which saves a triangle for each.
                is_removed = False
            else:
                is_removed = not (twice_area < 0 or _holds_a_vertex(xy, ring, remaining, triangle, margin))
            if not is_removed:
                tip = (tip + 1) % remaining
                passed += 1
                continue

            if has_area or (remaining == 3 and is_uncut):  # every cell needs one triangle at least
                corners[count, 0], corners[count, 1], corners[count, 2] = triangle
                shares[count] = twice_area / (2 * areas[cell])
                count += 1
            remaining -= 1
            for i in range(tip, remaining):
                ring[i] = ring[i + 1]
            tip %= remaining
            passed = 0
    offsets[len(areas)] = count
