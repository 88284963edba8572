"""The unknowns of a model beyond those of its cells, and the links that join them to the cells and to each other.

A *hub* is a head that every rank has: that of each well, then of each boundary with a rate, then of each wall behind a
skin, where walls that touch count as one. After the hubs comes the head beyond each node of each leaky side that is
given one.
"""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, flattened, offsets_of, take_rows
from dfnagg.errors import InputError
from dfnagg.flow.model.boundaries import Boundaries
from dfnagg.flow.model.wells import Crossing
from dfnagg.flow.problem import Well
from dfnagg.linalg.matrices import LocalMatrices
from dfnagg.mesh.mesh import Mesh
from dfnagg.runtime.ranks import Ranks
from dfnagg.unionfind import lowest_connected
from dfnagg.vem.rules import lobatto
from dfnagg.vem.space import Space


class LumpedHead(NamedTuple):
    """A well, or a boundary with a rate: its name, the key of its head in reports, and its unknown."""

    name: str
    key: str
    dof: int


class Links:
    """Each link is a part of the matrix, after the cells. It joins a node, or a wall, to the head beyond that."""

    def __init__(
        self, space: Space, boundaries: Boundaries, wells: Sequence[Well], crossings: Sequence[Crossing], ranks: Ranks
    ) -> None:
        self._space, self._ranks, conditions = space, ranks, boundaries.conditions
        rated = [number for number, condition in enumerate(conditions) if condition.rate is not None]
        names = [(well.name, "well_head") for well in wells] + [(conditions[i].label, "boundary_head") for i in rated]
        self.named = [LumpedHead(name, f"{kind}.{name}", space.size + i) for i, (name, kind) in enumerate(names)]
        #: The hub of each boundary, or -1.
        self.of_boundary = np.full(len(conditions), -1)
        self.of_boundary[rated] = space.size + len(wells) + np.arange(len(rated))

        owners, sheets = (np.array([getattr(c.wall, key) for c in crossings], np.int64) for key in ("well", "sheet"))
        skins = np.array([well.skin or 0.0 for well in wells])[owners]
        resists = (skins > 0) & ~np.array([c.swallowed for c in crossings], bool)
        groups = _touching(space.mesh, crossings, resists)
        counts = ranks.gather(int(groups.max(initial=-1)) + 1)
        first = len(names) + sum(counts[: ranks.number])
        #: The crossings that have a skin; and for every crossing, the hub that its wall has the head of.
        self.skinned = list(compress(crossings, resists))
        self.walls = space.size + np.where((skins > 0) & (groups >= 0), first + groups, owners)
        self.lumped_dofs = space.size + np.arange(len(names) + sum(counts))
        #: The crossing of each of the first links.
        self.crossing = np.repeat(np.arange(len(crossings)), np.array([len(c.dofs) for c in crossings], np.int64))

        leaky, hub = boundaries.leaks, self.of_boundary[boundaries.owner]
        #: For each node of each boundary side: the unknown that has the boundary's head.
        self.outer = np.where(hub[:, None] < 0, boundaries.dofs, hub[:, None])
        self.given = space.size + len(self.lumped_dofs) + np.arange(self.outer[leaky & (hub < 0)].size)
        self.outer[leaky & (hub < 0)] = self.given.reshape(-1, space.order + 1)
        self.size = space.size + len(self.lumped_dofs) + len(self.given)

        through_walls = 2 * np.pi * np.sqrt([np.linalg.det(c.wall.tensor) for c in self.skinned]) / skins[resists]
        # Lobatto's rule is exact enough to keep the order, and couples no two nodes of a side.
        leakage = np.outer(boundaries.leakage[leaky], lobatto(space.order)[1])
        tied = boundaries.holds & ~boundaries.fixes
        kinds = [
            (flattened([c.dofs for c in crossings]), self.walls[self.crossing], sheets[self.crossing]),
            (self.walls[resists], space.size + owners[resists], sheets[resists]),
            (boundaries.dofs[leaky], self.outer[leaky], np.repeat(boundaries.sides.sheets[leaky], space.order + 1)),
            (boundaries.dofs[tied, 0], hub[tied], boundaries.sides.sheets[tied]),
        ]
        inner, outer, self.sheets = (flattened(column) for column in zip(*kinds, strict=True))
        self.pairs = np.column_stack([inner, outer])
        # The last kind conducts nothing. It says what is connected, for the nodes that are tied to their hub.
        parts = [*(c.conductances for c in crossings), through_walls, leakage.ravel(), np.zeros(tied.sum())]
        self.conductances: Floats = np.concatenate(parts)
        ends = np.cumsum([len(kind[2]) for kind in kinds]).tolist()
        #: The links through skins, and those through leaky boundaries.
        self.skins, self.leaks = slice(*ends[:2]), slice(*ends[1:3])
        #: The nodes that have exactly the head of a hub, and in a second row those hubs.
        self.ties = np.array([boundaries.tied, self.of_boundary[boundaries.tied_to]])
        if clashing := {hub.name for hub in self.named[len(wells) :] if _named(boundaries, hub.name) > 1}:
            raise InputError(f"boundary {min(clashing)} has a rate, so no other boundary can have its name")

    def after(self, cells: LocalMatrices, factor: float = 1.0) -> LocalMatrices:
        """A matrix on the cells, with this multiple of each link."""
        return cells.linked(self.size, self.pairs, factor * self.conductances)

    def by_link(self, slots: Floats) -> Floats:
        """A view of the two slots of each link."""
        return slots[len(self._space.dofs) :].reshape(-1, 2)

    def first_to(self, hub: int) -> Ints:
        """The first link that ends at a hub; none if that is on another rank."""
        links = np.flatnonzero(self.pairs[:, 1] == hub)
        return links[: 0 if any(self._ranks.gather(len(links))[: self._ranks.number]) else 1]


def _touching(mesh: Mesh, crossings: Sequence[Crossing], chosen: Bools) -> Ints:
    """Number the groups of crossings that touch, and so are on one rank. A group without a chosen one gets -1."""
    if not chosen.any():
        return np.full(len(crossings), -1)
    inside = [mesh.connectivity[take_rows(mesh.offsets, c.cells)[1]] for c in crossings]
    offsets, points = offsets_of(np.array([*map(len, inside)])), flattened(inside)
    labels = lowest_connected(len(mesh.points), offsets, points)[points[offsets[:-1]]]
    return np.where(np.isin(labels, labels[chosen]), np.unique(labels[chosen]).searchsorted(labels), -1)


def _named(boundaries: Boundaries, name: str) -> int:
    return sum(condition.label == name for condition in boundaries.conditions)
