"""The flows of a state through boundaries and wells, and its energy, all from the residual of its equations."""

import numpy as np

from dfnagg.arrays import Floats, sum_by
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.steady import State


def side_inflows(model: Model, state: State) -> Floats:
    """The inflow at each node of each boundary side."""
    return state.data.fluxes + model.boundaries.share(model.stiffness.total(state.reactions), model.tensors, state.head)


def crossing_inflows(model: Model, state: State) -> Floats:
    """The flow from a well into the fracture at each crossing."""
    links = model.links
    return sum_by(links.crossing, -links.by_link(state.reactions)[: len(links.crossing), 0], len(model.crossings))


def energies(model: Model, state: State, other: State) -> Floats:
    """The conduction form a(h, h') on each cell, stabilization included."""
    matrices, heads = model.stiffness, other.head[model.stiffness.dofs]
    heads -= np.repeat(heads[matrices.start[:-1]], np.diff(matrices.start)) * model.constant[matrices.dofs]
    return matrices.per_part((state.reactions + state.data.loads) * heads)[: model.mesh.cells]
