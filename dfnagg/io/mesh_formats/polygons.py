"""Polygons from the mesh files of other tools: OFF, OBJ, GOCAD, AVS, VTK and whatever else meshio reads."""

from collections.abc import Sequence
from itertools import islice

from dfnagg.errors import InputError
from dfnagg.io.files import naming
from dfnagg.io.mesh_formats import avs, gocad, obj, off, via_meshio
from dfnagg.io.network_formats.from_polygons import checked
from dfnagg.io.network_formats.unread import refuse_known
from dfnagg.io.text.lines import Line, content_lines, decode, is_title
from dfnagg.mesh.grid import Grid

#: How far down a file its format must show.
OPENING_LINES = 30


def parse_polygons(content: bytes, name: str) -> Grid:
    """The polygons in a file's content. Only formats that have no signature are told by the extension of `name`."""
    with naming(name):
        if kind := via_meshio.recognise(content):
            return checked(via_meshio.parse(content, name, kind), name)
        try:
            lines = content_lines(decode(content, name))
        except InputError:
            if via_meshio.by_extension(name) is None:
                refuse_known(content)
                raise
            lines = []
        if (polygons := from_lines(lines, name)) is not None:
            return polygons
        if kind := via_meshio.by_extension(name):
            return checked(via_meshio.parse(content, name, kind), name)
        refuse_known(content)
        raise InputError("it is not a mesh: expected VTU, OFF, OBJ, AVS, GOCAD or another format that meshio reads")


def from_lines(lines: Sequence[Line], name: str) -> Grid | None:
    """The polygons of an OFF, OBJ, GOCAD or AVS file; None if the text is none of those."""
    for start, line in enumerate(islice(lines, OPENING_LINES)):
        if off.HEADER.match(line.text):
            return checked(off.parse(lines[start:], name), name)
        if obj.VERTEX.match(line.text):
            return checked(obj.parse(lines[start:], name), name)
        if gocad.HEADER.match(line.text):
            return checked(gocad.parse(lines[start:], name), name)
        if all(is_title(above.text) for above in lines[:start]) and avs.starts_at(lines, start):
            return checked(avs.parse(lines[start:], name), name)
    return None
