"""The Galerkin product P^T A P, which is the matrix A on the coarse space of the interpolation P.

It is made row by row: a row of P^T times A, and that times P. So neither P^T A nor A P is ever held.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from dfnagg.arrays import Floats
from dfnagg.linalg.blocks import blocks_of
from dfnagg.linalg.csr import CsrArrays, Indices, Unsigned, csr_arrays, row_starts
from dfnagg.runtime.jit import inner, integer, kernel
from dfnagg.runtime.team import Team

#: P^T, A and P.
_Factors = tuple[CsrArrays, CsrArrays, CsrArrays]
#: The columns and the values of some consecutive rows of the product.
_Piece = tuple[Unsigned, Floats]


class SparseAccumulator(NamedTuple):
    """Work space in which sparse rows are summed, one after another. Their entries have *places* that count from 1."""

    #: The latest place of each column, or 0 if it has had none.
    place_of_column: Unsigned
    #: The column at each place.
    columns: Unsigned
    #: The sum at each place.
    values: Floats


def galerkin_product(matrix: csr_matrix, interpolation: csr_matrix, team: Team) -> csr_matrix:
    """The matrix on the coarse space. The entries within its rows are not sorted."""
    size = interpolation.shape[1]
    blocks = blocks_of(size)
    factors = (csr_arrays(interpolation.T.tocsr()), csr_arrays(matrix), csr_arrays(interpolation))
    counts = np.empty(size, np.int32)
    pieces = team.map(lambda rows: _multiply_block(factors, rows, counts), blocks)

    starts = row_starts(counts)
    columns = np.empty(starts[-1], np.int32)
    values = np.empty(starts[-1])

    def store(block: int) -> None:
        start = starts[blocks[block].start]
        while pieces[block]:
            piece_columns, piece_values = pieces[block].pop(0)  # so that each is freed once it is copied
            end = start + len(piece_columns)
            columns[start:end] = piece_columns
            values[start:end] = piece_values
            start = end

    team.map(store, range(len(blocks)))
    return csr_matrix((values, columns, starts), (size, size))


def _multiply_block(factors: _Factors, rows: slice, counts: Indices) -> list[_Piece]:
    """Some rows of the product, whose lengths go into `counts`.

    The room that they need is guessed. Where it runs out, a further piece is begun.
    """
    matrix = factors[1]
    fine_size = len(matrix.starts) - 1
    coarse_size = len(counts)
    guessed_row_length = 2 * int(matrix.starts[-1]) // fine_size + 1
    pieces = []
    row = rows.start
    while row < rows.stop:
        room = (rows.stop - row) * guessed_row_length
        partial = _new_accumulator(fine_size, fine_size)
        product = _new_accumulator(coarse_size, room + coarse_size)  # the last row may overrun the room
        row, used = _multiply_rows(factors, row, rows.stop, partial, product, room, counts)
        pieces.append((product.columns[1 : used + 1].copy(), product.values[1 : used + 1].copy()))
    return pieces


def _new_accumulator(columns: int, places: int) -> SparseAccumulator:
    """An empty accumulator. It may be large, since only the few pages that are used take memory."""
    return SparseAccumulator(np.zeros(columns, np.uint32), np.empty(places + 1, np.uint32), np.zeros(places + 1))


@inner
def _accumulate_row(matrix: CsrArrays, row: int, factor: float, sums: SparseAccumulator, before: int, used: int) -> int:
    """Add `factor` times a row of `matrix` to the sum that has the places after `before`, up to `used`.

    Returns the last place that is now in use.
    """
    starts, columns, values = matrix
    place_of_column, sum_columns, sum_values = sums
    for entry in range(starts[row], starts[row + 1]):
        column = columns[entry]
        is_new = place_of_column[column] <= before
        used += 1 if is_new else 0
        place = np.uint32(used) if is_new else place_of_column[column]
        place_of_column[column] = place
        sum_columns[place] = column
        sum_values[place] += factor * values[entry]
    return used


@kernel
def _multiply_rows(
    factors: _Factors,
    row: int,
    last: int,
    partial: SparseAccumulator,
    product: SparseAccumulator,
    room: int,
    counts: Indices,
) -> tuple[int, int]:
    """Put the rows of P^T A P from `row` to `last` into `product`, or as many as it takes to exceed the `room`.

    `partial` holds one row of P^T A at a time. Returns the next row to make, and the number of entries made.
    """
    restriction, matrix, interpolation = factors
    starts, columns, values = restriction
    partial_places, partial_columns, partial_values = partial
    used = integer(0)
    while row < last and used <= room:
        partial_used = integer(0)
        for entry in range(starts[row], starts[row + 1]):
            partial_used = _accumulate_row(matrix, columns[entry], values[entry], partial, integer(0), partial_used)
        before = used
        for place in range(1, partial_used + 1):
            column = partial_columns[place]
            used = _accumulate_row(interpolation, column, partial_values[place], product, before, used)
            partial_places[column] = 0
            partial_values[place] = 0.0
        counts[row] = used - before
        row += 1
    return row, used
