"""The spanning forest of a graph of which each rank holds some links. `spanning_forest` explains the terms.

It has two levels. Each rank has a forest of its *own*, in which the nodes that it shares with other ranks are roots
too. The *coarse* graph has a node for each shared node, whose tree it stands for, and one for all true roots together.
Its links are those that join two such trees, and the first rank holds its forest. Together the two levels are the
forest of least resistance of the whole graph.
"""

import numpy as np

from dfnagg.arrays import Floats, Ints, sum_by
from dfnagg.linalg.csr import Indices
from dfnagg.linalg.shared_entries import SharedEntries
from dfnagg.linalg.spanning_forest import SpanningForest

#: The coarse node that stands for all true roots. The shared nodes follow it.
_ROOT = 0


def grounds_with_shared(ground: Ints | Indices, nodes: SharedEntries) -> Ints | Indices:
    """The grounds for a rank's own forest, in which each shared node is a root too, with a new ground of its own."""
    shared = nodes.entries[ground[nodes.entries] < 0]
    if len(shared):
        ground = ground.copy()
        ground[shared] = ground.max() + 1 + np.arange(len(shared))
    return ground


class SharedForest:
    """The forest over all ranks.

    `own` must have been grown with `grounds_with_shared(ground, nodes)`, where `nodes` are the shared ones.
    """

    def __init__(self, own: SpanningForest, ground: Ints | Indices, resistance: Floats, nodes: SharedEntries) -> None:
        self._own = own
        self._nodes = nodes
        if nodes.ranks.count == 1:
            return
        # A node that is not shared has the number -1, so a root that a tree chose for itself counts as a true one.
        coarse_node = np.where(ground >= 0, _ROOT, nodes.shared_numbers(len(ground)) + 1)
        #: This rank's shared nodes, but for true roots.
        self._shared = np.flatnonzero(coarse_node != _ROOT)
        # The appended entry serves the links that do not exist, whose ends are -1.
        coarse_ends = np.append(coarse_node[own.roots()], _ROOT)[own.ends]
        #: This rank's links in the coarse graph.
        self._coarse_links = _best_links(coarse_ends, resistance)

        links = self._coarse_links
        by_rank = nodes.ranks.collect((coarse_ends[links], resistance[links], coarse_node[self._shared]))
        if by_rank:  # on the first rank only
            ends, resistances, shared_nodes = zip(*by_rank, strict=True)
            self._coarse = _CoarseForest(list(ends), np.concatenate(resistances), np.concatenate(shared_nodes))

    def balance(self, excess: Floats) -> Floats:
        """As `SpanningForest.balance`. The excess of a shared node is the sum of the ranks', and ends on its owner."""
        ranks = self._nodes.ranks
        flows = self._own.balance(excess)
        if ranks.count == 1:
            return flows

        # What has reached the shared nodes goes on through the coarse forest.
        excesses = ranks.collect(excess[self._shared])
        coarse_flows = ranks.scatter(self._coarse.balance(excesses) if excesses else [])
        flows[self._coarse_links] += coarse_flows

        # Those flows start and end inside the ranks' trees, which carry them from and to their roots.
        np.add.at(excess, self._own.ends[self._coarse_links], np.outer(coarse_flows, [1, -1]))
        flows += self._own.balance(excess)
        self._nodes.combine(excess)
        excess[self._nodes.foreign] = 0.0
        return flows


def _best_links(ends: Ints, resistance: Floats) -> Ints:
    """The link of least resistance between each two different nodes that are linked."""
    links = np.flatnonzero(ends[:, 0] != ends[:, 1])
    links = links[np.argsort(resistance[links], kind="stable")]
    lower, higher = np.sort(ends[links], axis=1).T
    _, first_of_each_pair = np.unique((lower << 32) + higher, return_index=True)
    return links[first_of_each_pair]


class _CoarseForest:
    """The forest on the coarse graph.

    `ends` has each rank's links. `shared_nodes` has the coarse node of each shared node of each rank, rank by rank.
    """

    def __init__(self, ends: list[Ints], resistance: Floats, shared_nodes: Ints) -> None:
        self._shared_nodes = shared_nodes
        self._size = shared_nodes.max(initial=_ROOT) + 1
        #: Where the links of each rank but the first start.
        self._rank_starts = np.cumsum([len(own) for own in ends])[:-1]
        ground = np.full(self._size, -1)
        ground[_ROOT] = 0
        self._forest = SpanningForest(np.concatenate(ends), resistance, ground)

    def balance(self, excesses: list[Floats]) -> list[Floats]:
        """The flows on each rank's links, given each rank's excess at its shared nodes."""
        excess = sum_by(self._shared_nodes, np.concatenate(excesses), self._size)
        return np.split(self._forest.balance(excess), self._rank_starts)
