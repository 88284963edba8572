"""AVS UCD (`.inp`), as LaGriT and dfnWorks write it: five counts, the nodes, the cells, and then their arrays."""

import re
from collections.abc import Sequence

import numpy as np

from dfnagg.arrays import Floats, offsets_of
from dfnagg.io.network_formats.shapes import positions
from dfnagg.io.text.lines import Line, excerpt, fault, integers, split_fields, to_rows
from dfnagg.mesh.grid import Arrays, Grid, take

_SIZES = {"pt": 1, "line": 2, "tri": 3, "quad": 4}
_CELL = re.compile(r"\d+[\s,;]+-?\d+[\s,;]+(pt|line|tri|quad|tet|pyr|prism|hex)\b", re.I)


def starts_at(lines: Sequence[Line], start: int) -> bool:
    """Whether this line has five counts, and is followed by a node or, after that many lines, by a cell."""
    counts = re.fullmatch(r"(\d{1,15})(?:[\s,;]+\d+){4}[\s,;]*", lines[start].text)
    if counts is None:
        return False
    near = lines[start + int(counts[1]) - 1 : start + int(counts[1]) + 4]
    if near:
        return any(_CELL.match(line.text) for line in near)
    return any(re.fullmatch(r"0*1(\s+\S+){3}", line.text) for line in lines[start + 1 : start + 2])


def parse(lines: Sequence[Line], name: str) -> Grid:
    """Read the lines from the counts on. A cell's material is its fracture."""
    nodes, cells, node_values, cell_values, _ = (int(count) for count in re.findall(r"\d{1,18}", lines[0].text)[:5])
    if min(nodes, cells) == 0 or len(lines) <= nodes + cells:
        cause = f"{nodes} nodes and {cells} cells are announced, and {len(lines) - 1} lines follow; was it cut short?"
        raise fault(name, lines[0].number, cause)
    points, body = _table(lines[1 : 1 + nodes], 4, name), lines[1 + nodes : 1 + nodes + cells]
    fields = split_fields(body, name)
    for line, row in zip(body, fields, strict=True):
        if len(row) < 3 or _SIZES.get(row.pop(2).strip().lower()) != len(row) - 2:
            raise fault(
                name,
                line.number,
                f"expected a cell `id material tri` or `quad` and its nodes, not {excerpt(line.text)}",
            )
    rows = to_rows(fields, body, name)
    kept = np.flatnonzero(np.diff(rows.offsets) > 4)
    sizes, starts = np.diff(rows.offsets)[kept] - 2, rows.offsets[kept, None]
    corners = rows.values[starts + 2 + np.minimum(np.arange(4), sizes[:, None] - 1)]
    corners = positions(points[:, 0], corners, [body[at] for at in kept.tolist()], name)[np.arange(4) < sizes[:, None]]
    point_data, rest = _arrays(lines, 1 + nodes + cells, node_values, points[:, 0], name)
    cell_data, _ = _arrays(lines, rest, cell_values, rows.values[rows.offsets[:-1]], name)
    material = integers(rows.values[starts[:, 0] + 1], rows.lines[kept], name, "a material number")
    return Grid(
        points[:, 1:].copy(), offsets_of(sizes), corners, point_data, {**take(cell_data, kept), "fracture": material}
    )


def _table(lines: Sequence[Line], width: int, name: str) -> Floats:
    rows = to_rows(split_fields(lines, name), lines, name, finite=False)
    if (wrong := np.diff(rows.offsets) != width).any():
        raise fault(name, lines[wrong.argmax()].number, f"expected a number and {width - 1} values")
    return rows.values.reshape(-1, width)


def _arrays(lines: Sequence[Line], start: int, values: int, ids: Floats, name: str) -> tuple[Arrays, int]:
    """The arrays and where they end: their sizes on line `start`, `label, unit` for each, and a row for each id."""
    if values == 0:
        return {}, start
    sizes = [int(size) for line in lines[start : start + 1] for size in re.findall(r"\d{1,9}", line.text)][1:]
    first, end = start + 1 + len(sizes), start + 1 + len(sizes) + len(ids)
    if sum(sizes) != values or 0 in sizes or end > len(lines):
        cause = f"{values} values are announced for each node or cell, and do not follow; was it cut short?"
        raise fault(name, lines[min(start, len(lines) - 1)].number, cause)
    table = _table(lines[first:end], 1 + values, name)
    table[positions(ids, table[:, :1], lines[first:end], name)[:, 0]] = table.copy()
    arrays = {}
    for line, size, last in zip(lines[start + 1 : first], sizes, np.cumsum(sizes), strict=True):
        label, _, unit = (word.strip() for word in line.text.partition(","))
        stated = unit.lower() not in ("", "real", "integer", "no units", "unknown")
        arrays[f"{label} [{unit}]" if stated else label] = (
            table[:, last] if size == 1 else table[:, last + 1 - size : last + 1]
        )
    return arrays, end
