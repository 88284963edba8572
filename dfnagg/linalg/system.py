"""A linear system A x = b in which only some unknowns are *free*. The others are held, as by a Dirichlet condition.

A is a sum of parts (see `matrices`). Its inner unknowns are eliminated part by part, and a sparse solver gets the
Schur complement on the other free ones.

That solution is then improved by iterative refinement, with the residual r = A x - b taken from the parts themselves:

    x <- x - A^-1 r.

The equations are a conservation law, so the residual is judged as a balance. Each row has a weight w that turns it into
an amount of what is conserved. Then

    error = the sum of |w r| over the free unknowns,
    throughput = the sum of |w r| over the held unknowns + the sum over the parts of |their own sum of w r|.

The throughput is all that enters and leaves, and the error is measured against it.
"""

import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from dfnagg.arrays import Bools, Floats, Ints
from dfnagg.errors import DfnError
from dfnagg.linalg.matrices import LocalMatrices
from dfnagg.linalg.shared_entries import SharedEntries
from dfnagg.linalg.solvers import DEFAULT_REDUCTION, Cholmod, MultigridHints, Solver, SuperLU, choose_solver
from dfnagg.runtime.progress import waiting
from dfnagg.runtime.timing import Stopwatch

log = logging.getLogger("dfnagg")

_ITERATIVE = ("amg", "petsc")

#: Refinement stops once the error is this share of the throughput, or no longer halves.
_BALANCED = 1e-10
#: A solution whose error stays above this share of the throughput is refused.
_ACCEPTABLE = 1e-5
_MAX_REFINEMENTS = 40
#: The share that an iterative solve aims at, a little within what is needed.
_AIM = 0.8 * _BALANCED
#: The most that one iterative solve is asked to shrink its residual.
_STRONGEST_REDUCTION = 1e-8
#: The least that one is asked.
_WEAKEST_REDUCTION = 0.1


class SystemStructure(NamedTuple):
    """What is known of a system before its matrix is."""

    #: The unknowns that belong to one part alone.
    inner: slice
    #: The number of unknowns that keep the matrix's graph from being planar.
    non_planar: int
    #: Finds what multigrid needs for a matrix on the given unknowns.
    hints: Callable[[Ints], MultigridHints]
    #: The threads that a solver may use.
    jobs: int = 1
    #: The unknowns that other ranks have too. Each rank's parts and right-hand sides are terms of one sum.
    shared_entries: SharedEntries = SharedEntries()
    #: Shape (2, ties). Each unknown in the first row is not free, but equal to the one below it.
    ties: Ints = np.empty((2, 0), np.int64)


class ResidualBalance(NamedTuple):
    """A residual and its size, as the module's docstring defines that."""

    #: This rank's term of the residual at each unknown.
    residual: Floats
    error: float
    throughput: float


class Unbalanced(DfnError):
    """Refinement left the error at this `share` of the throughput."""

    def __init__(self, solver: str, share: float) -> None:
        super().__init__(f"the solver {solver} did not converge: the equations are out of balance by {share:.1e}")


class System:
    """Solves for the `free` unknowns. Give it a matrix with `factorize`, and then call `solve` or `refine`.

    `solver` is a name as in the option `--solver`. It helps the choice and the ordering to say that factorizing will be
    `repeated` with many matrices, or that the system will be solved only `once` or twice.
    """

    def __init__(
        self,
        structure: SystemStructure,
        free: Bools,
        solver: str,
        watch: Stopwatch,
        repeated: bool = False,
        once: bool = False,
    ) -> None:
        self.free = free
        self.ties = structure.ties
        self.factorizations = 0
        #: The matrix that was last factorized, with its ties applied.
        self.condensed: LocalMatrices
        self._structure = structure
        self._watch = watch
        self._ranks = structure.shared_entries.ranks

        is_in_matrix = free.copy()
        is_in_matrix[structure.inner] = False
        #: The unknowns of the sparse matrix, in its order: the free ones that parts share, as against inner ones.
        self.shared = np.flatnonzero(is_in_matrix)
        self._needs_solver = self._ranks.any(len(self.shared))

        name = choose_solver(solver, len(self.shared), structure.non_planar, once)
        name_for_many_solves = choose_solver(solver, len(self.shared), structure.non_planar)
        #: Whether the choice is still to be checked against the fill of the first matrix.
        self._is_provisional = solver == "auto"
        #: Whether multigrid was chosen only for being quicker, so that CHOLMOD can take over if it fails.
        self._can_fall_back = name == "amg" and name_for_many_solves != "amg"
        self.solver: Solver = Cholmod(repeated) if name == "cholmod" else SuperLU()
        if name in _ITERATIVE and self._needs_solver:
            with watch.phase("solve"):
                self._use_iterative_solver(name)

    def _use_iterative_solver(self, name: str) -> None:
        """Set up "amg" or "petsc". This puts the unknowns of the sparse matrix in another order."""
        from dfnagg.linalg.multigrid import Multigrid
        from dfnagg.linalg.petsc import Petsc

        hints = self._structure.hints(self.shared)
        self.shared = hints.unknowns
        if name == "amg":
            self.solver = Multigrid(hints, self._structure.jobs)
        else:
            self.solver = Petsc(hints, self._structure.shared_entries.among(self.shared))

    def factorize(self, condensed: LocalMatrices) -> None:
        """Prepare to solve with a condensed matrix. Later matrices must have the pattern of the first."""
        self.condensed = condensed.tied(self.ties)
        if self._needs_solver:
            held = [self._matrix_for_solver()]  # handed over by `pop`, so that the solver can free it
            label = "preparing multigrid" if self.solver.name in _ITERATIVE else "factorizing"
            with self._watch.phase("solve"), waiting(label):
                self.solver.factorize(held.pop())
        self.factorizations += 1

    def _matrix_for_solver(self) -> csr_matrix:
        """The sparse matrix. If "auto" chose CHOLMOD and its factor would be too full, multigrid takes over first."""
        matrix = self._sparse_matrix()
        is_provisional = self._is_provisional
        self._is_provisional = False
        if not (is_provisional and isinstance(self.solver, Cholmod)):
            return matrix
        with self._watch.phase("solve"), waiting("ordering the matrix"):
            if not self.solver.fills_in(matrix):
                return matrix
            del matrix
            self._use_iterative_solver("amg")
        return self._sparse_matrix()

    def _sparse_matrix(self) -> csr_matrix:
        with self._watch.phase("assemble"):
            matrix = self.condensed.gather(self.shared)
            if not np.isfinite(matrix.data.sum()):
                raise DfnError("the matrix has entries that are not finite: use the orthonormal basis or a lower order")
        return matrix

    def solve(self, right: Floats, reduction: float = DEFAULT_REDUCTION) -> Floats:
        """The solution for a right-hand side over all unknowns. It is 0 at those that are neither free nor tied."""
        vector = right.copy()
        self.condensed.substitute(vector, back=False)
        vector[~self.free] = 0.0
        condensed_right = vector[self.shared]
        if self._ranks.any(condensed_right.any()):
            vector[self.shared] = self._solve_condensed(condensed_right, reduction)
        self.condensed.substitute(vector, back=True)
        vector[self.ties[0]] = vector[self.ties[1]]
        return vector

    def _solve_condensed(self, right: Floats, reduction: float) -> Floats:
        try:
            return self.solver.solve(right, reduction)
        except DfnError:
            if not self._can_fall_back:
                raise
        log.info("multigrid does not converge on this problem, so the matrix is factorized")
        self._can_fall_back = False
        self.solver = Cholmod()
        with waiting("factorizing"):
            self.solver.factorize(self.condensed.gather(self.shared))
        return self.solver.solve(right)

    def balance(self, terms: Floats, weights: Floats) -> ResidualBalance:
        """Add up a residual that is given by local dof, and measure it over all ranks with the rows' `weights`."""
        shared_entries = self._structure.shared_entries
        residual = self.condensed.total(terms)
        amounts = shared_entries.combine(residual * weights)
        np.abs(amounts, out=amounts)
        amounts[shared_entries.foreign] = 0.0  # their owners count them
        part_gains = self.condensed.per_part(terms, weights)

        own_error = amounts[self.free].sum()
        own_throughput = amounts[~self.free].sum() + np.abs(part_gains).sum()
        error, throughput = self._ranks.sum(np.array([own_error, own_throughput]))
        return ResidualBalance(residual, float(error), float(throughput))

    def refine(
        self, values: Floats, imbalance: Callable[[Floats, Floats], Floats], weights: Floats, negligible: float = 0.0
    ) -> tuple[Floats, Floats, Floats]:
        """Solve by iterative refinement, changing only the free unknowns.

        `values` is the start: the better it is, the fewer iterations an iterative solver takes.
        `imbalance(values, correction)` gives the residual at the sum of its arguments, by local dof. An error that is
        the `negligible` share of the start's is accepted whatever the throughput.

        Returns the values after the first solve, the correction from all later ones, and the last imbalance. The
        correction is kept apart because a very stiff part acts through differences that one float cannot hold.
        """
        with self._watch.phase("solve"):
            correction = np.zeros(len(values))
            residual, error, throughput = self.balance(imbalance(values, correction), weights)
            negligible_error = negligible * error
            values = values - self.solve(residual, _reduction_for(error, throughput))

            previous_error = np.inf
            for step in range(1, _MAX_REFINEMENTS + 1):
                terms = imbalance(values, correction)
                residual, error, throughput = self.balance(terms, weights)
                has_halved = error < previous_error / 2  # False for NaN
                if error <= _BALANCED * throughput or not has_halved or step == _MAX_REFINEMENTS:
                    break
                terms = np.empty(0)  # makes room for the solver
                correction = correction - self.solve(residual, _reduction_for(error, throughput))
                previous_error = error
        if not error <= _ACCEPTABLE * throughput + negligible_error:
            raise Unbalanced(self.solver.name, error / (throughput or 1))
        return values, correction, terms


def _reduction_for(error: float, throughput: float) -> float:
    """The factor by which an iterative solver is to shrink a residual with this error."""
    needed = _AIM * throughput / (error or 1)
    return min(_WEAKEST_REDUCTION, max(_STRONGEST_REDUCTION, needed))
