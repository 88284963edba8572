"""The text format of Politecnico di Torino: the number of fractures, and then four rows for each.

    # Number of Fractures
    1
    # FractureId; NumVertices
    7; 3
    # Vertices
    0.0; 1.0; 0.0
    0.0; 0.0; 1.0
    0.5; 0.5; 0.5

The last three rows are the vertices' x, their y and their z.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np

from dfnagg.arrays import Floats, offsets_of, row_of, span_rows, spans_of, stable_order, take_rows
from dfnagg.io.network_formats.notes import format_notes
from dfnagg.io.network_formats.reader_checks import check_declared, check_found
from dfnagg.io.text.lines import Rows, fault, integer, integers
from dfnagg.io.text.number_format import fill
from dfnagg.network.network import Network

_ROWS_PER_FRACTURE = 4


def parse(rows: Rows, name: str, max_fractures: int) -> Network:
    """The network in a file's rows of numbers."""
    count_line = int(rows.lines[0])
    declared = integer(rows.values[0], count_line, name, "the count of fractures", 0)
    check_declared(declared, max_fractures, name, count_line)
    rows = rows.rest()
    first_rows = np.arange(0, len(rows.lines), _ROWS_PER_FRACTURE)
    starts = rows.offsets[first_rows]
    stated_sizes = rows.values[np.minimum(starts + 1, len(rows.values) - 1)]  # the file may end after an id
    _check_row_lengths(rows, stated_sizes, name)
    check_found(declared, len(first_rows), name, count_line)
    ids = integers(rows.values[starts], rows.lines[first_rows], name, "a fracture id")
    sizes = integers(stated_sizes, rows.lines[first_rows], name, "the vertex count", 3)
    coordinates = [rows.values[take_rows(rows.offsets, first_rows + 1 + axis)[1]] for axis in range(3)]
    return Network(np.column_stack(coordinates), offsets_of(sizes), ids)


def _check_row_lengths(rows: Rows, sizes: Floats, name: str) -> None:
    """Refuse the first row that is not as long as its place, and its fracture's stated vertex count, require."""
    lengths = np.diff(rows.offsets)
    expected = np.column_stack([np.full(len(sizes), 2), sizes, sizes, sizes]).ravel()[: len(lengths)]
    is_wrong = lengths != expected
    if is_wrong.any():
        row = int(is_wrong.argmax())
        place = row % _ROWS_PER_FRACTURE
        what = "a fracture's `id; vertex count`" if place == 0 else f"{expected[row]:g} {'xyz'[place - 1]} coordinates"
        raise fault(name, int(rows.lines[row]), f"expected {what}, but found {lengths[row]} numbers")
    if len(lengths) % _ROWS_PER_FRACTURE:
        raise fault(name, int(rows.lines[-1]), "the file ends inside a fracture, which needs rows of x, y and z")


def format_lines(network: Network) -> Iterator[str]:
    """The lines of the network's file."""
    yield "# Number of Fractures"
    yield str(len(network))
    template = cache(_fracture_template)
    for span in spans_of(network.offsets):
        offsets, entries = span_rows(network.offsets, span)
        line_of_coordinate = 3 * row_of(offsets)[:, None] + np.arange(3)
        coordinates = network.vertices[entries].ravel()[stable_order(line_of_coordinate.ravel())]
        yield fill("\n".join(map(template, np.diff(offsets).tolist())), coordinates, network.ids[span])
    yield from format_notes(network, ids=False)


def _fracture_template(vertices: int) -> str:
    coordinates = "; ".join(["%r"] * vertices)
    return "\n".join(["# FractureId; NumVertices", f"%d; {vertices}", "# Vertices", *[coordinates] * 3])
