"""The virtual element space on a mesh: the numbering of its unknowns, and its elements block by block."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np

from dfnagg.arrays import Floats, Ints, row_of, stable_order
from dfnagg.errors import InputError
from dfnagg.mesh.mesh import Mesh
from dfnagg.runtime.jit import kernel
from dfnagg.runtime.team import share_out
from dfnagg.runtime.workers import Workers
from dfnagg.vem.element import Elements
from dfnagg.vem.polynomials import dimension, exponents, fit_frames
from dfnagg.vem.projectors import project
from dfnagg.vem.rules import gauss, lobatto

Result = TypeVar("Result")

#: The floats in one array of a block: few enough to stay in cache, and enough to hide the cost of calling NumPy.
_BLOCK_FLOATS = 60_000


class Space:
    """Unknowns are numbered: the mesh's points, then `order - 1` values on each edge, then each cell's moments.

    Cell `c` has the unknowns `dofs[start[c]:start[c + 1]]`: its *nodes* in order round it, then its moments. An index
    into `dofs` is a *slot*.
    """

    def __init__(self, mesh: Mesh, order: int, basis: str = "orthonormal", jobs: int = 1) -> None:
        self.mesh, self.order, self.basis, self.jobs = mesh, order, basis, jobs
        #: The moments of one cell, the unknowns that are values at a node, and all unknowns.
        self.moments = dimension(order - 2)
        self.nodes = len(mesh.points) + (len(mesh.edges.points) * (order - 1) if order > 1 else 0)
        self.size = self.nodes + mesh.cells * self.moments
        self.start: Ints = mesh.offsets * order + np.arange(mesh.cells + 1) * self.moments
        self.dofs = mesh.connectivity
        if order > 1:
            self.dofs, edges = np.empty(self.start[-1], np.int64), mesh.edges
            _number(mesh.offsets, mesh.connectivity, edges.of_corner, edges.points, len(mesh.points), order, self.dofs)
        self.frames, self.areas = np.empty((mesh.cells, 6)), np.empty(mesh.cells)
        xy, orthonormal = mesh.xy, basis == "orthonormal"

        def fit(cells: slice) -> None:
            offsets = mesh.offsets[cells.start : cells.stop + 1]
            fit_frames(xy, offsets, orthonormal, self.frames[cells], self.areas[cells])

        share_out(fit, mesh.cells, jobs)
        if not (self.areas.min() > 0 and self.frames[:, 4:].min() > 0):
            cell = int(np.argmin((self.areas > 0) & (self.frames[:, 4:] > 0).all(axis=1)))
            raise InputError(
                f"cell {cell} of fracture {mesh.fracture[cell]} is flat, inside out or crosses itself: "
                "run `dfnagg check` on the mesh"
            )
        self._powers = exponents(2 * order)

    def elements(self, cells: Ints) -> Elements:
        """The elements of cells that have one number of vertices."""
        order, count = self.order, dimension(self.order)
        unknowns = self.start[cells[0] + 1] - self.start[cells[0]]
        arrays = (
            np.zeros((len(cells), count, count)),
            np.zeros((len(cells), count, count)),
            np.empty((len(cells), unknowns, count)),
            np.empty((len(cells), count, unknowns)),
            np.empty((len(cells), 2, dimension(order - 1), unknowns)),
        )
        orthonormal, rules = self.basis == "orthonormal", (lobatto(order), gauss(order + 1))
        project(self.mesh.xy, self.mesh.offsets[cells], self.frames[cells], orthonormal, rules, self._powers, arrays)
        return Elements(order, orthonormal, cells, self.areas[cells], *arrays)

    def blocks(self, cells: Ints | None = None) -> list[Ints]:
        """These cells (default: all) in groups that `elements` takes."""
        cells = np.arange(self.mesh.cells) if cells is None else cells
        sizes = self.start[cells + 1] - self.start[cells]
        order = stable_order(sizes)
        cells, sizes = cells[order], sizes[order]
        blocks = []
        for first, last in pairwise([*np.flatnonzero(np.diff(sizes, prepend=0)), len(cells)]):
            step = 1 + _BLOCK_FLOATS // int(sizes[first]) ** 2
            blocks += [cells[at : min(at + step, last)] for at in range(first, last, step)]
        return blocks

    def map(self, work: Callable[[Elements], Result], label: str, cells: Ints | None = None) -> Iterator[Result]:
        """Apply `work` to each block of elements, on the space's threads."""
        return Workers(self.jobs).map(lambda block: work(self.elements(block)), self.blocks(cells), label)

    def tabulate(self, work: Callable[[Elements], Floats], shape: tuple[int, ...], label: str) -> Floats:
        """One array of the given shape for every cell, which `work` finds block by block."""
        table = np.empty((self.mesh.cells, *shape))
        for cells, rows in self.map(lambda block: (block.cells, work(block)), label):
            table[cells] = rows
        return table

    def slots(self, cells: Ints) -> Ints:
        """The slots of cells that have one number of vertices, a row for each."""
        return self.start[cells, None] + np.arange(self.start[cells[0] + 1] - self.start[cells[0]])

    def local_values(self, unknowns: Floats, cells: Ints) -> tuple[Floats, Floats]:
        """The unknowns of each cell of a block less a constant, as a column; and that constant."""
        dofs = self.dofs[self.slots(cells)]
        levels = unknowns[dofs[:, :1]]
        return (unknowns[dofs] - levels * self.constant[dofs])[..., None], levels[:, 0]

    @cached_property
    def corner_cell(self) -> Ints:
        return row_of(self.mesh.offsets)

    def next_corners(self, corners: Ints) -> Ints:
        """The corner at the far end of each side."""
        offsets, cells = self.mesh.offsets, self.corner_cell[corners]
        return np.where(corners + 1 < offsets[cells + 1], corners + 1, offsets[cells])

    def side_local_dofs(self, corners: Ints) -> Ints:
        """The slots of the `order + 1` nodes along each side, ends included."""
        skipped = self.corner_cell[corners] * self.moments
        slots: Ints = (corners * self.order + skipped)[:, None] + np.arange(self.order + 1)
        slots[:, -1] = self.next_corners(corners) * self.order + skipped
        return slots

    def side_points(self, corners: Ints, fractions: Floats | None = None) -> Floats:
        """Points in 3D at these fractions along each side (default: at its nodes)."""
        points, connectivity = self.mesh.points, self.mesh.connectivity
        a, b = points[connectivity[corners], None], points[connectivity[self.next_corners(corners)], None]
        along = (lobatto(self.order)[0] if fractions is None else fractions)[:, None]
        return np.where(along < 1, a + along * (b - a), b)

    def side_normals(self, corners: Ints) -> Floats:
        """The outward normal of each side in its sheet's axes, as long as the side."""
        dx, dy = (self.mesh.xy[self.next_corners(corners)] - self.mesh.xy[corners]).T
        return np.column_stack([dy, -dx])

    def mean_gradients(self, unknowns: Floats, cells: Ints) -> Floats:
        """The mean of a function's gradient over each cell, which its boundary values alone decide."""
        integrals, rule = np.empty((len(cells), 2)), lobatto(self.order)
        polygons, numbering = (self.mesh.xy, self.mesh.offsets), (self.start, self.dofs)
        _integrate_gradients(polygons, numbering, rule, unknowns, cells, integrals)
        return integrals / self.areas[cells, None]

    @cached_property
    def constant(self) -> Floats:
        """The unknowns of the function 1."""
        unknowns = np.ones(self.size)
        if self.moments > 1:
            moments = unknowns[self.nodes :].reshape(-1, self.moments)
            if self.basis == "orthonormal":
                moments[:, 1:] = 0.0
            else:
                moments[:] = self.tabulate(
                    lambda block: block.values[:, -self.moments :, 0], (self.moments,), "moments"
                )
        return unknowns


@kernel
def _integrate_gradients(
    polygons: tuple[Floats, Ints],
    numbering: tuple[Ints, Ints],
    rule: Floats,
    unknowns: Floats,
    cells: Ints,
    integrals: Floats,
) -> None:
    (xy, offsets), (start, dofs), order = polygons, numbering, rule.shape[1] - 1
    for row in range(len(cells)):
        first, last, own = offsets[cells[row]], offsets[cells[row] + 1], dofs[start[cells[row]] :]
        x = y = 0.0
        for corner in range(first, last):
            after, mean = corner + 1 if corner + 1 < last else first, 0.0
            for point in range(order + 1):
                slot = (corner - first) * order + point if point < order else (after - first) * order
                mean += rule[1, point] * (unknowns[own[slot]] - unknowns[own[0]])
            x += mean * (xy[after, 1] - xy[corner, 1])
            y -= mean * (xy[after, 0] - xy[corner, 0])
        integrals[row, 0], integrals[row, 1] = x, y


@kernel
def _number(offsets: Ints, connectivity: Ints, edge: Ints, ends: Ints, points: int, order: int, dofs: Ints) -> None:
    slot, moment = 0, points + len(ends) * (order - 1)
    for cell in range(len(offsets) - 1):
        for corner in range(offsets[cell], offsets[cell + 1]):
            dofs[slot] = connectivity[corner]
            first, forward = points + edge[corner] * (order - 1), connectivity[corner] == ends[edge[corner], 0]
            for step in range(1, order):
                dofs[slot + step] = first + (step - 1 if forward else order - 1 - step)
            slot += order
        for _ in range(order * (order - 1) // 2):
            dofs[slot] = moment
            slot, moment = slot + 1, moment + 1
