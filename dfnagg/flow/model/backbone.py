"""The model of steady flow on a network's backbone alone, with the other fractures as `minor` cells."""

import logging
from dataclasses import replace

import numpy as np

from dfnagg.arrays import Bools, Ints, following
from dfnagg.flow.model.clusters import Clusters
from dfnagg.flow.model.inactive import merge_rows, space_on
from dfnagg.flow.model.minor import ContactEdges, ContactSides, MinorCells
from dfnagg.flow.model.model import Model, assemble_model
from dfnagg.flow.problem import Problem
from dfnagg.linalg.shared_entries import SharedEntries
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parallel.interface import Interface
from dfnagg.options import Method
from dfnagg.runtime.ranks import ALONE, Ranks
from dfnagg.unionfind import lowest_connected

log = logging.getLogger("dfnagg")


def assemble_backbone(
    given: Mesh, problem: Problem, method: Method, backbone: Bools | None, jobs: int = 1, ranks: Ranks = ALONE
) -> Model:
    """The model on the fractures for which `backbone` holds, and on any others that the problem acts on.

    All fractures are solved if there is no backbone, if the flow is transient, or if it has an exact solution to be
    compared with.
    """
    if backbone is None or problem.time is not None or problem.has_exact:
        return assemble_model(given, problem, method, jobs, ranks)
    model = assemble_model(given, problem, method, jobs, ranks, backbone)
    with model.watch.phase("assemble"):
        whole_clusters = _join_clusters(model)
        if not _is_cut_off(model, whole_clusters):
            return replace(model, minor=_find_minor_cells(model, whole_clusters))
    log.info("the backbone leaves a source, a flux or a well with no way to a fixed head, so all fractures are solved")
    del model
    return assemble_model(given, problem, method, jobs, ranks)


def _is_cut_off(model: Model, whole_clusters: Clusters) -> bool:
    """Whether a well, a boundary or a source acts on cells that only minor ones connect to a fixed head."""
    is_cut_off = whole_clusters.is_active & ~model.clusters.is_active
    with_source = np.flatnonzero(model.coefficients.sheets_with("source")[model.mesh.sheet])
    acted_on = [model.links.lumped_dofs, model.boundaries.sides.dofs, model.space.dofs[model.space.start[with_source]]]
    return model.ranks.any(any(is_cut_off[dofs].any() for dofs in acted_on))


def _join_clusters(model: Model) -> Clusters:
    """A model's clusters, joined and made active through the cells that were left out of it."""
    clusters = model.clusters
    whole = model.inactive.whole.mesh
    label = lowest_connected(len(clusters.label), whole.offsets, clusters.label[whole.connectivity])[clusters.label]
    shared_labels = model.shared_entries.join_groups(label)
    is_active_label = np.zeros(len(label), bool)
    is_active_label[label[clusters.is_active]] = True
    is_active = shared_labels.combine(is_active_label)[label]
    return replace(clusters, label=label, is_active=is_active, shared_entries=shared_labels)


def _find_minor_cells(model: Model, whole_clusters: Clusters) -> MinorCells | None:
    """The minor cells of a model, given its `_join_clusters`; None if no rank has any."""
    inactive, shared_points = model.inactive, model.interface.points
    whole = inactive.whole.mesh
    is_solved = merge_rows(inactive.is_kept, model.clusters.is_active_cell, False)
    is_minor = whole_clusters.is_active[whole.connectivity[whole.offsets[:-1]]] & ~is_solved
    if not model.ranks.any(is_minor.any()):
        return None
    return MinorCells(
        is_minor=is_minor,
        space=space_on(whole, is_minor, replace(model.method, order=1), model.space.jobs),
        coefficients=inactive.coefficients.on(is_minor),
        tensors=merge_rows(inactive.is_kept, model.tensors, inactive.tensors)[is_minor],
        clusters=whole_clusters,
        is_held=model.clusters.is_active[: len(whole.points)],
        contacts=_find_contacts(whole, inactive.is_kept, is_solved, is_minor, shared_points, model.method.order),
        shared_points=shared_points,
        solver=model.method.solver,
    )


def _find_contacts(
    whole: Mesh, is_kept: Bools, is_solved: Bools, is_minor: Bools, shared_points: SharedEntries, order: int
) -> ContactEdges:
    """The edges that both solved and minor cells have, on any rank. The cells that are kept make the model's mesh."""
    corner_counts = np.diff(whole.offsets)
    is_solved_corner, is_minor_corner = np.repeat(is_solved, corner_counts), np.repeat(is_minor, corner_counts)

    def has_both(places: Ints, count: int, corners: Ints | slice, shared: SharedEntries) -> Bools:
        """Whether both kinds of cell use each point or edge, given the one that each of some corners uses."""
        is_used = np.zeros((2, count), bool)
        is_used[0, places[is_solved_corner[corners]]] = True
        is_used[1, places[is_minor_corner[corners]]] = True
        is_both: Bools = shared.combine(is_used[0]) & shared.combine(is_used[1])
        return is_both

    # Only the sides between two such points are matched up, each as a cell with two corners.
    starts_at_contact = has_both(whole.connectivity, len(whole.points), slice(None), shared_points)[whole.connectivity]
    next_corner = following(whole.offsets)
    corners = np.flatnonzero(starts_at_contact & starts_at_contact[next_corner])
    ends = whole.connectivity[np.column_stack([corners, next_corner[corners]])]
    sides = replace(whole, offsets=2 * np.arange(len(ends) + 1), connectivity=ends.ravel(), sheet=np.arange(len(ends)))
    interface = Interface(sides, shared_points)
    edge = sides.edges.of_corner[::2]
    is_contact = has_both(edge, len(sides.edges.points), corners, interface.edges)
    contacts = np.flatnonzero(is_contact)

    def sides_of(is_chosen_corner: Bools, is_in_mesh: Bools) -> ContactSides:
        """The chosen sides on those edges, numbered as in a mesh of only some cells."""
        rows = np.flatnonzero(is_chosen_corner[corners] & is_contact[edge])
        cells = whole.offsets.searchsorted(corners[rows], "right") - 1
        corners_left_out = np.cumsum(corner_counts * ~is_in_mesh)[cells]
        is_backward = ends[rows, 0] > ends[rows, 1]
        return ContactSides(corners[rows] - corners_left_out, contacts.searchsorted(edge[rows]), is_backward)

    shared_nodes = interface.edges.among(contacts).spread(0, order - 1, interface.is_reversed[contacts])
    return ContactEdges(
        len(contacts), sides_of(is_solved_corner, is_kept), sides_of(is_minor_corner, is_minor), shared_nodes
    )
