"""Conjugate gradients with a multigrid preconditioner, for systems too large to factorize.

Each level has a matrix A and an interpolation P from the next level, whose matrix is P^T A P. The first P may be given,
as that from order 1 to a higher order is. Classical algebraic `coarsening` finds the others. For a right-hand side b,
the V-cycle on one level is

1. x = a forward Gauss-Seidel sweep on A x = b, from zero;
2. x <- x + P y, where y is the next level's V-cycle for P^T (b - A x), or on the coarsest level a direct solve;
3. a backward sweep from x, which makes the cycle symmetric.

The preconditioner is that cycle, followed by exact solves on the stiff unknowns (see `schwarz`). The iteration starts
with those solves too, so the residual at the stiff unknowns is 0 throughout.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from dfnagg.arrays import Floats, offsets_of
from dfnagg.errors import DfnError
from dfnagg.linalg.blocks import InterpolationBlock
from dfnagg.linalg.coarsening import CoarseSpace, coarsen
from dfnagg.linalg.conjugate_gradients import FlexibleConjugateGradients
from dfnagg.linalg.csr import csr_arrays
from dfnagg.linalg.galerkin import galerkin_product
from dfnagg.linalg.gauss_seidel import RowBlock, row_blocks
from dfnagg.linalg.schwarz import SchwarzSubdomain, find_subdomains
from dfnagg.linalg.solvers import DEFAULT_REDUCTION, MultigridHints, Solver, direct_solver
from dfnagg.runtime.progress import converging
from dfnagg.runtime.team import Team

#: A coarse matrix with at most this many unknowns is factorized.
_COARSEST_SIZE = 500
_MAX_LEVELS = 40
MAX_ITERATIONS = 500


class CycleVectors(NamedTuple):
    """The work space of a V-cycle on one level."""

    #: x, until the backward sweep.
    solution: Floats
    #: The residual on the way down, and the result of the backward sweep on the way up.
    spare: Floats
    #: The right-hand side of the next level.
    coarse_right: Floats


class MultigridLevel:
    """A matrix in blocks, and the interpolation to it from the next level."""

    def __init__(self, blocks: list[RowBlock], coarse_space: CoarseSpace, team: Team) -> None:
        self.blocks = blocks
        self._shape = coarse_space.interpolation.shape
        interpolation = csr_arrays(coarse_space.interpolation)

        # A block owns the coarse unknowns that are among its own rows.
        coarse_counts = np.array([np.count_nonzero(coarse_space.is_coarse[block.rows]) for block in blocks])
        owned = [slice(start, end) for start, end in pairwise(offsets_of(coarse_counts).tolist())]
        self._interpolations = team.map(
            lambda number: InterpolationBlock(interpolation, blocks[number].rows, owned[number]), range(len(blocks))
        )

    def new_vectors(self) -> CycleVectors:
        """Work space for cycles on this level."""
        size, coarse_size = self._shape
        return CycleVectors(np.empty(size), np.empty(size), np.empty(coarse_size))

    def smooth_and_restrict(self, right: Floats, vectors: CycleVectors, team: Team) -> None:
        """The way down: sweep forward into `vectors.solution`, and restrict the residual to `vectors.coarse_right`."""
        solution, residual, coarse_right = vectors

        def restrict(number: int) -> None:
            self.blocks[number].finish_residual(solution, residual)
            self._interpolations[number].restrict(residual, coarse_right)

        team.map(lambda block: block.sweep_forward(right, solution, residual), self.blocks)
        team.map(restrict, range(len(self.blocks)))
        for interpolation in self._interpolations:
            interpolation.finish_restriction(residual, coarse_right)

    def correct_and_smooth(self, right: Floats, vectors: CycleVectors, correction: Floats, team: Team) -> Floats:
        """The way up: add the next level's `correction`, and sweep backward. The result is `vectors.spare`."""
        solution, improved, _ = vectors
        team.map(lambda interpolation: interpolation.add_interpolated(correction, solution), self._interpolations)
        team.map(lambda block: block.sweep_backward(right, solution, improved), self.blocks)
        return improved


class Multigrid:
    """The iterative `Solver` for one process, on `jobs` threads."""

    name = "amg"

    def __init__(self, hints: MultigridHints, jobs: int) -> None:
        self.iterations = 0
        self._hints = hints
        self._jobs = jobs
        self._levels: list[MultigridLevel] = []
        self._subdomains: list[SchwarzSubdomain] = []
        self._coarsest: Solver | None = None

    def factorize(self, matrix: csr_matrix) -> None:
        """Build the levels. The matrix is used up: its entries are reordered, and it is let go as early as possible."""
        self._hints.mark_lumped_neighbours(matrix)
        self._levels = []
        self._subdomains = []
        with Team(self._jobs) as team:
            self._subdomains = find_subdomains(matrix, self._hints.is_stiff, team)
            while self._needs_level(matrix.shape[0]):
                coarse_space = self._next_coarse_space(matrix, team)
                coarse_matrix = galerkin_product(matrix, coarse_space.interpolation, team)
                blocks = row_blocks(matrix, team)
                matrix = coarse_matrix
                self._levels.append(MultigridLevel(blocks, coarse_space, team))
        # Where the diagonal dominates, no unknown is coarse, and smoothing is enough.
        self._coarsest = None
        if matrix.shape[0]:
            matrix.sort_indices()
            self._coarsest = direct_solver()
            self._coarsest.factorize(matrix)

    def _needs_level(self, size: int) -> bool:
        """Whether a matrix of this size is to be coarsened. The first always is, as the iteration needs its blocks."""
        return not self._levels or (size > _COARSEST_SIZE and len(self._levels) < _MAX_LEVELS)

    def _next_coarse_space(self, matrix: csr_matrix, team: Team) -> CoarseSpace:
        if not self._levels and self._hints.coarse_space is not None:
            return CoarseSpace(*self._hints.coarse_space)
        return coarsen(matrix, team)

    def solve(self, right: Floats, reduction: float = DEFAULT_REDUCTION) -> Floats:
        """Iterate until the 1-norm of the residual is `reduction` times that of `right`."""
        vectors = [level.new_vectors() for level in self._levels]
        initial_norm = float(np.abs(right).sum())
        with Team(self._jobs) as team, converging("solving", reduction) as report_residual:
            report_residual(initial_norm)
            iteration = FlexibleConjugateGradients(self._levels[0].blocks, right, team)
            iteration.shift(self._relax_subdomains(right, np.zeros(len(right)), team))
            for _ in range(MAX_ITERATIONS):
                if iteration.residual_norm <= reduction * initial_norm:
                    return iteration.solution
                preconditioned = self._v_cycle(iteration.residual, vectors, team)
                self._relax_subdomains(iteration.residual, preconditioned, team)
                if not iteration.step(preconditioned):
                    break
                self.iterations += 1
                report_residual(iteration.residual_norm)
        raise DfnError(
            f"the solver amg did not converge: {iteration.residual_norm / initial_norm:.1e} of the residual is left "
            f"after {self.iterations} iterations; use --solver cholmod or superlu"
        )

    def _v_cycle(self, right: Floats, vectors: list[CycleVectors], team: Team, depth: int = 0) -> Floats:
        if depth == len(self._levels):
            return right if self._coarsest is None else self._coarsest.solve(right)
        level = self._levels[depth]
        level.smooth_and_restrict(right, vectors[depth], team)
        correction = self._v_cycle(vectors[depth].coarse_right, vectors, team, depth + 1)
        return level.correct_and_smooth(right, vectors[depth], correction, team)

    def _relax_subdomains(self, right: Floats, solution: Floats, team: Team) -> Floats:
        """Relax `solution` in place on every subdomain, and return it."""
        team.map(lambda subdomain: subdomain.relax(right, solution), self._subdomains)
        return solution
