"""The energy of a head and that of a flux on each conducting cell, as quadratic functions of values round the cell.

Each cell is divided into triangles on its own corners. On those, with polynomials of the model's order:

- The head v is continuous, and is given by its values at the cell's nodes.
- The flux is q = curl s + w. The *stream function* s is continuous, and curl s = (ds/dy, -ds/dx) has no divergence. So
  s grows along the cell's outline by the water that leaves, and is also given by its values at the cell's nodes. The
  fixed field w, a lowest-order Raviart-Thomas field, carries the cell's source f out through the cell's last side.

Inside the cell, v and s take the values that make these energies least (`vem.extension`):

    head: the integral of grad v . T grad v - 2 f v,    flux: the integral of q . T^-1 q.

The cell's gap is their sum, plus twice the integral of v q . n round its outline. T and T^-1 are replaced by upper
limits. Each `Quadratic` has a last variable, the *source factor*, that multiplies f: it is 0 for a dual problem.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from dfnagg.arrays import Floats, Ints, row_of, sum_by, take_rows
from dfnagg.flow.bounds.outlets import Outlets
from dfnagg.flow.bounds.source_limits import SourceLimits
from dfnagg.flow.bounds.transmissivity_limits import TransmissivityLimits
from dfnagg.flow.model.model import Model
from dfnagg.geometry.tensors import adjugate, determinant, unpack
from dfnagg.geometry.triangles import Triangles
from dfnagg.linalg.quadratic import Quadratic
from dfnagg.vem.extension import Integrand, extension_energy
from dfnagg.vem.lagrange import lagrange_side, lagrange_triangle
from dfnagg.vem.rules import gauss, lobatto


class Energies(NamedTuple):
    """Upper limits on the two energies of each cell. Those of a cell that does not conduct are 0."""

    #: A function of the heads at the cell's nodes.
    head: Quadratic
    #: A function of the stream function there.
    flux: Quadratic


def find_energies(
    model: Model, outlets: Outlets, triangles: Triangles, limits: TransmissivityLimits, sources: SourceLimits | None
) -> Energies:
    """The energies on a model's cells. `sources` is None if the model has none."""
    space = model.space
    head_integrand = Integrand(limits.upper)
    # For a tensor R, curl s . R curl s = grad s . adjugate(R) grad s.
    flux_integrand = Integrand(adjugate(limits.resistance))
    if sources is not None:
        inflows = sources.means * triangles.areas
        head_loads = np.outer(-inflows, np.append(lagrange_triangle(space.order).means, 0.0))
        head_integrand = head_integrand._replace(loads=head_loads)
        flux_integrand = flux_integrand._replace(loads=_carrier_loads(model, triangles, limits, inflows))

    head = extension_energy(space, triangles.corners, head_integrand, outlets.is_conducting)
    if sources is None and not limits.is_varying and not model.crossings:
        # The adjugate of T^-1 is T over its determinant, so the head's matrices serve for the flux too.
        return Energies(head, head._replace(scale=1 / determinant(limits.upper[:, 0])))

    flux = extension_energy(space, triangles.corners, flux_integrand, outlets.is_conducting)
    if model.crossings:
        cell_inflows = np.zeros(model.mesh.cells) if sources is None else sum_by(triangles.cell, inflows)
        _add_flux_to_walls(model, flux, triangles, limits, cell_inflows)
    return Energies(head, flux)


def _carrier_flux(model: Model, triangles: Triangles, inflows: Floats) -> tuple[Floats, Floats]:
    """The field w at each triangle's vertices, and those vertices relative to the first. Both are (triangles, 3, 2).

    A cell's triangles form a tree whose root stands on the cell's last side (`triangulate_cells`). Triangle (i, m, j)
    takes in what arrives by its sides (i, m) and (m, j), and passes it on by (i, j) with its own inflow.
    """
    i, m, j = triangles.corners.T
    rows = np.arange(len(inflows))
    # A triangle is followed by those beyond its side (i, m), and then by those beyond (m, j).
    inflow_before = np.append(0.0, np.cumsum(inflows))
    before_own = inflow_before[rows]
    after_own = inflow_before[rows + 1]
    after_first_branch = inflow_before[rows + m - i]
    after_second_branch = inflow_before[rows + j - i - 1]
    # What leaves by the side that faces each vertex.
    outflows = [
        after_first_branch - after_second_branch,
        after_second_branch - before_own,
        after_own - after_first_branch,
    ]

    # The field is the sum over the vertices of outflow * (x - vertex) / (2 * area). A flat triangle has none.
    vertices = model.mesh.xy[triangles.corners] - model.mesh.xy[i, None]
    doubled_areas = np.where(triangles.areas > 0, 2 * triangles.areas, np.inf)[:, None, None]
    weighted_vertices = np.einsum("vt,tvx->tx", outflows, vertices)[:, None]
    return (inflows[:, None, None] * vertices - weighted_vertices) / doubled_areas, vertices


def _carrier_loads(model: Model, triangles: Triangles, limits: TransmissivityLimits, inflows: Floats) -> Floats:
    """The terms of the flux's energy that have w, as `Integrand.loads`.

    With R for the limit on T^-1, they are the integral of curl(shape function) . R w for each of a triangle's nodes,
    and then that of w . R w. Both R and w are linear, and so are sums over the vertices.
    """
    reference = lagrange_triangle(model.space.order)
    count = len(inflows)
    flux, vertices = _carrier_flux(model, triangles, inflows)
    resistance = unpack(limits.resistance_at(triangles, np.arange(count)))
    # Shape (triangles, vertex of R, 2, vertex of w).
    resisted = resistance @ flux.swapaxes(1, 2)[:, None]
    # The curls of the second and the third barycentric coordinate, times the area.
    curls = np.stack([-vertices[:, 2], vertices[:, 1]], axis=1) / 2

    slope_factors = (curls[:, None] @ resisted).swapaxes(2, 3).reshape(count, -1)
    linear_terms = slope_factors @ reference.slopes.reshape(slope_factors.shape[1], -1)
    mean_squares = (flux[:, None] @ resisted).reshape(count, -1) @ reference.triples.ravel()
    return np.column_stack([linear_terms, triangles.areas * mean_squares])


def _add_flux_to_walls(
    model: Model, flux: Quadratic, triangles: Triangles, limits: TransmissivityLimits, cell_inflows: Floats
) -> None:
    """Add to `flux` the energy of continuing the flux from the mesh's wall of each well to the true wall.

    The cells inside a well stand out of the true wall by some of their corners, the *tips*. The flux that arrives by
    the two sides of a tip is continued along its height H, the vector from the true wall to the tip. At the share t of
    the way along a side S towards the tip, the wall is within t H. So an outflow g(t) dt takes at most the energy

        H . T^-1 H / |S x H| times the integral of t g(t)^2.

    Each tip is part of its own cell, so no two of these continuations overlap.
    """
    mesh, space = model.mesh, model.space
    # For each tip, the sides of its cell that arrive and leave there.
    tip_sides = np.concatenate([crossing.tangent_triangles.sides for crossing in model.crossings])
    heights = np.concatenate([crossing.tangent_triangles.heights for crossing in model.crossings])
    resistances = _resistances_along(model, triangles, limits, space.corner_cell[tip_sides[:, 0]], heights)

    # The energy goes to the conducting cells across those sides. Twin 0 starts at the tip, and twin 1 ends there.
    twins = mesh.edges.twin[tip_sides]
    has_matrix = np.diff(flux.value_start) > 0
    tip, which_twin = np.nonzero((twins >= 0) & has_matrix[space.corner_cell[twins]])
    sides = twins[tip, which_twin]
    cells = space.corner_cell[sides]
    ends = space.next_corners(sides)

    # The outflow up to each node of a side, as a function of the stream function at its nodes and the source factor.
    to_outflows = np.tile(np.eye(space.order + 1, space.order + 2), (len(sides), 1, 1))
    is_last_side = ends < sides
    to_outflows[..., -1] = np.outer(np.where(is_last_side, cell_inflows[cells], 0.0), lobatto(space.order)[0])
    matrices = to_outflows.swapaxes(1, 2) @ _tapered_stiffness(space.order)[which_twin] @ to_outflows

    height_x, height_y = heights[tip].T
    side_x, side_y = (mesh.xy[ends] - mesh.xy[sides]).T
    matrices *= (resistances[tip] / np.abs(height_x * side_y - height_y * side_x))[:, None, None]

    side_nodes = np.column_stack([sides[:, None] * space.order + np.arange(space.order), ends * space.order])
    _add_to_cells(flux, cells, side_nodes, matrices)


def _resistances_along(
    model: Model, triangles: Triangles, limits: TransmissivityLimits, cells: Ints, vectors: Floats
) -> Floats:
    """A limit on H . T^-1 H throughout each of some cells, each with a vector H of its own."""
    triangle_offsets = model.mesh.offsets - 2 * np.arange(model.mesh.cells + 1)
    offsets, rows = take_rows(triangle_offsets, cells)
    along = vectors[row_of(offsets)]
    at_vertices = np.einsum("ta,tvab,tb->tv", along, unpack(limits.resistance_at(triangles, rows)), along)
    return np.maximum.reduceat(at_vertices.max(axis=1), offsets[:-1])


def _tapered_stiffness(order: int) -> Floats:
    """The integrals of (1 - t) u' v' and of t u' v' for a side's shape functions u and v, (2, nodes, nodes)."""
    t, weights = gauss(order + 1)
    slopes = legendre.legvander(2 * t - 1, order - 1) @ lagrange_side(order).slope_to_legendre
    integrals: Floats = np.einsum("sq,qi,qj->sij", weights * np.array([1 - t, t]), slopes, slopes)
    return integrals


def _add_to_cells(energy: Quadratic, cells: Ints, variables: Ints, matrices: Floats) -> None:
    """Add a matrix to the energy of each of some cells. It acts on a row of `variables` and the source factor."""
    places = np.column_stack([variables, energy.start[cells + 1]]) - energy.start[cells, None]
    rows, columns = places[..., None], places[:, None]
    entries = energy.value_start[cells, None, None] + rows * (rows + 1) // 2 + columns
    np.add.at(energy.values, entries[rows >= columns], matrices[rows >= columns])
    np.add.at(energy.magnitude, cells, np.trace(matrices[:, :-1, :-1], axis1=1, axis2=2))
