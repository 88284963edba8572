"""Flows on a graph: balancing its nodes along a spanning forest, and the cycles that keep them balanced.

A *link* joins two nodes. A flow f on it is added to its first end and taken from its second, which defines the
incidence matrix B. Given an *excess* e at each node, we seek flows with

    e + B f = 0   at every node that is not a root.

On a spanning forest with one root in each tree that has exactly one solution, found from the leaves upwards. Each link
outside the forest closes a cycle, or a path between two roots, along which a flow changes no other node's balance.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from dfnagg.arrays import Floats, Ints, stable_order
from dfnagg.linalg.csr import Indices
from dfnagg.linalg.quadratic import Signs
from dfnagg.runtime.jit import inner, integer, kernel
from dfnagg.unionfind import find, unite

#: Makes the binary exponent of any float positive. The least is -1073.
_EXPONENT_OFFSET = 1100


class ForestGrowth(NamedTuple):
    """The work space in which a forest is grown. Each array has an entry for each node."""

    #: The union-find structure of the trees, in which all roots are joined from the start.
    group: Ints
    #: The number of the node's links in the forest. It is negative at a root.
    degree: Indices
    #: The XOR of the numbers of those links. When only one is left, this is its number.
    link_xor: Indices


class SpanningForest:
    """The spanning forest of least resistance, with resistances compared to within a factor of 4.

    `ends` has the shape (links, 2), and a link whose first end is negative does not exist. A node with a `ground` of 0
    or more is a root, and takes any flow. Roots with the same ground count as one when cycles are formed. A tree with
    no such node is rooted at an end of its best link, which takes what is left over.
    """

    def __init__(self, ends: Ints | Indices, resistance: Floats, ground: Ints | Indices) -> None:
        self.ends = ends.astype(np.int32, copy=False)
        self._ground = ground.astype(np.int32, copy=False)
        nodes = len(ground)
        links = _by_resistance(np.flatnonzero(self.ends[:, 0] >= 0).astype(np.int32), resistance)

        is_root = self._ground >= 0
        group = np.where(is_root, np.argmax(is_root), np.arange(nodes))
        growth = ForestGrowth(group, np.zeros(nodes, np.int32), np.zeros(nodes, np.int32))
        #: Each node's link towards its root, or -1 at a root.
        self._parent_link = np.full(nodes, -1, np.int32)
        order = np.empty(nodes, np.int32)
        count = _grow(self.ends, links, self._ground, growth, self._parent_link, order)
        #: The nodes that have a parent, each one before its parent.
        self._leaves_first = order[:count]

    def balance(self, excess: Floats) -> Floats:
        """The flow on each link that takes every node's excess to its root. `excess` keeps what the roots get."""
        flows = np.zeros(len(self.ends))
        _push_to_roots(self.ends, self._parent_link, self._leaves_first, excess, flows)
        return flows

    def roots(self) -> Ints:
        """The root of each node's tree."""
        roots = np.arange(len(self._parent_link))
        _inherit_roots(self.ends, self._parent_link, self._leaves_first, roots)
        return roots

    def cycles(self) -> csr_matrix:
        """The fundamental cycles, as rows of flows of 1 and -1, with a column for each link.

        Each link outside the forest has a row. It is empty if the link closes a path between two different grounds.
        """
        is_outside = self.ends[:, 0] >= 0
        is_outside[self._parent_link[self._leaves_first]] = False
        closing = np.flatnonzero(is_outside)

        nodes = len(self._parent_link)
        position = np.full(nodes, nodes, np.int32)
        position[self._leaves_first] = np.arange(len(self._leaves_first))
        forest = (self._parent_link, position, self._ground)

        offsets = np.zeros(len(closing) + 1, np.int64)
        _trace_cycles(self.ends, forest, closing, offsets, np.empty(0, np.int32), np.empty(0, np.int8))
        links = np.empty(offsets[-1], np.int32)
        signs = np.empty(offsets[-1], np.int8)
        _trace_cycles(self.ends, forest, closing, offsets, links, signs)
        return csr_matrix((signs, links, offsets), (len(closing), len(self.ends)))


def _by_resistance(links: Indices, resistance: Floats) -> Indices:
    """The links in ascending order of their resistance, rounded to a power of 4.

    That is near enough. It sorts in linear time, and leaves neighbours together in memory.
    """
    powers_of_4 = (np.frexp(resistance[links])[1].astype(np.int64) + _EXPONENT_OFFSET) // 2
    return links[stable_order(powers_of_4)]


@inner
def _other_end(ends: Indices, link: int, node: int) -> int:
    other: int = ends[link, 0] + ends[link, 1] - node
    return other


@kernel
def _grow(
    ends: Indices, links: Indices, ground: Indices, growth: ForestGrowth, parent_link: Indices, order: Indices
) -> int:
    """Fill `parent_link`, and list the nodes that have one in `order`, leaves first. Returns their number."""
    group, degree, link_xor = growth

    # Kruskal's algorithm: take each link, from the best, unless it closes a cycle or joins two roots.
    for link in links:
        if unite(group, ends[link, 0], ends[link, 1]):
            for end in range(2):
                degree[ends[link, end]] += 1
                link_xor[ends[link, end]] ^= link

    # Mark the roots. A tree that is not yet joined to one gets its own, at its first link.
    some_root = -1
    for node in range(len(ground)):
        if ground[node] >= 0:
            degree[node] = -1
            some_root = node
    for link in links:
        if some_root < 0 or unite(group, some_root, ends[link, 0]):
            degree[ends[link, 0]] = -1
            some_root = find(group, ends[link, 0])

    # Pick off each leaf, and then its parent if that has become a leaf.
    count = 0
    for leaf in range(len(ground)):
        node = leaf
        while degree[node] == 1:
            link = link_xor[node]
            parent_link[node] = link
            order[count] = node
            count += 1
            degree[node] = 0
            node = _other_end(ends, link, node)
            degree[node] -= 1
            link_xor[node] ^= link
    return count


@kernel
def _push_to_roots(ends: Indices, parent_link: Indices, leaves_first: Indices, excess: Floats, flows: Floats) -> None:
    for node in leaves_first:
        link = parent_link[node]
        flows[link] = -excess[node] if ends[link, 0] == node else excess[node]
        excess[_other_end(ends, link, integer(node))] += excess[node]
        excess[node] = 0.0


@kernel
def _inherit_roots(ends: Indices, parent_link: Indices, leaves_first: Indices, roots: Ints) -> None:
    for step in range(len(leaves_first) - 1, -1, -1):
        node = leaves_first[step]
        roots[node] = roots[_other_end(ends, parent_link[node], integer(node))]


@kernel
def _trace_cycles(
    ends: Indices, forest: tuple[Indices, Indices, Indices], closing: Ints, offsets: Ints, links: Indices, signs: Signs
) -> None:
    """Fill the `links` and `signs` of the cycle of each `closing` link. If those arrays are empty, fill the `offsets`.

    A unit flow on the closing link leaves one end gaining and the other losing. Both are passed up the forest until
    they meet or reach roots. The one that comes first among the leaves cannot be above the other, so it moves next.
    """
    parent_link, position, ground = forest
    is_counting = len(links) == 0
    for row in range(len(closing)):
        entry = offsets[row]
        if not is_counting and offsets[row + 1] == entry:
            continue
        link = closing[row]
        sign = 1
        gaining = integer(ends[link, 0])
        losing = integer(ends[link, 1])
        while True:
            if not is_counting:
                links[entry] = link
                signs[entry] = sign
            entry += 1
            if gaining == losing:
                break
            if position[gaining] < position[losing]:
                link = parent_link[gaining]
                sign = -1 if ends[link, 0] == gaining else 1
                gaining = _other_end(ends, parent_link[gaining], gaining)
            elif parent_link[losing] >= 0:
                link = parent_link[losing]
                sign = 1 if ends[link, 0] == losing else -1
                losing = _other_end(ends, parent_link[losing], losing)
            else:  # both are roots
                break
        offsets[row + 1] = entry if ground[gaining] == ground[losing] else offsets[row]
