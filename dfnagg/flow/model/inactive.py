"""Leaves out, before anything is assembled, the clusters of cells that no boundary or well can act on.

This only saves work, so it errs on the side of keeping. A cluster that has only a flux or a well's rate, or a mere
corner on a boundary, is kept here, and `find_clusters` later finds it inactive.

Given a backbone, the fractures off it are left out too, unless the problem may act on them. `minor` takes those up.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Bools, Floats, Ints, offsets_of, take_rows
from dfnagg.errors import InputError
from dfnagg.flow.model.coefficients import Coefficients
from dfnagg.flow.model.forms import mean_tensors
from dfnagg.flow.model.walls import Wall
from dfnagg.flow.problem import Problem
from dfnagg.flow.problem.places import near_place
from dfnagg.flow.problem.sets import sheets_in
from dfnagg.linalg.shared_entries import SharedEntries
from dfnagg.mesh.corner_reductions import cell_any
from dfnagg.mesh.cutting.cutter import Cut
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parallel.interface import Interface
from dfnagg.options import Method
from dfnagg.unionfind import lowest_connected
from dfnagg.vem.space import Space


@dataclass(frozen=True, eq=False)
class InactiveCells:
    """The cells that are left out of a model, with all that the results say of them."""

    #: The mesh with all its cells, cut round wells and at the ends of patches.
    whole: Cut
    #: The problem's coefficients on `whole`.
    coefficients: Coefficients
    #: Whether each cell of `whole` is in the model.
    is_kept: Bools
    #: The number of whole clusters left out. One that several ranks share is counted by its owner.
    clusters: int
    #: The number of their dofs on edges and in cells, counted likewise. The model keeps the dofs of all points.
    unknowns: int
    #: Whether reports count those. With a backbone they do not, as they are then to tell how large the solve was.
    is_counted: bool
    #: The frame of each cell left out, as `Space.frames`: shape (cells, 6).
    frames: Floats
    #: The mean transmissivity of each cell left out: shape (cells, 2, 2).
    tensors: Floats

    @property
    def parent(self) -> Ints:
        """The number in the given mesh of each cell left out. No well has cut these cells."""
        return self.whole.parent[~self.is_kept]

    def spaces(self, method: Method, jobs: int) -> Iterator[Space]:
        """The space on the cells left out, or nothing if there are none."""
        if not self.is_kept.all():
            yield space_on(self.whole.mesh, ~self.is_kept, method, jobs)


class _PointClusters(NamedTuple):
    """The connected components of a mesh, each labelled by its lowest point."""

    of_point: Ints
    of_cell: Ints
    #: The labels of those that reach other ranks.
    shared: SharedEntries


def find_inactive(
    cut: Cut,
    problem: Problem,
    walls: Sequence[Wall],
    coefficients: Coefficients,
    method: Method,
    jobs: int,
    shared_points: SharedEntries,
    backbone: Bools | None,
) -> InactiveCells:
    """The cells of a mesh that the problem cannot act on, and those off any `backbone`, which is given by fracture."""
    mesh = cut.mesh
    clusters = _point_clusters(mesh, shared_points)
    is_touched = _touched_points(mesh, problem, walls, shared_points)
    is_reached = _reached_clusters(clusters, is_touched)[clusters.of_cell]
    is_left_out_label = np.bincount(clusters.of_cell[~is_reached], minlength=len(mesh.points)) > 0
    cluster_count = int(clusters.shared.owned(is_left_out_label).sum())

    is_kept = is_reached
    if backbone is not None:
        is_kept = is_reached & _needed_sheets(mesh, backbone, is_touched, coefficients)[mesh.sheet]
        if not is_kept.any():  # every rank must keep some cells
            is_kept = mesh.sheet == mesh.sheet[is_reached.argmax()]
    left_out = with_only(mesh, ~is_kept)
    # This is a collective call, so a rank that leaves nothing out must make it too.
    counted_order = method.order if backbone is None else 1
    foreign_nodes = Interface(left_out, shared_points).nodes(counted_order).foreign
    if is_kept.all():
        return InactiveCells(cut, coefficients, is_kept, 0, 0, True, np.empty((0, 6)), np.empty((0, 2, 2)))

    space = _checked_space(left_out, mesh, replace(method, order=counted_order), jobs)
    foreign_edge_nodes = len(foreign_nodes) - len(shared_points.foreign)
    return InactiveCells(
        whole=cut,
        coefficients=coefficients,
        is_kept=is_kept,
        clusters=cluster_count,
        unknowns=space.size - len(mesh.points) - foreign_edge_nodes,
        is_counted=backbone is None,
        frames=space.frames,
        tensors=mean_tensors(space, coefficients.on(~is_kept)),
    )


def _point_clusters(mesh: Mesh, shared_points: SharedEntries) -> _PointClusters:
    label = lowest_connected(len(mesh.points), mesh.offsets, mesh.connectivity)
    shared = shared_points.join_groups(label)
    return _PointClusters(label, label[mesh.connectivity[mesh.offsets[:-1]]], shared)


def _touched_points(mesh: Mesh, problem: Problem, walls: Sequence[Wall], shared_points: SharedEntries) -> Bools:
    """Whether a boundary or a well may act at each point. It errs towards yes."""
    if problem.time is not None:  # storage acts everywhere
        return np.ones(len(mesh.points), bool)

    def points_on(is_chosen_sheet: Bools) -> Bools:
        is_on = np.zeros(len(mesh.points), bool)
        is_on[mesh.connectivity[take_rows(mesh.offsets, np.flatnonzero(is_chosen_sheet[mesh.sheet]))[1]]] = True
        return is_on

    is_touched = points_on(np.isin(np.arange(mesh.layout.sheets), [wall.sheet for wall in walls]))
    for condition in problem.conditions:
        if condition.ids:
            is_on = points_on(sheets_in(mesh.layout, condition.ids))
        else:
            is_on = near_place(mesh.layout, mesh.points, condition.where)
        # If the boundary selects nothing, it takes the whole mesh to say why.
        is_touched |= is_on if shared_points.ranks.any(is_on.any()) else True
    return shared_points.combine(is_touched)


def _reached_clusters(clusters: _PointClusters, is_touched: Bools) -> Bools:
    """Whether to keep each cluster, by its label."""
    is_reached = np.zeros(len(is_touched), bool)
    is_reached[clusters.of_point[is_touched]] = True
    clusters.shared.combine(is_reached)
    if not is_reached[clusters.of_cell].any():  # every rank must keep some cluster
        is_reached[clusters.of_cell[0]] = True
    return clusters.shared.combine(is_reached)


def _needed_sheets(mesh: Mesh, backbone: Bools, is_touched: Bools, coefficients: Coefficients) -> Bools:
    """The sheets of a backbone, and those that have a source or a touched point."""
    is_needed: Bools = backbone[mesh.layout.sheet_fracture] | coefficients.sheets_with("source")
    is_needed[mesh.sheet[cell_any(mesh.offsets, is_touched[mesh.connectivity])]] = True
    return is_needed


def space_on(mesh: Mesh, is_chosen: Bools, method: Method, jobs: int) -> Space:
    """The space on the chosen cells of a mesh. It keeps all the points, which then need no copy."""
    return _checked_space(with_only(mesh, is_chosen), mesh, method, jobs)


def with_only(mesh: Mesh, is_chosen: Bools) -> Mesh:
    """The mesh of the chosen cells and all the points."""
    if is_chosen.all():
        return mesh
    sizes = np.diff(mesh.offsets)
    offsets = offsets_of(sizes[is_chosen])
    connectivity = mesh.connectivity[np.repeat(is_chosen, sizes)]
    sheet = mesh.sheet[is_chosen]
    return Mesh(mesh.points, offsets, connectivity, sheet, mesh.node, mesh.segment, mesh.layout, mesh.history)


def _checked_space(part: Mesh, whole: Mesh, method: Method, jobs: int) -> Space:
    """The space on part of a mesh. An error names a faulty cell by its number in the whole mesh."""
    try:
        return Space(part, method.order, method.basis, jobs)
    except InputError:
        Space(whole, 1, method.basis)  # fails too, with that number
        raise


def merge_rows(is_kept: Bools, kept: NDArray[Any], others: Floats | float) -> NDArray[Any]:
    """An array with the rows of `kept` where `is_kept` is true, and of `others` elsewhere.

    >>> merge_rows(np.array([True, False, True]), np.array([1.0, 2.0]), 0.0).tolist()
    [1.0, 0.0, 2.0]
    """
    if is_kept.all():
        return kept
    rows = np.empty((len(is_kept), *kept.shape[1:]), kept.dtype)
    rows[is_kept] = kept
    rows[~is_kept] = others
    return rows
