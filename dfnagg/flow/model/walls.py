"""Where wells meet fractures, and the mesh cut finely enough to follow their walls."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, take_rows
from dfnagg.errors import InputError
from dfnagg.flow.model.coefficients import Coefficients
from dfnagg.flow.model.forms import as_tensors
from dfnagg.flow.problem import Well
from dfnagg.mesh.cutting.carving import carve
from dfnagg.mesh.cutting.cutter import Cut, uncut
from dfnagg.mesh.cutting.halving import Pole, halve_towards
from dfnagg.mesh.cutting.tubes import REACH, Section, find_sections, touching
from dfnagg.mesh.mesh import Mesh
from dfnagg.runtime.ranks import Ranks

#: A cell's diameter is at most this share of its distance from a well, at order 1 and above it.
_GRADING = (0.4, 0.7)
#: On the wall it is at most this share of the radius.
_ON_WALL = 0.3
#: No cell is made shorter than about this many times the coordinates' noise.
_SHORTEST = 100


class Wall(NamedTuple):
    """Where a well meets a sheet, by one leg of its path or by several in a row."""

    well: int
    sheet: int
    #: The leg of the well's path and the distance along that, which order its crossings.
    station: tuple[int, float]
    #: A point of the fracture within the well. It is on the axis if that passes through the fracture.
    point: Floats
    #: What each leg cuts from the sheet's plane. The first has the point.
    sections: tuple[Section, ...]
    #: The transmissivity at the point.
    tensor: Floats
    #: The mesh's wall is outside the true one, by at most `margin` - 1 times the longer semi-axis.
    margin: float = 1.0

    @property
    def centre(self) -> Floats:
        """That of the first section's ellipse, in the sheet's axes."""
        return self.sections[0].centre

    @property
    def semi_axes(self) -> Floats:
        return self.sections[0].semi_axes

    def scaled(self, xy: Floats) -> Floats:
        """Positions in the frame in which that ellipse is the unit circle."""
        return self.sections[0].place(xy)[:, :2]

    @property
    def isotropic(self) -> Floats:
        """The map of unit determinant under which the transmissivity is the same in every direction."""
        return np.linalg.cholesky(np.linalg.inv(self.tensor) * np.sqrt(np.linalg.det(self.tensor)))

    def cells(self, mesh: Mesh) -> Ints:
        """The cells that count as inside the well: all that reach into it."""
        own = np.flatnonzero(mesh.sheet == self.sheet)
        offsets, corners = take_rows(mesh.offsets, own)
        xy = mesh.xy[corners]
        cells: Ints = own[np.any([touching(offsets, each.place(xy), each.slack) for each in self.sections], axis=0)]
        return cells


def find_walls(mesh: Mesh, wells: Sequence[Well], coefficients: Coefficients, ranks: Ranks) -> list[Wall]:
    walls: list[Wall] = []
    for number, well in enumerate(wells):
        path, layout = np.array(well.path), mesh.layout
        runs = list(_runs(mesh, list(find_sections(mesh, path, _resolvable(mesh, well))), path, well.radius))
        if not ranks.any(len(runs)):
            raise InputError(f"well {well.name} crosses no fracture")
        firsts = [run[0] for run in runs]
        points = np.reshape([layout.origins[s.sheet] + s.position @ layout.axes[s.sheet] for s in firsts], (-1, 3))
        cells = np.array([section.cell for section in firsts], np.int64)
        tensors = as_tensors(coefficients.evaluate("transmissivity", cells, points[:, None])[..., 0])
        for run, point, tensor in zip(runs, points, tensors, strict=True):
            start, end = path[run[0].leg : run[0].leg + 2]
            station = run[0].leg, float((point - start) @ (end - start) / np.linalg.norm(end - start))
            walls.append(Wall(number, run[0].sheet, station, point, run, tensor))
    return sorted(walls, key=lambda wall: (wall.well, wall.station))


def _resolvable(mesh: Mesh, well: Well) -> float:
    if well.radius < 1e3 * mesh.noise:
        raise InputError(
            f"well {well.name} has a radius of {well.radius:g}, which coordinates of this size cannot resolve: "
            f"it must be at least {1e3 * mesh.noise:.1g}"
        )
    return well.radius


def _runs(mesh: Mesh, sections: list[Section], path: Floats, radius: float) -> Iterator[tuple[Section, ...]]:
    """The sections of legs that follow each other on a sheet, with the bend between them in reach of it."""
    runs: list[list[Section]] = []
    for section in sorted(sections, key=lambda each: (each.sheet, each.leg)):
        height = (path[section.leg] - mesh.layout.origins[section.sheet]) @ np.cross(*mesh.layout.axes[section.sheet])
        follows = runs and (runs[-1][-1].sheet, runs[-1][-1].leg + 1) == (section.sheet, section.leg)
        if not follows or abs(height) > REACH * radius:
            runs.append([])
        runs[-1].append(section)
    for run in runs:
        yield tuple(sorted(run, key=lambda each: round(np.hypot(*each.place(each.position)[:2]), 6)))


def follow_walls(mesh: Mesh, walls: Sequence[Wall], order: int) -> Cut:
    """The mesh graded towards the walls and cut along them."""
    if not walls:
        return uncut(mesh)
    sections = [section for wall in walls for section in wall.sections]
    frames = np.tile(np.eye(2), (mesh.layout.sheets, 1, 1))
    # Rounded, so that a multiple of the transmissivity breaks ties between cuts in the same way.
    frames[[wall.sheet for wall in walls]] = [wall.isotropic.round(9) for wall in walls]
    grading, shortest = _GRADING[order > 1], _SHORTEST * mesh.noise
    poles = [pole for each in sections for pole in _poles(each, frames[each.sheet], grading, shortest)]
    return carve(halve_towards(uncut(mesh), poles, frames), sections)


def _poles(section: Section, frame: Floats, grading: float, shortest: float) -> Iterator[Pole]:
    """The ellipse, and the points where the head is singular or nearly so: its tips, and the section's marks.

    The error at such a point goes with the length of its cells, and that of the wall with the square of its own.
    """
    _, (major, minor), (along, _) = np.linalg.svd(section.semi_axes @ frame)
    centre, focus = section.centre @ frame, np.sqrt(major**2 - minor**2) * along
    foci = complex(*centre - focus), complex(*centre + focus)
    yield Pole(section.sheet, *foci, major + minor, minor, grading, _ON_WALL)
    share, marks = _ON_WALL**2 / 2, section.marks[:, :2] @ frame
    points = list(zip(marks, section.marks[:, 2] * np.where(section.marks[:, 3], share, 1), strict=True))
    for tip in (centre - major * along, centre + major * along):
        if major > 2 * minor and (section.place(np.linalg.solve(frame.T, tip))[2:] < 0).all():
            length = np.linalg.norm(marks - tip, axis=1).min(initial=major)
            points.append((tip, max(minor**2 / major, share * length)))
    for xy, least in points:
        yield Pole(section.sheet, complex(*xy), complex(*xy), 0.0, max(least, shortest), _GRADING[1], _GRADING[1])
