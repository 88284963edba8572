"""What the pair leaves out of the problem's data: it has polynomial heads, fluxes and sources, and they may not be."""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, sum_by
from dfnagg.flow.bounds.reconstruction import ROUNDING, Pairing
from dfnagg.flow.bounds.transmissivity_limits import NOISE
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.steady import State
from dfnagg.formulas.enclosure import enclose_inside
from dfnagg.formulas.formula import Formula
from dfnagg.geometry.tensors import largest_eigenvalue
from dfnagg.vem.lagrange import lagrange_side, slopes_on_pieces

#: Sides are enclosed in this many pieces each, or in fewer if that would be more than this many in all.
_PIECES, _ALL_PIECES = 32, 200_000
_ALONG = {axis: Formula(f"d{axis}") for axis in "xyz"}


class Remainders(NamedTuple):
    """On each cell they change an answer by at most `water` times the greatest dual head, plus `ripples` times the
    root of the dual head's energy there."""

    water: Floats
    ripples: Floats
    #: For each boundary side: by how much its given inflow may be off.
    on_sides: Floats
    #: The boundary sides where a formula could not be enclosed, and those where the head jumps.
    guessed: Bools
    jumps: Bools


def find_remainders(pairing: Pairing, state: State) -> Remainders:
    model, boundaries = pairing.model, pairing.model.boundaries
    sides, has_head = boundaries.sides, boundaries.has_head
    misses, guessed, jumps = _boundary_misses(model, state)
    on_sides = misses * ~has_head + pairing.jitter[sides.cells] * np.abs(state.data.fluxes).sum(axis=1)
    water = sum_by(sides.cells, on_sides, model.mesh.cells)
    ripples = _lifts(pairing, misses * has_head)
    # No lift suits two boundaries on one edge, as on a trace.
    rows = np.flatnonzero(boundaries.holds | boundaries.leaks)
    rows = rows[model.interface.edges.disagree(model.mesh.edges.of_corner[sides.corners[rows]], boundaries.owner[rows])]
    guessed[rows] |= (misses * has_head)[rows] > 0
    if pairing.sources is not None:
        water += sum_by(pairing.triangles.cell, pairing.sources.errors * np.abs(pairing.triangles.areas))
        ripples += _source_ripples(pairing, *pairing.sources[:3])
    return Remainders(water, ripples, on_sides, guessed, jumps)


def _source_ripples(pairing: Pairing, means: Floats, errors: Floats, deviations: Floats) -> Floats:
    """By Poincare's inequality, whose constant on a triangle is its diameter over pi (Payne and Weinberger, 1960).

    The source between a well's true wall and the mesh's counts too: a flux along rays takes it to the wall.
    """
    model, triangles, conduction = pairing.model, pairing.triangles, pairing.conduction
    rows, depths = np.arange(len(triangles.cell)), np.zeros(model.mesh.cells)
    for wall, cells, *_ in model.crossings:
        depths[cells] = np.linalg.norm(wall.semi_axes[0]) * (wall.margin**2 - 1) / 2
    fluxes = (
        deviations * triangles.diameters(model.mesh.xy, rows) / np.pi
        + (np.abs(means) + errors) * depths[triangles.cell]
    )
    squares = (
        fluxes**2
        * np.abs(triangles.areas)
        * largest_eigenvalue(conduction.on(conduction.resistance, triangles, rows)).max(axis=1)
    )
    return np.sqrt(sum_by(triangles.cell, squares))


def _boundary_misses(model: Model, state: State) -> tuple[Floats, Bools, Bools]:
    """A limit on how far the polynomial is from each side's flux, or from its head's slope, per whole side."""
    boundaries, space, side = model.boundaries, model.space, lagrange_side(model.space.order)
    ends, heads = space.side_points(boundaries.sides.corners, np.array([0.0, 1.0])), state.head[model.links.outer]
    lengths, has_head, margin = boundaries.sides.lengths, boundaries.has_head, NOISE * model.mesh.noise
    # The polynomials whose slopes are compared: the head, and the inflow so far over the side's length.
    nodal = np.where(has_head[:, None], heads - heads[:, :1], state.data.fluxes @ side.integral.T / lengths[:, None])
    misses, guessed, jumps = np.zeros(len(ends)), np.zeros(len(ends), bool), np.zeros(len(ends), bool)
    for rows, (formula,), constants in boundaries.formulas():
        if not formula.variables:
            continue
        pieces, along = int(np.clip(_ALL_PIECES // len(rows), 1, _PIECES)), ends[rows, 1] - ends[rows, 0]
        cuts = ends[rows, :1] + np.linspace(0, 1, pieces + 1)[:, None] * along[:, None]
        points = np.array([cuts[:, :-1], cuts[:, 1:]]).reshape(2, -1, 3)
        constants = {**constants, **dict(zip(("dx", "dy", "dz"), along.T, strict=True))}
        constants = {name: np.repeat(values, pieces) for name, values in constants.items()}
        if is_head := has_head[rows[0]]:
            # A head cannot jump even at the end of a side.
            jumps[rows] = enclose_inside(formula, points, constants, 0.0).jumps.reshape(-1, pieces).any(axis=1)
        found = enclose_inside(formula.derivative(_ALONG) if is_head else formula, points, constants, margin)
        series = np.einsum("rn,pln->lrp", nodal[rows], slopes_on_pieces(space.order, pieces)).reshape(
            space.order + 1, -1
        )
        distances = np.abs(found.values - series[0] - np.outer([-1, 1], series[1])).max(axis=0) + found.radius
        distances = (distances + np.abs(series[2:]).sum(axis=0)).reshape(-1, pieces)
        miss = distances.max(axis=1) if is_head else distances.mean(axis=1)
        guessed[rows] = ~np.isfinite(miss)
        miss = np.where(guessed[rows] | jumps[rows], 2 * np.abs(nodal[rows] @ side.slope.T).sum(axis=1), miss)
        misses[rows] = miss * (1.0 if is_head else lengths[rows])
    steps = np.abs(boundaries.values(0.0)[0] - heads).max(axis=1) * has_head
    low, high = model.ranks.range(heads[has_head])
    jumps |= steps > ROUNDING * max(-low, high, 0) + 1e-9 * max(high - low, 0)
    active = model.clusters.active[boundaries.dofs[:, 0]]
    return (misses + 2 * steps) * active, guessed & active, jumps


def _lifts(pairing: Pairing, slopes: Floats) -> Floats:
    """The root of the energy of a head that makes up for what each side misses of its head, and fades linearly to the
    far corner of each triangle on it."""
    model, triangles, conduction = pairing.model, pairing.triangles, pairing.conduction
    mesh, on_edge = model.mesh, np.zeros(len(model.mesh.edges.points))
    if not model.ranks.any(slopes.any()):
        return np.zeros(mesh.cells)
    np.maximum.at(on_edge, mesh.edges.of_corner[model.boundaries.sides.corners], slopes)
    model.interface.edges.combine(on_edge, np.maximum)
    starts: Ints = triangles.corners
    is_side = model.space.next_corners(starts) == np.roll(starts, -1, axis=1)
    total = (on_edge[mesh.edges.of_corner[starts]] * is_side).sum(axis=1) * pairing.outlets.live[triangles.cell]
    rows = np.flatnonzero(total * triangles.areas > 0)
    most = largest_eigenvalue(conduction.on(conduction.upper, triangles, rows)).max(axis=1)
    squares = most * (0.75 * total[rows] * triangles.diameters(model.mesh.xy, rows)) ** 2 / triangles.areas[rows]
    return np.sqrt(sum_by(triangles.cell[rows], squares, mesh.cells))
