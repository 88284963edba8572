"""Areas of polygons in space, and which clusters of a network reach the faces of its box."""

import numpy as np

from dfnagg.arrays import Floats, Ints, following, row_of
from dfnagg.network.layout import Layout

FACES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")


def outline_areas(vertices: Floats, offsets: Ints) -> Floats:
    """The area of each planar polygon `vertices[offsets[i]:offsets[i + 1]]`."""
    if len(vertices) == 0:
        return np.empty(0)
    spokes = vertices - vertices[offsets[row_of(offsets)]]
    areas: Floats = np.linalg.norm(np.add.reduceat(np.cross(spokes, spokes[following(offsets)]), offsets[:-1]), axis=1)
    return areas / 2


def clusters_on_faces(layout: Layout, vertices: Floats, offsets: Ints, sheet: Ints) -> dict[str, Ints]:
    """The clusters that have a side of a polygon on each face of the box. Polygon `i` is on `sheet[i]`."""
    cluster = layout.clusters[sheet][row_of(offsets)]
    after = following(offsets)
    touching = {}
    for number, face in enumerate(FACES):
        axis, side = divmod(number, 2)
        on_face = np.abs(vertices[:, axis] - layout.box[side, axis]) <= layout.tolerance
        touching[face] = np.unique(cluster[on_face & on_face[after]])
    return touching
