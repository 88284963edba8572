"""The algebra of packed 2 by 2 tensors, against numpy.linalg."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dfnagg.geometry import tensors


@pytest.fixture(params=[(), (200,), (7, 5)], ids=["one", "list", "table"])
def matrices(request):
    """Positive definite matrices of any direction, with sizes from 1e-12 to 1e3 and anisotropies up to 1000."""
    shape = request.param
    rng = np.random.default_rng(len(shape))
    rotations = np.linalg.qr(rng.normal(size=(*shape, 2, 2)))[0]
    eigenvalues = 10 ** rng.uniform(-12, 0, (*shape, 1, 1)) * 10 ** rng.uniform(0, 3, (*shape, 1, 2))
    products = (rotations * eigenvalues) @ rotations.swapaxes(-1, -2)
    return (products + products.swapaxes(-1, -2)) / 2


def test_packing_keeps_the_matrices(matrices):
    packed = tensors.pack(matrices)
    assert packed.shape == (*matrices.shape[:-2], 3)
    assert np.array_equal(tensors.unpack(packed), matrices)


def test_the_order_of_the_components():
    assert tensors.pack(np.array([[1.0, 2.0], [2.0, 5.0]])).tolist() == [1, 2, 5]
    assert np.array_equal(tensors.unpack(np.array(tensors.IDENTITY)), np.eye(2))


def test_determinant_inverse_and_adjugate(matrices):
    packed = tensors.pack(matrices)
    determinants = np.linalg.det(matrices)
    inverses = np.linalg.inv(matrices)
    assert_allclose(tensors.determinant(packed), determinants, rtol=1e-11)
    assert_allclose(tensors.unpack(tensors.inverse(packed)), inverses, rtol=1e-11)
    assert_allclose(tensors.unpack(tensors.adjugate(packed)), inverses * determinants[..., None, None], rtol=1e-11)


def test_eigenvalues(matrices):
    packed = tensors.pack(matrices)
    smallest, largest = np.moveaxis(np.linalg.eigvalsh(matrices), -1, 0)
    assert_allclose(tensors.largest_eigenvalue(packed), largest, rtol=1e-14)
    assert_allclose(tensors.smallest_eigenvalue(packed), smallest, rtol=1e-11)
    assert_allclose(tensors.geometric_mean(packed), np.sqrt(smallest * largest), rtol=1e-11)
    assert_allclose(tensors.anisotropy(packed), np.linalg.cond(matrices), rtol=1e-11)


def test_only_positive_definite_tensors_have_an_inverse():
    packed = np.vstack([np.random.default_rng(0).normal(size=(200, 3)), [[1, 2, 4], [0, 0, 0]]])
    is_positive = np.linalg.eigvalsh(tensors.unpack(packed))[:, 0] > 1e-12
    inverses = tensors.inverse(packed)
    assert is_positive.any() and not is_positive[-2:].any()
    assert np.isfinite(inverses[is_positive]).all()
    assert np.isnan(inverses[~is_positive]).all()


def test_a_tiny_eigenvalue_keeps_its_digits():
    assert tensors.smallest_eigenvalue(np.array([1.0, 0.0, 1e-30])) == 1e-30
