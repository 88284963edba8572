"""The size of cell that is wanted at each place: what `meshing` triangulates to, and `agglomeration` merges to."""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, take_rows
from dfnagg.geometry.polygon import project_corners
from dfnagg.mesh.mesh import Mesh
from dfnagg.runtime.jit import kernel

#: The cell array in which a mesh hands its size field on to `agglomerate`.
WANTED_AREA = "wanted_area"
#: Away from a wish, the wanted length grows by this much per distance.
GROWTH = 2.5
#: No length under this many times the coordinates' noise is ever wished for.
CLEAR = 1e3
#: Near places are searched for along this direction, which no row of them is likely to stand square to.
SWEEP = np.array([np.cos(1.0), np.sin(1.0)])


def along_sweep(xy: Floats) -> Floats:
    """Not a matrix product, whose rounding could depend on a row's place in the array, and so on the batch."""
    places: Floats = xy[:, 0] * SWEEP[0] + xy[:, 1] * SWEEP[1]
    return places


class SizeField(NamedTuple):
    """Wishes for small cells, in order of their sheets: a place, and the root of the area that is wanted there."""

    sheet: Ints = np.empty(0, np.int64)
    xy: Floats = np.empty((0, 2))
    length: Floats = np.empty(0)
    #: The angle of a line through the place that edges are to follow, such as the trace that ends there.
    heading: Floats = np.empty(0)

    def take(self, wishes: Ints) -> "SizeField":
        return SizeField(self.sheet[wishes], self.xy[wishes], self.length[wishes], self.heading[wishes])

    def joined(self, other: "SizeField") -> "SizeField":
        """The wishes of both. Those of the `other` may be in any order."""
        both = SizeField._make(map(np.concatenate, zip(self, other, strict=True)))
        return both.take(np.argsort(both.sheet, kind="stable"))

    def on(self, sheets: Ints) -> "SizeField":
        """The wishes on some sheets, which are numbered anew from 0."""
        spans = np.searchsorted(self.sheet, np.column_stack([sheets, sheets + 1]).ravel())
        offsets, wishes = take_rows(spans, 2 * np.arange(len(sheets)))
        return self.take(wishes)._replace(sheet=np.repeat(np.arange(len(sheets)), np.diff(offsets)))

    def at_cells(self, mesh: Mesh, stretches: Floats | None = None) -> Floats:
        """The least length that is wanted at a vertex of each cell. It is infinite on a sheet with no wish.

        The places may be given after a linear map of each sheet.
        """
        axes = mesh.layout.axes if stretches is None else stretches @ mesh.layout.axes
        xy = project_corners(mesh.points, mesh.offsets, mesh.connectivity, mesh.sheet, mesh.layout.origins, axes)
        swept = self.take(np.lexsort((along_sweep(self.xy), self.sheet)))
        offsets = np.searchsorted(swept.sheet, np.arange(mesh.layout.sheets + 1))
        lengths, seen = np.full(mesh.cells, np.inf), np.full((len(mesh.points), 2), -1.0)
        _least_lengths(swept, offsets, xy, mesh.offsets, mesh.connectivity, mesh.sheet, seen, lengths)
        return lengths


@kernel
def _least_lengths(
    field: SizeField, first: Ints, xy: Floats, offsets: Ints, points: Ints, sheet: Ints, seen: Floats, lengths: Floats
) -> None:
    """The wishes of a sheet start at `first`, in their order along the sweep. `seen` is a point's sheet and length."""
    for cell in range(len(sheet)):
        start, stop = first[sheet[cell]], first[sheet[cell] + 1]
        for corner in range(offsets[cell], offsets[cell + 1]):
            x, y, point = xy[corner, 0], xy[corner, 1], points[corner]
            if seen[point, 0] != sheet[cell]:
                low, high, least = start, stop, np.inf
                while low < high:
                    middle = (low + high) // 2
                    behind = (field.xy[middle, 0] - x) * SWEEP[0] + (field.xy[middle, 1] - y) * SWEEP[1] < 0.0
                    low, high = (middle + 1, high) if behind else (low, middle)
                for step in (-1, 1):
                    wish = low - (step < 0)
                    while start <= wish < stop:
                        dx, dy = field.xy[wish, 0] - x, field.xy[wish, 1] - y
                        if GROWTH * abs(dx * SWEEP[0] + dy * SWEEP[1]) >= least:
                            break
                        length = field.length[wish] + GROWTH * np.sqrt(dx * dx + dy * dy)
                        least, wish = length if length < least else least, wish + step
                seen[point, 0], seen[point, 1] = sheet[cell], least
            lengths[cell] = seen[point, 1] if seen[point, 1] < lengths[cell] else lengths[cell]
