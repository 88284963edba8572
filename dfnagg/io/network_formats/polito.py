"""The text format of Politecnico di Torino: a count, then for each fracture `id; n` and rows of its x, y and z."""

from collections.abc import Iterator

import numpy as np

from dfnagg.arrays import offsets_of, take_rows
from dfnagg.io.network_formats.notes import format_notes
from dfnagg.io.network_formats.shapes import check_declared, check_found
from dfnagg.io.text.lines import Rows, fault, format_numbers, integer, integers
from dfnagg.network.network import Network


def parse(rows: Rows, name: str, limit: int) -> Network:
    declared = integer(rows.values[0], int(rows.lines[0]), name, "the count of fractures", 0)
    check_declared(declared, limit, name, int(rows.lines[0]))
    starts, counts, lines = rows.offsets[1:-1], np.diff(rows.offsets)[1:], rows.lines[1:]
    # Each row must be as long as its fracture's first row says; the first that is not is the one at fault.
    heads = starts[::4]
    stated = rows.values[np.minimum(heads + 1, len(rows.values) - 1)]
    expected = np.column_stack([np.full(len(heads), 2), stated, stated, stated]).ravel()[: len(counts)]
    if (counts != expected).any():
        at = int((counts != expected).argmax())
        what = f"{expected[at]:g} {' xyz'[at % 4]} coordinates" if at % 4 else "a fracture's `id; vertex count`"
        raise fault(name, int(lines[at]), f"expected {what}, but found {counts[at]} numbers")
    if len(counts) % 4:
        raise fault(name, int(lines[-1]), "the file ends inside a fracture, which needs rows of x, y and z")
    check_found(declared, len(heads), name, int(rows.lines[0]))
    ids = integers(rows.values[heads], lines[::4], name, "a fracture id")
    sizes = integers(stated, lines[::4], name, "the vertex count", 3)
    columns = [rows.values[take_rows(rows.offsets, 4 * np.arange(declared) + 2 + axis)[1]] for axis in range(3)]
    return Network(np.column_stack(columns), offsets_of(sizes), ids)


def format_lines(network: Network) -> Iterator[str]:
    yield from ("# Number of Fractures", str(len(network)))
    for position, fracture in enumerate(network.ids):
        outline = network.outline(position)
        yield from ("# FractureId; NumVertices", f"{fracture}; {len(outline)}", "# Vertices")
        yield from (format_numbers(row, "; ") for row in outline.T)
    yield from format_notes(network, ids=False)
