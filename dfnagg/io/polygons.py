"""Polygons from the mesh files of other tools: OFF, OBJ, VTU and whatever else meshio reads."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from dfnagg.arrays import row_of
from dfnagg.errors import InputError
from dfnagg.io.formats import foreign, obj, off
from dfnagg.io.formats.shapes import Polygons
from dfnagg.io.text import Line, content_lines, decode
from dfnagg.network.network import MAX_COORDINATE

__all__ = ["Polygons", "parse_polygons"]

#: How far down a file its format must show.
OPENING_LINES = 30


def parse_polygons(content: bytes, name: str) -> Polygons:
    """The polygons in a file's content. Only formats that have no signature are told by the extension of `name`."""
    if kind := foreign.recognise(content):
        return checked(foreign.parse(content, name, kind), name)
    try:
        polygons = from_lines(content_lines(decode(content, name)), name)
    except InputError:
        if foreign.by_extension(name) is None:
            raise
        polygons = None
    if polygons is not None:
        return polygons
    if kind := foreign.by_extension(name):
        return checked(foreign.parse(content, name, kind), name)
    raise InputError(f"{name}: it is not a mesh: expected VTU, OFF, OBJ or another format that meshio reads")


def from_lines(lines: Sequence[Line], name: str) -> Polygons | None:
    """The polygons of an OFF or OBJ file; None if the text is neither."""
    for start, line in enumerate(islice(lines, OPENING_LINES)):
        if off.HEADER.match(line.text):
            return checked(off.parse(lines[start:], name), name)
        if obj.VERTEX.match(line.text):
            return checked(obj.parse(lines[start:], name), name)
    return None


def checked(polygons: Polygons, name: str) -> Polygons:
    """The polygons, once it is certain that there are some and that their points exist."""
    points, offsets, connectivity = polygons[:3]
    sizes = np.diff(offsets)
    if len(sizes) == 0:
        raise InputError(f"{name}: it holds no polygons")
    if sizes.min() < 3:
        raise InputError(f"{name}: polygon {sizes.argmin() + 1} has {sizes.min()} points; it needs at least 3")
    wrong = (connectivity < 0) | (connectivity >= len(points))
    if wrong.any():
        cell, point = row_of(offsets)[wrong.argmax()] + 1, connectivity[wrong.argmax()]
        raise InputError(f"{name}: polygon {cell} uses point {point}, but there are {len(points)}, counted from 0")
    usable = np.abs(points).max(axis=1)[connectivity] < MAX_COORDINATE
    if not usable.all():
        cell = row_of(offsets)[usable.argmin()] + 1
        raise InputError(f"{name}: polygon {cell} has a coordinate that is NaN or beyond {MAX_COORDINATE:g}")
    for title, values in polygons.cell_data.items():
        if len(values) != len(sizes):
            raise InputError(f"{name}: cell array {title!r} has {len(values)} values for {len(sizes)} polygons")
    return polygons
