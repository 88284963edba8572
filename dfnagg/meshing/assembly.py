"""Makes one mesh of the batches as they arrive, so that no cell is held twice."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from dfnagg.arrays import offsets_of
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import Part
from dfnagg.network.layout import Layout


def assemble(parts: Iterable[Part], layout: Layout) -> Mesh:
    """A mesh with no history. The parts come in the order of their sheets, and each has its cells in `cell_order`."""
    # A bytearray grows in place. The cells have one for each array and number of corners.
    points, node, segment = bytearray(), bytearray(), bytearray()
    cells: dict[int, list[bytearray]] = defaultdict(lambda: [bytearray(), bytearray(), bytearray()])
    for part in parts:
        sizes, connectivity = np.diff(part.offsets), part.connectivity + len(node) // 8
        points += part.points.tobytes()
        node += part.node.tobytes()
        segment += part.segment.tobytes()
        for start, stop in pairwise(np.flatnonzero(np.diff(sizes, prepend=0, append=0))):
            own = slice(start, stop)
            run = connectivity[part.offsets[start] : part.offsets[stop]], part.sheet[own], part.quality[own]
            for store, array in zip(cells[sizes[start]], run, strict=True):
                store += array.tobytes()
    ascending = sorted(cells)
    offsets = offsets_of(np.repeat(ascending, [len(cells[size][1]) // 8 for size in ascending]))
    corners, sheet, quality = joined = cells.pop(ascending[0])
    for size in ascending[1:]:
        for store in joined:
            store += cells[size].pop(0)
    connectivity, sheets, nodes, segments = (
        np.frombuffer(store, np.int64) for store in (corners, sheet, node, segment)
    )
    mesh = Mesh(np.frombuffer(points).reshape(-1, 3), offsets, connectivity, sheets, nodes, segments, layout)
    return mesh.with_cell_data(quality=np.frombuffer(quality))
