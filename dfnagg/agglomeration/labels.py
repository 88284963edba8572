"""Merges the cells that share a label, into valid, star-shaped cells only."""

import numpy as np

from dfnagg.agglomeration.loops import (
    FIRST,
    GROWN,
    LEAST_QUALITY,
    NEXT,
    Loops,
    across,
    outline_quality,
    straighten,
    trace_union,
    union_quality,
    unite,
    unite_pair,
)
from dfnagg.arrays import Ints
from dfnagg.runtime.jit import inner, integer, kernel


def merge_labels(loops: Loops, labels: Ints) -> None:
    """Merge each connected group of cells with one label.

    The energy only sees pairs, so a group may not make a valid cell. It is then merged pair by pair, as far as it goes.
    """
    _merge_labels(loops, labels, np.empty(len(labels), np.int64), np.full(len(labels), -1))


@kernel
def _merge_labels(loops: Loops, labels: Ints, group: Ints, group_of: Ints) -> None:
    """`group` is scratch for the cells of one group. `group_of` names each cell's group by its lowest cell."""
    for seed in range(len(labels)):
        if group_of[seed] >= 0:
            continue
        count = _gather(loops, labels, seed, group, group_of)
        if count == 1:
            continue
        size = trace_union(loops, group, count)
        if outline_quality(loops, size) >= LEAST_QUALITY:
            unite(loops, group, count, size)
        else:
            _merge_in_pairs(loops, group, count, group_of)
    for cell in range(len(labels)):
        if loops.cells[cell, FIRST] >= 0 and loops.cells[cell, GROWN]:
            straighten(loops, cell)


@inner
def _gather(loops: Loops, labels: Ints, seed: int, group: Ints, group_of: Ints) -> int:
    """Put the connected cells with the seed's label in `group`, breadth first, and return their number."""
    group[0] = seed
    group_of[seed] = seed
    count = integer(1)
    searched = 0
    while searched < count:
        side = first = loops.cells[group[searched], FIRST]
        while True:
            other = across(loops.sides, side)
            if other >= 0 and labels[other] == labels[seed] and group_of[other] < 0:
                group[count] = other
                group_of[other] = seed
                count += 1
            side = loops.sides[side, NEXT]
            if side == first:
                break
        searched += 1
    return count


@inner
def _merge_in_pairs(loops: Loops, group: Ints, count: int, group_of: Ints) -> None:
    """Unite each cell with its best neighbour in the group, for as long as some pair makes a valid cell."""
    has_merged = True
    while has_merged:
        has_merged = False
        for i in range(count):
            cell = group[i]
            side = first = loops.cells[cell, FIRST]
            if first < 0:
                continue
            best_quality = LEAST_QUALITY
            partner = -1
            while True:
                other = across(loops.sides, side)
                if other >= 0 and group_of[other] == group_of[cell]:
                    quality = union_quality(loops, cell, other)
                    if quality > best_quality:
                        best_quality = quality
                        partner = other
                side = loops.sides[side, NEXT]
                if side == first:
                    break
            if partner >= 0:
                unite_pair(loops, cell, partner)
                has_merged = True
