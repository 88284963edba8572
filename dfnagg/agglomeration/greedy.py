"""Merges cells, worst first, by the true quality of each whole union, until a given number is left.

Cells wait in a binary heap, the poorest and lightest on top. The top cell is united with its best neighbour, if it has
one that the present round allows. When a whole pass merges nothing, the next round allows worse unions.
"""

from typing import NamedTuple

import numpy as np

from dfnagg.agglomeration.loops import FIRST, LEAST_QUALITY, Loops, straighten, unite_pair
from dfnagg.agglomeration.moves import (
    CELL_COLUMNS,
    CHANGED_AT,
    FAIR,
    MAX_AREA,
    MERIT,
    PRIORITY,
    RHO,
    UNION_COLUMNS,
    WEIGHT,
    best_partner,
    drop_one_vertex,
    measure_cell,
)
from dfnagg.arrays import Floats, Ints
from dfnagg.runtime.jit import inner, integer, kernel

#: The least merit and the greatest weight of a union, in each round.
ROUNDS = ((0.6, 2.0), (0.5, 2.5), (FAIR, 3.5), (0.3, 6.0), (LEAST_QUALITY, np.inf))
#: How many of those rounds ask for a fair merit.
FAIR_ROUNDS = 3


class Goal(NamedTuple):
    """How far to merge the sheets of a batch."""

    #: Where the cells of each sheet start, with the total appended.
    sheet_offsets: Ints
    #: Per sheet: the number of cells to leave.
    targets: Ints
    #: Per cell: its area over the area that is wanted there. Those of a sheet should add up to about its target.
    weights: Floats
    #: Per cell: the largest area that a union with it should have.
    max_areas: Floats


class _Heap(NamedTuple):
    """Cells that wait to be merged, each with the priority that it had when it was queued. The lowest comes first."""

    priorities: Floats
    cells: Ints


def merge_greedily(loops: Loops, goal: Goal, nested: bool, insist: bool) -> None:
    """Merge the cells of each sheet down to its target. With `nested`, new cells are exact unions of old ones.

    Unless it is to `insist` on the targets, it stops where only unions are left that are poor, heavy or too large.
    """
    count = len(goal.weights)
    state = np.zeros((count, CELL_COLUMNS))
    state[:, WEIGHT] = goal.weights
    state[:, MAX_AREA] = goal.max_areas
    unions = np.zeros((len(loops.sides), UNION_COLUMNS))
    room = 8 * count + 64  # a cell is queued anew at each change
    heap = _Heap(np.empty(room), np.empty(room, np.int64))
    _merge(loops, goal, state, unions, heap, nested, len(ROUNDS) if insist else FAIR_ROUNDS)


@inner
def _push(heap: _Heap, size: int, state: Floats, cell: int) -> int:
    """Queue a cell, and return the heap's new size. The poorer and the lighter it is, the sooner its turn."""
    priority = state[cell, WEIGHT] * state[cell, MERIT] * state[cell, MERIT]
    state[cell, PRIORITY] = priority
    if size == len(heap.cells):
        return size  # it is queued again when the heap runs empty
    place = size
    while place > 0:
        parent = (place - 1) // 2
        if not heap.priorities[parent] > priority:
            break
        heap.priorities[place] = heap.priorities[parent]
        heap.cells[place] = heap.cells[parent]
        place = parent
    heap.priorities[place] = priority
    heap.cells[place] = cell
    return size + 1


@inner
def _pop(heap: _Heap, size: int) -> int:
    """Remove the top of the heap, and return its new size."""
    last = size - 1
    place = 0
    while 2 * place + 1 < last:
        child = 2 * place + 1
        if child + 1 < last and heap.priorities[child + 1] < heap.priorities[child]:
            child += 1
        if heap.priorities[child] >= heap.priorities[last]:
            break
        heap.priorities[place] = heap.priorities[child]
        heap.cells[place] = heap.cells[child]
        place = child
    heap.priorities[place] = heap.priorities[last]
    heap.cells[place] = heap.cells[last]
    return last


@inner
def _record_shape(loops: Loops, state: Floats, cell: int) -> None:
    """Measure a cell, and note its rho and merit."""
    rho, merit, _ = measure_cell(loops, loops.cells[cell, FIRST], integer(-1))
    state[cell, RHO] = rho
    state[cell, MERIT] = merit


@inner
def _unite(loops: Loops, state: Floats, cell: int, partner: int) -> int:
    """Unite two cells, bring the state up to date, and return the new cell."""
    united = unite_pair(loops, cell, partner)
    state[united, WEIGHT] = state[cell, WEIGHT] + state[partner, WEIGHT]
    state[united, MAX_AREA] = min(state[cell, MAX_AREA], state[partner, MAX_AREA])
    state[united, CHANGED_AT] = loops.clock[0]
    straighten(loops, united)
    _record_shape(loops, state, united)
    return united


@kernel
def _merge(loops: Loops, goal: Goal, state: Floats, unions: Floats, heap: _Heap, nested: bool, rounds: int) -> None:
    for cell in range(len(loops.cells)):
        _record_shape(loops, state, cell)
    for sheet in range(len(goal.targets)):
        start, end = goal.sheet_offsets[sheet], goal.sheet_offsets[sheet + 1]
        cells_left = end - start
        round_number = 0
        waiting = integer(0)
        has_merged = True
        while cells_left > goal.targets[sheet]:
            if waiting == 0:  # start a pass over the sheet
                if not has_merged:
                    round_number += 1
                if round_number == rounds:
                    break
                has_merged = False
                for cell in range(start, end):
                    if loops.cells[cell, FIRST] >= 0:
                        waiting = _push(heap, waiting, state, cell)

            cell = heap.cells[0]
            is_stale = loops.cells[cell, FIRST] < 0 or heap.priorities[0] != state[cell, PRIORITY]
            waiting = _pop(heap, waiting)
            if is_stale:
                continue
            least_merit, max_weight = ROUNDS[round_number]
            partner = best_partner(loops, state, unions, cell, least_merit, max_weight, nested)
            if partner < 0:
                continue

            cell = _unite(loops, state, cell, partner)
            cells_left -= 1
            has_merged = True
            while not nested:
                neighbour = drop_one_vertex(loops, state, cell)
                if neighbour < 0:
                    break
                waiting = _push(heap, waiting, state, neighbour)
            waiting = _push(heap, waiting, state, cell)
