"""Meshes one batch: triangulate, overlay, make the cells, and verify them."""

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, stable_order
from dfnagg.errors import DfnError, listing
from dfnagg.geometry.ordering import spatial_order
from dfnagg.geometry.polygon import cell_areas, project_corners
from dfnagg.geometry.quality import cell_qualities
from dfnagg.mesh.parts import Part, by_sheet, cell_order, concatenate, take_cells, take_points
from dfnagg.meshing.batch import Batch
from dfnagg.meshing.faces import Faces, convex_faces
from dfnagg.meshing.overlay import overlay
from dfnagg.meshing.triangulation import Sizing, triangulate
from dfnagg.runtime.jit import kernel

#: Pairs of (how far the triangulation yields, factor on the maximum area). A cell can come out too thin for its
#: coordinates to resolve when a triangle's edge all but coincides with two constraints at once. The sheet then gets the
#: next pair, which breaks the coincidence.
ATTEMPTS = ((1e-3, 1.0), (1e-2, 1.0), (3e-3, 0.9), (3e-2, 0.7), (1e-4, 0.5), (2e-2, 0.3), (5e-2, 0.1))


def mesh_batch(work: tuple[Batch, Sizing]) -> Part:
    """The cells of a batch, in `cell_order`."""
    batch, sizing = work
    parts, waiting = [], np.ones(len(batch.sheets), bool)
    for give, factor in ATTEMPTS:
        if factor < 1:
            sizing = sizing._replace(max_areas=factor * np.minimum(work[1].max_areas, batch.areas / 2), triangles=None)
        faces = convex_faces(batch, overlay(batch, triangulate(batch, sizing), give))
        part, sound = _cells(batch, faces)
        cells = spatial_order(faces.xy.take(faces.connectivity[faces.offsets[:-1]], axis=0), part.sheet)
        cells = cells[(sound & waiting)[part.sheet[cells]]]
        part = take_cells(part, cells[stable_order(np.diff(part.offsets)[cells])])
        used = np.zeros(len(part.points), bool)
        used[part.connectivity] = True
        points = spatial_order(faces.xy, faces.sheet)
        parts.append(take_points(part, points[used[points]]))
        waiting &= ~sound
        if not waiting.any():
            part = concatenate(parts)
            if len(parts) > 1:
                part = by_sheet(take_cells(part, cell_order(part)))
            return part._replace(sheet=batch.sheets[part.sheet])
    raise DfnError(
        f"{listing('fracture', batch.ids[waiting])}: traces lie too close together for the coordinates to resolve "
        "the cells between them; a larger --tolerance joins them"
    )


def _cells(batch: Batch, faces: Faces) -> tuple[Part, Bools]:
    """The cells in space, and the sheets on which they are all star-shaped and cover the right area."""
    points = _lift(faces, batch.points, batch.ends, batch.origins, batch.axes)
    sheet = faces.sheet[faces.connectivity[faces.offsets[:-1]]]
    xy = project_corners(points, faces.offsets, faces.connectivity, sheet, batch.origins, batch.axes)
    quality = cell_qualities(xy, faces.offsets, batch.noise)
    areas = np.bincount(sheet, cell_areas(xy, faces.offsets), len(batch.sheets))
    extents = np.maximum.reduceat(np.abs(batch.xy).ravel(), 2 * batch.node_offsets[:-1])
    sound = np.abs(areas - batch.areas) <= 1e-9 * batch.areas + 8 * batch.noise * extents
    sound[sheet[~(quality > 0)]] = False
    node = np.concatenate([batch.node, np.full(len(points) - len(batch.node), -1)])
    segment: Ints = np.where(faces.host >= 0, batch.segment[faces.host], -1)
    return Part(points, faces.offsets, faces.connectivity, sheet, node, segment, quality), sound


@kernel
def _lift(faces: Faces, nodes: Floats, ends: Ints, origins: Floats, axes: Floats) -> Floats:
    """Nodes keep their position, and points on a constraint lie on its line in space."""
    points = np.empty((len(faces.xy), 3))
    for point in range(len(points)):
        sheet, host, u, v = faces.sheet[point], faces.host[point], faces.xy[point, 0], faces.xy[point, 1]
        for axis in range(3):
            if point < len(nodes):
                points[point, axis] = nodes[point, axis]
            elif host >= 0:
                start = nodes[ends[host, 0], axis]
                points[point, axis] = start + faces.along[point] * (nodes[ends[host, 1], axis] - start)
            else:
                points[point, axis] = origins[sheet, axis] + (u * axes[sheet, 0, axis] + v * axes[sheet, 1, axis])
    return points
