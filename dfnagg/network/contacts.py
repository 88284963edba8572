"""Where two flat polygons touch, to within a tolerance.

There are two kinds of contact. Interiors *cross* along the line common to both planes. Or a side of one polygon *lies*
in the other's plane, and touches wherever it runs over that polygon: T and L junctions, and all coplanar contacts.
"""

import math
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, concatenated, sum_by
from dfnagg.geometry.polygon import crosses_ray, in_plane, nearest_on_segment, turn
from dfnagg.network.sheets import Sheets
from dfnagg.runtime.jit import inner, integer, kernel
from dfnagg.runtime.workers import Workers

#: A contact shorter than this many tolerances is a point, which connects nothing.
SHORTEST = 4.0
#: The pairs in one batch of parallel work.
_BLOCK = 2**14


class Contacts(NamedTuple):
    """Straight contacts, and what they add up to for each pair of sheets."""

    #: The pair that each contact belongs to, and its two ends.
    pair: Ints
    ends: Floats
    #: Per pair: the length of all contacts, whether some side lies on the other sheet, and whether they share area.
    length: Floats
    lying: Bools
    overlapping: Bools
    #: The tolerance of each pair.
    tolerances: Floats


class _FlatPolygons(NamedTuple):
    """The sheets' outlines, in space and in their planes, and those planes."""

    vertices: Floats
    xy: Floats
    offsets: Ints
    origins: Floats
    axes: Floats
    normals: Floats


class _Scratch(NamedTuple):
    """For the pair at hand: each sheet's heights over the other's plane, and rows of events along a line."""

    heights: Floats
    events: Floats


class ContactFinder:
    """Finds the contacts of pairs of sheets, each at its own tolerance."""

    def __init__(self, sheets: Sheets, workers: Workers) -> None:
        normals = np.cross(sheets.axes[:, 0], sheets.axes[:, 1])
        self._polygons = _FlatPolygons(sheets.vertices, sheets.xy, sheets.offsets, sheets.origins, sheets.axes, normals)
        self._corners, self._workers = int(np.diff(sheets.offsets).max()), workers

    def __call__(self, pairs: Ints, tolerances: Floats, known: Contacts | None = None) -> Contacts:
        """`known` are the same pairs' contacts at other tolerances. They stand wherever the tolerance is the same."""
        asked = np.arange(len(pairs)) if known is None else np.flatnonzero(tolerances != known.tolerances)
        blocks = np.split(asked, range(_BLOCK, len(asked), _BLOCK))
        results = self._workers.map(lambda block: self._find(block, pairs, tolerances), blocks, "finding traces")
        pair, ends, length, lying, overlapping = concatenated(results)
        found = Contacts(pair, ends, length, lying, overlapping, tolerances.copy())
        return found if known is None else _revised(known, asked, found)

    def may_touch(self, pairs: Ints, tolerances: Floats) -> Bools:
        """False where a pair has no contact at its tolerance, nor at any smaller one."""
        possible = np.empty(len(pairs), bool)
        _may_touch(self._polygons, pairs, tolerances, self._scratch(), np.empty((0, 7)), possible)
        return possible

    def _scratch(self) -> _Scratch:
        return _Scratch(np.empty((2, self._corners)), np.empty((4 * self._corners + 4, 5)))

    def _find(self, block: Ints, pairs: Ints, tolerances: Floats) -> tuple[Ints, Floats, Floats, Bools, Bools]:
        flags, found = np.zeros((len(block), 2), bool), np.empty((len(block) + 16, 7))
        arguments = self._polygons, pairs[block], tolerances[block], self._scratch(), flags
        while (count := _contacts(*arguments, found)) > len(found):
            found = np.empty((2 * count, 7))
        pair, ends = found[:count, 6].astype(np.int64), found[:count, :6].reshape(-1, 2, 3)
        length = sum_by(pair, np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1), len(block))
        return block[pair], ends, length, flags[:, 0], flags[:, 1]


def _revised(known: Contacts, asked: Ints, found: Contacts) -> Contacts:
    """The known contacts, with those of the pairs that were `asked` for again replaced."""
    kept = np.flatnonzero((found.tolerances == known.tolerances)[known.pair])
    at = np.searchsorted(known.pair[kept], found.pair)
    length, lying, overlapping = known.length.copy(), known.lying.copy(), known.overlapping.copy()
    length[asked], lying[asked], overlapping[asked] = found.length, found.lying, found.overlapping
    pair, ends = np.insert(known.pair[kept], at, found.pair), np.insert(known.ends[kept], at, found.ends, axis=0)
    return Contacts(pair, ends, length, lying, overlapping, found.tolerances)


@kernel
def _may_touch(
    polygons: _FlatPolygons, pairs: Ints, tolerances: Floats, scratch: _Scratch, nowhere: Floats, possible: Bools
) -> None:
    """With no vertex near the other plane, a smaller tolerance only admits shorter crossings."""
    for pair in range(len(pairs)):
        a, b = pairs[pair, 0], pairs[pair, 1]
        sides_a = _heights(polygons, a, b, tolerances[pair], scratch.heights[0])
        sides_b = _heights(polygons, b, a, tolerances[pair], scratch.heights[1])
        possible[pair] = (sides_a | sides_b) & _ON
        if sides_a == sides_b == _ABOVE | _BELOW:
            possible[pair] = _crossings(polygons, a, b, 0.0, scratch, nowhere, integer(0)) > 0


@kernel
def _contacts(
    polygons: _FlatPolygons, pairs: Ints, tolerances: Floats, scratch: _Scratch, flags: Bools, found: Floats
) -> int:
    """Fill `found` with rows (end, end, pair). A count beyond its length asks for more room."""
    vertices, offsets, normals = polygons.vertices, polygons.offsets, polygons.normals
    heights, events = scratch
    count = integer(0)
    for pair in range(len(pairs)):
        a, b, tolerance, before = pairs[pair, 0], pairs[pair, 1], tolerances[pair], count
        sides_a = _heights(polygons, a, b, tolerance, heights[0])
        sides_b = _heights(polygons, b, a, tolerance, heights[1])
        coplanar = sides_a == _ON or sides_b == _ON
        if sides_a & sides_b & _ABOVE and sides_a & sides_b & _BELOW:
            count = _crossings(polygons, a, b, tolerance, scratch, found, count)
        crossed = count
        for turn_of in range(2):
            own, other = pairs[pair, turn_of], pairs[pair, 1 - turn_of]
            for i in range(offsets[own], offsets[own + 1]):
                j = i + 1 if i + 1 < offsets[own + 1] else offsets[own]
                if coplanar or heights[turn_of, i - offsets[own]] == 0.0 == heights[turn_of, j - offsets[own]]:
                    stretches = _clip_side(polygons, i, j, other, tolerance, events)
                    for row in range(stretches):
                        if count < len(found):
                            for axis in range(3):
                                p, q = vertices[i, axis], vertices[j, axis]
                                found[count, axis] = p + events[row, 1] * (q - p)
                                found[count, axis + 3] = q + (events[row, 2] - 1.0) * (q - p)
                        count += count >= len(found) or _is_new(found, before, count, tolerance)
                        if coplanar and events[row, 3 if _facing(normals, a, b) else 4] > 0.0:
                            flags[pair, 1] = True
        flags[pair, 0] = count > crossed
        for row in range(before, count if count < len(found) else len(found)):
            found[row, 6] = pair
    return count


_ON, _ABOVE, _BELOW = 1, 2, 4


@inner
def _facing(normals: Floats, a: int, b: int) -> bool:
    return bool(normals[a, 0] * normals[b, 0] + normals[a, 1] * normals[b, 1] + normals[a, 2] * normals[b, 2] > 0.0)


@inner
def _heights(polygons: _FlatPolygons, sheet: int, plane: int, tolerance: float, out: Floats) -> int:
    """Store a sheet's heights over a plane, 0 within the tolerance. Returns the sides that occur, as bits."""
    vertices, offsets, origins, normals = polygons.vertices, polygons.offsets, polygons.origins, polygons.normals
    sides = 0
    for i in range(offsets[sheet], offsets[sheet + 1]):
        height = 0.0
        for axis in range(3):
            height += (vertices[i, axis] - origins[plane, axis]) * normals[plane, axis]
        out[i - offsets[sheet]] = height if abs(height) > tolerance else 0.0
        sides |= _ABOVE if height > tolerance else _BELOW if height < -tolerance else _ON
    return sides


@inner
def _sort_rows(events: Floats, count: int) -> None:
    for i in range(1, count):
        while i > 0 and events[i, 0] < events[i - 1, 0]:
            for column in range(events.shape[1]):
                events[i, column], events[i - 1, column] = events[i - 1, column], events[i, column]
            i -= 1


@inner
def _crossings(
    polygons: _FlatPolygons, a: int, b: int, tolerance: float, scratch: _Scratch, found: Floats, count: int
) -> int:
    """Append the stretches of the planes' common line that are interior to both polygons.

    A stretch is interior to a polygon when it stays inside with the other plane nudged up, and with it nudged down.
    That makes four even-odd tests, each with one bit; an event row is (place on the line, point, bit).
    """
    vertices, offsets, normals = polygons.vertices, polygons.offsets, polygons.normals
    heights, events = scratch
    dx = normals[a, 1] * normals[b, 2] - normals[a, 2] * normals[b, 1]
    dy = normals[a, 2] * normals[b, 0] - normals[a, 0] * normals[b, 2]
    dz = normals[a, 0] * normals[b, 1] - normals[a, 1] * normals[b, 0]
    total, base = 0, offsets[a]
    for test in range(4):
        sheet, sign = a if test < 2 else b, 1.0 if test % 2 else -1.0
        for i in range(offsets[sheet], offsets[sheet + 1]):
            j = i + 1 if i + 1 < offsets[sheet + 1] else offsets[sheet]
            here, there = heights[test // 2, i - offsets[sheet]], heights[test // 2, j - offsets[sheet]]
            if (sign * here > 0.0) != (sign * there > 0.0):
                near, far, low, high = (i, j, here, there) if abs(here) < abs(there) else (j, i, there, here)
                t, place = low / (low - high), 0.0
                for axis in range(3):
                    events[total, axis + 1] = vertices[near, axis] + t * (vertices[far, axis] - vertices[near, axis])
                    place += (events[total, axis + 1] - vertices[base, axis]) * (dx, dy, dz)[axis]
                events[total, 0], events[total, 4] = place, 1 << test
                total += 1
    _sort_rows(events, total)
    inside, shortest = 0, SHORTEST * tolerance * math.sqrt(dx * dx + dy * dy + dz * dz)
    for row in range(total - 1):
        inside ^= int(events[row, 4])
        if inside == 15 and events[row + 1, 0] - events[row, 0] > shortest:
            if count < len(found):
                for axis in range(3):
                    found[count, axis], found[count, axis + 3] = events[row, axis + 1], events[row + 1, axis + 1]
            count += 1
    return count


@inner
def _covers(xy: Floats, first: int, last: int, x: float, y: float, tolerance: float) -> bool:
    """Whether the point is inside the polygon or within the tolerance of it."""
    inside = False
    for i in range(first, last):
        j = i + 1 if i + 1 < last else first
        if nearest_on_segment(xy[i, 0], xy[i, 1], xy[j, 0], xy[j, 1], x, y)[1] <= tolerance * tolerance:
            return True
        inside ^= crosses_ray(xy[i, 0], xy[i, 1], xy[j, 0], xy[j, 1], x, y)
    return inside


@inner
def _clip_side(polygons: _FlatPolygons, start: int, end: int, sheet: int, tolerance: float, events: Floats) -> int:
    """The stretches of a side that run over a sheet, as event rows (-, from, to, area to the left, to the right)."""
    vertices, xy, offsets, origins, axes, _ = polygons
    ax, ay = in_plane(vertices, start, origins, axes, sheet)
    bx, by = in_plane(vertices, end, origins, axes, sheet)
    dx, dy, first, last = bx - ax, by - ay, offsets[sheet], offsets[sheet + 1]
    length = math.sqrt(dx * dx + dy * dy)
    if length <= SHORTEST * tolerance:
        return 0
    step = tolerance / length
    events[0, 0], events[1, 0], total = 0.0, 1.0, 2
    for i in range(first, last):
        j = i + 1 if i + 1 < last else first
        here, there = turn(ax, ay, bx, by, xy[i, 0], xy[i, 1]), turn(ax, ay, bx, by, xy[j, 0], xy[j, 1])
        if abs(here) <= tolerance * length:
            share = 0.0
        elif abs(there) > tolerance * length and here * there < 0.0:
            share = here / (here - there)
        else:
            continue
        x, y = xy[i, 0] + share * (xy[j, 0] - xy[i, 0]), xy[i, 1] + share * (xy[j, 1] - xy[i, 1])
        t = ((x - ax) * dx + (y - ay) * dy) / (length * length)
        if step < t < 1.0 - step:
            events[total, 0] = t
            total += 1
    _sort_rows(events, total)
    stretches, opened = 0, -1.0
    for row in range(total):
        covered = row + 1 < total
        if covered:
            for probe in range(3):
                t = events[row, 0] + 0.5 * probe * (events[row + 1, 0] - events[row, 0])
                covered &= _covers(xy, first, last, ax + t * dx, ay + t * dy, tolerance * (1.0 if probe == 1 else 1.5))
        if covered and opened < 0.0:
            opened = events[row, 0]
        elif not covered and opened >= 0.0:
            if events[row, 0] - opened > SHORTEST * step:
                t = 0.5 * (opened + events[row, 0])
                events[stretches, 1], events[stretches, 2] = opened, events[row, 0]
                for side in range(2):
                    shift = 3.0 * step * (1 - 2 * side)
                    beside = _covers(xy, first, last, ax + t * dx - shift * dy, ay + t * dy + shift * dx, 0.0)
                    events[stretches, 3 + side] = 1.0 if beside else 0.0
                stretches += 1
            opened = -1.0
    return stretches


@inner
def _is_new(found: Floats, first: int, row: int, tolerance: float) -> bool:
    """Whether a contact is part of no earlier one of its pair. Sides that lie on each other yield theirs twice."""
    for earlier in range(first, row):
        within = True
        for end in range(0, 6, 3):
            ahead = length = distance = 0.0
            for axis in range(3):
                along = found[earlier, axis + 3] - found[earlier, axis]
                ahead, length = ahead + along * (found[row, end + axis] - found[earlier, axis]), length + along * along
            t = 0.0 if ahead < 0.0 else 1.0 if ahead > length else ahead / length
            for axis in range(3):
                gap = found[earlier, axis] - found[row, end + axis]
                gap += t * (found[earlier, axis + 3] - found[earlier, axis])
                distance += gap * gap
            within &= distance <= 4.0 * tolerance * tolerance
        if within:
            return False
    return True
