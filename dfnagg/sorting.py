"""Sorts things into numbered groups, and within those, in time that grows only as the number of groups."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Floats, Ints, offsets_of
from dfnagg.runtime.jit import kernel


def group_by(group: Ints, groups: int) -> tuple[Ints, Ints]:
    """Offsets and members of at least this many groups, by a counting sort. Members keep their order."""
    offsets = offsets_of(np.bincount(group, minlength=groups))
    order = np.empty(len(group), np.int64)
    _place(np.require(group, np.int64, ["C", "W"]), offsets.copy(), order)
    return offsets, order


def lexical_order(group: Ints, first: NDArray[Any], second: NDArray[Any]) -> Ints:
    """The stable order by group, then by two numbers, as `np.lexsort` gives it. Groups are counted from about 0.

    >>> lexical_order(np.array([1, 0, 1, 1]), np.array([0.5, 9, 0.5, 0.2]), np.array([7, 0, 3, 8])).tolist()
    [1, 3, 2, 0]
    """
    offsets, order = group_by(group, 0)
    _sort_groups(offsets, np.ascontiguousarray(first, np.float64), np.ascontiguousarray(second, np.float64), order)
    return order


@kernel
def _place(group: Ints, free: Ints, order: Ints) -> None:
    """Put each item in `order`, at the next `free` place of its group."""
    for item in range(len(group)):
        order[free[group[item]]] = item
        free[group[item]] += 1


@kernel
def _sort_groups(offsets: Ints, first: Floats, second: Floats, order: Ints) -> None:
    """Sort each group of `order` in place, by Shell's method. For a short group that is one pass of insertion."""
    for group in range(len(offsets) - 1):
        start, end = offsets[group], offsets[group + 1]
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
