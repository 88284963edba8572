"""A linear system for other solvers: Matrix Market, or PETSc's binary format."""

import os

import numpy as np
from scipy.sparse import csr_matrix

from dfnagg.arrays import Floats
from dfnagg.io.files import PathLike, atomic_output

_PETSC_MATRIX, _PETSC_VECTOR = 1211216, 1211214


def write_system(matrix: csr_matrix, right: Floats, path: PathLike) -> None:
    """Write NAME.mtx and NAME_rhs.mtx or, under any other extension, one PETSc file with the matrix and the vector."""
    stem, extension = os.path.splitext(path)
    with atomic_output(path) as stream:
        if extension.lower() == ".mtx":
            from scipy.io import mmwrite

            mmwrite(stream, matrix, symmetry="symmetric", precision=17)
            with atomic_output(f"{stem}_rhs{extension}") as second:
                mmwrite(second, right[:, None], symmetry="general", precision=17)
        else:
            header = [_PETSC_MATRIX, *matrix.shape, matrix.nnz]
            integers, floats = (header, np.diff(matrix.indptr), matrix.indices), (matrix.data,)
            for whole, real in ((integers, floats), (([_PETSC_VECTOR, len(right)],), (right,))):
                stream.writelines(np.asarray(array, ">i4").tobytes() for array in whole)
                stream.writelines(np.asarray(array, ">f8").tobytes() for array in real)
