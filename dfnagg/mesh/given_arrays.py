"""The arrays that came with a mesh, as opposed to those that a stage computed."""

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.mesh.corner_reductions import cell_min, cell_sum
from dfnagg.mesh.grid import Arrays, Grid
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.size_field import WANTED_AREA
from dfnagg.network.network import HYDRAULIC

#: Where a solved mesh keeps the transmissivity that it came with, since `transmissivity` is then a result.
INPUT_TRANSMISSIVITY = "input_transmissivity"
#: The cell arrays that dfnagg itself adds to a mesh, which no stage hands on.
_COMPUTED = ("quality", "input_cell", "indicator", WANTED_AREA)


def _is_solved(mesh: Mesh) -> bool:
    return mesh.stage == "solve" or "head_polynomial" in mesh.cell_data


def cell_properties(mesh: Mesh) -> dict[str, Floats]:
    """The hydraulic properties that the mesh has for each cell. From a point array, a cell has its vertices' mean."""
    found = {}
    for name in HYDRAULIC:
        stored = INPUT_TRANSMISSIVITY if name == "transmissivity" and _is_solved(mesh) else name
        if stored in mesh.cell_data:
            found[name] = mesh.cell_data[stored].astype(np.float64, copy=False)
        elif name in mesh.point_data:
            found[name] = vertex_means(mesh, mesh.point_data[name])
    return found


def with_cell_properties(mesh: Mesh) -> Mesh:
    """The mesh with its properties in cell arrays that last through cutting its cells, and through solving."""
    arrays = cell_properties(mesh)
    if "transmissivity" in arrays:
        arrays[INPUT_TRANSMISSIVITY] = arrays["transmissivity"]
    return mesh.with_cell_data(**arrays) if arrays else mesh


def vertex_means(cells: Mesh | Grid, at_points: Floats) -> Floats:
    """The mean of a point array over the vertices of each cell. Equal values give exactly that value."""
    values = at_points[cells.connectivity].astype(np.float64)
    sizes = np.diff(cells.offsets)
    least = cell_min(cells.offsets, values)
    with np.errstate(invalid="ignore", over="ignore"):
        means: Floats = least + cell_sum(cells.offsets, values - least.repeat(sizes)) / sizes
    return means


def given_arrays(mesh: Mesh) -> tuple[Arrays, Arrays]:
    """The cell arrays and the point arrays that a stage hands on. A solved mesh hands on only its properties."""
    if _is_solved(mesh):
        return cell_properties(mesh), {}
    cell_data = {name: array for name, array in mesh.cell_data.items() if name not in _COMPUTED}
    return cell_data | cell_properties(mesh), mesh.point_data
