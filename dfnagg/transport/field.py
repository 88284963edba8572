"""The flux inside the cells, in a form in which every path is straight across each tile.

In a cell with first corner x0 and a source s per area, the flux is

    q = s (x - x0) / 2  +  rot grad psi

The first term spreads the source radially. The stream function psi grows along the cell's outline by the rest of the
outflow. Inside, it is the extension of least energy at the solve's order, and is then taken as linear on each tile.

Points in a fracture's plane are complex numbers here: conj(a) * b has their dot product as its real part, and their
cross product as its imaginary part.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Floats, Ints, following, row_of, sum_by
from dfnagg.errors import DfnError
from dfnagg.geometry.polygon import as_complex
from dfnagg.geometry.tensors import adjugate
from dfnagg.geometry.triangles import Triangles
from dfnagg.mesh.edges import sums_before
from dfnagg.mesh.mesh import Mesh
from dfnagg.transport.lattice import Lattice
from dfnagg.transport.stored import Flux
from dfnagg.vem.extension import Integrand, extend
from dfnagg.vem.lagrange import shape_functions
from dfnagg.vem.rules import lobatto

#: Given some cells and a function that makes points in each, (cells, n, 3), the apertures: (cells, n) or (cells, 1).
Apertures = Callable[[Ints, Callable[[], Floats]], Floats]

#: All that a step needs of a tile, in 64 bytes: one line of the processor's cache. Side i of tile t is number 4 t + i.
TILE = np.dtype(
    [
        ("outflows", "f8", 3),  # by each side
        ("twice_area", "f8"),
        ("aperture", "f8"),
        # Its shape. With vertex 0 at (0, 0), vertex 1 is at (base, 0) and vertex 2 at (shift, height).
        ("base", "f4"),
        ("shift", "f4"),
        ("height", "f4"),
        # The side beyond each of its own or, for a side that is branch b of a junction, -1 - b.
        ("beyond", "i4", 3),
    ]
)


class Field(NamedTuple):
    """The flux on the tiles of all triangles of a mesh."""

    #: Records of TILE: those of the first triangle, then of the second, and so on.
    tiles: NDArray[Any]
    #: Per tile: the inflow from sources. It is empty if there are none.
    sources: Floats
    #: The barycentric vertices of the tiles in any one triangle, (tiles, 3, 3).
    pattern: Floats
    #: Per triangle: the position of its fracture in the network.
    fracture: Ints
    #: Per triangle: its three vertices among the points.
    vertices: Ints
    points: Floats


def triangles_of(flux: Flux) -> Triangles:
    """A triangulation of each cell that suits its anisotropy. Side i of triangle t is number 3 t + i."""
    triangles = Triangles.of(flux.mesh.xy, flux.mesh.offsets, adjugate(flux.anisotropy))
    return triangles._replace(areas=triangles.areas.clip(0))


def make_field(flux: Flux, triangles: Triangles, lattice: Lattice, apertures: Apertures, jobs: int) -> Field:
    """The flux on tiles. `join_tiles` has still to say what is beyond their sides."""
    mesh = flux.mesh
    per_triangle = len(lattice.tiles)
    tiles = _aligned_tiles(len(triangles.cell) * per_triangle).reshape(-1, per_triangle)
    sources = _set_outflows(tiles, flux, triangles, lattice, jobs)
    _set_shapes(tiles, mesh, triangles)

    vertices = mesh.connectivity[triangles.corners]
    pattern = lattice.nodes[lattice.tiles]
    tiles["aperture"] = apertures(triangles.cell, lambda: pattern.mean(axis=1) @ mesh.points[vertices])
    fracture = mesh.layout.sheet_fracture[mesh.sheet[triangles.cell]]
    return Field(tiles.reshape(-1), sources, pattern, fracture, vertices, np.array(mesh.points))


def _aligned_tiles(count: int) -> NDArray[Any]:
    """Room for tiles, each of which starts a line of the cache."""
    if 4 * count >= 2**31:
        raise DfnError("the mesh is too fine to follow particles in: use a coarser one or a lower order")
    room = np.empty((count + 1) * TILE.itemsize, np.uint8)
    start = -room.ctypes.data % TILE.itemsize
    return room[start : start + count * TILE.itemsize].view(TILE)


def _set_outflows(tiles: NDArray[Any], flux: Flux, triangles: Triangles, lattice: Lattice, jobs: int) -> Floats:
    """Fill in the outflows of the tiles, (triangles, tiles), and return the inflow to each from sources."""
    mesh = flux.mesh
    order = flux.outflows.shape[1]
    has_sources = flux.sources.any()
    outflows = flux.outflows
    sources = np.empty(0)
    if has_sources:
        densities = flux.sources / sum_by(triangles.cell, triangles.areas)
        by_cell_side, by_triangle_side = _radial_outflows(mesh, triangles, densities)
        outflows = outflows - np.outer(by_cell_side, lobatto(order)[0, 1:])
        sources = np.repeat(densities[triangles.cell] * triangles.areas / len(lattice.tiles), len(lattice.tiles))

    # The stream function: at the nodes round each cell, at those of each triangle, and at the corners of its tiles.
    at_corners = sums_before(mesh.offsets, outflows[:, -1])[:, None]
    round_cells = np.hstack([at_corners, at_corners + outflows[:, :-1]])
    nodal = extend(mesh, triangles.corners, Integrand(flux.anisotropy[:, None]), round_cells, jobs)
    stream = (nodal - nodal[:, :1]) @ shape_functions(lattice.nodes, order)[0].T

    for side in range(3):
        starts = lattice.tiles[:, (side + 1) % 3]
        ends = lattice.tiles[:, (side + 2) % 3]
        radial = by_triangle_side @ lattice.raviart_thomas[:, side].T if has_sources else 0.0
        tiles["outflows"][..., side] = stream[:, ends] - stream[:, starts] + radial
    return sources


def _radial_outflows(mesh: Mesh, triangles: Triangles, densities: Floats) -> tuple[Floats, Floats]:
    """The outflow of the radial flux by each side of each cell, and by the three sides of each triangle."""
    cell = row_of(mesh.offsets)
    from_first = as_complex(mesh.xy - mesh.xy[mesh.offsets[cell]])

    def between(starts: Ints, ends: Ints) -> Floats:
        """What passes between two corners: the source in the triangle that they make with the cell's first."""
        return np.asarray(densities[cell[starts]] * (from_first[starts].conj() * from_first[ends]).imag / 2)

    by_cell_side = between(np.arange(len(cell)), following(mesh.offsets))
    by_triangle_side = between(np.roll(triangles.corners, -1, axis=1), np.roll(triangles.corners, -2, axis=1))
    return by_cell_side, by_triangle_side


def _set_shapes(tiles: NDArray[Any], mesh: Mesh, triangles: Triangles) -> None:
    """Fill in the shapes and areas of the tiles, which are small copies of their triangle."""
    per_triangle = tiles.shape[1]
    corners = triangles.corners
    second, third = as_complex(mesh.xy[corners[:, 1:]] - mesh.xy[corners[:, :1]]).T[..., None] / per_triangle**0.5
    third *= second.conj() / np.abs(second)  # turned so that the second vertex is on the real axis
    tiles["base"] = np.abs(second)
    tiles["shift"] = third.real
    tiles["height"] = third.imag
    tiles["twice_area"] = 2 * triangles.areas[:, None] / per_triangle
