"""The mesh of a box that no fracture reaches into, which lets a batch of upscalings go on."""

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.attributes import with_sizes
from dfnagg.network.layout import Layout
from dfnagg.network.network import Network


def empty_mesh(network: Network, box: Floats) -> Mesh:
    """A mesh with no cells, whose layout has the network's fractures and properties but no sheets."""
    no_indices = np.empty(0, np.int64)
    no_pairs = np.empty((0, 2), np.int64)
    no_points = np.empty((0, 3))
    layout = Layout(
        fracture_ids=network.ids,
        properties=with_sizes(network),
        sheet_fracture=no_indices,
        origins=no_points,
        axes=np.empty((0, 2, 3)),
        areas=np.empty(0),
        box=box,
        tolerance=0.0,
        trace_sheets=no_pairs,
        trace_ends=np.empty((0, 2, 3)),
        nodes=no_points,
        segments=no_pairs,
        trace_segments=no_pairs,
        families=network.families,
    )
    return Mesh(
        points=no_points,
        offsets=np.zeros(1, np.int64),
        connectivity=no_indices,
        sheet=no_indices,
        node=no_indices,
        segment=no_indices,
        layout=layout,
        cell_data={"quality": np.empty(0)},
    )
