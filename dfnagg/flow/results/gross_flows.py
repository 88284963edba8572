"""The gross flows of each boundary: the water that enters by it, and the water that leaves by it.

Under a head that follows the ground, the net flow of the top may be 0 while all the recharge passes through it. With
q(s) for the inflow per length along a boundary,

    inflow = the integral of max(q, 0),    outflow = the integral of max(-q, 0),    flow = inflow - outflow.

A well has an inflow or an outflow, and never both: what it passes from one fracture to another stays in the ground.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from dfnagg.arrays import Floats, Ints, sum_by
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.state import State
from dfnagg.flow.problem import Boundary, Problem, Well
from dfnagg.flow.results.flows import side_inflows
from dfnagg.flow.results.quantities import named_flows, outlet_names
from dfnagg.vem.lagrange import lagrange_side
from dfnagg.vem.rules import lobatto

#: The flow is taken to have one direction on each of this many equal pieces of an edge.
_PIECES = 16
#: The lesser of a boundary's gross flows is rounding if it is under this share of the greater.
_ROUNDING = 1e-9


class GrossFlow(NamedTuple):
    """The water that enters by a boundary or a well, and the water that leaves by it. Neither is negative."""

    inflow: float
    outflow: float

    @property
    def is_two_way(self) -> bool:
        """Whether water goes both ways."""
        return min(self) > _ROUNDING * max(self)


class SideInflows(NamedTuple):
    """The flow across some sides of cells, each of which is on a boundary."""

    #: The corner at which each side starts.
    corners: Ints
    #: An index into the problem's boundaries.
    boundary: Ints
    #: The inflow between the side's start and each of its nodes, shape (sides, order + 1).
    so_far: Floats

    @classmethod
    def from_reactions(cls, model: Model, state: State) -> "SideInflows":
        """The flows that the residual of the discrete equations gives. They serve where no flux is equilibrated."""
        sides = model.boundaries.sides
        order = model.space.order
        # Only the sum at a node is exact. The sides of one boundary share it by their lengths.
        keys = sides.dofs * len(model.boundaries.conditions) + sides.boundary[:, None]
        _, node = np.unique(keys.ravel(), return_inverse=True)
        weights = np.outer(sides.lengths, lobatto(order)[1]).ravel()
        per_length = sum_by(node, side_inflows(model, state).ravel()) / sum_by(node, weights)
        moments = (per_length[node] * weights).reshape(-1, order + 1)
        return cls(sides.corners, sides.boundary, moments @ lagrange_side(order).moments_to_primitive.T)


def gross_flows(model: Model, state: State, sides: SideInflows) -> Mapping[str, GrossFlow]:
    """The gross flows of each boundary and well, by name, over all ranks. Each pair differs by the reported flow."""
    names = outlet_names(model)
    boundary, inflows = _inflows_by_piece(model, sides)
    entering = model.ranks.sum(sum_by(boundary, inflows.clip(0).sum(axis=1), len(names)))
    leaving = model.ranks.sum(sum_by(boundary, (-inflows).clip(0).sum(axis=1), len(names)))

    one_way = one_way_names(model.problem)
    gross = {}
    for name, flow in named_flows(model, state).items():
        # Where water cannot go both ways, any that seems to is the mesh's error.
        is_counted = np.array([each == name and name not in one_way for each in names])
        inflow = float(entering[is_counted].sum())
        outflow = float(leaving[is_counted].sum())
        # Some water crosses no side, such as the source on a fracture whose surface is held.
        rest = flow - (inflow - outflow)
        gross[name] = GrossFlow(inflow + max(rest, 0.0), outflow + max(-rest, 0.0) + 0.0)
    return gross


def _inflows_by_piece(model: Model, sides: SideInflows) -> tuple[Ints, Floats]:
    """The boundary of some edges, and the inflow by each of their pieces. An edge that ranks share counts once.

    The fractures on one edge are added up, so water that only passes from one of them to another is left out.
    """
    mesh, order = model.mesh, model.space.order
    to_cuts = legendre.legvander(np.linspace(-1, 1, _PIECES + 1), order) @ lagrange_side(order).to_legendre
    by_side = np.diff(sides.so_far @ to_cuts.T, axis=1)

    edge_of_side = mesh.edges.of_corner[sides.corners]
    is_forward = mesh.connectivity[sides.corners] == mesh.edges.points[edge_of_side, 0]
    is_forward ^= model.interface.is_reversed[edge_of_side]
    edges = np.union1d(edge_of_side, model.interface.edges.entries)
    rows = edges.searchsorted(edge_of_side)
    inflows = np.zeros((len(edges), _PIECES))
    np.add.at(inflows, rows, np.where(is_forward[:, None], by_side, by_side[:, ::-1]))
    boundary = np.zeros(len(edges), np.int64)
    boundary[rows] = sides.boundary

    shared = model.interface.edges.among(edges)
    shared.spread(0, _PIECES).combine(inflows.reshape(-1))
    inflows[shared.foreign] = 0.0
    return shared.combine(boundary, np.maximum), inflows


def one_way_names(problem: Problem) -> set[str]:
    """The wells, and the boundaries through which water is proven to go one way only.

    A flux of one sign is one such case. The other is the maximum principle of steady flow: if nothing else puts water
    in, no head is above the highest given one, so none leaves there; and likewise for the lowest. Only numbers are
    compared, so a formula keeps the principle from being used.
    """
    drivers: list[Boundary | Well] = [*problem.conditions, *problem.wells]
    least_head, greatest_head = _range([each.head for each in drivers])
    given_inflows = [each.rate for each in drivers] + [each.flux for each in problem.conditions]
    sources = [problem.source] + [table.source for table in problem.fractures.values()]
    least_inflow, greatest_inflow = _range([0.0, *given_inflows, *sources])
    obeys_principle = problem.time is None and not problem.has_exact

    names = {well.name for well in problem.wells}
    for name in {condition.label for condition in problem.conditions}:
        own = [condition for condition in problem.conditions if condition.label == name]
        low, high = _range([condition.value for condition in own])
        if all(condition.flux is not None for condition in own):
            if low >= 0 or high <= 0:
                names.add(name)
        elif obeys_principle and all(condition.head is not None for condition in own):
            is_highest = low >= greatest_head and greatest_inflow <= 0
            is_lowest = high <= least_head and least_inflow >= 0
            if is_highest or is_lowest:
                names.add(name)
    return names


def _range(values: list[float | str | None]) -> tuple[float, float]:
    """The least and the greatest of the values that are given. A formula may have any value."""
    if any(isinstance(value, str) for value in values):
        return -np.inf, np.inf
    numbers = [float(value) for value in values if value is not None]
    return min(numbers, default=np.inf), max(numbers, default=-np.inf)
