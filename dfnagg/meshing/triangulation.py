"""Triangulates each sheet on its own, taking no notice of its traces. All but the smallest go to Triangle."""

import math
import threading
from typing import Any, NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, row_of
from dfnagg.mesh.size_field import SizeField
from dfnagg.meshing.batch import Batch
from dfnagg.meshing.seeding import Outlines, seeded
from dfnagg.meshing.shewchuk import run_triangle
from dfnagg.meshing.small import small_triangulations

EQUILATERAL = math.sqrt(3) / 4
#: Triangle makes about this many triangles for each maximum area that fits in a sheet.
TRIANGLES_PER_AREA = 1.55

_triangle_lock = threading.Lock()  # Triangle keeps state in globals


class Sizing(NamedTuple):
    """How fine each sheet of a batch is to be."""

    max_areas: Floats
    #: If given, each sheet's maximum area is adjusted until it has about this many triangles.
    triangles: int | None = None
    #: If given: where triangles are to be smaller.
    grading: SizeField | None = None
    #: If given, per sheet: a symmetric map of determinant 1. Triangles are shaped, and places given, after it.
    stretches: Floats | None = None
    #: If given, the `grading` is yet to be found: triangles this many times smaller at singular points.
    grade: float | None = None


class Triangulation(NamedTuple):
    """The vertices are the batch's nodes, of which only outline corners are used, then those that were added."""

    xy: Floats
    sheet: Ints
    triangles: Ints


def triangulate(batch: Batch, sizing: Sizing) -> Triangulation:
    corners, sides = np.unique(_straight_sides(batch), return_inverse=True)
    node_sheet, sheets = row_of(batch.node_offsets), np.arange(len(batch.sheets) + 1)
    outlines = Outlines(batch.xy.take(corners, axis=0), node_sheet[corners], sides.reshape(-1, 2))
    if sizing.stretches is not None:
        outlines = outlines._replace(xy=np.einsum("pab,pb->pa", sizing.stretches[outlines.sheet], outlines.xy))
    max_areas, corner_counts = np.minimum(sizing.max_areas, 2 * batch.areas), np.bincount(outlines.sheet)
    pinched = np.bincount(outlines.sheet[outlines.sides[:, 0]]) > corner_counts
    graded = np.zeros(len(batch.sheets), bool)
    if sizing.grading is not None:
        graded[sizing.grading.sheet] = True
        outlines = seeded(outlines, sizing.grading, np.sqrt(max_areas / EQUILATERAL))
    side_offsets = np.searchsorted(outlines.sheet[outlines.sides[:, 0]], sheets)
    allowed = np.where(pinched | graded | (sizing.triangles is not None), 0.0, max_areas)
    small, centres, fans, cells = small_triangulations(outlines.xy, outlines.sides, side_offsets, allowed)
    xy, sheet = [outlines.xy, centres], [outlines.sheet, fans]
    triangles, count = [cells], len(outlines.xy) + len(fans)

    point_offsets = np.searchsorted(outlines.sheet, sheets)
    local_sides = (outlines.sides - point_offsets[row_of(side_offsets), None]).astype(np.int32)
    # Triangle reads areas in fixed notation. Scaling by a power of two brings them near 1 and changes no digit.
    scales = np.exp2(np.round(np.log2(max_areas) / 2))
    with _triangle_lock:
        for own in np.flatnonzero(~small).tolist():
            points, scale = np.arange(point_offsets[own], point_offsets[own + 1]), float(scales[own])
            outline: dict[str, Any] = {
                "vertices": outlines.xy[point_offsets[own] : point_offsets[own + 1]] / scale,
                "segments": local_sides[side_offsets[own] : side_offsets[own + 1]],
            }
            if pinched[own]:
                outline = _with_holes(outline)
            area, max_area = batch.areas[own] / scale**2, max_areas[own] / scale**2
            result = _counted(outline, area, max_area, None if graded[own] else sizing.triangles)
            xy.append(result["vertices"][len(points) :] * scale)
            sheet.append(np.full(len(xy[-1]), own))
            triangles.append(np.append(points, np.arange(count, count + len(xy[-1])))[result["triangles"]])
            count += len(xy[-1])

    # Each sheet's points start with its outline's corners, which become nodes again.
    owner, added = np.concatenate(sheet), np.ones(count, bool)
    added[: len(outlines.xy)] = np.arange(len(outlines.xy)) >= (point_offsets[:-1] + corner_counts)[outlines.sheet]
    number = np.cumsum(added) + (len(batch.xy) - 1)
    number[~added] = corners
    places, owner = np.concatenate(xy).compress(added, axis=0), owner[added]
    if sizing.stretches is not None:
        places = np.einsum("pab,pb->pa", np.linalg.inv(sizing.stretches)[owner], places)
    return Triangulation(np.vstack([batch.xy, places]), np.append(node_sheet, owner), number[np.concatenate(triangles)])


def _straight_sides(batch: Batch) -> Ints:
    """The outlines from corner to corner, passing over the nodes where traces merely end on them."""
    start, end = batch.ends.compress(batch.on_outline, axis=0).T
    along = (batch.xy.take(end, axis=0) - batch.xy.take(start, axis=0)).ravel().view(np.complex128)
    leaving = np.empty(len(batch.xy), np.int64)
    leaving[start] = np.arange(len(start))
    ahead = along[leaving[end]]
    straight = np.abs(np.angle(ahead * along.conj())) <= 1e-8 + batch.noise * (1 / np.abs(along) + 1 / np.abs(ahead))
    corner = np.bincount(start, minlength=len(batch.xy)) != 1
    corner[end[~straight]] = True
    reached = np.arange(len(batch.xy))
    reached[start] = np.where(corner[start], start, end)
    for _ in range(len(start).bit_length()):
        reached = reached[reached]
    return np.column_stack([start, reached[end]]).compress(corner[start], axis=0)


def _with_holes(outline: dict[str, Any]) -> dict[str, Any]:
    """Where snapping has made an outline touch itself, it may enclose a hole. Triangle needs a point in each."""
    plane = outline["vertices"] @ np.array([1, 1j])
    centres = plane[run_triangle(outline, "p")["triangles"]].mean(axis=1)
    start, end = plane[outline["segments"].T][:, :, None] - centres
    holes = centres[np.angle(end * start.conj()).sum(axis=0) < np.pi]
    return {**outline, "holes": np.column_stack([holes.real, holes.imag])} if len(holes) else outline


def _counted(outline: dict[str, Any], area: float, max_area: float, wanted: int | None) -> dict[str, Any]:
    best = result = _refined(outline, area, max_area)
    for _ in range(4):
        if wanted is None or abs(len(best["triangles"]) - wanted) <= 0.03 * wanted:
            break
        max_area *= min(max(len(result["triangles"]) / wanted, 0.5), 2.0)
        result = _refined(outline, area, max_area)
        best = min(best, result, key=lambda mesh: abs(len(mesh["triangles"]) - wanted))
    return best


def _refined(outline: dict[str, Any], area: float, max_area: float) -> dict[str, Any]:
    """A triangulation with no angle under 20 degrees, unless the sheet is so narrow that this would take too many."""
    budget = math.ceil(2 * area / max_area) + 100 * len(outline["vertices"]) + 1000
    result = run_triangle(outline, f"pqa{max_area:.15f}S{4 * budget}")
    if len(result["vertices"]) > budget:
        result = run_triangle(outline, f"pa{max_area:.15f}")
    return result
