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

#: Arrays by name.
Arrays = Mapping[str, NDArray[Any]]


class Grid(NamedTuple):
    """Polygons in a file's order. Polygon `i` has the vertices `points[connectivity[offsets[i]:offsets[i + 1]]]`."""

    points: Floats
    offsets: Ints
    connectivity: Ints
    point_data: Arrays = MappingProxyType({})
    cell_data: Arrays = MappingProxyType({})
    field_data: Arrays = MappingProxyType({})

    @property
    def cells(self) -> int:
        """The number of polygons."""
        return len(self.offsets) - 1


def take(arrays: Arrays, rows: Ints) -> Arrays:
    """The chosen rows of each array."""
    return {name: array[rows] for name, array in arrays.items()}


def welded(grid: Grid) -> Grid:
    """The grid with its cells on one point for each position. Formats such as STL repeat a point for each cell."""
    # Adding 0.0 turns -0.0 into 0.0.
    _, first_at, position = np.unique(grid.points + 0.0, axis=0, return_index=True, return_inverse=True)
    offsets, connectivity = without_repeats(grid.offsets, first_at[position.ravel()][grid.connectivity])
    return grid._replace(offsets=offsets, connectivity=connectivity)


def without_repeats(offsets: Ints, connectivity: Ints) -> tuple[Ints, Ints]:
    """The offsets and connectivity of cells, without any corner that is the same point as the next."""
    is_kept = connectivity != connectivity[following(offsets)]
    sizes = np.add.reduceat(is_kept.astype(np.int64), offsets[:-1])
    if sizes.min() < 3:
        raise InputError(f"cell {sizes.argmin()} (counted from 0) has fewer than 3 distinct points")
    return offsets_of(sizes), connectivity[is_kept]


def joined(grids: Sequence[Grid]) -> Grid:
    """The grids as one, with the point and cell arrays that all of them have."""
    first_points = np.cumsum([0, *(len(grid.points) for grid in grids[:-1])])
    return Grid(
        np.concatenate([grid.points for grid in grids]),
        offsets_of(np.concatenate([np.diff(grid.offsets) for grid in grids])),
        np.concatenate([grid.connectivity + first for grid, first in zip(grids, first_points, strict=True)]),
        _common_arrays([grid.point_data for grid in grids]),
        _common_arrays([grid.cell_data for grid in grids]),
    )


def _common_arrays(pieces: list[Arrays]) -> Arrays:
    """The arrays that every piece has with one shape of row, each joined end to end. The others get a warning."""
    shapes = [{(name, array.shape[1:]) for name, array in piece.items()} for piece in pieces]
    left_out = {name for name, _ in set.union(*shapes) - set.intersection(*shapes)}
    if left_out:
        log.warning(
            "left out, since only some parts of the file have it: %s", listing("array", sorted(map(repr, left_out)))
        )
    names = [name for name in pieces[0] if name not in left_out]
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in names}
