"""Where water may enter and leave the cells that conduct: the edges of wells, and of boundaries that hold a head."""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, sum_by, take_rows
from dfnagg.flow.model.data import Data
from dfnagg.flow.model.model import Model
from dfnagg.flow.problem.places import SURFACE


class Outlets(NamedTuple):
    """An *outlet* is a boundary or, after those, a well. The cells inside a well, or on a fracture whose whole surface
    is held, belong to their outlet. The others that take part in the solve are *live*."""

    names: list[str]
    #: Whether each one's head is given.
    held: Bools
    #: The outlet of each cell, and the one that each edge has the head of; otherwise -1.
    of_cell: Ints
    of_edge: Ints
    live: Bools
    #: For each cell and each edge on an outlet: 0 if that takes any water, else 1 plus the place of its head among the
    #: hubs, as it must keep its own. Otherwise -1.
    cell_grounds: Ints
    edge_grounds: Ints

    def net_inflows(self, model: Model, data: Data, outflows: Floats) -> Floats:
        """What each outlet gives to the network, if each side of a live cell has this outflow."""
        sides, of_corner = model.boundaries.sides, self.of_edge[model.mesh.edges.of_corner]
        received = (
            (of_corner, outflows),
            (of_corner[sides.corners], data.fluxes.sum(axis=1)),
            (self.of_cell, data.sources),
        )
        given = sum_by(model.boundaries.owner, data.fluxes.sum(axis=1), len(self.names))
        inflows: Floats = given - sum(sum_by(to + 1, flows, len(self.names) + 1)[1:] for to, flows in received)
        return inflows


def find_outlets(model: Model) -> Outlets:
    mesh, boundaries, links, wells = model.mesh, model.boundaries, model.links, model.problem.wells
    conditions, sides, holds = boundaries.conditions, boundaries.sides, boundaries.holds
    on_surface = np.array([condition.where == SURFACE for condition in conditions], bool)[boundaries.owner]

    def spread(of_boundary: Ints, of_crossing: Ints) -> tuple[Ints, Ints]:
        of_cell, of_edge = np.full(mesh.cells, -1), np.full(len(mesh.edges.points), -1)
        for crossing, value in zip(model.crossings, of_crossing, strict=True):
            of_cell[crossing.cells] = value
        of_edge[mesh.edges.of_corner[take_rows(mesh.offsets, np.flatnonzero(of_cell >= 0))[1]]] = np.repeat(
            of_cell, np.diff(mesh.offsets) * (of_cell >= 0)
        )
        of_cell[sides.cells[on_surface]] = of_boundary[boundaries.owner[on_surface]]
        of_edge[mesh.edges.of_corner[sides.corners[holds]]] = of_boundary[boundaries.owner[holds]]
        return of_cell, model.interface.edges.combine(of_edge, np.maximum)

    def grounds(lumped_dofs: Ints) -> Ints:
        return np.where((lumped_dofs < 0) | model.clusters.fixed[lumped_dofs], 0, 1 + lumped_dofs - model.space.size)

    owners = len(conditions) + np.array([crossing.wall.well for crossing in model.crossings], np.int64)
    of_cell, of_edge = spread(np.arange(len(conditions)), owners)
    names = [condition.label for condition in conditions] + [well.name for well in wells]
    held = [condition.head is not None for condition in conditions] + [well.head is not None for well in wells]
    live = model.clusters.active_cells & (of_cell < 0)
    return Outlets(
        names, np.array(held), of_cell, of_edge, live, *spread(grounds(links.of_boundary), grounds(links.walls))
    )


def well_nodes(model: Model) -> tuple[Ints, Ints]:
    """The unknowns at the nodes of the cells inside wells, and the crossing of each."""
    space, dofs, crossings = model.space, [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    for number, crossing in enumerate(model.crossings):
        own = space.dofs[take_rows(space.start, crossing.cells)[1]]
        dofs.append(np.unique(own[own < space.nodes]))
        crossings.append(np.full(len(dofs[-1]), number))
    return np.concatenate(dofs), np.concatenate(crossings)


def meetings(model: Model, outlets: Outlets) -> dict[str, Ints]:
    """For each name that sets the head at nodes where another does too, those nodes' unknowns."""
    boundaries, (inside, crossings) = model.boundaries, well_nodes(model)
    wells = np.array([crossing.wall.well for crossing in model.crossings], np.int64)[crossings]
    names, name = np.unique(outlets.names, return_inverse=True)
    dofs = np.concatenate([boundaries.dofs[boundaries.holds].ravel(), inside])
    owners = np.append(
        np.repeat(boundaries.owner[boundaries.holds], model.space.order + 1), len(boundaries.conditions) + wells
    )
    mixed, found = model.shared_entries.disagree(dofs, name[owners]), {}
    for number in sorted(set(model.ranks.sum(np.unique(name[owners[mixed]]).tolist()))):
        there = np.zeros(model.stiffness.size, bool)
        there[dofs[mixed & (name[owners] == number)]] = True
        found[str(names[number])] = np.flatnonzero(model.shared_entries.combine(there))
    return found
