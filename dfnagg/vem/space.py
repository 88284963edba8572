"""The virtual element space on a mesh: the numbering of its dofs, and its elements block by block.

At order k, the dofs of the mesh are numbered in this order:

1. the value at each point of the mesh;
2. the k - 1 values inside each edge, from the edge's first point to its second;
3. the k (k - 1) / 2 moments of each cell (see `element`).

The first two kinds are values at *nodes*. A cell lists its own dofs as its nodes in order round it, k for each side,
and then its moments. `Space.dofs` holds those lists one after another, and an index into it is a *local dof*. A side of
a cell has the number of the corner at which it starts.
"""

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
from dfnagg.vem.polynomials import FRAME_COLUMNS, LENGTH, dimension, exponents, fit_frames
from dfnagg.vem.projectors import ProjectorArrays, ReferenceData, project
from dfnagg.vem.rules import gauss, lobatto

Result = TypeVar("Result")

#: The floats in one array of a block: few enough to stay in cache, and enough to hide the cost of calling NumPy.
_BLOCK_FLOATS = 60_000


class Space:
    """The space of one `order` on a mesh. Its `basis` is "orthonormal" or "monomial". It works on `jobs` threads."""

    def __init__(self, mesh: Mesh, order: int, basis: str = "orthonormal", jobs: int = 1) -> None:
        self.mesh = mesh
        self.order = order
        self.basis = basis
        self.jobs = jobs
        self._is_orthonormal = basis == "orthonormal"
        self._powers = exponents(2 * order)

        #: The number of moments of one cell.
        self.moments = dimension(order - 2)
        #: The number of dofs that are values at nodes.
        self.nodes = len(mesh.points)
        if order > 1:  # order 1 is spared the finding of the edges
            self.nodes += len(mesh.edges.points) * (order - 1)
        #: The number of all dofs.
        self.size = self.nodes + mesh.cells * self.moments
        #: Cell `c` has the local dofs from `start[c]` to `start[c + 1]`.
        self.start: Ints = mesh.offsets * order + np.arange(mesh.cells + 1) * self.moments
        #: The dof of the mesh that each local dof is.
        self.dofs = self._number_dofs()

        #: The frame of each cell's monomials (see `polynomials`).
        self.frames = np.empty((mesh.cells, FRAME_COLUMNS))
        self.areas = np.empty(mesh.cells)
        self._fit_frames()
        self._check_cells()

    def _number_dofs(self) -> Ints:
        mesh = self.mesh
        if self.order == 1:
            return mesh.connectivity
        dofs = np.empty(self.start[-1], np.int64)
        edges = mesh.edges
        _fill_dofs(mesh.offsets, mesh.connectivity, edges.of_corner, edges.points, len(mesh.points), self.order, dofs)
        return dofs

    def _fit_frames(self) -> None:
        xy = self.mesh.xy  # it is found on demand, so ask before the threads do

        def fit(cells: slice) -> None:
            offsets = self.mesh.offsets[cells.start : cells.stop + 1]
            fit_frames(xy, offsets, self._is_orthonormal, self.frames[cells], self.areas[cells])

        share_out(fit, self.mesh.cells, self.jobs)

    def _check_cells(self) -> None:
        """Refuse a cell whose area, length or width is not positive."""
        scales = self.frames[:, LENGTH:]
        if self.areas.min(initial=1) > 0 and scales.min(initial=1) > 0:
            return
        is_sound = (self.areas > 0) & (scales > 0).all(axis=1)
        cell = int(np.argmin(is_sound))
        raise InputError(
            f"cell {cell} of fracture {self.mesh.fracture[cell]} is flat, inside out or crosses itself: "
            "run `dfnagg check` on the mesh"
        )

    # Elements. A *block* is a group of cells that have the same number of vertices.

    def blocks(self, cells: Ints | None = None) -> list[Ints]:
        """These cells (by default all), in blocks that fit in the processor's cache."""
        cells = np.arange(self.mesh.cells) if cells is None else cells
        dof_counts = self.start[cells + 1] - self.start[cells]
        by_size = stable_order(dof_counts)
        cells = cells[by_size]
        dof_counts = dof_counts[by_size]
        size_changes = np.flatnonzero(np.diff(dof_counts, prepend=0))
        blocks = []
        for first, last in pairwise([*size_changes, len(cells)]):
            step = 1 + _BLOCK_FLOATS // int(dof_counts[first]) ** 2
            blocks += [cells[start : min(start + step, last)] for start in range(first, last, step)]
        return blocks

    def elements(self, cells: Ints) -> Elements:
        """The elements of a block of cells."""
        order = self.order
        polynomials = dimension(order)
        dofs = self._dofs_per_cell(cells)
        arrays = ProjectorArrays(
            factor=np.zeros((len(cells), polynomials, polynomials)),
            inverse=np.zeros((len(cells), polynomials, polynomials)),
            monomial_dofs=np.empty((len(cells), dofs, polynomials)),
            nabla=np.empty((len(cells), polynomials, dofs)),
            gradient=np.empty((len(cells), 2, dimension(order - 1), dofs)),
        )
        reference = ReferenceData(lobatto(order), gauss(order + 1), self._powers)
        project(self.mesh.xy, self.mesh.offsets[cells], self.frames[cells], self._is_orthonormal, reference, arrays)
        return Elements(order, self._is_orthonormal, cells, self.areas[cells], *arrays)

    def map(self, work: Callable[[Elements], Result], label: str, cells: Ints | None = None) -> Iterator[Result]:
        """The result of `work` for each block of elements, on the space's threads. `label` names the progress."""
        return Workers(self.jobs).map(lambda block: work(self.elements(block)), self.blocks(cells), label)

    def tabulate(self, work: Callable[[Elements], Floats], shape: tuple[int, ...], label: str) -> Floats:
        """An array of shape (cells, *shape), whose rows `work` finds block by block."""
        table = np.empty((self.mesh.cells, *shape))
        for cells, rows in self.map(lambda block: (block.cells, work(block)), label):
            table[cells] = rows
        return table

    def _dofs_per_cell(self, cells: Ints) -> int:
        return int(self.start[cells[0] + 1] - self.start[cells[0]])

    def local_dofs(self, cells: Ints) -> Ints:
        """The local dofs of a block of cells: shape (cells, dofs of a cell)."""
        return self.start[cells, None] + np.arange(self._dofs_per_cell(cells))

    # Functions of the space, each given as its `unknowns`: the values of all dofs.

    @cached_property
    def constant(self) -> Floats:
        """The dofs of the function 1."""
        unknowns = np.ones(self.size)
        if self.moments > 1:
            moments = unknowns[self.nodes :].reshape(-1, self.moments)
            if self._is_orthonormal:
                moments[:, 1:] = 0.0
            else:
                moments[:] = self.tabulate(
                    lambda block: block.monomial_dofs[:, -self.moments :, 0], (self.moments,), "moments"
                )
        return unknowns

    def local_values(self, unknowns: Floats, cells: Ints) -> tuple[Floats, Floats]:
        """A function on a block of cells, split so that a large level costs no digits.

        Returns the dofs of the function less its value at each cell's first corner, with shape (cells, dofs, 1); and
        those values.
        """
        dofs = self.dofs[self.local_dofs(cells)]
        levels = unknowns[dofs[:, :1]]
        relative = unknowns[dofs] - levels * self.constant[dofs]
        return relative[..., None], levels[:, 0]

    def mean_gradients(self, unknowns: Floats, cells: Ints) -> Floats:
        """The mean of a function's gradient over each of these cells, in the sheet's axes: shape (cells, 2)."""
        integrals = np.empty((len(cells), 2))
        polygons = (self.mesh.xy, self.mesh.offsets)
        numbering = (self.start, self.dofs)
        _integrate_gradients(polygons, numbering, lobatto(self.order), unknowns, cells, integrals)
        return integrals / self.areas[cells, None]

    # Sides, each given as the corner at which it starts.

    @cached_property
    def corner_cell(self) -> Ints:
        """The cell of each corner."""
        return row_of(self.mesh.offsets)

    def next_corners(self, corners: Ints) -> Ints:
        """The corner at the far end of each side."""
        offsets = self.mesh.offsets
        cells = self.corner_cell[corners]
        return np.where(corners + 1 < offsets[cells + 1], corners + 1, offsets[cells])

    def side_local_dofs(self, corners: Ints) -> Ints:
        """The local dofs of the nodes along each side, both ends included: shape (sides, order + 1)."""
        earlier_moments = self.corner_cell[corners] * self.moments
        local_dofs: Ints = (corners * self.order + earlier_moments)[:, None] + np.arange(self.order + 1)
        local_dofs[:, -1] = self.next_corners(corners) * self.order + earlier_moments
        return local_dofs

    def side_points(self, corners: Ints, fractions: Floats | None = None) -> Floats:
        """The points at these fractions along each side (by default its nodes): shape (sides, fractions, 3)."""
        mesh = self.mesh
        start = mesh.points[mesh.connectivity[corners], None]
        end = mesh.points[mesh.connectivity[self.next_corners(corners)], None]
        fractions = lobatto(self.order)[0] if fractions is None else fractions
        along = fractions[:, None]
        return np.where(along < 1, start + along * (end - start), end)  # the end exactly, with no rounding

    def side_normals(self, corners: Ints) -> Floats:
        """The outward normal of each side in its sheet's axes, as long as the side: shape (sides, 2)."""
        dx, dy = (self.mesh.xy[self.next_corners(corners)] - self.mesh.xy[corners]).T
        return np.column_stack([dy, -dx])


@kernel
def _fill_dofs(
    offsets: Ints, connectivity: Ints, corner_edges: Ints, edge_points: Ints, points: int, order: int, dofs: Ints
) -> None:
    """Fill `Space.dofs` for a mesh with this many `points`, at an order above 1."""
    per_edge = order - 1
    next_moment = points + len(edge_points) * per_edge
    local_dof = 0
    for cell in range(len(offsets) - 1):
        for corner in range(offsets[cell], offsets[cell + 1]):
            dofs[local_dof] = connectivity[corner]
            edge = corner_edges[corner]
            first_on_edge = points + edge * per_edge
            is_forward = connectivity[corner] == edge_points[edge, 0]
            for step in range(per_edge):
                dofs[local_dof + 1 + step] = first_on_edge + (step if is_forward else per_edge - 1 - step)
            local_dof += order
        for _ in range(order * (order - 1) // 2):
            dofs[local_dof] = next_moment
            local_dof += 1
            next_moment += 1


@kernel
def _integrate_gradients(
    polygons: tuple[Floats, Ints],
    numbering: tuple[Ints, Ints],
    rule: Floats,
    unknowns: Floats,
    cells: Ints,
    integrals: Floats,
) -> None:
    """Integrate a function's gradient over each cell, as the function times the normal round the boundary.

    `rule` is the Gauss-Lobatto rule. The value at the first corner is taken off, so that a large level costs no digits.
    """
    xy, offsets = polygons
    start, dofs = numbering
    order = rule.shape[1] - 1
    for row in range(len(cells)):
        cell = cells[row]
        first, last = offsets[cell], offsets[cell + 1]
        own = dofs[start[cell] :]
        x = y = 0.0
        for corner in range(first, last):
            after = corner + 1 if corner + 1 < last else first
            mean = 0.0
            for point in range(order + 1):
                node = (corner - first) * order + point if point < order else (after - first) * order
                mean += rule[1, point] * (unknowns[own[node]] - unknowns[own[0]])
            x += mean * (xy[after, 1] - xy[corner, 1])
            y -= mean * (xy[after, 0] - xy[corner, 0])
        integrals[row, 0], integrals[row, 1] = x, y
