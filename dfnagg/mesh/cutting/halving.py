"""Halves the cells of a conforming mesh until they are small for their distance from some ellipses and points."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Bools, Floats, Ints, offsets_of, row_of, take_rows
from dfnagg.mesh.cutting.cutter import Cut, Cutter
from dfnagg.sorting import group_by

Complex = NDArray[np.complex128]

#: A cut goes through a vertex that is within this share of the cell's length of its middle.
SNAP = 0.15
_MAX_PASSES = 200


class Pole(NamedTuple):
    """An ellipse, or a point if it has no `size`. Positions are complex numbers in the frame of its sheet.

    The *scale* at a position is the geometric mean of its distances from the foci, but at least `least`. Cells in
    proportion to that are all alike under Joukowski's map, so a long ellipse takes no more of them than a circle.
    """

    sheet: int
    focus: complex
    other_focus: complex
    #: The sum of the semi-axes.
    size: float
    least: float
    #: The greatest length of a cell over its scale: anywhere, and on the ellipse.
    grading: float
    on_ellipse: float


def halve_towards(start: Cut, poles: list[Pole], frames: Floats) -> Cut:
    """Each sheet's `frames` entry maps its axes to those in which lengths are measured."""
    mesh, columns = start.mesh, [np.array(column) for column in zip(*poles, strict=True)]
    first, members = group_by(columns[0], len(frames))
    cells = np.flatnonzero(np.diff(first)[mesh.sheet])
    offsets, corners = take_rows(mesh.offsets, cells)
    z = _in_frames(mesh.xy[corners], frames[mesh.sheet[cells[row_of(offsets)]]])
    middles, one, other = _extents(offsets, z)
    taken, entries = take_rows(first, mesh.sheet[cells])
    cell, pole, lengths = row_of(taken), members[entries], np.abs(z[one] - z[other])
    # The pieces of a cell need only look at the poles that some part of it may be too long for.
    acts = _too_long([column[pole] for column in columns], middles[cell], lengths[cell], lengths[cell])
    first, members = offsets_of(np.bincount(cells[cell[acts]], minlength=mesh.cells)), pole[acts]
    if not acts.any():
        return start

    cutter = Cutter(start, np.diff(first) > 0)
    for _ in range(_MAX_PASSES):
        sheet, (taken, entries) = cutter.part.sheet, take_rows(first, cutter.origin)
        z, cell = _in_frames(cutter.xy, frames[sheet[cutter.cell]]), row_of(taken)
        middles, one, other = _extents(cutter.part.offsets, z)
        spans, large = z[one] - z[other], np.zeros(len(sheet), bool)
        own = [column[members[entries]] for column in columns]
        large[cell[_too_long(own, middles[cell], np.abs(spans)[cell], 0.0)]] = True
        steps = large / spans.conj()
        normals = np.einsum("cab,bc->ca", frames[sheet], [steps.real, steps.imag])
        if not (large.any() and cutter.halve((cutter.xy[one] + cutter.xy[other]) / 2, normals, SNAP)):
            break
    return cutter.finish()


def _in_frames(xy: Floats, frames: Floats) -> Complex:
    return np.asarray(np.einsum("pa,pab->pb", xy, frames) @ np.array([1, 1j]))


def _extents(offsets: Ints, z: Complex) -> tuple[Complex, Ints, Ints]:
    """The middle of each cell, and two of its corners that are about as far apart as any."""
    cell, starts, ends = row_of(offsets), offsets[:-1], list[Ints]()
    middles = np.asarray(np.add.reduceat(z, starts) / np.diff(offsets), np.complex128)
    for _ in range(2):
        distances = np.abs(z - (z[ends[-1]] if ends else middles)[cell])
        farthest = np.where(distances == np.maximum.reduceat(distances, starts)[cell], np.arange(len(cell)), 0)
        ends.append(np.maximum.reduceat(farthest, starts))
    return middles, ends[0], ends[1]


def _too_long(poles: list[NDArray[np.generic]], middles: Complex, lengths: Floats, leeway: Floats | float) -> Bools:
    """For each cell and its pole, if the cell were up to `leeway` nearer."""
    _, focus, other_focus, size, least, grading, on_ellipse = (np.asarray(column) for column in poles)
    one, other = np.abs(middles - focus), np.abs(middles - other_focus)
    scales = np.maximum(np.sqrt((one - leeway).clip(0) * (other - leeway).clip(0)), least)
    # The size of the ellipse with the same foci that goes through the cell.
    sizes = (one + other + np.sqrt(((one + other) ** 2 - np.abs(focus - other_focus) ** 2).clip(0))) / 2
    crossed = np.abs(sizes - size) * scales < (lengths + leeway) * np.maximum(sizes, size)
    too_long: Bools = lengths > np.where(crossed, on_ellipse, grading) * scales
    return too_long
