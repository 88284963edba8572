"""The arrays of a sparse matrix in compressed sparse row (CSR) form, as kernels make and take them.

Indices have 32 bits, which halves their memory and limits a matrix to 2^31 - 1 non-zeros.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

from dfnagg.arrays import Floats
from dfnagg.errors import InputError

Indices = NDArray[np.int32]
#: numba tests each signed index for being negative, to count it from the end. Unsigned indices spare it that test.
Unsigned = NDArray[np.uint32]


class CsrArrays(NamedTuple):
    """A sparse matrix whose row `i` has the entries from `starts[i]` to `starts[i + 1]`."""

    starts: Unsigned
    columns: Unsigned
    values: Floats


def csr_arrays(matrix: csr_matrix) -> CsrArrays:
    """The arrays of a matrix, without a copy: to change them is to change the matrix."""
    return CsrArrays(_as_unsigned(matrix.indptr), _as_unsigned(matrix.indices), matrix.data)


def _as_unsigned(indices: Indices) -> Unsigned:
    """The same memory, read as unsigned.

    No index is negative, and both types have the same width and byte order, so every value stays as it is. A view of
    64-bit indices would silently split each in two, so those are refused. None should come: a `csr_matrix` takes 32
    bits whenever they suffice, and `row_starts` refuses a matrix for which they do not.
    """
    if indices.dtype != np.int32:
        raise TypeError(f"a sparse matrix must have native 32-bit indices, not {indices.dtype}")
    return indices.view(np.uint32)


def row_starts(counts: Indices) -> Indices:
    """Where each row of a sparse matrix starts, with the total appended, given the number of entries in each."""
    total = counts.sum(dtype=np.int64)
    if total > np.iinfo(np.int32).max:
        raise InputError(f"the matrix would have {total:,} non-zeros: use a coarser mesh or a lower order")
    starts = np.zeros(len(counts) + 1, np.int32)
    np.cumsum(counts, dtype=np.int32, out=starts[1:])
    return starts
