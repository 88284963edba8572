"""The outline of each sheet after snapping, which can fold it onto itself or twist a tiny loop into it."""

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, offsets_of
from dfnagg.geometry.polygon import crosses_ray, project_corners
from dfnagg.network.noding import same_pieces
from dfnagg.runtime.jit import kernel


class SnappedOutlines:
    """The outlines of some sheets, as pieces between nodes. The sheets have these `origins` and `axes`."""

    def __init__(self, pieces: Ints, nodes: Floats, origins: Floats, axes: Floats) -> None:
        #: Rows (sheet, from, to), sorted by sheet, each with the sheet to its left.
        self.pieces = pieces
        self._nodes = nodes
        self._origins = origins
        self._axes = axes
        self._xy = self._in_planes(pieces[:, 1:], pieces[:, 0].copy())

    def areas(self) -> Floats:
        """The area of each sheet, by the shoelace formula."""
        start, end = self._xy[::2], self._xy[1::2]
        twice = start[:, 0] * end[:, 1] - start[:, 1] * end[:, 0]
        return np.bincount(self.pieces[:, 0], twice, len(self._origins)) / 2

    def contain(self, ends: Ints, sheet: Ints) -> Bools:
        """Whether each of these other pieces is inside its sheet, or on its outline."""
        is_inside = self._windings(ends, sheet) > 0
        if not is_inside.all():
            rows = np.vstack([self.pieces, np.column_stack([sheet, ends])[~is_inside]])
            order, runs = same_pieces(rows[:, 0], rows[:, 1:])
            is_on_outline = np.empty(len(rows), bool)
            is_on_outline[order] = np.repeat(order[runs] < len(self.pieces), np.diff(runs, append=len(rows)))
            is_inside[~is_inside] = is_on_outline[len(self.pieces) :]
        return is_inside

    def without_loops(self) -> "SnappedOutlines":
        """The boundaries of the regions that the pieces wind round."""
        rows = self.pieces
        node_count = len(self._nodes)
        # Only an outline that passes a node twice can be anything but simple.
        visits = np.sort(rows[:, 0] * node_count + rows[:, 1])
        is_doubtful = np.isin(rows[:, 0], visits[1:][np.diff(visits) == 0] // node_count)
        if not is_doubtful.any():
            return self

        both_ways = np.unique(np.vstack([rows[is_doubtful], rows[is_doubtful][:, [0, 2, 1]]]), axis=0)
        sheet = both_ways[:, 0].copy()
        is_sheet_left = self._windings(both_ways[:, [1, 2]], sheet) > 0
        is_sheet_right = self._windings(both_ways[:, [2, 1]], sheet) > 0
        rows = np.vstack([rows[~is_doubtful], both_ways[is_sheet_left & ~is_sheet_right]])
        return SnappedOutlines(rows[np.argsort(rows[:, 0], kind="stable")], self._nodes, self._origins, self._axes)

    def _windings(self, ends: Ints, sheet: Ints) -> Ints:
        """How often its sheet's outline winds round the place just left of the middle of each piece."""
        offsets = offsets_of(np.bincount(self.pieces[:, 0], minlength=len(self._origins)))
        return _count_windings(self._in_planes(ends, sheet), sheet, self._xy, offsets)

    def _in_planes(self, ends: Ints, sheet: Ints) -> Floats:
        """The two ends of each piece in turn, in the axes of its sheet."""
        offsets = 2 * np.arange(len(ends) + 1)
        return project_corners(self._nodes, offsets, ends.flatten(), sheet, self._origins, self._axes)


@kernel
def _count_windings(xy: Floats, sheet: Ints, outline: Floats, offsets: Ints) -> Ints:
    """The signed crossings of the outline by a ray that leaves each piece's middle to its left."""
    windings = np.empty(len(sheet), np.int64)
    for i in range(len(sheet)):
        x, y = xy[2 * i, 0], xy[2 * i, 1]
        dx, dy = xy[2 * i + 1, 0] - x, xy[2 * i + 1, 1] - y
        # In the frame (u, v), u points left of the piece, and the piece's own ends have u = 0 exactly.
        middle_v = -0.5 * (dx * dx + dy * dy)
        count = 0
        for j in range(2 * offsets[sheet[i]], 2 * offsets[sheet[i] + 1], 2):
            ax, ay = outline[j, 0] - x, outline[j, 1] - y
            bx, by = outline[j + 1, 0] - x, outline[j + 1, 1] - y
            au, av = dx * ay - dy * ax, -(dx * ax + dy * ay)
            bu, bv = dx * by - dy * bx, -(dx * bx + dy * by)
            if (au > 0.0 or bu > 0.0) and crosses_ray(au, av, bu, bv, 0.0, middle_v):
                count += 1 if bv > av else -1
        windings[i] = count
    return windings
