"""The data oscillation: what a reconstruction leaves out of the problem's data, and how much that can change a value.

A reconstruction has polynomial heads and fluxes on the boundary, and a constant source on each triangle. So the gap
bounds the values of a problem with those data. By reciprocity, a difference in the data changes a value by its integral
against the true dual solution. With z for the true dual head, there are two kinds of term:

- Water that is missed, from a Neumann boundary or from the mean of a source, changes a value by at most its amount
  times the maximum of z.
- The variation of a source about its mean, and what is missed of a given head, change it by at most some factor times
  the energy norm of z on the cell. For a source the factor is from Poincare's inequality. For a head it is the energy
  norm of a *lifting*, a function that has the missed head on the boundary. A head that jumps has none. But beyond a
  leaky layer it needs none: what is missed of it is a further drop across that layer, whose energy is finite.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Bools, Floats, sum_by
from dfnagg.flow.bounds.allowances import ROUNDING, coordinate_margin, doubtful_lengths
from dfnagg.flow.bounds.reconstruction import Reconstructor
from dfnagg.flow.bounds.source_limits import SourceLimits
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.state import State
from dfnagg.formulas.enclosure import Enclosure, enclose_inside
from dfnagg.formulas.formula import Formula
from dfnagg.geometry.tensors import largest_eigenvalue
from dfnagg.vem.lagrange import lagrange_side, slopes_on_pieces

#: A boundary's formula is enclosed on this many equal pieces of each side.
_PIECES_PER_SIDE = 32
#: Sides have fewer pieces if a boundary would otherwise have more than this many.
_MOST_PIECES = 200_000
#: A step in a given head is a jump if it is more than rounding, plus this share of the range of all given heads.
_NEGLIGIBLE_STEP = 1e-9
#: The derivatives of the coordinates along a side, for the chain rule.
_ALONG_SIDE = {axis: Formula(f"d{axis}") for axis in "xyz"}


class Oscillation(NamedTuple):
    """Limits on the data that a reconstruction leaves out."""

    #: For each cell, the factor on the maximum of the dual head: the water that may be missed there.
    missed_inflows: Floats
    #: For each cell, the part of that water which is an allowance for rounding.
    rounding_inflows: Floats
    #: For each cell, a limit on the rest of it, with a side's flux taken by its root mean square.
    spread_inflows: Floats
    #: For each cell, the factor on the energy norm of the dual head there.
    energy_factors: Floats
    #: For each boundary side, the most by which its Neumann inflow may be wrong.
    side_errors: Floats
    #: For each boundary side, whether its limit is a guess.
    is_guessed: Bools
    #: For each boundary side, whether its given head may jump.
    has_jump: Bools


class _SideMisses(NamedTuple):
    """How far the polynomial on each boundary side is from the data. Along the side, t runs from 0 to 1."""

    #: Where a flux is given, a limit on the integral of the difference's magnitude. Where a head is given, a limit on
    #: the difference's derivative by t.
    sizes: Floats
    #: Where a flux is given, a limit on the difference's root mean square, times the side's length.
    spreads: Floats
    #: Where a head jumps beyond a leaky layer, a limit on the difference itself. Such a side has the size 0.
    drops: Floats
    is_guessed: Bools
    has_jump: Bools


def find_oscillation(reconstructor: Reconstructor, state: State) -> Oscillation:
    """Limits on what the reconstruction of a state leaves out of the model's problem."""
    model = reconstructor.model
    sides = model.boundaries.sides
    cells = model.mesh.cells
    misses = _side_misses(model, state)
    head_misses = np.where(sides.has_head, misses.sizes, 0.0)
    flux_misses = np.where(sides.has_head, 0.0, misses.sizes)

    gross_inflows = np.abs(state.data.fluxes).sum(axis=1)
    doubtful_shares = reconstructor.area_uncertainties[sides.cells] + doubtful_lengths(model) / sides.lengths
    side_errors = flux_misses + doubtful_shares * gross_inflows
    missed_inflows = sum_by(sides.cells, side_errors, cells)
    rounding_inflows = sum_by(sides.cells, doubtful_shares * gross_inflows, cells)
    spread_inflows = sum_by(sides.cells, misses.spreads, cells)
    energy_factors = _lifting_norms(reconstructor, head_misses)
    energy_factors += np.sqrt(sum_by(sides.cells, sides.conductance * misses.drops**2, cells))
    # No lifting suits two boundaries on one edge, as on a trace.
    is_guessed = misses.is_guessed | (_is_contested(model) & (head_misses > 0))

    if reconstructor.sources is not None:
        triangles = reconstructor.triangles
        missed_sources = sum_by(triangles.cell, reconstructor.sources.errors * np.abs(triangles.areas))
        missed_inflows += missed_sources
        spread_inflows += missed_sources
        energy_factors += _source_factors(reconstructor, reconstructor.sources)
    return Oscillation(
        missed_inflows, rounding_inflows, spread_inflows, energy_factors, side_errors, is_guessed, misses.has_jump
    )


def _is_contested(model: Model) -> Bools:
    """Whether each boundary side is on an edge where two boundaries each hold a head or leak."""
    boundaries = model.boundaries
    rows = np.flatnonzero(boundaries.sides.is_dirichlet | boundaries.sides.is_robin)
    edges = model.mesh.edges.of_corner[boundaries.sides.corners[rows]]
    is_contested = np.zeros(len(boundaries.sides.boundary), bool)
    is_contested[rows] = model.interface.edges.disagree(edges, boundaries.sides.boundary[rows])
    return is_contested


def _source_factors(reconstructor: Reconstructor, sources: SourceLimits) -> Floats:
    """Each cell's energy factor for the source: the energy norm of a flux that would carry what is left out.

    Poincare's constant on a triangle is its diameter over pi (Payne and Weinberger, 1960). The source between a well's
    true wall and the mesh's counts too: a flux along rays takes it to the wall.
    """
    model, triangles = reconstructor.model, reconstructor.triangles
    rows = np.arange(len(triangles.cell))
    # The area between the two walls, for each unit of the true wall's length.
    depths = np.zeros(model.mesh.cells)
    for crossing in model.crossings:
        wall = crossing.wall
        depths[crossing.cells] = np.linalg.norm(wall.semi_axes[0]) * (wall.margin**2 - 1) / 2

    fluxes = sources.deviations * triangles.diameters(model.mesh.xy, rows) / np.pi
    fluxes += (np.abs(sources.means) + sources.errors) * depths[triangles.cell]
    resistances = largest_eigenvalue(reconstructor.transmissivity.resistance_at(triangles, rows)).max(axis=1)
    return np.sqrt(sum_by(triangles.cell, fluxes**2 * np.abs(triangles.areas) * resistances))


def _lifting_norms(reconstructor: Reconstructor, head_misses: Floats) -> Floats:
    """Each cell's energy factor for given heads: the energy norm of a lifting of what the boundary sides miss.

    In each triangle on such a side, the lifting fades linearly to the far vertex. The missed head is 0 at the ends of
    the side, so if its derivative by t is at most m, it is itself at most m / 2. The lifting's gradient is then at most
    (m + m / 2) * diameter / (2 * area).
    """
    model, triangles = reconstructor.model, reconstructor.triangles
    mesh = model.mesh
    if not model.ranks.any(head_misses.any()):
        return np.zeros(mesh.cells)
    edge_misses = np.zeros(len(mesh.edges.points))
    np.maximum.at(edge_misses, mesh.edges.of_corner[model.boundaries.sides.corners], head_misses)
    model.interface.edges.combine(edge_misses, np.maximum)

    # A triangle's side is one of its cell's, or else a diagonal.
    is_cell_side = model.space.next_corners(triangles.corners) == np.roll(triangles.corners, -1, axis=1)
    misses = np.where(is_cell_side, edge_misses[mesh.edges.of_corner[triangles.corners]], 0.0).sum(axis=1)
    is_conducting = reconstructor.outlets.is_conducting[triangles.cell]
    rows = np.flatnonzero(is_conducting & (misses * triangles.areas > 0))

    transmissivities = largest_eigenvalue(reconstructor.transmissivity.upper_at(triangles, rows)).max(axis=1)
    gradients_times_areas = 0.75 * misses[rows] * triangles.diameters(mesh.xy, rows)
    energies = transmissivities * gradients_times_areas**2 / triangles.areas[rows]
    return np.sqrt(sum_by(triangles.cell[rows], energies, mesh.cells))


def _side_misses(model: Model, state: State) -> _SideMisses:
    """What the state's polynomials miss of the data on each boundary side."""
    boundaries = model.boundaries
    heads = state.head[model.links.boundary_head_dofs]
    sizes, spreads, drops, is_guessed, has_jump = _formula_misses(model, state, heads)

    # A node that two sides share has only one head, which may not be the one that this side gives it.
    given_heads = boundaries.values(0.0)[0]
    steps = np.where(boundaries.sides.has_head, np.abs(given_heads - heads).max(axis=1), 0.0)
    low, high = model.ranks.range(heads[boundaries.sides.has_head])
    has_jump |= steps > ROUNDING * max(-low, high, 0) + _NEGLIGIBLE_STEP * max(high - low, 0)

    is_active = model.clusters.is_active[boundaries.sides.dofs[:, 0]]
    sizes, spreads, drops = np.where(is_active, [sizes + 2 * steps, spreads, drops], 0.0)
    return _SideMisses(sizes, spreads, drops, is_guessed & is_active, has_jump)


def _formula_misses(model: Model, state: State, heads: Floats) -> _SideMisses:
    """What the polynomials miss of the boundaries' formulas, given the head at each node of each boundary side."""
    boundaries, space = model.boundaries, model.space
    side = lagrange_side(space.order)
    lengths = boundaries.sides.lengths
    ends = space.side_points(boundaries.sides.corners, np.array([0.0, 1.0]))
    # Heads and fluxes are treated alike, through a polynomial whose derivative by t is compared with a formula. For a
    # head it is the head itself. For a flux it is the inflow so far, over the side's length.
    inflows_so_far = state.data.fluxes @ side.moments_to_primitive.T
    polynomials = np.where(boundaries.sides.has_head[:, None], heads - heads[:, :1], inflows_so_far / lengths[:, None])

    sizes, spreads, drops = np.zeros((3, len(ends)))
    is_guessed = np.zeros(len(ends), bool)
    has_jump = np.zeros(len(ends), bool)
    margin = coordinate_margin(model.mesh)
    for rows, (formula,), constants in boundaries.formulas():
        if not formula.variables:
            continue
        pieces = _SidePieces(ends[rows], constants)
        is_head = boundaries.sides.has_head[rows[0]]
        if is_head:
            # There is no margin here, as a head may not jump even at the end of a side.
            has_jump[rows] = pieces.by_side(pieces.enclose(formula, 0.0).jumps).any(axis=1)
            slopes = pieces.enclose(formula.derivative(_ALONG_SIDE), margin)
            misses = pieces.distances(slopes, polynomials[rows]).max(axis=1)
        else:
            distances = pieces.distances(pieces.enclose(formula, margin), polynomials[rows])
            misses = distances.mean(axis=1)
            spreads[rows] = np.sqrt((distances**2).mean(axis=1)) * lengths[rows]

        # Where there is no limit, take twice the most that the polynomial's own derivative can be.
        is_guessed[rows] = ~np.isfinite(misses)
        guesses = 2 * np.abs(polynomials[rows] @ side.slope_to_legendre.T).sum(axis=1)
        misses = np.where(is_guessed[rows] | has_jump[rows], guesses, misses)
        sizes[rows] = misses if is_head else misses * lengths[rows]
        if is_head and boundaries.sides.is_robin[rows[0]]:
            gaps = pieces.farthest(pieces.enclose(formula, margin), heads[rows])
            takes_drop = (has_jump[rows] | is_guessed[rows]) & np.isfinite(gaps)
            drops[rows] = np.where(takes_drop, gaps, 0.0)
            rows = rows[takes_drop]
            sizes[rows] = 0.0
            is_guessed[rows] = has_jump[rows] = False
    return _SideMisses(sizes, np.where(np.isfinite(spreads), spreads, sizes), drops, is_guessed, has_jump)


class _SidePieces:
    """Some sides, each divided into equal pieces. `ends` is (sides, 2, 3), and `constants` has values for each side."""

    def __init__(self, ends: Floats, constants: Mapping[str, Floats]) -> None:
        self._per_side = int(np.clip(_MOST_PIECES // len(ends), 1, _PIECES_PER_SIDE))
        vectors = ends[:, 1] - ends[:, 0]
        cuts = ends[:, :1] + np.linspace(0, 1, self._per_side + 1)[:, None] * vectors[:, None]
        #: The ends of the pieces, (2, pieces, 3).
        self._points = np.array([cuts[:, :-1], cuts[:, 1:]]).reshape(2, -1, 3)
        dx, dy, dz = vectors.T
        by_side = {**constants, "dx": dx, "dy": dy, "dz": dz}
        self._constants = {name: np.repeat(values, self._per_side) for name, values in by_side.items()}

    def by_side(self, values: NDArray[Any]) -> NDArray[Any]:
        """The pieces' values, with a row for each side."""
        return values.reshape(-1, self._per_side)

    def enclose(self, formula: Formula, margin: float) -> Enclosure:
        """The enclosure of a formula on each piece."""
        return enclose_inside(formula, self._points, self._constants, margin)

    def farthest(self, enclosure: Enclosure, polynomials: Floats) -> Floats:
        """A limit on how far an enclosed function is from each side's polynomial, given its values at the nodes."""
        series = polynomials @ lagrange_side(polynomials.shape[1] - 1).to_legendre.T
        means = series[:, :1]
        from_mean = np.maximum(self.by_side(enclosure.high) - means, means - self.by_side(enclosure.low))
        distances: Floats = from_mean.max(axis=1) + np.abs(series[:, 1:]).sum(axis=1)
        return distances

    def distances(self, enclosure: Enclosure, polynomials: Floats) -> Floats:
        """A limit on how far an enclosed function is from the derivative of each side's polynomial, (sides, pieces).

        `polynomials` has their values at the sides' nodes. On each piece the derivative is written in Legendre's
        polynomials. The first two are compared with the enclosure's linear function, and the others are at most 1.
        """
        order = polynomials.shape[1] - 1
        series = np.einsum("rn,pln->lrp", polynomials, slopes_on_pieces(order, self._per_side)).reshape(order + 1, -1)
        linear_parts = np.abs(enclosure.values - series[0] - np.outer([-1, 1], series[1])).max(axis=0)
        higher_parts = np.abs(series[2:]).sum(axis=0)
        return self.by_side(linear_parts + enclosure.radius + higher_parts)
