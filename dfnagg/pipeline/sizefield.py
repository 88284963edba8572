"""The cell area that is wanted at each place, built up from the errors of earlier meshes."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dfnagg.arrays import Floats, Ints, group_by, row_of
from dfnagg.geometry.boxtree import layers
from dfnagg.geometry.polygon import cell_areas
from dfnagg.mesh.mesh import Mesh

#: A marked cell's area is divided by this, and next to a node, where the head may be singular, by that.
FINER, FINER_AT_NODES = 3.0, 30.0
#: A few marked cells are divided further, into about this share of the number of all cells.
FEW = 0.1
#: Away from a wish, the wanted length grows by this much per distance.
GROWTH = 0.7


class SizeField(NamedTuple):
    """Wishes for small cells: a place on a sheet, and the area wanted there."""

    sheet: Ints = np.empty(0, np.int64)
    xy: Floats = np.empty((0, 2))
    area: Floats = np.empty(0)

    def by_sheet(self, sheets: int) -> list[Floats]:
        """For each sheet, rows (x, y, area)."""
        offsets, order = group_by(self.sheet, sheets)
        return np.split(np.column_stack([self.xy, self.area])[order], offsets[1:-1])

    def at_cells(self, mesh: Mesh, largest: Floats) -> Floats:
        """The area wanted at each cell, up to each sheet's `largest`."""
        if len(self.area) == 0:
            return largest[mesh.sheet]
        xy = np.vstack([self.xy, _centres(mesh)])
        places = np.column_stack([xy, layers(np.concatenate([self.sheet, mesh.sheet]), xy)])
        tree = KDTree(places[: len(self.xy)], balanced_tree=False)
        distance, wish = tree.query(places[len(self.xy) :], list(range(1, min(6, len(self.area)) + 1)))
        lengths = np.where(
            self.sheet[wish] == mesh.sheet[:, None], np.sqrt(self.area[wish]) + GROWTH * distance, np.inf
        )
        wanted: Floats = np.minimum(lengths.min(axis=1) ** 2, largest[mesh.sheet])
        return wanted

    def refined(self, mesh: Mesh, indicator: Floats, share: float) -> "SizeField":
        """With wishes for the fewest cells that hold this share of the error (Doerfler's marking)."""
        order = np.argsort(-indicator, kind="stable")
        marked = np.zeros(mesh.cells, bool)
        marked[order[: np.searchsorted(np.cumsum(indicator[order]), share * indicator.sum()) + 1]] = True
        corners = np.flatnonzero(marked[row_of(mesh.offsets)])
        cell, at_node = row_of(mesh.offsets)[corners], mesh.node[mesh.connectivity[corners]] >= 0
        centres = _centres(mesh)[cell]
        xy = centres + np.where(at_node, 0.98, 0.5)[:, None] * (mesh.xy[corners] - centres)
        # A sliver counts as larger than it is: its length, not its area, limits its accuracy.
        spread = np.bincount(cell, ((mesh.xy[corners] - centres) ** 2).sum(axis=1), mesh.cells) / np.diff(mesh.offsets)
        area = np.maximum(cell_areas(mesh.xy, mesh.offsets), spread)
        # A cell that came out larger than was wished must not lead to the same wish again.
        area = np.minimum(area, self.at_cells(mesh, np.full(mesh.layout.sheets, np.inf)))
        finer = np.clip(FEW * mesh.cells / marked.sum(), FINER, FINER_AT_NODES)
        area = area[cell] / np.where(at_node, FINER_AT_NODES, finer)
        area = np.maximum(area, smallest_area(mesh))
        return SizeField(np.append(self.sheet, mesh.sheet[cell]), np.vstack([self.xy, xy]), np.append(self.area, area))


def smallest_area(mesh: Mesh) -> float:
    """The least that is ever wished for, well clear of the coordinates' noise."""
    return (1e3 * mesh.noise) ** 2


def _centres(mesh: Mesh) -> Floats:
    centres: Floats = np.add.reduceat(mesh.xy, mesh.offsets[:-1]) / np.diff(mesh.offsets)[:, None]
    return centres
