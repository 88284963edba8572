"""Merges cells, worst first, by the true quality of each whole union, until a given number is left."""

import numpy as np

from dfnagg.agglomeration.loops import (
    CELL,
    FIRST,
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
from dfnagg.arrays import Floats, Ints
from dfnagg.geometry.polygon import signed_area, turn
from dfnagg.geometry.quality import rho
from dfnagg.runtime.jit import inner, integer, kernel

# Columns of the per-cell state. WEIGHT is a cell's area over the area that is wanted there; KEY is its place in line.
QUALITY, WEIGHT, KEY = range(3)

#: No step makes a cell worse than this until nothing else is left to try.
FAIR = 0.42
#: Each round admits worse and heavier cells than the one before: (least quality, greatest weight).
ROUNDS = ((0.6, 2.0), (0.5, 2.5), (FAIR, 3.5), (0.3, 6.0), (LEAST_QUALITY, np.inf))
#: What a union's squared weight counts against the quality that it gains.
BALANCE = 0.05
#: rho hardly minds flat cells, so dropping a vertex may take from a cell at most this many times what it leaves.
MOST_LOST = 20.0


def merge_greedily(
    loops: Loops, quality: Floats, weight: Floats, bounds: Ints, targets: Ints, nested: bool, insist: bool
) -> None:
    """Merge the cells between consecutive `bounds` down to each target. Weights should add up to about the target.

    Unless it is to `insist` on the targets, it stops where only poor or heavy unions are left.
    """
    state = np.column_stack([quality, weight, weight])
    keys, queued = np.empty(8 * len(quality) + 64), np.empty(8 * len(quality) + 64, np.int64)
    _merge(loops, state, bounds, targets, nested, len(ROUNDS) if insist else 1, keys, queued)


@inner
def _push(keys: Floats, queued: Ints, size: int, state: Floats, cell: int) -> int:
    """Queue a cell on the heap: the worse and the smaller it is, the sooner."""
    key = state[cell, KEY] = state[cell, WEIGHT] * state[cell, QUALITY] * state[cell, QUALITY]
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
    while 2 * i + 1 < size:
        child = 2 * i + 1
        child += child + 1 < size and keys[child + 1] < keys[child]
        if keys[child] >= keys[size]:
            break
        keys[i], queued[i], i = keys[child], queued[child], child
    keys[i], queued[i] = keys[size], queued[size]
    return size


@inner
def _measure_without(loops: Loops, first: int, skipped: int) -> tuple[float, float]:
    """The quality and area of the cell that has the side `first`, without the vertex where `skipped` starts."""
    size, side, polygon = 0, first, loops.polygon
    while size == 0 or side != first:
        polygon[size, 0], polygon[size, 1] = loops.xy[side, 0], loops.xy[side, 1]
        size += side != skipped
        side = loops.sides[side, NEXT]
    return rho(polygon, integer(0), size, loops.noise, loops.work), signed_area(polygon, integer(0), size)


@inner
def _ear(xy: Floats, before: int, at: int, after: int) -> float:
    """The area that a cell loses with the vertex `at`."""
    return 0.5 * turn(xy[before, 0], xy[before, 1], xy[at, 0], xy[at, 1], xy[after, 0], xy[after, 1])


@inner
def _without_loose(loops: Loops, size: int) -> int:
    """Shorten a traced union by the vertices that would be loose in it, and that the cell across can do without."""
    sides, outline = loops.sides, loops.outline
    kept, before, giver = 0, outline[size - 1], -1
    for i in range(size):
        side = outline[i]
        twin, back = sides[before, TWIN], sides[side, TWIN]
        loose = twin >= 0 and back >= 0 and sides[back, NEXT] == twin and sides[sides[twin, NEXT], NEXT] != back
        if loose and not loops.pinned[side] and sides[twin, CELL] != giver:
            quality, area = _measure_without(loops, back, twin)
            loose = quality >= FAIR and -MOST_LOST * area < _ear(loops.xy, before, side, back)
            giver = sides[twin, CELL] if loose else giver  # each judged alone, so only one per neighbour counts
        else:
            loose = False
        if not loose:
            outline[kept], kept = side, kept + 1
        before = side
    return kept


@inner
def _best_partner(loops: Loops, state: Floats, cell: int, least: float, heaviest: float, nested: bool) -> int:
    """The neighbour that gains most from the union, or -1. A union under `least` must improve one of the two."""
    sides, cells, xy, _, noise, marks, members, outline, polygon, work = loops
    best, partner, previous, side = -np.inf, -1, -1, cells[cell, FIRST]
    while True:
        other = across(sides, side)
        weight = state[cell, WEIGHT] + state[other, WEIGHT]
        if other >= 0 and other != previous and weight <= heaviest * (2.0 if state[cell, QUALITY] < least else 1.0):
            members[0], members[1] = cell, other
            size = trace_union(sides, cells, marks, members, integer(2), outline)
            quality = outline_quality(xy, outline, size, noise, polygon, work)
            worse = min(state[cell, QUALITY], state[other, QUALITY])
            if quality >= LEAST_QUALITY and (quality >= 0.5 * least or quality > worse):
                shorter = size if nested else _without_loose(loops, size)
                if shorter < size:
                    gain = outline_quality(xy, outline, shorter, noise, polygon, work) - quality
                    quality += gain if gain > 0.0 else 0.0
                score = quality - state[other, QUALITY] - BALANCE * weight * weight
                if score > best and (quality >= least or quality > worse):
                    best, partner = score, other
        previous, side = other, sides[side, NEXT]
        if side == cells[cell, FIRST]:
            return partner


@inner
def _drop_one(loops: Loops, state: Floats, cell: int) -> int:
    """Drop a loose vertex of the cell, if that improves the two cells at it. Returns the other of them, or -1."""
    sides, xy, side = loops.sides, loops.xy, loops.cells[cell, FIRST]
    while True:
        other = across(sides, side)
        if other >= 0 and is_loose(sides, loops.pinned, side):
            at, twin = sides[side, NEXT], sides[side, TWIN]
            own, own_area = _measure_without(loops, side, at)
            theirs, their_area = _measure_without(loops, sides[twin, NEXT], twin)
            lost = _ear(xy, side, at, sides[at, NEXT])
            # The harmonic mean lets the worse cell count for more.
            better = 1.0 / own + 1.0 / theirs < 1.0 / state[cell, QUALITY] + 1.0 / state[other, QUALITY]
            least = max(LEAST_QUALITY, min(FAIR, state[cell, QUALITY], state[other, QUALITY]))
            if better and min(own, theirs) >= least and -MOST_LOST * their_area < lost < MOST_LOST * own_area:
                drop_end(sides, loops.cells, side)
                state[cell, QUALITY], state[other, QUALITY] = own, theirs
                moved = state[cell, WEIGHT] * lost / (own_area + lost)
                moved = moved if lost > 0.0 else state[other, WEIGHT] * lost / (their_area - lost)
                state[cell, WEIGHT], state[other, WEIGHT] = state[cell, WEIGHT] - moved, state[other, WEIGHT] + moved
                return other
        side = sides[side, NEXT]
        if side == loops.cells[cell, FIRST]:
            return -1


@kernel
def _merge(
    loops: Loops, state: Floats, bounds: Ints, targets: Ints, nested: bool, rounds: int, keys: Floats, queued: Ints
) -> None:
    sides, cells, xy, pinned, noise, marks, members, outline, _, _ = loops
    two = integer(2)
    for sheet in range(len(targets)):
        left, level, waiting, merged = bounds[sheet + 1] - bounds[sheet], 0, integer(0), True
        while left > targets[sheet]:
            if waiting == 0:
                level, merged = level + (not merged), False
                if level == rounds:
                    break
                for cell in range(bounds[sheet], bounds[sheet + 1]):
                    if cells[cell, FIRST] >= 0:
                        waiting = _push(keys, queued, waiting, state, cell)
            cell, key = queued[0], keys[0]
            waiting = _pop(keys, queued, waiting)
            if cells[cell, FIRST] < 0 or key != state[cell, KEY]:
                continue
            partner = _best_partner(loops, state, cell, ROUNDS[level][0], ROUNDS[level][1], nested)
            if partner < 0:
                continue
            members[0], members[1], weight = cell, partner, state[cell, WEIGHT] + state[partner, WEIGHT]
            cell = unite(sides, cells, members, two, outline, trace_union(sides, cells, marks, members, two, outline))
            left, merged, state[cell, WEIGHT] = left - 1, True, weight
            straighten(sides, cells, xy, pinned, noise, cell)
            state[cell, QUALITY] = _measure_without(loops, cells[cell, FIRST], integer(-1))[0]
            while not nested:
                other = _drop_one(loops, state, cell)
                if other < 0:
                    break
                waiting = _push(keys, queued, waiting, state, other)
            waiting = _push(keys, queued, waiting, state, cell)
