"""Conjugate gradients with a multigrid preconditioner, for systems too large to factorize.

The system is smoothed and then corrected in a given coarser space, which classical algebraic multigrid takes from
there. Unknowns that are tied together too tightly for a point smoother are solved for exactly.
"""

import numpy as np
from scipy.sparse import csr_matrix

from dfnagg.arrays import Bools, Floats, offsets_of
from dfnagg.errors import DfnError
from dfnagg.linalg.blocks import Block, Transfer, cut_up, rows_of
from dfnagg.linalg.coarsening import coarsen, galerkin_product
from dfnagg.linalg.conjugate_gradients import Descent
from dfnagg.linalg.schwarz import Patch, find_patches
from dfnagg.linalg.solvers import Hints, direct_solver
from dfnagg.runtime.progress import converging
from dfnagg.runtime.team import Team

_COARSEST, _LEVELS = 500, 40
MAX_ITERATIONS = 500


class Level:
    """A matrix, and the interpolation from the next level, whose unknowns are those that are `kept`."""

    def __init__(self, blocks: list[Block], kept: Bools, interpolation: csr_matrix, team: Team) -> None:
        owned = offsets_of(np.array([np.count_nonzero(kept[block.rows]) for block in blocks])).tolist()

        def transfer(number: int) -> Transfer:
            return Transfer(rows_of(interpolation), blocks[number].rows, slice(owned[number], owned[number + 1]))

        self.blocks, self.coarse = blocks, interpolation.shape[1]
        self._pieces = list(zip(blocks, team.map(transfer, range(len(blocks))), strict=True))

    def descend(self, right: Floats, work: Floats, coarse: Floats, team: Team) -> None:
        """Smooth from zero into `work[0]`, and restrict the residual to `coarse`."""
        solution, residual = work

        def restrict(piece: tuple[Block, Transfer]) -> None:
            piece[0].finish_residual(solution, residual)
            piece[1].restrict(residual, coarse)

        team.map(lambda block: block.sweep_forward(right, solution, residual), self.blocks)
        team.map(restrict, self._pieces)
        for _, transfer in self._pieces:
            transfer.finish_restriction(residual, coarse)

    def ascend(self, right: Floats, work: Floats, coarse: Floats, team: Team) -> Floats:
        """Correct `work[0]` by the `coarse` solution, and smooth it into `work[1]`."""
        solution, improved = work
        team.map(lambda piece: piece[1].add_interpolated(coarse, solution), self._pieces)
        team.map(lambda block: block.sweep_backward(right, solution, improved), self.blocks)
        return np.asarray(improved)


class Multigrid:
    name = "amg"

    def __init__(self, hints: Hints, jobs: int) -> None:
        self.iterations, self._hints, self._jobs = 0, hints, jobs
        self._levels: list[Level] = []
        self._patches: list[Patch] = []

    def factorize(self, matrix: csr_matrix) -> None:
        """The matrix is used up: its entries are reordered, and it is let go of as soon as can be."""
        _, stiff, lumped_dofs, given = self._hints
        stiff[matrix[lumped_dofs].indices] = True
        self._levels, self._patches = [], []
        with Team(self._jobs) as team:
            self._patches = find_patches(matrix, stiff, team)
            while not self._levels or (matrix.shape[0] > _COARSEST and len(self._levels) < _LEVELS):
                kept, interpolation = coarsen(matrix, team) if given is None or self._levels else given
                matrix, blocks = galerkin_product(matrix, interpolation, team), cut_up(matrix, team)
                self._levels.append(Level(blocks, kept, interpolation, team))
        # Where the diagonal dominates, nothing is kept and smoothing is enough.
        self._coarsest = direct_solver() if matrix.shape[0] else None
        if self._coarsest is not None:
            matrix.sort_indices()
            self._coarsest.factorize(matrix)

    def _cycle(self, right: Floats, work: list[Floats], team: Team, depth: int = 0) -> Floats:
        """A symmetric V-cycle."""
        if depth == len(self._levels):
            return right if self._coarsest is None else self._coarsest.solve(right)
        level, own, coarse = self._levels[depth], work[depth][:2], work[depth + 1][2]
        level.descend(right, own, coarse, team)
        return level.ascend(right, own, self._cycle(coarse, work, team, depth + 1), team)

    def solve(self, right: Floats, reduction: float = 1e-10) -> Floats:
        """The patches are solved first. Every later step ends with them too, which keeps their residual at 0."""
        work = [np.empty((3, size)) for size in (len(right), *(level.coarse for level in self._levels))]
        first = float(np.abs(right).sum())
        with Team(self._jobs) as team, converging("solving", reduction) as note:
            note(first)
            descent = Descent(self._levels[0].blocks, right, team)
            descent.shift(self._relax_patches(right, np.zeros(len(right)), team))
            for _ in range(MAX_ITERATIONS):
                if descent.left <= reduction * first:
                    return descent.solution
                search = self._cycle(descent.residual, work, team)
                if not descent.step(self._relax_patches(descent.residual, search, team)):
                    break
                self.iterations += 1
                note(descent.left)
        raise DfnError(
            f"the solver amg did not converge: {descent.left / first:.1e} of the residual is left after "
            f"{self.iterations} iterations; use --solver cholmod or superlu"
        )

    def _relax_patches(self, right: Floats, solution: Floats, team: Team) -> Floats:
        team.map(lambda patch: patch.relax(right, solution), self._patches)
        return solution
