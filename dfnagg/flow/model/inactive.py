"""Sets aside, before anything is assembled, the clusters of cells that no boundary or well can act on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Bools, Floats, Ints, offsets_of
from dfnagg.errors import InputError
from dfnagg.flow.model.coefficients import Coefficients
from dfnagg.flow.model.forms import mean_tensors
from dfnagg.flow.model.walls import Wall
from dfnagg.flow.problem import Problem
from dfnagg.flow.problem.places import near_place
from dfnagg.flow.problem.sets import sheets_in
from dfnagg.linalg.shared_entries import SharedEntries
from dfnagg.mesh.cutting.cutter import Cut
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parallel.interface import Interface
from dfnagg.options import Method
from dfnagg.unionfind import lowest_connected
from dfnagg.vem.space import Space


@dataclass(frozen=True, eq=False)
class InactiveCells:
    """Which cells of a `whole` mesh are kept, and all that results say of the other cells."""

    whole: Cut
    kept: Bools
    #: Their clusters, and their unknowns other than those at points, that this rank counts.
    clusters: int
    unknowns: int
    frames: Floats
    tensors: Floats

    @property
    def parent(self) -> Ints:
        """The cell of the given mesh that each is. No well has cut them."""
        return self.whole.parent[~self.kept]

    def spaces(self, method: Method, jobs: int) -> Iterator[Space]:
        """The space on these cells, if there are any."""
        if not self.kept.all():
            yield space_on(self.whole.mesh, ~self.kept, method, jobs)


def find_inactive(
    cut: Cut,
    problem: Problem,
    walls: Sequence[Wall],
    coefficients: Coefficients,
    method: Method,
    jobs: int,
    points: SharedEntries,
) -> InactiveCells:
    """A cluster that has only a flux or a well's rate, or a mere corner on a boundary, is left to `find_clusters`."""
    mesh = cut.mesh
    label = lowest_connected(len(mesh.points), mesh.offsets, mesh.connectivity)
    clusters = points.join_groups(label)
    of_cell = label[mesh.connectivity[mesh.offsets[:-1]]]
    kept = _reached(mesh, problem, walls, (label, of_cell), clusters)[of_cell]
    left = _part(mesh, ~kept)
    foreign = Interface(left, points).nodes(method.order).foreign
    if kept.all():
        return InactiveCells(cut, kept, 0, 0, np.empty((0, 6)), np.empty((0, 2, 2)))
    space = _space(left, mesh, method, jobs)
    count = int(clusters.owned(np.bincount(of_cell[~kept], minlength=len(label)) > 0).sum())
    unknowns = space.size - len(mesh.points) - len(foreign) + len(points.foreign)
    return InactiveCells(cut, kept, count, unknowns, space.frames, mean_tensors(space, coefficients.on(~kept)))


def _reached(
    mesh: Mesh, problem: Problem, walls: Sequence[Wall], labels: tuple[Ints, Ints], clusters: SharedEntries
) -> Bools:
    """By label, given those of the points and of the cells. Storage acts everywhere; it takes the whole mesh to say why
    a boundary selects nothing; and every rank keeps some cluster."""
    (label, of_cell), ranks = labels, clusters.ranks
    if problem.time is not None:
        return np.ones(len(label), bool)
    reached = np.zeros(len(label), bool)
    reached[of_cell[np.isin(mesh.sheet, [wall.sheet for wall in walls])]] = True
    for condition in problem.conditions:
        if condition.ids:
            touched = of_cell[sheets_in(mesh.layout, condition.ids)[mesh.sheet]]
        else:
            touched = label[near_place(mesh, condition.where)]
        reached[touched if ranks.any(len(touched)) else slice(None)] = True
    reached[of_cell[0]] |= not clusters.combine(reached)[of_cell].any()
    return clusters.combine(reached)


def space_on(mesh: Mesh, cells: Bools, method: Method, jobs: int) -> Space:
    """The space on some of a mesh's cells, and on all its points, which then need no copy."""
    return _space(_part(mesh, cells), mesh, method, jobs)


def _part(mesh: Mesh, cells: Bools) -> Mesh:
    if cells.all():
        return mesh
    sizes = np.diff(mesh.offsets)
    rings = offsets_of(sizes[cells]), mesh.connectivity[np.repeat(cells, sizes)]
    return Mesh(mesh.points, *rings, mesh.sheet[cells], mesh.node, mesh.segment, mesh.layout, mesh.history)


def _space(part: Mesh, mesh: Mesh, method: Method, jobs: int) -> Space:
    try:
        return Space(part, method.order, method.basis, jobs)
    except InputError:
        Space(mesh, 1, method.basis)  # to name the faulty cell by its number in the whole mesh
        raise


def spread(kept: Bools, values: NDArray[Any], others: Floats | float) -> NDArray[Any]:
    """The rows of `values` where `kept` is true, and of `others` elsewhere."""
    if kept.all():
        return values
    rows = np.empty((len(kept), *values.shape[1:]), values.dtype)
    rows[kept], rows[~kept] = values, others
    return rows
