"""Turns the outlines of a network into sheets: clean, flat, simple polygons inside the domain."""

import logging
import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from dfnagg.arrays import Bools, Floats, Ints, concatenated, following, offsets_of, row_of, span_rows, spans_of
from dfnagg.errors import InputError, listing
from dfnagg.geometry.boxtree import outline_boxes
from dfnagg.geometry.polygon import cell_areas, cell_widths, project_corners
from dfnagg.network.clipping import clip_outlines, depths
from dfnagg.network.domain import Domain, EmptyDomain
from dfnagg.network.network import Network
from dfnagg.network.precision import TOLERANCE, round_off_of, rounding_reach, rounding_steps, storage_noise
from dfnagg.runtime.jit import inner, kernel
from dfnagg.runtime.workers import Workers

log = logging.getLogger("dfnagg")

#: An outline is refused when a vertex lies further from its plane than this share of its size.
MAX_WARP = 1e-3
#: Features of a sheet are never moved by more than its width over this, so that no sheet collapses.
WIDTH_SHARE = 20
#: The widest tolerance, as a share of the network's diagonal.
MAX_TOLERANCE = 0.1

_SORT = "if it is convex and its vertices are in no order, give --sort-vertices"


@dataclass(frozen=True, eq=False)
class Sheets:
    """Outlines that run counter-clockwise in their own axes."""

    vertices: Floats
    xy: Floats
    offsets: Ints
    #: The position of each sheet's fracture in the network, and its id.
    fracture: Ints
    ids: Ints
    #: The network's outline that each sheet is, or is part of.
    piece: Ints
    origins: Floats
    axes: Floats
    #: Per sheet: the distance under which its features are one, and the most that they may ever be moved.
    resolution: Floats
    slack: Floats
    #: Per sheet: how far its vertices lay off its plane, which is all that is certain about their rounding.
    warps: Floats
    #: The finest resolution, at which the coordinates are taken as exact.
    round_off: float
    domain: Domain
    #: Gaps between sheets up to this wide, or up to their resolution, are closed.
    tolerance: float
    #: What the user asked for or can expect. Changing the geometry by more than this gets a warning.
    expected: float
    #: The furthest that projection, or rounding that a warp confirms, took a vertex off a face of the domain.
    off_face: float

    def __len__(self) -> int:
        return len(self.fracture)

    @property
    def areas(self) -> Floats:
        return cell_areas(self.xy, self.offsets)


def make_sheets(
    network: Network, tolerance: float | None = None, workers: Workers | None = None, clip: ArrayLike | None = None
) -> Sheets:
    """Project each outline onto its plane, check it, and clip it to what `clip` leaves of the network's box."""
    if tolerance is not None and not (math.isfinite(tolerance) and tolerance >= 0):
        raise InputError(f"the tolerance must be a length of 0 or more, not {tolerance}")
    workers, given = workers or Workers(), np.require(network.vertices, np.float64, ["C", "W"])
    blocks = _blocks(given, network.offsets, network.outline_ids)
    bounds = outline_boxes(given, np.array([0, len(given)])).reshape(2, 3)
    domain = Domain.of(bounds if network.box is None else network.box, clip)
    box, planes = domain.box, domain.planes
    if network.box is None:  # the faces of a bounding box cut nothing
        planes = np.delete(planes, np.flatnonzero((box == bounds).T), axis=0)
    diagonal = float(np.linalg.norm(np.diff(np.clip(bounds, box[0], box[1]), axis=0)))
    noise, round_off = storage_noise(bounds), round_off_of(bounds, diagonal)

    measured = workers.map(partial(_measure, noise=noise, round_off=round_off), blocks, "measuring fractures")
    origins, normals, sizes, warps, steps = concatenated(measured)
    # Warp alone betrays coordinates that were rounded, and then moved.
    finest = max(round_off, min(8 * float(warps.max()), 1e-5 * diagonal))
    reach = rounding_reach(steps, warps, diagonal)
    resolution = np.maximum(np.maximum(finest, reach), 3 * warps)
    expected = max(TOLERANCE * diagonal, round_off, tolerance or 0.0)
    if tolerance is None:
        tolerance = max(TOLERANCE * diagonal, finest)
    elif tolerance > MAX_TOLERANCE * diagonal > 0:
        raise InputError(f"a tolerance of {tolerance:g} is too wide for a network that is {diagonal:.3g} across")
    else:
        tolerance = max(tolerance, 8 * noise)
        resolution, finest = np.minimum(resolution, tolerance), min(finest, tolerance)
        reach, round_off = np.minimum(reach, tolerance), min(round_off, tolerance)
    _check_warps(network, warps, np.maximum(MAX_WARP * sizes, reach), tolerance)
    rounded = float(reach[warps > reach / 300].max(initial=0.0))

    def clean(block: _Block) -> tuple[Floats, Ints, Ints, Floats, list[float]]:
        own = block.span
        vertices, off_face = _flatten(block, origins[own], normals[own], domain, np.maximum(finest, reach[own]), noise)
        vertices, offsets = _tidy(vertices, block.offsets, np.minimum(resolution[own], 1e-4 * sizes[own]), noise)
        if (thin := np.diff(offsets) < 3).any():
            _refuse_flat(block, int(thin.argmax()))
        axes, piece = _axes(vertices, offsets, normals[own]), np.arange(len(block.ids))
        _check_simple(block, _in_planes(vertices, offsets, origins[own], axes), offsets, noise)
        if len(planes):
            vertices, offsets, piece = clip_outlines(vertices, offsets, planes, finest, max(tolerance, rounded))
            vertices, offsets = _tidy(vertices, offsets, np.full(len(piece), noise), noise)
        return vertices, np.diff(offsets), own.start + piece, axes[piece], [off_face]

    vertices, counts, piece, axes, moved = concatenated(workers.map(clean, blocks, "cleaning fractures"))
    where = "what --clip leaves of the box" if len(domain.oblique) else "the box"
    if len(piece) == 0:
        error = EmptyDomain(f"no fracture reaches into {where} {box.ravel().tolist()}")
        error.box = box
        raise error
    offsets, fracture = offsets_of(counts), network.owners[piece]
    if (outside := np.bincount(fracture, minlength=len(network)) == 0).any():
        log.info("outside %s, and left out: %s", where, listing("fracture", network.ids[outside]))

    def place(block: _Block) -> tuple[Floats, Floats, Floats]:
        """Each origin moves into what is left of its sheet, which may be a tiny part of the fracture."""
        sums = np.add.reduceat(block.vertices - vertices[0], block.offsets[:-1])
        centres = sums / counts[block.span, None] + vertices[0]
        xy = _in_planes(block.vertices, block.offsets, centres, axes[block.span])
        return centres, xy, cell_widths(xy, block.offsets) / WIDTH_SHARE

    ids = network.ids[fracture]
    centres, xy, slack = concatenated(workers.map(place, _blocks(vertices, offsets, ids), "placing fractures"))
    return Sheets(
        vertices=vertices, xy=xy, offsets=offsets, fracture=fracture, ids=ids, origins=centres, axes=axes,
        resolution=np.minimum(resolution[piece], slack), slack=slack, warps=warps[piece], round_off=round_off,
        domain=domain, tolerance=tolerance, expected=expected, piece=piece, off_face=max(float(moved.max()), rounded),
    )  # fmt: skip


class _Block(NamedTuple):
    """A run of outlines, as one batch of parallel work, and their fractures' ids."""

    span: slice
    vertices: Floats
    offsets: Ints
    ids: Ints


def _blocks(vertices: Floats, offsets: Ints, ids: Ints) -> list[_Block]:
    runs = ((span, *span_rows(offsets, span)) for span in spans_of(offsets))
    return [_Block(span, vertices[rows], own, ids[span]) for span, own, rows in runs]


def _heights(block: _Block, origins: Floats, normals: Floats) -> Floats:
    """How far each vertex lies above its outline's plane."""
    origins, normals = (np.repeat(array, np.diff(block.offsets), axis=0) for array in (origins, normals))
    heights: Floats = np.einsum("ij,ij->i", block.vertices - origins, normals)
    return heights


def _in_planes(vertices: Floats, offsets: Ints, origins: Floats, axes: Floats) -> Floats:
    return project_corners(vertices, offsets, np.arange(len(vertices)), np.arange(len(origins)), origins, axes)


def _measure(block: _Block, noise: float, round_off: float) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Each outline's mean vertex, unit normal (by Newell's formula), size, warp and step of rounding."""
    vertices, offsets, starts = block.vertices, block.offsets, block.offsets[:-1]
    relative = vertices - np.repeat(vertices[starts], np.diff(offsets), axis=0)
    normals = np.add.reduceat(np.cross(relative, relative.take(following(offsets), axis=0)), starts)
    low, high = np.hsplit(outline_boxes(relative, offsets), 2)
    sizes, twice_areas = np.linalg.norm(high - low, axis=1), np.linalg.norm(normals, axis=1)
    if (flat := twice_areas <= 8 * noise * sizes).any():
        _refuse_flat(block, int(flat.argmax()))
    origins = vertices[starts] + np.add.reduceat(relative, starts) / np.diff(offsets)[:, None]
    normals /= twice_areas[:, None]
    warps = np.maximum.reduceat(np.abs(_heights(block, origins, normals)), starts)
    return origins, normals, sizes, warps, rounding_steps(vertices, offsets, round_off)


def _refuse_flat(block: _Block, position: int) -> NoReturn:
    outline = block.vertices[block.offsets[position] : block.offsets[position + 1]]
    spread = np.linalg.svd(outline - outline.mean(axis=0), compute_uv=False)
    cause = (
        f"crosses itself; {_SORT}" if spread[1] > 1e-4 * spread[0] else "has no area that its coordinates can resolve"
    )
    raise InputError(f"fracture {block.ids[position]}: its outline {cause}")


def _check_warps(network: Network, warps: Floats, allowed: Floats, tolerance: float) -> None:
    if (warped := warps > np.maximum(allowed, tolerance)).any():
        worst = int(warped.argmax())
        raise InputError(
            f"fracture {network.outline_ids[worst]} is not planar: a vertex lies {warps[worst]:.3g} off its plane, and "
            f"{allowed[worst]:.3g} is the most for an outline of its size; split it into flat parts"
        )
    if (bent := warps > tolerance).any():
        log.warning(
            "not quite planar, and projected by up to %.3g: %s",
            warps.max(),
            listing("fracture", np.unique(network.outline_ids[bent])),
        )


def _flatten(
    block: _Block, origins: Floats, normals: Floats, domain: Domain, margins: Floats, noise: float
) -> tuple[Floats, float]:
    """Move vertices into their planes, and say how far that took any off a face of the domain.

    Heads may be fixed on the faces, so a vertex on one of the box moves within it where that leads to the plane.
    """
    heights = _heights(block, origins, normals)
    moved = np.flatnonzero(np.abs(heights) > noise / 4)
    outline, vertices = np.searchsorted(block.offsets, moved, side="right") - 1, block.vertices.copy()
    normal = normals[outline]
    on_face = (np.abs(vertices[moved, None] - domain.box) <= margins[outline, None, None]).any(axis=1)
    within = np.where(on_face, 0.0, normal)
    reach = np.einsum("ij,ij->i", within, within)[:, None]
    direction = np.where(reach > 0.05, within / np.maximum(reach, 0.05), normal)
    moves = heights[moved, None] * direction
    off = [moves[on_face]]
    off += [moves[np.abs(depths(vertices[moved], plane)) <= margins[outline]] @ plane[:3] for plane in domain.oblique]
    vertices[moved] -= moves
    return vertices, float(np.abs(np.concatenate(off)).max(initial=0.0))


def _tidy(vertices: Floats, offsets: Ints, same: Floats, noise: float) -> tuple[Floats, Ints]:
    """Drop vertices that repeat the next one to within `same`, then those in the middle of a straight side."""
    for repeats in (True, False):
        kept, counts = np.empty(len(vertices), bool), np.zeros(len(offsets) - 1, np.int64)
        _find_corners(vertices, offsets, same, noise, repeats, kept, counts)
        if not kept.all():
            vertices, offsets = vertices.compress(kept, axis=0), offsets_of(counts)
    return vertices, offsets


@kernel
def _find_corners(
    vertices: Floats, offsets: Ints, same: Floats, noise: float, repeats: bool, kept: Bools, counts: Ints
) -> None:
    """Mark and count the vertices that are no `repeats`, or else not on a straight side. No outline loses them all."""
    for outline in range(len(counts)):
        first, last = offsets[outline], offsets[outline + 1]
        ux, uy, uz = _step(vertices, last - 1, first)
        for i in range(first, last):
            vx, vy, vz = _step(vertices, i, i + 1 if i + 1 < last else first)
            arriving, leaving = ux * ux + uy * uy + uz * uz, vx * vx + vy * vy + vz * vz
            if repeats:
                kept[i] = math.sqrt(leaving) > same[outline]
            else:  # judged by the longer side: next to a very short one, a real corner would pass as straight
                turned = math.sqrt((uy * vz - uz * vy) ** 2 + (uz * vx - ux * vz) ** 2 + (ux * vy - uy * vx) ** 2)
                straight = turned <= noise * math.sqrt(arriving if arriving < leaving else leaving)
                kept[i] = not straight or ux * vx + uy * vy + uz * vz <= 0
            counts[outline] += kept[i]
            ux, uy, uz = vx, vy, vz
        if counts[outline] == 0:
            kept[first], counts[outline] = True, 1


@inner
def _step(points: Floats, a: int, b: int) -> tuple[float, float, float]:
    return points[b, 0] - points[a, 0], points[b, 1] - points[a, 1], points[b, 2] - points[a, 2]


def _axes(vertices: Floats, offsets: Ints, normals: Floats) -> Floats:
    """In-plane axes, the first along the first side."""
    second = np.cross(normals, vertices[offsets[:-1] + 1] - vertices[offsets[:-1]])
    second /= np.linalg.norm(second, axis=1)[:, None]
    return np.stack([np.cross(second, normals), second], axis=1)


def _check_simple(block: _Block, xy: Floats, offsets: Ints, noise: float) -> None:
    """Refuse outlines that cross themselves or are too thin to compute with."""
    after = following(offsets)
    dx, dy = (xy.take(after, axis=0) - xy).T
    turns = np.arctan2(dx * dy[after] - dy * dx[after], dx * dx[after] + dy * dy[after])
    convex = np.add.reduceat(np.abs(turns), offsets[:-1]) < 2 * np.pi + 1e-9
    if not convex.all():
        import shapely

        simple = shapely.is_simple(shapely.linearrings(xy, indices=row_of(offsets)))
        if not simple.all():
            fracture = block.ids[simple.argmin()]
            raise InputError(f"fracture {fracture}: its outline crosses or touches itself; {_SORT}")
    if (thin := cell_widths(xy, offsets) <= WIDTH_SHARE * noise).any():
        _refuse_flat(block, int(thin.argmax()))
