"""Cuts cells of a conforming mesh in two, where a function is 0. Their neighbours just gain a vertex."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, following, offsets_of, row_of, take_rows
from dfnagg.geometry.polygon import cell_areas, project_corners
from dfnagg.geometry.quality import cell_qualities
from dfnagg.geometry.triangles import triangulate_cells
from dfnagg.mesh.edges import segments_of_corners
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import Part, cell_order, insert_points, keep_apart, take_cells, to_mesh, whole

#: Given the cutter's cells and a position in the sheet's plane for each, the function's values.
Level = Callable[[Ints, Floats], Floats]

#: A cell that the line crosses several times, or that has to be triangulated first, takes several passes.
_PASSES = 8


class Cut(NamedTuple):
    """A mesh that keeps the points of another as its first, and the cell of that one which each of its own is in."""

    mesh: Mesh
    parent: Ints


class Cutter:
    """Holds the `chosen` cells of a mesh and their neighbours, as `part`, while they are cut."""

    def __init__(self, start: Cut, chosen: Bools) -> None:
        mesh, self._start = start.mesh, start
        touched = np.zeros(len(mesh.points), bool)
        touched[mesh.connectivity[np.repeat(chosen, np.diff(mesh.offsets))]] = True
        self._held = np.logical_or.reduceat(touched[mesh.connectivity], mesh.offsets[:-1])
        #: The cell of the starting mesh that each is part of.
        self.origin = np.flatnonzero(self._held)
        self._chosen, self._layout = chosen, mesh.layout
        self._become(take_cells(whole(mesh), self.origin))

    def _become(self, part: Part) -> None:
        self.part, self.xy = part, self._project(part)
        self.cell = row_of(part.offsets)

    def _project(self, part: Part) -> Floats:
        layout = self._layout
        return project_corners(part.points, part.offsets, part.connectivity, part.sheet, layout.origins, layout.axes)

    def cut(self, level: Level) -> None:
        """Cut along chords between the places where a function changes sign on the sides of cells. NaN is no sign."""
        reach = 4 * self._layout.noise

        def signs() -> Floats:
            values = level(self.cell, self.xy)
            slopes = [np.abs(level(self.cell, self.xy + step) - values) for step in reach * np.eye(2)]
            return np.where(np.abs(values) > np.add(*slopes), np.sign(values), 0.0)

        for _ in range(_PASSES):
            if not self._pass(level, signs, halvings=50):
                break

    def halve(self, middles: Floats, normals: Floats, band: float) -> bool:
        """Cut each cell where (x - middle) . normal is 0, or through vertices where that is within `band` of it."""

        def level(cells: Ints, xy: Floats) -> Floats:
            return np.asarray(((xy - middles[cells]) * normals[cells]).sum(axis=1))

        def signs() -> Floats:
            values = level(self.cell, self.xy)
            return np.where(np.abs(values) > band, np.sign(values), 0.0)

        return self._pass(level, signs, halvings=0)

    def _pass(self, level: Level, find_signs: Callable[[], Floats], halvings: int) -> bool:
        """Returns whether anything changed."""
        before, signs = len(self.part.connectivity), find_signs() * self._chosen[self.origin[self.cell]]
        after = following(self.part.offsets)
        sides = np.flatnonzero(signs * signs[after] < 0)
        if len(sides):
            self.insert(sides, _roots(level, self.cell[sides], self.xy[sides], self.xy[after[sides]], halvings))
            signs = find_signs() * self._chosen[self.origin[self.cell]]
        self.split(signs)
        return len(self.part.connectivity) > before

    def insert(self, sides: Ints, along: Floats, aside: Floats | None = None) -> None:
        """Add a point to the edge of each side, for all the cells that have it. One side decides for an edge.

        `aside` moves each off its edge, by a vector in space.
        """
        part = self.part
        a, b = part.connectivity, part.connectivity[following(part.offsets)]
        keys = np.minimum(a, b) * len(part.points) + np.maximum(a, b)
        edges, first = np.unique(keys[sides], return_index=True)
        sides, along, found = sides[first], along[first, None], np.searchsorted(edges, keys).clip(max=len(edges) - 1)
        corners = np.flatnonzero(edges[found] == keys)
        segments = segments_of_corners(part.offsets, part.connectivity, part.node, part.segment, self._layout.segments)
        start, end = part.points[a[sides]], part.points[b[sides]]
        points = start + along * (end - start) + (0 if aside is None else aside[first])
        self._become(insert_points(part, points, segments[sides], corners, found[corners]))

    def split(self, signs: Floats) -> None:
        """Cut one run of positive corners off each cell that has both signs, between the zeros at its ends.

        A cell whose pieces would not be sound is triangulated instead, ready for the next pass.
        """
        part, after = self.part, following(self.part.offsets)
        starts, sizes = part.offsets[:-1], np.diff(part.offsets)
        mixed = (np.maximum.reduceat(signs, starts) > 0) & (np.minimum.reduceat(signs, starts) < 0)
        rises = np.flatnonzero(mixed[self.cell] & (signs == 0) & (signs[after] > 0))
        cells, first = np.unique(self.cell[rises], return_index=True)
        if not len(cells):
            return
        begin, offsets, corners = rises[first] - starts[cells], *take_rows(part.offsets, cells)
        steps = (corners - (rises[first] + 1)[row_of(offsets)]) % sizes[cells][row_of(offsets)] + 1
        run = np.minimum.reduceat(np.where(signs[corners] > 0, sizes.max(), steps), offsets[:-1])
        ready = signs[starts[cells] + (begin + run) % sizes[cells]] == 0
        cells, begin, run = cells[ready], begin[ready], run[ready]
        if not len(cells):
            return

        owner, offsets = np.tile(cells, 2), offsets_of(np.concatenate([run, sizes[cells] - run]) + 1)
        piece = row_of(offsets)
        turned = np.arange(offsets[-1]) - offsets[piece] + np.concatenate([begin, begin + run])[piece]
        corners = starts[owner[piece]] + turned % sizes[owner[piece]]
        sound = self.are_sound(offsets, self.xy[corners]).reshape(2, -1).all(axis=0)
        pieces = np.flatnonzero(np.tile(sound, 2))
        offsets, entries = take_rows(offsets, pieces)
        rings = [(owner[pieces], np.diff(offsets), corners[entries]), self._triangles(cells[~sound])]
        kept = np.setdiff1d(np.arange(len(sizes)), np.concatenate([ring[0] for ring in rings]))
        rings.append((kept, sizes[kept], take_rows(part.offsets, kept)[1]))
        owner, counts, corners = map(np.concatenate, zip(*rings, strict=True))
        self.origin = self.origin[owner]
        part = part._replace(offsets=offsets_of(counts), connectivity=part.connectivity[corners])
        self._become(keep_apart(part._replace(sheet=part.sheet[owner]), self._layout.segments))

    def are_sound(self, offsets: Ints, xy: Floats) -> Bools:
        """Which polygons are star-shaped, and wider than the noise of their coordinates."""
        noise = self._layout.noise
        perimeters = np.add.reduceat(np.hypot(*(xy[following(offsets)] - xy).T), offsets[:-1])
        return (cell_qualities(xy, offsets, noise) > 0) & (cell_areas(xy, offsets) > noise * perimeters / 2)

    def _triangles(self, cells: Ints) -> tuple[Ints, Ints, Ints]:
        """The cell, size and corners of each triangle of those cells whose triangles are all sound."""
        if not len(cells):
            return cells, cells, cells
        offsets, corners = take_rows(self.part.offsets, cells)
        triangles = corners[triangulate_cells(self.xy[corners], offsets)]
        owner = self.cell[triangles[:, 0]]
        sound = ~np.isin(owner, owner[~self.are_sound(3 * np.arange(len(triangles) + 1), self.xy[triangles.ravel()])])
        return owner[sound], np.full(sound.sum(), 3), triangles[sound].ravel()

    def finish(self) -> Cut:
        """The whole mesh. Pieces inherit the cell arrays of their cell; other arrays and the report are dropped."""
        (mesh, parent), part, others = self._start, self.part, np.flatnonzero(~self._held)
        rest, origin = take_cells(whole(mesh), others), np.concatenate([others, self.origin])
        part = part._replace(
            offsets=np.concatenate([rest.offsets[:-1], rest.offsets[-1] + part.offsets]),
            connectivity=np.concatenate([rest.connectivity, part.connectivity]),
            sheet=mesh.sheet[origin],
            quality=np.concatenate([rest.quality, cell_qualities(self.xy, part.offsets, mesh.noise)]),
        )
        order = cell_order(part)
        cut, origin = to_mesh(part, mesh.layout, order), origin[order]
        arrays = {name: array[origin] for name, array in mesh.cell_data.items()}
        return Cut(replace(cut, history=mesh.history, cell_data={**arrays, **cut.cell_data}), parent[origin])


def uncut(mesh: Mesh) -> Cut:
    return Cut(mesh, np.arange(mesh.cells))


def _roots(level: Level, cells: Ints, start: Floats, end: Floats, halvings: int) -> Floats:
    """Where, from 0 to 1, the function changes sign along each side: by bisection, and then by one secant."""
    low, high, at_low, at_high = np.zeros(len(cells)), np.ones(len(cells)), level(cells, start), level(cells, end)
    for _ in range(halvings):
        middle = (low + high) / 2
        values = level(cells, start + middle[:, None] * (end - start))
        same = np.sign(values) == np.sign(at_low)
        low, at_low = np.where(same, middle, low), np.where(same, values, at_low)
        high, at_high = np.where(same, high, middle), np.where(same, at_high, values)
    return low + (high - low) * np.nan_to_num(at_low / (at_low - at_high))
