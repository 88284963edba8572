"""The parts of a matrix that join the cells to the heads of wells."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dfnagg.arrays import Ints
from dfnagg.flow.model.wells import Crossing
from dfnagg.linalg.matrices import LocalMatrices


def with_wells(cells: LocalMatrices, wells: int, crossings: Sequence[Crossing], factor: float = 1.0) -> LocalMatrices:
    """A matrix on the cells with an unknown for each well after its own, and this multiple of each link as a part."""
    if not crossings:
        return replace(cells, size=cells.size + wells)
    dofs, conductances = map(np.concatenate, zip(*((each.dofs, each.conductances) for each in crossings), strict=True))
    heads = cells.size + per_link(crossings, [each.wall.well for each in crossings])
    return cells.linked(cells.size + wells, np.column_stack([dofs, heads]), factor * conductances)


def per_link(crossings: Sequence[Crossing], numbers: Sequence[int]) -> Ints:
    """A number for each crossing, repeated for each of its links."""
    return np.repeat(np.array(numbers, np.int64), np.array([len(each.dofs) for each in crossings], np.int64))
