"""The enhanced virtual element of order k: its projectors and its local matrices, for a block of cells at a time.

It follows section 3.2 of "the paper": Sorgente, Vicini, Berrone, Biasotti, Manzini and Spagnuolo, "Mesh quality
agglomeration algorithm for the virtual element method applied to discrete fracture networks" (Calcolo 60, 2023).

On a polygon E, a function v of the space is a polynomial of degree k on each side, and is not known inside. Its degrees
of freedom (dofs) are its values at the vertices and at the k - 1 inner Gauss-Lobatto points of each side, and its
*moments*: the means over E of v times each basis polynomial of degree k - 2 or less. A *shape function* has one dof
that is 1, and the others 0. The dofs determine three projections onto polynomials:

    Pn v       the H1 projection of degree k (Pi nabla): (grad Pn v, grad q) = (grad v, grad q) for all such q;
    P0 v       the L2 projection of degree k;
    P0 grad v  the L2 projection of the gradient, of degree k - 1.

With ( , ) for the integral over E, and S(v, w) for the sum over the dofs of a weight times dof(v) dof(w), the forms are

    stiffness  (K P0 grad v, P0 grad w) + S(v - Pn v, w - Pn w),
    mass       (c P0 v, P0 w) + S(v - P0 v, w - P0 w),
    load       (f, P0 v).

The first term of a matrix is the *consistency* term, and the second the *stabilization*.

Each cell has two bases of polynomials: the monomials m of its frame (see `polynomials`), and p = L^-1 m, where L L^T is
the mean of m m^T over the cell. So the p are orthonormal in that mean. They are also hierarchical: those of a lower
degree are the first of a higher one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.vem.polynomials import dimension

#: The dofs of a triangle at order 1, whose space holds nothing but polynomials and so needs no stabilization.
_LINEAR_TRIANGLE_DOFS = 3


@dataclass(frozen=True, eq=False)
class Elements:
    """The elements of a block of cells that have the same number of vertices.

    The first axis of every array runs over the cells. In the shapes below, n is the number of polynomials of degree k.
    """

    order: int
    #: Whether the moments among the dofs are taken against the p, and not against the m as in the paper.
    orthonormal: bool
    #: The cells' numbers in the mesh.
    cells: Ints
    areas: Floats
    #: L, for which m = L p: shape (cells, n, n).
    factor: Floats
    #: L^-1. Its rows are the p as combinations of the m.
    inverse: Floats
    #: The dofs of each monomial, the paper's matrix D: shape (cells, dofs, n).
    monomial_dofs: Floats
    #: Pn of each shape function, as coefficients of the m: shape (cells, n, dofs).
    nabla: Floats
    #: P0 grad of each shape function in the sheet's axes, as coefficients of the p of degree k - 1 or less: shape
    #: (cells, 2, polynomials, dofs).
    gradient: Floats

    @cached_property
    def l2(self) -> Floats:
        """P0 of each shape function, as coefficients of the p: shape (cells, n, dofs).

        Those coefficients are the function's moments against the p. Up to degree k - 2, moments are dofs. The higher
        ones are those of Pn v, which is what defines the enhanced space.
        """
        low = dimension(self.order - 2)
        dofs = self.monomial_dofs.shape[1]
        moments = _transposed(self.factor) @ self.nabla  # of Pn v, against the p
        if not self.orthonormal:
            moments = self.factor @ moments  # against the m, as the dofs are
        moments[:, :low] = np.eye(low, dofs, k=dofs - low)
        return moments if self.orthonormal else self.inverse @ moments

    def stiffness(self, tensor: Floats, largest: Floats, stabilization: str) -> Floats:
        """The stiffness matrix of each cell: shape (cells, dofs, dofs).

        `tensor` is K, with shape (cells, 2, 2). Where K varies within cells, it is instead the means of K_ab p_i p_j
        for the p of degree k - 1 or less, with a row for each (a, i) and a column for each (b, j).

        `largest` is the weight of S in each cell, for which the paper takes the norm of K. If `stabilization` is
        "diagonal", a dof has the consistency term's diagonal entry as its weight where that is greater (Beirao da
        Veiga, Dassi and Russo, 2017).
        """
        cells, dofs, _ = self.monomial_dofs.shape
        # A constant K acts on the coefficients of each p apart, as the p are orthonormal. The reshaping covers both.
        flux = (tensor * self.areas[:, None, None]) @ self.gradient.reshape(cells, tensor.shape[1], -1)
        matrices = _transposed(self.gradient.reshape(cells, -1, dofs)) @ flux.reshape(cells, -1, dofs)
        if dofs > _LINEAR_TRIANGLE_DOFS:
            weights = largest[:, None]
            if stabilization == "diagonal":
                weights = np.maximum(weights, matrices.diagonal(axis1=1, axis2=2))
            matrices += _stabilization(self.monomial_dofs @ self.nabla, weights)
        return matrices

    def mass(self, means: Floats) -> Floats:
        """The mass matrix of each cell, given the means of c p p^T with shape (cells, n, n).

        The weight of S is the integral of c over the cell.
        """
        integrals = means * self.areas[:, None, None]
        consistency = _transposed(self.l2) @ (integrals @ self.l2)
        projected = self.monomial_dofs @ (_transposed(self.inverse) @ self.l2)
        return consistency + _stabilization(projected, integrals[:, 0, :1])  # the first p is 1

    def load(self, means: Floats) -> Floats:
        """The load vector of each cell, given the means of f p. P0 projects on only as many of the p as are given."""
        integrals = means * self.areas[:, None]
        loads: Floats = (integrals[:, None] @ self.l2[:, : means.shape[1]])[:, 0]
        return loads

    def discrepancies(self) -> Floats:
        """How far Pn and P0 are from reproducing polynomials: shape (cells, 2).

        It is the spectral norm of P D - I in the basis of the moments, which is 0 but for rounding. It is infinite for
        a projector that is not finite.
        """
        m_to_p = _transposed(self.factor)  # turns coefficients of the m into those of the p
        p_to_m = _transposed(self.inverse)
        if self.orthonormal:
            basis_dofs = self.monomial_dofs @ p_to_m
            projectors = (m_to_p @ self.nabla, self.l2)
        else:
            basis_dofs = self.monomial_dofs
            projectors = (self.nabla, p_to_m @ self.l2)
        errors = np.stack([projector @ basis_dofs for projector in projectors], axis=1) - np.eye(basis_dofs.shape[2])
        is_finite = np.isfinite(errors).all(axis=(2, 3))
        errors[~is_finite] = 0.0
        return np.where(is_finite, np.linalg.norm(errors, 2, axis=(2, 3)), np.inf)


def _transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(1, 2)


def _stabilization(projected: Floats, weights: Floats) -> Floats:
    """The matrix of S(v - P v, w - P w), which is (D P - I)^T W (D P - I) for the diagonal matrix W of `weights`.

    `projected` is D P, the dofs of each shape function's projection, and is overwritten.
    """
    cells, dofs, _ = projected.shape
    diagonals = projected.reshape(cells, -1)[:, :: dofs + 1]
    diagonals -= 1.0
    return _transposed(projected) @ (weights[:, :, None] * projected)
