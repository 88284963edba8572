"""What a linear solver can use of a virtual element space.

- The moments are inner unknowns, which static condensation eliminates.
- The nodes on traces keep the matrix's graph from being planar, so their number foretells the fill of a factor.
- For multigrid: an order in which neighbours are close, the stiff unknowns of slivers, and the space of order 1 as the
  first coarse space.
"""

from functools import partial

import numpy as np
from scipy.sparse import csr_matrix

from dfnagg.arrays import Bools, Floats, Ints
from dfnagg.geometry.ordering import morton_keys, order_of_keys
from dfnagg.linalg.csr import Indices
from dfnagg.linalg.solvers import MultigridHints
from dfnagg.linalg.system import SystemStructure
from dfnagg.runtime.jit import kernel
from dfnagg.runtime.team import share_out
from dfnagg.vem.rules import lobatto
from dfnagg.vem.space import Space

#: A cell is a sliver if it has the perimeter and the area of a rectangle more elongated than this.
_SLIVER_ASPECT = 8.0
#: The square of that rectangle's perimeter, over its area.
_SLIVER_SHAPE = 4 * (_SLIVER_ASPECT + 2 + 1 / _SLIVER_ASPECT)


def structure_of(space: Space) -> SystemStructure:
    """The structure of systems on the space's dofs. Any further unknowns after those count as lumped dofs."""
    mesh = space.mesh
    points_on_traces = int(((mesh.segment >= 0) | (mesh.node >= 0)).sum())
    return SystemStructure(
        inner=slice(space.nodes, space.size),
        non_planar=space.order * points_on_traces,
        hints=partial(_multigrid_hints, space),
        jobs=space.jobs,
    )


def _multigrid_hints(space: Space, unknowns: Ints) -> MultigridHints:
    """The hints for a matrix on these ascending unknowns, among which are no moments. Lumped dofs stay last."""
    nodes, lumped_dofs = np.split(unknowns, [np.searchsorted(unknowns, space.size)])
    nodes = _along_curve(space, nodes)
    unknowns = np.append(nodes, lumped_dofs)
    return MultigridHints(
        unknowns=unknowns,
        is_stiff=np.append(_is_on_sliver(space)[nodes], np.zeros(len(lumped_dofs), bool)),
        lumped_dofs=np.arange(len(nodes), len(unknowns)),
        coarse_space=_order_1_space(space, unknowns) if space.order > 1 else None,
    )


def _along_curve(space: Space, nodes: Ints) -> Ints:
    """The nodes in order along a Morton curve through space. Those inside an edge go with the edge's first point."""
    places = morton_keys(space.mesh.points)
    if space.order > 1:
        places = np.append(places, np.repeat(places[space.mesh.edges.points[:, 0]], space.order - 1))
    return nodes[order_of_keys(places[nodes])] if len(nodes) else nodes


def _is_on_sliver(space: Space) -> Bools:
    """Whether each dof belongs to a sliver."""
    is_marked = np.zeros(space.size, bool)
    xy = space.mesh.xy  # it is found on demand, so ask before the threads do

    def mark(cells: slice) -> None:
        offsets = space.mesh.offsets[cells.start :]
        _mark_slivers(xy, offsets, space.areas[cells], space.start[cells.start :], space.dofs, is_marked)

    share_out(mark, len(space.areas), space.jobs)
    return is_marked


def _order_1_space(space: Space, unknowns: Ints) -> tuple[Bools, csr_matrix]:
    """Which of the unknowns are at points or lumped, and the interpolation from those, linearly along each edge."""
    points = len(space.mesh.points)
    is_coarse = (unknowns < points) | (unknowns >= space.size)
    coarse = unknowns[is_coarse]
    free_points = coarse[coarse < points]
    point_columns = np.full(points, -1, np.int32)
    point_columns[free_points] = np.arange(len(free_points))

    room = 2 * len(unknowns) - len(coarse)  # one entry for a coarse unknown, and up to two for any other
    arrays = (np.empty(room), np.empty(room, np.int32), np.zeros(len(unknowns) + 1, np.int32))
    fractions = lobatto(space.order)[0, 1:-1].copy()
    _interpolate_along_edges(unknowns, is_coarse, point_columns, space.mesh.edges.points, fractions, arrays)
    return is_coarse, csr_matrix(arrays, (len(unknowns), len(coarse)))


@kernel
def _mark_slivers(xy: Floats, offsets: Ints, areas: Floats, start: Ints, dofs: Ints, is_marked: Bools) -> None:
    for cell in range(len(areas)):
        perimeter = 0.0
        previous = offsets[cell + 1] - 1
        for corner in range(offsets[cell], offsets[cell + 1]):
            dx, dy = xy[corner, 0] - xy[previous, 0], xy[corner, 1] - xy[previous, 1]
            perimeter += np.sqrt(dx * dx + dy * dy)
            previous = corner
        if perimeter * perimeter > _SLIVER_SHAPE * areas[cell]:
            for local_dof in range(start[cell], start[cell + 1]):
                is_marked[dofs[local_dof]] = True


@kernel
def _interpolate_along_edges(
    unknowns: Ints,
    is_coarse: Bools,
    point_columns: Indices,
    edge_points: Ints,
    fractions: Floats,
    interpolation: tuple[Floats, Indices, Indices],
) -> None:
    """Fill the weights, columns and row starts of the interpolation.

    `point_columns` has each point's position among the coarse unknowns, or -1 if the point is not free. `fractions` are
    the positions of the nodes inside an edge.
    """
    weights, columns, starts = interpolation
    points = len(point_columns)
    entry = 0
    next_coarse = 0
    for row in range(len(unknowns)):
        if is_coarse[row]:
            weights[entry] = 1.0
            columns[entry] = next_coarse
            entry += 1
            next_coarse += 1
        else:
            edge, node = divmod(unknowns[row] - points, len(fractions))
            for end in range(2):
                column = point_columns[edge_points[edge, end]]
                if column >= 0:
                    weights[entry] = fractions[node] if end == 1 else 1 - fractions[node]
                    columns[entry] = column
                    entry += 1
        starts[row + 1] = entry
