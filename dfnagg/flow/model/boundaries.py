"""A problem's boundaries on a mesh: the nodes that they fix or tie, their values, and their shares of the flow."""

import logging
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, sum_by
from dfnagg.errors import InputError, point_text
from dfnagg.flow.model.boundary_sides import by_precedence, find_boundary_sides
from dfnagg.flow.model.coefficients import Coefficients, FormulaGroup, coordinates
from dfnagg.flow.problem import EXACT, Boundary
from dfnagg.flow.problem.values import LARGEST, Value, as_formula
from dfnagg.linalg.shared_entries import SharedEntries
from dfnagg.vem.rules import gauss, lobatto
from dfnagg.vem.space import Space

log = logging.getLogger("dfnagg")

#: Two fixed heads at one node count as equal if they differ by at most this share of the range of all fixed heads ...
_JUMP_OF_RANGE = 1e-3
#: ... plus, for rounding, this share of the largest in magnitude ...
_JUMP_OF_LEVEL = 1e-9
#: ... plus this much [m].
_JUMP_FLOOR = 1e-12


class SideValues(NamedTuple):
    """What the boundaries give at each node of each side. Both arrays have the shape (sides, order + 1)."""

    #: The given head; 0 on sides with a flux or a rate.
    heads: Floats
    #: The integral of the given flux times the node's shape function [m^3/s]; 0 on other sides.
    inflows: Floats


class Boundaries:
    """The boundary conditions on a virtual element space. A node between a Dirichlet side and another is Dirichlet."""

    def __init__(
        self,
        space: Space,
        conditions: Sequence[Boundary],
        coefficients: Coefficients,
        shared_nodes: SharedEntries,
        in_wells: Ints,
    ) -> None:
        self._space = space
        self._coefficients = coefficients
        self._ranks = shared_nodes.ranks
        self.conditions = conditions
        self.sides = find_boundary_sides(space, conditions, in_wells, self._ranks)

        #: The dofs on boundaries, and all that other ranks share. Work on nodes is done in short arrays over these.
        self._nodes = np.union1d(self.sides.dofs, shared_nodes.entries)
        #: `sides.dofs`, as positions in `_nodes`.
        self._side_nodes = self._nodes.searchsorted(self.sides.dofs)
        self._shared = shared_nodes.among(self._nodes)
        self._is_fixed = self._mark_nodes(self.sides.dofs[self.sides.is_fixed])

        #: The nodes whose head is given.
        self.fixed_dofs = self._nodes[self._is_fixed]
        tied_dofs, tied_boundary = self._find_ties()
        #: The nodes that have the unknown head of a boundary with a rate.
        self.tied_dofs = tied_dofs
        #: The boundary of each tied node.
        self.tied_boundary = tied_boundary

    def _mark_nodes(self, dofs: Ints) -> Bools:
        """A mask over `_nodes` of the dofs that this rank or any other lists."""
        return self._shared.combine(np.isin(self._nodes, dofs))

    def _find_ties(self) -> tuple[Ints, Ints]:
        """The tied nodes and their boundaries. Such a node must be on no other Dirichlet boundary."""
        lowest = self._dirichlet_boundary_at_nodes(np.minimum, default=len(self.conditions))
        highest = self._dirichlet_boundary_at_nodes(np.maximum, default=-1)
        is_tied = self._mark_nodes(self.sides.dofs[self.sides.is_tied])

        points = self._space.mesh.points
        is_vertex = self._nodes < len(points)
        first = np.flatnonzero(is_tied & is_vertex & (lowest != highest))[:1]
        meetings = self._ranks.sum([(lowest[node], highest[node], points[self._nodes[node]]) for node in first])
        if meetings:
            one, other, point = meetings[0]
            raise InputError(
                f"boundaries {self.conditions[one].label} and {self.conditions[other].label} meet at "
                f"{point_text(point)}, but one with a rate must have a head of its own: "
                'part them by a condition such as "xmin and z < 9", or give one a conductance'
            )
        return self._nodes[is_tied], highest[is_tied]

    def _dirichlet_boundary_at_nodes(self, extreme: np.ufunc, default: int) -> Ints:
        """The lowest or the highest index of a Dirichlet boundary at each of `_nodes`, over all ranks."""
        is_dirichlet = self.sides.is_dirichlet
        boundary = np.full(len(self._nodes), default)
        extreme.at(boundary, self._side_nodes[is_dirichlet], self.sides.boundary[is_dirichlet, None])
        return self._shared.combine(boundary, extreme)

    def formulas(self) -> Iterator[FormulaGroup]:
        """The formulas of the given heads and fluxes, with the rows of `sides` on which each holds."""
        for number, condition in enumerate(self.conditions):
            rows = np.flatnonzero(self.sides.boundary == number)
            if condition.value == EXACT:
                for group in self._coefficients.formulas("exact", self.sides.cells[rows]):
                    yield group._replace(rows=rows[group.rows])
            elif len(rows) and condition.rate is None:
                yield FormulaGroup(rows, (as_formula(condition.value),), {})

    def values(self, time: float, conditions: Sequence[Boundary] | None = None) -> SideValues:
        """The given heads and fluxes at a time. Other `conditions` may differ from our own in their values only."""
        space = self._space
        lengths = self.sides.lengths
        heads = np.zeros(self.sides.dofs.shape)
        inflows = np.zeros(self.sides.dofs.shape)
        gauss_points, gauss_weights = gauss(space.order + 2)
        # The Lagrange polynomial of each node of a side, at the Gauss points: shape (points, nodes).
        shapes = np.vander(gauss_points, space.order + 1) @ np.linalg.inv(np.vander(lobatto(space.order)[0]))

        for number, condition in enumerate(conditions or self.conditions):
            rows = np.flatnonzero(self.sides.boundary == number)
            if not len(rows):
                continue
            if condition.head is not None:
                points = space.side_points(self.sides.corners[rows])
                heads[rows] = self._evaluate(condition, condition.head, rows, points, time)
            elif condition.flux is not None:
                points = space.side_points(self.sides.corners[rows], gauss_points)
                flux = self._evaluate(condition, condition.flux, rows, points, time)
                inflows[rows] = lengths[rows, None] * ((flux * gauss_weights) @ shapes)
        return SideValues(heads, inflows)

    def _evaluate(self, condition: Boundary, value: Value, rows: Ints, points: Floats, time: float) -> Floats:
        """A boundary's head or flux at `points`, of shape (rows, points, 3), on these rows of `sides`."""
        cells = self.sides.cells[rows]
        if value == EXACT:
            exact: Floats = self._coefficients.evaluate("exact", cells, points, time)[0]
            return exact
        values = np.broadcast_to(as_formula(value).evaluate({**coordinates(points), "t": time}), points.shape[:2])
        fault = f"boundary {condition.label} is undefined or infinite"
        self._coefficients.require(np.abs(values) <= LARGEST, fault, cells, points)
        return values

    def set_fixed_heads(self, side_heads: Floats, heads: Floats) -> None:
        """Write `side_heads` into `heads` at the fixed dofs. Where boundaries meet, that with precedence decides."""
        values = np.zeros(len(self._nodes))
        precedence = np.full(len(self._nodes), -1)
        is_fixed = self.sides.is_fixed
        for level, number in enumerate(by_precedence(self.conditions)):
            is_own = is_fixed & (self.sides.boundary == number)
            nodes = self._side_nodes[is_own]
            values[nodes] = side_heads[is_own]
            precedence[nodes] = level
        self._shared.prefer(values, precedence)
        heads[self.fixed_dofs] = values[self._is_fixed]

    def head_jumps(self, side_heads: Floats) -> tuple[Ints, Floats]:
        """The dofs at which clearly unequal fixed heads meet, and by how much the heads differ there."""
        heads = np.zeros(self._space.size)
        self.set_fixed_heads(side_heads, heads)
        wanted = side_heads[self.sides.is_fixed].ravel()
        dofs = self.sides.dofs[self.sides.is_fixed].ravel()
        jumps = np.abs(heads[dofs] - wanted)
        low, high = self._ranks.range(wanted)
        is_clear = jumps > _JUMP_OF_RANGE * (high - low) + _JUMP_OF_LEVEL * max(-low, high) + _JUMP_FLOOR
        return dofs[is_clear], jumps[is_clear]

    def warn_of_jumps(self, side_heads: Floats) -> None:
        """Warn of the largest jump between fixed heads, since the true flow across one is infinite."""
        dofs, jumps = self.head_jumps(side_heads)
        _, worst = self._ranks.range(jumps)
        if worst > 0:
            is_worst = self._mark_nodes(dofs[jumps == worst][:1])
            is_meeting = self.sides.is_fixed & is_worst[self._side_nodes].any(axis=1)
            numbers = self._ranks.sum(self.sides.boundary[is_meeting].tolist())
            names = " and ".join(sorted({self.conditions[number].label for number in numbers}))
            log.warning(
                f"fixed heads that differ by {worst:.3g} meet on {names}; "
                "the flow across such a jump grows without limit as the mesh is refined"
            )

    def dirichlet_inflows(self, reactions: Floats, tensors: Floats, head: Floats) -> Floats:
        """The inflow at each node of each Dirichlet side, and 0 on other sides: shape (sides, order + 1).

        `reactions` is the exact inflow at each dof, which several sides may share. Each side takes an estimate from the
        gradient in its cell, and what those estimates miss at a node is shared out by their weights.
        """
        inflows, weights = self.sides.estimate_inflow(self._space, tensors, head)
        inflows *= self.sides.is_dirichlet[:, None]
        weights *= self.sides.is_dirichlet[:, None]

        def at_nodes(values: Floats) -> Floats:
            return sum_by(self._side_nodes.ravel(), values.ravel(), len(self._nodes))

        missing = self._shared.combine(reactions[self._nodes] - at_nodes(inflows))
        total_weight = self._shared.combine(at_nodes(weights))
        missing_per_weight = missing / np.where(total_weight > 0, total_weight, 1.0)
        inflows += weights * missing_per_weight[self._side_nodes]
        return inflows
