"""AVS UCD (`.inp`), as LaGriT and dfnWorks write it.

    3 1 0 1 0        counts: of nodes, of cells, and of the values on each node, on each cell and on the model
    1 0.0 0.0 0.0    a node: its id, x, y and z
    2 1.0 0.0 0.0
    3 0.0 1.0 0.0
    1 7 tri 1 2 3    a cell: its id, material, type and nodes
    1 1              the number of cell arrays, and the components of each
    aperture, mm     each array's label and unit
    1 0.2            a cell's id and its values

Any node arrays stand before the cell arrays, in the same form.
"""

import re
from collections.abc import Sequence

import numpy as np

from dfnagg.arrays import Floats, Ints, offsets_of
from dfnagg.io.network_formats.reader_checks import positions_of_ids
from dfnagg.io.text.lines import Line, Rows, excerpt, fault, integers, split_fields, to_rows
from dfnagg.mesh.grid import Arrays, Grid, take

#: The number of nodes in each type of cell that a file may have. Points and lines are passed over.
_NODES_IN_CELL = {"pt": 1, "line": 2, "tri": 3, "quad": 4}
#: What files put in place of a unit.
_NO_UNITS = ("", "real", "integer", "no units", "unknown")

_COUNTS = re.compile(r"(\d{1,15})(?:[\s,;]+\d+){4}[\s,;]*")
_FIRST_NODE = re.compile(r"0*1(\s+\S+){3}")
_CELL = re.compile(r"\d+[\s,;]+-?\d+[\s,;]+(pt|line|tri|quad|tet|pyr|prism|hex)\b", re.I)


def starts_at(lines: Sequence[Line], start: int) -> bool:
    """Whether an AVS file starts at `lines[start]`.

    That line must have five counts, and a cell must stand within two lines of where the first is due. In a file that
    ends before there, node 1 must follow the counts.
    """
    counts = _COUNTS.fullmatch(lines[start].text)
    if counts is None:
        return False
    first_cell = start + 1 + int(counts[1])
    nearby = lines[first_cell - 2 : first_cell + 3]
    if nearby:
        return any(_CELL.match(line.text) for line in nearby)
    return start + 1 < len(lines) and bool(_FIRST_NODE.fullmatch(lines[start + 1].text))


def parse(lines: Sequence[Line], name: str) -> Grid:
    """The triangles and quadrilaterals in the lines from the counts on. A cell's material is its fracture."""
    nodes, cells, node_values, cell_values, _ = map(int, re.findall(r"\d{1,18}", lines[0].text)[:5])
    if min(nodes, cells) == 0 or len(lines) <= nodes + cells:
        cause = f"{nodes} nodes and {cells} cells are announced, and {len(lines) - 1} lines follow; was it cut short?"
        raise fault(name, lines[0].number, cause)
    first_cell = 1 + nodes
    after_cells = first_cell + cells

    node_table = _table(lines[1:first_cell], 3, name)
    node_ids = node_table[:, 0]

    cell_lines = lines[first_cell:after_cells]
    rows = _cell_rows(cell_lines, name)
    cell_ids = rows.values[rows.offsets[:-1]]
    sizes = np.diff(rows.offsets) - 2
    kept = np.flatnonzero(sizes >= 3)
    connectivity = _connectivity(rows, kept, node_ids, cell_lines, name)

    point_data, after_node_arrays = _arrays(lines, after_cells, node_values, node_ids, name)
    cell_data, _ = _arrays(lines, after_node_arrays, cell_values, cell_ids, name)
    materials = integers(rows.values[rows.offsets[kept] + 1], rows.lines[kept], name, "a material number")
    return Grid(
        points=node_table[:, 1:].copy(),
        offsets=offsets_of(sizes[kept]),
        connectivity=connectivity,
        point_data=point_data,
        cell_data={**take(cell_data, kept), "fracture": materials},
    )


def _cell_rows(lines: Sequence[Line], name: str) -> Rows:
    """The numbers of each cell: its id, its material and its nodes' ids. Its type is checked and dropped."""
    fields = split_fields(lines, name)
    for line, words in zip(lines, fields, strict=True):
        if len(words) < 3 or _NODES_IN_CELL.get(words[2].strip().lower()) != len(words) - 3:
            cause = f"expected a cell `id material tri` or `quad` and its nodes, not {excerpt(line.text)}"
            raise fault(name, line.number, cause)
        del words[2]
    return to_rows(fields, lines, name)


def _connectivity(rows: Rows, kept: Ints, node_ids: Floats, lines: Sequence[Line], name: str) -> Ints:
    """The corners of the kept cells, as positions in the list of nodes."""
    sizes = np.diff(rows.offsets)[kept, None] - 2
    # The ids are looked up as a table of four columns, in which a triangle repeats its last node.
    corner = np.arange(4)
    corner_ids = rows.values[rows.offsets[kept, None] + 2 + np.minimum(corner, sizes - 1)]
    table = positions_of_ids(node_ids, corner_ids, [lines[cell] for cell in kept.tolist()], name)
    connectivity: Ints = table[corner < sizes]
    return connectivity


def _table(lines: Sequence[Line], values: int, name: str) -> Floats:
    """Lines that each hold an id and this many values, shape (lines, 1 + values)."""
    rows = to_rows(split_fields(lines, name), lines, name, finite=False)
    is_wrong = np.diff(rows.offsets) != 1 + values
    if is_wrong.any():
        raise fault(name, lines[is_wrong.argmax()].number, f"expected a number and {values} values")
    return rows.values.reshape(-1, 1 + values)


def _arrays(lines: Sequence[Line], start: int, values: int, ids: Floats, name: str) -> tuple[Arrays, int]:
    """The node or cell arrays that start at `lines[start]`, in the order of `ids`; and the index of the next line."""
    if values == 0:
        return {}, start
    counts = re.findall(r"\d{1,9}", lines[start].text) if start < len(lines) else []
    components = [int(count) for count in counts[1:]]
    first_row = start + 1 + len(components)
    end = first_row + len(ids)
    if sum(components) != values or 0 in components or end > len(lines):
        cause = f"{values} values are announced for each node or cell, and do not follow; was it cut short?"
        raise fault(name, lines[min(start, len(lines) - 1)].number, cause)
    table = _table(lines[first_row:end], values, name)
    places = positions_of_ids(ids, table[:, :1], lines[first_row:end], name)[:, 0]
    table[places] = table.copy()
    arrays = {}
    column = 1
    for line, width in zip(lines[start + 1 : first_row], components, strict=True):
        arrays[_title(line)] = table[:, column] if width == 1 else table[:, column : column + width]
        column += width
    return arrays, end


def _title(line: Line) -> str:
    """An array's title, such as "aperture [mm]", from its line `label, unit`."""
    label, _, unit = (word.strip() for word in line.text.partition(","))
    return label if unit.lower() in _NO_UNITS else f"{label} [{unit}]"
