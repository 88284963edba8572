"""The narrow integers in which sparse matrices are indexed."""

import numpy as np
import pytest
from scipy.sparse import csr_matrix, diags

from dfnagg.errors import InputError
from dfnagg.linalg.blocks import blocks_of
from dfnagg.linalg.csr import csr_arrays, row_starts
from dfnagg.linalg.gauss_seidel import row_blocks
from dfnagg.runtime.team import Team

LARGEST = 2**31 - 1


def test_the_unsigned_indices_are_the_matrixs_own_up_to_the_largest():
    matrix = csr_matrix(([1.0, 2.0], [0, LARGEST - 1], [0, 2]), (1, LARGEST))
    arrays = csr_arrays(matrix)
    assert arrays.columns.tolist() == [0, LARGEST - 1]
    assert np.shares_memory(arrays.columns, matrix.indices)


@pytest.mark.parametrize("name", ["indices", "indptr"])
@pytest.mark.parametrize("dtype", [np.dtype(np.int64), np.dtype(np.int32).newbyteorder()])
def test_indices_that_a_view_would_misread_are_refused(name, dtype):
    matrix = csr_matrix(np.eye(2))
    setattr(matrix, name, getattr(matrix, name).astype(dtype))
    with pytest.raises(TypeError, match="32-bit"):
        csr_arrays(matrix)


def test_a_matrix_with_too_many_entries_for_32_bits_is_refused():
    assert row_starts(np.array([LARGEST - 1, 1], np.int32))[-1] == LARGEST
    with pytest.raises(InputError, match="2,147,483,648 non-zeros"):
        row_starts(np.array([LARGEST, 1], np.int32))


def test_16_bits_number_the_rows_of_the_largest_block():
    size = 8 * 2**16
    assert [rows.stop - rows.start for rows in blocks_of(size)] == [2**16] * 8
    assert max(rows.stop - rows.start for rows in blocks_of(size + 1)) <= 2**16
    matrix = csr_matrix(diags([-1.0, 2.0, -1.0], [-1, 0, 1], (size, size)))
    vector = np.arange(size, dtype=float) ** 2
    product = np.empty(size)
    for block in row_blocks(matrix, Team(1)):
        block.multiply(vector, product)
    assert np.array_equal(product, matrix @ vector)
