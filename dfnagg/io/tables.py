"""Tables of results as CSV, and lists of points."""

import csv
import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.errors import InputError
from dfnagg.io.files import PathLike, atomic_output, display_name
from dfnagg.io.text import fault, parse_rows, read_text


def read_points(path: PathLike) -> Floats:
    """Rows of x, y, z."""
    name = display_name(path)
    rows = parse_rows(read_text(path), name)
    widths = np.diff(rows.offsets)
    if not len(widths):
        raise InputError(f"{name}: it holds no points")
    if (widths != 3).any():
        row = int((widths != 3).argmax())
        raise fault(name, int(rows.lines[row]), f"a point is three numbers x, y, z, but there are {widths[row]}")
    return rows.values.reshape(-1, 3)


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value


def write_table(table: Mapping[str, Any], path: PathLike) -> None:
    """Write equally long columns under their names. Numbers keep every digit, and None is an empty field."""
    text = io.StringIO()
    columns = [column.tolist() if hasattr(column, "tolist") else map(_cell, column) for column in table.values()]
    csv.writer(text, lineterminator="\n").writerows([map(_cell, table), *zip(*columns, strict=True)])
    with atomic_output(path) as stream:
        stream.write(text.getvalue().encode(errors="replace"))
