"""The quantities that a solve reports, each with its dual (adjoint) problem.

A quantity is the flow of a boundary or well, or the lumped head of a well or of a boundary with a rate. Its dual
problem has the same model, and these data alone:

- for a flow, head 1 on that boundary or well;
- for a head, a rate of 1 there.

The model's matrix is symmetric, so one dual solution gives the quantity for any data (reciprocity). With z for the dual
head, and r for the inflow that the dual needs at each dof whose head is given:

    flow = r . (given heads) - z . (loads),    head = z . (loads) - r . (given heads).

So z says how much a unit of water that is put in at any place changes the quantity. There are two provisos. A flow also
has whatever is given under its name as a flux or a rate. And where given heads of different names meet, the reported
flows share the nodes there by estimate, while the dual gives each node to one name.
"""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import sum_by
from dfnagg.flow.model.data import Data, set_boundary_heads
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.state import State
from dfnagg.flow.model.wells import wells_of
from dfnagg.flow.results.flows import crossing_inflows, side_inflows


class Quantity(NamedTuple):
    """A reported value of a boundary or a well. Under MPI, every rank must call `value` and `dual_data` together.

    >>> Quantity.of("well_head.P1")
    Quantity(kind='well_head', name='P1')
    """

    #: "flow", "well_head" or "boundary_head".
    kind: str
    name: str

    @property
    def key(self) -> str:
        """Its name in reports and tables, such as "flow.xmin"."""
        return f"{self.kind}.{self.name}"

    @classmethod
    def of(cls, key: str) -> "Quantity":
        """The quantity that has this key."""
        kind, _, name = key.partition(".")
        return cls(kind, name)

    @property
    def is_flow(self) -> bool:
        """Whether it is a flow into the network, and not a lumped head."""
        return self.kind == "flow"

    def dof(self, model: Model) -> int:
        """The dof of a lumped head."""
        return {lumped.key: lumped.dof for lumped in model.links.named}[self.key]

    def value(self, model: Model, state: State) -> float:
        """Its value in a state. The head of an inactive well is NaN. `quantity_values` finds all at the cost of one."""
        if self.is_flow:
            return named_flows(model, state)[self.name]
        return named_heads(model, state)[self.key]

    def has_dual(self, model: Model) -> bool:
        """Whether the value depends on the solution. A given flux, rate or head does not, nor does an inactive head."""
        if not self.is_flow:
            return bool(model.clusters.is_free[self.dof(model)])
        boundary_heads = [each.head for each in model.boundaries.conditions if each.label == self.name]
        well_heads = [well.head for well in model.problem.wells if well.name == self.name]
        return any(head is not None for head in boundary_heads + well_heads)

    def dual_data(self, model: Model) -> Data:
        """The data of its dual problem, for `SteadySolver.solve`. They are all 0 unless it `has_dual`."""
        boundaries, links = model.boundaries, model.links
        heads = np.zeros(model.stiffness.size)
        loads = np.zeros(len(model.stiffness.dofs))
        if self.is_flow:
            has_name = np.array([condition.label == self.name for condition in boundaries.conditions], bool)
            side_heads = np.zeros(boundaries.sides.dofs.shape)
            side_heads[has_name[boundaries.sides.boundary]] = 1.0
            set_boundary_heads(model, side_heads, heads)
            for lumped in links.named:
                if lumped.name == self.name and model.clusters.is_fixed[lumped.dof]:
                    heads[lumped.dof] = 1.0
        elif self.has_dual(model):
            links.by_link(loads)[links.first_to(self.dof(model)), 1] = 1.0
        return Data(0.0, heads, loads, sources=np.zeros(model.mesh.cells), fluxes=np.zeros(boundaries.sides.dofs.shape))


def outlet_names(model: Model) -> list[str]:
    """The name of each boundary, and then of each well. Several boundaries may have one name."""
    return [condition.label for condition in model.boundaries.conditions] + [well.name for well in model.problem.wells]


def quantities_of(model: Model) -> list[Quantity]:
    """All that a solve of the model reports: the flows of boundaries and wells, and then the lumped heads."""
    flows = [Quantity("flow", name) for name in dict.fromkeys(outlet_names(model))]
    return flows + [Quantity.of(lumped.key) for lumped in model.links.named]


def quantity_values(model: Model, state: State) -> dict[Quantity, float]:
    """The value of every quantity in a state, in the order of `quantities_of`."""
    flows = {Quantity("flow", name): flow for name, flow in named_flows(model, state).items()}
    heads = {Quantity.of(key): head for key, head in named_heads(model, state).items()}
    return flows | heads


def named_values(model: Model, state: State) -> dict[str, float]:
    """The value of every quantity by its key, as the columns of tables name them."""
    return {quantity.key: value for quantity, value in quantity_values(model, state).items()}


def named_flows(model: Model, state: State) -> dict[str, float]:
    """The flow into the network through the boundaries or the well of each name, over all ranks."""
    boundaries = model.boundaries
    by_boundary = sum_by(boundaries.sides.boundary, side_inflows(model, state).sum(axis=1), len(boundaries.conditions))
    by_well = sum_by(wells_of(model.crossings), crossing_inflows(model, state), len(model.problem.wells))
    by_outlet = model.ranks.sum(np.concatenate([by_boundary, by_well]))

    flows: dict[str, float] = {}
    for name, flow in zip(outlet_names(model), by_outlet.tolist(), strict=True):
        flows[name] = flows.get(name, 0.0) + flow
    return flows


def named_heads(model: Model, state: State) -> dict[str, float]:
    """The head of each well, as "well_head.NAME", and of each boundary with a rate, as "boundary_head.NAME"."""
    is_active = model.clusters.is_active
    return {each.key: float(state.head[each.dof]) if is_active[each.dof] else np.nan for each in model.links.named}
