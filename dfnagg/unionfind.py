"""Union-find, in which the lowest member of a group stands for it. `parent` starts as `arange(members)`."""

import numpy as np

from dfnagg.arrays import Ints
from dfnagg.runtime.jit import inner, kernel


@inner
def find(parent: Ints, member: int) -> int:
    """The lowest member of a member's group. It halves the path there on the way."""
    while parent[member] != member:
        parent[member] = parent[parent[member]]
        member = parent[member]
    return member


@inner
def unite(parent: Ints, first: int, second: int) -> bool:
    """Join two groups. Returns whether they were apart."""
    a = find(parent, first)
    b = find(parent, second)
    if a < b:
        parent[b] = a
    else:
        parent[a] = b
    return a != b


def lowest_connected(members: int, offsets: Ints, joined: Ints) -> Ints:
    """For each member, the lowest that it is connected to, where each row of a ragged list is joined together.

    >>> lowest_connected(5, np.array([0, 2, 4]), np.array([4, 3, 3, 1])).tolist()
    [0, 1, 2, 1, 1]
    """
    parent = np.arange(members)
    _unite_rows(offsets, joined, parent)
    return parent


@kernel
def _unite_rows(offsets: Ints, joined: Ints, parent: Ints) -> None:
    """Join the members of each row, and then point every member straight at the lowest of its group."""
    for row in range(len(offsets) - 1):
        for entry in range(offsets[row] + 1, offsets[row + 1]):
            unite(parent, joined[offsets[row]], joined[entry])
    for member in range(len(parent)):
        parent[member] = parent[parent[member]]
