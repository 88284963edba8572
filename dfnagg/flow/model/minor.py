"""The *minor* cells: those that are connected to a model's backbone, but are not solved for.

In a large network most fractures carry next to no water. The *backbone* is the rest, and a model may be assembled on
that alone. The minor fractures then get no flux, which is conservative. They get a head afterwards, by *extending* the
backbone's: it is continuous with that, and has about the least energy that is possible at order 1. The bounds count all
of that energy as error, so they hold for the whole network however the backbone was chosen.

No boundary, well or source acts on a minor cell: `inactive` keeps every fracture that one may act on.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, following, sum_by
from dfnagg.flow.model.clusters import Clusters
from dfnagg.flow.model.coefficients import Coefficients
from dfnagg.geometry.tensors import inverse, pack
from dfnagg.geometry.triangles import Triangles
from dfnagg.linalg.shared_entries import SharedEntries
from dfnagg.linalg.system import System
from dfnagg.mesh.mesh import Mesh
from dfnagg.runtime.timing import Stopwatch
from dfnagg.unionfind import lowest_connected
from dfnagg.vem.linear_triangles import triangle_stiffness
from dfnagg.vem.rules import lobatto
from dfnagg.vem.space import Space
from dfnagg.vem.structure import structure_of

#: The factor by which an iterative solver shrinks the residual of an extension. Any continuous head would do.
_REDUCTION = 1e-6


class ContactSides(NamedTuple):
    """The sides, of either the backbone's cells or the minor ones, that lie on an edge between the two."""

    corners: Ints
    #: The number of each one's edge among all such edges.
    contacts: Ints
    #: Whether it runs against the direction of that edge.
    is_backward: Bools

    def along_edges(self, values: Floats) -> Floats:
        """Values at the inner nodes of these sides in the order of their edges, or the other way round."""
        return np.where(self.is_backward[:, None], values[:, ::-1], values)


class ContactEdges(NamedTuple):
    """The edges along which minor cells meet the backbone."""

    edges: int
    of_backbone: ContactSides
    of_minor: ContactSides
    #: The inner nodes of those edges that other ranks have too.
    shared_nodes: SharedEntries


class MinorHead(NamedTuple):
    """A continuous head on the minor cells. It is linear along every side but those that meet the backbone."""

    #: The head at each point of the mesh.
    at_points: Floats
    #: How far it is above the straight line, at the inner nodes of each edge that meets the backbone.
    bulges: Floats


@dataclass(frozen=True, eq=False)
class MinorCells:
    """The minor cells of a model. Under MPI every rank must make the same calls, even if it has none."""

    #: Whether each cell of `InactiveCells.whole` is minor.
    is_minor: Bools
    #: The space of order 1 on them, with all the points of the mesh.
    space: Space
    coefficients: Coefficients
    #: The mean transmissivity of each, in its sheet's axes: shape (cells, 2, 2).
    tensors: Floats
    #: The model's clusters, joined and made active through the minor cells.
    clusters: Clusters
    #: Whether the head at each point is the backbone's.
    is_held: Bools
    contacts: ContactEdges
    shared_points: SharedEntries
    solver: str

    @property
    def mesh(self) -> Mesh:
        """The minor cells."""
        return self.space.mesh

    @cached_property
    def triangles(self) -> Triangles:
        """The triangles on which the head is explicit."""
        return Triangles.of(self.mesh.xy, self.mesh.offsets, inverse(pack(self.tensors)))

    @cached_property
    def _system(self) -> System:
        """Linear elements on the triangles, factorized."""
        mesh = self.mesh
        is_free = self.clusters.is_active[: len(mesh.points)] & ~self.is_held
        structure = structure_of(self.space)._replace(shared_entries=self.shared_points)
        system = System(structure, is_free, self.solver, Stopwatch(), once=True)
        system.factorize(triangle_stiffness(mesh, self.triangles, pack(self.tensors), self.space.jobs))
        return system

    def release(self) -> None:
        """Free the factorization. A later extension makes it again."""
        vars(self).pop("_system", None)

    def head_at_points(self, head: Floats) -> Floats:
        """The head at every point of the mesh, given a model's."""
        matrix = self._system.condensed
        points = self._starting_head(head[: matrix.size])
        residual = matrix.total(matrix.apply(points, np.ones(matrix.size)))
        return points - self._system.solve(residual, _REDUCTION)

    def _starting_head(self, head: Floats) -> Floats:
        """The backbone's head, and elsewhere its mean round each group of minor cells.

        So the tolerance of an iterative solver is relative to how the head varies there, and not to its level.
        """
        label = lowest_connected(len(head), self.mesh.offsets, self.mesh.connectivity)
        shared = self.shared_points.join_groups(label)
        held = np.flatnonzero(self.is_held)
        sums = shared.combine(sum_by(label[held], head[held], len(head)))
        means = sums / shared.combine(np.bincount(label[held], minlength=len(head))).clip(1)
        start = np.where(self.is_held, head, means[label])
        return self.shared_points.combine(start, np.maximum)  # ranks may round a sum differently

    def extend(self, head: Floats, along_sides: Floats, next_side: Ints) -> MinorHead:
        """The extension of a model's head, which is given at its dofs and also as nodal values, (corners, order).

        The nodal values of each cell may be less any constant. `next_side` is the side that follows each in its cell.
        """
        sides = self.contacts.of_backbone
        values = along_sides[sides.corners]
        straight = _straight(values[:, 0], along_sides[next_side[sides.corners], 0], values.shape[1])
        bulges = np.full((self.contacts.edges, values.shape[1] - 1), -np.inf)
        bulges[sides.contacts] = sides.along_edges((values - straight)[:, 1:])
        self.contacts.shared_nodes.combine(bulges.ravel(), np.maximum)
        return MinorHead(self.head_at_points(head), bulges)

    def nodal_values(self, head: MinorHead) -> Floats:
        """A head at the nodes of each minor cell, less that at the cell's first: shape (corners, order)."""
        mesh, sides = self.mesh, self.contacts.of_minor
        at_corners = head.at_points[mesh.connectivity]
        at_corners -= np.repeat(at_corners[mesh.offsets[:-1]], np.diff(mesh.offsets))
        values = _straight(at_corners, at_corners[following(mesh.offsets)], head.bulges.shape[1] + 1)
        values[sides.corners, 1:] += sides.along_edges(head.bulges[sides.contacts])
        return values


def _straight(starts: Floats, ends: Floats, order: int) -> Floats:
    """The values of linear functions at all but the last node of some sides: shape (sides, order)."""
    values = np.outer(ends - starts, lobatto(order)[0, :-1])
    values += starts[:, None]
    return values
