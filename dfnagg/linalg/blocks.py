"""Sparse matrices cut into blocks of rows, which threads can work on at once.

The blocks depend on the size alone, and each is worked through in order, so no result depends on the threads.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

from dfnagg.arrays import Floats
from dfnagg.runtime.jit import inner, kernel
from dfnagg.runtime.prefetch import prefetch
from dfnagg.runtime.team import Team, spans

#: Indices are unsigned, which spares kernels the test for negative ones. Those within a block take 16 bits.
Unsigned = NDArray[np.uint32]
Short = NDArray[np.uint16]
#: Where each row starts, and each entry's column and value.
Rows = tuple[Unsigned, Unsigned, Floats]
#: The diagonal, and what is below it in runs of four entries, padded with zeros: each run's row, and each entry's
#: column and value. Loops over rows take up to twice as long, as the processor cannot foresee their ends.
Triangle = tuple[Floats, Short, Short, Floats]
#: Each entry's row in its block, its column in the whole matrix, and its value.
Entries = tuple[Short, Unsigned, Floats]

SMALLEST_BLOCK, _LARGEST_BLOCK = 2**13, 2**16
#: Sweeps over separate blocks converge if each diagonal entry exceeds half of its sum with the sizes of its row's
#: entries outside the block (Baker, Falgout, Kolev and Yang, 2011). It is raised to this share of that sum.
_SAFE_SHARE = 2 / 3
#: A sweep reads each run twice, so it takes as many at a time as stay in the cache, and meanwhile asks for the next.
_TILE = 128


def blocks_of(size: int) -> list[slice]:
    return spans(size, min(max(-(-size // 8), SMALLEST_BLOCK), _LARGEST_BLOCK))


def rows_of(matrix: csr_matrix) -> Rows:
    """A matrix with 32-bit indices as kernels take it, without a copy."""
    return matrix.indptr.view(np.uint32), matrix.indices.view(np.uint32), matrix.data


class Block:
    """Some rows of a symmetric matrix: the lower triangle of their own square, and the entries outside it."""

    def __init__(self, matrix: Rows, rows: slice) -> None:
        self.rows, first, last = rows, rows.start, rows.stop
        runs, outside = _count_entries(matrix, first, last)
        below = np.empty(runs, np.uint16), np.empty(4 * runs, np.uint16), np.empty(4 * runs)
        self._triangle = np.zeros(last - first), *below
        room = outside + min(outside, last - first)
        entries = np.empty(room, np.uint16), np.empty(room, np.uint32), np.empty(room)
        used = _sort_entries(matrix, first, self._triangle, entries)
        self._outside = entries[0][:used].copy(), entries[1][:used].copy(), entries[2][:used].copy()

    def multiply(self, vector: Floats, product: Floats) -> None:
        _multiply(self._triangle, vector[self.rows], product[self.rows])
        _add_entries(self._outside, 1.0, vector, product[self.rows])

    def sweep_forward(self, right: Floats, solution: Floats, residual: Floats) -> None:
        """Gauss-Seidel from zero. Once every block is swept, `finish_residual` gives the residual."""
        _sweep_forward(self._triangle, right[self.rows], solution[self.rows], residual[self.rows])

    def finish_residual(self, solution: Floats, residual: Floats) -> None:
        _add_entries(self._outside, -1.0, solution, residual[self.rows])

    def sweep_backward(self, right: Floats, solution: Floats, improved: Floats) -> None:
        """Gauss-Seidel in reverse. It leaves `solution` as it is, for the other blocks."""
        improved[self.rows] = right[self.rows]
        self.finish_residual(solution, improved)
        _sweep_backward(self._triangle, solution[self.rows], improved[self.rows])


def cut_up(matrix: csr_matrix, team: Team) -> list[Block]:
    return team.map(lambda rows: Block(rows_of(matrix), rows), blocks_of(matrix.shape[0]))


class Transfer:
    """Some rows of an interpolation, and the range of its columns that they `own`."""

    def __init__(self, interpolation: Rows, rows: slice, own: slice) -> None:
        starts, columns, values = interpolation
        self._rows, self._own, span = rows, own, slice(starts[rows.start], starts[rows.stop])
        counts, columns = np.diff(starts[rows.start : rows.stop + 1]), columns[span]
        of_row = np.repeat(np.arange(len(counts), dtype=np.uint16), counts)
        owned = (columns >= own.start) & (columns < own.stop)
        self._owned, self._others = ((of_row[some], columns[some], values[span][some]) for some in (owned, ~owned))

    def restrict(self, fine: Floats, coarse: Floats) -> None:
        """To its own columns. Once every block has done so, they `finish_restriction` one after the other."""
        coarse[self._own] = 0.0
        _add_transposed(self._owned, fine[self._rows], coarse)

    def finish_restriction(self, fine: Floats, coarse: Floats) -> None:
        _add_transposed(self._others, fine[self._rows], coarse)

    def add_interpolated(self, coarse: Floats, fine: Floats) -> None:
        for entries in (self._owned, self._others):
            _add_entries(entries, 1.0, coarse, fine[self._rows])


@kernel
def _count_entries(matrix: Rows, first: int, last: int) -> tuple[int, int]:
    """The runs below the diagonal, and the entries outside the block's square."""
    (starts, columns, _), runs, outside = matrix, 0, 0
    for row in range(first, last):
        below = 0
        for at in range(starts[row], starts[row + 1]):
            below += (first <= columns[at]) & (columns[at] < row)
            outside += (columns[at] < first) | (columns[at] >= last)
        runs += (below + 3) // 4
    return runs, outside


@kernel
def _sort_entries(matrix: Rows, first: int, triangle: Triangle, outside: Entries) -> int:
    """What is added to a diagonal entry is taken off again by one `outside`. Returns the number of those."""
    (starts, columns, values), (diagonal, run_rows, run_columns, run_values) = matrix, triangle
    below, used = 0, 0
    for row in range(len(diagonal)):
        beyond = 0.0
        for at in range(starts[first + row], starts[first + row + 1]):
            column = columns[at] - first
            if column < 0 or column >= len(diagonal):
                outside[0][used], outside[1][used], outside[2][used] = row, columns[at], values[at]
                used, beyond = used + 1, beyond + abs(values[at])
            elif column < row:
                run_rows[below >> 2], run_columns[below], run_values[below] = row, column, values[at]
                below += 1
            elif column == row:
                diagonal[row] = values[at]
        while below & 3:
            run_columns[below], run_values[below] = row // 2, 0.0  # a column that no near row waits for
            below += 1
        safe = _SAFE_SHARE * (diagonal[row] + beyond)
        if beyond > 0 and safe > diagonal[row]:
            outside[0][used], outside[1][used], outside[2][used] = row, first + row, diagonal[row] - safe
            used, diagonal[row] = used + 1, safe
    return used


@inner
def _gather(columns: Short, values: Floats, run: int, vector: Floats) -> float:
    a, b, c, d = np.uint64(4 * run), np.uint64(4 * run + 1), np.uint64(4 * run + 2), np.uint64(4 * run + 3)
    half: float = values[a] * vector[columns[a]] + values[b] * vector[columns[b]]
    return half + float(values[c] * vector[columns[c]] + values[d] * vector[columns[d]])


@inner
def _scatter(columns: Short, values: Floats, run: int, factor: float, vector: Floats) -> None:
    for step in range(4):
        at = np.uint64(4 * run + step)
        vector[columns[at]] += values[at] * factor


@kernel
def _multiply(triangle: Triangle, vector: Floats, product: Floats) -> None:
    diagonal, rows, columns, values = triangle
    for row in range(len(diagonal)):
        product[row] = diagonal[row] * vector[row]
    for run in range(len(rows)):
        product[rows[run]] += _gather(columns, values, run, vector)
        _scatter(columns, values, run, vector[rows[run]], product)


@kernel
def _sweep_forward(triangle: Triangle, right: Floats, solution: Floats, residual: Floats) -> None:
    (diagonal, rows, columns, values), last = triangle, 0
    for row in range(len(diagonal)):
        solution[row], residual[row] = right[row] / diagonal[row], 0.0
    while last < len(rows):
        first, last = last, last + _TILE if last + _TILE < len(rows) else len(rows)
        while last < len(rows) and rows[last] == rows[last - 1]:
            last += 1
        for run in range(first, last):
            row = rows[np.uint64(run)]
            solution[row] -= _gather(columns, values, run, solution) * (1.0 / diagonal[row])
        for run in range(first, last):
            prefetch(values, 4 * (run + _TILE))
            _scatter(columns, values, run, -solution[rows[np.uint64(run)]], residual)


@kernel
def _sweep_backward(triangle: Triangle, solution: Floats, improved: Floats) -> None:
    """`improved` comes as the right-hand side."""
    diagonal, rows, columns, values = triangle
    first = len(rows)
    while first > 0:
        first, last = first - _TILE if first > _TILE else 0, first
        while first > 0 and rows[first] == rows[first - 1]:
            first -= 1
        for run in range(last - 1, first - 1, -1):
            improved[rows[np.uint64(run)]] -= _gather(columns, values, run, solution)
        for run in range(last - 1, first - 1, -1):
            row = rows[np.uint64(run)]
            prefetch(values, 4 * (run - _TILE))
            _scatter(columns, values, run, improved[row] * (-1.0 / diagonal[row]), improved)
    for row in range(len(diagonal)):
        improved[row] /= diagonal[row]


@kernel
def _add_entries(entries: Entries, factor: float, vector: Floats, product: Floats) -> None:
    rows, columns, values = entries
    for at in range(len(rows)):
        product[rows[at]] += factor * values[at] * vector[columns[at]]


@kernel
def _add_transposed(entries: Entries, vector: Floats, product: Floats) -> None:
    rows, columns, values = entries
    for at in range(len(rows)):
        product[columns[at]] += values[at] * vector[rows[at]]
