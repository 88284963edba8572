"""One alpha-beta swap: the best way to share out the cells of two labels between them, by a minimum cut.

A cell's *excess* is what it saves in data cost by taking alpha rather than beta. Flow runs from cells of positive
excess to those of negative excess, along pairs of neighbours that each carry up to the smoothness cost. Once no more
can flow, the cells that can still be reached from a positive excess take alpha, and the others beta.
"""

from typing import NamedTuple

import numpy as np

from dfnagg.agglomeration.energy import SCALE, Energy
from dfnagg.arrays import Ints
from dfnagg.runtime.jit import inner, integer

# Labels are cells, so one table has a row for both. These columns are about the cell:
LABEL = 0
NEXT_CELL = 1  # in the linked list of the cells with its label, or -1
EXCESS = 2
VISITED = 3  # the number of the last search that reached it
ARRIVAL = 4  # the entry of the energy by which that search came, or -1 where it began
# These are about the label:
FIRST_CELL = 5  # of its linked list, or -1
SIZE = 6  # the length of that list
CHANGED_AT = 7  # the turn in which it last gained or lost cells
LISTED = 8  # the number of the last search that listed it as a partner
COLUMNS = 9

#: A label with more cells than this only takes cells from smaller labels, and gives none.
LARGE = 48


class CutScratch(NamedTuple):
    """Working space for minimum cuts."""

    #: Per entry of the energy: the flow that it can still take.
    capacity: Ints
    #: The cells that may change their label.
    members: Ints
    #: The cells that a search has reached, in order.
    queue: Ints
    #: One number, which counts searches. Stamping with it spares clearing marks.
    searches: Ints

    @classmethod
    def of(cls, energy: Energy) -> "CutScratch":
        count = len(energy.offsets) - 1
        return cls(
            capacity=np.empty(len(energy.cost), np.int64),
            members=np.empty(count, np.int64),
            queue=np.empty(count, np.int64),
            searches=np.zeros(1, np.int64),
        )


@inner
def swap_pair(energy: Energy, table: Ints, scratch: CutScratch, alpha: int, beta: int) -> bool:
    """Relabel the cells of two labels by a minimum cut if that lowers the energy, and say whether it did."""
    if table[beta, SIZE] > LARGE and table[beta, SIZE] > table[alpha, SIZE]:
        alpha, beta = beta, alpha
    size, present_cut = _build_graph(energy, table, scratch, alpha, beta)
    if _push_flow(energy, table, scratch, size, present_cut):
        return False  # the maximum flow equals the present cut, which is thus a minimum

    if table[alpha, SIZE] <= LARGE:
        table[alpha, FIRST_CELL] = -1
        table[alpha, SIZE] = 0
    table[beta, FIRST_CELL] = -1
    table[beta, SIZE] = 0
    for i in range(size):
        cell = scratch.members[i]
        label = alpha if table[cell, VISITED] == scratch.searches[0] else beta
        table[cell, LABEL] = label
        table[cell, NEXT_CELL] = table[label, FIRST_CELL]
        table[label, FIRST_CELL] = cell
        table[label, SIZE] += 1
    return True


@inner
def _build_graph(energy: Energy, table: Ints, scratch: CutScratch, alpha: int, beta: int) -> tuple[int, int]:
    """Set the members, their excesses and the capacities. Returns the number of members, and the present cut.

    That cut is by how much the energy now exceeds the sum of each member's cheaper data cost. The cells of a large
    alpha are no members: they keep their label, and add to the excess of their neighbours. Conditions are joined by &
    and |, which compile without branches.
    """
    smoothness = energy.smoothness
    is_alpha_large = table[alpha, SIZE] > LARGE
    size = integer(0)
    present_cut = integer(0)
    for label in (alpha, beta):
        if is_alpha_large and label == alpha:
            continue
        cell = table[label, FIRST_CELL]
        while cell >= 0:
            alpha_cost = 0 if cell == alpha else SCALE
            beta_cost = 0 if cell == beta else SCALE
            pull = 0
            for entry in range(energy.offsets[cell], energy.offsets[cell + 1]):
                other = energy.neighbour[entry]
                alpha_cost = energy.cost[entry] if other == alpha else alpha_cost
                beta_cost = energy.cost[entry] if other == beta else beta_cost
                has_alpha = table[other, LABEL] == alpha
                has_beta = table[other, LABEL] == beta
                is_member = has_beta | (has_alpha & (not is_alpha_large))
                scratch.capacity[entry] = smoothness if is_member else 0
                pull += smoothness if has_alpha & is_alpha_large else 0
                present_cut += smoothness if (label == alpha) & has_beta else 0
            excess = beta_cost - alpha_cost + pull
            has_dearer_label = (excess > 0) != (label == alpha)
            present_cut += abs(excess) if has_dearer_label else 0
            table[cell, EXCESS] = excess
            scratch.members[size] = cell
            size += 1
            cell = table[cell, NEXT_CELL]
    return size, present_cut


@inner
def _push_flow(energy: Energy, table: Ints, scratch: CutScratch, size: int, wanted: int) -> bool:
    """Send flow along the paths of breadth-first searches, and say whether the `wanted` amount got through.

    If not, the last search marks the cells that can still be reached.
    """
    queue = scratch.queue
    while wanted > 0:
        scratch.searches[0] += 1
        search = scratch.searches[0]
        queued = 0
        for i in range(size):
            cell = scratch.members[i]
            if table[cell, EXCESS] > 0:
                table[cell, VISITED] = search
                table[cell, ARRIVAL] = -1
                queue[queued] = cell
                queued += 1
        is_blocked = True
        i = 0
        while i < queued:
            for entry in range(energy.offsets[queue[i]], energy.offsets[queue[i] + 1]):
                other = energy.neighbour[entry]
                if (scratch.capacity[entry] > 0) & (table[other, VISITED] != search):
                    table[other, VISITED] = search
                    table[other, ARRIVAL] = entry
                    queue[queued] = other
                    queued += 1
                    if table[other, EXCESS] < 0:
                        is_blocked = False
                        wanted -= _augment(energy, table, scratch.capacity, other)
                        if wanted == 0:
                            return True
            i += 1
        if is_blocked:
            return False
    return True


@inner
def _augment(energy: Energy, table: Ints, capacity: Ints, sink: int) -> int:
    """Send as much as fits along the path by which the search arrived at the sink, and return that amount."""
    flow = -int(table[sink, EXCESS])
    cell = sink
    while table[cell, ARRIVAL] >= 0:
        entry = table[cell, ARRIVAL]
        if capacity[entry] < flow:
            flow = capacity[entry]
        cell = energy.neighbour[energy.mirror[entry]]
    source = cell
    if table[source, EXCESS] < flow:
        flow = table[source, EXCESS]

    table[source, EXCESS] -= flow
    table[sink, EXCESS] += flow
    cell = sink
    while cell != source:
        entry = table[cell, ARRIVAL]
        capacity[entry] -= flow
        capacity[energy.mirror[entry]] += flow
        cell = energy.neighbour[energy.mirror[entry]]
    return flow
