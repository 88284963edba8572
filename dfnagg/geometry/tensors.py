"""The algebra of symmetric 2 by 2 tensors, such as a transmissivity in the axes u and v of a fracture's plane.

A tensor is *packed* as its components (uu, uv, vv) along the last axis of an array. Each function works on any number
of them at once.

>>> tensor = pack(np.array([[2.0, 1.0], [1.0, 2.0]]))
>>> float(determinant(tensor)), float(largest_eigenvalue(tensor)), (3 * inverse(tensor)).tolist()
(3.0, 3.0, [2.0, -1.0, 2.0])
"""

import numpy as np

from dfnagg.arrays import Floats

IDENTITY = (1.0, 0.0, 1.0)


def pack(matrices: Floats) -> Floats:
    """The components of symmetric matrices, which lie along two last axes."""
    return matrices[..., [0, 0, 1], [0, 1, 1]]


def unpack(tensors: Floats) -> Floats:
    """The matrices, along two last axes."""
    return tensors[..., [[0, 1], [1, 2]]]


def determinant(tensors: Floats) -> Floats:
    """The determinant, uu vv - uv^2."""
    return tensors[..., 0] * tensors[..., 2] - tensors[..., 1] ** 2


def geometric_mean(tensors: Floats) -> Floats:
    """The geometric mean of the eigenvalues: the transmissivity of the equivalent isotropic fracture."""
    return np.sqrt(determinant(tensors))


def adjugate(tensors: Floats) -> Floats:
    """The tensor turned by a right angle, which is its inverse times its determinant."""
    return tensors[..., ::-1] * [1, -1, 1]


def inverse(tensors: Floats) -> Floats:
    """The inverse, or NaN where a tensor is not positive definite."""
    determinants = determinant(tensors)
    is_positive = (tensors[..., 0] > 0) & (determinants > 0)
    return adjugate(tensors) / np.where(is_positive, determinants, np.nan)[..., None]


def largest_eigenvalue(tensors: Floats) -> Floats:
    """The larger of the two eigenvalues."""
    uu, uv, vv = np.moveaxis(tensors, -1, 0)
    values: Floats = (uu + vv) / 2 + np.hypot((uu - vv) / 2, uv)
    return values


def smallest_eigenvalue(tensors: Floats) -> Floats:
    """The smaller eigenvalue of a positive definite tensor, found without cancellation."""
    return determinant(tensors) / largest_eigenvalue(tensors)


def anisotropy(tensors: Floats) -> Floats:
    """The ratio of the larger eigenvalue to the smaller."""
    return largest_eigenvalue(tensors) / smallest_eigenvalue(tensors)
