"""Polygons over shared points, with named arrays: what a mesh file holds, whatever its format."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from numpy.typing import NDArray

from dfnagg.arrays import Floats, Ints

Arrays = Mapping[str, NDArray[Any]]


class Grid(NamedTuple):
    """Polygon `i` has the vertices `points[connectivity[offsets[i]:offsets[i + 1]]]`, in the file's order."""

    points: Floats
    offsets: Ints
    connectivity: Ints
    point_data: Arrays
    cell_data: Arrays
    field_data: Arrays
