"""Turns wishes for small cells into the points that a triangulation starts from: rings that widen round each wish."""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, offsets_of, row_of
from dfnagg.geometry.polygon import crosses_ray, nearest_on_segment
from dfnagg.mesh.size_field import SWEEP, SizeField, along_sweep
from dfnagg.network.noding import split_lines
from dfnagg.runtime.jit import kernel

#: A ring has this many points. The first has this share of the wished length for its radius, so that it takes several
#: triangles to make a cell, and each further one is this many times as wide.
RING, FIRST, WIDENING = 4, 0.75, 3.0
#: In radii of its ring: how near a point may be to an earlier one, and to the outline without moving onto it.
APART, ASHORE = 0.55, 0.4
#: The place of the wish itself counts as a ring of this share of the first one's radius.
CENTRE = 0.3


class Outlines(NamedTuple):
    """Points and the sides between them, both in order of their sheets."""

    xy: Floats
    sheet: Ints
    sides: Ints


def seeded(outlines: Outlines, field: SizeField, widest: Floats) -> Outlines:
    """The outlines with further points on and inside them, until the cells are as long as each sheet's `widest`.

    A sheet's own corners stay its first points. Of two points that crowd each other, that of the smaller ring stays.
    """
    rings = np.ceil(np.log(widest[field.sheet] / field.length) / np.log(WIDENING)).clip(0).astype(np.int64)
    offsets = offsets_of(1 + RING * rings)
    wish = row_of(offsets)
    ring, spoke = np.divmod(np.arange(len(wish)) - offsets[wish] - 1, RING)
    radius = FIRST * field.length[wish] * np.where(ring < 0, CENTRE, WIDENING**ring)
    angle, sheet = field.heading[wish] + spoke * (2 * np.pi / RING), field.sheet[wish]
    xy = field.xy[wish] + (radius * (ring >= 0))[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    side, along = np.full(len(xy), -1), np.zeros(len(xy))
    side_offsets = np.searchsorted(outlines.sheet[outlines.sides[:, 0]], np.arange(len(widest) + 1))
    _bring_ashore(outlines, side_offsets, sheet, ASHORE * radius, xy, side, along)

    corners = len(outlines.xy)
    xy, sheet = np.vstack([outlines.xy, xy]), np.concatenate([outlines.sheet, sheet])
    # The first point of a ring is on the trace, and goes first so that both its sheets are likely to keep it.
    room = np.concatenate([np.zeros(corners), APART * radius * np.where(spoke == 0, 0.99, 1.0)])
    swept, kept = np.lexsort((along_sweep(xy), sheet)), np.zeros(len(xy), bool)
    _thin_out(xy[swept], sheet[swept], room[swept], np.argsort(room[swept], kind="stable"), kept)
    points = np.sort(swept[kept])
    landed = points[corners:][side[points[corners:] - corners] >= 0]
    points = points[np.argsort(sheet[points], kind="stable")]
    number = np.empty(len(xy), np.int64)
    number[points] = np.arange(len(points))
    sides = split_lines(outlines.sides, side[landed - corners], along[landed - corners], landed)[0]
    return Outlines(xy[points], sheet[points], number[sides])


@kernel
def _bring_ashore(
    outlines: Outlines, offsets: Ints, sheet: Ints, reach: Floats, xy: Floats, side: Ints, along: Floats
) -> None:
    """Move each point that is outside its sheet, or within reach of its outline, to the nearest place on that."""
    corners, _, sides = outlines
    for point in range(len(xy)):
        x, y, inside, least, nearest = xy[point, 0], xy[point, 1], False, np.inf, -1
        for own in range(offsets[sheet[point]], offsets[sheet[point] + 1]):
            a, b = sides[own, 0], sides[own, 1]
            inside ^= crosses_ray(corners[a, 0], corners[a, 1], corners[b, 0], corners[b, 1], x, y)
            t, distance = nearest_on_segment(corners[a, 0], corners[a, 1], corners[b, 0], corners[b, 1], x, y)
            if distance < least:
                least, nearest, along[point] = distance, own, t
        if not inside or least < reach[point] * reach[point]:
            side[point], a, b = nearest, sides[nearest, 0], sides[nearest, 1]
            for axis in range(2):
                xy[point, axis] = corners[a, axis] + along[point] * (corners[b, axis] - corners[a, axis])


@kernel
def _thin_out(xy: Floats, sheet: Ints, room: Floats, turns: Ints, kept: Bools) -> None:
    """Keep each point in turn unless one that was kept is within its room. They are in order along the sweep."""
    for point in turns:
        free = True
        for step in (-1, 1):
            other = point + step
            while free and 0 <= other < len(xy) and sheet[other] == sheet[point]:
                dx, dy = xy[other, 0] - xy[point, 0], xy[other, 1] - xy[point, 1]
                if abs(dx * SWEEP[0] + dy * SWEEP[1]) >= room[point]:
                    break
                free, other = not kept[other] or dx * dx + dy * dy >= room[point] * room[point], other + step
        kept[point] = free
