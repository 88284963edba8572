"""Polygons over shared points, with named arrays: what a mesh file holds, whatever its format."""

import logging
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Floats, Ints, following, offsets_of
from dfnagg.errors import InputError, listing

log = logging.getLogger("dfnagg")

Arrays = Mapping[str, NDArray[Any]]


class Grid(NamedTuple):
    """Polygon `i` has the vertices `points[connectivity[offsets[i]:offsets[i + 1]]]`, in the file's order."""

    points: Floats
    offsets: Ints
    connectivity: Ints
    point_data: Arrays = MappingProxyType({})
    cell_data: Arrays = MappingProxyType({})
    field_data: Arrays = MappingProxyType({})

    @property
    def cells(self) -> int:
        return len(self.offsets) - 1


def take(arrays: Arrays, rows: Ints) -> Arrays:
    return {name: array[rows] for name, array in arrays.items()}


def welded(grid: Grid) -> Grid:
    """The grid with one point for each place. Formats such as STL repeat a point for each of its cells."""
    _, first, same = np.unique(grid.points + 0.0, axis=0, return_index=True, return_inverse=True)
    offsets, connectivity = without_repeats(grid.offsets, first[same.ravel()][grid.connectivity])
    return grid._replace(offsets=offsets, connectivity=connectivity)


def without_repeats(offsets: Ints, connectivity: Ints) -> tuple[Ints, Ints]:
    """The cells without the corners that repeat the next one."""
    kept = connectivity != connectivity[following(offsets)]
    sizes = np.add.reduceat(kept.astype(np.int64), offsets[:-1])
    if sizes.min() < 3:
        raise InputError(f"cell {sizes.argmin()} (counted from 0) has fewer than 3 distinct points")
    return offsets_of(sizes), connectivity[kept]


def joined(grids: Sequence[Grid]) -> Grid:
    """The grids as one, with the point and cell arrays that all of them have."""
    firsts = np.cumsum([0, *(len(grid.points) for grid in grids[:-1])])
    return Grid(
        np.concatenate([grid.points for grid in grids]),
        offsets_of(np.concatenate([np.diff(grid.offsets) for grid in grids])),
        np.concatenate([grid.connectivity + first for grid, first in zip(grids, firsts, strict=True)]),
        _shared([grid.point_data for grid in grids]),
        _shared([grid.cell_data for grid in grids]),
    )


def _shared(pieces: list[Arrays]) -> Arrays:
    shapes = [{(name, array.shape[1:]) for name, array in piece.items()} for piece in pieces]
    if uneven := set.union(*shapes) - set.intersection(*shapes):
        log.warning(
            "left out, since only some parts of the file have it: %s",
            listing("array", sorted({repr(name) for name, _ in uneven})),
        )
    names = [name for name in pieces[0] if name not in dict(uneven)]
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in names}
