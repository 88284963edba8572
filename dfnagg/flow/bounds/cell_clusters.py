"""Sums and maxima over each cluster of connected cells, on all ranks."""

import numpy as np

from dfnagg.arrays import Floats, sum_by
from dfnagg.flow.model.model import Model


class CellClusters:
    """The clusters that have cells on this rank or are shared with other ranks, numbered from 0."""

    def __init__(self, model: Model) -> None:
        clusters, space = model.whole_clusters, model.space
        self._label_of_dof = clusters.label
        label_of_cell = clusters.label[space.dofs[space.start[:-1]]]
        if model.minor is not None:
            minor = model.minor.mesh
            label_of_cell = np.append(label_of_cell, clusters.label[minor.connectivity[minor.offsets[:-1]]])
        #: The model's label of each cluster, which is its lowest dof.
        self._labels = np.union1d(label_of_cell, clusters.shared_entries.entries)
        self._shared_entries = clusters.shared_entries.among(self._labels)
        #: The cluster of each cell, with any minor cells last.
        self.of_cell = self._labels.searchsorted(label_of_cell)

    def sums(self, cell_values: Floats) -> Floats:
        """The sum over each cluster's cells. The values may end before the minor cells."""
        of_cell = self.of_cell[: len(cell_values)]
        return self._shared_entries.combine(sum_by(of_cell, cell_values, len(self._labels)))

    def maxima(self, dof_values: Floats) -> Floats:
        """The greatest value at each cluster's dofs, or 0 if none is positive."""
        is_positive = dof_values > 0
        by_label = np.zeros(len(dof_values))
        np.maximum.at(by_label, self._label_of_dof[is_positive], dof_values[is_positive])
        return self._shared_entries.combine(by_label[self._labels], np.maximum)
