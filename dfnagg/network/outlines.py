"""The outline of each sheet after snapping, which can fold it onto itself or twist a tiny loop into it."""

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, offsets_of
from dfnagg.geometry.polygon import crosses_ray, project_corners
from dfnagg.network.noding import same_pieces
from dfnagg.runtime.jit import kernel


class Outlines:
    """Rows (sheet, from, to), sorted by sheet, each with the sheet to its left. Sheets have `origins` and `axes`."""

    def __init__(self, pieces: Ints, nodes: Floats, origins: Floats, axes: Floats) -> None:
        self.pieces, self._nodes, self._origins, self._axes = pieces, nodes, origins, axes
        self._xy = self._in_planes(pieces[:, 1:], pieces[:, 0].copy())

    def areas(self) -> Floats:
        twice = self._xy[::2, 0] * self._xy[1::2, 1] - self._xy[::2, 1] * self._xy[1::2, 0]
        return np.bincount(self.pieces[:, 0], twice, len(self._origins)) / 2

    def hold(self, ends: Ints, sheet: Ints) -> Bools:
        """Whether each piece is inside its sheet, or on its outline."""
        held = self._windings(ends, sheet) > 0
        if not held.all():
            rows = np.vstack([self.pieces, np.column_stack([sheet, ends])[~held]])
            order, first = same_pieces(rows[:, 0], rows[:, 1:])
            on_outline = np.empty(len(rows), bool)
            on_outline[order] = np.repeat(order[first] < len(self.pieces), np.diff(first, append=len(rows)))
            held[~held] = on_outline[len(self.pieces) :]
        return held

    def untangled(self) -> "Outlines":
        """The boundaries of the regions that the pieces wind round."""
        rows, nodes = self.pieces, len(self._nodes)
        # Only an outline that passes a node twice can be anything but simple.
        visits = np.sort(rows[:, 0] * nodes + rows[:, 1])
        doubtful = np.isin(rows[:, 0], visits[1:][np.diff(visits) == 0] // nodes)
        if not doubtful.any():
            return self
        both = np.unique(np.vstack([rows[doubtful], rows[doubtful][:, [0, 2, 1]]]), axis=0)
        left, right = (self._windings(both[:, way], both[:, 0].copy()) for way in ([1, 2], [2, 1]))
        rows = np.vstack([rows[~doubtful], both[(left > 0) & (right <= 0)]])
        return Outlines(rows[np.argsort(rows[:, 0], kind="stable")], self._nodes, self._origins, self._axes)

    def _windings(self, ends: Ints, sheet: Ints) -> Ints:
        """How often its sheet's outline winds round the place just left of the middle of each piece."""
        offsets = offsets_of(np.bincount(self.pieces[:, 0], minlength=len(self._origins)))
        return _count_windings(self._in_planes(ends, sheet), sheet, self._xy, offsets)

    def _in_planes(self, ends: Ints, sheet: Ints) -> Floats:
        offsets = 2 * np.arange(len(ends) + 1)
        return project_corners(self._nodes, offsets, ends.flatten(), sheet, self._origins, self._axes)


@kernel
def _count_windings(xy: Floats, sheet: Ints, outline: Floats, offsets: Ints) -> Ints:
    """Counts signed crossings of a ray that leaves each piece's middle to its left."""
    windings = np.empty(len(sheet), np.int64)
    for i in range(len(sheet)):
        x, y, dx, dy = xy[2 * i, 0], xy[2 * i, 1], xy[2 * i + 1, 0] - xy[2 * i, 0], xy[2 * i + 1, 1] - xy[2 * i, 1]
        middle, count = -0.5 * (dx * dx + dy * dy), 0
        for j in range(2 * offsets[sheet[i]], 2 * offsets[sheet[i] + 1], 2):
            # In a frame whose first axis points left of the piece; there the piece's own ends are exactly at 0.
            ax, ay, bx, by = outline[j, 0] - x, outline[j, 1] - y, outline[j + 1, 0] - x, outline[j + 1, 1] - y
            ax, ay, bx, by = dx * ay - dy * ax, -(dx * ax + dy * ay), dx * by - dy * bx, -(dx * bx + dy * by)
            if (ax > 0.0 or bx > 0.0) and crosses_ray(ax, ay, bx, by, 0.0, middle):
                count += 1 if by > ay else -1
        windings[i] = count
    return windings
