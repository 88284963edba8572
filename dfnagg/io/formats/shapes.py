"""What the readers have in common: polygons over shared points, and the limit on fractures."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from numpy.typing import NDArray

from dfnagg.arrays import Floats, Ints
from dfnagg.io.text import fault


class Polygons(NamedTuple):
    """Polygon `i` has the vertices `points[connectivity[offsets[i]:offsets[i + 1]]]`, in the file's order."""

    points: Floats
    offsets: Ints
    connectivity: Ints
    cell_data: dict[str, NDArray[Any]]
    field_data: Mapping[str, NDArray[Any]] = MappingProxyType({})


def too_many(count: int, limit: int) -> str:
    return f"{count:,} fractures are more than the limit of {limit:,}; --max-fractures raises it"


def check_declared(declared: int, limit: int, name: str, line: int) -> None:
    """Refuse the count that a file starts with, before reading what follows."""
    if declared > limit:
        raise fault(name, line, too_many(declared, limit))


def check_found(declared: int, found: int, name: str, line: int) -> None:
    if found != declared:
        hint = "; was it cut short?" if found < declared else ""
        raise fault(name, line, f"the count of fractures is {declared}, but the file holds {found}{hint}")
