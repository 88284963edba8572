"""Where two flat polygons touch, to within a tolerance.

There are two kinds of contact. Interiors *cross* along the line common to both planes. Or a side of one polygon *lies*
in the other's plane, and touches wherever it runs over that polygon: T and L junctions, and all coplanar contacts.

Contacts go to the rows of an array `found`: the two ends, and then the pair. They are counted even when it is full, so
a count beyond its length asks for more room.
"""

import math
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints
from dfnagg.geometry.polygon import crosses_ray, in_plane, nearest_on_segment, turn
from dfnagg.runtime.jit import inner, integer, kernel

#: A contact shorter than this many tolerances is a point, which connects nothing.
SHORTEST = 4.0

#: The column of `found` after the six coordinates.
PAIR = 6
# The columns of `flags`, which has a row for each pair.
_LYING, _OVERLAPPING = 0, 1
# Where the vertices of a polygon are from a plane, as bits.
_ON, _ABOVE, _BELOW = 1, 2, 4

# Events are rows that are sorted by their place along a line.
_PLACE = 0
# Along a crossing, the next columns are the point and then the bit of the test that changes there.
_POINT, _TEST = 1, 4
# Along a side, they are a stretch that runs over a sheet, and whether that sheet is to its left and to its right.
_FROM, _TO, _SHEET_LEFT, _SHEET_RIGHT = 1, 2, 3, 4


class FlatPolygons(NamedTuple):
    """The sheets' outlines, in space and in their planes, and those planes."""

    vertices: Floats
    xy: Floats
    offsets: Ints
    origins: Floats
    axes: Floats
    normals: Floats


class ContactScratch(NamedTuple):
    """Working space for the pair at hand."""

    #: The heights of each sheet's vertices over the other's plane, (2, corners).
    heights: Floats
    events: Floats

    @classmethod
    def of(cls, corners: int) -> "ContactScratch":
        """Enough for polygons of up to this many corners."""
        return cls(np.empty((2, corners)), np.empty((4 * corners + 4, 5)))


@kernel
def mark_possible(
    polygons: FlatPolygons, pairs: Ints, tolerances: Floats, scratch: ContactScratch, no_room: Floats, possible: Bools
) -> None:
    """Mark the pairs that may have a contact at their tolerance or a smaller one.

    With no vertex near the other plane, a smaller tolerance only admits shorter crossings.
    """
    for pair in range(len(pairs)):
        a, b = pairs[pair, 0], pairs[pair, 1]
        where_a = _heights(polygons, a, b, tolerances[pair], scratch.heights[0])
        where_b = _heights(polygons, b, a, tolerances[pair], scratch.heights[1])
        possible[pair] = (where_a | where_b) & _ON
        if where_a == where_b == _ABOVE | _BELOW:
            possible[pair] = _add_crossings(polygons, a, b, 0.0, scratch, no_room, integer(0)) > 0


@kernel
def list_contacts(
    polygons: FlatPolygons, pairs: Ints, tolerances: Floats, scratch: ContactScratch, flags: Bools, found: Floats
) -> int:
    """Fill `found` with the contacts of the pairs, set their `flags`, and return the number of contacts."""
    offsets = polygons.offsets
    heights, events = scratch
    count = integer(0)
    for pair in range(len(pairs)):
        a, b = pairs[pair, 0], pairs[pair, 1]
        tolerance = tolerances[pair]
        first_row = count
        where_a = _heights(polygons, a, b, tolerance, heights[0])
        where_b = _heights(polygons, b, a, tolerance, heights[1])
        where_both = where_a & where_b
        if where_both & _ABOVE and where_both & _BELOW:
            count = _add_crossings(polygons, a, b, tolerance, scratch, found, count)
        after_crossings = count

        # The sides of each sheet that lie in the other's plane.
        is_coplanar = where_a == _ON or where_b == _ON
        for member in range(2):
            own, other = pairs[pair, member], pairs[pair, 1 - member]
            start, end = offsets[own], offsets[own + 1]
            for i in range(start, end):
                j = i + 1 if i + 1 < end else start
                is_in_plane = heights[member, i - start] == 0.0 and heights[member, j - start] == 0.0
                if not (is_coplanar or is_in_plane):
                    continue
                for row in range(_clip_side(polygons, i, j, other, tolerance, events)):
                    if count < len(found):
                        for axis in range(3):
                            p, q = polygons.vertices[i, axis], polygons.vertices[j, axis]
                            found[count, axis] = p + events[row, _FROM] * (q - p)
                            found[count, axis + 3] = q + (events[row, _TO] - 1.0) * (q - p)
                    if count >= len(found) or _is_new(found, first_row, count, tolerance):
                        count += 1
                    if is_coplanar:
                        # A sheet is to the left of its own sides. They overlap if the other is there too.
                        inner_side = _SHEET_LEFT if _face_alike(polygons.normals, a, b) else _SHEET_RIGHT
                        flags[pair, _OVERLAPPING] |= events[row, inner_side] > 0.0
        flags[pair, _LYING] = count > after_crossings
        for row in range(first_row, count if count < len(found) else len(found)):
            found[row, PAIR] = pair
    return count


@inner
def _face_alike(normals: Floats, a: int, b: int) -> bool:
    """Whether the normals of two sheets point the same way."""
    return bool(normals[a, 0] * normals[b, 0] + normals[a, 1] * normals[b, 1] + normals[a, 2] * normals[b, 2] > 0.0)


@inner
def _heights(polygons: FlatPolygons, sheet: int, plane: int, tolerance: float, out: Floats) -> int:
    """Store a sheet's heights over another's plane, 0 within the tolerance. Returns where its vertices are, as bits."""
    start = polygons.offsets[sheet]
    where = 0
    for i in range(start, polygons.offsets[sheet + 1]):
        height = 0.0
        for axis in range(3):
            height += (polygons.vertices[i, axis] - polygons.origins[plane, axis]) * polygons.normals[plane, axis]
        if abs(height) > tolerance:
            out[i - start] = height
            where |= _ABOVE if height > 0.0 else _BELOW
        else:
            out[i - start] = 0.0
            where |= _ON
    return where


@inner
def _sort_events(events: Floats, count: int) -> None:
    """Sort the first few events by their place, by insertion."""
    for i in range(1, count):
        while i > 0 and events[i, _PLACE] < events[i - 1, _PLACE]:
            for column in range(events.shape[1]):
                events[i, column], events[i - 1, column] = events[i - 1, column], events[i, column]
            i -= 1


@inner
def _add_crossings(
    polygons: FlatPolygons, a: int, b: int, tolerance: float, scratch: ContactScratch, found: Floats, count: int
) -> int:
    """Append the stretches of the planes' common line that are interior to both polygons, and return the new count.

    A stretch is interior to a polygon when it stays inside with the other plane nudged up, and with it nudged down.
    That makes four even-odd tests, each with one bit.
    """
    vertices, offsets, normals = polygons.vertices, polygons.offsets, polygons.normals
    heights, events = scratch
    # The direction of the common line.
    dx = normals[a, 1] * normals[b, 2] - normals[a, 2] * normals[b, 1]
    dy = normals[a, 2] * normals[b, 0] - normals[a, 0] * normals[b, 2]
    dz = normals[a, 0] * normals[b, 1] - normals[a, 1] * normals[b, 0]

    # An event wherever a side passes through the nudged plane.
    total = 0
    for test in range(4):
        member = test // 2
        sheet = b if member else a
        sign = 1.0 if test % 2 else -1.0
        start, end = offsets[sheet], offsets[sheet + 1]
        for i in range(start, end):
            j = i + 1 if i + 1 < end else start
            here, there = heights[member, i - start], heights[member, j - start]
            if (sign * here > 0.0) == (sign * there > 0.0):
                continue
            # From the nearer end, so that a vertex on the plane is met exactly.
            if abs(here) < abs(there):
                near, far = i, j
                t = here / (here - there)
            else:
                near, far = j, i
                t = there / (there - here)
            place = 0.0
            for axis in range(3):
                coordinate = vertices[near, axis] + t * (vertices[far, axis] - vertices[near, axis])
                events[total, _POINT + axis] = coordinate
                place += (coordinate - vertices[offsets[a], axis]) * (dx, dy, dz)[axis]
            events[total, _PLACE] = place
            events[total, _TEST] = 1 << test
            total += 1
    _sort_events(events, total)

    shortest = SHORTEST * tolerance * math.sqrt(dx * dx + dy * dy + dz * dz)
    inside = 0
    for row in range(total - 1):
        inside ^= int(events[row, _TEST])
        if inside == 0b1111 and events[row + 1, _PLACE] - events[row, _PLACE] > shortest:
            if count < len(found):
                for axis in range(3):
                    found[count, axis] = events[row, _POINT + axis]
                    found[count, axis + 3] = events[row + 1, _POINT + axis]
            count += 1
    return count


@inner
def _covers(xy: Floats, start: int, end: int, x: float, y: float, tolerance: float) -> bool:
    """Whether the point is inside the polygon `xy[start:end]`, or within the tolerance of it."""
    inside = False
    for i in range(start, end):
        j = i + 1 if i + 1 < end else start
        if nearest_on_segment(xy[i, 0], xy[i, 1], xy[j, 0], xy[j, 1], x, y)[1] <= tolerance * tolerance:
            return True
        inside ^= crosses_ray(xy[i, 0], xy[i, 1], xy[j, 0], xy[j, 1], x, y)
    return inside


@inner
def _clip_side(polygons: FlatPolygons, a: int, b: int, sheet: int, tolerance: float, events: Floats) -> int:
    """Put in `events` the stretches of the side from vertex a to b that run over a sheet, and return their number.

    Places along the side go from 0 to 1.
    """
    xy = polygons.xy
    start, end = polygons.offsets[sheet], polygons.offsets[sheet + 1]
    ax, ay = in_plane(polygons.vertices, a, polygons.origins, polygons.axes, sheet)
    bx, by = in_plane(polygons.vertices, b, polygons.origins, polygons.axes, sheet)
    dx, dy = bx - ax, by - ay
    length = math.sqrt(dx * dx + dy * dy)
    if length <= SHORTEST * tolerance:
        return 0
    margin = tolerance / length

    # An event at each end, and wherever the sheet's outline touches or crosses the side.
    events[0, _PLACE] = 0.0
    events[1, _PLACE] = 1.0
    total = 2
    for i in range(start, end):
        j = i + 1 if i + 1 < end else start
        here = turn(ax, ay, bx, by, xy[i, 0], xy[i, 1])
        there = turn(ax, ay, bx, by, xy[j, 0], xy[j, 1])
        if abs(here) <= tolerance * length:
            share = 0.0
        elif abs(there) > tolerance * length and here * there < 0.0:
            share = here / (here - there)
        else:
            continue
        x = xy[i, 0] + share * (xy[j, 0] - xy[i, 0])
        y = xy[i, 1] + share * (xy[j, 1] - xy[i, 1])
        t = ((x - ax) * dx + (y - ay) * dy) / (length * length)
        if margin < t < 1.0 - margin:
            events[total, _PLACE] = t
            total += 1
    _sort_events(events, total)

    # Join the intervals between events that the sheet covers: at the middle and, more loosely, at both ends.
    stretches = 0
    opened_at = -1.0
    for row in range(total):
        place = events[row, _PLACE]
        is_covered = row + 1 < total
        if is_covered:
            for probe in range(3):
                t = place + 0.5 * probe * (events[row + 1, _PLACE] - place)
                reach = tolerance * (1.0 if probe == 1 else 1.5)
                is_covered &= _covers(xy, start, end, ax + t * dx, ay + t * dy, reach)
        if is_covered and opened_at < 0.0:
            opened_at = place
        elif not is_covered and opened_at >= 0.0:
            if place - opened_at > SHORTEST * margin:
                events[stretches, _FROM] = opened_at
                events[stretches, _TO] = place
                t = 0.5 * (opened_at + place)
                for column in range(_SHEET_LEFT, _SHEET_RIGHT + 1):
                    shift = 3.0 * margin if column == _SHEET_LEFT else -3.0 * margin
                    is_beside = _covers(xy, start, end, ax + t * dx - shift * dy, ay + t * dy + shift * dx, 0.0)
                    events[stretches, column] = 1.0 if is_beside else 0.0
                stretches += 1
            opened_at = -1.0
    return stretches


@inner
def _is_new(found: Floats, first_row: int, row: int, tolerance: float) -> bool:
    """Whether a contact is part of no earlier one of its pair. Sides that lie on each other yield theirs twice."""
    for earlier in range(first_row, row):
        is_within = True
        for end in range(0, 6, 3):
            # The squared distance of this end from the earlier contact.
            ahead = 0.0
            squared_length = 0.0
            for axis in range(3):
                along = found[earlier, axis + 3] - found[earlier, axis]
                ahead += along * (found[row, end + axis] - found[earlier, axis])
                squared_length += along * along
            t = min(max(ahead / squared_length, 0.0), 1.0)
            squared_distance = 0.0
            for axis in range(3):
                gap = found[earlier, axis] - found[row, end + axis]
                gap += t * (found[earlier, axis + 3] - found[earlier, axis])
                squared_distance += gap * gap
            is_within &= squared_distance <= 4.0 * tolerance * tolerance
        if is_within:
            return False
    return True
