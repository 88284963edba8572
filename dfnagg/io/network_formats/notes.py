"""Comment lines that carry a box, ids, properties and families' names in formats that have no place for them.

    # dfnagg: box 0.0 0.0 0.0 10.0 10.0 10.0
    # dfnagg: families joints=1 faults=2
    # dfnagg: columns id transmissivity family
    # dfnagg: fracture 1 2.5e-06 2.0

There is one `fracture` line for each fracture, in the file's order.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from urllib.parse import quote, unquote

import numpy as np

from dfnagg.io.text.lines import Line, Rows, excerpt, fault, format_numbers, integers, split_fields, to_rows
from dfnagg.network.network import Network

_NOTE = re.compile(r'[ \t"]*#[ \t]*dfnagg:[ \t]*(\w*)(.*)')


def format_notes(network: Network, *, box: bool = True, ids: bool = True, properties: bool = True) -> Iterator[str]:
    """The lines for those parts of a network that its format cannot hold."""
    if box and network.box is not None:
        yield f"# dfnagg: box {format_numbers(network.box)}"
    if network.families:
        yield " ".join(["# dfnagg: families", *(f"{quote(word)}={n}" for word, n in network.families.items())])
    names = list(network.properties) if properties else []
    if names or (ids and not np.array_equal(network.ids, np.arange(1, len(network) + 1))):
        yield " ".join(["# dfnagg: columns id", *map(quote, names)])
        for row in zip(network.ids.tolist(), *(network.properties[name].tolist() for name in names), strict=True):
            yield f"# dfnagg: fracture {' '.join(map(repr, row))}"


def apply_notes(network: Network, text: str, name: str, first: int = 1, rows: Rows | None = None) -> Network:
    """The network with what the notes in its file add.

    `text` starts on line `first`. `rows` are the `fracture` notes, if they were read apart from it.
    """
    if "dfnagg:" not in text and rows is None:
        return network
    notes: dict[str, list[Line]] = {"box": [], "families": [], "columns": [], "fracture": []}
    for number, line in enumerate(text.split("\n"), first):
        if note := _NOTE.match(line):
            if note[1] not in notes:
                raise fault(name, number, f"unknown note {excerpt(note[1])}; the notes are {', '.join(notes)}")
            if notes[note[1]] and note[1] != "fracture":
                raise fault(name, number, f"a second `{note[1]}` note")
            notes[note[1]].append(Line(number, note[2].strip(' \t,;|"')))
    if notes["box"]:
        box = to_rows(split_fields(notes["box"], name), notes["box"], name).values
        if len(box) != 6:
            raise fault(name, notes["box"][0].number, f"a box is X0 Y0 Z0 X1 Y1 Z1, not {len(box)} numbers")
        network = replace(network, box=box.reshape(2, 3))
    for note_line in notes["families"]:
        pairs = [re.fullmatch(r"([^=]+)=(-?[0-9]{1,15})", word) for word in note_line.text.split()]
        if not all(pairs):
            raise fault(name, note_line.number, "a `families` note is words such as joints=1 faults=2")
        network = replace(network, families={unquote(pair[1]): int(pair[2]) for pair in pairs if pair})
    if rows is None:
        rows = to_rows(split_fields(notes["fracture"], name), notes["fracture"], name, finite=False)
    return _with_table(network, notes["columns"], rows, name) if notes["columns"] or len(rows.lines) else network


def _with_table(network: Network, header: list[Line], rows: Rows, name: str) -> Network:
    columns = [unquote(word) for line in header for word in line.text.split()]
    first = header[0].number if header else int(rows.lines[0])
    if columns[:1] != ["id"] or len(set(columns[1:])) != len(columns) - 1:
        raise fault(name, first, "`fracture` notes need a note `columns id NAME...` with distinct names")
    if len(rows.lines) != len(network):
        raise fault(name, first, f"there are {len(rows.lines)} `fracture` notes for {len(network)} fractures")
    wrong = np.diff(rows.offsets) != len(columns)
    if wrong.any():
        raise fault(name, int(rows.lines[wrong.argmax()]), f"expected {len(columns)} values: {' '.join(columns)}")
    table = np.ascontiguousarray(rows.values.reshape(len(network), -1).T)
    properties = {**network.properties, **dict(zip(columns[1:], table[1:], strict=True))}
    return replace(network, ids=integers(table[0], rows.lines, name, "a fracture id"), properties=properties)
