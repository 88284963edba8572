r"""Cutting a conforming mesh along the sections of tubes, so that the cells outside just clear their true edges.

`tube_legs` defines the leg coordinates (p, q, e0, e1), in which a section's curved edge is the unit circle. Carving has
three steps.

1. Cut along straight lines: the end planes, and the major axis where a tip of the ellipse is thinner than its cell.
2. Cut along *chords* between the points where the curved edge crosses the sides of cells.
3. Bend each chord ab outwards to its *apex* t, where the tangents at a and b meet. The cell inside gains the *tangent
   triangle* atb, which covers the arc.

                        t
                      /   \               outside
                    / . - . \
                  /.' arc   '.\
                 a - - - - - - b
                      chord               inside

So on a trace or an outline the mesh has the section's edge exactly. With n a normal of the chord in the sheet, and all
vectors in (p, q), the conditions t . a = t . b = 1 give

    t = a + (1/2 + (a - b) . n / D) (b - a) + (|b - a|^2 / D) n,    where D = 2 (a + b) . n.

A chord that cannot be bent, because it is too long or the cell outside has no room, is halved in step 2.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, following, insert_after, take_rows
from dfnagg.geometry.polygon import as_complex
from dfnagg.mesh.corner_reductions import cell_any, cell_max, cell_min
from dfnagg.mesh.cutting.cutter import Cut, Cutter, signs_beyond
from dfnagg.mesh.cutting.halving import SNAP
from dfnagg.mesh.cutting.tube_legs import (
    ACROSS,
    BEYOND_ENDS,
    E0,
    E1,
    P,
    Q,
    outside_cylinder,
    outside_leg,
    reaches_into_leg,
    spans_in_cylinder,
)
from dfnagg.mesh.cutting.tubes import Section
from dfnagg.mesh.edges import find_edges
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import corner_segments
from dfnagg.runtime.progress import track
from dfnagg.sorting import group_by

#: A cell takes several passes if the edge crosses it several times, or if it has no room for a tangent triangle.
_MOST_PASSES = 24
#: The longest chord that is bent, in radii across the tube.
_LONGEST_CHORD = 1.0
#: The widest cell that may hold a tip of an ellipse, in radii.
_WIDEST_AT_TIP = 0.5
#: The least angle, in radians, that a bent chord may leave in the cell outside it.
_LEAST_ANGLE = 1e-6


def carve(start: Cut, sections: Sequence[Section]) -> Cut:
    """The mesh cut along the sections' edges. Its cells must be so small that every section reaches their sides.

    The sections were found on the original mesh, so their `cells` are parents in `start`.
    """
    sections_by_round = _plan_rounds(start, sections)
    if not sections_by_round:
        return start
    cutter = Cutter(start, sections_by_round[0] >= 0)
    maps = _SectionMaps.of(sections)
    rounds = [_CarvingRound(cutter, start, maps, section_of_cell) for section_of_cell in sections_by_round]
    for each in rounds:
        for column in (E0, E1, Q):
            _until_unchanged(cutter, partial(each.cut_straight, column))
    for each in track(rounds, "following wells", len(rounds)):
        _until_unchanged(cutter, each.cut_chords)
    for each in rounds:
        each.bend_chords()
    return cutter.finish()


def _plan_rounds(start: Cut, sections: Sequence[Section]) -> list[Ints]:
    """For each round of carving, the section that each cell is to be cut along, or -1.

    Sections in different cells are carved together, and round k takes the k-th section that crosses each cell.
    """
    piece_offsets, pieces = group_by(start.parent, 0)
    crossed = [
        _crossed_cells(start.mesh, section, pieces[take_rows(piece_offsets, section.cells)[1]]) for section in sections
    ]
    cells = np.concatenate(crossed)
    if not len(cells):
        return []
    offsets, order = group_by(cells, start.mesh.cells)
    sections_by_cell = np.repeat(np.arange(len(sections)), [len(own) for own in crossed])[order]
    counts = np.diff(offsets)
    return [np.where(k < counts, sections_by_cell.take(offsets[:-1] + k, mode="clip"), -1) for k in range(counts.max())]


def _crossed_cells(mesh: Mesh, section: Section, cells: Ints) -> Ints:
    """Those of the cells that the section's edge may pass through."""
    offsets, corners = take_rows(mesh.offsets, cells)
    coordinates = section.leg_coordinates(mesh.xy[corners])
    enters_cylinder = cell_any(offsets, spans_in_cylinder(coordinates, coordinates[following(offsets)]).has_length)
    is_partly_outside = cell_max(offsets, outside_leg(coordinates)) > 0
    is_partly_behind_planes = (cell_min(offsets, coordinates[:, BEYOND_ENDS]) < 0).all(axis=1)
    crossed: Ints = cells[enters_cylinder & is_partly_outside & is_partly_behind_planes]
    return crossed


def _until_unchanged(cutter: Cutter, step: Callable[[], None]) -> None:
    """Repeat a step until it adds no corner."""
    for _ in range(_MOST_PASSES):
        corners_before = len(cutter.xy)
        step()
        if len(cutter.xy) == corners_before:
            break


class _SectionMaps(NamedTuple):
    """The `matrix`, `shift` and `slack` of all sections. A last row, for section -1, puts any position far outside."""

    matrices: Floats
    shifts: Floats
    slacks: Floats

    @classmethod
    def of(cls, sections: Sequence[Section]) -> "_SectionMaps":
        return cls(
            np.array([*(section.matrix for section in sections), np.zeros((2, 4))]),
            np.array([*(section.shift for section in sections), np.full(4, 2.0)]),
            np.array([*(section.slack for section in sections), 0.0]),
        )


class _CylinderSurvey(NamedTuple):
    """How the cutter's cells lie against the cylinders of their sections."""

    #: The leg coordinates of each corner.
    coordinates: Floats
    #: Whether each cell reaches into its section.
    is_reaching: Bools
    #: For each corner: 1 outside the cylinder, -1 inside, and 0 on it or in a cell that does not reach its section.
    signs: Floats
    #: For each side: whether it passes through the cylinder with neither end inside, in a cell with a corner outside.
    is_dipping: Bools


class _Apexes(NamedTuple):
    """Chords that can be bent, and their apexes."""

    #: Each chord, as a side of the cell outside it.
    sides: Ints
    #: How far along that side the apex is, from 0 to 1.
    along: Floats
    #: The vector from there to the apex, in the sheet's axes.
    displacements: Floats


class _CarvingRound(NamedTuple):
    """The steps of carving, for at most one section in each cell."""

    cutter: Cutter
    start: Cut
    maps: _SectionMaps
    #: The section, or -1, of each cell of the starting mesh.
    section_of_cell: Ints

    def cut_straight(self, column: int) -> None:
        """Make one pass of cuts where a leg coordinate is 0: e0 or e1 at an end plane, or q on the major axis."""
        cutter = self.cutter
        offsets = cutter.part.offsets
        coordinates, slack = self._coordinates()
        is_cut = reaches_into_leg(offsets, coordinates, slack)
        if column == Q:
            widths = cell_max(offsets, coordinates[:, Q]) - cell_min(offsets, coordinates[:, Q])
            reaches_tip = cell_max(offsets, np.abs(coordinates[:, P])) >= 1
            is_cut &= (widths > _WIDEST_AT_TIP) & reaches_tip
        values = coordinates[:, column]
        signs = self._signs(values, slack, is_cut)
        after = following(offsets)
        sides = np.flatnonzero(signs * signs[after] < 0)
        if len(sides):
            cutter.insert(sides, values[sides] / (values[sides] - values[after[sides]]))
            coordinates, slack = self._coordinates()
        cutter.split(self._signs(coordinates[:, column], slack, is_cut))

    def cut_chords(self) -> None:
        """Make one pass of cuts along chords.

        A side that crosses the cylinder gains the crossing. A side that dips into it from outside gains a point inside,
        so that the next pass finds two crossings.
        """
        self._halve_unbendable_chords()
        cutter = self.cutter
        coordinates, is_reaching, signs, is_dipping = self._survey()
        after = following(cutter.part.offsets)
        is_crossing = signs * signs[after] < 0
        has_end_outside = signs + signs[after] > 0
        sides = np.flatnonzero(is_crossing | (is_dipping & has_end_outside))
        if len(sides):
            spans = spans_in_cylinder(coordinates, coordinates[after])
            crossing = np.where(signs > 0, spans.first, spans.last)
            cutter.insert(sides, np.where(is_crossing, crossing, spans.middle)[sides])
        coordinates, slack = self._coordinates()
        cutter.split(self._signs(outside_cylinder(coordinates), slack, is_reaching))

    def bend_chords(self) -> None:
        """Bend every chord that can be bent to its apex."""
        cutter = self.cutter
        sides, along, displacements = self._apexes(self._survey())
        if len(sides):
            axes = self.start.mesh.layout.axes[cutter.part.sheet[cutter.cell[sides]]]
            cutter.insert(sides, along, np.einsum("sa,sax->sx", displacements, axes))

    def _halve_unbendable_chords(self) -> None:
        """Cut a cell square to a chord that cannot be bent, once nothing else is to be cut in that cell."""
        cutter = self.cutter
        survey = self._survey()
        coordinates, _, signs, is_dipping = survey
        is_unbendable = is_dipping.copy()
        is_unbendable[self._apexes(survey).sides] = False
        after = following(cutter.part.offsets)
        has_end_outside = signs + signs[after] > 0
        has_other_cuts = self._anywhere_in_cell((signs < 0) | (is_unbendable & has_end_outside))
        sides = np.flatnonzero(is_unbendable & ~has_other_cuts)
        if not len(sides):
            return
        spans = spans_in_cylinder(coordinates[sides], coordinates[after[sides]])
        vectors = cutter.xy[after[sides]] - cutter.xy[sides]
        middles = np.zeros((len(cutter.origin), 2))
        middles[cutter.cell[sides]] = cutter.xy[sides] + spans.middle[:, None] * vectors
        # Each normal is scaled so that the distance along it is in lengths of the chord.
        normals = np.zeros((len(cutter.origin), 2))
        normals[cutter.cell[sides]] = vectors / ((spans.last - spans.first) * (vectors**2).sum(axis=1))[:, None]
        cutter.halve(middles, normals, SNAP)

    def _corner_sections(self) -> Ints:
        return self.section_of_cell[self.cutter.origin[self.cutter.cell]]

    def _coordinates(self) -> tuple[Floats, Floats]:
        """The leg coordinates of each corner, and their slack."""
        section = self._corner_sections()
        coordinates = np.einsum("pa,pab->pb", self.cutter.xy, self.maps.matrices[section]) + self.maps.shifts[section]
        return coordinates, self.maps.slacks[section]

    def _signs(self, values: Floats, slack: Floats, is_cut: Bools) -> Floats:
        """The sign of a value at each corner: 0 within its slack, and in the cells that are not to be cut."""
        return np.where(is_cut[self.cutter.cell], signs_beyond(values, slack), 0.0)

    def _anywhere_in_cell(self, flags: Bools) -> Bools:
        """For each corner, whether the flag is set at any corner of its cell."""
        return cell_any(self.cutter.part.offsets, flags)[self.cutter.cell]

    def _survey(self) -> _CylinderSurvey:
        offsets = self.cutter.part.offsets
        after = following(offsets)
        coordinates, slack = self._coordinates()
        is_reaching = reaches_into_leg(offsets, coordinates, slack)
        signs = self._signs(outside_cylinder(coordinates), slack, is_reaching)
        enters = spans_in_cylinder(coordinates, coordinates[after], slack).has_length
        is_dipping = enters & (signs >= 0) & (signs[after] >= 0) & self._anywhere_in_cell(signs > 0)
        return _CylinderSurvey(coordinates, is_reaching, signs, is_dipping)

    def _movable_chords(self, survey: _CylinderSurvey) -> Ints:
        """The chords that are not on an outline, a trace, or the border between two cells of the original mesh."""
        cutter = self.cutter
        part = cutter.part
        is_on_cylinder = survey.signs == 0
        is_chord = survey.is_dipping & is_on_cylinder & is_on_cylinder[following(part.offsets)]
        twin = find_edges(part.offsets, part.connectivity, part.sheet, len(part.points)).twin
        parent = self.start.parent[cutter.origin[cutter.cell]]
        is_within_parent = (twin >= 0) & (parent == parent[twin])
        is_off_trace = corner_segments(part, self.start.mesh.layout) < 0
        return np.flatnonzero(is_chord & is_within_parent & is_off_trace)

    def _apexes(self, survey: _CylinderSurvey) -> _Apexes:
        """The chords that can be bent, with their apexes, by the formula at the top of this module."""
        cutter = self.cutter
        sides = self._movable_chords(survey)
        ends = following(cutter.part.offsets)[sides]
        vectors = cutter.xy[ends] - cutter.xy[sides]
        normals = vectors[:, ::-1] * [-1, 1]  # to the left, which is into the cell outside the chord
        a, b = survey.coordinates[sides, ACROSS], survey.coordinates[ends, ACROSS]
        n = np.einsum("sa,sab->sb", normals, self.maps.matrices[self._corner_sections()[sides], :, ACROSS])
        denominators = 2 * ((a + b) * n).sum(axis=1)
        lengths_squared = ((b - a) ** 2).sum(axis=1)

        has_apex = (denominators > 0) & (lengths_squared < _LONGEST_CHORD**2)
        sides = sides[has_apex]
        denominators = denominators[has_apex]
        along = 0.5 + ((a - b) * n).sum(axis=1)[has_apex] / denominators
        displacements = (lengths_squared[has_apex] / denominators)[:, None] * normals[has_apex]
        has_room = self._has_room(sides, cutter.xy[sides] + along[:, None] * vectors[has_apex] + displacements)
        return _Apexes(sides[has_room], along[has_room], displacements[has_room])

    def _has_room(self, sides: Ints, apexes: Floats) -> Bools:
        """Whether the cell of each side stays sound if all these sides are bent to their apexes."""
        if not len(sides):
            return np.zeros(0, bool)
        cutter = self.cutter
        cells, row_of_side = np.unique(cutter.cell[sides], return_inverse=True)
        offsets, corners = take_rows(cutter.part.offsets, cells)
        offsets, xy = insert_after(offsets, cutter.xy[corners], corners.searchsorted(sides), apexes)
        after = following(offsets)
        vectors = as_complex(xy[after] - xy)
        # A next side that is a tangent too would fold back on the bent chord.
        is_folded = np.abs(np.angle(-vectors[after] * vectors.conj())) < _LEAST_ANGLE
        has_room: Bools = cutter.are_sound(offsets, xy) & ~cell_any(offsets, is_folded)
        return has_room[row_of_side]
