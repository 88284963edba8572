"""Which unknowns are fixed, which are connected, and which therefore take part in a solve."""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Ints
from dfnagg.flow.model.boundaries import Boundaries
from dfnagg.flow.model.links import Links
from dfnagg.flow.problem import Problem
from dfnagg.linalg.matrices import LocalMatrices
from dfnagg.linalg.shared_entries import SharedEntries
from dfnagg.unionfind import lowest_connected
from dfnagg.vem.space import Space


class Clusters(NamedTuple):
    #: For each unknown: the lowest that is connected to it, whether its head is given, and whether it takes part.
    label: Ints
    fixed: Bools
    active: Bools
    active_cells: Bools
    #: The labels of the clusters that reach other ranks.
    shared_entries: SharedEntries
    #: The unknowns that are equal to others.
    tied: Ints

    @property
    def free(self) -> Bools:
        free = self.active & ~self.fixed
        free[self.tied] = False
        return free


def find_clusters(
    problem: Problem,
    space: Space,
    boundaries: Boundaries,
    links: Links,
    stiffness: LocalMatrices,
    shared_entries: SharedEntries,
) -> Clusters:
    size, dofs = stiffness.size, stiffness.dofs
    fixed, anchored = np.zeros(size, bool), np.zeros(size, bool)
    fixed[boundaries.fixed] = fixed[links.given] = True
    fixed[links.lumped_dofs[: len(problem.wells)]] = [well.head is not None for well in problem.wells]
    label = lowest_connected(size, stiffness.start, dofs)
    labels = shared_entries.join_groups(label)
    # Storage sets the level of the head where no boundary does.
    anchored[label[fixed if problem.time is None else dofs]] = True
    active = labels.combine(anchored)[label]
    return Clusters(label, fixed, active, active[dofs[space.start[:-1]]], labels, links.ties[0])
