"""The flux that a solved mesh stores, checked. docs/stage-files.md describes its arrays."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints
from dfnagg.errors import InputError
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.stored_flux import MINOR_FRACTURE, FluxCells, has_flux, read_flux

#: No cell may lose more than this share of the greatest flow through a side.
_LEAK = 1e-6


class Flux(NamedTuple):
    """A conservative flux, with every optional array filled in."""

    #: The mesh that the flux is on: the solved one, or that with its cells cut round wells and patches.
    mesh: Mesh
    #: The solved mesh's cell that each cell is in.
    parents: Ints
    #: The outflow of each side up to each of its nodes after the first, (corners, order).
    outflows: Floats
    #: Each cell's inflow from sources.
    sources: Floats
    #: The names of the *outlets*: the boundaries, each name once, and then the wells.
    names: list[str]
    #: How many of the outlets are wells.
    wells: int
    #: The outlet of each side and of each cell, or -1.
    side_outlets: Ints
    cell_outlets: Ints
    #: Each cell's aperture where its transmissivity came from one, else NaN.
    apertures: Floats
    #: Each cell's transmissivity (uu, uv, vv), scaled to a determinant of 1.
    anisotropy: Floats
    #: Each cell's part in the squared error of the flux, and the flux's energy there. NaN if the solve stored none.
    errors: Floats
    energies: Floats
    #: The solve's gross inflow and outflow by each outlet, (2, outlets). NaN if it stored none.
    gross_flows: Floats
    #: Whether each cell is on a minor fracture, which has a head but no flux.
    is_minor: Bools
    #: If any is: the size of the flux that the head's gradient would drive in each cell.
    speeds: Floats

    @property
    def gives_back(self) -> Bools:
        """Whether each outlet gives the fractures back what it takes from them, as far as it gives them any.

        A well does. So does a boundary that only lets water in, since what seems to leave there is the mesh's error.
        """
        is_well = np.arange(len(self.names)) >= len(self.names) - self.wells
        inflows, outflows = self.gross_flows
        gives_back: Bools = is_well | ((inflows > 0) & (outflows == 0))
        return gives_back

    def reversed(self) -> "Flux":
        """The flux that runs the other way, for tracking backward."""
        return self._replace(outflows=-self.outflows, sources=-self.sources, gross_flows=self.gross_flows[::-1])


def stored_flux(mesh: Mesh) -> Flux:
    """The flux of a whole, steady result. Any other mesh is an InputError that says what to do."""
    if mesh.stage != "solve":
        raise InputError("this mesh has no flow for particles to follow: run `dfnagg solve` on it first")
    if mesh.shard is not None:
        raise InputError("this is piece {}/{} of a result: give the .pvtu file that lists them".format(*mesh.shard))
    if "time" in mesh.history[-1].get("problem", {}):
        raise InputError("this is a transient result, and particles follow steady flow only: solve it without [time]")
    if not has_flux(mesh):
        raise InputError(
            "this result has no conservative flux, as it was solved with --no-bounds or by an earlier dfnagg: "
            "run `dfnagg solve` on it again"
        )
    try:
        return _unpack(mesh)
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise InputError(f"its flux is damaged ({error}): run `dfnagg solve` on it again") from None


def _unpack(solved: Mesh) -> Flux:
    """The flux, checked to balance in every cell, with boundaries of one name as one outlet."""
    stored = read_flux(solved)
    step = solved.history[-1]
    mesh = solved if stored.cut_cells is None else _cut_mesh(solved, stored.cut_cells)
    parents = np.arange(solved.cells) if stored.cut_cells is None else stored.cut_cells.parents
    names = list(dict.fromkeys(map(str, step["outlets"])))
    name_of_outlet = np.array([names.index(name) for name in step["outlets"]], np.int64)
    for outlets in (stored.side_outlets, stored.cell_outlets):
        outlets[outlets >= 0] = name_of_outlet[outlets[outlets >= 0]]
    sources = np.where(stored.cell_outlets < 0, stored.on_cells("sources"), 0.0)
    leaks = np.abs(np.add.reduceat(stored.outflows[:, -1], mesh.offsets[:-1]) - sources)
    if not leaks.max() <= _LEAK * np.abs(stored.outflows).max() < np.inf:
        raise ValueError(f"cell {parents[leaks.argmax()]} does not balance")
    gross_flows = [[step.get(kind, {}).get(name, np.nan) for name in names] for kind in ("inflow", "outflow")]
    is_minor, speeds = np.zeros(len(parents), bool), np.empty(0)
    if MINOR_FRACTURE in solved.cell_data and "darcy_flux" in solved.cell_data:
        is_minor = solved.cell_data[MINOR_FRACTURE].ravel()[parents] == 1
        speeds = np.linalg.norm(solved.cell_data["darcy_flux"], axis=1)[parents]
    return Flux(
        mesh=mesh,
        parents=parents,
        outflows=stored.outflows,
        sources=sources,
        names=names,
        wells=len(step["problem"].get("wells", ())),
        side_outlets=stored.side_outlets,
        cell_outlets=stored.cell_outlets,
        apertures=stored.on_cells("apertures"),
        anisotropy=stored.on_cells("anisotropy"),
        errors=stored.on_cells("errors"),
        energies=stored.on_cells("energies"),
        gross_flows=np.array(gross_flows, np.float64),
        is_minor=is_minor,
        speeds=speeds,
    )


def _cut_mesh(solved: Mesh, cells: FluxCells) -> Mesh:
    """The finer mesh of a solve with wells or patches."""
    return replace(
        solved,
        points=np.vstack([solved.points, cells.points]),
        offsets=cells.offsets,
        connectivity=cells.connectivity,
        sheet=solved.sheet[cells.parents],
    )
