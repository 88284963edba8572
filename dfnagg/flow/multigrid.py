"""Conjugate gradients with a multigrid preconditioner, for systems too large to factorize.

Higher orders are smoothed and then corrected in the space of order 1, which classical algebraic multigrid takes from
there. Slivers tie their unknowns together too tightly for a point smoother, so those are solved for exactly.
"""

from typing import Any

import numpy as np
import pyamg
from pyamg.relaxation.relaxation import gauss_seidel
from scipy.sparse import csr_matrix, identity, vstack

from dfnagg.arrays import Floats, Ints, following
from dfnagg.errors import DfnError
from dfnagg.flow.solvers import direct_solver
from dfnagg.vem.rules import lobatto
from dfnagg.vem.space import Space

#: A cell is a sliver if it has the perimeter and the area of a rectangle at least this elongated.
_SLIVER = 8.0
_COARSEST = 500
#: Coarsening stalls where storage outweighs conduction. Smoothing is enough there, so a level this large gets no more.
_STALLED = 50_000
MAX_ITERATIONS = 500


class Multigrid:
    """Solves for `unknowns`: nodes of the space in ascending order, then wells."""

    name = "amg"

    def __init__(self, space: Space, unknowns: Ints) -> None:
        self.iterations, mesh = 0, space.mesh
        lengths = np.hypot(*(mesh.xy[following(mesh.offsets)] - mesh.xy).T)
        slivers = np.add.reduceat(lengths, mesh.offsets[:-1]) ** 2 > 4 * (_SLIVER + 2 + 1 / _SLIVER) * space.areas
        stiff = np.zeros(space.size + 1, bool)
        stiff[space.dofs[np.repeat(slivers, np.diff(space.start))]] = True
        self._stiff, self._wells = stiff[unknowns.clip(max=space.size)], np.flatnonzero(unknowns >= space.size)
        self._from_order_1 = _linear_interpolation(space, unknowns) if space.order > 1 else None
        self._exact = direct_solver()

    def factorize(self, matrix: csr_matrix) -> None:
        self._matrix, self._stiff[matrix[self._wells].indices] = matrix, True
        self._rows = matrix[self._stiff]
        if self._stiff.any():
            self._exact.factorize(self._rows[:, self._stiff])
        #: For each level but the last: its matrix, and the interpolation from the next.
        self._levels: list[tuple[Any, Any]] = []
        if self._from_order_1 is not None and self._from_order_1.shape[1]:
            self._levels.append((matrix, self._from_order_1))
            matrix = self._from_order_1.T.tocsr() @ (matrix @ self._from_order_1)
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
            self._relax_slivers(solution, right)
        solution += interpolation @ self._cycle(interpolation.T @ (right - matrix @ solution), depth + 1)
        if depth == 0:
            self._relax_slivers(solution, right)
        gauss_seidel(matrix, solution, right, sweep="backward")
        return solution

    def _relax_slivers(self, solution: Floats, right: Floats) -> None:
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


def _linear_interpolation(space: Space, unknowns: Ints) -> csr_matrix:
    """From the unknowns at points and wells to all of them, linearly along each edge."""
    points, edges, inside = len(space.mesh.points), space.mesh.edges.points, space.order - 1
    along = np.tile(lobatto(space.order)[0, 1:-1], len(edges))
    entries = np.column_stack([1 - along, along]).ravel(), np.repeat(edges, inside, axis=0).ravel()
    wells = int((unknowns >= space.size).sum())
    vertices = identity(points + wells, format="csr")
    on_edges = csr_matrix((*entries, 2 * np.arange(len(along) + 1)), shape=(len(along), points + wells))
    nodes = unknowns[: len(unknowns) - wells]
    matrix = vstack([vstack([vertices[:points], on_edges], format="csr")[nodes], vertices[points:]], format="csr")
    matrix = matrix[:, np.concatenate([nodes[nodes < points], points + np.arange(wells)])]
    return csr_matrix((matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)), matrix.shape)
