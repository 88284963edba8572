"""The outline of each sheet after snapping, which can fold it onto itself or twist a tiny loop into it."""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, offsets_of
from dfnagg.geometry.polygon import crosses_ray, project_corners
from dfnagg.network.sheets import Sheets
from dfnagg.runtime.jit import kernel


class Outlines(NamedTuple):
    #: Rows (sheet, from, to), sorted by sheet, each with the sheet to its left; and their ends in the plane.
    pieces: Ints
    xy: Floats
    sheets: Sheets

    def areas(self) -> Floats:
        twice = self.xy[::2, 0] * self.xy[1::2, 1] - self.xy[::2, 1] * self.xy[1::2, 0]
        return np.bincount(self.pieces[:, 0], twice, len(self.sheets)) / 2

    def windings(self, nodes: Floats, ends: Ints, sheet: Ints) -> Ints:
        """How often its sheet's outline winds round the place just left of the middle of each piece."""
        offsets = offsets_of(np.bincount(self.pieces[:, 0], minlength=len(self.sheets)))
        sheet = sheet.copy()
        return _windings(_in_planes(nodes, ends, sheet, self.sheets), sheet, self.xy, offsets)


def snapped_outlines(nodes: Floats, ends: Ints, sheet: Ints, sheets: Sheets) -> Outlines:
    """The boundaries of the regions that the directed pieces wind round."""
    rows = np.column_stack([sheet, ends])
    outlines = Outlines(*_with_ends(rows[np.argsort(sheet, kind="stable")], nodes, sheets))
    rows = outlines.pieces
    # Only an outline that passes a node twice can be anything but simple.
    visits = np.sort(rows[:, 0] * len(nodes) + rows[:, 1])
    doubtful = np.isin(rows[:, 0], visits[1:][np.diff(visits) == 0] // len(nodes))
    if not doubtful.any():
        return outlines
    both = np.unique(np.vstack([rows[doubtful], rows[doubtful][:, [0, 2, 1]]]), axis=0)
    left, right = (outlines.windings(nodes, both[:, way], both[:, 0]) for way in ([1, 2], [2, 1]))
    rows = np.vstack([rows[~doubtful], both[(left > 0) & (right <= 0)]])
    return Outlines(*_with_ends(rows[np.argsort(rows[:, 0], kind="stable")], nodes, sheets))


def _with_ends(rows: Ints, nodes: Floats, sheets: Sheets) -> tuple[Ints, Floats, Sheets]:
    return rows, _in_planes(nodes, rows[:, 1:], rows[:, 0].copy(), sheets), sheets


def _in_planes(nodes: Floats, ends: Ints, sheet: Ints, sheets: Sheets) -> Floats:
    return project_corners(nodes, 2 * np.arange(len(ends) + 1), ends.flatten(), sheet, sheets.origins, sheets.axes)


@kernel
def _windings(xy: Floats, sheet: Ints, outline: Floats, offsets: Ints) -> Ints:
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
