"""Where wells meet fractures, and the mesh cut finely enough to follow their walls.

A well is a tube round a path of straight *legs*. Each leg cuts a `Section` from the plane of a sheet: an ellipse or a
strip, which the ends of the leg may trim (see `mesh.cutting.tubes`). The *wall* is the edge of the hole that is left.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, take_rows
from dfnagg.errors import InputError
from dfnagg.flow.model.coefficients import Coefficients
from dfnagg.flow.model.forms import transmissivity_at
from dfnagg.flow.problem import Well
from dfnagg.mesh.cutting.carving import carve
from dfnagg.mesh.cutting.cutter import Cut, uncut
from dfnagg.mesh.cutting.halving import GradingTarget, halve_towards
from dfnagg.mesh.cutting.tube_legs import LEG_REACH, outside_leg, reaches_into_leg
from dfnagg.mesh.cutting.tubes import Section, find_sections
from dfnagg.mesh.locate import cell_holding
from dfnagg.mesh.mesh import Mesh
from dfnagg.runtime.ranks import Ranks

#: At order 1, a cell's diameter is at most this share of its distance from a well.
_GRADING_AT_ORDER_1 = 0.4
#: The same share at higher orders, and towards singular points at any order.
_GRADING = 0.7
#: On the wall, a cell's diameter is at most this share of the radius.
_ON_WALL = 0.3
#: At a singular point, it is this share of the width of the hole. The error there goes with the length of the cells,
#: and that on a smooth wall with the square of their length.
_AT_SINGULARITY = _ON_WALL**2 / 2
#: No cell is made shorter than about this many times the coordinates' noise.
_SHORTEST = 100
#: A well's radius must be at least this many times that noise.
_LEAST_RADIUS = 1e3


class Wall(NamedTuple):
    """Where a well meets a sheet, by one leg of its path or by several in a row."""

    #: An index into the problem's wells.
    well: int
    sheet: int
    #: The leg of the well's path and the distance along that leg, which order the walls of a well.
    station: tuple[int, float]
    #: A point of the fracture within the well. It is on the axis if that passes through the fracture.
    point: Floats
    #: What each leg cuts from the sheet's plane. The first is that nearest to its leg's axis.
    sections: tuple[Section, ...]
    #: The transmissivity at the point, in the sheet's axes: shape (2, 2).
    tensor: Floats
    #: The mesh's wall is outside the true one, by at most `margin` - 1 times the longer semi-axis.
    margin: float = 1.0

    @property
    def centre(self) -> Floats:
        """The centre of the first section's ellipse, in the sheet's axes."""
        return self.sections[0].centre

    @property
    def semi_axes(self) -> Floats:
        """The semi-axes of that ellipse as rows, the longer first."""
        return self.sections[0].semi_axes

    @property
    def transmissivity(self) -> float:
        """The transmissivity sqrt(det T) of the equivalent isotropic fracture."""
        return float(np.sqrt(np.linalg.det(self.tensor)))

    @property
    def isotropic_map(self) -> Floats:
        """The matrix A, of determinant 1, for which the fracture is isotropic in the coordinates `xy @ A`."""
        return np.linalg.cholesky(np.linalg.inv(self.tensor) * self.transmissivity)

    def normalised(self, xy: Floats) -> Floats:
        """Positions in the coordinates in which the first section's ellipse is the unit circle."""
        return self.sections[0].leg_coordinates(xy)[:, :2]

    def find_cells(self, mesh: Mesh) -> Ints:
        """The cells that count as inside the well: all that reach into it."""
        on_sheet = np.flatnonzero(mesh.sheet == self.sheet)
        offsets, corners = take_rows(mesh.offsets, on_sheet)
        xy = mesh.xy[corners]
        touches_section = [
            reaches_into_leg(offsets, section.leg_coordinates(xy), section.slack) for section in self.sections
        ]
        cells: Ints = on_sheet[np.any(touches_section, axis=0)]
        return cells


def is_on_outline_or_trace(mesh: Mesh, corners: Ints) -> Bools:
    """Whether the side from each of these corners lies on its sheet's outline or on a trace."""
    return (mesh.edges.twin[corners] < 0) | (mesh.corner_segment[corners] >= 0)


def find_walls(mesh: Mesh, wells: Sequence[Well], coefficients: Coefficients, ranks: Ranks) -> list[Wall]:
    """The walls in this rank's region, well by well, and in order along the path of each."""
    layout = mesh.layout
    walls = []
    for number, well in enumerate(wells):
        _check_radius(mesh, well)
        path = np.array(well.path)
        holes = _group_sections(mesh, find_sections(mesh, path, well.radius), path, well.radius)
        if not ranks.any(len(holes)):
            raise InputError(f"well {well.name} crosses no fracture")

        middles = [_middle_of_hole(mesh, sections) for sections in holes]
        cells = np.array([cell for _, cell in middles], np.int64)
        in_space = [layout.origins[mesh.sheet[cell]] + xy @ layout.axes[mesh.sheet[cell]] for xy, cell in middles]
        points = np.reshape(in_space, (-1, 3))
        tensors = transmissivity_at(coefficients, cells, points)
        for sections, point, tensor in zip(holes, points, tensors, strict=True):
            station = _station(path, sections[0].leg, point)
            walls.append(Wall(number, sections[0].sheet, station, point, sections, tensor))
    return sorted(walls, key=lambda wall: (wall.well, wall.station))


def _middle_of_hole(mesh: Mesh, sections: Sequence[Section]) -> tuple[Floats, int]:
    """A position on the fracture and in the well, and its cell. It is the same on any mesh if the hole has a wall.

    That matters because a skin's conductance goes by the transmissivity there. The position is where the axis crosses
    the fracture; or else the mean of the marks on the fracture; or, if that is outside, the mark nearest to it.
    """
    for section in sections:
        if np.array_equal(section.position, section.centre):
            return section.position, section.cell
    cells = np.concatenate([section.cells for section in sections])
    marks = [xy for section in sections for xy in section.marks[:, :2] if cell_holding(mesh, cells, xy) >= 0]
    if not marks:
        return sections[0].position, sections[0].cell
    middle = np.mean(marks, axis=0)
    is_in_well = any(outside_leg(section.leg_coordinates(middle)) <= section.slack for section in sections)
    if not is_in_well or cell_holding(mesh, cells, middle) < 0:
        radius = np.linalg.norm(sections[0].semi_axes[1])
        # Rounded, so that a tie goes by the position, and not by the order of the mesh's sides.
        middle = min(marks, key=lambda xy: tuple((np.append(np.linalg.norm(xy - middle), xy) / radius).round(4)))
    return middle, cell_holding(mesh, cells, middle)


def _check_radius(mesh: Mesh, well: Well) -> None:
    least = _LEAST_RADIUS * mesh.noise
    if well.radius < least:
        raise InputError(
            f"well {well.name} has a radius of {well.radius:g}, which coordinates of this size cannot resolve: "
            f"it must be at least {least:.1g}"
        )


def _station(path: Floats, leg: int, point: Floats) -> tuple[int, float]:
    start, end = path[leg : leg + 2]
    return leg, float((point - start) @ (end - start) / np.linalg.norm(end - start))


def _group_sections(mesh: Mesh, sections: Iterable[Section], path: Floats, radius: float) -> list[tuple[Section, ...]]:
    """The sections of one well, grouped into holes.

    The sections of consecutive legs on one sheet make one hole if the bend between the legs is within reach of the
    sheet. The first section of a hole is that whose position is nearest to its leg's axis.
    """
    layout = mesh.layout

    def continues(previous: Section, section: Section) -> bool:
        if section.sheet != previous.sheet or section.leg != previous.leg + 1:
            return False
        normal = np.cross(*layout.axes[section.sheet])
        height_of_bend = (path[section.leg] - layout.origins[section.sheet]) @ normal
        return bool(abs(height_of_bend) <= LEG_REACH * radius)

    def radii_from_axis(section: Section) -> float:
        radii = np.hypot(*section.leg_coordinates(section.position)[:2])
        return float(round(radii, 6))  # so that ties go by the leg

    holes: list[list[Section]] = []
    for section in sorted(sections, key=lambda section: (section.sheet, section.leg)):
        if holes and continues(holes[-1][-1], section):
            holes[-1].append(section)
        else:
            holes.append([section])
    return [tuple(sorted(hole, key=radii_from_axis)) for hole in holes]


def follow_walls(mesh: Mesh, walls: Sequence[Wall], order: int) -> Cut:
    """The mesh graded towards the walls and cut along them. Lengths are measured where the fracture is isotropic."""
    if not walls:
        return uncut(mesh)
    frames = np.tile(np.eye(2), (mesh.layout.sheets, 1, 1))
    # Rounded, so that a multiple of the transmissivity breaks ties between cuts in the same way.
    frames[[wall.sheet for wall in walls]] = [wall.isotropic_map.round(9) for wall in walls]
    grading = _GRADING_AT_ORDER_1 if order == 1 else _GRADING
    shortest = _SHORTEST * mesh.noise
    sections = [section for wall in walls for section in wall.sections]
    targets: list[GradingTarget] = []
    for section in sections:
        targets += _grading_targets(section, frames[section.sheet], grading, shortest)
    return carve(halve_towards(uncut(mesh), targets, frames), sections)


def _grading_targets(section: Section, frame: Floats, grading: float, shortest: float) -> Iterator[GradingTarget]:
    """What the mesh is graded towards: a section's ellipse, and the points where the head is singular or nearly so.

    Those points are the section's marks (its corners, and where it crosses an outline) and the tips of a long ellipse.
    All positions are in the coordinates `xy @ frame`.
    """
    _, (major, minor), (direction, _) = np.linalg.svd(section.semi_axes @ frame)
    centre = section.centre @ frame
    to_focus = np.sqrt(major**2 - minor**2) * direction
    foci = complex(*(centre - to_focus)), complex(*(centre + to_focus))
    yield GradingTarget(section.sheet, *foci, major + minor, minor, grading, _ON_WALL)

    def point_target(xy: Floats, cell_length: float) -> GradingTarget:
        point = complex(*xy)
        return GradingTarget(section.sheet, point, point, 0.0, max(cell_length, shortest), _GRADING, _GRADING)

    marks = section.marks[:, :2] @ frame
    for xy, (width, is_sharp) in zip(marks, section.marks[:, 2:], strict=True):
        yield point_target(xy, width * _AT_SINGULARITY if is_sharp else width)

    if major > 2 * minor:
        radius_of_curvature = minor**2 / major
        for tip in (centre - major * direction, centre + major * direction):
            beyond_ends_of_leg = section.leg_coordinates(np.linalg.solve(frame.T, tip))[2:]
            if (beyond_ends_of_leg < 0).all():
                to_nearest_mark = np.linalg.norm(marks - tip, axis=1).min(initial=major)
                yield point_target(tip, max(radius_of_curvature, _AT_SINGULARITY * to_nearest_mark))
