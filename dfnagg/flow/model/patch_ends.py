"""Splits the edges of a mesh where a boundary on part of a place ends."""

from collections.abc import Sequence

import numpy as np

from dfnagg.arrays import Floats, Ints, following
from dfnagg.errors import InputError, about
from dfnagg.flow.problem import Boundary
from dfnagg.flow.problem.places import Patch, on_place
from dfnagg.flow.problem.sets import Key, sheets_in
from dfnagg.formulas.criteria import Comparison, Criterion
from dfnagg.formulas.enclosure import enclose
from dfnagg.mesh.cutting.cutter import Cut
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parallel.interface import share_cuts, with_points
from dfnagg.network.precision import round_off_of
from dfnagg.runtime.ranks import Ranks

_HALVINGS = 52
#: The most stretches of edge, beyond one for each edge, that may be in doubt at once.
_MOST_PIECES = 200_000


def split_at_patches(cut: Cut, conditions: Sequence[Boundary], ranks: Ranks) -> Cut:
    for condition in conditions:
        if isinstance(condition.where, Patch):
            with about(f"boundary {condition.label}"):
                split = _split(cut, condition.where, condition.ids, ranks)
            cut = share_cuts(split, len(cut.mesh.points), ranks) if ranks.count > 1 else split
    return cut


def _split(cut: Cut, patch: Patch, ids: Sequence[Key], ranks: Ranks) -> Cut:
    from scipy.spatial import KDTree

    mesh, sides, box = cut.mesh, cut.mesh.outline, cut.mesh.layout.box
    if ids:
        sides = sides[sheets_in(mesh.layout, ids)[mesh.sheet[mesh.offsets.searchsorted(sides, "right") - 1]]]
    sides = sides[on_place(mesh, patch.place, _ends(mesh, sides))]
    sides = sides[np.unique(mesh.edges.of_corner[sides], return_index=True)[1]]
    shortest = round_off_of(box, float(np.linalg.norm(box[1] - box[0])))
    rows, points = _changes(patch.criterion, _ends(mesh, sides), mesh.noise, shortest)
    edges, segments = mesh.edges.of_corner[sides[rows]], mesh.corner_segment[sides[rows]]
    # On a trace that several ranks have, the first to find a point passes it on.
    theirs = np.vstack([np.empty((0, 3)), *ranks.gather(points[segments >= 0])[: ranks.number]])
    new = (segments < 0) | (KDTree(theirs).query(points)[0] > shortest)
    return with_points(cut, mesh.edges.of_corner, edges[new], segments[new], points[new]) if new.any() else cut


def _ends(mesh: Mesh, sides: Ints) -> Floats:
    return np.asarray(mesh.points[mesh.connectivity[np.column_stack([sides, following(mesh.offsets)[sides]])]])


def _between(ends: Floats, along: Floats) -> Floats:
    return np.asarray(ends[:, 0] + along[:, None] * (ends[:, 1] - ends[:, 0]))


def _changes(criterion: Criterion, ends: Floats, noise: float, shortest: float) -> tuple[Ints, Floats]:
    """The edges and the points on them at which a criterion changes, but none that would leave too short an edge."""
    criterion.holds(ends.mean(axis=1), noise)  # to say so first, if it is undefined
    found = [_roots(comparison, ends, noise) for comparison in criterion.comparisons]
    found += [(np.arange(len(ends)), np.full(len(ends), end)) for end in (0.0, 1.0)]
    rows, along = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((along, rows))
    rows, along = rows[order], along[order]
    stretches = np.flatnonzero(np.diff(along) * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)[rows[1:]] > shortest)
    rows, starts, stops = rows[stretches], along[stretches], along[stretches + 1]
    holds = criterion.holds(_between(ends[rows], (starts + stops) / 2), noise)
    changes = np.flatnonzero((rows[1:] == rows[:-1]) & (holds[1:] != holds[:-1]))
    return rows[changes], _between(ends[rows[changes]], (stops[changes] + starts[changes + 1]) / 2)


def _roots(comparison: Comparison, ends: Floats, noise: float) -> tuple[Ints, Floats]:
    """The edges, and the places from 0 to 1 along them, where it may change. Samples could miss a small patch."""
    rows, starts = np.arange(len(ends)), np.zeros(len(ends))
    for width in 0.5 ** np.arange(_HALVINGS):
        points = np.array([_between(ends[rows], starts + step) for step in (0, width)])
        level = enclose(comparison.level, dict(zip("xyz", np.moveaxis(points, 2, 0), strict=True)))
        least, most = np.sort([comparison.threshold(end, noise) for end in points], axis=0)
        doubtful = ~((level.low > most) | (level.high <= least))
        rows, starts = rows[doubtful], starts[doubtful]
        if not (np.abs(points[1] - points[0])[doubtful] > noise / 4).any():
            break
        if len(rows) > len(ends) + _MOST_PIECES:
            place = ", ".join(f"{value:.7g}" for value in points[0, doubtful][len(rows) // 2])
            raise InputError(f"its condition is undefined, or changes too often to follow, near ({place})")
        rows, starts = np.repeat(rows, 2), np.add.outer(starts, [0, width / 2]).ravel()
    return rows, starts + width / 2
