"""Where wells pass through fractures, and the mesh cut finely enough to follow their walls."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, following, row_of, take_rows
from dfnagg.errors import InputError
from dfnagg.flow.model.coefficients import Coefficients
from dfnagg.flow.model.forms import as_tensors
from dfnagg.flow.problem import Well
from dfnagg.mesh.cutting import Cut, Cutter, uncut
from dfnagg.mesh.locate import heights_above_sheets, locate, pierce, reach_of
from dfnagg.mesh.mesh import Mesh
from dfnagg.runtime.progress import track
from dfnagg.runtime.ranks import Ranks

#: A cell's diameter is at most this share of its distance from a well, at order 1 and above it.
_GRADING = (0.4, 0.7)
#: On the wall it is by default at most this share of the radius.
ON_WALL = 0.3
#: A cut goes through a vertex that is within this share of the cell's length of its middle.
_SNAP = 0.15
_MAX_PASSES = 200


class Wall(NamedTuple):
    """The ellipse in which a well meets a sheet: its centre and its two semi-axes (rows), in the sheet's axes."""

    well: int
    sheet: int
    #: The leg of the well's path and the distance along that, which order its crossings.
    station: tuple[int, float]
    point: Floats
    centre: Floats
    semi_axes: Floats
    #: The transmissivity there.
    tensor: Floats
    #: The mesh follows the ellipse that is this many times as large, so that its chords clear the true one.
    margin: float = 1.0

    def scaled(self, xy: Floats) -> Floats:
        """Positions in the frame in which the wall is the unit circle."""
        scaled: Floats = (xy - self.centre) @ np.linalg.inv(self.semi_axes)
        return scaled

    @property
    def isotropic(self) -> Floats:
        """The map of unit determinant under which the transmissivity is the same in every direction."""
        return np.linalg.cholesky(np.linalg.inv(self.tensor) * np.sqrt(np.linalg.det(self.tensor)))

    def cells(self, mesh: Mesh) -> Ints:
        """The cells that count as inside the well: those within the margin, and any other that the wall touches."""
        own = np.flatnonzero(mesh.sheet == self.sheet)
        offsets, corners = take_rows(mesh.offsets, own)
        start = self.scaled(mesh.xy[corners]) @ np.array([1, 1j])
        along = start[following(offsets)] - start
        nearest = np.abs(start + (-start / along).real.clip(0, 1) * along)
        reach = self.margin + 16 * mesh.noise / np.linalg.norm(self.semi_axes[1])
        inside = np.maximum.reduceat(np.abs(start), offsets[:-1]) <= reach
        cells: Ints = own[inside | (np.minimum.reduceat(nearest, offsets[:-1]) < 1)]
        return cells


def find_walls(mesh: Mesh, wells: Sequence[Well], coefficients: Coefficients, ranks: Ranks) -> list[Wall]:
    walls = []
    for number, well in enumerate(wells):
        path = np.array(well.path)
        _refuse_lying_in_a_fracture(mesh, well.name, path)
        points, cells, legs = pierce(mesh, path)
        if not ranks.any(len(cells)):
            raise InputError(f"well {well.name} crosses no fracture")
        tensors = as_tensors(coefficients.evaluate("transmissivity", cells, points[:, None])[..., 0])
        for point, sheet, leg, tensor in zip(points, mesh.sheet[cells].tolist(), legs, tensors, strict=True):
            axes, direction = mesh.layout.axes[sheet], path[leg + 1] - path[leg]
            lean, rise = axes @ direction, abs(np.cross(*axes) @ direction)
            angle, stretch = np.arctan2(lean[1], lean[0]), np.linalg.norm(direction) / rise
            semi_axes = np.array([[stretch * np.cos(angle), stretch * np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
            centre = axes @ (point - mesh.layout.origins[sheet])
            station = int(leg), float(np.linalg.norm(point - path[leg]))
            walls.append(Wall(number, sheet, station, point, centre, _resolvable(mesh, well) * semi_axes, tensor))
    return walls


def _resolvable(mesh: Mesh, well: Well) -> float:
    if well.radius < 1e3 * mesh.noise:
        raise InputError(
            f"well {well.name} has a radius of {well.radius:g}, which coordinates of this size cannot resolve: "
            f"it must be at least {1e3 * mesh.noise:.1g}"
        )
    return well.radius


def _refuse_lying_in_a_fracture(mesh: Mesh, name: str, path: Floats) -> None:
    near = np.abs(heights_above_sheets(mesh, path)) <= reach_of(mesh)
    for leg in np.flatnonzero((near[:-1] & near[1:]).any(axis=1)):
        samples = np.linspace(path[leg], path[leg + 1], 10_000)
        cell = locate(mesh, samples, reach_of(mesh), among=np.flatnonzero(near[leg] & near[leg + 1])).max()
        if cell >= 0:
            raise InputError(f"well {name} runs inside fracture {mesh.fracture[cell]}: a well must cross fractures")


def follow_walls(mesh: Mesh, walls: Sequence[Wall], order: int, on_wall: float) -> tuple[Cut, list[Wall]]:
    """The mesh graded towards the walls and cut along them, and the walls with their margins."""
    cut, followed, sheets = uncut(mesh), list(walls), np.array([wall.sheet for wall in walls])
    # Walls on different sheets are done together.
    turns = np.tril(sheets[:, None] == sheets, -1).sum(axis=1)
    for turn in track(range(turns.max(initial=-1) + 1), "following wells", turns.max(initial=-1) + 1):
        numbers = np.flatnonzero(turns == turn).tolist()
        cut, margins = _follow(cut, [walls[number] for number in numbers], _GRADING[order > 1], on_wall)
        for number, margin in zip(numbers, margins.tolist(), strict=True):
            followed[number] = walls[number]._replace(margin=margin)
    return cut, followed


class _Frames(NamedTuple):
    """For each sheet, a centre and a linear map; NaN where it has no wall."""

    centres: Floats
    maps: Floats

    @classmethod
    def of(cls, sheets: int, walls: Sequence[Wall], semi_axes: Sequence[Floats]) -> "_Frames":
        """In which these ellipses round the walls' centres are unit circles."""
        frames, own = cls(np.full((sheets, 2), np.nan), np.full((sheets, 2, 2), np.nan)), [w.sheet for w in walls]
        frames.centres[own], frames.maps[own] = [wall.centre for wall in walls], np.linalg.inv(semi_axes)
        return frames

    def place(self, sheets: Ints, xy: Floats) -> Floats:
        return np.asarray(np.einsum("pa,pab->pb", xy - self.centres[sheets], self.maps[sheets]))

    def extents(self, sheet: Ints, offsets: Ints, xy: Floats) -> tuple[Floats, Floats, Floats]:
        """Each cell's distance from the centre, and two of its corners that are about as far apart as any."""
        cell = row_of(offsets)
        places = self.place(sheet[cell], xy)
        middles = np.add.reduceat(places, offsets[:-1]) / np.diff(offsets)[:, None]
        ends = [middles]
        for _ in range(2):
            squares = np.nan_to_num(((places - ends[-1][cell]) ** 2).sum(axis=1))
            farthest = np.where(squares == np.maximum.reduceat(squares, offsets[:-1])[cell], np.arange(len(cell)), 0)
            ends.append(places[np.maximum.reduceat(farthest, offsets[:-1])])
        return np.hypot(*middles.T), ends[1], ends[2]


def _follow(start: Cut, walls: Sequence[Wall], grading: float, on_wall: float) -> tuple[Cut, Floats]:
    """For walls on different sheets. Near a wall the head follows its shape, and farther off the transmissivity's."""
    mesh, sheets = start.mesh, start.mesh.layout.sheets
    near = _Frames.of(sheets, walls, [wall.semi_axes for wall in walls])
    round_walls = [np.linalg.norm(w.semi_axes @ w.isotropic, 2) * np.linalg.inv(w.isotropic) for w in walls]
    rules = (_Frames.of(sheets, walls, round_walls), grading), (near, on_wall)
    chosen = np.zeros(mesh.cells, bool)
    for frames, _ in rules:
        distances, one, other = frames.extents(mesh.sheet, mesh.offsets, mesh.xy)
        chosen |= distances < 2 + 2 * np.hypot(*(one - other).T) / grading
    cutter = Cutter(start, chosen)
    for frames, on_circle in rules:
        for _ in range(_MAX_PASSES):
            sheet = cutter.part.sheet
            distances, one, other = frames.extents(sheet, cutter.part.offsets, cutter.xy)
            lengths, maps = np.hypot(*(one - other).T), np.nan_to_num(frames.maps[sheet])
            large = lengths > np.where(np.abs(distances - 1) < lengths, on_circle, grading * np.maximum(distances, 1))
            normals, middles = np.zeros((2, len(sheet), 2))
            normals[large] = np.einsum("cab,cb->ca", maps[large], (one - other)[large]) / lengths[large, None] ** 2
            middles[large] = np.einsum("ca,cab->cb", (one + other)[large] / 2, np.linalg.inv(maps[large]))
            if not (large.any() and cutter.halve(middles + np.nan_to_num(frames.centres[sheet]), normals, _SNAP)):
                break

    distances, one, other = near.extents(cutter.part.sheet, cutter.part.offsets, cutter.xy)
    lengths, longest = np.hypot(*(one - other).T), np.zeros(sheets)
    crossed = np.abs(distances - 1) < lengths
    np.maximum.at(longest, cutter.part.sheet[crossed], lengths[crossed])
    margins = np.hypot(1, longest / 2)

    def beyond(cells: Ints, xy: Floats) -> Floats:
        sheet = cutter.part.sheet[cells]
        return np.asarray(np.hypot(*near.place(sheet, xy).T) - margins[sheet])

    cutter.cut(beyond)
    return cutter.finish(), margins[[wall.sheet for wall in walls]]
