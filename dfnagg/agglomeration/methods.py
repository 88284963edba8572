"""The two ways to agglomerate a patch: the paper's graph cut, and greedy merging to a share of the cells."""

import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dfnagg.agglomeration.energy import make_energy
from dfnagg.agglomeration.greedy import merge_greedily
from dfnagg.agglomeration.labels import merge_labels
from dfnagg.agglomeration.loops import CELL, TWIN, Loops, Patch, collect, make_loops
from dfnagg.agglomeration.reference import gco_labels
from dfnagg.agglomeration.swap import swap_labels
from dfnagg.arrays import Floats, Ints
from dfnagg.geometry.polygon import cell_areas
from dfnagg.geometry.quality import cell_qualities
from dfnagg.options import COSTS, OPTIMIZERS

#: A union may have this many times the least area that is wanted in it, so small cells are not lost in large ones.
LARGEST = 4.0


class Merged(NamedTuple):
    """The new cells of a patch."""

    offsets: Ints
    connectivity: Ints
    quality: Floats
    #: The new cell that each old one is part of.
    becomes: Ints
    #: Figures with one value per sheet of the patch, and the seconds that the optimizer took.
    figures: dict[str, Floats | Ints]
    seconds: float


def _merged(patch: Patch, loops: Loops, figures: dict[str, Floats | Ints], seconds: float) -> Merged:
    offsets, corners, becomes = collect(loops)
    quality = cell_qualities(patch.xy.take(corners, axis=0), offsets, patch.noise)
    return Merged(offsets, patch.connectivity[corners], quality, becomes, figures, seconds)


def _starts(patch: Patch) -> Ints:
    """The first cell of each sheet."""
    return np.flatnonzero(np.diff(patch.sheet, prepend=-1))


@dataclass(frozen=True)
class GraphCut:
    """Minimise the paper's energy, and merge the cells that end with one label."""

    weight: float
    squared: bool
    use_gco: bool

    def record(self) -> dict[str, float | str]:
        """Its options, for a mesh's history."""
        return {"lambda": self.weight, "optimizer": OPTIMIZERS[self.use_gco], "cost": COSTS[not self.squared]}

    def __call__(self, patch: Patch) -> Merged:
        loops = make_loops(patch)
        energy = make_energy(loops, self.weight, self.squared)
        start = time.perf_counter()
        labels, cycles = gco_labels(energy, patch.sheet) if self.use_gco and self.weight else swap_labels(energy)
        seconds = time.perf_counter() - start
        merge_labels(loops, labels)
        starts = _starts(patch)
        data, smoothness = (np.add.reduceat(part, starts) for part in energy.parts(labels))
        figures: dict[str, Floats | Ints] = {
            "energy_before": self.weight * np.add.reduceat(np.diff(energy.offsets), starts) / 2,
            "energy_after": data + self.weight * smoothness,
            "energy_data": data,
            "energy_smoothness": smoothness,
            "iterations": np.maximum.reduceat(cycles, starts) + 1,  # the last cycle finds nothing to do
        }
        return _merged(patch, loops, figures, seconds)


@dataclass(frozen=True)
class KeepShare:
    """Merge until each sheet has this share of its cells left or, with no share, cells of the patch's wanted areas."""

    share: float | None
    nested: bool

    def record(self) -> dict[str, float]:
        """Its options, for a mesh's history."""
        return {**({"adaptive": True} if self.share is None else {"keep": self.share}), "nested": self.nested}

    def __call__(self, patch: Patch) -> Merged:
        loops, starts = make_loops(patch), _starts(patch)
        start = time.perf_counter()
        bounds = np.append(starts, len(patch.sheet))
        counts = np.diff(bounds)
        # Rounding up and down by turns keeps the total right on many small sheets, whichever of them a shard holds.
        dither = (0.5 + patch.sheet[starts] * (np.sqrt(5) - 1) / 2) % 1
        if len(patch.wanted_areas):
            weight = np.minimum(cell_areas(patch.xy, patch.offsets) / patch.wanted_areas, 1.0)
            most = LARGEST * patch.wanted_areas
        else:
            weight, most = _relative_areas(patch, loops), np.full(len(patch.sheet), np.inf)
        if self.share is None:
            targets = np.ceil(np.add.reduceat(weight, starts)).astype(np.int64)
        else:
            targets = np.maximum(np.floor(self.share * counts + dither), 1).astype(np.int64)
            scale = np.repeat(targets / np.add.reduceat(weight, starts), counts)
            weight, most = weight * scale, most / scale
        merge_greedily(loops, weight, most, bounds, targets, self.nested, insist=self.share is not None)
        return _merged(patch, loops, {"cells_wanted": targets}, time.perf_counter() - start)


def _relative_areas(patch: Patch, loops: Loops) -> Floats:
    """Each cell's area over that of the typical cell around it.

    Balancing these, and not plain areas, keeps a graded mesh graded. The typical cell is a mean weighted by area, so
    the slivers along a trace count for little.
    """
    areas, sides = cell_areas(patch.xy, patch.offsets), loops.sides
    other = np.where(sides[:, TWIN] < 0, sides[:, CELL], sides[sides[:, TWIN], CELL])
    area, square = areas, areas**2
    for _ in range(2):
        area, square = (values + np.add.reduceat(values[other], patch.offsets[:-1]) for values in (area, square))
    relative: Floats = areas * area / square
    return relative
