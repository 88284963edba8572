"""The two ways to agglomerate a batch: the paper's graph cut, and greedy merging to a share of the cells."""

import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfnagg.agglomeration.energy import make_energy
from dfnagg.agglomeration.greedy import Goal, merge_greedily
from dfnagg.agglomeration.labels import merge_labels
from dfnagg.agglomeration.loops import CELL, TWIN, CellBatch, Loops, collect, make_loops
from dfnagg.agglomeration.reference import gco_labels
from dfnagg.agglomeration.swap import swap_labels
from dfnagg.arrays import Floats, Ints
from dfnagg.geometry.polygon import cell_areas
from dfnagg.geometry.quality import cell_qualities

#: A union may have this many times the least area that is wanted in it, so small cells are not lost in large ones.
MAX_AREA_RATIO = 4.0

#: Figures for the report, each with one value per sheet.
SheetFigures = dict[str, NDArray[Any]]


class Merged(NamedTuple):
    """The new cells of a batch."""

    offsets: Ints
    connectivity: Ints
    quality: Floats
    #: The new cell that each old one is part of.
    new_cell: Ints
    figures: SheetFigures
    #: The time that the optimizer took.
    seconds: float


def _merged(batch: CellBatch, loops: Loops, figures: SheetFigures, seconds: float) -> Merged:
    offsets, corners, new_cell = collect(loops)
    quality = cell_qualities(batch.xy.take(corners, axis=0), offsets, batch.noise)
    return Merged(offsets, batch.connectivity[corners], quality, new_cell, figures, seconds)


def _sheet_starts(batch: CellBatch) -> Ints:
    """The first cell of each sheet."""
    return np.flatnonzero(np.diff(batch.sheet, prepend=-1))


@dataclass(frozen=True)
class GraphCut:
    """Minimise the paper's energy, and merge the cells that end with one label."""

    #: The paper's lambda.
    weight: float
    squared: bool
    use_gco: bool

    def record(self) -> dict[str, float | str]:
        """Its options, for a mesh's history."""
        return {
            "lambda": self.weight,
            "optimizer": "gco" if self.use_gco else "native",
            "cost": "squared" if self.squared else "linear",
        }

    def __call__(self, batch: CellBatch) -> Merged:
        loops = make_loops(batch)
        energy = make_energy(loops, self.weight, self.squared)
        began = time.perf_counter()
        labels, cycles = gco_labels(energy, batch.sheet) if self.use_gco and self.weight else swap_labels(energy)
        seconds = time.perf_counter() - began
        merge_labels(loops, labels)

        starts = _sheet_starts(batch)
        data, smoothness = (np.add.reduceat(part, starts) for part in energy.parts(labels))
        figures: SheetFigures = {
            "energy_before": self.weight * np.add.reduceat(np.diff(energy.offsets), starts) / 2,
            "energy_after": data + self.weight * smoothness,
            "energy_data": data,
            "energy_smoothness": smoothness,
            "iterations": np.maximum.reduceat(cycles, starts) + 1,  # the last cycle finds nothing to do
        }
        return _merged(batch, loops, figures, seconds)


@dataclass(frozen=True)
class KeepShare:
    """Merge until each sheet has this share of its cells left or, with no share, cells of the batch's wanted areas."""

    share: float | None
    nested: bool

    def record(self) -> dict[str, float]:
        """Its options, for a mesh's history."""
        if self.share is None:
            return {"adaptive": True, "nested": self.nested}
        return {"keep": self.share, "nested": self.nested}

    def __call__(self, batch: CellBatch) -> Merged:
        loops = make_loops(batch)
        began = time.perf_counter()
        goal = self._goal(batch, loops)
        merge_greedily(loops, goal, self.nested, insist=self.share is not None)
        return _merged(batch, loops, {"cells_wanted": goal.targets}, time.perf_counter() - began)

    def _goal(self, batch: CellBatch, loops: Loops) -> Goal:
        starts = _sheet_starts(batch)
        sheet_offsets = np.append(starts, len(batch.sheet))
        if len(batch.wanted_areas):
            weights = np.minimum(cell_areas(batch.xy, batch.offsets) / batch.wanted_areas, 1.0)
            max_areas = MAX_AREA_RATIO * batch.wanted_areas
        else:
            weights = _relative_areas(batch, loops)
            max_areas = np.full(len(batch.sheet), np.inf)
        sheet_weights = np.add.reduceat(weights, starts)
        if self.share is None:
            return Goal(sheet_offsets, np.ceil(sheet_weights).astype(np.int64), weights, max_areas)

        # Rounding up and down by turns keeps the total right on many small sheets, whichever of them a shard holds.
        # Multiples of the golden ratio spread most evenly between 0 and 1.
        dither = (0.5 + batch.sheet[starts] * (np.sqrt(5) - 1) / 2) % 1
        counts = np.diff(sheet_offsets)
        targets = np.maximum(np.floor(self.share * counts + dither), 1).astype(np.int64)
        scale = np.repeat(targets / sheet_weights, counts)
        return Goal(sheet_offsets, targets, weights * scale, max_areas / scale)


def _relative_areas(batch: CellBatch, loops: Loops) -> Floats:
    """Each cell's area over that of the typical cell within two neighbours of it.

    Balancing these, and not plain areas, keeps a graded mesh graded. The typical cell is a mean weighted by area, so
    the slivers along a trace count for little.
    """
    sides = loops.sides
    cell_across = np.where(sides[:, TWIN] < 0, sides[:, CELL], sides[sides[:, TWIN], CELL])

    def with_neighbours(values: Floats) -> Floats:
        sums: Floats = values + np.add.reduceat(values[cell_across], batch.offsets[:-1])
        return sums

    areas = cell_areas(batch.xy, batch.offsets)
    return areas * with_neighbours(with_neighbours(areas)) / with_neighbours(with_neighbours(areas**2))
