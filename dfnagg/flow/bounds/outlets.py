"""Where water may enter and leave the cells that conduct: the edges of wells, and of boundaries that hold a head.

An *outlet* is a boundary or a well. They are numbered in that order, as in `outlet_names`. The cells inside a well, or
on a fracture whose whole surface is held, belong to their outlet: they have its head and no flux. All other active
cells are *conducting*.

An equilibrated flux need not balance on an edge that has an outlet's head. But where that head is unknown, the flux
must have the right total over all such edges. So those edges are grouped into *grounds*, as in an electrical network.
Ground 0 has all whose head is given, and takes any water. Ground 1 + i has those of the model's i-th lumped dof.
"""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, flattened, sum_by, take_rows
from dfnagg.flow.model.data import Data
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.wells import wells_of
from dfnagg.flow.problem.places import SURFACE
from dfnagg.flow.results.gross_flows import SideInflows
from dfnagg.flow.results.quantities import outlet_names


class Outlets(NamedTuple):
    """The outlets of a model, and the cells and edges that belong to them."""

    #: The name of each outlet. Several boundaries may have one name.
    names: list[str]
    #: The outlet that each cell belongs to, or -1.
    of_cell: Ints
    #: The outlet whose head each edge has, or -1, as on a Neumann or a leaky boundary.
    of_edge: Ints
    #: Whether each cell is active and belongs to no outlet.
    is_conducting: Bools
    #: The ground of each cell, or -1.
    cell_grounds: Ints
    #: The ground of each edge, or -1.
    edge_grounds: Ints

    def of_sides(self, model: Model) -> Ints:
        """The outlet of each side's edge, or -1. Neumann and leaky boundaries count, unless the edge is held."""
        edge_of_side = model.mesh.edges.of_corner
        boundary_of_edge = np.full(len(self.of_edge), -1)
        boundary_of_edge[edge_of_side[model.boundaries.sides.corners]] = model.boundaries.sides.boundary
        model.interface.edges.combine(boundary_of_edge, np.maximum)
        return np.where(self.of_edge >= 0, self.of_edge, boundary_of_edge)[edge_of_side]

    def boundary_inflows(self, model: Model, outflows: Floats) -> SideInflows:
        """The flow across every side that is on a boundary's edge, for a flux with these outflows, (corners, order)."""
        outlet = self.of_sides(model)
        corners = np.flatnonzero((outlet >= 0) & (outlet < len(model.boundaries.conditions)))
        return SideInflows(corners, outlet[corners], np.pad(-outflows[corners], [(0, 0), (1, 0)]))

    def net_inflows(self, model: Model, data: Data, side_outflows: Floats) -> Floats:
        """The inflow from each outlet into this rank's cells, for a flux with these outflows, (corners,)."""
        boundaries, links = model.boundaries, model.links
        of_side = self.of_edge[model.mesh.edges.of_corner]
        neumann_inflows = data.fluxes.sum(axis=1)

        def by_outlet(outlets: Ints, flows: Floats) -> Floats:
            """The sum for each outlet, leaving out the flows to outlet -1."""
            return sum_by(outlets + 1, flows, len(self.names) + 1)[1:]

        # An outlet receives what cells pass to its edges, what other boundaries put in there, and its cells' sources.
        received = by_outlet(of_side, side_outflows)
        received += by_outlet(of_side[boundaries.sides.corners], neumann_inflows)
        received += by_outlet(self.of_cell, data.sources)
        inflows = by_outlet(boundaries.sides.boundary, neumann_inflows) - received

        # A rate is known exactly.
        for lumped in links.named:
            if not model.clusters.is_fixed[lumped.dof]:
                ends_there = links.pairs[:, 1] == lumped.dof
                inflows[self.names.index(lumped.name)] = links.by_link(data.loads)[ends_there, 1].sum()
        return inflows


def find_outlets(model: Model) -> Outlets:
    """The outlets of a model."""
    boundary_outlets = np.arange(len(model.boundaries.conditions))
    of_cell, of_edge = _label_cells_and_edges(model, boundary_outlets, _crossing_outlets(model))
    boundary_grounds = _grounds_of(model, model.links.dof_of_boundary)
    crossing_grounds = _grounds_of(model, model.links.dof_of_wall)
    cell_grounds, edge_grounds = _label_cells_and_edges(model, boundary_grounds, crossing_grounds)
    is_conducting = model.clusters.is_active_cell & (of_cell < 0)
    return Outlets(outlet_names(model), of_cell, of_edge, is_conducting, cell_grounds, edge_grounds)


def _crossing_outlets(model: Model) -> Ints:
    """The outlet of each crossing of a well with a fracture."""
    return len(model.boundaries.conditions) + wells_of(model.crossings)


def _grounds_of(model: Model, lumped_dofs: Ints) -> Ints:
    """The ground of each lumped dof. A dof of -1 stands for a boundary that has no lumped head."""
    is_given = (lumped_dofs < 0) | model.clusters.is_fixed[lumped_dofs]
    return np.where(is_given, 0, 1 + lumped_dofs - model.space.size)


def _label_cells_and_edges(model: Model, boundary_labels: Ints, crossing_labels: Ints) -> tuple[Ints, Ints]:
    """Each cell's and each edge's label: that of the boundary or crossing whose head it has, or else -1."""
    mesh, boundaries = model.mesh, model.boundaries
    of_cell = np.full(mesh.cells, -1)
    of_edge = np.full(len(mesh.edges.points), -1)

    for crossing, label in zip(model.crossings, crossing_labels, strict=True):
        of_cell[crossing.cells] = label
    in_wells = np.flatnonzero(of_cell >= 0)
    offsets, corners = take_rows(mesh.offsets, in_wells)
    of_edge[mesh.edges.of_corner[corners]] = np.repeat(of_cell[in_wells], np.diff(offsets))

    sides = boundaries.sides
    side_labels = boundary_labels[sides.boundary]
    holds_surface = np.array([condition.where == SURFACE for condition in boundaries.conditions], bool)
    is_on_surface = holds_surface[sides.boundary]
    of_cell[sides.cells[is_on_surface]] = side_labels[is_on_surface]
    of_edge[mesh.edges.of_corner[sides.corners[sides.is_dirichlet]]] = side_labels[sides.is_dirichlet]
    return of_cell, model.interface.edges.combine(of_edge, np.maximum)


def well_nodes(model: Model) -> tuple[Ints, Ints]:
    """The nodal dofs of the cells inside wells, and the crossing of each."""
    space = model.space
    by_crossing = []
    for crossing in model.crossings:
        dofs = space.dofs[take_rows(space.start, crossing.cells)[1]]
        by_crossing.append(np.unique(dofs[dofs < space.nodes]))
    crossings = flattened(np.full(len(dofs), number) for number, dofs in enumerate(by_crossing))
    return flattened(by_crossing), crossings


def find_meetings(model: Model, outlets: Outlets) -> dict[str, Ints]:
    """The dofs at which outlets of different names both set the head, by name. Every rank gets the same names."""
    boundaries = model.boundaries
    well_dofs, crossings = well_nodes(model)
    # One row for each node of each side that holds a head, and for each node in a well.
    dofs = np.concatenate([boundaries.sides.dofs[boundaries.sides.is_dirichlet].ravel(), well_dofs])
    boundary_outlets = np.repeat(boundaries.sides.boundary[boundaries.sides.is_dirichlet], model.space.order + 1)
    outlet_of_row = np.append(boundary_outlets, _crossing_outlets(model)[crossings])
    names, name_of_outlet = np.unique(outlets.names, return_inverse=True)
    name_of_row = name_of_outlet[outlet_of_row]

    is_contested = model.shared_entries.disagree(dofs, name_of_row)
    contested_names = model.ranks.sum(np.unique(name_of_row[is_contested]).tolist())
    meetings = {}
    for number in sorted(set(contested_names)):
        is_meeting = np.zeros(model.stiffness.size, bool)
        is_meeting[dofs[is_contested & (name_of_row == number)]] = True
        meetings[str(names[number])] = np.flatnonzero(model.shared_entries.combine(is_meeting))
    return meetings
