"""Makes a mesh from the polygons of another tool: one planar fracture, or a network with a number on each cell."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dfnagg.arrays import Ints, row_of
from dfnagg.errors import InputError
from dfnagg.geometry.planes import best_planes
from dfnagg.mesh.foreign.facets import counter_clockwise, flat_patches, flatness_of, precision_of, with_flat_cells
from dfnagg.mesh.foreign.repair import close_gaps, part_point_contacts
from dfnagg.mesh.foreign.shared_edges import check_conformity, with_traces
from dfnagg.mesh.grid import Grid, take, welded
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import cell_order, points_by_sheet, take_points, to_mesh, whole
from dfnagg.mesh.validity import cell_faults, tiling_faults
from dfnagg.network.layout import Layout
from dfnagg.network.network import MAX_COORDINATE


class NotPlanar(InputError):
    """The polygons may be the fractures of a network, but they are not the cells of one."""


def planar_mesh(points: ArrayLike, offsets: ArrayLike, connectivity: ArrayLike) -> Mesh:
    """A mesh of fracture 1 from 2D or 3D points in one plane. Cells may run either way round.

    The cell array `input_cell` gives each cell's position in the input, from 0.

    >>> planar_mesh([(0, 0), (1, 0), (1, 1), (0, 1)], [0, 3, 6], [0, 1, 2, 0, 3, 2]).layout.areas
    array([1.])
    """
    xyz, starts, corners = np.array(points, np.float64), np.array(offsets, np.int64), np.array(connectivity, np.int64)
    if xyz.ndim != 2 or xyz.shape[1] not in (2, 3) or not (np.abs(xyz) < MAX_COORDINATE).all():
        raise InputError("points must have two or three finite coordinates each")
    if len(starts) < 2 or starts[0] != 0 or starts[-1] != len(corners) or np.diff(starts).min() < 1:
        raise InputError("there must be cells, with offsets that rise from 0 to the length of the connectivity")
    if corners.min() < 0 or corners.max() >= len(xyz):
        raise InputError(f"a cell names a point outside 0 to {len(xyz) - 1}")
    return mesh_of_grid(Grid(np.ascontiguousarray(np.pad(xyz, ((0, 0), (0, 3 - xyz.shape[1])))), starts, corners))


def mesh_of_grid(grid: Grid) -> Mesh:
    """The mesh of a grid, with its arrays. Without the cell array `fracture`, it must lie in one plane."""
    grid = welded(grid._replace(cell_data={**grid.cell_data, "input_cell": np.arange(grid.cells)}))
    diagonal, _, step = precision_of(grid)
    mesh = close_gaps(_on_sheets(grid), step * (step < 1e-2 * diagonal))
    if faults := cell_faults(mesh) or tiling_faults(mesh):
        raise InputError(f"cell {mesh.cell_data['input_cell'][faults[0].cell]} (counted from 0): {faults[0].cause}")
    mesh = with_traces(part_point_contacts(mesh))
    if mesh.layout.sheets > 1:
        check_conformity(mesh)
    points = points_by_sheet(whole(mesh))
    part = take_points(whole(mesh), points)
    order = cell_order(part)
    result = to_mesh(part, mesh.layout, order).with_cell_data(**take(mesh.cell_data, order))
    result = replace(result, point_data=take(mesh.point_data, points))
    return result.after("input") if len(mesh.layout.segments) else result


def _on_sheets(grid: Grid) -> Mesh:
    """The cells on their flat patches, under a layout that has no nodes or traces yet."""
    flatness, numbers = flatness_of(grid), "fracture" in grid.cell_data
    ids: Ints = np.array([1])
    fracture = sheet = np.zeros(grid.cells, np.int64)
    if numbers:
        grid = with_flat_cells(grid, flatness)
        ids, fracture = np.unique(grid.cell_data["fracture"], return_inverse=True)
        sheet = flat_patches(grid, fracture, flatness)
    used = grid.points[grid.connectivity]
    origins, axes, warps, _ = best_planes(used, sheet[row_of(grid.offsets)])
    if warps.max() > flatness:
        cause = "a cell is not flat" if numbers else "the cells have no fracture numbers, and do not lie in one plane"
        raise NotPlanar(
            f"{cause} (a point is {warps.max():.3g} off); number the fractures in a cell array `fracture`, "
            "or to treat each polygon as a fracture, give the file to `dfnagg mesh`"
        )
    grid = counter_clockwise(grid, axes[sheet])
    diagonal, round_off, step = precision_of(grid)
    box, none = np.array([used.min(axis=0), used.max(axis=0)]), np.empty((0, 2), np.int64)
    layout = Layout(
        fracture_ids=ids, properties={}, sheet_fracture=fracture[np.unique(sheet, return_index=True)[1]],
        origins=origins, axes=axes, areas=np.zeros(len(origins)), box=box,
        tolerance=max(round_off, 3 * step * (step < 2e-5 * diagonal), float(warps.max())),
        trace_sheets=none, trace_ends=np.empty((0, 2, 3)), nodes=box, segments=none, trace_segments=none,
    )  # fmt: skip
    untagged = np.full(len(grid.points), -1)
    arrays = {name: array for name, array in grid.cell_data.items() if name not in ("fracture", "quality")}
    mesh = Mesh(grid.points, grid.offsets, grid.connectivity, sheet, untagged, untagged, layout)
    return replace(mesh, cell_data=arrays, point_data=grid.point_data)
