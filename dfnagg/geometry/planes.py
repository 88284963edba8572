"""The planes that fit groups of points best."""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints


class Planes(NamedTuple):
    """For each group: a point in its plane, two in-plane axes, the furthest that a point is off it, and its size."""

    origins: Floats
    axes: Floats
    warps: Floats
    sizes: Floats


def best_planes(points: Floats, group: Ints) -> Planes:
    """By least squares. Groups are numbered from 0, and the axes of a level plane are x and y."""
    counts = np.bincount(group)
    first = np.empty(len(counts), np.int64)
    first[group[::-1]] = np.arange(len(group))[::-1]
    relative = points - points[first][group]
    centres = np.column_stack([np.bincount(group, column) for column in relative.T]) / counts[:, None]
    relative -= centres[group]
    spread = np.array([[np.bincount(group, a * b) for a in relative.T] for b in relative.T]).T
    squares, rows = np.einsum("gii->gi", spread), np.arange(len(counts))
    level = squares == 0
    normals = np.where(level.any(axis=1)[:, None], np.eye(3)[level.argmax(axis=1)], np.linalg.eigh(spread)[1][..., 0])
    normals *= np.sign(normals[rows, np.abs(normals).argmax(axis=1)])[:, None]
    second = np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)])
    second /= np.linalg.norm(second, axis=1)[:, None]
    warps = np.zeros(len(counts))
    np.maximum.at(warps, group, np.abs(np.einsum("ij,ij->i", relative, normals[group])))
    axes = np.stack([np.cross(second, normals), second], axis=1)
    return Planes(points[first] + centres, axes, warps, 2 * np.sqrt(squares.sum(axis=1) / counts))
