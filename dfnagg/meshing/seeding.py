"""Turns a size field into the points that a triangulation starts from: rings that widen round each point of it."""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, offsets_of, row_of
from dfnagg.geometry.polygon import crosses_ray, nearest_on_segment
from dfnagg.mesh.size_field import SWEEP, SizeField, along_sweep
from dfnagg.network.noding import split_lines
from dfnagg.runtime.jit import kernel

POINTS_PER_RING = 4
#: The radius of the first ring, as a share of the wanted length. So it takes several triangles to make a cell.
FIRST_RADIUS = 0.75
#: Each further ring is this many times as wide.
WIDENING = 3.0
#: The centre itself counts as a ring of this share of the first one's radius.
CENTRE_RADIUS = 0.3
#: How near a point may be to an earlier one, in radii of its ring.
SPACING = 0.55
#: A point that is nearer to the outline than this, in radii of its ring, moves onto it.
OUTLINE_REACH = 0.4


class TriangleInput(NamedTuple):
    """The points that a triangulation must have, and the sides of outlines between them; both by sheet."""

    xy: Floats
    sheet: Ints
    sides: Ints

    def side_offsets(self, sheets: int) -> Ints:
        """Where the sides of each sheet start, with the total appended."""
        return np.searchsorted(self.sheet[self.sides[:, 0]], np.arange(sheets + 1))


def seeded(outlines: TriangleInput, field: SizeField, max_lengths: Floats) -> TriangleInput:
    """The outlines with further points on and inside them, until the cells reach each sheet's greatest length.

    A sheet's own corners stay its first points. Of two points that crowd each other, that of the smaller ring stays.
    """
    # The seeds: each centre, as ring -1, and then its rings.
    rings = np.ceil(np.log(max_lengths[field.sheet] / field.length) / np.log(WIDENING)).clip(0).astype(np.int64)
    offsets = offsets_of(1 + POINTS_PER_RING * rings)
    centre = row_of(offsets)
    ring, spoke = np.divmod(np.arange(len(centre)) - offsets[centre] - 1, POINTS_PER_RING)
    radius = FIRST_RADIUS * field.length[centre] * np.where(ring < 0, CENTRE_RADIUS, WIDENING**ring)
    angle = field.heading[centre] + spoke * (2 * np.pi / POINTS_PER_RING)
    directions = np.column_stack([np.cos(angle), np.sin(angle)])
    seeds = field.xy[centre] + np.where(ring < 0, 0.0, radius)[:, None] * directions
    seed_sheet = field.sheet[centre]

    side = np.full(len(seeds), -1)
    along = np.zeros(len(seeds))
    side_offsets = outlines.side_offsets(len(max_lengths))
    _move_onto_outlines(outlines, side_offsets, seed_sheet, OUTLINE_REACH * radius, seeds, side, along)

    # The first point of a ring is on the trace, and goes first so that both its sheets are likely to keep it.
    corners = len(outlines.xy)
    xy = np.vstack([outlines.xy, seeds])
    sheet = np.concatenate([outlines.sheet, seed_sheet])
    room = np.concatenate([np.zeros(corners), SPACING * radius * np.where(spoke == 0, 0.99, 1.0)])
    points = _thinned_out(xy, sheet, room)

    kept_seeds = points[corners:] - corners
    on_sides = kept_seeds[side[kept_seeds] >= 0]
    sides = split_lines(outlines.sides, side[on_sides], along[on_sides], corners + on_sides)[0]
    points = points[np.argsort(sheet[points], kind="stable")]
    number = np.empty(len(xy), np.int64)
    number[points] = np.arange(len(points))
    return TriangleInput(xy[points], sheet[points], number[sides])


@kernel
def _move_onto_outlines(
    outlines: TriangleInput, offsets: Ints, sheet: Ints, reach: Floats, xy: Floats, side: Ints, along: Floats
) -> None:
    """Move each point that is outside its sheet, or within reach of its outline, to the nearest place on that.

    `side` and `along` then say where it is.
    """
    corners, _, sides = outlines
    for point in range(len(xy)):
        x, y = xy[point, 0], xy[point, 1]
        is_inside = False
        least = np.inf
        nearest = -1
        for own in range(offsets[sheet[point]], offsets[sheet[point] + 1]):
            a, b = sides[own, 0], sides[own, 1]
            is_inside ^= crosses_ray(corners[a, 0], corners[a, 1], corners[b, 0], corners[b, 1], x, y)
            t, distance = nearest_on_segment(corners[a, 0], corners[a, 1], corners[b, 0], corners[b, 1], x, y)
            if distance < least:
                least = distance
                nearest = own
                along[point] = t
        if not is_inside or least < reach[point] * reach[point]:
            side[point] = nearest
            a, b = sides[nearest, 0], sides[nearest, 1]
            for axis in range(2):
                xy[point, axis] = corners[a, axis] + along[point] * (corners[b, axis] - corners[a, axis])


def _thinned_out(xy: Floats, sheet: Ints, room: Floats) -> Ints:
    """The points that stay, ascending. Those that need least room go first, and stay unless an earlier one is in it."""
    swept = np.lexsort((along_sweep(xy), sheet))
    is_kept = np.zeros(len(xy), bool)
    _thin_out(xy[swept], sheet[swept], room[swept], np.argsort(room[swept], kind="stable"), is_kept)
    return np.sort(swept[is_kept])


@kernel
def _thin_out(xy: Floats, sheet: Ints, room: Floats, turns: Ints, is_kept: Bools) -> None:
    """Mark the points that stay. They are in order along the sweep, so each need only look at those beside it."""
    for point in turns:
        is_free = True
        for step in (-1, 1):
            other = point + step
            while is_free and 0 <= other < len(xy) and sheet[other] == sheet[point]:
                dx, dy = xy[other, 0] - xy[point, 0], xy[other, 1] - xy[point, 1]
                if abs(dx * SWEEP[0] + dy * SWEEP[1]) >= room[point]:
                    break
                is_free = not is_kept[other] or dx * dx + dy * dy >= room[point] * room[point]
                other += step
        is_kept[point] = is_free
