"""Solvers for the sparse symmetric positive definite system."""

import ctypes
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_matrix

from dfnagg.arrays import Bools, Floats, Ints
from dfnagg.errors import DfnError
from dfnagg.linalg.matrices import Indices
from dfnagg.options import has_cholmod
from dfnagg.runtime.jit import kernel

log = logging.getLogger("dfnagg")

# What "auto" gives to a direct solver. Tangled unknowns, those that keep a matrix's graph from being planar, fill its
# factor: CHOLMOD's fill can be counted beforehand, and SuperLU's only guessed.
CHOLMOD_UNKNOWNS = 3_000_000
#: A factor that serves only a solve or two loses to multigrid sooner.
CHOLMOD_ONCE = 200_000
SUPERLU_UNKNOWNS, SUPERLU_TANGLED = 300_000, 15_000
#: A factor is too full with more than this many entries, if it also has this many for each of the matrix.
SMALL_FACTOR, FILL_RATIO = 50_000_000, 20


class Hints(NamedTuple):
    """What multigrid needs besides the matrix."""

    #: The unknowns in the order that the matrix is to have, in which neighbours are close.
    unknowns: Ints
    #: The rows that are tied tightly to their neighbours, and those that have very many neighbours.
    stiff: Bools
    lumped_dofs: Ints
    #: The rows that make up a coarser space and the interpolation from it, if there is one.
    coarser: tuple[Bools, csr_matrix] | None


class Solver(Protocol):
    name: str
    #: The iterations spent so far; 0 for a direct solver.
    iterations: int

    def factorize(self, matrix: csr_matrix) -> None:
        """Prepare to solve with this matrix. Later matrices must have the pattern of the first."""

    def solve(self, right: Floats, reduction: float = 1e-10) -> Floats:
        """An iterative solver stops once the residual's sum has shrunk by `reduction`."""


def choose_solver(name: str, unknowns: int, tangled: int, once: bool = False) -> str:
    """The solver that a name stands for, before the matrix is known."""
    if name != "auto":
        return name
    if has_cholmod():
        return "cholmod" if unknowns <= (CHOLMOD_ONCE if once else CHOLMOD_UNKNOWNS) else "amg"
    return "superlu" if unknowns <= SUPERLU_UNKNOWNS and tangled <= SUPERLU_TANGLED else "amg"


def direct_solver() -> Solver:
    return Cholmod() if has_cholmod() else SuperLU()


class SuperLU:
    """SciPy's sparse LU, told that the matrix is symmetric and needs no pivoting."""

    name, iterations = "superlu", 0

    def factorize(self, matrix: csr_matrix) -> None:
        from scipy.sparse.linalg import splu

        try:
            self._factor = splu(matrix.T, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise DfnError(f"the matrix cannot be factorized ({error}); its entries span too many decades") from None

    def solve(self, right: Floats, reduction: float = 0.0) -> Floats:
        return np.asarray(self._factor.solve(right))


@contextmanager
def _without_openmp(library: str) -> Iterator[None]:
    """CHOLMOD starts four threads for its small copying loops, whatever the cores, and they make it slower."""
    runtime = ctypes.CDLL(library)
    if not hasattr(runtime, "omp_set_max_active_levels"):
        yield
        return
    levels = runtime.omp_get_max_active_levels()
    runtime.omp_set_max_active_levels(0)
    try:
        yield
    finally:
        runtime.omp_set_max_active_levels(levels)


class _NewerFactor:
    """The factor of scikit-sparse 0.5, with the methods that it had in 0.4."""

    def __init__(self, matrix: Any, ordering_method: str) -> None:
        from sksparse.cholmod import CholeskyFactor

        # Its guess at the condition goes by the diagonal alone, and a solve is judged by its balance.
        warnings.filterwarnings("ignore", "Matrix is nearly singular")
        self._symbolic = self._numeric = CholeskyFactor(matrix, order=ordering_method)

    def P(self) -> Any:
        return self._symbolic.perm

    def cholesky_inplace(self, matrix: Any) -> None:
        """On a copy: factorizing breaks up the supernodes, without which the next time would be far slower."""
        self._numeric = self._symbolic.copy()
        self._numeric.factorize(matrix)

    def __call__(self, right: Floats) -> Any:
        return self._numeric.solve(right)


class Cholmod:
    """Sparse Cholesky. The ordering and the symbolic factorization of the first matrix serve all later ones.

    Nested dissection can halve the work of a factorization, but costs several: it is for a matrix that is `repeated`.
    """

    name, iterations = "cholmod", 0

    def __init__(self, repeated: bool = False) -> None:
        self._repeated = repeated
        self._factor: Any = None
        self._solve: Callable[[Floats], Floats]

    def _analyze(self, matrix: csr_matrix) -> None:
        from sksparse import cholmod

        analyze = _NewerFactor if hasattr(cholmod, "CholeskyFactor") else cholmod.analyze
        if self._factor is None and self._repeated:
            with suppress(cholmod.CholmodNotInstalledError):
                self._factor = analyze(matrix.T, ordering_method="metis")
        self._factor = self._factor or analyze(matrix.T, ordering_method="amd")

    def fills_in(self, matrix: csr_matrix) -> bool:
        """Whether the factor would be so full that the iterative solver is the better choice."""
        from sksparse import cholmod

        count, limit = matrix.shape[0], max(SMALL_FACTOR, FILL_RATIO * matrix.nnz)
        if count * count <= 2 * limit:
            return False
        try:
            self._analyze(matrix)
        except (cholmod.CholmodOutOfMemoryError, cholmod.CholmodTooLargeError):
            return True
        order = self._factor.P().astype(np.int64)
        work = np.argsort(order), np.full(count, -1), np.full(count, -1)
        return _count_fill(matrix.indptr, matrix.indices, order, *work, limit) > limit

    def factorize(self, matrix: csr_matrix) -> None:
        from sksparse import cholmod

        try:
            self._analyze(matrix)
            with _without_openmp(cholmod.__file__):
                self._factor.cholesky_inplace(matrix.T)
            self._solve = self._factor
        except cholmod.CholmodNotPositiveDefiniteError:
            log.info("rounding has made the matrix indefinite, so it is factorized by LU")
            fallback = SuperLU()
            fallback.factorize(matrix)
            self._solve = fallback.solve
        except (cholmod.CholmodOutOfMemoryError, cholmod.CholmodTooLargeError):
            raise DfnError("the Cholesky factor does not fit in memory: use --solver amg") from None

    def solve(self, right: Floats, reduction: float = 0.0) -> Floats:
        return self._solve(right)


@kernel
def _count_fill(
    indptr: Indices, indices: Indices, order: Ints, rank: Ints, parent: Ints, seen: Ints, limit: int
) -> int:
    """The entries below the diagonal of a Cholesky factor, by its elimination tree. Stops soon after `limit`."""
    count = 0
    for row in range(len(order)):
        for entry in range(indptr[order[row]], indptr[order[row] + 1]):
            column = rank[indices[entry]]
            while column < row and seen[column] != row:
                seen[column], count = row, count + 1
                if parent[column] < 0:
                    parent[column] = row
                column = parent[column]
        if count > limit:
            break
    return count
