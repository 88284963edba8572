"""Blocks of consecutive rows of a sparse matrix, which threads can work on at once.

The blocks depend on the size of the matrix alone, and each is worked through in order, so no result depends on the
number of threads.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Bools, Floats
from dfnagg.linalg.csr import CsrArrays, Unsigned
from dfnagg.runtime.jit import kernel
from dfnagg.runtime.team import spans

#: Rows or columns that are counted from the start of their block.
BlockIndices = NDArray[np.uint16]

SMALLEST_BLOCK = 2**13
#: As many rows as `BlockIndices` can number.
_LARGEST_BLOCK = 2**16
#: The number of blocks, where those limits on their size allow it.
_PREFERRED_BLOCKS = 8


def blocks_of(size: int) -> list[slice]:
    """The rows of each block of a matrix with `size` rows."""
    preferred = math.ceil(size / _PREFERRED_BLOCKS)
    return spans(size, min(max(preferred, SMALLEST_BLOCK), _LARGEST_BLOCK))


class BlockEntries(NamedTuple):
    """Some entries in the rows of one block, as a sparse matrix in coordinate form."""

    #: Counted from the start of the block.
    rows: BlockIndices
    #: Counted in the whole matrix.
    columns: Unsigned
    values: Floats


@kernel
def add_product(entries: BlockEntries, factor: float, vector: Floats, product: Floats) -> None:
    """Add `factor` times the entries times a whole `vector` to `product`, which has the block's rows only."""
    rows, columns, values = entries
    for entry in range(len(rows)):
        product[rows[entry]] += factor * values[entry] * vector[columns[entry]]


@kernel
def _add_transposed_product(entries: BlockEntries, vector: Floats, product: Floats) -> None:
    """Add the transposed entries times `vector`, which has the block's rows only, to a whole `product`."""
    rows, columns, values = entries
    for entry in range(len(rows)):
        product[columns[entry]] += values[entry] * vector[rows[entry]]


class InterpolationBlock:
    """A block of rows of an interpolation P from coarse unknowns to fine ones. P^T is the restriction.

    In a restriction, several blocks add to one coarse unknown. So each block *owns* a range of columns, to which it
    adds while the other blocks are at work. Its few entries in other columns are added afterwards, on one thread.
    """

    def __init__(self, interpolation: CsrArrays, rows: slice, owned_columns: slice) -> None:
        self._rows = rows
        self._owned_columns = owned_columns

        starts = interpolation.starts[rows.start : rows.stop + 1]
        columns = interpolation.columns[starts[0] : starts[-1]]
        values = interpolation.values[starts[0] : starts[-1]]
        entry_rows = np.repeat(np.arange(len(starts) - 1, dtype=np.uint16), np.diff(starts))

        def select(is_chosen: Bools) -> BlockEntries:
            return BlockEntries(entry_rows[is_chosen], columns[is_chosen], values[is_chosen])

        is_owned = (columns >= owned_columns.start) & (columns < owned_columns.stop)
        self._owned = select(is_owned)
        self._others = select(~is_owned)

    def restrict(self, fine: Floats, coarse: Floats) -> None:
        """Set the owned part of `coarse` to this block's term of P^T `fine`. All blocks may do so at once."""
        coarse[self._owned_columns] = 0.0
        _add_transposed_product(self._owned, fine[self._rows], coarse)

    def finish_restriction(self, fine: Floats, coarse: Floats) -> None:
        """Add the rest of this block's term. Call it for one block at a time, after `restrict` for all."""
        _add_transposed_product(self._others, fine[self._rows], coarse)

    def add_interpolated(self, coarse: Floats, fine: Floats) -> None:
        """Add P `coarse` to this block's rows of `fine`."""
        add_product(self._owned, 1.0, coarse, fine[self._rows])
        add_product(self._others, 1.0, coarse, fine[self._rows])
