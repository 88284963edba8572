"""The spectral condition number of a symmetric system, which is rho(A) rho(A^-1).

Each spectral radius rho comes from ARPACK's restarted Lanczos iteration, which needs only products with A, or solves.
"""

import inspect
from collections.abc import Callable

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.linalg.matrices import LocalMatrices
from dfnagg.linalg.system import System

#: The vectors that the iteration keeps. It fills them all before it first looks at its error, so few are quickest.
_LANCZOS_VECTORS = 8
#: The residual of the eigenpair, relative to the eigenvalue. An eigenvalue that stands apart is far more accurate.
#: At 1e-4, the crowded spectrum of a uniform grid would take ten times the products.
_TOLERANCE = 1e-3


def condition_number(system: System, matrices: LocalMatrices) -> float:
    """The spectral condition number of the system that was last factorized, on its free unknowns, inner ones included.

    `matrices` is that system's matrix before condensation. It takes about ten solves and up to a hundred products,
    whatever the size. Beyond 1e16 rounding decides the figure.
    """
    size = int(np.count_nonzero(system.free))
    if size == 0:
        return 1.0
    matrices = matrices.tied(system.ties)

    def on_all_unknowns(vector: Floats) -> Floats:
        padded = np.zeros(len(system.free))
        padded[system.free] = vector
        return padded

    def multiply(vector: Floats) -> Floats:
        return matrices.total(matrices.apply(on_all_unknowns(vector)))[system.free]

    def solve(vector: Floats) -> Floats:
        return system.solve(on_all_unknowns(vector))[system.free]

    return spectral_radius(multiply, size) * spectral_radius(solve, size)


def spectral_radius(multiply: Callable[[Floats], Floats], size: int) -> float:
    """The greatest magnitude of an eigenvalue of a non-zero symmetric matrix, given its product with a vector.

    The same matrix always gives the same digits.

    >>> round(spectral_radius(lambda vector: np.array([1, -3, 2]) * vector, 3), 12)
    3.0
    """
    from scipy.sparse.linalg import LinearOperator, eigsh

    if size <= _LANCZOS_VECTORS:  # too small for ARPACK, and no more products than it would take
        matrix = np.array([multiply(unit) for unit in np.eye(size)])
        return float(np.abs(np.linalg.eigvalsh(matrix)).max())

    # The mean of 0.5 gives the start a large share of the smooth eigenvectors, which are those of A^-1 that count.
    random = np.random.default_rng(0)
    start = multiply(random.normal(0.5, 1.0, size))
    # ARPACK's tolerance turns absolute for eigenvalues under 4e-11, as in SI units. So it gets a matrix of order 1.
    scale = np.abs(start).max()
    start /= scale
    scaled = LinearOperator((size, size), lambda vector: multiply(vector) / scale, dtype=np.float64)
    # If the iteration exhausts its Krylov space it draws a new vector, for which SciPy takes a generator from 1.17 on.
    seeded = {"rng": random} if "rng" in inspect.signature(eigsh).parameters else {}
    eigenvalues = eigsh(
        scaled, k=1, which="LM", v0=start, ncv=_LANCZOS_VECTORS, tol=_TOLERANCE, return_eigenvectors=False, **seeded
    )
    return float(scale * abs(eigenvalues[0]))
