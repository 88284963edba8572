"""Allowances for rounding: that of the arithmetic, and that of the mesh's coordinates."""

import numpy as np

from dfnagg.arrays import Floats, following
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.patch_ends import shortest_stretch
from dfnagg.flow.problem.places import Patch
from dfnagg.mesh.mesh import Mesh
from dfnagg.vem.space import Space

#: A limit on the relative rounding of the sums that make an energy or a flow.
ROUNDING = 64 * np.finfo(float).eps
#: A point is taken to be within this many times the coordinates' noise of where it should be.
_NOISE_FACTOR = 8
#: A comparison's slope is measured over this many times the least doubt in a patch's end.
_STEP_FACTOR = 100


def coordinate_margin(mesh: Mesh) -> float:
    """How far rounding may have moved a side. A formula's jump within this distance of a side counts as on it."""
    return _NOISE_FACTOR * mesh.noise


def area_uncertainties(space: Space) -> Floats:
    """The share by which the rounding of the coordinates can change an integral over each cell."""
    mesh = space.mesh
    lengths = np.hypot(*(mesh.xy[following(mesh.offsets)] - mesh.xy).T)
    perimeters = np.add.reduceat(lengths, mesh.offsets[:-1])
    shares: Floats = coordinate_margin(mesh) * perimeters / space.areas
    return shares


def doubtful_lengths(model: Model) -> Floats:
    """How much longer or shorter each boundary side may truly be, since a patch ends where it does.

    A patch ends where one of its comparisons is 0 to within its threshold. Where the comparison changes only slowly
    along the side, that is a long way.
    """
    mesh, sides = model.mesh, model.boundaries.sides
    ends = model.space.side_points(sides.corners, np.array([0.0, 1.0]))
    points = ends.reshape(-1, 3)
    lengths = np.repeat(sides.lengths, 2)
    inwards = (ends[:, ::-1] - ends).reshape(-1, 3) / lengths[:, None]
    least = shortest_stretch(mesh) + coordinate_margin(mesh)
    steps = np.minimum(_STEP_FACTOR * least, lengths)

    doubts = np.zeros(len(points))
    patches = [condition.where for condition in model.boundaries.conditions if isinstance(condition.where, Patch)]
    for comparison in (each for patch in patches for each in patch.criterion.comparisons):
        levels = comparison.at(points)
        slopes = np.abs(comparison.at(points + steps[:, None] * inwards) - levels) / steps
        # A side that runs along the line where the comparison is 0 is wholly in the patch or wholly outside it.
        thresholds = np.abs(comparison.threshold(points, mesh.noise))
        rows = np.flatnonzero(slopes * lengths > 2 * thresholds)
        reaches = least + 2 * thresholds[rows] / slopes[rows]
        is_end = np.abs(levels[rows]) <= reaches * slopes[rows]
        np.maximum.at(doubts, rows[is_end], reaches[is_end])
    return doubts[::2] + doubts[1::2]
