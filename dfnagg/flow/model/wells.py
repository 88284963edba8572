"""The link between a well's head and the nodes on its wall.

The mesh follows the wall from just outside, and its cells conduct a little too well. A small resistance makes up for
both. It is Peaceman's well index (SPE Journal 18, 1978), found for the mesh at hand: solve Thiem's problem on the
nearby cells, and see what head they miss at the wall. A wall that is not a whole ellipse, or that meets a trace, has no
such problem, and its nodes just have the well's head.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, flattened, following, sum_by, take_rows
from dfnagg.errors import InputError
from dfnagg.flow.model.forms import assemble_uniform
from dfnagg.flow.model.walls import Wall
from dfnagg.flow.problem import Well
from dfnagg.linalg.system import System
from dfnagg.mesh.cutting.tubes import beyond, in_leg
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parallel.interface import Interface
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


class Ears(NamedTuple):
    """The corners by which the cells inside a well stand out of its true wall, as `mesh.carving` makes them."""

    #: For each: the sides of its cell that arrive and leave there, and the vector to it from the true wall.
    sides: Ints
    heights: Floats
    #: Whether the cells are within the well but for these, and no side of an ear is on a trace or an outline.
    complete: bool


class Crossing(NamedTuple):
    """A well in one fracture."""

    wall: Wall
    #: The cells inside the well, and whether they are the fracture's all, so that it has no wall.
    cells: Ints
    swallowed: bool
    #: The unknowns on the wall, and the conductance of the link from each to the well's head.
    dofs: Ints
    conductances: Floats
    ears: Ears


def cells_inside(crossings: Sequence[Crossing]) -> Ints:
    return flattened(crossing.cells for crossing in crossings)


def link_wells(
    space: Space, wells: Sequence[Well], walls: Sequence[Wall], stabilization: str, interface: Interface
) -> list[Crossing]:
    """The crossing at each wall of a mesh that follows them."""
    if not wells:
        return []
    mesh, crossings, inside = space.mesh, [], [wall.cells(space.mesh) for wall in walls]
    outside = np.ones(mesh.cells)
    outside[flattened(inside)] = 0
    wetted = interface.edges.combine(sum_by(mesh.edges.of_corner, outside[space.corner_cell])) > 0
    for wall, cells in track(zip(walls, inside, strict=True), "linking wells", len(walls)):
        if not len(cells):
            name, fracture = wells[wall.well].name, mesh.layout.sheet_ids[wall.sheet]
            raise InputError(f"well {name} grazes fracture {fracture} by less than the coordinates resolve: move it")
        corners, ears = take_rows(mesh.offsets, cells)[1], _find_ears(mesh, wall, cells)
        crowded = bool(((mesh.edges.twin[corners] < 0) | (mesh.corner_segment[corners] >= 0)).any())
        # A fracture that is all inside has no wall, but must have the well's head.
        on_wall = wetted[mesh.edges.of_corner[corners]]
        sides = corners[on_wall] if on_wall.any() else corners
        start, end = mesh.xy[sides], mesh.xy[space.next_corners(sides)]
        major, radius = np.linalg.norm(wall.semi_axes, axis=1)
        wall = wall._replace(margin=1 + np.hypot(*ears.heights.T).max(initial=0) / major)
        dofs, node = np.unique(space.dofs[space.side_local_dofs(sides)].ravel(), return_inverse=True)
        arcs = np.hypot(*(wall.scaled(end) - wall.scaled(start)).T)
        if not crowded and _is_ellipse(wall.scaled(start), arcs):
            missed = _calibrate(space, wall, _reach(mesh, wall, walls), dofs, stabilization)
            shares = arcs / arcs.sum() / max(missed, _LEAST_RESISTANCE)
        else:  # by length, so that fractures share a node of their trace as their transmissivities do
            shares = np.hypot(*(end - start).T) / (2 * np.pi * radius * _LEAST_RESISTANCE)
        weights = np.bincount(node, np.outer(shares, lobatto(space.order)[1]).ravel())
        conductances = 2 * np.pi * np.sqrt(np.linalg.det(wall.tensor)) * weights
        crossings.append(Crossing(wall, cells, not on_wall.any(), dofs, conductances, ears))
    return crossings


def _find_ears(mesh: Mesh, wall: Wall, cells: Ints) -> Ears:
    """A section is convex, so a line is within the well if both its ends are in one section."""
    offsets, corners = take_rows(mesh.offsets, cells)
    xy, after = mesh.xy[corners], following(offsets)
    before, places = after.argsort(), np.array([section.place(xy) for section in wall.sections])
    within = beyond(places) <= 2 * wall.sections[0].slack
    based, (u, v), (du, dv) = within[:, before] & within[:, after], (xy - xy[before]).T, (xy[after] - xy).T
    is_ear = ~within.any(axis=0) & based.any(axis=0) & (u * dv > v * du)
    plain = (mesh.edges.twin[corners] >= 0) & (mesh.corner_segment[corners] < 0)
    complete = (within & within[:, after]).any(axis=0) | (plain & (is_ear | is_ear[after]))
    tips = np.flatnonzero(is_ear)
    own, bases = based[:, tips].argmax(axis=0), np.array([before[tips], after[tips]])
    # The height is square to the base, but leans by 45 degrees where that would take it along a side.
    start, end, tip = xy[[*bases, tips]] @ wall.isotropic @ np.array([1, 1j])
    relative = (tip - start) / (end - start)
    lean = np.abs(relative.imag).clip(max=0.5)
    feet = xy[bases[0]] + relative.real.clip(lean, 1 - lean)[:, None] * (xy[bases[1]] - xy[bases[0]])
    at_feet = np.array([section.place(feet) for section in wall.sections])[own, np.arange(len(own))]
    first, last = in_leg(places[own, tips], at_feet)
    heights = np.where(first < last, first, 1.0)[:, None] * (xy[tips] - feet)
    return Ears(corners[np.column_stack([before[tips], tips])], heights, bool(complete.all()))


def _is_ellipse(scaled: Floats, arcs: Floats) -> bool:
    """Whether sides of these lengths from these places go all round the unit circle, as near as their length allows."""
    return bool(arcs.sum() > 6 and np.abs(np.hypot(*scaled.T) - 1).max() <= min(arcs.max() ** 2, 0.1))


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
    others = [other for other in walls if other.sheet == wall.sheet and other.sections is not wall.sections]
    between = [(wall.centre + other.sections[0].position) / 2 for other in others]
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
    held = space.dofs[space.side_local_dofs(outline)].ravel()
    relative = space.side_points(outline).reshape(-1, 3) - mesh.layout.origins[wall.sheet]
    outer[held], free[held] = _thiem(wall, relative @ mesh.layout.axes[wall.sheet].T), False
    system = System(structure_of(space), free, "auto", Stopwatch())
    system.factorize(stiffness.condensed())
    # The head that is 1 on the wall and 0 on the outline gives the inflow for any other heads there, by reciprocity.
    inflows = stiffness.total(stiffness.apply(inner - system.solve(stiffness.total(stiffness.apply(inner)))))
    return float((-inflows @ outer - 2 * np.pi) / (inflows @ inner))
