"""Tables of results as CSV, and tables that users give."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.errors import InputError
from dfnagg.io.files import PathLike, atomic_output, display_name, naming
from dfnagg.io.tables.columns import headings_of, role_of
from dfnagg.io.tables.units import UNITS
from dfnagg.io.text.lines import content_lines, fault, is_title, parse_rows, read_text, split_fields, to_rows

_TITLE_LINES = 20


def named_columns(
    text: str, name: str, needed: Sequence[str], optional: Sequence[str] = ()
) -> tuple[dict[str, Floats], Ints] | None:
    """The columns for these roles or hydraulic properties in SI units, and the line of each row.

    It is None unless a header row of several columns names all that are `needed`. Other columns may hold anything.
    """
    lines = content_lines(text)
    for at, line in enumerate(lines[: min(_TITLE_LINES, len(lines) - 1)]):
        headings, delimited = headings_of(line.text), re.search(r"[,;|\t]", line.text.strip(" \t,;|"))
        roles = [heading.hydraulic or role_of(heading) for heading in headings]
        found = {role: roles.index(role) for role in (*needed, *optional) if role in roles}
        if len(headings) < 2 or not found.keys() >= set(needed):
            continue
        body, columns = lines[at + 1 :], list(found.values())
        fields = split_fields(body, name)
        if is_title(body[0].text) and len(fields[0]) != len(headings):
            continue
        surely_header = len(columns) > 1 and (delimited or len(columns) == len(headings))
        if not surely_header and max(map(len, fields)) != len(headings):
            continue  # a title that happens to hold the word
        for row, words in zip(body, fields, strict=True):
            if not max(columns) < len(words) <= len(headings):
                raise fault(
                    name, row.number, f"{len(words)} values under the {len(headings)} headings of line {line.number}"
                )
        rows = to_rows([[words[i] for i in columns] for words in fields], body, name)
        with naming(name):
            factors = [
                headings[i].factor("number" if r == "id" else r if r in UNITS else "length") for r, i in found.items()
            ]
        return dict(zip(found, (rows.values.reshape(len(body), -1) * factors).T.copy(), strict=True)), rows.lines
    return None


def read_points(path: PathLike) -> Floats:
    """Rows of x, y, z, or the columns with those headings."""
    text, name = read_text(path), display_name(path)
    if (named := named_columns(text, name, "xyz")) is not None:
        return np.column_stack(list(named[0].values()))
    return bare_points(text, name)[0]


def bare_points(text: str, name: str) -> tuple[Floats, Ints]:
    """Rows of three numbers, and the line of each."""
    rows = parse_rows(text, name)
    widths = np.diff(rows.offsets)
    if not len(widths):
        raise InputError(f"{name}: it holds no points")
    if (widths != 3).any():
        row = int((widths != 3).argmax())
        raise fault(name, int(rows.lines[row]), f"a point is three numbers x, y, z, but there are {widths[row]}")
    return rows.values.reshape(-1, 3), rows.lines


def as_text(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value


def write_table(table: Mapping[str, Any], path: PathLike) -> None:
    """Write equally long columns under their names. Numbers keep every digit, and None is an empty field."""
    text = io.StringIO()
    columns = [column.tolist() if hasattr(column, "tolist") else map(as_text, column) for column in table.values()]
    csv.writer(text, lineterminator="\n").writerows([map(as_text, table), *zip(*columns, strict=True)])
    with atomic_output(path) as stream:
        stream.write(text.getvalue().encode(errors="replace"))
