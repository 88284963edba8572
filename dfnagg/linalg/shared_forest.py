"""The spanning forest of a graph of which each rank holds some links."""

import numpy as np

from dfnagg.arrays import Floats, Ints, sum_by
from dfnagg.linalg.matrices import Indices
from dfnagg.linalg.shared_entries import SharedEntries
from dfnagg.linalg.spanning_forest import Forest


def grounds_with_shared(ground: Ints | Indices, nodes: SharedEntries) -> Ints | Indices:
    """For a rank's own `Forest`: each node that it shares is a root too, with a ground of its own after the others."""
    shared = nodes.entries[ground[nodes.entries] < 0]
    if len(shared):
        ground = ground.copy()
        ground[shared] = ground.max() + 1 + np.arange(len(shared))
    return ground


class SharedForest:
    """Each rank's `own` forest takes the excess to the shared nodes. From there it goes through a forest on the links
    between those trees, which the first rank holds. Together they are the forest of least resistance."""

    def __init__(self, own: Forest, ground: Ints | Indices, resistance: Floats, nodes: SharedEntries) -> None:
        self._own, self._nodes, ranks = own, nodes, nodes.ranks
        if ranks.count == 1:
            return
        # Shared nodes are numbered from 1, and all true roots are 0.
        names = np.where(ground >= 0, 0, nodes.shared_numbers(len(ground)) + 1)
        self._shared = np.flatnonzero(names > 0)
        trees = np.append(names[own.roots()], 0)[own.ends]
        links = np.flatnonzero(trees[:, 0] != trees[:, 1])
        links = links[np.argsort(resistance[links], kind="stable")]
        self._links = links[np.unique(np.sort(trees[links], axis=1) @ [1 << 32, 1], return_index=True)[1]]
        parts = ranks.collect((trees[self._links], resistance[self._links], names[self._shared]))
        if parts:
            ends, resistance, self._names = map(np.concatenate, zip(*parts, strict=True))
            self._count, self._splits = self._names.max(initial=0) + 1, np.cumsum([len(part[1]) for part in parts])
            self._between = Forest(ends, resistance, -np.sign(np.arange(self._count)))

    def balance(self, excess: Floats) -> Floats:
        """As `Forest.balance`. The excess of a shared node is the sum of the ranks', and ends on its owner."""
        flows, ranks = self._own.balance(excess), self._nodes.ranks
        if ranks.count == 1:
            return flows
        if parts := ranks.collect(excess[self._shared]):
            totals = sum_by(self._names, np.concatenate(parts), self._count)
            parts = np.split(self._between.balance(totals), self._splits[:-1])
        flows[self._links] += (between := ranks.scatter(parts))
        np.add.at(excess, self._own.ends[self._links], np.outer(between, [1, -1]))
        flows += self._own.balance(excess)
        self._nodes.combine(excess)[self._nodes.foreign] = 0.0
        return flows
