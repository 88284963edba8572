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
    unite,
)
from dfnagg.arrays import Ints
from dfnagg.runtime.jit import integer, kernel


def merge_labels(loops: Loops, labels: Ints) -> None:
    """Labels only saw pairs, so a label's cells may not make a cell. They are then split into groups that do."""
    _merge_labels(loops, labels, np.empty(len(labels), np.int64), np.full(len(labels), -1))


@kernel
def _merge_labels(loops: Loops, labels: Ints, group: Ints, group_of: Ints) -> None:
    sides, cells, xy, pinned, noise, marks, members, outline, polygon, work = loops
    for seed in range(len(labels)):
        if group_of[seed] >= 0:
            continue
        group[0], group_of[seed], count, done = seed, seed, 1, 0
        while done < count:  # gather the connected cells with this label
            side = cells[group[done], FIRST]
            while True:
                other = across(sides, side)
                if other >= 0 and labels[other] == labels[seed] and group_of[other] < 0:
                    group[count], group_of[other], count = other, seed, count + 1
                side = sides[side, NEXT]
                if side == cells[group[done], FIRST]:
                    break
            done += 1
        if count == 1:
            continue
        size = trace_union(sides, cells, marks, group, count, outline)
        if outline_quality(xy, outline, size, noise, polygon, work) >= LEAST_QUALITY:
            unite(sides, cells, group, count, outline, size)
            continue
        two, merging = integer(2), True
        while merging:  # each cell takes its best partner in the group, for as long as some pair makes a cell
            merging = False
            for i in range(count):
                best, partner, side = LEAST_QUALITY, -1, cells[group[i], FIRST]
                while side >= 0:
                    members[0], members[1] = group[i], across(sides, side)
                    if members[1] >= 0 and group_of[members[1]] == seed:
                        size = trace_union(sides, cells, marks, members, two, outline)
                        quality = outline_quality(xy, outline, size, noise, polygon, work)
                        if quality > best:
                            best, partner = quality, members[1]
                    side = -1 if sides[side, NEXT] == cells[group[i], FIRST] else sides[side, NEXT]
                if partner >= 0:
                    members[1], merging = partner, True
                    unite(sides, cells, members, two, outline, trace_union(sides, cells, marks, members, two, outline))
    for cell in range(len(labels)):
        if cells[cell, FIRST] >= 0 and cells[cell, GROWN]:
            straighten(sides, cells, xy, pinned, noise, cell)
