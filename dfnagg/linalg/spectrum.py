"""The condition number of a system."""

from collections.abc import Callable

import numpy as np

from dfnagg.arrays import Bools, Floats
from dfnagg.linalg.matrices import LocalMatrices
from dfnagg.linalg.system import System

_LANCZOS_STEPS = 60
_LANCZOS_TOLERANCE = 1e-4


def condition_number(system: System, matrices: LocalMatrices) -> float:
    """The spectral condition number of the system that was last factorized, on its free unknowns, inner ones included.

    It takes a few dozen products and solves, whatever the size. Beyond 1e16 rounding decides the figure.
    """
    free, matrices = system.free, matrices.tied(system.ties)
    if not free.any():
        return 1.0
    largest = _spectral_radius(lambda vector: matrices.total(matrices.apply(vector)) * free, free)
    return largest * _spectral_radius(lambda vector: system.solve(vector) * free, free)


def _spectral_radius(multiply: Callable[[Floats], Floats], support: Bools) -> float:
    """Lanczos' iteration, which for one extreme eigenvalue needs no reorthogonalisation."""
    vector = support * np.random.default_rng(0).normal(0.5, 1.0, len(support))
    vector, previous = vector / np.linalg.norm(vector), np.zeros(len(vector))
    tridiagonal, coupling, radius = np.zeros((_LANCZOS_STEPS + 1, _LANCZOS_STEPS + 1)), 0.0, 0.0
    for step in range(_LANCZOS_STEPS):
        product = multiply(vector) - coupling * previous
        tridiagonal[step, step] = vector @ product
        product -= tridiagonal[step, step] * vector
        tridiagonal[step + 1, step] = coupling = float(np.linalg.norm(product))
        values, vectors = np.linalg.eigh(tridiagonal[: step + 1, : step + 1])
        extreme = np.abs(values).argmax()
        radius = abs(float(values[extreme]))
        if coupling * abs(vectors[-1, extreme]) <= _LANCZOS_TOLERANCE * radius:
            break
        vector, previous = product / coupling, vector
    return radius
