"""Flows on a graph: balancing its nodes along a spanning forest, and the cycles that keep them balanced."""

import numpy as np
from scipy.sparse import csr_matrix

from dfnagg.arrays import Floats, Ints, stable_order
from dfnagg.linalg.matrices import Indices
from dfnagg.linalg.quadratic import Signs
from dfnagg.runtime.jit import kernel
from dfnagg.unionfind import find, unite


class Forest:
    """The spanning forest of least resistance. A flow on a link is added to its first end and taken from its second.

    A node with a `ground` of 0 or more is a root, and takes any flow; so does the best-linked node of a tree that has
    no such root, for what is left over. A link with a negative end does not exist.
    """

    def __init__(self, ends: Ints | Indices, resistance: Floats, ground: Ints | Indices) -> None:
        ends, ground, nodes = ends.astype(np.int32, copy=False), ground.astype(np.int32, copy=False), len(ground)
        self.ends, self._ground = ends, ground
        links = np.flatnonzero(ends[:, 0] >= 0).astype(np.int32)
        # A factor of 4 is near enough. It sorts in linear time, and leaves neighbours together in memory.
        links = links[stable_order((np.frexp(resistance[links])[1].astype(np.int64) + 1100) // 2)]
        #: Each node's link towards its root, or -1; and the other nodes, each before the next on its way there.
        self._up, order = np.full(nodes, -1, np.int32), np.empty(nodes, np.int32)
        group = np.where(ground >= 0, np.argmax(ground >= 0), np.arange(nodes))
        work = group, np.zeros(nodes, np.int32), np.zeros(nodes, np.int32)
        self._order = order[: _grow(ends, links, ground, work, self._up, order)]

    def balance(self, excess: Floats) -> Floats:
        """The flow on each link that takes every node's excess to its root. `excess` keeps what the roots get."""
        flows = np.zeros(len(self.ends))
        _push(self.ends, self._up, self._order, excess, flows)
        return flows

    def roots(self) -> Ints:
        """The root of each node's tree."""
        roots = np.arange(len(self._up))
        _descend(self.ends, self._up, self._order, roots)
        return roots

    def cycles(self) -> csr_matrix:
        """A row of flows for each link that closes a cycle, or a path between two roots of the same ground."""
        closing = self.ends[:, 0] >= 0
        closing[self._up[self._order]] = False
        links, rank = np.flatnonzero(closing), np.full_like(self._up, len(self._up))
        rank[self._order] = np.arange(len(self._order))
        offsets, columns, signs = np.zeros(len(links) + 1, np.int64), np.empty(0, np.int32), np.empty(0, np.int8)
        tree = self._up, rank, self._ground
        _walk(self.ends, tree, links, offsets, columns, signs)
        columns, signs = np.empty(offsets[-1], np.int32), np.empty(offsets[-1], np.int8)
        _walk(self.ends, tree, links, offsets, columns, signs)
        return csr_matrix((signs, columns, offsets), (len(links), len(self.ends)))


@kernel
def _grow(
    ends: Indices, links: Indices, ground: Indices, work: tuple[Ints, Indices, Indices], up: Indices, order: Indices
) -> int:
    """Kruskal's algorithm, and then the leaves are picked off. A node's last link is the XOR of those that it has."""
    group, degree, mixed = work
    rooted, count = -1, 0
    for link in links:
        if unite(group, ends[link, 0], ends[link, 1]):
            for end in range(2):
                degree[ends[link, end]] += 1
                mixed[ends[link, end]] ^= link
    for node in range(len(ground)):
        if ground[node] >= 0:
            degree[node], rooted = -1, node
    for link in links:
        if rooted < 0 or unite(group, rooted, ends[link, 0]):
            degree[ends[link, 0]], rooted = -1, find(group, ends[link, 0])
    for leaf in range(len(ground)):
        node = leaf
        while degree[node] == 1:
            link = up[node] = mixed[node]
            order[count], degree[node], count = node, 0, count + 1
            node = ends[link, 0] + ends[link, 1] - node
            degree[node] -= 1
            mixed[node] ^= link
    return count


@kernel
def _push(ends: Indices, up: Indices, order: Indices, excess: Floats, flows: Floats) -> None:
    for node in order:
        link = up[node]
        flows[link] = -excess[node] if ends[link, 0] == node else excess[node]
        excess[ends[link, 0] + ends[link, 1] - node] += excess[node]
        excess[node] = 0.0


@kernel
def _descend(ends: Indices, up: Indices, order: Indices, roots: Ints) -> None:
    for step in range(len(order) - 1, -1, -1):
        node = order[step]
        roots[node] = roots[ends[up[node], 0] + ends[up[node], 1] - node]


@kernel
def _walk(
    ends: Indices, tree: tuple[Indices, Indices, Indices], links: Ints, offsets: Ints, columns: Indices, signs: Signs
) -> None:
    """Climb from both ends of each link until the ways meet. With no room in `columns`, only count the steps."""
    up, rank, ground = tree
    for row in range(len(links)):
        at, link, sign = offsets[row], links[row], 1
        gaining, losing = ends[link, 0], ends[link, 1]
        if len(columns) and offsets[row + 1] == at:
            continue
        while link >= 0:
            if len(columns):
                columns[at], signs[at] = link, sign
            at, link = at + 1, -1 if gaining == losing else up[gaining if rank[gaining] < rank[losing] else losing]
            if link >= 0 and rank[gaining] < rank[losing]:
                sign, gaining = -1 if ends[link, 0] == gaining else 1, ends[link, 0] + ends[link, 1] - gaining
            elif link >= 0:
                sign, losing = 1 if ends[link, 0] == losing else -1, ends[link, 0] + ends[link, 1] - losing
        offsets[row + 1] = at if ground[gaining] == ground[losing] else offsets[row]
