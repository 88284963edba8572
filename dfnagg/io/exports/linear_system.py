"""A linear system for other solvers: Matrix Market, or PETSc's binary format."""

import os
from typing import IO

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix

from dfnagg.arrays import Floats
from dfnagg.io.files import PathLike, atomic_output

#: The numbers that start a matrix and a vector in a PETSc file.
_PETSC_MATRIX = 1211216
_PETSC_VECTOR = 1211214


def right_hand_side_path(matrix: PathLike) -> str | None:
    """The file for the vector beside a matrix in Matrix Market format. A PETSc file holds both."""
    stem, extension = os.path.splitext(matrix)
    return f"{stem}_rhs{extension}" if extension.lower() == ".mtx" else None


def write_system(matrix: csr_matrix, right: Floats, path: PathLike) -> None:
    """Write a symmetric matrix and its right-hand side.

    For NAME.mtx, the vector goes to NAME_rhs.mtx. Any other extension gives one PETSc file that holds both.
    """
    vector_path = right_hand_side_path(path)
    with atomic_output(path) as stream:
        if vector_path is not None:
            from scipy.io import mmwrite

            mmwrite(stream, matrix, symmetry="symmetric", precision=17)
            with atomic_output(vector_path) as vector_stream:
                mmwrite(vector_stream, right[:, None], symmetry="general", precision=17)
        else:
            header = [_PETSC_MATRIX, *matrix.shape, matrix.nnz]
            row_lengths = np.diff(matrix.indptr)
            _write_petsc_object(stream, [header, row_lengths, matrix.indices], matrix.data)
            _write_petsc_object(stream, [[_PETSC_VECTOR, len(right)]], right)


def _write_petsc_object(stream: IO[bytes], integer_arrays: list[ArrayLike], values: Floats) -> None:
    """Write the integers that describe a matrix or a vector, and then its values. Both are big-endian."""
    stream.writelines(np.asarray(array, ">i4").tobytes() for array in integer_arrays)
    stream.write(np.asarray(values, ">f8").tobytes())
