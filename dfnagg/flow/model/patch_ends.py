"""Splits the edges of a mesh where a patch ends, so that each side is either in the patch or outside it.

A *patch* is the part of a place on which a criterion holds, as in "xmin and z > 6". A position on an edge is given as a
*fraction* of the way along it, from 0 to 1. The `ends` of edges have the shape (edges, 2, 3).
"""

from collections.abc import Sequence

import numpy as np

from dfnagg.arrays import Floats, Ints, following
from dfnagg.errors import InputError, about, point_text
from dfnagg.flow.problem import Boundary
from dfnagg.flow.problem.places import Patch, on_place
from dfnagg.flow.problem.sets import SetKey, sheets_in
from dfnagg.formulas.criteria import Comparison, Criterion
from dfnagg.formulas.enclosure import enclose
from dfnagg.mesh.cutting.cutter import Cut
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parallel.interface import share_cuts, with_points_on_lines
from dfnagg.network.precision import round_off_of
from dfnagg.runtime.ranks import Ranks

#: The most times that an edge is halved: once for each bit of a float's fraction.
_HALVINGS = 52
#: The most pieces of edge, beyond one for each edge, that may be in doubt at once.
_MOST_PIECES = 200_000


def split_at_patches(cut: Cut, conditions: Sequence[Boundary], ranks: Ranks) -> Cut:
    """The mesh with a vertex wherever the patch of one of these boundaries ends within an edge."""
    for condition in conditions:
        if isinstance(condition.where, Patch):
            with about(f"boundary {condition.label}"):
                split = _split_at_patch(cut, condition.where, condition.ids, ranks)
            cut = share_cuts(split, len(cut.mesh.points), ranks) if ranks.count > 1 else split
    return cut


def shortest_stretch(mesh: Mesh) -> float:
    """The length under which a part of an edge is not split off. A patch's end may be moved by as much."""
    box = mesh.layout.box
    return round_off_of(box, float(np.linalg.norm(box[1] - box[0])))


def _split_at_patch(cut: Cut, patch: Patch, fractures: Sequence[SetKey], ranks: Ranks) -> Cut:
    from scipy.spatial import KDTree

    mesh = cut.mesh
    shortest = shortest_stretch(mesh)
    sides = _sides_on_place(mesh, patch, fractures)
    rows, points = _find_changes(patch.criterion, _ends(mesh, sides), mesh.noise, shortest)
    edges = mesh.edges.of_corner[sides[rows]]
    segments = mesh.corner_segment[sides[rows]]

    # On a trace that several ranks have, the lowest to find a point inserts it, and passes it on to the others.
    is_on_trace = segments >= 0
    on_lower_ranks = np.vstack([np.empty((0, 3)), *ranks.gather(points[is_on_trace])[: ranks.number]])
    distances, _ = KDTree(on_lower_ranks).query(points)
    is_new = ~is_on_trace | (distances > shortest)
    if not is_new.any():
        return cut
    return with_points_on_lines(cut, mesh.edges.of_corner, edges[is_new], segments[is_new], points[is_new])


def _sides_on_place(mesh: Mesh, patch: Patch, fractures: Sequence[SetKey]) -> Ints:
    """One side for each edge of the outline that is on the patch's place, and on the `fractures` if any are named."""
    sides = mesh.outline
    if fractures:
        cells = mesh.offsets.searchsorted(sides, "right") - 1
        sides = sides[sheets_in(mesh.layout, fractures)[mesh.sheet[cells]]]
    sides = sides[on_place(mesh, patch.place, _ends(mesh, sides))]
    _, first = np.unique(mesh.edges.of_corner[sides], return_index=True)
    return sides[first]


def _ends(mesh: Mesh, sides: Ints) -> Floats:
    corners = np.column_stack([sides, following(mesh.offsets)[sides]])
    return np.asarray(mesh.points[mesh.connectivity[corners]])


def _points_at(ends: Floats, fractions: Floats) -> Floats:
    return np.asarray(ends[:, 0] + fractions[:, None] * (ends[:, 1] - ends[:, 0]))


def _find_changes(criterion: Criterion, ends: Floats, noise: float, shortest: float) -> tuple[Ints, Floats]:
    """The points at which a criterion changes: the row of `ends` of each, and its coordinates.

    The possible roots cut the edges into stretches, on each of which the criterion is constant. Stretches no longer
    than `shortest` are ignored, so that no split leaves too short an edge.
    """
    criterion.holds(ends.mean(axis=1), noise)  # if it is undefined, this says so best
    rows, fractions = _breakpoints(criterion, ends, noise)

    # From one edge to the next the fraction falls from 1 to 0, so no stretch spans two edges.
    edge_lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    stretches = np.flatnonzero(np.diff(fractions) * edge_lengths[rows[1:]] > shortest)
    rows = rows[stretches]
    starts, stops = fractions[stretches], fractions[stretches + 1]

    is_in_patch = criterion.holds(_points_at(ends[rows], (starts + stops) / 2), noise)
    before_change = np.flatnonzero((rows[1:] == rows[:-1]) & (is_in_patch[1:] != is_in_patch[:-1]))
    changes = (stops[before_change] + starts[before_change + 1]) / 2
    return rows[before_change], _points_at(ends[rows[before_change]], changes)


def _breakpoints(criterion: Criterion, ends: Floats, noise: float) -> tuple[Ints, Floats]:
    """The row and the fraction of both ends of each edge and of every possible root, in order along the edges."""
    found = [_possible_roots(comparison, ends, noise) for comparison in criterion.comparisons]
    found += [(np.arange(len(ends)), np.full(len(ends), end)) for end in (0.0, 1.0)]
    rows, fractions = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((fractions, rows))
    return rows[order], fractions[order]


def _possible_roots(comparison: Comparison, ends: Floats, noise: float) -> tuple[Ints, Floats]:
    """The row and the fraction of each place where a comparison may change.

    Sampling could miss a small patch, so this is bisection with interval arithmetic. A piece of an edge is dropped once
    the enclosure of the comparison's level on it lies to one side of the threshold. The others are halved, until they
    are shorter than the noise in the coordinates.
    """
    rows = np.arange(len(ends))
    starts = np.zeros(len(ends))
    for width in 0.5 ** np.arange(_HALVINGS):
        piece_ends = np.array([_points_at(ends[rows], starts + step) for step in (0, width)])  # (2, pieces, 3)
        level = enclose(comparison.level, dict(zip("xyz", np.moveaxis(piece_ends, 2, 0), strict=True)))
        least, most = np.sort([comparison.threshold(end, noise) for end in piece_ends], axis=0)
        is_doubtful = ~((level.low > most) | (level.high <= least))
        rows = rows[is_doubtful]
        starts = starts[is_doubtful]

        extents = np.abs(piece_ends[1] - piece_ends[0])[is_doubtful]
        if not (extents > noise / 4).any():
            break
        if len(rows) > len(ends) + _MOST_PIECES:
            example = piece_ends[0, is_doubtful][len(rows) // 2]
            raise InputError(f"its condition is undefined, or changes too often to follow, near {point_text(example)}")
        rows = np.repeat(rows, 2)
        starts = np.add.outer(starts, [0, width / 2]).ravel()
    return rows, starts + width / 2
