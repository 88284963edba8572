"""The link between a well's head and the nodes on its wall.

The mesh follows the wall from just outside, and its cells conduct a little too well. A small resistance makes up for
both. It is Peaceman's well index (SPE Journal 18, 1978), found for the mesh at hand: solve Thiem's problem on the
nearby cells, and see what head they miss at the wall.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, take_rows
from dfnagg.errors import InputError
from dfnagg.flow.model.forms import assemble_uniform
from dfnagg.flow.model.walls import Wall
from dfnagg.flow.problem import Well
from dfnagg.linalg.system import System
from dfnagg.mesh.interface import Interface
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import submesh
from dfnagg.runtime.progress import track
from dfnagg.runtime.timing import Stopwatch
from dfnagg.vem.rules import lobatto
from dfnagg.vem.space import Space
from dfnagg.vem.structure import structure_of

#: The patch has at most this many cells, unless it would then end within this much of `_thiem` from the wall.
_PATCH_CELLS, _LEAST_REACH = 3000, 0.5
#: The least resistance, in units of 1 / (2 pi T), for a mesh fine enough to miss nothing.
_LEAST_RESISTANCE = 1e-6


class Crossing(NamedTuple):
    """A well in one fracture."""

    wall: Wall
    #: The cells inside the well, and whether they reach a trace or an outline.
    cells: Ints
    crowded: bool
    #: The unknowns on the wall, and the conductance of the link from each to the well's head.
    dofs: Ints
    conductances: Floats


def link_wells(
    space: Space, wells: Sequence[Well], walls: Sequence[Wall], stabilization: str, interface: Interface
) -> list[Crossing]:
    """The crossing at each wall of a mesh that follows them."""
    mesh, crossings = space.mesh, []
    users = interface.edges.combine(np.bincount(mesh.edges.of_corner)) if wells else np.empty(0)
    for wall in track(walls, "linking wells", len(walls)):
        cells = wall.cells(mesh)
        if len(cells) == np.count_nonzero(mesh.sheet == wall.sheet):
            name, fracture = wells[wall.well].name, mesh.layout.sheet_ids[wall.sheet]
            raise InputError(f"well {name} is wider than fracture {fracture}, or runs almost inside it")
        corners = take_rows(mesh.offsets, cells)[1]
        edges, first, inside = np.unique(mesh.edges.of_corner[corners], return_index=True, return_counts=True)
        sides = corners[first[inside < users[edges]]]
        lengths = np.hypot(*(wall.scaled(mesh.xy[space.next_corners(sides)]) - wall.scaled(mesh.xy[sides])).T)
        dofs, node = np.unique(space.dofs[space.side_slots(sides)].ravel(), return_inverse=True)
        weights = np.bincount(node, np.outer(lengths / lengths.sum(), lobatto(space.order)[1]).ravel())
        on_outline = bool((mesh.edges.twin[corners] < 0).any())
        resistance = max(
            0.0 if on_outline else _calibrate(space, wall, _reach(mesh, wall, walls), dofs, stabilization),
            _LEAST_RESISTANCE,
        )
        conductance = 2 * np.pi * np.sqrt(np.linalg.det(wall.tensor)) / resistance
        crowded = on_outline or bool((mesh.corner_segment[corners] >= 0).any())
        crossings.append(Crossing(wall, cells, crowded, dofs, conductance * weights))
    return crossings


def _thiem(wall: Wall, xy: Floats) -> Floats:
    """How far the head is below the wall's in an endless plane, for an inflow of 2 pi T, by Joukowski's map."""
    _, (major, minor), turn = np.linalg.svd(wall.semi_axes @ wall.isotropic)
    z, focus = (xy - wall.centre) @ wall.isotropic @ turn.T @ np.array([1, 1j]), np.sqrt(major**2 - minor**2)
    drops: Floats = np.log((np.abs(z + np.sqrt(z - focus) * np.sqrt(z + focus)) / (major + minor)).clip(1))
    return drops


def _reach(mesh: Mesh, wall: Wall, walls: Sequence[Wall]) -> float:
    """How far down Thiem's cone holds: to the nearest outline or trace, or half way to another well."""
    corners = take_rows(mesh.offsets, np.flatnonzero(mesh.sheet == wall.sheet))[1]
    corners = corners[(mesh.edges.twin[corners] < 0) | (mesh.corner_segment[corners] >= 0)]
    between = [(wall.centre + other.centre) / 2 for other in walls if other.sheet == wall.sheet and other is not wall]
    return float(_thiem(wall, np.vstack([mesh.xy[corners], *between])).min())


def _calibrate(whole: Space, wall: Wall, reach: float, on_wall: Ints, stabilization: str) -> float:
    """What the sheet's cells round a wall lack of Thiem's resistance, in units of 1 / (2 pi T)."""
    own = np.flatnonzero(whole.mesh.sheet == wall.sheet)
    drops = _thiem(wall, whole.frames[own, :2])
    cells = own[drops <= max(min(np.sort(drops)[:_PATCH_CELLS][-1], reach), _LEAST_REACH)]
    space = Space(submesh(whole.mesh, cells), whole.order, whole.basis)
    mesh, inner = space.mesh, np.zeros(space.size)
    inner[space.dofs] = np.isin(whole.dofs[take_rows(whole.start, cells)[1]], on_wall)
    stiffness = assemble_uniform(space, wall.tensor / np.sqrt(np.linalg.det(wall.tensor)), stabilization)
    outline, outer, free = np.flatnonzero(mesh.edges.twin < 0), np.zeros(space.size), inner == 0
    held = space.dofs[space.side_slots(outline)].ravel()
    relative = space.side_points(outline).reshape(-1, 3) - mesh.layout.origins[wall.sheet]
    outer[held], free[held] = _thiem(wall, relative @ mesh.layout.axes[wall.sheet].T), False
    system = System(structure_of(space), free, "auto", Stopwatch())
    system.factorize(stiffness.condensed())
    # The head that is 1 on the wall and 0 on the outline gives the inflow for any other heads there, by reciprocity.
    inflows = stiffness.total(stiffness.apply(inner - system.solve(stiffness.total(stiffness.apply(inner)))))
    return float((-inflows @ outer - 2 * np.pi) / (inflows @ inner))
