"""The conservative flux as a solved mesh stores it. Only this module knows its arrays' names.

docs/stage-files.md describes them. An *outlet* is a boundary or a well, by its place in the last step of the history.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Floats, Ints
from dfnagg.geometry.tensors import IDENTITY
from dfnagg.mesh.mesh import Mesh

#: The cell array that is 1 on the minor fractures of a solve on a backbone, where the flux is 0.
MINOR_FRACTURE = "minor_fracture"
#: The optional fields of `StoredFlux` with a value for each cell, and the value that an absent one stands for.
CELL_DEFAULTS: Mapping[str, Any] = {
    "sources": 0.0,
    "apertures": np.nan,
    "anisotropy": IDENTITY,
    "errors": np.nan,
    "energies": np.nan,
}


class FluxCells(NamedTuple):
    """The cells that a flux is on, if the solve cut those of its mesh round wells or at the ends of patches."""

    #: The further points, which are numbered after the mesh's own.
    points: Floats
    offsets: Ints
    connectivity: Ints
    #: The mesh's cell that each of these cells is in.
    parents: Ints

    @classmethod
    def uncut(cls, mesh: Mesh) -> "FluxCells":
        """The mesh's own cells."""
        return cls(np.empty((0, 3)), mesh.offsets, mesh.connectivity, np.arange(mesh.cells))


class StoredFlux(NamedTuple):
    """The flow through each side of each cell, with all else that is needed to track particles through the cells."""

    #: The outflow of each side up to each of its nodes after the first, shape (corners, order).
    outflows: Floats
    #: The outlet that each side is on, or -1.
    side_outlets: Ints
    #: The outlet that each cell is in, or -1.
    cell_outlets: Ints
    #: Each cell's inflow from sources.
    sources: Floats | None = None
    #: Each cell's aperture where its transmissivity came from one, else NaN.
    apertures: Floats | None = None
    #: Each cell's packed transmissivity, scaled to a determinant of 1.
    anisotropy: Floats | None = None
    #: The squared error of the flux, in energy, that is ascribed to each cell.
    errors: Floats | None = None
    #: The energy of the flux q in each cell, which is the integral of q . T^-1 q.
    energies: Floats | None = None
    #: None if the flux is on the mesh's own cells.
    cut_cells: FluxCells | None = None

    def on_cells(self, name: str) -> Floats:
        """One of the fields in `CELL_DEFAULTS`, with its default if it is absent."""
        values: Floats | None = getattr(self, name)
        if values is not None:
            return values
        default = CELL_DEFAULTS[name]
        return np.full((len(self.cell_outlets), *np.shape(default)), default)

    def field_data(self) -> dict[str, NDArray[Any]]:
        """The arrays to store in the mesh."""
        arrays: dict[str, NDArray[Any]] = {
            "flux": self.outflows,
            "flux_side_outlets": _sparse(self.side_outlets),
            "flux_cell_outlets": _sparse(self.cell_outlets),
        }
        for name in CELL_DEFAULTS:
            if getattr(self, name) is not None:
                arrays[f"flux_{name}"] = getattr(self, name)
        if self.cut_cells is not None:
            arrays |= {f"flux_{name}": array for name, array in self.cut_cells._asdict().items()}
        return arrays


def has_flux(mesh: Mesh) -> bool:
    """Whether a mesh stores a flux."""
    return "flux" in mesh.field_data


def has_flux_apertures(mesh: Mesh) -> bool:
    """Whether the transmissivity of any cell came from an aperture."""
    return "flux_apertures" in mesh.field_data


def read_flux(mesh: Mesh) -> StoredFlux:
    """The flux that a mesh stores. Damaged arrays raise a ValueError, KeyError, IndexError or TypeError."""
    arrays = mesh.field_data
    cut_cells = _read_cut_cells(mesh) if "flux_parents" in arrays else None
    cells = mesh.cells if cut_cells is None else len(cut_cells.parents)
    corners = len(mesh.connectivity if cut_cells is None else cut_cells.connectivity)
    by_cell = {
        name: np.asarray(arrays[f"flux_{name}"], np.float64).reshape(cells, *np.shape(default))
        for name, default in CELL_DEFAULTS.items()
        if f"flux_{name}" in arrays
    }
    return StoredFlux(
        outflows=np.asarray(arrays["flux"], np.float64).reshape(corners, mesh.history[-1]["order"]),
        side_outlets=_dense(arrays.get("flux_side_outlets"), corners),
        cell_outlets=_dense(arrays.get("flux_cell_outlets"), cells),
        cut_cells=cut_cells,
        **by_cell,
    )


def _read_cut_cells(mesh: Mesh) -> FluxCells:
    """The cut cells, checked, since kernels trust their indices."""
    arrays = mesh.field_data
    points = np.reshape(arrays.get("flux_points", []), (-1, 3))
    offsets = np.array(arrays["flux_offsets"], np.int64).ravel()
    connectivity = np.array(arrays["flux_connectivity"], np.int64).ravel()
    parents = np.array(arrays["flux_parents"], np.int64).ravel()
    lengths_agree = offsets[0] == 0 and offsets[-1] == len(connectivity) and len(offsets) == len(parents) + 1
    points_exist = 0 <= connectivity.min() <= connectivity.max() < len(mesh.points) + len(points)
    if not (lengths_agree and points_exist and np.diff(offsets).min() >= 3):
        raise ValueError("the cells round its wells are not all polygons")
    return FluxCells(points, offsets, connectivity, parents)


def _sparse(outlets: Ints) -> Ints:
    """Rows (index, outlet) for the sides or cells that have an outlet."""
    indices = np.flatnonzero(outlets >= 0)
    return np.column_stack([indices, outlets[indices]])


def _dense(rows: NDArray[Any] | None, count: int) -> Ints:
    """The inverse of `_sparse`, for `count` sides or cells. A file leaves the rows out if there are none."""
    outlets = np.full(count, -1)
    if rows is not None:
        indices, values = np.reshape(rows, (-1, 2)).astype(np.int64).T
        outlets[indices] = values
    return outlets
