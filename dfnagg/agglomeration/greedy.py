"""Merges cells, worst first, by the true quality of each whole union, until a given number is left."""

from typing import NamedTuple

import numpy as np

from dfnagg.agglomeration.loops import FIRST, LEAST_QUALITY, Loops, straighten, trace_union, unite
from dfnagg.agglomeration.moves import (
    CHANGED,
    FAIR,
    KEY,
    MERIT,
    MOST,
    RHO,
    WEIGHT,
    best_partner,
    drop_one,
    measure_cell,
)
from dfnagg.arrays import Floats, Ints
from dfnagg.runtime.jit import inner, integer, kernel

#: Each round admits worse and heavier cells than the one before: (least merit, greatest weight).
ROUNDS = ((0.6, 2.0), (0.5, 2.5), (FAIR, 3.5), (0.3, 6.0), (LEAST_QUALITY, np.inf))
FAIR_ROUNDS = 3


class _Heap(NamedTuple):
    """Cells that wait to be merged, each with the key that it had when it was queued."""

    keys: Floats
    queued: Ints


def merge_greedily(
    loops: Loops, weight: Floats, most: Floats, bounds: Ints, targets: Ints, nested: bool, insist: bool
) -> None:
    """Merge the cells between consecutive `bounds` down to each target. Weights should add up to about the target.

    Unless it is to `insist` on the targets, it stops where only unions are left that are poor, or heavy, or larger than
    the `most` area of one of their cells.
    """
    state = np.zeros((len(weight), 6))
    state[:, WEIGHT], state[:, MOST] = weight, most
    heap = _Heap(np.empty(8 * len(weight) + 64), np.empty(8 * len(weight) + 64, np.int64))
    unions = np.zeros((len(loops.sides), 5))
    _merge(loops, state, unions, bounds, targets, nested, len(ROUNDS) if insist else FAIR_ROUNDS, heap)


@inner
def _push(heap: _Heap, size: int, state: Floats, cell: int) -> int:
    """Queue a cell on the heap: the worse and the smaller it is, the sooner."""
    keys, queued = heap
    key = state[cell, KEY] = state[cell, WEIGHT] * state[cell, MERIT] * state[cell, MERIT]
    if size == len(keys):
        return size  # it is queued again when the heap runs empty
    i = size
    while i > 0 and keys[(i - 1) // 2] > key:
        keys[i], queued[i], i = keys[(i - 1) // 2], queued[(i - 1) // 2], (i - 1) // 2
    keys[i], queued[i] = key, cell
    return size + 1


@inner
def _pop(heap: _Heap, size: int) -> int:
    keys, queued = heap
    size, i = size - 1, 0
    while 2 * i + 1 < size:
        child = 2 * i + 1
        child += child + 1 < size and keys[child + 1] < keys[child]
        if keys[child] >= keys[size]:
            break
        keys[i], queued[i], i = keys[child], queued[child], child
    keys[i], queued[i] = keys[size], queued[size]
    return size


@kernel
def _merge(
    loops: Loops, state: Floats, unions: Floats, bounds: Ints, targets: Ints, nested: bool, rounds: int, heap: _Heap
) -> None:
    sides, cells, xy, pinned, noise, marks, members, outline = loops[:8]
    two = integer(2)
    for cell in range(len(cells)):
        state[cell, RHO], state[cell, MERIT] = measure_cell(loops, cells[cell, FIRST], integer(-1))[:2]
    for sheet in range(len(targets)):
        left, level, waiting, merged = bounds[sheet + 1] - bounds[sheet], 0, integer(0), True
        while left > targets[sheet]:
            if waiting == 0:
                level, merged = level + (not merged), False
                if level == rounds:
                    break
                for cell in range(bounds[sheet], bounds[sheet + 1]):
                    if cells[cell, FIRST] >= 0:
                        waiting = _push(heap, waiting, state, cell)
            cell, key = heap.queued[0], heap.keys[0]
            waiting = _pop(heap, waiting)
            if cells[cell, FIRST] < 0 or key != state[cell, KEY]:
                continue
            partner = best_partner(loops, state, unions, cell, ROUNDS[level][0], ROUNDS[level][1], nested)
            if partner < 0:
                continue
            members[0], members[1], weight = cell, partner, state[cell, WEIGHT] + state[partner, WEIGHT]
            state[cell, MOST] = state[partner, MOST] = min(state[cell, MOST], state[partner, MOST])
            cell = unite(sides, cells, members, two, outline, trace_union(sides, cells, marks, members, two, outline))
            left, merged, state[cell, WEIGHT], state[cell, CHANGED] = left - 1, True, weight, marks[-1]
            straighten(sides, cells, xy, pinned, noise, cell)
            state[cell, RHO], state[cell, MERIT] = measure_cell(loops, cells[cell, FIRST], integer(-1))[:2]
            while not nested:
                other = drop_one(loops, state, cell)
                if other < 0:
                    break
                waiting = _push(heap, waiting, state, other)
            waiting = _push(heap, waiting, state, cell)
