"""The two moves of greedy merging, and how they are judged: uniting two cells, and dropping a vertex between two.

A cell's *merit* is its rho, lowered if the cell is flat. rho hardly minds flat cells (a needle scores 0.82), but they
set the condition number. A cell's *weight* is its area over the area that is wanted there.
"""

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
    can_drop_end,
    drop_end,
    load_outline,
    neighbour_can_drop,
    trace_pair,
)
from dfnagg.arrays import Floats
from dfnagg.geometry.polygon import signed_area, turn
from dfnagg.geometry.quality import rho
from dfnagg.runtime.jit import inner, integer

# The columns of `state`, which has a row for each cell.
RHO = 0
MERIT = 1
WEIGHT = 2
PRIORITY = 3  # with which it was last queued
MAX_AREA = 4  # of a union with it, unless it is poor or nothing else is left to try
CHANGED_AT = 5  # by the clock of `Loops`
CELL_COLUMNS = 6

# The columns of `unions`, which has a row for each side: what is known of the union of the two cells at it.
BEST_RHO = 0  # with or without the vertices that it could drop, whichever has more merit
BEST_MERIT = 1
WHOLE_RHO = 2  # with all its vertices
WHOLE_AREA = 3
MEASURED_AT = 4  # by the clock of `Loops`
UNION_COLUMNS = 5

#: No move takes rho below this until nothing else is left to try.
FAIR = 0.42
#: A cell is flat when its area is under this times its perimeter squared: a rectangle of about 1 by 14.
FLAT = 0.015
#: What a union's squared weight counts against the merit that it gains.
WEIGHT_PENALTY = 0.05
#: Dropping a vertex may take from a cell at most this many times the area that it leaves.
MAX_LOSS = 20.0


@inner
def _measure_polygon(loops: Loops, size: int) -> tuple[float, float, float]:
    """rho, the merit and the area of the first `size` corners of `loops.polygon`."""
    if size < 3:
        return 0.0, 0.0, 0.0
    polygon = loops.polygon
    perimeter = 0.0
    for i in range(size):
        j = i - 1 if i > 0 else size - 1
        perimeter += math.sqrt((polygon[i, 0] - polygon[j, 0]) ** 2 + (polygon[i, 1] - polygon[j, 1]) ** 2)
    quality = rho(polygon, integer(0), size, loops.noise, loops.work)
    area = signed_area(polygon, integer(0), size)
    is_flat = 0.0 < area < FLAT * perimeter * perimeter
    merit = quality * math.sqrt(area / FLAT) / perimeter if is_flat else quality
    return quality, merit, area


@inner
def measure_cell(loops: Loops, first: int, skipped: int) -> tuple[float, float, float]:
    """rho, the merit and the area of the cell that has the side `first`, without the vertex where `skipped` starts."""
    size = integer(0)
    side = first
    while True:
        if side != skipped:
            loops.polygon[size, 0], loops.polygon[size, 1] = loops.xy[side, 0], loops.xy[side, 1]
            size += 1
        side = loops.sides[side, NEXT]
        if side == first:
            return _measure_polygon(loops, size)


@inner
def _area_lost(xy: Floats, before: int, at: int, after: int) -> float:
    """The area that a cell loses with the vertex `at`, and the cell across gains. It is negative at a reflex vertex."""
    return 0.5 * turn(xy[before, 0], xy[before, 1], xy[at, 0], xy[at, 1], xy[after, 0], xy[after, 1])


@inner
def _trim_outline(loops: Loops, size: int) -> int:
    """Take from a traced union the vertices that it could drop, and that the cell across can do without.

    Returns the number that are left. Each vertex is judged alone, so only one of each neighbour's is taken.
    """
    sides = loops.sides
    kept = 0
    before = loops.outline[size - 1]
    last_neighbour = -1
    for i in range(size):
        side = loops.outline[i]
        twin_before = sides[before, TWIN]
        twin = sides[side, TWIN]
        is_dropped = False
        if twin_before >= 0 and twin >= 0 and neighbour_can_drop(sides, before, side):
            neighbour = sides[twin_before, CELL]
            if not loops.pinned[side] and neighbour != last_neighbour:
                _, merit, area = measure_cell(loops, twin, twin_before)
                is_dropped = merit >= FAIR and -MAX_LOSS * area < _area_lost(loops.xy, before, side, twin)
                if is_dropped:
                    last_neighbour = neighbour
        if not is_dropped:
            loops.outline[kept] = side
            kept += 1
        before = side
    return kept


@inner
def _measure_union(loops: Loops, side: int, nested: bool, unions: Floats) -> None:
    """Fill the rows of `unions` for a side and its twin."""
    twin = loops.sides[side, TWIN]
    size = trace_pair(loops, loops.sides[side, CELL], loops.sides[twin, CELL])
    load_outline(loops, size)
    whole_rho, best_merit, area = _measure_polygon(loops, size)
    best_rho = whole_rho
    if not nested and whole_rho >= LEAST_QUALITY:
        trimmed_size = _trim_outline(loops, size)
        if trimmed_size < size:
            load_outline(loops, trimmed_size)
            trimmed_rho, trimmed_merit, _ = _measure_polygon(loops, trimmed_size)
            if trimmed_merit > best_merit:
                best_rho = trimmed_rho
                best_merit = trimmed_merit
    for row in (side, twin):
        unions[row, BEST_RHO] = best_rho
        unions[row, BEST_MERIT] = best_merit
        unions[row, WHOLE_RHO] = whole_rho
        unions[row, WHOLE_AREA] = area
        unions[row, MEASURED_AT] = loops.clock[0]


@inner
def best_partner(
    loops: Loops, state: Floats, unions: Floats, cell: int, least_merit: float, max_weight: float, nested: bool
) -> int:
    """The neighbour that gains most from a union with the cell, or -1.

    A union is judged at its best, but must be tolerable should all its vertices stay. One under the least merit must
    improve on the worse of its two cells.
    """
    if state[cell, MERIT] < least_merit:
        max_weight = 2.0 * max_weight  # to be rid of a poor cell
    is_any_area_allowed = state[cell, MERIT] < FAIR or max_weight == np.inf
    best_score = -np.inf
    partner = -1
    previous = -1
    side = first = loops.cells[cell, FIRST]
    while True:
        other = across(loops.sides, side)
        weight = state[cell, WEIGHT] + state[other, WEIGHT]
        if other >= 0 and other != previous and weight <= max_weight:
            # Most unions are turned down many times, so each is measured again only once one of its cells has changed.
            if unions[side, MEASURED_AT] <= max(state[cell, CHANGED_AT], state[other, CHANGED_AT]):
                _measure_union(loops, side, nested, unions)
            merit = unions[side, BEST_MERIT]
            worse_rho = min(state[cell, RHO], state[other, RHO])
            worse_merit = min(state[cell, MERIT], state[other, MERIT])
            is_small = unions[side, WHOLE_AREA] <= min(state[cell, MAX_AREA], state[other, MAX_AREA])
            is_tolerable = unions[side, WHOLE_RHO] >= max(LEAST_QUALITY, min(0.5 * least_merit, worse_rho))
            improves = merit > worse_merit and unions[side, BEST_RHO] >= min(FAIR, worse_rho)
            if (is_small or is_any_area_allowed) and is_tolerable and (merit >= least_merit or improves):
                score = merit - state[other, MERIT] - WEIGHT_PENALTY * weight * weight
                if score > best_score:
                    best_score = score
                    partner = other
        previous = other
        side = loops.sides[side, NEXT]
        if side == first:
            return partner


@inner
def _drop_if_better(loops: Loops, state: Floats, side: int, cell: int, other: int) -> bool:
    """Drop the vertex at the end of a side if that improves the two cells at it, and say whether it did."""
    after = loops.sides[side, NEXT]
    twin = loops.sides[side, TWIN]
    own_rho, own_merit, own_area = measure_cell(loops, side, after)
    other_rho, other_merit, other_area = measure_cell(loops, loops.sides[twin, NEXT], twin)
    lost = _area_lost(loops.xy, side, after, loops.sides[after, NEXT])

    # The harmonic mean lets the worse cell count for more.
    is_better = 1.0 / own_merit + 1.0 / other_merit < 1.0 / state[cell, MERIT] + 1.0 / state[other, MERIT]
    least_rho = max(LEAST_QUALITY, min(FAIR, state[cell, RHO], state[other, RHO]))
    is_moderate = -MAX_LOSS * other_area < lost < MAX_LOSS * own_area
    if not (is_better and min(own_rho, other_rho) >= least_rho and is_moderate):
        return False

    drop_end(loops, side)
    state[cell, RHO] = own_rho
    state[cell, MERIT] = own_merit
    state[other, RHO] = other_rho
    state[other, MERIT] = other_merit
    state[other, CHANGED_AT] = loops.clock[0]

    # The area takes its share of the weight with it.
    if lost > 0.0:
        moved = state[cell, WEIGHT] * lost / (own_area + lost)
    else:
        moved = state[other, WEIGHT] * lost / (other_area - lost)
    state[cell, WEIGHT] -= moved
    state[other, WEIGHT] += moved
    return True


@inner
def drop_one_vertex(loops: Loops, state: Floats, cell: int) -> int:
    """Drop one vertex of the cell, if that improves the two cells at it. Returns the other of them, or -1."""
    side = first = loops.cells[cell, FIRST]
    while True:
        other = across(loops.sides, side)
        if other >= 0 and can_drop_end(loops, side) and _drop_if_better(loops, state, side, cell, other):
            return other
        side = loops.sides[side, NEXT]
        if side == first:
            return -1
