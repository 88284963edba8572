"""Cells as linked loops of sides, which can be merged and can lose vertices."""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, following, row_of
from dfnagg.geometry.quality import bend, rho, workspace
from dfnagg.mesh.edges import find_edges
from dfnagg.runtime.jit import inner, kernel

#: No cell is created with a lower quality: its kernel would be too small for every program to find it star-shaped.
LEAST_QUALITY = 0.02

# Columns of `Loops.sides`. A side starts at VERTEX, and is FIXED when it lies on a trace or a jump.
VERTEX, NEXT, TWIN, CELL, FIXED = range(5)
# Columns of `Loops.cells`. A cell that was merged INTO another has no FIRST side.
FIRST, INTO, MARK, GROWN = range(4)


class Patch(NamedTuple):
    """The cells of some sheets, ordered by sheet, in the form that travels to a worker."""

    xy: Floats
    offsets: Ints
    connectivity: Ints
    sheet: Ints
    #: Per corner: whether its side must stay.
    fixed: Bools
    #: Per corner: whether its vertex must stay.
    pinned: Bools
    noise: float
    #: Per cell, where sizes are to follow a field: the area that is wanted there.
    wanted_areas: Floats = np.empty(0)


class Loops(NamedTuple):
    sides: Ints
    cells: Ints
    #: Per side: where it starts, and whether that vertex must stay.
    xy: Floats
    pinned: Bools
    noise: float
    #: Scratch: the last mark on each vertex (and at the end, the current mark), cells to unite, a traced outline.
    marks: Ints
    members: Ints
    outline: Ints
    polygon: Floats
    work: Floats


def make_loops(patch: Patch) -> Loops:
    vertex, cells, corners = patch.connectivity - patch.connectivity.min(), len(patch.sheet), len(patch.connectivity)
    vertices = int(vertex.max()) + 1
    twin = find_edges(patch.offsets, vertex, patch.sheet, vertices).twin
    sides = np.column_stack([vertex, following(patch.offsets), twin, row_of(patch.offsets), patch.fixed])
    table = np.zeros((cells, 4), np.int64)
    table[:, FIRST], table[:, INTO] = patch.offsets[:-1], np.arange(cells)
    return Loops(
        sides, table, patch.xy, patch.pinned, patch.noise, np.zeros(vertices + 1, np.int64),
        np.empty(cells + 2, np.int64), np.empty(corners, np.int64), np.empty((corners, 2)), workspace(corners),
    )  # fmt: skip


@inner
def across(sides: Ints, side: int) -> int:
    """The cell on the other side, or -1 at an outline or a trace."""
    return -1 if sides[side, TWIN] < 0 or sides[side, FIXED] else int(sides[sides[side, TWIN], CELL])


@inner
def trace_union(sides: Ints, cells: Ints, marks: Ints, members: Ints, count: int, outline: Ints) -> int:
    """Put the sides round the first `count` members in `outline`, and return their number.

    That is 0 unless the union is one simple polygon with no trace inside it.
    """
    marks[-1] += 1
    mark, total, start = marks[-1], 0, -1
    for i in range(count):
        cells[members[i], MARK] = mark
    for i in range(count):
        side = cells[members[i], FIRST]
        while True:
            twin = sides[side, TWIN]
            if twin < 0 or cells[sides[twin, CELL], MARK] != mark:
                total, start = total + 1, side if start < 0 else start
            elif sides[side, FIXED]:
                return 0
            side = sides[side, NEXT]
            if side == cells[members[i], FIRST]:
                break
    side = start
    for i in range(total):
        if marks[sides[side, VERTEX]] == mark:  # pinched, or back at the start with a hole left over
            return 0
        marks[sides[side, VERTEX]], outline[i] = mark, side
        side = sides[side, NEXT]
        while sides[side, TWIN] >= 0 and cells[sides[sides[side, TWIN], CELL], MARK] == mark:
            side = sides[sides[side, TWIN], NEXT]
    return total


@inner
def outline_quality(xy: Floats, outline: Ints, size: int, noise: float, polygon: Floats, work: Floats) -> float:
    for i in range(size):
        polygon[i, 0], polygon[i, 1] = xy[outline[i], 0], xy[outline[i], 1]
    return rho(polygon, 0, size, noise, work) if size > 2 else 0.0


@inner
def unite(sides: Ints, cells: Ints, members: Ints, count: int, outline: Ints, size: int) -> int:
    """Replace the members by their traced union, which takes the lowest of their numbers."""
    united = members[0]
    for i in range(count):
        united = members[i] if members[i] < united else united
    for i in range(count):
        cells[members[i], FIRST], cells[members[i], INTO] = -1, united
    for i in range(size):
        sides[outline[i], NEXT], sides[outline[i], CELL] = outline[i + 1 if i + 1 < size else 0], united
    cells[united, FIRST], cells[united, GROWN] = outline[0], 1
    return int(united)


@inner
def is_loose(sides: Ints, pinned: Bools, side: int) -> bool:
    """Whether just two edges meet at the end of this side, no constraint holds it, and its cells are no triangles."""
    after = sides[side, NEXT]
    twin, back = sides[side, TWIN], sides[after, TWIN]
    if pinned[after] or sides[side, FIXED] != sides[after, FIXED] or sides[sides[after, NEXT], NEXT] == side:
        return False
    if twin < 0 or back < 0:
        return bool(twin == back)
    return bool(sides[back, NEXT] == twin and sides[sides[twin, NEXT], NEXT] != back)


@inner
def drop_end(sides: Ints, cells: Ints, side: int) -> None:
    """Remove the loose vertex at the end of a side from the cells on both sides."""
    after = sides[side, NEXT]
    twin, back = sides[side, TWIN], sides[after, TWIN]
    sides[side, NEXT], sides[side, TWIN], cells[sides[side, CELL], FIRST] = sides[after, NEXT], back, side
    if twin >= 0:
        sides[back, NEXT], sides[back, TWIN], cells[sides[back, CELL], FIRST] = sides[twin, NEXT], side, back


@inner
def straighten(sides: Ints, cells: Ints, xy: Floats, pinned: Bools, noise: float, cell: int) -> None:
    """Merge the aligned edges of a cell."""
    side = start = cells[cell, FIRST]
    while True:
        after = sides[side, NEXT]
        if is_loose(sides, pinned, side) and bend(xy, side, after, sides[after, NEXT], noise) == 0:
            drop_end(sides, cells, side)
            start = side
            continue
        side = after
        if side == start:
            return


def collect(loops: Loops) -> tuple[Ints, Ints, Ints]:
    """The cells that are left, as offsets into a list of the patch's corners, and the new cell of each old one."""
    offsets, corners = np.zeros(len(loops.cells) + 1, np.int64), np.empty(len(loops.sides), np.int64)
    becomes = np.empty(len(loops.cells), np.int64)
    count = _collect(loops.sides, loops.cells, offsets, corners, becomes)
    return offsets[: count + 1], corners[: offsets[count]], becomes


@kernel
def _collect(sides: Ints, cells: Ints, offsets: Ints, corners: Ints, becomes: Ints) -> int:
    count = filled = 0
    for cell in range(len(cells)):
        side = cells[cell, FIRST]
        if side < 0:
            becomes[cell] = becomes[cells[cell, INTO]]
            continue
        while filled == offsets[count] or side != cells[cell, FIRST]:
            corners[filled], side, filled = side, sides[side, NEXT], filled + 1
        becomes[cell], count = count, count + 1
        offsets[count] = filled
    return count
