"""The flux inside the cells, in a form in which every path is straight across each tile.

A cell's source spreads radially from its first corner. The rest of its flux is the rotated gradient of a stream
function, which is the extension of least energy at the solve's order, and is then taken as linear on each tile.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Floats, Ints, following, row_of, sum_by
from dfnagg.errors import DfnError
from dfnagg.geometry.tensors import adjugate
from dfnagg.geometry.triangles import Triangles
from dfnagg.mesh.edges import sums_before
from dfnagg.transport.lattice import Lattice
from dfnagg.transport.stored import Flux
from dfnagg.vem.extension import Integrand, extend
from dfnagg.vem.lagrange import shape_functions
from dfnagg.vem.rules import lobatto

#: Given some cells and a function that makes points in each, (cells, n, 3), the apertures: (cells, n) or (cells, 1).
Apertures = Callable[[Ints, Callable[[], Floats]], Floats]


#: One line of the processor's cache. Side i of tile t has the number 4 t + i.
TILE = np.dtype([
    # What leaves by each side, twice its area, and its aperture.
    ("outflows", "f8", 3), ("twice_area", "f8"), ("aperture", "f8"),
    # With vertex 0 at (0, 0), vertex 1 is at (base, 0) and vertex 2 at (shift, height).
    ("base", "f4"), ("shift", "f4"), ("height", "f4"),
    # The side beyond each, or -1 less its number as a branch of a junction.
    ("beyond", "i4", 3),
])  # fmt: skip


class Field(NamedTuple):
    #: The tiles of each triangle in turn, and the inflow to each from sources, which is empty if there is none.
    tiles: NDArray[Any]
    sources: Floats
    #: The barycentric vertices of a triangle's tiles.
    pattern: Floats
    #: For each triangle: the position of its fracture in the network, and its vertices among the points.
    fracture: Ints
    vertices: Ints
    points: Floats


def triangles_of(flux: Flux) -> Triangles:
    """Side i of triangle t has the number 3 t + i."""
    triangles = Triangles.of(flux.mesh.xy, flux.mesh.offsets, adjugate(flux.anisotropy))
    return triangles._replace(areas=triangles.areas.clip(0))


def make_field(flux: Flux, triangles: Triangles, lattice: Lattice, apertures: Apertures, jobs: int) -> Field:
    """`join_tiles` has still to say what is beyond their sides."""
    mesh, (corners, cell, areas), count = flux.mesh, triangles, len(lattice.tiles)
    outflows, order, sources = flux.outflows, flux.outflows.shape[1], np.empty(0)
    tiles = _empty_tiles(len(cell) * count).reshape(len(cell), count)
    if flux.sources.any():
        owner, densities = row_of(mesh.offsets), flux.sources / sum_by(cell, areas)
        z = (mesh.xy - mesh.xy[mesh.offsets[owner]]) @ np.array([1, 1j])

        def spreading(starts: Ints, ends: Ints) -> Floats:
            return np.asarray(densities[owner[starts]] * (z[starts].conj() * z[ends]).imag / 2)

        outflows = outflows - np.outer(spreading(np.arange(len(z)), following(mesh.offsets)), lobatto(order)[0, 1:])
        radial = spreading(np.roll(corners, -1, axis=1), np.roll(corners, -2, axis=1))
        sources = np.repeat(densities[cell] * areas / count, count)
    levels = sums_before(mesh.offsets, outflows[:, -1])[:, None]
    round_cells = np.hstack([levels, levels + outflows[:, :-1]])
    nodal = extend(mesh, corners, Integrand(flux.anisotropy[:, None]), round_cells, jobs)
    stream = (nodal - nodal[:, :1]) @ shape_functions(lattice.nodes, order)[0].T
    for side in range(3):
        starts, ends = np.roll(lattice.tiles, -1 - side, axis=1).T[:2]
        spread = radial @ lattice.carrying[:, side].T if len(sources) else 0.0
        tiles["outflows"][..., side] = stream[:, ends] - stream[:, starts] + spread

    vertices, pattern = mesh.connectivity[corners], lattice.nodes[lattice.tiles]
    second, third = ((mesh.xy[corners[:, 1:]] - mesh.xy[corners[:, :1]]) @ np.array([1, 1j])).T[..., None] / count**0.5
    third *= second.conj() / np.abs(second)
    tiles["base"], tiles["shift"], tiles["height"] = np.abs(second), third.real, third.imag
    tiles["twice_area"] = 2 * areas[:, None] / count
    tiles["aperture"] = apertures(cell, lambda: pattern.mean(axis=1) @ mesh.points[vertices])
    fracture = mesh.layout.sheet_fracture[mesh.sheet[cell]]
    return Field(tiles.reshape(-1), sources, pattern, fracture, vertices, np.array(mesh.points))


def _empty_tiles(count: int) -> NDArray[Any]:
    """Each starts a line of the cache."""
    if 4 * count >= 2**31:
        raise DfnError("the mesh is too fine to follow particles in: use a coarser one or a lower order")
    room = np.empty((count + 1) * TILE.itemsize, np.uint8)
    return room[-room.ctypes.data % TILE.itemsize :][: count * TILE.itemsize].view(TILE)
