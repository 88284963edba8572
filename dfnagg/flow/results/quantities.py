"""The quantities that a solve reports, each with its dual problem."""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import sum_by
from dfnagg.flow.model.data import Data, set_boundary_heads
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.steady import State
from dfnagg.flow.results.flows import crossing_inflows, side_inflows


class Quantity(NamedTuple):
    """A reported value of a boundary or a well."""

    #: "flow", "well_head" or "boundary_head".
    kind: str
    name: str

    @property
    def key(self) -> str:
        """Its name in reports and tables, such as "flow.xmin"."""
        return f"{self.kind}.{self.name}"

    @classmethod
    def of(cls, key: str) -> "Quantity":
        kind, _, name = key.partition(".")
        return cls(kind, name)


def quantities_of(model: Model) -> list[Quantity]:
    """All that a solve of the model reports: the flows of boundaries and wells, and then the lumped heads."""
    labels = [condition.label for condition in model.boundaries.conditions]
    names = dict.fromkeys(labels + [well.name for well in model.problem.wells])
    return [Quantity("flow", name) for name in names] + [Quantity.of(head.key) for head in model.links.named]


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


def unit_data(model: Model, name: str) -> Data:
    """A dual problem: nothing but head 1 on the boundary or well of this name or, if it has a rate, a rate of 1."""
    boundaries, links = model.boundaries, model.links
    heads, loads = np.zeros(model.stiffness.size), np.zeros(len(model.stiffness.dofs))
    named = np.array([condition.label == name for condition in boundaries.conditions], bool)[boundaries.owner]
    set_boundary_heads(model, named[:, None] * np.ones(boundaries.dofs.shape), heads)
    for dof in [hub.dof for hub in links.named if hub.name == name]:
        if model.clusters.fixed[dof]:
            heads[dof] = 1.0
        else:
            links.by_link(loads)[links.first_to(dof), 1] = 1.0
    return Data(0.0, heads, loads, np.zeros(model.mesh.cells), np.zeros(boundaries.dofs.shape))
