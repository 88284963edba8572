"""Where particles start."""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, sum_by, take_rows
from dfnagg.errors import InputError
from dfnagg.geometry.triangles import Triangles
from dfnagg.mesh.locate import locate, reach_of
from dfnagg.options import Release
from dfnagg.transport.field import Field
from dfnagg.transport.junctions import Branches, Gates
from dfnagg.transport.stored import Flux
from dfnagg.transport.walk import MOVING, STAGNANT

#: A flow under this share of the greatest through a side is round-off.
STILL = 1e-13
#: A point may be this share of the box's diagonal from a fracture.
_NEAR = 1e-4


class Patches(NamedTuple):
    """Triangles, segments or points within the field's triangles, over which particles are spread evenly."""

    triangle: Ints
    #: Three barycentric vertices. A segment repeats its first as its last.
    vertices: Floats
    #: The running sum of their weights; none if they take turns.
    cumulative: Floats
    #: The outlet that each lets in, which after the last outlet is the sources; or -1.
    origin: Ints
    #: MOVING, or the fate of those that cannot leave.
    fate: Ints

    def draw(self, numbers: Ints, chances: Floats) -> tuple[Ints, Floats]:
        """The patch and the barycentric place of the particles with these numbers, from three chances for each."""
        if len(self.cumulative):
            patch = np.searchsorted(self.cumulative[:-1], chances[:, 0] * self.cumulative[-1], side="right")
        else:
            patch = numbers % len(self.triangle)
        first, second, third = self.vertices[patch].swapaxes(0, 1)
        folded = chances[:, 1:].sum(axis=1) > 1
        s, t = np.where((folded & (first != third).any(axis=1))[:, None], 1 - chances[:, 1:], chances[:, 1:]).T
        return patch, (first + s[:, None] * (second - first) + t[:, None] * (third - first)).clip(0, 1)


class Ground(NamedTuple):
    """What a release is placed in."""

    flux: Flux
    triangles: Triangles
    field: Field
    branches: Branches
    gates: Gates

    @property
    def still(self) -> float:
        return STILL * float(np.abs(self.flux.outflows).max())


def with_inflow(ground: Ground, release: Release, names: list[str], backward: bool) -> tuple[Patches, float]:
    """The patches, and the water that enters by them. `names` has the outlets and then the sources."""
    flux, (_, cell, areas), field, branches, gates = ground
    fed = np.flatnonzero(flux.sources[cell] > 0)
    tile, side = np.divmod(branches["side"][gates.branch], 4)
    triangle, tile = np.divmod(tile, len(field.pattern))
    vertices = field.pattern[tile[:, None], (side[:, None] + np.array([1, 2, 1])) % 3]
    origin = np.append(gates.outlet, np.full(len(fed), len(flux.names)))
    flows = np.append(gates.flow, flux.sources[cell[fed]] * areas[fed] / sum_by(cell, areas)[cell[fed]])
    given = sum_by(origin, flows, len(names))

    if release.at:
        for name in release.at:
            if name not in names:
                raise InputError(f"--from {name!r}: the flow has no such boundary or well; it has {', '.join(names)}")
            if given[names.index(name)] <= ground.still:
                advice = "leave out --backward" if backward else "--backward follows the water that leaves there"
                raise InputError(f"--from {name!r}: no water {'leaves' if backward else 'enters'} there; {advice}")
        flows *= np.isin(origin, [names.index(name) for name in release.at])
    else:  # what a well only passes on is no inflow
        wells, net = slice(len(flux.names) - flux.wells, len(flux.names)), given.copy()
        net[wells] = (given[wells] - gates.taken[wells]).clip(0)
        flows *= net[origin] / given[origin].clip(1e-300)
    if flows.sum() <= ground.still:
        raise InputError("no water flows through the network, so there is no inflow to release particles with")
    weights = flows
    if release.uniform:
        sides = np.einsum("gv,gvx->gx", vertices[:, 1] - vertices[:, 0], field.points[field.vertices[triangle]])
        weights = np.append(np.linalg.norm(sides, axis=1), areas[fed]) * (flows > ground.still)
        if weights[: len(side)].any() and weights[len(side) :].any():
            raise InputError("--uniform spreads particles along edges or over sources, not both: choose with --from")
    kept = np.flatnonzero(weights > 0)
    triangle, vertices = np.append(triangle, fed)[kept], np.vstack([vertices, np.tile(np.eye(3), (len(fed), 1, 1))])
    patches = Patches(triangle, vertices[kept], np.cumsum(weights[kept]), origin[kept], np.full(len(kept), MOVING))
    return patches, float(flows.sum())


def in_box(ground: Ground, box: Floats) -> Patches:
    """In proportion to the volume of water."""
    if box.size != 6 or not np.isfinite(box).all() or (np.diff(box.reshape(2, 3), axis=0) < 0).any():
        raise InputError(f"--box is X0 Y0 Z0 X1 Y1 Z1, finite and with the low corner first, not {box.tolist()}")
    flux, triangles, field = ground[:3]
    corners, (low, high) = field.points[field.vertices], box.reshape(2, 3) + np.array([[-1], [1]]) * flux.mesh.noise
    near = ((corners.max(axis=1) >= low) & (corners.min(axis=1) <= high)).all(axis=1)
    triangle = np.flatnonzero(near & (flux.cell_outlets[triangles.cell] < 0))
    vertices = np.tile(np.eye(3), (len(triangle), 1, 1))
    for axis in range(3):
        for level, inward in ((low[axis], 1), (high[axis], -1)):
            depths = np.einsum("tva,ta->tv", vertices, inward * (corners[triangle, :, axis] - level))
            rows, vertices = _clip(vertices, depths)
            triangle = triangle[rows]
    apertures = field.tiles["aperture"].reshape(len(corners), -1)[triangle].mean(axis=1)
    weights = np.abs(np.linalg.det(vertices)) * triangles.areas[triangle] * apertures
    if not weights.any():
        raise InputError(f"--box {' '.join(f'{end:g}' for end in box.ravel())} holds no part of any fracture")
    return Patches(triangle, vertices, np.cumsum(weights), np.full(len(triangle), -1), _fates(ground, triangle))


def _clip(vertices: Floats, depths: Floats) -> tuple[Ints, Floats]:
    """The parts of triangles where a linear depth is not negative, as triangles, and the row that each came from."""
    order = np.argsort(-depths, axis=1)
    vertices, depths = np.take_along_axis(vertices, order[..., None], 1), np.take_along_axis(depths, order, 1)
    one, two, three = (np.flatnonzero((depths >= 0).sum(axis=1) == count) for count in (1, 2, 3))

    def cut(rows: Ints, i: int, j: int) -> Floats:
        share = depths[rows, i] / (depths[rows, i] - depths[rows, j])
        points: Floats = vertices[rows, i] + share[:, None] * (vertices[rows, j] - vertices[rows, i])
        return points

    parts = (
        (vertices[one, 0], cut(one, 0, 1), cut(one, 0, 2)),
        (vertices[two, 0], vertices[two, 1], cut(two, 1, 2)),
        (vertices[two, 0], cut(two, 1, 2), cut(two, 0, 2)),
    )
    return np.hstack([one, two, two, three]), np.vstack([*(np.stack(part, axis=1) for part in parts), vertices[three]])


def at_points(ground: Ground, points: Floats) -> Patches:
    """Each on the nearest fracture."""
    if points.ndim != 2 or points.shape[1] != 3 or not len(points) or not np.isfinite(points).all():
        raise InputError("the points of a release must be rows of three finite numbers x, y, z")
    mesh, layout = ground.flux.mesh, ground.flux.mesh.layout
    reach = max(_NEAR * float(np.linalg.norm(layout.box[1] - layout.box[0])), reach_of(mesh))
    cells = locate(mesh, points, reach)
    if (missed := np.flatnonzero(cells < 0)).size:
        place = ", ".join(f"{value:.10g}" for value in points[missed[0]])
        others = f", nor are {len(missed) - 1} more" if len(missed) > 1 else ""
        raise InputError(f"--points: point {missed[0] + 1}, ({place}), is not within {reach:.3g} of a fracture{others}")
    offsets, rows = take_rows(mesh.offsets - 2 * np.arange(mesh.cells + 1), cells)
    point, sheets = np.repeat(np.arange(len(points)), np.diff(offsets)), mesh.sheet[cells]
    xy = np.einsum("pax,px->pa", layout.axes[sheets], points - layout.origins[sheets])
    z = (mesh.xy[ground.triangles.corners[rows]] - xy[point, None]) @ np.array([1, 1j])
    places = (np.roll(z, -1, axis=1).conj() * np.roll(z, -2, axis=1)).imag.clip(1e-300)
    places /= places.sum(axis=1, keepdims=True)
    best = np.lexsort((np.abs((places * z).sum(axis=1)), point))[offsets[:-1]]
    vertices = np.repeat(places[best, None], 3, axis=1)
    return Patches(rows[best], vertices, np.empty(0), np.full(len(best), -1), _fates(ground, rows[best]))


def _fates(ground: Ground, triangle: Ints) -> Ints:
    flux, cells = ground.flux, ground.triangles.cell[triangle]
    moving: Bools = np.maximum.reduceat(np.abs(flux.outflows).max(axis=1), flux.mesh.offsets[:-1]) > ground.still
    return np.where(flux.cell_outlets[cells] >= 0, flux.cell_outlets[cells], np.where(moving[cells], MOVING, STAGNANT))
