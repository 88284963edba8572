"""The spectral radius, against matrices whose eigenvalues are known."""

import numpy as np
import pytest

from dfnagg.linalg.spectrum import spectral_radius


def radius_of_diagonal(diagonal):
    return spectral_radius(lambda vector: diagonal * vector, len(diagonal))


@pytest.mark.parametrize("size", range(1, 13))
def test_tiny_matrices(size):
    factor = np.random.default_rng(size).normal(size=(size, size))
    matrix = factor @ factor.T
    assert spectral_radius(lambda vector: matrix @ vector, size) == pytest.approx(np.linalg.norm(matrix, 2), rel=1e-5)


@pytest.mark.parametrize("unit", [1e-30, 1e-15, 1.0, -1.0, 1e30])
def test_a_crowded_spectrum_in_any_units(unit):
    assert radius_of_diagonal(unit * np.linspace(0, 1, 5000)) == pytest.approx(abs(unit), rel=1e-3, abs=0)


@pytest.mark.parametrize("eigenvalues", [[3.0], [3.0, 1.0], np.linspace(1, 3, 50)])
def test_the_digits_repeat_even_where_the_krylov_space_runs_out(eigenvalues):
    radii = {radius_of_diagonal(np.resize(eigenvalues, 50)) for _ in range(5)}
    assert len(radii) == 1
    assert radii.pop() == pytest.approx(3, rel=1e-4)
