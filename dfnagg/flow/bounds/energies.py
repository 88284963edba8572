"""The energy of a head and that of a flux on each live cell, as functions of values round it.

A flux is the rotated gradient of a stream function, which grows along a cell's outline by the water that leaves, plus
a fixed flux that carries the cell's source out through its last side. The constant of both functions scales the source.
"""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, sum_by, take_rows
from dfnagg.flow.bounds.conduction import Conduction, components, determinant, largest
from dfnagg.flow.bounds.outlets import Outlets
from dfnagg.flow.bounds.sources import Sources
from dfnagg.flow.model.assembly import Model
from dfnagg.flow.model.forms import as_tensors
from dfnagg.geometry.triangulation import Triangles
from dfnagg.linalg.quadratic import Quadratic
from dfnagg.vem.extension import Integrand, extension_energy
from dfnagg.vem.lagrange import lagrange_side, lagrange_triangle
from dfnagg.vem.rules import lobatto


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
    heads, fluxes = Integrand(conduction.upper), Integrand(conduction.resistance[..., ::-1] * [1, -1, 1])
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
    rough = []
    for number, crossing in enumerate(model.crossings):
        own = take_rows(model.mesh.offsets - 2 * np.arange(model.mesh.cells + 1), crossing.cells)[1]
        resistance = as_tensors(conduction.on(conduction.resistance, triangles, own).reshape(-1, 3).T)
        semi_axes = crossing.wall.semi_axes
        factor = largest(components(semi_axes @ resistance @ semi_axes.T)[None])[0] / np.linalg.det(semi_axes)
        if not _reach_wall(model, flux, number, factor, totals) or crossing.crowded:
            rough.append(number)
    return Energies(head, flux, rough)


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


def _reach_wall(model: Model, flux: Quadratic, number: int, factor: float, totals: Floats) -> bool:
    """Add the energy of carrying the flux on, along rays, from the mesh's polygon to the true wall within it.

    Where the wall is the unit circle, a side ab with the outflow g(t) dt takes at most the integral of g^2, times
    r^2 log r / (a x b) for its greatest radius r. Returns whether every side faces the wall, as that needs.
    """
    mesh, space, crossing = model.mesh, model.space, model.crossings[number]
    sides: Ints = mesh.edges.twin[take_rows(mesh.offsets, crossing.cells)[1]]
    sides = sides[(sides >= 0) & (np.diff(flux.first)[space.corner_cell[sides]] > 0)]
    cells, ends = space.corner_cell[sides], space.next_corners(sides)
    a, b = (crossing.wall.scaled(mesh.xy[corners]) @ np.array([1, 1j]) for corners in (sides, ends))
    radii, spans = np.maximum(np.abs(a), np.abs(b)).clip(1), ((b - a).conj() * a).imag
    weights = factor * radii**2 * np.log(radii) / np.where(spans > 0, spans, np.abs(a - b))
    # The outflow up to each node, from the stream function there and the constant.
    nodes = np.tile(np.eye(space.order + 1, space.order + 2), (len(sides), 1, 1))
    nodes[..., -1] = np.outer(totals[cells] * (ends < sides), lobatto(space.order)[0])
    matrices = weights[:, None, None] * (nodes.swapaxes(1, 2) @ lagrange_side(space.order).stiffness @ nodes)
    places = np.column_stack(
        [sides[:, None] * space.order + np.arange(space.order), ends * space.order, flux.start[cells + 1]]
    )
    places -= flux.start[cells, None]
    entries = flux.first[cells, None, None] + places[..., None] * (places[:, -1:, None] + 1) + places[:, None]
    np.add.at(flux.values, entries, matrices)
    np.add.at(flux.magnitude, cells, matrices[:, 0, 0] * space.order)
    return bool((spans > 0).all())
