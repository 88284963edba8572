"""Tables of results as CSV."""

import csv
import io
from collections.abc import Mapping
from typing import Any

from dfnagg.io.files import PathLike, atomic_output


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
