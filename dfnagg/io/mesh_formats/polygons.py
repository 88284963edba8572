"""Polygons from the mesh files of other tools: OFF, OBJ, GOCAD, AVS, VTK and whatever else meshio reads."""

from collections.abc import Sequence
from itertools import islice

from dfnagg.errors import InputError
from dfnagg.io.files import naming
from dfnagg.io.mesh_formats import avs, gocad, obj, off, via_meshio
from dfnagg.io.mesh_formats.signatures import format_by_content, format_by_extension
from dfnagg.io.network_formats.from_polygons import checked_polygons
from dfnagg.io.network_formats.unread import refuse_known
from dfnagg.io.text.decoding import decode
from dfnagg.io.text.lines import Line, content_lines, is_title
from dfnagg.io.vtk import legacy
from dfnagg.mesh.grid import Grid

#: A text format's first keyword must be within this many lines of the top, not counting blanks and comments.
OPENING_LINES = 30


def parse_polygons(content: bytes, name: str) -> Grid:
    """The polygons in a file's content. Only formats that have no signature are told by the extension of `name`."""
    with naming(name):
        if file_format := format_by_content(content):
            return checked_polygons(_parse_as(file_format, content, name), name)
        try:
            lines = content_lines(decode(content, name))
        except InputError:  # it is not text, but may be a binary format that meshio knows
            if format_by_extension(name) is None:
                refuse_known(content)
                raise
            lines = []
        grid = from_lines(lines, name)
        if grid is not None:
            return grid
        if file_format := format_by_extension(name):
            return checked_polygons(_parse_as(file_format, content, name), name)
        refuse_known(content)
        raise InputError("it is not a mesh: expected VTU, OFF, OBJ, AVS, GOCAD or another format that meshio reads")


def from_lines(lines: Sequence[Line], name: str) -> Grid | None:
    """The polygons of an OFF, OBJ, GOCAD or AVS file; None if the text is none of those."""
    for start, line in enumerate(islice(lines, OPENING_LINES)):
        if off.HEADER.match(line.text):
            parse = off.parse
        elif obj.VERTEX.match(line.text):
            parse = obj.parse
        elif gocad.HEADER.match(line.text):
            parse = gocad.parse
        elif all(is_title(above.text) for above in lines[:start]) and avs.starts_at(lines, start):
            parse = avs.parse
        else:
            continue
        return checked_polygons(parse(lines[start:], name), name)
    return None


def _parse_as(file_format: str, content: bytes, name: str) -> Grid:
    """The polygons in a format that `signatures` has told. We read VTK's XML and legacy polydata; meshio, the rest."""
    if file_format == "vtu":
        from dfnagg.io.vtk.xml_foreign import parse_foreign

        return parse_foreign(content)
    if b"dfnagg_sheet" in content:
        raise InputError(
            f"this stage file was converted to {file_format} format, and so has lost its traces, fracture planes and "
            "history; use the .vtu file"
        )
    if file_format == "vtk" and legacy.POLYDATA.search(content[:4000].replace(b"\0", b"")):
        return legacy.parse(content, name)
    return via_meshio.parse(content, name, file_format)
