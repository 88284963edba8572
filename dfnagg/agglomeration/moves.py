"""The two moves of greedy merging, and how they are judged: uniting two cells, and dropping a vertex between two."""

import math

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
    trace_union,
)
from dfnagg.arrays import Floats
from dfnagg.geometry.polygon import signed_area, turn
from dfnagg.geometry.quality import rho
from dfnagg.runtime.jit import inner, integer

# Columns of the per-cell state. WEIGHT is a cell's area over the area that is wanted there; KEY is its place in line.
# MOST is the largest area that a union with it may have, unless it is poor or nothing else is left to try.
# CHANGED is when it last changed, by the clock that the marks of `Loops` keep.
RHO, MERIT, WEIGHT, KEY, MOST, CHANGED = range(6)
# Columns of what is known of the union across each side: its RHO and MERIT at best, its rho and area with all its
# vertices, and when those were measured.
WHOLE, AREA, MEASURED = 2, 3, 4

#: No move takes rho below this until nothing else is left to try.
FAIR = 0.42
#: A cell is flat when its area is under this times its perimeter squared: a rectangle of about 1 by 14.
FLAT = 0.015
#: What a union's squared weight counts against the merit that it gains.
BALANCE = 0.05
#: Dropping a vertex may take from a cell at most this many times the area that it leaves.
MOST_LOST = 20.0


@inner
def _measure(loops: Loops, size: int) -> tuple[float, float, float]:
    """rho, the merit and the area of the scratch polygon.

    The merit is rho, lowered for flat cells. rho hardly minds those (a needle scores 0.82), but they set the condition
    number.
    """
    if size < 3:
        return 0.0, 0.0, 0.0
    polygon, perimeter = loops.polygon, 0.0
    for i in range(size):
        j = i - 1 if i > 0 else size - 1
        perimeter += math.sqrt((polygon[i, 0] - polygon[j, 0]) ** 2 + (polygon[i, 1] - polygon[j, 1]) ** 2)
    quality, area = rho(polygon, integer(0), size, loops.noise, loops.work), signed_area(polygon, integer(0), size)
    flat = 0.0 < area < FLAT * perimeter * perimeter
    return quality, quality * math.sqrt(area / FLAT) / perimeter if flat else quality, area


@inner
def measure_cell(loops: Loops, first: int, skipped: int) -> tuple[float, float, float]:
    """Measure the cell that has the side `first`, without the vertex where `skipped` starts."""
    size, side = 0, first
    while size == 0 or side != first:
        loops.polygon[size, 0], loops.polygon[size, 1] = loops.xy[side, 0], loops.xy[side, 1]
        size += side != skipped
        side = loops.sides[side, NEXT]
    return _measure(loops, size)


@inner
def _measure_outline(loops: Loops, size: int) -> tuple[float, float, float]:
    for i in range(size):
        loops.polygon[i, 0], loops.polygon[i, 1] = loops.xy[loops.outline[i], 0], loops.xy[loops.outline[i], 1]
    return _measure(loops, size)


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
            _, merit, area = measure_cell(loops, back, twin)
            loose = merit >= FAIR and -MOST_LOST * area < _ear(loops.xy, before, side, back)
            giver = sides[twin, CELL] if loose else giver  # each judged alone, so only one per neighbour counts
        else:
            loose = False
        if not loose:
            outline[kept], kept = side, kept + 1
        before = side
    return kept


@inner
def _measure_union(loops: Loops, side: int, nested: bool, unions: Floats) -> None:
    """A union is judged with its loose vertices dropped, but must be tolerable should they stay."""
    sides, members, twin = loops.sides, loops.members, loops.sides[side, TWIN]
    members[0], members[1] = sides[side, CELL], sides[twin, CELL]
    size = trace_union(sides, loops.cells, loops.marks, members, integer(2), loops.outline)
    whole, merit, area = _measure_outline(loops, size)
    quality, shorter = whole, size if nested or whole < LEAST_QUALITY else _without_loose(loops, size)
    if shorter < size:
        trimmed = _measure_outline(loops, shorter)
        if trimmed[1] > merit:
            quality, merit, _ = trimmed
    for row in (side, twin):
        unions[row, RHO], unions[row, MERIT], unions[row, WHOLE] = quality, merit, whole
        unions[row, AREA], unions[row, MEASURED] = area, loops.marks[-1]


@inner
def best_partner(
    loops: Loops, state: Floats, unions: Floats, cell: int, least: float, heaviest: float, nested: bool
) -> int:
    """The neighbour that gains most from the union, or -1. A union under `least` must improve the worse of the two.

    Most unions are turned down many times, so each is measured again only once one of its two cells has changed.
    """
    sides, first = loops.sides, loops.cells[cell, FIRST]
    best, partner, previous, side = -np.inf, -1, -1, first
    while True:
        other = across(sides, side)
        weight = state[cell, WEIGHT] + state[other, WEIGHT]
        if other >= 0 and other != previous and weight <= heaviest * (2.0 if state[cell, MERIT] < least else 1.0):
            if unions[side, MEASURED] <= max(state[cell, CHANGED], state[other, CHANGED]):
                _measure_union(loops, side, nested, unions)
            merit, worse = unions[side, MERIT], min(state[cell, RHO], state[other, RHO])
            small = unions[side, AREA] <= min(state[cell, MOST], state[other, MOST])
            fits = small or state[cell, MERIT] < FAIR or heaviest == np.inf
            if fits and unions[side, WHOLE] >= max(LEAST_QUALITY, min(0.5 * least, worse)):
                score = merit - state[other, MERIT] - BALANCE * weight * weight
                improves = merit > min(state[cell, MERIT], state[other, MERIT])
                if score > best and (merit >= least or (improves and unions[side, RHO] >= min(FAIR, worse))):
                    best, partner = score, other
        previous, side = other, sides[side, NEXT]
        if side == first:
            return partner


@inner
def drop_one(loops: Loops, state: Floats, cell: int) -> int:
    """Drop a loose vertex of the cell, if that improves the two cells at it. Returns the other of them, or -1."""
    sides, side = loops.sides, loops.cells[cell, FIRST]
    while True:
        other = across(sides, side)
        if other >= 0 and is_loose(sides, loops.pinned, side):
            at, twin = sides[side, NEXT], sides[side, TWIN]
            own, own_merit, own_area = measure_cell(loops, side, at)
            theirs, their_merit, their_area = measure_cell(loops, sides[twin, NEXT], twin)
            lost = _ear(loops.xy, side, at, sides[at, NEXT])
            # The harmonic mean lets the worse cell count for more.
            better = 1.0 / own_merit + 1.0 / their_merit < 1.0 / state[cell, MERIT] + 1.0 / state[other, MERIT]
            least = max(LEAST_QUALITY, min(FAIR, state[cell, RHO], state[other, RHO]))
            if better and min(own, theirs) >= least and -MOST_LOST * their_area < lost < MOST_LOST * own_area:
                drop_end(sides, loops.cells, side)
                state[cell, RHO], state[cell, MERIT] = own, own_merit
                state[other, RHO], state[other, MERIT], state[other, CHANGED] = theirs, their_merit, loops.marks[-1]
                moved = state[cell, WEIGHT] * lost / (own_area + lost)
                moved = moved if lost > 0.0 else state[other, WEIGHT] * lost / (their_area - lost)
                state[cell, WEIGHT], state[other, WEIGHT] = state[cell, WEIGHT] - moved, state[other, WEIGHT] + moved
                return other
        side = sides[side, NEXT]
        if side == loops.cells[cell, FIRST]:
            return -1
