"""The crossings of wells with fractures, and the conductances between the head of a wall and the nodes on it.

The links of one wall have in total the conductance 2 pi sqrt(det T) / R. Where the wall is a whole ellipse, R is the
resistance that the mesh lacks (see `well_index`). A wall that is not, or that meets a trace, has no Thiem's problem to
compare with. Its R is tiny, so that its nodes just have the wall's head.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, flattened, sum_by, take_rows
from dfnagg.errors import InputError
from dfnagg.flow.model.tangent_triangles import TangentTriangles, find_tangent_triangles
from dfnagg.flow.model.walls import Wall, is_on_outline_or_trace
from dfnagg.flow.model.well_index import missing_resistance
from dfnagg.flow.problem import Well
from dfnagg.mesh.parallel.interface import Interface
from dfnagg.runtime.progress import track
from dfnagg.vem.rules import lobatto
from dfnagg.vem.space import Space

#: The least resistance R, as of a mesh that is fine enough to miss nothing.
_LEAST_RESISTANCE = 1e-6
#: Sides go all round the unit circle, whose length is 2 pi, if they are longer than this in total ...
_FULL_CIRCLE = 6
#: ... and none starts further off the circle than this, or than the square of the longest side.
_OFF_CIRCLE = 0.1


class Crossing(NamedTuple):
    """A well in one sheet of a mesh that follows its wall."""

    wall: Wall
    #: The cells inside the well.
    cells: Ints
    #: Whether the whole fracture is inside the well, so that there is no wall.
    is_all_inside: bool
    #: The nodes on the wall or, if there is none, all the nodes of the cells.
    dofs: Ints
    #: The conductance of the link from each of those nodes to the wall's head [m^2/s].
    conductances: Floats
    tangent_triangles: TangentTriangles


def cells_inside(crossings: Sequence[Crossing]) -> Ints:
    """The cells inside all these crossings."""
    return flattened(crossing.cells for crossing in crossings)


def wells_of(crossings: Sequence[Crossing]) -> Ints:
    """The well of each crossing, as an index into the problem's wells."""
    return np.array([crossing.wall.well for crossing in crossings], np.int64)


def sheets_of(crossings: Sequence[Crossing]) -> Ints:
    """The sheet of each crossing."""
    return np.array([crossing.wall.sheet for crossing in crossings], np.int64)


def find_crossings(
    space: Space, wells: Sequence[Well], walls: Sequence[Wall], stabilization: str, interface: Interface
) -> list[Crossing]:
    """The crossing at each wall. The mesh of the space must follow the walls."""
    if not wells:  # not `walls`: a rank that has none must still make the collective call below
        return []
    mesh = space.mesh
    cells_by_wall = [wall.find_cells(mesh) for wall in walls]
    borders_fracture = _edges_outside_wells(space, flattened(cells_by_wall), interface)

    crossings = []
    for wall, cells in track(zip(walls, cells_by_wall, strict=True), "linking wells", len(walls)):
        if not len(cells):
            name = wells[wall.well].name
            fracture = mesh.layout.sheet_ids[wall.sheet]
            raise InputError(f"well {name} grazes fracture {fracture} by less than the coordinates resolve: move it")
        _, corners = take_rows(mesh.offsets, cells)
        is_on_wall = borders_fracture[mesh.edges.of_corner[corners]]
        is_all_inside = not is_on_wall.any()
        # A fracture that is all inside has no wall, but must have the well's head.
        sides = corners if is_all_inside else corners[is_on_wall]
        dofs, node_of_side = np.unique(space.dofs[space.side_local_dofs(sides)].ravel(), return_inverse=True)

        if is_on_outline_or_trace(mesh, corners).any() or not _is_whole_ellipse(space, wall, sides):
            side_shares = _shares_by_length(space, wall, sides)
        else:
            resistance = missing_resistance(space, wall, walls, dofs, stabilization)
            arcs = _arcs(space, wall, sides)
            side_shares = arcs / arcs.sum() / max(resistance, _LEAST_RESISTANCE)
        node_shares = sum_by(node_of_side, np.outer(side_shares, lobatto(space.order)[1]).ravel())
        conductances = 2 * np.pi * wall.transmissivity * node_shares

        triangles = find_tangent_triangles(mesh, wall, cells)
        crossings.append(Crossing(_with_margin(wall, triangles), cells, is_all_inside, dofs, conductances, triangles))
    return crossings


def _edges_outside_wells(space: Space, inside: Ints, interface: Interface) -> Bools:
    """Whether each edge belongs to some cell, on any rank, that is not `inside` a well."""
    outside = np.ones(space.mesh.cells)
    outside[inside] = 0
    return interface.edges.combine(sum_by(space.mesh.edges.of_corner, outside[space.corner_cell])) > 0


def _side_ends(space: Space, sides: Ints) -> tuple[Floats, Floats]:
    return space.mesh.xy[sides], space.mesh.xy[space.next_corners(sides)]


def _arcs(space: Space, wall: Wall, sides: Ints) -> Floats:
    """The lengths of sides in the coordinates in which the wall is the unit circle. Thiem's inflow is even in these."""
    start, end = _side_ends(space, sides)
    return np.asarray(np.hypot(*(wall.normalised(end) - wall.normalised(start)).T))


def _is_whole_ellipse(space: Space, wall: Wall, sides: Ints) -> bool:
    """Whether these sides go all round the wall's ellipse, as near to it as their length allows."""
    arcs = _arcs(space, wall, sides)
    radii = np.hypot(*wall.normalised(space.mesh.xy[sides]).T)
    return bool(arcs.sum() > _FULL_CIRCLE and np.abs(radii - 1).max() <= min(arcs.max() ** 2, _OFF_CIRCLE))


def _shares_by_length(space: Space, wall: Wall, sides: Ints) -> Floats:
    """The conductance of each side over 2 pi T, for a wall with the least resistance.

    It goes by the side's true length, so that fractures share a node of their trace as their transmissivities do.
    """
    start, end = _side_ends(space, sides)
    _, radius = np.linalg.norm(wall.semi_axes, axis=1)
    return np.asarray(np.hypot(*(end - start).T) / (2 * np.pi * radius * _LEAST_RESISTANCE))


def _with_margin(wall: Wall, triangles: TangentTriangles) -> Wall:
    major, _ = np.linalg.norm(wall.semi_axes, axis=1)
    return wall._replace(margin=1 + np.hypot(*triangles.heights.T).max(initial=0) / major)
