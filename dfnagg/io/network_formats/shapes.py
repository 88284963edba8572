"""What the readers have in common: shapes and their orientations, numbered points, and the limit on fractures."""

from collections.abc import Sequence

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, row_of
from dfnagg.errors import InputError
from dfnagg.io.text.lines import Line, fault
from dfnagg.options import Reading

#: The vertices of the polygon that stands for a disc, and the factor on its radius that gives it the disc's area.
DISC_VERTICES = 32
EQUAL_AREA = float(np.sinc(2 / DISC_VERTICES) ** -0.5)
#: The most vertices that a file may ask for on an ellipse.
MAX_VERTICES = 1000


def unit_outlines(offsets: Ints, square: Bools) -> Floats:
    """Vertices in the plane: spaced evenly on the unit circle or, of the shapes that are `square`, at (+-1, +-1)."""
    shape = row_of(offsets)
    phase = 2 * np.pi * (np.arange(offsets[-1]) - offsets[shape] + square[shape] / 2) / np.diff(offsets)[shape]
    circle = np.column_stack([np.cos(phase), np.sin(phase)])
    return np.where(square[shape, None], np.sign(circle), circle)


def dip_normals(dip: Floats, direction: Floats) -> Floats:
    """The upward normals of planes that dip in these directions, clockwise from y. Angles are in radians."""
    return np.column_stack([np.sin(dip) * np.sin(direction), np.sin(dip) * np.cos(direction), np.cos(dip)])


def pole_normals(trend: Floats, plunge: Floats) -> Floats:
    """The normals opposite to poles that plunge downwards."""
    return dip_normals(np.pi / 2 - plunge, trend + np.pi)


def positions(ids: Floats, wanted: Floats, lines: Sequence[Line], name: str) -> Ints:
    """Where in `ids` each number in the rows of `wanted` stands. Row `i` is on `lines[i]`."""
    order = np.argsort(ids)
    if (twice := ids[order[1:]] == ids[order[:-1]]).any():
        raise InputError(f"two points or cells have the number {ids[order[twice.argmax()]]:.16g}")
    found: Ints = order[np.searchsorted(ids, wanted, sorter=order).clip(max=len(ids) - 1)]
    if (wrong := ids[found] != wanted).any():
        raise fault(name, lines[wrong.any(axis=1).argmax()].number, f"nothing has the number {wanted[wrong][0]:.16g}")
    return found


def check_flat_only(reading: Reading) -> None:
    """For a file in three dimensions."""
    if reading.extrude is not None:
        raise InputError("--extrude is for maps of traces in 2D, and this file is in 3D")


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
