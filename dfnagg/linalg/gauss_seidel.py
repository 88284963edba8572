"""Hybrid Gauss-Seidel smoothing: Gauss-Seidel within each block of rows, and Jacobi between the blocks.

A symmetric matrix is split as

    A = L + D + L^T + E

where L is the part below the diagonal that lies in the blocks' own squares, D is diagonal, and E is the rest: mostly
the entries that join two blocks. For A x = b, a forward sweep from zero and a backward sweep from x are

    (D + L) x = b,   which leaves the residual  b - A x = -L^T x - E x,
    (D + L^T) x' = b - L x - E x.

Such sweeps converge if each entry of D exceeds half of a_ii + sum_j |a_ij|, where j runs over the columns outside the
block (Baker, Falgout, Kolev and Yang, 2011). So D is the diagonal of A, raised where it comes near that limit. E takes
off again what was added.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from dfnagg.arrays import Floats
from dfnagg.linalg.blocks import BlockEntries, BlockIndices, add_product, blocks_of
from dfnagg.linalg.csr import CsrArrays, csr_arrays
from dfnagg.runtime.jit import inner, kernel
from dfnagg.runtime.prefetch import prefetch
from dfnagg.runtime.team import Team

#: An entry of D is at least this share of the sum above, which leaves a margin over the half that is needed.
_SAFE_SHARE = 2 / 3
#: The entries in a run. `_run_product` is written out for this number.
_RUN = 4
#: A sweep reads each run twice, so it takes as many at a time as stay in the cache, and meanwhile prefetches the next.
_RUNS_IN_CACHE = 128


class LowerTriangle(NamedTuple):
    """D and L for one block.

    Each row of L is stored as *runs* of four entries, the last of them padded with zeros. Loops over whole rows would
    take up to twice as long, because the processor cannot predict where they end.
    """

    diagonal: Floats
    #: The row of each run, ascending.
    run_rows: BlockIndices
    #: The column of each entry: shape (4 runs,).
    columns: BlockIndices
    values: Floats


class RowBlock:
    """A block of rows of a symmetric matrix. Its methods take whole vectors, and write only the block's `rows`."""

    def __init__(self, matrix: CsrArrays, rows: slice) -> None:
        self.rows = rows
        size = rows.stop - rows.start
        runs, outside = _count_entries(matrix, rows.start, rows.stop)
        self._triangle = LowerTriangle(
            diagonal=np.zeros(size),
            run_rows=np.empty(runs, np.uint16),
            columns=np.empty(_RUN * runs, np.uint16),
            values=np.empty(_RUN * runs),
        )
        # Each row that reaches outside the block may need one more entry of E, on the diagonal.
        room = outside + min(outside, size)
        rest = BlockEntries(np.empty(room, np.uint16), np.empty(room, np.uint32), np.empty(room))
        used = _split_entries(matrix, rows.start, self._triangle, rest)
        #: The block's rows of E.
        self._rest = BlockEntries(rest.rows[:used].copy(), rest.columns[:used].copy(), rest.values[:used].copy())

    def multiply(self, vector: Floats, product: Floats) -> None:
        """Set `product` to A `vector`."""
        _multiply(self._triangle, vector[self.rows], product[self.rows])
        add_product(self._rest, 1.0, vector, product[self.rows])

    def sweep_forward(self, right: Floats, solution: Floats, residual: Floats) -> None:
        """Sweep from zero into `solution`. The `residual` lacks the term E x until `finish_residual` is called."""
        _sweep_forward(self._triangle, right[self.rows], solution[self.rows], residual[self.rows])

    def finish_residual(self, solution: Floats, residual: Floats) -> None:
        """Subtract E `solution` from `residual`. Every block must have been swept."""
        add_product(self._rest, -1.0, solution, residual[self.rows])

    def sweep_backward(self, right: Floats, solution: Floats, improved: Floats) -> None:
        """Sweep in reverse from `solution` into `improved`. The first is left as it is, for the other blocks."""
        improved[self.rows] = right[self.rows]
        self.finish_residual(solution, improved)
        _sweep_backward(self._triangle, solution[self.rows], improved[self.rows])


def row_blocks(matrix: csr_matrix, team: Team) -> list[RowBlock]:
    """A copy of a symmetric matrix, cut into blocks."""
    arrays = csr_arrays(matrix)
    return team.map(lambda rows: RowBlock(arrays, rows), blocks_of(matrix.shape[0]))


@kernel
def _count_entries(matrix: CsrArrays, first: int, last: int) -> tuple[int, int]:
    """The number of runs of L, and of entries outside the square, for the block of rows from `first` to `last`."""
    starts, columns, _ = matrix
    runs = 0
    outside = 0
    for row in range(first, last):
        below = 0
        for entry in range(starts[row], starts[row + 1]):
            column = columns[entry]
            below += 1 if (first <= column) & (column < row) else 0
            outside += 1 if (column < first) | (column >= last) else 0
        runs += (below + _RUN - 1) // _RUN
    return runs, outside


@kernel
def _split_entries(matrix: CsrArrays, first: int, triangle: LowerTriangle, rest: BlockEntries) -> int:
    """Fill D, L and E for the block that starts at the row `first`. Returns the number of entries of E."""
    starts, columns, values = matrix
    diagonal, run_rows, lower_columns, lower_values = triangle
    rest_rows, rest_columns, rest_values = rest
    lower_count = 0
    rest_count = 0
    for row in range(len(diagonal)):
        outside_sum = 0.0
        for entry in range(starts[first + row], starts[first + row + 1]):
            column = columns[entry] - first
            if column < 0 or column >= len(diagonal):
                rest_rows[rest_count] = row
                rest_columns[rest_count] = columns[entry]
                rest_values[rest_count] = values[entry]
                rest_count += 1
                outside_sum += abs(values[entry])
            elif column < row:
                run_rows[lower_count // _RUN] = row
                lower_columns[lower_count] = column
                lower_values[lower_count] = values[entry]
                lower_count += 1
            elif column == row:
                diagonal[row] = values[entry]

        while lower_count % _RUN:
            # Any earlier column would do. One far back makes no sweep wait for a value that it has just written.
            lower_columns[lower_count] = row // 2
            lower_values[lower_count] = 0.0
            lower_count += 1

        safe_diagonal = _SAFE_SHARE * (diagonal[row] + outside_sum)
        if outside_sum > 0 and safe_diagonal > diagonal[row]:
            rest_rows[rest_count] = row
            rest_columns[rest_count] = first + row
            rest_values[rest_count] = diagonal[row] - safe_diagonal
            rest_count += 1
            diagonal[row] = safe_diagonal
    return rest_count


# In the kernels below, `np.uint64` makes an index unsigned, for the reason given at `csr.Unsigned`.


@inner
def _run_product(columns: BlockIndices, values: Floats, run: int, vector: Floats) -> float:
    """One run's term of L `vector`."""
    a = np.uint64(_RUN * run)
    b = np.uint64(_RUN * run + 1)
    c = np.uint64(_RUN * run + 2)
    d = np.uint64(_RUN * run + 3)
    first_half: float = values[a] * vector[columns[a]] + values[b] * vector[columns[b]]
    second_half: float = values[c] * vector[columns[c]] + values[d] * vector[columns[d]]
    return first_half + second_half


@inner
def _add_run(columns: BlockIndices, values: Floats, run: int, factor: float, vector: Floats) -> None:
    """Add `factor` times a run to `vector`. With x at the run's row as the factor, that is its term of L^T x."""
    for step in range(_RUN):
        entry = np.uint64(_RUN * run + step)
        vector[columns[entry]] += values[entry] * factor


@kernel
def _multiply(triangle: LowerTriangle, vector: Floats, product: Floats) -> None:
    """Set `product` to (L + D + L^T) `vector`."""
    diagonal, run_rows, columns, values = triangle
    for row in range(len(diagonal)):
        product[row] = diagonal[row] * vector[row]
    for run in range(len(run_rows)):
        product[run_rows[run]] += _run_product(columns, values, run, vector)
        _add_run(columns, values, run, vector[run_rows[run]], product)


@kernel
def _sweep_forward(triangle: LowerTriangle, right: Floats, solution: Floats, residual: Floats) -> None:
    """Solve (D + L) `solution` = `right`, and set `residual` to -L^T `solution`."""
    diagonal, run_rows, columns, values = triangle
    runs = len(run_rows)
    for row in range(len(diagonal)):
        solution[row] = right[row] / diagonal[row]
        residual[row] = 0.0
    last = 0
    while last < runs:
        # Take the next runs, up to the end of a row.
        first = last
        last = first + _RUNS_IN_CACHE if first + _RUNS_IN_CACHE < runs else runs
        while last < runs and run_rows[last] == run_rows[last - 1]:
            last += 1
        for run in range(first, last):
            row = run_rows[np.uint64(run)]
            solution[row] -= _run_product(columns, values, run, solution) * (1.0 / diagonal[row])
        for run in range(first, last):
            prefetch(values, _RUN * (run + _RUNS_IN_CACHE))
            row = run_rows[np.uint64(run)]
            _add_run(columns, values, run, -solution[row], residual)


@kernel
def _sweep_backward(triangle: LowerTriangle, solution: Floats, improved: Floats) -> None:
    """Solve (D + L^T) x' = r - L `solution`, where `improved` holds r at the start and x' at the end."""
    diagonal, run_rows, columns, values = triangle
    first = len(run_rows)
    while first > 0:
        # Take the previous runs, back to the start of a row.
        last = first
        first = last - _RUNS_IN_CACHE if last > _RUNS_IN_CACHE else 0
        while first > 0 and run_rows[first] == run_rows[first - 1]:
            first -= 1
        for run in range(last - 1, first - 1, -1):
            row = run_rows[np.uint64(run)]
            improved[row] -= _run_product(columns, values, run, solution)
        for run in range(last - 1, first - 1, -1):
            prefetch(values, _RUN * (run - _RUNS_IN_CACHE))
            row = run_rows[np.uint64(run)]
            _add_run(columns, values, run, improved[row] * (-1.0 / diagonal[row]), improved)
    for row in range(len(diagonal)):
        improved[row] /= diagonal[row]
