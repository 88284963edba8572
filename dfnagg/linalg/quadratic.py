"""A quadratic function that is a sum of small dense ones, and its descent along given moves."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

from dfnagg.arrays import Bools, Floats, Ints, row_of
from dfnagg.linalg.matrices import Indices
from dfnagg.runtime.jit import kernel

Signs = NDArray[np.int8]

#: A descent ends after this many turns for each move, on average.
_TURNS = 20


class Quadratic(NamedTuple):
    """Part `e` is y . A y, where y is the variables from `start[e]` to `start[e + 1]` and then a constant, `one`.

    A is `scale[e]` times the square matrix `values[first[e]:first[e + 1]]`, or 0 where that is empty.
    """

    start: Ints
    first: Ints
    values: Floats
    scale: Floats
    #: The size of the terms that each matrix was summed from, to which its rounding is in proportion.
    magnitude: Floats

    def products(self, x: Floats, x_one: float, y: Floats, y_one: float) -> Floats:
        """The bilinear form on each part."""
        sums = np.zeros(len(self.scale))
        _products((self.start, self.first, self.values), x.ravel(), float(x_one), y.ravel(), float(y_one), sums)
        return sums * self.scale

    def diagonal(self) -> Floats:
        """The factor of each variable's square."""
        part, sizes = row_of(self.start), np.diff(self.start)
        if not len(self.values):
            return np.zeros(len(part))
        entries = self.first[part] + (np.arange(len(part)) - self.start[part]) * (sizes + 2)[part]
        factors: Floats = self.values.take(entries, mode="clip") * (self.scale * (np.diff(self.first) > 0))[part]
        return factors


class Moves:
    """Directions in which the variables may change: the rows of a sparse matrix, with one entry in a part at most."""

    def __init__(self, directions: csr_matrix, start: Ints) -> None:
        parts = row_of(start).astype(np.int32)[directions.indices]
        shape = directions.shape[0], len(start) - 1
        by_part = csr_matrix((np.ones(len(parts), bool), parts, directions.indptr), shape).tocsc()
        indices = directions.indptr, directions.indices, parts, by_part.indptr, by_part.indices
        self._indices = tuple(array.astype(np.int32, copy=False) for array in indices)
        self._signs, self.count = directions.data.astype(np.int8, copy=False), shape[0]

    def descend(self, function: Quadratic, x: Floats, one: float, linear: Floats, least: float) -> None:
        """Lower `function` + 2 `linear` . x by changing x in place, with Gauss and Seidel's method.

        Each move is made once, and again whenever one beside it has gained more than `least`. So the work goes to the
        few stiff places that need it.
        """
        matrices = function.start, function.first, function.values, function.scale
        queue = np.arange(self.count, dtype=np.int32), np.ones(self.count, bool)
        _descend(matrices, self._indices, self._signs, (x.ravel(), linear.ravel()), float(one), float(least), queue)


@kernel
def _products(
    matrices: tuple[Ints, Ints, Floats], x: Floats, x_one: float, y: Floats, y_one: float, sums: Floats
) -> None:
    start, first, values = matrices
    for part in range(len(sums)):
        if first[part + 1] > first[part]:
            left, right = x[start[part] : start[part + 1]], y[start[part] : start[part + 1]]
            count, total = len(left), 0.0
            for i in range(count + 1):
                row = values[first[part] + i * (count + 1) :]
                product = row[count] * y_one
                for j in range(count):
                    product += row[j] * right[j]
                total += product * (left[i] if i < count else x_one)
            sums[part] = total


@kernel
def _descend(
    matrices: tuple[Ints, Ints, Floats, Floats], indices: tuple[Indices, ...], signs: Signs,
    vectors: tuple[Floats, Floats], one: float, least: float, queue: tuple[Indices, Bools],
) -> None:  # fmt: skip
    (start, first, values, scale), (x, linear), (ring, queued) = matrices, vectors, queue
    entries, variables, parts, uses, users = indices
    head, tail, waiting = 0, 0, len(ring)
    for _ in range(_TURNS * len(ring)):
        if waiting == 0:
            break
        move, slope, curvature = ring[head], 0.0, 0.0
        head, waiting = head + 1 if head + 1 < len(ring) else 0, waiting - 1
        for entry in range(entries[move], entries[move + 1]):
            part = parts[entry]
            own, i = x[start[part] : start[part + 1]], variables[entry] - start[part]
            row = values[first[part] + i * (len(own) + 1) :]
            product = row[len(own)] * one
            for j in range(len(own)):
                product += row[j] * own[j]
            slope += signs[entry] * (scale[part] * product + linear[variables[entry]])
            curvature += scale[part] * row[i]
        if curvature > 0.0:
            for entry in range(entries[move], entries[move + 1]):
                x[variables[entry]] -= signs[entry] * slope / curvature
                if slope * slope > least * curvature:
                    for use in range(uses[parts[entry]], uses[parts[entry] + 1]):
                        if not queued[users[use]]:
                            ring[tail], queued[users[use]] = users[use], True
                            tail, waiting = tail + 1 if tail + 1 < len(ring) else 0, waiting + 1
        queued[move] = False
