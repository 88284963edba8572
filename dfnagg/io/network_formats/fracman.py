"""FracMan's ASCII `.fab`: sections between `BEGIN X` and `END X`, with planar and tessellated fractures."""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, offsets_of
from dfnagg.errors import InputError
from dfnagg.io.network_formats.from_polygons import checked, network_of_grid
from dfnagg.io.network_formats.notes import format_notes
from dfnagg.io.network_formats.shapes import check_declared, positions
from dfnagg.io.tables.units import Heading
from dfnagg.io.text.lines import Line, Rows, excerpt, fault, format_numbers, integer, integers, split_fields, to_rows
from dfnagg.mesh.grid import Grid, joined
from dfnagg.network.attributes import FAMILY, titles_by_name
from dfnagg.network.network import Network

log = logging.getLogger("dfnagg")

BEGIN = re.compile(r"BEGIN\s+(FORMAT|PROPERTIES|SETS|FRACTURE|TESSFRACTURE)[\s,;]*$", re.I)

_MARKER = re.compile(r"(BEGIN|END)\s+(\w+)[\s,;]*$", re.I)
_PROPERTY = re.compile(r"Prop(\d{1,9})\s*=\s*(?:\([^)]*\))?(.*)", re.I)
_SET = re.compile(r"Set(\d{1,9})\s*=(.*)", re.I)
_QUOTES = " \t,;\"'\u201c\u201d\u2018\u2019"
#: What a set is called that has no name.
_UNNAMED = "Fractures", "Family {}"


def parse(lines: Sequence[Line], name: str, limit: int) -> Network:
    """Read the lines from the first BEGIN on. Properties get their names in lower case."""
    sections = _sections(lines, name)
    settings = {
        key.strip().lower(): Line(line.number, value.strip(' \t,;"'))
        for line in sections.get("FORMAT", [])
        for key, _, value in [line.text.partition("=")]
    }
    parts, names = [], _property_names(sections.get("PROPERTIES", []), name)
    for section, key, walk in (
        ("FRACTURE", "No_Fractures", _polygons),
        ("TESSFRACTURE", "No_TessFractures", _surfaces),
    ):
        setting, body, found = settings.get(key.lower()), sections.get(section), 0
        declared = None
        if setting and setting.text:
            declared = integer(to_rows([[setting.text]], [setting], name).values[0], setting.number, name, key, 0)
            check_declared(declared, limit, name, setting.number)
        if body:
            parts.append(walk(to_rows(split_fields(body, name), body, name, finite=False), name))
            found = len(parts[-1].ids)
        if setting and declared and body is None:
            raise fault(
                name, setting.number, f"{key} is {declared}, but there is no BEGIN {section}; was it cut short?"
            )
        if setting and declared not in (None, found):
            log.warning("%s, line %d: %s is %d, but the section holds %d", name, setting.number, key, declared, found)
    if not parts:
        raise InputError(f"{name}: it has no fractures between BEGIN FRACTURE and END FRACTURE")
    ids = np.concatenate([part.ids for part in parts])
    if len(np.unique(ids)) < len(ids):
        log.warning("%s: some fractures have the same id, so all are numbered from 1 in the file's order", name)
        ids = np.arange(1, len(ids) + 1)
    grid = joined([part.grid for part in parts])
    values = np.vstack([_widened(part.values, max(other.values.shape[1] for other in parts)) for part in parts])
    if len(names) > values.shape[1]:
        missing = ", ".join(map(excerpt, names[values.shape[1] :][:6]))
        log.warning("%s: the fractures have no values for %s, which PROPERTIES names", name, missing)
    names += [f"prop{number}" for number in range(len(names) + 1, values.shape[1] + 1)]
    fracture = np.arange(1, len(ids) + 1).repeat(np.concatenate([part.cells for part in parts]))
    arrays = dict(zip(names, values.T, strict=False)) | {"fracture": fracture}
    sets = np.concatenate([part.sets for part in parts])[fracture - 1]
    title = titles_by_name(arrays).get(FAMILY)
    if title is None and (sets != sets[0]).any():
        arrays[FAMILY] = sets
    by_set = title is None or np.array_equal(arrays[title], sets)
    families = _set_names(sections.get("SETS", []), np.unique(sets), name) if by_set else {}
    unit = settings["length_unit"].text if "length_unit" in settings else ""
    scale = Heading.of(f"Length_Unit [{unit}]").factor("length")
    if scale != 1:
        log.warning("%s: coordinates are converted to metres, and properties taken as SI unless they name a unit", name)
    with np.errstate(over="ignore"):
        grid = checked(grid._replace(points=scale * grid.points, cell_data=arrays), name)
    return replace(network_of_grid(grid, name), ids=ids, families=families)


class _Part(NamedTuple):
    """The fractures of one section: polygons, the properties of each polygon, and their ids, sizes and sets."""

    grid: Grid
    values: Floats
    ids: Ints
    cells: Ints
    sets: Floats


def _set_names(lines: Sequence[Line], used: Floats, name: str) -> dict[str, int]:
    """The numbers of the sets that have fractures, and a name of their own."""
    entries = (_SET.match(line.text) for line in lines)
    names = {int(entry[1]): entry[2].strip(_QUOTES) for entry in entries if entry and int(entry[1]) in used}
    uses = Counter(names.values())
    if shared := [excerpt(word) for word, count in uses.items() if word and count > 1]:
        log.info("%s: several sets are called %s, so only their numbers name them", name, shared[0])
    return {
        word: number
        for number, word in names.items()
        if uses[word] == 1 and word not in ("", *(each.format(number) for each in _UNNAMED))
    }


def _widened(values: Floats, width: int) -> Floats:
    return np.pad(values, ((0, 0), (0, width - values.shape[1])), constant_values=np.nan)


def _columns(rows: Rows, chosen: Ints, first: int, last: int) -> Floats:
    table: Floats = rows.values[rows.offsets[chosen, None] + np.arange(first, last)]
    return table


def _vertices(rows: Rows, chosen: Ints, name: str) -> Floats:
    vertices = _columns(rows, chosen, 1, 4)
    if not (finite := np.isfinite(vertices).all(axis=1)).all():
        raise fault(name, int(rows.lines[chosen[finite.argmin()]]), "a coordinate is not a finite number")
    return vertices


def _polygons(rows: Rows, name: str) -> _Part:
    width = max(len(rows.row(0)), 3)
    heads, sizes = map(np.array, _walk(rows, width - 3, name))
    vertices = _vertices(rows, np.delete(np.arange(len(rows.lines)), np.concatenate([heads, heads + sizes + 1])), name)
    ids = integers(rows.values[rows.offsets[heads]], rows.lines[heads], name, "a fracture id")
    grid = Grid(vertices, offsets_of(sizes), np.arange(len(vertices)))
    values = _columns(rows, heads, 2, width)
    return _Part(grid, values[:, 1:], ids, np.ones(len(ids), np.int64), values[:, 0])


def _surfaces(rows: Rows, name: str) -> _Part:
    """Each is `id nodes faces set`, `index x y z` for each node, and `index a b c flag value...` for each face."""
    counts, lines = np.diff(rows.offsets), [Line(number, "") for number in rows.lines.tolist()]
    grids, ids, sets, values, head = [], [], [], list[Floats](), 0
    while head < len(counts):
        line = lines[head].number
        if counts[head] < 4:
            raise fault(name, line, "expected a tessellated fracture's id, count of nodes, count of faces and set")
        ids.append(integer(rows.row(head)[0], line, name, "a fracture id"))
        sets.append(rows.row(head)[3])
        points, cells = (integer(count, line, name, "a count of nodes or faces", 1) for count in rows.row(head)[1:3])
        end = head + 1 + points + cells
        if end > len(counts):
            raise fault(name, line, f"the section ends before this fracture's {points} nodes and {cells} faces")
        nodes, faces = np.split(np.arange(head + 1, end), [points])
        width = 5 + values[0].shape[1] if values else max(counts[faces[0]], 5)
        if len(wrong := np.concatenate([nodes[counts[nodes] < 4], faces[counts[faces] != width]])):
            cause = f"expected a node `index x y z`, or a face `index a b c flag` with {width - 5} properties"
            raise fault(name, lines[wrong[0]].number, cause)
        corners = positions(_columns(rows, nodes, 0, 1)[:, 0], _columns(rows, faces, 1, 4), lines[faces[0] : end], name)
        grids.append(Grid(_vertices(rows, nodes, name), 3 * np.arange(cells + 1), corners.ravel()))
        values.append(_columns(rows, faces, 5, width))
        head = end
    sizes = np.array([grid.cells for grid in grids])
    return _Part(joined(grids), np.vstack(values), np.array(ids), sizes, np.array(sets))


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
        title = entry[2].strip(_QUOTES).lower() if entry else ""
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


def _plain(title: str) -> str:
    return re.sub(r'["#\x00-\x1f]', "_", title)


def _sets_of(network: Network) -> tuple[Ints, dict[int, str]]:
    """Each fracture's set, and each set's name. They are the families, if those are numbered as sets can be."""
    sets = network.properties.get(titles_by_name(network.properties).get(FAMILY, ""))
    if sets is None or not np.isin(sets, np.arange(1, len(network) + 1000)).all():
        return np.ones(len(network), np.int64), {1: _UNNAMED[0]}
    names = {number: word for word, number in network.families.items()}
    return sets.astype(np.int64), {n: names.get(n, _UNNAMED[1].format(n)) for n in range(1, int(sets.max()) + 1)}


def format_lines(network: Network) -> Iterator[str]:
    yield from ("BEGIN FORMAT", "    Format = Ascii", "    XAxis = East", "    Scale = 100")
    yield from (f"    No_Fractures = {len(network)}", "    No_TessFractures = 0")
    yield from (f"    No_Nodes = {len(network.vertices)}", f"    No_Properties = {len(network.properties)}")
    yield from ("END FORMAT", "BEGIN PROPERTIES")
    for number, title in enumerate(network.properties, 1):
        yield f'    Prop{number} = (Real*4) "{_plain(title).capitalize()}"'
    yield from ("END PROPERTIES", "BEGIN SETS")
    sets, names = _sets_of(network)
    yield from (f'    Set{number} = "{_plain(word)}"' for number, word in names.items())
    yield from ("END SETS", "BEGIN FRACTURE")
    for position, fracture in enumerate(network.ids):
        outline = network.outline(position)
        values = np.array([column[position] for column in network.properties.values()])
        yield f"{fracture} {len(outline)} {sets[position]} {format_numbers(values)}".rstrip()
        yield from (f"    {index} {format_numbers(vertex)}" for index, vertex in enumerate(outline, 1))
        normal = np.cross(outline[1:-1] - outline[0], outline[2:] - outline[0]).sum(axis=0)
        yield f"    0 {format_numbers(normal / (np.linalg.norm(normal) or 1.0))}"
    yield "END FRACTURE"
    yield from format_notes(network, ids=False, properties=False)
