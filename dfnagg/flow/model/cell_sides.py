"""Chosen sides of cells: their geometry, their nodes, and an estimate of the flow across them."""

from dataclasses import dataclass

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.vem.rules import lobatto
from dfnagg.vem.space import Space


@dataclass(frozen=True, eq=False)
class CellSides:
    """Some sides of cells. Every array has a row for each side."""

    #: The corner at which the side starts, as an index into the mesh's connectivity.
    corners: Ints
    cells: Ints
    sheets: Ints
    #: The outward normal in the sheet's axes, as long as the side: shape (sides, 2).
    normals: Floats
    #: The local dofs of the nodes along the side, ends included: shape (sides, order + 1).
    local_dofs: Ints

    @property
    def lengths(self) -> Floats:
        """The length of each side."""
        return np.hypot(self.normals[:, 0], self.normals[:, 1])

    def estimate_inflow(self, space: Space, tensors: Floats, head: Floats) -> tuple[Floats, Floats]:
        """An estimate of the inflow at each node, and a weight for correcting it; both of shape (sides, order + 1).

        The estimate is n . T grad h with the cell's mean gradient. The weight says how much flow the node can take: it
        is its share of the side's length, times the trace of T. Such estimates do not balance. They only decide how the
        exact flow at a node is shared between the sides that meet there.
        """
        tensors = tensors[self.cells]
        inflow = np.einsum("sa,sab,sb->s", self.normals, tensors, space.mean_gradients(head, self.cells))
        capacity = self.lengths * (tensors[:, 0, 0] + tensors[:, 1, 1])
        node_shares = lobatto(space.order)[1]
        return np.outer(inflow, node_shares), np.outer(capacity, node_shares)


def sides_at(space: Space, corners: Ints) -> CellSides:
    """The sides that start at these corners."""
    cells = space.corner_cell[corners]
    sheets = space.mesh.sheet[cells]
    return CellSides(corners, cells, sheets, space.side_normals(corners), space.side_local_dofs(corners))
