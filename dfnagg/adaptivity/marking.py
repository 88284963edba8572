"""Marking: from the errors of one mesh to the cell sizes of the next, by equidistributing the predicted error.

Sizes are asked for by *targets*: a place on a sheet, and the length of cell that is wanted there (`mesh.size_field`).
There are two ways to refine, each with its own model of the error e:

- At a *singular point*, such as the end of a trace, the cells are graded towards the point. Dividing their length by s
  leaves the error e / s^p, and adds about `CELLS_PER_LEVEL` ln s cells. Here p is `SINGULAR_POWER`.
- Any other cell is divided into m parts. That leaves the error e / m^r in total, or e / m^(1 + r) in each part. Here r
  is the goal's `rate`.

Bringing every error down to one level L therefore takes

    s = (e / L)^(1 / p),        m = (e / L)^(1 / (1 + r)).

Bisection finds the highest level at which the predicted error meets the goal, or the predicted cells reach their limit.
"""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, row_of, sum_by
from dfnagg.geometry.polygon import cell_areas
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.size_field import LEAST_LENGTH_IN_NOISES, SizeField

#: The error at a singular point goes with this power of the length of its cells: 1 at a slit, 4/3 at most trace ends.
SINGULAR_POWER = 1.0
#: About how many cells are added by dividing the length at a singular point by Euler's number.
CELLS_PER_LEVEL = 8
# In one refinement, the range of s. A singular point that needs less is left alone.
_MIN_SHORTENING = 1.5
_MAX_SHORTENING = 30.0
# In one refinement, the range of m. A cell is left alone unless its error is over `_MIN_PARTS` times the level.
_MIN_PARTS = 3.0
_MAX_PARTS = 30.0
#: If only a few cells are marked, they are divided further, into about this share of the number of all cells.
_MIN_NEW_CELLS = 0.1
#: The lowest level that is tried, relative to the largest error.
_LOWEST_LEVEL = 1e-12
_BISECTIONS = 12


class RefinementGoal(NamedTuple):
    """What one refinement should achieve."""

    #: The share of the error that is to be left.
    error_left: float
    #: The most that the number of cells may be multiplied by.
    max_growth: float
    #: A cell's error is taken to fall with this power of the number of its parts.
    rate: float


class RefinementTargets(NamedTuple):
    """All the size targets so far."""

    #: One target for each singular point on each of its sheets. Refinement shortens their lengths, even from inf.
    singular: SizeField
    #: The layout's node that each of those targets is at.
    singular_node: Ints
    #: The targets in other cells. Refinement adds to them.
    regular: SizeField = SizeField()

    @property
    def field(self) -> SizeField:
        """Both kinds of target together."""
        return self.singular.finite().joined(self.regular)

    def with_singular(self, points: SizeField, nodes: Ints) -> "RefinementTargets":
        """The targets with those at further singular points."""
        order = np.argsort(np.append(self.singular.sheet, points.sheet), kind="stable")  # as `joined` sorts them
        return RefinementTargets(
            self.singular.joined(points), np.append(self.singular_node, nodes)[order], self.regular
        )


class _Marks(NamedTuple):
    """How much to refine each node and each cell. A 1 leaves it alone."""

    #: The factor s for each node of the layout.
    shortening: Floats
    #: The number m for each cell.
    parts: Floats

    @property
    def marked(self) -> int:
        """The number of nodes and cells that are to be refined."""
        return int((self.shortening > 1).sum() + (self.parts > 1).sum())


class _SingularCorners(NamedTuple):
    """The corners of cells that lie at singular points."""

    node: Ints
    cell: Ints


class _CellShapes(NamedTuple):
    """The place and the size of each cell, in the axes of its sheet."""

    #: The mean of each cell's corners. Shape (cells, 2).
    centres: Floats
    #: The vector to each corner from the centre of its cell. Shape (corners, 2).
    spokes: Floats
    #: The length that refinement divides. Shape (cells,).
    lengths: Floats


def refine_targets(
    targets: RefinementTargets, mesh: Mesh, errors: Floats, goal: RefinementGoal
) -> tuple[RefinementTargets, Ints]:
    """The targets that should meet a goal, given the error of each cell of a mesh; and the sheets where they change."""
    cell_of_corner = row_of(mesh.offsets)
    corners = _find_singular_corners(targets, mesh, cell_of_corner)
    node_errors, cell_errors = _attribute_errors(errors, corners, len(mesh.layout.nodes))
    marks = _equidistribute(node_errors, cell_errors, goal)

    shapes = _measure_cells(mesh, cell_of_corner, targets)
    singular = _shorten_singular_targets(targets, mesh, corners, shapes, marks)
    added = _targets_in_marked_cells(mesh, cell_of_corner, shapes, marks)

    is_shortened = marks.shortening[targets.singular_node] > 1
    changed_sheets = np.union1d(singular.sheet[is_shortened], added.sheet)
    return RefinementTargets(singular, targets.singular_node, targets.regular.joined(added)), changed_sheets


def _find_singular_corners(targets: RefinementTargets, mesh: Mesh, cell_of_corner: Ints) -> _SingularCorners:
    node_of_corner = mesh.node[mesh.connectivity]
    at_nodes = np.flatnonzero(node_of_corner >= 0)
    node = node_of_corner[at_nodes]
    cell = cell_of_corner[at_nodes]

    # A node may be singular on only some of its sheets, so pairs of a sheet and a node are compared, as one number.
    nodes = len(mesh.layout.nodes)
    is_singular = np.isin(mesh.sheet[cell] * nodes + node, targets.singular.sheet * nodes + targets.singular_node)
    return _SingularCorners(node[is_singular], cell[is_singular])


def _attribute_errors(errors: Floats, corners: _SingularCorners, nodes: int) -> tuple[Floats, Floats]:
    """The error of each node and of each cell, once each cell at singular points has shared its error among them."""
    singular_points = np.bincount(corners.cell, minlength=len(errors))
    node_errors = sum_by(corners.node, errors[corners.cell] / singular_points[corners.cell], nodes)
    return node_errors, np.where(singular_points == 0, errors, 0.0)


def _equidistribute(node_errors: Floats, cell_errors: Floats, goal: RefinementGoal) -> _Marks:
    """The marks that bring all errors down to one level, which is found by bisecting its logarithm."""
    largest = max(node_errors.max(), cell_errors.max()) or 1.0
    node_errors = node_errors / largest
    cell_errors = cell_errors / largest
    allowed_error = goal.error_left * (node_errors.sum() + cell_errors.sum())
    allowed_cells = goal.max_growth * len(cell_errors)

    low, high = _LOWEST_LEVEL, 1.0
    for _ in range(_BISECTIONS):
        level = np.sqrt(low * high)
        shortening, parts = _marks_for_level(node_errors, cell_errors, level, goal.rate)
        predicted_error = (node_errors / shortening**SINGULAR_POWER).sum() + (cell_errors / parts**goal.rate).sum()
        predicted_cells = CELLS_PER_LEVEL * np.log(shortening).sum() + parts.sum()
        if predicted_error <= allowed_error or predicted_cells > allowed_cells:
            low = level
        else:
            high = level
    return _marks_for_level(node_errors, cell_errors, low, goal.rate)


def _marks_for_level(node_errors: Floats, cell_errors: Floats, level: float, rate: float) -> _Marks:
    shortening = (node_errors / level) ** (1 / SINGULAR_POWER)
    parts = (cell_errors / level) ** (1 / (1 + rate))
    return _Marks(
        shortening=np.where(shortening > _MIN_SHORTENING, shortening.clip(max=_MAX_SHORTENING), 1.0),
        parts=np.where(cell_errors > _MIN_PARTS * level, parts.clip(_MIN_PARTS, _MAX_PARTS), 1.0),
    )


def _measure_cells(mesh: Mesh, cell_of_corner: Ints, targets: RefinementTargets) -> _CellShapes:
    corner_counts = np.diff(mesh.offsets)
    centres = np.add.reduceat(mesh.xy, mesh.offsets[:-1]) / corner_counts[:, None]
    spokes = mesh.xy - centres[cell_of_corner]
    # A sliver counts as larger than it is: its length, not its area, limits its accuracy.
    mean_square_spokes = sum_by(cell_of_corner, (spokes**2).sum(axis=1)) / corner_counts
    areas = np.maximum(cell_areas(mesh.xy, mesh.offsets), mean_square_spokes)
    # A cell that came out larger than its target must not lead to the same target again.
    lengths = np.minimum(np.sqrt(areas), targets.field.at_cells(mesh))
    return _CellShapes(centres, spokes, lengths)


def _shortest_length(mesh: Mesh) -> float:
    """The least length of any target, which keeps cells well above the rounding of the coordinates."""
    return LEAST_LENGTH_IN_NOISES * mesh.noise


def _shorten_singular_targets(
    targets: RefinementTargets, mesh: Mesh, corners: _SingularCorners, shapes: _CellShapes, marks: _Marks
) -> SizeField:
    """The singular targets, with each marked one shortened to the length of the longest cell at its node, over s."""
    longest = np.zeros(len(mesh.layout.nodes))
    np.maximum.at(longest, corners.node, shapes.lengths[corners.cell])
    wanted = (longest / marks.shortening).clip(_shortest_length(mesh))

    node = targets.singular_node
    lengths = targets.singular.length
    is_marked = marks.shortening[node] > 1
    return targets.singular._replace(length=np.where(is_marked, np.minimum(lengths, wanted[node]), lengths))


def _targets_in_marked_cells(mesh: Mesh, cell_of_corner: Ints, shapes: _CellShapes, marks: _Marks) -> SizeField:
    """New targets that divide each marked cell into m parts: one half way from its centre to each corner."""
    corners = np.flatnonzero(marks.parts[cell_of_corner] > 1)
    cell = cell_of_corner[corners]
    spokes = shapes.spokes[corners]

    least_parts = min(_MIN_NEW_CELLS * mesh.cells / max(marks.marked, 1), _MAX_PARTS)
    parts = marks.parts[cell].clip(least_parts)
    lengths = (shapes.lengths[cell] / np.sqrt(parts)).clip(_shortest_length(mesh))
    headings = np.arctan2(spokes[:, 1], spokes[:, 0])
    return SizeField(mesh.sheet[cell], shapes.centres[cell] + spokes / 2, lengths, headings)
