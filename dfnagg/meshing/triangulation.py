"""Triangulates each sheet on its own with Triangle, taking no notice of its traces."""

import math
import threading
from typing import Any, NamedTuple

import numpy as np
import triangle

from dfnagg.arrays import Bools, Floats, Ints, offsets_of, row_of
from dfnagg.mesh.sizefield import SizeField
from dfnagg.meshing.batch import Batch
from dfnagg.meshing.seeding import Outlines, seeded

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
    """The vertices are the batch's nodes, of which only outline corners are used, then those that Triangle added."""

    xy: Floats
    sheet: Ints
    triangles: Ints


def triangulate(batch: Batch, sizing: Sizing) -> Triangulation:
    corners, sides = np.unique(_straight_sides(batch), return_inverse=True)
    node_sheet, sheets = row_of(batch.node_offsets), np.arange(len(batch.sheets) + 1)
    outlines = Outlines(batch.xy[corners], node_sheet[corners], sides.reshape(-1, 2))
    if sizing.stretches is not None:
        outlines = outlines._replace(xy=np.einsum("pab,pb->pa", sizing.stretches[outlines.sheet], outlines.xy))
    max_areas, corner_counts = np.minimum(sizing.max_areas, 2 * batch.areas), np.bincount(outlines.sheet)
    pinched = np.bincount(outlines.sheet[outlines.sides[:, 0]]) > corner_counts
    graded = np.zeros(len(batch.sheets), bool)
    if sizing.grading is not None:
        graded[sizing.grading.sheet] = True
        outlines = seeded(outlines, sizing.grading, np.sqrt(max_areas / EQUILATERAL))
    point_offsets = np.searchsorted(outlines.sheet, sheets)
    side_offsets = np.searchsorted(outlines.sheet[outlines.sides[:, 0]], sheets)
    local_sides = (outlines.sides - point_offsets[row_of(side_offsets), None]).astype(np.int32)
    # Triangle reads areas in fixed notation. Scaling by a power of two brings them near 1 and changes no digit.
    scales = np.exp2(np.round(np.log2(max_areas) / 2))
    scaled = outlines.xy / scales[outlines.sheet, None]
    results = []
    with _triangle_lock:
        for sheet, scale in enumerate(scales.tolist()):
            outline: dict[str, Any] = {
                "vertices": scaled[point_offsets[sheet] : point_offsets[sheet + 1]],
                "segments": local_sides[side_offsets[sheet] : side_offsets[sheet + 1]],
            }
            if pinched[sheet]:
                outline = _with_holes(outline)
            area, max_area = batch.areas[sheet] / scale**2, max_areas[sheet] / scale**2
            result = _counted(outline, area, max_area, None if graded[sheet] else sizing.triangles)
            results.append((result["vertices"], result["triangles"]))

    # Each result starts with its outline's corners, which become nodes again.
    offsets = offsets_of(np.array([len(vertices) for vertices, _ in results]))
    owner = row_of(offsets)
    added: Bools = np.arange(offsets[-1]) - offsets[owner] >= corner_counts[owner]
    number = np.cumsum(added) + (len(batch.xy) - 1)
    number[~added] = corners
    shifts = np.repeat(offsets[:-1], [len(cells) for _, cells in results])
    xy = np.concatenate([vertices for vertices, _ in results])[added] * scales[owner[added], None]
    if sizing.stretches is not None:
        xy = np.einsum("pab,pb->pa", np.linalg.inv(sizing.stretches)[owner[added]], xy)
    triangles = number[np.concatenate([cells for _, cells in results]) + shifts[:, None]]
    return Triangulation(np.vstack([batch.xy, xy]), np.concatenate([node_sheet, owner[added]]), triangles)


def _straight_sides(batch: Batch) -> Ints:
    """The outlines from corner to corner, passing over the nodes where traces merely end on them."""
    start, end = batch.ends[batch.on_outline].T
    along = (batch.xy[end] - batch.xy[start]) @ np.array([1, 1j])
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
    centres = plane[triangle.triangulate(outline, "p")["triangles"]].mean(axis=1)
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
    result: dict[str, Any] = triangle.triangulate(outline, f"pqa{max_area:.15f}S{4 * budget}")
    if len(result["vertices"]) > budget:
        result = triangle.triangulate(outline, f"pa{max_area:.15f}")
    return result
