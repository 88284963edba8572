"""The paper's energy (its equation 5), with the Potts smoothness cost. docs/paper.md explains this reading."""

from typing import NamedTuple

import numpy as np

from dfnagg.agglomeration.loops import CELL, FIRST, FIXED, NEXT, TWIN, Loops, across, outline_quality, trace_union
from dfnagg.arrays import Floats, Ints, row_of
from dfnagg.runtime.jit import inner, integer, kernel

#: The integer that stands for a cost of 1. It resolves small fractures, and is well under where GCO may overflow.
SCALE = 100_000


class Energy(NamedTuple):
    """Labels are cells. A cell pays nothing for its own label, `cost` for a neighbour's, and SCALE for any other.

    Each pair of neighbours with different labels pays `smoothness`.
    """

    offsets: Ints
    neighbour: Ints
    cost: Ints
    #: For each entry, the entry of the same pair seen from the neighbour.
    mirror: Ints
    smoothness: int

    def parts(self, labels: Ints) -> tuple[Floats, Floats]:
        """Each cell's data cost, and its half of the pairs with different labels, in units of 1."""
        cell, count = row_of(self.offsets), len(labels)
        saved = np.bincount(cell, (SCALE - self.cost) * (self.neighbour == labels[cell]), count)
        data = np.where(labels == np.arange(count), 0, SCALE - saved) / SCALE
        return data, np.bincount(cell, labels[cell] != labels[self.neighbour], count) / 2


def make_energy(loops: Loops, weight: float, squared: bool) -> Energy:
    """Cells are neighbours when they share an edge and no trace. Their data cost is 1 - rho^2, or 1 - rho."""
    offsets, entries = np.zeros(len(loops.cells) + 1, np.int64), np.empty((3, len(loops.sides)), np.int64)
    _pair_costs(loops, squared, offsets, entries[0], entries[1], entries[2])
    neighbour, cost, mirror = entries[:, : offsets[-1]]
    return Energy(offsets, neighbour, cost, mirror, round(weight * SCALE))


@inner
def _share_trace(sides: Ints, first: int, other: int) -> bool:
    side = first
    while not (sides[side, FIXED] and sides[side, TWIN] >= 0 and sides[sides[side, TWIN], CELL] == other):
        side = sides[side, NEXT]
        if side == first:
            return False
    return True


@kernel
def _pair_costs(loops: Loops, squared: bool, offsets: Ints, neighbour: Ints, cost: Ints, mirror: Ints) -> None:
    sides, cells, xy, _, noise, marks, members, outline, polygon, work = loops
    count = 0
    for cell in range(len(cells)):
        side = first = cells[cell, FIRST]
        while True:
            other = across(sides, side)
            new = other >= 0 and other != cell
            for entry in range(offsets[cell], count):
                new &= neighbour[entry] != other
            if new and not _share_trace(sides, first, other):
                neighbour[count] = other
                if other < cell:
                    for entry in range(offsets[other], offsets[other + 1]):
                        if neighbour[entry] == cell:
                            cost[count], mirror[count], mirror[entry] = cost[entry], entry, count
                else:
                    members[0], members[1] = cell, other
                    size = trace_union(sides, cells, marks, members, integer(2), outline)
                    quality = outline_quality(xy, outline, size, noise, polygon, work)
                    # Rounded strictly down, so ties end in a merge: at lambda = 0.25, right triangles make many.
                    cost[count] = int(SCALE * (1.0 - (quality * quality if squared else quality) * (1.0 + 1e-9)))
                count += 1
            side = sides[side, NEXT]
            if side == first:
                break
        offsets[cell + 1] = count
