"""From the matrices of single elements to that of a space."""

from collections.abc import Callable

import numpy as np

from dfnagg.arrays import Floats, Ints, offsets_of
from dfnagg.errors import InputError
from dfnagg.linalg.matrices import LocalMatrices
from dfnagg.runtime.jit import kernel
from dfnagg.runtime.memory import memory_limit
from dfnagg.vem.element import Elements
from dfnagg.vem.space import Space

#: A solve holds its local matrices about this many times over, as themselves, condensed and in sparse form.
_COPIES = 4


def assemble(space: Space, local: Callable[[Elements], Floats], label: str = "assembling") -> LocalMatrices:
    """The matrix whose part on each cell `local` gives."""
    counts = np.diff(space.start)
    first = offsets_of(counts * (counts + 1) // 2)
    needed, (memory, cause) = 8 * _COPIES * int(first[-1]), memory_limit()
    if needed > memory:
        raise InputError(
            f"order {space.order} on this mesh has {space.size:,} unknowns and needs over {needed / 1e9:.3g} GB, but "
            f"{cause} {memory / 1e9:.3g} GB: use a coarser mesh or a lower order"
        )
    values = np.empty(first[-1])
    for _ in space.map(lambda block: _pack(local(block), first[block.cells], values), label):
        pass
    inner = np.full(len(counts), space.moments)
    return LocalMatrices(space.size, space.start, space.dofs, inner, first, values, space.jobs)


@kernel
def _pack(matrices: Floats, first: Ints, values: Floats) -> None:
    for part in range(len(first)):
        at = first[part]
        for i in range(matrices.shape[1]):
            row = values[at : at + i + 1]
            for j in range(i + 1):
                row[j] = matrices[part, i, j]
            at += i + 1
