"""Where a solid tube round a path meets the sheets of a mesh. `tube_legs` defines legs and their coordinates.

A leg's cylinder cuts a sheet's plane in an ellipse, or in a strip if the two are parallel. Each end plane of the leg
may trim that along a *straight side*. What is left is the leg's *section*, which is convex.

                  _ . - - - - - - * . _
              .                   |      .
            (    section   +      |        )         + the centre of the ellipse
              .                   |      .           | a straight side
                  ` ' - - - - - - * ' `              * marks
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, following, row_of, take_rows
from dfnagg.geometry.boxtree import overlapping_pairs
from dfnagg.mesh.cutting.tube_legs import (
    ACROSS,
    BEYOND_ENDS,
    E0,
    LEG_REACH,
    TubeLeg,
    outside_leg,
    reaches_into_leg,
    spans_in_leg,
    unit_vectors,
)
from dfnagg.mesh.locate import cell_boxes, cell_holding, reach_of
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import submesh

#: A position is on the tube's surface if it is within this many times the noise of the coordinates.
_SLACK_IN_NOISES = 8
#: A tube meets a sheet only if the sheet goes this many slacks deep into it.
_DEPTH_IN_SLACKS = 12
#: The sine of the least angle between a leg and a sheet that `semi_axes` tells from none.
_PARALLEL_SINE = 1e-9


class Section(NamedTuple):
    """What one leg cuts from the plane of one sheet. Positions are in the sheet's axes."""

    leg: int
    sheet: int
    #: The linear part of `leg_coordinates`, shape (2, 4). Here p runs along the ellipse's major axis.
    matrix: Floats
    #: The leg coordinates of the sheet's origin.
    shift: Floats
    #: By how much rounding may change a leg coordinate.
    slack: float
    #: The centre of the whole ellipse.
    centre: Floats
    #: The semi-axes of the whole ellipse as rows, the major one first. A strip is a very long ellipse.
    semi_axes: Floats
    #: The cells that the section may touch.
    cells: Ints
    #: A position that is in the section and on the fracture, and on the tube's axis if it can be.
    position: Floats
    #: The cell that holds `position`.
    cell: int
    #: Rows (u, v, width, sharp) for the positions where the section's edge has a corner or crosses the fracture's
    #: outline. `width` is how wide the section is there, and `sharp` is 0 at a gentle bend of the path, or else 1.
    marks: Floats

    def leg_coordinates(self, xy: Floats) -> Floats:
        """The leg coordinates (p, q, e0, e1) of positions in the sheet."""
        coordinates: Floats = xy @ self.matrix + self.shift
        return coordinates


class _StraightSide(NamedTuple):
    """The side of a section that lies in an end plane of its leg."""

    #: 0 for the leg's first plane, and 1 for its last.
    plane: int
    #: The positions of its two ends, shape (2, 2).
    ends: Floats


def find_sections(mesh: Mesh, path: Floats, radius: float) -> Iterator[Section]:
    """The sections of a tube that lie at least partly on a fracture: by leg, and then by sheet."""
    directions = unit_vectors(np.diff(path, axis=0))
    for number, cells in _cells_near_legs(mesh, path, directions, radius):
        leg = TubeLeg.of(path, directions, number, radius)
        nearby = submesh(mesh, cells)
        for sheet in np.unique(nearby.sheet).tolist():
            section = _section(nearby, leg, sheet)
            if section is not None:
                yield section._replace(cells=cells[section.cells], cell=int(cells[section.cell]))


def _cells_near_legs(mesh: Mesh, path: Floats, directions: Floats, radius: float) -> Iterator[tuple[int, Ints]]:
    """The number of each leg that may touch any cell, with those cells."""
    reach = reach_of(mesh)
    margin = LEG_REACH * radius + reach
    leg_boxes = np.hstack([np.minimum(path[:-1], path[1:]) - margin, np.maximum(path[:-1], path[1:]) + margin])
    boxes = cell_boxes(mesh)
    cells, legs = overlapping_pairs(boxes, leg_boxes).T
    # An oblique leg has a large box, so keep a cell only if the ball round its own box reaches the cylinder.
    low, high = boxes[cells, :3], boxes[cells, 3:]
    distances = np.linalg.norm(np.cross((low + high) / 2 - path[legs], directions[legs]), axis=1)
    is_near = distances <= radius + reach + np.linalg.norm(high - low, axis=1) / 2
    cells = cells[is_near]
    legs = legs[is_near]
    for leg in np.unique(legs).tolist():
        yield leg, cells[legs == leg]


def _section(mesh: Mesh, leg: TubeLeg, sheet: int) -> Section | None:
    """The section of a leg in a sheet, or None if it misses the sheet's cells."""
    section = _section_of_plane(mesh, leg, sheet)
    straight_sides = []
    for plane in (0, 1):
        axis_end = mesh.layout.axes[sheet] @ (leg.ends[plane] - mesh.layout.origins[sheet])
        side = _straight_side(section, plane, axis_end)
        if side is not None:
            straight_sides.append(side)
    found = _position_on_fracture(mesh, section, straight_sides)
    if found is None:
        return None
    position, cell = found
    marks = _corner_marks(leg, straight_sides) + _outline_marks(mesh, section, leg)
    return section._replace(position=position, cell=cell, marks=np.reshape(marks, (-1, 4)))


def _section_of_plane(mesh: Mesh, leg: TubeLeg, sheet: int) -> Section:
    """The section of a leg in a sheet's whole plane. Its `position`, `cell` and `marks` are yet to be found."""
    layout = mesh.layout
    matrix = layout.axes[sheet] @ leg.gradients.T
    # p, q and e0 are 0 at the leg's first end, and e1 at its last.
    shift = (leg.gradients * (layout.origins[sheet] - leg.ends[[0, 0, 0, 1]])).sum(axis=1)

    # The ellipse is where (p, q) is on the unit circle, so its semi-axes are the reciprocals of that map's singular
    # values. Turn (p, q) so that p goes with the smaller singular value, which is the major axis.
    in_sheet, singular_values, in_leg_axes = np.linalg.svd(matrix[:, ACROSS])
    matrix[:, ACROSS] = matrix[:, ACROSS] @ in_leg_axes[::-1].T
    shift[ACROSS] = shift[ACROSS] @ in_leg_axes[::-1].T
    semi_axes = (in_sheet / singular_values.clip(_PARALLEL_SINE / leg.radius)).T[::-1]
    centre = -shift[ACROSS] @ semi_axes
    slack = _SLACK_IN_NOISES * mesh.noise / leg.radius + 1e-14

    # Drop an end plane that trims nothing off the ellipse, by making its coordinate -1 everywhere. Also drop a square
    # one that trims no more than the network's tolerance, as where a well stops on a fracture.
    greatest_on_ellipse = centre @ matrix + shift + np.linalg.norm(semi_axes @ matrix, axis=0)
    negligible = np.where(leg.is_square, reach_of(mesh) / leg.radius, slack)
    dropped = E0 + np.flatnonzero(greatest_on_ellipse[BEYOND_ENDS] <= negligible)
    matrix[:, dropped] = 0.0
    shift[dropped] = -1.0
    return Section(
        leg=leg.number,
        sheet=sheet,
        matrix=matrix,
        shift=shift,
        slack=slack,
        centre=centre,
        semi_axes=semi_axes,
        cells=np.flatnonzero(mesh.sheet == sheet),
        position=centre,
        cell=-1,
        marks=np.empty((0, 4)),
    )


def _straight_side(section: Section, plane: int, axis_end: Floats) -> _StraightSide | None:
    """The section's side in an end plane, if it has one. `axis_end` is that end of the axis, projected on the sheet."""
    column = E0 + plane
    gradient = section.matrix[:, column]
    slope = np.linalg.norm(gradient)
    height = section.leg_coordinates(axis_end)[column]
    reach = LEG_REACH * np.linalg.norm(section.semi_axes[1])  # the minor semi-axis is the radius
    if abs(height) >= reach * slope:
        return None
    # Take enough of the line where the end plane meets the sheet, and trim it by the cylinder and the other plane.
    nearest = axis_end - height * gradient / slope**2
    line = nearest + np.outer([-reach, reach], gradient[::-1] * [-1, 1]) / slope
    coordinates = section.leg_coordinates(line)
    coordinates[:, column] = -1.0
    start, end = coordinates[:1], coordinates[1:]
    if not spans_in_leg(start, end, _DEPTH_IN_SLACKS * section.slack).has_length[0]:
        return None
    return _StraightSide(plane, line[0] + np.array(spans_in_leg(start, end)) * (line[1] - line[0]))


def _position_on_fracture(mesh: Mesh, section: Section, straight: list[_StraightSide]) -> tuple[Floats, int] | None:
    """A position that is both in the section and on the fracture, and its cell; or None if there is none.

    The centre is best. The next best is on a side of a cell, near the middle of all the sides in the section.
    """
    depth = _DEPTH_IN_SLACKS * section.slack
    on_sides, cells_of_sides = _middles_of_sides_inside(mesh, section, depth)

    # A section that reaches no side may be within one cell. Try its centre, and just behind each straight side.
    trials = [section.centre]
    for side in straight:
        gradient = section.matrix[:, E0 + side.plane]
        trials.append(side.ends.mean(axis=0) - depth * gradient / (gradient @ gradient))
    outside_by = outside_leg(section.leg_coordinates(np.array(trials)))
    holders = np.array([cell_holding(mesh, section.cells, trial) for trial in trials])
    inside = np.flatnonzero((holders >= 0) & (outside_by < -depth / 2))

    if not len(on_sides) and not len(inside):
        return None
    if holders[0] >= 0 and outside_by[0] <= section.slack:
        return section.centre, int(holders[0])
    if not len(on_sides):
        return trials[inside[0]], int(holders[inside[0]])
    middle = (on_sides.min(axis=0) + on_sides.max(axis=0)) / 2
    best = np.linalg.norm(on_sides - middle, axis=1).argmin()
    return on_sides[best], int(cells_of_sides[best])


def _middles_of_sides_inside(mesh: Mesh, section: Section, depth: float) -> tuple[Floats, Ints]:
    """The middle of each stretch of side in the section, and its cell, among the cells that reach this deep into it."""
    offsets, corners = take_rows(mesh.offsets, section.cells)
    row = row_of(offsets)
    after = following(offsets)
    xy = mesh.xy[corners]
    coordinates = section.leg_coordinates(xy)
    spans = spans_in_leg(coordinates, coordinates[after], -section.slack)
    sides = np.flatnonzero(spans.has_length & reaches_into_leg(offsets, coordinates, depth)[row])
    middles = xy[sides] + spans.middle[sides, None] * (xy[after] - xy)[sides]
    return middles, section.cells[row[sides]]


def _corner_marks(leg: TubeLeg, straight_sides: list[_StraightSide]) -> list[tuple[float, ...]]:
    """The marks at the ends of the section's straight sides."""
    if not straight_sides:
        return []
    middles = [side.ends.mean(axis=0) for side in straight_sides]
    between_sides = float(np.linalg.norm(np.ptp(middles, axis=0)))
    marks: list[tuple[float, ...]] = []
    for side in straight_sides:
        width = float(np.linalg.norm(side.ends[1] - side.ends[0]))
        is_sharp = leg.is_sharp[side.plane]
        if not is_sharp:
            # At a gentle bend, cells need only be too small to hold the section.
            width = max(width, between_sides)
        marks += [(u, v, width, float(is_sharp)) for u, v in side.ends]
    return marks


def _outline_marks(mesh: Mesh, section: Section, leg: TubeLeg) -> list[tuple[float, ...]]:
    """The marks where the fracture's outline enters the tube. The width of each is its distance from the next."""
    offsets, corners = take_rows(mesh.offsets, section.cells)
    is_on_outline = np.isin(corners, mesh.outline)
    start = mesh.xy[corners[is_on_outline]]
    end = mesh.xy[corners[following(offsets)[is_on_outline]]]
    at_start, at_end = section.leg_coordinates(start), section.leg_coordinates(end)
    enters = spans_in_leg(at_start, at_end, section.slack).has_length
    along = np.array(spans_in_leg(at_start, at_end))
    xy = (start + along[..., None] * (end - start))[:, enters].reshape(-1, 2)

    # Keep those ends of the stretches that are on the leg's surface. The plane at a gentle bend does not count.
    coordinates = section.leg_coordinates(xy)
    coordinates[:, BEYOND_ENDS] -= np.where(leg.is_sharp, 0.0, 1.0)
    xy = xy[outside_leg(coordinates) >= -section.slack]

    distances = np.linalg.norm(xy[:, None] - xy, axis=2)
    widths = distances.min(axis=1, where=distances > _SLACK_IN_NOISES * mesh.noise, initial=2 * leg.radius)
    return [(u, v, width, 1.0) for (u, v), width in zip(xy, widths, strict=True)]
