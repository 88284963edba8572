"""A triangle cut into tiles: equal small copies of itself, upright or turned by half a turn.

Side i of a triangle or a tile faces vertex i, and runs from vertex i + 1 to vertex i + 2. Two tiles meet in sides of
the same number.
"""

import math
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints

#: A start is moved this far towards a point in general position, so that it runs along no side and into no vertex.
_NUDGE, _GENERAL = 1e-10, np.array([0.2718281828, 0.3141592654, 0.4140125518])


class Lattice(NamedTuple):
    #: The barycentric coordinates of the nodes, and the three nodes of each tile.
    nodes: Floats
    tiles: Ints
    #: The tile beyond each side of each tile or, on the triangle's own side, -1.
    beyond: Ints
    #: The tile at each *piece* of each of the triangle's sides.
    along: Ints
    #: Gives a Raviart-Thomas flux through each side of each tile from that through the triangle's sides.
    carrying: Floats


@cache
def make_lattice(pieces: int) -> Lattice:
    """Upright tiles come first, and each kind is in the order of its first two coordinates.

    >>> make_lattice(2).beyond.tolist()
    [[-1, -1, 3], [-1, 3, -1], [3, -1, -1], [2, 1, 0]]
    """

    def with_sum(total: int) -> Ints:
        return np.array([p for p in product(range(pieces + 1), repeat=3) if sum(p) == total], np.int64).reshape(-1, 3)

    unit, nodes, upright = np.eye(3, dtype=np.int64), with_sum(pieces), with_sum(pieces - 1)
    corners = np.vstack([upright[:, None] + unit, with_sum(pieces - 2)[:, None] + 1 - unit])
    tiles = (corners[:, :, None] == nodes).all(axis=3).argmax(axis=2)
    starts, ends = np.roll(tiles, -1, axis=1), np.roll(tiles, -2, axis=1)
    meeting = (starts[:, None] == ends) & (ends[:, None] == starts)
    beyond, along = meeting.argmax(axis=1), np.empty((3, pieces), np.int64)
    tile, side = np.nonzero(~meeting.any(axis=1))
    piece = upright[tile, (side + 2) % 3]
    beyond[tile, side], along[side, piece] = -1, tile
    carrying = np.cross(nodes[starts], nodes[ends]) / pieces**2
    return Lattice(nodes / pieces, tiles, beyond, along, carrying)


def find_tiles(corners: Floats, places: Floats) -> tuple[Ints, Floats]:
    """Of the tiles with these barycentric corners, the one that holds each place, and the coordinates within it."""
    pieces, places = math.isqrt(len(corners)), places * (1 - _NUDGE) + _NUDGE * _GENERAL

    def square(points: Floats) -> tuple[Ints, ...]:
        parts, whole = np.modf(points[:, :2] * pieces)
        turned = (parts.sum(axis=1) > 1) & (whole.sum(axis=1) < pieces - 1)
        return (*whole.T.astype(np.int64), turned.astype(np.int64))

    table = np.zeros((pieces, pieces, 2), np.int64)
    table[square(corners.mean(axis=1))] = np.arange(len(corners))
    tiles = table[square(places)]
    return tiles, np.einsum("pa,pav->pv", places, np.linalg.inv(corners)[tiles]).clip(1e-100)
