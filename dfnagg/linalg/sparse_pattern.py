"""The assembly of a sum of small dense matrices into a sparse one. `matrices` explains parts and local dofs.

The matrix is built straight in CSR form, with no list of coordinates to sort:

1. List the *uses* of each row: the local dofs whose unknown it is.
2. Count the distinct columns of each row, which are the rows of all parts that use it.
3. Go through the columns in ascending order, and append each one's entries to their rows, which so come out sorted.

Each thread has a range of rows, and each entry is summed in the order of the parts, whatever the threads. In the
kernels, `np.uint32` and `np.uint64` make an index unsigned, for the reason given at `csr.Unsigned`.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from dfnagg.arrays import Floats, Ints
from dfnagg.linalg.csr import Indices, row_starts
from dfnagg.runtime.jit import inner, integer, kernel
from dfnagg.runtime.team import share_out


class RowIncidence(NamedTuple):
    """Which rows of the sparse matrix each part has, and which parts have each row."""

    #: Where the local dofs of each part start.
    part_start: Ints
    #: The row of each local dof, or -1 if its unknown is left out of the matrix.
    rows: Indices
    #: Where the uses of each row start.
    use_start: Ints
    #: The part of each use, and its position in that part: shape (uses, 2).
    uses: Indices


class Pivots(NamedTuple):
    """The pivot rows with which the inner unknowns of each part are eliminated, from its last unknown backwards."""

    #: Where the rows of each part start.
    start: Ints
    #: Each row is as long as its part has unknowns, and is 0 beyond its pivot.
    rows: Floats


class SparsePattern:
    """The non-zeros in the rows and columns of some `unknowns`, for parts that couple `dofs[start[e]:start[e + 1]]`.

    `size` is the number of all unknowns, and `jobs` that of the threads.
    """

    def __init__(self, start: Ints, dofs: Ints, size: int, unknowns: Ints, jobs: int) -> None:
        self._jobs = jobs
        row_of_unknown = np.full(size, -1, np.int32)
        row_of_unknown[unknowns] = np.arange(len(unknowns), dtype=np.int32)
        self._incidence = _find_incidence(start, dofs, row_of_unknown, len(unknowns), jobs)
        #: The number of non-zeros in each row. It takes over memory that has served its turn.
        self.row_lengths = row_of_unknown[: len(unknowns)]
        #: For each thread, by its first row: an array that is not 0 at the columns in which its rows have entries.
        self._reached = dict(share_out(self._measure_rows, len(unknowns), jobs))

    def _measure_rows(self, rows: slice) -> tuple[int, Indices]:
        marks = np.zeros(len(self.row_lengths) + 1, np.int32)
        _count_columns(self._incidence, rows.start, rows.stop, marks, self.row_lengths)
        return rows.start, marks[1:]

    def matrix(self, value_start: Ints, values: Floats, pivots: Pivots | None) -> csr_matrix:
        """The sum of the parts, whose packed lower triangles start at `value_start`; or of their Schur complements."""
        pivots = pivots or Pivots(np.zeros(len(value_start), np.int64), np.empty(0))
        work_size = int(np.diff(self._incidence.part_start).max(initial=0))
        size = len(self.row_lengths)
        starts = row_starts(self.row_lengths)
        columns = np.empty(starts[-1], np.int32)
        sums = np.zeros(starts[-1])

        def fill(rows: slice) -> None:
            latest = np.empty((rows.stop - rows.start, 2), np.int32)
            latest[:, 0] = starts[rows] - 1
            latest[:, 1] = -1
            reached = self._reached[rows.start]
            parts = value_start, values, np.empty(work_size)
            _fill_rows(self._incidence, parts, pivots, reached, rows.start, latest, (columns, sums))

        share_out(fill, size, self._jobs)
        matrix = csr_matrix((sums, columns, starts), shape=(size, size))
        matrix.has_canonical_format = True
        return matrix


def _find_incidence(start: Ints, dofs: Ints, row_of_unknown: Indices, row_count: int, jobs: int) -> RowIncidence:
    rows = np.empty(len(dofs), np.int32)
    # Nothing is out of range. In its default mode, `take` would work on a copy of `out`.
    share_out(lambda span: np.take(row_of_unknown, dofs[span], out=rows[span], mode="clip"), len(rows), jobs)

    use_ends = np.zeros(row_count + 1, np.int64)
    share_out(lambda span: _count_uses(rows, span.start, use_ends[span]), row_count, jobs)
    np.cumsum(use_ends, out=use_ends)

    incidence = RowIncidence(start, rows, use_ends, np.empty((use_ends[-1], 2), np.int32))
    share_out(lambda span: _list_uses(incidence, span.start, span.stop), row_count, jobs)
    return incidence


@kernel
def _count_uses(rows: Indices, first: int, counts: Ints) -> None:
    """Count the uses of the `len(counts)` rows from `first`."""
    for local_dof in range(len(rows)):
        row = rows[local_dof] - first
        if 0 <= row < len(counts):
            counts[row] += 1


@kernel
def _list_uses(incidence: RowIncidence, first: int, last: int) -> None:
    """Fill the uses of the rows from `first` to `last`.

    They are filled from the back: `use_start` comes as where the uses of each row end, and is moved to their start.
    """
    part_start, rows, use_start, uses = incidence
    for part in range(len(part_start) - 2, -1, -1):
        for local_dof in range(part_start[part + 1] - 1, part_start[part] - 1, -1):
            row = rows[local_dof]
            if first <= row < last:
                use = use_start[row] - 1
                use_start[row] = use
                uses[use, 0] = part
                uses[use, 1] = local_dof - part_start[part]


@kernel
def _count_columns(incidence: RowIncidence, first: int, last: int, marks: Indices, counts: Indices) -> None:
    """Count the distinct columns in each row from `first` to `last`.

    `marks[column + 1]` becomes 1 + the latest row that has that column. It must start as zeros.
    """
    part_start, rows, use_start, uses = incidence
    for row in range(first, last):
        mark = row + 1
        marks[0] = mark  # so the column -1, of unknowns that are left out, is never counted
        count = 0
        for use in range(use_start[row], use_start[row + 1]):
            part = uses[use, 0]
            for local_dof in range(part_start[part], part_start[part + 1]):
                place = np.uint32(rows[np.uint64(local_dof)] + 1)
                count += 1 if marks[place] != mark else 0
                marks[place] = mark
        counts[row] = count


@inner
def _read_row(triangle: Floats, pivot_rows: Floats, i: int, row: Floats) -> None:
    """Fill `row` with row i of a part, less what its elimination takes off. Entries (i, j) and (j, i) round alike."""
    count = len(row)
    packed = i * (i + 1) // 2
    for j in range(count):
        row[np.uint64(j)] = triangle[np.uint64(packed)]
        # The entries (i, j) lie along row i of the triangle up to the diagonal, and then down its column i.
        packed += 1 if j < i else j + 1
    for step in range(len(pivot_rows) // count):
        pivot_row = pivot_rows[step * count : (step + 1) * count]
        reciprocal = 1.0 / pivot_row[count - 1 - step]
        own = pivot_row[i]
        for j in range(i + 1):
            row[np.uint64(j)] -= own * reciprocal * pivot_row[np.uint64(j)]
        for j in range(i + 1, count):
            row[np.uint64(j)] -= pivot_row[np.uint64(j)] * reciprocal * own


@kernel
def _fill_rows(
    incidence: RowIncidence,
    parts: tuple[Ints, Floats, Floats],
    pivots: Pivots,
    reached: Indices,
    first: int,
    latest: Indices,
    matrix: tuple[Indices, Floats],
) -> None:
    """Fill the `len(latest)` rows from `first`, by going through the columns that they have `reached`.

    `latest` holds, for each of those rows, the last entry that was begun and the column of that entry.
    `parts` is the packed triangles with their starts, and room for one row of any.
    """
    part_start, rows, use_start, uses = incidence
    value_start, values, work = parts
    columns, sums = matrix
    for column in range(len(reached)):
        if not reached[column]:
            continue
        for use in range(use_start[column], use_start[column + 1]):
            part = uses[use, 0]
            i = integer(uses[use, 1])
            first_dof = part_start[part]
            count = part_start[part + 1] - first_dof
            pivot_rows = pivots.rows[pivots.start[part] : pivots.start[part + 1]]
            _read_row(values[value_start[part] :], pivot_rows, i, work[:count])
            for j in range(count):
                row = np.uint32(rows[np.uint64(first_dof + j)] - first)  # a row before the first wraps round
                if row < len(latest):
                    step = 1 if latest[row, 1] != column else 0
                    entry = np.uint32(latest[row, 0] + step)
                    latest[row, 0] = entry
                    latest[row, 1] = column
                    columns[entry] = column
                    sums[entry] += work[np.uint64(j)]
