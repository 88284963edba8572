"""Grading a conforming mesh towards ellipses and points, by halving cells until they are small for their distance.

At a position whose distances from an ellipse's foci are d1 and d2, the *scale* is sqrt(d1 d2). For a circle or a point
that is just the distance from its centre. A cell is halved while

    length > grading * max(scale, least scale).

Joukowski's map takes the outside of a circle to the outside of the ellipse, and stretches lengths in proportion to the
scale. Cells that obey the rule are therefore like those round a circle, and a long ellipse takes no more of them.

Lengths are measured in a *frame* of each sheet, which is a linear map of its axes. Positions in a frame are complex
numbers.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, offsets_of, row_of, take_rows
from dfnagg.geometry.polygon import Complexes, as_complex
from dfnagg.mesh.corner_reductions import cell_max, cell_sum
from dfnagg.mesh.cutting.cutter import Cut, Cutter
from dfnagg.mesh.mesh import Mesh
from dfnagg.sorting import group_by

#: A halving cut goes through any vertex that is within this share of the halved length from it.
SNAP = 0.15
_MOST_PASSES = 200


class GradingTarget(NamedTuple):
    """An ellipse or a point that cells are graded towards, in the frame of its sheet."""

    sheet: int
    focus: complex
    other_focus: complex
    #: The sum of the semi-axes, which is 0 for a point.
    size: float
    #: The scale is never taken to be less than this.
    least_scale: float
    #: The greatest length of a cell over its scale.
    grading: float
    #: The same for a cell that the ellipse may pass through.
    grading_on_ellipse: float


class _TargetArrays(NamedTuple):
    """Many targets, with an array for each field of `GradingTarget`."""

    sheet: Ints
    focus: Complexes
    other_focus: Complexes
    size: Floats
    least_scale: Floats
    grading: Floats
    grading_on_ellipse: Floats

    def take(self, targets: Ints) -> "_TargetArrays":
        return _TargetArrays._make(field[targets] for field in self)


class _CellExtents(NamedTuple):
    """The place and the length of each cell, in its sheet's frame."""

    #: The mean of the corners.
    middle: Complexes
    #: Two corners that are about as far apart as any, shape (2, cells).
    ends: Ints
    #: The vector from the second of those corners to the first. Its modulus is the cell's length.
    span: Complexes


def halve_towards(start: Cut, targets: Sequence[GradingTarget], frames: Floats) -> Cut:
    """The mesh graded towards the targets. A position in sheet s is `xy @ frames[s]` in that sheet's frame."""
    arrays = _TargetArrays._make(np.array(field) for field in zip(*targets, strict=True))
    target_offsets, targets_of_cells = _targets_in_reach(start.mesh, arrays, frames)
    if not len(targets_of_cells):
        return start
    cutter = Cutter(start, np.diff(target_offsets) > 0)
    for _ in range(_MOST_PASSES):
        cell_frames = frames[cutter.part.sheet]
        extents = _extents(cutter.part.offsets, cutter.xy, cell_frames)
        offsets, entries = take_rows(target_offsets, cutter.origin)
        cell = row_of(offsets)
        lengths = np.abs(extents.span)
        is_too_long = _is_too_long(arrays.take(targets_of_cells[entries]), extents.middle[cell], lengths[cell], 0.0)
        if not is_too_long.any():
            break
        has_changed = _halve(cutter, cell[is_too_long], extents, cell_frames)
        if not has_changed:
            break
    return cutter.finish()


def _targets_in_reach(mesh: Mesh, targets: _TargetArrays, frames: Floats) -> tuple[Ints, Ints]:
    """A ragged list of the targets that some piece of each cell may be too long for. Its pieces can ignore the rest."""
    sheet_offsets, by_sheet = group_by(targets.sheet, len(frames))
    cells = np.flatnonzero(np.diff(sheet_offsets)[mesh.sheet])
    offsets, corners = take_rows(mesh.offsets, cells)
    extents = _extents(offsets, mesh.xy[corners], frames[mesh.sheet[cells]])
    # Pair each of those cells with every target on its sheet.
    pair_offsets, entries = take_rows(sheet_offsets, mesh.sheet[cells])
    row = row_of(pair_offsets)
    target = by_sheet[entries]
    lengths = np.abs(extents.span)[row]
    is_in_reach = _is_too_long(targets.take(target), extents.middle[row], lengths, nearer_by=lengths)
    return offsets_of(np.bincount(cells[row[is_in_reach]], minlength=mesh.cells)), target[is_in_reach]


def _halve(cutter: Cutter, cells: Ints, extents: _CellExtents, cell_frames: Floats) -> bool:
    """Cut these cells along the perpendicular bisector, in the frame, of their span. Returns whether any changed."""
    # The gradient in the frame of a function that rises by 1 along the span. It is 0 in a cell that is not to be cut.
    rise = np.zeros(len(cell_frames))
    rise[cells] = 1.0
    gradients = rise / extents.span.conj()
    normals = np.einsum("cab,bc->ca", cell_frames, [gradients.real, gradients.imag])
    middles = (cutter.xy[extents.ends[0]] + cutter.xy[extents.ends[1]]) / 2
    return cutter.halve(middles, normals, SNAP)


def _extents(offsets: Ints, xy: Floats, cell_frames: Floats) -> _CellExtents:
    """The extent of each cell: from the corner farthest from its middle to the corner farthest from that one."""
    cell = row_of(offsets)
    z = as_complex(np.einsum("pa,pab->pb", xy, cell_frames[cell]))

    def farthest_from(positions: Complexes) -> Ints:
        distances = np.abs(z - positions[cell])
        is_farthest = distances == cell_max(offsets, distances)[cell]
        return cell_max(offsets, np.where(is_farthest, np.arange(len(cell)), 0))

    middles = cell_sum(offsets, z) / np.diff(offsets)
    first = farthest_from(middles)
    second = farthest_from(z[first])
    return _CellExtents(middles, np.array([first, second]), z[first] - z[second])


def _is_too_long(targets: _TargetArrays, middles: Complexes, lengths: Floats, nearer_by: Floats | float) -> Bools:
    """Whether each cell is too long for the target in the same row, or would be if it were up to `nearer_by` nearer."""
    d1 = np.abs(middles - targets.focus)
    d2 = np.abs(middles - targets.other_focus)
    scales = np.maximum(np.sqrt((d1 - nearer_by).clip(0) * (d2 - nearer_by).clip(0)), targets.least_scale)
    # The size of the ellipse with the same foci through the cell's middle. The distance between the two ellipses is
    # about the scale times the relative difference of their sizes.
    minor_axes = np.sqrt(((d1 + d2) ** 2 - np.abs(targets.focus - targets.other_focus) ** 2).clip(0))
    sizes = (d1 + d2 + minor_axes) / 2
    is_on_ellipse = np.abs(sizes - targets.size) * scales < (lengths + nearer_by) * np.maximum(sizes, targets.size)
    is_too_long: Bools = lengths > np.where(is_on_ellipse, targets.grading_on_ellipse, targets.grading) * scales
    return is_too_long
