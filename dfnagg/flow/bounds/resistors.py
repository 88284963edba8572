"""The part of the gap that lies in leaky (Robin) boundaries and in the skins of wells.

Each is a resistor: the true flow q through it is a conductance C times the drop d of the head across it. The
reconstructed flux keeps the solver's flow, and the reconstructed head has a drop of its own, so the gap gains

    (q - C d)^2 / C = (sqrt(C) d - q / sqrt(C))^2.

A skin is one such term. Along a leaky side q and d are polynomials, and the term is integrated. Written in Legendre's
polynomials, that integral is a sum of such squares, with the weight 1 / (2 n + 1) for degree n.

A dual problem may have a *source beside* a resistor: a given flow s from its outer end to its inner one. Its law is
then q = C d + s.
"""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, sum_by
from dfnagg.flow.model.data import Data
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.state import State
from dfnagg.vem.lagrange import lagrange_side


class Resistors(NamedTuple):
    """One term for each Legendre polynomial on each leaky side, and then one for each skin."""

    #: The cell whose gap each term counts towards.
    cells: Ints
    #: The drop in head times the root of the conductance.
    drops: Floats
    #: The flow over the root of the conductance. For the true solution it equals `drops`.
    flows: Floats
    #: The part of `flows` that a source beside the resistor gives, and that is left out of that equation.
    sources: Floats

    def gaps(self, cell_count: int) -> Floats:
        """The resistors' part in the gap of each cell."""
        return sum_by(self.cells, (self.drops + self.sources - self.flows) ** 2, cell_count)

    def doubled_correction(self, dual: "Resistors") -> float:
        """Twice the resistors' part in `Reconstructor.correction`."""
        return float((self.drops - self.flows) @ (dual.drops + dual.flows))


def find_resistors(model: Model, state: State, dof_heads: Floats) -> Resistors:
    """The terms for the flows of a state, and for a head with these values at the model's dofs."""
    leaks = _leaky_sides(model, state, dof_heads)
    skins = _skins(model, state, dof_heads)
    return Resistors._make(np.concatenate(arrays) for arrays in zip(leaks, skins, strict=True))


def resistor_flows(model: Model, state: State) -> Floats:
    """The inflow through each skin link, and then through each Robin link."""
    links = model.links
    through_skins = -links.by_link(state.reactions)[links.skin_links, 0]
    return np.append(through_skins, state.data.fluxes[model.boundaries.sides.is_robin])


def add_sources_beside(model: Model, data: Data, inflows: Floats) -> None:
    """Add to the loads of `data` a source beside each resistor. They are in the order of `resistor_flows`."""
    links = model.links
    links.by_link(data.loads)[links.skin_links.start : links.robin_links.stop] += np.outer(inflows, [1, -1])


def _leaky_sides(model: Model, state: State, dof_heads: Floats) -> Resistors:
    boundaries, order = model.boundaries, model.space.order
    side = lagrange_side(order)
    is_leaky = boundaries.sides.is_robin & model.clusters.is_active[boundaries.sides.dofs[:, 0]]
    conductances = boundaries.sides.conductance[is_leaky, None]
    roots = np.sqrt(conductances / (2 * np.arange(order + 1) + 1))

    nodal_drops = dof_heads[model.links.boundary_head_dofs[is_leaky]] - dof_heads[boundaries.sides.dofs[is_leaky]]
    drops = nodal_drops @ side.to_legendre.T * roots

    def terms_of(nodal_inflows: Floats) -> Floats:
        """The flux is the slope of the inflow so far along the side. So it is of one degree less than the head."""
        inflows_so_far = nodal_inflows @ side.moments_to_primitive.T
        coefficients = np.pad(inflows_so_far @ side.slope_to_legendre.T, [(0, 0), (0, 1)])
        return np.ravel(coefficients * (roots / conductances))

    sources = model.links.by_link(state.data.loads)[model.links.robin_links, 0].reshape(-1, order + 1)
    return Resistors(
        cells=np.repeat(boundaries.sides.cells[is_leaky], order + 1),
        drops=drops.ravel(),
        flows=terms_of(state.data.fluxes[is_leaky]),
        sources=terms_of(sources[is_leaky[boundaries.sides.is_robin]]),
    )


def _skins(model: Model, state: State, dof_heads: Floats) -> Resistors:
    links = model.links
    wall_dofs, well_dofs = links.pairs[links.skin_links].T
    roots = np.sqrt(links.conductances[links.skin_links])
    cells = np.array([crossing.cells[0] for crossing in links.skinned], np.int64)
    drops = (dof_heads[well_dofs] - dof_heads[wall_dofs]) * roots
    flows = -links.by_link(state.reactions)[links.skin_links, 0] / roots
    sources = links.by_link(state.data.loads)[links.skin_links, 0] / roots
    return Resistors(cells, drops, flows, sources)
