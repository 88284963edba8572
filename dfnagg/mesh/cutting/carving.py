"""Cuts a conforming mesh along the sections of tubes, so that the cells outside them just clear their true edges.

Cells are cut along chords between points of the edge. Then each chord is bent outwards, to the point where the tangents
at its ends meet, which adds an *ear* to the cell inside. So on a trace or an outline the mesh has the edge exactly.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, following, insert_after, take_rows
from dfnagg.mesh.cutting.cutter import Cut, Cutter
from dfnagg.mesh.cutting.halving import SNAP
from dfnagg.mesh.cutting.tubes import Section, beyond, in_cylinder, touching
from dfnagg.mesh.edges import find_edges, segments_of_corners
from dfnagg.runtime.progress import track
from dfnagg.sorting import group_by

#: A cell takes several passes if the edge crosses it several times, or if it has no room for an ear.
_PASSES = 24
#: Across the tube, in radii: the longest chord that gets an ear, and the widest cell that may hold an ellipse's tip.
_LONGEST, _WIDEST = 1.0, 0.5
#: The least angle that an ear may leave in the cell outside it.
_SHARPEST = 1e-6


def carve(start: Cut, sections: Sequence[Section]) -> Cut:
    """The sections' `cells` are parents in `start`. Its cells must be so small that the sections reach their sides."""
    mesh, (first, pieces) = start.mesh, group_by(start.parent, 0)
    near = [_crossed(start, section, pieces[take_rows(first, section.cells)[1]]) for section in sections]
    cells, numbers = np.concatenate(near), np.repeat(np.arange(len(near)), [len(own) for own in near])
    if not len(cells):
        return start
    first, order = group_by(cells, mesh.cells)
    cutter, counts = Cutter(start, np.diff(first) > 0), np.diff(first)
    # Sections in different cells are done together. The last is for the cells that have none, and is far from them.
    matrices = np.array([*(section.matrix for section in sections), np.zeros((2, 4))])
    shifts = np.array([*(section.shift for section in sections), np.full(4, 2.0)])
    slacks = np.array([*(section.slack for section in sections), 0.0])
    own = [
        np.where(turn < counts, numbers[order].take(first[:-1] + turn, mode="clip"), -1) for turn in range(counts.max())
    ]
    turns = [_Turn(cutter, start, section, matrices, shifts, slacks) for section in own]
    for turn in turns:
        for column in (2, 3, 1):
            _repeat(cutter, partial(turn.cut_straight, column))
    for turn in track(turns, "following wells", len(turns)):
        _repeat(cutter, turn.cut_chords)
    for turn in turns:
        turn.add_ears()
    return cutter.finish()


def _crossed(start: Cut, section: Section, cells: Ints) -> Ints:
    """Those that the section's edge may pass through."""
    offsets, corners = take_rows(start.mesh.offsets, cells)
    places, starts = section.place(start.mesh.xy[corners]), offsets[:-1]
    reached = np.logical_or.reduceat(np.less(*in_cylinder(places, places[following(offsets)])), starts)
    outside = np.maximum.reduceat(beyond(places), starts) > 0
    crossed: Ints = cells[reached & outside & (np.minimum.reduceat(places[:, 2:], starts) < 0).all(axis=1)]
    return crossed


def _repeat(cutter: Cutter, step: Callable[[], None]) -> None:
    for _ in range(_PASSES):
        before = len(cutter.xy)
        step()
        if len(cutter.xy) == before:
            break


class _Turn(NamedTuple):
    """One section, or -1, for each cell of the starting mesh."""

    cutter: Cutter
    start: Cut
    section: Ints
    matrices: Floats
    shifts: Floats
    slacks: Floats

    def _own(self) -> Ints:
        return self.section[self.cutter.origin[self.cutter.cell]]

    def _places(self) -> tuple[Floats, Floats]:
        """The place of each corner, and its slack."""
        own = self._own()
        return np.einsum("pa,pab->pb", self.cutter.xy, self.matrices[own]) + self.shifts[own], self.slacks[own]

    def _any(self, corners: Bools) -> Bools:
        """For each corner, whether its cell has one of these."""
        return np.logical_or.reduceat(corners, self.cutter.part.offsets[:-1])[self.cutter.cell]

    def cut_straight(self, column: int) -> None:
        """Where one number of the place is 0: at a leg's plane, or along a tip that is thinner than its cell."""
        cutter, (places, slack) = self.cutter, self._places()
        starts, after = cutter.part.offsets[:-1], following(cutter.part.offsets)
        cells = touching(cutter.part.offsets, places, slack)
        if column == 1:
            widths = np.maximum.reduceat(places[:, 1], starts) - np.minimum.reduceat(places[:, 1], starts)
            cells &= (widths > _WIDEST) & (np.maximum.reduceat(np.abs(places[:, 0]), starts) >= 1)
        values = places[:, column]
        signs = _signs(values, slack) * cells[cutter.cell]
        if len(sides := np.flatnonzero(signs * signs[after] < 0)):
            cutter.insert(sides, values[sides] / (values - values[after])[sides])
            places, slack = self._places()
        cutter.split(_signs(places[:, column], slack) * cells[cutter.cell])

    def _sides(self) -> tuple[Floats, Bools, Floats, Bools]:
        """The corners' places; the cells that touch their section; there, the sign of how far outside the cylinder each
        corner is; and the sides of cells with a corner outside that dip into it, though neither of their ends does."""
        offsets, (places, slack) = self.cutter.part.offsets, self._places()
        cells, after = touching(offsets, places, slack), following(offsets)
        signs = _signs(np.hypot(*places[:, :2].T) - 1, slack) * cells[self.cutter.cell]
        dips = np.less(*in_cylinder(places, places[after], slack)) & (signs >= 0) & (signs[after] >= 0)
        return places, cells, signs, dips & self._any(signs > 0)

    def cut_chords(self) -> None:
        """A side that dips from outside gets a point inside, from which the next pass cuts on."""
        self._halve_chords()
        cutter, (places, cells, signs, dips) = self.cutter, self._sides()
        after = following(cutter.part.offsets)
        (first, last), crosses = in_cylinder(places, places[after]), signs * signs[after] < 0
        if len(sides := np.flatnonzero(crosses | (dips & (signs + signs[after] > 0)))):
            cutter.insert(sides, np.where(crosses, np.where(signs > 0, first, last), (first + last) / 2)[sides])
        places, slack = self._places()
        cutter.split(_signs(np.hypot(*places[:, :2].T) - 1, slack) * cells[cutter.cell])

    def _halve_chords(self) -> None:
        """Cut a cell square to a chord that cannot have an ear, once nothing else is to be cut there."""
        cutter, (places, cells, signs, dips) = self.cutter, self._sides()
        dips[self._ears(places, signs, dips)[0]] = False
        outside = signs + signs[following(cutter.part.offsets)] > 0
        if len(sides := np.flatnonzero(dips & ~self._any((signs < 0) | (dips & outside)))):
            ends, (middles, normals) = following(cutter.part.offsets)[sides], np.zeros((2, len(cells), 2))
            (first, last), steps = in_cylinder(places[sides], places[ends]), cutter.xy[ends] - cutter.xy[sides]
            middles[cutter.cell[sides]] = cutter.xy[sides] + (first + last)[:, None] / 2 * steps
            normals[cutter.cell[sides]] = steps / ((last - first) * (steps**2).sum(axis=1))[:, None]
            cutter.halve(middles, normals, SNAP)

    def add_ears(self) -> None:
        cutter, (places, _, signs, dips) = self.cutter, self._sides()
        sides, along, aside = self._ears(places, signs, dips)
        if len(sides):
            axes = self.start.mesh.layout.axes[cutter.part.sheet[cutter.cell[sides]]]
            cutter.insert(sides, along, np.einsum("sa,sax->sx", aside, axes))

    def _ears(self, places: Floats, signs: Floats, dips: Bools) -> tuple[Ints, Floats, Floats]:
        """The sides that can be bent into their cells, and to where: how far along each, and by what vector aside."""
        cutter, part, after = self.cutter, self.cutter.part, following(self.cutter.part.offsets)
        twin = find_edges(part.offsets, part.connectivity, part.sheet, len(part.points)).twin
        tags = part.offsets, part.connectivity, part.node, part.segment, self.start.mesh.layout.segments
        parent = self.start.parent[cutter.origin[cutter.cell]]
        chords = dips & (signs == 0) & (signs[after] == 0) & (twin >= 0) & (parent == parent[twin])
        sides = np.flatnonzero(chords & (segments_of_corners(*tags) < 0))
        steps = cutter.xy[after[sides]] - cutter.xy[sides]
        normals, (a, b) = steps[:, ::-1] * [-1, 1], places[[sides, after[sides]], :2]
        outwards = np.einsum("sa,sab->sb", normals, self.matrices[self._own()[sides], :, :2])
        rises, squares = 2 * ((a + b) * outwards).sum(axis=1), ((b - a) ** 2).sum(axis=1)
        fits = (rises > 0) & (squares < _LONGEST**2)
        along, aside = np.array([((a - b) * outwards).sum(axis=1), squares])[:, fits] / rises[fits]
        sides, along, aside = sides[fits], 0.5 + along, aside[:, None] * normals[fits]
        sound = self._have_room(sides, cutter.xy[sides] + along[:, None] * steps[fits] + aside)
        return sides[sound], along[sound], aside[sound]

    def _have_room(self, sides: Ints, tips: Floats) -> Bools:
        """Whether the cell of each side stays sound if these are bent to their tips."""
        if not len(sides):
            return np.zeros(0, bool)
        cells, row = np.unique(self.cutter.cell[sides], return_inverse=True)
        offsets, corners = take_rows(self.cutter.part.offsets, cells)
        offsets, xy = insert_after(offsets, self.cutter.xy[corners], corners.searchsorted(sides), tips)
        steps = (xy[following(offsets)] - xy) @ np.array([1, 1j])
        # A side that is tangent too would fold back on the ear.
        folded = np.abs(np.angle(-steps[following(offsets)] * steps.conj())) < _SHARPEST
        roomy: Bools = self.cutter.are_sound(offsets, xy) & ~np.logical_or.reduceat(folded, offsets[:-1])
        return roomy[row]


def _signs(values: Floats, slack: Floats) -> Floats:
    return np.where(np.abs(values) > slack, np.sign(values), 0.0)
