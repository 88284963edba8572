"""Meshes one batch: triangulate, overlay, make the cells, and verify them."""

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, stable_order
from dfnagg.errors import DfnError, listing
from dfnagg.geometry.ordering import spatial_order
from dfnagg.geometry.polygon import cell_areas, project_corners
from dfnagg.geometry.quality import cell_qualities
from dfnagg.mesh.parts import Part, by_sheet, cell_order, concatenate, take_cells, take_points
from dfnagg.meshing.batch import SheetBatch
from dfnagg.meshing.faces import ConvexFaces, convex_faces
from dfnagg.meshing.overlay import overlay
from dfnagg.meshing.triangulation import Sizing, triangulate
from dfnagg.runtime.jit import kernel

#: Pairs of (how far the triangulation yields, factor on the maximum area). A cell can come out too thin for its
#: coordinates to resolve when a triangle's edge all but coincides with two constraints at once. The sheet then gets the
#: next pair, which breaks the coincidence.
ATTEMPTS = ((1e-3, 1.0), (1e-2, 1.0), (3e-3, 0.9), (3e-2, 0.7), (1e-4, 0.5), (2e-2, 0.3), (5e-2, 0.1))


def mesh_batch(work: tuple[SheetBatch, Sizing]) -> Part:
    """The cells of a batch, in `cell_order`."""
    batch, asked = work
    parts = []
    is_waiting = np.ones(len(batch.sheets), bool)
    for snap_share, factor in ATTEMPTS:
        sizing = asked
        if factor < 1:
            sizing = _shrunk(asked, batch.areas, factor)
        faces = convex_faces(batch, overlay(batch, triangulate(batch, sizing), snap_share))
        part, is_sound = _verified_cells(batch, faces)
        parts.append(_on_sheets(part, faces, is_sound & is_waiting))
        is_waiting &= ~is_sound
        if not is_waiting.any():
            part = concatenate(parts)
            if len(parts) > 1:
                part = by_sheet(take_cells(part, cell_order(part)))
            return part._replace(sheet=batch.sheets[part.sheet])
    raise DfnError(
        f"{listing('fracture', batch.ids[is_waiting])}: traces lie too close together for the coordinates to resolve "
        "the cells between them; a larger --tolerance joins them"
    )


def _shrunk(sizing: Sizing, areas: Floats, factor: float) -> Sizing:
    """The sizing with smaller triangles. Rings of graded ones are turned off the traces that they were laid along."""
    grading = sizing.grading
    if grading is not None:
        grading = grading._replace(heading=grading.heading + (1 - factor))
    return sizing._replace(max_areas=factor * np.minimum(sizing.max_areas, areas / 2), triangles=None, grading=grading)


def _verified_cells(batch: SheetBatch, faces: ConvexFaces) -> tuple[Part, Bools]:
    """The cells in space, and the sheets on which they are all star-shaped and cover the right area."""
    vertices = faces.vertices
    points = _points_in_space(faces, batch.points, batch.ends, batch.origins, batch.axes)
    sheet = vertices.sheet[faces.connectivity[faces.offsets[:-1]]]

    # They are measured as later stages will see them, from their points in space.
    xy = project_corners(points, faces.offsets, faces.connectivity, sheet, batch.origins, batch.axes)
    quality = cell_qualities(xy, faces.offsets, batch.noise)
    areas = np.bincount(sheet, cell_areas(xy, faces.offsets), len(batch.sheets))
    extents = np.maximum.reduceat(np.abs(batch.xy).ravel(), 2 * batch.node_offsets[:-1])
    is_sound = np.abs(areas - batch.areas) <= 1e-9 * batch.areas + 8 * batch.noise * extents
    is_sound[sheet[~(quality > 0)]] = False

    node = np.concatenate([batch.node, np.full(len(points) - len(batch.node), -1)])
    segment: Ints = np.where(vertices.constraint >= 0, batch.segment[vertices.constraint], -1)
    return Part(points, faces.offsets, faces.connectivity, sheet, node, segment, quality), is_sound


def _on_sheets(part: Part, faces: ConvexFaces, is_wanted: Bools) -> Part:
    """The cells and points of the wanted sheets, in an order that keeps neighbours near each other in memory."""
    xy = faces.vertices.xy
    cells = spatial_order(xy.take(faces.connectivity[faces.offsets[:-1]], axis=0), part.sheet)
    cells = cells[is_wanted[part.sheet[cells]]]
    part = take_cells(part, cells[stable_order(np.diff(part.offsets)[cells])])
    is_used = np.zeros(len(part.points), bool)
    is_used[part.connectivity] = True
    points = spatial_order(xy, faces.vertices.sheet)
    return take_points(part, points[is_used[points]])


@kernel
def _points_in_space(faces: ConvexFaces, nodes: Floats, ends: Ints, origins: Floats, axes: Floats) -> Floats:
    """The vertices in space. Nodes keep their position, and vertices on a constraint lie on its line."""
    xy, sheets, constraints, along = faces.vertices
    points = np.empty((len(xy), 3))
    for point in range(len(points)):
        sheet = sheets[point]
        constraint = constraints[point]
        u, v = xy[point, 0], xy[point, 1]
        for axis in range(3):
            if point < len(nodes):
                points[point, axis] = nodes[point, axis]
            elif constraint >= 0:
                start, end = nodes[ends[constraint, 0], axis], nodes[ends[constraint, 1], axis]
                points[point, axis] = start + along[point] * (end - start)
            else:
                points[point, axis] = origins[sheet, axis] + (u * axes[sheet, 0, axis] + v * axes[sheet, 1, axis])
    return points
