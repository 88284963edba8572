"""Conjugate gradients with a multigrid preconditioner, for systems too large to factorize.

The system is smoothed and then corrected in a given coarser space, which classical algebraic multigrid takes from
there. Unknowns that are tied together too tightly for a point smoother are solved for exactly.
"""

from typing import Any

import numpy as np
import pyamg
from pyamg.relaxation.relaxation import gauss_seidel
from scipy.sparse import csr_matrix

from dfnagg.arrays import Floats
from dfnagg.errors import DfnError
from dfnagg.linalg.solvers import Hints, direct_solver

_COARSEST = 500
#: Coarsening stalls where the diagonal dominates. Smoothing is enough there, so a level this large gets no more.
_STALLED = 50_000
MAX_ITERATIONS = 500


class Multigrid:
    name = "amg"

    def __init__(self, hints: Hints) -> None:
        self.iterations = 0
        self._stiff, self._hubs, self._from_coarse = hints
        self._exact = direct_solver()

    def factorize(self, matrix: csr_matrix) -> None:
        self._matrix, self._stiff[matrix[self._hubs].indices] = matrix, True
        self._rows = matrix[self._stiff]
        if self._stiff.any():
            self._exact.factorize(self._rows[:, self._stiff])
        #: For each level but the last: its matrix, and the interpolation from the next.
        self._levels: list[tuple[Any, Any]] = []
        if self._from_coarse is not None and self._from_coarse.shape[1]:
            self._levels.append((matrix, self._from_coarse))
            matrix = self._from_coarse.T.tocsr() @ (matrix @ self._from_coarse)
        levels = pyamg.ruge_stuben_solver(
            matrix,
            strength=("classical", {"theta": 0.25, "norm": "min"}),
            CF=("RS", {"second_pass": True}),
            interpolation="direct",
            max_levels=30,
            max_coarse=_COARSEST,
        ).levels
        self._levels += [(level.A, level.P) for level in levels[:-1]]
        self._coarsest = None
        if levels[-1].A.shape[0] < _STALLED:
            self._coarsest = direct_solver()
            self._coarsest.factorize(csr_matrix(levels[-1].A))
        else:
            self._levels.append((levels[-1].A, csr_matrix((levels[-1].A.shape[0], 0))))

    def _cycle(self, right: Floats, depth: int = 0) -> Floats:
        """A symmetric V-cycle."""
        if depth == len(self._levels):
            return right if self._coarsest is None else self._coarsest.solve(right)
        (matrix, interpolation), solution = self._levels[depth], np.zeros(len(right))
        gauss_seidel(matrix, solution, right, sweep="forward")
        if depth == 0:
            self._relax_stiff(solution, right)
        solution += interpolation @ self._cycle(interpolation.T @ (right - matrix @ solution), depth + 1)
        if depth == 0:
            self._relax_stiff(solution, right)
        gauss_seidel(matrix, solution, right, sweep="backward")
        return solution

    def _relax_stiff(self, solution: Floats, right: Floats) -> None:
        if self._rows.shape[0]:
            solution[self._stiff] += self._exact.solve(right[self._stiff] - self._rows @ solution)

    def solve(self, right: Floats, reduction: float = 1e-10) -> Floats:
        solution, residual, direction = np.zeros(len(right)), right.copy(), np.zeros(len(right))
        target, product = reduction * np.abs(right).sum(), 1.0
        for _ in range(MAX_ITERATIONS):
            if np.abs(residual).sum() <= target:
                return solution
            search = self._cycle(residual)
            product, previous = float(residual @ search), product
            direction = search + product / previous * direction
            image = self._matrix @ direction
            curvature = direction @ image
            if not curvature > 0:
                break
            solution += product / curvature * direction
            residual -= product / curvature * image
            self.iterations += 1
        left = np.abs(residual).sum() / np.abs(right).sum()
        raise DfnError(
            f"the solver amg did not converge: {left:.1e} of the residual is left after {self.iterations} iterations; "
            "use --solver cholmod or superlu"
        )
