"""GOCAD's triangulated surfaces (`.ts`). A file may hold several, one after another.

GOCAD TSurf 1
PROPERTIES aperture
TFACE
PVRTX 1 0.0 0.0 0.0 1e-4    a vertex: its id, x, y, z and properties; VRTX where there are none
PVRTX 2 1.0 0.0 0.0 1e-4
PVRTX 3 0.0 1.0 0.0 2e-4
ATOM 4 3                    vertex 4 is a copy of vertex 3
TRGL 1 2 4                  a triangle
END
"""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.io.network_formats.reader_checks import positions_of_ids
from dfnagg.io.tables.units import Heading
from dfnagg.io.text.lines import Line, excerpt, fault, split_fields, to_rows
from dfnagg.mesh.grid import Arrays, Grid, joined

HEADER = re.compile(r'"?GOCAD\s+(\w+)', re.I)

_SURFACE_HEADER = re.compile(r'"?GOCAD\s+TSurf', re.I)
_SYNONYMS = {"PVRTX": "VRTX", "PATOM": "ATOM"}
#: A flag that may end a vertex, and says nothing of where it is.
_CONTROL_NODE = re.compile(r"\s+CN[XYZ]+$")
#: The numbers of a vertex before its properties: id, x, y and z.
_VERTEX_COLUMNS = 4

#: For each keyword, in upper case: the rest of every line that starts with it.
_Statements = dict[str, list[Line]]


def parse(lines: Sequence[Line], name: str) -> Grid:
    """The triangles in the lines from the first header on. Each surface is a fracture, numbered from 1."""
    starts = [index for index, line in enumerate(lines) if HEADER.match(line.text)]
    grids = []
    for number, (start, end) in enumerate(pairwise([*starts, len(lines)]), 1):
        grid = _surface(lines[start:end], name)
        grids.append(grid._replace(cell_data={"fracture": np.full(grid.cells, number)}))
    return joined(grids)


def _surface(lines: Sequence[Line], name: str) -> Grid:
    header = lines[0]
    if not _SURFACE_HEADER.match(header.text):
        raise fault(name, header.number, f"{excerpt(header.text)} is no triangulated surface; export a TSurf")
    statements = _statements(lines[1:])
    if not {"VRTX", "TRGL", "END"} <= statements.keys():
        raise fault(name, header.number, "this surface has no vertices, triangles or END; was the file cut short?")

    components = _property_components(statements)
    vertices = _table(statements, "VRTX", _VERTEX_COLUMNS + sum(components), name)
    atoms = _table(statements, "ATOM", 2, name)
    originals = positions_of_ids(vertices[:, 0], atoms[:, 1:], statements.get("ATOM", []), name)[:, 0]
    ids = np.concatenate([vertices[:, 0], atoms[:, 0]])
    vertices = np.vstack([vertices, vertices[originals]])
    triangles = positions_of_ids(ids, _table(statements, "TRGL", 3, name), statements["TRGL"], name)

    scales = _axis_scales(statements)
    with np.errstate(over="ignore"):
        points = vertices[:, 1:_VERTEX_COLUMNS] * scales
    point_data = _properties(statements, vertices[:, _VERTEX_COLUMNS:], components)
    return Grid(points, 3 * np.arange(len(triangles) + 1), triangles.ravel(), point_data)


def _statements(lines: Sequence[Line]) -> _Statements:
    statements: _Statements = {}
    for line in lines:
        text = line.text.replace('"', " ").rstrip(" \t,;|")
        first_word, *rest = text.split(None, 1) or [""]
        keyword = _SYNONYMS.get(first_word.upper(), first_word.upper())
        statements.setdefault(keyword, []).append(Line(line.number, _CONTROL_NODE.sub("", "".join(rest))))
    return statements


def _words(statements: _Statements, keyword: str) -> list[str]:
    """The words after a keyword, on the first line that has it."""
    return statements[keyword][0].text.split() if keyword in statements else []


def _table(statements: _Statements, keyword: str, width: int, name: str) -> Floats:
    """The first `width` numbers on each line that has this keyword, shape (lines, width)."""
    lines = statements.get(keyword, [])
    fields = split_fields(lines, name)
    for line, words in zip(lines, fields, strict=True):
        if len(words) < width:
            raise fault(name, line.number, f"{keyword} needs {width} numbers, but has {len(words)}")
    return to_rows([words[:width] for words in fields], lines, name).values.reshape(-1, width)


def _axis_scales(statements: _Statements) -> list[float]:
    """The factors that turn x, y and z into metres, with z upwards."""
    units = [*_words(statements, "AXIS_UNIT"), "m", "m", "m"][:3]
    scales = [Heading.of(f"AXIS_UNIT [{unit}]").factor("length") for unit in units]
    if "depth" in "".join(_words(statements, "ZPOSITIVE")).lower():
        scales[2] = -scales[2]
    return scales


def _property_components(statements: _Statements) -> list[int]:
    """The number of components of each property, which is 1 unless ESIZES gives another."""
    stated = [int(word) if re.fullmatch("[1-9][0-9]?", word) else 1 for word in _words(statements, "ESIZES")]
    return stated or [1] * len(_words(statements, "PROPERTIES"))


def _properties(statements: _Statements, columns: Floats, components: list[int]) -> Arrays:
    """The vertices' columns of properties as named arrays, with any unit in the title."""
    units = _words(statements, "UNITS")
    arrays = {}
    first = 0
    for index, (label, width) in enumerate(zip(_words(statements, "PROPERTIES"), components, strict=False)):
        title = f"{label} [{units[index]}]" if index < len(units) else label
        arrays[title] = columns[:, first] if width == 1 else columns[:, first : first + width]
        first += width
    return arrays
