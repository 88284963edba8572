"""Makes one mesh of the batches as they arrive, so that no cell is held twice."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from dfnagg.arrays import Pile, offsets_of
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import Part
from dfnagg.network.layout import Layout


@dataclass
class _CellPiles:
    """The arrays of some cells, as they grow."""

    connectivity: Pile = field(default_factory=Pile)
    sheet: Pile = field(default_factory=Pile)
    quality: Pile = field(default_factory=Pile)


def assemble(parts: Iterable[Part], layout: Layout) -> Mesh:
    """A mesh with no history. The parts come in the order of their sheets, and each has its cells in `cell_order`."""
    points, node, segment = Pile(), Pile(), Pile()
    point_count = 0
    by_size: dict[int, _CellPiles] = defaultdict(_CellPiles)  # a mesh has its cells by their number of corners
    for part in parts:
        sizes = np.diff(part.offsets)
        for start, stop in pairwise(np.flatnonzero(np.diff(sizes, prepend=0, append=0))):
            piles = by_size[sizes[start]]
            piles.connectivity.add(point_count + part.connectivity[part.offsets[start] : part.offsets[stop]])
            piles.sheet.add(part.sheet[start:stop])
            piles.quality.add(part.quality[start:stop])
        points.add(part.points)
        node.add(part.node)
        segment.add(part.segment)
        point_count += len(part.points)

    ascending = sorted(by_size)
    offsets = offsets_of(np.repeat(ascending, [len(by_size[size].sheet.array) for size in ascending]))
    cells = by_size.pop(ascending[0])
    for size in ascending[1:]:
        piles = by_size.pop(size)
        cells.connectivity.add(piles.connectivity.array)
        cells.sheet.add(piles.sheet.array)
        cells.quality.add(piles.quality.array)
    mesh = Mesh(points.array, offsets, cells.connectivity.array, cells.sheet.array, node.array, segment.array, layout)
    return mesh.with_cell_data(quality=cells.quality.array)
