"""Solvers for the sparse symmetric positive definite system."""

import ctypes
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Protocol

import numpy as np
from scipy.sparse import csr_matrix

from dfnagg.arrays import Floats
from dfnagg.errors import DfnError
from dfnagg.flow.method import has_cholmod

log = logging.getLogger("dfnagg")

#: The most unknowns that "auto" gives to each direct solver.
DIRECT_LIMITS = {"cholmod": 3_000_000, "superlu": 300_000}


class Solver(Protocol):
    name: str
    #: The iterations spent so far; 0 for a direct solver.
    iterations: int

    def factorize(self, matrix: csr_matrix) -> None:
        """Prepare to solve with this matrix. Later matrices must have the pattern of the first."""

    def solve(self, right: Floats, reduction: float = 1e-10) -> Floats:
        """An iterative solver stops once the residual's sum has shrunk by `reduction`."""


def choose_solver(name: str, unknowns: int) -> str:
    """The solver that a name stands for on a system of this size."""
    if name != "auto":
        return name
    direct = "cholmod" if has_cholmod() else "superlu"
    return direct if unknowns <= DIRECT_LIMITS[direct] else "amg"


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


class Cholmod:
    """Sparse Cholesky. The ordering and the symbolic factorization of the first matrix serve all later ones.

    Nested dissection can halve the work of a factorization, but costs several: it is for a matrix that is `repeated`.
    """

    name, iterations = "cholmod", 0

    def __init__(self, repeated: bool = False) -> None:
        self._repeated = repeated
        self._factor: Any = None
        self._solve: Callable[[Floats], Floats]

    def factorize(self, matrix: csr_matrix) -> None:
        from sksparse import cholmod

        try:
            if self._factor is None and self._repeated:
                with suppress(cholmod.CholmodNotInstalledError):
                    self._factor = cholmod.analyze(matrix.T, ordering_method="metis")
            self._factor = self._factor or cholmod.analyze(matrix.T, ordering_method="amd")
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
