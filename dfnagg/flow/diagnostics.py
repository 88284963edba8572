"""How well the discrete problem is posed: the condition of its matrix, and how far projectors miss polynomials."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dfnagg.arrays import Bools, Floats
from dfnagg.flow.model import Model
from dfnagg.vem.element import Elements
from dfnagg.vem.matrices import LocalMatrices

_LANCZOS_STEPS = 60
_LANCZOS_TOLERANCE = 1e-4


def condition_number(model: Model, matrices: LocalMatrices) -> float:
    """The spectral condition number of the system that was last factorized, on its free unknowns, moments included.

    It takes a few dozen products and solves, whatever the size. Beyond 1e16 rounding decides the figure.
    """
    free = model.system.free
    if not free.any():
        return 1.0
    largest = _spectral_radius(lambda vector: matrices.total(matrices.apply(vector)) * free, free)
    return largest * _spectral_radius(model.system.solve, free)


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


def projector_errors(model: Model) -> tuple[dict[str, Floats], dict[str, Any]]:
    """The cell arrays of both discrepancies, and for the report their maxima and their count of cells by decade."""
    errors = model.space.tabulate(Elements.discrepancies, (2,), "checking projectors")
    named = {"nabla": errors[:, 0].copy(), "l2": errors[:, 1].copy()}
    decades = np.floor(np.log10(errors.clip(1e-17, 1e17))).astype(np.int64)
    distribution = [
        {"from": 10.0**power if power > -17 else 0.0, "to": 10.0 ** (power + 1)}
        | dict(zip(named, (decades == power).sum(axis=0).tolist(), strict=True))
        for power in range(int(decades.min()), int(decades.max()) + 1)
    ]
    figures = {name: float(values.max()) for name, values in named.items()}
    medians = {name: float(np.median(values)) for name, values in named.items()}
    arrays = {f"projector_error_{name}": values for name, values in named.items()}
    return arrays, {"projector_error": {**figures, "median": medians, "distribution": distribution}}
