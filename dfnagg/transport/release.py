"""Where particles start: with the inflow, in a box, or at given points."""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, row_of, sum_by, take_rows
from dfnagg.errors import InputError
from dfnagg.geometry.polygon import as_complex
from dfnagg.geometry.triangles import Triangles
from dfnagg.mesh.locate import locate, reach_of
from dfnagg.mesh.mesh import Mesh
from dfnagg.options import Release
from dfnagg.transport.field import Field
from dfnagg.transport.junctions import Branches, Inlets
from dfnagg.transport.stored import Flux
from dfnagg.transport.walk import MOVING, STAGNANT

#: A flow under this share of the greatest through a side is round-off.
_ROUND_OFF = 1e-13
#: A point may be this share of the box's diagonal from a fracture.
_NEAR = 1e-4


class StartPlaces(NamedTuple):
    """Triangles, segments or points within the field's triangles, over each of which particles are spread evenly."""

    #: The field's triangle that each is in.
    triangle: Ints
    #: Three barycentric vertices of each. A segment repeats its first as its last.
    vertices: Floats
    #: The running sum of their weights. It is empty if they take turns.
    cumulative: Floats
    #: The outlet whose water enters at each, or -1. The sources count as one more outlet.
    origin: Ints
    #: MOVING, or the fate of particles that cannot leave.
    fate: Ints

    def draw(self, numbers: Ints, chances: Floats) -> tuple[Ints, Floats]:
        """The place of each particle of these numbers and its barycentric coordinates, from three random numbers."""
        if len(self.cumulative):
            place = np.searchsorted(self.cumulative[:-1], chances[:, 0] * self.cumulative[-1], side="right")
        else:
            place = numbers % len(self.triangle)
        first, second, third = self.vertices[place].swapaxes(0, 1)
        # A point of the unit square that is outside the unit triangle is reflected into it.
        is_triangle = (first != third).any(axis=1)
        is_outside = is_triangle & (chances[:, 1:].sum(axis=1) > 1)
        s, t = np.where(is_outside[:, None], 1 - chances[:, 1:], chances[:, 1:]).T
        return place, (first + s[:, None] * (second - first) + t[:, None] * (third - first)).clip(0, 1)


class TiledFlow(NamedTuple):
    """The flow that a release is placed in."""

    flux: Flux
    triangles: Triangles
    field: Field
    branches: Branches
    inlets: Inlets

    @property
    def round_off(self) -> float:
        """The flow below which water counts as still."""
        return _ROUND_OFF * float(np.abs(self.flux.outflows).max())


def with_inflow(flow: TiledFlow, release: Release, names: list[str], backward: bool) -> tuple[StartPlaces, float]:
    """The places where water enters, and how much does. `names` has the outlets and then the sources."""
    flux, triangles, field, branches, inlets = flow

    # Water enters along the side of a tile at each inlet...
    tile, side = np.divmod(branches["side"][inlets.branch], 4)
    inlet_triangles, tile = np.divmod(tile, len(field.pattern))
    segments = field.pattern[tile[:, None], (side[:, None] + np.array([1, 2, 1])) % 3]
    # ...and all over each triangle with a source.
    fed = np.flatnonzero(flux.sources[triangles.cell] > 0)
    fed_cells = triangles.cell[fed]
    fed_flows = flux.sources[fed_cells] * triangles.areas[fed] / sum_by(triangles.cell, triangles.areas)[fed_cells]

    origin = np.append(inlets.outlet, np.full(len(fed), len(flux.names)))
    flows = np.append(inlets.flow, fed_flows)
    flows *= _released_shares(flow, release, names, sum_by(origin, flows, len(names)), backward)[origin]
    if flows.sum() <= flow.round_off:
        raise InputError("no water flows through the network, so there is no inflow to release particles with")

    weights = flows
    if release.uniform:
        corners = field.points[field.vertices[inlet_triangles]]
        lengths = np.linalg.norm(np.einsum("gv,gvx->gx", segments[:, 1] - segments[:, 0], corners), axis=1)
        weights = np.where(flows > flow.round_off, np.append(lengths, triangles.areas[fed]), 0.0)
        if weights[: len(segments)].any() and weights[len(segments) :].any():
            raise InputError("--uniform spreads particles along edges or over sources, not both: choose with --from")

    kept = np.flatnonzero(weights > 0)
    places = StartPlaces(
        triangle=np.append(inlet_triangles, fed)[kept],
        vertices=np.vstack([segments, _whole_triangles(len(fed))])[kept],
        cumulative=np.cumsum(weights[kept]),
        origin=origin[kept],
        fate=np.full(len(kept), MOVING),
    )
    return places, float(flows.sum())


def _released_shares(flow: TiledFlow, release: Release, names: list[str], inflows: Floats, backward: bool) -> Floats:
    """The share of each origin's inflow on the tiles that carries particles.

    A boundary releases the gross inflow that the solve found, which tiles resolve less finely.
    """
    flux = flow.flux
    wells = slice(len(flux.names) - flux.wells, len(flux.names))
    released = inflows.copy()
    of_solve = flux.gross_flows[0, : wells.start]
    released[: wells.start] = np.where(np.isnan(of_solve), inflows[: wells.start], of_solve)
    if not release.at:
        # What a well only passes on from one fracture to another is no inflow.
        released[wells] = (inflows[wells] - flow.inlets.taken[wells]).clip(0)
        return np.divide(released, inflows, out=np.zeros(len(names)), where=inflows > 0)
    shares = np.zeros(len(names))
    for name in release.at:
        if name not in names:
            raise InputError(f"--from {name!r}: the flow has no such boundary or well; it has {', '.join(names)}")
        origin = names.index(name)
        if min(inflows[origin], released[origin]) <= flow.round_off:
            advice = "leave out --backward" if backward else "--backward follows the water that leaves there"
            raise InputError(f"--from {name!r}: no water {'leaves' if backward else 'enters'} there; {advice}")
        shares[origin] = released[origin] / inflows[origin]
    return shares


def _whole_triangles(count: int) -> Floats:
    """The barycentric vertices of so many triangles themselves."""
    return np.tile(np.eye(3), (count, 1, 1))


def in_box(flow: TiledFlow, box: Floats) -> StartPlaces:
    """The parts of the fractures that are in a box, weighted by their volume of water."""
    if box.size != 6 or not np.isfinite(box).all() or (np.diff(box.reshape(2, 3), axis=0) < 0).any():
        raise InputError(f"--box is X0 Y0 Z0 X1 Y1 Z1, finite and with the low corner first, not {box.tolist()}")
    flux, triangles, field = flow.flux, flow.triangles, flow.field
    low, high = box.reshape(2, 3) + np.array([[-1], [1]]) * flux.mesh.noise
    corners = field.points[field.vertices]
    is_near = ((corners.max(axis=1) >= low) & (corners.min(axis=1) <= high)).all(axis=1)
    triangle = np.flatnonzero(is_near & (flux.cell_outlets[triangles.cell] < 0))

    vertices = _whole_triangles(len(triangle))
    for axis in range(3):
        for level, inward in ((low[axis], 1), (high[axis], -1)):
            depths = np.einsum("tva,ta->tv", vertices, inward * (corners[triangle, :, axis] - level))
            rows, vertices = _clip(vertices, depths)
            triangle = triangle[rows]

    apertures = field.tiles["aperture"].reshape(len(corners), -1)[triangle].mean(axis=1)
    volumes = np.abs(np.linalg.det(vertices)) * triangles.areas[triangle] * apertures
    if not volumes.any():
        raise InputError(f"--box {' '.join(f'{end:g}' for end in box.ravel())} holds no part of any fracture")
    return StartPlaces(triangle, vertices, np.cumsum(volumes), np.full(len(triangle), -1), _fates(flow, triangle))


def _clip(vertices: Floats, depths: Floats) -> tuple[Ints, Floats]:
    """The parts of triangles where a linear depth is not negative: the row that each came from, and its vertices."""
    deepest_first = np.argsort(-depths, axis=1)
    vertices = np.take_along_axis(vertices, deepest_first[..., None], 1)
    depths = np.take_along_axis(depths, deepest_first, 1)
    vertices_inside = (depths >= 0).sum(axis=1)
    one, two, three = (np.flatnonzero(vertices_inside == count) for count in (1, 2, 3))

    def crossing(rows: Ints, i: int, j: int) -> Floats:
        """Where the depth is 0 between vertices i and j."""
        share = depths[rows, i] / (depths[rows, i] - depths[rows, j])
        points: Floats = vertices[rows, i] + share[:, None] * (vertices[rows, j] - vertices[rows, i])
        return points

    # One vertex inside leaves a triangle, and two leave a quadrilateral, which is two triangles.
    parts = [
        np.stack([vertices[one, 0], crossing(one, 0, 1), crossing(one, 0, 2)], axis=1),
        np.stack([vertices[two, 0], vertices[two, 1], crossing(two, 1, 2)], axis=1),
        np.stack([vertices[two, 0], crossing(two, 1, 2), crossing(two, 0, 2)], axis=1),
        vertices[three],
    ]
    return np.hstack([one, two, two, three]), np.vstack(parts)


def at_points(flow: TiledFlow, points: Floats) -> StartPlaces:
    """The points, each put on the nearest fracture."""
    if points.ndim != 2 or points.shape[1] != 3 or not len(points) or not np.isfinite(points).all():
        raise InputError("the points of a release must be rows of three finite numbers x, y, z")
    mesh = flow.flux.mesh
    cells = _nearest_cells(mesh, points)
    sheets = mesh.sheet[cells]
    xy = np.einsum("pax,px->pa", mesh.layout.axes[sheets], points - mesh.layout.origins[sheets])

    # Try each point in every triangle of its cell. A cell has two triangles fewer than corners.
    offsets, candidates = take_rows(mesh.offsets - 2 * np.arange(mesh.cells + 1), cells)
    point = row_of(offsets)
    to_corners = as_complex(mesh.xy[flow.triangles.corners[candidates]] - xy[point, None])
    twice_areas = (np.roll(to_corners, -1, axis=1).conj() * np.roll(to_corners, -2, axis=1)).imag
    barycentric = twice_areas.clip(1e-300)  # which moves a point that is outside onto the triangle
    barycentric /= barycentric.sum(axis=1, keepdims=True)
    distances = np.abs((barycentric * to_corners).sum(axis=1))
    best = np.lexsort((distances, point))[offsets[:-1]]

    triangle = candidates[best]
    vertices = np.repeat(barycentric[best, None], 3, axis=1)
    return StartPlaces(triangle, vertices, np.empty(0), np.full(len(best), -1), _fates(flow, triangle))


def _nearest_cells(mesh: Mesh, points: Floats) -> Ints:
    """The cell nearest to each point. A point that is near none is an error."""
    low, high = mesh.layout.box
    reach = max(_NEAR * float(np.linalg.norm(high - low)), reach_of(mesh))
    cells = locate(mesh, points, reach)
    missed = np.flatnonzero(cells < 0)
    if len(missed):
        place = ", ".join(f"{value:.10g}" for value in points[missed[0]])
        others = f", nor are {len(missed) - 1} more" if len(missed) > 1 else ""
        raise InputError(f"--points: point {missed[0] + 1}, ({place}), is not within {reach:.3g} of a fracture{others}")
    return cells


def _fates(flow: TiledFlow, triangle: Ints) -> Ints:
    """What becomes at once of a particle in each triangle: it is in an outlet, or in still water, or it moves."""
    flux = flow.flux
    cells = flow.triangles.cell[triangle]
    greatest_flows = np.maximum.reduceat(np.abs(flux.outflows).max(axis=1), flux.mesh.offsets[:-1])
    fates = np.where(greatest_flows[cells] > flow.round_off, MOVING, STAGNANT)
    outlets = flux.cell_outlets[cells]
    return np.where(outlets >= 0, outlets, fates)
