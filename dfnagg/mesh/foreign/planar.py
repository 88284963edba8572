"""A mesh from the polygons of another tool: one planar fracture, or a network with a fracture number on each cell."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dfnagg.arrays import Ints
from dfnagg.errors import InputError
from dfnagg.geometry.planes import Planes
from dfnagg.mesh.foreign.facets import (
    counter_clockwise,
    find_facets,
    flatness_of,
    planes_of_groups,
    precision_of,
    with_flat_cells,
)
from dfnagg.mesh.foreign.repair import close_gaps, separate_point_contacts
from dfnagg.mesh.foreign.shared_edges import check_conformity, with_traces
from dfnagg.mesh.grid import Grid, take, welded
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import cell_order, points_by_sheet, take_points, to_mesh, whole
from dfnagg.mesh.validity import cell_faults, tiling_faults
from dfnagg.network.layout import Layout
from dfnagg.network.network import MAX_COORDINATE

#: Rounding may explain a gap between cells, if its step is under this share of the mesh's diagonal.
_COARSEST_STEP_FOR_GAPS = 1e-2
#: Rounding sets the layout's tolerance, if its step is under this share of the mesh's diagonal.
_COARSEST_STEP_FOR_TOLERANCE = 2e-5


class NotPlanar(InputError):
    """The polygons may be the fractures of a network, but they are not the cells of one."""


def planar_mesh(points: ArrayLike, offsets: ArrayLike, connectivity: ArrayLike) -> Mesh:
    """A mesh of fracture 1 from 2D or 3D points in one plane. Cells may run either way round.

    Cell `c` has the points `connectivity[offsets[c]:offsets[c + 1]]`. The mesh orders its cells anew, and its cell
    array `input_cell` gives each cell's position in the input, from 0.

    >>> planar_mesh([(0, 0), (1, 0), (1, 1), (0, 1)], [0, 3, 6], [0, 1, 2, 0, 3, 2]).layout.areas
    array([1.])
    """
    xyz = np.array(points, np.float64)
    starts = np.array(offsets, np.int64)
    corners = np.array(connectivity, np.int64)
    if xyz.ndim != 2 or xyz.shape[1] not in (2, 3) or not (np.abs(xyz) < MAX_COORDINATE).all():
        raise InputError("points must have two or three finite coordinates each")
    if len(starts) < 2 or starts[0] != 0 or starts[-1] != len(corners) or np.diff(starts).min() < 1:
        raise InputError("there must be cells, with offsets that rise from 0 to the length of the connectivity")
    if corners.min() < 0 or corners.max() >= len(xyz):
        raise InputError(f"a cell names a point outside 0 to {len(xyz) - 1}")
    xyz = np.ascontiguousarray(np.pad(xyz, ((0, 0), (0, 3 - xyz.shape[1]))))  # 2D points get z = 0
    return mesh_of_grid(Grid(xyz, starts, corners))


def mesh_of_grid(grid: Grid) -> Mesh:
    """The mesh of a grid, with its arrays. Without the cell array `fracture`, the grid must lie in one plane."""
    grid = welded(grid._replace(cell_data={**grid.cell_data, "input_cell": np.arange(grid.cells)}))
    step = precision_of(grid).step_under(_COARSEST_STEP_FOR_GAPS)
    mesh = close_gaps(_on_sheets(grid), step)
    if faults := cell_faults(mesh) or tiling_faults(mesh):
        raise InputError(f"cell {mesh.cell_data['input_cell'][faults[0].cell]} (counted from 0): {faults[0].cause}")
    mesh = with_traces(separate_point_contacts(mesh))
    if mesh.layout.sheets > 1:
        check_conformity(mesh)
    mesh = _in_mesh_order(mesh)
    # The stage "input" records that the sheets share their traces already.
    return mesh.after("input") if len(mesh.layout.segments) else mesh


def _on_sheets(grid: Grid) -> Mesh:
    """A mesh with a sheet for each facet of the grid. Its layout has no areas or traces yet."""
    flatness = flatness_of(grid)
    has_numbers = "fracture" in grid.cell_data
    if has_numbers:
        grid = with_flat_cells(grid, flatness)
        ids, fracture = np.unique(grid.cell_data["fracture"], return_inverse=True)
        sheet = find_facets(grid, fracture, flatness)
    else:
        ids = np.array([1])
        fracture = sheet = np.zeros(grid.cells, np.int64)

    planes = planes_of_groups(grid, sheet)
    warp = planes.warps.max()
    if warp > flatness:
        unnumbered = "the cells have no fracture numbers, and do not lie in one plane"
        cause = "a cell is not flat" if has_numbers else unnumbered
        raise NotPlanar(
            f"{cause} (a point is {warp:.3g} off); number the fractures in a cell array `fracture`, "
            "or to treat each polygon as a fracture, give the file to `dfnagg mesh`"
        )

    grid = counter_clockwise(grid, planes.axes[sheet])
    first_cells = np.unique(sheet, return_index=True)[1]
    layout = _layout_without_traces(grid, planes, ids, fracture[first_cells])
    untagged = np.full(len(grid.points), -1)
    mesh = Mesh(grid.points, grid.offsets, grid.connectivity, sheet, node=untagged, segment=untagged, layout=layout)
    cell_data = {name: array for name, array in grid.cell_data.items() if name not in ("fracture", "quality")}
    return replace(mesh, cell_data=cell_data, point_data=grid.point_data)


def _layout_without_traces(grid: Grid, planes: Planes, fracture_ids: Ints, sheet_fracture: Ints) -> Layout:
    """A layout of the sheets' planes. The corners of the box stand in for its nodes, which set its `noise`."""
    used = grid.points[grid.connectivity]
    box = np.array([used.min(axis=0), used.max(axis=0)])
    precision = precision_of(grid)
    by_rounding = 3 * precision.step_under(_COARSEST_STEP_FOR_TOLERANCE)
    no_pairs = np.empty((0, 2), np.int64)
    return Layout(
        fracture_ids=fracture_ids,
        properties={},
        sheet_fracture=sheet_fracture,
        origins=planes.origins,
        axes=planes.axes,
        areas=np.zeros(len(sheet_fracture)),
        box=box,
        tolerance=max(precision.round_off, by_rounding, float(planes.warps.max())),
        trace_sheets=no_pairs,
        trace_ends=np.empty((0, 2, 3)),
        nodes=box,
        segments=no_pairs,
        trace_segments=no_pairs,
    )


def _in_mesh_order(mesh: Mesh) -> Mesh:
    """The mesh and its arrays with the points and cells in the order that meshes have, and with no unused point."""
    points = points_by_sheet(whole(mesh))
    part = take_points(whole(mesh), points)
    cells = cell_order(part)
    ordered = to_mesh(part, mesh.layout, cells).with_cell_data(**take(mesh.cell_data, cells))
    return replace(ordered, point_data=take(mesh.point_data, points))
