"""What a linear solver can use of a space: which unknowns are private, tangled, close or stiff, and a coarser space."""

from functools import partial

import numpy as np
from scipy.sparse import csr_matrix

from dfnagg.arrays import Bools, Floats, Ints
from dfnagg.geometry.ordering import curve_places, order_of
from dfnagg.linalg.matrices import Indices
from dfnagg.linalg.solvers import Hints
from dfnagg.linalg.system import Structure
from dfnagg.runtime.jit import kernel
from dfnagg.runtime.team import share_out
from dfnagg.vem.rules import lobatto
from dfnagg.vem.space import Space

#: A cell is a sliver if it has the perimeter and the area of a rectangle at least this elongated.
_SLIVER = 8.0


def structure_of(space: Space) -> Structure:
    """For systems on the space's unknowns and any further ones after them, which count as hubs."""
    on_traces = space.order * int(((space.mesh.segment >= 0) | (space.mesh.node >= 0)).sum())
    return Structure(slice(space.nodes, space.size), on_traces, partial(_hints, space), space.jobs)


def _hints(space: Space, unknowns: Ints) -> Hints:
    nodes, lumped_dofs = np.split(unknowns, [np.searchsorted(unknowns, space.size)])
    nodes = _by_place(space, nodes)
    unknowns, stiff = (
        np.append(nodes, lumped_dofs),
        np.append(_on_slivers(space)[nodes], np.zeros(len(lumped_dofs), bool)),
    )
    from_order_1 = _linear_interpolation(space, unknowns) if space.order > 1 else None
    return Hints(unknowns, stiff, np.arange(len(nodes), len(unknowns)), from_order_1)


def _by_place(space: Space, nodes: Ints) -> Ints:
    """In order along a curve through space. Those on an edge go with its first point."""
    places = curve_places(space.mesh.points)
    if space.order > 1:
        places = np.append(places, np.repeat(places[space.mesh.edges.points[:, 0]], space.order - 1))
    return nodes[order_of(places[nodes])] if len(nodes) else nodes


def _on_slivers(space: Space) -> Bools:
    marked, limit = np.zeros(space.size, bool), 4 * (_SLIVER + 2 + 1 / _SLIVER)
    xy, offsets = space.mesh.xy, space.mesh.offsets

    def mark(cells: slice) -> None:
        numbering = space.start[cells.start :], space.dofs
        _mark_slivers(xy, offsets[cells.start :], space.areas[cells], limit, numbering, marked)

    share_out(mark, len(space.areas), space.jobs)
    return marked


def _linear_interpolation(space: Space, unknowns: Ints) -> tuple[Bools, csr_matrix]:
    """The unknowns at points and hubs, and the way from them to all, linearly along each edge."""
    points = len(space.mesh.points)
    kept = (unknowns < points) | (unknowns >= space.size)
    coarse = unknowns[kept]
    numbers, at_points = np.full(points, -1, np.int32), coarse[coarse < points]
    numbers[at_points] = np.arange(len(at_points))
    room = 2 * len(unknowns) - len(coarse)
    rows = np.empty(room), np.empty(room, np.int32), np.zeros(len(unknowns) + 1, np.int32)
    _interpolate(unknowns, kept, numbers, space.mesh.edges.points, lobatto(space.order)[0, 1:-1].copy(), rows)
    return kept, csr_matrix(rows, (len(unknowns), len(coarse)))


@kernel
def _mark_slivers(
    xy: Floats, offsets: Ints, areas: Floats, limit: float, numbering: tuple[Ints, Ints], marked: Bools
) -> None:
    start, dofs = numbering
    for cell in range(len(areas)):
        perimeter, before = 0.0, offsets[cell + 1] - 1
        for corner in range(offsets[cell], offsets[cell + 1]):
            dx, dy = xy[corner, 0] - xy[before, 0], xy[corner, 1] - xy[before, 1]
            perimeter, before = perimeter + np.sqrt(dx * dx + dy * dy), corner
        if perimeter * perimeter > limit * areas[cell]:
            for slot in range(start[cell], start[cell + 1]):
                marked[dofs[slot]] = True


@kernel
def _interpolate(
    unknowns: Ints, kept: Bools, numbers: Indices, edges: Ints, along: Floats, rows: tuple[Floats, Indices, Indices]
) -> None:
    """`numbers` has each point's place among the kept unknowns, or -1 if it is held."""
    (weights, columns, starts), used, seen = rows, 0, 0
    for row in range(len(unknowns)):
        if kept[row]:
            weights[used], columns[used] = 1.0, seen
            used, seen = used + 1, seen + 1
        else:
            edge, step = divmod(unknowns[row] - len(numbers), len(along))
            for end in range(2):
                if numbers[edges[edge, end]] >= 0:
                    weights[used], columns[used] = along[step] if end else 1 - along[step], numbers[edges[edge, end]]
                    used += 1
        starts[row + 1] = used
