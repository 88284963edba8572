"""The sides of cells that each boundary of a problem takes, and the kind of condition on them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, flattened, take_rows
from dfnagg.errors import InputError, about
from dfnagg.flow.model.cell_sides import CellSides, sides_at
from dfnagg.flow.problem import Boundary
from dfnagg.flow.problem.places import ALL, BOX, SURFACE, Patch, near_place, on_place, signed_distances, whole_of
from dfnagg.flow.problem.sets import sheets_in
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import submesh
from dfnagg.runtime.ranks import Ranks
from dfnagg.vem.space import Space


@dataclass(frozen=True, eq=False)
class BoundarySides(CellSides):
    """The sides that are on a boundary. One that is neither a Dirichlet nor a Robin side is a Neumann side."""

    #: An index into the problem's boundaries.
    boundary: Ints
    #: The Robin coefficient times the length [m^2/s]; 0 on other sides.
    conductance: Floats
    is_robin: Bools
    is_dirichlet: Bools
    #: Whether the boundary's head is given, rather than its flux or its rate.
    has_head: Bools
    #: The dofs of the nodes: shape (sides, order + 1).
    dofs: Ints

    @property
    def is_fixed(self) -> Bools:
        """The Dirichlet sides whose head is given."""
        return self.is_dirichlet & self.has_head

    @property
    def is_tied(self) -> Bools:
        """The Dirichlet sides whose head is the unknown one of a boundary with a rate."""
        return self.is_dirichlet & ~self.has_head


def by_precedence(conditions: Sequence[Boundary]) -> list[int]:
    """The indices of the boundaries, ordered so that each overrides those before it where they overlap.

    The first of these rules that applies decides:

    1. A boundary that is narrowed to some fractures overrides one that is not.
    2. Any other place overrides "box", which overrides "all".
    3. A patch overrides a whole place.
    4. The boundary that is stated later overrides the earlier one.
    """

    def precedence(number: int) -> tuple[bool, ...]:
        condition = conditions[number]
        place = whole_of(condition.where)
        return bool(condition.ids), place != ALL, place != BOX, isinstance(condition.where, Patch)

    return sorted(range(len(conditions)), key=precedence)


def find_boundary_sides(space: Space, conditions: Sequence[Boundary], in_wells: Ints, ranks: Ranks) -> BoundarySides:
    """The sides on these boundaries. The cells `in_wells` have been dug away, and so are on no boundary."""
    corners, boundary = _assign_sides(space, conditions, in_wells, ranks)
    _check_each_has_sides(conditions, boundary, ranks)
    sides = sides_at(space, corners)
    conductance = np.array([condition.conductance or 0.0 for condition in conditions])[boundary] * sides.lengths
    is_robin = conductance > 0
    is_neumann = np.array([condition.flux is not None for condition in conditions], bool)[boundary]
    return BoundarySides(
        **vars(sides),
        boundary=boundary,
        conductance=conductance,
        is_robin=is_robin,
        is_dirichlet=~is_neumann & ~is_robin,
        has_head=np.array([condition.head is not None for condition in conditions], bool)[boundary],
        dofs=space.dofs[sides.local_dofs],
    )


def _assign_sides(space: Space, conditions: Sequence[Boundary], in_wells: Ints, ranks: Ranks) -> tuple[Ints, Ints]:
    """The corners of the sides that any boundary selects, ascending, and the boundary that takes each."""
    numbers = by_precedence(conditions)
    selections = [_select_sides(space, conditions[number], ranks) for number in numbers]
    selections = [corners[~np.isin(space.corner_cell[corners], in_wells)] for corners in selections]
    # `np.unique` keeps the first occurrence of a side, so the boundary that overrides must come first.
    numbers.reverse()
    selections.reverse()
    selected_by = np.repeat(np.array(numbers, np.int64), [len(corners) for corners in selections])
    corners, first = np.unique(flattened(selections), return_index=True)
    return corners, selected_by[first]


def _check_each_has_sides(conditions: Sequence[Boundary], boundary: Ints, ranks: Ranks) -> None:
    """Refuse a boundary that has lost all its sides, unless it only stands for the rest of "all" or "box"."""
    counts = ranks.sum(np.bincount(boundary, minlength=len(conditions)))
    for condition, count in zip(conditions, counts, strict=True):
        is_remainder = condition.where in (ALL, BOX) and not condition.ids
        if count == 0 and not is_remainder:
            raise InputError(f"boundary {condition.label} selects nothing: other boundaries or wells take its edges")


def _select_sides(space: Space, condition: Boundary, ranks: Ranks) -> Ints:
    """The corners of the sides at one boundary's place, whatever other boundaries select."""
    mesh = space.mesh
    is_chosen = np.ones(mesh.cells, bool)
    if condition.ids:
        is_chosen = sheets_in(mesh.layout, condition.ids)[mesh.sheet]
        if not ranks.any(is_chosen.any()):
            raise InputError(f"boundary {condition.label} selects nothing: its fractures are outside the box")
        if condition.where == SURFACE:
            return take_rows(mesh.offsets, np.flatnonzero(is_chosen))[1]

    place = whole_of(condition.where)
    outline = mesh.outline if place == ALL else _outline_at(mesh, near_place(mesh.layout, mesh.points, condition.where))
    candidates, ends = _on_chosen_cells(space, outline, is_chosen)
    with about(f"boundary {condition.label}"):
        corners: Ints = candidates[on_place(mesh, condition.where, ends)]
    if ranks.any(len(corners)):
        return corners

    if ranks.any(on_place(mesh, place, ends).any()):
        raise InputError(f"boundary {condition.label} selects nothing: its condition holds on no edge of {place}")
    _, ends = _on_chosen_cells(space, mesh.outline, is_chosen)
    cause = _why_no_edge(mesh, condition, ends, ranks)
    advice = "`--box` or `--clip` on mesh or run clips the fractures, which gives them edges there"
    raise InputError(f"boundary {condition.label} selects nothing: {cause}; {advice}")


def _on_chosen_cells(space: Space, corners: Ints, is_chosen: Bools) -> tuple[Ints, Floats]:
    """Those of these sides that belong to chosen cells, and their ends, of shape (sides, 2, 3)."""
    corners = corners[is_chosen[space.corner_cell[corners]]]
    return corners, space.side_points(corners, np.array([0.0, 1.0]))


def _outline_at(mesh: Mesh, is_near: Bools) -> Ints:
    """The sides of the outline that start at the marked points. Only the cells there need their edges matched."""
    near_corners = np.flatnonzero(is_near[mesh.connectivity])
    cells = np.unique(np.searchsorted(mesh.offsets, near_corners, side="right") - 1)
    _, corners = take_rows(mesh.offsets, cells)
    outline = corners[submesh(mesh, cells).outline]
    # The outline of those cells also has sides that they share with the others. These start at no marked point.
    return outline[is_near[mesh.connectivity[outline]]]


def _why_no_edge(mesh: Mesh, condition: Boundary, ends: Floats, ranks: Ranks) -> str:
    """The reason why no side of the outline, given by its `ends`, lies on a boundary's place."""
    place = whole_of(condition.where)
    if place == BOX:
        return "no fracture has an edge on it"
    distances = signed_distances(mesh.layout, place, ends)
    nearest, _ = ranks.range(np.abs(distances))
    low, high = ranks.range(distances)
    is_plane = not isinstance(place, str)
    if is_plane and low * high < 0:
        return "it passes through the network, but along no fracture's edge"
    if nearest <= mesh.layout.tolerance:
        return "fractures touch it only with a corner"
    return f"no fracture has an edge on it (the nearest corner is {nearest:.3g} away)"
