"""Network files: recognised by their content when read, and by their extension when written."""

import os
import re
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from dfnagg.errors import InputError
from dfnagg.io import polygons
from dfnagg.io.files import PathLike, atomic_output, display_name, naming, read_bytes
from dfnagg.io.formats import dfnworks, foreign, fracman, obj, polito, porepy, vtu_network
from dfnagg.io.formats.notes import apply_notes
from dfnagg.io.formats.shapes import Polygons, too_many
from dfnagg.io.text import LARGEST_INTEGER, content_lines, decode, excerpt, fault, split_fields, to_rows, without_titles
from dfnagg.network.network import Network
from dfnagg.options import MAX_FRACTURES

WRITERS: dict[str, Callable[[Network], Iterator[str]]] = {
    ".dat": dfnworks.format_lines,
    ".csv": porepy.format_lines,
    ".txt": polito.format_lines,
    ".fab": fracman.format_lines,
    ".obj": obj.format_lines,
    ".vtu": vtu_network.format_lines,
}

_FORMATS = "dfnWorks polygons.dat, PorePy CSV, Politecnico text, FracMan .fab, or polygons in VTU, OBJ or OFF"
_STAGE_FILE = re.compile(rb"""Name=["']dfnagg""")


def read_network(
    path: PathLike, *, ellipses: bool = False, degrees: bool = False, max_fractures: int = MAX_FRACTURES
) -> Network:
    """Read a network in any supported format; `-` is standard input. Coordinates stay exactly as the file has them.

    With `ellipses`, rows of nine numbers in a PorePy CSV are ellipses, with angles in radians unless `degrees`.
    """
    content, name = read_bytes(path), display_name(path)
    return parse_network(content, name, ellipses=ellipses, degrees=degrees, max_fractures=max_fractures)


def parse_network(
    content: bytes, name: str, *, ellipses: bool = False, degrees: bool = False, max_fractures: int = MAX_FRACTURES
) -> Network:
    """As `read_network`, for content that messages call `name`."""
    if degrees and not ellipses:
        raise InputError("--degrees is about the angles of ellipses, so it needs --ellipses")
    with naming(name):
        if foreign.recognise(content) is None:
            text = decode(content, name)
            network = apply_notes(_from_text(text, name, max_fractures, ellipses, degrees), text, name)
        elif _STAGE_FILE.search(content):
            raise InputError("it is a mesh that dfnagg made, not a network: give it to agglomerate, conform or solve")
        else:
            network = _from_polygons(polygons.parse_polygons(content, name))
        if len(network) > max_fractures:
            raise InputError(too_many(len(network), max_fractures))
        return network


def _from_text(text: str, name: str, limit: int, ellipses: bool, degrees: bool) -> Network:
    lines = content_lines(text)
    if not lines:
        raise InputError("it is empty but for blanks and comments")
    for start, line in enumerate(islice(lines, polygons.OPENING_LINES)):
        if dfnworks.HEADER.match(line.text):
            return dfnworks.parse(lines[start:], name, limit)
        if fracman.BEGIN.match(line.text):
            return fracman.parse(lines[start:], name, limit)
    if (found := polygons.from_lines(lines, name)) is not None:
        return _from_polygons(found)
    body = without_titles(lines)
    if not body or body[0].number > lines[: polygons.OPENING_LINES][-1].number:
        raise fault(name, lines[0].number, f"{excerpt(lines[0].text)} starts no network: expected {_FORMATS}")
    if re.match(r"\d+\s*\{", body[0].text):
        raise fault(name, body[0].number, "dfnWorks' polygons need a line `nPolygons: N` above them")
    if len(split_fields(body[:1], name)[0]) == 6:  # a box, which the fractures' own header may follow
        body = [body[0], *without_titles(body[1:])]
    rows = to_rows(split_fields(body, name), body, name)
    if len(rows.row(0)) != 1:
        return porepy.parse(rows, name, limit, ellipses=ellipses, degrees=degrees)
    if len(rows.values) == len(body):
        raise fault(name, body[0].number, f"one number to a line makes no network: expected {_FORMATS}")
    return polito.parse(rows, name, limit)


def _from_polygons(found: Polygons) -> Network:
    """Each polygon is a fracture. A cell array `fracture` gives the ids, and the other scalar ones are properties."""
    count = len(found.offsets) - 1
    properties = {
        title.lower(): values.astype(np.float64).ravel()
        for title, values in found.cell_data.items()
        if values.size == count and values.dtype.kind in "fiub"
    }
    ids = properties.pop("fracture", np.arange(1.0, count + 1))
    if not ((ids == np.rint(ids)) & (np.abs(ids) <= LARGEST_INTEGER)).all():
        raise InputError("its cell array `fracture` gives the ids, so it must hold whole numbers")
    if len(np.unique(ids)) < count:
        raise InputError("several polygons have the same `fracture` id, as in a mesh; a network has one for each")
    box = found.field_data.get("box")
    if box is not None and (box.size != 6 or box.dtype.kind not in "fiu"):
        raise InputError("its field array `box` must hold X0 Y0 Z0 X1 Y1 Z1")
    box = None if box is None else box.astype(np.float64).reshape(2, 3)
    return Network(found.points[found.connectivity], found.offsets, ids.astype(np.int64), box, properties)


def network_writer(path: PathLike) -> Callable[[Network], Iterator[str]]:
    """The format that a name asks for. With no extension, as for standard output, it is dfnWorks'."""
    extension = os.path.splitext(path)[1].lower() or ".dat"
    if extension not in WRITERS:
        raise InputError(f"{path}: the extension names the network's format, and must be one of {', '.join(WRITERS)}")
    return WRITERS[extension]


def write_network(network: Network, path: PathLike) -> None:
    """Write a network so that `read_network` gives back exactly its outlines, ids, box and properties."""
    lines = network_writer(path)(network)
    with atomic_output(path) as stream:
        stream.writelines(f"{line}\n".encode() for line in lines)
