"""Cells as circular linked lists of sides (a half-edge structure), which can be merged and can lose vertices.

Sides run anticlockwise round their cell. An inner edge is two sides, each the other's twin. No side is ever moved or
added: a merge only relinks those that stay.
"""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, following, row_of
from dfnagg.geometry.quality import bend, rho, workspace
from dfnagg.mesh.edges import find_edges
from dfnagg.runtime.jit import inner, integer, kernel

#: No cell is created with a lower quality: its kernel would be too small for every program to find it star-shaped.
LEAST_QUALITY = 0.02

# The columns of `Loops.sides`.
VERTEX = 0  # where the side starts
NEXT = 1  # the next side round its cell
TWIN = 2  # the side on the same edge in the cell across, or -1 on an outline
CELL = 3
FIXED = 4  # 1 if it must stay, since it lies on a trace or a jump

# The columns of `Loops.cells`.
FIRST = 0  # one of its sides, or -1 once it is merged into another cell
INTO = 1  # the cell that it was merged into
STAMP = 2  # the clock when it was last a member of a traced union
GROWN = 3  # 1 if other cells were merged into it


class CellBatch(NamedTuple):
    """The cells of some sheets, ordered by sheet, in the form that travels to a worker."""

    #: Per corner: its position in the plane of its sheet.
    xy: Floats
    offsets: Ints
    connectivity: Ints
    sheet: Ints
    #: Per corner: whether the side that starts there must stay.
    fixed: Bools
    #: Per corner: whether its vertex must stay.
    pinned: Bools
    #: The rounding error of coordinates.
    noise: float
    #: Per cell, where sizes are to follow a field: the area that is wanted there.
    wanted_areas: Floats = np.empty(0)


class Loops(NamedTuple):
    """The linked cells of a batch, and the scratch space that kernels need to work on them."""

    sides: Ints
    cells: Ints
    #: Per side: where it starts.
    xy: Floats
    #: Per side: whether the vertex where it starts must stay.
    pinned: Bools
    #: The rounding error of coordinates.
    noise: float
    #: One number, which counts the unions that have been traced. Stamping with it spares clearing marks.
    clock: Ints
    #: Per vertex: the clock when an outline last passed it.
    vertex_stamps: Ints
    #: Scratch: two cells to unite.
    pair: Ints
    #: Scratch: the sides round the union that was traced last.
    outline: Ints
    #: Scratch: the corners of a polygon to measure.
    polygon: Floats
    #: Scratch for `rho`.
    work: Floats


def make_loops(batch: CellBatch) -> Loops:
    """The cells of a batch as linked lists. Side `i` starts at the batch's corner `i`."""
    cell_count = len(batch.sheet)
    side_count = len(batch.connectivity)
    vertex = batch.connectivity - batch.connectivity.min()
    vertex_count = int(vertex.max()) + 1
    twin = find_edges(batch.offsets, vertex, batch.sheet, vertex_count).twin
    cells = np.zeros((cell_count, 4), np.int64)
    cells[:, FIRST] = batch.offsets[:-1]
    cells[:, INTO] = np.arange(cell_count)
    return Loops(
        sides=np.column_stack([vertex, following(batch.offsets), twin, row_of(batch.offsets), batch.fixed]),
        cells=cells,
        xy=batch.xy,
        pinned=batch.pinned,
        noise=batch.noise,
        clock=np.zeros(1, np.int64),
        vertex_stamps=np.zeros(vertex_count, np.int64),
        pair=np.empty(2, np.int64),
        outline=np.empty(side_count, np.int64),
        polygon=np.empty((side_count, 2)),
        work=workspace(side_count),
    )


@inner
def across(sides: Ints, side: int) -> int:
    """The cell across a side, or -1 at an outline or a fixed side."""
    twin = sides[side, TWIN]
    if twin < 0 or sides[side, FIXED]:
        return -1
    return int(sides[twin, CELL])


@inner
def trace_union(loops: Loops, members: Ints, count: int) -> int:
    """Put the sides round the union of the first `count` members in `loops.outline`, and return their number.

    That is 0 unless the union is one simple polygon with no fixed side inside it.
    """
    sides, cells = loops.sides, loops.cells
    loops.clock[0] += 1
    now = loops.clock[0]
    for i in range(count):
        cells[members[i], STAMP] = now

    # Count the outer sides: those with no member across.
    size = 0
    start = -1
    for i in range(count):
        side = first = cells[members[i], FIRST]
        while True:
            twin = sides[side, TWIN]
            if twin < 0 or cells[sides[twin, CELL], STAMP] != now:
                size += 1
                if start < 0:
                    start = side
            elif sides[side, FIXED]:
                return 0
            side = sides[side, NEXT]
            if side == first:
                break

    # Walk round them, turning about each vertex past the inner sides.
    side = start
    for i in range(size):
        vertex = sides[side, VERTEX]
        if loops.vertex_stamps[vertex] == now:  # pinched, or back at the start with a hole left over
            return 0
        loops.vertex_stamps[vertex] = now
        loops.outline[i] = side
        side = sides[side, NEXT]
        while sides[side, TWIN] >= 0 and cells[sides[sides[side, TWIN], CELL], STAMP] == now:
            side = sides[sides[side, TWIN], NEXT]
    return size


@inner
def trace_pair(loops: Loops, cell: int, other: int) -> int:
    """`trace_union` of two cells, which are left in `loops.pair`."""
    loops.pair[0], loops.pair[1] = cell, other
    return trace_union(loops, loops.pair, integer(2))


@inner
def load_outline(loops: Loops, size: int) -> None:
    """Copy the corners of the traced outline to `loops.polygon`."""
    for i in range(size):
        side = loops.outline[i]
        loops.polygon[i, 0], loops.polygon[i, 1] = loops.xy[side, 0], loops.xy[side, 1]


@inner
def outline_quality(loops: Loops, size: int) -> float:
    """rho of the traced outline, or 0 if it is no polygon."""
    if size < 3:
        return 0.0
    load_outline(loops, size)
    return rho(loops.polygon, integer(0), size, loops.noise, loops.work)


@inner
def union_quality(loops: Loops, cell: int, other: int) -> float:
    """rho of the union of two cells, or 0 if it would be no cell."""
    return outline_quality(loops, trace_pair(loops, cell, other))


@inner
def unite(loops: Loops, members: Ints, count: int, size: int) -> int:
    """Replace the members by their traced union of `size` sides. It takes, and returns, the lowest of their numbers."""
    sides, cells = loops.sides, loops.cells
    united = members[0]
    for i in range(count):
        if members[i] < united:
            united = members[i]
    for i in range(count):
        cells[members[i], FIRST] = -1
        cells[members[i], INTO] = united
    for i in range(size):
        side = loops.outline[i]
        sides[side, NEXT] = loops.outline[i + 1 if i + 1 < size else 0]
        sides[side, CELL] = united
    cells[united, FIRST] = loops.outline[0]
    cells[united, GROWN] = 1
    return int(united)


@inner
def unite_pair(loops: Loops, cell: int, other: int) -> int:
    """Replace two cells by their union, and return its number."""
    size = trace_pair(loops, cell, other)
    return unite(loops, loops.pair, integer(2), size)


@inner
def neighbour_can_drop(sides: Ints, side: int, after: int) -> bool:
    """Whether one cell lies across two successive inner sides, and keeps three corners without the vertex between."""
    twin = sides[side, TWIN]
    twin_after = sides[after, TWIN]
    return bool(sides[twin_after, NEXT] == twin and sides[sides[twin, NEXT], NEXT] != twin_after)


@inner
def can_drop_end(loops: Loops, side: int) -> bool:
    """Whether the vertex at the end of a side can go: two edges meet there, and no triangle or constraint needs it."""
    sides = loops.sides
    after = sides[side, NEXT]
    is_held = loops.pinned[after] or sides[side, FIXED] != sides[after, FIXED]
    is_triangle = sides[sides[after, NEXT], NEXT] == side
    if is_held or is_triangle:
        return False
    if sides[side, TWIN] < 0 or sides[after, TWIN] < 0:
        return bool(sides[side, TWIN] == sides[after, TWIN])  # both are on the outline
    return neighbour_can_drop(sides, side, after)


@inner
def drop_end(loops: Loops, side: int) -> None:
    """Remove the vertex at the end of a side from the cells on both sides."""
    sides, cells = loops.sides, loops.cells
    after = sides[side, NEXT]
    twin = sides[side, TWIN]
    new_twin = sides[after, TWIN]
    sides[side, NEXT] = sides[after, NEXT]
    sides[side, TWIN] = new_twin
    cells[sides[side, CELL], FIRST] = side
    if twin >= 0:
        sides[new_twin, NEXT] = sides[twin, NEXT]
        sides[new_twin, TWIN] = side
        cells[sides[new_twin, CELL], FIRST] = new_twin


@inner
def straighten(loops: Loops, cell: int) -> None:
    """Merge the aligned edges of a cell."""
    sides = loops.sides
    side = start = loops.cells[cell, FIRST]
    while True:
        after = sides[side, NEXT]
        if can_drop_end(loops, side) and bend(loops.xy, side, after, sides[after, NEXT], loops.noise) == 0:
            drop_end(loops, side)
            start = side
            continue
        side = after
        if side == start:
            return


def collect(loops: Loops) -> tuple[Ints, Ints, Ints]:
    """The cells that are left, as offsets into a list of the batch's corners, and the new cell of each old one."""
    offsets = np.zeros(len(loops.cells) + 1, np.int64)
    corners = np.empty(len(loops.sides), np.int64)
    new_cell = np.empty(len(loops.cells), np.int64)
    count = _collect(loops.sides, loops.cells, offsets, corners, new_cell)
    return offsets[: count + 1], corners[: offsets[count]], new_cell


@kernel
def _collect(sides: Ints, cells: Ints, offsets: Ints, corners: Ints, new_cell: Ints) -> int:
    count = 0
    filled = 0
    for cell in range(len(cells)):
        side = first = cells[cell, FIRST]
        if first < 0:
            new_cell[cell] = new_cell[cells[cell, INTO]]  # which is lower, and so is done
            continue
        while True:
            corners[filled] = side
            filled += 1
            side = sides[side, NEXT]
            if side == first:
                break
        new_cell[cell] = count
        count += 1
        offsets[count] = filled
    return count
