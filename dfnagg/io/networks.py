"""Network files: recognised by their content when read, and by their extension when written."""

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

from dfnagg.errors import InputError
from dfnagg.io.files import PathLike, atomic_output, display_name, is_folder, naming, read_bytes
from dfnagg.io.mesh_formats import obj, polygons, via_meshio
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
from dfnagg.io.network_formats.shapes import check_flat_only, too_many
from dfnagg.io.network_formats.unread import refuse_known
from dfnagg.io.text.lines import Line, content_lines, decode, excerpt, fault
from dfnagg.network.loose_outlines import sorted_by_angle
from dfnagg.network.network import Network
from dfnagg.options import MAX_FRACTURES, Reading
from dfnagg.runtime.workers import Workers

WRITERS: dict[str, Callable[[Network], Iterator[str]]] = {
    ".dat": dfnworks.format_lines,
    ".csv": porepy.format_lines,
    ".txt": polito.format_lines,
    ".fab": fracman.format_lines,
    ".obj": obj.format_lines,
    ".vtu": vtu_network.format_lines,
}

_FORMATS = (
    "a table with named columns, dfnWorks' files, PorePy CSV, FracMan .fab, GOCAD .ts, or polygons in VTU, OBJ or STL"
)
_STAGE_FILE = re.compile(rb"""Name=["']dfnagg""")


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
    if not is_folder(path):
        return parse_network(read_bytes(path), display_name(path), reading, workers)
    from dfnagg.io.network_formats import dfnworks_folder

    file = dfnworks_folder.geometry_file(path, dfnworks_folder.POLYGONS, dfnworks_folder.MESH)
    network = parse_network(read_bytes(file), file, reading, workers)
    properties = {**network.properties, **dfnworks_folder.folder_properties(path, network.ids)}
    box = dfnworks_folder.folder_box(path)
    return replace(network, box=network.box if box is None else box, properties=properties)


def parse_network(content: bytes, name: str, reading: Reading | None = None, workers: Workers | None = None) -> Network:
    """As `read_network`, for content that messages call `name`."""
    reading, workers = reading or Reading(), (workers or Workers()).local
    with naming(name):
        if via_meshio.recognise(content) is None:
            network = plain.parse(content, name, reading, workers) or _from_text(content, name, reading)
        elif _STAGE_FILE.search(content):
            raise InputError("it is a mesh that dfnagg made, not a network: give it to agglomerate, conform or solve")
        else:
            check_flat_only(reading)
            network = network_of_grid(polygons.parse_polygons(content, name), name)
        if len(network.owners) > reading.max_fractures:
            raise InputError(too_many(len(network.owners), reading.max_fractures))
        return sorted_by_angle(network) if reading.sort_vertices else network


def _from_text(content: bytes, name: str, reading: Reading) -> Network:
    try:
        text = decode(content, name)
    except InputError:
        return _from_other(content, name, reading)
    if trace_map.GEOJSON.match(text[:5000]):
        return trace_map.parse_geojson(text, name, reading.extrude)
    lines = content_lines(text)
    if not lines:
        raise InputError("it is empty but for blanks and comments")
    if (network := _by_keywords(text, lines, name, reading.max_fractures)) is not None:
        check_flat_only(reading)
        return apply_notes(network, text, name)
    try:
        if (network := delimited.parse(text, lines, name, reading)) is None:
            raise fault(name, lines[0].number, f"{excerpt(lines[0].text)} starts no network: expected {_FORMATS}")
    except InputError:
        refuse_known(content)
        if via_meshio.by_extension(name) is None:
            raise
        return _from_other(content, name, reading)
    return apply_notes(network, text, name)


def _by_keywords(text: str, lines: list[Line], name: str, limit: int) -> Network | None:
    """The network of a format that a keyword near its top gives away."""
    if dfnworks_input.COUNT.search(text[:20_000]):
        return dfnworks_input.parse(text, name, limit)
    if "//" in text or "/*" in text:
        bare = content_lines(dfnworks_input.without_comments(text))
        lines = bare if bare and dfnworks.HEADER.match(bare[0].text) else lines
    for start, line in enumerate(islice(lines, polygons.OPENING_LINES)):
        if dfnworks.HEADER.match(line.text):
            return dfnworks.parse(lines[start:], name, limit)
        if fracman.BEGIN.match(line.text):
            return fracman.parse(lines[start:], name, limit)
    grid = polygons.from_lines(lines, name)
    return None if grid is None else network_of_grid(grid, name)


def _from_other(content: bytes, name: str, reading: Reading) -> Network:
    """The network of a format that meshio knows by its extension."""
    grid = polygons.parse_polygons(content, name)
    check_flat_only(reading)
    return network_of_grid(grid, name)


def network_writer(path: PathLike) -> Callable[[Network], Iterator[str]]:
    """The format that a name asks for. With no extension, as for standard output, it is dfnWorks'."""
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
