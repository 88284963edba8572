"""The direct solvers for a sparse symmetric positive definite system, and the choice between them and multigrid."""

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
from dfnagg.linalg.csr import Indices
from dfnagg.options import has_cholmod
from dfnagg.runtime.jit import kernel

log = logging.getLogger("dfnagg")

#: The factor by which an iterative solver shrinks the residual, unless it is told otherwise.
DEFAULT_REDUCTION = 1e-10

#: The most unknowns that "auto" gives to CHOLMOD.
CHOLMOD_UNKNOWNS = 3_000_000
#: The same for a factor that serves only a solve or two, and so loses to multigrid sooner.
CHOLMOD_ONCE = 200_000
#: The most unknowns that "auto" gives to SuperLU.
SUPERLU_UNKNOWNS = 300_000
#: The most of those that may keep the matrix's graph from being planar. Such unknowns fill the factor, and SuperLU's
#: fill can only be guessed from their number, whereas CHOLMOD's is counted beforehand.
SUPERLU_NON_PLANAR = 15_000
#: A Cholesky factor with at most this many entries is never too full.
SMALL_FACTOR = 50_000_000
#: A larger one is too full if it has over this many entries for each of the matrix.
FILL_RATIO = 20


class MultigridHints(NamedTuple):
    """What an iterative solver needs besides the matrix."""

    #: The unknowns in the order that the matrix's rows are to have, in which neighbours are close.
    unknowns: Ints
    #: Whether each row is coupled to its neighbours too tightly for a point smoother.
    is_stiff: Bools
    #: The rows that stand for many nodes at once, and so have very many neighbours.
    lumped_dofs: Ints
    #: Whether each row belongs to a coarser space, and the interpolation from that space; or None if none is known.
    coarse_space: tuple[Bools, csr_matrix] | None

    def mark_lumped_neighbours(self, matrix: csr_matrix) -> None:
        """Count the lumped dofs and all their neighbours as stiff too. This changes `is_stiff` in place."""
        self.is_stiff[matrix[self.lumped_dofs].indices] = True


class Solver(Protocol):
    """What every solver offers, whether direct or iterative."""

    #: As in the option `--solver`.
    name: str
    #: The iterations spent so far; 0 for a direct solver.
    iterations: int

    def factorize(self, matrix: csr_matrix) -> None:
        """Prepare to solve with this matrix. Later matrices must have the pattern of the first."""

    def solve(self, right: Floats, reduction: float = DEFAULT_REDUCTION) -> Floats:
        """The solution. An iterative solver stops once the residual's 1-norm has shrunk by the factor `reduction`."""


def choose_solver(name: str, unknowns: int, non_planar: int, once: bool = False) -> str:
    """The solver that a name, such as "auto", stands for before the matrix is known.

    `non_planar` counts the unknowns that keep the matrix's graph from being planar. `once` says that the matrix will
    serve only a solve or two.
    """
    if name != "auto":
        return name
    if has_cholmod():
        limit = CHOLMOD_ONCE if once else CHOLMOD_UNKNOWNS
        return "cholmod" if unknowns <= limit else "amg"
    return "superlu" if unknowns <= SUPERLU_UNKNOWNS and non_planar <= SUPERLU_NON_PLANAR else "amg"


def direct_solver() -> Solver:
    """The best direct solver that is installed."""
    return Cholmod() if has_cholmod() else SuperLU()


# Both libraries want a matrix by columns. For a symmetric one, `matrix.T` is that, without a copy.


class SuperLU:
    """SciPy's sparse LU, told that the matrix is symmetric and needs no pivoting. See `Solver`."""

    name = "superlu"
    iterations = 0

    def factorize(self, matrix: csr_matrix) -> None:
        from scipy.sparse.linalg import splu

        try:
            self._factor = splu(matrix.T, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise DfnError(f"the matrix cannot be factorized ({error}); its entries span too many decades") from None

    def solve(self, right: Floats, reduction: float = DEFAULT_REDUCTION) -> Floats:
        return np.asarray(self._factor.solve(right))


class Cholmod:
    """Sparse Cholesky, by CHOLMOD through scikit-sparse. See `Solver`.

    The ordering and the symbolic factorization of the first matrix serve all later ones. Nested dissection can halve
    the work of a factorization, but costs as much as several, so it is used only if factorizing is to be `repeated`.
    """

    name = "cholmod"
    iterations = 0

    def __init__(self, repeated: bool = False) -> None:
        self._is_repeated = repeated
        self._factor: Any = None
        self._solve: Callable[[Floats], Floats]

    def _analyze(self, matrix: csr_matrix) -> None:
        """Find the ordering and the symbolic factorization, unless they are known."""
        from sksparse import cholmod

        analyze = _NewerFactor if hasattr(cholmod, "CholeskyFactor") else cholmod.analyze
        if self._factor is None and self._is_repeated:
            with suppress(cholmod.CholmodNotInstalledError):  # CHOLMOD may have been built without METIS
                self._factor = analyze(matrix.T, ordering_method="metis")
        if self._factor is None:
            self._factor = analyze(matrix.T, ordering_method="amd")

    def fills_in(self, matrix: csr_matrix) -> bool:
        """Whether the factor would be so full that the iterative solver is the better choice."""
        from sksparse import cholmod

        size = matrix.shape[0]
        limit = max(SMALL_FACTOR, FILL_RATIO * matrix.nnz)
        if size * size <= 2 * limit:  # even a dense factor would do
            return False
        try:
            self._analyze(matrix)
        except (cholmod.CholmodOutOfMemoryError, cholmod.CholmodTooLargeError):
            return True
        order = self._factor.P().astype(np.int64)
        position = np.argsort(order)
        parent = np.full(size, -1)
        last_visit = np.full(size, -1)
        return _count_fill(matrix.indptr, matrix.indices, order, position, parent, last_visit, limit) > limit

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

    def solve(self, right: Floats, reduction: float = DEFAULT_REDUCTION) -> Floats:
        return self._solve(right)


class _NewerFactor:
    """The factor of scikit-sparse 0.5, with the methods that it had in 0.4."""

    def __init__(self, matrix: Any, ordering_method: str) -> None:
        from sksparse.cholmod import CholeskyFactor

        # The library guesses the condition number from the diagonal alone. We judge a solve by its residual instead.
        warnings.filterwarnings("ignore", "Matrix is nearly singular")
        self._symbolic = CholeskyFactor(matrix, order=ordering_method)
        self._numeric = self._symbolic

    def P(self) -> Any:
        """The fill-reducing permutation."""
        return self._symbolic.perm

    def cholesky_inplace(self, matrix: Any) -> None:
        """Factorize, on a copy: it breaks up the supernodes, without which the next time would be far slower."""
        self._numeric = self._symbolic.copy()
        self._numeric.factorize(matrix)

    def __call__(self, right: Floats) -> Any:
        return self._numeric.solve(right)


@contextmanager
def _without_openmp(library: str) -> Iterator[None]:
    """Keep a shared library from starting OpenMP threads.

    CHOLMOD starts four for its small copying loops, whatever the cores, and they make it slower.
    """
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


@kernel
def _count_fill(
    starts: Indices, columns: Indices, order: Ints, position: Ints, parent: Ints, last_visit: Ints, limit: int
) -> int:
    """The number of entries below the diagonal of a Cholesky factor. Counting stops soon after `limit`.

    Unknowns are eliminated in the given `order`, whose inverse is `position`. A row of the factor has the columns on
    the paths up the elimination tree from the columns of that row of the matrix. The tree is built on the way, in
    `parent`. That array and `last_visit` must start as -1.
    """
    count = 0
    for row in range(len(order)):
        for entry in range(starts[order[row]], starts[order[row] + 1]):
            column = position[columns[entry]]
            while column < row and last_visit[column] != row:
                last_visit[column] = row
                count += 1
                if parent[column] < 0:
                    parent[column] = row
                column = parent[column]
        if count > limit:
            break
    return count
