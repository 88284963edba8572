"""The mesh of a box that no fracture reaches into, which lets a batch of upscalings go on."""

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.attributes import with_sizes
from dfnagg.network.layout import Layout
from dfnagg.network.network import Network


def empty_mesh(network: Network, box: Floats) -> Mesh:
    none, pairs, points = np.empty(0, np.int64), np.empty((0, 2), np.int64), np.empty((0, 3))
    layout = Layout(
        network.ids, with_sizes(network), sheet_fracture=none, origins=points, axes=np.empty((0, 2, 3)),
        areas=np.empty(0), box=box, tolerance=0.0, trace_sheets=pairs, trace_ends=np.empty((0, 2, 3)), nodes=points,
        segments=pairs, trace_segments=pairs, families=network.families,
    )  # fmt: skip
    return Mesh(points, np.zeros(1, np.int64), none, none, none, none, layout, cell_data={"quality": np.empty(0)})
