"""From the matrices of single elements to the matrix of a space."""

from collections.abc import Callable

import numpy as np

from dfnagg.arrays import Floats, Ints, offsets_of
from dfnagg.errors import InputError
from dfnagg.linalg.matrices import LocalMatrices
from dfnagg.runtime.jit import kernel
from dfnagg.runtime.memory import memory_limit
from dfnagg.runtime.parking import parked
from dfnagg.vem.element import Elements
from dfnagg.vem.space import Space

#: A solve holds its local matrices about this many times over: as themselves, condensed, and in sparse form.
_COPIES = 4
_BYTES_PER_FLOAT = 8
#: Local matrices of more bytes than this are kept in a file, since they are idle whenever memory is at its peak.
_LARGE_BYTES = 10**9


def assemble(space: Space, local: Callable[[Elements], Floats], label: str = "assembling") -> LocalMatrices:
    """The matrix of a symmetric bilinear form, with a part for each cell. The moments are its inner unknowns.

    `local` gives the matrices of a block of elements, with shape (cells, dofs, dofs). `label` names the progress.
    """
    dof_counts = np.diff(space.start)
    value_start = offsets_of(dof_counts * (dof_counts + 1) // 2)
    _check_memory(space, int(value_start[-1]))
    values = np.empty(value_start[-1])

    def store(block: Elements) -> None:
        _pack_lower_triangles(local(block), value_start[block.cells], values)

    list(space.map(store, label))
    if values.nbytes > _LARGE_BYTES:
        values = parked(values)
    inner = np.full(len(dof_counts), space.moments)
    return LocalMatrices(space.size, space.start, space.dofs, inner, value_start, values, space.jobs)


def _check_memory(space: Space, value_count: int) -> None:
    """Refuse local matrices with so many values that the solve cannot fit in memory."""
    needed = _BYTES_PER_FLOAT * _COPIES * value_count
    memory, cause = memory_limit()
    if needed > memory:
        raise InputError(
            f"order {space.order} on this mesh has {space.size:,} unknowns and needs over {needed / 1e9:.3g} GB, but "
            f"{cause} {memory / 1e9:.3g} GB: use a coarser mesh or a lower order"
        )


@kernel
def _pack_lower_triangles(matrices: Floats, value_start: Ints, values: Floats) -> None:
    """Copy the lower triangle of each matrix, row by row, into `values` from its `value_start`."""
    for cell in range(len(value_start)):
        row_start = value_start[cell]
        for i in range(matrices.shape[1]):
            row = values[row_start : row_start + i + 1]
            for j in range(i + 1):
                row[j] = matrices[cell, i, j]
            row_start += i + 1
