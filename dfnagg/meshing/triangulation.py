"""Triangulates each sheet on its own, taking no notice of its traces. All but the smallest go to Triangle."""

import math
import threading
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, row_of
from dfnagg.geometry.polygon import as_complex
from dfnagg.mesh.size_field import SizeField
from dfnagg.meshing.batch import SheetBatch
from dfnagg.meshing.seeding import TriangleInput, seeded
from dfnagg.meshing.shewchuk import TriangleArrays, run_triangle
from dfnagg.meshing.small import small_triangulations

#: The area of an equilateral triangle with sides of 1.
EQUILATERAL = math.sqrt(3) / 4
#: Triangle makes about this many triangles for each maximum area that fits in a sheet.
TRIANGLES_PER_AREA = 1.55

_triangle_lock = threading.Lock()  # Triangle keeps state in globals


class Sizing(NamedTuple):
    """How fine each sheet of a batch is to be."""

    #: The largest area of a triangle. A sheet for which it is infinite stays *bare*: it is only cut along its traces.
    max_areas: Floats
    #: If given, each sheet's maximum area is adjusted until it has about this many triangles.
    triangles: int | None = None
    #: If given: where triangles are to be smaller.
    grading: SizeField | None = None
    #: If given, per sheet: a symmetric map of determinant 1. Triangles are shaped, and places given, after it.
    stretches: Floats | None = None
    #: If given, the `grading` is yet to be found: triangles this many times smaller at singular points. It may be
    #: given for each sheet, as `singular_points` takes it.
    grade: float | Floats | None = None

    def on(self, sheets: Ints) -> "Sizing":
        """The sizing of some sheets, before any `grading` or `stretches` are found."""
        grade = self.grade[sheets] if isinstance(self.grade, np.ndarray) else self.grade
        return self._replace(max_areas=self.max_areas[sheets], grade=grade)


class Triangulation(NamedTuple):
    """The vertices are the batch's nodes, of which only outline corners are used, then those that were added."""

    xy: Floats
    sheet: Ints
    triangles: Ints


def triangulate(batch: SheetBatch, sizing: Sizing) -> Triangulation:
    """Cover each sheet of a batch with triangles, unless it is to stay bare."""
    node_sheet = row_of(batch.node_offsets)
    is_bare = np.isinf(sizing.max_areas)
    if is_bare.all():
        return Triangulation(batch.xy, node_sheet, np.empty((0, 3), np.int64))
    corners, sides = np.unique(_straight_sides(batch), return_inverse=True)
    given = TriangleInput(batch.xy.take(corners, axis=0), node_sheet[corners], sides.reshape(-1, 2))
    corner_counts = np.bincount(given.sheet)
    if sizing.stretches is not None:
        given = given._replace(xy=np.einsum("pab,pb->pa", sizing.stretches[given.sheet], given.xy))
    sizing = sizing._replace(max_areas=np.minimum(sizing.max_areas, 2 * batch.areas))
    if sizing.grading is not None:
        given = seeded(given, sizing.grading, np.sqrt(sizing.max_areas / EQUILATERAL))
    xy, sheet, triangles = _cover(given, batch.areas, sizing, is_bare)

    # The given points of each sheet start with its outline's corners, which become nodes again.
    corner_ends = np.searchsorted(given.sheet, np.arange(len(batch.sheets))) + corner_counts
    is_added = np.ones(len(xy), bool)
    is_added[: len(given.xy)] = np.arange(len(given.xy)) >= corner_ends[given.sheet]
    number = np.cumsum(is_added) + (len(batch.xy) - 1)
    number[~is_added] = corners
    added_xy = xy.compress(is_added, axis=0)
    added_sheet = sheet[is_added]
    if sizing.stretches is not None:
        added_xy = np.einsum("pab,pb->pa", np.linalg.inv(sizing.stretches)[added_sheet], added_xy)
    return Triangulation(np.vstack([batch.xy, added_xy]), np.append(node_sheet, added_sheet), number[triangles])


def _cover(given: TriangleInput, areas: Floats, sizing: Sizing, is_bare: Bools) -> Triangulation:
    """The triangles of each sheet. Here the given points come first, in place of the batch's nodes."""
    max_areas = sizing.max_areas
    point_offsets = np.searchsorted(given.sheet, np.arange(len(areas) + 1))
    side_offsets = given.side_offsets(len(areas))
    touches_itself = np.zeros(len(areas), bool)
    touches_itself[given.sheet[np.bincount(given.sides[:, 0], minlength=len(given.xy)) > 1]] = True
    is_graded = np.zeros(len(areas), bool)
    if sizing.grading is not None:
        is_graded[sizing.grading.sheet] = True

    needs_triangle = touches_itself | is_graded | (sizing.triangles is not None)
    small_areas = np.where(needs_triangle | is_bare, 0.0, max_areas)
    small = small_triangulations(given.xy, given.sides, side_offsets, small_areas)
    xy = [given.xy, small.centres]
    sheets = [given.sheet, small.centre_sheets]
    triangles = [small.triangles]
    count = len(given.xy) + len(small.centres)

    local_sides = (given.sides - point_offsets[row_of(side_offsets), None]).astype(np.int32)
    # Triangle reads areas in fixed notation. Scaling by a power of two brings them near 1 and changes no digit.
    scales = np.exp2(np.round(np.log2(max_areas) / 2))
    with _triangle_lock:
        for sheet in np.flatnonzero(~small.is_done & ~is_bare).tolist():
            start, end = point_offsets[sheet], point_offsets[sheet + 1]
            scale = float(scales[sheet])
            outline: TriangleArrays = {
                "vertices": given.xy[start:end] / scale,
                "segments": local_sides[side_offsets[sheet] : side_offsets[sheet + 1]],
            }
            if touches_itself[sheet]:
                outline = _with_holes(outline)
            wanted = None if is_graded[sheet] else sizing.triangles
            result = _refined_to_count(outline, areas[sheet] / scale**2, max_areas[sheet] / scale**2, wanted)
            added = result["vertices"][end - start :] * scale
            xy.append(added)
            sheets.append(np.full(len(added), sheet))
            numbers = np.append(np.arange(start, end), np.arange(count, count + len(added)))
            triangles.append(numbers[result["triangles"]])
            count += len(added)
    return Triangulation(np.concatenate(xy), np.concatenate(sheets), np.concatenate(triangles))


def _straight_sides(batch: SheetBatch) -> Ints:
    """The outlines from corner to corner, passing over the nodes where traces merely end on them."""
    start, end = batch.ends.compress(batch.on_outline, axis=0).T
    along = (batch.xy.take(end, axis=0) - batch.xy.take(start, axis=0)).ravel().view(np.complex128)
    leaving = np.empty(len(batch.xy), np.int64)
    leaving[start] = np.arange(len(start))
    along_next = along[leaving[end]]
    turn = np.abs(np.angle(along_next * along.conj()))
    is_straight = turn <= 1e-8 + batch.noise * (1 / np.abs(along) + 1 / np.abs(along_next))
    is_corner = np.bincount(start, minlength=len(batch.xy)) != 1
    is_corner[end[~is_straight]] = True

    # The next corner from each node, by jumps that double in length.
    next_corner = np.arange(len(batch.xy))
    next_corner[start] = np.where(is_corner[start], start, end)
    for _ in range(len(start).bit_length()):
        next_corner = next_corner[next_corner]
    return np.column_stack([start, next_corner[end]]).compress(is_corner[start], axis=0)


def _with_holes(outline: TriangleArrays) -> TriangleArrays:
    """The outline with a point in each hole, as Triangle needs. Snapping can make one touch itself round a hole."""
    points = as_complex(outline["vertices"])
    centres = points[run_triangle(outline, "p")["triangles"]].mean(axis=1)
    start, end = points[outline["segments"].T][:, :, None] - centres
    winding_angles = np.angle(end * start.conj()).sum(axis=0)
    holes = centres[winding_angles < np.pi]
    return {**outline, "holes": np.column_stack([holes.real, holes.imag])} if len(holes) else outline


def _refined_to_count(outline: TriangleArrays, area: float, max_area: float, wanted: int | None) -> TriangleArrays:
    """A triangulation. If a number of triangles is wanted, the nearest of up to five, or the first within 3% of it."""
    best = result = _refined(outline, area, max_area)
    for _ in range(4):
        if wanted is None or abs(len(best["triangles"]) - wanted) <= 0.03 * wanted:
            break
        max_area *= min(max(len(result["triangles"]) / wanted, 0.5), 2.0)
        result = _refined(outline, area, max_area)
        best = min(best, result, key=lambda mesh: abs(len(mesh["triangles"]) - wanted))
    return best


def _refined(outline: TriangleArrays, area: float, max_area: float) -> TriangleArrays:
    """A triangulation with no angle under 20 degrees, unless the sheet is so narrow that this would take too many.

    Triangle's switches are p for an outline, q for that angle, a for the area, and S for the most points to add.
    """
    budget = math.ceil(2 * area / max_area) + 100 * len(outline["vertices"]) + 1000
    result = run_triangle(outline, f"pqa{max_area:.15f}S{4 * budget}")
    if len(result["vertices"]) > budget:
        result = run_triangle(outline, f"pa{max_area:.15f}")
    return result
