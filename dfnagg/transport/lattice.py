"""A triangle cut into tiles: equal small copies of itself, upright or turned by half a turn.

Side i of a triangle or a tile faces vertex i, and runs from vertex i + 1 to vertex i + 2. Two tiles meet in sides of
the same number. The tiles cut each side of the triangle into equal *pieces*.
"""

import math
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints

#: A barycentric point in general position.
_GENERAL = np.array([0.2718281828, 0.3141592654, 0.4140125518])
#: A start is moved this far towards that point, so that it runs along no side and into no vertex.
_NUDGE = 1e-10


class Lattice(NamedTuple):
    """The tiles of any one triangle."""

    #: Barycentric coordinates, (nodes, 3).
    nodes: Floats
    #: The three nodes of each tile.
    tiles: Ints
    #: The tile beyond each side of each tile or, on the triangle's own side, -1.
    beyond: Ints
    #: The tile at each piece of each of the triangle's sides, (3, pieces).
    along: Ints
    #: What leaves each side of each tile in the Raviart-Thomas flux with unit outflow by each side of the triangle.
    raviart_thomas: Floats


@cache
def make_lattice(pieces: int) -> Lattice:
    """The lattice of `pieces` squared tiles. Upright ones come first, each kind by its first two coordinates.

    >>> make_lattice(2).beyond.tolist()
    [[-1, -1, 3], [-1, 3, -1], [3, -1, -1], [2, 1, 0]]
    """

    def with_sum(total: int) -> Ints:
        triples = [triple for triple in product(range(pieces + 1), repeat=3) if sum(triple) == total]
        return np.array(triples, np.int64).reshape(-1, 3)

    # Coordinates are whole numbers of pieces until the end.
    unit = np.eye(3, dtype=np.int64)
    nodes = with_sum(pieces)
    upright = with_sum(pieces - 1)
    turned = with_sum(pieces - 2)
    corners = np.vstack([upright[:, None] + unit, turned[:, None] + 1 - unit])
    tiles = (corners[:, :, None] == nodes).all(axis=3).argmax(axis=2)

    starts, ends = np.roll(tiles, -1, axis=1), np.roll(tiles, -2, axis=1)
    do_meet = (starts[:, None] == ends) & (ends[:, None] == starts)  # (tile, other tile, side)
    beyond = do_meet.argmax(axis=1)
    outer_tile, outer_side = np.nonzero(~do_meet.any(axis=1))
    beyond[outer_tile, outer_side] = -1
    along = np.empty((3, pieces), np.int64)
    along[outer_side, upright[outer_tile, (outer_side + 2) % 3]] = outer_tile
    return Lattice(nodes / pieces, tiles, beyond, along, np.cross(nodes[starts], nodes[ends]) / pieces**2)


def find_tiles(corners: Floats, places: Floats) -> tuple[Ints, Floats]:
    """Of the tiles with these barycentric corners, the one that holds each place, and the coordinates within it."""
    pieces = math.isqrt(len(corners))
    places = places * (1 - _NUDGE) + _NUDGE * _GENERAL

    def address(points: Floats) -> tuple[Ints, ...]:
        """The row and column of the rhombus that holds each point, and which half of it does."""
        fractions, whole = np.modf(points[:, :2] * pieces)
        is_turned = (fractions.sum(axis=1) > 1) & (whole.sum(axis=1) < pieces - 1)
        return (*whole.T.astype(np.int64), is_turned.astype(np.int64))

    tile_at = np.zeros((pieces, pieces, 2), np.int64)
    tile_at[address(corners.mean(axis=1))] = np.arange(len(corners))
    tiles = tile_at[address(places)]
    within = np.einsum("pa,pav->pv", places, np.linalg.inv(corners)[tiles])
    return tiles, within.clip(1e-100)  # the walk divides by them
