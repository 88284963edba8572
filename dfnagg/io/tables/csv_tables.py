"""Writing a table of results as CSV."""

import csv
import io
from collections.abc import Iterable, Mapping
from typing import Any

from dfnagg.io.files import PathLike, atomic_output

#: A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_table(table: Mapping[str, Any], path: PathLike) -> None:
    """Write equally long columns under their names. Numbers keep every digit, and None is an empty field."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(spreadsheet_safe, table))
    writer.writerows(zip(*map(_cells, table.values()), strict=True))
    with atomic_output(path) as stream:
        stream.write(text.getvalue().encode(errors="replace"))


def _cells(column: Any) -> Iterable[Any]:
    is_array = hasattr(column, "tolist")
    return column.tolist() if is_array else map(spreadsheet_safe, column)


def spreadsheet_safe(value: Any) -> Any:
    """The value, with a leading apostrophe if it is text that a spreadsheet would run as a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
