"""What a linear solver can use of a space: which unknowns are private, tangled or stiff, and a coarser space."""

from functools import partial

import numpy as np
from scipy.sparse import csr_matrix, identity, vstack

from dfnagg.arrays import Ints, following
from dfnagg.linalg.solvers import Hints
from dfnagg.linalg.system import Structure
from dfnagg.vem.rules import lobatto
from dfnagg.vem.space import Space

#: A cell is a sliver if it has the perimeter and the area of a rectangle at least this elongated.
_SLIVER = 8.0


def structure_of(space: Space) -> Structure:
    """For systems on the space's unknowns and any further ones after them, which count as hubs."""
    on_traces = space.order * int(((space.mesh.segment >= 0) | (space.mesh.node >= 0)).sum())
    return Structure(slice(space.nodes, space.size), on_traces, partial(_hints, space))


def _hints(space: Space, unknowns: Ints) -> Hints:
    mesh = space.mesh
    lengths = np.hypot(*(mesh.xy[following(mesh.offsets)] - mesh.xy).T)
    slivers = np.add.reduceat(lengths, mesh.offsets[:-1]) ** 2 > 4 * (_SLIVER + 2 + 1 / _SLIVER) * space.areas
    stiff = np.zeros(space.size + 1, bool)
    stiff[space.dofs[np.repeat(slivers, np.diff(space.start))]] = True
    from_order_1 = _linear_interpolation(space, unknowns) if space.order > 1 else None
    return Hints(stiff[unknowns.clip(max=space.size)], np.flatnonzero(unknowns >= space.size), from_order_1)


def _linear_interpolation(space: Space, unknowns: Ints) -> csr_matrix:
    """From the unknowns at points and hubs to all of them, linearly along each edge."""
    points, edges, inside = len(space.mesh.points), space.mesh.edges.points, space.order - 1
    along = np.tile(lobatto(space.order)[0, 1:-1], len(edges))
    entries = np.column_stack([1 - along, along]).ravel(), np.repeat(edges, inside, axis=0).ravel()
    hubs = int((unknowns >= space.size).sum())
    vertices = identity(points + hubs, format="csr")
    on_edges = csr_matrix((*entries, 2 * np.arange(len(along) + 1)), shape=(len(along), points + hubs))
    nodes = unknowns[: len(unknowns) - hubs]
    matrix = vstack([vstack([vertices[:points], on_edges], format="csr")[nodes], vertices[points:]], format="csr")
    matrix = matrix[:, np.concatenate([nodes[nodes < points], points + np.arange(hubs)])]
    return csr_matrix((matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)), matrix.shape)
