"""The least-squares plane through each group of points.

The plane passes through the group's centroid c. Its normal is the eigenvector with the least eigenvalue of the scatter
matrix, which is the sum of (p - c)(p - c)^T over the group's points p.
"""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints


class Planes(NamedTuple):
    """The plane of each group of points."""

    #: The centroid, shape (groups, 3).
    origins: Floats
    #: Two orthonormal axes in the plane, shape (groups, 2, 3). Those of a horizontal plane are x and y.
    axes: Floats
    #: The greatest distance of a point from the plane.
    warps: Floats
    #: Twice the root mean square of the points' distances from the centroid.
    sizes: Floats


def normals_of(axes: Floats) -> Floats:
    """The unit normal of each plane, from its axes of shape (planes, 2, 3)."""
    return np.cross(axes[:, 0], axes[:, 1])


def best_planes(points: Floats, group: Ints) -> Planes:
    """The least-squares plane of each group of points. Groups are numbered from 0."""
    counts = np.bincount(group)
    # Sums are taken relative to each group's first point, which keeps their digits far from the origin.
    first = np.empty(len(counts), np.int64)
    first[group[::-1]] = np.arange(len(group))[::-1]
    relative = points - points[first][group]
    centroids = np.column_stack([np.bincount(group, column) for column in relative.T]) / counts[:, None]
    relative -= centroids[group]
    scatter = np.array([[np.bincount(group, a * b) for a in relative.T] for b in relative.T]).T
    squares = np.einsum("gii->gi", scatter)
    normals = _least_scattered_directions(scatter, squares)
    warps = np.zeros(len(counts))
    np.maximum.at(warps, group, np.abs(np.einsum("ij,ij->i", relative, normals[group])))
    sizes = 2 * np.sqrt(squares.sum(axis=1) / counts)
    return Planes(points[first] + centroids, _axes_square_to(normals), warps, sizes)


def _least_scattered_directions(scatter: Floats, squares: Floats) -> Floats:
    """The unit normals, each with its largest component positive. `squares` is the diagonal of each scatter matrix.

    Where a coordinate is the same at all the points, the normal is exactly that coordinate's axis.
    """
    is_constant = squares == 0
    along_axis = np.eye(3)[is_constant.argmax(axis=1)]
    eigenvectors = np.linalg.eigh(scatter)[1]
    normals = np.where(is_constant.any(axis=1)[:, None], along_axis, eigenvectors[..., 0])
    largest = normals[np.arange(len(normals)), np.abs(normals).argmax(axis=1)]
    normals *= np.sign(largest)[:, None]
    return normals


def _axes_square_to(normals: Floats) -> Floats:
    """Right-handed axes for each plane. The first follows the coordinate axis that lies most nearly in the plane."""
    nearest_axis = np.eye(3)[np.abs(normals).argmin(axis=1)]
    second = np.cross(normals, nearest_axis)
    second /= np.linalg.norm(second, axis=1)[:, None]
    return np.stack([np.cross(second, normals), second], axis=1)
