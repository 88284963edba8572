"""Network files: recognised by their content when read, and by their extension when written.

Reading tries these in turn:

1. a mesh format with a signature, such as VTU or STL, whose polygons become the fractures;
2. dfnWorks' polygons or PorePy's CSV exactly as programs write them, by the fast reader `plain`;
3. GeoJSON, or a text format with a keyword near its top, such as `nPolygons` or `BEGIN FORMAT`;
4. delimited text: a table with named columns, or bare rows of numbers;
5. a format that meshio knows by the file's extension.
"""

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

from dfnagg.errors import InputError
from dfnagg.io.files import PathLike, atomic_output, display_name, is_folder, naming, read_bytes
from dfnagg.io.mesh_formats import obj, polygons
from dfnagg.io.mesh_formats.signatures import format_by_content, format_by_extension
from dfnagg.io.network_formats import (
    delimited,
    dfnworks,
    dfnworks_input,
    fracman,
    plain,
    polito,
    porepy,
    trace_map,
    vtu_network,
)
from dfnagg.io.network_formats.from_polygons import network_of_grid
from dfnagg.io.network_formats.notes import apply_notes
from dfnagg.io.network_formats.reader_checks import refuse_extrude, too_many
from dfnagg.io.network_formats.unread import refuse_known
from dfnagg.io.text.decoding import decode
from dfnagg.io.text.lines import Line, content_lines, excerpt, fault
from dfnagg.network.loose_outlines import sorted_by_angle
from dfnagg.network.network import Network
from dfnagg.options import MAX_FRACTURES, Reading
from dfnagg.runtime.workers import Workers

#: For each extension: the function that gives the lines of a network's file, singly or in blocks.
WRITERS: dict[str, Callable[[Network], Iterator[str]]] = {
    ".dat": dfnworks.format_lines,
    ".csv": porepy.format_lines,
    ".txt": polito.format_lines,
    ".fab": fracman.format_lines,
    ".obj": obj.format_lines,
    ".vtu": vtu_network.format_lines,
}

_EXPECTED_FORMATS = (
    "a table with named columns, dfnWorks' files, PorePy CSV, FracMan .fab, GOCAD .ts, or polygons in VTU, OBJ or STL"
)
_STAGE_FILE_ARRAY = re.compile(rb"""Name=["']dfnagg""")


def read_network(
    path: PathLike,
    *,
    ellipses: bool = False,
    degrees: bool = False,
    extrude: float | None = None,
    sort_vertices: bool = False,
    max_fractures: int = MAX_FRACTURES,
    workers: Workers | None = None,
) -> Network:
    """Read a network in any supported format, or a dfnWorks output folder; `-` is standard input.

    With `ellipses`, rows of nine numbers in a PorePy CSV are ellipses, with angles in radians unless `degrees`.
    `extrude` is the height of the fractures on a map of traces. `sort_vertices` orders each outline round its centre.
    """
    reading = Reading(ellipses, degrees, extrude, sort_vertices, max_fractures)
    if is_folder(path):
        return _folder_network(path, reading, workers)
    return parse_network(read_bytes(path), display_name(path), reading, workers)


def _folder_network(folder: PathLike, reading: Reading, workers: Workers | None) -> Network:
    """The network in an output folder of dfnWorks, with the box and the properties that the folder gives."""
    from dfnagg.io.network_formats.dfnworks_folder import MESH, POLYGONS, folder_box, folder_properties, geometry_file

    file = geometry_file(folder, POLYGONS, MESH)
    network = parse_network(read_bytes(file), file, reading, workers)
    properties = {**network.properties, **folder_properties(folder, network.ids)}
    box = folder_box(folder)
    return replace(network, box=network.box if box is None else box, properties=properties)


def parse_network(content: bytes, name: str, reading: Reading | None = None, workers: Workers | None = None) -> Network:
    """The network in a file's content, in any supported format. Messages call the file `name`."""
    reading = reading or Reading()
    workers = (workers or Workers()).local
    with naming(name):
        if format_by_content(content) is not None:
            network = _from_mesh_file(content, name, reading)
        else:
            network = plain.parse(content, name, reading, workers) or _from_text(content, name, reading)
        if len(network.owners) > reading.max_fractures:
            raise InputError(too_many(len(network.owners), reading.max_fractures))
        return sorted_by_angle(network) if reading.sort_vertices else network


def _from_mesh_file(content: bytes, name: str, reading: Reading) -> Network:
    """The network in a mesh format that has a signature."""
    if _STAGE_FILE_ARRAY.search(content):
        raise InputError("it is a mesh that dfnagg made, not a network: give it to agglomerate, conform or solve")
    refuse_extrude(reading)
    return network_of_grid(polygons.parse_polygons(content, name), name)


def _from_text(content: bytes, name: str, reading: Reading) -> Network:
    """The network in any text format or, failing those, in a format that meshio knows by its extension."""
    try:
        text = decode(content, name)
    except InputError:
        return _by_extension(content, name, reading)
    if trace_map.GEOJSON.match(text[:5000]):
        return trace_map.parse_geojson(text, name, reading.extrude)
    lines = content_lines(text)
    if not lines:
        raise InputError("it is empty but for blanks and comments")
    network = _by_keywords(text, lines, name, reading.max_fractures)
    if network is not None:
        refuse_extrude(reading)
        return apply_notes(network, text, name)
    try:
        network = delimited.parse(text, lines, name, reading)
        if network is None:
            cause = f"{excerpt(lines[0].text)} starts no network: expected {_EXPECTED_FORMATS}"
            raise fault(name, lines[0].number, cause)
    except InputError:
        refuse_known(content)
        if format_by_extension(name) is None:
            raise
        return _by_extension(content, name, reading)
    return apply_notes(network, text, name)


def _by_keywords(text: str, lines: list[Line], name: str, max_fractures: int) -> Network | None:
    """The network in a text format that has a keyword near its top; None if the text has no such keyword."""
    if dfnworks_input.COUNT.search(text[:20_000]):
        return dfnworks_input.parse(text, name, max_fractures)
    if "//" in text or "/*" in text:  # of the formats below, only dfnWorks' polygons may have comments as in C
        uncommented = content_lines(dfnworks_input.without_comments(text))
        if uncommented and dfnworks.HEADER.match(uncommented[0].text):
            lines = uncommented
    for start, line in enumerate(islice(lines, polygons.OPENING_LINES)):
        if dfnworks.HEADER.match(line.text):
            return dfnworks.parse(lines[start:], name, max_fractures)
        if fracman.BEGIN.match(line.text):
            return fracman.parse(lines[start:], name, max_fractures)
    grid = polygons.from_lines(lines, name)
    return None if grid is None else network_of_grid(grid, name)


def _by_extension(content: bytes, name: str, reading: Reading) -> Network:
    """The network in a format that meshio knows by its extension."""
    grid = polygons.parse_polygons(content, name)
    refuse_extrude(reading)
    return network_of_grid(grid, name)


def network_writer(path: PathLike) -> Callable[[Network], Iterator[str]]:
    """The writer for a path's extension. With no extension, as for standard output, it writes dfnWorks' polygons."""
    extension = os.path.splitext(path)[1].lower() or ".dat"
    if extension not in WRITERS:
        raise InputError(f"{path}: the extension names the network's format, and must be one of {', '.join(WRITERS)}")
    return WRITERS[extension]


def write_network(network: Network, path: PathLike) -> None:
    """Write a network so that `read_network` gives back exactly its outlines, ids, box and properties."""
    writer = network_writer(path)
    if network.pieces is not None and writer is not vtu_network.format_lines:
        raise InputError(f"{path}: only .vtu can hold fractures of several pieces")
    lines = writer(network)
    with atomic_output(path) as stream:
        stream.writelines(f"{line}\n".encode() for line in lines)
