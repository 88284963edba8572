"""Finds the points at which the head may be singular, from the geometry alone, and wishes for small cells there."""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, row_of, sum_by, take_rows
from dfnagg.errors import InputError
from dfnagg.mesh.size_field import CLEAR, SizeField
from dfnagg.meshing.triangulation import EQUILATERAL
from dfnagg.network.clipping import depths
from dfnagg.network.domain import Domain
from dfnagg.network.layout import Layout
from dfnagg.network.precision import ON_FACE
from dfnagg.network.traced import Geometry

#: Where a fixed head ends at a corner of angle w, the head goes as r^(pi / 2w); at any other corner as r^(pi / w).
#: A corner is graded if that power can be under this.
_SINGULAR = 0.8
#: The most that a cell at the end of a trace may measure, in lengths of that trace.
_OF_TRACE = 4 / 3
#: About how many cells a wish adds for each factor of e in the grade; and the grade at which noise ends that.
CELLS_PER_WISH, _DEEPEST = 10, 1e10


class _Points(NamedTuple):
    """A row for each singular point on each of its sheets."""

    sheet: Ints
    node: Ints
    #: The next node along its trace or outline.
    towards: Ints
    #: The most that a cell there may measure, and the width of the smaller fracture there.
    most: Floats
    width: Floats


def singular_points(geometry: Geometry, sheets: Ints, max_areas: Floats, grade: float) -> tuple[SizeField, Ints]:
    """Wishes on these sheets for cells `grade` times smaller than they would be, and the node that each is at.

    They would be as large as the sheet's triangles, or as the smaller fracture there.
    """
    layout, chosen = geometry.layout, np.zeros(geometry.layout.sheets, bool)
    chosen[sheets] = True
    found = zip(_trace_ends(layout, chosen), _corners(geometry, sheets), strict=True)
    sheet, node, towards, most, width = _Points._make(map(np.concatenate, found))
    xy, along = (
        np.einsum("px,pax->pa", layout.nodes[node] - start, layout.axes[sheet])
        for start in (layout.origins[sheet], layout.nodes[towards])
    )
    length = np.minimum(np.sqrt(max_areas[sheet] / EQUILATERAL), width) / grade
    length, order = np.minimum(length, most).clip(CLEAR * layout.noise), np.argsort(sheet, kind="stable")
    return SizeField(sheet, xy, length, np.arctan2(-along[:, 1], -along[:, 0])).take(order), node[order]


def check_grade(traces: int, grade: float, max_cells: int) -> None:
    """Refuses a grading past the limit before anything is allocated for it. Each trace has two ends on two sheets."""
    predicted = 4 * traces * CELLS_PER_WISH * np.log(min(grade, _DEEPEST))
    if predicted > max_cells:
        raise InputError(
            f"--grade {grade:g} would add about {predicted:.2g} cells at the ends of the traces, "
            f"and the limit is {max_cells:,}; ask for a lower grade, or raise --max-cells"
        )


def _trace_ends(layout: Layout, chosen: Bools) -> _Points:
    """A contact between two fractures does not end where it passes from one flat piece of them to the next."""
    trace, segment = layout.trace_segments[~layout.seams[layout.trace_segments[:, 0]]].T
    fractures, count = layout.sheet_fracture[layout.trace_sheets[trace]], len(layout.fracture_ids)
    near = np.flatnonzero((np.bincount(layout.sheet_fracture[chosen], minlength=count) > 0)[fractures].any(axis=1))
    trace, segment, fractures = trace[near], segment[near], np.sort(fractures[near], axis=1)
    pair = np.unique(fractures[:, 0] * count + fractures[:, 1], return_inverse=True)[1]
    once = np.unique(pair * len(layout.segments) + segment, return_index=True)[1]
    keys = pair[:, None] * len(layout.nodes) + layout.segments[segment]
    nodes, uses = np.unique(keys[once], return_counts=True)
    row, end = np.nonzero(uses[np.searchsorted(nodes, keys)] == 1)
    length = sum_by(pair[once], layout.segment_lengths[segment[once]])[pair[row]]
    width = np.sqrt(sum_by(layout.sheet_fracture, layout.areas)[fractures[row]].min(axis=1))
    ends, sheet = layout.segments[segment[row]], layout.trace_sheets[trace[row]]
    at = np.nonzero(chosen[sheet])[0]
    return _Points(sheet[chosen[sheet]], ends[at, end[at]], ends[at, 1 - end[at]], _OF_TRACE * length[at], width[at])


def _corners(geometry: Geometry, sheets: Ints) -> _Points:
    """The reflex corners of outlines, and the blunt ones at which an outline leaves a face of the domain."""
    layout, constraints = geometry.layout, geometry.constraints
    offsets, rows = take_rows(constraints.offsets, sheets)
    free = constraints.on_outline[rows] & (constraints.segment[rows] < 0)
    sheet, ends = sheets[row_of(offsets)[free]], constraints.ends[rows[free]]
    keys = sheet[:, None] * len(layout.nodes) + ends
    _, leaving, arriving = np.intersect1d(keys[:, 0], keys[:, 1], return_indices=True)
    points = layout.nodes[ends]
    along = np.einsum("px,pax->pa", points[:, 1] - points[:, 0], layout.axes[sheet]) @ np.array([1, 1j])
    angle = np.pi - np.angle(along[leaving] / along[arriving])
    near = ON_FACE * layout.tolerance + layout.noise
    planes = Domain.recorded(layout.box, geometry.options).planes
    on_face = np.column_stack([(np.abs(depths(points, plane)) <= near).all(axis=1) for plane in planes])
    changes = (on_face[leaving] != on_face[arriving]).any(axis=1)
    side = leaving[np.pi / angle / (1 + changes) < _SINGULAR]
    width = np.sqrt(layout.areas[sheet[side]])
    return _Points(sheet[side], ends[side, 0], ends[side, 1], width, width)
