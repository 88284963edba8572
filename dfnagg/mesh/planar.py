"""Makes a planar polygon mesh from another tool into a mesh of one fracture."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dfnagg.arrays import Floats, Ints, following, offsets_of, row_of
from dfnagg.errors import InputError
from dfnagg.geometry.polygon import cell_areas, project_corners
from dfnagg.geometry.quality import ALIGNED_RADIANS
from dfnagg.mesh.freesides import free_side_meetings
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import by_sheet, cell_order, to_mesh, whole
from dfnagg.mesh.validity import cell_faults, tiling_faults
from dfnagg.network.layout import Layout
from dfnagg.network.network import MAX_COORDINATE
from dfnagg.network.precision import round_off_of, rounding_steps


class NotPlanar(InputError):
    """The polygons may be the fractures of a network, but they are not the cells of one."""


def planar_mesh(points: ArrayLike, offsets: ArrayLike, connectivity: ArrayLike) -> Mesh:
    """A mesh of fracture 1 from 2D or 3D points in one plane. Cells may run either way round.

    The cell array `input_cell` gives each cell's position in the input, from 0.

    >>> planar_mesh([(0, 0), (1, 0), (1, 1), (0, 1)], [0, 3, 6], [0, 1, 2, 0, 3, 2]).layout.areas
    array([1.])
    """
    xyz, starts, corners = _checked(points, offsets, connectivity)
    used = xyz[corners]
    box = np.array([used.min(axis=0), used.max(axis=0)])
    diagonal = float(np.linalg.norm(box[1] - box[0]))
    origins, axes, warp = _plane(used)
    round_off = round_off_of(used, diagonal)
    step = float(rounding_steps(used, np.array([0, len(used)]), round_off)[0])
    tolerance = max(round_off, 3 * step * (step < 2e-5 * diagonal))
    if warp > max(tolerance, 1e-5 * diagonal):
        raise NotPlanar(
            f"the cells do not lie in one plane (a point is {warp:.3g} off it); "
            "to treat each polygon as a fracture, give the file to `dfnagg mesh`"
        )
    sheet = np.zeros(len(starts) - 1, np.int64)
    areas = cell_areas(project_corners(xyz, starts, corners, sheet, origins, axes), starts)
    cell, index = row_of(starts), np.arange(len(corners))
    corners = corners[np.where(areas[cell] < 0, starts[cell] + starts[cell + 1] - 1 - index, index)]
    none, untagged = np.empty((0, 2), np.int64), np.full(len(xyz), -1)
    layout = Layout(
        np.array([1]), {}, np.array([0]), origins, axes, np.array([np.abs(areas).sum()]), box,
        max(tolerance, warp), none, np.empty((0, 2, 3)), box, none, none,
    )  # fmt: skip
    as_given = _without_hanging_points(Mesh(xyz, starts, corners, sheet, untagged, untagged, layout), tolerance)
    if faults := cell_faults(as_given) or tiling_faults(as_given):
        raise InputError(f"cell {faults[0].cell} (counted from 0): {faults[0].cause}")
    fixed, node = _outline_corners(as_given), untagged.copy()
    node[fixed] = np.arange(len(fixed))
    part = by_sheet(whole(as_given)._replace(node=node))
    order = cell_order(part)
    return to_mesh(part, replace(layout, nodes=xyz[fixed]), order).with_cell_data(input_cell=order)


def _without_hanging_points(mesh: Mesh, tolerance: float) -> Mesh:
    """Make a point that lies on a side a vertex of that side's cell, as quadtree meshes leave implied."""
    meetings = free_side_meetings(mesh, tolerance)
    first = np.unique(meetings.touched * len(mesh.points) + meetings.point, return_index=True)[1]
    cell = row_of(mesh.offsets)
    own = np.isin(
        cell[meetings.touched[first]] * len(mesh.points) + meetings.point[first],
        cell * len(mesh.points) + mesh.connectivity,
    )
    first = first[~own]
    first = first[np.lexsort((meetings.place[first], meetings.touched[first]))]
    if len(first) == 0:
        return mesh
    sides = meetings.touched[first]
    offsets = mesh.offsets + offsets_of(np.bincount(cell[sides], minlength=mesh.cells))
    return replace(mesh, offsets=offsets, connectivity=np.insert(mesh.connectivity, sides + 1, meetings.point[first]))


def _checked(points: ArrayLike, offsets: ArrayLike, connectivity: ArrayLike) -> tuple[Floats, Ints, Ints]:
    """The arrays in the types that kernels take, without corners that repeat the next one."""
    xyz, starts, corners = np.array(points, np.float64), np.array(offsets, np.int64), np.array(connectivity, np.int64)
    if xyz.ndim != 2 or xyz.shape[1] not in (2, 3) or not (np.abs(xyz) < MAX_COORDINATE).all():
        raise InputError("points must have two or three finite coordinates each")
    if len(starts) < 2 or starts[0] != 0 or starts[-1] != len(corners) or np.diff(starts).min() < 1:
        raise InputError("there must be cells, with offsets that rise from 0 to the length of the connectivity")
    if corners.min() < 0 or corners.max() >= len(xyz):
        raise InputError(f"a cell names a point outside 0 to {len(xyz) - 1}")
    # Formats such as STL repeat a point for each of its cells.
    _, first, same = np.unique(xyz + 0.0, axis=0, return_index=True, return_inverse=True)
    corners = first[same.ravel()][corners]
    kept = corners != corners[following(starts)]
    sizes = np.add.reduceat(kept.astype(np.int64), starts[:-1])
    if sizes.min() < 3:
        raise InputError(f"cell {sizes.argmin()} (counted from 0) has fewer than 3 distinct points")
    return np.ascontiguousarray(np.pad(xyz, ((0, 0), (0, 3 - xyz.shape[1])))), offsets_of(sizes), corners[kept]


def _plane(points: Floats) -> tuple[Floats, Floats, float]:
    """The origin and axes of the best plane, which are x and y where it is level, and the largest distance from it."""
    relative = points - points[0]
    centre = relative.mean(axis=0)
    flat = np.ptp(points, axis=0) == 0
    normal = np.eye(3)[flat.argmax()] if flat.any() else np.linalg.svd(relative - centre, full_matrices=False)[2][2]
    normal = normal * np.sign(normal[np.abs(normal).argmax()])
    second = np.cross(normal, np.eye(3)[np.abs(normal).argmin()])
    second /= np.linalg.norm(second)
    axes = np.array([[np.cross(second, normal), second]])
    return (points[0] + centre)[None], axes, float(np.abs((relative - centre) @ normal).max())


def _outline_corners(mesh: Mesh) -> Ints:
    """The points where the outline turns or meets itself."""
    xy, connectivity, sides = mesh.xy, mesh.connectivity, np.flatnonzero(mesh.edges.twin < 0)
    after = following(mesh.offsets)[sides]
    direction = (xy[after] - xy[sides]) @ np.array([1, 1j])
    arriving = np.zeros(connectivity.max() + 1, complex)
    arriving[connectivity[after]] = direction
    start = connectivity[sides]
    turning = np.abs(np.angle(direction * arriving[start].conj())) > ALIGNED_RADIANS
    return np.unique(start[turning | (np.bincount(start)[start] > 1)])
