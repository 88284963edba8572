"""The energy of a head and that of a flux on each live cell, as functions of values round it.

A flux is the rotated gradient of a stream function, which grows along a cell's outline by the water that leaves, plus
a fixed flux that carries the cell's source out through its last side. The constant of both functions scales the source.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from dfnagg.arrays import Floats, row_of, sum_by, take_rows
from dfnagg.flow.bounds.outlets import Outlets
from dfnagg.flow.bounds.sources import Sources
from dfnagg.flow.bounds.transmissivity_limits import Conduction
from dfnagg.flow.model.forms import as_tensors
from dfnagg.flow.model.model import Model
from dfnagg.geometry.tensors import adjugate, determinant
from dfnagg.geometry.triangles import Triangles
from dfnagg.linalg.quadratic import Quadratic
from dfnagg.vem.extension import Integrand, extension_energy
from dfnagg.vem.lagrange import lagrange_side, lagrange_triangle
from dfnagg.vem.rules import gauss, lobatto


class Energies(NamedTuple):
    #: Upper limits on the integrals of grad h . T grad h - 2 source h, and of q . T^-1 q.
    head: Quadratic
    flux: Quadratic
    #: The crossings whose walls the mesh does not follow well enough for the second to be certain.
    rough: list[int]


def find_energies(
    model: Model, outlets: Outlets, triangles: Triangles, conduction: Conduction, sources: Sources | None
) -> Energies:
    space, live = model.space, outlets.live
    heads, fluxes = Integrand(conduction.upper), Integrand(adjugate(conduction.resistance))
    if sources is not None:
        inflows = sources.means * triangles.areas
        heads = heads._replace(loads=np.outer(-inflows, np.append(lagrange_triangle(space.order).values, 0.0)))
        fluxes = fluxes._replace(loads=_carrying_terms(model, triangles, conduction, inflows))
    head = extension_energy(space, triangles.corners, heads, live)
    if sources is None and not conduction.varies and not model.crossings:
        # The rotated inverse of T is T over its determinant.
        return Energies(head, head._replace(scale=1 / determinant(conduction.upper[:, 0])), [])
    flux = extension_energy(space, triangles.corners, fluxes, live)
    totals = np.zeros(model.mesh.cells) if sources is None else sum_by(triangles.cell, inflows)
    if model.crossings:
        _reach_walls(model, flux, triangles, conduction, totals)
    return Energies(head, flux, [number for number, each in enumerate(model.crossings) if not each.ears.complete])


def _carrying_terms(model: Model, triangles: Triangles, conduction: Conduction, inflows: Floats) -> Floats:
    """The loads of the Raviart-Thomas flux in which each triangle passes on all the inflow of those beyond it."""
    reference, rows, (i, m, j) = lagrange_triangle(model.space.order), np.arange(len(inflows)), triangles.corners.T
    before = np.append(0.0, np.cumsum(inflows))
    # What leaves by the side that faces each vertex.
    outflows = [before[rows + m - i] - before[rows + j - i - 1], before[rows + j - i - 1] - before[rows]]
    outflows.append(before[rows + 1] - before[rows + m - i])
    xy = model.mesh.xy[triangles.corners] - model.mesh.xy[i, None]
    twice = np.where(triangles.areas > 0, 2 * triangles.areas, np.inf)[:, None, None]
    flux = (inflows[:, None, None] * xy - np.einsum("vt,tvx->tx", outflows, xy)[:, None]) / twice
    resistance = as_tensors(np.moveaxis(conduction.on(conduction.resistance, triangles, rows), 2, 0))
    pushed = resistance @ flux.swapaxes(1, 2)[:, None]
    # The rotated gradients of the second and the third barycentric coordinate, times the area.
    curls = np.stack([-xy[:, 2], xy[:, 1]], axis=1) / 2
    terms = (curls[:, None] @ pushed).swapaxes(2, 3).reshape(len(rows), -1) @ reference.slopes.reshape(18, -1)
    constants = triangles.areas * ((flux[:, None] @ pushed).reshape(len(rows), -1) @ reference.triples.ravel())
    return np.column_stack([terms, constants])


def _reach_walls(model: Model, flux: Quadratic, triangles: Triangles, conduction: Conduction, totals: Floats) -> None:
    """Add the energy of carrying the flux on through the ears of wells, along each one's height h, to the true wall.

    At the share t of the way along a side s to the ear's tip, the wall is within t h. So an outflow g(t) dt takes at
    most the integral of t g^2, times h . T^-1 h / |s x h|. Each ear is part of its own cell, so none overlaps another.
    """
    mesh, space, order = model.mesh, model.space, model.space.order
    inner = np.concatenate([crossing.ears.sides for crossing in model.crossings])
    heights = np.concatenate([crossing.ears.heights for crossing in model.crossings])
    offsets, own = take_rows(mesh.offsets - 2 * np.arange(mesh.cells + 1), space.corner_cell[inner[:, 0]])
    tensors = as_tensors(np.moveaxis(conduction.on(conduction.resistance, triangles, own), 2, 0))
    along = heights[row_of(offsets)]
    squares = np.maximum.reduceat(np.einsum("ta,tvab,tb->tv", along, tensors, along).max(axis=1), offsets[:-1])
    # The first side of an ear has a twin that starts at the tip, and the second one that ends there.
    twins = mesh.edges.twin[inner]
    ear, to_tip = np.nonzero((twins >= 0) & (np.diff(flux.first)[space.corner_cell[twins]] > 0))
    sides = twins[ear, to_tip]
    cells, ends = space.corner_cell[sides], space.next_corners(sides)
    (u, v), (du, dv) = heights[ear].T, (mesh.xy[ends] - mesh.xy[sides]).T
    fractions, weights = gauss(order + 1)
    slopes = legendre.legvander(2 * fractions - 1, order - 1) @ lagrange_side(order).slope
    integrals = np.einsum("sq,qi,qj->sij", weights * np.array([1 - fractions, fractions]), slopes, slopes)
    # The outflow up to each node, from the stream function there and the constant.
    nodes = np.tile(np.eye(order + 1, order + 2), (len(sides), 1, 1))
    nodes[..., -1] = np.outer(totals[cells] * (ends < sides), lobatto(order)[0])
    matrices = nodes.swapaxes(1, 2) @ integrals[to_tip] @ nodes
    matrices *= (squares[ear] / np.abs(u * dv - v * du))[:, None, None]
    places = np.column_stack([sides[:, None] * order + np.arange(order), ends * order, flux.start[cells + 1]])
    places -= flux.start[cells, None]
    entries = flux.first[cells, None, None] + places[..., None] * (places[:, -1:, None] + 1) + places[:, None]
    np.add.at(flux.values, entries, matrices)
    np.add.at(flux.magnitude, cells, np.trace(matrices[:, :-1, :-1], axis1=1, axis2=2))
