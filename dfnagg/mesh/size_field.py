"""The size of cell that is wanted at each place: what `meshing` triangulates to, and `agglomeration` merges to.

A size field is given by *refinement points* x_i in the sheets, each with the length h_i that is wanted there. A length
is the square root of a cell's area. Elsewhere in the same sheet the wanted length is

    h(x) = min over i of (h_i + GROWTH |x - x_i|).

To find that minimum, the points are sorted along one direction, the *sweep*. The search goes both ways from x, and
stops once the distance along the sweep alone rules out the rest.
"""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, row_of, take_rows
from dfnagg.geometry.polygon import project_corners
from dfnagg.mesh.mesh import Mesh
from dfnagg.runtime.jit import inner, kernel

#: The cell array in which a mesh hands its size field on to `agglomerate`.
WANTED_AREA = "wanted_area"
#: The rate at which the wanted length grows with the distance from a refinement point.
GROWTH = 2.5
#: No wanted length is under this many times the noise of the coordinates.
LEAST_LENGTH_IN_NOISES = 1e3
#: The direction of the sweep. No row of points is likely to stand square to it, at an angle of 1 radian.
SWEEP = np.array([np.cos(1.0), np.sin(1.0)])

# The columns of `known` in `_least_lengths`.
_SHEET, _LENGTH = range(2)


def along_sweep(xy: Floats) -> Floats:
    """The coordinate of each position along the sweep."""
    # Not a matrix product, whose rounding could depend on a row's place in the array, and so on the batch.
    coordinates: Floats = xy[:, 0] * SWEEP[0] + xy[:, 1] * SWEEP[1]
    return coordinates


class SizeField(NamedTuple):
    """Refinement points, in order of their sheets."""

    sheet: Ints = np.empty(0, np.int64)
    #: The position in the sheet's plane, shape (points, 2).
    xy: Floats = np.empty((0, 2))
    #: The square root of the cell area that is wanted there.
    length: Floats = np.empty(0)
    #: The angle of a line through the point that edges are to follow, such as the trace that ends there.
    heading: Floats = np.empty(0)

    def take(self, points: Ints) -> "SizeField":
        """The chosen refinement points, in this order."""
        return SizeField(self.sheet[points], self.xy[points], self.length[points], self.heading[points])

    def finite(self) -> "SizeField":
        """The refinement points that ask for anything."""
        return self.take(np.flatnonzero(self.length < np.inf))

    def joined(self, other: "SizeField") -> "SizeField":
        """The refinement points of both fields. Those of the `other` may be in any order."""
        both = SizeField._make(map(np.concatenate, zip(self, other, strict=True)))
        return both.take(np.argsort(both.sheet, kind="stable"))

    def on(self, sheets: Ints) -> "SizeField":
        """The refinement points on some sheets, which are numbered anew from 0."""
        # Where each sheet's points start and end. Read as offsets, these make every second row a chosen sheet.
        limits = np.searchsorted(self.sheet, np.column_stack([sheets, sheets + 1]).ravel())
        offsets, points = take_rows(limits, 2 * np.arange(len(sheets)))
        return self.take(points)._replace(sheet=row_of(offsets))

    def at_cells(self, mesh: Mesh, stretches: Floats | None = None) -> Floats:
        """The least length that is wanted at a vertex of each cell. It is infinite on a sheet with no refinement point.

        If the field lives on stretched sheets, `stretches` is the linear map of each, shape (sheets, 2, 2).
        """
        if not len(self.sheet):
            return np.full(mesh.cells, np.inf)
        axes = mesh.layout.axes if stretches is None else stretches @ mesh.layout.axes
        xy = project_corners(mesh.points, mesh.offsets, mesh.connectivity, mesh.sheet, mesh.layout.origins, axes)
        swept = self.take(np.lexsort((along_sweep(self.xy), self.sheet)))
        first = np.searchsorted(swept.sheet, np.arange(mesh.layout.sheets + 1))
        known = np.full((len(mesh.points), 2), -1.0)
        lengths = np.full(mesh.cells, np.inf)
        _least_lengths(swept, first, xy, mesh.offsets, mesh.connectivity, mesh.sheet, known, lengths)
        return lengths


@kernel
def _least_lengths(
    field: SizeField, first: Ints, xy: Floats, offsets: Ints, vertex: Ints, sheet: Ints, known: Floats, lengths: Floats
) -> None:
    """Lower each cell's entry in `lengths` to h at its vertices. The refinement points of sheet s start at `first[s]`.

    `known` remembers h at each point of the mesh for the next cell, with the sheet that it was found in.
    """
    for cell in range(len(sheet)):
        start, stop = first[sheet[cell]], first[sheet[cell] + 1]
        for corner in range(offsets[cell], offsets[cell + 1]):
            point = vertex[corner]
            if known[point, _SHEET] != sheet[cell]:
                known[point, _SHEET] = sheet[cell]
                known[point, _LENGTH] = _length_at(field.xy, field.length, start, stop, xy[corner, 0], xy[corner, 1])
            if known[point, _LENGTH] < lengths[cell]:
                lengths[cell] = known[point, _LENGTH]


@inner
def _length_at(xy: Floats, lengths: Floats, start: int, stop: int, x: float, y: float) -> float:
    """The length h at (x, y), from the refinement points `start` to `stop`, which are in order along the sweep."""
    ahead, high = start, stop
    while ahead < high:  # bisect for the first point that is not behind (x, y)
        middle = (ahead + high) // 2
        if (xy[middle, 0] - x) * SWEEP[0] + (xy[middle, 1] - y) * SWEEP[1] < 0.0:
            ahead = middle + 1
        else:
            high = middle
    least = np.inf
    for step in (-1, 1):
        i = ahead - 1 if step < 0 else ahead
        while start <= i < stop:
            dx, dy = xy[i, 0] - x, xy[i, 1] - y
            if GROWTH * abs(dx * SWEEP[0] + dy * SWEEP[1]) >= least:
                break
            length = lengths[i] + GROWTH * np.sqrt(dx * dx + dy * dy)
            least = length if length < least else least
            i += step
    return least
