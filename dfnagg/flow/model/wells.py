"""Wells of a given radius on a mesh that is far coarser than that.

Where a well crosses a fracture, it gives q = C (well's head - mean head round its wall). The mesh cannot show the
cone of depression inside a cell, and the conductance C makes up for that. It is Peaceman's well index (SPE Journal 18,
1978), found for the mesh at hand: solve Thiem's problem on the nearby cells, and see what head they miss at the wall.
"""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, take_rows
from dfnagg.errors import InputError
from dfnagg.flow.problem import Well
from dfnagg.linalg.matrices import LocalMatrices
from dfnagg.linalg.system import System
from dfnagg.mesh.locate import heights_above_sheets, locate, pierce, reach_of
from dfnagg.mesh.mesh import Mesh
from dfnagg.runtime.progress import track
from dfnagg.runtime.timing import Stopwatch
from dfnagg.vem.assembly import assemble
from dfnagg.vem.element import Elements
from dfnagg.vem.polynomials import monomials
from dfnagg.vem.space import Space
from dfnagg.vem.structure import structure_of

log = logging.getLogger("dfnagg")

_WALL_POINTS = 32
_PATCH_CELLS = 1500
#: The least resistance, in units of 1 / (2 pi T), for a mesh fine enough to miss nothing.
_LEAST_RESISTANCE = 1e-4


class Crossing(NamedTuple):
    """A well in one fracture. `matrix` couples `dofs`, the last of which is the well's head."""

    well: int
    sheet: int
    point: Floats
    dofs: Ints
    matrix: Floats


def find_crossings(space: Space, wells: Sequence[Well], tensors: Floats, stabilization: str) -> list[Crossing]:
    """Every crossing of every well. Well `i` has the unknown `space.size + i`."""
    mesh, crossings = space.mesh, []
    for number, well in enumerate(wells):
        path = np.array(well.path)
        _refuse_lying_in_a_fracture(mesh, well.name, path)
        points, cells, legs = pierce(mesh, path)
        if not len(cells):
            raise InputError(f"well {well.name} crosses no fracture")
        sheets, crowded = mesh.sheet[cells], []
        for point, cell, leg in track(zip(points, cells, legs, strict=True), f"well {well.name}", len(cells)):
            sheet = int(mesh.sheet[cell])
            wall = _wall(mesh, sheet, point, path[leg + 1] - path[leg], well.radius)
            patch = _Patch(space, sheet, wall, tensors[cell], well.name)
            dofs, weights, conductance = patch.calibrate(stabilization)
            row = np.append(weights, -1.0)
            dofs = np.append(dofs, space.size + number)
            crossings.append(Crossing(number, sheet, point, dofs, conductance * np.outer(row, row)))
            crowded.append(patch.crowded)
        if any(crowded):
            ids = mesh.layout.sheet_ids[sheets[crowded]]
            log.warning(
                f"well {well.name} is within one cell of an outline or a trace at {len(ids)} of its {len(cells)} "
                f"crossings, first on fracture {ids[0]}; its inflow there is rough until the mesh is finer"
            )
    return crossings


def with_wells(cells: LocalMatrices, wells: int, crossings: Sequence[Crossing], factor: float = 1.0) -> LocalMatrices:
    """A matrix on the cells, with an unknown for each well and this multiple of their crossings."""
    dofs, matrices = [each.dofs for each in crossings], [factor * each.matrix for each in crossings]
    return cells.extended(cells.size + wells, dofs, matrices)


def _refuse_lying_in_a_fracture(mesh: Mesh, name: str, path: Floats) -> None:
    near = np.abs(heights_above_sheets(mesh, path)) <= reach_of(mesh)
    for leg in np.flatnonzero((near[:-1] & near[1:]).any(axis=1)):
        samples = np.linspace(path[leg], path[leg + 1], 10_000)
        cell = locate(mesh, samples, reach_of(mesh), among=np.flatnonzero(near[leg] & near[leg + 1])).max()
        if cell >= 0:
            raise InputError(f"well {name} runs inside fracture {mesh.fracture[cell]}: a well must cross fractures")


class _Wall(NamedTuple):
    """The ellipse in which a well meets a plane: its centre and its two semi-axes (rows), in the sheet's axes."""

    centre: Floats
    semi_axes: Floats

    @property
    def points(self) -> Floats:
        """Equal steps of the ellipse's angle, which is how inflow spreads over a wall at one head."""
        angles = (np.arange(_WALL_POINTS) + 0.5) * (2 * np.pi / _WALL_POINTS)
        points: Floats = self.centre + np.column_stack([np.cos(angles), np.sin(angles)]) @ self.semi_axes
        return points


def _wall(mesh: Mesh, sheet: int, point: Floats, direction: Floats, radius: float) -> _Wall:
    axes = mesh.layout.axes[sheet]
    lean, rise = axes @ direction, abs(np.cross(*axes) @ direction)
    angle, stretch = np.arctan2(lean[1], lean[0]), np.linalg.norm(direction) / rise
    semi_axes = np.array([[stretch * np.cos(angle), stretch * np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return _Wall(axes @ (point - mesh.layout.origins[sheet]), radius * semi_axes)


class _Patch:
    """The cells of one sheet round a wall, as a space of their own, with the transmissivity that holds at the wall."""

    def __init__(self, space: Space, sheet: int, wall: _Wall, tensor: Floats, name: str) -> None:
        mesh, layout = space.mesh, space.mesh.layout
        self._wall, self._tensor = wall, tensor
        #: The mean transmissivity, and the map of unit determinant under which it is the same in every direction.
        self._mean = float(np.sqrt(np.linalg.det(tensor)))
        self._isotropic = np.linalg.cholesky(np.linalg.inv(tensor / self._mean))
        self._radius = np.linalg.svd(wall.semi_axes @ self._isotropic, compute_uv=False).mean()

        own = np.flatnonzero(mesh.sheet == sheet)
        points = layout.origins[sheet] + wall.points @ layout.axes[sheet]
        holders = locate(_submesh(mesh, own), points, reach_of(mesh))
        if holders.max() < 0:
            raise InputError(f"well {name} is wider than fracture {layout.sheet_ids[sheet]}, or runs almost inside it")
        self._xy, holders = wall.points[holders >= 0], own[holders[holders >= 0]]
        distances = np.linalg.norm((space.frames[own, :2] - wall.centre) @ self._isotropic, axis=1)
        reach = max(np.sort(distances)[:_PATCH_CELLS][-1], 4 * self._radius)
        cells = np.union1d(own[distances <= reach], holders)
        self._space = Space(_submesh(mesh, cells), space.order, space.basis)
        self._holders = np.searchsorted(cells, holders)
        self._outer = np.empty(self._space.size, np.int64)
        self._outer[self._space.dofs] = space.dofs[take_rows(space.start, cells)[1]]
        corners = take_rows(mesh.offsets, holders)[1]
        self.crowded = bool((mesh.edges.twin[corners] < 0).any() or (mesh.corner_segment[corners] >= 0).any())

    def _thiem(self, xy: Floats) -> Floats:
        """The head, less the wall's, that a unit inflow causes in an endless plane."""
        distances = np.linalg.norm((xy[:, None] - self._wall.points) @ self._isotropic, axis=2)
        with np.errstate(divide="ignore"):
            logarithms: Floats = np.log(distances / self._radius).mean(axis=1).clip(0)
        return logarithms / (-2 * np.pi * self._mean)

    def _wall_mean(self) -> Floats:
        """The weight of each unknown in the mean head round the wall."""
        space, weights = self._space, np.zeros(self._space.size)
        for rows in (np.flatnonzero(np.isin(self._holders, cells)) for cells in space.blocks(np.unique(self._holders))):
            block = space.elements(self._holders[rows])
            values = monomials(space.frames[block.cells], self._xy[rows, None], space.order)
            shapes = values @ block.inverse.swapaxes(1, 2) @ block.l2
            np.add.at(weights, space.dofs[space.slots(block.cells)], shapes[:, 0] / len(self._holders))
        return weights

    def calibrate(self, stabilization: str) -> tuple[Ints, Floats, float]:
        """The unknowns of the whole mesh and their weights in the wall's mean head, and the conductance."""
        space, mesh, norm = self._space, self._space.mesh, np.linalg.norm(self._tensor, 2)

        def local(block: Elements) -> Floats:
            count = len(block.cells)
            return block.stiffness(np.broadcast_to(self._tensor, (count, 2, 2)), np.full(count, norm), stabilization)

        stiffness, outline = assemble(space, local, "calibrating"), np.flatnonzero(mesh.edges.twin < 0)
        held, sheet = space.dofs[space.side_slots(outline)].ravel(), mesh.sheet[0]
        head, free = np.zeros(space.size), np.ones(space.size, bool)
        relative = space.side_points(outline).reshape(-1, 3) - mesh.layout.origins[sheet]
        head[held], free[held] = self._thiem(relative @ mesh.layout.axes[sheet].T), False
        system = System(structure_of(space), free, "auto", Stopwatch())
        system.factorize(stiffness.condensed())
        # Moments are folded into the nodes, so that the well leaves them private to their cells.
        weights = self._wall_mean()
        system.condensed.substitute(weights, back=False)
        weights[space.nodes :] = 0.0
        head += system.solve(weights - stiffness.total(stiffness.apply(head, space.constant)))
        resistance = max(-float(weights @ head), _LEAST_RESISTANCE / (2 * np.pi * self._mean))
        used = np.flatnonzero(weights)
        return self._outer[used], weights[used] / weights.sum(), 1 / resistance


def _submesh(mesh: Mesh, cells: Ints) -> Mesh:
    offsets, corners = take_rows(mesh.offsets, cells)
    points, connectivity = np.unique(mesh.connectivity[corners], return_inverse=True)
    tags = mesh.node[points], mesh.segment[points]
    return Mesh(mesh.points[points], offsets, connectivity, mesh.sheet[cells], *tags, mesh.layout)
