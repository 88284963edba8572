"""The flows of a state through boundaries and wells, and its energy. All come from its reactions."""

from dfnagg.arrays import Floats, sum_by
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.state import State


def side_inflows(model: Model, state: State) -> Floats:
    """The inflow at each node of each boundary side: shape (sides, order + 1)."""
    reactions = model.stiffness.total(state.reactions)
    return state.data.fluxes + model.boundaries.dirichlet_inflows(reactions, model.tensors, state.head)


def crossing_inflows(model: Model, state: State) -> Floats:
    """The flow from a well into the fracture at each crossing."""
    links = model.links
    # What leaves a wall link at its inner end enters the fracture.
    inflows = -links.by_link(state.reactions)[links.wall_links, 0]
    return sum_by(links.crossing_of_link, inflows, len(model.crossings))


def energies(model: Model, state: State, other: State) -> Floats:
    """The energy product of two steady heads on each cell: the integral of T grad h . grad h', with the stabilization.

    It is h' . K h, where K h is the reactions plus the loads of `state`.
    """
    return _energies_by_part(model, state.reactions + state.data.loads, other.head)[: model.mesh.cells]


def dissipation(model: Model, state: State) -> float:
    """The integral of grad h . T grad h over the fractures of all ranks.

    The links on a well's wall stand for a thin ring of fracture, and count. Skins and leaky layers do not.
    """
    by_part = _energies_by_part(model, model.stiffness.apply(state.head, model.constant), state.head)
    return model.ranks.sum(float(by_part[: model.mesh.cells + model.links.wall_links.stop].clip(0).sum()))


def _energies_by_part(model: Model, inflows: Floats, head: Floats) -> Floats:
    """The product of a head with the inflows K h by local dof, on each part of the matrix."""
    # A constant has no energy. Taking each part's first head away keeps a high level from costing digits.
    return model.stiffness.per_part(inflows, head, model.constant)
