"""The energy of a labelling: equation 5 of Sorgente et al., with the Potts smoothness cost.

Each cell P gets a label l(P), which names a cell. Cells with the same label are to be merged.

    E(l) = sum over cells P of data(P, l(P))  +  lambda * (number of pairs of neighbours with different labels)

    data(P, Q) = 0                    if Q is P
                 1 - rho(P u Q)^2     if Q is a neighbour of P; or 1 - rho(P u Q), with the linear cost
                 1                    otherwise

Cells are neighbours when they share an edge and no trace. docs/paper.md explains this reading of the paper.
"""

from typing import NamedTuple

import numpy as np

from dfnagg.agglomeration.loops import CELL, FIRST, FIXED, NEXT, TWIN, Loops, across, union_quality
from dfnagg.arrays import Floats, Ints, row_of
from dfnagg.runtime.jit import inner, integer, kernel

#: The integer that stands for a cost of 1. It resolves small fractures, and is well under where GCO may overflow.
SCALE = 100_000


class Energy(NamedTuple):
    """The costs as integers, in a ragged list with a row for each cell and an entry for each of its neighbours."""

    offsets: Ints
    neighbour: Ints
    #: The data cost to the cell of taking that neighbour's label.
    cost: Ints
    #: The entry of the same pair in the neighbour's row.
    mirror: Ints
    #: lambda, times SCALE.
    smoothness: int

    def parts(self, labels: Ints) -> tuple[Floats, Floats]:
        """Each cell's data cost, and its half of the pairs with different labels, in units of 1."""
        count = len(labels)
        cell = row_of(self.offsets)
        savings = np.where(self.neighbour == labels[cell], SCALE - self.cost, 0)
        data = np.where(labels == np.arange(count), 0, SCALE - np.bincount(cell, savings, count))
        unlike_neighbours = np.bincount(cell, labels[cell] != labels[self.neighbour], count)
        return data / SCALE, unlike_neighbours / 2


def make_energy(loops: Loops, weight: float, squared: bool) -> Energy:
    """The energy with this `weight` as lambda, and with the squared or the linear data cost."""
    offsets = np.zeros(len(loops.cells) + 1, np.int64)
    entries = np.empty((3, len(loops.sides)), np.int64)
    _pair_costs(loops, squared, offsets, entries[0], entries[1], entries[2])
    neighbour, cost, mirror = entries[:, : offsets[-1]]
    return Energy(offsets, neighbour, cost, mirror, round(weight * SCALE))


@inner
def _share_trace(sides: Ints, first: int, other: int) -> bool:
    """Whether the cell that has the side `first` meets the cell `other` along a fixed side."""
    side = first
    while True:
        twin = sides[side, TWIN]
        if sides[side, FIXED] and twin >= 0 and sides[twin, CELL] == other:
            return True
        side = sides[side, NEXT]
        if side == first:
            return False


@inner
def _find_entry(neighbour: Ints, start: int, end: int, cell: int) -> int:
    """The entry from `start` to before `end` that names this cell, or -1."""
    for entry in range(start, end):
        if neighbour[entry] == cell:
            return entry
    return -1


@kernel
def _pair_costs(loops: Loops, squared: bool, offsets: Ints, neighbour: Ints, cost: Ints, mirror: Ints) -> None:
    """Fill the arrays of an `Energy`. A pair's union is measured once, in the row of its lower cell."""
    sides = loops.sides
    entry = integer(0)
    for cell in range(len(loops.cells)):
        side = first = loops.cells[cell, FIRST]
        while True:
            other = across(sides, side)
            is_new = other >= 0 and other != cell and _find_entry(neighbour, offsets[cell], entry, other) < 0
            if is_new and not _share_trace(sides, first, other):
                neighbour[entry] = other
                if other < cell:
                    earlier = _find_entry(neighbour, offsets[other], offsets[other + 1], cell)
                    cost[entry] = cost[earlier]
                    mirror[entry], mirror[earlier] = earlier, entry
                else:
                    quality = union_quality(loops, cell, other)
                    gain = quality * quality if squared else quality
                    # Rounded strictly down, so ties end in a merge: at lambda = 0.25, right triangles make many.
                    cost[entry] = int(SCALE * (1.0 - gain * (1.0 + 1e-9)))
                entry += 1
            side = sides[side, NEXT]
            if side == first:
                break
        offsets[cell + 1] = entry
