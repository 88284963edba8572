"""*Notes*: comment lines that carry a box, ids, properties and families' names in formats with no place for them.

    # dfnagg: box 0.0 0.0 0.0 10.0 10.0 10.0
    # dfnagg: families joints=1 faults=2
    # dfnagg: columns id transmissivity family
    # dfnagg: fracture 1 2.5e-06 2.0

There is one `fracture` line for each fracture, in the file's order. Names are escaped as in a URL, so each is one word.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from urllib.parse import quote, unquote

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.io.text.lines import Line, Rows, excerpt, fault, integers, split_fields, to_rows
from dfnagg.io.text.number_format import format_numbers, format_table
from dfnagg.network.network import Network

_NOTE = re.compile(r'[ \t"]*#[ \t]*dfnagg:[ \t]*(\w*)(.*)')
_NAMED_FAMILY = re.compile(r"([^=]+)=(-?[0-9]{1,15})")


def format_notes(network: Network, *, box: bool = True, ids: bool = True, properties: bool = True) -> Iterator[str]:
    """The notes for a network. A format turns off the parts that it has its own place for."""
    if box and network.box is not None:
        yield f"# dfnagg: box {format_numbers(network.box)}"
    if network.families:
        pairs = (f"{quote(family)}={number}" for family, number in network.families.items())
        yield " ".join(["# dfnagg: families", *pairs])
    titles = list(network.properties) if properties else []
    needs_ids = ids and not np.array_equal(network.ids, np.arange(1, len(network) + 1))
    if titles or needs_ids:
        yield " ".join(["# dfnagg: columns id", *map(quote, titles)])
        table = np.reshape([network.properties[title] for title in titles], (len(titles), len(network))).T
        yield from format_table("# dfnagg: fracture %d" + " %r" * len(titles), table, network.ids)


def apply_notes(
    network: Network, text: str, name: str, first_line: int = 1, fracture_rows: Rows | None = None
) -> Network:
    """The network with what the notes in its file add.

    `text` is the file from line `first_line` on. `fracture_rows` are the `fracture` notes, if they are read already.
    """
    if "dfnagg:" not in text and fracture_rows is None:
        return network
    notes = _notes_by_kind(text, name, first_line)
    if notes["box"]:
        network = replace(network, box=_box(notes["box"][0], name))
    if notes["families"]:
        network = replace(network, families=_families(notes["families"][0], name))
    if fracture_rows is None:
        fracture_rows = to_rows(split_fields(notes["fracture"], name), notes["fracture"], name, finite=False)
    if notes["columns"] or len(fracture_rows.lines):
        network = _with_ids_and_properties(network, notes["columns"], fracture_rows, name)
    return network


def _notes_by_kind(text: str, name: str, first_line: int) -> dict[str, list[Line]]:
    """What follows the kind in each note. Only `fracture` notes may be more than one."""
    notes: dict[str, list[Line]] = {"box": [], "families": [], "columns": [], "fracture": []}
    for number, line in enumerate(text.split("\n"), first_line):
        if note := _NOTE.match(line):
            kind, rest = note.groups()
            if kind not in notes:
                raise fault(name, number, f"unknown note {excerpt(kind)}; the notes are {', '.join(notes)}")
            if notes[kind] and kind != "fracture":
                raise fault(name, number, f"a second `{kind}` note")
            notes[kind].append(Line(number, rest.strip(' \t,;|"')))
    return notes


def _box(note: Line, name: str) -> Floats:
    values = to_rows(split_fields([note], name), [note], name).values
    if len(values) != 6:
        raise fault(name, note.number, f"a box is X0 Y0 Z0 X1 Y1 Z1, not {len(values)} numbers")
    return values.reshape(2, 3)


def _families(note: Line, name: str) -> dict[str, int]:
    families = {}
    for word in note.text.split():
        pair = _NAMED_FAMILY.fullmatch(word)
        if pair is None:
            raise fault(name, note.number, "a `families` note is words such as joints=1 faults=2")
        families[unquote(pair[1])] = int(pair[2])
    return families


def _with_ids_and_properties(network: Network, columns_notes: list[Line], rows: Rows, name: str) -> Network:
    """The network with the table of its `fracture` notes. `columns_notes` holds their header, unless it is missing."""
    titles = [unquote(word) for note in columns_notes for word in note.text.split()]
    first_line = columns_notes[0].number if columns_notes else int(rows.lines[0])
    if titles[:1] != ["id"] or len(set(titles[1:])) != len(titles) - 1:
        raise fault(name, first_line, "`fracture` notes need a note `columns id NAME...` with distinct names")
    if len(rows.lines) != len(network):
        raise fault(name, first_line, f"there are {len(rows.lines)} `fracture` notes for {len(network)} fractures")
    is_wrong = np.diff(rows.offsets) != len(titles)
    if is_wrong.any():
        raise fault(name, int(rows.lines[is_wrong.argmax()]), f"expected {len(titles)} values: {' '.join(titles)}")
    columns = np.ascontiguousarray(rows.values.reshape(len(network), -1).T)
    properties = {**network.properties, **dict(zip(titles[1:], columns[1:], strict=True))}
    return replace(network, ids=integers(columns[0], rows.lines, name, "a fracture id"), properties=properties)
