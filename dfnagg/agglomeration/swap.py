"""Alpha-beta swap (Boykov, Veksler and Zabih, 2001), in time linear in the number of cells.

A swap can lower the energy only if its two labels touch, or if a cell with one of them is at or beside the cell that
the other names. Trying just those pairs, and only after one of the two has changed, ends in a labelling that no swap of
any pair improves. Each is a minimum cut on a handful of cells.
"""

import numpy as np

from dfnagg.agglomeration.energy import SCALE, Energy
from dfnagg.arrays import Ints
from dfnagg.runtime.jit import inner, kernel

# Columns of the per-cell table. Cells with one label form a chain from that label's HEAD.
LABEL, CHAIN, HEAD, CHANGED, OFFERED, EXCESS, VISIT, ARRIVAL = range(8)


def swap_labels(energy: Energy) -> tuple[Ints, Ints]:
    """The labels reached from the trivial labelling, and for each label the last cycle, from 1, that changed it."""
    count = len(energy.offsets) - 1
    table = np.zeros((count, 8), np.int64)
    table[:, LABEL] = table[:, HEAD] = np.arange(count)
    table[:, CHAIN] = -1
    lists = np.empty((3, count), np.int64)
    _swap(energy, table, np.empty(len(energy.cost), np.int64), lists[0], lists[1], lists[2])
    return table[:, LABEL].copy(), table[:, CHANGED] // count


@kernel
def _swap(energy: Energy, table: Ints, capacity: Ints, partners: Ints, members: Ints, queue: Ints) -> None:
    """Time is counted in turns: label `alpha` has turn `cycle * count + alpha`, and tries its higher partners."""
    offsets, neighbour, count = energy.offsets, energy.neighbour, len(table)
    for cell in range(count):
        table[cell, CHANGED] = cell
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
                    if beta < alpha:
                        break
                    if table[alpha, CHANGED] >= turn - count or table[beta, CHANGED] >= turn - count:
                        improved, visit = _swap_pair(energy, table, capacity, members, queue, alpha, beta, visit)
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
    found = _offer(table, table[alpha, LABEL], visit, partners, np.int64(0))
    for entry in range(offsets[alpha], offsets[alpha + 1]):
        found = _offer(table, table[neighbour[entry], LABEL], visit, partners, found)
    cell = table[alpha, HEAD]
    while cell >= 0:
        found = _offer(table, cell, visit, partners, found)
        for entry in range(offsets[cell], offsets[cell + 1]):
            found = _offer(table, neighbour[entry], visit, partners, found)
            found = _offer(table, table[neighbour[entry], LABEL], visit, partners, found)
        cell = table[cell, CHAIN]
    return found


@inner
def _swap_pair(
    energy: Energy, table: Ints, capacity: Ints, members: Ints, queue: Ints, alpha: int, beta: int, visit: int
) -> tuple[bool, int]:
    """Relabel the cells of two labels by a minimum cut, if that lowers the energy.

    A cell's EXCESS is what it saves by taking alpha. Flow runs from positive to negative excess, and whatever can
    still be reached from a positive one afterwards takes alpha.
    """
    offsets, neighbour, cost, mirror, smoothness = energy
    size = now = 0  # `now` is by how much the energy exceeds the sum of each cell's cheaper data cost
    for label in (alpha, beta):
        cell = table[label, HEAD]
        while cell >= 0:
            for_alpha, for_beta = 0 if cell == alpha else SCALE, 0 if cell == beta else SCALE
            for entry in range(offsets[cell], offsets[cell + 1]):
                other = neighbour[entry]
                for_alpha = cost[entry] if other == alpha else for_alpha
                for_beta = cost[entry] if other == beta else for_beta
                theirs = table[other, LABEL]
                capacity[entry] = smoothness if (theirs == alpha) | (theirs == beta) else 0
                now += smoothness if (label == alpha) & (theirs == beta) else 0
            excess = for_beta - for_alpha
            now += abs(excess) if (excess > 0) != (label == alpha) else 0
            table[cell, EXCESS], members[size] = excess, cell
            cell, size = table[cell, CHAIN], size + 1
    while now > 0:
        visit, queued, sink = visit + 1, 0, -1
        for i in range(size):
            if table[members[i], EXCESS] > 0:
                table[members[i], VISIT], table[members[i], ARRIVAL], queue[queued] = visit, -1, members[i]
                queued += 1
        i = 0
        while i < queued and sink < 0:
            for entry in range(offsets[queue[i]], offsets[queue[i] + 1]):
                other = neighbour[entry]
                if capacity[entry] > 0 and table[other, VISIT] != visit:
                    table[other, VISIT], table[other, ARRIVAL], queue[queued] = visit, entry, other
                    queued += 1
                    sink = other if table[other, EXCESS] < 0 else sink
            i += 1
        if sink < 0:
            table[alpha, HEAD] = table[beta, HEAD] = -1
            for i in range(size):
                cell = members[i]
                label = alpha if table[cell, VISIT] == visit else beta
                table[cell, LABEL], table[cell, CHAIN], table[label, HEAD] = label, table[label, HEAD], cell
            return True, visit
        now -= _augment(neighbour, mirror, table, capacity, sink)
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
