"""The flows of a state through boundaries and wells, and its energy, all from the residual of its equations."""

import numpy as np

from dfnagg.arrays import Floats, sum_by
from dfnagg.flow.model.assembly import Model
from dfnagg.flow.model.steady import State


def side_inflows(model: Model, state: State) -> Floats:
    """The inflow at each node of each boundary side."""
    return state.data.fluxes + model.boundaries.share(model.stiffness.total(state.reactions), model.tensors, state.head)


def crossing_inflows(model: Model, state: State) -> Floats:
    """The flow from a well into the fracture at each crossing."""
    links = model.links
    return sum_by(links.crossing, -links.by_link(state.reactions)[: len(links.crossing), 0], len(model.crossings))


def named_flows(model: Model, state: State) -> dict[str, float]:
    """The flow into the network through each named boundary and well."""
    conditions, wells = model.boundaries.conditions, model.problem.wells
    through = sum_by(model.boundaries.owner, side_inflows(model, state).sum(axis=1), len(conditions))
    owners = np.array([crossing.wall.well for crossing in model.crossings], np.int64)
    through = np.concatenate([through, sum_by(owners, crossing_inflows(model, state), len(wells))])
    flows: dict[str, float] = {}
    for name, flow in zip(
        [c.label for c in conditions] + [w.name for w in wells], model.ranks.sum(through).tolist(), strict=True
    ):
        flows[name] = flows.get(name, 0.0) + flow
    return flows


def named_heads(model: Model, state: State) -> dict[str, float]:
    """The head of each well, as "well_head.NAME", and of each boundary with a rate, as "boundary_head.NAME"."""
    return {key: float(state.head[dof]) if model.clusters.active[dof] else np.nan for _, key, dof in model.links.named}


def named_values(model: Model, state: State) -> dict[str, float]:
    """The flows and heads, as the columns of tables name them."""
    return {f"flow.{name}": flow for name, flow in named_flows(model, state).items()} | named_heads(model, state)


def energies(model: Model, state: State, other: State) -> Floats:
    """The conduction form a(h, h') on each cell, stabilization included."""
    matrices, heads = model.stiffness, other.head[model.stiffness.dofs]
    heads -= np.repeat(heads[matrices.start[:-1]], np.diff(matrices.start)) * model.constant[matrices.dofs]
    return matrices.per_part((state.reactions + state.data.loads) * heads)[: model.mesh.cells]
