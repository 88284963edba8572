"""A problem's boundaries on a mesh: the sides that each takes, its heads and loads there, and its share of the flow."""

import logging
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, flattened, sum_by, take_rows
from dfnagg.errors import InputError, about
from dfnagg.flow.model.coefficients import Coefficients, Group, coordinates
from dfnagg.flow.problem import EXACT, Boundary
from dfnagg.flow.problem.places import ALL, BOX, SURFACE, Patch, near_place, on_place, signed_distances, whole_of
from dfnagg.flow.problem.sets import sheets_in
from dfnagg.flow.problem.values import LARGEST, Value, as_formula
from dfnagg.linalg.shared_entries import SharedEntries
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import submesh
from dfnagg.vem.rules import gauss, lobatto
from dfnagg.vem.space import Space

log = logging.getLogger("dfnagg")


class Sides(NamedTuple):
    """Sides of cells, with their cell, sheet, outward normal (as long as the side), and the slots of their nodes."""

    corners: Ints
    cells: Ints
    sheets: Ints
    normals: Floats
    slots: Ints

    @classmethod
    def of(cls, space: Space, corners: Ints) -> "Sides":
        cells = space.corner_cell[corners]
        return cls(corners, cells, space.mesh.sheet[cells], space.side_normals(corners), space.side_local_dofs(corners))

    @property
    def lengths(self) -> Floats:
        return np.hypot(self.normals[:, 0], self.normals[:, 1])

    def estimate_inflow(self, space: Space, tensors: Floats, head: Floats) -> tuple[Floats, Floats]:
        """The inflow at each node by the cell's mean gradient, and a weight that says how much flow the node can take.

        Such estimates do not balance. They only decide how an exact nodal flow is shared between sides.
        """
        tensors, weights = tensors[self.cells], lobatto(space.order)[1]
        inflow = np.einsum("sa,sab,sb->s", self.normals, tensors, space.mean_gradients(head, self.cells))
        return np.outer(inflow, weights), np.outer(self.lengths * (tensors[:, 0, 0] + tensors[:, 1, 1]), weights)


class Boundaries:
    """Where boundaries overlap, one that is narrowed to fractures beats one that is not, any beats "box", which beats
    "all", a patch beats a whole place, and otherwise the later one wins. A node between a head and a flux is held.

    The cells `in_wells` have been dug away, and so are on no boundary.
    """

    def __init__(
        self,
        space: Space,
        conditions: Sequence[Boundary],
        coefficients: Coefficients,
        shared_entries: SharedEntries,
        in_wells: Ints,
    ) -> None:
        self._ranks = shared_entries.ranks
        self._space, self.conditions, self._coefficients = space, conditions, coefficients
        self._ranked = sorted(range(len(conditions)), key=lambda i: _rank(conditions[i]))
        taken = [self._select(conditions[number]) for number in self._ranked][::-1]
        taken = [own[~np.isin(space.corner_cell[own], in_wells)] for own in taken]
        corners, first = np.unique(flattened(taken), return_index=True)
        self.sides = Sides.of(space, corners)
        #: For each side: its boundary; the conductance of any leaky layer on it; whether it has one; whether, having
        #: none, it holds its nodes at the boundary's head; whether that head is given; both; and its unknowns.
        self.owner = np.repeat(np.array(self._ranked[::-1], np.int64), [len(own) for own in taken])[first]
        self.leakage = np.array([each.conductance or 0.0 for each in conditions])[self.owner] * self.sides.lengths
        self.leaks = self.leakage > 0
        self.holds = np.array([each.flux is None for each in conditions], bool)[self.owner] & ~self.leaks
        self.has_head = np.array([each.head is not None for each in conditions], bool)[self.owner]
        self.fixes = self.holds & self.has_head
        self.dofs = space.dofs[self.sides.slots]
        # Work on their unknowns is done in short arrays, which also have all those that other ranks share.
        self._nodes = np.union1d(self.dofs, shared_entries.entries)
        self._node, self._sharing = self._nodes.searchsorted(self.dofs), shared_entries.among(self._nodes)
        self._held = self._sharing.combine(np.isin(self._nodes, self.dofs[self.fixes]))
        #: The unknowns whose head is given.
        self.fixed = self._nodes[self._held]
        for number in np.flatnonzero(self._ranks.sum(np.bincount(self.owner, minlength=len(conditions))) == 0).tolist():
            if conditions[number].where not in (ALL, BOX) or conditions[number].ids:
                raise InputError(
                    f"boundary {conditions[number].label} selects nothing: other boundaries or wells take its edges"
                )
        #: The unknowns on boundaries that have a rate at one head, and the boundary of each.
        self.tied, self.tied_to = self._find_ties()

    def _find_ties(self) -> tuple[Ints, Ints]:
        lowest, highest = (np.full(len(self._nodes), start) for start in (len(self.conditions), -1))
        for extreme, how in ((lowest, np.minimum), (highest, np.maximum)):
            how.at(extreme, self._node[self.holds], self.owner[self.holds, None])
            self._sharing.combine(extreme, how)
        tied = self._sharing.combine(np.isin(self._nodes, self.dofs[self.holds & ~self.fixes]))
        touching = np.flatnonzero(tied & (lowest != highest))[:1]
        points = self._space.mesh.points[self._nodes[touching[self._nodes[touching] < len(self._space.mesh.points)]]]
        for pair, point in self._ranks.sum(list(zip(np.transpose([lowest, highest])[touching], points, strict=False))):
            raise InputError(
                f"boundaries {' and '.join(self.conditions[number].label for number in pair)} meet at "
                f"({', '.join(f'{value:.7g}' for value in point)}), but one with a rate must have a head of its own: "
                'part them by a condition such as "xmin and z < 9", or give one a conductance'
            )
        return self._nodes[tied], highest[tied]

    def _select(self, condition: Boundary) -> Ints:
        mesh, where, chosen = self._space.mesh, condition.where, np.ones(self._space.mesh.cells, bool)
        if condition.ids:
            chosen = sheets_in(mesh.layout, condition.ids)[mesh.sheet]
            if not self._ranks.any(chosen.any()):
                raise InputError(f"boundary {condition.label} selects nothing: its fractures are outside the box")
            if where == SURFACE:
                return take_rows(mesh.offsets, np.flatnonzero(chosen))[1]

        def own_sides(outline: Ints) -> tuple[Ints, Floats]:
            outline = outline[chosen[self._space.corner_cell[outline]]]
            return outline, self._space.side_points(outline, np.array([0.0, 1.0]))

        whole = whole_of(where)
        outline, ends = own_sides(mesh.outline if whole == ALL else _outline_at(mesh, near_place(mesh, where)))
        with about(f"boundary {condition.label}"):
            corners: Ints = outline[on_place(mesh, where, ends)]
        if self._ranks.any(len(corners)):
            return corners
        if self._ranks.any(on_place(mesh, whole, ends).any()):
            raise InputError(f"boundary {condition.label} selects nothing: its condition holds on no edge of {whole}")
        cause, ends = "no fracture has an edge on it", own_sides(mesh.outline)[1]
        if whole != BOX:
            distances = signed_distances(mesh, whole, ends)
            nearest, (low, high) = self._ranks.range(np.abs(distances))[0], self._ranks.range(distances)
            if low * high < 0 and not isinstance(whole, str):
                cause = "it passes through the network, but along no fracture's edge"
            elif nearest <= mesh.layout.tolerance:
                cause = "fractures touch it only with a corner"
            else:
                cause += f" (the nearest corner is {nearest:.3g} away)"
        advice = "`--box` or `--clip` on mesh or run clips the fractures, which gives them edges there"
        raise InputError(f"boundary {condition.label} selects nothing: {cause}; {advice}")

    def _evaluate(self, condition: Boundary, value: Value, rows: Ints, points: Floats, time: float) -> Floats:
        cells = self.sides.cells[rows]
        if value == EXACT:
            return self._coefficients.evaluate("exact", cells, points, time)[0]  # type: ignore[no-any-return]
        values = np.broadcast_to(as_formula(value).evaluate({**coordinates(points), "t": time}), points.shape[:2])
        fault = f"boundary {condition.label} is undefined or infinite"
        self._coefficients.require(np.abs(values) <= LARGEST, fault, cells, points)
        return values

    def formulas(self) -> Iterator[Group]:
        """The head or the flux of the sides, boundary by boundary."""
        for number, condition in enumerate(self.conditions):
            rows, value = np.flatnonzero(self.owner == number), condition.value
            if value == EXACT:
                for group in self._coefficients.formulas("exact", self.sides.cells[rows]):
                    yield group._replace(rows=rows[group.rows])
            elif len(rows) and condition.rate is None:
                yield Group(rows, (as_formula(value),), {})

    def values(self, time: float, conditions: Sequence[Boundary] | None = None) -> tuple[Floats, Floats]:
        """For each node of each side: its given head, and the inflow that a flux brings to it.

        Other `conditions` may differ from the boundaries' own in their values only.
        """
        space, lengths = self._space, self.sides.lengths
        heads, inflow = np.zeros(self.dofs.shape), np.zeros(self.dofs.shape)
        fractions, weights = gauss(space.order + 2)
        shapes = np.vander(fractions, space.order + 1) @ np.linalg.inv(np.vander(lobatto(space.order)[0]))
        for number, condition in enumerate(conditions or self.conditions):
            rows = np.flatnonzero(self.owner == number)
            if len(rows) and condition.head is not None:
                points = space.side_points(self.sides.corners[rows])
                heads[rows] = self._evaluate(condition, condition.head, rows, points, time)
            elif len(rows) and condition.flux is not None:
                points = space.side_points(self.sides.corners[rows], fractions)
                flux = self._evaluate(condition, condition.flux, rows, points, time)
                inflow[rows] = lengths[rows, None] * ((flux * weights) @ shapes)
        return heads, inflow

    def fix(self, side_heads: Floats, heads: Floats) -> None:
        """Set the fixed unknowns in `heads` from their values side by side."""
        values, priority = np.zeros(len(self._nodes)), np.full(len(self._nodes), -1)
        for place, number in enumerate(self._ranked):
            rows = self.fixes & (self.owner == number)
            values[self._node[rows]], priority[self._node[rows]] = side_heads[rows], place
        self._sharing.prefer(values, priority)
        heads[self.fixed] = values[self._held]

    def clashes(self, side_heads: Floats) -> tuple[Ints, Floats]:
        """The unknowns at which clearly unequal fixed heads meet, and by how much they differ there."""
        heads, wanted, dofs = np.zeros(self._space.size), side_heads[self.fixes].ravel(), self.dofs[self.fixes].ravel()
        self.fix(side_heads, heads)
        jumps, (low, high) = np.abs(heads[dofs] - wanted), self._ranks.range(wanted)
        clear = jumps > 1e-3 * (high - low) + 1e-9 * max(-low, high) + 1e-12
        return dofs[clear], jumps[clear]

    def warn_of_jumps(self, side_heads: Floats) -> None:
        dofs, jumps = self.clashes(side_heads)
        if (worst := self._ranks.range(jumps)[1]) > 0:
            there = self._sharing.combine(np.isin(self._nodes, dofs[jumps == worst][:1]))
            meeting = self._ranks.sum(self.owner[self.fixes & there[self._node].any(axis=1)].tolist())
            names = " and ".join(sorted({self.conditions[number].label for number in meeting}))
            log.warning(
                f"fixed heads that differ by {worst:.3g} meet on {names}; "
                "the flow across such a jump grows without limit as the mesh is refined"
            )

    def share(self, reactions: Floats, tensors: Floats, head: Floats) -> Floats:
        """Share the inflow at each held unknown among the sides that meet there, node by node."""
        estimate, weights = (
            part * self.holds[:, None] for part in self.sides.estimate_inflow(self._space, tensors, head)
        )
        local, count = self._node.ravel(), len(self._nodes)
        missing = self._sharing.combine(reactions[self._nodes] - sum_by(local, estimate.ravel(), count))
        total = self._sharing.combine(sum_by(local, weights.ravel(), count))
        estimate += weights * (missing / np.where(total > 0, total, 1.0))[local].reshape(weights.shape)
        return np.asarray(estimate)


def _outline_at(mesh: Mesh, points: Bools) -> Ints:
    """The sides of the outline that start at these points. Only the cells there need to have their edges matched."""
    cells = np.unique(np.searchsorted(mesh.offsets, np.flatnonzero(points[mesh.connectivity]), side="right") - 1)
    corners = take_rows(mesh.offsets, cells)[1][submesh(mesh, cells).outline]
    return corners[points[mesh.connectivity[corners]]]


def _rank(condition: Boundary) -> tuple[bool, ...]:
    whole = whole_of(condition.where)
    return bool(condition.ids), whole != ALL, whole != BOX, isinstance(condition.where, Patch)
