"""Turns the outlines of a network into sheets: clean, flat, simple polygons inside the box."""

import logging
import math
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, following, offsets_of, row_of
from dfnagg.errors import InputError, listing
from dfnagg.geometry.polygon import cell_areas, cell_widths, project_corners
from dfnagg.network.clipping import clip_outlines
from dfnagg.network.network import Network
from dfnagg.network.precision import TOLERANCE, round_off_of, rounding_reach, rounding_steps, storage_noise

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
    box: Floats
    #: Gaps between sheets up to this wide, or up to their resolution, are closed.
    tolerance: float
    #: What the user asked for or can expect. Changing the geometry by more than this gets a warning.
    expected: float
    #: The furthest that projection, or rounding that a warp confirms, took a vertex off a face of the box.
    off_face: float

    def __len__(self) -> int:
        return len(self.fracture)

    @property
    def areas(self) -> Floats:
        return cell_areas(self.xy, self.offsets)


def make_sheets(network: Network, tolerance: float | None = None) -> Sheets:
    """Project each outline onto its plane, check it, and clip it to the network's box."""
    if tolerance is not None and not (math.isfinite(tolerance) and tolerance >= 0):
        raise InputError(f"the tolerance must be a length of 0 or more, not {tolerance}")
    bounds = np.array([network.vertices.min(axis=0), network.vertices.max(axis=0)])
    box = bounds if network.box is None else network.box
    diagonal = float(np.linalg.norm(np.diff(np.clip(bounds, box[0], box[1]), axis=0)))
    noise = storage_noise(network.vertices)

    origins, normals, sizes = _planes(network, noise)
    heights = np.einsum("ij,ij->i", *_per_vertex(network.vertices, network.offsets, origins, normals))
    warps = np.maximum.reduceat(np.abs(heights), network.offsets[:-1])
    round_off = round_off_of(network.vertices, diagonal)
    # Warp alone betrays coordinates that were rounded, and then moved.
    finest = max(round_off, min(8 * float(warps.max()), 1e-5 * diagonal))
    reach = rounding_reach(rounding_steps(network.vertices, network.offsets, round_off), warps, diagonal)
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

    vertices, off_face = _flatten(network, heights, normals, box, np.maximum(finest, reach), noise)
    vertices, offsets = _tidy(vertices, network.offsets, np.minimum(resolution, 1e-4 * sizes), noise)
    if (thin := np.diff(offsets) < 3).any():
        _refuse_flat(network, int(thin.argmax()))
    axes = _axes(vertices, offsets, normals)
    _check_simple(network, _in_planes(vertices, offsets, origins, axes), offsets, noise)

    piece = np.arange(len(offsets) - 1)
    if network.box is not None:
        vertices, offsets, piece = clip_outlines(vertices, offsets, box, finest)
        if len(piece) == 0:
            raise InputError(f"no fracture reaches into the box {box.ravel().tolist()}")
        vertices, offsets = _tidy(vertices, offsets, np.full(len(piece), noise), noise)
        if len(outside := np.setdiff1d(np.arange(len(network)), network.owners[piece])):
            log.info("outside the box, and left out: %s", listing("fracture", network.ids[outside]))
    axes, fracture = axes[piece], network.owners[piece]
    # Each origin moves into what is left of its sheet, which may be a tiny part of the fracture.
    origins = np.add.reduceat(vertices - vertices[0], offsets[:-1]) / np.diff(offsets)[:, None] + vertices[0]
    xy = _in_planes(vertices, offsets, origins, axes)
    slack = cell_widths(xy, offsets) / WIDTH_SHARE
    resolution = np.minimum(resolution[piece], slack)
    off_face = max(off_face, float(reach[warps > reach / 300].max(initial=0.0)))
    return Sheets(
        vertices=vertices, xy=xy, offsets=offsets, fracture=fracture, ids=network.ids[fracture], origins=origins,
        axes=axes, resolution=resolution, slack=slack, warps=warps[piece], round_off=round_off, box=box,
        tolerance=tolerance, expected=expected, piece=piece, off_face=off_face,
    )  # fmt: skip


def _per_vertex(vertices: Floats, offsets: Ints, origins: Floats, normals: Floats) -> tuple[Floats, Floats]:
    """Each vertex relative to its outline's origin, and its outline's normal."""
    owner = row_of(offsets)
    return vertices - origins[owner], normals[owner]


def _in_planes(vertices: Floats, offsets: Ints, origins: Floats, axes: Floats) -> Floats:
    return project_corners(vertices, offsets, np.arange(len(vertices)), np.arange(len(origins)), origins, axes)


def _planes(network: Network, noise: float) -> tuple[Floats, Floats, Floats]:
    """The mean vertex, the unit normal (by Newell's formula) and the size of each outline."""
    vertices, offsets, starts = network.vertices, network.offsets, network.offsets[:-1]
    relative = vertices - vertices[starts][row_of(offsets)]
    normals = np.add.reduceat(np.cross(relative, relative[following(offsets)]), starts)
    sizes = np.linalg.norm(np.maximum.reduceat(relative, starts) - np.minimum.reduceat(relative, starts), axis=1)
    twice_areas = np.linalg.norm(normals, axis=1)
    if (flat := twice_areas <= 8 * noise * sizes).any():
        _refuse_flat(network, int(flat.argmax()))
    origins = vertices[starts] + np.add.reduceat(relative, starts) / np.diff(offsets)[:, None]
    return origins, normals / twice_areas[:, None], sizes


def _refuse_flat(network: Network, position: int) -> NoReturn:
    outline = network.outline(position)
    spread = np.linalg.svd(outline - outline.mean(axis=0), compute_uv=False)
    cause = (
        f"crosses itself; {_SORT}" if spread[1] > 1e-4 * spread[0] else "has no area that its coordinates can resolve"
    )
    raise InputError(f"fracture {network.outline_ids[position]}: its outline {cause}")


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
    network: Network, heights: Floats, normals: Floats, box: Floats, margins: Floats, noise: float
) -> tuple[Floats, float]:
    """Move vertices into their planes, and say how far that took any off a face of the box.

    Heads may be fixed on the faces, so a vertex on one moves within it where that leads to the plane.
    """
    normal = normals[row_of(network.offsets)]
    on_face = (np.abs(network.vertices[:, None] - box) <= margins[row_of(network.offsets), None, None]).any(axis=1)
    within = np.where(on_face, 0.0, normal)
    reach = np.einsum("ij,ij->i", within, within)[:, None]
    direction = np.where(reach > 0.05, within / np.maximum(reach, 0.05), normal)
    moves = np.where(np.abs(heights) > noise / 4, heights, 0.0)[:, None] * direction
    return network.vertices - moves, float(np.abs(moves[on_face]).max(initial=0.0))


def _tidy(vertices: Floats, offsets: Ints, same: Floats, noise: float) -> tuple[Floats, Ints]:
    """Drop vertices that repeat the next one to within `same`, then those in the middle of a straight side."""

    def keep(kept: Bools) -> tuple[Floats, Ints]:
        kept[offsets[:-1]] |= ~np.logical_or.reduceat(kept, offsets[:-1])
        return vertices[kept], offsets_of(np.add.reduceat(kept.astype(np.int64), offsets[:-1]))

    vertices, offsets = keep(np.linalg.norm(vertices[following(offsets)] - vertices, axis=1) > same[row_of(offsets)])
    after = following(offsets)
    leaving = vertices[after] - vertices
    arriving = np.empty_like(leaving)
    arriving[after] = leaving
    lengths = np.linalg.norm(arriving, axis=1), np.linalg.norm(leaving, axis=1)
    # Judged by the longer side: next to a very short one, a real corner would pass as straight.
    straight = np.linalg.norm(np.cross(arriving, leaving), axis=1) <= noise * np.minimum(*lengths)
    return keep(~straight | (np.einsum("ij,ij->i", arriving, leaving) <= 0))


def _axes(vertices: Floats, offsets: Ints, normals: Floats) -> Floats:
    """In-plane axes, the first along the first side."""
    second = np.cross(normals, vertices[offsets[:-1] + 1] - vertices[offsets[:-1]])
    second /= np.linalg.norm(second, axis=1)[:, None]
    return np.stack([np.cross(second, normals), second], axis=1)


def _check_simple(network: Network, xy: Floats, offsets: Ints, noise: float) -> None:
    """Refuse outlines that cross themselves or are too thin to compute with."""
    after = following(offsets)
    side = xy[after] - xy
    turns = np.arctan2(side[:, 0] * side[after, 1] - side[:, 1] * side[after, 0], (side * side[after]).sum(axis=1))
    convex = np.add.reduceat(np.abs(turns), offsets[:-1]) < 2 * np.pi + 1e-9
    if not convex.all():
        import shapely

        simple = shapely.is_simple(shapely.linearrings(xy, indices=row_of(offsets)))
        if not simple.all():
            fracture = network.outline_ids[simple.argmin()]
            raise InputError(f"fracture {fracture}: its outline crosses or touches itself; {_SORT}")
    if (thin := cell_widths(xy, offsets) <= WIDTH_SHARE * noise).any():
        _refuse_flat(network, int(thin.argmax()))
