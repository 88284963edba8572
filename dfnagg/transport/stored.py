"""The flux that a solved mesh stores, checked. docs/stage-files.md describes its arrays."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.errors import InputError
from dfnagg.mesh.mesh import Mesh

#: No cell may lose more than this share of the greatest flow through a side.
_LEAK = 1e-6


class Flux(NamedTuple):
    #: The mesh that the flux is on, and the solved mesh's cell that each of its cells is in.
    mesh: Mesh
    parents: Ints
    #: The outflow of each side up to each of its nodes after the first, and each cell's inflow from sources.
    outflows: Floats
    sources: Floats
    #: The names of the *outlets*: the boundaries, each name once, and last the `wells`.
    names: list[str]
    wells: int
    #: The outlet of each side and of each cell, or -1.
    side_outlets: Ints
    cell_outlets: Ints
    #: Each cell's aperture where its transmissivity came from one, else NaN.
    apertures: Floats
    #: Each cell's transmissivity (uu, uv, vv), scaled to a determinant of 1.
    anisotropy: Floats

    def reversed(self) -> "Flux":
        return self._replace(outflows=-self.outflows, sources=-self.sources)


def stored_flux(mesh: Mesh) -> Flux:
    if mesh.stage != "solve":
        raise InputError("this mesh has no flow for particles to follow: run `dfnagg solve` on it first")
    if mesh.shard is not None:
        raise InputError("this is piece {}/{} of a result: give the .pvtu file that lists them".format(*mesh.shard))
    if "time" in mesh.history[-1].get("problem", {}):
        raise InputError("this is a transient result, and particles follow steady flow only: solve it without [time]")
    if "flux" not in mesh.field_data:
        raise InputError(
            "this result has no conservative flux, as it was solved with --no-bounds or by an earlier dfnagg: "
            "run `dfnagg solve` on it again"
        )
    try:
        return _unpack(mesh)
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise InputError(f"its flux is damaged ({error}): run `dfnagg solve` on it again") from None


def _unpack(solved: Mesh) -> Flux:
    fields, step = solved.field_data, solved.history[-1]
    mesh, parents = _cut_mesh(solved) if "flux_parents" in fields else (solved, np.arange(solved.cells))
    names = list(dict.fromkeys(map(str, step["outlets"])))
    numbers = np.array([names.index(name) for name in step["outlets"]], np.int64)

    def outlets(array: str, count: int) -> Ints:
        found, rows = np.full(count, -1), np.reshape(fields.get(array, []), (-1, 2)).astype(np.int64)
        found[rows[:, 0]] = numbers[rows[:, 1]]
        return found

    def on_cells(array: str, absent: float) -> Floats:
        return np.asarray(fields.get(array, np.full(mesh.cells, absent)), np.float64).reshape(mesh.cells)

    outflows = np.asarray(fields["flux"], np.float64).reshape(len(mesh.connectivity), step["order"])
    of_side, of_cell = outlets("flux_side_outlets", len(outflows)), outlets("flux_cell_outlets", mesh.cells)
    sources = on_cells("flux_sources", 0.0) * (of_cell < 0)
    leaks = np.abs(np.add.reduceat(outflows[:, -1], mesh.offsets[:-1]) - sources)
    if not leaks.max() <= _LEAK * np.abs(outflows).max() < np.inf:
        raise ValueError(f"cell {parents[leaks.argmax()]} does not balance")
    wells = len(step["problem"].get("wells", ()))
    tensors = np.asarray(fields.get("flux_anisotropy", np.tile([1, 0, 1], mesh.cells)), np.float64).reshape(
        mesh.cells, 3
    )
    apertures = on_cells("flux_apertures", np.nan)
    return Flux(mesh, parents, outflows, sources, names, wells, of_side, of_cell, apertures, tensors)


def _cut_mesh(solved: Mesh) -> tuple[Mesh, Ints]:
    """The finer mesh of a solve with wells. Kernels trust its indices."""
    fields = solved.field_data
    points = np.vstack([solved.points, np.reshape(fields.get("flux_points", []), (-1, 3))])
    offsets, connectivity, parents = (
        np.array(fields[f"flux_{name}"], np.int64).ravel() for name in ("offsets", "connectivity", "parents")
    )
    whole = (offsets[0], offsets[-1], len(offsets)) == (0, len(connectivity), len(parents) + 1)
    if not (whole and np.diff(offsets).min() >= 3 and 0 <= connectivity.min() <= connectivity.max() < len(points)):
        raise ValueError("the cells round its wells are not all polygons")
    cut = replace(solved, points=points, offsets=offsets, connectivity=connectivity, sheet=solved.sheet[parents])
    return cut, parents
