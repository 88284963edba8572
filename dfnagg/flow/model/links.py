"""The dofs of a model beyond those of its cells, and the links that join them to the cells and to each other.

The dofs are numbered in this order:

1. Those of the virtual element space.
2. The *lumped heads*, which every rank has: that of each well, then of each boundary with a rate, then of each wall
   behind a skin. Walls that touch have one head.
3. The *exterior* dofs: the given head beyond the leaky layer, at each node of each Robin side that has one.

A *link* of conductance C between an inner dof i and an outer dof o carries the flow C (h_o - h_i) inwards. So it adds
the part C [[1, -1], [-1, 1]] to the stiffness matrix. The links follow the cells, in this order:

    kind    inner dof                   outer dof                   C
    wall    a node on a well's wall     the head of that wall       see `wells`
    skin    the head of a wall          the head of its well        2 pi sqrt(det T) / s, for the skin factor s
    Robin   a node of a Robin side      exterior, or a lumped head  c times the node's share of the side's length
    tie     a node of a tied side       the head of its boundary    0

A wall without a skin has the head of its well. A tie link conducts nothing, since the solver gives a tied node exactly
its boundary's head. It only says what is connected.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, flattened, offsets_of, take_rows
from dfnagg.errors import InputError
from dfnagg.flow.model.boundaries import Boundaries
from dfnagg.flow.model.boundary_sides import BoundarySides
from dfnagg.flow.model.wells import Crossing, sheets_of, wells_of
from dfnagg.flow.problem import Boundary, Well
from dfnagg.linalg.matrices import LocalMatrices
from dfnagg.mesh.mesh import Mesh
from dfnagg.runtime.ranks import Ranks
from dfnagg.unionfind import lowest_connected
from dfnagg.vem.rules import lobatto
from dfnagg.vem.space import Space


class LumpedHead(NamedTuple):
    """The head of a well, or of a boundary with a rate."""

    name: str
    #: Its key in reports, such as "well_head.pump".
    key: str
    dof: int


@dataclass(frozen=True, eq=False)
class Links:
    """The further dofs of a model, and its links."""

    #: The number of all dofs, with those of the space.
    size: int
    #: The lumped heads of the wells, and then of the boundaries with a rate.
    named: Sequence[LumpedHead]
    #: The dofs of all lumped heads: the named ones, and then those of walls.
    lumped_dofs: Ints
    exterior_dofs: Ints
    #: The lumped head of each boundary, or -1 if it has no rate.
    dof_of_boundary: Ints
    #: The lumped head that the wall of each crossing has.
    dof_of_wall: Ints
    #: The dof that has the boundary's head, for each node of each boundary side: shape (sides, order + 1). It is the
    #: node's own on a side that has neither a rate nor a leaky layer.
    boundary_head_dofs: Ints
    #: The tied nodes, and in a second row their lumped heads.
    ties: Ints

    #: The inner and the outer dof of each link: shape (links, 2).
    pairs: Ints
    #: The conductance of each link [m^2/s].
    conductances: Floats
    #: The sheet of each link.
    sheets: Ints
    wall_links: slice
    skin_links: slice
    robin_links: slice
    #: The crossing of each wall link, as an index into the model's crossings.
    crossing_of_link: Ints
    #: The crossing of each skin link.
    skinned: Sequence[Crossing]

    #: Where the links start in a vector by local dof.
    first_local_dof: int
    ranks: Ranks

    def appended_to(self, cells: LocalMatrices, factor: float = 1.0) -> LocalMatrices:
        """The matrix of these parts for the cells, and then this multiple of the part of each link."""
        return cells.linked(self.size, self.pairs, factor * self.conductances)

    def by_link(self, local: Floats) -> Floats:
        """A view of a vector by local dof: its entries at the inner and the outer end of each link, as (links, 2)."""
        return local[self.first_local_dof :].reshape(-1, 2)

    def first_to(self, dof: int) -> Ints:
        """The first link over all ranks that ends at a lumped head: one index, or none if another rank has that link.

        A lumped head has no part of its own, so its rate and its storage are put on the outer end of this link.
        """
        links = np.flatnonzero(self.pairs[:, 1] == dof)
        on_lower_ranks = self.ranks.gather(len(links))[: self.ranks.number]
        return links[:0] if any(on_lower_ranks) else links[:1]


class _LinksOfKind(NamedTuple):
    """The links of one kind, with an entry for each in every array."""

    inner: Ints
    outer: Ints
    sheets: Ints
    conductances: Floats


def build_links(
    space: Space, boundaries: Boundaries, wells: Sequence[Well], crossings: Sequence[Crossing], ranks: Ranks
) -> Links:
    """Number the further dofs, and make the links."""
    sides = boundaries.sides
    skins = np.array([well.skin or 0.0 for well in wells])[wells_of(crossings)]
    # A fracture that is all inside a well has no wall, and so no skin of its own.
    has_skin = (skins > 0) & ~np.array([crossing.is_all_inside for crossing in crossings], bool)
    skinned = list(compress(crossings, has_skin))

    named, dof_of_boundary = _number_named_heads(space.size, wells, boundaries.conditions)
    first_wall = space.size + len(named)
    wall_number, wall_count = _number_skinned_walls(space.mesh, crossings, has_skin, ranks)
    is_behind_skin = (skins > 0) & (wall_number >= 0)
    dof_of_well = space.size + wells_of(crossings)
    dof_of_wall = np.where(is_behind_skin, first_wall + wall_number, dof_of_well)
    first_exterior = first_wall + wall_count
    exterior_dofs, boundary_head_dofs = _number_exterior_dofs(first_exterior, sides, dof_of_boundary)

    crossing_of_link = np.repeat(np.arange(len(crossings)), np.array([len(each.dofs) for each in crossings], np.int64))
    kinds = [
        _wall_links(crossings, crossing_of_link, dof_of_wall),
        _skin_links(skinned, skins[has_skin], dof_of_wall[has_skin], dof_of_well[has_skin]),
        _robin_links(sides, boundary_head_dofs, space.order),
        _tie_links(sides, dof_of_boundary),
    ]
    starts = offsets_of(np.array([len(kind.inner) for kind in kinds])).tolist()
    return Links(
        size=first_exterior + len(exterior_dofs),
        named=named,
        lumped_dofs=np.arange(space.size, first_exterior),
        exterior_dofs=exterior_dofs,
        dof_of_boundary=dof_of_boundary,
        dof_of_wall=dof_of_wall,
        boundary_head_dofs=boundary_head_dofs,
        ties=np.array([boundaries.tied_dofs, dof_of_boundary[boundaries.tied_boundary]]),
        pairs=np.column_stack([flattened(kind.inner for kind in kinds), flattened(kind.outer for kind in kinds)]),
        conductances=np.concatenate([kind.conductances for kind in kinds]),
        sheets=flattened(kind.sheets for kind in kinds),
        wall_links=slice(starts[0], starts[1]),
        skin_links=slice(starts[1], starts[2]),
        robin_links=slice(starts[2], starts[3]),
        crossing_of_link=crossing_of_link,
        skinned=skinned,
        first_local_dof=len(space.dofs),
        ranks=ranks,
    )


def _number_named_heads(
    first: int, wells: Sequence[Well], conditions: Sequence[Boundary]
) -> tuple[list[LumpedHead], Ints]:
    """`Links.named`, numbered from the dof `first`, and `Links.dof_of_boundary`."""
    labels = [condition.label for condition in conditions]
    rated = [number for number, condition in enumerate(conditions) if condition.rate is not None]
    ambiguous = [labels[number] for number in rated if labels.count(labels[number]) > 1]
    if ambiguous:
        raise InputError(f"boundary {min(ambiguous)} has a rate, so no other boundary can have its name")

    named = [LumpedHead(well.name, f"well_head.{well.name}", dof) for dof, well in enumerate(wells, first)]
    dof_of_boundary = np.full(len(conditions), -1)
    for dof, number in enumerate(rated, first + len(wells)):
        named.append(LumpedHead(labels[number], f"boundary_head.{labels[number]}", dof))
        dof_of_boundary[number] = dof
    return named, dof_of_boundary


def _number_skinned_walls(mesh: Mesh, crossings: Sequence[Crossing], has_skin: Bools, ranks: Ranks) -> tuple[Ints, int]:
    """A number over all ranks for each group of touching walls that has a skin.

    Returns the number of each crossing's group, or -1 if it has none, and the count of the groups.
    """
    group = _touching_groups(mesh, crossings, has_skin)
    counts = ranks.gather(int(group.max(initial=-1)) + 1)
    on_lower_ranks = sum(counts[: ranks.number])
    return np.where(group >= 0, on_lower_ranks + group, -1), sum(counts)


def _touching_groups(mesh: Mesh, crossings: Sequence[Crossing], has_skin: Bools) -> Ints:
    """The group of each crossing, or -1 if no member has a skin. Crossings that touch are always on one rank."""
    if not has_skin.any():
        return np.full(len(crossings), -1)
    points_inside = [mesh.connectivity[take_rows(mesh.offsets, crossing.cells)[1]] for crossing in crossings]
    offsets = offsets_of(np.array([len(points) for points in points_inside]))
    points = flattened(points_inside)
    labels = lowest_connected(len(mesh.points), offsets, points)[points[offsets[:-1]]]
    labels_with_skin = np.unique(labels[has_skin])
    return np.where(np.isin(labels, labels_with_skin), labels_with_skin.searchsorted(labels), -1)


def _number_exterior_dofs(first: int, sides: BoundarySides, dof_of_boundary: Ints) -> tuple[Ints, Ints]:
    """`Links.exterior_dofs`, numbered from the dof `first`, and `Links.boundary_head_dofs`."""
    lumped = dof_of_boundary[sides.boundary, None]
    head_dofs = np.where(lumped >= 0, lumped, sides.dofs)
    has_exterior = sides.is_robin & sides.has_head
    exterior_dofs = first + np.arange(head_dofs[has_exterior].size)
    head_dofs[has_exterior] = exterior_dofs.reshape(-1, head_dofs.shape[1])
    return exterior_dofs, head_dofs


def _wall_links(crossings: Sequence[Crossing], crossing_of_link: Ints, dof_of_wall: Ints) -> _LinksOfKind:
    return _LinksOfKind(
        inner=flattened(crossing.dofs for crossing in crossings),
        outer=dof_of_wall[crossing_of_link],
        sheets=sheets_of(crossings)[crossing_of_link],
        conductances=np.concatenate([np.empty(0), *(crossing.conductances for crossing in crossings)]),
    )


def _skin_links(skinned: Sequence[Crossing], skins: Floats, wall_dofs: Ints, well_dofs: Ints) -> _LinksOfKind:
    transmissivities = np.array([crossing.wall.transmissivity for crossing in skinned])
    return _LinksOfKind(wall_dofs, well_dofs, sheets_of(skinned), 2 * np.pi * transmissivities / skins)


def _robin_links(sides: BoundarySides, boundary_head_dofs: Ints, order: int) -> _LinksOfKind:
    # The Gauss-Lobatto rule is exact enough to keep the order, and couples no two nodes of a side.
    node_shares = lobatto(order)[1]
    return _LinksOfKind(
        inner=sides.dofs[sides.is_robin].ravel(),
        outer=boundary_head_dofs[sides.is_robin].ravel(),
        sheets=np.repeat(sides.sheets[sides.is_robin], order + 1),
        conductances=np.outer(sides.conductance[sides.is_robin], node_shares).ravel(),
    )


def _tie_links(sides: BoundarySides, dof_of_boundary: Ints) -> _LinksOfKind:
    is_tied = sides.is_tied
    return _LinksOfKind(
        inner=sides.dofs[is_tied, 0],
        outer=dof_of_boundary[sides.boundary[is_tied]],
        sheets=sides.sheets[is_tied],
        conductances=np.zeros(is_tied.sum()),
    )
