"""Small networks and meshes whose areas, traces and flows are known in closed form."""

import meshio
import numpy as np
from scipy.special import ellipk
from support import ROOT

from dfnagg.io.networks import read_network
from dfnagg.mesh.foreign.planar import planar_mesh
from dfnagg.network.network import Network


def strip(x0, z0, x1, z1, y0=0.0, y1=1.0):
    """The rectangle swept by a segment of the x-z plane along y. Flow along x is then that of a resistor network."""
    return np.array([(x0, y0, z0), (x1, y0, z1), (x1, y1, z1), (x0, y1, z0)], float)


def network(*polygons, **keywords):
    """The network of these polygons."""
    return Network.from_polygons(polygons, **keywords)


def network1():
    """The bundled network data/network1.csv."""
    return read_network(ROOT / "data" / "network1.csv")


def slit():
    """A unit plate fed along x = 0 and drained through a trace on the half y < 0.5 of x = 1, by a short fracture.

    With that fracture's resistance made negligible, the head has the r^(1/2) singularity at the trace's tip, and the
    flow follows from mapping the square onto a half-plane with Jacobi's sn.
    """
    fractures = network(strip(0, 0, 1, 0), strip(1, 0, 1.001, 0, 0, 0.5), properties={"transmissivity": [1, 1e6]})
    k = 3 - 2 * np.sqrt(2)  # the modulus at which the rectangle is a square
    a, b, c, d = -1 / k, -1, 1, 1 / np.sqrt(k)  # the ends of the two fixed stretches
    ratio = (b - a) * (d - c) / ((c - a) * (d - b))
    return fractures, ellipk(ratio) / ellipk(1 - ratio)


def write_csv(path, *polygons):
    """Write polygons as rows of coordinates, and return the path."""
    path.write_text("".join(",".join(map(repr, np.ravel(polygon).tolist())) + "\n" for polygon in polygons))
    return path


def from_cells(cells):
    """A planar mesh from the coordinates of each cell."""
    return planar_mesh(np.concatenate(cells), np.cumsum([0, *map(len, cells)]), np.arange(sum(map(len, cells))))


def squares(origin, along, across, n):
    """The corners of the n by n cells of a parallelogram."""
    corners = [[(i, j), (i + 1, j), (i + 1, j + 1), (i, j + 1)] for i in range(n) for j in range(n)]
    return list(np.array(origin) + np.array(corners) @ np.array([along, across]) / n)


def arch():
    """The triangles of half a tube of width 1 over the x axis, and its length along the curve."""
    angles = np.linspace(0, np.pi, 7)
    x, z = np.cos(angles), np.sin(angles)
    strips = [strip(x[i], z[i], x[i + 1], z[i + 1]) for i in range(6)]
    return [quad[half] for quad in strips for half in ([0, 1, 2], [0, 3, 2])], 12 * np.sin(np.pi / 12)


def write_cells(path, cells, **arrays):
    """Write triangles or quadrilaterals, each on its own points, in meshio's format for the path's extension."""
    cells = np.array(cells, float)
    corners = np.arange(cells.size // 3).reshape(len(cells), -1)
    data = {name: [np.array(values)] for name, values in arrays.items()}
    mesh = meshio.Mesh(cells.reshape(-1, 3), [("triangle" if cells.shape[1] == 3 else "quad", corners)], cell_data=data)
    meshio.write(path, mesh, "gmsh22" if path.suffix == ".msh" else None)
    return path


def quad_grid(n, jitter=0.0, seed=0):
    """A mesh of the unit square in n by n cells, its inner points moved by up to `jitter` of a cell."""
    x, y = np.meshgrid(np.linspace(0, 1, n + 1), np.linspace(0, 1, n + 1), indexing="ij")
    points = np.stack([x, y], axis=-1)
    points[1:-1, 1:-1] += np.random.default_rng(seed).uniform(-jitter, jitter, (n - 1, n - 1, 2)) / n
    index = np.arange((n + 1) ** 2).reshape(n + 1, n + 1)
    cells = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], axis=-1)
    return planar_mesh(points.reshape(-1, 2), 4 * np.arange(n * n + 1), cells.ravel())


#: A step of two T junctions: lengths 1, 1 and 1 in series.
STEP = (strip(0, 0, 1.4, 0), strip(1, 0, 1, 1), strip(0.7, 1, 2, 1))

#: name: (polygons, shared length, flow along x for a head drop of 1)
JUNCTIONS = {
    "tee": (STEP, 2, 1 / 3),
    "ell": ((strip(0, 0, 1, 0), strip(1, 0, 1, 2), strip(1, 2, 3, 2)), 2, 1 / 5),
    "abutting": ((strip(0, 0, 1, 0), strip(1, 0, 4, 0)), 1, 1 / 4),
    "overlapping": ((strip(0, 0, 2, 0), strip(1, 0, 3, 0)), 4, 1 / 2.5),
    "doubled": ((strip(0, 0, 2, 0), strip(0, 0, 2, 0)), 6, 1),
    "fan": ((strip(0, 0, 1.5, 0), strip(0.7, -0.4, 4, 4), strip(0.7, 0.4, 4, -4), strip(0.8, 0, 4, 0)), 3.4 + 1, None),
    "three on a line": ((strip(0, 0, 1.5, 0), strip(0.7, -0.4, 4, 4), strip(0.7, 0.4, 4, -4)), 1, 1 / 3.5),
    "shallow": ((strip(0, 0, 2, 0), strip(1, -1e-5, 3, 3e-5)), 1, 1 / 3),
    "close traces": ((*STEP, strip(1 + 1e-6, -0.3, 1 + 1e-6, 1.3)), 4, 1 / 2.5),
    "with an island": ((*STEP, strip(1.5, 0.3, 1.9, 0.6), strip(1.5, 0.6, 1.9, 0.3)), 3, 1 / 3),
    "point contact": ((strip(0, 0, 1.5, 0), np.array([(1, 0.4, 0), (2, 0.4, 0.3), (2, 0.4, 1)], float)), 0, 0),
}
