"""Where a solid tube round a path meets the sheets of a mesh.

Each leg of the path is a cylinder between two planes. They are square at the path's ends, and halve the angle at a
bend, so that the legs fit like mitred pipes. A *place* in a leg is four numbers, in radii: the position across its
axis, and how far it is beyond each of its two planes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, following, row_of, take_rows
from dfnagg.geometry.boxtree import overlapping_pairs
from dfnagg.mesh.locate import holder, reach_of
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import submesh

#: The cosines of the turn beyond which legs end square, as a mitre would be a spike; and up to which a bend is gentle.
_HAIRPIN, _GENTLE = -0.5, 0.94
#: So a leg reaches at most this many radii from its path.
REACH = 2.0
#: A place within this many times the coordinates' noise of the surface is on it. A tube meets a sheet if it goes this
#: many times as deep as that.
_NOISE, _DEEP = 8, 12
#: The sine of the least angle between a leg and a sheet that `semi_axes` tells from none.
_PARALLEL = 1e-9


class Section(NamedTuple):
    """What one leg cuts from the plane of one sheet: an ellipse or a strip, between two lines. It is convex."""

    leg: int
    sheet: int
    #: The place of a position in the sheet's axes is xy @ matrix + shift. Its first number runs along the ellipse.
    matrix: Floats
    shift: Floats
    #: By how much rounding may change a place.
    slack: float
    #: Of the whole ellipse, the longer semi-axis first.
    centre: Floats
    semi_axes: Floats
    #: The cells that it may touch; a position in it and on the fracture, on the axis if it can be; and its cell.
    cells: Ints
    position: Floats
    cell: int
    #: Rows (u, v, width, sharp) for the places where its edge has a corner or crosses the fracture's outline: how wide
    #: it is there, and 0 at a gentle bend or else 1.
    marks: Floats

    def place(self, xy: Floats) -> Floats:
        places: Floats = xy @ self.matrix + self.shift
        return places


def beyond(places: Floats) -> Floats:
    """How far outside its leg each place is; negative inside."""
    return np.asarray(np.maximum(np.hypot(places[..., 0], places[..., 1]) - 1, places[..., 2:].max(axis=-1)))


def in_cylinder(start: Floats, end: Floats, depth: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """From where to where, of 0 to 1, each straight line between two places is this deep in the endless cylinder.

    Where it is not, the first is no less than the second.
    """
    across, step = start[:, :2], (end - start)[:, :2]
    squares = (step**2).sum(axis=1).clip(1e-200)
    nearest = -(across * step).sum(axis=1) / squares
    half = np.sqrt(((1 - depth) ** 2 - ((across + nearest[:, None] * step) ** 2).sum(axis=1)).clip(0) / squares)
    return (nearest - half).clip(0, 1), (nearest + half).clip(0, 1)


def in_leg(start: Floats, end: Floats, depth: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """The same, and as deep between the leg's planes too."""
    first, last = in_cylinder(start, end, depth)
    for before, after in zip(start[:, 2:].T + depth, end[:, 2:].T + depth, strict=True):
        root = np.divide(before, before - after, out=np.ones(len(before)), where=(before > 0) != (after > 0))
        first, last = np.maximum(first, root * (before > 0)), np.minimum(last, np.where(after > 0, root, 1.0))
    return first, last


def touching(offsets: Ints, places: Floats, depth: Floats | float) -> Bools:
    """The cells, given the places of their corners, of which a side shows that they reach this deep into the leg."""
    starts, ends = offsets[:-1], places[following(offsets)]
    between = np.logical_and.reduceat(places[:, 2:].max(axis=1) <= depth, starts)
    cut, crossed = (
        np.logical_or.reduceat(np.less(*span(places, ends, depth)), starts) for span in (in_leg, in_cylinder)
    )
    touched: Bools = cut | (between & crossed)
    return touched


def find_sections(mesh: Mesh, path: Floats, radius: float) -> Iterator[Section]:
    """By leg, and then by sheet."""
    directions = _units(np.diff(path, axis=0))
    turns = np.concatenate([[-1], (directions[:-1] * directions[1:]).sum(axis=1), [-1]])
    for leg, cells in _cells_near(mesh, path, directions, radius):
        ends, direction, near = path[leg : leg + 2], directions[leg], submesh(mesh, cells)
        others = directions.take([leg - 1, leg + 1], axis=0, mode="clip") * (turns[leg : leg + 2, None] >= _HAIRPIN)
        normals = _units(direction + others) * [[-1], [1]]
        rows = np.vstack([np.linalg.svd(direction[None])[2][1:], normals]) / radius
        tube = _Leg(leg, ends, rows, radius, turns[leg : leg + 2])
        for sheet in np.unique(near.sheet).tolist():
            if (section := _section(near, tube, sheet)) is not None:
                yield section._replace(cells=cells[section.cells], cell=int(cells[section.cell]))


class _Leg(NamedTuple):
    number: int
    ends: Floats
    #: The gradients in space of the four numbers of a place.
    rows: Floats
    radius: float
    #: The cosine of the turn at each end, which is -1 where the path stops.
    turns: Floats

    @property
    def sharp(self) -> Bools:
        return self.turns < _GENTLE


def _units(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def _cells_near(mesh: Mesh, path: Floats, directions: Floats, radius: float) -> Iterator[tuple[int, Ints]]:
    """Each leg that may touch any cell, with those cells."""
    corners, reach = mesh.points[mesh.connectivity], reach_of(mesh)
    low, high = (extreme.reduceat(corners, mesh.offsets[:-1]) for extreme in (np.minimum, np.maximum))
    room = REACH * radius + reach
    boxes = np.hstack([np.minimum(path[:-1], path[1:]) - room, np.maximum(path[:-1], path[1:]) + room])
    cells, legs = overlapping_pairs(np.hstack([low, high]), boxes).T
    distances = np.linalg.norm(np.cross((low + high)[cells] / 2 - path[legs], directions[legs]), axis=1)
    near = distances <= radius + reach + np.linalg.norm(high - low, axis=1)[cells] / 2
    cells, legs = cells[near], legs[near]
    for leg in np.unique(legs).tolist():
        yield leg, cells[legs == leg]


def _section(mesh: Mesh, leg: _Leg, sheet: int) -> Section | None:
    origin, axes, cells = mesh.layout.origins[sheet], mesh.layout.axes[sheet], np.flatnonzero(mesh.sheet == sheet)
    matrix, shift = axes @ leg.rows.T, (leg.rows * (origin - leg.ends[[0, 0, 0, 1]])).sum(axis=1)
    in_sheet, rates, across = np.linalg.svd(matrix[:, :2])
    matrix[:, :2], shift[:2] = matrix[:, :2] @ across[::-1].T, shift[:2] @ across[::-1].T
    semi_axes = (in_sheet / rates.clip(_PARALLEL / leg.radius)).T[::-1]
    centre, slack = -shift[:2] @ semi_axes, _NOISE * mesh.noise / leg.radius + 1e-14
    # A plane that trims nothing is no end. Nor is one within the network's tolerance, where a well stops on a fracture.
    farthest = centre @ matrix + shift + np.linalg.norm(semi_axes @ matrix, axis=0)
    idle = 2 + np.flatnonzero(farthest[2:] <= np.where(leg.turns < _HAIRPIN, reach_of(mesh) / leg.radius, slack))
    matrix[:, idle], shift[idle] = 0.0, -1.0
    section = Section(leg.number, sheet, matrix, shift, slack, centre, semi_axes, cells, centre, -1, np.empty((0, 4)))

    chords = [(end, ends) for end in (0, 1) for ends in _chord(section, end, axes @ (leg.ends[end] - origin))]
    found = _position(mesh, section, chords)
    if found is None:
        return None
    # At a gentle bend, cells need only be too small to hold the section.
    length = np.linalg.norm(np.ptp([ends.mean(axis=0) for _, ends in chords], axis=0)) if chords else 0.0
    marks = [
        (*xy, max(np.linalg.norm(ends[1] - ends[0]), length * ~leg.sharp[end]), leg.sharp[end])
        for end, ends in chords
        for xy in ends
    ]
    marks += _rim(mesh, section, leg)
    return section._replace(position=found[0], cell=found[1], marks=np.reshape(marks, (-1, 4)))


def _chord(section: Section, end: int, near: Floats) -> list[Floats]:
    """The two ends of the section's straight side in one of its leg's planes, if it has one. That end is `near`."""
    normal, reach = section.matrix[:, 2 + end], REACH * np.linalg.norm(section.semi_axes[1])
    steepness, height = np.linalg.norm(normal), section.place(near)[2 + end]
    if abs(height) >= reach * steepness:
        return []
    line = near - height * normal / steepness**2 + np.outer([-reach, reach], normal[::-1] * [-1, 1]) / steepness
    places = section.place(line)
    places[:, 2 + end] = -1.0
    if not np.less(*in_leg(places[:1], places[1:], _DEEP * section.slack))[0]:
        return []
    return [line[0] + np.array(in_leg(places[:1], places[1:])) * (line[1] - line[0])]


def _position(mesh: Mesh, section: Section, chords: list[tuple[int, Floats]]) -> tuple[Floats, int] | None:
    """One on the fracture and in the section, if there is any, and its cell."""
    (offsets, corners), cells, deep = take_rows(mesh.offsets, section.cells), section.cells, _DEEP * section.slack
    xy, after, cell_of = mesh.xy[corners], following(offsets), row_of(offsets)
    places = section.place(xy)
    first, last = in_leg(places, places[after], -section.slack)
    sides = np.flatnonzero((first < last) & touching(offsets, places, deep)[cell_of])
    # A section that reaches no side may be within a cell. It holds its centre, or else what is just behind a chord.
    inwards = [-deep * (normal := section.matrix[:, 2 + end]) / (normal @ normal) for end, _ in chords]
    seeds = np.array(
        [section.centre, *(ends.mean(axis=0) + step for (_, ends), step in zip(chords, inwards, strict=True))]
    )
    levels, holders = beyond(section.place(seeds)), np.array([holder(mesh, cells, seed) for seed in seeds])
    held = np.flatnonzero((holders >= 0) & (levels < -deep / 2))
    if not len(sides) and not len(held):
        return None
    if holders[0] >= 0 and levels[0] <= section.slack:
        return section.centre, int(holders[0])
    if not len(sides):
        return seeds[held[0]], int(holders[held[0]])
    middles = xy[sides] + ((first + last) / 2)[sides, None] * (xy[after] - xy)[sides]
    best = np.linalg.norm(middles - (middles.min(axis=0) + middles.max(axis=0)) / 2, axis=1).argmin()
    return middles[best], int(cells[cell_of[sides[best]]])


def _rim(mesh: Mesh, section: Section, leg: _Leg) -> list[tuple[float, ...]]:
    """The marks where the fracture's outline enters the tube."""
    offsets, corners = take_rows(mesh.offsets, section.cells)
    on_outline = np.isin(corners, mesh.outline)
    start, end = mesh.xy[corners[on_outline]], mesh.xy[corners[following(offsets)[on_outline]]]
    places = section.place(start), section.place(end)
    entering = np.less(*in_leg(*places, section.slack))
    xy = (start + np.array(in_leg(*places))[..., None] * (end - start))[:, entering].reshape(-1, 2)
    xy = xy[beyond(section.place(xy) - np.append([0, 0], ~leg.sharp)) >= -section.slack]
    apart = np.linalg.norm(xy[:, None] - xy, axis=2)
    widths = apart.min(axis=1, where=apart > _NOISE * mesh.noise, initial=2 * leg.radius)
    return [(*position, width, 1.0) for position, width in zip(xy, widths, strict=True)]
