"""Putting things into groups: by equal keys, or by the pairs that connect them."""

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.unionfind import lowest_connected


def group_numbers(*keys: Ints | Floats) -> Ints:
    """A number from 0 for each item, which items share if all their keys are equal. The first key leads the order.

    >>> group_numbers(np.array([7, 3, 7, 7]), np.array([0.5, 9, 0.1, 0.5])).tolist()
    [2, 0, 1, 2]
    """
    order = np.lexsort(keys[::-1])
    starts_group = np.any([key[order[1:]] != key[order[:-1]] for key in keys], axis=0)
    numbers = np.zeros(len(order), np.int64)
    numbers[order[1:]] = np.cumsum(starts_group)
    return numbers


def component_labels(members: int, pairs: Ints) -> Ints:
    """The connected component of each member of a graph, labelled by its lowest member. `pairs` are the graph's edges.

    >>> component_labels(5, np.array([[4, 3], [3, 1]])).tolist()
    [0, 1, 2, 1, 1]
    """
    return lowest_connected(members, 2 * np.arange(len(pairs) + 1), pairs.flatten())
