"""Quadrature over cells, at points that lie inside them whatever their shape."""

from functools import cached_property

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.geometry.polygon import turn
from dfnagg.runtime.jit import inner, kernel
from dfnagg.vem.element import Elements
from dfnagg.vem.polynomials import dimension, monomials
from dfnagg.vem.rules import triangle_rule
from dfnagg.vem.space import Space

#: A corner whose ear is under this share of the cell's area counts as straight.
_STRAIGHT = 1e-14


class Quadrature:
    """A rule of some degree on a block of elements. Values at its points have the shape (triangles, points)."""

    def __init__(self, space: Space, block: Elements, degree: int) -> None:
        mesh, self._block = space.mesh, block
        sides = int(mesh.offsets[block.cells[0] + 1] - mesh.offsets[block.cells[0]])
        corners, shares = np.empty((len(block.cells) * sides, 3), np.int64), np.empty(len(block.cells) * sides)
        starts = np.empty(len(block.cells) + 1, np.int64)
        _clip_ears(mesh.xy, mesh.offsets[block.cells], sides, block.areas, corners, shares, starts)
        corners, self._starts = corners[: starts[-1]], starts[:-1]
        barycentric, weights = triangle_rule(degree)
        #: For each triangle: its cell's position in the block, and that cell.
        self.owner = np.repeat(np.arange(len(block.cells)), np.diff(starts))
        self.cells = block.cells[self.owner]
        self.points: Floats = barycentric @ mesh.points[mesh.connectivity[corners]]
        #: Each point's share of its cell, and below, its position in the sheet's axes.
        self.weights = shares[: starts[-1], None] * weights
        self._frames, self.xy = space.frames[self.cells], barycentric @ mesh.xy[corners]

    @cached_property
    def monomials(self) -> Floats:
        return monomials(self._frames, self.xy, self._block.order)

    @cached_property
    def basis(self) -> Floats:
        """The orthonormal polynomials, along a last axis."""
        return self.monomials @ self._block.inverse.swapaxes(1, 2)[self.owner]

    def evaluate(self, coefficients: Floats) -> Floats:
        """The values of one polynomial per cell, given on the orthonormal basis."""
        count = coefficients.shape[1]
        return (self.basis[..., :count] @ coefficients[self.owner, :, None])[..., 0]

    def mean(self, values: Floats) -> Floats:
        """The mean over each cell."""
        return np.add.reduceat((values * self.weights).sum(axis=1), self._starts)

    def largest(self, values: Floats) -> Floats:
        """The greatest value in each cell."""
        return np.maximum.reduceat(values.max(axis=1), self._starts)

    def moments(self, values: Floats, degree: int, orthonormal: bool = True) -> Floats:
        """The means of the values times each orthonormal polynomial, or each monomial, up to a degree."""
        basis = (self.basis if orthonormal else self.monomials)[..., : dimension(degree)]
        return np.add.reduceat(((values * self.weights)[:, None] @ basis)[:, 0], self._starts)

    def products(self, values: Floats, degree: int) -> Floats:
        """The means of the values times each pair of orthonormal polynomials up to a degree."""
        basis = self.basis[..., : dimension(degree)]
        return np.add.reduceat(basis.swapaxes(1, 2) @ (basis * (values * self.weights)[..., None]), self._starts)


@inner
def _turn(xy: Floats, a: int, b: int, c: int) -> float:
    return turn(xy[a, 0], xy[a, 1], xy[b, 0], xy[b, 1], xy[c, 0], xy[c, 1])


@inner
def _holds_a_vertex(xy: Floats, ring: Ints, left: int, ear: tuple[int, int, int], margin: float) -> bool:
    a, b, c = ear
    for i in range(left):
        p = ring[i]
        inside = _turn(xy, a, b, p) >= -margin and _turn(xy, b, c, p) >= -margin and _turn(xy, c, a, p) >= -margin
        if inside and p != a and p != b and p != c:
            return True
    return False


@kernel
def _clip_ears(
    xy: Floats, first_corners: Ints, sides: int, areas: Floats, corners: Ints, shares: Floats, starts: Ints
) -> None:
    """Cut each cell into triangles, with their shares of its area.

    If rounding leaves no ear, any corner is cut: the shares are signed, so the rule stays exact for polynomials.
    """
    ring, count = np.empty(sides, np.int64), 0
    for cell in range(len(areas)):
        starts[cell], margin = count, _STRAIGHT * areas[cell]
        for i in range(sides):
            ring[i] = first_corners[cell] + i
        left, at, refused = sides, 0, 0
        while left >= 3:
            ear = (ring[(at + left - 1) % left], ring[at], ring[(at + 1) % left])
            twice = _turn(xy, ear[0], ear[1], ear[2])
            # The first round drops straight corners only, which saves a triangle for each.
            if abs(twice) > margin:
                waits = refused < left and count == starts[cell]
                if waits or (refused < 2 * left and (twice < 0 or _holds_a_vertex(xy, ring, left, ear, margin))):
                    at, refused = (at + 1) % left, refused + 1
                    continue
            if abs(twice) > margin or (left == 3 and count == starts[cell]):
                corners[count, 0], corners[count, 1], corners[count, 2] = ear
                shares[count] = twice / (2 * areas[cell])
                count += 1
            left, refused = left - 1, 0
            for i in range(at, left):
                ring[i] = ring[i + 1]
            at %= left
    starts[len(areas)] = count
