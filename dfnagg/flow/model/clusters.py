"""Which dofs are fixed, which are connected, and which therefore take part in a solve."""

from dataclasses import dataclass

import numpy as np

from dfnagg.arrays import Bools, Ints
from dfnagg.flow.model.boundaries import Boundaries
from dfnagg.flow.model.links import Links
from dfnagg.flow.problem import Problem
from dfnagg.linalg.matrices import LocalMatrices
from dfnagg.linalg.shared_entries import SharedEntries
from dfnagg.unionfind import lowest_connected
from dfnagg.vem.space import Space


@dataclass(frozen=True, eq=False)
class Clusters:
    """The connected components of a model's dofs. A cluster is *active* if the problem determines its head."""

    #: The cluster of each dof, named by its lowest dof.
    label: Ints
    #: Whether each dof's head is given.
    is_fixed: Bools
    #: Whether each dof is in an active cluster.
    is_active: Bools
    #: Whether each cell is in an active cluster.
    is_active_cell: Bools
    #: The labels of the clusters that reach other ranks.
    shared_entries: SharedEntries
    #: The nodes that have the head of a boundary with a rate.
    tied_dofs: Ints

    @property
    def is_free(self) -> Bools:
        """Whether each dof is solved for. The array is new, so the caller may change it."""
        is_free = self.is_active & ~self.is_fixed
        is_free[self.tied_dofs] = False
        return is_free


def find_clusters(
    problem: Problem,
    space: Space,
    boundaries: Boundaries,
    links: Links,
    stiffness: LocalMatrices,
    shared_dofs: SharedEntries,
) -> Clusters:
    """The clusters that the cells and the links form, over all ranks."""
    is_fixed = np.zeros(stiffness.size, bool)
    is_fixed[boundaries.fixed_dofs] = True
    is_fixed[links.exterior_dofs] = True
    is_fixed[links.lumped_dofs[: len(problem.wells)]] = [well.head is not None for well in problem.wells]

    label = lowest_connected(stiffness.size, stiffness.start, stiffness.dofs)
    shared_labels = shared_dofs.join_groups(label)

    # Steady flow needs a fixed head to set the level of a cluster. In transient flow, storage sets it everywhere.
    anchors = is_fixed if problem.time is None else stiffness.dofs
    is_active_label = np.zeros(stiffness.size, bool)
    is_active_label[label[anchors]] = True
    is_active = shared_labels.combine(is_active_label)[label]
    is_active_cell = is_active[stiffness.dofs[space.start[:-1]]]
    return Clusters(label, is_fixed, is_active, is_active_cell, shared_labels, boundaries.tied_dofs)
