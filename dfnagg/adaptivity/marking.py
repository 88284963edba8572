"""Turns the errors of one mesh into wishes for the next, by predicting what each wish will gain."""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, row_of, sum_by
from dfnagg.geometry.polygon import cell_areas
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.size_field import CLEAR, SizeField

#: The error at a singular point goes with this power of the length of its cells: 1 at a slit, 4/3 at most trace ends.
POWER = 1.0
#: In one step, the length at such a point is divided by a factor in this range, and the area of another cell by one in
#: that.
SHORTER, SMALLER = (1.5, 30.0), (3.0, 30.0)
#: A few marked cells are divided further, into about this share of the number of all cells.
FEW = 0.1
#: About how many cells it adds to divide the length at a singular point by e.
CELLS_PER_LEVEL = 8


class Goal(NamedTuple):
    """The share of the error that is to be left, and the most that the number of cells may be multiplied by."""

    left: float
    growth: float
    #: A cell's error is taken to fall with this power of the number of its parts.
    rate: float


class Wishes(NamedTuple):
    """A wish at each singular point on each of its sheets, the layout's node that it is at, and wishes elsewhere."""

    poles: SizeField
    node: Ints
    others: SizeField = SizeField()

    @property
    def field(self) -> SizeField:
        return self.poles.joined(self.others)


def refined(wishes: Wishes, mesh: Mesh, errors: Floats, goal: Goal) -> tuple[Wishes, Ints]:
    """Wishes that should meet a goal, with the errors that are left spread evenly; and the sheets that they change."""
    poles, nodes, cell = wishes.poles, len(mesh.layout.nodes), row_of(mesh.offsets)
    node = mesh.node[mesh.connectivity]
    at_pole = np.flatnonzero(node >= 0)
    at_pole = at_pole[np.isin(mesh.sheet[cell[at_pole]] * nodes + node[at_pole], poles.sheet * nodes + wishes.node)]
    touched, owner = np.bincount(cell[at_pole], minlength=mesh.cells), cell[at_pole]
    of_nodes = sum_by(node[at_pole], errors[owner] / touched[owner], nodes)
    shorter, smaller = _factors(of_nodes, errors * (touched == 0), goal)

    centres = np.add.reduceat(mesh.xy, mesh.offsets[:-1]) / np.diff(mesh.offsets)[:, None]
    spokes = mesh.xy - centres[cell]
    # A sliver counts as larger than it is: its length, not its area, limits its accuracy.
    areas = np.maximum(cell_areas(mesh.xy, mesh.offsets), sum_by(cell, (spokes**2).sum(axis=1)) / np.diff(mesh.offsets))
    # A cell that came out larger than was wished must not lead to the same wish again.
    lengths, least = np.minimum(np.sqrt(areas), wishes.field.at_cells(mesh)), CLEAR * mesh.noise
    at_nodes = np.zeros(nodes)
    np.maximum.at(at_nodes, node[at_pole], lengths[owner])
    marked = shorter[wishes.node] > 1
    wished = np.minimum(poles.length, (at_nodes / shorter).clip(least)[wishes.node])
    poles = poles._replace(length=np.where(marked, wished, poles.length))

    corners = np.flatnonzero(smaller[cell] > 1)
    few = min(FEW * mesh.cells / int((smaller > 1).sum() + (shorter > 1).sum() or 1), SMALLER[1])
    cell, spokes = cell[corners], spokes[corners]
    lengths = (lengths[cell] / np.sqrt(smaller[cell].clip(few))).clip(least)
    new = SizeField(mesh.sheet[cell], centres[cell] + spokes / 2, lengths, np.arctan2(spokes[:, 1], spokes[:, 0]))
    return Wishes(poles, wishes.node, wishes.others.joined(new)), np.union1d(poles.sheet[marked], new.sheet)


def _factors(of_nodes: Floats, of_cells: Floats, goal: Goal) -> tuple[Floats, Floats]:
    """What to divide the length at each node by, and the area of each cell, to bring all errors down to one level."""
    largest = max(of_nodes.max(), of_cells.max()) or 1.0
    of_nodes, of_cells = of_nodes / largest, of_cells / largest

    def factors(level: float) -> tuple[Floats, Floats]:
        shorter, smaller = (of_nodes / level) ** (1 / POWER), (of_cells / level) ** (1 / (1 + goal.rate))
        return (
            np.where(shorter > SHORTER[0], shorter.clip(max=SHORTER[1]), 1.0),
            np.where(of_cells > SMALLER[0] * level, smaller.clip(*SMALLER), 1.0),
        )

    low, high = 1e-12, 1.0
    for _ in range(12):
        shorter, smaller = factors(level := np.sqrt(low * high))
        left = (of_nodes / shorter**POWER).sum() + (of_cells / smaller**goal.rate).sum()
        cells = CELLS_PER_LEVEL * np.log(shorter).sum() + smaller.sum()
        enough = left <= goal.left * (of_nodes.sum() + of_cells.sum()) or cells > goal.growth * len(of_cells)
        low, high = (level, high) if enough else (low, level)
    return factors(low)
