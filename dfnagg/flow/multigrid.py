"""Conjugate gradients preconditioned by algebraic multigrid."""

import numpy as np
from scipy.sparse import csr_matrix

from dfnagg.arrays import Floats, Ints
from dfnagg.vem.space import Space


class Multigrid:
    name = "amg"

    def __init__(self, space: Space, unknowns: Ints) -> None:
        self.iterations = 0

    def factorize(self, matrix: csr_matrix) -> None:
        import pyamg

        self._hierarchy = pyamg.smoothed_aggregation_solver(matrix, max_coarse=500, coarse_solver="splu")

    def solve(self, right: Floats) -> Floats:
        residuals: list[float] = []
        solution = self._hierarchy.solve(right, tol=1e-10, maxiter=1000, accel="cg", residuals=residuals)
        self.iterations += len(residuals) - 1
        return np.asarray(solution)
