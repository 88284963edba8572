"""Merges cells, worst first, by the true quality of each whole union, until a given number is left."""

import numpy as np

from dfnagg.agglomeration.loops import (
    CELL,
    FIRST,
    FIXED,
    LEAST_QUALITY,
    NEXT,
    TWIN,
    Loops,
    across,
    drop_end,
    is_loose,
    outline_quality,
    straighten,
    trace_union,
    unite,
)
from dfnagg.arrays import Bools, Floats, Ints
from dfnagg.runtime.jit import inner, kernel

# Columns of the per-cell state. WEIGHT is a cell's area over the area that is wanted there; KEY is its place in line.
QUALITY, WEIGHT, KEY = range(3)

#: Each round admits worse and heavier cells than the one before: (least quality, greatest weight).
ROUNDS = ((0.6, 2.0), (0.5, 2.5), (0.42, 3.5), (0.3, 6.0), (LEAST_QUALITY, np.inf))
P = np.array([2.0, 0.05, 0.0, 0.0, 0.0, 1.0])


def merge_greedily(loops: Loops, quality: Floats, weight: Floats, bounds: Ints, targets: Ints, nested: bool) -> None:
    """Merge the cells between consecutive `bounds` down to each target. Weights should add up to about the target."""
    state = np.column_stack([quality, weight, weight])
    keys, queued = np.empty(8 * len(quality) + 64), np.empty(8 * len(quality) + 64, np.int64)
    _merge(loops, state, bounds, targets, nested, keys, queued, P)


@inner
def _push(keys: Floats, queued: Ints, size: int, state: Floats, cell: int, P: Floats) -> int:
    """Queue a cell on the heap: the worse and the smaller it is, the sooner."""
    key = state[cell, KEY] = (state[cell, WEIGHT] + P[2]) * state[cell, QUALITY] ** P[0]
    if size == len(keys):
        return size  # it is queued again when the heap runs empty
    i = size
    while i > 0 and keys[(i - 1) // 2] > key:
        keys[i], queued[i], i = keys[(i - 1) // 2], queued[(i - 1) // 2], (i - 1) // 2
    keys[i], queued[i] = key, cell
    return size + 1


@inner
def _pop(keys: Floats, queued: Ints, size: int) -> int:
    size, i = size - 1, 0
    while (child := 2 * i + 1) < size:
        child += child + 1 < size and keys[child + 1] < keys[child]
        if keys[child] >= keys[size]:
            break
        keys[i], queued[i], i = keys[child], queued[child], child
    keys[i], queued[i] = keys[size], queued[size]
    return size


@inner
def _list_sides(sides: Ints, first: int, skipped: int, outline: Ints) -> int:
    size, side = 0, first
    while size == 0 or side != first:
        outline[size] = side
        size += side != skipped
        side = sides[side, NEXT]
    return size


@inner
def _without_ends(sides: Ints, pinned: Bools, outline: Ints, size: int) -> int:
    """Shorten a traced union by the vertices that would be loose in it."""
    kept, before = 0, outline[size - 1]
    for i in range(size):
        side = outline[i]
        twin, back = sides[before, TWIN], sides[side, TWIN]
        loose = twin >= 0 and back >= 0 and sides[back, NEXT] == twin and sides[sides[twin, NEXT], NEXT] != back
        if not loose or pinned[side]:
            outline[kept], kept = side, kept + 1
        before = side
    return kept


@kernel
def _merge(
    loops: Loops, state: Floats, bounds: Ints, targets: Ints, nested: bool, keys: Floats, queued: Ints, P: Floats
) -> None:
    sides, cells, xy, pinned, noise, marks, members, outline, polygon, work = loops
    two, none = np.int64(2), np.int64(-1)
    for sheet in range(len(targets)):
        left, level, waiting, merged = bounds[sheet + 1] - bounds[sheet], 0, np.int64(0), True
        while left > targets[sheet]:
            if waiting == 0:
                level, merged = level + (not merged), False
                if level == len(ROUNDS):
                    break
                for cell in range(bounds[sheet], bounds[sheet + 1]):
                    if cells[cell, FIRST] >= 0:
                        waiting = _push(keys, queued, waiting, state, cell, P)
            cell, key = queued[0], keys[0]
            waiting = _pop(keys, queued, waiting)
            if cells[cell, FIRST] < 0 or key != state[cell, KEY]:
                continue
            least, heaviest = ROUNDS[level]
            best, partner, previous, side = -np.inf, -1, -1, cells[cell, FIRST]
            while True:
                other = across(sides, side)
                weight = state[cell, WEIGHT] + state[other, WEIGHT]
                if other >= 0 and other != previous and (weight <= heaviest or state[cell, QUALITY] < least):
                    members[0], members[1] = cell, other
                    size = trace_union(sides, cells, marks, members, two, outline)
                    quality = outline_quality(xy, outline, size, noise, polygon, work)
                    if quality >= LEAST_QUALITY:
                        if not nested and (shorter := _without_ends(sides, pinned, outline, size)) < size:
                            quality += P[5] * max(
                                outline_quality(xy, outline, shorter, noise, polygon, work) - quality, 0.0
                            )
                        score = quality - P[1] * weight * weight - P[3] * state[other, QUALITY]
                        if score > best and (
                            quality >= least or quality > min(state[cell, QUALITY], state[other, QUALITY])
                        ):
                            best, partner = score, other
                previous, side = other, sides[side, NEXT]
                if side == cells[cell, FIRST]:
                    break
            if partner < 0:
                continue
            members[0], members[1], weight = cell, partner, state[cell, WEIGHT] + state[partner, WEIGHT]
            cell = unite(sides, cells, members, two, outline, trace_union(sides, cells, marks, members, two, outline))
            left, merged, state[cell, WEIGHT] = left - 1, True, weight
            straighten(sides, cells, xy, pinned, noise, cell)
            size = _list_sides(sides, cells[cell, FIRST], none, outline)
            state[cell, QUALITY] = outline_quality(xy, outline, size, noise, polygon, work)
            side = start = cells[cell, FIRST]
            while not nested:
                if sides[side, TWIN] >= 0 and not sides[side, FIXED] and is_loose(sides, pinned, side):
                    twin = sides[side, TWIN]
                    other = sides[twin, CELL]
                    own = outline_quality(
                        xy, outline, _list_sides(sides, side, sides[side, NEXT], outline), noise, polygon, work
                    )
                    theirs = outline_quality(
                        xy, outline, _list_sides(sides, sides[twin, NEXT], twin, outline), noise, polygon, work
                    )
                    if (
                        min(own, theirs) >= LEAST_QUALITY
                        and 1 / own + 1 / theirs < 1 / state[cell, QUALITY] + 1 / state[other, QUALITY] + P[4]
                    ):
                        drop_end(sides, cells, side)
                        state[cell, QUALITY], state[other, QUALITY], start = own, theirs, side
                        waiting = _push(keys, queued, waiting, state, other, P)
                        continue
                side = sides[side, NEXT]
                if side == start:
                    break
            waiting = _push(keys, queued, waiting, state, cell, P)
