"""Where the water goes that leaves a tile: into its neighbour, or into a junction.

A *junction* is a piece of an edge on a trace, an outline or a well's wall. Its *branches* are the sides of tiles that
meet there, in their order round it, and then the outlet that it is on, if any.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Floats, Ints, following, offsets_of, sum_by
from dfnagg.geometry.triangles import Triangles
from dfnagg.mesh.mesh import Mesh
from dfnagg.runtime.jit import inner
from dfnagg.transport.field import Field
from dfnagg.transport.lattice import Lattice
from dfnagg.transport.stored import Flux

BRANCH = np.dtype(
    [
        ("flow", "f8"),  # into the junction
        ("side", "i4"),  # the side of a tile or, for outlet k, -1 - k
        ("forward", "i4"),  # whether that side runs the way of the edge
        ("start", "i4"),  # the first branch of its junction
        ("end", "i4"),  # the one after the last
        ("fracture", "i8"),  # by its position in the network
    ]
)
Branches = NDArray[Any]


class Inlets(NamedTuple):
    """The branches into which outlets let water, ordered by outlet."""

    outlet: Ints
    branch: Ints
    flow: Floats
    #: Per outlet: where its inlets start, with their count appended.
    offsets: Ints
    #: Per outlet: the water that it takes out of the fractures elsewhere.
    taken: Floats


def join_tiles(flux: Flux, triangles: Triangles, field: Field, lattice: Lattice) -> Branches:
    """Fill in what is beyond each side of the field's tiles, and return the branches of all junctions."""
    edges = flux.mesh.edges
    per_triangle = len(lattice.tiles)

    # Triangles meet within cells, and across the plain sides of cells: those on no junction.
    across, triangle_side = _join_within_cells(triangles, len(edges.twin))
    has_two_cells = (edges.twin >= 0) & (np.bincount(edges.of_corner)[edges.of_corner] == 2)
    is_plain = has_two_cells & (flux.side_outlets < 0)
    across[triangle_side[is_plain]] = triangle_side[edges.twin[is_plain]]

    # Tiles meet within triangles, and across their sides.
    beyond = field.tiles["beyond"].reshape(-1, per_triangle, 3)
    first_sides = 4 * per_triangle * np.arange(len(beyond))
    np.add(first_sides[:, None, None], 4 * lattice.beyond + np.arange(3), out=beyond)
    for side in range(3):
        beyond[:, lattice.along[side], side] = _tile_sides(lattice, across[side::3])[:, ::-1]

    # The rest are branches.
    cell_sides = np.flatnonzero(~is_plain)
    branches = _branches(flux, field, cell_sides, _tile_sides(lattice, triangle_side[cell_sides]))
    of_tiles = np.flatnonzero(branches["side"] >= 0)
    field.tiles["beyond"][np.divmod(branches["side"][of_tiles], 4)] = -1 - of_tiles
    return branches


def _tile_sides(lattice: Lattice, triangle_sides: Ints) -> Ints:
    """The sides of the tiles along each of these sides of triangles, in order."""
    triangle, side = np.divmod(triangle_sides, 3)
    tiles = len(lattice.tiles) * triangle[:, None] + lattice.along[side]
    sides: Ints = 4 * tiles + side[:, None]
    return sides


def _join_within_cells(triangles: Triangles, cell_sides: int) -> tuple[Ints, Ints]:
    """The side beyond each side of a triangle that is inside its cell, and the triangle's side on each side of a cell.

    A cell's triangles are a binary tree in preorder. That with corners i < m < j is followed by those between i and m,
    and then by those between m and j. Its side 1, from j to i, faces its parent.
    """
    i, m, j = triangles.corners.T
    rows = np.arange(len(triangles.cell))
    across = np.full(3 * len(rows), -1)
    triangle_side = np.empty(cell_sides, np.int64)
    for side, start, end, child in ((2, i, m, rows + 1), (0, m, j, rows + m - i)):
        own = 3 * rows + side
        facing = 3 * child + 1
        is_diagonal = end > start + 1
        triangle_side[start[~is_diagonal]] = own[~is_diagonal]
        across[own[is_diagonal]] = facing[is_diagonal]
        across[facing[is_diagonal]] = own[is_diagonal]
    roots = np.flatnonzero(np.diff(triangles.cell, prepend=-1))
    triangle_side[j[roots]] = 3 * roots + 1
    return across, triangle_side


def _branches(flux: Flux, field: Field, cell_sides: Ints, tile_sides: Ints) -> Branches:
    """The branches of all junctions, from the sides of cells that are on them and the sides of the tiles along each."""
    mesh = flux.mesh
    pieces = tile_sides.shape[1]
    mesh_edges, first_side, edge = np.unique(mesh.edges.of_corner[cell_sides], return_index=True, return_inverse=True)
    sheet = mesh.sheet[np.searchsorted(mesh.offsets, cell_sides, side="right") - 1]
    angles = _angles_round_edges(mesh, cell_sides, sheet, first_side[edge])

    # A branch for each side of a tile. The pieces of an edge are numbered the way that it runs.
    is_forward = mesh.connectivity[cell_sides] == mesh.edges.points[mesh_edges[edge], 0]
    of_tiles = np.zeros(tile_sides.shape, BRANCH)
    of_tiles["side"] = np.where(is_forward[:, None], tile_sides, tile_sides[:, ::-1])
    of_tiles["forward"] = is_forward[:, None]
    of_tiles["flow"] = field.tiles["outflows"][np.divmod(of_tiles["side"], 4)]
    of_tiles["fracture"] = mesh.layout.sheet_fracture[sheet, None]
    junction = (pieces * edge[:, None] + np.arange(pieces)).ravel()

    # One more for each junction on an outlet, which balances it.
    outlet = np.repeat(flux.side_outlets[cell_sides[first_side]], pieces)
    on_outlets = np.flatnonzero(outlet >= 0)
    of_outlets = np.zeros(len(on_outlets), BRANCH)
    of_outlets["side"] = -1 - outlet[on_outlets]
    of_outlets["flow"] = -sum_by(junction, of_tiles["flow"].ravel())[on_outlets]

    junction = np.append(junction, on_outlets)
    angles = np.append(np.repeat(angles, pieces), np.full(len(on_outlets), np.inf))
    order = np.lexsort((angles, junction))
    branches = np.append(of_tiles, of_outlets)[order]
    offsets = offsets_of(np.bincount(junction))
    branches["start"] = offsets[junction[order]]
    branches["end"] = offsets[junction[order] + 1]
    return branches


def _angles_round_edges(mesh: Mesh, cell_sides: Ints, sheet: Ints, reference: Ints) -> Floats:
    """The angle about its edge at which each side's cell stands, from that of a reference side on the same edge."""
    along = mesh.xy[following(mesh.offsets)[cell_sides]] - mesh.xy[cell_sides]
    axes = mesh.layout.axes[sheet]
    tangent = np.einsum("ca,cax->cx", along, axes)
    inward = np.einsum("ca,cax->cx", along[:, ::-1] * [-1, 1], axes)
    at_zero = inward[reference]
    at_right_angle = np.cross(tangent[reference], at_zero) / np.hypot(*along.T)[:, None]
    angles: Floats = np.arctan2((inward * at_right_angle).sum(axis=1), (inward * at_zero).sum(axis=1))
    return angles


def find_inlets(branches: Branches, outlets: int) -> Inlets:
    """The branches that take water from a junction which an outlet feeds."""
    flows = branches["flow"]
    outlet = -1 - branches["side"].astype(np.int64)
    last = branches["end"] - 1  # an outlet's branch is the last of its junction
    inlets = np.flatnonzero((outlet[last] >= 0) & (flows[last] > 0) & (flows < 0))
    inlets = inlets[np.argsort(outlet[last[inlets]], kind="stable")]
    feeder = last[inlets]
    # Where other fractures feed the junction too, only a part of what leaves it is the outlet's.
    shares = flows[inlets] / sum_by(feeder, flows[inlets])[feeder]
    is_outlet = outlet >= 0
    return Inlets(
        outlet=outlet[feeder],
        branch=inlets,
        flow=shares * flows[feeder],
        offsets=offsets_of(np.bincount(outlet[feeder], minlength=outlets)),
        taken=sum_by(outlet[is_outlet], (-flows[is_outlet]).clip(0), outlets),
    )


@inner
def ways_out(branches: Branches, arrival: int) -> tuple[int, float]:
    """The branch that takes the most water from the junction, or -1 if none takes any; and what all of them take."""
    widest = -1
    most = 0.0
    total = 0.0
    for branch in range(branches[arrival].start, branches[arrival].end):
        taken = -branches[branch].flow
        total += max(taken, 0.0)
        if taken > most:
            widest = branch
            most = taken
    return widest, total


@inner
def route_by_mixing(branches: Branches, arrival: int, level: float) -> int:
    """The way out under complete mixing: the branch at which the water taken from the junction passes this level."""
    chosen = -1
    for branch in range(branches[arrival].start, branches[arrival].end):
        if branches[branch].flow < 0.0 and level >= 0.0:
            level += branches[branch].flow
            chosen = branch
    return chosen


@inner
def route_by_streamline(branches: Branches, arrival: int, chance: float) -> int:
    """The branch by which a streamline leaves if none cross in the junction; -1 if there is none.

    It is the next, going round, at which the stream function is the same. Which way round matters only where inflows
    and outflows alternate, and both are equally likely. `chance`, from 0 to 1, picks both the way and the streamline.
    """
    start = branches[arrival].start
    count = branches[arrival].end - start
    goes_forward = chance < 0.5
    level = branches[arrival].flow * (2.0 * chance if goes_forward else 2.0 * chance - 1.0)
    chosen = -1
    for turn in range(1, count):
        shift = turn if goes_forward else count - turn
        branch = start + (arrival - start + shift) % count
        level += branches[branch].flow
        if branches[branch].flow < 0.0:
            chosen = branch
            if level < 0.0:
                break
    return chosen
