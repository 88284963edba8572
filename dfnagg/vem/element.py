"""The enhanced virtual element: its three projectors and its local matrices, for a block of cells at a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.vem.polynomials import dimension


@dataclass(frozen=True, eq=False)
class Elements:
    """Cells with one number of vertices. The first axis of every array runs over them.

    Each cell has monomials m (see `polynomials`) and the polynomials p = `inverse` m, which are orthonormal in the mean
    over the cell. The p are hierarchical: those of a lower order are the first of a higher one.
    """

    order: int
    #: Whether the moments among the unknowns are taken against the p, or against the m as in the paper.
    orthonormal: bool
    cells: Ints
    areas: Floats
    #: The Cholesky factor of the means of m m^T, and its inverse.
    factor: Floats
    inverse: Floats
    #: The unknowns of each monomial: the paper's matrix D.
    values: Floats
    #: The H1 projection of each shape function, on the m.
    nabla: Floats
    #: The L2 projection of each shape function's gradient, on the p of one degree less: (cells, 2, p, unknowns).
    gradient: Floats

    @cached_property
    def l2(self) -> Floats:
        """The L2 projection of each shape function, on the p.

        Low moments are unknowns, and the enhanced space takes the others from the H1 projection.
        """
        moments, unknowns = dimension(self.order - 2), self.values.shape[1]
        products = self.factor.swapaxes(1, 2) @ self.nabla
        if not self.orthonormal:
            products = self.factor @ products
        products[:, :moments] = np.eye(moments, unknowns, unknowns - moments)
        return products if self.orthonormal else self.inverse @ products

    def stiffness(self, tensor: Floats, largest: Floats, stabilization: str) -> Floats:
        """(K P grad v, P grad w) + S(v - Pv, w - Pw), the paper's section 3.2.

        `tensor` is K, of shape (cells, 2, 2), or where K varies the means of K p p^T, (cells, 2 p, 2 p). `largest` is
        its norm on each cell. The paper's S weighs every unknown by that norm; the diagonal one by the first term's
        diagonal where that is greater (Beirao da Veiga, Dassi and Russo, 2017).
        """
        cells, unknowns, _ = self.values.shape
        flux = (tensor * self.areas[:, None, None]) @ self.gradient.reshape(cells, tensor.shape[1], -1)
        matrices = self.gradient.reshape(cells, -1, unknowns).swapaxes(1, 2) @ flux.reshape(cells, -1, unknowns)
        if unknowns > 3:  # a linear triangle holds nothing but polynomials
            weights = largest[:, None]
            if stabilization == "diagonal":
                weights = np.maximum(weights, matrices.diagonal(axis1=1, axis2=2))
            matrices += _stabilization(self.values @ self.nabla, weights)
        return matrices

    def mass(self, means: Floats) -> Floats:
        """(c Pv, Pw) + c |E| S(v - Pv, w - Pw) with the L2 projector, given the means of c p p^T."""
        weighted = means * self.areas[:, None, None]
        projected = self.values @ (self.inverse.swapaxes(1, 2) @ self.l2)
        return self.l2.swapaxes(1, 2) @ (weighted @ self.l2) + _stabilization(projected, weighted[:, 0, :1])

    def load(self, means: Floats) -> Floats:
        """(f, Pv) with the L2 projector on as many of the p as the means of f p are given for."""
        loads: Floats = ((means * self.areas[:, None])[:, None] @ self.l2[:, : means.shape[1]])[:, 0]
        return loads

    def discrepancies(self) -> Floats:
        """The spectral norm of P D - I in the chosen basis, for the H1 and the L2 projector: shape (cells, 2)."""
        to_p, to_m = self.factor.swapaxes(1, 2), self.inverse.swapaxes(1, 2)
        if self.orthonormal:
            values, projectors = self.values @ to_m, (to_p @ self.nabla, self.l2)
        else:
            values, projectors = self.values, (self.nabla, to_m @ self.l2)
        errors = np.stack([projector @ values for projector in projectors], axis=1) - np.eye(values.shape[2])
        finite = np.isfinite(errors).all(axis=(2, 3))
        errors[~finite] = 0.0
        return np.where(finite, np.linalg.norm(errors, 2, axis=(2, 3)), np.inf)


def _stabilization(projected: Floats, weights: Floats) -> Floats:
    """The weighted sum over unknowns of (v - Pv)(w - Pw). Overwrites `projected`, the unknowns of each Pv."""
    cells, unknowns, _ = projected.shape
    projected.reshape(cells, -1)[:, :: unknowns + 1] -= 1.0
    return projected.swapaxes(1, 2) @ (weights[:, :, None] * projected)
