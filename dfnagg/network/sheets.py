"""Turns the outlines of a network into sheets: clean, flat, simple polygons inside the domain."""

import logging
import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dfnagg.arrays import Floats, Ints, concatenated, offsets_of
from dfnagg.errors import InputError, listing
from dfnagg.geometry.boxtree import outline_boxes
from dfnagg.geometry.polygon import cell_areas, cell_widths
from dfnagg.network.cleaning import (
    WIDTH_SHARE,
    OutlineBlock,
    OutlineMeasures,
    check_simple,
    check_warps,
    corners_only,
    flatten,
    in_planes,
    measure_outlines,
    outline_blocks,
    plane_axes,
    refuse_degenerate,
)
from dfnagg.network.clipping import clip_outlines
from dfnagg.network.domain import Domain, EmptyDomain
from dfnagg.network.network import Network
from dfnagg.network.precision import TOLERANCE, round_off_of, rounding_reach, storage_noise
from dfnagg.runtime.workers import Workers

log = logging.getLogger("dfnagg")

#: An outline is refused when a vertex lies further from its plane than this share of its size.
MAX_WARP = 1e-3
#: The widest tolerance, as a share of the network's diagonal.
MAX_TOLERANCE = 0.1


@dataclass(frozen=True, eq=False)
class Sheets:
    """Outlines that run counter-clockwise in their own axes."""

    vertices: Floats
    #: The vertices in the axes of their sheet.
    xy: Floats
    offsets: Ints
    #: Per sheet: the position of its fracture in the network.
    fracture: Ints
    #: Per sheet: the id of its fracture.
    ids: Ints
    #: Per sheet: the network's outline that it is, or is part of.
    piece: Ints
    origins: Floats
    axes: Floats
    #: Per sheet: the distance under which its features are one.
    resolution: Floats
    #: Per sheet: the most that its features may ever be moved.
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


class _Precision(NamedTuple):
    """The lengths by which a network is cleaned. Those not explained here are as in `Sheets`."""

    #: How far storing a point can move it.
    noise: float
    round_off: float
    #: The least resolution of any outline.
    finest: float
    tolerance: float
    expected: float
    #: Per outline: how far rounding may have parted it from what it touched.
    reach: Floats
    #: The greatest such reach that a warp confirms.
    confirmed_reach: float
    #: Per outline.
    resolution: Floats


def make_sheets(
    network: Network, tolerance: float | None = None, workers: Workers | None = None, clip: ArrayLike | None = None
) -> Sheets:
    """Project each outline onto its plane, check it, and clip it to what `clip` leaves of the network's box."""
    if tolerance is not None and not (math.isfinite(tolerance) and tolerance >= 0):
        raise InputError(f"the tolerance must be a length of 0 or more, not {tolerance}")
    workers = workers or Workers()
    given = np.require(network.vertices, np.float64, ["C", "W"])
    bounds = outline_boxes(given, np.array([0, len(given)])).reshape(2, 3)
    domain = Domain.of(bounds if network.box is None else network.box, clip)
    planes = domain.planes
    if network.box is None:  # the faces of a bounding box cut nothing
        planes = np.delete(planes, np.flatnonzero((domain.box == bounds).T), axis=0)

    blocks = outline_blocks(given, network.offsets, network.outline_ids)
    diagonal = float(np.linalg.norm(np.diff(np.clip(bounds, *domain.box), axis=0)))
    measure = partial(measure_outlines, noise=storage_noise(bounds), round_off=round_off_of(bounds, diagonal))
    measures = OutlineMeasures(*concatenated(workers.map(measure, blocks, "measuring fractures")))
    precision = _choose_precision(measures, bounds, diagonal, tolerance)
    check_warps(network, measures.warps, np.maximum(MAX_WARP * measures.sizes, precision.reach), precision.tolerance)

    clean = partial(_clean, measures, precision, domain, planes)
    vertices, counts, piece, axes, off_faces = concatenated(workers.map(clean, blocks, "cleaning fractures"))
    offsets = offsets_of(counts)
    fracture = network.owners[piece]
    _report_outside(network, domain, fracture)

    ids = network.ids[fracture]
    place = partial(_place, axes, vertices[0])
    origins, xy, widths = concatenated(workers.map(place, outline_blocks(vertices, offsets, ids), "placing fractures"))
    slack = widths / WIDTH_SHARE
    return Sheets(
        vertices=vertices,
        xy=xy,
        offsets=offsets,
        fracture=fracture,
        ids=ids,
        piece=piece,
        origins=origins,
        axes=axes,
        resolution=np.minimum(precision.resolution[piece], slack),
        slack=slack,
        warps=measures.warps[piece],
        round_off=precision.round_off,
        domain=domain,
        tolerance=precision.tolerance,
        expected=precision.expected,
        off_face=max(float(off_faces.max()), precision.confirmed_reach),
    )


def _choose_precision(measures: OutlineMeasures, bounds: Floats, diagonal: float, asked: float | None) -> _Precision:
    """The lengths that suit the coordinates. A tolerance that is `asked` for is the limit of them all."""
    warps = measures.warps
    noise = storage_noise(bounds)
    round_off = round_off_of(bounds, diagonal)
    # Warp alone betrays coordinates that were rounded, and then moved.
    finest = max(round_off, min(8 * float(warps.max()), 1e-5 * diagonal))
    reach = rounding_reach(measures.steps, warps, diagonal)
    resolution = np.maximum(np.maximum(finest, reach), 3 * warps)
    expected = max(TOLERANCE * diagonal, round_off, asked or 0.0)
    if asked is None:
        tolerance = max(TOLERANCE * diagonal, finest)
    elif asked > MAX_TOLERANCE * diagonal > 0:
        raise InputError(f"a tolerance of {asked:g} is too wide for a network that is {diagonal:.3g} across")
    else:
        tolerance = max(asked, 8 * noise)
        round_off = min(round_off, tolerance)
        finest = min(finest, tolerance)
        reach = np.minimum(reach, tolerance)
        resolution = np.minimum(resolution, tolerance)
    confirmed_reach = float(reach[warps > reach / 300].max(initial=0.0))
    return _Precision(noise, round_off, finest, tolerance, expected, reach, confirmed_reach, resolution)


def _clean(
    measures: OutlineMeasures, precision: _Precision, domain: Domain, planes: Floats, block: OutlineBlock
) -> tuple[Floats, Ints, Ints, Floats, list[float]]:
    """The sheets that a block of outlines makes within the planes.

    Returns their vertices; each one's count of those, its outline and its axes; and the block's `off_face`.
    """
    own = block.span
    noise = precision.noise
    origins = measures.origins[own]
    normals = measures.normals[own]
    margins = np.maximum(precision.finest, precision.reach[own])
    vertices, off_face = flatten(block, origins, normals, domain, margins, noise)

    same = np.minimum(precision.resolution[own], 1e-4 * measures.sizes[own])
    vertices, offsets = corners_only(vertices, block.offsets, same, noise)
    refuse_degenerate(block, np.diff(offsets) < 3)
    axes = plane_axes(vertices, offsets, normals)
    check_simple(block, in_planes(vertices, offsets, origins, axes), offsets, noise)

    outline = np.arange(len(block.ids))
    if len(planes):
        flush = max(precision.tolerance, precision.confirmed_reach)
        vertices, offsets, outline = clip_outlines(vertices, offsets, planes, precision.finest, flush)
        vertices, offsets = corners_only(vertices, offsets, np.full(len(outline), noise), noise)
    return vertices, np.diff(offsets), own.start + outline, axes[outline], [off_face]


def _report_outside(network: Network, domain: Domain, fracture_of_sheet: Ints) -> None:
    """Name the fractures that have no sheet. If none has, that is an error."""
    where = "what --clip leaves of the box" if len(domain.oblique) else "the box"
    if len(fracture_of_sheet) == 0:
        error = EmptyDomain(f"no fracture reaches into {where} {domain.box.ravel().tolist()}")
        error.box = domain.box
        raise error
    is_outside = np.bincount(fracture_of_sheet, minlength=len(network)) == 0
    if is_outside.any():
        log.info("outside %s, and left out: %s", where, listing("fracture", network.ids[is_outside]))


def _place(axes: Floats, reference: Floats, block: OutlineBlock) -> tuple[Floats, Floats, Floats]:
    """The origin of each sheet, its vertices from there, and its width.

    The origin is the mean vertex of what clipping left, which may be a tiny part of the fracture. Summing from a
    `reference` point keeps digits in map coordinates.
    """
    sums = np.add.reduceat(block.vertices - reference, block.offsets[:-1])
    origins = sums / np.diff(block.offsets)[:, None] + reference
    xy = in_planes(block.vertices, block.offsets, origins, axes[block.span])
    return origins, xy, cell_widths(xy, block.offsets)
