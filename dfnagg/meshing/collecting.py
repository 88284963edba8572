"""Makes one mesh of the batches as they arrive, so that no cell is held twice."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from dfnagg.arrays import Pile, offsets_of
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import Part
from dfnagg.network.layout import Layout


def assemble(parts: Iterable[Part], layout: Layout) -> Mesh:
    """A mesh with no history. The parts come in the order of their sheets, and each has its cells in `cell_order`."""
    points, node, segment, count = Pile(), Pile(), Pile(), 0
    by_size: dict[int, list[Pile]] = defaultdict(lambda: [Pile(), Pile(), Pile()])
    for part in parts:
        sizes, connectivity, count = np.diff(part.offsets), part.connectivity + count, count + len(part.points)
        points.add(part.points)
        node.add(part.node)
        segment.add(part.segment)
        for start, stop in pairwise(np.flatnonzero(np.diff(sizes, prepend=0, append=0))):
            corners, sheet, quality = by_size[sizes[start]]
            corners.add(connectivity[part.offsets[start] : part.offsets[stop]])
            sheet.add(part.sheet[start:stop])
            quality.add(part.quality[start:stop])
    ascending = sorted(by_size)
    offsets = offsets_of(np.repeat(ascending, [len(by_size[size][1].array) for size in ascending]))
    corners, sheet, quality = by_size[ascending[0]]
    for size in ascending[1:]:
        for pile in (corners, sheet, quality):
            pile.add(by_size[size].pop(0).array)
    mesh = Mesh(points.array, offsets, corners.array, sheet.array, node.array, segment.array, layout)
    return mesh.with_cell_data(quality=quality.array)
