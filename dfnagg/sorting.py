"""Sorts many short lists at once, in time that grows only as their number."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Floats, Ints, offsets_of
from dfnagg.runtime.jit import kernel


def lexical_order(group: Ints, first: NDArray[Any], second: NDArray[Any]) -> Ints:
    """The stable order by group, then by two numbers, as `np.lexsort` gives it. Groups are counted from about 0.

    >>> lexical_order(np.array([1, 0, 1, 1]), np.array([0.5, 9, 0.5, 0.2]), np.array([7, 0, 3, 8])).tolist()
    [1, 3, 2, 0]
    """
    order, keys = np.empty(len(group), np.int64), (np.ascontiguousarray(key, np.float64) for key in (first, second))
    _sort_groups(np.ascontiguousarray(group), offsets_of(np.bincount(group)), next(keys), next(keys), order)
    return order


@kernel
def _sort_groups(group: Ints, ends: Ints, first: Floats, second: Floats, order: Ints) -> None:
    """A counting sort, which turns the groups' starts into their `ends`, and then Shell's sort of each."""
    for item in range(len(group)):
        order[ends[group[item]]] = item
        ends[group[item]] += 1
    start = 0
    for end in ends[:-1]:
        gap = end - start
        while gap > 1:
            gap = gap * 4 // 11 | 1 if gap > 16 else 1
            for place in range(start + gap, end):
                item = order[place]
                while place >= start + gap:
                    other = order[place - gap]
                    if (first[other], second[other], other) < (first[item], second[item], item):
                        break
                    order[place] = other
                    place -= gap
                order[place] = item
        start = end
