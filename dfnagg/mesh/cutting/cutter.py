"""Cutting cells of a conforming mesh along the line where a function is 0.

A pass has two steps. `insert` adds a vertex (o) to each side along which the function changes sign. `split` then joins
two zeros of a cell by a straight chord. A neighbour that is not cut just gains the vertex, so the mesh still conforms.

     (+)-----(+)------.          (+)-----(+)------.          (+)-----(+)------.
      |       |       |  insert   |       |       |   split   |       |       |
      |       |       |  ----->   o       o       |   ---->   o=======o       |
      |       |       |           |       |       |           |       |       |
     (-)-----(-)------'          (-)-----(-)------'          (-)-----(-)------'
       chosen  neighbour

A pass cuts one piece off each cell, so a cell that the line crosses several times takes several passes. Every piece
must be *sound*: star-shaped, and wider than the noise of its coordinates. Nor may the chord graze a third corner, which
would leave a piece with a neck or a spike of no width. A cell that cannot be split so is triangulated instead, and the
next pass cuts its triangles.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, following, offsets_of, row_of, take_rows
from dfnagg.geometry.polygon import as_complex, cell_areas
from dfnagg.geometry.quality import cell_qualities
from dfnagg.geometry.triangles import triangulate_cells
from dfnagg.mesh.corner_reductions import cell_any, cell_max, cell_min, cell_sum
from dfnagg.mesh.grid import take
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import (
    Part,
    cell_order,
    corner_positions,
    corner_segments,
    insert_points,
    keep_apart,
    take_cells,
    to_mesh,
    whole,
)

#: A function to cut along. It takes cells of the cutter's `part`, and a position in the sheet's plane for each.
LevelFunction = Callable[[Ints, Floats], Floats]

#: The most passes of `Cutter.cut`.
_MOST_PASSES = 8
#: The bisections that find a zero on a side, to about the last digit.
_BISECTIONS = 50
#: A vertex is on the line if it is within about this many times the noise of the coordinates.
_ON_LINE_IN_NOISES = 4


class Cut(NamedTuple):
    """A mesh that was made by cutting the cells of an original one."""

    #: Its first points are those of the original, in the same order.
    mesh: Mesh
    #: The cell of the original that each cell is in.
    parent: Ints


def uncut(mesh: Mesh) -> Cut:
    """A mesh as its own original."""
    return Cut(mesh, np.arange(mesh.cells))


def signs_beyond(values: Floats, margin: Floats | float) -> Floats:
    """The sign of each value, but 0 for one that is within the margin of 0, or is NaN."""
    return np.where(np.abs(values) > margin, np.sign(values), 0.0)


class _Subcells(NamedTuple):
    """Polygons on the corners of a cutter's cells."""

    #: The cell that each polygon is in.
    cell: Ints
    #: The number of corners of each polygon.
    sizes: Ints
    #: Those corners, one polygon after another.
    corners: Ints


class _Chords(NamedTuple):
    """At most one chord in each cell, between two of its corners."""

    cell: Ints
    #: The corner where the chord starts, counted from the cell's first.
    start: Ints
    #: The number of sides from there to the corner where it ends.
    sides: Ints


class Cutter:
    """The `chosen` cells of a mesh and their neighbours, while they are cut. `finish` puts them back in the mesh."""

    #: The cells as they are now. They are on all the mesh's points, and their `quality` is not kept up to date.
    part: Part
    #: The position of each corner of `part` in its sheet's plane.
    xy: Floats
    #: The cell of `part` that each corner belongs to.
    cell: Ints
    #: The cell of the starting mesh that each cell of `part` is in.
    origin: Ints

    def __init__(self, start: Cut, chosen: Bools) -> None:
        mesh = start.mesh
        is_vertex_of_chosen = np.zeros(len(mesh.points), bool)
        is_vertex_of_chosen[mesh.connectivity[np.repeat(chosen, np.diff(mesh.offsets))]] = True
        self._start = start
        self._layout = mesh.layout
        self._is_chosen = chosen
        self._is_held = cell_any(mesh.offsets, is_vertex_of_chosen[mesh.connectivity])
        self.origin = np.flatnonzero(self._is_held)
        self._set_part(take_cells(whole(mesh), self.origin))

    def _set_part(self, part: Part) -> None:
        self.part = part
        self.xy = corner_positions(part, self._layout)
        self.cell = row_of(part.offsets)

    def cut(self, level: LevelFunction) -> None:
        """Cut along chords between the places where a function changes sign on the sides of cells. NaN has no sign."""
        steps = _ON_LINE_IN_NOISES * self._layout.noise * np.eye(2)

        def find_signs() -> Floats:
            values = level(self.cell, self.xy)
            # Steps go both ways, since the function may itself jump at a vertex, as one with a `sign` in it does.
            forwards = [np.abs(level(self.cell, self.xy + step) - values) for step in steps]
            backwards = [np.abs(level(self.cell, self.xy - step) - values) for step in steps]
            return signs_beyond(values, np.fmax(forwards, backwards).sum(axis=0))

        for _ in range(_MOST_PASSES):
            has_changed = self._pass(level, find_signs, _BISECTIONS)
            if not has_changed:
                break

    def halve(self, middles: Floats, normals: Floats, band: float) -> bool:
        """Cut each cell once along its own line, where (x - middle) . normal = 0. Returns whether anything changed.

        The cut goes through any vertex at which that product is within `band` of 0. A normal of 0 makes no cut.
        """

        def level(cells: Ints, xy: Floats) -> Floats:
            return np.asarray(((xy - middles[cells]) * normals[cells]).sum(axis=1))

        def find_signs() -> Floats:
            return signs_beyond(level(self.cell, self.xy), band)

        return self._pass(level, find_signs, bisections=0)

    def _pass(self, level: LevelFunction, find_signs: Callable[[], Floats], bisections: int) -> bool:
        """Insert the zeros of a function, and split the chosen cells between them. Returns whether anything changed."""
        corners_before = len(self.part.connectivity)
        signs = self._in_chosen_cells(find_signs())
        after = following(self.part.offsets)
        sides = np.flatnonzero(signs * signs[after] < 0)
        if len(sides):
            start, end = self.xy[sides], self.xy[after[sides]]
            along = _zeros_along(level, self.cell[sides], start, end, bisections)
            is_clear_of_ends = np.minimum(along, 1 - along) * np.hypot(*(end - start).T) > self._layout.noise
            if is_clear_of_ends.any():
                self.insert(sides[is_clear_of_ends], along[is_clear_of_ends])
                signs = self._in_chosen_cells(find_signs())
        self.split(signs)
        return len(self.part.connectivity) > corners_before

    def _in_chosen_cells(self, signs: Floats) -> Floats:
        """The signs at the corners, but 0 in the cells that are held only as neighbours."""
        return np.where(self._is_chosen[self.origin[self.cell]], signs, 0.0)

    def insert(self, sides: Ints, along: Floats, displacements: Floats | None = None) -> None:
        """Add a vertex to each side, `along` it from 0 to 1, and to all other sides on the same edge.

        An edge gains one point, which the first of its `sides` decides. `displacements` are vectors in space that move
        the points off their edges. The cells keep their numbers.
        """
        part = self.part
        starts, ends = part.connectivity, part.connectivity[following(part.offsets)]
        edge_keys = np.minimum(starts, ends) * len(part.points) + np.maximum(starts, ends)
        cut_keys, first = np.unique(edge_keys[sides], return_index=True)
        deciding = sides[first]
        start, end = part.points[starts[deciding]], part.points[ends[deciding]]
        displacement = 0 if displacements is None else displacements[first]
        points = start + along[first, None] * (end - start) + displacement
        segments = corner_segments(part, self._layout)[deciding]

        new_point = np.searchsorted(cut_keys, edge_keys).clip(max=len(cut_keys) - 1)
        gaining = np.flatnonzero(cut_keys[new_point] == edge_keys)
        self._set_part(insert_points(part, points, segments, gaining, new_point[gaining]))

    def split(self, signs: Floats) -> None:
        """Cut one run of positive corners off each cell that has both signs, between the zeros at the run's ends.

        A cell whose two pieces would not be sound is triangulated instead. The cells are numbered anew.
        """
        chords = self._find_chords(signs)
        if chords is None:
            return
        halves, is_sound = self._sound_halves(chords)
        self._replace_cells(halves, self._sound_triangles(chords.cell[~is_sound]))

    def _find_chords(self, signs: Floats) -> _Chords | None:
        """The chord round the first run of positive corners that follows a zero, in each cell that has both signs."""
        offsets = self.part.offsets
        has_both_signs = (cell_max(offsets, signs) > 0) & (cell_min(offsets, signs) < 0)
        rising = np.flatnonzero(has_both_signs[self.cell] & (signs == 0) & (signs[following(offsets)] > 0))
        cells, first = np.unique(self.cell[rising], return_index=True)
        if not len(cells):
            return None
        start_corner = rising[first]
        start = start_corner - offsets[cells]

        # The run ends at the first corner after its start that is not positive, which must be a zero too.
        own_offsets, corners = take_rows(offsets, cells)
        sizes = np.diff(own_offsets)
        row = row_of(own_offsets)
        sides_from_start = (corners - start_corner[row] - 1) % sizes[row] + 1
        sides = cell_min(own_offsets, np.where(signs[corners] > 0, sizes.max(), sides_from_start))
        ends_at_zero = signs[offsets[cells] + (start + sides) % sizes] == 0
        if not ends_at_zero.any():
            return None
        return _Chords(cells[ends_at_zero], start[ends_at_zero], sides[ends_at_zero])

    def _sound_halves(self, chords: _Chords) -> tuple[_Subcells, Bools]:
        """The two pieces beside each chord, if both are sound; and for each chord, whether they are."""
        cell_sizes = np.diff(self.part.offsets)
        # First come all the pieces that are cut off, and then all the remainders.
        cell = np.tile(chords.cell, 2)
        start = np.concatenate([chords.start, chords.start + chords.sides])
        offsets = offsets_of(np.concatenate([chords.sides, cell_sizes[chords.cell] - chords.sides]) + 1)
        piece = row_of(offsets)
        place_in_cell = (start[piece] + np.arange(offsets[-1]) - offsets[piece]) % cell_sizes[cell[piece]]
        corners = self.part.offsets[cell[piece]] + place_in_cell

        xy = self.xy[corners]
        is_pinched = _touches_last_side(offsets, xy, self._layout.noise)
        is_piece_sound = (self.are_sound(offsets, xy) & ~is_pinched).reshape(2, -1)
        is_sound = is_piece_sound[0] & is_piece_sound[1]
        kept = np.flatnonzero(np.tile(is_sound, 2))
        offsets, entries = take_rows(offsets, kept)
        return _Subcells(cell[kept], np.diff(offsets), corners[entries]), is_sound

    def _sound_triangles(self, cells: Ints) -> _Subcells:
        """The triangles of these cells, but none for a cell that has an unsound one."""
        if not len(cells):
            return _Subcells(cells, cells, cells)
        offsets, corners = take_rows(self.part.offsets, cells)
        triangles = corners[triangulate_cells(self.xy[corners], offsets)]
        cell = self.cell[triangles[:, 0]]
        is_sound = self.are_sound(3 * np.arange(len(triangles) + 1), self.xy[triangles.ravel()])
        is_kept = ~np.isin(cell, cell[~is_sound])
        return _Subcells(cell[is_kept], np.full(is_kept.sum(), 3), triangles[is_kept].ravel())

    def _replace_cells(self, halves: _Subcells, triangles: _Subcells) -> None:
        """Put these polygons in the place of the cells that they are in. The other cells follow them."""
        part = self.part
        cell_sizes = np.diff(part.offsets)
        others = np.setdiff1d(np.arange(len(cell_sizes)), np.concatenate([halves.cell, triangles.cell]))
        unchanged = _Subcells(others, cell_sizes[others], take_rows(part.offsets, others)[1])
        new = _Subcells._make(map(np.concatenate, zip(halves, triangles, unchanged, strict=True)))
        self.origin = self.origin[new.cell]
        part = part._replace(
            offsets=offsets_of(new.sizes), connectivity=part.connectivity[new.corners], sheet=part.sheet[new.cell]
        )
        self._set_part(keep_apart(part, self._layout.segments))

    def are_sound(self, offsets: Ints, xy: Floats) -> Bools:
        """Whether each polygon is star-shaped, and wider than the noise of its coordinates."""
        noise = self._layout.noise
        perimeters = cell_sum(offsets, np.hypot(*(xy[following(offsets)] - xy).T))
        is_star_shaped = cell_qualities(xy, offsets, noise) > 0
        is_wide_enough: Bools = cell_areas(xy, offsets) > noise * perimeters / 2
        return is_star_shaped & is_wide_enough

    def finish(self) -> Cut:
        """The whole mesh. Pieces inherit the cell arrays of their cell; other arrays and the report are dropped."""
        mesh = self._start.mesh
        others = np.flatnonzero(~self._is_held)
        rest = take_cells(whole(mesh), others)
        origin = np.concatenate([others, self.origin])
        part = self.part._replace(
            offsets=np.concatenate([rest.offsets[:-1], rest.offsets[-1] + self.part.offsets]),
            connectivity=np.concatenate([rest.connectivity, self.part.connectivity]),
            sheet=mesh.sheet[origin],
            quality=np.concatenate([rest.quality, cell_qualities(self.xy, self.part.offsets, mesh.noise)]),
        )
        order = cell_order(part)
        origin = origin[order]
        result = to_mesh(part, mesh.layout, order)
        result = replace(result, history=mesh.history, cell_data={**take(mesh.cell_data, origin), **result.cell_data})
        return Cut(result, self._start.parent[origin])


def _touches_last_side(offsets: Ints, xy: Floats, noise: float) -> Bools:
    """Whether the last side of each polygon passes within `noise` of a corner that is not one of its ends."""
    z = as_complex(xy)
    first, last = offsets[:-1], offsets[1:] - 1
    polygon = row_of(offsets)
    sides = (z[last] - z[first])[polygon]
    lengths = np.abs(sides)
    # The real part is the distance along the side, and the imaginary part that from its line, both times its length.
    relative = (z - z[first][polygon]) * sides.conj()
    touches = (relative.real > 0) & (relative.real < lengths**2) & (np.abs(relative.imag) <= noise * lengths)
    touches[last] = False
    return cell_any(offsets, touches)


def _zeros_along(level: LevelFunction, cells: Ints, start: Floats, end: Floats, bisections: int) -> Floats:
    """Where, from 0 to 1, the function changes sign along each side: by bisection, and then by one secant step."""
    low, high = np.zeros(len(cells)), np.ones(len(cells))
    at_low, at_high = level(cells, start), level(cells, end)
    for _ in range(bisections):
        middle = (low + high) / 2
        at_middle = level(cells, start + middle[:, None] * (end - start))
        is_above_middle = np.sign(at_middle) == np.sign(at_low)
        low = np.where(is_above_middle, middle, low)
        at_low = np.where(is_above_middle, at_middle, at_low)
        high = np.where(is_above_middle, high, middle)
        at_high = np.where(is_above_middle, at_high, at_middle)
    return low + (high - low) * np.nan_to_num(at_low / (at_low - at_high))
