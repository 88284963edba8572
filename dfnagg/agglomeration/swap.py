"""Alpha-beta swap (Boykov, Veksler and Zabih, 2001), in time linear in the number of cells.

A swap can lower the energy only if its two labels touch, or if a cell with one of them is at or beside the cell that
the other names. Such labels are *partners*. Trying just those pairs, and only after one of the two has changed, ends in
a labelling that no swap of any pair improves. Each is a minimum cut on a handful of cells.

Where cells have four or more neighbours, a large lambda lets labels grow without bound. A label past LARGE cells only
takes cells from smaller labels and gives none, which keeps the time near linear there too.
"""

import numpy as np

from dfnagg.agglomeration.energy import SCALE, Energy
from dfnagg.agglomeration.min_cut import (
    CHANGED_AT,
    COLUMNS,
    FIRST_CELL,
    LABEL,
    LARGE,
    LISTED,
    NEXT_CELL,
    SIZE,
    CutScratch,
    swap_pair,
)
from dfnagg.arrays import Bools, Ints
from dfnagg.runtime.jit import inner, integer, kernel


def swap_labels(energy: Energy) -> tuple[Ints, Ints]:
    """The labels reached from the trivial labelling, and for each label the cycles until it settled."""
    count = len(energy.offsets) - 1
    cells = np.arange(count)
    table = np.zeros((count, COLUMNS), np.int64)
    table[:, LABEL] = cells
    table[:, NEXT_CELL] = -1
    table[:, FIRST_CELL] = cells
    table[:, SIZE] = 1
    scratch = CutScratch.of(energy)
    partners = np.empty(count, np.int64)
    cycles = np.zeros(count, np.int64)

    # At lambda = 1 a stranger's label costs just what one pair saves, so the energy has wide plateaus. Crossing them
    # with ties settled one way and then the other reaches a lower energy, and leaves no merge that gains nothing.
    biases = (1, -1) if energy.smoothness == SCALE else (0,)
    for bias in biases:
        table[:, CHANGED_AT] = cells  # as if each label had changed in its turn of cycle 0
        biased = energy._replace(smoothness=energy.smoothness + bias)
        _swap(biased, table, scratch, partners, np.ones(count, bool))
        cycles += table[:, CHANGED_AT] // count
    return table[:, LABEL].copy(), cycles


@kernel
def _swap(energy: Energy, table: Ints, scratch: CutScratch, partners: Ints, is_due: Bools) -> None:
    """Cycle through the labels until none changes.

    Time is counted in turns: label `alpha` has turn `cycle * count + alpha`, in which it tries its higher partners and
    the large ones. A label is due when it, or a partner, has changed since its last turn.
    """
    count = len(table)
    turn = count
    has_improved = True
    while has_improved:
        has_improved = False
        for alpha in range(count):
            if is_due[alpha]:
                is_due[alpha] = False
                last_turn = turn - count
                scratch.searches[0] += 1
                listed = _list_partners(energy, table, alpha, scratch.searches[0], partners)
                for i in range(listed):
                    beta = partners[i]
                    if beta < alpha and table[beta, SIZE] <= LARGE:
                        continue
                    has_changed = table[alpha, CHANGED_AT] >= last_turn or table[beta, CHANGED_AT] >= last_turn
                    if has_changed and swap_pair(energy, table, scratch, alpha, beta):
                        has_improved = True
                        table[alpha, CHANGED_AT] = turn
                        table[beta, CHANGED_AT] = turn
                if table[alpha, CHANGED_AT] >= last_turn:
                    is_due[alpha] = table[alpha, CHANGED_AT] == turn
                    for i in range(listed):
                        beta = partners[i]
                        if beta < alpha or table[beta, CHANGED_AT] == turn:
                            is_due[beta] = True
            turn += 1


@inner
def _list_once(table: Ints, label: int, search: int, partners: Ints, listed: int) -> int:
    """Insert a label into the descending list of partners unless it is there, and return the list's length."""
    if table[label, LISTED] == search:
        return listed
    table[label, LISTED] = search
    place = listed
    while place > 0 and partners[place - 1] < label:
        partners[place] = partners[place - 1]
        place -= 1
    partners[place] = label
    return listed + 1


@inner
def _list_partners(energy: Energy, table: Ints, alpha: int, search: int, partners: Ints) -> int:
    """List the partners of a label, and return their number. The relation is symmetric."""
    offsets, neighbour = energy.offsets, energy.neighbour
    table[alpha, LISTED] = search

    # The labels at and beside the cell that alpha names.
    listed = _list_once(table, table[alpha, LABEL], search, partners, integer(0))
    for entry in range(offsets[alpha], offsets[alpha + 1]):
        listed = _list_once(table, table[neighbour[entry], LABEL], search, partners, listed)

    # The labels that touch alpha and, if it can give cells, those that name its cells or their neighbours.
    can_give = table[alpha, SIZE] <= LARGE
    cell = table[alpha, FIRST_CELL]
    while cell >= 0:
        if can_give:
            listed = _list_once(table, cell, search, partners, listed)
        for entry in range(offsets[cell], offsets[cell + 1]):
            if can_give:
                listed = _list_once(table, neighbour[entry], search, partners, listed)
            listed = _list_once(table, table[neighbour[entry], LABEL], search, partners, listed)
        cell = table[cell, NEXT_CELL]
    return listed
