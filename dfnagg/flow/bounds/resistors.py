"""The part of a pair's gap that lies in leaky boundaries and in skins, where the flow is a conductance times a drop."""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, sum_by
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.steady import State
from dfnagg.vem.lagrange import lagrange_side


class Resistors(NamedTuple):
    """Terms whose squares add up to energies: one for each skin, and each of Legendre's polynomials on a leaky side."""

    cells: Ints
    #: The drop in head times the root of the conductance, and the flow over that root. They are equal in truth.
    drops: Floats
    flows: Floats

    def gaps(self, cells: int) -> Floats:
        return sum_by(self.cells, (self.drops - self.flows) ** 2, cells)

    def correction(self, dual: "Resistors") -> float:
        """Twice their part in `Pairing.correction`."""
        return float((self.drops - self.flows) @ (dual.drops + dual.flows))


def find_resistors(model: Model, state: State, heads: Floats) -> Resistors:
    """For a pair with these values of the unknowns. Its flux keeps the state's flow through each of them."""
    links, boundaries, side = model.links, model.boundaries, lagrange_side(model.space.order)
    leaky, degrees = boundaries.leaks & model.clusters.active[boundaries.dofs[:, 0]], np.arange(model.space.order + 1)
    roots = np.sqrt(boundaries.leakage[leaky, None] / (2 * degrees + 1))
    drops = (heads[links.outer[leaky]] - heads[boundaries.dofs[leaky]]) @ side.series.T * roots
    flows = np.pad(state.data.fluxes[leaky] @ side.integral.T @ side.slope.T, [(0, 0), (0, 1)])
    flows *= roots / boundaries.leakage[leaky, None]

    (walls, wells), of_skins = links.pairs[links.skins].T, np.sqrt(links.conductances[links.skins])
    inside = np.array([crossing.cells[0] for crossing in links.skinned], np.int64)
    return Resistors(
        np.append(np.repeat(boundaries.sides.cells[leaky], len(degrees)), inside),
        np.append(drops, (heads[wells] - heads[walls]) * of_skins),
        np.append(flows, -links.by_link(state.reactions)[links.skins, 0] / of_skins),
    )
