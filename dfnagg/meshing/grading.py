"""Finds the points at which the head may be singular, from the geometry alone, and asks for small cells there."""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, row_of, sum_by, take_rows
from dfnagg.errors import InputError
from dfnagg.geometry.polygon import as_complex
from dfnagg.mesh.size_field import LEAST_LENGTH_IN_NOISES, SizeField
from dfnagg.meshing.triangulation import EQUILATERAL
from dfnagg.network.clipping import depths
from dfnagg.network.domain import Domain
from dfnagg.network.layout import Layout
from dfnagg.network.precision import ON_FACE
from dfnagg.network.traced import Geometry

#: Where a fixed head ends at a corner of angle w, the head goes as r^(pi / 2w); at any other corner as r^(pi / w).
#: A corner is graded if that power can be under this.
_SINGULAR_POWER = 0.8
#: The most that a cell at the end of a trace may measure, in lengths of that trace.
_TRACE_LENGTHS = 4 / 3
#: Where each sheet has its own grade, that limit holds at this one.
_PLAIN_GRADE = 2.0
#: About how many cells a point of a size field adds for each factor of e in the grade.
CELLS_PER_POINT = 10
#: Beyond this grade, rounding allows no smaller cells.
_DEEPEST_GRADE = 1e10


class _SingularPoints(NamedTuple):
    """A row for each singular point on each of its sheets."""

    sheet: Ints
    #: The other sheet of its trace, or the same one at a corner.
    other_sheet: Ints
    node: Ints
    #: The next node along its trace or outline.
    next_node: Ints
    #: The most that a cell there may measure.
    max_length: Floats
    #: The width of the smaller fracture there.
    width: Floats


def singular_points(
    geometry: Geometry, sheets: Ints, max_areas: Floats, grade: float | Floats
) -> tuple[SizeField, Ints]:
    """A size field with cells `grade` times smaller at the singular points of these sheets, and the node of each point.

    Without it they would be as large as the sheet's triangles, or as the smaller fracture there.

    If each sheet has its own grade, the end of a trace takes the lower of two, and the cells at the ends of short
    traces shrink with it too. A grade of 0 gives a point an infinite length.
    """
    layout = geometry.layout
    is_chosen = np.zeros(layout.sheets, bool)
    is_chosen[sheets] = True
    both_kinds = zip(_trace_ends(layout, is_chosen), _corners(geometry, sheets), strict=True)
    sheet, other_sheet, node, next_node, max_length, width = _SingularPoints._make(map(np.concatenate, both_kinds))

    def seen_from(starts: Floats) -> Floats:
        """The points, from these others, in the axes of their sheets."""
        return np.asarray(np.einsum("px,pax->pa", layout.nodes[node] - starts, layout.axes[sheet]))

    towards_next = -seen_from(layout.nodes[next_node])
    heading = np.arctan2(towards_next[:, 1], towards_next[:, 0])
    ungraded = np.minimum(np.sqrt(max_areas[sheet] / EQUILATERAL), width)
    if isinstance(grade, np.ndarray):
        with np.errstate(divide="ignore"):
            length = np.minimum(ungraded, _PLAIN_GRADE * max_length) / np.minimum(grade[sheet], grade[other_sheet])
    else:
        length = np.minimum(ungraded / grade, max_length)
    length = length.clip(LEAST_LENGTH_IN_NOISES * layout.noise)
    order = np.argsort(sheet, kind="stable")
    return SizeField(sheet, seen_from(layout.origins[sheet]), length, heading).take(order), node[order]


def check_grade(traces: int, grade: float, max_cells: int) -> None:
    """Refuse a grading past the limit before anything is allocated for it. Each trace has two ends on two sheets."""
    predicted = 4 * traces * CELLS_PER_POINT * np.log(min(grade, _DEEPEST_GRADE))
    if predicted > max_cells:
        raise InputError(
            f"--grade {grade:g} would add about {predicted:.2g} cells at the ends of the traces, "
            f"and the limit is {max_cells:,}; ask for a lower grade, or raise --max-cells"
        )


def _trace_ends(layout: Layout, is_chosen: Bools) -> _SingularPoints:
    """The ends of the contacts between two fractures, on the chosen sheets.

    A contact does not end where it passes from one flat piece of them to the next.
    """
    # A row for each segment of each trace on a chosen fracture.
    trace, segment = layout.trace_segments[~layout.seams[layout.trace_segments[:, 0]]].T
    fractures = layout.sheet_fracture[layout.trace_sheets[trace]]
    count = len(layout.fracture_ids)
    is_fracture_chosen = np.bincount(layout.sheet_fracture[is_chosen], minlength=count) > 0
    rows = np.flatnonzero(is_fracture_chosen[fractures].any(axis=1))
    trace = trace[rows]
    segment = segment[rows]
    fractures = np.sort(fractures[rows], axis=1)

    # A contact ends at a node that just one of its segments has.
    contact = np.unique(fractures[:, 0] * count + fractures[:, 1], return_inverse=True)[1]
    once = np.unique(contact * len(layout.segments) + segment, return_index=True)[1]
    node_keys = contact[:, None] * len(layout.nodes) + layout.segments[segment]
    keys, uses = np.unique(node_keys[once], return_counts=True)
    row, end = np.nonzero(uses[np.searchsorted(keys, node_keys)] == 1)

    length = sum_by(contact[once], layout.segment_lengths[segment[once]])[contact[row]]
    width = np.sqrt(sum_by(layout.sheet_fracture, layout.areas)[fractures[row]].min(axis=1))
    nodes = layout.segments[segment[row]]
    sheets = layout.trace_sheets[trace[row]]
    point = np.nonzero(is_chosen[sheets])[0]
    return _SingularPoints(
        sheet=sheets[is_chosen[sheets]],
        other_sheet=sheets[:, ::-1][is_chosen[sheets]],
        node=nodes[point, end[point]],
        next_node=nodes[point, 1 - end[point]],
        max_length=_TRACE_LENGTHS * length[point],
        width=width[point],
    )


def _corners(geometry: Geometry, sheets: Ints) -> _SingularPoints:
    """The reflex corners of outlines, and the blunt ones at which an outline leaves a face of the domain."""
    layout, constraints = geometry.layout, geometry.constraints
    offsets, rows = take_rows(constraints.offsets, sheets)
    is_free_side = constraints.on_outline[rows] & (constraints.segment[rows] < 0)
    sheet = sheets[row_of(offsets)[is_free_side]]
    ends = constraints.ends[rows[is_free_side]]

    # The two sides at each corner, and the angle between them.
    keys = sheet[:, None] * len(layout.nodes) + ends
    _, leaving, arriving = np.intersect1d(keys[:, 0], keys[:, 1], return_indices=True)
    points = layout.nodes[ends]
    along = as_complex(np.einsum("px,pax->pa", points[:, 1] - points[:, 0], layout.axes[sheet]))
    angle = np.pi - np.angle(along[leaving] / along[arriving])

    near = ON_FACE * layout.tolerance + layout.noise
    planes = Domain.recorded(layout.box, geometry.options).planes
    is_on_face = np.column_stack([(np.abs(depths(points, plane)) <= near).all(axis=1) for plane in planes])
    leaves_face = (is_on_face[leaving] != is_on_face[arriving]).any(axis=1)
    power = np.pi / angle / np.where(leaves_face, 2, 1)

    side = leaving[power < _SINGULAR_POWER]
    width = np.sqrt(layout.areas[sheet[side]])
    return _SingularPoints(sheet[side], sheet[side], ends[side, 0], ends[side, 1], width, width)
