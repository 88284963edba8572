"""FracMan's ASCII `.fab`: sections between `BEGIN X` and `END X`, of which FORMAT, PROPERTIES and FRACTURE are read."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from dfnagg.arrays import offsets_of
from dfnagg.errors import InputError
from dfnagg.io.formats.notes import format_notes
from dfnagg.io.formats.shapes import check_declared, check_found
from dfnagg.io.text import Line, Rows, excerpt, fault, format_numbers, integer, integers, split_fields, to_rows
from dfnagg.network.network import Network

BEGIN = re.compile(r"BEGIN\s+(FORMAT|PROPERTIES|SETS|FRACTURE|TESSFRACTURE)[\s,;]*$", re.I)

_MARKER = re.compile(r"(BEGIN|END)\s+(\w+)[\s,;]*$", re.I)
_PROPERTY = re.compile(r"Prop(\d{1,9})\s*=\s*(?:\([^)]*\))?(.*)", re.I)


def parse(lines: Sequence[Line], name: str, limit: int) -> Network:
    """Read the lines from the first BEGIN on. Properties get their names in lower case."""
    sections = _sections(lines, name)
    if tessellated := sections.get("TESSFRACTURE"):
        cause = f"fracture {excerpt(tessellated[0].text.split()[0])} is tessellated (TESSFRACTURE)"
        raise fault(name, tessellated[0].number, f"{cause}; only planar polygons, in the FRACTURE section, are read")
    settings = {line.text.partition("=")[0].strip().lower(): line for line in sections.get("FORMAT", [])}
    declared = None
    if setting := settings.get("no_fractures"):
        count = to_rows([[setting.text.partition("=")[2].strip(" \t,;")]], [setting], name).values[0]
        declared = integer(count, setting.number, name, "No_Fractures", 0)
        check_declared(declared, limit, name, setting.number)
    body = sections.get("FRACTURE")
    if not body:
        raise InputError(f"{name}: it has no fractures between BEGIN FRACTURE and END FRACTURE")
    rows = to_rows(split_fields(body, name), body, name, finite=False)
    names = _property_names(sections.get("PROPERTIES", []), name)
    names = names or [f"prop{number}" for number in range(1, len(rows.row(0)) - 2)]
    heads, sizes = _walk(rows, len(names), name)
    if setting and declared is not None:
        check_found(declared, len(heads), name, setting.number)
    starts = rows.offsets[heads]
    vertex_rows = np.delete(np.arange(len(body)), np.concatenate([heads, np.add(heads, sizes) + 1]))
    vertices = rows.values[rows.offsets[vertex_rows, None] + np.arange(1, 4)]
    if not np.isfinite(vertices).all():
        line = rows.lines[vertex_rows[np.isfinite(vertices).all(axis=1).argmin()]]
        raise fault(name, int(line), "a coordinate is not a finite number")
    ids = integers(rows.values[starts], rows.lines[heads], name, "a fracture id")
    properties = {title: rows.values[starts + 3 + column] for column, title in enumerate(names)}
    return Network(vertices, offsets_of(np.array(sizes)), ids, None, properties)


def _sections(lines: Sequence[Line], name: str) -> dict[str, list[Line]]:
    sections: dict[str, list[Line]] = {}
    current, opened = None, 0
    for line in lines:
        marker = _MARKER.match(line.text)
        if marker and current is None and marker[1].upper() == "BEGIN":
            current, opened = marker[2].upper(), line.number
            sections.setdefault(current, [])
        elif current is None:
            raise fault(name, line.number, f"{excerpt(line.text)} stands outside any BEGIN ... END section")
        elif not marker:
            sections[current].append(line)
        elif (marker[1].upper(), marker[2].upper()) == ("END", current):
            current = None
        else:
            raise fault(name, line.number, f"expected END {current}, but found {excerpt(line.text)}")
    if current is not None:
        raise fault(name, opened, f"BEGIN {current} has no END; was the file cut short?")
    return sections


def _property_names(lines: Sequence[Line], name: str) -> list[str]:
    names: list[str] = []
    for number, line in enumerate(lines, 1):
        entry = _PROPERTY.match(line.text)
        title = entry[2].strip(" \t,;\"'\u201c\u201d\u2018\u2019").lower() if entry else ""
        if not entry or int(entry[1]) != number or not title:
            raise fault(name, line.number, f'expected `Prop{number} = (Real*4) "Name"`, but found {excerpt(line.text)}')
        if title in names:
            raise fault(name, line.number, f"a second property is called {excerpt(title)}")
        names.append(title)
    return names


def _walk(rows: Rows, properties: int, name: str) -> tuple[list[int], list[int]]:
    """The row that starts each fracture, and its vertex count."""
    starts, counts, lines = rows.offsets.tolist(), np.diff(rows.offsets).tolist(), rows.lines.tolist()
    heads, sizes, head = [], [], 0
    while head < len(counts):
        if counts[head] != 3 + properties:
            expected = f"a fracture's id, vertex count, set and {properties} properties"
            raise fault(name, lines[head], f"expected {expected}, but found {counts[head]} numbers")
        size = integer(rows.values[starts[head] + 1], lines[head], name, "the vertex count", 3)
        normal = head + size + 1
        if normal >= len(counts):
            raise fault(name, lines[head], f"the section ends before this fracture's {size} vertices and its normal")
        for row in range(head + 1, normal):
            if counts[row] < 4 or counts[row] != counts[head + 1]:
                raise fault(name, lines[row], f"expected a vertex `index x y z`, but found {counts[row]} numbers")
            if row > head + 1 and rows.values[starts[row]] == 0:
                raise fault(name, lines[row], f"the normal comes before the {size} vertices of line {lines[head]} end")
        if counts[normal] < 4 or rows.values[starts[normal]] != 0:
            raise fault(name, lines[normal], f"expected the normal `0 nx ny nz` after {size} vertices")
        heads.append(head)
        sizes.append(size)
        head = normal + 1
    return heads, sizes


def format_lines(network: Network) -> Iterator[str]:
    yield from ("BEGIN FORMAT", "    Format = Ascii", "    XAxis = East", "    Scale = 100")
    yield from (f"    No_Fractures = {len(network)}", "    No_TessFractures = 0")
    yield from (f"    No_Nodes = {len(network.vertices)}", f"    No_Properties = {len(network.properties)}")
    yield from ("END FORMAT", "BEGIN PROPERTIES")
    for number, title in enumerate(network.properties, 1):
        plain = re.sub(r'["#\x00-\x1f]', "_", title)
        yield f'    Prop{number} = (Real*4) "{plain.capitalize()}"'
    yield from ("END PROPERTIES", "BEGIN SETS", '    Set1 = "Fractures"', "END SETS", "BEGIN FRACTURE")
    for position, fracture in enumerate(network.ids):
        outline = network.outline(position)
        values = np.array([column[position] for column in network.properties.values()])
        yield f"{fracture} {len(outline)} 1 {format_numbers(values)}".rstrip()
        yield from (f"    {index} {format_numbers(vertex)}" for index, vertex in enumerate(outline, 1))
        normal = np.cross(outline[1:-1] - outline[0], outline[2:] - outline[0]).sum(axis=0)
        yield f"    0 {format_numbers(normal / (np.linalg.norm(normal) or 1.0))}"
    yield "END FRACTURE"
    yield from format_notes(network, ids=False, properties=False)
