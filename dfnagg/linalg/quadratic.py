"""A quadratic function that is a sum of small dense ones, and its minimisation along given directions.

The variables x are split into consecutive *parts*. With y_e for the variables of part e followed by a constant,

    q(x) = sum over e of s_e y_e . A_e y_e,      y_e = (x_e, one).

A_e is symmetric and s_e is a scale. The last row and column of A_e hold the linear and the constant terms, so `one` is
1 for the whole function, and 0 for its quadratic terms alone.

`Moves.descend` lowers q(x) + 2 l . x along one direction d at a time, which is the Gauss-Seidel method in the space of
those directions. Along x + t d the function changes by 2 g t + c t^2, with the *slope* g and the *curvature* c. So the
best step is t = -g / c, and it gains g^2 / c.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

from dfnagg.arrays import Bools, Floats, Ints, row_of
from dfnagg.linalg.csr import Indices
from dfnagg.runtime.jit import kernel

Signs = NDArray[np.int8]

#: A descent ends, at the latest, when it has made each move this many times on average.
_MAX_SWEEPS = 20


class Quadratic(NamedTuple):
    """The function q of the module's docstring."""

    #: Part `e` has the variables from `start[e]` to `start[e + 1]`.
    start: Ints
    #: A_e has the values from `value_start[e]` to `value_start[e + 1]`. If it has none, it is 0.
    value_start: Ints
    #: The lower triangle of each A_e, packed row by row: its entry (i, j) is at i (i + 1) / 2 + j.
    values: Floats
    #: s_e.
    scale: Floats
    #: The size of the terms from which each A_e was summed. Its rounding errors are in proportion to this.
    magnitude: Floats

    def products(self, x: Floats, x_one: float, y: Floats, y_one: float) -> Floats:
        """The bilinear form s_e (x_e, `x_one`) . A_e (y_e, `y_one`) on each part."""
        sums = np.zeros(len(self.scale))
        matrices = (self.start, self.value_start, self.values)
        _bilinear_forms(matrices, x.ravel(), float(x_one), y.ravel(), float(y_one), sums)
        return sums * self.scale

    def diagonal(self) -> Floats:
        """The factor of each variable's square."""
        factors = np.zeros(self.start[-1])
        _read_diagonals((self.start, self.value_start, self.values), self.scale, factors)
        return factors


class MoveTable(NamedTuple):
    """The entries of each move, and the moves that touch each part."""

    #: Where the entries of each move start.
    entry_start: Indices
    #: The variable of each entry.
    variables: Indices
    #: The part of that variable.
    parts: Indices
    #: The value of each entry: 1 or -1.
    signs: Signs
    #: Where the moves that touch each part start in `touching`.
    touching_start: Indices
    touching: Indices


class Moves:
    """Directions in which the variables of a `Quadratic` with this `start` may change.

    They are the rows of a sparse matrix with the entries 1 and -1. Each has at most one entry in any part, and none in
    a part that has no matrix.
    """

    def __init__(self, directions: csr_matrix, start: Ints) -> None:
        self.count: int = directions.shape[0]
        parts = row_of(start).astype(np.int32)[directions.indices]
        shape = (self.count, len(start) - 1)
        by_part = csr_matrix((np.ones(len(parts), bool), parts, directions.indptr), shape).tocsc()
        self._table = MoveTable(
            entry_start=directions.indptr.astype(np.int32, copy=False),
            variables=directions.indices.astype(np.int32, copy=False),
            parts=parts,
            signs=directions.data.astype(np.int8, copy=False),
            touching_start=by_part.indptr.astype(np.int32, copy=False),
            touching=by_part.indices.astype(np.int32, copy=False),
        )

    def descend(self, function: Quadratic, x: Floats, one: float, linear: Floats, least: float) -> None:
        """Lower `function` + 2 `linear` . x by changing x in place.

        Each move is made once, and again whenever a move that shares a part with it has gained more than `least`. So
        the work goes to the few stiff places that need it.
        """
        matrices = (function.start, function.value_start, function.values, function.scale)
        queue = (np.arange(self.count, dtype=np.int32), np.ones(self.count, bool))
        _descend(matrices, self._table, x.ravel(), float(one), linear.ravel(), float(least), queue)


@kernel
def _bilinear_forms(
    matrices: tuple[Ints, Ints, Floats], x: Floats, x_one: float, y: Floats, y_one: float, sums: Floats
) -> None:
    start, value_start, values = matrices
    for part in range(len(sums)):
        if value_start[part + 1] == value_start[part]:
            continue
        own_x = x[start[part] : start[part + 1]]
        own_y = y[start[part] : start[part + 1]]
        count = len(own_x)
        total = 0.0
        for i in range(count + 1):
            row = values[value_start[part] + i * (i + 1) // 2 :]
            with_x = with_y = 0.0
            for j in range(i):
                with_x += row[j] * own_x[j]
                with_y += row[j] * own_y[j]
            x_i, y_i = (own_x[i], own_y[i]) if i < count else (x_one, y_one)
            total += x_i * with_y + y_i * (with_x + row[i] * x_i)
        sums[part] = total


@kernel
def _read_diagonals(matrices: tuple[Ints, Ints, Floats], scale: Floats, factors: Floats) -> None:
    start, value_start, values = matrices
    for part in range(len(scale)):
        if value_start[part + 1] > value_start[part]:
            for i in range(start[part + 1] - start[part]):
                factors[start[part] + i] = values[value_start[part] + i * (i + 3) // 2] * scale[part]


@kernel
def _descend(
    matrices: tuple[Ints, Ints, Floats, Floats],
    moves: MoveTable,
    x: Floats,
    one: float,
    linear: Floats,
    least: float,
    queue: tuple[Indices, Bools],
) -> None:
    """`Moves.descend`. The `queue` is a ring buffer that starts with every move, and whether each move is in it."""
    start, value_start, values, scale = matrices
    entry_start, variables, parts, signs, touching_start, touching = moves
    ring, is_queued = queue
    head = 0
    tail = 0
    waiting = len(ring)
    for _ in range(_MAX_SWEEPS * len(ring)):
        if waiting == 0:
            break
        move = ring[head]
        head = head + 1 if head + 1 < len(ring) else 0
        waiting -= 1

        slope = 0.0
        curvature = 0.0
        for entry in range(entry_start[move], entry_start[move + 1]):
            part = parts[entry]
            own = x[start[part] : start[part + 1]]
            i = variables[entry] - start[part]
            # Row i of the matrix lies along row i of the triangle up to the diagonal, and then down its column i.
            row = values[value_start[part] + i * (i + 1) // 2 :]
            product = 0.0
            for j in range(i):
                product += row[np.uint64(j)] * own[np.uint64(j)]
            packed = i
            for j in range(i, len(own)):
                product += row[np.uint64(packed)] * own[np.uint64(j)]
                packed += j + 1
            product += row[np.uint64(packed)] * one
            slope += signs[entry] * (scale[part] * product + linear[variables[entry]])
            curvature += scale[part] * row[i]

        if curvature > 0.0:
            has_gained = slope * slope > least * curvature
            for entry in range(entry_start[move], entry_start[move + 1]):
                x[variables[entry]] -= signs[entry] * slope / curvature
                if not has_gained:
                    continue
                part = parts[entry]
                for place in range(touching_start[part], touching_start[part + 1]):
                    neighbour = touching[place]
                    if not is_queued[neighbour]:
                        is_queued[neighbour] = True
                        ring[tail] = neighbour
                        tail = tail + 1 if tail + 1 < len(ring) else 0
                        waiting += 1
        is_queued[move] = False  # only now, so that a move does not queue itself
