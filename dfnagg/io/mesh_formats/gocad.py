"""GOCAD's triangulated surfaces (`.ts`): `VRTX id x y z` and `TRGL id id id`, up to an `END` for each surface."""

import re
from collections.abc import Sequence

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.io.network_formats.shapes import positions
from dfnagg.io.tables.units import Heading
from dfnagg.io.text.lines import Line, excerpt, fault, split_fields, to_rows
from dfnagg.mesh.grid import Grid, joined

HEADER = re.compile(r'"?GOCAD\s+(\w+)', re.I)


def parse(lines: Sequence[Line], name: str) -> Grid:
    """Read the lines from the first header on. Each surface is a fracture, numbered from 1."""
    starts = [at for at, line in enumerate(lines) if HEADER.match(line.text)]
    grids = [_surface(lines[start:end], name) for start, end in zip(starts, [*starts[1:], len(lines)], strict=True)]
    return joined([grid._replace(cell_data={"fracture": np.full(grid.cells, n)}) for n, grid in enumerate(grids, 1)])


def _surface(lines: Sequence[Line], name: str) -> Grid:
    if not re.match(r'"?GOCAD\s+TSurf', lines[0].text, re.I):
        raise fault(name, lines[0].number, f"{excerpt(lines[0].text)} is no triangulated surface; export a TSurf")
    statements: dict[str, list[Line]] = {}
    for line in lines[1:]:
        keyword, *rest = line.text.replace('"', " ").rstrip(" \t,;|").split(None, 1) or [""]
        keyword = {"PVRTX": "VRTX", "PATOM": "ATOM"}.get(keyword.upper(), keyword.upper())
        statements.setdefault(keyword, []).append(Line(line.number, re.sub(r"\s+CN[XYZ]+$", "", "".join(rest))))
    if "END" not in statements or "TRGL" not in statements or "VRTX" not in statements:
        raise fault(name, lines[0].number, "this surface has no vertices, triangles or END; was the file cut short?")

    def words(keyword: str) -> list[str]:
        return [word for line in statements.get(keyword, [])[:1] for word in line.text.split()]

    def table(keyword: str, width: int) -> Floats:
        own = statements.get(keyword, [])
        fields = split_fields(own, name)
        for line, row in zip(own, fields, strict=True):
            if len(row) < width:
                raise fault(name, line.number, f"{keyword} needs {width} numbers, but has {len(row)}")
        return to_rows([row[:width] for row in fields], own, name).values.reshape(-1, width)

    titles, units = words("PROPERTIES"), words("UNITS")
    sizes = [int(size) if re.fullmatch("[1-9][0-9]?", size) else 1 for size in words("ESIZES")] or [1] * len(titles)
    vertices, atoms = table("VRTX", 4 + sum(sizes)), table("ATOM", 2)
    same = positions(vertices[:, 0], atoms[:, 1:], statements.get("ATOM", []), name)[:, 0]
    ids, vertices = np.concatenate([vertices[:, 0], atoms[:, 0]]), np.vstack([vertices, vertices[same]])
    triangles = positions(ids, table("TRGL", 3), statements["TRGL"], name)
    scale = [Heading.of(f"AXIS_UNIT [{unit}]").factor("length") for unit in [*words("AXIS_UNIT"), "m", "m", "m"][:3]]
    scale[2] *= -1 if "depth" in "".join(words("ZPOSITIVE")).lower() else 1
    arrays = {}
    for at, (title, size) in enumerate(zip(titles, sizes, strict=False)):
        values = vertices[:, 4 + sum(sizes[:at]) :][:, :size]
        arrays[f"{title} [{units[at]}]" if at < len(units) else title] = values[:, 0] if size == 1 else values
    with np.errstate(over="ignore"):
        return Grid(vertices[:, 1:4] * scale, 3 * np.arange(len(triangles) + 1), triangles.ravel(), arrays)
