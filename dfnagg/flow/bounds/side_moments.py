"""A first guess at the outflow of each side of each cell, from a discrete solution.

The *moments* of a side are the integrals of its outflow against its k + 1 shape functions. A cell's reaction at a node
inside a side is, but for its sign, that moment. Its reaction at a corner is the sum of two moments, one of each side
that meets there, and has to be shared between them. The guess keeps each cell's reactions, but edges do not yet
balance.
"""

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.state import State
from dfnagg.vem.element import Elements
from dfnagg.vem.rules import lobatto


def guess_moments(model: Model, state: State, next_side: Ints, previous_side: Ints) -> Floats:
    """The moments of each side's outflow, (corners, order + 1), given each side's neighbours in its cell."""
    space = model.space
    # A reaction is the inflow that a cell needs beyond its loads, and those include the inflow of Neumann boundaries.
    outflows = -state.reactions
    np.subtract.at(outflows, model.boundaries.sides.local_dofs, state.data.fluxes)
    at_nodes = outflows[: len(space.dofs)][space.dofs < space.nodes].reshape(-1, space.order)
    at_corners = at_nodes[:, 0]
    first_moments = _share_corners(model, at_corners, state.head, next_side, previous_side)
    return np.column_stack([first_moments, at_nodes[:, 1:], (at_corners - first_moments)[next_side]])


def _share_corners(model: Model, at_corners: Floats, head: Floats, next_side: Ints, previous_side: Ints) -> Floats:
    """The part of each corner's outflow that goes to the side which starts there.

    Each of the two sides takes what Darcy's law gives it. They share the rest in proportion to their lengths.
    """
    xy = model.mesh.xy
    end_weight = lobatto(model.space.order)[1, 0]
    flux_x, flux_y = _darcy_fluxes(model, head).T
    dx, dy = (xy.take(next_side, axis=0) - xy).T
    by_darcy = end_weight * (flux_x * dy - flux_y * dx)
    rest = at_corners - by_darcy
    rest -= end_weight * (flux_x * dy[previous_side] - flux_y * dx[previous_side])
    lengths = np.sqrt(dx * dx + dy * dy)
    moments: Floats = by_darcy + rest * lengths / (lengths + lengths[previous_side])
    return moments


def _darcy_fluxes(model: Model, head: Floats) -> Floats:
    """The flux at each corner, (corners, 2), from its cell's mean transmissivity and projected gradient."""
    mesh, space = model.mesh, model.space
    if space.order == 1:
        means = -np.einsum("cab,cb->ca", model.tensors, space.mean_gradients(head, np.arange(mesh.cells)))
        return np.repeat(means, np.diff(mesh.offsets), axis=0)

    fluxes = np.empty((len(mesh.connectivity), 2))

    def fill(block: Elements) -> None:
        terms = block.gradient.shape[2]  # of a polynomial of one degree less than the order
        local_heads = space.local_values(head, block.cells)[0]
        gradient_moments = (block.gradient @ local_heads[:, None])[..., 0]
        coefficients = -model.tensors[block.cells] @ gradient_moments @ block.inverse[:, :terms, :terms]
        basis_at_corners = block.monomial_dofs[:, : -space.moments : space.order, :terms]
        corners = mesh.offsets[block.cells, None] + np.arange(basis_at_corners.shape[1])
        fluxes[corners] = basis_at_corners @ coefficients.swapaxes(1, 2)

    list(space.map(fill, "gradients"))
    return fluxes
