"""Alpha-beta swap (Boykov, Veksler and Zabih, 2001), in time linear in the number of cells.

A swap can lower the energy only if its two labels touch, or if a cell with one of them is at or beside the cell that
the other names. Trying just those pairs, and only after one of the two has changed, ends in a labelling that no swap of
any pair improves. Each is a minimum cut on a handful of cells.

Where cells have four or more neighbours, a large lambda lets labels grow without bound. A label past LARGE cells only
takes cells from smaller labels and gives none, which keeps the time near linear there too.
"""

from typing import NamedTuple

import numpy as np

from dfnagg.agglomeration.energy import SCALE, Energy
from dfnagg.arrays import Ints
from dfnagg.runtime.jit import inner, integer, kernel

# Columns of the per-cell table. Cells with one label form a chain from that label's HEAD.
LABEL, CHAIN, HEAD, SIZE, CHANGED, OFFERED, EXCESS, VISIT, ARRIVAL = range(9)

LARGE = 48


class _Cut(NamedTuple):
    """Scratch for one minimum cut."""

    #: Per entry of the energy: the flow that it can still take.
    capacity: Ints
    #: The cells that may change their label, and those that the search has reached.
    members: Ints
    queue: Ints


def swap_labels(energy: Energy) -> tuple[Ints, Ints]:
    """The labels reached from the trivial labelling, and for each label the cycles until it settled."""
    count = len(energy.offsets) - 1
    table = np.zeros((count, 9), np.int64)
    table[:, LABEL] = table[:, HEAD] = np.arange(count)
    table[:, CHAIN], table[:, SIZE] = -1, 1
    cut = _Cut(np.empty(len(energy.cost), np.int64), np.empty(count, np.int64), np.empty(count, np.int64))
    partners, cycles = np.empty(count, np.int64), np.zeros(count, np.int64)
    # At lambda = 1 a stranger's label costs just what one pair saves, so the energy has wide plateaus. Crossing them
    # with ties settled one way and then the other reaches a lower energy, and leaves no merge that gains nothing.
    for bias in (1, -1) if energy.smoothness == SCALE else (0,):
        _swap(energy._replace(smoothness=energy.smoothness + bias), table, partners, cut)
        cycles = cycles + table[:, CHANGED] // count
    return table[:, LABEL].copy(), cycles


@kernel
def _swap(energy: Energy, table: Ints, partners: Ints, cut: _Cut) -> None:
    """Time is counted in turns: label `alpha` has turn `cycle * count + alpha`, and tries its higher partners."""
    offsets, neighbour, count = energy.offsets, energy.neighbour, len(table)
    for cell in range(count):
        table[cell, CHANGED], table[cell, OFFERED], table[cell, VISIT] = cell, 0, 0
    # A label is due when it, or a partner, has changed since its last turn.
    due, turn, visit, busy = np.empty(count, np.bool_), count, 0, True
    for cell in range(count):
        due[cell] = True
    while busy:
        busy = False
        for alpha in range(count):
            if due[alpha]:
                due[alpha], visit = False, visit + 1
                found = _partners(offsets, neighbour, table, alpha, visit, partners)
                for i in range(found):
                    beta = partners[i]
                    if beta < alpha and table[beta, SIZE] <= LARGE:
                        continue
                    if table[alpha, CHANGED] >= turn - count or table[beta, CHANGED] >= turn - count:
                        improved, visit = _swap_pair(energy, table, cut, alpha, beta, visit)
                        if improved:
                            busy, table[alpha, CHANGED], table[beta, CHANGED] = True, turn, turn
                if table[alpha, CHANGED] >= turn - count:
                    due[alpha] |= table[alpha, CHANGED] == turn
                    for i in range(found):
                        if partners[i] < alpha or table[partners[i], CHANGED] == turn:
                            due[partners[i]] = True
            turn += 1


@inner
def _offer(table: Ints, label: int, visit: int, partners: Ints, found: int) -> int:
    """Insert a label, once, into a list that falls."""
    if table[label, OFFERED] == visit:
        return found
    table[label, OFFERED], i = visit, found
    while i > 0 and partners[i - 1] < label:
        partners[i], i = partners[i - 1], i - 1
    partners[i] = label
    return found + 1


@inner
def _partners(offsets: Ints, neighbour: Ints, table: Ints, alpha: int, visit: int, partners: Ints) -> int:
    """List the labels that a swap with alpha could involve usefully. The relation is symmetric."""
    table[alpha, OFFERED] = visit
    found = _offer(table, table[alpha, LABEL], visit, partners, integer(0))
    for entry in range(offsets[alpha], offsets[alpha + 1]):
        found = _offer(table, table[neighbour[entry], LABEL], visit, partners, found)
    cell, giving = table[alpha, HEAD], table[alpha, SIZE] <= LARGE
    while cell >= 0:
        if giving:
            found = _offer(table, cell, visit, partners, found)
        for entry in range(offsets[cell], offsets[cell + 1]):
            if giving:
                found = _offer(table, neighbour[entry], visit, partners, found)
            found = _offer(table, table[neighbour[entry], LABEL], visit, partners, found)
        cell = table[cell, CHAIN]
    return found


@inner
def _swap_pair(energy: Energy, table: Ints, cut: _Cut, alpha: int, beta: int, visit: int) -> tuple[bool, int]:
    """Relabel the cells of two labels by a minimum cut, if that lowers the energy.

    A cell's EXCESS is what it saves by taking alpha. Flow runs from positive to negative excess, and whatever can
    still be reached from a positive one afterwards takes alpha.
    """
    offsets, neighbour, cost, mirror, smoothness = energy
    capacity, members, queue = cut
    if table[beta, SIZE] > LARGE and table[beta, SIZE] > table[alpha, SIZE]:
        alpha, beta = beta, alpha
    held = table[alpha, SIZE] > LARGE  # alpha's cells then stay, and only pull at their neighbours
    size = now = 0  # `now` is by how much the energy exceeds the sum of each cell's cheaper data cost
    for label in (alpha, beta):
        cell = -1 if held and label == alpha else table[label, HEAD]
        while cell >= 0:
            pull = 0
            for_alpha, for_beta = 0 if cell == alpha else SCALE, 0 if cell == beta else SCALE
            for entry in range(offsets[cell], offsets[cell + 1]):
                other = neighbour[entry]
                for_alpha = cost[entry] if other == alpha else for_alpha
                for_beta = cost[entry] if other == beta else for_beta
                theirs = table[other, LABEL]
                capacity[entry] = smoothness if ((theirs == alpha) & (not held)) | (theirs == beta) else 0
                pull += smoothness if (theirs == alpha) & held else 0
                now += smoothness if (label == alpha) & (theirs == beta) else 0
            excess = for_beta - for_alpha + pull
            now += abs(excess) if (excess > 0) != (label == alpha) else 0
            table[cell, EXCESS], members[size] = excess, cell
            cell, size = table[cell, CHAIN], size + 1
    while now > 0:
        visit, queued, blocked = visit + 1, 0, True
        for i in range(size):
            if table[members[i], EXCESS] > 0:
                table[members[i], VISIT], table[members[i], ARRIVAL], queue[queued] = visit, -1, members[i]
                queued += 1
        i = 0
        while i < queued:
            for entry in range(offsets[queue[i]], offsets[queue[i] + 1]):
                other = neighbour[entry]
                if (capacity[entry] > 0) & (table[other, VISIT] != visit):
                    table[other, VISIT], table[other, ARRIVAL], queue[queued] = visit, entry, other
                    queued += 1
                    if table[other, EXCESS] < 0:
                        now, blocked = now - _augment(neighbour, mirror, table, capacity, other), False
                        if now == 0:
                            return False, visit
            i += 1
        if blocked:
            for label in (alpha, beta):
                if label == beta or not held:
                    table[label, HEAD], table[label, SIZE] = -1, 0
            for i in range(size):
                cell = members[i]
                label = alpha if table[cell, VISIT] == visit else beta
                table[cell, LABEL], table[cell, CHAIN], table[label, HEAD] = label, table[label, HEAD], cell
                table[label, SIZE] += 1
            return True, visit
    return False, visit


@inner
def _augment(neighbour: Ints, mirror: Ints, table: Ints, capacity: Ints, sink: int) -> int:
    """Send as much as fits along the path by which the search arrived at the sink."""
    flow, cell = -int(table[sink, EXCESS]), sink
    while table[cell, ARRIVAL] >= 0:
        entry = table[cell, ARRIVAL]
        flow, cell = capacity[entry] if capacity[entry] < flow else flow, neighbour[mirror[entry]]
    flow = table[cell, EXCESS] if table[cell, EXCESS] < flow else flow
    table[cell, EXCESS] -= flow
    table[sink, EXCESS] += flow
    while table[sink, ARRIVAL] >= 0:
        entry = table[sink, ARRIVAL]
        capacity[entry] -= flow
        capacity[mirror[entry]] += flow
        sink = neighbour[mirror[entry]]
    return flow
