"""The steps that make a user's outlines flat, simple polygons with true corners only, or refuse them."""

import logging
import math
from typing import NamedTuple, NoReturn

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, following, offsets_of, row_of, span_rows, spans_of
from dfnagg.errors import InputError, listing
from dfnagg.geometry.boxtree import outline_boxes
from dfnagg.geometry.polygon import cell_widths, project_corners
from dfnagg.network.clipping import depths
from dfnagg.network.domain import Domain
from dfnagg.network.network import Network
from dfnagg.network.precision import rounding_steps
from dfnagg.runtime.jit import inner, kernel

log = logging.getLogger("dfnagg")

#: Features of a sheet are never moved by more than its width over this, so that no sheet collapses.
WIDTH_SHARE = 20
#: A vertex is moved within a face of the box only if the normal's squared part in that face is more than this.
_LEAST_SLOPE = 0.05

_SORT_ADVICE = "if it is convex and its vertices are in no order, give --sort-vertices"


class OutlineBlock(NamedTuple):
    """A run of outlines, as one batch of parallel work."""

    span: slice
    vertices: Floats
    offsets: Ints
    #: The id of each one's fracture, for messages.
    ids: Ints


class OutlineMeasures(NamedTuple):
    """The plane of each outline, and what its coordinates show of their precision."""

    #: Its mean vertex.
    origins: Floats
    normals: Floats
    #: The diagonal of its bounding box.
    sizes: Floats
    #: How far its vertices lie off its plane.
    warps: Floats
    #: The step to which its coordinates look rounded, or 0.
    steps: Floats


def outline_blocks(vertices: Floats, offsets: Ints, ids: Ints) -> list[OutlineBlock]:
    """The outlines in batches."""
    blocks = []
    for span in spans_of(offsets):
        own_offsets, rows = span_rows(offsets, span)
        blocks.append(OutlineBlock(span, vertices[rows], own_offsets, ids[span]))
    return blocks


def in_planes(vertices: Floats, offsets: Ints, origins: Floats, axes: Floats) -> Floats:
    """The vertices of each outline in the axes of its plane."""
    return project_corners(vertices, offsets, np.arange(len(vertices)), np.arange(len(origins)), origins, axes)


def _heights(block: OutlineBlock, origins: Floats, normals: Floats) -> Floats:
    """How far each vertex lies above its outline's plane."""
    counts = np.diff(block.offsets)
    from_origins = block.vertices - np.repeat(origins, counts, axis=0)
    heights: Floats = np.einsum("ij,ij->i", from_origins, np.repeat(normals, counts, axis=0))
    return heights


def measure_outlines(block: OutlineBlock, noise: float, round_off: float) -> OutlineMeasures:
    """Measure the outlines, and refuse any with no area. Normals are by Newell's formula."""
    vertices, offsets = block.vertices, block.offsets
    starts = offsets[:-1]
    spokes = vertices - np.repeat(vertices[starts], np.diff(offsets), axis=0)
    normals = np.add.reduceat(np.cross(spokes, spokes.take(following(offsets), axis=0)), starts)
    twice_areas = np.linalg.norm(normals, axis=1)
    low, high = np.hsplit(outline_boxes(spokes, offsets), 2)
    sizes = np.linalg.norm(high - low, axis=1)
    refuse_degenerate(block, twice_areas <= 8 * noise * sizes)

    origins = vertices[starts] + np.add.reduceat(spokes, starts) / np.diff(offsets)[:, None]
    normals /= twice_areas[:, None]
    warps = np.maximum.reduceat(np.abs(_heights(block, origins, normals)), starts)
    return OutlineMeasures(origins, normals, sizes, warps, rounding_steps(vertices, offsets, round_off))


def refuse_degenerate(block: OutlineBlock, has_no_area: Bools) -> None:
    """Raise InputError for the first of these outlines, if there is any."""
    if has_no_area.any():
        _explain_no_area(block, int(has_no_area.argmax()))


def _explain_no_area(block: OutlineBlock, position: int) -> NoReturn:
    outline = block.vertices[block.offsets[position] : block.offsets[position + 1]]
    length, width = np.linalg.svd(outline - outline.mean(axis=0), compute_uv=False)[:2]
    if width > 1e-4 * length:  # it is no line, so areas of opposite signs cancel
        cause = f"crosses itself; {_SORT_ADVICE}"
    else:
        cause = "has no area that its coordinates can resolve"
    raise InputError(f"fracture {block.ids[position]}: its outline {cause}")


def check_warps(network: Network, warps: Floats, allowed: Floats, tolerance: float) -> None:
    """Refuse outlines that are further from flat than `allowed`, and warn of those that pass the tolerance."""
    is_refused = warps > np.maximum(allowed, tolerance)
    if is_refused.any():
        first = int(is_refused.argmax())
        raise InputError(
            f"fracture {network.outline_ids[first]} is not planar: a vertex lies {warps[first]:.3g} off its plane, and "
            f"{allowed[first]:.3g} is the most for an outline of its size; split it into flat parts"
        )
    is_bent = warps > tolerance
    if is_bent.any():
        fractures = listing("fracture", np.unique(network.outline_ids[is_bent]))
        log.warning("not quite planar, and projected by up to %.3g: %s", warps.max(), fractures)


def flatten(
    block: OutlineBlock, origins: Floats, normals: Floats, domain: Domain, margins: Floats, noise: float
) -> tuple[Floats, float]:
    """The vertices moved into their planes, and the furthest that this took any off a face of the domain.

    Heads may be fixed on the faces, so a vertex on one of the box moves within it where that leads to the plane. A
    vertex is on a face within its outline's margin.
    """
    heights = _heights(block, origins, normals)
    moved = np.flatnonzero(np.abs(heights) > noise / 4)
    outline = np.searchsorted(block.offsets, moved, side="right") - 1
    vertices = block.vertices.copy()

    is_on_face = (np.abs(vertices[moved, None] - domain.box) <= margins[outline, None, None]).any(axis=1)  # by axis
    within_faces = np.where(is_on_face, 0.0, normals[outline])
    slope = np.einsum("ij,ij->i", within_faces, within_faces)[:, None]
    direction = np.where(slope > _LEAST_SLOPE, within_faces / np.maximum(slope, _LEAST_SLOPE), normals[outline])
    moves = heights[moved, None] * direction

    off_faces = [moves[is_on_face]]
    for plane in domain.oblique:
        is_on_plane = np.abs(depths(vertices[moved], plane)) <= margins[outline]
        off_faces.append(moves[is_on_plane] @ plane[:3])
    vertices[moved] -= moves
    return vertices, float(np.abs(np.concatenate(off_faces)).max(initial=0.0))


def corners_only(vertices: Floats, offsets: Ints, same: Floats, noise: float) -> tuple[Floats, Ints]:
    """The outlines without vertices that repeat the next to within `same`, or lie inside a straight side."""
    for drop_repeats in (True, False):
        is_kept = np.empty(len(vertices), bool)
        counts = np.zeros(len(offsets) - 1, np.int64)
        _mark_corners(vertices, offsets, same, noise, drop_repeats, is_kept, counts)
        if not is_kept.all():
            vertices = vertices.compress(is_kept, axis=0)
            offsets = offsets_of(counts)
    return vertices, offsets


@kernel
def _mark_corners(
    vertices: Floats, offsets: Ints, same: Floats, noise: float, drop_repeats: bool, is_kept: Bools, counts: Ints
) -> None:
    """Mark and count the vertices that are no repeats, or else not inside a straight side. No outline loses all."""
    for outline in range(len(counts)):
        start, end = offsets[outline], offsets[outline + 1]
        # u is the side that arrives at a vertex, and v the one that leaves.
        ux, uy, uz = _side(vertices, end - 1, start)
        for i in range(start, end):
            vx, vy, vz = _side(vertices, i, i + 1 if i + 1 < end else start)
            uu = ux * ux + uy * uy + uz * uz
            vv = vx * vx + vy * vy + vz * vz
            if drop_repeats:
                is_kept[i] = math.sqrt(vv) > same[outline]
            else:  # judged by the longer side: next to a very short one, a real corner would pass as straight
                cross = math.sqrt((uy * vz - uz * vy) ** 2 + (uz * vx - ux * vz) ** 2 + (ux * vy - uy * vx) ** 2)
                is_straight = cross <= noise * math.sqrt(uu if uu < vv else vv)
                turns_back = ux * vx + uy * vy + uz * vz <= 0
                is_kept[i] = turns_back or not is_straight
            counts[outline] += is_kept[i]
            ux, uy, uz = vx, vy, vz
        if counts[outline] == 0:
            is_kept[start] = True
            counts[outline] = 1


@inner
def _side(points: Floats, a: int, b: int) -> tuple[float, float, float]:
    return points[b, 0] - points[a, 0], points[b, 1] - points[a, 1], points[b, 2] - points[a, 2]


def plane_axes(vertices: Floats, offsets: Ints, normals: Floats) -> Floats:
    """Two axes in each outline's plane, the first along its first side."""
    second = np.cross(normals, vertices[offsets[:-1] + 1] - vertices[offsets[:-1]])
    second /= np.linalg.norm(second, axis=1)[:, None]
    return np.stack([np.cross(second, normals), second], axis=1)


def check_simple(block: OutlineBlock, xy: Floats, offsets: Ints, noise: float) -> None:
    """Refuse outlines that cross themselves or are too thin to compute with."""
    after = following(offsets)
    dx, dy = (xy.take(after, axis=0) - xy).T
    turns = np.arctan2(dx * dy[after] - dy * dx[after], dx * dx[after] + dy * dy[after])
    is_convex = np.add.reduceat(np.abs(turns), offsets[:-1]) < 2 * np.pi + 1e-9
    if not is_convex.all():
        import shapely

        is_simple = shapely.is_simple(shapely.linearrings(xy, indices=row_of(offsets)))
        if not is_simple.all():
            fracture = block.ids[is_simple.argmin()]
            raise InputError(f"fracture {fracture}: its outline crosses or touches itself; {_SORT_ADVICE}")
    refuse_degenerate(block, cell_widths(xy, offsets) <= WIDTH_SHARE * noise)
