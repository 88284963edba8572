"""A linear system in which some unknowns are held, solved through its condensed form."""

import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from dfnagg.arrays import Bools, Floats, Ints
from dfnagg.errors import DfnError
from dfnagg.linalg.matrices import LocalMatrices
from dfnagg.linalg.shared_entries import SharedEntries
from dfnagg.linalg.solvers import Cholmod, Hints, Solver, SuperLU, choose_solver
from dfnagg.runtime.progress import waiting
from dfnagg.runtime.timing import Stopwatch

log = logging.getLogger("dfnagg")

#: Refinement stops once the residual of the free unknowns is this share of all that enters and leaves ...
_BALANCED = 1e-10
#: ... or no longer halves; and above this share the result is refused.
_ACCEPTABLE = 1e-5
_REFINEMENTS = 40
#: The share that an iterative solve aims at, and the most that one is asked to shrink its residual.
_AIM, _REDUCTION = 0.8 * _BALANCED, 1e-8


class Structure(NamedTuple):
    """What is known of a system before its matrix is."""

    #: The unknowns that belong to one part alone, and the number that keep the matrix's graph from being planar.
    inner: slice
    tangled: int
    #: Finds the hints for a matrix on these unknowns.
    hints: Callable[[Ints], Hints]
    #: The threads that a solver may use.
    jobs: int = 1
    #: The unknowns that other ranks have too. Each rank's parts and right-hand sides are terms of one sum.
    shared_entries: SharedEntries = SharedEntries()
    #: Unknowns that are not free, and in a second row the others that they are equal to.
    ties: Ints = np.empty((2, 0), np.int64)


class Unbalanced(DfnError):
    """Refinement left the residual at this `share` of all that enters and leaves."""

    def __init__(self, solver: str, share: float) -> None:
        super().__init__(f"the solver {solver} did not converge: the equations are out of balance by {share:.1e}")


class System:
    """Solves for the `free` unknowns. Inner ones are eliminated part by part, so the sparse matrix has the rest.

    To choose a solver, it may be told that it is to be `repeated` with many matrices, or solved just `once`.
    """

    def __init__(
        self,
        structure: Structure,
        free: Bools,
        solver: str,
        watch: Stopwatch,
        repeated: bool = False,
        once: bool = False,
    ) -> None:
        self.free, self.ties, self._structure, self._watch = free, structure.ties, structure, watch
        shared = free.copy()
        shared[structure.inner] = False
        #: The unknowns of the sparse matrix, in its order.
        self.shared = np.flatnonzero(shared)
        name = choose_solver(solver, len(self.shared), structure.tangled, once)
        self.solver: Solver = Cholmod(repeated) if name == "cholmod" else SuperLU()
        self._ranks = structure.shared_entries.ranks
        self._needs_solver = self._ranks.any(len(self.shared))
        if name in ("amg", "petsc") and self._needs_solver:
            with watch.phase("solve"):
                self._turn_iterative(name)
        self._undecided, self.factorizations = solver == "auto", 0
        #: Whether multigrid was chosen only for being quicker.
        self._could_factorize = name == "amg" and choose_solver(solver, len(self.shared), structure.tangled) != name

    def _turn_iterative(self, name: str = "amg") -> None:
        from dfnagg.linalg.multigrid import Multigrid
        from dfnagg.linalg.petsc import Petsc

        hints = self._structure.hints(self.shared)
        self.shared, jobs, shared_entries = hints.unknowns, self._structure.jobs, self._structure.shared_entries
        self.solver = Multigrid(hints, jobs) if name == "amg" else Petsc(hints, shared_entries.among(self.shared))

    def _gather(self) -> csr_matrix:
        with self._watch.phase("assemble"):
            matrix = self.condensed.gather(self.shared)
            if not np.isfinite(matrix.data.sum()):
                raise DfnError("the matrix has entries that are not finite: use the orthonormal basis or a lower order")
        return matrix

    def factorize(self, condensed: LocalMatrices) -> None:
        self.condensed = condensed.tied(self.ties)
        if self._needs_solver:
            matrices = [self._gather()]  # handed over by `pop`, so that the solver can free it
            if self._undecided and isinstance(self.solver, Cholmod):
                with self._watch.phase("solve"), waiting("ordering the matrix"):
                    if self.solver.fills_in(matrices[0]):
                        matrices.clear()
                        self._turn_iterative()
            self._undecided, matrices = False, matrices or [self._gather()]
            label = "preparing multigrid" if self.solver.name in ("amg", "petsc") else "factorizing"
            with self._watch.phase("solve"), waiting(label):
                self.solver.factorize(matrices.pop())
        self.factorizations += 1

    def solve(self, right: Floats, reduction: float = 1e-10) -> Floats:
        """The solution for a right-hand side over all unknowns. It is 0 at those that are neither free nor tied."""
        vector = right.copy()
        self.condensed.substitute(vector, back=False)
        vector[~self.free] = 0.0
        if self._ranks.any((folded := vector[self.shared]).any()):
            vector[self.shared] = self._solve_shared(folded, reduction)
        self.condensed.substitute(vector, back=True)
        vector[self.ties[0]] = vector[self.ties[1]]
        return vector

    def _solve_shared(self, right: Floats, reduction: float) -> Floats:
        try:
            return self.solver.solve(right, reduction)
        except DfnError:
            if not self._could_factorize:
                raise
        log.info("multigrid does not converge on this problem, so the matrix is factorized")
        self.solver, self._could_factorize = Cholmod(), False
        with waiting("factorizing"):
            self.solver.factorize(self.condensed.gather(self.shared))
        return self.solver.solve(right)

    def balance(self, shares: Floats, weights: Floats) -> tuple[Floats, float, float]:
        """The residual at each unknown, its amount at the free ones, and the amount of all that enters and leaves."""
        residual, shared_entries = self.condensed.total(shares), self._structure.shared_entries
        amounts = shared_entries.combine(residual * weights)
        np.abs(amounts, out=amounts)[shared_entries.foreign] = 0.0
        # Amounts enter and leave at held unknowns, and as the net gain of a part.
        gains = self.condensed.per_part(shares, weights)
        sums = self._ranks.sum(np.array([amounts[self.free].sum(), amounts[~self.free].sum() + np.abs(gains).sum()]))
        return residual, float(sums[0]), float(sums[1])

    def refine(
        self, values: Floats, imbalance: Callable[[Floats, Floats], Floats], weights: Floats, negligible: float = 0.0
    ) -> tuple[Floats, ...]:
        """Change the free unknowns of `values` until `imbalance(values, correction)`, given by slot, sums to 0 at each.

        Returns the values, a correction to it, and the last imbalance. The correction is kept apart because a very
        stiff part acts through differences that one float cannot hold. `weights` turn the rows into amounts that
        add up. An imbalance that is the `negligible` share of the first is accepted in any case. The better the
        start, the fewer iterations an iterative solver takes.
        """
        with self._watch.phase("solve"):
            correction, previous = np.zeros(len(values)), np.inf
            for step in range(_REFINEMENTS + 1):
                shares = imbalance(values, correction)
                residual, error, scale = self.balance(shares, weights)
                if step and (error <= _BALANCED * scale or not error < previous / 2 or step == _REFINEMENTS):
                    break
                shares = np.empty(0)  # makes room for the solver
                reduction = min(0.1, max(_REDUCTION, _AIM * scale / (error or 1)))
                if step == 0:
                    values, rounding = values - self.solve(residual, reduction), negligible * error
                else:
                    correction, previous = correction - self.solve(residual, reduction), error
        if not error <= _ACCEPTABLE * scale + rounding:
            raise Unbalanced(self.solver.name, error / (scale or 1))
        return values, correction, shares
