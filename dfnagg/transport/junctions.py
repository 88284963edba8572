"""Where the water goes that leaves a tile: into its neighbour, or into a junction.

A *junction* is a piece of an edge on a trace, an outline or a well's wall. Its *branches* are the sides of tiles that
meet there, in their order round it, and then the outlet that it is on, if any.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Floats, Ints, following, offsets_of, sum_by
from dfnagg.geometry.triangles import Triangles
from dfnagg.runtime.jit import inner
from dfnagg.transport.field import Field
from dfnagg.transport.lattice import Lattice
from dfnagg.transport.stored import Flux

BRANCH = np.dtype([
    # What it brings to the junction; its side, or -1 less its outlet; and whether that runs the way of the edge.
    ("flow", "f8"), ("side", "i4"), ("forward", "i4"),
    # Its junction's first branch and the one after its last, and the position of its fracture in the network.
    ("first", "i4"), ("last", "i4"), ("fracture", "i8"),
])  # fmt: skip
Branches = NDArray[Any]


class Gates(NamedTuple):
    """The branches into which outlets let water, in the order of those."""

    outlet: Ints
    branch: Ints
    flow: Floats
    #: For each outlet: where its gates start, with their count appended; and the water that it takes back.
    offsets: Ints
    taken: Floats


def join_tiles(flux: Flux, triangles: Triangles, field: Field, lattice: Lattice) -> Branches:
    """Fill in what is beyond each side of the field's tiles, and return the branches of all junctions."""
    edges, count = flux.mesh.edges, len(lattice.tiles)
    across, side_of = _join_within_cells(triangles, len(edges.twin))
    plain = (edges.twin >= 0) & (np.bincount(edges.of_corner)[edges.of_corner] == 2) & (flux.side_outlets < 0)
    across[side_of[plain]] = side_of[edges.twin[plain]]

    def pieces_of(sides: Ints) -> Ints:
        """The sides of tiles along sides of triangles."""
        pieces: Ints = 4 * (count * (sides[:, None] // 3) + lattice.along[sides % 3]) + sides[:, None] % 3
        return pieces

    beyond = field.tiles["beyond"].reshape(-1, count, 3)
    np.add(4 * count * np.arange(len(beyond))[:, None, None], 4 * lattice.beyond + np.arange(3), out=beyond)
    for side in range(3):
        beyond[:, lattice.along[side], side] = pieces_of(across[side::3])[:, ::-1]
    corners = np.flatnonzero(~plain)
    branches = _branches(flux, field, corners, pieces_of(side_of[corners]))
    own = np.flatnonzero(branches["side"] >= 0)
    field.tiles["beyond"][np.divmod(branches["side"][own], 4)] = -1 - own
    return branches


def _join_within_cells(triangles: Triangles, corners: int) -> tuple[Ints, Ints]:
    """The side beyond each diagonal, and the triangle's side that each side of a cell is."""
    (i, m, j), rows = triangles.corners.T, np.arange(len(triangles.cell))
    across, side_of = np.full(3 * len(rows), -1), np.empty(corners, np.int64)
    for side, start, end, child in ((2, i, m, rows + 1), (0, m, j, rows + m - i)):
        own, theirs, outer = 3 * rows + side, 3 * child + 1, end == start + 1
        side_of[start[outer]] = own[outer]
        across[own[~outer]], across[theirs[~outer]] = theirs[~outer], own[~outer]
    roots = np.flatnonzero(np.diff(triangles.cell, prepend=-1))
    side_of[j[roots]] = 3 * roots + 1
    return across, side_of


def _branches(flux: Flux, field: Field, corners: Ints, sides: Ints) -> Branches:
    """Given the sides of cells that are on junctions, and the sides of the tiles along each."""
    mesh, pieces = flux.mesh, sides.shape[1]
    used, first, edge = np.unique(mesh.edges.of_corner[corners], return_index=True, return_inverse=True)
    along = mesh.xy[following(mesh.offsets)[corners]] - mesh.xy[corners]
    sheet = mesh.sheet[np.searchsorted(mesh.offsets, corners, side="right") - 1]
    tangent, inward = (np.einsum("ca,cax->cx", v, mesh.layout.axes[sheet]) for v in (along, along[:, ::-1] * [-1, 1]))
    zero = inward[first][edge]
    quarter = np.cross(tangent[first][edge], zero) / np.hypot(*along.T)[:, None]
    angles = np.arctan2((inward * quarter).sum(axis=1), (inward * zero).sum(axis=1))

    own, forward = np.zeros(sides.shape, BRANCH), mesh.connectivity[corners] == mesh.edges.points[used[edge], 0]
    own["side"], own["forward"] = np.where(forward[:, None], sides, sides[:, ::-1]), forward[:, None]
    own["flow"] = field.tiles["outflows"][np.divmod(own["side"], 4)]
    own["fracture"] = mesh.layout.sheet_fracture[sheet, None]
    junction = (pieces * edge[:, None] + np.arange(pieces)).ravel()
    outlet = np.repeat(flux.side_outlets[corners[first]], pieces)
    opened = np.flatnonzero(outlet >= 0)
    outlets = np.zeros(len(opened), BRANCH)
    outlets["side"], outlets["flow"] = -1 - outlet[opened], -sum_by(junction, own["flow"].ravel())[opened]

    junction = np.append(junction, opened)
    order = np.lexsort((np.append(np.repeat(angles, pieces), np.full(len(opened), np.inf)), junction))
    branches, offsets = np.append(own, outlets)[order], offsets_of(np.bincount(junction))
    branches["first"], branches["last"] = offsets[junction[order]], offsets[junction[order] + 1]
    return branches


def find_gates(branches: Branches, outlets: int) -> Gates:
    flows, last = branches["flow"], branches["last"] - 1
    outlet = -1 - branches["side"].astype(np.int64)
    gates = np.flatnonzero((outlet[last] >= 0) & (flows[last] > 0) & (flows < 0))
    gates = gates[np.argsort(outlet[last[gates]], kind="stable")]
    # Where other fractures feed the junction too, only a part of what leaves it is the outlet's.
    shares, feeds = flows[gates] / sum_by(last[gates], flows[gates])[last[gates]], last[gates]
    offsets = offsets_of(np.bincount(outlet[feeds], minlength=outlets))
    taken = sum_by(outlet[outlet >= 0], (-flows[outlet >= 0]).clip(0), outlets)
    return Gates(outlet[feeds], gates, shares * flows[feeds], offsets, taken)


@inner
def ways_out(branches: Branches, arrival: int) -> tuple[int, float]:
    """The branch that takes the most water from the junction, or -1 if none takes any; and what all of them take."""
    widest, most, total = -1, 0.0, 0.0
    for branch in range(branches[arrival].first, branches[arrival].last):
        total -= min(branches[branch].flow, 0.0)
        if branches[branch].flow < most:
            widest, most = branch, branches[branch].flow
    return widest, total


@inner
def mix(branches: Branches, arrival: int, level: float) -> int:
    """The branch at which the water that is taken from the junction passes this level."""
    chosen = -1
    for branch in range(branches[arrival].first, branches[arrival].last):
        if branches[branch].flow < 0.0 <= level:
            level, chosen = level + branches[branch].flow, branch
    return chosen


@inner
def route(branches: Branches, arrival: int, chance: float) -> int:
    """The branch by which a streamline leaves if none cross in the junction; -1 if there is none.

    It is the next, going round, at which the stream function is the same. Which way round matters only where inflows
    and outflows alternate, and both are equally likely.
    """
    first, count, chosen = branches[arrival].first, branches[arrival].last - branches[arrival].first, -1
    level = branches[arrival].flow * (2.0 * chance if chance < 0.5 else 2.0 * chance - 1.0)
    for turn in range(1, count):
        branch = first + (arrival - first + (turn if chance < 0.5 else count - turn)) % count
        level += branches[branch].flow
        if branches[branch].flow < 0.0:
            chosen = branch
            if level < 0.0:
                break
    return chosen
